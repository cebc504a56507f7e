"""The Gehan rank estimator: an exact median regression on pairwise differences."""

from __future__ import annotations

import numpy as np

from ...numerics.gehan_all_pairs import solve_all_pairs
from ...numerics.gehan_loss import GehanLoss, rank_multipliers
from ...numerics.gehan_minimum import Minimum, minimise_gehan
from ..control import AftsemControl
from .base import Estimate, Linearisation, Method, Sample
from .sandwich import sandwich


def solve(
    loss: GehanLoss,
    start: np.ndarray,
    target: np.ndarray,
    control: AftsemControl,
    warm: bool = False,
) -> Minimum:
    if control.quantile_method in ("br", "fn"):
        vertex = solve_all_pairs(loss, interior_point=control.quantile_method == "fn")
        # The last step checks the vertex, and picks the same point of a flat minimum as "auto".
        start = start if vertex is None else vertex
    return minimise_gehan(loss, start, target, warm)


def fit(sample: Sample, start: np.ndarray, control: AftsemControl) -> Estimate:
    sample = sample.merged()
    minimum = solve(sample.gehan_loss(), start, sample.least_squares, control)
    return Estimate(minimum.beta, minimum.rounds, minimum.certified)


def _multipliers(sample: Sample, residuals: np.ndarray) -> np.ndarray:
    order = residuals.argsort()
    weights = sample.weights[order]
    multipliers = np.empty(len(order))
    multipliers[order] = -rank_multipliers(weights * sample.event[order], weights)
    return multipliers


def linearise(sample: Sample, estimate: Estimate) -> Linearisation:
    return sandwich(sample, estimate.beta, lambda risk, at_risk, jumps: at_risk, _multipliers)


METHOD = Method("Gehan ranks, exact", fit, linearise)
