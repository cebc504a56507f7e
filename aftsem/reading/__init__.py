"""Read a table from a file, as Excel and R save them."""

from .files import read_table

__all__ = ["read_table"]
