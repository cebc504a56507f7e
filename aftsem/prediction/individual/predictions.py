"""Predictions for single subjects."""

from __future__ import annotations

from functools import cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...diagnostics import Diagnostic, emit_together, warning
from ...errors import check_fraction
from ...formula.design import Design
from ...inference.curve_model import CurveModel, columns
from ...inference.parallel import Seed
from ...inference.record import Record
from ...inference.times import PARTS, check_prediction_size, curve_times
from ...numerics.risk_sets.sums import blocks
from ...plots.canvas import axes
from ...plots.curves import Curve, draw_curves, draw_survival
from .new_subjects import subjects_of
from .summaries import (
    CurveSummary,
    ModelWithEdges,
    Subjects,
    drawn_limits,
    quantile,
    restricted_mean,
    survival,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CELLS_AT_ONCE = 1_000_000
_PLOTTED_TIMES = 400
_PLOTTED_DRAWS = 1000


def observed_times(design: Design) -> np.ndarray:
    """The times of the response, with any logarithm undone."""
    times = design.recipe.scale.to_time(design.time)
    whole = np.round(times, 6)  # exp(log(5)) should read 5
    return np.where(np.abs(whole - times) < 1e-13 * np.abs(times), whole, times)


def time_label(design: Design) -> str:
    return design.recipe.scale.time if design.start is None else "time"


def draw_predicted(design: Design, ax: Axes | None, curves: list[Curve], kind: str) -> Axes:
    """With competing causes, a curve is one minus the incidence, and is turned over."""
    if design.causes is None:
        name = f"{kind} survival probability".strip().capitalize()
        return draw_survival(axes(ax, time_label(design), name), curves, legend=True)
    ax = axes(ax, time_label(design), f"{kind} cumulative incidence".strip().capitalize())
    draw_curves(ax, [curve.complement() for curve in curves], legend=True).set_ylim(0, None)
    return ax


def with_slack(ends: Any) -> np.ndarray:
    """Ends of follow-up, moved so that no time passes them by round-off alone."""
    return np.asarray(ends + 1e-9 * np.abs(ends))


def past_follow_up(what: str, times: np.ndarray, last: Any) -> list[Diagnostic]:
    """For a model that can stretch its curve to times at which nobody was followed."""
    past = np.isfinite(times) & (times > with_slack(last))
    if not past.any():
        return []
    statement = (
        f"{what} reaches {np.max(times, where=past, initial=-np.inf):g}, past the longest "
        f"follow-up, {np.max(last):g}. No data can check a prediction there: it rests on the "
        "model alone."
    )
    return [warning("past follow-up", statement)]


def with_limits(
    model: CurveModel,
    summary: CurveSummary,
    subjects: Subjects,
    at: np.ndarray,
    interval: bool,
    alpha: float,
    resample: int,
    seed: Seed,
) -> np.ndarray:
    """The estimate and, if asked, its limits; each with a row for each of `at`.

    `at` may have a column for each subject.
    """
    count, parts = len(subjects.rows), len(PARTS) if interval else 1
    check_prediction_size(parts * len(at) * count)
    if interval:
        check_fraction("alpha", alpha)
    formulas: dict[CurveSummary, Any] = {
        survival: model.survival_limits,
        quantile: model.quantile_limits,
        restricted_mean: model.restricted_mean_limits,
    }
    draws = cache(partial(model.draws, alpha, resample, seed))

    def limits(batch: Subjects, at: np.ndarray, estimate: np.ndarray) -> np.ndarray:
        formula = formulas.get(summary)
        if formula and (found := formula(batch.rows, at, batch.given, alpha)) is not None:
            return np.asarray(found)
        lower, upper = drawn_limits(draws(), summary, batch, at, alpha)
        if isinstance(model, ModelWithEdges):
            least, most = model.edge_limits(summary, batch, at, alpha)
            lower, upper = np.fmin(lower, least), np.fmax(upper, most)
        found = np.array([np.minimum(lower, estimate), np.maximum(upper, estimate)])
        return np.clip(found, 0, 1) if summary is survival else found

    values, at = np.empty((parts, len(at), count)), at[:, None] if at.ndim == 1 else at
    for block in blocks(max(count, 1), max(_CELLS_AT_ONCE // max(len(at), 1), 1)):
        values[0, :, block] = summary(model, subjects[block], columns(at, block))
        if interval:
            values[1:, :, block] = limits(subjects[block], columns(at, block), values[0, :, block])
    return values


def per_subject(values: np.ndarray, index: pd.Index, name: str) -> pd.Series | pd.DataFrame:
    if len(values) == 1:
        return pd.Series(values[0, 0], index=index, name=name)
    return pd.DataFrame(values[:, 0].T, index=index, columns=list(PARTS))


def plot_survival(
    fit: Record,
    newdata: Any,
    times: Any,
    labels: Any,
    given: Any,
    id: Any,
    interval: bool,
    alpha: float,
    ax: Axes | None,
) -> Axes:
    """Draw the predicted curve of each subject, as far as the data support it."""
    design = fit.design
    model, subjects = subjects_of(design, fit.curves, newdata, given, id)
    rows, ends = subjects.rows, model.follow_up(subjects.rows)
    first = min(observed_times(design).min(), 0)
    even = np.linspace(first, ends.max(initial=first), _PLOTTED_TIMES)
    at = curve_times(times, even, len(rows))
    if times is not None:
        emit_together(model.cautions(rows, at[:, None]))
    at = np.union1d(at, ends[(ends >= at.min(initial=np.inf)) & (ends <= at.max(initial=-np.inf))])
    banded = interval and model.has_intervals
    values = with_limits(model, survival, subjects, at, banded, alpha, _PLOTTED_DRAWS, seed=0)
    shown = ~model.is_held(rows, at[:, None])
    if times is None:
        shown &= at[:, None] <= with_slack(ends)
    if id is None:
        labels = design.recipe.profile_labels(newdata, labels)
    elif labels is None:
        labels = [f"{rows.index.name}={name}" for name in rows.index]
    curves = [
        Curve(name, at[shown[:, k]], *values[:, shown[:, k], k]) for k, name in enumerate(labels)
    ]
    return draw_predicted(design, ax, curves, "")
