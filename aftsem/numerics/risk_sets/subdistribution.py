"""The risk sets of Fine and Gray (1999), and the rows' influence through their weights.

A row that ended in another cause at T stays at risk with the weight ``G(t-) / G(T-)``, where G is
the Kaplan-Meier curve of the censorings. That is a product of the row's factor and the time's, so
each sum over a risk set is a running sum from the end plus G times one from the start.

With several censoring curves in a stratum, two conventions are those of R's cmprsk. A curve is zero
after its group's last time. And the score's variance allows for a curve's estimation only at the
events of that curve's group.
"""

from __future__ import annotations

from collections.abc import Callable
from copy import copy

import numpy as np

from .partial_likelihood import Evaluation
from .strata import survival_before
from .sums import RiskSets, group_sums, product_limit


def _by_row(factors: np.ndarray, like: np.ndarray) -> np.ndarray:
    return factors if like.ndim == 1 else factors[:, None]


def _previous(sets: RiskSets, values: np.ndarray) -> np.ndarray:
    """The value at the previous distinct time of the stratum, or zero at its first."""
    shifted = np.roll(values, 1, axis=0)
    shifted[sets.bounds[:-1]] = 0
    return shifted


def _following(sets: RiskSets, values: np.ndarray) -> np.ndarray:
    """The value at the next distinct time of the stratum, or zero at its last."""
    shifted = np.roll(values, -1, axis=0)
    shifted[np.array(sets.bounds[1:]) - 1] = 0
    return shifted


def _segment_numbers(sets: RiskSets) -> np.ndarray:
    """For each distinct time, the number of its stratum among those that have rows."""
    return np.repeat(np.arange(len(sets.bounds) - 1), np.diff(sets.bounds))


class SubdistributionSets(RiskSets):
    """Each stratum has one censoring curve."""

    def __init__(
        self,
        time: np.ndarray,
        competing: np.ndarray,
        censored: np.ndarray,
        weights: np.ndarray,
        strata: np.ndarray | None = None,
    ) -> None:
        super().__init__(time, strata=strata)
        self.censored, self.present = censored, super().at_risk(weights)
        self.censoring = self.total(weights * censored) / self.present  # its hazard
        if strata is None:
            self.censoring_survival = product_limit(self.censoring, just_before=True)
        else:
            self.censoring_survival = survival_before(self.censoring, np.array(self.bounds))
        self.carried = competing / self.censoring_survival[self.time_index]

    @property
    def curves(self) -> SubdistributionSets:
        """The sets whose strata are the groups with a censoring curve."""
        return self

    def survival_after(self, extended: bool = False) -> np.ndarray:
        """G from each distinct time to the next. After the last it is zero, unless `extended`."""
        if extended:
            return np.asarray(self.censoring_survival * (1 - self.censoring))
        return _following(self, self.censoring_survival)

    def reorder_rows(self, reordered: Callable[[np.ndarray], np.ndarray]) -> None:
        """Of all that is stored by row, except `time_index`."""
        self.carried, self.censored = reordered(self.carried), reordered(self.censored)

    def ended_before(self, values: np.ndarray) -> np.ndarray:
        """For each distinct time, the sum over earlier competing rows, each divided by its G."""
        return _previous(self, self.accumulate(self.total(values * _by_row(self.carried, values))))

    def at_risk(self, values: np.ndarray) -> np.ndarray:
        return super().at_risk(values) + _by_row(
            self.censoring_survival, values
        ) * self.ended_before(values)

    def ending_from_here_on(self, values: np.ndarray) -> np.ndarray:
        """For each distinct time, the sum of G times `values` over rows that end from then on."""
        return self._from_here_on(self.total(values))

    def _from_here_on(self, increments: np.ndarray) -> np.ndarray:
        return self.accumulate(
            increments * _by_row(self.censoring_survival, increments), backwards=True
        )

    def exposure(self, increments: np.ndarray) -> np.ndarray:
        later = _following(self, self._from_here_on(increments))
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
        expected = self.accumulate(derivatives * self.censoring[:, None])
        return np.asarray(
            self.censored[:, None] * derivatives[self.time_index] - expected[self.time_index]
        )


