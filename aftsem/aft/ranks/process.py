"""The residuals at one estimate, seen as a counting process."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...numerics.risk_sets.strata import running_sums
from ...numerics.risk_sets.sums import (
    RiskSets,
    SortedRiskSets,
    blocks,
    group_sums,
    suffix_sums,
)
from ...numerics.smoothing.hazard import Masses, stratified_hazard
from ...numerics.symmetric import weighted_gram
from ..fitting.sample import Sample

# Times the residuals' spread and events**-0.2: two thirds of the normal reference rule, since
# the smoothed hazard is only ever integrated, which averages its noise away but not its bias.
_BANDWIDTH_FACTOR = 0.7
NORMAL_QUARTILE_RANGE = 1.349
# With fewer events, the quartile range of a stratum has a relative error above 1.17 / sqrt(10),
# or 37%, which is as much as the spreads of strata usually differ.
_EVENTS_FOR_SPREAD = 10


def hazard_jumps(risk: RiskSets, event: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return _jumps(risk.total(weights * event), risk.at_risk(weights))


def _jumps(events: np.ndarray, at_risk: np.ndarray) -> np.ndarray:
    shares = events / at_risk
    return np.asarray(np.minimum(shares, 1, out=shares))


def _spread(times: np.ndarray, weights: np.ndarray) -> float:
    """A robust standard deviation of sorted values."""
    indices = (weights > 0).nonzero()[0]
    times, share = times.take(indices), weights.take(indices)
    share /= share.sum()
    low, high = np.interp([0.25, 0.75], share.cumsum() - share / 2, times)
    deviation = math.sqrt(share @ (times - share @ times) ** 2)
    return float(max((high - low) / NORMAL_QUARTILE_RANGE, deviation / 100))


def resolution(sample: Sample) -> float:
    """The step between neighbouring responses at a typical event."""
    if not sample.tied:
        return 0.0
    if sample.strata is not None:
        return _resolution_within_strata(sample)
    distinct = np.unique(sample.merged().y)
    if len(distinct) < 2:
        return 0.0
    above = np.clip(distinct.searchsorted(sample.y[sample.event]), 1, len(distinct) - 1)
    return float(np.median(distinct[above] - distinct[above - 1]))


def _resolution_within_strata(sample: Sample) -> float:
    """In a small stratum neighbours lie far apart anyway, so only tied events show a step."""
    assert sample.strata is not None
    rows = sample.informative
    y, event, strata = sample.y[rows], sample.event[rows], sample.strata[rows]
    if sample.stratum_count == 1:
        return resolution(replace(sample, y=y, event=event, strata=None, duplicates=None))
    risk = SortedRiskSets(y, strata=strata)
    gaps = np.diff(risk.times, prepend=0)
    gaps[risk.time_bounds[:-1]] = 0
    gaps[risk.total(1.0 * event) < 2] = 0
    return float(np.median(gaps[risk.time_index[event]]))


class ResidualProcess:
    """Arrays have an entry for each distinct time of `risk`, unless they say otherwise.

    With strata, these are the times of one stratum after another, and integrals restart in each.
    """

    def __init__(self, sample: Sample, beta: np.ndarray) -> None:
        self.sample = sample
        self.risk = risk = SortedRiskSets(sample.residuals(beta), sample.tolerance, sample.strata)
        self.sorted_weights = weights = sample.weights.take(risk.order)
        self.sorted_event = event = sample.event.take(risk.order)
        self.total = Masses(risk.sorted_total(weights * event), risk.sorted_total(weights))
        self.at_risk = running_sums(weights, risk.row_bounds, backwards=True)[risk.opens]
        self.jumps = _jumps(self.total.events, self.at_risk)

    @cached_property
    def _moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean of z at each time, and each sorted row's step in the scatter, as columns.

        A row that joins those after it adds its step's outer square to their scatter (Welford
        1962), so no two large sums are subtracted. The last row of a stratum has no step.
        """
        weights, z = self.sorted_weights, self.sample.z.T.take(self.risk.order, axis=1)
        bounds = self.risk.row_bounds
        from_here = running_sums(weights, bounds, backwards=True)
        means = running_sums(z * weights, bounds, backwards=True)
        means /= from_here
        steps = z[:, :-1]
        steps -= means[:, 1:]
        steps *= np.sqrt(from_here[1:] / from_here[:-1] * weights[:-1])
        steps[:, bounds[1:-1] - 1] = 0
        return means.compress(self.risk.opens, axis=1), steps

    @property
    def mean(self) -> np.ndarray:
        """Of z over the rows at risk."""
        return self._moments[0].T

    @cached_property
    def single_weights(self) -> np.ndarray:
        """For each row, the weight of one observation: copies within a cluster are one."""
        sample = self.sample
        if sample.count_weight is not None:
            return np.full(len(sample.y), sample.count_weight)
        if sample.cluster is None or self.risk.size == len(sample.y):
            return sample.weights
        copies = np.unique(
            sample.cluster * self.risk.size + self.risk.time_index, return_inverse=True
        )[1]
        return np.asarray(np.bincount(copies, sample.weights)[copies])

    @cached_property
    def single(self) -> Masses:
        """The weight of one of the observations at each time, on average."""
        if (weight := self.sample.count_weight) is not None:
            events = weight * self.total.events / self.total.rows
            return Masses(events, np.full(self.risk.size, weight))
        squares = self.sample.weights * self.single_weights
        events, rows = self.risk.total(squares * self.sample.event), self.risk.total(squares)
        return Masses(events / self.total.rows, rows / self.total.rows)

    @cached_property
    def informative(self) -> np.ndarray:
        """Whether the time's stratum says anything about the coefficients."""
        risk = self.risk
        return risk.at_times(self.sample.informative[risk.order[risk.row_bounds[:-1]]])

    @cached_property
    def event_count(self) -> float:
        """The number of equally weighted events that would be as informative (Kish 1965)."""
        events, rows = self.total.events, self.total.rows
        if self.sample.strata is not None:
            events, rows = events * self.informative, rows * self.informative
        return float(events.sum() ** 2 / (self.single.events @ rows))

    @cached_property
    def degrees_of_freedom(self) -> float:
        return max(round(self.event_count, 8) - self.sample.z.shape[1], 1.0)

    @property
    def shrinkage(self) -> float:
        """The factor by which fitting p coefficients has lowered the residuals' variance."""
        return max(self.event_count / self.degrees_of_freedom, 1.0)

    @cached_property
    def jump_variance(self) -> np.ndarray:
        """The variance of the event weight at one time, for each unit of weight at risk.

        It is hypergeometric at a tie, and undoes the shrinking of residuals by the fit.
        """
        variance = self.jumps * self.shrinkage
        for block in blocks(self.risk.size):
            at_risk = self.at_risk[block]
            others = at_risk - self.single.rows[block]
            company = others > 1e-9 * at_risk
            untied = variance[block] * (1 - self.jumps[block]) * at_risk
            np.divide(untied, others, out=variance[block], where=company)
        return variance

    def by_stratum(self, values: np.ndarray) -> np.ndarray:
        """The sums over the times of each stratum that has rows."""
        return np.add.reduceat(values, self.risk.time_bounds[:-1])

    @cached_property
    def stratum_events(self) -> np.ndarray:
        """`event_count` for each stratum."""
        squares = self.by_stratum(self.single.events * self.total.rows)
        return np.asarray(self.by_stratum(self.total.events) ** 2 / np.maximum(squares, 1e-300))

    @cached_property
    def has_own_spread(self) -> np.ndarray:
        """For each stratum, whether it has enough events to show its spread."""
        if self.sample.stratum_count == 1:
            return np.asarray(self.informative[self.risk.time_bounds[:-1]])
        return np.asarray(self.stratum_events.round(8) >= _EVENTS_FOR_SPREAD)

    @cached_property
    def spreads(self) -> np.ndarray:
        """Of each stratum's uncensored residuals. Strata with few events share a pooled one."""
        risk, events = self.risk, self.total.events
        if self.sample.strata is None:
            return np.array([_spread(risk.times, events)])
        totals = np.maximum(self.by_stratum(events), 1e-300)
        deviations = risk.times - risk.at_times(self.by_stratum(events * risk.times) / totals)
        # Centring m events leaves them 1 - 1/m of their variance.
        kept = risk.at_times(1 - 1 / np.maximum(self.stratum_events, 1))
        shown = ((events > 0) & (kept > 1e-8) & self.informative).nonzero()[0]
        scaled = deviations[shown] / np.sqrt(kept[shown])
        own, pooled = self.has_own_spread, 0.0
        if shown.size and not own.all():
            order = scaled.argsort()
            pooled = _spread(scaled[order], (events * kept)[shown[order]])
        spreads = np.full(
            len(totals), pooled if pooled > self.sample.tolerance else float(self.sample.scale)
        )
        indices = ((events > 0) & risk.at_times(own)).nonzero()[0]
        if indices.size:
            # Stratum k's shares of its events run from k to k + 1, so one search serves all.
            shares = (events / risk.at_times(totals))[indices]
            levels = np.arange(own.sum())[:, None] + [0.25, 0.75]
            middles, ends = (
                shares.cumsum() - shares / 2,
                self.by_stratum(1 * (events > 0))[own].cumsum(),
            )
            levels = np.clip(levels, middles[np.r_[0, ends[:-1]], None], middles[ends - 1, None])
            low, high = np.interp(levels, middles, risk.times[indices]).T
            deviation = np.sqrt(self.by_stratum(events * deviations**2) / totals)[own]
            spreads[own] = np.maximum((high - low) / NORMAL_QUARTILE_RANGE, deviation / 100)
        return spreads

    def bandwidths(self, count: float | np.ndarray) -> np.ndarray:
        """For each stratum, the standard deviation of a kernel over `count` observations."""
        # A narrower kernel would see the rounding's stairs.
        least = max(resolution(self.sample), 1e3 * self.sample.tolerance)
        return np.asarray(np.maximum(_BANDWIDTH_FACTOR * self.spreads * count**-0.2, least))

    @cached_property
    def _hazard_bandwidths(self) -> np.ndarray:
        stratified = self.sample.strata is not None
        return self.bandwidths(
            np.maximum(self.stratum_events, 1) if stratified else self.event_count
        )

    @property
    def bandwidth(self) -> float:
        """That of the smoothed hazard; with strata, the informative ones' median."""
        if self.sample.strata is None:
            return float(self._hazard_bandwidths[0])
        return float(
            np.median(self._hazard_bandwidths[self.informative[self.risk.time_bounds[:-1]]])
        )

    @cached_property
    def hazard(self) -> np.ndarray:
        """The error's hazard, smoothed."""
        return stratified_hazard(self.risk, self.total, self.single, self._hazard_bandwidths)

    def scatter(self, cumulative: np.ndarray) -> np.ndarray:
        """The integral of the risk set's scatter matrix against a function that starts at 0."""
        steps, indices = self._moments[1], self.risk.sorted_time_index[:-1]
        return weighted_gram(steps.T, cumulative.take(indices))

    def deviations(self, cumulative: np.ndarray) -> np.ndarray:
        """For each row, its weight times the integral of ``z - mean`` while it is at risk."""
        of_mean = self.risk.exposure(self.mean * self.risk.increments(cumulative)[:, None])
        direct = self.sample.z * cumulative[self.risk.time_index][:, None]
        return np.asarray(self.sample.weights[:, None] * (direct - of_mean))

    def event_quantiles(self, count: int) -> np.ndarray:
        """Up to `count` time indices that split the events equally, ending at the last."""
        indices = np.flatnonzero(self.total.events)
        if len(indices) <= count:
            return indices
        return np.asarray(
            indices[np.ceil(np.arange(1, count + 1) * len(indices) / count).astype(int) - 1]
        )

    def stretch_of_rows(self, ends: np.ndarray) -> np.ndarray:
        """For each row, how many of the time indices `ends` lie before its time."""
        after = np.bincount(ends + 1, minlength=self.risk.size + 1)
        return np.asarray(after.cumsum()[self.risk.time_index])

    def sums_until(
        self, ends: np.ndarray, groups: np.ndarray, values: np.ndarray, running: np.ndarray
    ) -> np.ndarray:
        """For each group and each time in `ends`, a sum over its rows of an integral up to there.

        A row that has ended adds its entry of `values`. One that is still at risk adds its weight
        times that time's entry of `running`.
        """
        width = len(ends) + 1
        cells = groups * width + self.stretch_of_rows(ends)
        size = (int(groups.max()) + 1) * width
        ended = group_sums(values, cells, size).reshape(-1, width).cumsum(axis=1)[:, :-1]
        weight = group_sums(self.sample.weights, cells, size).reshape(-1, width)
        return np.asarray(ended + suffix_sums(weight, axis=1)[:, 1:] * running[ends])

    def martingales(self, integrand: np.ndarray) -> np.ndarray:
        """For each row, its weight times the integral against its martingale residual."""
        observed = self.sample.event * integrand[self.risk.time_index]
        expected = self.risk.exposure(integrand * self.jumps)
        return np.asarray(self.sample.weights * (observed - expected))

    def martingales_until(
        self, ends: np.ndarray, groups: np.ndarray, integrand: np.ndarray
    ) -> np.ndarray:
        """`martingales`, summed by group and stopped at each time in `ends`."""
        expected = (integrand * self.jumps).cumsum()
        return self.sums_until(ends, groups, self.martingales(integrand), -expected)
