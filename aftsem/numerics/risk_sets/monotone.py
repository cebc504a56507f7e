"""The limit of a partial likelihood that has no maximum.

The likelihood is monotone along a direction d if no event has a lower *height* ``x'd`` than a row
of its risk set, and some event has a higher one. Far along d, an event competes only with the rows
of equal height. So the limit is the partial likelihood stratified by height, and it has a maximum
once d separates every pair that any such direction can separate. Linear programs find that d from
the data alone.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .partial_likelihood import Evaluation, Maximum, PartialLikelihood, newton
from .subdistribution import GroupedSubdistributionSets, SubdistributionSets
from .sums import RiskSets

_SAME_HEIGHT = 1e-9  # where each covariate has a range of 1, and d has entries of about 1
_PAIRS_PER_COLUMN = 20  # that each linear program adds to the last one's constraints
_TOLERANCES = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
_FLAT = 1e-9  # information for each event, on a whitened covariate
NO_INFORMATION = 1e-11  # likewise, but at equal risks, where only round-off is so small
_NEGLIGIBLE_LOG_RISK = 40  # so far below another, a risk is lost in round-off
_WIDEST_LOG_RISKS = 300  # the square of their ratio is still a float


def is_clearly_finite(maximum: Maximum) -> bool:
    """Whether Newton's method converged where the likelihood is curved in every direction."""
    if not maximum.converged or np.abs(maximum.next_step).max() > 1e-3:
        return False
    variances = np.linalg.eigvalsh(maximum.inverse)  # 0 where the information has vanished
    events = maximum.at.model.step_weight.sum()
    return bool(variances[0] > 1e-12 * variances[-1] and variances[-1] * events < 1 / _FLAT)


def _steps_at_risk(model: PartialLikelihood) -> tuple[np.ndarray, np.ndarray]:
    """For each row, the first step at which it is at risk, and the one after the last."""
    risk = model.risk
    last = risk.last_time_indices() if isinstance(risk, SubdistributionSets) else risk.time_index
    first = np.searchsorted(model.time_index, risk.first_time_indices())
    return first, np.searchsorted(model.time_index, last, "right")


