"""The estimating equations of the methods whose spread changes with the linear predictor.

A point holds the intercept, the coefficients of the whitened covariates and, for the weighted
method, the logarithm of the spread at each node. All are in units of the response's standard
deviation. The *index* is the linear predictor, standardised to a mean of 0 and a variance of 1.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from ...numerics.smoothing.local_curves import GridIndices, LocalCurves
from ..fitting.sample import Sample

REACH = 3.0  # of the grid, in the index: the few rows beyond it count as at its ends
_TIED_WITHIN = 1e-11


@dataclass(frozen=True)
class Evaluated:
    """The equations at one point."""

    curves: LocalCurves  # of the residuals over `spreads`
    spreads: np.ndarray
    values: np.ndarray
    information: np.ndarray  # their slope, negated, if no row were censored


@dataclass(frozen=True)
class SpreadEquations(ABC):
    sample: Sample = field(repr=False)
    unit: float  # the response's standard deviation
    bandwidth: float  # in the index
    row_weight: float  # of one observation
    anchor: np.ndarray  # the index points this way, so that it does not flip with a slope's sign

    least_bandwidth: ClassVar[float]
    most_knots: ClassVar[int]  # of a curve

    @staticmethod
    @abstractmethod
    def default_bandwidth(events: float) -> float: ...

    @abstractmethod
    def on_grid(self, index: np.ndarray) -> GridIndices:
        """Where rows lie among the error's distributions."""

    @abstractmethod
    def spreads(self, point: np.ndarray, index: np.ndarray) -> np.ndarray: ...

    @property
    @abstractmethod
    def kernel(self) -> np.ndarray:
        """The weight of each node's rows in the curve of each other node."""

    @cached_property
    def x(self) -> np.ndarray:
        return np.asfortranarray(np.column_stack([np.ones(len(self.sample.y)), self.sample.z]))

    @property
    def slopes(self) -> slice:
        return slice(1, 1 + len(self.anchor))

    def beta(self, point: np.ndarray) -> np.ndarray:
        """The coefficients on the response's scale, of one point or a row of each."""
        return np.asarray(point[..., self.slopes] * self.unit)

    def direction(self, point: np.ndarray) -> np.ndarray:
        slopes = point[self.slopes]
        length = np.sqrt(slopes @ slopes)
        return np.asarray(slopes / np.copysign(length or 1.0, slopes @ self.anchor))

    def index(self, point: np.ndarray) -> np.ndarray:
        return np.asarray(self.sample.z @ self.direction(point))

    def residuals(self, point: np.ndarray) -> np.ndarray:
        return np.asarray(self.sample.y / self.unit - self.x @ point[: self.slopes.stop])

    def reweighted(self, factors: np.ndarray) -> Self:
        return replace(self, sample=self.sample.reweighted(factors))

    def thinned(self, point: np.ndarray) -> Self:
        """Equations with fewer rows, and nearly the same slope in the spreads."""
        return self

    def metric(self, point: np.ndarray) -> np.ndarray | None:
        """How much a step in each entry of the point counts, if not all count alike."""
        return None

    def in_order(self, order: np.ndarray) -> Self:
        """The equations of these rows."""
        sample = self.sample
        columns = {name: getattr(sample, name)[order] for name in ("y", "event", "weights")}
        z = sample.z.T.take(order, axis=1).T
        return replace(
            self, sample=replace(sample, z=z, cluster=None, duplicates=None, sparse=None, **columns)
        )

    def start(self, beta: np.ndarray) -> np.ndarray:
        intercept = np.average(self.sample.residuals(beta), weights=self.sample.weights)
        return np.append(intercept, beta) / self.unit

    def distributions(self, point: np.ndarray) -> tuple[LocalCurves, np.ndarray]:
        """The curves of the standardised residuals, and each row's spread."""
        index = self.index(point)
        spreads = self.spreads(point, index)
        residuals, sample = self.residuals(point) / spreads, self.sample
        rows = residuals, sample.event, sample.weights, self.on_grid(index), self.kernel
        return LocalCurves(*rows, most_knots=self.most_knots, tolerance=_TIED_WITHIN), spreads

    def at(self, point: np.ndarray) -> Evaluated:
        curves, spreads = self.distributions(point)
        weighted = self.x.T * (self.sample.weights / spreads)
        return Evaluated(curves, spreads, weighted @ curves.imputed(), weighted / spreads @ self.x)

    def scores(self, point: np.ndarray, there: Evaluated) -> np.ndarray:
        """Each row's part in the equations, its effect on the imputation included."""
        return there.curves.scores(self.x / there.spreads[:, None])

    def spread_changes(self, point: np.ndarray, moves: np.ndarray) -> np.ndarray:
        """The change in each row's log spread, when the point moves by its row of `moves`."""
        return np.zeros(len(moves))

    def step(self, point: np.ndarray) -> np.ndarray:
        """Impute and regress, once."""
        there = self.at(point)
        return np.asarray(point + np.linalg.solve(there.information, there.values))


def grid_indices(index: np.ndarray, spacing: float) -> GridIndices:
    """The nodes lie evenly about 0, so the sign of the index is immaterial."""
    half = max(int(np.ceil(REACH / spacing)), 1)
    return GridIndices.of(np.clip(index, -REACH, REACH) / spacing + half, 2 * half + 1)
