"""Kaplan-Meier curves of randomised arms, corrected for chance imbalance in the covariates.

Randomisation gives an arm's mean covariates the same expectation as those of all subjects. So any
multiple of their difference can be added to the arm's estimate without bias. The best multiple is
the slope of the subjects' influence on that estimate, regressed on the covariates.

Two things keep this valid with many covariates. Each independent unit's share of the imbalance is
multiplied by slopes that were estimated without that unit. Overfitting then neither biases the
estimate nor shrinks the units' contributions, whose squares add up to the variance.

And the slopes are multiplied by c < 1. If p uncorrelated covariates explain a share R of the
influence in n subjects, the part of the variance that is due to imbalance changes by a share
``c² p/n - (2c - c²) R``. That is least at ``c = 1 / (1 + p / (n R))``, and useless covariates then
cost at most R / 4, however many they are.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...diagnostics import emit, warning
from ...errors import AftsemError, listing
from ...formula.language.values import level_label
from ...formula.recipe import NewRows
from ...inference.hypotheses import critical_values
from ...inference.record import Record
from ...numerics.risk_sets.sums import group_sums
from ...numerics.symmetric import weighted_gram
from ...thresholds import FEWEST_EXPECTED_EVENTS
from ..individual.predictions import observed_times, with_slack
from .observed import USE_THE_MODEL, ObservedCurve, groups_of, last_rows
from .population import check_variable, covariate_columns, listed_values, rows_at_values

# R above, as is typical of prognostic covariates. It affects the precision, and not the validity.
_EXPLAINED_SHARE = 0.25
_COLLINEAR = 1e-10  # an eigenvalue of the covariates' correlation matrix

# Strata that are very many, or many and small, are taken as independent units and not as columns.
# The variance then still reflects the balance within them, as that of a paired t test does. That
# needs about twenty units' worth of degrees of freedom, so none may hold more than that share.
_MOST_STRATUM_COLUMNS = 100
_FEWEST_STRATA_AS_UNITS = 20
_SMALL_STRATUM = 10  # subjects, on average


@dataclass(frozen=True)
class Randomised:
    """All randomised subjects."""

    covariates: np.ndarray  # centred and uncorrelated, with unit variances
    weights: np.ndarray  # of one copy of each row
    copies: np.ndarray  # how many independent subjects each row stands for
    clusters: np.ndarray | None

    @cached_property
    def unit_copies(self) -> np.ndarray:
        return self.copies if self.clusters is None else np.ones(self.clusters.max() + 1)

    def unit_sums(self, values: np.ndarray) -> np.ndarray:
        return group_sums(values, self.clusters)

    def by_row(self, of_units: np.ndarray) -> np.ndarray:
        return of_units if self.clusters is None else of_units[self.clusters]


class Arm:
    def __init__(self, sample: Randomised, members: np.ndarray, curve: ObservedCurve) -> None:
        self.sample, self.members, self.curve = sample, members, curve
        weights, z = sample.weights, sample.covariates
        of_all = weights / (weights @ sample.copies)
        of_arm = weights * members / (weights * members @ sample.copies)
        self.shares = sample.unit_sums(of_arm)
        imbalance = sample.unit_sums((of_all - of_arm)[:, None] * z)
        # This is p / n for independent subjects, and allows for weights and clusters.
        outside = of_all * ~members @ sample.copies
        noise = sample.unit_copies @ np.sum(imbalance**2, axis=1) / (outside or 1)
        shrinkage = 1 / (1 + noise / _EXPLAINED_SHARE)
        self._imbalance = imbalance * (shrinkage / (1 - self.shares))[:, None]
        self._leverage = np.einsum("ij,ij->i", z, sample.by_row(self._imbalance))

    @cached_property
    def values(self) -> np.ndarray:
        """The correction is linear in the influences, so one change of weights gives all times."""
        sample = self.sample
        moved = sample.covariates @ (sample.unit_copies @ self._imbalance) - self._leverage
        direction = (moved * sample.weights * sample.copies)[self.members]
        corrected = self.curve.values + self.curve.change(direction)
        return np.minimum.accumulate(np.clip(corrected, 0, 1))

    def estimate(self, at: np.ndarray, of_area: bool) -> np.ndarray:
        return self.curve.summary(self.values, at, of_area)

    def contributions(self, at: float, of_area: bool) -> np.ndarray:
        """Each independent unit's part of the error in one height or area."""
        sample, influence = self.sample, np.zeros(len(self.members))
        influence[self.members] = self.curve.influence(at, of_area)
        influence *= sample.weights
        slopes = (influence * sample.copies) @ sample.covariates
        parts = self._imbalance @ slopes + sample.unit_sums(influence * (1 - self._leverage))
        # A cluster with a share s of the arm shows only 1 - s of its variance about the arm's mean.
        return np.asarray(parts if sample.clusters is None else parts / np.sqrt(1 - self.shares))


