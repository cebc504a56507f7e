"""Simultaneous bands for a process with independent increments (Hall and Wellner 1980)."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr


def bridge_quantile(end: float, alpha: float) -> float:
    """The level that a Brownian bridge exceeds in size on [0, end] with probability `alpha`."""
    from scipy.optimize import brentq

    end = min(max(end, 1e-6), 1 - 1e-12)
    j, sd = np.arange(-60, 61), np.sqrt(end * (1 - end))

    def excess(level: float) -> float:
        centres = 2 * j * level * (1 - end)
        inside = ndtr((centres + level) / sd) - ndtr((centres - level) / sd)
        return float(np.sum((-1.0) ** j * np.exp(-2 * (j * level) ** 2) * inside) - (1 - alpha))

    return float(brentq(excess, 0.2 * np.sqrt(end), 6))


def band_half_width(variance: np.ndarray, unit: float, alpha: float) -> np.ndarray:
    """The band is closest to the pointwise interval where the variance is near `unit`."""
    if not unit > 0:
        return np.zeros_like(variance)
    last = variance[np.isfinite(variance)].max(initial=0)
    return np.asarray(
        bridge_quantile(last / (last + unit), alpha) * np.sqrt(unit) * (1 + variance / unit)
    )
