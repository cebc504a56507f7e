"""What Kaplan–Meier, Turnbull and incidence curves share: values at times, tables and plots."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

import numpy as np
import pandas as pd

from ...errors import AftsemError, check_count, check_fraction
from ...formula.design import Design
from ...inference.times import (
    PARTS,
    as_times,
    curve_table,
    curve_times,
    horizon,
    warn_if_past_groups,
)
from ...plots.curves import Curve, draw_curves
from ...reporting.paper_table import PaperTable
from ..follow_up import time_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class GroupCurve(Protocol):
    """One group's estimate. Where `alpha` is None, no confidence limits are computed."""

    @property
    def end(self) -> float:
        """The time after which the curve is unknown: infinite once the survival is zero."""

    def values_at(self, times: np.ndarray, alpha: float | None, conf_type: str) -> np.ndarray:
        """A row for the estimate, and one for each limit. The last values are carried forward."""

    def number_at_risk(self, times: np.ndarray) -> np.ndarray:
        """NaN where the data do not determine it."""

    def outline(self, label: str, alpha: float | None, conf_type: str) -> Curve:
        """The points to draw."""


AnyCurve = TypeVar("AnyCurve", bound=GroupCurve)


def values_by_group(
    curves: Mapping[str, AnyCurve],
    times: Any,
    observed: np.ndarray,
    read: Callable[[AnyCurve, np.ndarray], np.ndarray],
) -> pd.DataFrame:
    """What `read` gives for each curve at `times` (by default `observed`), and NaN past its end."""
    at = curve_times(times, observed, len(curves))
    columns = [np.where(at > curve.end, np.nan, read(curve, at)) for curve in curves.values()]
    return curve_table(np.stack(columns, axis=-1), at, list(curves))


def common_horizon(curves: Mapping[str, GroupCurve], tau: float | None, latest: float) -> float:
    """By default, the last time at which all curves are known. A later `tau` gives a warning."""
    ends = {label: curve.end for label, curve in curves.items() if curve.end < np.inf}
    tau = min(ends.values(), default=latest) if tau is None else horizon(tau)
    warn_if_past_groups(np.array(tau), ends)
    return tau


def plot_curves(
    design: Design,
    layers: list[list[Curve]],
    measure: str,
    at_risk: Mapping[str, GroupCurve],
    ax: Axes | None,
    steps: bool = True,
) -> Axes:
    """Draw each layer in a different line style, above a table for the groups in `at_risk`."""
    table_height = 0.2 * (1 + len(at_risk)) if at_risk else 0
    ax = time_axes(design, ax, measure, height=4.2 + table_height)
    for dash, outlines in enumerate(layers):
        draw_curves(ax, outlines, steps, legend=len(layers) > 1, dash=dash)
    draw_numbers_at_risk(ax, at_risk)
    return ax


def draw_numbers_at_risk(ax: Axes, curves: Mapping[str, GroupCurve]) -> None:
    from ...plots.at_risk import AtRiskTable  # it imports matplotlib

    if curves:
        AtRiskTable(ax, {label: curve.number_at_risk for label, curve in curves.items()})


def landmark_times(times: Any) -> np.ndarray:
    if times is None or not (at := as_times("times", times)).size:
        raise AftsemError("Say at which times to read the curves, as in table([365, 730]).")
    return at


def _percent(values: np.ndarray, digits: int) -> str:
    estimate, low, high = (f"{100 * value:.{digits}f}" for value in values)
    if np.isnan(values[0]):
        return "Not followed"
    return estimate if np.isnan(values[1:]).any() else f"{estimate} ({low} to {high})"


def landmark_table(
    headings: pd.DataFrame,
    curves: list[GroupCurve],
    times: np.ndarray,
    conf_type: str,
    measure: str,
    alpha: float,
    digits: int,
    notes: list[str],
) -> PaperTable:
    """Each curve's row of `headings`, and below it a row for each time."""
    check_count("digits", digits, 0)
    check_fraction("alpha", alpha)
    at_risk = np.array([curve.number_at_risk(times) for curve in curves])
    has_counts = not np.isnan(at_risk).all()
    body, rows, blanks = [], [], [""] * headings.shape[1]
    for (label, cells), curve, counts in zip(headings.iterrows(), curves, at_risk, strict=True):
        body.append((False, [str(label), *cells, *[""] * (1 + has_counts)]))
        values = np.where(times > curve.end, np.nan, curve.values_at(times, alpha, conf_type))
        for time, count, parts in zip(times, counts, values.T, strict=True):
            shown = [f"{count:,.0f}"] * has_counts + [_percent(parts, digits)]
            body.append((True, [f"At {time:g}", *blanks, *shown]))
            rows.append((label, time, count, *parts))
    header = ["Group", *headings, *["At risk"] * has_counts]
    header.append(f"{measure}, % ({100 * (1 - alpha):g}% CI)")
    frame = pd.DataFrame(rows, columns=["group", "time", "n_risk", *PARTS])
    return PaperTable(notes=notes, _frame=frame, _header=header, _body=body)
