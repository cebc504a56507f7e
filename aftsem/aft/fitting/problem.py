"""A design in the estimators' coordinates, and the way back to the user's."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from ...errors import NotEstimable
from ...formula.checks import infinite_coefficient_warning, whitened
from ...formula.design import Design
from ...formula.recipe import NewRows
from ...inference.resampling import resampling_units
from ...numerics.gehan.sparse_rows import SparseRows
from ...numerics.risk_sets.strata import centred_within, informative_rows
from ...numerics.risk_sets.sums import find_duplicates
from ...numerics.separation import Separation, find_separation, find_separation_within
from ...numerics.whitening import Whitening
from .sample import Sample
from .stratified import whiten_within, whitened_within_strata

_MOST_GROUPS = 1000  # a standard error from this many is good to 2%


@dataclass(frozen=True, kw_only=True)
class Coordinates:
    """Whitened covariates z, without the rows and directions that have no finite estimate."""

    design: Design = field(repr=False)
    rows: slice | np.ndarray  # of the design, in the sample
    level: float = 0.0  # subtracted from the response
    full: Whitening  # of all rows and columns
    reduced: Whitening  # from x to the sample's z
    separation: Separation | None
    limits: np.ndarray  # 0 for a finite coefficient; else its infinity, or NaN if it has no sign

    @property
    def infinite(self) -> np.ndarray:
        return np.asarray(self.limits != 0)

    def to_user(self, beta: np.ndarray) -> np.ndarray:
        """Coefficients of the user's columns, for one estimate or a row of each."""
        return np.where(self.infinite, self.limits, beta @ self.reduced.matrix.T)

    def covariance(self, of_whitened: np.ndarray) -> np.ndarray:
        unknown = self.infinite | self.infinite[:, None]
        return np.where(unknown, np.nan, self.reduced.covariance(of_whitened))

    def location(self, rows: NewRows, beta: np.ndarray) -> np.ndarray:
        """A row's response less its residual."""
        shift = self.level + rows.offset
        if self.separation is not None:
            anchor = self.separation.anchor
            apart = self.full.apply(rows.x) - (anchor if anchor.ndim == 1 else anchor[rows.strata])
            outside = np.abs(apart @ self.separation.free).max(axis=1) > 1e-6
            infinite = apart @ self.separation.direction > 1e-6
            shift = np.where(outside, np.where(infinite, np.inf, np.nan), shift)
        return np.asarray(shift + (rows.x - self.reduced.center) @ (self.reduced.matrix @ beta))

    @cached_property
    def _round_off(self) -> np.ndarray:
        of_mean = (self.design.time.var() or 1.0) / len(self.design)
        return np.asarray(1e-14 * of_mean * (self.reduced.matrix**2).sum(axis=1))

    def without_variance(self, covariance: np.ndarray) -> np.ndarray:
        """The coefficients whose variance is no more than round-off."""
        return np.asarray(covariance.diagonal() < self._round_off)

    def on_all_rows(self, values: np.ndarray) -> np.ndarray:
        """Values for the sample's rows, placed among all the rows used. The others get zero."""
        everywhere = np.zeros((len(self.design), *values.shape[1:]))
        everywhere[self.rows] = values
        return everywhere


