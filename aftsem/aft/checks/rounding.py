"""Whether times look rounded, and how far that could have moved the coefficients.

Each kind of fit supplies its shifts, in standard errors. They are judged and worded here alone.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...diagnostics import Diagnostic, warning
from ...errors import listing
from ...formula.design import Design
from ...formula.time_grid import TimeGrid, find_grid, rounding_advice
from ...numerics.risk_sets.strata import centred_within
from ...prediction.checks.report import judged, not_checked
from ...thresholds import HARMFUL_SHIFT, NEGLIGIBLE_ROUNDING_SHIFT
from ..ranks.method import RankMethod
from ..ranks.process import ResidualProcess

ROUNDING = "rounding"  # the code of every diagnostic about it
_MOST_PIECES = 8
_GOLDEN_RATIO = (1 + 5**0.5) / 2


def judge_rounding(
    grid: TimeGrid | None, names: Sequence[str], shifts: np.ndarray, harm_of_ties: str | None = None
) -> list[Diagnostic]:
    """A warning, if a shift is harmful or the ties bias the estimator in another way."""
    terms = [name for name, shift in zip(names, shifts, strict=True) if shift > HARMFUL_SHIFT]
    harm = harm_of_ties
    if terms:
        about = "about" if len(terms) == 1 else "up to about"
        harm = (
            f"Allowing for rounding could shift the estimates for {listing(terms, 20)} by "
            f"{about} {np.nanmax(shifts):.1f} standard errors."
        )
    if harm is None:
        return []
    pattern = "a few uneven values" if grid is None else f"a step of {grid.step:.6g}"
    models = "method='spline', or survreg() on the time without its logarithm,"
    advice = rounding_advice(grid, models)
    return [warning(ROUNDING, f"The times look rounded to {pattern}. {harm}", advice, terms)]


def coarse_steps(names: Sequence[str], shifts: np.ndarray, beyond_chance: bool) -> list[Diagnostic]:
    """For times declared as rounded. `beyond_chance` is about the shift of the whole fit."""
    terms = np.array(names)[shifts > HARMFUL_SHIFT]
    if not terms.size and not beyond_chance:
        return []
    statement = (
        "The steps of the rounded times are so long that the fit depends on where within them "
        "the censorings lie, which is unknown. The estimates may be off by more than their "
        "standard errors."
    )
    advice = (
        "Use finer times if there are any, or censoring='exact' in Surv() if follow-up ended at "
        "the recorded times."
    )
    return [warning(ROUNDING, statement, advice, terms)]


def rounded_times(fit: RankMethod) -> list[Diagnostic]:
    problem = fit.problem
    if not problem.design.many_ties or not fit.uncertainty.known:
        return []
    shifts = np.zeros(len(problem.design.names))
    if (grid := find_grid(problem.design)) is not None:
        covariance = problem.covariance(fit.uncertainty.covariance)
        known = ~problem.infinite & ~problem.without_variance(covariance)
        changes = np.abs(half_step_shifts(fit, grid)).max(axis=0)
        shifts[known] = changes[known] / np.sqrt(np.diag(covariance)[known])
    return judge_rounding(grid, problem.design.names, shifts, fit.harm_of_ties())


def rounding_finding(
    design: Design, standard_errors: np.ndarray, of_fit: list[Diagnostic]
) -> list[Diagnostic]:
    """For `check()`: the fit's warning, or else the shift of least squares on the events."""
    size = np.nan
    if not of_fit and design.bounds is not None:
        return not_checked(ROUNDING, "the fit already takes the times as intervals.")
    if design.bounds is None and design.many_ties:
        if not of_fit and (not design.names or np.isnan(standard_errors).any()):
            return not_checked(ROUNDING, "it needs coefficients with standard errors.")
        if design.names and (grid := find_grid(design)) is not None:
            changes = _least_squares_changes(design, grid)
            shifts = np.nan_to_num(changes / design.x.std(axis=0) / standard_errors)
            notable = changes > NEGLIGIBLE_ROUNDING_SHIFT * design.time.std()
            size, of_fit = (
                shifts.max(),
                of_fit or judge_rounding(grid, design.names, shifts * notable),
            )
    statement, advice = (of_fit[0].statement, of_fit[0].advice) if of_fit else ("", "")
    return [judged(ROUNDING, "", of_fit, size, np.nan, statement, advice)]


def _least_squares_changes(design: Design, grid: TimeGrid) -> np.ndarray:
    """Of the coefficients of the standardised covariates, if the events were half a step later."""
    times, x = grid.scale.to_time(design.time[design.event]), design.x[design.event]
    moves = grid.scale.to_response(times + grid.step / 2) - design.time[design.event]
    weights = design.row_weights[design.event]
    x = centred_within(x, design.rows_for(None).strata[design.event], weights)
    x = x / design.x.std(axis=0) * np.sqrt(weights)[:, None]
    return np.abs(np.linalg.lstsq(x, moves * np.sqrt(weights), rcond=None)[0])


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
    # Evenly spread positions, which do not depend on the order of the rows.
    order = np.argsort(sample.residuals(fit.beta) + np.pi * responses + math.e * sample.event)
    positions = (np.arange(size)[:, None] * _GOLDEN_RATIO % 1 + np.arange(pieces)).ravel() / pieces
    rows = order.repeat(pieces)
    fanned = replace(
        sample,
        y=sample.y[rows] + (positions - 0.5) * (later - earlier)[rows],
        event=sample.event[rows],
        z=sample.z[rows],
        weights=sample.weights[rows] / pieces,
        cluster=None,
        duplicates=None,
        strata=None if sample.strata is None else sample.strata[rows],
    )

    def score(move: np.ndarray | float) -> np.ndarray:
        return fit.score(ResidualProcess(replace(fanned, y=fanned.y + move), fit.beta)).total

    changes = np.array([score(earlier[rows]), score(later[rows])]) - score(0.0)
    bread = fit.score(ResidualProcess(whole, fit.beta)).bread
    return np.asarray(-changes @ bread @ fit.problem.reduced.matrix.T)
