"""What the results of Cox's model and of its additive version share."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...formula.recipe import NewRows
from ...inference.results import RegressionResults
from ...inference.times import curve_table, curve_times
from ...numerics.concordance import concordance
from ...numerics.partial_likelihood import Evaluation
from ...numerics.risk_sets import step_values
from ...plots.estimates import forest
from ..follow_up import origin, time_axes
from ..predicting import PredictsSurvival
from ..smoothing import Jumps, draw_hazards, smoothed_hazards

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class RelativeRiskResults(RegressionResults, PredictsSurvival):
    ties: str
    converged: bool
    iters: int
    _at: Evaluation = field(repr=False)

    def _log_risk(self, rows: NewRows) -> np.ndarray:
        """Against a row at the covariates' means, as the likelihood was evaluated."""
        raise NotImplementedError

    def _baseline_log_risk(self, centered: bool) -> float:
        raise NotImplementedError

    @property
    def llf(self) -> float:
        """The log partial likelihood."""
        return self._at.value

    def hazard_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """For one unit more: ``hazard_ratio``, ``conf_low``, ``conf_high`` and ``p_value``."""
        return self._ratios("hazard_ratio", alpha)

    def predict(self, newdata: Any = None) -> pd.Series:
        """The log hazard ratio of each row against the baseline, as it is without centring."""
        rows = self._design.rows_for(newdata)
        log_risk = self._log_risk(rows) - self._baseline_log_risk(False)
        with np.errstate(invalid="ignore"):
            for k in np.flatnonzero(np.isinf(self._params)):
                log_risk += np.where(rows.x[:, k] == 0, 0, rows.x[:, k] * self._params[k])
        return pd.Series(log_risk, index=rows.index, name="log_risk")

    def concordance(self) -> float:
        """Harrell's C: the share of comparable pairs whose lives the model puts in order."""
        model = self._at.model
        return concordance(
            -self._log_risk(self._design.rows_for(None)), model.event, model.weights, model.risk
        )

    def _accumulated(self, steps: np.ndarray, at: np.ndarray) -> np.ndarray:
        """Sums over the steps up to each time: an array of times, strata, and any further axis."""
        risk = self._at.model.risk
        sums = risk.accumulate(self._at.model.by_slot(steps))
        return np.stack(
            [step_values(risk.times[own], sums[own], at, 0.0) for own in risk.segments()], axis=1
        )

    def _relative(self, rows: NewRows) -> np.ndarray:
        return np.asarray(
            np.exp(np.minimum(self._log_risk(rows) - self._at.shift[rows.strata], 700))
        )

    def _cumulative_hazard(self, rows: NewRows, at: np.ndarray) -> np.ndarray:
        return np.asarray(
            self._accumulated(self._at.jumps, at)[:, rows.strata] * self._relative(rows)
        )

    def _baseline_jumps(self, centered: bool) -> np.ndarray:
        shift = self._at.shift[self._at.model.risk.stratum[self._at.model.slot]]
        return np.asarray(self._at.jumps * np.exp(self._baseline_log_risk(centered) - shift))

    @property
    def _strata(self) -> list[str]:
        return list(self._design.recipe.strata) or ["baseline"]

    def baseline_cumulative_hazard(
        self, times: Any = None, *, centered: bool = False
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
        at = curve_times(times, self._design.time, len(self._strata))
        hazards = self._accumulated(self._baseline_jumps(centered), at)
        strata = np.arange(len(self._strata))
        if times is None:
            hazards = self._within_follow_up(hazards, at, strata)
        else:
            self._warn_if_past(at, strata)
        return curve_table([hazards], at, self._strata)

    def smoothed_hazard(
        self,
        times: Any = None,
        *,
        bandwidth: float | str = "cv",
        neighbours: int | None = None,
        centered: bool = False,
    ) -> pd.DataFrame:
        """The baseline hazard rate, smoothed as by `SurvfitResults.smoothed_hazard`."""
        model = self._at.model
        risk, sizes = model.risk, model.by_slot(self._baseline_jumps(centered))
        at_risk, events = risk.at_risk(np.ones(self.nobs)), risk.total(model.event * 1.0)
        curves = {
            label: Jumps(
                origin(self._design), risk.times[own], sizes[own], at_risk[own], events[own]
            )
            for label, own in zip(self._strata, risk.segments(), strict=True)
        }
        return smoothed_hazards(curves, times, bandwidth, neighbours)

    def plot_hazard(self, *, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw `smoothed_hazard`, which takes the `options`."""
        return draw_hazards(
            time_axes(self._design, ax, "Baseline hazard rate"), self.smoothed_hazard(**options)
        )

    def plot_hazard_ratios(self, *, alpha: float = 0.05, ax: Axes | None = None) -> Axes:
        """Draw the hazard ratios and their intervals as a forest plot."""
        label = f"Hazard ratio, with {100 * (1 - alpha):g}% interval"
        return forest(ax, {self.method: self.hazard_ratios(alpha)}, label, ratios=True)
