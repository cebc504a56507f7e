"""The Brier score under censoring (Graf et al., 1999; Gerds and Schumacher, 2006)."""

from __future__ import annotations

import numpy as np

from ..formula.design import Design
from ..numerics.risk_sets.sums import RiskSets
from .model import Curves
from .outcomes import Outcomes

_CELLS_AT_ONCE = 1_000_000


def still_watched(design: Design, at: np.ndarray) -> np.ndarray:
    """The Kaplan-Meier chance of not being censored before each time."""
    risk, weights = RiskSets(design.time), design.row_weights
    censored = risk.total(weights * ~design.event)
    later = np.r_[risk.at_risk(weights)[1:], 0]
    # Events come before the censorings of their time, so are no longer at risk of one.
    kept = later[:-1] / (later + censored)[:-1]
    return np.asarray(np.r_[1, kept.cumprod()][risk.times.searchsorted(at)])


def brier_scores(curves: Curves, outcomes: Outcomes, times: np.ndarray) -> np.ndarray:
    """Each row whose fate is known at a time stands in for those like it that were censored."""
    design, at = outcomes.design, outcomes.on_response_scale(times)
    weights = design.row_weights
    watched_at, watched_to_end = np.split(still_watched(design, np.r_[at, design.time]), [len(at)])
    of_dead, of_living = np.zeros((2, len(at)))
    size = max(_CELLS_AT_ONCE // max(len(at), 1), 1)
    for first in range(0, len(design), size):
        block = slice(first, first + size)
        survival = curves.survival(outcomes.rows[block], times[:, None])
        dead = design.event[block] & (design.time[block] <= at[:, None])
        living = ~dead & (design.time[block] >= at[:, None])
        of_dead += (survival**2 * dead) @ (weights[block] / watched_to_end[block])
        of_living += ((1 - survival) ** 2 * living) @ weights[block]
    return np.asarray((of_dead + of_living / watched_at) / weights.sum())
