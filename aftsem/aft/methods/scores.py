"""The rank weights of the least-squares, log-rank and Prentice scores."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...numerics.risk_sets.sums import RiskSets, blocks, suffix_sums
from ...numerics.symmetric import pseudo_inverse
from .process import ResidualProcess
from .sandwich import RankScore


def _mean_residual_life(risk: RiskSets, at_risk: np.ndarray, jumps: np.ndarray) -> np.ndarray:
    """The rank weight under which least squares is a log-rank test (Ritov 1990)."""
    survival, life = (1 - jumps[:-1]).cumprod(), np.zeros(risk.size)
    areas = suffix_sums(survival * (risk.times[1:] - risk.times[:-1]))
    np.divide(areas, np.maximum(survival, 1e-300), out=life[:-1])
    return life


class LeastSquaresScore(RankScore):
    def __init__(self, process: ResidualProcess) -> None:
        super().__init__(process, _mean_residual_life)

    @cached_property
    def sensitivity(self) -> np.ndarray:
        """The slope of a row's imputed residual in its own: 1 for an event, else ``λ W``.

        This is ``∫ W dλ`` integrated by parts, which leaves only the censored rows to smoothing.
        """
        process = self.process
        events = process.total.events / process.total.rows
        events[-1] = 1  # the largest residual counts as an event
        return np.asarray(events + (1 - events) * process.hazard * self.weight)


def unit_weight(risk: RiskSets, at_risk: np.ndarray, jumps: np.ndarray) -> np.ndarray:
    return np.ones(risk.size)


def survival_weight(risk: RiskSets, at_risk: np.ndarray, jumps: np.ndarray) -> np.ndarray:
    """The Kaplan–Meier curve just before each time."""
    return np.concatenate([[1.0], 1 - jumps[:-1]]).cumprod()


class LogRankScore(RankScore):
    def __init__(self, process: ResidualProcess) -> None:
        super().__init__(process, unit_weight)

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
            centred -= process.mean.T.take(risk.sorted_slot[ranks], axis=1)
            single = sample.count_weight or process.single_weights[rows]
            leverage = np.minimum((inverse @ centred * centred).sum(axis=0) * single, 1)
            meat += (centred * (process.sorted_weights[ranks] * leverage)) @ centred.T
        return np.asarray(meat)
