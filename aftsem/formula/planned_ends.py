"""Planned ends of follow-up among rounded times: piles of censorings that were never rounded.

Censorings that come at any time fill neighbouring steps about equally, once those who had the event
in between are allowed for. Even a steep density rarely doubles from one step to the next, so twice
the larger neighbour bounds their number in a step. The recorded time is nearer the truth than the
step's middle if most of the step's censorings are planned: if they number over twice that bound.

The excess must also be beyond chance. Given the sum of two neighbouring counts, either is binomial,
and the level of that test is shared among all the steps. Counts fall by themselves as subjects
leave, so the fall after a pile must be steeper than that bound. The last step has none to test.
"""

from __future__ import annotations

import numpy as np
from scipy.special import betainc

from ..thresholds import NEIGHBOURING_CENSORINGS_RATIO, PLANNED_END_TEST_LEVEL


def piles(
    steps: np.ndarray, event: np.ndarray, counts: np.ndarray, searches: int = 1
) -> np.ndarray:
    """The numbers of the steps with a pile. `searches` is how many such calls share the level."""
    numbers, which = np.unique(steps, return_inverse=True)
    events, censored = (np.bincount(which, counts * kind) for kind in (event, ~event))
    leaving = events + censored
    staying = np.maximum(1 - leaving / leaving[::-1].cumsum()[::-1], np.finfo(float).eps)
    surviving = staying ** (events / leaving)  # under constant hazards within a step
    adjacent = np.diff(numbers) == 1
    before, after = np.r_[0, censored[:-1] * adjacent], np.r_[censored[1:] * adjacent, 0]
    level = PLANNED_END_TEST_LEVEL / searches / max(int(np.count_nonzero(censored)), 1)

    def beyond_chance(neighbour: np.ndarray, ratio: np.ndarray | float) -> np.ndarray:
        return np.asarray(
            betainc(np.maximum(censored, 1), neighbour + 1, ratio / (1 + ratio)) < level
        )

    found = censored > 2 * NEIGHBOURING_CENSORINGS_RATIO * np.maximum(before, after / surviving)
    falls = beyond_chance(after, NEIGHBOURING_CENSORINGS_RATIO / surviving) | (
        numbers == numbers[-1]
    )
    return np.asarray(numbers[found & beyond_chance(before, 1.0) & falls])
