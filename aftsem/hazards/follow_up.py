"""Time as the hazard models see it: its origin, its risk sets and its axis.

Where a hazard model's follow-up ends, and what its users are told past that.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ..formula.design import Design
from ..formula.recipe import NewRows
from ..inference.times import warn_if_past, warn_if_past_groups
from ..numerics.risk_sets.sums import RiskSets, SortedRiskSets
from ..plots.canvas import axes
from ..prediction.individual.predictions import observed_times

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


_MOST_ENDS_NAMED = 5


def plain_times(design: Design, times: np.ndarray) -> np.ndarray:
    """A fit that an earlier release saved can hold the logarithms of its times."""
    if design.recipe.scale.base is None:
        return times
    return observed_times(replace(design, time=times))


@dataclass(frozen=True)
class Ends:
    times: np.ndarray  # the last of each stratum
    labels: tuple[str, ...] = ()  # none without strata

    def of_rows(self, rows: NewRows) -> np.ndarray:
        return np.asarray(self.times[rows.strata])

    def warn_if_past(self, at: np.ndarray) -> None:
        if self.labels:
            warn_if_past_groups(at, dict(zip(self.labels, self.times, strict=True)))
        else:
            warn_if_past(at, self.times[0])

    def cautions(self, rows: NewRows, times: np.ndarray) -> list[str]:
        # A row whose stratum is missing has a NaN offset, and a code that means nothing.
        past = (times.max(axis=0, initial=-np.inf) > self.of_rows(rows)) & ~np.isnan(rows.offset)
        passed = [
            f"time {self.times[code]:g}" + (f" for {self.labels[code]}" if self.labels else "")
            for code in np.unique(rows.strata[past])
        ]
        if not passed:
            return []
        named = "; ".join(passed[:_MOST_ENDS_NAMED])
        if len(passed) > _MOST_ENDS_NAMED:
            named += f"; and so for {len(passed) - _MOST_ENDS_NAMED:,} more"
        return [f"The estimate ends at {named}. Later times are given its last value."]