@dataclass(frozen=True)
class Trial:
    variable: str
    values: list[Any]
    arms: list[Arm]
    sample: Randomised

    @classmethod
    def of(cls, fit: Record, variable: str, values: Any, newdata: Any) -> Trial:
        if newdata is not None:
            raise AftsemError(
                'method="augmented" compares the subjects who were randomised, so it takes no '
                f"newdata=. For a subgroup, refit with subset=. {USE_THE_MODEL} for other subjects."
            )
        design = fit.design
        check_variable(variable, covariate_columns(design.recipe))
        levels, groups = groups_of(design, variable)
        if (groups < 0).any():
            raise AftsemError(f"{variable!r} is missing in some rows. Refit without those rows.")
        rows = last_rows(design, variable, groups)
        chosen = levels if values is None else listed_values(values)
        settings = [coded[rows] for coded in rows_at_values(design, variable, levels, None)[1]]
        sample = _sample(fit, rows, settings)
        outcomes = observed_times(design), design.event, design.competing, design.row_weights
        arms = []
        for value in chosen:
            if (index := index_of(value, levels)) is None:
                raise AftsemError(
                    f"No subject has {variable} = {listing([value])}. Choose values= from the "
                    f"arms, {listing(levels)}. {USE_THE_MODEL} for other values."
                )
            members = groups[rows] == index
            if sample.unit_copies @ (sample.unit_sums(1.0 * members) > 0) < 2:
                raise AftsemError(
                    f"The arm {variable} = {listing([value])} has only one independent subject or "
                    "cluster, so its variance is unknown. Leave it out with values=."
                )
            curve = ObservedCurve(*(part[rows[members]] for part in outcomes))
            arms.append(Arm(sample, members, curve))
        return cls(variable, chosen, arms, sample)

    def warn_if_late(self, times: np.ndarray) -> None:
        ended = [
            f"{arm.curve.end:g} for {self.variable} = {listing([value])}"
            for value, arm in zip(self.values, self.arms, strict=True)
            if (times > with_slack(arm.curve.end)).any()
        ]
        if ended:
            statement = f"Follow-up ends at time {', and '.join(ended)}, so later results are NaN."
            advice = f"Choose earlier times. {USE_THE_MODEL} to extrapolate."
            emit(warning("past follow-up", statement, advice))

    def warn_if_few_events(self, times: np.ndarray) -> None:
        """Before any event, an arm's curve has no estimated variance at all."""
        if not times.size:
            return
        first = times.min()
        few = [
            value
            for value, arm in zip(self.values, self.arms, strict=True)
            if self.sample.copies[arm.members] @ arm.curve.events_by(first) < FEWEST_EXPECTED_EVENTS
        ]
        if few:
            statement = (
                f"By time {first:g} there are fewer than {FEWEST_EXPECTED_EVENTS} events with "
                f"{self.variable} = {listing(few)}, so the intervals there may be too narrow."
            )
            emit(warning("early time", statement, "Choose later times."))

    def degrees_of_freedom(self, base: int | None) -> np.ndarray:
        """For each arm: Satterthwaite's number of clusters, less the means that they estimate."""
        found = np.full(len(self.arms), np.inf)
        if self.sample.clusters is not None:
            for column, arm in enumerate(self.arms):
                variances, means = arm.shares**2, 1
                if base is not None:
                    other = self.arms[base].shares
                    variances, means = variances + other**2, 1 if arm.shares @ other else 2
                found[column] = max(variances.sum() ** 2 / (variances @ variances) - means, 1)
        return found

    def estimates(self, at: np.ndarray, of_area: bool, base: int | None) -> np.ndarray:
        """A row for each time and a column for each arm, less the arm at `base`, if any."""
        found = np.column_stack([arm.estimate(at, of_area) for arm in self.arms])
        return found if base is None else found - found[:, [base]]

    def with_limits(
        self, at: np.ndarray, of_area: bool, base: int | None, alpha: float
    ) -> np.ndarray:
        """`estimates`, their standard errors, and symmetric limits."""
        critical = critical_values(alpha, self.degrees_of_freedom(base))
        estimate = self.estimates(at, of_area, base)
        error = np.empty_like(estimate)
        for row, time in enumerate(at):
            parts = np.array([arm.contributions(time, of_area) for arm in self.arms])
            parts = parts if base is None else parts - parts[base]
            error[row] = np.sqrt(parts**2 @ self.sample.unit_copies)
        error[np.isnan(estimate)] = np.nan
        return np.array([estimate, error, estimate - critical * error, estimate + critical * error])

    def curves(self, at: np.ndarray, interval: bool, alpha: float) -> np.ndarray:
        """Each arm's survival and, if asked, its limits from the arcsine scale."""
        if not interval:
            return self.estimates(at, False, None)[None]
        estimate, _, _, upper = self.with_limits(at, False, None, alpha)
        binomial = estimate * (1 - estimate)
        reach = (upper - estimate) / (2 * np.sqrt(np.where(binomial > 0, binomial, np.inf)))
        angle = np.arcsin(np.sqrt(estimate))
        lower, upper = np.sin(np.clip([angle - reach, angle + reach], 0, np.pi / 2)) ** 2
        return np.array([estimate, np.minimum(lower, estimate), np.maximum(upper, estimate)])


