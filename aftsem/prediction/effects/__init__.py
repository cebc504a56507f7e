"""The effects of covariates, as a plot or a table."""
