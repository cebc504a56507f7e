"""Each row's contribution to a weighted log-rank score, and how it changes with the row's residual.

A row with covariates z that ends at t contributes ``δ W (z - mean)`` there, less the integral of
``W (z - mean) dΛ`` up to there. That is its influence on the score. So the score's slope in the
coefficients is the sum over the rows of the influence's derivative in t, times z. The derivative
is a difference across a window about t, which costs one pass and no further sort.
"""

from __future__ import annotations

import numpy as np

from ..compiled import compiled, plain
from .sums import SortedRiskSets


def contributions_and_slopes(
    risk: SortedRiskSets,
    event: np.ndarray,
    z: np.ndarray,
    mean: np.ndarray,
    weight: np.ndarray,
    jumps: np.ndarray,
    reach: float,
) -> np.ndarray:
    """Rows are in sorted order, and of weight 1. Matrices have a row for each covariate.

    The slopes are those for a residual that falls, across `reach` on either side.
    """
    found, steps = np.empty((2, *z.shape)), weight * jumps
    windows, of_mean = np.empty((2, risk.size), np.intp), np.empty(risk.size)
    _find_windows(plain(risk.times), risk.time_bounds, reach, windows)
    by_time = (
        plain(risk.times),
        plain(weight),
        steps,
        risk.accumulate(steps),
        windows,
        risk.time_bounds,
    )
    for k in range(len(z)):
        rows = risk.sorted_time_index, plain(event, bool), plain(z[k])
        _fill(*rows, *by_time, plain(mean[k]), of_mean, found[0, k], found[1, k])
    return found


@compiled
def _find_windows(times: np.ndarray, bounds: np.ndarray, reach: float, windows: np.ndarray) -> None:
    """The nearest distinct times at least `reach` below and above each, or else the two ends."""
    for stratum in range(len(bounds) - 1):
        low, high, last = bounds[stratum], bounds[stratum], bounds[stratum + 1] - 1
        for index in range(bounds[stratum], last + 1):
            while low < last and times[low + 1] <= times[index] - reach:
                low += 1
            while high < last and times[high] < times[index] + reach:
                high += 1
            windows[0, index], windows[1, index] = low, high


@compiled
def _fill(
    time_index: np.ndarray,
    event: np.ndarray,
    z: np.ndarray,
    times: np.ndarray,
    weight: np.ndarray,
    steps: np.ndarray,
    integral: np.ndarray,
    windows: np.ndarray,
    bounds: np.ndarray,
    mean: np.ndarray,
    of_mean: np.ndarray,
    contributions: np.ndarray,
    slopes: np.ndarray,
) -> None:
    for stratum in range(len(bounds) - 1):
        total = 0.0
        for index in range(bounds[stratum], bounds[stratum + 1]):
            total += steps[index] * mean[index]
            of_mean[index] = total
    for row in range(len(time_index)):
        at, value, ended = time_index[row], z[row], 1.0 * event[row]
        low, high = windows[0, at], windows[1, at]
        here = ended * weight[at] * (value - mean[at]) - value * integral[at] + of_mean[at]
        below = ended * weight[low] * (value - mean[low]) - value * integral[low] + of_mean[low]
        above = ended * weight[high] * (value - mean[high]) - value * integral[high] + of_mean[high]
        contributions[row] = here
        slopes[row] = (below - above) / (times[high] - times[low]) if high > low else 0.0
