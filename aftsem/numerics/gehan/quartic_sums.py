"""The change in the Gehan loss from smoothing its kink by a quartic, without listing pairs."""

from __future__ import annotations

from math import comb

import numpy as np

from ..compiled import compiled, inner

# On x in [0, 1): the quartic 3/16 + x/2 + 3x^2/8 - x^4/16, less the kink x, and its slope.
_EXCESS = np.array([3 / 16, -1 / 2, 3 / 8, 0, -1 / 16])
_SLOPE = np.array([-1 / 2, 3 / 4, 0, -1 / 4, 0])


def _expansion(polynomial: np.ndarray) -> np.ndarray:
    """E with ``polynomial(s - t) = sum_kl E[k, l] s^k t^l``."""
    table = np.zeros((5, 5))
    for power, coefficient in enumerate(polynomial):
        for k in range(power + 1):
            table[k, power - k] = coefficient * comb(power, k) * (-1) ** (power - k)
    return table


_TABLES = np.array([_expansion(_EXCESS), _expansion(_SLOPE)])


def quartic_correction(
    residuals: np.ndarray, a: np.ndarray, w: np.ndarray, width: float
) -> tuple[float, np.ndarray, np.ndarray]:
    """For rows in residual order: the change of the loss, of the multipliers, and in which rows."""
    close, near = residuals[1:] - residuals[:-1] < width, np.zeros(len(residuals), dtype=bool)
    near[1:] = close
    near[:-1] |= close
    rows = near.nonzero()[0]
    x, a, w = residuals[rows], a[rows], w[rows]
    from_below, from_above, moments = np.empty(len(rows)), np.empty(len(rows)), np.empty((2, 5))
    excess = _sum_over_lower_rows(x, a, w, float(width), _TABLES, moments, from_below)
    mirrored = -x[::-1], a[::-1].copy(), w[::-1].copy()
    _sum_over_lower_rows(*mirrored, float(width), _TABLES, moments, from_above)
    return excess * width, from_below - from_above[::-1], rows


@inner
def _add_powers(moments: np.ndarray, a: float, w: float, t: float) -> None:
    for power in range(5):
        moments[0, power] += a
        moments[1, power] += w
        a, w = a * t, w * t


@compiled
def _sum_over_lower_rows(
    x: np.ndarray,
    a: np.ndarray,
    w: np.ndarray,
    width: float,
    tables: np.ndarray,
    moments: np.ndarray,
    slopes: np.ndarray,
) -> float:
    """Sum the excess over all pairs, and for each row its slope over the rows in reach below.

    Those rows enter through their moments about an anchor, which follows so that no digit is lost.
    """
    excess, lowest, anchor = 0.0, 0, -np.inf
    for row in range(len(x)):
        while x[row] - x[lowest] >= width:
            _add_powers(moments, -a[lowest], -w[lowest], (x[lowest] - anchor) / width)
            lowest += 1
        if x[row] - anchor >= width:
            anchor = x[row]
            for power in range(5):
                moments[0, power], moments[1, power] = 0.0, 0.0
            for below in range(lowest, row):
                _add_powers(moments, a[below], w[below], (x[below] - anchor) / width)
        s, slopes[row] = (x[row] - anchor) / width, 0.0
        for power in range(5):
            term = w[row] * moments[0, power] + a[row] * moments[1, power]
            for k in range(5 - power):
                excess += tables[0, k, power] * term
                slopes[row] += tables[1, k, power] * term
                term *= s
        _add_powers(moments, a[row], w[row], s)
    return excess