def index_of(value: Any, levels: list[Any]) -> int | None:
    matches = (level_label(level) == level_label(value) or level == value for level in levels)
    return next((index for index, is_match in enumerate(matches) if is_match), None)


def _sample(fit: Record, rows: np.ndarray, settings: list[NewRows]) -> Randomised:
    """`settings` has the subjects' coded rows under each arm."""
    design, weights = fit.design, fit.design.row_weights[rows]
    coded = [
        np.hstack([part for part in (one.x, one.spread, one.cure) if part is not None])
        for one in settings
    ]
    is_baseline = np.all([(one == coded[0]).all(axis=0) for one in coded], axis=0)
    columns = coded[0][:, is_baseline]

    clusters = None
    if design.cluster is not None:
        labels, codes = np.unique(design.cluster[rows], return_inverse=True)
        clusters = codes if len(labels) < len(rows) else None
    copies = weights
    if fit.has_sampling_weights or design.cluster is not None:
        copies = np.ones(len(rows))

    # With everyone in one arm, strata that are crossed with the arm no longer involve it.
    strata = np.unique(settings[0].strata, return_inverse=True)[1]
    sizes = np.bincount(strata, copies)
    count = len(sizes)
    are_small = count >= _FEWEST_STRATA_AS_UNITS and sizes.mean() < _SMALL_STRATUM
    if count <= _MOST_STRATUM_COLUMNS and not are_small:
        columns = np.hstack([columns, strata[:, None] == np.arange(1, count)])
    elif sizes.max() * _FEWEST_STRATA_AS_UNITS > sizes.sum():
        # To ignore the small strata costs some precision, but not validity.
        least = max(np.sort(sizes)[-_MOST_STRATUM_COLUMNS:][0], _SMALL_STRATUM)
        columns = np.hstack([columns, strata[:, None] == np.flatnonzero(sizes > least)])
    elif clusters is None or len(np.unique(clusters * count + strata)) == clusters.max() + 1:
        clusters, copies = strata, np.ones(len(rows))
    return Randomised(_whitened(columns, weights), weights / copies, copies, clusters)


def _whitened(columns: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Without constant and redundant columns, such as those that spread= repeats."""
    shares = weights / weights.sum()
    columns = columns[:, np.ptp(columns, axis=0) > 0]
    if not columns.size:
        return columns
    columns = columns - shares @ columns
    columns /= np.sqrt(shares @ columns**2)
    values, vectors = np.linalg.eigh(weighted_gram(columns, shares))
    kept = values > _COLLINEAR
    return np.asarray(columns @ (vectors[:, kept] / np.sqrt(values[kept])))
