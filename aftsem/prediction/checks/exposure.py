"""Observed and expected events in stretches of follow-up, and score tests on their difference.

On the scale of its fitted cumulative hazard, every lifetime is a unit exponential if the model is
right. So observed minus expected events in any stretch are a martingale's increment, whatever the
model, and a departure is a covariate of a Poisson regression on the stretches. An event that is
known only to lie in an interval is shared among them by its expectation.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from ...formula.design import Design
from ...formula.recipe import NewRows
from ...inference.curve_model import CurveModel
from ...numerics.risk_sets.sums import group_sums
from ...numerics.symmetric import weighted_gram

Block = tuple[np.ndarray, np.ndarray]  # columns, and the factor on them in each stretch

STRETCHES = 5
MIDDLES = (np.arange(STRETCHES) + 0.5) / STRETCHES  # as shares of the events
LEVEL, TREND = np.ones(STRETCHES), MIDDLES - 0.5
_COLLINEAR = 1e-8


def quantiles(values: np.ndarray, weights: np.ndarray, shares: np.ndarray) -> np.ndarray:
    order = values.argsort()
    totals = weights[order].cumsum()
    return np.asarray(values[order[totals.searchsorted(shares * totals[-1] * (1 - 1e-9))]])


def _thinned(design: Design, most: int) -> tuple[np.ndarray, np.ndarray]:
    """At most so many events and as many other rows, and how many rows each stands for.

    They are evenly spaced in an order that their values decide.
    """
    key = design.time / (design.time.std() or 1) + np.log(design.row_weights)
    key += design.x @ (np.sqrt(np.arange(design.x.shape[1]) + np.pi) / design.x.std(axis=0))
    kept, factors = [], []
    for rows in (np.flatnonzero(design.event), np.flatnonzero(~design.event)):
        count = min(len(rows), most)
        step = len(rows) / max(count, 1)
        kept.append(rows[key[rows].argsort()[((np.arange(count) + 0.5) * step).astype(int)]])
        factors.append(np.full(count, step))
    return np.concatenate(kept), np.concatenate(factors)


@dataclass(frozen=True)
class RowExposure:
    """The rows that are checked. Times are on the scale of the response."""

    design: Design
    curves: CurveModel
    weights: np.ndarray
    squares: np.ndarray  # a row's factor in a variance: its weight, or for sampling its square

    @classmethod
    def of(cls, design: Design, curves: CurveModel, robust: bool, most: int | None) -> RowExposure:
        factors = np.ones(len(design))
        if most is not None and len(design) > 2 * most:
            rows, factors = _thinned(design, most)
            design = design.take(rows)
        weights = design.row_weights * factors
        return cls(design, curves, weights, weights * (weights if robust else factors))

    @cached_property
    def rows(self) -> NewRows:
        return self.design.rows_for(None)

    def hazard(self, times: np.ndarray) -> np.ndarray:
        """The fitted cumulative hazard. `times` is as in `Curves`."""
        survival = self.curves.survival(self.rows, self.design.recipe.scale.to_time(times))
        return np.asarray(-np.log(np.maximum(survival, 1e-300)))

    @cached_property
    def clock(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each row's hazard at its entry, and at the two ends of its time."""
        design = self.design
        entry = np.zeros(len(design))
        if design.start is not None:
            entry = self.hazard(design.start[None])[0]
        # An exponential exceeds this in one of 2n rows, but a step curve may end at zero.
        most = entry + np.log(2 * self.weights.sum() ** 2 / self.squares.sum())
        lower = upper = np.clip(self.hazard(design.ends[0][None])[0], entry, most)
        if design.bounds is not None:
            ends = np.where(design.event, design.ends[1], design.ends[0])
            upper = np.clip(self.hazard(ends[None])[0], lower, most)
        return entry, lower, upper

    def event_quantiles(self, values: np.ndarray, shares: np.ndarray) -> np.ndarray:
        event = self.design.event
        return quantiles(values[event], self.weights[event], shares)

    def counts(self, hazards: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's observed and expected events, up to each of these readings of its clock."""
        entry, lower, upper = self.clock
        observed = 1.0 * (self.design.event & (upper <= hazards) & (hazards > 0))
        expected = np.clip(hazards, entry, lower) - entry
        if (wide := upper > lower).any():
            width = (upper - lower)[wide]
            passed = np.clip((hazards - lower)[:, wide], 0, width)
            observed[:, wide] = np.expm1(-passed) / np.expm1(-width)
            expected[:, wide] += observed[:, wide] - passed / np.expm1(width)
        return observed, expected

    def by_time(self) -> Stretches:
        """Stretches of time with equal numbers of events, as suits a hazard model."""
        return self._stretches(self.hazard(self._cuts(self.design.time)))

    def by_residual(self) -> Stretches:
        """The same for an AFT model, whose rows are alike at equal residuals."""
        return self._stretches(self._cuts((self.clock[1] + self.clock[2]) / 2))

    def _cuts(self, values: np.ndarray) -> np.ndarray:
        return self.event_quantiles(values, np.arange(1, STRETCHES) / STRETCHES)[:, None]

    def _stretches(self, cuts: np.ndarray) -> Stretches:
        counts = self.counts(np.vstack([cuts, np.full(cuts.shape[1], np.inf)]))
        observed, expected = (np.diff(part, axis=0, prepend=0) for part in counts)
        strata = self.rows.strata
        for events, predicted in zip(observed, expected, strict=True):  # the baseline is not tested
            totals = [np.bincount(strata, self.weights * part) for part in (events, predicted)]
            predicted *= ratio(*totals)[strata]
        return Stretches(self, observed, expected)

    def variance(self, scores: np.ndarray) -> np.ndarray:
        """The empirical variance of the weighted sum of the rows' scores."""
        if self.design.cluster is None:
            return weighted_gram(scores, self.squares)
        sums = group_sums(scores * self.weights[:, None], self.design.cluster)
        return np.asarray(sums.T @ sums)

    @cached_property
    def event_weight(self) -> float:
        """The factor that turns information into the variance of a score."""
        return float(self.squares @ self.design.event / (self.weights @ self.design.event))


def ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """Zero where there is nothing to divide by."""
    return np.asarray(above / np.where(below > 0, below, np.inf))


@dataclass(frozen=True)
class Departure:
    p_value: float
    slopes: np.ndarray  # one Newton step from zero
    covariance: np.ndarray
    gain: float  # the sum of squares of the log hazard that it adds, over the events
    df: int = 0


def score_test(exposure: RowExposure, scores: np.ndarray, information: np.ndarray) -> Departure:
    """The smaller of the model-based and robust statistics, since the scores are skewed."""
    total, inverse = exposure.weights @ scores, np.linalg.pinv(information, hermitian=True)
    gain = float(total @ inverse @ total)
    robust_statistic = total @ np.linalg.pinv(exposure.variance(scores), hermitian=True) @ total
    statistic = min(gain / exposure.event_weight, robust_statistic)
    p_value = float(special.chdtrc(len(total), max(statistic, 0))) if information.any() else np.nan
    return Departure(p_value, inverse @ total, inverse * exposure.event_weight, gain, len(total))


@dataclass(frozen=True)
class Stretches:
    exposure: RowExposure
    observed: np.ndarray  # by stretch and row
    expected: np.ndarray

    def tests(self, fitted: list[Block], added: list[Block]) -> list[Departure]:
        """Each added block, freed of what the fitted ones would explain (Neyman 1959)."""
        blocks = fitted + added
        columns = np.hstack([block[0] for block in blocks])
        units = columns.std(axis=0)
        units[units == 0] = 1
        columns = (columns - columns.mean(axis=0)) / units
        sizes = [block[0].shape[1] for block in blocks]
        factors = np.repeat([block[1] for block in blocks], sizes, axis=0).T
        ends = np.cumsum(sizes)[len(fitted) - 1 :]
        return self.tests_of_covariates((columns * factor for factor in factors), ends, units)

    def tests_of_covariates(
        self, covariates: Iterable[np.ndarray], ends: np.ndarray, units: np.ndarray
    ) -> list[Departure]:
        """The same, from each stretch's columns, which have been divided by `units`.

        `ends` has the end of the fitted columns, and then that of each added block.
        """
        exposure, size = self.exposure, len(units)
        scores, information = np.zeros((len(exposure.design), size)), np.zeros((size, size))
        for observed, expected, x in zip(self.observed, self.expected, covariates, strict=True):
            mass = exposure.weights * expected
            z = centred(x, mass, exposure.design.strata)
            scores += z * (observed - expected)[:, None]
            information += weighted_gram(z, mass)
        known = slice(ends[0])
        inverse = np.linalg.pinv(information[known, known], _COLLINEAR, hermitian=True)
        found = []
        for tested in map(slice, ends[:-1], ends[1:]):
            explained = inverse @ information[known, tested]
            left = information[tested, tested] - information[tested, known] @ explained
            values, vectors = np.linalg.eigh(left)
            new = values > _COLLINEAR * np.trace(information[tested, tested])
            freed = (scores[:, tested] - scores[:, known] @ explained) @ vectors[:, new]
            test = score_test(exposure, freed, np.diag(values[new]))
            back = vectors[:, new] / units[tested, None]
            covariance = back @ test.covariance @ back.T
            found.append(replace(test, slopes=back @ test.slopes, covariance=covariance))
        return found


def centred(columns: np.ndarray, mass: np.ndarray, strata: np.ndarray | None) -> np.ndarray:
    if strata is None:
        return np.asarray(columns - ratio(mass @ columns, mass.sum()))
    means = ratio(group_sums(columns * mass[:, None], strata), np.bincount(strata, mass)[:, None])
    return np.asarray(columns - means[strata])
