"""Observed against predicted survival."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .canvas import GREY, axes, line_style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DIAGONAL = "_diagonal"  # the underscore keeps it out of a legend
_ZOOM_ABOVE = 0.5


def draw_calibration(ax: Axes | None, table: pd.DataFrame, time: float) -> Axes:
    """A second call on the same axes takes the next colour, to compare models."""
    ax = axes(
        ax, f"Predicted survival at time {time:g}", "Observed survival (Kaplan-Meier)", height=5.6
    )
    if not any(line.get_label() == _DIAGONAL for line in ax.lines):
        ax.plot([0, 1], [0, 1], "--", color=GREY, linewidth=0.8, zorder=0, label=_DIAGONAL)
    earlier = ax.get_xlim()[0] if ax.containers else 1
    predicted, observed = table["predicted"].to_numpy(), table["estimate"].to_numpy()
    reach = [observed - table["conf_low"].to_numpy(), table["conf_high"].to_numpy() - observed]
    colour = line_style(len(ax.containers))["color"]
    ax.errorbar(
        predicted, observed, np.array(reach), fmt="o-", color=colour, linewidth=1, capsize=3
    )
    lowest = min(np.nanmin(table.to_numpy(float), initial=1), earlier)
    span = 1 - lowest if _ZOOM_ABOVE < lowest < 1 else 1
    limits = 1 - 1.02 * span, 1 + 0.02 * span
    ax.set(xlim=limits, ylim=limits, aspect="equal")
    return ax
