"""Two forms of Buckley–James for errors whose spread changes with the linear predictor."""

from .estimator import estimate

__all__ = ["estimate"]
