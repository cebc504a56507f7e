"""R's expressions: syntax, values, operators and functions."""
