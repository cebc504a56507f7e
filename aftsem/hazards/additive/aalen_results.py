"""What aareg returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from ...errors import check_fraction
from ...formula.design import Design
from ...inference.hypotheses import HypothesisTest, critical_value, quadratic_form, two_sided
from ...inference.record import Record
from ...inference.times import PARTS, curve_table, curve_times, warn_if_past
from ...numerics.risk_sets.bands import band_half_width
from ...numerics.risk_sets.sums import step_values
from ...plots.canvas import panels_for, reference_line
from ...plots.curves import Curve, draw_curves
from ...plots.labelling import labelled
from ...reporting.summary import Summary, number
from ...results.predictions import Predictions
from ..follow_up import Ends, origin, plain_times, time_axes
from .peak_curves import PeakModel


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class AaregResults(Predictions):
    """Aalen's model, as `aareg` returns it. Its first term is ``Intercept``.

    Its coefficients change with time, so it lacks `table` and `plot_effect`.
    """

    _times: np.ndarray = field(repr=False)
    _cumulative: np.ndarray = field(repr=False)
    _variance: np.ndarray = field(repr=False)
    _test: np.ndarray
    _test_covariance: np.ndarray
    _end: float

    @cached_property
    def _record(self) -> Record:
        refusals = {
            name: f"{name}() needs constant coefficients, but this model's change with time. Use "
            "its plot() or cumulative_coefficients(), or fit addhaz for constant ones."
            for name in ("table", "plot_effect")
        }
        refusals["anova"] = (
            "anova cannot test aareg: its effects change with time. See its summary."
        )
        curves = partial(_curves, self._design, self._times, self._cumulative, self._end)
        return self._described(refusals=refusals, make_curves=curves)

    @property
    def _terms(self) -> list[str]:
        return ["Intercept", *self._design.names]

    @property
    def tvalues(self) -> pd.Series:
        """Aalen's z statistic for each coefficient being zero at all times."""
        variance = np.diag(self._test_covariance)
        standard_errors = np.sqrt(np.where(variance > 0, variance, np.nan))
        return pd.Series(self._test / standard_errors, index=self._terms)

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values of `tvalues`."""
        return pd.Series(two_sided(self.tvalues.to_numpy()), index=self._terms)

    def overall_test(self) -> HypothesisTest:
        """Test that no covariate has an effect."""
        return HypothesisTest(
            "Aalen's test", *quadratic_form(self._test[1:], self._test_covariance[1:, 1:])
        )

    def _band(self, alpha: float) -> np.ndarray:
        check_fraction("alpha", alpha)
        middle = self._variance[len(self._times) * 4 // 5]  # the variance grows mostly at the end
        units = np.where(middle > 0, middle, self._variance[-1])
        pairs = zip(self._variance.T, units, strict=True)
        return np.column_stack([band_half_width(variance, unit, alpha) for variance, unit in pairs])

    def cumulative_coefficients(self, times: Any = None) -> pd.DataFrame:
        """Each coefficient's integral over time, with a row for each time (default: the events)."""
        at = self._times if times is None else curve_times(times, self._times, len(self._terms))
        warn_if_past(at, self._end)
        return curve_table([step_values(self._times, self._cumulative, at, 0.0)], at, self._terms)

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """The cumulative coefficients, with a row for each term and time.

        Returns
        -------
        DataFrame
            Columns ``term``, ``time``, ``estimate``, ``variance``, ``std_error``, the pointwise
            ``conf_low`` and ``conf_high``, and the simultaneous ``band_low`` and ``band_high``.
        """
        estimate, variance, band = (
            v.T.ravel() for v in (self._cumulative, self._variance, self._band(alpha))
        )
        margin = critical_value(alpha) * np.sqrt(variance)
        columns = {
            "term": np.repeat(self._terms, len(self._times)),
            "time": np.tile(self._times, len(self._terms)),
            "estimate": estimate,
            "variance": variance,
            "std_error": np.sqrt(variance),
            "conf_low": estimate - margin,
            "conf_high": estimate + margin,
            "band_low": estimate - band,
            "band_high": estimate + band,
        }
        return pd.DataFrame(columns)

    def summary(self) -> Summary:
        """The cumulative coefficients at the last time, and a separate test of each term.

        The test adds up a coefficient's jumps with weights that favour the precise, early ones,
        so its sign can differ from that of the cumulative coefficient.
        """
        at_end = {"cumulative": self._cumulative[-1], "std err": np.sqrt(self._variance[-1])}
        tests = {
            "weighted sum": self._test,
            "std err": np.sqrt(np.diag(self._test_covariance)),
            "z": self.tvalues,
            "P>|z|": self.pvalues,
        }
        facts = {
            "Estimated to": f"time {number(self._end)}",
            "Tests": "of weighted sums of the jumps, which favour the precise, early ones",
            "Overall test": self.overall_test()._line(),
        }
        tables = [pd.DataFrame(columns, index=self._terms) for columns in (at_end, tests)]
        return self._summary("Aalen's additive hazards model", facts, tables)

    @labelled
    def plot(self, term: str | None = None, *, alpha: float = 0.05, ax: Any = None) -> Any:
        """Draw cumulative coefficients, with pointwise intervals shaded and the band dotted.

        Parameters
        ----------
        term : str, optional
            The default is a panel for each.
        alpha : float
            The intervals have the confidence level ``1 - alpha``.
        ax : Axes, or one for each panel, optional

        Returns
        -------
        Axes, or an array of them
        """
        table = self.tidy(alpha)
        names, grid = panels_for(term, self._terms, ax, self._design.recipe.coding.members)
        for name, panel in zip(names, grid, strict=True):
            term_rows = table[table["term"] == name]
            x = np.r_[origin(self._design), self._times]
            curve = Curve(name, x, *(np.r_[0, term_rows[part]] for part in PARTS))
            draw_curves(time_axes(self._design, panel, "Cumulative coefficient", name), [curve])
            band = term_rows[["band_low", "band_high"]].to_numpy()
            panel.plot(self._times, band, ":", color="black", linewidth=0.8, drawstyle="steps-post")
            reference_line(panel)
        return grid[0] if term and len(grid) == 1 else np.array(grid)


def _curves(
    design: Design, event_times: np.ndarray, cumulative: np.ndarray, end: float
) -> PeakModel:
    times = plain_times(design, event_times)
    values = np.insert(cumulative, 0, 0, axis=0)
    return PeakModel(
        name="aareg",
        knots=np.r_[np.nextafter(times[0], -np.inf), times],
        values=values,
        rates=np.zeros_like(values),
        center=np.zeros(len(design.names)),
        effects=cumulative[:, 1:].mean(axis=0),
        ends=Ends(plain_times(design, np.array([end]))),
    )
