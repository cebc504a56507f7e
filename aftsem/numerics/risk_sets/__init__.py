"""Sums over risk sets, and the estimators that are little more than such sums."""
