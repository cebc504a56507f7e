"""The step to which times appear to have been rounded."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .design import Design
from .response import TimeScale

_GRID_TOLERANCE = 0.06  # of a step: twelfths that were written with two decimals are 0.04 off
_SHARE_ON_GRID = 0.9  # a few times may be known better, or have been put in by hand
_USUAL_STEPS = (1 / 12, 1 / 52, 7 / 365.25, 1 / 365.25, 7 / 30.4375, 1 / 30.4375, 30.4375, 365.25)


@dataclass(frozen=True)
class TimeGrid:
    """The times are `origin` plus multiples of `step`."""

    step: float
    origin: float
    scale: TimeScale


def find_grid(design: Design) -> TimeGrid | None:
    responses, counts = np.unique(design.time[design.event], return_counts=True)
    if len(responses) < 2 or counts.max() == 1:  # the ties are of censored rows alone
        return None
    scales = [design.recipe.scale]
    if scales[0].base is None and np.abs(responses).max() < 20:  # the column may hold logarithms
        scales.append(TimeScale("time", math.e))
    for scale in scales:
        times = scale.to_time(responses)
        gaps = np.sort(np.diff(times))
        for guess in gaps[[len(gaps) // 2, len(gaps) // 4, len(gaps) // 10, 0]]:
            if (found := _grid_near(guess, times, counts)) is not None:
                return TimeGrid(*found, scale)
    return None


def _grid_near(guess: float, times: np.ndarray, counts: np.ndarray) -> tuple[float, float] | None:
    """The step and origin, if the distinct `times` lie on a grid with a step near `guess`."""
    gaps = np.diff(times)
    single = np.abs(gaps / guess - 1) < 3 * _GRID_TOLERANCE
    measured = float(gaps[single].mean())
    multiples = np.round(gaps / measured)
    measured = float(gaps.sum() / multiples.sum()) if multiples.any() else measured
    usual = [step for step in _USUAL_STEPS if abs(step / measured - 1) < 0.005]

    def misfit(step: float) -> float:
        halves = 2 * times / step  # an origin may lie half a step from zero
        return round(float(np.abs(halves - np.round(halves)).mean()), 6)

    for step in (*sorted([float(f"{guess:.9g}"), *usual], key=misfit), measured):
        for origin in (0.0, step / 2):
            positions = (times - origin) / step
            on_grid = np.abs(positions - np.round(positions)) < _GRID_TOLERANCE
            by_rows = counts @ on_grid / counts.sum()
            if by_rows >= _SHARE_ON_GRID and on_grid.mean() >= 0.5 and on_grid.sum() > 1:
                return step, origin
    return None
