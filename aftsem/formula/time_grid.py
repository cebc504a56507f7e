"""The step to which times appear to have been rounded, and how to declare it in Surv()."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from .bounds import OFF_GRID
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
    preparation: str = ""  # what must be done to the times before Surv() accepts the step
    arguments: str = ""  # of Surv()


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
                return _with_declaration(TimeGrid(*found, scale), design)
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


def _with_declaration(grid: TimeGrid, design: Design) -> TimeGrid:
    """The search tolerates a few times off the grid, and Surv() tolerates none."""
    written, step = design.recipe.scale.time, f"{grid.step:.12g}"
    steps = (grid.scale.to_time(design.time) - grid.origin) / grid.step
    is_off = np.abs(steps - np.round(steps)) > OFF_GRID
    is_first = np.round(steps) <= 0
    holds_logarithms = grid.scale.base != design.recipe.scale.base
    time = f"exp({written})" if holds_logarithms else written
    if not time.isidentifier() and not holds_logarithms:
        time = f"({time})"

    # A time of zero was not rounded up, and nor was the middle of a step.
    has_zero = (is_first & ~is_off).any()
    ways = "'down' or 'nearest'" if has_zero else "'up', 'down' or 'nearest'"
    if grid.origin:
        ways = "'down'"
    arguments = f"rounded={ways} and step={step}"
    preparation = ""
    if (is_off & design.event).any() or (is_off.any() and (has_zero or grid.origin)):
        multiples = f"{'floor' if grid.origin else 'round'}({time} / {step})"
        if is_first.any() and not has_zero and not grid.origin:
            multiples = f"pmax({multiples}, 1)"
        time = f"{multiples} * {step}"
        preparation = f"replace {written} by {f'log({time})' if holds_logarithms else time}"
    else:
        if is_off.any():
            arguments += " and censoring='exact'"
        if holds_logarithms:
            time += f" - {grid.origin:.10g}" if grid.origin else ""
            preparation = f"replace {written} by log({time})"
        elif grid.origin:
            preparation = f"subtract {grid.origin:.10g} from the times"
    return replace(grid, preparation=preparation, arguments=arguments)


def rounding_advice(grid: TimeGrid | None, models: str) -> str:
    """`models` names those that take rounded times."""
    visits = "the times on either side of each event in Surv(lower, upper, type='interval2')."
    if grid is None:
        return f"To allow for it, use {models} with {visits}"
    first = f"{grid.preparation}, and " if grid.preparation else ""
    return (
        f"To allow for it, {first}use {models} with {grid.arguments} in Surv(). If the times are "
        f"those of visits, give {visits}"
    )
