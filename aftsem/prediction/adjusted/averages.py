"""Curves and restricted means averaged over a population, and their noise.

An average errs because the model was estimated, and because the covariates are a sample. Given the
covariates, the first error has mean zero under the model. So the two are uncorrelated, and their
variances add. The first comes from the model's draws, and the second from the rows themselves.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...inference.hypotheses import critical_value
from ..individual import summaries
from ..individual.summaries import CurveSummary, Subjects
from ..model import CurveModel, Curves, Draws
from .population import Population

_CELLS_AT_ONCE = 250_000  # or one time for all rows, if that is more
_CELLS_FOR_ALL_DRAWS = 100_000_000  # a few seconds
_SAMPLE_SIZES = (200, 1000)  # of the rows that draws are evaluated on: the least and the most


@dataclass(frozen=True)
class Average:
    """A summary at some times, for each value, less that for the value at `reference`, if any."""

    summary: CurveSummary
    times: np.ndarray
    reference: int | None = None

    def _blocks(self, population: Population) -> Iterator[slice]:
        size = max(_CELLS_AT_ONCE // len(population), 1)
        return (slice(first, first + size) for first in range(0, len(self.times), size))

    def _cells(
        self, curves: Curves, population: Population
    ) -> Iterator[tuple[tuple[slice, int], np.ndarray]]:
        """Places in the table of times by values, each with its subjects' own numbers."""
        subjects = [Subjects(rows, None) for rows in population.settings]
        for block in self._blocks(population):
            at = self.times[block, None]
            base: np.ndarray | float = 0.0
            if self.reference is not None:
                base = self.summary(curves, subjects[self.reference], at)
            for place, setting in enumerate(subjects):
                if place != self.reference:
                    yield (block, place), self.summary(curves, setting, at) - base

    def _zeros(self, population: Population) -> np.ndarray:
        return np.zeros((len(self.times), len(population.values)))

    def estimate(self, curves: Curves, population: Population) -> np.ndarray:
        means = self._zeros(population)
        for place, cells in self._cells(curves, population):
            means[place] = population.mean(cells)
        return means

    def with_sampling_variance(
        self, curves: Curves, population: Population
    ) -> tuple[np.ndarray, np.ndarray]:
        means, variances = self._zeros(population), self._zeros(population)
        for place, cells in self._cells(curves, population):
            means[place] = population.mean(cells)
            variances[place] = population.variance_of_mean(cells)
        return means, variances

    def model_variance(
        self, draws: Draws, population: Population, angular: bool = False
    ) -> np.ndarray:
        """The draws' mean square about their centre. Both use one sample, whose error cancels."""
        cost = len(draws.each) * max(len(self.times), 1) * len(population.values)
        sample = population.sample(int(np.clip(_CELLS_FOR_ALL_DRAWS // cost, *_SAMPLE_SIZES)))

        def statistic(curves: Curves) -> np.ndarray:
            means = self.estimate(curves, sample)
            return _angle(means) if angular else means

        centre, squares = statistic(draws.centre), self._zeros(sample)
        for curves in draws.each:
            squares += (statistic(curves) - centre) ** 2
        return squares / len(draws.each)

    def held(self, model: CurveModel, population: Population) -> np.ndarray:
        """How much of each average curve comes from subjects whose own curve has ended."""
        shares = self._zeros(population)
        for block in self._blocks(population):
            at = self.times[block, None]
            for place, rows in enumerate(population.settings):
                if (ended := model.is_held(rows, at)).any():
                    shares[block, place] = population.mean(ended * model.survival(rows, at))
        return shares


def _angle(survival: np.ndarray) -> np.ndarray:
    """The scale on which a proportion's variance is the same near 0 and 1 as in between."""
    return np.asarray(np.arcsin(np.sqrt(np.clip(survival, 0, 1))))


def curves_with_limits(
    model: CurveModel, population: Population, times: np.ndarray, draws: Draws, alpha: float
) -> np.ndarray:
    average = Average(summaries.survival, times)
    estimate, sampling = average.with_sampling_variance(model, population)
    estimate = np.clip(estimate, 0, 1)
    binomial = estimate * (1 - estimate)
    variance = sampling / (4 * np.where(binomial > 0, binomial, np.inf))  # the delta method
    variance += average.model_variance(draws, population, angular=True)
    reach, angle = critical_value(alpha) * np.sqrt(variance), _angle(estimate)
    lower, upper = np.sin(np.clip([angle - reach, angle + reach], 0, np.pi / 2)) ** 2
    lower = np.maximum(lower - average.held(model, population), 0)  # those may have fallen to zero
    return np.array([estimate, np.minimum(lower, estimate), np.maximum(upper, estimate)])
