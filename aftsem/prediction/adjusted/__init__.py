"""Survival averaged over a population, with one covariate set for everyone."""
