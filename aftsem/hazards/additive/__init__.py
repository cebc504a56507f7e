"""Models in which covariates add to the hazard."""
