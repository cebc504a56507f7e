"""Observed against predicted survival."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .canvas import GREY, axes, line_style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DIAGONAL = "_diagonal"  # the underscore keeps it out of a legend
_ZOOM_WITHIN = 0.5


def draw_calibration(ax: Axes | None, table: pd.DataFrame, time: float, incidence: bool) -> Axes:
    """A second call on the same axes takes the next colour, to compare models."""
    name, estimator = ("incidence", "Aalen-Johansen") if incidence else ("survival", "Kaplan-Meier")
    ax = axes(
        ax, f"Predicted {name} at time {time:g}", f"Observed {name} ({estimator})", height=5.6
    )
    if not any(line.get_label() == _DIAGONAL for line in ax.lines):
        ax.plot([0, 1], [0, 1], "--", color=GREY, linewidth=0.8, zorder=0, label=_DIAGONAL)
    earlier = ax.get_xlim() if ax.containers else ()
    predicted, observed = table["predicted"].to_numpy(), table["estimate"].to_numpy()
    reach = [observed - table["conf_low"].to_numpy(), table["conf_high"].to_numpy() - observed]
    colour = line_style(len(ax.containers))["color"]
    ax.errorbar(
        predicted, observed, np.array(reach), fmt="o-", color=colour, linewidth=1, capsize=3
    )
    values = np.r_[table.to_numpy(float).ravel(), earlier, 0 if incidence else 1]
    low, high = np.nanmin(values), np.nanmax(values)
    low, high = (low, high) if 0 < high - low < _ZOOM_WITHIN else (0, 1)
    limits = low - 0.02 * (high - low), high + 0.02 * (high - low)
    ax.set(xlim=limits, ylim=limits, aspect="equal")
    return ax
