"""What the results of Cox's model and of its additive version share."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...errors import AftsemError
from ...formula.recipe import NewRows
from ...inference.results import EffectScale, RegressionResults, convergence_line, residual_kind
from ...inference.times import curve_table, curve_times
from ...numerics.risk_sets.partial_likelihood import Evaluation
from ...numerics.risk_sets.sums import step_values
from ...plots.estimates import forest
from ...plots.labelling import labelled
from ...prediction.individual.summaries import Subjects
from ...prediction.validation.cox_snell import CoxSnellPlot
from ...prediction.vocabulary import Predictions
from ...reporting.summary import exponential
from ..follow_up import Ends, origin
from ..robustness import error_kind
from ..smoothing import Jumps, draw_hazards, smoothed_hazards

if TYPE_CHECKING:
    from matplotlib.axes import Axes

HAZARD_RATIO = EffectScale("Hazard ratio", 1.0)
ROW_RESIDUALS = ("martingale", "deviance", "cox-snell")


class HazardRatioResults(RegressionResults):
    def _log_risk_against_zero(self, rows: NewRows) -> np.ndarray:
        raise NotImplementedError

    def _require_coefficients(self, call: str) -> None:
        if not self._design.names:
            raise AftsemError(
                f"{call} needs coefficients, and this model has none. Add a covariate."
            )

    def _table_with_ratios(self, alpha: float) -> pd.DataFrame:
        """The ratios come last, so that the coefficients stand beside their own limits."""
        table = self._coefficient_table(alpha)
        for name, logs in zip(
            ("exp(coef)", "exp(low)", "exp(high)"),
            (self._params, *self._limits(alpha)),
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
        log_risk = self._log_risk_against_zero(rows)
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
        label = f"{self._effect_scale.name}, with {100 * (1 - alpha):g}% interval"
        tables = {self.method: self._showable_ratios(alpha)}
        places = [self._design.recipe.coding.term_columns]
        return forest(
            ax, tables, label, ratios=True, terms=terms, numbers=numbers, term_columns=places
        )


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class CoxResults(HazardRatioResults, Predictions, CoxSnellPlot):
    ties: str
    converged: bool
    iters: int
    _at: Evaluation = field(repr=False)

    def _log_risk(self, rows: NewRows) -> np.ndarray:
        """Against a row at the covariates' means, as the likelihood was evaluated."""
        raise NotImplementedError

    def _baseline_log_risk(self, centered: bool) -> float:
        """The log risk of the baseline, against a row at the covariates' means."""
        raise NotImplementedError

    def _log_risk_against_zero(self, rows: NewRows) -> np.ndarray:
        return self._log_risk(rows) - self._baseline_log_risk(False)

    @property
    def llf(self) -> float:
        """The log partial likelihood."""
        return self._at.value

    @property
    def _llf(self) -> float:
        return self.llf

    @property
    def _has_converged(self) -> bool:
        return self.converged

    @property
    def _effect_scale(self) -> EffectScale:
        return HAZARD_RATIO

    def _facts(self) -> dict[str, str]:
        efron = self.ties == "efron"
        errors = error_kind(self._design, self._is_robust, "from the information", efron)
        return {
            "Ties": self.ties,
            "Convergence": convergence_line(self.converged, self.iters),
            "Standard errors": errors,
            "Log-likelihood": f"{self.llf:.3f}",
        }

    def _jumps(self, centered: bool) -> np.ndarray:
        """The baseline's jump at each time of each stratum."""
        model = self._at.model
        shift = self._at.shift[model.risk.stratum[model.slot]]
        return model.by_slot(self._at.jumps * np.exp(self._baseline_log_risk(centered) - shift))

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
            [step_values(risk.times[own], sums[own], at, 0.0) for own in risk.segments()]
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
        at_risk, events = risk.at_risk(self._counts), risk.total(model.event * self._counts)
        start = origin(self._design)
        curves = {
            label: Jumps(start, risk.times[own], sizes[own], at_risk[own], events[own])
            for label, own in zip(self._labels, risk.segments(), strict=True)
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
        risks = np.exp(self._log_risk(rows) - self._baseline_log_risk(True))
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
