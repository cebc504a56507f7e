"""What the results of all AFT models share."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..diagnostics import Diagnostic
from ..errors import AftsemError
from ..formula.design import Design
from ..formula.subjects import is_continued
from ..inference.results import EffectScale
from ..plots.canvas import axes, name_levels
from ..plots.estimates import forest
from ..plots.labelling import labelled
from ..plots.scatter import draw_residuals
from ..prediction.checks.checked import ModelChecks
from ..prediction.checks.exposure import RowExposure, Stretches
from ..prediction.checks.report import not_checked
from ..prediction.validation.cox_snell import CoxSnellPlot
from ..prediction.vocabulary import Predictions
from .checks.covariate import Covariate
from .checks.findings import aft_plateau, rounding, spread_and_ratios
from .fitting.fit import AftFit
from .likelihood.predictions import LikelihoodPredictions
from .likelihood.problem import CURE

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_WRITE_THE_LOGARITHM = "Refit with Surv(log(time), status)."


def ratio_unit(design: Design, cure: str = _WRITE_THE_LOGARITHM) -> float:
    """The factor that turns a coefficient into the natural logarithm of its time ratio."""
    scale = design.recipe.scale
    if scale.base is None or scale.shift:
        raise AftsemError(
            f"Time ratios need the logarithm of time as the response, but it is {scale}. {cure}"
        )
    return math.log(scale.base)


def aft_effect_scale(design: Design) -> EffectScale:
    try:
        return EffectScale("Time ratio", ratio_unit(design))
    except AftsemError:  # the response is no logarithm
        return EffectScale("Coefficient")


class TimeRatioResults(ModelChecks, LikelihoodPredictions, Predictions, CoxSnellPlot):
    converged: bool
    _fit: AftFit
    _remedy_for_curves = (
        "check().plot() shows where. Try method='spline' with spread= or cure=, crq() for an "
        "effect on each quantile, or coxph() with strata()."
    )
    _how_to_take_logarithm = _WRITE_THE_LOGARITHM
    _is_accelerated = True

    @property
    def _all_notes(self) -> list[str]:
        return super()._all_notes + (self._fit.what_ratios_compare() if len(self._params) else [])

    @property
    def _has_converged(self) -> bool:
        return self.converged

    @property
    def _effect_scale(self) -> EffectScale:
        scale = aft_effect_scale(self._design)
        if self._design.cure is None or not scale.is_ratio:
            return scale
        return replace(scale, name="Time ratio of the uncured")

    @property
    def _why_only_influence(self) -> str | None:
        if is_continued(self._checked_design).any():
            return "a subject's rows share one clock. Compare larger models by anova()."
        return None

    def _stretches(self, exposure: RowExposure) -> Stretches:
        return exposure.by_residual()

    def _own_findings(self, stretches: Stretches, for_notes: bool) -> list[Diagnostic]:
        warned = [str(note) for note in self._diagnostics if "look rounded" in str(note)]
        findings = aft_plateau(stretches.exposure)
        rounded = rounding(self._checked_design, self._standard_errors, warned)
        if not (for_notes and warned):
            findings += rounded
        # Rounding blurs short log times more than long ones, which passes for unequal spread.
        if rounded[0].found:
            reason = "rounded times alone can make it seem to change."
            return findings + not_checked("constant ratio", reason) + not_checked("spread", reason)
        return findings + spread_and_ratios(self._fit, stretches, for_notes)

    def time_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """The factor by which one unit of each covariate multiplies survival time.

        Returns
        -------
        DataFrame
            Columns ``time_ratio``, ``conf_low``, ``conf_high`` and ``p_value``.

        Raises
        ------
        AftsemError
            If the response is not written as a logarithm.
        """
        unit = ratio_unit(self._design, self._how_to_take_logarithm)
        return self._ratios("time_ratio", alpha, unit)

    @labelled
    def plot_time_ratios(
        self,
        *,
        terms: str | Iterable[str] | None = None,
        numbers: bool = True,
        alpha: float = 0.05,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the time ratios and their intervals as a forest plot.

        Parameters
        ----------
        terms : str or list of str, optional
            The terms or coefficients to draw, in this order. The default is all of them.
        numbers : bool
            Print each ratio and its interval beside its line.
        alpha : float
            The intervals have the confidence level ``1 - alpha``.
        ax : Axes, optional
            Where to draw. The default is a new figure.
        """
        return time_ratio_forest({self.method: self}, alpha, ax, terms, numbers)

    def _tables(self, alpha: float, ancillary: pd.DataFrame) -> list[pd.DataFrame]:
        """The coefficients, and below them the intercept and scale terms in the same columns."""
        slopes = self._coefficient_table(alpha)
        others = ancillary.set_index("term").assign(df=self._df).iloc[:, : slopes.shape[1]]
        others.columns = slopes.columns
        of_cure = others.index.str.startswith(CURE)
        tables = [pd.concat([slopes, others[~of_cure]]) if len(slopes) else others[~of_cure]]
        if of_cure.any():
            tables[0].columns.name = "Time, if not cured"
            odds = others[of_cure].rename(index=lambda name: name.removeprefix(CURE))
            tables.append(odds.rename_axis(columns="Log odds of cure"))
        return tables

    def _draw_residuals(
        self,
        kind: str,
        residuals: Any,
        fitted: pd.Series,
        rows: slice | np.ndarray,
        chosen: Covariate | None,
        ax: Axes | None,
    ) -> Axes:
        x = fitted.to_numpy()[rows] if chosen is None else chosen.values
        ax = axes(ax, "Fitted value" if chosen is None else chosen.name, f"{kind.title()} residual")
        if chosen is not None and chosen.levels is not None:
            name_levels(ax, chosen.name, chosen.levels)
        y, event = residuals.to_numpy()[rows], self._design.event[rows]
        return draw_residuals(ax, x, y, event, trend=kind in ("imputed", "martingale"))


def time_ratio_forest(
    fits: dict[str, TimeRatioResults],
    alpha: float,
    ax: Axes | None,
    terms: str | Iterable[str] | None,
    numbers: bool,
) -> Axes:
    for fit in fits.values():
        ratio_unit(fit._design, fit._how_to_take_logarithm)
    tables = {label: fit._showable_ratios(alpha) for label, fit in fits.items()}
    return forest(
        ax,
        tables,
        f"Time ratio, with {100 * (1 - alpha):g}% interval",
        ratios=True,
        terms=terms,
        numbers=numbers,
        term_columns=[fit._design.recipe.coding.term_columns for fit in fits.values()],
    )
