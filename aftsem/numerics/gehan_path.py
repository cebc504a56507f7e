"""The exact minimum of the penalised Gehan loss, for one penalty after another.

Two working sets keep each problem small. Columns outside the first stay at zero. Pairs outside the
second, those far from a tie, keep their order and are a linear term, which makes a function that
is nowhere above the loss. An interior-point method minimises it. If the loss equals it there, and
the multipliers leave no column's slope above its penalty, convexity makes that the global minimum.
Otherwise the sets grow.

Where too many pairs are within reach, a sample of them supplies the curvature for the exact
gradient. Such steps come close enough for the remaining pairs to be listed.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .gehan_loss import GehanLoss, Point, rank_multipliers
from .interior_point import Kinks, minimise_kinks
from .near_pairs import NearPairs, PairRows
from .risk_sets import RiskSets

# What counts as exact, relative to the objective or to the penalty.
TOLERANCE = 1e-8
_SOLVER_TOLERANCE = 1e-10
_SLOPE_TOLERANCE = 1e-8
_ROUND_OFF = 1e-14  # of the response's spread
# These decide the time taken, and not the answer.
_RADIUS_IN_MOVES = 5.0  # pairs are kept within this many expected moves of a residual
_FIRST_MOVE = 0.05  # of the response's spread
_PAIRS_FOR_ANY_FIT, _PAIRS_A_COLUMN, _MOST_PAIRS = 3000, 300, 2_000_000
_SAMPLED_STEP_LEAVES = 0.2  # of its length, still to go
_SAMPLED_TOLERANCE = 1e-3  # of the gain that a step is expected to bring
_LEAST_NEW_COLUMNS = 30
_MOST_ROUNDS = 60
_MOST_HALVINGS = 12
_ROUNDING, _COLUMN_ROUNDING = 0.5, 0.1


@dataclass(frozen=True)
class Penalty:
    """``sum(lasso * abs(beta)) + ridge * sum(beta**2) / 2``."""

    lasso: np.ndarray
    ridge: float

    def __getitem__(self, columns: np.ndarray) -> Penalty:
        return Penalty(self.lasso[columns], self.ridge)

    def at(self, beta: np.ndarray) -> float:
        return float(self.lasso @ np.abs(beta) + self.ridge * (beta @ beta) / 2)


@dataclass(frozen=True, kw_only=True)
class PathPoint:
    beta: np.ndarray
    loss: float
    multipliers: np.ndarray  # the loss's slope in each residual, with ties split as need be
    slopes: np.ndarray  # in each coefficient
    move: float  # how far the residuals came from the point before
    certified: bool


@dataclass(frozen=True, kw_only=True)
class _Proposal:
    beta: np.ndarray
    sparse: np.ndarray  # the same, with exact zeros
    multipliers: np.ndarray  # of the rows
    bound: float  # below the objective everywhere on these columns, unless pairs were sampled


def origin(loss: GehanLoss) -> PathPoint:
    """All coefficients zero. Tied pairs take the middle of their slopes."""
    risk = RiskSets(loss.y)
    a, w = risk.total(loss.a), risk.total(loss.w)
    below, above = a.cumsum() - a / 2, w.sum() - w.cumsum() + w / 2
    multipliers = loss.w * below[risk.slot] - loss.a * above[risk.slot]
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
        # A ridge alone does not mind a rotation, and keeps the minimum in the span of the rows.
        basis, triangle = np.linalg.qr(loss.z.T)
        narrow = [Penalty(np.zeros(count), penalty.ridge) for penalty in penalties]
        return [
            replace(point, beta=basis @ point.beta, slopes=basis @ point.slopes)
            for point in gehan_path(replace(loss, z=triangle.T), narrow)
        ]
    points, point, earlier = [], origin(loss), penalties[0]
    for penalty in penalties:
        # A point without loss has the least penalty of all such points, so the path ends there.
        if not points or point.loss > TOLERANCE * penalty.at(point.beta):
            likely = np.abs(point.slopes) > 2 * penalty.lasso - earlier.lasso  # the strong rule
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
    scale = _scale(loss)
    working = (start.beta != 0) | (penalty.lasso == 0)
    working |= _steepest(start.slopes, penalty, likely & ~working, working)
    beta, slopes, move, allowance = start.beta.copy(), start.slopes, start.move, 1
    certified = False
    for _ in range(_MOST_ROUNDS):
        columns = np.flatnonzero(working)
        part, own = replace(loss, z=loss.z[:, columns]), penalty[columns]
        centre = part.at(beta[columns])
        objective = centre.loss + own.at(centre.beta)
        near = NearPairs(centre.residuals, loss.a[centre.order] > 0, _RADIUS_IN_MOVES * move)
        most = min(allowance * (_PAIRS_FOR_ANY_FIT + _PAIRS_A_COLUMN * len(columns)), _MOST_PAIRS)
        sampled = near.count > most
        proposal = _propose(part, own, centre, near, most, move)
        slopes = -(proposal.multipliers @ loss.z)
        entering = _too_steep(slopes, penalty) & ~working
        working |= _steepest(slopes, penalty, entering, working)
        enough = proposal.bound + TOLERANCE * objective + _ROUND_OFF * scale
        solved = None if sampled else _sparsest_below(part, own, centre, proposal, enough)
        reached = _descend(part, own, centre, proposal.beta) if solved is None else solved
        beta[columns] = reached
        if solved is not None and not entering.any():
            certified = True
            break
        moved = float((part.z @ (reached - centre.beta)).std())
        if sampled:
            following = max(_SAMPLED_STEP_LEAVES * moved, _SAMPLED_STEP_LEAVES**2 * move)
            allowance *= 2 if following > move / 2 or moved == 0 else 1
            move = following
        elif solved is None:
            move, allowance = 2 * move, 2 * allowance
        move = max(move, TOLERANCE * scale)
    support = np.flatnonzero((beta != 0) | (start.beta != 0))
    part = replace(loss, z=loss.z[:, support])
    travelled = float((part.z @ (beta - start.beta)[support]).std())
    return PathPoint(
        beta=beta,
        loss=max(part.at(beta[support]).loss, 0.0),
        multipliers=proposal.multipliers,
        slopes=slopes,
        move=max(travelled, 0.8 * start.move),
        certified=certified,
    )


def _scale(loss: GehanLoss) -> float:
    return float(loss.y.std()) or 1.0


def _too_steep(slopes: np.ndarray, penalty: Penalty) -> np.ndarray:
    return np.asarray(np.abs(slopes) > penalty.lasso * (1 + _SLOPE_TOLERANCE))


def _steepest(
    slopes: np.ndarray, penalty: Penalty, candidates: np.ndarray, working: np.ndarray
) -> np.ndarray:
    """The candidates that exceed their penalty most. They at most double the working set."""
    places = np.flatnonzero(candidates)
    order = np.argsort(-np.abs(slopes[places]) / penalty.lasso[places], kind="stable")
    chosen = np.zeros_like(candidates)
    chosen[places[order[: max(_LEAST_NEW_COLUMNS, int(working.sum()))]]] = True
    return chosen


def _sparsest_below(
    loss: GehanLoss, penalty: Penalty, centre: Point, proposal: _Proposal, enough: float
) -> np.ndarray | None:
    for beta in sorted([centre.beta, proposal.sparse, proposal.beta], key=np.count_nonzero):
        if loss.at(beta).loss + penalty.at(beta) <= enough:
            return beta
    return None


def _descend(loss: GehanLoss, penalty: Penalty, centre: Point, beta: np.ndarray) -> np.ndarray:
    """The first point below the centre, on halving the way to `beta`."""
    for _ in range(_MOST_HALVINGS):
        if loss.at(beta).loss + penalty.at(beta) < centre.loss + penalty.at(centre.beta):
            return beta
        beta = (beta + centre.beta) / 2
    return centre.beta


def _propose(
    loss: GehanLoss, penalty: Penalty, centre: Point, near: NearPairs, most: int, move: float
) -> _Proposal:
    """Minimise with the near pairs as kinks, and all the others as one."""
    z, a, w = loss.z[centre.order], loss.a[centre.order], loss.w[centre.order]
    lower, upper = near.ranks(most)
    stands_for = max(near.count / most, 1.0)
    up, down = stands_for * a[lower] * w[upper], stands_for * a[upper] * w[lower]

    def by_row(values: np.ndarray) -> np.ndarray:
        return np.bincount(upper, values, len(z)) - np.bincount(lower, values, len(z))

    rest = rank_multipliers(a, w) - by_row(up)
    objective, scale = centre.loss + penalty.at(centre.beta), _scale(loss)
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
    widths = kinks.up + kinks.down
    gain = move * max(widths[: len(gaps)].sum(), move / scale)
    rounding = _ROUNDING * gain / (len(widths) * widths)
    rounding[len(gaps) + 1 :] = _COLUMN_ROUNDING * gain / (len(kinked) * 2 * lasso)
    tolerance = _SOLVER_TOLERANCE * objective + _ROUND_OFF * scale / 10
    if stands_for > 1:
        tolerance = max(tolerance, _SAMPLED_TOLERANCE * gain * _SAMPLED_STEP_LEAVES**2)
    found = minimise_kinks(kinks, rounding, tolerance, min(move, scale))
    of_pairs, (of_rest,), of_columns = np.split(found.multipliers, [len(gaps), len(gaps) + 1])
    multipliers = np.empty(len(z))
    multipliers[centre.order] = by_row(of_pairs) + of_rest * rest
    beta = centre.beta + found.x
    # Of a coefficient and the room that its slope leaves, one vanishes at the minimum.
    sparse = beta.copy()
    room = 1 - np.abs(of_columns) / lasso
    sparse[kinked[np.abs(beta[kinked]) < room * min(move, scale)]] = 0
    return _Proposal(
        beta=sparse if stands_for > 1 else beta,
        sparse=sparse,
        multipliers=multipliers,
        bound=objective + kinks.change(found.x) - found.error,
    )
