"""Formulas in R's dialect and data frames, turned into plain arrays."""
