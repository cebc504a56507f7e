"""Sizes past which input is refused, before memory is taken."""

MAX_CHARACTERS = 500_000
MAX_NESTING = 50
MAX_TERMS = 10_000
MAX_COLUMNS = 10_000
MAX_CELLS = 1_000_000_000
