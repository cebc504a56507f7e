"""Time as the hazard models see it: its origin, its risk sets and its axis."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..formula.design import Design
from ..numerics.risk_sets.sums import RiskSets, SortedRiskSets
from ..plots.canvas import axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def risk_sets(design: Design) -> RiskSets:
    if design.start is None and design.strata is None:
        return SortedRiskSets(design.time)
    return RiskSets(design.time, design.start, design.strata)


def origin(design: Design) -> float:
    """The time at which follow-up begins."""
    return float(min(design.time.min(), 0) if design.start is None else design.start.min())


def time_axes(
    design: Design, ax: Axes | None, ylabel: str, title: str = "", height: float = 4.2
) -> Axes:
    recipe = design.recipe
    # A fit that an earlier release saved can still hold logarithms.
    label = recipe.scale.time if recipe.scale.base is None else recipe.surv.time.label
    return axes(ax, label if design.start is None else "time", ylabel, title, height)
