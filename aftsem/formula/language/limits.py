"""Sizes past which input is refused, before memory is taken."""

MAX_CHARACTERS = 500_000
MAX_NESTING = 50
MAX_TERMS = 10_000
MAX_COLUMNS = 10_000
MAX_SELECTED_FROM = 1_000_000  # terms or columns, for a model that selects among them
MAX_RUN = 1_000_000  # values of one seq(), c() or 1:n
MAX_CONSTANTS = 5_000_000  # values of all of them in a formula
MAX_BASIS = 1_000  # columns of a spline or a polynomial
MAX_SPLINE_DEGREE = 25
MAX_CELLS = 1_000_000_000
