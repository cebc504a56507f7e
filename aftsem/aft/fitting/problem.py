"""A design in the estimators' coordinates, and the way back to the user's."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...errors import NotEstimable
from ...formula.checks import infinite_note, whitened
from ...formula.design import Design
from ...formula.recipe import NewRows
from ...inference.resampling import resampling_units
from ...numerics.separation import Separation, find_separation
from ...numerics.whitening import Whitening
from .sample import Sample, find_duplicates

_MOST_GROUPS = 1000  # a standard error from this many is good to 2%


@dataclass(frozen=True, kw_only=True)
class Coordinates:
    """Whitened covariates z, without the rows and directions that have no finite estimate."""

    design: Design = field(repr=False)
    rows: slice | np.ndarray  # of the design, in the sample
    level: float  # subtracted from the response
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
            apart = self.full.apply(rows.x) - self.separation.anchor
            outside = np.abs(apart @ self.separation.free).max(axis=1) > 1e-6
            endless = apart @ self.separation.direction > 1e-6
            shift = np.where(outside, np.where(endless, np.inf, np.nan), shift)
        return np.asarray(shift + (rows.x - self.reduced.center) @ (self.reduced.matrix @ beta))

    def spread(self, values: np.ndarray, fill: float) -> np.ndarray:
        """Values for the sample's rows, placed among all the rows used."""
        everywhere = np.full((len(self.design), *values.shape[1:]), fill)
        everywhere[self.rows] = values
        return everywhere


@dataclass(frozen=True, kw_only=True)
class Problem(Coordinates):
    sample: Sample = field(repr=False)  # without the separated rows

    @classmethod
    def of(cls, design: Design, jitter: bool, robust: bool) -> Problem:
        full, z = whitened(design)
        y = design.time if design.offset is None else design.time - design.offset
        if jitter:
            y = y + np.arange(1, len(y) + 1) * np.sqrt(np.finfo(float).eps)
        rows: slice | np.ndarray = slice(None)
        reduced, limits, cluster = full, np.zeros(z.shape[1]), design.cluster
        if (separation := find_separation(z, design.event)) is not None:
            rows = np.flatnonzero(~separation.rows)
            limits = separated_limits(design, full, separation)
            reduced, z = without_separated(design, full, separation, rows, limits)
            cluster = None if cluster is None else np.unique(cluster[rows], return_inverse=True)[1]
        y, event, weights = y[rows], design.event[rows], design.row_weights[rows]
        level, mean_weight = float(y.sum()) / len(y), float(weights.sum()) / len(y)
        y = y - level
        tied = design.many_ties and not jitter
        duplicates = find_duplicates(y, event, z) if tied else None
        sample = Sample(
            y,
            event,
            z,
            weights / mean_weight,
            cluster,
            reduced.matrix,
            math.sqrt(y @ y / len(y)) or 1.0,
            tied,
            duplicates,
            count_weight=None if robust else 1 / mean_weight,
        )
        return cls(
            design=design,
            sample=sample,
            rows=rows,
            level=level,
            full=full,
            reduced=reduced,
            separation=separation,
            limits=limits,
        )

    @cached_property
    def units(self) -> np.ndarray:
        design, rows = self.design, self.rows
        keys = (design.time[rows], self.sample.event, *design.x[rows].T, self.sample.weights)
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
        return np.asarray(np.linalg.lstsq(self.sample.z, fitted, rcond=None)[0])

    def without_variance(self, covariance: np.ndarray) -> np.ndarray:
        """The coefficients whose variance is no more than round-off."""
        unit = (self.reduced.matrix**2).sum(axis=1) * (self.sample.scale**2 / len(self.sample.y))
        return np.asarray(covariance.diagonal() < 1e-14 * unit)


def separated_limits(design: Design, full: Whitening, separation: Separation) -> np.ndarray:
    standard = full.matrix * design.x.std(axis=0)[:, None]
    involved = np.abs(standard @ separation.free).max(axis=1) > 1e-6
    trend = standard @ separation.direction
    return np.where(involved, np.where(np.abs(trend) > 1e-6, np.copysign(np.inf, trend), np.nan), 0)


def without_separated(
    design: Design, full: Whitening, separation: Separation, rows: np.ndarray, limits: np.ndarray
) -> tuple[Whitening, np.ndarray]:
    """Whiten again, without the separated rows and the directions that only they inform."""
    informed = np.linalg.qr(separation.free, mode="complete")[0][:, separation.free.shape[1] :]
    if not informed.size:
        raise NotEstimable(
            infinite_note(design, limits != 0) + " Nothing else is left to estimate."
        )
    weights = design.row_weights[rows]
    center = np.average(design.x[rows], axis=0, weights=weights)
    inner, z = Whitening.fit((design.x[rows] - center) @ full.matrix @ informed, weights)
    return Whitening(center, full.matrix @ informed @ inner.matrix), z
