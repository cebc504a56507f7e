"""The rows' influence on any root of a weighted log-rank score.

With S the scatter of z in the risk set and W the rank weight, the model gives the score the
variance ``∫ W² S dΛ`` and the slope ``∫ W S dλ``. Neither squares a residual, so a row that pulls
the fit to itself cannot hide its own uncertainty.

With strata, the score and its variance are sums over them, and the slope is observed.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ...inference.sandwich import Influence
from ...numerics.risk_sets.score_slope import contributions_and_slopes
from ...numerics.risk_sets.strata import running_sums, survival_before
from ...numerics.risk_sets.sums import SortedRiskSets, blocks, group_sums
from ...numerics.symmetric import pseudo_inverse, weighted_gram
from .process import ResidualProcess
from .stratified_score import (
    covariance_between_strata,
    slope_by_differences,
    variance_between_units,
)

# The weight W at each time, from the risk sets, the weight at risk and the hazard's jumps.
RankWeight = Callable[[SortedRiskSets, np.ndarray, np.ndarray], np.ndarray]


class RankScore(Influence):
    def __init__(self, process: ResidualProcess, weight: RankWeight) -> None:
        self.process, self.cluster, self.to_user = (
            process,
            process.sample.cluster,
            process.sample.to_user,
        )
        self.single_weights, self.residual_df = process.single_weights, process.degrees_of_freedom
        self.weight = weight(process.risk, process.at_risk, process.jumps)
        self._weight_function = weight

    @property
    def _is_stratified(self) -> bool:
        return self.process.sample.stratum_count > 1

    @cached_property
    def residuals(self) -> np.ndarray:
        return self.process.martingales(self.weight)

    @cached_property
    def sensitivity(self) -> np.ndarray:
        """``∫ W dλ`` up to each distinct time: how much a row that ends there adds to the slope."""
        risk = self.process.risk
        return risk.accumulate(self.weight * risk.increments(self.process.hazard))

    @property
    def _informative_sensitivity(self) -> np.ndarray:
        if self.process.sample.strata is None:
            return self.sensitivity
        return np.asarray(self.sensitivity * self.process.informative)

    @cached_property
    def _observed_slope(self) -> np.ndarray:
        return self._slope_along(self.process.sample.z)

    def _slope_along(self, moving: np.ndarray) -> np.ndarray:
        process = self.process
        one_observation = process.total.events @ process.informative / process.event_count
        variance = self.model_meat * one_observation
        return slope_by_differences(process, self._weight_function, moving, variance)

    @cached_property
    def bread(self) -> np.ndarray:
        if self._is_stratified:  # under the model the slope is symmetric
            return pseudo_inverse((self._observed_slope + self._observed_slope.T) / 2)
        return pseudo_inverse(self.process.scatter(self._informative_sensitivity))

    @cached_property
    def model_meat(self) -> np.ndarray:
        process = self.process
        return process.scatter(process.risk.accumulate(self.weight**2 * process.jump_variance))

    @cached_property
    def meat_between_units(self) -> np.ndarray:
        """The part of the score's variance that the units' squared contributions miss."""
        if not self._is_stratified:
            return np.zeros((self.process.sample.z.shape[1],) * 2)
        missed = variance_between_units(self.process, self.weight)
        if self.cluster is not None:
            missed += covariance_between_strata(self.process.sample, self.scores, self.residuals)
        values, vectors = np.linalg.eigh(missed)  # noise must not make a variance negative
        return np.asarray(vectors * np.maximum(values, 0) @ vectors.T)

    @property
    def covariance_between_units(self) -> np.ndarray:
        return np.asarray(self.bread.T @ self.meat_between_units @ self.bread)

    def score_variance(self) -> np.ndarray:
        """The observed variance of `total`, from the contributions of the rows or clusters."""
        sample = self.process.sample
        units = group_sums(self.scores, self.cluster)
        if self.cluster is None and sample.count_weight is not None:
            squares = weighted_gram(units, sample.count_weight / sample.weights)
        else:
            squares = units.T @ units
        return np.asarray(squares + self.meat_between_units)

    def observed(self, robust_covariance: np.ndarray | None) -> np.ndarray | None:
        if self._is_stratified:  # the slope is the observed one already
            if robust_covariance is not None:
                return None
            return np.asarray(self.bread @ self.score_variance() @ self.bread)
        scores, slope = self.observed_parts()
        if robust_covariance is None:
            meat = scores @ scores.T
        else:
            of_model = np.linalg.pinv(self.bread)
            meat = of_model.T @ robust_covariance @ of_model
        inverse = np.linalg.pinv(slope)
        return np.asarray(inverse @ meat @ inverse.T)

    def observed_parts(self, moving: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The sorted rows' scores, as columns; and the slope along z, or along `moving`."""
        process, order = self.process, self.process.risk.order
        if self._is_stratified:
            if moving is None:
                return self.scores[order].T, self._observed_slope
            return self.scores[order].T, self._slope_along(moving)
        z = process.sample.z.T.take(order, axis=1)
        reach = np.sqrt(3) * process.bandwidth  # a window with that standard deviation
        found = contributions_and_slopes(
            process.risk, process.sorted_event, z, process.mean.T, self.weight, process.jumps, reach
        )
        found *= process.sorted_weights
        return found[0], found[1] @ (z.T if moving is None else moving[order])

    @cached_property
    def centred(self) -> np.ndarray:
        """Each row's z, less the mean of the rows at risk when it ends."""
        process = self.process
        return np.asarray(process.sample.z - process.mean.T.take(process.risk.time_index, axis=1).T)

    @cached_property
    def scores(self) -> np.ndarray:
        """Each row's contribution, ``w ∫ W (z - mean) dM``."""
        process, sample = self.process, self.process.sample
        observed = sample.weights * sample.event * self.weight[process.risk.time_index]
        expected = process.deviations(process.risk.accumulate(self.weight * process.jumps))
        return np.asarray(observed[:, None] * self.centred - expected)

    @property
    def total(self) -> np.ndarray:
        """The sum of `scores`."""
        return np.asarray(self.residuals @ self.process.sample.z)

    @cached_property
    def masses(self) -> np.ndarray:
        process = self.process
        if self._is_stratified:  # without a hazard, the events stand for the rows' parts
            masses = (
                process.sample.event * (self.weight * process.informative)[process.risk.time_index]
            )
        else:
            masses = np.maximum(self._informative_sensitivity, 0)[process.risk.time_index]
        return np.asarray(process.sample.weights * masses)

    @cached_property
    def shares(self) -> np.ndarray:
        return np.asarray(np.sqrt(self.masses)[:, None] * self.centred)


