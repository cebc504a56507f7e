"""Survival curves of groups, and the tests that compare them."""
