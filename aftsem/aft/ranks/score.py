"""The rows' influence on any root of a weighted log-rank score.

With S the scatter of z in the risk set and W the rank weight, the model gives the score the
variance ``∫ W² S dΛ`` and the slope ``∫ W S dλ``. Neither squares a residual, so a row that pulls
the fit to itself cannot hide its own uncertainty.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ...inference.sandwich import Influence
from ...numerics.risk_sets.score_slope import contributions_and_slopes
from ...numerics.risk_sets.sums import RiskSets, blocks, increments, product_limit, suffix_sums
from ...numerics.symmetric import pseudo_inverse, weighted_gram
from .process import ResidualProcess

# The weight W at each time, from the risk sets, the weight at risk and the hazard's jumps.
RankWeight = Callable[[RiskSets, np.ndarray, np.ndarray], np.ndarray]


class RankScore(Influence):
    def __init__(self, process: ResidualProcess, weight: RankWeight) -> None:
        self.process, self.cluster, self.to_user = (
            process,
            process.sample.cluster,
            process.sample.to_user,
        )
        self.single_weights, self.residual_df = process.single_weights, process.degrees_of_freedom
        self.weight = weight(process.risk, process.at_risk, process.jumps)

    @cached_property
    def residuals(self) -> np.ndarray:
        return self.process.martingales(self.weight)

    @cached_property
    def sensitivity(self) -> np.ndarray:
        """``∫ W dλ`` up to each distinct time: how much a row that ends there adds to the slope."""
        return np.asarray((self.weight * increments(self.process.hazard)).cumsum())

    @cached_property
    def bread(self) -> np.ndarray:
        return pseudo_inverse(self.process.scatter(self.sensitivity))

    @cached_property
    def model_meat(self) -> np.ndarray:
        return self.process.scatter((self.weight**2 * self.process.jump_variance).cumsum())

    def observed(self, robust_covariance: np.ndarray | None) -> np.ndarray | None:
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
        return np.asarray(self.process.sample.z - self.process.mean[self.process.risk.time_index])

    @cached_property
    def scores(self) -> np.ndarray:
        """Each row's contribution, ``w ∫ W (z - mean) dM``."""
        process, sample = self.process, self.process.sample
        observed = sample.weights * sample.event * self.weight[process.risk.time_index]
        expected = process.deviations((self.weight * process.jumps).cumsum())
        return np.asarray(observed[:, None] * self.centred - expected)

    @property
    def total(self) -> np.ndarray:
        """The sum of `scores`."""
        return np.asarray(self.residuals @ self.process.sample.z)

    @cached_property
    def masses(self) -> np.ndarray:
        process = self.process
        return np.asarray(
            process.sample.weights * np.maximum(self.sensitivity, 0)[process.risk.time_index]
        )

    @cached_property
    def shares(self) -> np.ndarray:
        return np.asarray(np.sqrt(self.masses)[:, None] * self.centred)


def mean_excess(values: np.ndarray, jumps: np.ndarray) -> np.ndarray:
    """For an increasing value at each time, the mean excess of the later rows' values."""
    survival, excess = product_limit(jumps[:-1]), np.zeros(len(values))
    areas = suffix_sums(survival * (values[1:] - values[:-1]))
    np.divide(areas, np.maximum(survival, 1e-300), out=excess[:-1])
    return excess


class LeastSquaresScore(RankScore):
    """A log-rank score, whose weight is the mean residual life (Ritov 1990)."""

    def __init__(self, process: ResidualProcess) -> None:
        super().__init__(process, lambda risk, at_risk, jumps: mean_excess(risk.times, jumps))

    @cached_property
    def sensitivity(self) -> np.ndarray:
        """The slope of a row's imputed residual in its own: 1 for an event, else ``λ W``.

        This is ``∫ W dλ`` integrated by parts, which leaves only the censored rows to smoothing.
        """
        process = self.process
        events = process.total.events / process.total.rows
        events[-1] = 1  # the largest residual counts as an event
        return np.asarray(events + (1 - events) * process.hazard * self.weight)


def gehan_weight(risk: RiskSets, at_risk: np.ndarray, jumps: np.ndarray) -> np.ndarray:
    return at_risk


def survival_weight(risk: RiskSets, at_risk: np.ndarray, jumps: np.ndarray) -> np.ndarray:
    """The Kaplan–Meier curve just before each time."""
    return product_limit(jumps, just_before=True)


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
        meat = process.scatter(process.jump_variance.cumsum()) / process.shrinkage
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
