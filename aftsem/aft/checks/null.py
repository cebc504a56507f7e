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
from ..ranks.stratum import StratumProcess, rows_by_stratum

_STRETCHES = 100  # of residual time, within each of which the risk set's make-up is held fixed


class NullDistribution:
    """Each array has a row for each group of units."""

    def __init__(self, fitted: RankScore, beta: np.ndarray, groups: np.ndarray) -> None:
        self.beta = beta
        self.fitted, self.process, self.groups = fitted, fitted.process, groups
        self.count = int(groups.max()) + 1
        self.widening = self.process.shrinkage**0.5  # residuals are smaller than the error terms

    @cached_property
    def on_beta(self) -> np.ndarray:
        return group_sums(self.fitted.of_rows, self.groups)

    @cached_property
    def strata(self) -> list[tuple[ResidualProcess, slice | np.ndarray]]:
        """The process and the rows of each stratum with events. Each has its own hazard."""
        process, sample = self.process, self.process.sample
        if sample.strata is None:
            return [(process, slice(None))]
        return [
            (StratumProcess(process, self.beta, rows), rows)
            for rows in rows_by_stratum(sample.strata).values()
            if sample.event[rows].any()
        ]

    def on_bins(self, bins: np.ndarray, score: RankScore) -> np.ndarray:
        """On each bin's sum of martingale residuals, integrated with the weight of `score`."""
        process, size = self.process, int(bins.max()) + 1
        direct = group_sums(
            process.martingales(score.weight), self.groups * size + bins, self.count * size
        ).reshape(-1, size)
        for part, rows in self.strata:
            weight = (
                part.of_whole(score.weight) if isinstance(part, StratumProcess) else score.weight
            )
            units, groups = np.unique(self.groups[rows], return_inverse=True)
            used, codes = np.unique(bins[rows], return_inverse=True)
            ends = part.event_quantiles(_STRETCHES)
            steps = _steps(part.martingales_until(ends, groups, weight))
            direct[np.ix_(units, used)] -= steps @ _shares_at_risk(part, ends, codes).T
        slope = group_sums(process.deviations(score.sensitivity), bins)
        return np.asarray(direct + self.on_beta @ slope.T)

    def on_bins_over_time(
        self, bins: np.ndarray, ends: list[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each bin's sum of martingale residuals up to some times, and the influence on it.

        `ends` has equally many time indices for each of `strata`.
        """
        shape = int(bins.max()) + 1, len(ends[0])
        observed, influence = np.zeros(shape), np.zeros((self.count, *shape))
        slope = np.zeros((len(self.beta), *shape))
        for (part, rows), until in zip(self.strata, ends, strict=True):
            units, groups = np.unique(self.groups[rows], return_inverse=True)
            used, codes = np.unique(bins[rows], return_inverse=True)
            direct = np.zeros((len(units), len(used), len(until)))
            cells = groups * len(used) + codes
            filled = part.martingales_until(until, cells, np.ones(part.risk.size))
            direct.reshape(-1, len(until))[: len(filled)] = filled
            steps = _steps(direct.sum(axis=1))[:, None, :]
            through_hazard = (steps * _shares_at_risk(part, until, codes)).cumsum(axis=2)
            observed[used] += direct.sum(axis=0)
            influence[np.ix_(units, used)] += direct - through_hazard
            slope[:, used] += _slope_over_time(part, codes, until)
        return observed, influence + np.tensordot(self.on_beta, slope, 1)


def _slope_over_time(process: ResidualProcess, bins: np.ndarray, ends: np.ndarray) -> np.ndarray:
    sample = process.sample
    drift = (process.mean * np.diff(process.hazard, prepend=0)[:, None]).cumsum(axis=0)[ends]
    width = len(ends) + 1
    cells = bins * width + process.stretch_of_rows(ends)
    size = (int(bins.max()) + 1) * width

    def by_cell(values: np.ndarray) -> np.ndarray:
        return group_sums(values, cells, size).T.reshape(-1, size // width, width)

    def still_at_risk(values: np.ndarray) -> np.ndarray:
        return np.asarray(suffix_sums(by_cell(values), axis=2)[:, :, 1:])

    ended = by_cell(process.deviations(process.hazard)).cumsum(axis=2)[:, :, :-1]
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
