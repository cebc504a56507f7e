"""Sums ``sum_j v_j K(x_j - x_i)`` of kernels built on the normal law, in linear time.

The axis is cut into boxes, and between two boxes the kernel is a polynomial in both arguments,
interpolated on Chebyshev nodes. Far boxes see only the kernel's limits, through prefix sums.
The error is about 1e-12 of the total weight.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtr

from .risk_sets import suffix_sums

_WIDTH = 0.5
_REACH = 16  # boxes: 8 standard deviations
_ORDER = 9
_BLOCK = 2_000_000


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
    """From the moments of the boxes in reach to a polynomial on the middle one."""
    nodes = np.cos(np.pi * (np.arange(_ORDER) + 0.5) / _ORDER) / 2
    offsets = np.arange(-_REACH, _REACH + 1)[:, None, None]
    values = _KERNELS[kernel](sign * _WIDTH * (offsets + nodes[:, None] - nodes))
    vandermonde = np.vander(nodes, increasing=True)
    half = np.linalg.solve(vandermonde, values).transpose(0, 2, 1)
    return np.linalg.solve(vandermonde, half).transpose(0, 2, 1).reshape(-1, _ORDER)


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
        # Close the gaps that outliers leave, keeping them out of reach.
        self._places = np.r_[0, np.minimum(np.diff(boxes), _REACH + 1).astype(np.intp).cumsum()]
        self._box_at = np.full(self._places[-1] + 2 * _REACH + 1, len(boxes))
        self._box_at[self._places + _REACH] = np.arange(len(boxes))
        powers = np.empty((len(x), _ORDER))
        for first in range(0, len(x), 8192):  # in pieces that stay in the cache
            rows = slice(first, first + 8192)
            powers[rows, 0] = 1
            for k in range(1, _ORDER):
                np.multiply(powers[rows, k - 1], position[rows], out=powers[rows, k])
        columns = (
            np.arange(len(boxes) * _ORDER, dtype=np.int32).reshape(-1, _ORDER).take(box, axis=0)
        )
        starts = np.arange(0, powers.size + 1, _ORDER, dtype=np.int32)
        self._basis = csr_array(
            (powers.ravel(), columns.ravel(), starts), shape=(len(x), len(boxes) * _ORDER)
        )
        self._transposed = self._basis.T

    def moments(self, values: np.ndarray) -> np.ndarray:
        """What the other methods need of a vector, or of each column of a matrix."""
        return np.asarray(self._transposed @ values)

    def at_rows(self, polynomials: np.ndarray) -> np.ndarray:
        return np.asarray(self._basis @ polynomials)

    def convolve(self, kernel: str, moments: np.ndarray, sign: int = 1) -> np.ndarray:
        """The sums of ``K(sign * (x_j - x_i))``, as polynomials for `at_rows`.

        Their product with the moments of u is ``sum_ij u_i v_j K``.
        """
        count = len(self._places)
        padded = np.zeros((moments.size // (count * _ORDER), count + 1, _ORDER))
        padded[:, :-1] = moments.T.reshape(-1, count, _ORDER)
        result = np.empty_like(padded[:, :-1])
        translation = _translation(kernel, sign)
        size = max(_BLOCK // (len(padded) * len(translation)), 1)
        for first in range(0, count, size):
            near = self._box_at[
                self._places[first : first + size, None] + np.arange(2 * _REACH + 1)
            ]
            gathered = padded.take(near, axis=1).reshape(len(padded), len(near), -1)
            result[:, first : first + size] = gathered @ translation
        if kernel in ("cdf", "cdf^2"):
            mass = padded[:, :, 0]
            if sign > 0:
                far = suffix_sums(mass, 1)[
                    :, self._places.searchsorted(self._places + _REACH, "right")
                ]
            else:
                far = (mass.cumsum(1) - mass)[:, self._places.searchsorted(self._places - _REACH)]
            result[:, :, 0] += far
        return result.reshape(len(padded), -1).T.reshape(moments.shape)

    def pair_scatter(self, kernel: str, u: np.ndarray, v: np.ndarray, z: np.ndarray) -> np.ndarray:
        """``sum_ij u_i v_j K(x_j - x_i) (z_i - z_j)(z_i - z_j)'``."""
        own = u * self.at_rows(self.convolve(kernel, self.moments(v)))
        own += v * self.at_rows(self.convolve(kernel, self.moments(u), -1))
        cross = self.moments(u[:, None] * z).T @ self.convolve(kernel, self.moments(v[:, None] * z))
        return np.asarray((z.T * own) @ z - cross - cross.T)
