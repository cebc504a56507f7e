"""The baseline hazard of Cox's model and of its additive version. Both results bind these."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...inference.times import curve_table, curve_times
from ...numerics.risk_sets.sums import step_values
from ..follow_up import Ends, origin, time_axes
from ..smoothing import Jumps, draw_hazards, smoothed_hazards

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .relative_risk import CoxFit


def _jumps(fit: CoxFit, centered: bool) -> np.ndarray:
    shift = fit._at.shift[fit._at.model.risk.stratum[fit._at.model.slot]]
    return np.asarray(fit._at.jumps * np.exp(fit._baseline_log_risk(centered) - shift))


def _labels(fit: CoxFit) -> list[str]:
    return list(fit._design.recipe.strata) or ["baseline"]


def baseline_cumulative_hazard(
    self: CoxFit, times: Any = None, *, centered: bool = False
) -> pd.DataFrame:
    """The cumulative hazard at log risk zero, with a column for each stratum.

    Parameters
    ----------
    times : array, optional
        The default is the observed times, thinned to a thousand, with NaN after the end of
        a stratum. Times that you give past that end get the last value, and a warning.
    centered : bool
        Give it at the means of the design's columns, not where they are zero.
    """
    at = curve_times(times, self._design.time, len(_labels(self)))
    model, risk = self._at.model, self._at.model.risk
    sums = risk.accumulate(model.by_slot(_jumps(self, centered)))
    hazards = np.column_stack(
        [step_values(risk.times[own], sums[own], at, 0.0) for own in risk.segments()]
    )
    ends = Ends(risk.times[np.array(risk.bounds[1:]) - 1], self._design.recipe.strata)
    if times is None:
        hazards[at[:, None] > ends.times] = np.nan
    else:
        ends.warn_if_past(at)
    return curve_table([hazards], at, _labels(self))


def smoothed_hazard(
    self: CoxFit,
    times: Any = None,
    *,
    bandwidth: float | str = "cv",
    neighbours: int | None = None,
    centered: bool = False,
) -> pd.DataFrame:
    """The baseline hazard rate, smoothed as by `SurvfitResults.smoothed_hazard`."""
    model = self._at.model
    risk, sizes = model.risk, model.by_slot(_jumps(self, centered))
    at_risk, events = risk.at_risk(np.ones(self.nobs)), risk.total(model.event * 1.0)
    curves = {
        label: Jumps(origin(self._design), risk.times[own], sizes[own], at_risk[own], events[own])
        for label, own in zip(_labels(self), risk.segments(), strict=True)
    }
    return smoothed_hazards(curves, times, bandwidth, neighbours)


def plot_hazard(self: CoxFit, *, ax: Axes | None = None, **options: Any) -> Axes:
    """Draw `smoothed_hazard`, which takes the `options`."""
    return draw_hazards(
        time_axes(self._design, ax, "Baseline hazard rate"), self.smoothed_hazard(**options)
    )
