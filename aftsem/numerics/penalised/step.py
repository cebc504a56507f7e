"""Minimise a function that is nowhere above the penalised Gehan loss, on a few columns.

There are two such functions. One keeps the pairs near a tie as kinks, and takes the others to keep
their order. The other, for ties too many to list, is the highest of the loss's tangent planes.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..gehan.loss import GehanLoss, Point, rank_multipliers
from .interior_point import DenseRows, Kinks, minimise_kinks
from .near_pairs import NearPairs, PairRows

_TOLERANCE = 1e-8  # of the objective: what counts as the minimum
_ROUND_OFF = 1e-12  # of the response's spread
_SOLVER_SHARE = 0.03  # of the tolerance, for the interior-point method
# These decide the time taken, and not the answer.
_SAMPLED_TOLERANCE = 4e-5  # of the gain that a step is expected to bring
# The first duality gap, in expected gains.
_PAIR_ROUNDING, _REST_ROUNDING, _COLUMN_ROUNDING = 2.0, 0.05, 0.2
_MOST_PLANES, _KEPT_PLANES_A_COLUMN = 3000, 20
_BOX_SHRINKS, _BOX_GROWS, _BOX_BINDS = 0.9, 3.0, 0.99


@dataclass(frozen=True)
class Penalty:
    """``sum(lasso * abs(beta)) + ridge * sum(beta**2) / 2``."""

    lasso: np.ndarray
    ridge: float

    def __getitem__(self, columns: np.ndarray) -> Penalty:
        return Penalty(self.lasso[columns], self.ridge)

    def at(self, beta: np.ndarray) -> float:
        return float(self.lasso @ np.abs(beta) + self.ridge * (beta @ beta) / 2)


@dataclass(frozen=True)
class PenalisedLoss:
    loss: GehanLoss
    penalty: Penalty
    scale: float  # of the response

    def on(self, columns: np.ndarray) -> PenalisedLoss:
        loss = replace(self.loss, z=self.loss.z[:, columns])
        return PenalisedLoss(loss, self.penalty[columns], self.scale)

    def of(self, point: Point) -> float:
        return point.loss + self.penalty.at(point.beta)

    def at(self, beta: np.ndarray) -> float:
        """With the loss's round-off, which would otherwise make a huge beta look good."""
        return self.of(self.loss.at(beta)) + float(np.spacing(np.abs(beta).max()))

    def tolerance(self, objective: float) -> float:
        return _TOLERANCE * objective + _ROUND_OFF * self.scale

    def near_pairs(self, point: Point, radius: float) -> NearPairs:
        return NearPairs(point.residuals, self.loss.a[point.order] > 0, radius)


@dataclass(frozen=True, kw_only=True)
class Proposal:
    beta: np.ndarray
    sparse: np.ndarray  # the same, with exact zeros
    multipliers: np.ndarray  # the loss's slope in each residual, with ties split as need be
    bound: float  # below the objective everywhere on these columns


