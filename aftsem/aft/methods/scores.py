"""The rank weights of the least-squares, log-rank and Prentice scores."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...numerics.risk_sets import RiskSets, suffix_sums
from .process import ResidualProcess
from .sandwich import RankScore


def _mean_residual_life(risk: RiskSets, at_risk: np.ndarray, jumps: np.ndarray) -> np.ndarray:
    """The rank weight under which least squares is a log-rank test (Ritov 1990)."""
    survival = np.cumprod(1 - jumps[:-1])
    return np.r_[suffix_sums(survival * np.diff(risk.times)) / np.maximum(survival, 1e-300), 0.0]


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
    return np.r_[1.0, np.cumprod(1 - jumps[:-1])]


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
        process, sample = self.process, self.process.sample
        plain = process.scatter(process.jump_variance.cumsum()) / process.shrinkage
        centred, weights = self.centred[sample.event], sample.weights[sample.event]
        leverage = np.einsum("ij,ij->i", centred @ np.linalg.pinv(plain, hermitian=True), centred)
        leverage = np.minimum(leverage * process.single_weights[sample.event], 1)
        return np.asarray(plain + (centred.T * (weights * leverage)) @ centred)
