"""The hazard of censored values, smoothed by a normal kernel, in linear time.

The smoothed density of the events is divided by the smoothed weight at risk. That flattens the
hazard by a term in the squared bandwidth, which a second bandwidth cancels (Richardson's
extrapolation). Each row is left out at its own value, where it would add a bump.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from .risk_sets import suffix_sums

_NODES_PER_BANDWIDTH = 16  # binning then moves the hazard by under 0.1%
_REACH = 8  # bandwidths, past which the wider kernel is below 1e-7 of its peak
_PEAK = 1 / np.sqrt(2 * np.pi)


@dataclass(frozen=True)
class Masses:
    """The weight at each distinct value."""

    events: np.ndarray
    rows: np.ndarray


def smoothed_hazard(times: np.ndarray, total: Masses, own: Masses, bandwidth: float) -> np.ndarray:
    """The hazard at each of the sorted `times`. `own` is the part of `total` to leave out there."""
    # Gaps that no kernel spans are closed, so that an outlier cannot stretch the grid.
    steps = np.minimum(np.diff(times, prepend=times[0]) / bandwidth, _REACH + 1)
    position = steps.cumsum() * _NODES_PER_BANDWIDTH
    node = position.astype(np.intp)
    fraction, size = position - node, int(node[-1]) + 2

    def binned(values: np.ndarray) -> np.ndarray:
        upper = np.bincount(node, values * fraction, size)
        return np.asarray(np.bincount(node, values, size) - upper + np.roll(upper, 1))

    def at_times(values: np.ndarray) -> np.ndarray:
        return np.asarray(values[node] + np.diff(values)[node] * fraction)

    events, rows = binned(total.events), binned(total.rows)
    reach = _REACH * _NODES_PER_BANDWIDTH
    far_above = np.append(suffix_sums(rows), np.zeros(reach + 1))[reach + 1 :]

    def hazard(width: float) -> np.ndarray:
        lags = np.arange(-reach, reach + 1) / (_NODES_PER_BANDWIDTH * width)
        density = np.convolve(events, _PEAK * np.exp(-(lags**2) / 2))[reach:-reach]
        at_risk = np.convolve(rows, ndtr(-lags))[reach:-reach] + far_above
        others = np.maximum(at_times(density) - _PEAK * own.events, 0)
        others_at_risk = np.maximum(at_times(at_risk) - own.rows / 2, own.rows / 2)
        return np.asarray(others / others_at_risk / (width * bandwidth))

    return np.asarray(np.maximum(2 * hazard(1.0) - hazard(np.sqrt(2)), 0))