@dataclass(frozen=True, kw_only=True)
class Problem(Coordinates):
    sample: Sample = field(repr=False)  # without the separated rows

    @classmethod
    def of(
        cls, design: Design, robust: bool, jitter: bool = False, exchangeable: bool = False
    ) -> Problem:
        strata = design.strata if len(design.recipe.strata) > 1 else None
        if strata is None:
            full, z = whitened(design)
            separation = find_separation(z, design.event)
        else:
            full, z = whitened_within_strata(design)
            separation = find_separation_within(z, design.event, strata, len(design.recipe.strata))
        y = design.time if design.offset is None else design.time - design.offset
        if jitter:
            y = y + np.arange(1, len(y) + 1) * np.sqrt(np.finfo(float).eps)
        coordinates, z = without_separated(design, full, z, separation, strata)
        rows, cluster = coordinates.rows, design.cluster
        if separation is not None and cluster is not None:
            cluster = np.unique(cluster[rows], return_inverse=True)[1]
        y, event, weights = y[rows], design.event[rows], design.row_weights[rows]
        level, mean_weight = float(y.sum()) / len(y), float(weights.sum()) / len(y)
        y = y - level
        tied = design.many_ties and not jitter
        keys, deviations = z, y
        if strata is not None:
            strata = strata[rows]
            keys = np.column_stack([z, strata]) if tied else z
            deviations = centred_within(y, strata, np.ones(len(y)))
            deviations = deviations[informative_rows(z, event, strata)]
        duplicates = find_duplicates(y, event, keys) if tied else None
        sample = Sample(
            y,
            event,
            z,
            weights / mean_weight,
            cluster,
            coordinates.reduced.matrix,
            math.sqrt(deviations @ deviations / len(deviations)) or 1.0,
            tied,
            duplicates,
            count_weight=None if robust else 1 / mean_weight,
            exchangeable=exchangeable,
            sparse=SparseRows.of(design.x[rows], coordinates.reduced.matrix),
            strata=strata,
        )
        return cls(**vars(replace(coordinates, level=level)), sample=sample)

    @cached_property
    def units(self) -> np.ndarray:
        design, rows = self.design, self.rows
        keys = (design.time[rows], self.sample.event, *design.x[rows].T, self.sample.weights)
        if self.sample.strata is not None:
            keys = (*keys, self.sample.strata)
        return resampling_units(self.sample.cluster, *keys)

    @cached_property
    def unit_groups(self) -> np.ndarray:
        """The independent units, or random groups of them: a sum over groups has their variance."""
        count = int(self.units.max()) + 1
        if count <= _MOST_GROUPS:
            return self.units
        return np.asarray((np.random.default_rng(0).permutation(count) % _MOST_GROUPS)[self.units])

    def from_user(self, params: np.ndarray) -> np.ndarray:
        if self.separation is None:
            return np.linalg.solve(self.reduced.matrix, params)
        fitted = (self.design.x[self.rows] - self.reduced.center) @ params
        if self.sample.strata is not None:
            return replace(self.sample, y=fitted).least_squares
        return np.asarray(np.linalg.lstsq(self.sample.z, fitted, rcond=None)[0])


def separated_limits(design: Design, full: Whitening, separation: Separation) -> np.ndarray:
    standard = full.matrix * design.x.std(axis=0)[:, None]
    involved = np.abs(standard @ separation.free).max(axis=1) > 1e-6
    trend = standard @ separation.direction
    return np.where(involved, np.where(np.abs(trend) > 1e-6, np.copysign(np.inf, trend), np.nan), 0)


def without_separated(
    design: Design,
    full: Whitening,
    z: np.ndarray,
    separation: Separation | None,
    strata: np.ndarray | None = None,
) -> tuple[Coordinates, np.ndarray]:
    """Whiten z again, without the separated rows and the directions that only they inform."""
    coordinates = partial(Coordinates, design=design, full=full, separation=separation)
    if separation is None:
        return coordinates(rows=slice(None), reduced=full, limits=np.zeros(z.shape[1])), z
    rows, limits = np.flatnonzero(~separation.rows), separated_limits(design, full, separation)
    informed = np.linalg.qr(separation.free, mode="complete")[0][:, separation.free.shape[1] :]
    if not informed.size:
        raise NotEstimable(
            f"{infinite_coefficient_warning(design, limits != 0)} Nothing else is left to estimate."
        )
    weights = design.row_weights[rows]
    center = np.average(design.x[rows], axis=0, weights=weights)
    x = (design.x[rows] - center) @ full.matrix @ informed
    if strata is None:
        inner, z = Whitening.fit(x, weights)
    else:
        inner = whiten_within(x, design.event[rows], strata[rows], weights)
        z = (inner.matrix.T @ x.T).T
    reduced = Whitening(center, full.matrix @ informed @ inner.matrix)
    return coordinates(rows=rows, reduced=reduced, limits=limits), z