class GroupedSubdistributionSets(SubdistributionSets):
    """Risk sets whose strata are not the groups of the censoring `curves`.

    A *cell* holds the rows of one stratum and one curve. Its weighted sum is constant from one of
    its *knots* to the next, so only the changes at the knots enter the stratum's running sum, and
    the cost does not grow with the number of curves. Weights never rise with time, so the round-off
    of a sum that runs backwards stays small beside the risk set's total.

    `censoring_survival`, `ended_before` and `ending_from_here_on` are by knot.
    """

    def __init__(
        self, curves: SubdistributionSets, strata: np.ndarray | None, extended: bool = False
    ) -> None:
        RiskSets.__init__(self, curves.times[curves.time_index], strata=strata)
        self._curves, self.carried = curves, curves.carried
        stratum = _segment_numbers(self)[self.time_index]
        curve = _segment_numbers(curves)[curves.time_index]
        _, member, cell = np.unique(
            curve * len(self.bounds) + stratum, return_index=True, return_inverse=True
        )
        stratum, curve = stratum[member], curve[member]

        # A cell that has all the rows of its curve has all its steps, and needs only the stratum's
        # last time as a further knot. Any other cell takes all the times of its stratum.
        counts = np.where(np.bincount(curve)[curve] == 1, 1, np.diff(self.bounds)[stratum])
        of_breaks = np.repeat(np.arange(len(member)), counts)
        ends = np.array(self.bounds[1:])[stratum]
        breaks = np.arange(len(of_breaks)) + (ends - counts.cumsum())[of_breaks]
        self._knots = RiskSets(self.time_index, strata=np.r_[cell, of_breaks], breaks=breaks)

        times, ranks = np.unique(curves.times, return_inverse=True)
        steps = _segment_numbers(curves) * len(times) + ranks
        curve = curve[self._knots.stratum]
        wanted = curve * len(times) + times.searchsorted(self.times)[self._knots.times]
        before, self._steps_passed = steps.searchsorted(wanted), steps.searchsorted(wanted, "right")
        is_first = before == np.array(curves.bounds)[curve]
        self.censoring_survival = np.where(is_first, 1, curves.survival_after(extended)[before - 1])

    @property
    def curves(self) -> SubdistributionSets:
        return self._curves

    def reorder_rows(self, reordered: Callable[[np.ndarray], np.ndarray]) -> None:
        self._curves, self._knots = copy(self._curves), copy(self._knots)
        self._curves.reorder_rows(reordered)
        for sets in self._curves, self._knots:
            sets.time_index = reordered(sets.time_index)
        self.carried = self._curves.carried

    def ended_before(self, values: np.ndarray) -> np.ndarray:
        knots = self._knots
        totals = knots.total(values * _by_row(self.carried, values))
        return _previous(knots, knots.accumulate(totals))

    def at_risk(self, values: np.ndarray) -> np.ndarray:
        sums = _by_row(self.censoring_survival, values) * self.ended_before(values)
        changes = group_sums(sums - _following(self._knots, sums), self._knots.times, self.size)
        return self.accumulate(self.total(values) + changes, backwards=True)

    def _after_knots(self, increments: np.ndarray) -> np.ndarray:
        """For each knot, the sum of G times `increments` over the stratum's later times."""
        knots = self._knots
        cumulative = self.accumulate(increments)[knots.times]
        spans = (cumulative - _previous(knots, cumulative)) * _by_row(
            self.censoring_survival, increments
        )
        return _following(knots, knots.accumulate(spans, backwards=True))

    def ending_from_here_on(self, values: np.ndarray) -> np.ndarray:
        totals = self._knots.total(values) * _by_row(self.censoring_survival, values)
        return self._knots.accumulate(totals, backwards=True)

    def exposure(self, increments: np.ndarray) -> np.ndarray:
        later = self._after_knots(increments)[self._knots.time_index]
        return RiskSets.exposure(self, increments) + _by_row(self.carried, increments) * later

    def last_time_indices(self) -> np.ndarray:
        knots = self._knots
        last = np.maximum.reduceat(knots.times * (self.censoring_survival > 0), knots.bounds[:-1])
        return np.where(self.carried > 0, last[knots.stratum[knots.time_index]], self.time_index)

    def censoring_influence(self, derivatives: np.ndarray) -> np.ndarray:
        # Each value holds at all steps of the curve since the cell's previous knot. It is zero at
        # a cell's first knot, before which no row of the cell has ended.
        size = self._curves.size + 1
        changes = group_sums(derivatives, np.roll(self._steps_passed, 1), size)
        changes -= group_sums(derivatives, self._steps_passed, size)
        return self._curves.censoring_influence(changes.cumsum(axis=0)[:-1])


