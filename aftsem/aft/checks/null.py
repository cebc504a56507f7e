"""What a sum of residuals would do if the model held.

To first order a statistic is the sum of its independent units' influences, which allow for the
estimated coefficients and the estimated hazard. Under the model each is as likely to have the
opposite sign. Turning signs at random needs no refit, and no scale that few units would misjudge.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...numerics.risk_sets.sums import group_sums, suffix_sums
from ..ranks.process import ResidualProcess
from ..ranks.score import RankScore

_STRETCHES = 100  # of residual time, within each of which the risk set's make-up is held fixed


class NullDistribution:
    """Each array has a row for each group of units."""

    def __init__(self, fitted: RankScore, groups: np.ndarray) -> None:
        self.fitted, self.process, self.groups = fitted, fitted.process, groups
        self.count = int(groups.max()) + 1
        self.widening = self.process.shrinkage**0.5  # residuals are smaller than the error terms

    @cached_property
    def on_beta(self) -> np.ndarray:
        return group_sums(self.fitted.of_rows, self.groups)

    def on_bins(self, bins: np.ndarray, score: RankScore) -> np.ndarray:
        """On each bin's sum of martingale residuals, integrated with the weight of `score`."""
        process, size = self.process, int(bins.max()) + 1
        ends = process.event_quantiles(_STRETCHES)
        direct = group_sums(
            process.martingales(score.weight), self.groups * size + bins, self.count * size
        )
        steps = _steps(process.martingales_until(ends, self.groups, score.weight))
        through_hazard = steps @ _shares_at_risk(process, ends, bins).T
        slope = group_sums(process.deviations(score.sensitivity), bins)
        return np.asarray(direct.reshape(-1, size) - through_hazard + self.on_beta @ slope.T)

    def on_bins_over_time(self, bins: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """On each bin's sum of martingale residuals up to each time index in `ends`."""
        process, size, ones = self.process, int(bins.max()) + 1, np.ones(self.process.risk.size)
        direct = np.zeros((self.count, size, len(ends)))
        filled = process.martingales_until(ends, self.groups * size + bins, ones)
        direct.reshape(-1, len(ends))[: len(filled)] = filled
        steps = _steps(direct.sum(axis=1))[:, None, :]
        through_hazard = (steps * _shares_at_risk(process, ends, bins)).cumsum(axis=2)
        slope = self._slope_over_time(bins, ends)
        return np.asarray(direct - through_hazard + np.tensordot(self.on_beta, slope, 1))

    @cached_property
    def _row_slopes(self) -> np.ndarray:
        return self.process.deviations(self.process.hazard)

    def _slope_over_time(self, bins: np.ndarray, ends: np.ndarray) -> np.ndarray:
        process, sample = self.process, self.process.sample
        drift = (process.mean * np.diff(process.hazard, prepend=0)[:, None]).cumsum(axis=0)[ends]
        width = len(ends) + 1
        cells = bins * width + process.stretch_of_rows(ends)
        size = (int(bins.max()) + 1) * width

        def by_cell(values: np.ndarray) -> np.ndarray:
            return group_sums(values, cells, size).T.reshape(-1, size // width, width)

        def still_at_risk(values: np.ndarray) -> np.ndarray:
            return np.asarray(suffix_sums(by_cell(values), axis=2)[:, :, 1:])

        ended = by_cell(self._row_slopes).cumsum(axis=2)[:, :, :-1]
        running = still_at_risk(sample.weights[:, None] * sample.z) * process.hazard[ends]
        return np.asarray(ended + running - still_at_risk(sample.weights) * drift.T[:, None, :])


def _steps(running: np.ndarray) -> np.ndarray:
    return np.diff(running, axis=-1, prepend=0)


def _shares_at_risk(process: ResidualProcess, ends: np.ndarray, bins: np.ndarray) -> np.ndarray:
    """Each bin's share of the events that are expected in each stretch."""
    hazard = process.jumps.cumsum()
    expected = process.sample.weights * hazard[process.risk.time_index]
    steps = _steps(process.sums_until(ends, bins, expected, hazard))
    return np.asarray(steps / np.maximum(steps.sum(axis=0), 1e-300))
