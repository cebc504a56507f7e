"""What the results of Cox's model and of its additive version share."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...errors import AftsemError
from ...inference.record import EffectScale, Record
from ...inference.times import curve_table, curve_times
from ...numerics.risk_sets.partial_likelihood import Evaluation
from ...numerics.risk_sets.sums import step_values
from ...plots.estimates import forest
from ...plots.labelling import labelled
from ...prediction.individual.summaries import Subjects
from ...reporting.summary import convergence_line, exponential
from ...results.base import residual_kind
from ...results.predictions import Predictions
from ...results.regression import RegressionResults
from ..follow_up import Ends, origin
from ..robustness import standard_error_kind
from ..smoothing import Jumps, draw_hazards, smoothed_hazards

if TYPE_CHECKING:
    from matplotlib.axes import Axes

HAZARD_RATIO = EffectScale("Hazard ratio", 1.0)
ROW_RESIDUALS = ("martingale", "deviance", "cox-snell")


class HazardRatioResults(RegressionResults, Predictions):
    """The estimator in its record gives each row's log risk, as a `LinearRisk` does."""

    def _require_coefficients(self, call: str) -> None:
        if not self._design.names:
            raise AftsemError(
                f"{call} needs coefficients, and this model has none. Add a covariate."
            )

    def _table_with_ratios(self, alpha: float) -> pd.DataFrame:
        """The ratios come last, so that the coefficients stand beside their limits."""
        table = self._coefficient_table(alpha)
        for name, logs in zip(
            ("exp(coef)", "exp(low)", "exp(high)"),
            (self._params, *self._record.limits(alpha)),
            strict=True,
        ):
            table[name] = list(map(exponential, logs))
        return table

    def hazard_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """The factor by which one unit of each covariate multiplies the hazard.

        Returns
        -------
        DataFrame
            Columns ``hazard_ratio``, ``conf_low``, ``conf_high`` and ``p_value``.
        """
        return self._ratios("hazard_ratio", alpha)

    def predict(self, newdata: Any = None) -> pd.Series:
        """The log hazard ratio of each row against the baseline. The covariates are not centred."""
        rows = self._design.rows_for(newdata)
        log_risk = self._record.estimator(rows) - self._record.estimator.at_zero
        with np.errstate(invalid="ignore"):
            for k in np.flatnonzero(np.isinf(self._params)):
                log_risk += np.where(rows.x[:, k] == 0, 0, rows.x[:, k] * self._params[k])
        return pd.Series(log_risk, index=rows.index, name="log_risk")

    @labelled
    def plot_hazard_ratios(
        self,
        *,
        terms: Any = None,
        numbers: bool = True,
        alpha: float = 0.05,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the hazard ratios and their intervals as a forest plot.

        Parameters
        ----------
        terms : str or list of str, optional
            Those to show. The default is all.
        numbers : bool
            Print each ratio and its interval beside it.
        alpha : float
            The intervals have the confidence level ``1 - alpha``.
        ax : Axes, optional
            Where to draw. The default is a new figure.
        """
        self._require_coefficients("plot_hazard_ratios")
        label = f"{self._record.effect_scale.name}, with {100 * (1 - alpha):g}% interval"
        tables = {self.method: self._record.showable_ratios(alpha)}
        term_columns = [self._design.recipe.coding.term_columns]
        return forest(
            ax, tables, label, ratios=True, terms=terms, numbers=numbers, term_columns=term_columns
        )


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class CoxResults(HazardRatioResults):
    ties: str
    converged: bool
    iters: int
    _at: Evaluation = field(repr=False)

    @property
    def llf(self) -> float:
        """The log partial likelihood."""
        return self._at.value

    def _cox_record(self, **facts: Any) -> Record:
        at = self._at
        return self._regression_record(
            converged=self.converged,
            effect_scale=HAZARD_RATIO,
            settings={"ties": self.ties},
            llf=at.value,
            cox_snell_residuals=lambda: at.expected,
            **facts,
        )

    def _facts(self) -> dict[str, str]:
        efron = self.ties == "efron"
        standard_errors = standard_error_kind(
            self._design, self._record.has_sampling_weights, "from the information", efron
        )
        return {
            "Ties": self.ties,
            "Convergence": convergence_line(self.converged, self.iters),
            "Standard errors": standard_errors,
            "Log-likelihood": f"{self.llf:.3f}",
        }

    def _jumps(self, centered: bool) -> np.ndarray:
        """The baseline's jump at each time of each stratum."""
        model = self._at.model
        baseline = 0.0 if centered else self._record.estimator.at_zero
        shift = self._at.shift[model.risk.stratum[model.time_index]]
        return model.by_time(self._at.jumps * np.exp(baseline - shift))

    @property
    def _labels(self) -> list[str]:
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
        at = curve_times(times, self._design.time, len(self._labels))
        risk = self._at.model.risk
        sums = risk.accumulate(self._jumps(centered))
        hazards = np.column_stack(
            [
                step_values(risk.times[segment], sums[segment], at, 0.0)
                for segment in risk.segments()
            ]
        )
        ends = Ends(risk.times[np.array(risk.bounds[1:]) - 1], self._design.recipe.strata)
        if times is None:
            hazards[at[:, None] > ends.times] = np.nan
        else:
            ends.warn_if_past(at)
        return curve_table([hazards], at, self._labels)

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
        risk, sizes = model.risk, self._jumps(centered)
        at_risk, events = (
            risk.at_risk(self._record.counts),
            risk.total(model.event * self._record.counts),
        )
        start = origin(self._design)
        curves = {
            label: Jumps(
                start, risk.times[segment], sizes[segment], at_risk[segment], events[segment]
            )
            for label, segment in zip(self._labels, risk.segments(), strict=True)
        }
        return smoothed_hazards(curves, times, bandwidth, neighbours)

    def predict_hazard(
        self, newdata: Any = None, times: Any = None, *, given: Any = None, **options: Any
    ) -> pd.DataFrame:
        """Predict the hazard rate: each row's relative risk times `smoothed_hazard`.

        That takes `times` and the `options`. The rest is as in `predict_survival_function`.
        """
        if options.pop("interval", False):
            raise AftsemError(
                "A smoothed hazard has no interval. Use predict_cumulative_hazard(), or survreg()."
            )
        subjects = Subjects.of(self._design, newdata, given)
        rows, rates = subjects.rows, self.smoothed_hazard(times, centered=True, **options)
        at = curve_times(rates.index, rates.index, len(rows))
        risks = np.exp(self._record.estimator(rows))
        values = rates.to_numpy()[:, rows.strata] * risks
        if subjects.given is not None:
            values *= at[:, None] >= subjects.given
        return curve_table([values], at, rows.index)

    @labelled
    def plot_hazard(self, *, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw `smoothed_hazard`, which takes the `options`."""
        rates = self.smoothed_hazard(**options)
        return draw_hazards(self._design, ax, "Baseline hazard rate", rates)

    def residuals(self, kind: str = "martingale") -> pd.Series:
        """The ``martingale``, ``deviance`` or ``cox-snell`` residuals of the rows used."""
        kind, design, fit = residual_kind(kind, ROW_RESIDUALS), self._design, self._at
        martingale = design.event - fit.expected
        if kind == "deviance":
            logs = np.log(fit.expected, out=np.zeros(self.nobs), where=design.event)
            size = np.sqrt(np.abs(2 * (martingale + logs)))
            return self._per_row(np.sign(martingale) * size, kind)
        return self._per_row(martingale if kind == "martingale" else fit.expected, kind)
