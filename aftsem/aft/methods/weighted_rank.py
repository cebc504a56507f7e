"""Rank estimators with other weights than Gehan's (Jin, Lin, Wei and Ying 2003).

Each event gets the extra weight ``W / (weight at risk)`` at the current estimate, that Gehan
problem is solved exactly, and the two steps repeat.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from ...numerics.fixed_point import Tolerance, approach_root, iterate
from ...numerics.risk_sets import RiskSets
from ..control import AftsemControl
from . import gehan
from .base import Estimate, Method, Sample
from .process import hazard_jumps
from .sandwich import RankScore, RankWeight
from .scores import LogRankScore, survival_weight, unit_weight

_MAX_ITERATIONS = 200


def _multipliers(weight: RankWeight, sample: Sample, residuals: np.ndarray) -> np.ndarray:
    risk = RiskSets(residuals, tolerance=sample.tolerance)
    at_risk, jumps = hazard_jumps(sample, risk)
    slot_weight = weight(risk, at_risk, jumps)
    return np.asarray(
        sample.weights
        * (sample.event * slot_weight[risk.slot] - risk.exposure(slot_weight * jumps))
    )


def _approach(weight: RankWeight, sample: Sample, beta: np.ndarray, eps: float) -> np.ndarray:
    """Come close by steps on the score, which cost one sort each and not a Gehan fit."""
    events = sample.weights * sample.event
    centered = sample.z - events @ sample.z / events.sum()
    inverse = np.linalg.pinv((centered.T * events) @ centered) * sample.spread(beta)

    def score(beta: np.ndarray) -> np.ndarray:
        return np.asarray(_multipliers(weight, sample, sample.residuals(beta)) @ sample.z)

    return approach_root(score, beta, inverse, eps)[0]


def _fit(weight: RankWeight, sample: Sample, start: np.ndarray, control: AftsemControl) -> Estimate:
    sample = sample.arranged(start)
    certified = []

    def step(points: np.ndarray, runs: np.ndarray) -> np.ndarray:
        risk = sample.risk_sets(points[0])
        at_risk, jumps = hazard_jumps(sample, risk)
        loss = sample.gehan_loss((weight(risk, at_risk, jumps) / at_risk)[risk.slot])
        minimum = gehan.solve(loss, points[0], sample.least_squares, control, warm=True)
        certified.append(minimum.certified)
        return minimum.beta[None]

    start = _approach(weight, sample, start, control.eps)
    limit = control.maxiter or _MAX_ITERATIONS
    settled = iterate(step, start[None], [Tolerance(control.eps, 1e-6 * sample.scale)], limit)
    settled.converged[0] &= certified[-1]
    return Estimate.of(settled)


LOGRANK = Method("log-rank weights", partial(_fit, unit_weight), LogRankScore, start="gehan")
PRENTICE = Method(
    "Prentice-Wilcoxon weights",
    partial(_fit, survival_weight),
    partial(RankScore, weight=survival_weight),
    start="gehan",
)
