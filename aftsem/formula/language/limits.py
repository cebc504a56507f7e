"""Sizes past which input is refused, before memory is taken."""

MAX_CHARACTERS = 500_000
MAX_NESTING = 50
MAX_TERMS = 10_000
MAX_COLUMNS = 10_000
MAX_SELECTED_FROM = 1_000_000  # terms or columns, for a model that selects among them
MAX_CONSTANTS = 100_000_000  # values of all the seq(), c() and 1:n in a formula
MAX_CELLS = 1_000_000_000