def mean_excess(values: np.ndarray, jumps: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """For a value that rises with each stratum's times, the mean excess of the later rows'."""
    survival, areas = survival_before(jumps, bounds) * (1 - jumps), np.zeros(len(values))
    np.multiply(survival[:-1], values[1:] - values[:-1], out=areas[:-1])
    areas[bounds[1:] - 1] = 0
    return np.asarray(running_sums(areas, bounds, backwards=True) / np.maximum(survival, 1e-300))


class LeastSquaresScore(RankScore):
    """A log-rank score, whose weight is the mean residual life (Ritov 1990)."""

    def __init__(self, process: ResidualProcess) -> None:
        super().__init__(
            process, lambda risk, at_risk, jumps: mean_excess(risk.times, jumps, risk.time_bounds)
        )

    @cached_property
    def sensitivity(self) -> np.ndarray:
        """The slope of a row's imputed residual in its own: 1 for an event, else ``λ W``.

        This is ``∫ W dλ`` integrated by parts, which leaves only the censored rows to smoothing.
        """
        process = self.process
        events = process.total.events / process.total.rows
        events[process.risk.time_bounds[1:] - 1] = 1  # the largest residual counts as an event
        return np.asarray(events + (1 - events) * process.hazard * self.weight)


def gehan_weight(risk: SortedRiskSets, at_risk: np.ndarray, jumps: np.ndarray) -> np.ndarray:
    """The weight at risk; with strata, as a share of the stratum's."""
    if len(risk.bounds) == 2:
        return at_risk
    return np.asarray(at_risk / risk.at_times(at_risk[risk.time_bounds[:-1]]))


def survival_weight(risk: SortedRiskSets, at_risk: np.ndarray, jumps: np.ndarray) -> np.ndarray:
    """The Kaplan–Meier curve just before each time."""
    return survival_before(jumps, risk.time_bounds)


class LogRankScore(RankScore):
    def __init__(self, process: ResidualProcess) -> None:
        super().__init__(process, lambda risk, at_risk, jumps: np.ones(risk.size))

    @cached_property
    def model_meat(self) -> np.ndarray:
        """With each event's share enlarged by its leverage h, to ``1 + h`` times itself.

        An effect that rests on k events is the logarithm of a Gamma(k) variable, on the hazard's
        scale. Its mean squared error is about ``(1 + 1/k) / k``, and not ``1 / k``. These
        leverages average ``p / events``, so they also take the place of that correction.
        """
        process, sample, risk = self.process, self.process.sample, self.process.risk
        meat = process.scatter(risk.accumulate(process.jump_variance)) / process.shrinkage
        inverse, events = pseudo_inverse(meat), process.sorted_event.nonzero()[0]
        columns = np.ascontiguousarray(sample.z.T)  # or `take` would copy them for each block
        for block in blocks(len(events)):
            ranks = events[block]
            rows = risk.order[ranks]
            centred = columns.take(rows, axis=1)
            centred -= process.mean.T.take(risk.sorted_time_index[ranks], axis=1)
            single = sample.count_weight or process.single_weights[rows]
            leverage = np.minimum((inverse @ centred * centred).sum(axis=0) * single, 1)
            meat += weighted_gram(centred.T, process.sorted_weights[ranks] * leverage)
        return np.asarray(meat)
