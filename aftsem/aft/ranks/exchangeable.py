"""Buckley–James with a working correlation within clusters (Chiou, Kang, Kim and Yan 2014).

Generalised least squares under one correlation for all pairs is plain least squares in which each
cluster's mean counts for less. So the score is Buckley and James's, with each row's z replaced by
an instrument: z less a part of its cluster's mean.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ...numerics.risk_sets.sums import group_sums
from ...numerics.symmetric import weighted_gram
from ..fitting.method import Estimate
from ..fitting.sample import Sample
from .process import ResidualProcess
from .score import LeastSquaresScore

# The working correlation is kept where its matrix is well away from singular.
_MOST_CORRELATION = 0.99
_LEAST_MEAN_VARIANCE = 0.5  # of a cluster's mean, over that of independent rows


class ExchangeableClusters:
    def __init__(self, sample: Sample) -> None:
        assert sample.cluster is not None
        self.sample, self.of_row = sample, sample.cluster
        self.sizes = np.bincount(self.of_row)
        self.weights = np.bincount(self.of_row, sample.weights)
        sums = group_sums(sample.weights[:, None] * sample.z, self.of_row)
        self.means = sums / self.weights[:, None]
        self.within = sample.z - self.means[self.of_row]
        self.within_gram = weighted_gram(self.within, sample.weights)

    def kept(self, correlation: float) -> np.ndarray:
        """What each cluster's mean counts for, beside the differences within it."""
        return np.asarray((1 - correlation) / (1 + (self.sizes - 1) * correlation))

    def between(self, kept: np.ndarray) -> np.ndarray:
        """The clusters' mean z, less the centre that the intercept takes up."""
        return np.asarray(self.means - np.average(self.means, axis=0, weights=kept * self.weights))

    def correlation(self, residuals: np.ndarray) -> float:
        """The mean product of two residuals of one cluster, over their mean square."""
        roots = np.sqrt(self.sample.weights)
        centred = roots * (residuals - np.average(residuals, weights=self.sample.weights))
        squares, total = centred @ centred, self.weights.sum()
        products = np.sum(np.bincount(self.of_row, centred) ** 2) - squares
        pairs = np.sum(np.bincount(self.of_row, roots) ** 2) - total
        if self.sizes.max() == 1 or not squares > 0:
            return 0.0
        least = (_LEAST_MEAN_VARIANCE - 1) / (self.sizes.max() - 1)
        return float(np.clip(products / pairs / (squares / total), least, _MOST_CORRELATION))

    def regress(self, residuals: np.ndarray) -> np.ndarray:
        kept, weighted = self.kept(self.correlation(residuals)), self.sample.weights * residuals
        between = self.between(kept)
        gram = self.within_gram + weighted_gram(between, kept * self.weights)
        moments = weighted @ self.within + (kept * np.bincount(self.of_row, weighted)) @ between
        return np.linalg.solve(gram, moments)


class ExchangeableScore(LeastSquaresScore):
    """The noise of the estimated correlation adds nothing to first order (Liang and Zeger 1986)."""

    def __init__(self, process: ResidualProcess, estimate: Estimate) -> None:
        super().__init__(process)
        assert estimate.correlation is not None
        sample, clusters = process.sample, ExchangeableClusters(process.sample)
        kept = clusters.kept(estimate.correlation)[:, None]
        between = clusters.between(kept[:, 0])
        instruments = clusters.within + (kept * between)[clusters.of_row]
        self._decorrelated = clusters.within + (np.sqrt(kept) * between)[clusters.of_row]
        self._kept = kept[clusters.of_row, 0]
        instrumented = replace(
            sample, y=sample.residuals(estimate.beta), z=instruments, sparse=None
        )
        self._instrumented = LeastSquaresScore(
            ResidualProcess(instrumented, np.zeros(len(estimate.beta)))
        )

    @cached_property
    def bread(self) -> np.ndarray:
        deviations = self._instrumented.process.deviations(self.sensitivity)
        return np.linalg.pinv(self.process.sample.z.T @ deviations)

    def observed_parts(self, moving: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        return self._instrumented.observed_parts(self.process.sample.z)

    @cached_property
    def model_meat(self) -> np.ndarray:
        return self._instrumented.model_meat

    @cached_property
    def scores(self) -> np.ndarray:
        return self._instrumented.scores

    @property
    def total(self) -> np.ndarray:
        return self._instrumented.total

    @cached_property
    def masses(self) -> np.ndarray:
        return np.asarray(self._instrumented.masses * self._kept)

    @cached_property
    def shares(self) -> np.ndarray:
        return np.asarray(np.sqrt(self._instrumented.masses)[:, None] * self._decorrelated)
