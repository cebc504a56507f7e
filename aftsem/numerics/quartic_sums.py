"""What rounding the Gehan kink with a quartic changes, without listing any pairs."""

from __future__ import annotations

from math import comb

import numpy as np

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


_EXCESS_TABLE, _SLOPE_TABLE = _expansion(_EXCESS), _expansion(_SLOPE)


def quartic_correction(
    residuals: np.ndarray, a: np.ndarray, w: np.ndarray, width: float
) -> tuple[float, np.ndarray, np.ndarray]:
    """For rows in residual order: the change of the loss, of the multipliers, and in which rows."""
    close = np.diff(residuals) < width
    rows = (np.r_[close, False] | np.r_[False, close]).nonzero()[0]
    if not rows.size:
        return 0.0, np.zeros(0), rows
    # Rows out of each other's reach are drawn together, so that positions keep their digits.
    x = np.r_[0, np.minimum(np.diff(residuals[rows]) / width, 1).cumsum()]
    box = np.floor(x)
    t = x - box
    own, ahead = np.arange(1, len(x) + 1), box.searchsorted(box, "right")
    end = np.maximum(x.searchsorted(x + 1), ahead)
    powers = np.vander(t, 5, increasing=True)
    loss, multipliers = 0.0, np.zeros(len(x))
    # The rows above row i and in its reach lie in its own box, or in the next one.
    for first, stop, lower in (
        (own, ahead, powers),
        (ahead, end, np.vander(t - 1, 5, increasing=True)),
    ):
        slope = lower @ _SLOPE_TABLE.T
        for below, above in ((a[rows], w[rows]), (w[rows], a[rows])):
            running = np.zeros((len(x) + 1, 5))
            np.cumsum(above[:, None] * powers, axis=0, out=running[1:])
            moments = running[stop] - running[first]
            loss += float(np.sum(below @ (moments * (lower @ _EXCESS_TABLE.T))))
            multipliers -= below * np.einsum("ij,ij->i", moments, slope)
            # Each row also feels those below it, whose ranges start and stop in order.
            np.cumsum(below[:, None] * slope, axis=0, out=running[1:])
            felt = running[first.searchsorted(own)] - running[stop.searchsorted(own)]
            multipliers += above * np.einsum("ij,ij->i", felt, powers)
    return loss * width, multipliers, rows
