"""Observed and fitted curves on a distribution's probability paper, where it is a line."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...errors import AftsemError
from ...formula.design import Design
from ...inference.times import thinned
from ...numerics.risk_sets.sums import RiskSets, product_limit
from ...numerics.risk_sets.turnbull import turnbull
from ...plots.canvas import axes, distinct_labels, folded, line_style
from ...plots.estimates import label_ratios
from ...prediction.individual.predictions import time_label
from ...prediction.validation.cox_snell import MOST_GROUPS, groups_by
from .fit import LikelihoodFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PERCENTS = np.array([1e-3, 0.01, 0.1, 1, 2, 5, 10, 20, 30, 50, 70, 90, 99, 99.9, 99.99])
_MOST_POINTS = 500
_MOST_AVERAGED = 5000
_LINE_POINTS = 60


def _groups(fit: LikelihoodFit, by: Any) -> dict[str, np.ndarray]:
    design = fit.problem.design
    if by is not None or not design.recipe.right_side:
        return groups_by(design, by)
    rows = design.rows_for(None)
    parts = [part for part in (rows.x, rows.strata, rows.spread, rows.cure) if part is not None]
    _, first, codes = np.unique(np.column_stack(parts), True, True, axis=0)
    if len(first) > MOST_GROUPS or design.recipe.not_rowwise:
        return groups_by(design, pd.Series(fit.fitted(rows), design.index, name="linear predictor"))
    examples = {name: column[first] for name, column in design.columns.items()}
    labels = distinct_labels(design.recipe.profile_labels(examples, None))
    return {label: codes.ravel() == k for k, label in enumerate(labels)}


def _points(design: Design) -> tuple[np.ndarray, np.ndarray]:
    """Responses and survival: the middles of Kaplan and Meier's steps, or Turnbull's ends."""
    weights = design.row_weights
    if design.bounds is not None:
        _, ends, masses = turnbull(*design.ends, weights)
        return ends, 1 - masses.cumsum()
    risk = RiskSets(design.time, design.start)
    hazards = risk.total(weights * design.event) / risk.at_risk(weights)
    after = product_limit(hazards)
    return risk.times[hazards > 0], ((np.r_[1, after[:-1]] + after) / 2)[hazards > 0]


def plot_probability(fit: LikelihoodFit, name: str, by: Any, ax: Axes | None) -> Axes:
    design, paper = fit.problem.design, fit.maximum.distribution.inverse_survival
    to_time = design.recipe.scale.to_time
    if design.start is not None:
        raise AftsemError(
            "Start-stop rows do not show the share that has failed since time 0. Use "
            "plot_cox_snell(by=...) or plot_distribution()."
        )
    ax = axes(ax, time_label(design), f"Per cent with the event ({name} scale)")
    grid, heights = np.linspace(design.time.min(), design.time.max(), _LINE_POINTS), []
    for index, (label, members) in enumerate(_groups(fit, by).items()):
        group, style = design.take(members), line_style(index)
        x, levels = _points(group)
        seen = np.flatnonzero(np.isfinite(x) & (levels > 1e-9) & (levels < 1))
        seen = thinned(seen, _MOST_POINTS)
        heights.append(paper(levels[seen]))
        ax.plot(to_time(x[seen]), heights[-1], "o", color=style["color"], markersize=3.5)
        some = group.take(thinned(np.arange(len(group)), _MOST_AVERAGED))
        survival = fit.curves.survival(some.rows_for(None), to_time(grid)[:, None])
        line = paper(np.average(survival, axis=1, weights=some.row_weights))
        ax.plot(to_time(grid), line, label=folded(label), **style)
    if design.recipe.scale.base is not None:
        ax.set_xscale("log")
        label_ratios(ax.xaxis)
    shown = np.concatenate(heights)
    margin = 0.05 * np.ptp(shown) + 0.1
    ax.set_yticks(paper(1 - _PERCENTS / 100), [f"{percent:g}" for percent in _PERCENTS])
    ax.set_ylim(shown.min() - margin, shown.max() + margin)
    ax.grid(linewidth=0.4, alpha=0.6)
    ax.legend(frameon=False, fontsize="small")
    return ax