def score_influence(at: Evaluation, x: np.ndarray) -> np.ndarray:
    """Each row's influence on the score for a unit of its weight, including that through G."""
    model, risk = at.model, at.model.risk
    assert isinstance(risk, SubdistributionSets)
    risks = (model.weights * at.relative)[:, None]
    steps = model.time_index.searchsorted(risk.time_index[model.event])
    jumps, drift = np.zeros((len(x), 1)), np.zeros(x.shape, order="F")  # by row
    jumps[model.event, 0] = model.weights[model.event] / at.totals[steps]
    drift[model.event] = at.means(x)[steps] * jumps[model.event]
    derivatives = risk.ended_before(risks * x) * risk.ending_from_here_on(jumps)
    derivatives -= risk.ended_before(risks) * risk.ending_from_here_on(drift)
    return at.score_residuals(x) + risk.censoring_influence(derivatives)


def baseline_influence(
    at: Evaluation, time_indices: np.ndarray, units: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Each unit's influence on the baseline at some distinct times, if the coefficients were known.

    Both before and after a row's time, its influence is a sum of row factors times time factors.
    The time factors differ between the censoring curves, each of which lies within one stratum.
    """
    model, risk = at.model, at.model.risk
    assert isinstance(risk, SubdistributionSets)
    curves, step = risk.curves, risk.curves.time_index
    time_of_step = np.empty(curves.size, np.intp)
    time_of_step[step] = risk.time_index
    noise = model.by_time(at.jumps / at.totals)
    clock = risk.accumulate(noise)
    of_steps = clock[time_of_step]
    thinned = curves.accumulate(
        (of_steps - _previous(curves, of_steps)) * curves.censoring_survival
    )
    earlier = thinned - noise[time_of_step] * curves.censoring_survival
    # A censoring at u raises the baseline at t by carried_risk(u) * (thinned(t) - earlier(u)).
    carried_risk = curves.ended_before(model.weights * at.relative)
    derivatives = np.column_stack([carried_risk, -carried_risk * earlier])
    expected = curves.accumulate(derivatives * (curves.censoring / curves.present)[:, None])
    slope, level = curves.censoring_influence(derivatives).T
    carried, after = at.relative * risk.carried, curves.survival_after()
    totals = risk.at_risk(model.weights * at.relative)[risk.time_index]
    level += model.event / np.where(model.event, totals, 1) - at.relative * of_steps[step]
    level += carried * thinned[step]
    factors = np.column_stack([level, slope - carried, at.relative, np.ones(len(step))])
    factors *= weights[:, None]

    influence = np.zeros((int(units.max()) + 1, len(time_indices)))
    order, stratum_of_times = step.argsort(kind="stable"), risk.stratum[time_indices]
    members = np.split(order, step[order].searchsorted(curves.bounds[1:-1]))
    for segment, rows in zip(curves.segments(), members, strict=True):
        first, stratum = time_of_step[segment.start], risk.stratum[time_of_step[segment.start]]
        read = np.arange(*stratum_of_times.searchsorted([stratum, stratum + 1]))
        times = time_indices[read]
        last = segment.start + np.maximum(time_of_step[segment].searchsorted(times, "right") - 1, 0)
        thinned_to = thinned[last] + after[last] * (clock[times] - of_steps[last])
        of_censoring = (expected[last, 0] * thinned_to + expected[last, 1]) * (times >= first)

        present, unit = np.unique(units[rows], return_inverse=True)
        shape = len(present), len(times) + 1
        bins = unit * shape[1] + times.searchsorted(risk.time_index[rows])
        levels, slopes, risks, counts = (
            group_sums(values, bins, shape[0] * shape[1]).reshape(shape).cumsum(axis=1)
            for values in factors[rows].T
        )
        part = levels[:, :-1] + slopes[:, :-1] * thinned_to
        for sums, factor in (risks, clock[times]), (counts, of_censoring):
            part -= (sums[:, -1:] - sums[:, :-1]) * factor
        influence[np.ix_(present, read)] += part
    return influence
