"""The Buckley–James imputation, for several sets of residuals at once."""

from __future__ import annotations

import numpy as np

from ..compiled import compiled, plain
from .resorting import resort_strata
from .strata import grouped_by_stratum, stratum_bounds
from .sums import sort_with_order


class Imputer:
    """Replaces each censored residual by the Kaplan–Meier mean of those above it.

    Each row of `weights` is one *run*, whose order is kept from call to call. Events come before
    censorings that are within `tolerance`, and the mass left at the end goes to the largest value.
    Each stratum has its own curve.
    """

    def __init__(
        self,
        event: np.ndarray,
        weights: np.ndarray,
        tolerance: float,
        strata: np.ndarray | None = None,
    ) -> None:
        self._event, self._weights = plain(event, bool), plain(weights)
        self._tolerance, self._lead = float(tolerance), tolerance * event
        self._orders = np.empty(weights.shape, np.intp)
        self._orders[:] = grouped_by_stratum(np.arange(len(event)), strata)
        self._strata, self._bounds = strata, stratum_bounds(strata, len(event))

    def __call__(self, residuals: np.ndarray, runs: np.ndarray) -> np.ndarray:
        """`residuals` has a row for each of `runs`."""
        values, keys = plain(residuals - self._lead), np.empty(len(self._event))
        fixed = self._event, self._weights, self._tolerance, self._orders, self._bounds, keys
        done = _impute(values, runs, *fixed)
        if done < len(runs):  # one run has moved far, so the later ones probably have too
            for run, run_values in zip(runs[done:], values[done:], strict=True):
                self._orders[run] = grouped_by_stratum(sort_with_order(run_values)[1], self._strata)
            _impute(values[done:], runs[done:], *fixed)
        return values


def impute(
    residuals: np.ndarray,
    event: np.ndarray,
    weights: np.ndarray,
    tolerance: float,
    strata: np.ndarray | None = None,
) -> np.ndarray:
    return Imputer(event, weights, tolerance, strata)(residuals, np.arange(len(residuals)))


@compiled
def _impute(
    values: np.ndarray,
    runs: np.ndarray,
    event: np.ndarray,
    weights: np.ndarray,
    tolerance: float,
    orders: np.ndarray,
    bounds: np.ndarray,
    keys: np.ndarray,
) -> int:
    """In place, from residuals whose events were lowered by `tolerance`. Returns the runs done."""
    for index in range(len(runs)):
        order, weight, run_values = orders[runs[index]], weights[runs[index]], values[index]
        if not resort_strata(run_values, keys, order, bounds):
            return index
        for stratum in range(len(bounds) - 1):
            # From the top down, `mean` is that of the residuals at risk.
            last = bounds[stratum + 1] - 1
            mean, at_risk = keys[last] + tolerance * event[order[last]], 0.0
            for rank in range(last, bounds[stratum] - 1, -1):
                row = order[rank]
                at_risk += weight[row]
                excess = (keys[rank] + tolerance - mean) * event[row]
                run_values[row] = mean + excess
                mean += weight[row] / at_risk * excess
    return len(runs)
