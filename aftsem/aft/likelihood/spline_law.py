"""An error law of any shape: ``P(error > u) = exp(-exp(s(u)))`` for a rising spline s.

The slope s' is a cubic spline whose B-spline coefficients are positive, and is constant outside the
knots. Equal coefficients make s a line, and the law Weibull's. The parameters are s(0) and the
logarithms of those coefficients.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .laws import Law, ShapeDerivatives

_DEGREE = 3
_POWERS = _DEGREE + 2  # of s, which has one degree more than its slope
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
    owners = np.clip(np.arange(len(padded) - _DEGREE - 1) - 2, 0, count - 1)
    basis = BSpline(padded, np.eye(count)[owners], _DEGREE)
    factorials = np.cumprod([1, *steps])
    inner = np.stack([basis(knots[:-1], k) / factorials[k] for k in range(_DEGREE + 1)], axis=1)
    ends = np.zeros((2, _DEGREE + 1, count))
    ends[0, 0, 0] = ends[1, 0, -1] = 1
    return np.concatenate([ends[:1], inner, ends[1:]])


@dataclass(frozen=True)
class SplineLaw(Law):
    knots: np.ndarray
    pieces: np.ndarray  # as `_slope_pieces`, for the B-splines' integrals from 0
    shape: np.ndarray

    @classmethod
    def on(cls, knots: np.ndarray) -> SplineLaw:
        """The law with ``s(u) = u``. It has two B-splines fewer than knots."""
        slopes = _slope_pieces(knots)
        pieces = np.zeros((len(slopes), _POWERS, slopes.shape[2]))
        pieces[:, 1:] = slopes / np.arange(1, _POWERS)[:, None]
        rises = np.einsum("ij,ijk->ik", np.vander(np.diff(knots), _POWERS, True), pieces[1:-1])
        pieces[2:, 0] = rises.cumsum(axis=0)
        law = cls(knots, pieces, np.zeros(slopes.shape[2] + 1))
        piece, offset = law._locate(np.zeros(1))
        pieces[:, 0] -= offset ** np.arange(_POWERS) @ pieces[piece[0]]
        return law

    @property
    def size(self) -> int:  # type: ignore[override]
        return len(self.shape)

    def with_shape(self, shape: np.ndarray) -> SplineLaw:
        return replace(self, shape=shape)

    def _locate(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        piece = self.knots.searchsorted(u, "right")
        return piece, u - self.knots[np.maximum(piece - 1, 0)]

    @cached_property
    def _tables(self) -> np.ndarray:
        """Each parameter's part of s, s' and s'', as polynomials: by order, parameter and power."""
        table = np.zeros((3, self.size, len(self.pieces), _POWERS))
        table[0, 1:] = (self.pieces * np.exp(self.shape[1:])).transpose(2, 0, 1)
        table[0, 0, :, 0] = 1
        for order in (1, 2):
            table[order, :, :, :-1] = table[order - 1, :, :, 1:] * np.arange(1, _POWERS)
        return table

    @cached_property
    def _polynomials(self) -> np.ndarray:
        """s itself, by power and piece."""
        polynomials = self._tables[0, 1:].sum(axis=0).T.copy()
        polynomials[0] += self.shape[0]
        return polynomials

    def _parts(self, u: np.ndarray, orders: int) -> tuple[np.ndarray, np.ndarray]:
        """Each parameter's part of s and its first derivatives at u; and s''' there."""
        piece, offset = self._locate(u)
        powers = np.empty((_POWERS, len(u)))
        powers[0] = 1
        for k in range(1, _POWERS):
            np.multiply(powers[k - 1], offset, out=powers[k])
        # Dense, since one product of matrices is far quicker than gathering each row's piece.
        placed = np.zeros((len(self.pieces) * _POWERS, len(u)))
        cells = piece * (_POWERS * len(u)) + np.arange(len(u))
        placed.put(cells + len(u) * np.arange(_POWERS)[:, None], powers)
        parts = self._tables[:orders].reshape(orders * self.size, -1) @ placed
        third = 6 * self._polynomials[3][piece] + 24 * self._polynomials[4][piece] * offset
        return parts.reshape(orders, self.size, -1), third

    def log_cumulative_hazard(self, u: np.ndarray, order: int = 0) -> np.ndarray:
        """s, or its derivative of that order."""
        piece, offset = self._locate(np.clip(u, -1e50, 1e50))
        polynomials = np.polynomial.polynomial.polyder(self._polynomials, order)
        value = polynomials[-1][piece]
        for coefficients in polynomials[-2::-1]:
            value = value * offset + coefficients[piece]
        return np.asarray(value)

    def log_survival(self, u: np.ndarray) -> ShapeDerivatives:
        (of_s, of_slope, of_bend), _ = self._parts(u, 3)
        hazard = np.exp(self.shape[0] + of_s[1:].sum(axis=0))
        slope, bend = of_slope.sum(axis=0), of_bend.sum(axis=0)
        return ShapeDerivatives(
            value=-hazard,
            first=-hazard * slope,
            second=-hazard * (slope**2 + bend),
            by_shape=of_s * -hazard,
            first_by_shape=(of_s * slope + of_slope) * -hazard,
            squares=[(of_s, hazard)],
        )

    def log_density(self, u: np.ndarray) -> ShapeDerivatives:
        (of_s, of_slope, of_bend), third = self._parts(u, 3)
        s = self.shape[0] + of_s[1:].sum(axis=0)
        hazard, slope, bend = np.exp(s), of_slope.sum(axis=0), of_bend.sum(axis=0)
        inverse, left = 1 / slope, 1 - hazard
        turn = bend * inverse
        return ShapeDerivatives(
            value=s + np.log(slope) - hazard,
            first=slope * left + turn,
            second=bend * left - hazard * slope**2 + third * inverse - turn**2,
            by_shape=of_s * left + of_slope * inverse,
            first_by_shape=of_slope * (left - turn * inverse)
            + of_bend * inverse
            - of_s * (hazard * slope),
            squares=[(of_s, hazard), (of_slope, inverse**2)],
        )

    def survival(self, u: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.asarray(np.exp(-np.exp(self.log_cumulative_hazard(u))))

    @cached_property
    def _grid(self) -> tuple[np.ndarray, np.ndarray]:
        count = len(self.knots)
        places = np.linspace(0, count - 1, _GRID_POINTS_A_PIECE * count)
        grid = np.interp(places, np.arange(count), self.knots)
        return self.log_cumulative_hazard(grid), grid

    def inverse_survival(self, levels: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            wanted = np.log(-np.log(levels))
        finite = np.where(np.isfinite(wanted), wanted, 0)
        u = np.interp(finite, *self._grid)
        for _ in range(_NEWTON_STEPS):
            u = u + (finite - self.log_cumulative_hazard(u)) / self.log_cumulative_hazard(u, 1)
        return np.where(np.isfinite(wanted), u, wanted)
