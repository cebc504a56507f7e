"""Minimise a sum of kinks and a ridge by a primal-dual interior-point method (Mehrotra 1992).

With ``d = gap - A x``, the function is ``sum(up d+ + down d-) + slope'x + x' ridge x / 2``. Each
kink has a multiplier between -down and up, which is its slope at the minimum. The iterates keep
the two parts of d and the multiplier's distance from both bounds positive. The sum of their
products is the duality gap, which bounds the distance from the minimum.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from ..symmetric import weighted_gram

_MOST_STEPS = 100
_TO_BOUNDARY = 0.99  # of the way that a step may go
# A step shorter than _LONG_STEP is corrected towards one of _STRETCH times its length plus _EXTRA,
# with products within a factor _BAND of their target.
_MOST_CORRECTIONS, _LONG_STEP, _STRETCH, _EXTRA, _BAND, _LEAST_TARGET = 3, 0.6, 1.5, 0.2, 10, 0.03
_MOST_GROWTH = 2.0  # of the duality gap, in a step
_SHIFTS = (1e-15, 1e-13, 1e-10, 1e-7, 1e-4)  # of the diagonal, tried until a matrix factors

Solver = Callable[[np.ndarray], np.ndarray]


class KinkRows(Protocol):
    """The matrix A."""

    def times(self, x: np.ndarray) -> np.ndarray: ...

    def transposed_times(self, values: np.ndarray) -> np.ndarray: ...

    def normal_solver(self, weights: np.ndarray, ridge: np.ndarray) -> Solver:
        """Solves systems in ``A' diag(weights) A + diag(ridge)``."""


@dataclass(frozen=True)
class DenseRows:
    matrix: np.ndarray

    def times(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(self.matrix @ x)

    def transposed_times(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(values @ self.matrix)

    def normal_solver(self, weights: np.ndarray, ridge: np.ndarray) -> Solver:
        return cholesky_solver(weighted_gram(self.matrix, weights) + np.diag(ridge))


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
    """The lower factor of a matrix that is positive definite but for round-off.

    Only the lower triangle is read.
    """
    from scipy.linalg.lapack import dpotrf

    diagonal = np.abs(matrix.diagonal())
    diagonal[diagonal == 0] = 1
    for shift in _SHIFTS:
        shifted = matrix.copy(order="F")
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
    kinks: Kinks, products: np.ndarray, tolerance: float, reach: float
) -> KinkMinimum:
    """Start at zero, where each kink adds twice its entry of `products` to the duality gap.

    `reach` is the size that an entry of x may have. It turns a slope that is left into an error.
    """
    iterate = _Iterate(kinks, products)
    best = None
    for _ in range(_MOST_STEPS):
        error = iterate.duality_gap + reach * float(np.abs(iterate.gradient).max())
        if best is None or error < best.error:
            best = KinkMinimum(iterate.x, kinks.up - iterate.slack[0], error)
        if not error > tolerance or iterate.duality_gap < tolerance / 100:
            break  # past that, round-off only grows
        with np.errstate(all="ignore"):  # a step that breaks down ends the loop, as NaN
            iterate.advance()
    assert best is not None
    return replace(best, error=max(best.error, _error(kinks, best, reach)))


def _error(kinks: Kinks, found: KinkMinimum, reach: float) -> float:
    """From x and the multipliers alone, so that no round-off along the way can understate it."""
    d = kinks.gap - kinks.rows.times(found.x)
    slopes = np.clip(found.multipliers, -kinks.down, kinks.up)
    duality_gap = (np.where(d > 0, kinks.up, -kinks.down) - slopes) @ d
    gradient = kinks.slope + kinks.ridge * found.x - kinks.rows.transposed_times(slopes)
    return float(duality_gap + max(reach, np.abs(found.x).max()) * np.abs(gradient).max())


class _Direction(NamedTuple):
    x: np.ndarray
    parts: np.ndarray
    slack: np.ndarray
    primal: float  # how far x and the parts may go
    dual: float  # and the multipliers


class _Iterate:
    """`parts` holds d+ and d-, and `slack` the multipliers' distances from up and from -down."""

    def __init__(self, kinks: Kinks, products: np.ndarray) -> None:
        self.kinks, self.x = kinks, np.zeros(len(kinks.slope))
        half, rounding = np.abs(kinks.gap) / 2, products / (kinks.up + kinks.down)
        smaller = rounding + rounding**2 / (np.hypot(rounding, half) + half)
        self.parts = smaller + np.maximum([kinks.gap, -kinks.gap], 0)
        self.slack = products / self.parts
        self.shares = products / (2 * products.sum())  # of the gap, along the central path
        self._measure()

    def _measure(self) -> None:
        kinks = self.kinks
        self.duality_gap = float(np.vdot(self.parts, self.slack))
        of_kinks = kinks.rows.transposed_times(kinks.up - self.slack[0])
        self.gradient = kinks.slope + kinks.ridge * self.x - of_kinks

    def advance(self) -> None:
        ratios = self.parts / self.slack
        weights = 1 / (ratios[0] + ratios[1])
        rows = self.kinks.rows
        solve = rows.normal_solver(weights, self.kinks.ridge)

        def direction(wanted: np.ndarray) -> _Direction:
            """`wanted` is the change of the parts, were the multipliers to stay."""
            drift = wanted[0] - wanted[1]
            x = solve(-self.gradient - rows.transposed_times(weights * drift))
            slack = np.empty_like(wanted)
            np.multiply(weights, rows.times(x) + drift, out=slack[0])
            np.negative(slack[0], out=slack[1])
            parts = wanted - ratios * slack
            return _Direction(x, parts, slack, *self._lengths(parts, slack))

        step = direction(-self.parts)
        shrink = (self._products(step, step.primal, step.dual).sum() / self.duality_gap) ** 3
        target = shrink * self.duality_gap * self.shares
        wanted = (target - step.parts * step.slack) / self.slack - self.parts
        step = direction(wanted)
        if self._products(step, step.primal, step.dual).sum() > _MOST_GROWTH * self.duality_gap:
            wanted = target / self.slack - self.parts  # the second-order term was no guide
            step = direction(wanted)
        target = max(shrink, _LEAST_TARGET) * self.duality_gap * self.shares
        # Gondzio (1996): correct the few products that would stop a longer step.
        for _ in range(_MOST_CORRECTIONS):
            if min(step.primal, step.dual) > _LONG_STEP:
                break
            longer = (min(_STRETCH * length + _EXTRA, 1) for length in (step.primal, step.dual))
            products = self._products(step, *longer)
            correction = np.minimum(np.maximum(products, target / _BAND), target * _BAND) - products
            wanted = wanted + np.maximum(correction, -_BAND * target) / self.slack
            corrected = direction(wanted)
            if corrected.primal + corrected.dual <= step.primal + step.dual:
                break
            step = corrected
        self.x = self.x + step.primal * step.x
        self.parts += step.primal * step.parts
        self.slack += step.dual * step.slack
        self._measure()

    def _products(self, step: _Direction, primal: float, dual: float) -> np.ndarray:
        return np.asarray((self.parts + primal * step.parts) * (self.slack + dual * step.slack))

    def _lengths(self, parts: np.ndarray, slack: np.ndarray) -> tuple[float, float]:
        primal = _TO_BOUNDARY / max(-(parts / self.parts).min(), _TO_BOUNDARY)
        dual = _TO_BOUNDARY / max(-(slack / self.slack).min(), _TO_BOUNDARY)
        if self.kinks.ridge.any():  # it ties x to the multipliers
            primal = dual = min(primal, dual)
        return primal, dual
