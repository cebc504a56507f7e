"""The exact minimum of the penalised Gehan loss, for one penalty after another.

Two working sets keep each problem small. Columns outside the first stay at zero. Pairs outside the
second, those far from a tie, keep their order and are a linear term, which makes a function that
is nowhere above the loss. An interior-point method minimises it. If the loss equals it there, and
the multipliers leave no column's slope above its penalty, convexity makes that the global minimum.
Otherwise the sets grow.

Where too many pairs are within reach, a sample of them supplies the curvature for the exact
gradient. Such steps come close enough for the remaining pairs to be listed. Where too many are
exactly tied, equal rows are merged, and failing that tangent planes replace the pairs.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..gehan.loss import GehanLoss, Point
from ..risk_sets.sums import RiskSets, find_duplicates
from .step import PenalisedLoss, Penalty, Proposal, by_pairs, by_planes

_SLOPE_TOLERANCE = 1e-8  # of the penalty
_NO_LOSS = 1e-8  # of the penalty's value
# These decide the time taken, and not the answer.
_RADIUS_IN_MOVES = 5.0  # pairs are kept within this many expected moves of a residual
_FIRST_MOVE, _LEAST_MOVE = 0.05, 1e-8  # of the response's spread
_MOVE_DECAY = 0.8  # a move is expected to be at least this much of the one before
_PAIRS_FOR_ANY_FIT, _PAIRS_A_COLUMN, _MOST_PAIRS = 3000, 300, 2_000_000
_SAMPLED_STEP_LEAVES = 0.2  # of its length, still to go
_PLANES_FROM_PAIRS, _MOST_COLUMNS_FOR_PLANES = 50_000, 40
_SLOPE_DRIFT = 2.0  # in changes of the penalty; the strong rule of glmnet has 1
_LEAST_NEW_COLUMNS = 30
_MOST_ROUNDS, _MOST_HALVINGS = 60, 12


@dataclass(frozen=True, kw_only=True)
class PathPoint:
    beta: np.ndarray
    loss: float
    multipliers: np.ndarray  # the loss's slope in each residual, with ties split as need be
    slopes: np.ndarray  # in each coefficient
    move: float  # how far the residuals came from the point before
    certified: bool


def origin(loss: GehanLoss) -> PathPoint:
    """All coefficients zero. Tied pairs take the middle of their slopes."""
    risk = RiskSets(loss.y)
    a, w = risk.total(loss.a), risk.total(loss.w)
    below, above = a.cumsum() - a / 2, w.sum() - w.cumsum() + w / 2
    multipliers = loss.w * below[risk.time_index] - loss.a * above[risk.time_index]
    return PathPoint(
        beta=np.zeros(loss.z.shape[1]),
        loss=float(multipliers @ loss.y),
        multipliers=multipliers,
        slopes=-(multipliers @ loss.z),
        move=_FIRST_MOVE * _scale(loss),
        certified=True,
    )


def gehan_path(loss: GehanLoss, penalties: list[Penalty]) -> list[PathPoint]:
    """The minimum for each of a falling sequence of multiples of one penalty."""
    count, width = loss.z.shape
    if width > count and not penalties[0].lasso.any():
        # A ridge alone is invariant to rotation, and keeps the minimum in the span of the rows.
        basis, triangle = np.linalg.qr(loss.z.T)
        narrow = [Penalty(np.zeros(count), penalty.ridge) for penalty in penalties]
        return [
            replace(point, beta=basis @ point.beta, slopes=basis @ point.slopes)
            for point in gehan_path(replace(loss, z=triangle.T), narrow)
        ]
    points: list[PathPoint] = []
    point, earlier = origin(loss), penalties[0]
    for penalty in penalties:
        # A point without loss has the least penalty of all such points, so the path ends there.
        if not points or point.loss > _NO_LOSS * penalty.at(point.beta):
            drift = _SLOPE_DRIFT * (earlier.lasso - penalty.lasso)
            likely = np.abs(point.slopes) > penalty.lasso - drift
            point = penalised_minimum(loss, penalty, point, likely)
        points.append(point)
        earlier = penalty
    return points


def penalised_minimum(
    loss: GehanLoss, penalty: Penalty, start: PathPoint, likely: np.ndarray
) -> PathPoint:
    """`likely` marks the columns that are expected to enter."""
    if not start.beta.any() and not _too_steep(start.slopes, penalty).any():
        return start
    whole = PenalisedLoss(loss, penalty, _scale(loss))
    working = (start.beta != 0) | (penalty.lasso == 0)
    working |= _steepest(start.slopes, penalty, likely & ~working, working)
    beta, search, certified = start.beta.copy(), _Search(start.move), False
    for _ in range(_MOST_ROUNDS):
        columns = np.flatnonzero(working)
        beta[columns], multipliers, solved = search.step(whole.on(columns), beta[columns])
        slopes = -(multipliers @ loss.z)
        entering = _too_steep(slopes, penalty) & ~working
        if certified := solved and not entering.any():
            break
        working |= _steepest(slopes, penalty, entering, working)
    part = whole.on(columns).loss
    return PathPoint(
        beta=beta,
        loss=max(part.at(beta[columns]).loss, 0.0),
        multipliers=multipliers,
        slopes=slopes,
        move=max(float((part.z @ (beta - start.beta)[columns]).std()), _MOVE_DECAY * start.move),
        certified=certified,
    )


@dataclass
class _Search:
    move: float  # how far a residual is expected to be from its value at the minimum
    allowance: int = 1  # multiplies the number of pairs that may be listed

    def step(self, problem: PenalisedLoss, beta: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
        """A point that is no worse, the rows' multipliers, and whether it is the minimum."""
        merged, sets = _without_duplicates(problem)
        self.move = max(self.move, _LEAST_MOVE * problem.scale)
        centre = merged.loss.at(beta)
        proposal, sampled = self._propose(merged, centre)
        share = problem.loss.w / merged.loss.w[sets]
        multipliers = proposal.multipliers[sets] * share
        if (solved := self._confirmed(merged, centre, proposal)) is not None:
            return solved, multipliers, True
        reached = _descend(merged, centre, proposal.beta)
        if sampled:
            moved = float((merged.loss.z @ (reached - beta)).std())
            left = _SAMPLED_STEP_LEAVES * max(moved, _SAMPLED_STEP_LEAVES * self.move)
            self.allowance *= 2 if left > self.move / 2 or moved == 0 else 1
            self.move = left
        else:
            self.move, self.allowance = 2 * self.move, 2 * self.allowance
        return reached, multipliers, False

    def _propose(self, problem: PenalisedLoss, centre: Point) -> tuple[Proposal, bool]:
        """The proposal, and whether it rests on a sample of pairs."""
        width, radius = len(centre.beta), _RADIUS_IN_MOVES * self.move
        near = problem.near_pairs(centre, radius)
        most = min(self.allowance * (_PAIRS_FOR_ANY_FIT + _PAIRS_A_COLUMN * width), _MOST_PAIRS)
        if near.count > most:
            tied = problem.near_pairs(centre, _RADIUS_IN_MOVES * _LEAST_MOVE * problem.scale).count
            most = max(most, min(2 * tied, _MOST_PAIRS))  # no step can make those fewer
            if min(near.count, most) > _PLANES_FROM_PAIRS and width <= _MOST_COLUMNS_FOR_PLANES:
                return by_planes(problem, centre, radius), False
        return by_pairs(problem, centre, near, most, self.move), near.count > most

    def _confirmed(
        self, problem: PenalisedLoss, centre: Point, proposal: Proposal
    ) -> np.ndarray | None:
        """The sparsest point at hand that meets the bound."""
        if not np.isfinite(proposal.bound):
            return None
        enough = proposal.bound + problem.tolerance(max(proposal.bound, 0))
        for beta in sorted([centre.beta, proposal.sparse, proposal.beta], key=np.count_nonzero):
            if problem.at(beta) > enough:
                continue
            support = np.flatnonzero(proposal.sparse)
            if np.count_nonzero(beta) > len(support) > 0:
                # Rounding to zero broke ties. The other coefficients may restore them.
                part, again = problem.on(support), np.zeros(len(beta))
                again[support] = self._propose(part, part.loss.at(beta[support]))[0].beta
                return again if problem.at(again) <= enough else beta
            return beta
        return None