def _lowest_events(model: PartialLikelihood, heights: np.ndarray) -> np.ndarray:
    """For each row, the lowest of the events at which it is at risk, or itself if there is none."""
    risk, events = model.risk, np.flatnonzero(model.event)
    first, end = _steps_at_risk(model)

    def lower(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.where(heights[a] <= heights[b], a, b)

    # `runs` has the lowest of each `width` consecutive events. Two such runs cover a row's.
    runs, width = events[risk.time_index[events].argsort(kind="stable")], 1
    lowest = np.arange(len(heights))
    while len(runs):
        rows = np.flatnonzero((end - first) // width == 1)
        lowest[rows] = lower(runs[first[rows]], runs[end[rows] - width])
        runs, width = lower(runs[:-width], runs[width:]), 2 * width
    return lowest


def _best_direction(model: PartialLikelihood, x: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """The d in the unit box with the most ``gain'd`` that leaves no event below its risk set.

    The pairs of an event and a row are too many to list, so they are added as they are violated.
    """
    from scipy.optimize import linprog

    pairs, direction = np.zeros(0, np.int64), np.sign(gain)
    while True:
        heights = x @ direction
        lowest = _lowest_events(model, heights)
        excess = heights - heights[lowest]
        rows = np.flatnonzero(excess > _SAME_HEIGHT)
        rows = rows[np.argsort(-excess[rows])]
        violated = rows.astype(np.int64) * len(x) + lowest[rows]
        violated = violated[~np.isin(violated, pairs)]
        if not violated.size:
            return np.asarray(direction)
        pairs = np.r_[pairs, violated[:: len(violated) // (_PAIRS_PER_COLUMN * len(gain)) + 1]]
        above = x[pairs // len(x)] - x[pairs % len(x)]
        above /= np.abs(above).max(axis=1, keepdims=True)
        direction = linprog(
            -gain, above, np.zeros(len(pairs)), bounds=(-1, 1), options=_TOLERANCES
        ).x
        if direction is None:
            return np.zeros(len(gain))


def _by_height(model: PartialLikelihood, heights: np.ndarray) -> PartialLikelihood:
    """The likelihood with each stratum split by height. The time indices serve as times."""
    risk = model.risk
    levels = RiskSets(
        heights, strata=risk.stratum[risk.time_index], tolerance=_SAME_HEIGHT
    ).time_index
    split: RiskSets
    if isinstance(risk, SubdistributionSets):
        split = GroupedSubdistributionSets(risk.curves, levels)
    else:
        start = None if risk.entry is None else risk.first_time_indices() - 1
        split = RiskSets(risk.time_index, start, levels)
    return PartialLikelihood(split, model.event, model.weights, model.fraction is not None)


def _count_pairs(model: PartialLikelihood) -> int:
    first, end = _steps_at_risk(model)
    return int((end - first).sum())


@dataclass(frozen=True)
class LimitingLikelihood:
    model: PartialLikelihood  # stratified by height
    direction: np.ndarray  # for the covariates in their original units
    heights: np.ndarray

    @classmethod
    def find(cls, model: PartialLikelihood, x: np.ndarray) -> LimitingLikelihood | None:
        """None if the likelihood has a maximum."""
        ranges = np.ptp(x, axis=0)
        x = (x - x.mean(axis=0)) / ranges
        limit, direction = model, np.zeros(len(ranges))
        while True:
            # At equal risks, the score is a positive sum over the pairs that are not yet separated.
            unweighted = PartialLikelihood(limit.risk, limit.event, np.ones(len(x)), efron=False)
            gain = unweighted.at(np.zeros(len(x))).score(x)
            further = direction + _best_direction(model, x, gain)
            split = _by_height(model, x @ further)
            if _count_pairs(split) >= _count_pairs(limit):
                return None if limit is model else cls(limit, direction / ranges, x @ direction)
            limit, direction = split, further

    def subspaces(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Bases of the whitened coefficients on which the limit depends, and of the others."""
        values, vectors = np.linalg.eigh(self.model.at(np.zeros(len(z))).information(z))
        informed = values > NO_INFORMATION * self.model.step_weight.sum()
        informed[0] = False  # the direction itself
        return vectors[:, informed], vectors[:, ~informed]

    def maximum(self, z: np.ndarray, offset: np.ndarray, maxiter: int) -> Maximum:
        """The limit's maximum, with no component in the directions on which it does not depend."""
        basis = self.subspaces(z)[0]
        z = z @ basis
        found = newton(self.model, z, offset, np.zeros(z.shape[1]), maxiter)
        path = found.path
        if found.converged:  # one more step leaves no trace of the tolerance
            found = newton(self.model, z, offset, path[-1] + found.next_step, 0)
            path[-1] = found.path[-1]
        inverse = basis @ found.inverse @ basis.T
        return Maximum(path @ basis.T, found.at, inverse, basis @ found.next_step, found.converged)

    def approach(
        self, model: PartialLikelihood, log_risk: np.ndarray, heights: np.ndarray
    ) -> tuple[float, Evaluation]:
        """A distance along the direction, and the unsplit `model` there. `heights` may be shifted.

        It is so far that curves and residuals equal their limits, if the floats reach so far.
        """
        gaps = np.diff(np.unique(self.heights))
        drop = _NEGLIGIBLE_LOG_RISK + np.ptp(log_risk) + np.log(len(log_risk))
        furthest = min(drop / gaps[gaps > _SAME_HEIGHT].min(), _WIDEST_LOG_RISKS / gaps.sum())
        for distance in furthest * 0.8 ** np.arange(30):
            if (at := model.at(log_risk + distance * heights)).value > -np.inf:
                break
        return distance, at
