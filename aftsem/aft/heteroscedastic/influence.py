"""A sandwich that takes each row's variance from its own residual, and so assumes no common law.

The scores are exact slopes of the equations in the rows' weights. The equations jump wherever two
residuals cross, so their slope in the point is a difference over about one standard error.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...inference.degrees_of_freedom import (
    DegreesOfFreedom,
    RobustDegreesOfFreedom,
    correlation_within,
)
from ...inference.leverage import Corrected, correct_for_leverage
from ...numerics.risk_sets.sums import group_sums
from ..fitting.covariance import Uncertainty, stretched
from ..ranks.process import ResidualProcess
from .equations import Evaluated
from .method import SpreadSolution

_SENSITIVITY_STEP = 0.5  # of the residuals' spread: it only serves the correction for leverage
_LEAST_STEP = 1e-9


@dataclass(frozen=True)
class Sandwich:
    influence: np.ndarray  # each row's part in the point's error, to first order
    unit_influence: np.ndarray  # each cluster's or row's, with the slopes' corrected for leverage
    errors: Uncertainty


def row_counts(solution: SpreadSolution) -> np.ndarray:
    """How many independent observations each row stands for."""
    sample = solution.equations.sample
    if sample.count_weight is None:
        return np.ones(len(sample.y))
    return np.asarray(sample.weights / sample.count_weight)


def without_errors(solution: SpreadSolution) -> Uncertainty:
    sample, size = solution.equations.sample, len(solution.beta)
    freedom = ResidualProcess(sample, solution.beta).degrees_of_freedom
    freedom = freedom if sample.cluster is None else float(sample.cluster.max())
    return Uncertainty("none", True, np.full((size, size), np.nan), DegreesOfFreedom(freedom))


def _influence(solution: SpreadSolution, there: Evaluated) -> np.ndarray:
    equations, point = solution.equations, solution.point
    scores, inverse = equations.scores(point, there), np.linalg.inv(there.information)
    meat = scores.T / row_counts(solution) @ scores
    steps = np.sqrt(np.maximum(np.diag(inverse @ meat @ inverse), _LEAST_STEP**2))
    nearby = equations.in_order(there.curves.slot.argsort())  # sorted rows find their knots faster
    differences = [
        nearby.at(point - move).values - nearby.at(point + move).values for move in np.diag(steps)
    ]
    slope = (
        inverse @ np.column_stack(differences) / (2 * steps)
    )  # the identity, if none is censored
    return np.asarray(scores @ (np.linalg.pinv(slope) @ inverse).T)


def _own_weight_gains(solution: SpreadSolution, influence: np.ndarray) -> np.ndarray:
    """How much more each row would weigh, to first order, under a spread fitted without its unit.

    A large residual widens its own spread, and so hides a part of its score, as leverage does.
    """
    cluster = solution.equations.sample.cluster
    if cluster is None:
        moves = influence / np.maximum(row_counts(solution), 1)[:, None]
    else:
        moves = group_sums(influence, cluster)[cluster]
    return np.maximum(1 + 2 * solution.equations.spread_changes(solution.point, moves), 0)


def _corrected_counts(
    scores: np.ndarray,
    shares: np.ndarray,
    masses: np.ndarray,
    meat: np.ndarray,
    weights: np.ndarray,
    counts: np.ndarray,
) -> Corrected:
    """Correct one copy of each row, while its other copies only add to the slope."""
    size, one = len(counts), 1 / np.maximum(counts, 1)
    parts = np.concatenate([one, 1 - one])
    corrected = correct_for_leverage(
        np.vstack([scores, np.zeros_like(scores)]),
        np.tile(shares, (2, 1)) * np.sqrt(parts)[:, None],
        np.tile(masses, 2) * parts,
        None,
        meat,
        np.tile(weights / counts, 2),
    )
    return replace(corrected, scores=corrected.scores[:size])


def sandwich(solution: SpreadSolution) -> Sandwich:
    equations, counts = solution.equations, row_counts(solution)
    sample, slopes, there = equations.sample, equations.slopes, equations.at(solution.point)
    influence, imputed = _influence(solution, there), there.curves.imputed()

    variance = np.average(imputed**2, weights=sample.weights)
    sensitivity = there.curves.sensitivity(max(_SENSITIVITY_STEP * variance**0.5, _LEAST_STEP))
    masses = sample.weights * sensitivity / there.spreads**2
    shares = np.sqrt(masses)[:, None] * (sample.z - masses @ sample.z / masses.sum())
    slope = shares.T @ shares
    bread = np.linalg.pinv(slope, hermitian=True) * equations.unit
    scores = influence[:, slopes] @ slope * _own_weight_gains(solution, influence)[:, None]
    # For a coefficient that one row decides, the other rows' variance is all there is to go by.
    meat = slope * variance / np.average(sensitivity, weights=sample.weights)

    freedom = without_errors(solution).freedom
    if np.allclose(counts, 1):
        corrected = correct_for_leverage(
            scores, shares, masses, sample.cluster, meat, sample.weights
        )
        roots, to_user = np.sqrt(sample.weights)[:, None], bread @ sample.to_user.T
        whole, shown = shares * roots @ to_user, corrected.shown_shares * roots @ to_user
        if sample.cluster is None:
            freedom = RobustDegreesOfFreedom(
                freedom.residual, shares=shown, total=whole.T @ whole, cluster=None
            )
        else:
            correlation = correlation_within(sample.weights * imputed, sample.cluster)
            freedom = RobustDegreesOfFreedom.of_clusters(whole, shown, sample.cluster, correlation)
        of_slopes = corrected.scores @ bread
        covariance = of_slopes.T @ of_slopes
    else:
        corrected = _corrected_counts(scores, shares, masses, meat, sample.weights, counts)
        of_slopes = corrected.scores @ bread
        covariance = of_slopes.T / counts @ of_slopes

    hidden = bread @ corrected.hidden_meat @ bread
    of_units = group_sums(influence, sample.cluster).copy()
    of_units[:, slopes] = of_slopes / equations.unit
    errors = Uncertainty("sandwich", True, covariance + hidden, freedom, hidden)
    return Sandwich(influence, of_units, errors)


def resampled(solution: SpreadSolution, refits: np.ndarray) -> Uncertainty:
    """Refits share the flaw of squared scores, so they are stretched by what leverage hides."""
    equations, formula = solution.equations, sandwich(solution)
    plain = group_sums(equations.beta(formula.influence), equations.sample.cluster)
    refits = stretched(refits, solution.beta, formula.errors.covariance - plain.T @ plain)
    covariance = np.atleast_2d(np.cov(refits.T))
    return replace(formula.errors, cov_type="resampling", covariance=covariance, replicates=refits)