def by_pairs(
    problem: PenalisedLoss, centre: Point, near: NearPairs, most: int, move: float
) -> Proposal:
    """With more than `most` near pairs, a sample stands for them, and there is no bound."""
    loss, penalty = problem.loss, problem.penalty
    z, a, w = loss.z[centre.order], loss.a[centre.order], loss.w[centre.order]
    z -= z[len(z) // 2].copy()  # only differences count, and a constant column must have none
    lower, upper = near.ranks(most)
    stands_for, count = max(near.count / most, 1.0), len(lower)
    up, down = stands_for * a[lower] * w[upper], stands_for * a[upper] * w[lower]

    def by_row(values: np.ndarray) -> np.ndarray:
        return np.bincount(upper, values, len(z)) - np.bincount(lower, values, len(z))

    rest, objective = rank_multipliers(a, w) - by_row(up), problem.of(centre)
    kinked = np.flatnonzero(penalty.lasso)
    lasso = penalty.lasso[kinked]
    # The other pairs cannot fall by more than the objective. A kink there bounds the function.
    gaps = centre.residuals[upper] - centre.residuals[lower]
    kinks = Kinks(
        rows=PairRows(z, lower, upper, rest @ z, kinked),
        gap=np.concatenate([gaps, [objective], -centre.beta[kinked]]),
        up=np.concatenate([up, [1.0], lasso]),
        down=np.concatenate([down, [0.0], lasso]),
        slope=penalty.ridge * centre.beta,
        ridge=np.full(len(centre.beta), penalty.ridge),
    )
    gain = move * max(up.sum() + down.sum(), move / problem.scale)
    products = np.full(len(kinks.gap), _PAIR_ROUNDING * gain / len(kinks.gap))
    products[count] = _REST_ROUNDING * gain
    products[count + 1 :] = _COLUMN_ROUNDING * gain / max(len(kinked), 1)
    tolerance = _SOLVER_SHARE * problem.tolerance(objective)
    if stands_for > 1:
        tolerance = max(tolerance, _SAMPLED_TOLERANCE * gain)
    reach = min(move, problem.scale)
    found = minimise_kinks(kinks, products, tolerance, reach)

    of_pairs, (of_rest,), of_columns = np.split(found.multipliers, [count, count + 1])
    multipliers = np.empty(len(z))
    multipliers[centre.order] = by_row(of_pairs) + of_rest * rest
    beta = centre.beta + found.x
    sparse = _with_zeros(beta, penalty, of_columns, reach)
    if stands_for > 1:
        return Proposal(beta=sparse, sparse=sparse, multipliers=multipliers, bound=-np.inf)
    bound = objective + kinks.change(found.x) - found.error
    return Proposal(beta=beta, sparse=sparse, multipliers=multipliers, bound=bound)


def _with_zeros(beta: np.ndarray, penalty: Penalty, slopes: np.ndarray, reach: float) -> np.ndarray:
    """By complementary slackness, a coefficient or its slack vanishes at the minimum."""
    kinked, sparse = np.flatnonzero(penalty.lasso), beta.copy()
    slack = 1 - np.abs(slopes) / penalty.lasso[kinked]
    sparse[kinked[np.abs(beta[kinked]) < slack * reach]] = 0
    return sparse


def by_planes(problem: PenalisedLoss, centre: Point, box: float) -> Proposal:
    """Kelley's method, in a box about the best point. Each sort gives a plane."""
    loss, width = problem.loss, len(centre.beta)
    # The plane that touches at b is heights + gradients @ (beta - b).
    touches, heights, gradients = centre.beta[None], np.array([centre.loss]), centre.gradient[None]
    for _ in range(_MOST_PLANES):
        objective = problem.of(centre)
        below = heights - centre.loss + np.einsum("ij,ij->i", gradients, centre.beta - touches)
        kinks = _planes(problem, centre, below, gradients, box)
        tolerance = problem.tolerance(objective)
        products = np.full(len(kinks.gap), box / len(kinks.gap))
        found = minimise_kinks(kinks, products, _SOLVER_SHARE * tolerance, box)
        shares, of_columns = found.multipliers[: len(below)], found.multipliers[len(below) :]
        step, promised = found.x[:width], -kinks.change(found.x)
        if promised <= tolerance / 2 and np.abs(step).max() < _BOX_BINDS * box:
            bound = objective - promised - found.error
            break
        bound = -np.inf
        beta = _with_zeros(centre.beta + step, problem.penalty, of_columns[2 * width :], box)
        trial = loss.at(beta)
        gain = objective - problem.of(trial)
        centre = trial if gain > 0 else centre
        box *= _BOX_GROWS if gain > promised / 2 or promised <= tolerance / 2 else _BOX_SHRINKS
        box = min(box, problem.scale)
        at_centre = np.all(touches == centre.beta, axis=1)
        kept = np.argsort(-shares - at_centre)[: _KEPT_PLANES_A_COLUMN * (width + 1)]
        touches, gradients = np.r_[touches[kept], [beta]], np.r_[gradients[kept], [trial.gradient]]
        heights, shares = np.r_[heights[kept], trial.loss], np.r_[shares[kept], 0.0]
    multipliers = np.zeros(len(loss.y))
    for share, beta in zip(shares, touches, strict=True):
        if share > _SOLVER_SHARE * _TOLERANCE:
            order = loss.at(beta).order
            multipliers[order] += share * rank_multipliers(loss.a[order], loss.w[order])
    return Proposal(beta=centre.beta, sparse=centre.beta, multipliers=multipliers, bound=bound)


def _planes(
    problem: PenalisedLoss, centre: Point, below: np.ndarray, gradients: np.ndarray, box: float
) -> Kinks:
    """In the step and one more variable, the loss's change.

    That costs 1, and twice as much for each plane above it, so it is the highest plane. The bounds
    of the box are kinks that are steeper than any slope.
    """
    penalty, width = problem.penalty, len(centre.beta)
    kinked, unit = np.flatnonzero(penalty.lasso), np.eye(width, width + 1)
    planes = np.column_stack([-gradients, np.ones(len(below))])
    bound_slope = (
        2 * (np.abs(gradients).max() + penalty.lasso + penalty.ridge * np.abs(centre.beta)) + 1
    )
    return Kinks(
        rows=DenseRows(np.vstack([planes, unit, -unit, unit[kinked]])),
        gap=np.r_[np.minimum(below, 0), np.full(2 * width, -box), -centre.beta[kinked]],
        up=np.r_[np.full(len(below), 2.0), bound_slope, bound_slope, penalty.lasso[kinked]],
        down=np.r_[np.zeros(len(below) + 2 * width), penalty.lasso[kinked]],
        slope=np.r_[penalty.ridge * centre.beta, 1.0],
        ridge=np.r_[np.full(width, penalty.ridge), 0.0],
    )
