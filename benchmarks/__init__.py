"""Measurements too slow for the tests. Run each with ``python -m`` from the repository's root."""
