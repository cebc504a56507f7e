"""Refuse a covariate on which the risk sets hold no information."""

from __future__ import annotations

import numpy as np

from ..errors import NotEstimable, listing
from ..formula.design import Design
from ..numerics.risk_sets.monotone import NO_INFORMATION
from ..numerics.whitening import Whitening


def require_information(
    design: Design, whitening: Whitening, information: np.ndarray, unit: float
) -> None:
    """Name covariates that vary within no risk set. `unit` is a typical diagonal entry."""
    values, vectors = np.linalg.eigh(information)
    if values[0] <= NO_INFORMATION * unit:
        share = np.abs(whitening.matrix @ vectors[:, 0]) * np.nanstd(design.x, axis=0)
        names = np.array(design.names)[share > 1e-4 * share.max()]
        raise NotEstimable(
            f"The effect of {listing(names)} cannot be estimated: it does not vary among the rows "
            "that are at risk together, as when it is constant within strata. Remove it."
        )
