"""The exact minimum of the Gehan loss, without forming all pairs.

Quasi-Newton steps come close. There, only the pairs near a tie can change order, and the others
are a linear term: what is left is a small median regression (after Portnoy and Koenker 1997).
If its solution keeps every row inside the window that chose the pairs, convexity makes it the
global minimum.
Where there are too many ties to list, Kelley's cutting planes take over. A sort gives a facet.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .approach import LEAST_SPREAD, approach, from_subsample
from .loss import GehanLoss, Point
from .median_regression import minimise
from .near_ties import near_ties

# These set the speed alone: whatever they are, the result is checked to be the minimum.
_SUBSAMPLE_ABOVE = 30_000  # rows
_PAIRS_A_COLUMN, _ROWS_A_PAIR = 120, 8  # so many pairs cost the simplex a few sorts
_APPROACH_WITHIN = 0.25  # of the window
_WIDEN = 3
_MOST_ROUNDS = 60
_MOST_EXCESS, _MOST_PAIR_CELLS = 16, 3_000_000  # past both, listing ties costs more than it saves
_FIRST_BOX = 1e-3  # of the response's scale, at most

_ROUND_OFF = 1e-14  # of a residual, relative to its terms
_LEAST_WINDOW = 10  # times the round-off

_MOST_FACETS, _MORE_FACETS_A_COLUMN = 300, 200
_KEPT_FACETS_A_COLUMN = 60  # older ones lie far from the centre, and only slow the programme
_LAST_BOX = 1e-5  # of the response's scale: in it the programme's tolerance is below round-off
_LOSS_DIGITS, _PROGRAMME_DIGITS = 1e-14, 1e-9


@dataclass(frozen=True)
class Minimum:
    beta: np.ndarray
    rounds: int
    certified: bool


class GehanSolver:
    """For losses that differ in their weights alone. Each search reuses the last one's order."""

    def __init__(self, z: np.ndarray, scale: float) -> None:
        self._scale = scale  # of the response
        self._reach = np.sqrt(np.einsum("ij,ij->i", z, z))  # of a row, under a step of length 1
        self._last: Point | None = None

    def minimise(
        self, loss: GehanLoss, start: np.ndarray, target: np.ndarray, warm: bool = False
    ) -> Minimum:
        """Where several points share the minimum, return the one nearest to `target`."""
        (count, p), scale = loss.z.shape, self._scale
        wanted = max(_PAIRS_A_COLUMN * p, count // _ROWS_A_PAIR)
        most = max(_MOST_EXCESS * wanted, _MOST_PAIR_CELLS // p)
        # A radius of this times the residuals' spread holds about `wanted` pairs.
        share = wanted / (loss.pair_count() * math.sqrt(p))
        inverse = None
        if count > _SUBSAMPLE_ABOVE and not warm and loss.strata is None:
            start, inverse = from_subsample(loss, start, scale)
        point = loss.at(start, self._last)
        point = self._last = approach(loss, point, inverse, _APPROACH_WITHIN * share, scale)
        radius = share * max(point.spread(), LEAST_SPREAD * scale)
        for rounds in range(1, _MOST_ROUNDS):
            noise = _ROUND_OFF * (scale + sum(map(abs, point.beta.tolist())))
            window = radius * self._reach + _LEAST_WINDOW * noise
            if (hinges := near_ties(loss, point, window, noise, wanted, most)) is None:
                break
            step, solved = minimise(hinges, target - point.beta)
            overshoot = math.sqrt(step @ step) / radius
            if overshoot >= 1:  # the bound is not enough, so look at each row
                overshoot = float((np.abs(loss.z @ step) / window).max())
            if solved and overshoot < 1:
                return Minimum(point.beta + step, rounds, True)
            point = loss.at(point.beta + step / max(overshoot, 1), point)
            radius *= _WIDEN
        box = max(min(radius, _FIRST_BOX * scale), LEAST_SPREAD * scale)
        beta, certified = cutting_planes(loss, point, box, scale)
        return Minimum(beta, rounds, certified)


def cutting_planes(
    loss: GehanLoss, center: Point, box: float, scale: float
) -> tuple[np.ndarray, bool]:
    """The minimum, and whether the facets prove it to be one."""
    from scipy.optimize import linprog

    p = len(center.beta)
    gradients, values = center.gradient[None], np.zeros(1)  # the facets, relative to the centre
    cost = np.r_[np.zeros(p), 1.0]
    for _ in range(_MOST_FACETS + _MORE_FACETS_A_COLUMN * p):
        unit = np.abs(gradients).max() * box
        if unit == 0:
            return center.beta, True
        model = linprog(
            cost,
            A_ub=np.column_stack([gradients * (box / unit), -np.ones(len(values))]),
            b_ub=-values / unit,
            bounds=[(-1, 1)] * p + [(None, None)],
            options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
        )
        if model.x is None:
            break
        step, predicted_gain = model.x[:p] * box, -model.fun * unit
        if predicted_gain <= max(
            _LOSS_DIGITS * loss.pair_weight() * scale, _PROGRAMME_DIGITS * unit
        ):
            if box <= _LAST_BOX * scale:
                return center.beta, True
            box = _LAST_BOX * scale
            continue
        trial = loss.at(center.beta + step, center)
        gain = center.loss - trial.loss
        gradients = np.vstack([gradients, trial.gradient])[-_KEPT_FACETS_A_COLUMN * p :]
        values = np.r_[values, -gain - trial.gradient @ step][-_KEPT_FACETS_A_COLUMN * p :]
        if gain > 0:
            center, values = trial, values + gradients @ step + gain
            box *= 2 if gain > predicted_gain / 2 else 1
    return center.beta, False
