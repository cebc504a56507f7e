"""What addhaz returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...formula.design import Design
from ...inference.record import EffectScale, Record
from ...inference.times import curve_table, curve_times, warn_if_past
from ...numerics.risk_sets.sums import step_values
from ...numerics.whitening import Whitening
from ...plots.estimates import forest
from ...plots.labelling import labelled
from ...reporting.summary import Summary, number
from ...results.predictions import Predictions
from ...results.regression import RegressionResults
from ..follow_up import Ends, plain_times
from ..robustness import standard_error_kind
from .corrected_score import ErrorModel
from .peak_curves import PeakModel
from .pseudo_score import Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Correction:
    true: str
    surrogate: str
    errors: ErrorModel
    w: float
    naive: AddhazResults
    validation_only: AddhazResults


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class AddhazResults(RegressionResults, Predictions):
    """A fitted Lin–Ying model, as `addhaz` returns it.

    Attributes
    ----------
    cov_type : {"sandwich", "robust"}
    """

    _method: str
    _whitening: Whitening = field(repr=False)
    _solution: Solution = field(repr=False)
    _correction: Correction | None = field(repr=False)

    @property
    def method(self) -> str:
        """``addhaz``; or with a surrogate ``corrected``, ``naive`` or ``validation-only``."""
        return self._method

    @property
    def w(self) -> float | None:
        """With a surrogate: the weight of the rows outside the validation subset."""
        return None if self._correction is None else self._correction.w

    @property
    def error_params(self) -> dict[str, float] | None:
        """With a surrogate: the parameters of its error, as given or as estimated."""
        return None if self._correction is None else dict(self._correction.errors.params)

    @property
    def naive(self) -> AddhazResults | None:
        """With a surrogate: the biased fit that takes the rescaled surrogate for the truth."""
        return None if self._correction is None else self._correction.naive

    @property
    def validation_only(self) -> AddhazResults | None:
        """With a surrogate: the fit to the validation subset alone."""
        return None if self._correction is None else self._correction.validation_only

    @cached_property
    def _record(self) -> Record:
        return self._regression_record(
            method=self._method,
            effect_scale=EffectScale("Hazard difference"),
            make_curves=partial(_curves, self._design, self._solution, self._whitening),
        )

    @property
    def _last_time(self) -> float:
        return float(self._solution.score.line.risk.times[-1])

    def predict(self, newdata: Any = None) -> pd.Series:
        """Each row's hazard rate minus the baseline hazard rate."""
        rows = self._design.rows_for(newdata)
        return pd.Series(rows.x @ self._params, index=rows.index, name="excess_hazard")

    def baseline_cumulative_hazard(
        self, times: Any = None, *, centered: bool = False
    ) -> pd.DataFrame:
        """The cumulative hazard where the covariates are zero, or `centered` at their means.

        This is the plain estimate, which can fall. Predictions use its highest value so far.
        """
        score, beta = self._solution.score, self._solution.beta
        line, knots = score.line, score.line.risk.times
        at = curve_times(times, knots, 1)
        warn_if_past(at, self._last_time)
        # Between its jumps, the estimate is linear.
        excess = self._whitening.apply(self._whitening.center[None] * centered) @ beta
        gains = line.widths * (excess - score.means @ beta)
        linear = np.interp(at, np.r_[line.origin, knots], np.r_[0, gains.cumsum()])
        hazard = step_values(knots, score.jumps.cumsum(), at, 0.0) + linear
        return curve_table([hazard[:, None]], at, ["baseline"])

    def summary(self, alpha: float = 0.05) -> Summary:
        """The fit and its coefficient table, with intervals of level ``1 - alpha``."""
        facts = {"Method": self.method, "Follow-up": f"to time {number(self._last_time)}"}
        tables = [self._coefficient_table(alpha)]
        if (correction := self._correction) is not None:
            error_model, validation = correction.errors, correction.validation_only
            values = ", ".join(
                f"{name} {number(value)}" for name, value in error_model.params.items()
            )
            facts["Surrogate"] = (
                f"{correction.surrogate} for {correction.true}, with weight w = {correction.w:.3f}"
            )
            facts["Validation"] = f"{validation.nobs:,} rows, {validation.nevents:,} events"
            source = "known" if error_model.influence is None else "estimated"
            facts["Error model"] = f"{error_model.kind}, {source}: {values}"
            others = [
                fit.tidy()
                .set_index("term")[["estimate", "std_error"]]
                .set_axis([fit.method, "std err"], axis=1)
                for fit in (correction.naive, validation)
            ]
            tables.append(pd.concat(others, axis=1))
        facts["Standard errors"] = standard_error_kind(
            self._design, self.cov_type == "robust", "sandwich"
        )
        facts["Wald test"] = self._overall_wald()
        return self._summary("Lin-Ying additive hazards model", facts, tables)

    @labelled
    def plot_risk_differences(
        self,
        *,
        terms: Any = None,
        numbers: bool = True,
        alpha: float = 0.05,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the coefficients as a forest plot; with a surrogate, beside the other two fits.

        The arguments are those of `CoxphResults.plot_hazard_ratios`.
        """
        fits = [fit for fit in (self, self.naive, self.validation_only) if fit is not None]
        tables = {fit.method: pd.concat([fit.params, fit.conf_int(alpha)], axis=1) for fit in fits}
        label = f"Difference in hazard rate, with {100 * (1 - alpha):g}% interval"
        term_columns = [self._design.recipe.coding.term_columns]
        return forest(
            ax, tables, label, ratios=False, terms=terms, numbers=numbers, term_columns=term_columns
        )


def _curves(design: Design, solution: Solution, whitening: Whitening) -> PeakModel:
    score, beta = solution.score, solution.beta
    line, slopes = score.line, whitening.matrix @ beta
    times = plain_times(design, np.r_[line.origin, line.risk.times])
    # What each piece adds to the terms of [1, x], apart from the jump at its end.
    gains = line.widths[:, None] * np.column_stack(
        [-score.means @ beta, np.tile(slopes, (line.risk.size, 1))]
    )
    lengths = np.diff(times)
    rates = gains / np.where(lengths > 0, lengths, np.inf)[:, None]
    gains[:, 0] += score.jumps
    return PeakModel(
        name="addhaz",
        knots=np.r_[np.nextafter(times[0], -np.inf), times],
        values=np.pad(gains.cumsum(axis=0), [(2, 0), (0, 0)]),
        rates=np.pad(rates, [(1, 1), (0, 0)]),
        center=whitening.center,
        effects=slopes,
        ends=Ends(times[-1:]),
    )
