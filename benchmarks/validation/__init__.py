"""Bias, coverage, size and power in simulations, for docs/validation.md."""