def _without_duplicates(problem: PenalisedLoss) -> tuple[PenalisedLoss, np.ndarray]:
    """Rows that are equal on these columns as one, and each row's index among those."""
    loss = problem.loss
    tied = np.any(np.diff(np.sort(loss.y)) == 0)
    if not tied or (duplicates := find_duplicates(loss.y, loss.a > 0, loss.z)) is None:
        return problem, np.arange(len(loss.y))
    rows, sets = duplicates
    merged = GehanLoss(
        loss.y[rows], loss.z[rows], np.bincount(sets, loss.a), np.bincount(sets, loss.w)
    )
    return replace(problem, loss=merged), sets


def _scale(loss: GehanLoss) -> float:
    return float(loss.y.std()) or 1.0


def _too_steep(slopes: np.ndarray, penalty: Penalty) -> np.ndarray:
    return np.asarray(np.abs(slopes) > penalty.lasso * (1 + _SLOPE_TOLERANCE))


def _steepest(
    slopes: np.ndarray, penalty: Penalty, candidates: np.ndarray, working: np.ndarray
) -> np.ndarray:
    """The candidates that exceed their penalty most. They at most double the working set."""
    indices = np.flatnonzero(candidates)
    order = np.argsort(-np.abs(slopes[indices]) / penalty.lasso[indices], kind="stable")
    chosen = np.zeros_like(candidates)
    chosen[indices[order[: max(_LEAST_NEW_COLUMNS, int(working.sum()))]]] = True
    return chosen


def _descend(problem: PenalisedLoss, centre: Point, beta: np.ndarray) -> np.ndarray:
    """The first point below the centre, on halving the way to `beta`."""
    for _ in range(_MOST_HALVINGS):
        if problem.at(beta) < problem.of(centre):
            return beta
        beta = (beta + centre.beta) / 2
    return centre.beta
