"""The one rule for when standard errors are robust, and what their user must be told."""

from __future__ import annotations

from typing import Literal

import numpy as np

from ..diagnostics import Diagnostic, warning
from ..errors import AftsemError, counted
from ..formula.design import Design
from ..thresholds import FEWEST_UNCORRECTED_CLUSTERS

# What, beside clusters, makes a model's standard errors robust by default. R's survival reads whole
# weights as counts in the hazard models, and all weights so in survreg.
RobustDefault = Literal["always", "any weights", "fractional weights", "clusters only"]


def has_fractional_weights(design: Design) -> bool:
    return design.weights is not None and bool(np.any(design.weights % 1))


def uses_robust_errors(design: Design, robust: bool | None, default: RobustDefault) -> bool:
    """If so, the weights are sampling weights. Otherwise they count repeated rows."""
    if robust not in (None, True, False):
        raise AftsemError(f"robust must be True, False or None, not {robust!r}.")
    if design.cluster is not None:
        if robust is not None and not robust:
            raise AftsemError("Clusters enter through the robust variance only. Drop robust=False.")
        return True
    if robust is not None:
        return bool(robust)
    if default == "fractional weights":
        return has_fractional_weights(design)
    return default == "always" or (default == "any weights" and design.weights is not None)


def fractional_counts(design: Design, robust: bool) -> list[Diagnostic]:
    if robust or not has_fractional_weights(design):
        return []
    statement = (
        "The weights are read as counts of rows, but are not whole numbers. If they are sampling "
        "weights, these standard errors are wrong."
    )
    return [warning("fractional counts", statement, "For sampling weights, pass robust=True.")]


def few_clusters(cluster: np.ndarray | None) -> list[Diagnostic]:
    """For standard errors that are not corrected for leverage."""
    if (
        cluster is None
        or (count := np.count_nonzero(np.bincount(cluster))) >= FEWEST_UNCORRECTED_CLUSTERS
    ):
        return []
    statement = (
        f"Robust standard errors from {counted(int(count), 'cluster')} are far too small, and "
        "their tests mean little."
    )
    return [warning("few clusters", statement, "Enter so few groups as a factor, or as strata.")]
