"""Sums ``sum_j v_j K(x_j - x_i)`` of kernels built on the normal density, in linear time.

The axis is cut into boxes, and between two boxes the kernel is a polynomial in both arguments,
interpolated on Chebyshev nodes. Far boxes see only the kernel's limits, through prefix sums.
The error is about 1e-12 of the total weight.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.special import ndtr

from ..compiled import compiled, plain
from ..risk_sets.sums import suffix_sums
from ..symmetric import weighted_gram

_WIDTH = 0.5  # of a box, in standard deviations
_REACH = 16  # boxes: 8 standard deviations
_ORDER = 9  # terms of a polynomial: with that width, enough for 12 digits
_BLOCK = 2_000_000  # numbers gathered at once


def _density(u: np.ndarray) -> np.ndarray:
    return np.asarray(np.exp(-u * u / 2) / np.sqrt(2 * np.pi))


_KERNELS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "cdf": ndtr,
    "cdf^2": lambda u: ndtr(u) ** 2,
    "pdf": _density,
    "u pdf": lambda u: u * _density(u),
    "(1-u^2) pdf": lambda u: (1 - u * u) * _density(u),
    "cdf sf": lambda u: ndtr(u) * ndtr(-u),
}


@cache
def _translation(kernel: str, sign: int) -> np.ndarray:
    """The matrix that maps the moments of neighbouring boxes to a polynomial on the middle box."""
    nodes = np.cos(np.pi * (np.arange(_ORDER) + 0.5) / _ORDER) / 2
    offsets = np.arange(-_REACH, _REACH + 1)[:, None, None]
    values = _KERNELS[kernel](sign * _WIDTH * (offsets + nodes[:, None] - nodes))
    vandermonde = np.vander(nodes, increasing=True)
    half = np.linalg.solve(vandermonde, values).transpose(0, 2, 1)
    return np.linalg.solve(vandermonde, half).transpose(0, 2, 1).reshape(-1, _ORDER)


@compiled
def _add_moments(
    box: np.ndarray, position: np.ndarray, columns: np.ndarray, moments: np.ndarray
) -> None:
    for k in range(len(columns)):
        for row in range(len(box)):
            term, box_moments = columns[k, row], moments[k, box[row]]
            for power in range(_ORDER):
                box_moments[power] += term
                term *= position[row]


@compiled
def _evaluate(
    box: np.ndarray, position: np.ndarray, polynomials: np.ndarray, values: np.ndarray
) -> None:
    for k in range(len(values)):
        for row in range(len(box)):
            value, coefficients = 0.0, polynomials[k, box[row]]
            for power in range(_ORDER - 1, -1, -1):
                value = value * position[row] + coefficients[power]
            values[k, row] = value


class GaussianSums:
    def __init__(self, x: np.ndarray) -> None:
        position = x / _WIDTH
        box = np.rint(position)
        position -= box
        lowest = box.min()
        if box.max() - lowest < 4 * len(x):
            box = (box - lowest).astype(np.intp)
            occupied = np.bincount(box) > 0
            boxes, box = occupied.nonzero()[0], (occupied.cumsum() - 1)[box]
        else:
            boxes, box = np.unique(box, return_inverse=True)
        self._box, self._position = plain(box, np.intp), position
        # Close the gaps that outliers leave, keeping them out of reach.
        self._offsets = np.zeros(len(boxes), np.intp)
        self._offsets[1:] = np.minimum(boxes[1:] - boxes[:-1], _REACH + 1).cumsum()
        box_at = np.full(self._offsets[-1] + 2 * _REACH + 1, len(boxes))  # past the last: empty
        box_at[self._offsets + _REACH] = np.arange(len(boxes))
        self._near = box_at[self._offsets[:, None] + np.arange(2 * _REACH + 1)]
        self._far_above = self._offsets.searchsorted(self._offsets + _REACH, "right")
        self._far_below = self._offsets.searchsorted(self._offsets - _REACH)

    def moments(self, values: np.ndarray) -> np.ndarray:
        """The moments within each box of a vector, or of each column of a matrix."""
        columns = plain(values.T).reshape(-1, len(values))
        moments = np.zeros((len(columns), len(self._offsets), _ORDER))
        _add_moments(self._box, self._position, columns, moments)
        return moments.reshape(*values.shape[1:], -1).T

    def at_rows(self, polynomials: np.ndarray) -> np.ndarray:
        by_box = plain(polynomials.T).reshape(-1, len(self._offsets), _ORDER)
        values = np.empty((len(by_box), len(self._box)))
        _evaluate(self._box, self._position, by_box, values)
        return values.reshape(*polynomials.shape[1:], -1).T

    def convolve(self, kernel: str, moments: np.ndarray, sign: int = 1) -> np.ndarray:
        """The sums of ``K(sign * (x_j - x_i))``, as polynomials for `at_rows`.

        Their product with the moments of u is ``sum_ij u_i v_j K``.
        """
        count = len(self._offsets)
        padded = np.zeros((moments.size // (count * _ORDER), count + 1, _ORDER))
        padded[:, :-1] = moments.T.reshape(-1, count, _ORDER)
        result = np.empty_like(padded[:, :-1])
        translation = _translation(kernel, sign)
        size = max(_BLOCK // (len(padded) * len(translation)), 1)
        for first in range(0, count, size):
            near = self._near[first : first + size]
            gathered = padded.take(near, axis=1).reshape(len(padded), len(near), -1)
            result[:, first : first + size] = gathered @ translation
        if kernel in ("cdf", "cdf^2"):
            mass = padded[:, :, 0]
            if sign > 0:
                result[:, :, 0] += suffix_sums(mass, 1).take(self._far_above, axis=1)
            else:
                result[:, :, 0] += (mass.cumsum(1) - mass).take(self._far_below, axis=1)
        return result.reshape(len(padded), -1).T.reshape(moments.shape)

    def pair_scatter(self, kernel: str, u: np.ndarray, v: np.ndarray, z: np.ndarray) -> np.ndarray:
        """``sum_ij u_i v_j K(x_j - x_i) (z_i - z_j)(z_i - z_j)'``."""
        row_weights = u * self.at_rows(self.convolve(kernel, self.moments(v)))
        row_weights += v * self.at_rows(self.convolve(kernel, self.moments(u), -1))
        cross = self.moments(u[:, None] * z).T @ self.convolve(kernel, self.moments(v[:, None] * z))
        return np.asarray(weighted_gram(z, row_weights) - cross - cross.T)
