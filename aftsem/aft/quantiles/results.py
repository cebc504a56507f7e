"""What crq returns: all its quantiles, and an ordinary regression for each."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...diagnostics import emit, emit_together, note, warning
from ...errors import AftsemError, check_fraction, listing
from ...inference.degrees_of_freedom import DegreesOfFreedom
from ...inference.hypotheses import HypothesisTest, critical_value, quadratic_form
from ...inference.record import Record
from ...inference.times import check_prediction_size
from ...numerics.risk_sets.sums import blocks
from ...plots.canvas import axes, panels_for, reference_line
from ...plots.curves import Curve, draw_curves
from ...plots.labelling import labelled
from ...prediction.individual.predictions import past_follow_up
from ...reporting.summary import Summary
from ...results.base import Results
from ...results.regression import RegressionResults
from ..fitting.method import Request
from ..methods.gehan import Gehan
from ..time_ratios import aft_effect_scale, ratio_unit
from .fit import QUANTILE_CODES, QuantileFit

_TITLE = "Censored quantile regression"
_ONE_AT_A_TIME = (
    "A crq fit has many quantiles. Compare them at one, as in anova(a.at(0.5), b.at(0.5))."
)
_FIRST_DRAWN = 0.05  # below it, bands are so wide as to flatten the plot


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class QuantileResults(RegressionResults):
    """The regression of one quantile, as `CrqResults.at` returns it.

    Attributes
    ----------
    q : float
    intercept : float
        That quantile of the response where all covariates are zero.
    """

    q: float
    intercept: float
    _robust: bool
    _residual_df: float

    @cached_property
    def _record(self) -> Record:
        return self._regression_record(
            method=f"crq at {self.q:g}",
            has_sampling_weights=self._robust,
            df=DegreesOfFreedom(self._residual_df),
            effect_scale=aft_effect_scale(self._design),
            is_accelerated=True,
            why_not_nested=_why_not_nested,
        )

    @property
    def df_resid(self) -> float:
        """Degrees of freedom of the t tests: events minus parameters, or clusters minus one."""
        return self._residual_df

    def time_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """The factor by which one unit of each covariate multiplies this quantile of time."""
        return self._ratios("time_ratio", alpha, ratio_unit(self._design))

    def summary(self, alpha: float = 0.05) -> Summary:
        """The coefficient table, with intervals of level ``1 - alpha``."""
        facts = {"Response": str(self._design.recipe.scale), "Quantile": f"{self.q:g}"}
        facts["Wald test"] = self._overall_wald()
        return self._summary(_TITLE, facts, [self._coefficient_table(alpha)])


@dataclass(frozen=True, repr=False, eq=False)
class CrqResults(Results):
    """A censored quantile regression, as `crq` returns it. It can be pickled, but not changed."""

    _q: np.ndarray
    _robust: bool
    _fit: QuantileFit = field(repr=False)

    @cached_property
    def _record(self) -> Record:
        return self._described(
            has_sampling_weights=self._robust, refusals={"anova": _ONE_AT_A_TIME}
        )

    @property
    def q(self) -> tuple[float, ...]:
        """The quantiles that were asked for."""
        return tuple(self._q.tolist())

    @property
    def q_max(self) -> float:
        """The largest quantile that censoring leaves visible."""
        return float(self._fit.grid[-1])

    @property
    def _residual_df(self) -> float:
        design = self._design
        if design.cluster is not None:
            return float(design.cluster.max())
        weights, counts = design.row_weights[design.event], self._record.counts[design.event]
        return max(
            float(weights.sum() ** 2 / (weights**2 @ (1 / counts))) - len(self._fit.to_user), 1.0
        )

    def _at(self, q: float) -> QuantileResults:
        params, covariance = self._fit.at(q)
        return QuantileResults(
            _design=self._design,
            _diagnostics=[],
            _params=params[1:],
            _covariance=covariance[1:, 1:],
            cov_type="sandwich",
            q=q,
            intercept=float(params[0]),
            _robust=self._robust,
            _residual_df=self._residual_df,
        )

    def at(self, q: float) -> QuantileResults:
        """The regression of any visible quantile, with its tests, `table` and `plot_effect`."""
        check_fraction("q", q)
        if not self._fit.is_visible(q):
            raise AftsemError(
                f"Censoring hides the quantile {q:g}. Ask for one up to {self.q_max:g}."
            )
        options: Any = self._options
        options = options and replace(options, q=float(q), is_single=True)
        diagnostics = [found for found in self._diagnostics if found.code not in QUANTILE_CODES]
        diagnostics += self._fit.cautions(np.array([float(q)]), self._record.counts)
        diagnostics.append(
            note("one quantile", f"The effects are on the quantile {q:g} of time alone.")
        )
        return replace(self._at(float(q)), _diagnostics=diagnostics, _options=options)

    @property
    def params(self) -> pd.DataFrame:
        """The coefficients, with a column for each of `q`."""
        return pd.DataFrame({q: self._at(q).params for q in self.q}).rename_axis(columns="q")

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """The column ``q``, and then those of a regression's ``tidy()``. Hidden ones are NaN."""
        tables = {q: self._at(q).tidy(alpha) for q in self.q}
        return pd.concat(tables, names=["q"]).reset_index("q").reset_index(drop=True)

    def summary(self, alpha: float = 0.05) -> Summary:
        """A coefficient table for each visible quantile, with intervals of level ``1 - alpha``."""
        cluster = "" if self._design.cluster is None else ", by cluster"
        facts = {
            "Response": str(self._design.recipe.scale),
            "Visible": f"up to the quantile {self.q_max:g}",
            "Standard errors": f"robust{cluster}; t with {self._residual_df:,.0f} df",
        }
        visible = [q for q in self.q if self._fit.is_visible(q)]
        tables = [
            self._at(q)._coefficient_table(alpha).rename_axis(columns=f"q = {q:g}") for q in visible
        ]
        return self._summary(_TITLE, facts, tables)

    def test_constancy(self) -> pd.DataFrame:
        """Test whether each term's effect is the same on all quantiles, as the AFT model says.

        It tests the trend from the least of `q` to the greatest that is visible. With only one `q`,
        it runs from 0.1 to 0.9.

        Returns
        -------
        DataFrame
            An F ``statistic``, its ``df`` and ``p_value`` for each term, and for all as ``GLOBAL``.
        """
        if self._fit.trend is None or not self._design.names:
            raise AftsemError("The test needs a covariate, and two quantiles that are visible.")
        trend = self._fit.trend[0][1:]
        covariance = self._fit.without_zeros(self._fit.trend[1])[1:, 1:]
        columns = {**self._design.recipe.coding.term_columns, "GLOBAL": slice(None)}
        forms = [quadratic_form(trend[term], covariance[term, term]) for term in columns.values()]
        tests = [HypothesisTest("", form / df, df, self._residual_df) for form, df in forms]
        rows = [(test.statistic, test.df, test.pvalue) for test in tests]
        return pd.DataFrame(rows, list(columns), ["statistic", "df", "p_value"])

    def predict_quantile(self, newdata: Any = None, q: Any = 0.5) -> pd.Series | pd.DataFrame:
        """Predict the time by which a share `q` have had the event. A list gives a column for each.

        Where a row's fitted quantiles would cross, they are put in order. One that censoring hides
        is NaN, with a warning.
        """
        shares = list(q) if np.ndim(q) else [q]
        for share in shares or [q]:
            check_fraction("q", share)
        design, at = self._design, np.array(shares, dtype=float)
        rows, to_time = design.rows_for(newdata), design.recipe.scale.to_time
        check_prediction_size(len(at) * len(rows))
        times = np.empty((len(at), len(rows)))
        for block in blocks(len(rows)):
            times[:, block] = to_time(self._fit.quantiles(rows[block], at))
        first = self._fit.grid[1]
        if (hidden := ~self._fit.is_visible(at) | (at < first)).any():
            statement = (
                f"The quantile {listing(at[hidden])} is given as NaN: the data show those from "
                f"{first:g} to {self.q_max:g} alone."
            )
            emit(warning("hidden quantile", statement))
        emit_together(past_follow_up("The predicted time", times, to_time(design.time.max())))
        if np.ndim(q):
            return pd.DataFrame(times.T, rows.index, pd.Index(at, name="q"))
        return pd.Series(times[0], rows.index, name="median" if q == 0.5 else f"quantile {q:g}")

    def predict_median(self, newdata: Any = None) -> pd.Series:
        """Predict the median time: `predict_quantile` at ``q=0.5``."""
        return self.predict_quantile(newdata)

    @cached_property
    def _aft_params(self) -> np.ndarray:
        fit = Gehan.of(self._design, Request(method="gehan"))
        return fit.problem.to_user(fit.beta)

    @labelled
    def plot(self, term: str | None = None, *, alpha: float = 0.05, ax: Any = None) -> Any:
        """Draw each coefficient along q with its pointwise band, and Gehan's estimate as a line.

        Parameters
        ----------
        term : str, optional
            A term or one coefficient. The default is a panel for each coefficient.
        alpha : float
            The bands have the confidence level ``1 - alpha``.
        ax : Axes, or one for each panel, optional

        Returns
        -------
        Axes, or an array of them
        """
        design, fit = self._design, self._fit
        if not design.names:
            raise AftsemError("This model has no coefficients to draw. Use survfit for its curve.")
        drawn = (fit.grid > 0) & (fit.grid >= min(_FIRST_DRAWN, self._q[0], self.q_max / 2))
        params, critical = fit.params(fit.planes[drawn]), critical_value(alpha, self._residual_df)
        names, panels = panels_for(term, design.names, ax, design.recipe.coding.members)
        for name, panel in zip(names, panels, strict=True):
            k = design.names.index(name) + 1
            y, margin = params[:, k], critical * np.sqrt(fit.covariances[drawn, k, k])
            axes(panel, "Quantile", "Coefficient", name)
            curve = Curve("each quantile", fit.grid[drawn], y, y - margin, y + margin)
            draw_curves(panel, [curve], steps=False)
            line = self._aft_params[k - 1]
            panel.axhline(line, color="black", linestyle="--", linewidth=1, label="AFT model")
            reference_line(panel)
            padding = 2 * np.median(margin)  # or the last, widest bands would set the scale
            if padding > 0:
                panel.set_ylim(min(y.min(), line) - padding, max(y.max(), line) + padding)
            panel.legend(frameon=False, fontsize="small")
        return panels[0] if term and len(panels) == 1 else np.array(panels)


def _why_not_nested(smaller: Record, larger: Record) -> str | None:
    return None if smaller.method == larger.method else "they are not of the same quantile."
