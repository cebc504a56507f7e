"""What the results of all AFT models share."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..errors import AftsemError
from ..formula.design import Design
from ..inference.record import EffectScale, Record
from ..plots.canvas import axes, name_levels
from ..plots.estimates import forest
from ..plots.labelling import labelled
from ..plots.scatter import draw_residuals
from ..prediction.effects.submodels import submodels
from ..results.base import optional
from ..results.predictions import Predictions
from ..results.regression import RegressionResults
from .checks.covariate import Covariate
from .checks.findings import AftChecks
from .fitting.fit import AftFit
from .likelihood import predictions as likelihood
from .likelihood.fit import LikelihoodFit
from .likelihood.problem import CURE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LABEL_WIDTH = 40  # characters


def ratio_unit(design: Design) -> float:
    """The factor that turns a coefficient into the natural logarithm of its time ratio."""
    scale = design.recipe.scale
    if scale.base is None or scale.shift:
        remedy = "Refit with Surv(log(time), status), or in survreg() with dist='weibull'."
        raise AftsemError(
            f"Time ratios need the logarithm of time as the response, but it is {scale}. {remedy}"
        )
    return math.log(scale.base)


def aft_effect_scale(design: Design) -> EffectScale:
    try:
        return EffectScale("Time ratio", ratio_unit(design))
    except AftsemError:  # the response is no logarithm
        return EffectScale("Coefficient")


class TimeRatioResults(RegressionResults, Predictions):
    converged: bool
    _fit: AftFit

    def _aft_record(self, dfbeta: Callable[[], np.ndarray], **facts: Any) -> Record:
        fit, scale = self._fit, aft_effect_scale(self._design)
        if self._design.cure is not None and scale.is_ratio:
            scale = replace(scale, name="Time ratio of the uncured")
        return self._regression_record(
            converged=self.converged,
            effect_scale=scale,
            is_accelerated=True,
            strata_are_scales=isinstance(fit, LikelihoodFit),
            df=fit.uncertainty.df,
            estimator=fit,
            make_curves=lambda: fit.curves,
            checks=AftChecks(fit, dfbeta),
            remarks=fit.remarks,
            make_with_submodels=partial(fit.with_submodels, self.cov_type)
            if isinstance(fit, LikelihoodFit)
            else None,
            **facts,
        )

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
        unit = ratio_unit(self._design)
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

        With ``cure`` or ``spread``, the odds ratios of cure and the ratios of scales follow them.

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

    def _with_reach(
        self, statistic: Callable[[Any], np.ndarray], interval: bool, alpha: float
    ) -> np.ndarray:
        """A statistic, with limits if asked. It must be on a scale on which it is nearly normal."""
        return likelihood._with_reach(self._record, statistic, interval, alpha)

    @optional
    def predict_mean(
        self, newdata: Any = None, *, given: Any = None, interval: bool = False, alpha: float = 0.05
    ) -> pd.Series | pd.DataFrame:
        """Predict the mean time to the event, counted from the origin.

        It is infinite with a cure fraction or a very heavy tail. It warns if over a tenth of it
        lies past the follow-up, where `predict_rmst` is safer.

        Parameters
        ----------
        newdata, given, interval, alpha
            As in `predict_survival_function`.

        Returns
        -------
        Series or DataFrame
            With `interval`, a DataFrame of ``estimate``, ``conf_low`` and ``conf_high``.
        """
        return likelihood.predict_mean(self._record, newdata, given, interval, alpha)

    @optional
    def predict_hazard(
        self,
        newdata: Any = None,
        times: Any = None,
        *,
        given: Any = None,
        interval: bool = False,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Predict the rate of events for each unit of time, among those who have not yet had one.

        The arguments and the result are as in `predict_survival_function`.
        """
        return likelihood.predict_hazard(self._record, newdata, times, given, interval, alpha)

    @optional
    def cure_fraction(
        self, newdata: Any = None, *, interval: bool = False, alpha: float = 0.05
    ) -> pd.Series | pd.DataFrame:
        """For a fit with ``cure=``: predict the share that never has the event.

        The arguments and the result are as in `predict_mean`.
        """
        return likelihood.cure_fraction(self._record, newdata, interval, alpha)

    def _tables(self, alpha: float, ancillary: pd.DataFrame) -> list[pd.DataFrame]:
        """The coefficients, and below them the intercept and scale terms in the same columns."""
        slopes = self._coefficient_table(alpha)
        others = (
            ancillary.set_index("term")
            .assign(df=self._record.residual_df)
            .iloc[:, : slopes.shape[1]]
        )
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
        ratio_unit(fit._design)
    tables, term_columns = {}, []
    names: dict[str, None] = {}
    for label, fit in fits.items():
        blocks: list[pd.DataFrame] = []
        columns: dict[str, Any] = {}
        for part in submodels(fit._record):
            name, first = part.view.effect_scale.name, sum(map(len, blocks))
            ratios = part.view.showable_ratios(alpha)
            if part.name != "time":
                ratios = ratios.rename(index=f"{{}}, {name.lower()}".format)
            blocks.append(ratios)
            names[name] = None
            for term, at in part.view.design.recipe.coding.term_columns.items():
                columns[term] = [*columns.get(term, ()), *range(first + at.start, first + at.stop)]
        tables[label] = pd.concat(blocks)
        term_columns.append(columns)
    effects = textwrap.fill(" or ".join(names).capitalize(), _LABEL_WIDTH)
    return forest(
        ax,
        tables,
        f"{effects}, with {100 * (1 - alpha):g}% interval",
        ratios=True,
        terms=terms,
        numbers=numbers,
        term_columns=term_columns,
    )
