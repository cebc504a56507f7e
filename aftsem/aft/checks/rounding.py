"""Whether times look rounded, and how far that could have moved the coefficients."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ...formula.design import Design
from ...formula.response import TimeScale
from ..ranks.method import RankMethod
from ..ranks.process import ResidualProcess

_SLACK = 0.06  # of a step: twelfths that were written with two decimals are 0.04 off
_SHARE_ON_GRID = 0.9  # a few times may be known better, or have been put in by hand
_USUAL_STEPS = (1 / 12, 1 / 52, 7 / 365.25, 1 / 365.25, 7 / 30.4375, 1 / 30.4375, 30.4375, 365.25)
HARMFUL_SHIFT = 0.5  # standard errors: a bias of this size lowers a coverage of 0.95 to 0.92
_MOST_PIECES = 8
_GOLDEN_RATIO = (1 + 5**0.5) / 2


@dataclass(frozen=True)
class TimeGrid:
    """The times are `origin` plus multiples of `step`."""

    step: float
    origin: float
    scale: TimeScale


def rounded_times(fit: RankMethod) -> list[str]:
    if not fit.problem.design.many_ties or not fit.uncertainty.known:
        return []
    grid = find_grid(fit.problem.design)
    harm = (grid and _harm_of_half_step(fit, grid)) or fit.harm_of_ties()
    if harm is None:
        return []
    if grid is None:
        return [
            f"The times look rounded to a few uneven values. {harm} To allow for it, use "
            "method='spline' with rounded= in Surv(), or with the visits on either side of each "
            "event in Surv(lower, upper, type='interval2')."
        ]
    remedy = how_to_declare(grid, "method='spline'")
    return [f"The times look rounded to a step of {grid.step:.6g}. {harm} {remedy}"]


def how_to_declare(grid: TimeGrid, model: str) -> str:
    first = f"subtract {grid.origin:.10g} from the times, and " if grid.origin else ""
    return (
        f"To allow for it, {first}use {model} with rounded='up', 'down' or 'nearest' and "
        f"step={grid.step:.12g} in Surv()."
    )


def _harm_of_half_step(fit: RankMethod, grid: TimeGrid) -> str | None:
    problem = fit.problem
    covariance = problem.covariance(fit.uncertainty.covariance)
    judged = ~problem.infinite & ~problem.without_variance(covariance)
    shifts = np.abs(half_step_shifts(fit, grid)).max(axis=0)[judged]
    shifts /= np.sqrt(np.diag(covariance)[judged])
    if not shifts.max(initial=0) > HARMFUL_SHIFT:
        return None
    name = str(np.array(problem.design.names)[judged][shifts.argmax()])
    return (
        f"Moving them by half a step would shift the coefficient of {name!r} by about "
        f"{shifts.max():.1f} standard errors."
    )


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
    single = np.abs(gaps / guess - 1) < 3 * _SLACK
    measured = float(gaps[single].mean())
    multiples = np.round(gaps / measured)
    measured = float(gaps.sum() / multiples.sum()) if multiples.any() else measured
    usual = [step for step in _USUAL_STEPS if abs(step / measured - 1) < 0.005]

    def misfit(step: float) -> float:
        halves = 2 * times / step  # an origin may lie half a step from zero
        return round(float(np.abs(halves - np.round(halves)).mean()), 6)

    for step in (*sorted([float(f"{guess:.9g}"), *usual], key=misfit), measured):
        for origin in (0.0, step / 2):
            places = (times - origin) / step
            on_grid = np.abs(places - np.round(places)) < _SLACK
            by_rows = counts @ on_grid / counts.sum()
            if by_rows >= _SHARE_ON_GRID and on_grid.mean() >= 0.5 and on_grid.sum() > 1:
                return step, origin
    return None


def half_step_shifts(fit: RankMethod, grid: TimeGrid) -> np.ndarray:
    """The change of the user's coefficients if all times were half a step earlier, or later.

    Each is one Newton step on the change of the score. Tied residuals make a rank score jump, so
    the tied rows are first fanned out over their step, in the same way before and after the move.
    """
    # Fanned rows have no clusters, and the shift is much the same without a working correlation.
    whole = replace(fit.sample, exchangeable=False)
    design, sample, scale = fit.problem.design, whole, grid.scale
    responses = design.time[fit.problem.rows]
    if sample.duplicates is not None and design.offset is None:
        responses, sample = responses[sample.duplicates[0]], sample.merged()
    times = scale.to_time(responses)
    down = grid.step / 2
    if scale.base is not None:
        down = np.minimum(down, (times + scale.shift) / 2)
    earlier = scale.to_response(times - down) - responses
    later = scale.to_response(times + grid.step / 2) - responses

    # A row that stands for many is cut into pieces, so that it too can cover its step.
    size = len(times)
    observations = len(fit.sample.y) / (fit.sample.count_weight or 1)
    pieces = int(np.clip(observations // size, 1, _MOST_PIECES))
    # Evenly spread places, which do not depend on the order of the rows.
    order = np.argsort(sample.residuals(fit.beta) + np.pi * responses + math.e * sample.event)
    places = (np.arange(size)[:, None] * _GOLDEN_RATIO % 1 + np.arange(pieces)).ravel() / pieces
    rows = order.repeat(pieces)
    fanned = replace(
        sample,
        y=sample.y[rows] + (places - 0.5) * (later - earlier)[rows],
        event=sample.event[rows],
        z=sample.z[rows],
        weights=sample.weights[rows] / pieces,
        cluster=None,
        duplicates=None,
    )

    def score(move: np.ndarray | float) -> np.ndarray:
        return fit.score(ResidualProcess(replace(fanned, y=fanned.y + move), fit.beta)).total

    changes = np.array([score(earlier[rows]), score(later[rows])]) - score(0.0)
    bread = fit.score(ResidualProcess(whole, fit.beta)).bread
    return np.asarray(-changes @ bread @ fit.problem.reduced.matrix.T)
