"""The risk sets of Fine and Gray (1999), and the rows' influence through their weights.

A row that ended in another cause at T stays at risk with the weight ``G(t-) / G(T-)``, where G is
the Kaplan-Meier curve of the censorings. That is a product of the row's factor and the time's, so
each sum over a risk set is a running sum from the end plus G times one from the start.
"""

from __future__ import annotations

import numpy as np

from .partial_likelihood import Evaluation
from .sums import RiskSets, group_sums, product_limit


def _by_row(factors: np.ndarray, like: np.ndarray) -> np.ndarray:
    return factors if like.ndim == 1 else factors[:, None]


class SubdistributionSets(RiskSets):
    def __init__(
        self, time: np.ndarray, competing: np.ndarray, censored: np.ndarray, weights: np.ndarray
    ) -> None:
        super().__init__(time)
        self.censored, self.present = censored, super().at_risk(weights)
        self.censoring = self.total(weights * censored) / self.present  # its hazard
        self.censoring_survival = product_limit(self.censoring, just_before=True)
        self.carried = competing / self.censoring_survival[self.time_index]

    def ended_before(self, values: np.ndarray) -> np.ndarray:
        """For each distinct time, the sum over earlier competing rows, each divided by its G."""
        totals = self.total(values * _by_row(self.carried, values))
        sums = np.roll(self.accumulate(totals), 1, axis=0)
        sums[self.bounds[:-1]] = 0
        return sums

    def at_risk(self, values: np.ndarray) -> np.ndarray:
        return super().at_risk(values) + _by_row(
            self.censoring_survival, values
        ) * self.ended_before(values)

    def from_here_on(self, increments: np.ndarray) -> np.ndarray:
        return self.accumulate(
            increments * _by_row(self.censoring_survival, increments), backwards=True
        )

    def exposure(self, increments: np.ndarray) -> np.ndarray:
        later = np.roll(self.from_here_on(increments), -1, axis=0)
        later[np.array(self.bounds[1:]) - 1] = 0
        return (
            super().exposure(increments)
            + _by_row(self.carried, increments) * later[self.time_index]
        )

    def last_time_indices(self) -> np.ndarray:
        """For each row, the last distinct time at which it is at risk."""
        stratum_ends = np.array(self.bounds)[np.searchsorted(self.bounds, self.time_index, "right")]
        return np.where(self.carried > 0, stratum_ends - 1, self.time_index)

    def censoring_influence(self, derivatives: np.ndarray) -> np.ndarray:
        """Each row's influence on a sum through the estimated censoring distribution.

        `derivatives` are those of the sum with respect to the censoring hazard at each time.
        """
        derivatives = derivatives / self.present[:, None]
        expected = np.cumsum(derivatives * self.censoring[:, None], axis=0)
        return np.asarray(
            self.censored[:, None] * derivatives[self.time_index] - expected[self.time_index]
        )


class SplitSubdistributionSets(SubdistributionSets):
    """The risk sets of `whole`, divided into finer strata that keep its censoring weights."""

    def __init__(self, whole: SubdistributionSets, strata: np.ndarray) -> None:
        RiskSets.__init__(
            self, whole.time_index, strata=strata
        )  # so `times` indexes those of whole
        self.whole, self.carried = whole, whole.carried
        self.censoring_survival = whole.censoring_survival[self.times]

    def censoring_influence(self, derivatives: np.ndarray) -> np.ndarray:
        # Each value holds at all times of `whole` since the stratum's previous time. It is zero at
        # a stratum's first time, before which no row of the stratum has ended.
        size = self.whole.size + 1
        changes = group_sums(derivatives, np.roll(self.times, 1) + 1, size)
        changes -= group_sums(derivatives, self.times + 1, size)
        return self.whole.censoring_influence(changes.cumsum(axis=0)[:-1])


def score_influence(at: Evaluation, x: np.ndarray) -> np.ndarray:
    """Each row's influence on the score for a unit of its weight, including that through G."""
    model, risk = at.model, at.model.risk
    assert isinstance(risk, SubdistributionSets)
    risks = (model.weights * at.relative)[:, None]
    jumps, drift = model.by_time(at.jumps[:, None]), model.by_time(at.means(x) * at.jumps[:, None])
    derivatives = risk.ended_before(risks * x) * risk.from_here_on(jumps)
    derivatives -= risk.ended_before(risks) * risk.from_here_on(drift)
    return at.score_residuals(x) + risk.censoring_influence(derivatives)


def baseline_influence(
    at: Evaluation, time_indices: np.ndarray, units: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Each unit's influence on the baseline at some distinct times, if the coefficients were known.

    Both before and after a row's time, its influence is a sum of row factors times time factors.
    """
    model, risk = at.model, at.model.risk
    assert isinstance(risk, SubdistributionSets)
    noise = model.by_time(at.jumps / at.totals)
    clock, thinned = noise.cumsum(), np.cumsum(noise * risk.censoring_survival)
    earlier = thinned - noise * risk.censoring_survival
    # A censoring at u raises the baseline at t by carried_risk(u) * (thinned(t) - earlier(u)).
    carried_risk = risk.ended_before(model.weights * at.relative)
    derivatives = np.column_stack([carried_risk, -carried_risk * earlier])
    expected = np.cumsum(derivatives * (risk.censoring / risk.present)[:, None], axis=0)
    slope, level = risk.censoring_influence(derivatives).T
    time_index, carried = risk.time_index, at.relative * risk.carried
    totals = risk.at_risk(model.weights * at.relative)[time_index]
    level += model.event / np.where(model.event, totals, 1) - at.relative * clock[time_index]
    level += carried * thinned[time_index]

    shape = int(units.max()) + 1, len(time_indices) + 1
    cells = units * shape[1] + time_indices.searchsorted(time_index)

    def passed(values: np.ndarray) -> np.ndarray:
        return (
            group_sums(weights * values, cells, shape[0] * shape[1]).reshape(shape).cumsum(axis=1)
        )

    influence = passed(level)[:, :-1] + passed(slope - carried)[:, :-1] * thinned[time_indices]
    for values, factor in (at.relative, clock), (1.0, expected[:, 0] * thinned + expected[:, 1]):
        sums = passed(np.asarray(values))
        influence -= (sums[:, -1:] - sums[:, :-1]) * factor[time_indices]
    return np.asarray(influence)
