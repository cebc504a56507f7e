"""The estimating equations of the two methods.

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

from ...numerics.smoothing.local_curves import GridPlaces, LocalCurves
from ..fitting.sample import Sample

_REACH = 3.0  # of the grid, in the index: the few rows beyond it share the law of its ends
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

    title: ClassVar[str]
    least_bandwidth: ClassVar[float]

    @staticmethod
    @abstractmethod
    def default_bandwidth(events: float) -> float: ...

    @abstractmethod
    def places(self, index: np.ndarray) -> GridPlaces:
        """Where rows lie among the error's laws."""

    @abstractmethod
    def spreads(self, point: np.ndarray, index: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def curves(self, residuals: np.ndarray, index: np.ndarray) -> LocalCurves: ...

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

    def in_order(self, order: np.ndarray) -> Self:
        """The same equations, with the rows rearranged."""
        sample = self.sample
        columns = {name: getattr(sample, name)[order] for name in ("y", "event", "weights")}
        z = sample.z.T.take(order, axis=1).T
        return replace(self, sample=replace(sample, z=z, cluster=None, duplicates=None, **columns))

    def start(self, beta: np.ndarray) -> np.ndarray:
        intercept = np.average(self.sample.residuals(beta), weights=self.sample.weights)
        return np.append(intercept, beta) / self.unit

    def laws(self, point: np.ndarray) -> tuple[LocalCurves, np.ndarray]:
        """The curves of the standardised residuals, and each row's spread."""
        index = self.index(point)
        spreads = self.spreads(point, index)
        return self.curves(self.residuals(point) / spreads, index), spreads

    def at(self, point: np.ndarray) -> Evaluated:
        curves, spreads = self.laws(point)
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


def _grid_places(index: np.ndarray, spacing: float) -> GridPlaces:
    """The nodes lie evenly about 0, so the sign of the index is immaterial."""
    half = max(int(np.ceil(_REACH / spacing)), 1)
    return GridPlaces.of(np.clip(index, -_REACH, _REACH) / spacing + half, 2 * half + 1)


@dataclass(frozen=True)
class LocalEquations(SpreadEquations):
    """Pang, Lu and Wang (2015): impute from the curve of the rows with a similar index."""

    title = "Buckley-James with local curves"
    least_bandwidth = 0.01
    _most_knots = 500
    _finest_spacing = 0.06  # 101 nodes

    @staticmethod
    def default_bandwidth(events: float) -> float:
        """Smoothing biases the slopes by h², and a curve from few rows by 1/(nh).

        These balance at ``n^(-1/3)``, where both vanish beside the standard error. The constant is
        that of the normal reference rule for a distribution function, which has this rate.
        """
        return float((4 / events) ** (1 / 3))

    @property
    def _spacing(self) -> float:
        return max(min(self.bandwidth, _REACH) / 2, self._finest_spacing)

    @cached_property
    def _kernel(self) -> np.ndarray:
        """Gaussian, plus one observation's worth of all rows, for a node that has none near."""
        nodes = np.arange(self.places(np.zeros(0)).size) * (self._spacing / self.bandwidth)
        everywhere = self.row_weight / len(self.sample.y)  # the weights have a mean of 1
        return np.asarray(np.exp(-0.5 * (nodes - nodes[:, None]) ** 2) + everywhere)

    def places(self, index: np.ndarray) -> GridPlaces:
        return _grid_places(index, self._spacing)

    def spreads(self, point: np.ndarray, index: np.ndarray) -> np.ndarray:
        return np.ones(len(index))

    def curves(self, residuals: np.ndarray, index: np.ndarray) -> LocalCurves:
        return LocalCurves(
            residuals,
            self.sample.event,
            self.sample.weights,
            self.places(index),
            self._kernel,
            most_knots=self._most_knots,
            tolerance=_TIED_WITHIN,
        )


@dataclass(frozen=True)
class WeightedEquations(SpreadEquations):
    """Yu, Liu and Chen (2013): one law for the residuals over a smooth spread, which weights them.

    The log spread is a broken line in the index. It is fitted to the imputed squares by
    quasi-likelihood, which keeps it positive and has no bias at the ends of the index.
    """

    title = "Buckley-James weighted by a smooth spread"
    least_bandwidth = 0.03  # 83 nodes, each of which costs two evaluations for the slope
    _most_knots = 1000
    # The log spread's prior standard deviation over one unit of the index, as a random walk: a
    # factor of up to e. It is worth two rows, and decides only where there are next to none.
    _prior_drift = 0.5
    _least_log_spread = -14.0  # rows that are fitted exactly must not get an infinite weight

    @staticmethod
    def default_bandwidth(events: float) -> float:
        """The normal reference rule.

        The broken line is a projection, so its error reaches the slopes only in a product with
        another such error (Newey 1994), and there is no need to smooth less than is best for it.
        """
        return float((4 / 3 / events) ** (1 / 5))

    @property
    def _spacing(self) -> float:
        """That of the triangles whose standard deviation is the bandwidth."""
        return float(min(self.bandwidth * np.sqrt(6), _REACH))

    def _nodes(self, index: np.ndarray) -> GridPlaces:
        return _grid_places(index, self._spacing)

    @cached_property
    def _penalty(self) -> np.ndarray:
        differences = np.diff(np.eye(self._nodes(np.zeros(0)).size), axis=0)
        variance = self._prior_drift**2 * self._spacing
        return np.asarray(differences.T @ differences * (self.row_weight / variance))

    def places(self, index: np.ndarray) -> GridPlaces:
        return GridPlaces.together(len(index))

    def spreads(self, point: np.ndarray, index: np.ndarray) -> np.ndarray:
        logarithms = self._nodes(index).read(point[self.slopes.stop :])
        return np.asarray(
            np.exp(np.clip(logarithms, self._least_log_spread, -self._least_log_spread))
        )

    def curves(self, residuals: np.ndarray, index: np.ndarray) -> LocalCurves:
        return LocalCurves(
            residuals,
            self.sample.event,
            self.sample.weights,
            self.places(index),
            np.ones((1, 1)),
            most_knots=self._most_knots,
            tolerance=_TIED_WITHIN,
        )

    def start(self, beta: np.ndarray) -> np.ndarray:
        point = super().start(beta)
        variance = np.average(self.residuals(point) ** 2, weights=self.sample.weights)
        level = np.log(max(variance, np.exp(2 * self._least_log_spread))) / 2
        return np.append(point, np.full(len(self._penalty), level))

    def at(self, point: np.ndarray) -> Evaluated:
        mean, weights, count = super().at(point), self.sample.weights, self.slopes.stop
        nodes, squares = self._nodes(self.index(point)), mean.curves.imputed(2)
        values = nodes.add(weights * (squares - 1))[:, 0] - self._penalty @ point[count:]
        information = np.zeros((len(point), len(point)))
        information[:count, :count] = mean.information
        # Halfway between the observed and the expected slope, so that no step overshoots.
        information[count:, count:] = nodes.gram(weights * (squares + 1)) + self._penalty
        return replace(mean, values=np.append(mean.values, values), information=information)

    def scores(self, point: np.ndarray, there: Evaluated) -> np.ndarray:
        basis = self._nodes(self.index(point)).basis()
        of_spread = there.curves.scores(basis, 2) - basis * self.sample.weights[:, None]
        of_spread *= point[self.slopes.stop :] > self._least_log_spread  # no row moves the floor
        return np.hstack([super().scores(point, there), of_spread])

    def spread_changes(self, point: np.ndarray, moves: np.ndarray) -> np.ndarray:
        basis = self._nodes(self.index(point)).basis()
        return np.asarray(np.einsum("ij,ij->i", basis, moves[:, self.slopes.stop :]))

    def step(self, point: np.ndarray) -> np.ndarray:
        point = super().step(point)
        point[self.slopes.stop :] = np.maximum(point[self.slopes.stop :], self._least_log_spread)
        return point


EQUATIONS: dict[str, type[SpreadEquations]] = {
    "buckley-local": LocalEquations,
    "buckley-weighted": WeightedEquations,
}
