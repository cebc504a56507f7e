"""A sandwich that takes each row's variance from its own residual, whatever its distribution.

The scores are exact slopes of the equations in the rows' weights. The equations jump wherever two
residuals cross, so their slope in the point is a difference over about one standard error.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...inference.sandwich import Influence
from ...numerics.risk_sets.sums import group_sums
from ..ranks.process import ResidualProcess
from .equations import Evaluated, SpreadEquations

_SENSITIVITY_STEP = 0.5  # of the residuals' spread: it only serves the correction for leverage
_LEAST_STEP = 1e-9


class SpreadInfluence(Influence):
    def __init__(self, equations: SpreadEquations, point: np.ndarray) -> None:
        self._equations, self._point, sample = equations, point, equations.sample
        self.cluster, self.to_user = sample.cluster, sample.to_user
        # How many independent observations each row stands for.
        self.row_counts = np.ones(len(sample.y))
        if sample.count_weight is not None:
            self.row_counts = sample.weights / sample.count_weight
        self.counts = None if np.allclose(self.row_counts, 1) else self.row_counts
        self.single_weights = sample.weights / self.row_counts
        self.residual_df = ResidualProcess(sample, equations.beta(point)).degrees_of_freedom

        self._there = there = equations.at(point)
        self.on_point, self._imputed = self._on_point(there), there.curves.imputed()
        self._variance = np.average(self._imputed**2, weights=sample.weights)
        step = max(_SENSITIVITY_STEP * self._variance**0.5, _LEAST_STEP)
        self._sensitivities = sample.weights * there.curves.sensitivity(step)
        self._slope = self.shares.T @ self.shares

    @property
    def residuals(self) -> np.ndarray:
        return np.asarray(self._equations.sample.weights * self._imputed)

    @property
    def masses(self) -> np.ndarray:
        return np.asarray(self._sensitivities / self._there.spreads**2)

    @cached_property
    def shares(self) -> np.ndarray:
        z, masses = self._equations.sample.z, self.masses
        return np.asarray(np.sqrt(masses)[:, None] * (z - masses @ z / masses.sum()))

    @cached_property
    def bread(self) -> np.ndarray:
        return np.linalg.pinv(self._slope, hermitian=True) * self._equations.unit

    @property
    def scores(self) -> np.ndarray:
        on_slopes = self.on_point[:, self._equations.slopes]
        return np.asarray(-on_slopes @ self._slope * self._own_weight_gains()[:, None])

    @property
    def model_meat(self) -> np.ndarray:
        """For a coefficient that one row decides, the other rows' variance is all there is."""
        sensitivity = self._sensitivities.sum() / self._equations.sample.weights.sum()
        return np.asarray(self._slope * self._variance / sensitivity)

    @property
    def of_rows(self) -> np.ndarray:
        return self._equations.beta(self.on_point)

    def _on_point(self, there: Evaluated) -> np.ndarray:
        """Each row's part in the error of the whole point, to first order."""
        equations, point = self._equations, self._point
        scores, inverse = equations.scores(point, there), np.linalg.inv(there.information)
        meat = scores.T / self.row_counts @ scores
        steps = np.sqrt(np.maximum(np.diag(inverse @ meat @ inverse), _LEAST_STEP**2))
        nearby = equations.in_order(
            there.curves.time_index.argsort()
        )  # sorted rows find knots faster
        count = equations.slopes.stop
        sources = [nearby] * count + [nearby.thinned(point)] * (len(point) - count)
        differences = [
            source.at(point - move).values - source.at(point + move).values
            for source, move in zip(sources, np.diag(steps), strict=True)
        ]
        slope = inverse @ np.column_stack(differences) / (2 * steps)  # the identity, if uncensored
        return np.asarray(scores @ (np.linalg.pinv(slope) @ inverse).T)

    def _own_weight_gains(self) -> np.ndarray:
        """How much more each row would weigh, to first order, with a spread fitted without it.

        A large residual widens its own spread, and so hides a part of its score, as leverage does.
        """
        if self.cluster is None:
            moves = self.on_point / np.maximum(self.row_counts, 1)[:, None]
        else:
            moves = group_sums(self.on_point, self.cluster)[self.cluster]
        return np.maximum(1 + 2 * self._equations.spread_changes(self._point, moves), 0)
