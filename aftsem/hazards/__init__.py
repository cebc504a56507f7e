"""The hazard models: survival curves, Cox's model and the additive models."""
