"""An error distribution of any shape: ``P(error > u) = exp(-exp(s(u)))`` for a rising spline s.

The slope s' is a cubic spline whose B-spline coefficients are positive, and is constant outside the
knots. Equal coefficients make s a line, which gives Weibull times. The parameters are s(0) and
the logarithms of those coefficients.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .distributions import Distribution, ExtremeValue, WithShape
from .piecewise_polynomials import POWERS, Located, sums, sums_of_products

_DEGREE = POWERS - 2  # of the slope, which has one less than s
_NEWTON_STEPS = 4  # from a fine grid, these invert s to round-off
_GRID_POINTS_A_PIECE = 32


def _slope_pieces(knots: np.ndarray) -> np.ndarray:
    """The B-splines' coefficients of ``(u - knot)**k``, by piece, power and B-spline.

    Those that reach past an end are added up, so that the slope levels off smoothly there.
    """
    from scipy.interpolate import BSpline

    steps = np.arange(1, _DEGREE + 1)
    padded = np.r_[knots[0] - steps[::-1], knots, knots[-1] + steps]
    count = len(knots) - 2
    columns = np.clip(np.arange(len(padded) - _DEGREE - 1) - 2, 0, count - 1)
    basis = BSpline(padded, np.eye(count)[columns], _DEGREE)
    factorials = np.cumprod([1, *steps])
    inner = np.stack([basis(knots[:-1], k) / factorials[k] for k in range(_DEGREE + 1)], axis=1)
    ends = np.zeros((2, _DEGREE + 1, count))
    ends[0, 0, 0] = ends[1, 0, -1] = 1
    return np.concatenate([ends[:1], inner, ends[1:]])


@dataclass(frozen=True, kw_only=True)
class ShapeDerivatives(WithShape):
    """With the derivatives in s, s' and s'', in that order, which lead to those in the shape."""

    at: Located
    tables: np.ndarray  # as `SplineDistribution._tables`
    of_value: list[np.ndarray]
    of_first: list[np.ndarray]
    squares: list[np.ndarray]  # minus the value's second derivatives; the mixed ones are 0

    def by_shape(self) -> np.ndarray:
        return self.at.combined(self.tables, self.of_value)

    def shape_sums(
        self, weights: np.ndarray, vectors: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        orders, tables = len(self.of_value), self.tables
        rows = [factor * weights for factor in self.of_value + self.squares]
        moments = self.at.moments(np.vstack(rows))
        factors = [factor * weights for factor in self.of_first]
        of_first = self.at.moments_of_products(vectors, factors)
        gradient = np.sum([sums(tables[k], moments[k : k + 1])[0] for k in range(orders)], axis=0)
        # Every parameter but the first is the logarithm of a linear coefficient.
        hessian = np.diag(np.r_[0, gradient[1:]])
        for k in range(orders):
            hessian -= sums_of_products(tables[k], moments[orders + k])
        mixed = np.sum([sums(tables[k], of_first[k]) for k in range(len(factors))], axis=0)
        return gradient, hessian, mixed


@dataclass(frozen=True)
class SplineDistribution(Distribution):
    knots: np.ndarray
    pieces: np.ndarray  # as `_slope_pieces`, for the B-splines' integrals from 0
    shape: np.ndarray

    @classmethod
    def on(cls, knots: np.ndarray) -> SplineDistribution:
        """The one with ``s(u) = u``. It has two B-splines fewer than knots."""
        slopes = _slope_pieces(knots)
        pieces = np.zeros((len(slopes), POWERS, slopes.shape[2]))
        pieces[:, 1:] = slopes / np.arange(1, POWERS)[:, None]
        rises = np.einsum("ij,ijk->ik", np.vander(np.diff(knots), POWERS, True), pieces[1:-1])
        pieces[2:, 0] = rises.cumsum(axis=0)
        origin = Located(knots, np.zeros(1))
        pieces[:, 0] -= origin.offset ** np.arange(POWERS) @ pieces[origin.piece[0]]
        return cls(knots, pieces, np.zeros(slopes.shape[2] + 1))

    @property
    def size(self) -> int:  # type: ignore[override]
        return len(self.shape)

    def with_shape(self, shape: np.ndarray) -> SplineDistribution:
        return replace(self, shape=shape)

    @cached_property
    def _tables(self) -> np.ndarray:
        """Each parameter's part of s, s' and s'', as polynomials: by order, parameter and power."""
        table = np.zeros((3, self.size, len(self.pieces), POWERS))
        table[0, 1:] = (self.pieces * np.exp(self.shape[1:])).transpose(2, 0, 1)
        table[0, 0, :, 0] = 1
        for order in (1, 2):
            table[order, :, :, :-1] = table[order - 1, :, :, 1:] * np.arange(1, POWERS)
        return table

    @cached_property
    def _polynomials(self) -> np.ndarray:
        """s itself, by power and piece."""
        polynomials = self._tables[0, 1:].sum(axis=0).T.copy()
        polynomials[0] += self.shape[0]
        return polynomials

    def log_cumulative_hazard(self, u: np.ndarray, order: int = 0) -> np.ndarray:
        """s, or its derivative of that order."""
        at = Located(self.knots, np.clip(u, -1e50, 1e50))
        return np.asarray(at.derivatives(self._polynomials, order + 1)[order])

    def log_survival(self, u: np.ndarray) -> ShapeDerivatives:
        at = Located(self.knots, u)
        s, slope, curvature = at.derivatives(self._polynomials, 3)
        hazard = np.exp(s)
        value = -hazard
        first = value * slope
        return ShapeDerivatives(
            value=value,
            first=first,
            second=first * slope + value * curvature,
            at=at,
            tables=self._tables,
            of_value=[value],
            of_first=[first, value],
            squares=[hazard],
        )

    def log_density(self, u: np.ndarray) -> ShapeDerivatives:
        at = Located(self.knots, u)
        s, slope, curvature, third = at.derivatives(self._polynomials, 4)
        hazard, inverse = np.exp(s), 1 / slope
        left, turn, fall = 1 - hazard, curvature * inverse, -hazard * slope
        return ShapeDerivatives(
            value=s + np.log(slope) - hazard,
            first=slope * left + turn,
            second=curvature * left + fall * slope + third * inverse - turn**2,
            at=at,
            tables=self._tables,
            of_value=[left, inverse],
            of_first=[fall, left - turn * inverse, inverse],
            squares=[hazard, inverse**2],
        )

    def survival(self, u: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.asarray(np.exp(-np.exp(self.log_cumulative_hazard(u))))

    def inverse_link(self, values: np.ndarray) -> np.ndarray:
        return ExtremeValue().survival(values)

    @property
    def panel_edges(self) -> np.ndarray:
        return np.union1d(super().panel_edges, self.knots)

    @cached_property
    def _grid(self) -> tuple[np.ndarray, np.ndarray]:
        count = len(self.knots)
        positions = np.linspace(0, count - 1, _GRID_POINTS_A_PIECE * count)
        grid = np.interp(positions, np.arange(count), self.knots)
        return self.log_cumulative_hazard(grid), grid

    def inverse_survival(self, levels: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            wanted = np.log(-np.log(levels))
        finite = np.where(np.isfinite(wanted), wanted, 0)
        u = np.interp(finite, *self._grid)
        for _ in range(_NEWTON_STEPS):
            u = u + (finite - self.log_cumulative_hazard(u)) / self.log_cumulative_hazard(u, 1)
        return np.where(np.isfinite(wanted), u, wanted)
