"""The part of an AFT result that predicts."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..errors import AftsemError, check_fraction, counted, warn
from ..inference.parallel import Seed
from ..inference.times import PARTS, curve_table, curve_times, horizon
from ..numerics.concordance import concordance
from ..numerics.risk_sets import RiskSets
from ..plots.canvas import axes
from ..plots.curves import Curve, draw_survival
from .curve import ResidualCurve
from .estimates import Estimates
from .intervals import Functional, Subjects, limits
from .perturbed import PerturbedCurves

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Predictions(Estimates):
    def _predict(
        self,
        functional: Functional,
        subjects: Subjects,
        at: Any,
        interval: bool,
        alpha: float,
        resample: int,
        seed: Seed,
    ) -> np.ndarray:
        """The estimate and, if asked, its limits; each with a row for each of `at`."""
        estimate = functional(self._curve, subjects.location(self._fit.beta), subjects.given, at)
        if not interval:
            return estimate[None]
        draws = PerturbedCurves(self._problem, self._fit, self._errors, alpha, resample, seed)
        lower, upper = limits(draws, functional, subjects, at, alpha)
        return np.array([estimate, np.minimum(lower, estimate), np.maximum(upper, estimate)])

    def _beyond(self, subjects: Subjects, times: np.ndarray, consequence: str | None) -> np.ndarray:
        """Where the residuals' curve has ended. One warning covers that and the follow-up's end."""
        beyond = self._curve.beyond(subjects.location(self._fit.beta), times)
        cautions = self._unobserved("The time asked for", times)
        if consequence and beyond.any():
            cautions.append(
                f"For {counted(int(beyond.any(axis=0).sum()), 'row')}, time "
                f"{times[beyond.any(axis=1)].min():g} lies past the largest residual, which is "
                f"censored. {consequence}"
            )
        if cautions:
            warn(" ".join(cautions))
        return beyond

    def _unobserved(self, what: str, times: np.ndarray) -> list[str]:
        """The model stretches the residuals' curve to times at which nobody was watched."""
        last = self._design.recipe.scale.to_time(self._design.time.max())
        past = times[np.isfinite(times) & (times > last + 1e-9 * abs(last))]
        if not past.size:
            return []
        return [
            f"{what} reaches {past.max():g}, past the longest follow-up, {last:g}. No data can "
            "check a prediction there: it rests on the model alone."
        ]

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
        newdata : DataFrame or dict, optional
            The default is the rows of the fit. A row with a missing covariate gives NaN.
        interval : bool
            Add a confidence interval, which carries the uncertainty of both the coefficients and
            the residuals' curve.
        alpha : float
            One less the interval's level.
        resample, seed
            The number of random draws behind the interval, and their seed.

        Returns
        -------
        Series, or with `interval` a DataFrame of ``estimate``, ``conf_low`` and ``conf_high``
        """
        subjects = Subjects.of(self._problem, newdata)
        values = self._predict(ResidualCurve.mean, subjects, None, interval, alpha, resample, seed)
        scale = self._design.recipe.scale
        for caution in self._unobserved("The time at the predicted mean", scale.to_time(values[0])):
            warn(caution)
        return _per_subject(values, subjects, "mean")

    def predict_survival_function(
        self,
        newdata: Any = None,
        times: Any = None,
        *,
        given: Any = None,
        interval: bool = False,
        alpha: float = 0.05,
        resample: int = 1000,
        seed: Seed = 0,
    ) -> pd.DataFrame:
        """Predict the probability of living past each time.

        Past the largest residual the curve is held level: that is an upper bound, and the
        interval then reaches down to zero.

        Parameters
        ----------
        newdata, interval, alpha, resample, seed
            As in `predict`.
        times : array, optional
            In the unit of time itself, not of its logarithm. The default is the observed times,
            thinned to a thousand.
        given : float or array, optional
            Condition on having lived past this time. All times still count from the origin.

        Returns
        -------
        DataFrame
            A row for each time and a column for each subject. With `interval`, three such tables
            side by side, under ``"estimate"``, ``"conf_low"`` and ``"conf_high"``.

        Examples
        --------
        >>> from aftsem import aftsem, datasets
        >>> fit = aftsem("Surv(log(time), status) ~ age", datasets.load("stanford"))
        >>> fit.predict_survival_function({"age": [30, 50]}, times=[100, 1000]).shape
        (2, 2)
        """
        subjects = Subjects.of(self._problem, newdata, given)
        at = curve_times(times, self._observed_times(), len(subjects.index))
        values = self._predict(
            ResidualCurve.survival, subjects, at, interval, alpha, resample, seed
        )
        held = "Survival is held at its last value there, which is an upper bound."
        values[1:2, self._beyond(subjects, at, None if times is None else held)] = 0
        return curve_table(values, at, subjects.index)

    def _observed_times(self) -> np.ndarray:
        times = self._design.recipe.scale.to_time(self._design.time)
        whole = np.round(times, 6)  # exp(log(5)) should read 5
        return np.where(np.abs(whole - times) < 1e-13 * np.abs(times), whole, times)

    def predict_quantile(
        self,
        newdata: Any = None,
        q: float = 0.5,
        *,
        given: Any = None,
        interval: bool = False,
        alpha: float = 0.05,
        resample: int = 1000,
        seed: Seed = 0,
    ) -> pd.Series | pd.DataFrame:
        """Predict the first time by which a share `q` of such subjects have had the event.

        A quantile that the curve never reaches is ``inf``.

        Parameters
        ----------
        q : float
            Between 0 and 1.
        newdata, given, interval, alpha, resample, seed
            As in `predict_survival_function`.

        Returns
        -------
        Series or DataFrame, as from `predict`
        """
        check_fraction("q", q)
        subjects = Subjects.of(self._problem, newdata, given)
        values = self._predict(
            ResidualCurve.quantile, subjects, np.array([q]), interval, alpha, resample, seed
        )
        for caution in self._unobserved("The predicted time", values[0]):
            warn(caution)
        return _per_subject(values, subjects, "median" if q == 0.5 else f"quantile {q:g}")

    def predict_median(
        self,
        newdata: Any = None,
        *,
        given: Any = None,
        interval: bool = False,
        alpha: float = 0.05,
        resample: int = 1000,
        seed: Seed = 0,
    ) -> pd.Series | pd.DataFrame:
        """Predict the median time: `predict_quantile` at ``q=0.5``."""
        return self.predict_quantile(
            newdata, given=given, interval=interval, alpha=alpha, resample=resample, seed=seed
        )

    def predict_rmst(
        self,
        newdata: Any = None,
        tau: float | None = None,
        *,
        given: Any = None,
        interval: bool = False,
        alpha: float = 0.05,
        resample: int = 1000,
        seed: Seed = 0,
    ) -> pd.Series | pd.DataFrame:
        """Predict the restricted mean survival time: the area under the curve from 0 to `tau`.

        Parameters
        ----------
        tau : float
            The horizon, in the unit of time.
        newdata, given, interval, alpha, resample, seed
            As in `predict_survival_function`.

        Returns
        -------
        Series or DataFrame, as from `predict`
        """
        at = np.array([horizon(tau)])
        if self._design.recipe.scale.base is None and self._design.time.min() < 0:
            raise AftsemError(
                "The response has negative values, so it is not a time. If it is a logarithm, "
                "refit with Surv(log(time), status)."
            )
        subjects = Subjects.of(self._problem, newdata, given)
        self._beyond(subjects, at, "The restricted mean is an upper bound for them. Lower tau.")
        values = self._predict(
            ResidualCurve.restricted_mean, subjects, at, interval, alpha, resample, seed
        )
        return _per_subject(values, subjects, "rmst")

    def concordance(self) -> float:
        """Harrell's C: the share of comparable pairs whose lives the model puts in order."""
        design = self._design
        fitted = self.fittedvalues.to_numpy()
        return concordance(fitted, design.event, design.row_weights, RiskSets(design.time))

    def plot_survival(
        self,
        newdata: Any,
        times: Any = None,
        *,
        labels: Any = None,
        given: Any = None,
        interval: bool = True,
        alpha: float = 0.05,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw a survival curve for each row of `newdata`, for as long as the data support it.

        Parameters
        ----------
        newdata, times, given, interval, alpha
            As in `predict_survival_function`. The bands are pointwise.
        labels : list of str, optional
            For the legend. The default names the covariates in which the rows differ.
        ax : Axes, optional
        """
        subjects = Subjects.of(self._problem, newdata, given)
        observed = self._observed_times()
        even = np.linspace(min(observed.min(), 0), observed.max(), 400)
        at = np.sort(curve_times(times, even, len(subjects.index)))
        values = self._predict(ResidualCurve.survival, subjects, at, interval, alpha, 1000, 0)
        values[:, self._beyond(subjects, at, None)] = np.nan
        names = self._design.recipe.profile_labels(newdata, labels)
        curves = [Curve(name, at, *values[:, :, k]) for k, name in enumerate(names)]
        return draw_survival(
            axes(ax, self._design.recipe.scale.time, "Survival probability"), curves, legend=True
        )


def _per_subject(values: np.ndarray, subjects: Subjects, name: str) -> pd.Series | pd.DataFrame:
    if len(values) == 1:
        return pd.Series(values[0, 0], index=subjects.index, name=name)
    return pd.DataFrame(values[:, 0].T, index=subjects.index, columns=list(PARTS))
