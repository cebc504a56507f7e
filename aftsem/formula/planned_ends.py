"""Planned ends of follow-up among rounded times: piles of censorings that were never rounded.

Censorings that come at any time fill neighbouring steps about equally, once those who had the event
in between are allowed for. Even a steep density rarely doubles from one step to the next, so twice
the larger neighbour bounds their number in a step. The recorded time is nearer the truth than the
step's middle if most of the step's censorings are planned: if they number over twice that bound.

The excess must also be beyond chance. Given the sum of two neighbouring counts, either is binomial,
and the level of that test is shared among all the steps.
"""

from __future__ import annotations

import numpy as np
from scipy.special import betainc

_TIMES_ITS_NEIGHBOURS = 4
_FALSE_ALARMS = 0.005


def piles(
    steps: np.ndarray, event: np.ndarray, counts: np.ndarray, searches: int = 1
) -> np.ndarray:
    """The numbers of the steps with a pile. `searches` is how many such calls share the level."""
    numbers, which = np.unique(steps, return_inverse=True)
    events, censored = (np.bincount(which, counts * kind) for kind in (event, ~event))
    surviving = 1 - events / ((events + censored)[::-1].cumsum()[::-1] - censored / 2)
    adjacent = np.diff(numbers) == 1
    before, after = np.r_[0, censored[:-1] * adjacent], np.r_[censored[1:] * adjacent, 0]
    level = _FALSE_ALARMS / searches / max(np.count_nonzero(censored), 1)
    found = censored > 0
    for neighbour, expected in ((before, 1.0), (after, surviving)):  # for each censoring here
        found &= censored * expected > _TIMES_ITS_NEIGHBOURS * neighbour
        found &= betainc(np.maximum(censored, 1), neighbour + 1, 1 / (1 + expected)) < level
    return np.asarray(numbers[found])
