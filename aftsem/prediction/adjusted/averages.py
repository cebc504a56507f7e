"""Curves and restricted means averaged over a population, and their noise.

An average errs because the model was estimated, and because the covariates are a sample. Given the
covariates, the first error has mean zero under the model. So the two are uncorrelated, and their
variances add. The first comes from the model's formula or draws, and the second from the rows.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...inference.curve_model import CurveModel, Curves, Draws, from_log_log, log_log
from ...inference.hypotheses import critical_value
from ...inference.parallel import Seed
from ...numerics.risk_sets.sums import blocks
from ..individual.summaries import CurveSummary, Subjects, restricted_mean
from .population import Population

_CELLS_AT_ONCE = 250_000  # or one time for all rows, if that is more
_CELLS_FOR_ALL_DRAWS = 100_000_000  # a few seconds
_EVALUATIONS_OF_A_FORMULA = 50  # about: three for each parameter
_STEPS_FOR_FIRST_ORDER = 100  # with fewer, single steps decide the tails, so each draw is evaluated
_SAMPLE_SIZES = (200, 1000)  # of the rows that draws are evaluated on: the least and the most


@dataclass(frozen=True)
class Average:
    """A summary at some times, for each value, less that for the value at `reference`, if any."""

    population: Population
    summary: CurveSummary
    times: np.ndarray
    reference: int | None = None

    def _blocks(self) -> list[slice]:
        return blocks(len(self.times), max(_CELLS_AT_ONCE // len(self.population), 1))

    def _cells(self, curves: Curves) -> Iterator[tuple[tuple[slice, int], np.ndarray]]:
        """Indices into the table of times by values, each with the summaries of all subjects."""
        subjects = [Subjects(rows, None) for rows in self.population.settings]
        for block in self._blocks():
            at = self.times[block, None]
            base: np.ndarray | float = 0.0
            if self.reference is not None:
                base = self.summary(curves, subjects[self.reference], at)
            for column, setting in enumerate(subjects):
                if column != self.reference:
                    yield (block, column), self.summary(curves, setting, at) - base

    def _zeros(self) -> np.ndarray:
        return np.zeros((len(self.times), len(self.population.values)))

    def estimate(self, curves: Curves) -> np.ndarray:
        means = self._zeros()
        for index, cells in self._cells(curves):
            means[index] = self.population.mean(cells)
        return means

    def with_sampling_variance(self, curves: Curves) -> tuple[np.ndarray, np.ndarray]:
        means, variances = self._zeros(), self._zeros()
        for index, cells in self._cells(curves):
            means[index] = self.population.mean(cells)
            variances[index] = self.population.variance_of_mean(cells)
        return means, variances

    def sampled(self, model: CurveModel, evaluations: int = _EVALUATIONS_OF_A_FORMULA) -> Average:
        """Over a few rows that stand for all, or else as many as can be evaluated so often."""
        cost = evaluations * max(len(self.times), 1) * len(self.population.values)
        size = int(np.clip(_CELLS_FOR_ALL_DRAWS // cost, *_SAMPLE_SIZES))
        return replace(
            self, population=self.population.condensed(model) or self.population.sample(size)
        )

    def model_variance(
        self, model: CurveModel, draws: Draws, scale: Callable[[Any], Any] = np.asarray
    ) -> np.ndarray:
        """The draws' mean square about their centre. Both use one sample, whose error cancels."""
        if not self.times.size:
            return self._zeros()
        sampled = self.sampled(model, len(draws.each))
        centre, population = sampled.estimate(draws.centre), sampled.population
        if draws.average_changes is None or draws.steps < _STEPS_FOR_FIRST_ORDER:
            squares = sum((scale(sampled.estimate(one)) - scale(centre)) ** 2 for one in draws.each)
            return np.asarray(squares / len(draws.each))
        shares, of_area = (
            population.weights / population.weights.sum(),
            self.summary is restricted_mean,
        )
        changes_of, variances = draws.average_changes, self._zeros()
        for block in blocks(len(self.times), max(_CELLS_AT_ONCE // len(draws.each), 1)):
            at, settings = self.times[block], population.settings
            base = (
                0
                if self.reference is None
                else changes_of(settings[self.reference], shares, at, of_area)
            )
            for column, rows in enumerate(settings):
                if column != self.reference:
                    central = centre[block, column]
                    drawn = central + changes_of(rows, shares, at, of_area) - base
                    variances[block, column] = np.mean((scale(drawn) - scale(central)) ** 2, axis=0)
        return variances

    def held(self, model: CurveModel) -> np.ndarray:
        """How much of each average curve comes from subjects whose curve has ended."""
        shares = self._zeros()
        for block in self._blocks():
            at = self.times[block, None]
            for column, rows in enumerate(self.population.settings):
                if (ended := model.is_held(rows, at)).any():
                    shares[block, column] = self.population.mean(ended * model.survival(rows, at))
        return shares


def _angle(survival: np.ndarray) -> np.ndarray:
    """The scale on which a proportion's variance is the same near 0 and 1 as in between."""
    return np.asarray(np.arcsin(np.sqrt(np.clip(survival, 0, 1))))


def average_curves(
    model: CurveModel, average: Average, interval: bool, alpha: float, resample: int, seed: Seed
) -> np.ndarray:
    """The estimate of an average survival and, if asked, its limits."""
    if not interval:
        return np.clip(average.estimate(model), 0, 1)[None]
    critical, sampled = critical_value(alpha), average.sampled(model)
    estimate, sampling = average.with_sampling_variance(model)
    estimate = np.clip(estimate, 0, 1)
    reach = model.reach(lambda curves: log_log(sampled.estimate(curves)), alpha)
    if reach is None:
        binomial = estimate * (1 - estimate)
        variance = sampling / (4 * np.where(binomial > 0, binomial, np.inf))  # the delta method
        variance += average.model_variance(model, model.draws(alpha, resample, seed), _angle)
        reach, angle = critical * np.sqrt(variance), _angle(estimate)
        lower, upper = np.sin(np.clip([angle - reach, angle + reach], 0, np.pi / 2)) ** 2
    else:
        centre = log_log(estimate)
        slope = np.exp(centre) * from_log_log(centre)
        below, above = np.hypot(reach, critical * np.sqrt(sampling) / slope)
        lower, upper = from_log_log(np.array([centre + above, centre - below]))
    lower = np.maximum(lower - average.held(model), 0)  # those may have fallen to zero
    return np.array([estimate, np.minimum(lower, estimate), np.maximum(upper, estimate)])
