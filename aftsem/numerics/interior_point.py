"""Minimise a sum of kinks and a ridge by a primal-dual interior-point method (Mehrotra 1992).

With ``d = gap - A x``, the function is ``sum(up d+ + down d-) + slope'x + x' ridge x / 2``. Each
kink has a multiplier between -down and up, which is its slope at the minimum. The iterates keep
the two parts of d and the multiplier's distance from both bounds positive. The sum of their
products is the duality gap, which bounds the distance from the minimum.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

_MOST_STEPS = 100
_TO_BOUNDARY = 0.995  # of the way that a step may go
_SHIFTS = (1e-15, 1e-13, 1e-10, 1e-7, 1e-4)  # of the diagonal, tried until a matrix factors

Solver = Callable[[np.ndarray], np.ndarray]


class KinkRows(Protocol):
    """The matrix A."""

    def times(self, x: np.ndarray) -> np.ndarray: ...

    def transposed_times(self, values: np.ndarray) -> np.ndarray: ...

    def normal_solver(self, weights: np.ndarray, ridge: np.ndarray) -> Solver:
        """Solves systems in ``A' diag(weights) A + diag(ridge)``."""


@dataclass(frozen=True, kw_only=True)
class Kinks:
    rows: KinkRows
    gap: np.ndarray
    up: np.ndarray
    down: np.ndarray
    slope: np.ndarray
    ridge: np.ndarray

    def change(self, x: np.ndarray) -> float:
        """The function at x, less its value at zero."""
        d = self.gap - self.rows.times(x)
        kinks = self.up @ (np.maximum(d, 0) - np.maximum(self.gap, 0))
        kinks += self.down @ (np.minimum(self.gap, 0) - np.minimum(d, 0))
        return float(kinks + x @ (self.slope + self.ridge * x / 2))


@dataclass(frozen=True)
class KinkMinimum:
    x: np.ndarray
    multipliers: np.ndarray
    error: float  # how far the function may be above its minimum


def cholesky_factor(matrix: np.ndarray) -> np.ndarray:
    """The lower factor of a matrix that is positive definite but for round-off."""
    from scipy.linalg.lapack import dpotrf

    diagonal = np.abs(matrix.diagonal())
    diagonal[diagonal == 0] = 1
    for shift in _SHIFTS:
        shifted = matrix.copy().T
        np.fill_diagonal(shifted, diagonal * (1 + shift))
        factor, failed = dpotrf(shifted, lower=True, overwrite_a=True)
        if not failed:
            return np.asarray(factor)
    return np.diag(np.sqrt(diagonal))


def cholesky_solver(matrix: np.ndarray) -> Solver:
    from scipy.linalg.lapack import dpotrs

    factor = cholesky_factor(matrix)
    return lambda right: dpotrs(factor, right, lower=True)[0]


def minimise_kinks(
    kinks: Kinks, rounding: np.ndarray, tolerance: float, reach: float
) -> KinkMinimum:
    """Start at zero, from the kinks rounded over the distances `rounding`.

    `reach` is the size that an entry of x may have. It turns a slope that is left into an error.
    """
    iterate = _Iterate(kinks, rounding)
    best = None
    for _ in range(_MOST_STEPS):
        error = iterate.duality_gap + reach * float(np.abs(iterate.gradient).max())
        if best is None or error < best.error:
            best = KinkMinimum(iterate.x, kinks.up - iterate.room[0], error)
        if not error > tolerance or iterate.duality_gap < tolerance / 100:
            break  # past that, round-off only grows
        iterate.advance()
    assert best is not None
    return best


class _Iterate:
    """`parts` holds d+ and d-, and `room` the multipliers' distances from up and from -down."""

    def __init__(self, kinks: Kinks, rounding: np.ndarray) -> None:
        self.kinks, self.x = kinks, np.zeros(len(kinks.slope))
        half = np.abs(kinks.gap) / 2
        smaller = rounding + rounding**2 / (np.hypot(rounding, half) + half)
        self.parts = smaller + np.maximum([kinks.gap, -kinks.gap], 0)
        products = rounding * (kinks.up + kinks.down)
        self.room = products / self.parts
        self.shares = products / (2 * products.sum())  # of the gap, along the central path
        self._measure()

    def _measure(self) -> None:
        kinks = self.kinks
        self.duality_gap = float(np.vdot(self.parts, self.room))
        pull = kinks.rows.transposed_times(kinks.up - self.room[0])
        self.gradient = kinks.slope + kinks.ridge * self.x - pull

    def advance(self) -> None:
        ratios = self.parts / self.room
        weights = 1 / (ratios[0] + ratios[1])
        solve = self.kinks.rows.normal_solver(weights, self.kinks.ridge)

        def direction(wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            """`wanted` is the change of the parts, were the multipliers to stay."""
            rows, drift = self.kinks.rows, wanted[0] - wanted[1]
            step = solve(-self.gradient - rows.transposed_times(weights * drift))
            room = np.empty_like(wanted)
            np.multiply(weights, rows.times(step) + drift, out=room[0])
            np.negative(room[0], out=room[1])
            return step, wanted - ratios * room, room

        _, parts, room = direction(-self.parts)
        primal, dual = self._lengths(parts, room)
        reached = np.vdot(self.parts + primal * parts, self.room + dual * room)
        target = reached**3 / self.duality_gap**2 * self.shares
        step, parts, room = direction((target - parts * room) / self.room - self.parts)
        primal, dual = self._lengths(parts, room)
        self.x = self.x + primal * step
        self.parts += primal * parts
        self.room += dual * room
        self._measure()

    def _lengths(self, parts: np.ndarray, room: np.ndarray) -> tuple[float, float]:
        primal = _TO_BOUNDARY / max(-(parts / self.parts).min(), _TO_BOUNDARY)
        dual = _TO_BOUNDARY / max(-(room / self.room).min(), _TO_BOUNDARY)
        if self.kinks.ridge.any():  # it ties x to the multipliers
            primal = dual = min(primal, dual)
        return primal, dual
