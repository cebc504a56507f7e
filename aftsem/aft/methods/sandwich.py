"""The two factors of the covariance, for any root of a weighted log-rank score.

With S the scatter of z in the risk set and W the rank weight, the model gives the score the
variance ``∫ W² S dΛ`` and the slope ``∫ W S dλ``. Neither squares a residual, so a row that pulls
the fit to itself cannot hide its own uncertainty.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ...numerics.risk_sets.sums import RiskSets, increments
from ...numerics.symmetric import pseudo_inverse
from .process import ResidualProcess

# The weight W of each slot, from the risk sets, the weight at risk and the hazard's jumps.
RankWeight = Callable[[RiskSets, np.ndarray, np.ndarray], np.ndarray]


class RankScore:
    noisy_slope = False  # whether `bread` sums the rows' own terms, and not their expected values

    def __init__(self, process: ResidualProcess, weight: RankWeight) -> None:
        self.process = process
        self.weight = weight(process.risk, process.at_risk, process.jumps)

    @cached_property
    def sensitivity(self) -> np.ndarray:
        """``∫ W dλ`` up to each slot: how much a row that ends there adds to the slope."""
        return np.asarray((self.weight * increments(self.process.hazard)).cumsum())

    @cached_property
    def bread(self) -> np.ndarray:
        """The inverse of the score's slope, to multiply a row of scores from the right."""
        return pseudo_inverse(self.process.scatter(self.sensitivity))

    @cached_property
    def model_meat(self) -> np.ndarray:
        """The score's variance under the model, for observations of weight 1."""
        return self.process.scatter((self.weight**2 * self.process.jump_variance).cumsum())

    def adjusted(self, covariance: np.ndarray) -> np.ndarray:
        """The sandwich, with what a method knows of its errors beyond the first order."""
        return covariance

    @cached_property
    def centred(self) -> np.ndarray:
        """Each row's z, less the mean of the rows at risk when it ends."""
        return np.asarray(self.process.sample.z - self.process.mean[self.process.risk.slot])

    @cached_property
    def scores(self) -> np.ndarray:
        """Each row's contribution, ``w ∫ W (z - mean) dM``."""
        process, sample = self.process, self.process.sample
        observed = sample.weights * sample.event * self.weight[process.risk.slot]
        expected = process.deviations((self.weight * process.jumps).cumsum())
        return np.asarray(observed[:, None] * self.centred - expected)

    @property
    def total(self) -> np.ndarray:
        """The sum of `scores`."""
        return np.asarray(self.process.martingales(self.weight) @ self.process.sample.z)

    @property
    def influence(self) -> np.ndarray:
        """Each row's part in the estimate's error, to first order."""
        return np.asarray(-self.scores @ self.bread)

    @cached_property
    def masses(self) -> np.ndarray:
        """Each row's weight in the slope."""
        process = self.process
        return np.asarray(
            process.sample.weights * np.maximum(self.sensitivity, 0)[process.risk.slot]
        )

    @property
    def shares(self) -> np.ndarray:
        """A vector for each row, whose outer square is that row's part of the slope."""
        return np.asarray(np.sqrt(self.masses)[:, None] * self.centred)
