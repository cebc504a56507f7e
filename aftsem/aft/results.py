"""The result of an AFT fit."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..errors import AftsemError
from ..formula.recipe import NewRows
from ..inference.freedom import Freedom
from ..inference.parallel import Runner, Seed
from ..inference.results import RegressionResults, residual_kind
from ..inference.summary import Summary
from ..plots.canvas import axes, panels, plain
from ..plots.estimates import forest
from ..plots.scatter import draw_leverage, draw_residuals
from ..prediction import cox_snell
from ..prediction.model import CurveModel
from ..prediction.subjects import past_follow_up, per_subject, warn_of, with_limits
from ..prediction.summaries import Subjects
from ..prediction.vocabulary import Predictions
from .checks.result import GofResult
from .control import AftsemControl
from .fitted import Fitted

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RESIDUALS = ("raw", "imputed", "martingale", "cox-snell", "dfbeta")


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class AftsemResults(RegressionResults, Predictions):
    """A fitted AFT model, as `aftsem` returns it. It cannot be changed, and it can be pickled.

    Attributes
    ----------
    converged : bool
    cov_type : {"sandwich", "heller", "resampling", "none"}
        ``sandwich`` stands for both the model's errors and the robust ones: see `robust`.
    """

    converged: bool
    _fitted: Fitted = field(repr=False)

    @property
    def method(self) -> str:
        """The name of the estimator."""
        return self._fitted.name

    @property
    def control(self) -> AftsemControl:
        """The options that the fit used."""
        return self._fitted.control

    @property
    def beta(self) -> pd.Series:
        """R's name for `params`."""
        return self.params

    @property
    def betafirst(self) -> pd.Series:
        """The start value."""
        return self._per_term(self._fitted.start)

    @property
    def beta_star(self) -> pd.DataFrame | None:
        """The coefficients of each perturbed refit, or None without ``resample``.

        Their covariance is `cov_params`: they are stretched about the estimate by the correction
        for leverage, except under ``r_compatible``.
        """
        if (replicates := self._fitted.replicates) is None:
            return None
        return pd.DataFrame(replicates, columns=self._design.names)

    @property
    def iters(self) -> int:
        """The number of iterations; for ``gehan``, of median regressions."""
        return self._fitted.iterations

    @property
    def bandwidth(self) -> float | None:
        """The bandwidth of ``gehan-heller``, or None for another method."""
        return self._fitted.bandwidth

    @property
    def df_resid(self) -> float:
        """Degrees of freedom of the t tests: events less coefficients, or clusters less one.

        Unequal weights lower it, and it is infinite under ``r_compatible``. With robust errors,
        a coefficient that rests on a few rows or clusters has fewer, which the summary gives.
        """
        return self._df

    @property
    def robust(self) -> bool:
        """Whether the standard errors come from the residuals, and not from the model."""
        return self._fitted.robust

    @property
    def _freedom(self) -> Freedom:
        return self._fitted.freedom

    @property
    def _curves(self) -> CurveModel:
        return self._fitted.curves

    @property
    def intercept(self) -> float:
        """The mean of the imputed residuals. It is too low where the largest ones are censored."""
        origin = np.zeros((1, len(self._params)))
        return float(
            self._fitted.mean(NewRows(origin, np.zeros(1), np.zeros(1, int), pd.RangeIndex(1)))[0]
        )

    @property
    def fittedvalues(self) -> pd.Series:
        """The intercept plus the linear predictor, on the response's scale."""
        return self._per_row(self._fitted.mean(self._design.rows_for(None)), "fitted")

    @property
    def resid(self) -> pd.Series:
        """The imputed response less `fittedvalues`. R's ``resid`` is this plus `intercept`."""
        return self._per_row(self._fitted.residuals("imputed"), "imputed")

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
        scale = self._design.recipe.scale
        if scale.base is None or scale.shift:
            raise AftsemError(
                f"Time ratios need the logarithm of time as the response, but it is {scale}. "
                "Refit with Surv(log(time), status)."
            )
        return self._ratios("time_ratio", alpha, math.log(scale.base))

    def summary(self, alpha: float = 0.05) -> Summary:
        """The fit and its coefficient table, with intervals of level ``1 - alpha``."""
        facts = {
            "Response": str(self._design.recipe.scale),
            **self._fitted.facts(self.converged),
            "Wald test": self._overall_wald(),
        }
        summary = self._summary(
            "Semiparametric accelerated failure time model", facts, [self._coefficient_table(alpha)]
        )
        return replace(summary, notes=summary.notes + self._fitted.notes())

    def predict(
        self,
        newdata: Any = None,
        *,
        interval: bool = False,
        alpha: float = 0.05,
        resample: int = 1000,
        seed: Seed = 0,
    ) -> pd.Series | pd.DataFrame:
        """Predict the mean response, on the scale on which the formula writes it.

        For a time in its own unit, use `predict_median` or `predict_rmst`.

        Parameters
        ----------
        newdata, interval, alpha, resample, seed
            As in `predict_survival_function`.

        Returns
        -------
        Series, or with `interval` a DataFrame of ``estimate``, ``conf_low`` and ``conf_high``
        """
        subjects = Subjects.of(self._design, newdata)
        values = with_limits(
            self._curves,
            _mean,
            subjects,
            np.zeros(1),
            interval=interval,
            alpha=alpha,
            resample=resample,
            seed=seed,
        )
        times = self._design.recipe.scale.to_time(values[0])
        last = self._curves.follow_up(subjects.rows)
        warn_of(past_follow_up("The time at the predicted mean", times, last))
        return per_subject(values, subjects.rows.index, "mean")

    def residuals(self, kind: str = "imputed") -> pd.Series | pd.DataFrame:
        """Residuals of the rows used.

        Parameters
        ----------
        kind : {"imputed", "raw", "martingale", "cox-snell", "dfbeta"}
            ``raw`` is the response less the fitted value, and a lower bound where censored.
            ``imputed`` puts the expected value in its place. ``cox-snell`` is the cumulative
            hazard of the residuals, and ``martingale`` is the status less that. ``dfbeta`` is the
            coefficients less what they would be without the row, to first order.

        Returns
        -------
        Series, or for ``dfbeta`` a DataFrame with a column for each coefficient
        """
        kind, design = residual_kind(kind, _RESIDUALS), self._design
        values = self._fitted.residuals(kind)
        if kind == "dfbeta":
            return pd.DataFrame(values, index=design.index, columns=design.names)
        return self._per_row(values, kind)

    @property
    def _leverage_threshold(self) -> float:
        return 2 * (len(self._params) + 1) / self.nevents

    def leverage(self) -> pd.DataFrame:
        """The hat values of least squares on the imputed response. Censored rows have none.

        Returns
        -------
        DataFrame
            Columns ``leverage`` and ``influential``, which is True above twice the mean of the
            events, ``2(p + 1)/events``.
        """
        values = self._fitted.leverage()
        columns = {"leverage": values, "influential": values > self._leverage_threshold}
        return pd.DataFrame(columns, index=self._design.index)

    def gof(
        self,
        kind: str = "omnibus",
        covariate: Any = None,
        *,
        groups: int = 2,
        resample: int = 500,
        seed: Seed = None,
        n_jobs: int | None = None,
        progress: bool | str = "auto",
    ) -> GofResult:
        """Test whether the model fits. A small p-value speaks against it.

        Parameters
        ----------
        kind : {"omnibus", "form", "link", "residual-means", "distance", "spread"}
            ``form`` asks whether one covariate acts linearly, ``link`` whether the linear
            predictor does, and ``omnibus`` whether the residuals have one distribution whatever
            the covariates. ``residual-means`` compares groups of one covariate, and ``distance``
            the log-rank and least-squares estimates. ``spread`` asks whether the error's spread is
            the same whatever the covariates.
        covariate : str or array
            For ``form`` and ``residual-means``, and optional for ``spread``: a column that the
            formula reads, a coefficient's name, or the values of a variable outside the model.
        groups : int
            For ``residual-means``: 2 cuts a numeric covariate at its median, 4 at its quartiles.
        resample : int
            The number of random paths for ``omnibus``, ``form`` and ``link``. None is a refit.
        seed, n_jobs, progress
            As in `aftsem`.

        Returns
        -------
        GofResult

        Examples
        --------
        >>> from aftsem import aftsem, datasets
        >>> fit = aftsem("Surv(log(time), status) ~ age + t5", datasets.load("stanford"))
        >>> fit.gof("form", covariate="age", seed=1).pvalue < 0.05
        True
        """
        return self._fitted.gof(kind, covariate, groups, resample, seed, Runner(n_jobs, progress))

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
            One less the intervals' level.
        ax : Axes, optional
        """
        return time_ratio_forest({self.method: self}, alpha, ax, terms, numbers)

    def plot_residuals(
        self, kind: str = "raw", covariate: Any = None, *, ax: Axes | None = None
    ) -> Axes:
        """Draw residuals against the fitted values or a covariate, with censored rows marked.

        Parameters
        ----------
        kind : {"raw", "imputed", "martingale", "cox-snell"}
        covariate : str or array, optional
            As in `gof`.
        ax : Axes, optional
        """
        kind, rows = residual_kind(kind, _RESIDUALS[:-1]), self._fitted.checked_rows
        chosen = None if covariate is None else self._fitted.covariate(covariate)
        x = self.fittedvalues.to_numpy()[rows] if chosen is None else chosen.values
        ax = axes(ax, "Fitted value" if chosen is None else chosen.name, f"{kind.title()} residual")
        if chosen is not None and chosen.levels is not None:
            ax.set_xticks(range(len(chosen.levels)), [plain(level) for level in chosen.levels])
        y, event = self.residuals(kind).to_numpy()[rows], self._design.event[rows]
        return draw_residuals(ax, x, y, event, trend=kind in ("imputed", "martingale"))

    plot_cox_snell = cox_snell.plot_cox_snell

    def plot_leverage(self, *, ax: Axes | None = None) -> Axes:
        """Draw each row's leverage, with the influential rows marked."""
        values, flagged = (column.to_numpy() for _, column in self.leverage().items())
        return draw_leverage(
            axes(ax, "Position of the row", "Leverage"), values, flagged, self._leverage_threshold
        )

    def plot_diagnostics(
        self, *, resample: int = 200, seed: Seed = 0, ax: Any = None
    ) -> np.ndarray:
        """Draw four checks: residuals, leverage, and the link and omnibus tests.

        Parameters
        ----------
        resample, seed
            Of the two tests.
        ax : four Axes, optional

        Returns
        -------
        ndarray of Axes
        """
        grid = panels(4, ax)
        self.plot_residuals("imputed", ax=grid[0])
        self.plot_leverage(ax=grid[1])
        for kind, place in zip(("link", "omnibus"), grid[2:], strict=True):
            self.gof(kind, resample=resample, seed=seed).plot(place)
        return np.array(grid) if ax is None else ax


def time_ratio_forest(
    fits: dict[str, AftsemResults],
    alpha: float,
    ax: Axes | None,
    terms: str | Iterable[str] | None,
    numbers: bool,
) -> Axes:
    tables = {label: fit.time_ratios(alpha) for label, fit in fits.items()}
    return forest(
        ax,
        tables,
        f"Time ratio, with {100 * (1 - alpha):g}% interval",
        ratios=True,
        terms=terms,
        numbers=numbers,
        term_columns=[fit._design.recipe.coding.term_columns for fit in fits.values()],
    )


def _mean(curves: Any, subjects: Subjects, at: np.ndarray) -> np.ndarray:
    return np.asarray(curves.mean(subjects.rows)[None])
