"""The calls that every model of survival curves answers, or says why it cannot."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from ..diagnostics import emit_together
from ..errors import AftsemError, check_fraction
from ..inference.parallel import Seed
from ..inference.times import PARTS, curve_table, curve_times, horizon
from ..plots.labelling import labelled
from ..prediction.adjusted import contrasts
from ..prediction.checks.report import CheckReport
from ..prediction.individual.new_subjects import subjects_of
from ..prediction.individual.predictions import (
    observed_times,
    past_follow_up,
    per_subject,
    plot_survival,
    with_limits,
    with_slack,
)
from ..prediction.individual.summaries import quantile, restricted_mean, survival
from ..prediction.validation import measures
from ..prediction.validation.cox_snell import plot_cox_snell
from ..prediction.validation.optimism import corrected_for_optimism
from .base import optional
from .effects import Effects

if TYPE_CHECKING:
    from matplotlib.axes import Axes

NEED_CURVES = (
    "predict_survival_function", "predict_quantile", "predict_median", "predict_rmst",
    "predict_cumulative_hazard", "predict_risk", "plot_survival", "brier_score",
    "integrated_brier_score", "plot_calibration",
    "adjusted_survival", "contrast", "plot_adjusted_survival",
)  # fmt: skip


class Predictions(Effects):
    @optional
    def predict_survival_function(
        self,
        newdata: Any = None,
        times: Any = None,
        *,
        given: Any = None,
        id: Any = None,
        interval: bool = False,
        alpha: float = 0.05,
        resample: int = 1000,
        seed: Seed = 0,
    ) -> pd.DataFrame:
        """Predict the probability of living past each time.

        Past the end of the data, a curve that was estimated without a parametric form keeps its
        last value. That is an upper bound, and asking for such a time gives a warning.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The default is the rows of the fit. A row with a missing covariate gives NaN.
        times : array, optional
            In the unit of time itself, not of its logarithm. The default is the observed times,
            thinned to a thousand, with NaN after the end of a row's stratum.
        given : float or array, optional
            Condition on having lived past this time. All times still count from the origin.
        id : str or array, optional
            After a fit to start-stop rows: the subject of each new row. A subject's rows then give
            one curve, from its first start, with its last covariates held after its last stop.
            They must join, and in an AFT model share one stratum, spread and chance of cure.
        interval : bool
            Add a confidence interval, which carries the uncertainty of both the coefficients and
            the baseline curve.
        alpha : float
            The interval has the confidence level ``1 - alpha``.
        resample, seed
            The number of random draws behind the interval, and their seed. Cox's model and the
            likelihood fits have formulas, which need neither.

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
        model, subjects = subjects_of(self._design, self._record.curves, newdata, given, id)
        rows = subjects.rows
        at = curve_times(times, observed_times(self._design), len(rows))
        values = with_limits(model, survival, subjects, at, interval, alpha, resample, seed)
        if interval:
            np.putmask(values[1], model.is_held(rows, at[:, None]), 0)
        if times is None:
            np.copyto(values, np.nan, where=at[:, None] > with_slack(model.follow_up(rows)))
        else:
            emit_together(model.cautions(rows, at[:, None]))
        return curve_table(values, at, rows.index)

    @optional
    def predict_cumulative_hazard(
        self, newdata: Any = None, times: Any = None, **options: Any
    ) -> pd.DataFrame:
        """Predict minus the logarithm of `predict_survival_function`, which takes the `options`."""
        with np.errstate(divide="ignore"):
            hazards = 0 - np.log(self.predict_survival_function(newdata, times, **options))
        if not options.get("interval"):
            return hazards
        return pd.concat([hazards[PARTS[k]] for k in (0, 2, 1)], axis=1, keys=PARTS)

    @optional
    def predict_risk(
        self,
        newdata: Any = None,
        within: float | None = None,
        *,
        given: Any = None,
        id: Any = None,
        interval: bool = False,
        alpha: float = 0.05,
        resample: int = 1000,
        seed: Seed = 0,
    ) -> pd.Series | pd.DataFrame:
        """Predict the chance of the event in the next stretch of time.

        Parameters
        ----------
        within : float
            The length of that stretch. It begins at `given`, or else at the origin.
        newdata, given, id, interval, alpha, resample, seed
            As in `predict_survival_function`.

        Returns
        -------
        Series or DataFrame
            With `interval`, a DataFrame of ``estimate``, ``conf_low`` and ``conf_high``.
        """
        model, subjects = subjects_of(self._design, self._record.curves, newdata, given, id)
        at = np.atleast_2d(
            horizon(within, "within") + (0 if subjects.given is None else subjects.given)
        )
        values = with_limits(model, survival, subjects, at, interval, alpha, resample, seed)
        if interval:
            np.putmask(values[1], model.is_held(subjects.rows, at), 0)
        emit_together(model.cautions(subjects.rows, at))
        return per_subject(1 - values[[0, 2, 1][: len(values)]], subjects.rows.index, "risk")

    @optional
    def predict_quantile(
        self,
        newdata: Any = None,
        q: Any = 0.5,
        *,
        given: Any = None,
        id: Any = None,
        interval: bool = False,
        alpha: float = 0.05,
        resample: int = 1000,
        seed: Seed = 0,
    ) -> pd.Series | pd.DataFrame:
        """Predict the first time by which a share `q` of such subjects have had the event.

        A quantile that the curve never reaches is ``inf``. A limit that a step curve
        cannot give is 0 or ``inf``, with a warning.

        Parameters
        ----------
        q : float or list of float
            Between 0 and 1.
        newdata, given, id, interval, alpha, resample, seed
            As in `predict_survival_function`.

        Returns
        -------
        Series or DataFrame
            With `interval`, a DataFrame of ``estimate``, ``conf_low`` and ``conf_high``.
            For a list of `q`, each of these is a table with a column for each.
        """
        shares = [q] if np.ndim(q) == 0 else list(q)
        for share in shares or [q]:
            check_fraction("q", share)
        model, subjects = subjects_of(self._design, self._record.curves, newdata, given, id)
        rows, at = subjects.rows, np.array(shares, dtype=float)
        values = with_limits(model, quantile, subjects, at, interval, alpha, resample, seed)
        cautions = past_follow_up("The predicted time", values[0], model.follow_up(rows))
        cautions += model.unreached(at, values[0])
        if interval:
            cautions += model.open_limits(subjects.given, at, values[1:])
        emit_together(cautions)
        if np.ndim(q) == 0:
            return per_subject(values, rows.index, "median" if q == 0.5 else f"quantile {q:g}")
        tables = [pd.DataFrame(part.T, rows.index, pd.Index(at, name="q")) for part in values]
        return pd.concat(tables, axis=1, keys=PARTS) if interval else tables[0]

    @optional
    def predict_median(
        self,
        newdata: Any = None,
        *,
        given: Any = None,
        id: Any = None,
        interval: bool = False,
        alpha: float = 0.05,
        resample: int = 1000,
        seed: Seed = 0,
    ) -> pd.Series | pd.DataFrame:
        """Predict the median time: `predict_quantile` at ``q=0.5``."""
        return self.predict_quantile(
            newdata,
            given=given,
            id=id,
            interval=interval,
            alpha=alpha,
            resample=resample,
            seed=seed,
        )

    @optional
    def predict_rmst(
        self,
        newdata: Any = None,
        tau: float | None = None,
        *,
        given: Any = None,
        id: Any = None,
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
        newdata, given, id, interval, alpha, resample, seed
            As in `predict_survival_function`.

        Returns
        -------
        Series or DataFrame
            With `interval`, a DataFrame of ``estimate``, ``conf_low`` and ``conf_high``.
        """
        at = np.array([horizon(tau)])
        model, subjects = subjects_of(self._design, self._record.curves, newdata, given, id)
        values = with_limits(model, restricted_mean, subjects, at, interval, alpha, resample, seed)
        emit_together(model.cautions(subjects.rows, at[:, None]))
        return per_subject(values, subjects.rows.index, "rmst")

    @optional
    @labelled
    def plot_survival(
        self,
        newdata: Any,
        times: Any = None,
        *,
        labels: Any = None,
        given: Any = None,
        id: Any = None,
        interval: bool = True,
        alpha: float = 0.05,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw a survival curve for each row of `newdata`.

        Without `times`, a curve ends at the longest follow-up. It ends sooner where the model
        knows only an upper bound.

        Parameters
        ----------
        newdata, times, given, id, interval, alpha
            As in `predict_survival_function`. The bands are pointwise, where the model has any.
        labels : list of str or dict, optional
            The legend's entries, or labels as in ``table()``. The default names the covariates in
            which the rows differ.
        ax : Axes, optional
            Where to draw. The default is a new figure.
        """
        return plot_survival(self._record, newdata, times, labels, given, id, interval, alpha, ax)

    @optional
    def adjusted_survival(
        self,
        variable: str,
        times: Any = None,
        *,
        method: str = "model",
        values: Any = None,
        newdata: Any = None,
        interval: bool = False,
        alpha: float = 0.05,
        resample: int = 1000,
        seed: Seed = 0,
    ) -> pd.DataFrame:
        """Average the survival curves of all rows, with one column set to each of its values.

        Every curve then describes the same subjects, so differences between the curves do not come
        from the other covariates.

        Parameters
        ----------
        variable : str
            A column on the right of the formula: ``"arm"``, also where it enters as
            ``factor(arm)``, ``strata(arm)``, a spline or an interaction.
        times : array, optional
            The default is the observed times, thinned to a thousand (fewer for very many rows),
            with NaN after the follow-up of any stratum in the average has ended.
        method : {"model", "augmented"}
            ``"model"`` averages the fit's predictions. ``"augmented"`` is for randomised arms: it
            corrects each arm's Kaplan-Meier curve for chance imbalance in the model's other
            covariates, and is valid even if the model is wrong. It takes no `newdata`, needs no
            draws, and gives NaN after an arm's follow-up.
        values : list, optional
            The default is those in the fit. A numeric column with more than ten needs a choice.
        newdata : DataFrame or dict, optional
            Subjects to average over, who count equally and as independent. The default is the rows
            of the fit, with their weights and clusters.
        interval : bool
            Add pointwise intervals, which allow for the uncertainty of the coefficients, of the
            baseline curve and of the sampled covariates.
        alpha, resample, seed
            As in `predict_survival_function`.

        Returns
        -------
        DataFrame
            A row for each time and a column for each value. With `interval`, three such tables side
            by side, under ``"estimate"``, ``"conf_low"`` and ``"conf_high"``.

        Examples
        --------
        >>> from aftsem import aftsem, datasets
        >>> fit = aftsem("Surv(log(time), status) ~ age + sex", datasets.load("lung"))
        >>> fit.adjusted_survival("sex", [90, 180]).columns.tolist()
        [1, 2]
        """
        return contrasts.adjusted_survival(
            self._record, variable, times, values, newdata, interval, alpha, resample, seed, method
        )

    @optional
    def contrast(
        self,
        variable: str,
        *,
        times: Any = None,
        tau: Any = None,
        method: str = "model",
        values: Any = None,
        reference: Any = None,
        newdata: Any = None,
        alpha: float = 0.05,
        resample: int = 1000,
        seed: Seed = 0,
    ) -> pd.DataFrame:
        """Compare adjusted curves: how many more are alive, and how much longer they live.

        A model imposes one form of effect at all times. If it clearly misses the groups' observed
        curves at the times asked for, a warning says so. In a randomised trial,
        ``method="augmented"`` does not depend on the model.

        Parameters
        ----------
        times : array, optional
            Where to take the difference in survival.
        tau : float or list of float, optional
            Up to where to take the difference in restricted mean survival time.
        reference : optional
            The value that is subtracted from the others. The default is the first.
        variable, method, values, newdata, alpha, resample, seed
            As in `adjusted_survival`.

        Returns
        -------
        DataFrame
            A row for each difference, named by ``measure`` (``"survival"`` or ``"rmst"``),
            ``time``, ``value`` and ``reference``, with its ``estimate``, ``std_error``,
            ``conf_low``, ``conf_high`` and ``p_value``. The last four are NaN for a model without
            intervals, unless the method is ``"augmented"``. For `crr`, the measures
            are ``"incidence"`` and ``"time lost"``.

        Examples
        --------
        >>> from aftsem import aftsem, datasets
        >>> fit = aftsem("Surv(log(time), status) ~ age + sex", datasets.load("lung"))
        >>> fit.contrast("sex", times=180, tau=365)["measure"].tolist()
        ['survival', 'rmst']
        """
        return contrasts.contrast(
            self._record,
            variable,
            times,
            tau,
            values,
            reference,
            newdata,
            alpha,
            resample,
            seed,
            method,
        )

    @optional
    @labelled
    def plot_adjusted_survival(
        self,
        variable: str,
        times: Any = None,
        *,
        method: str = "model",
        values: Any = None,
        newdata: Any = None,
        difference: bool = False,
        reference: Any = None,
        interval: bool = True,
        alpha: float = 0.05,
        resample: int = 400,
        seed: Seed = 0,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the adjusted curves, or their differences, as far as the data support them.

        Parameters
        ----------
        variable, times, method, values, newdata, interval, alpha, resample, seed
            As in `adjusted_survival`. The bands are pointwise, where the model has any.
        difference : bool
            Draw each curve minus that of `reference`.
        reference : optional
            As in `contrast`.
        ax : Axes, optional
            Where to draw. The default is a new figure.
        """
        return contrasts.plot_adjusted_survival(
            self._record,
            variable,
            times,
            values,
            newdata,
            difference,
            reference,
            interval,
            alpha,
            resample,
            seed,
            ax,
            method,
        )

    def concordance(
        self, newdata: Any = None, *, std_error: bool = False, alpha: float = 0.05
    ) -> float | pd.Series:
        """Harrell's C: the share of comparable pairs whose lifetimes the model ranks correctly.

        Pairs are formed within strata, and a tie in the predictions counts as half. Rounded times
        are compared as recorded; left- and interval-censored ones are refused.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            Rows with the covariates and the response. They count equally, and those with a missing
            value are left out. The default is the rows of the fit, with their weights.
        std_error : bool
            Add the standard error of the infinitesimal jackknife, by cluster where the fit has
            them, and a normal interval. Both take the coefficients as fixed.
        alpha : float
            The interval has the confidence level ``1 - alpha``.

        Returns
        -------
        float or Series
            With `std_error`, a Series of ``estimate``, ``std_error``, ``conf_low`` and
            ``conf_high``.

        Examples
        --------
        >>> from aftsem import coxph, datasets
        >>> lung = datasets.load("lung")
        >>> fit = coxph("Surv(time, status) ~ age + sex", lung[::2])
        >>> 0.5 < fit.concordance(lung[1::2]) < 0.7
        True
        """
        return measures.concordance(self._record, newdata, std_error, alpha)

    @optional
    def brier_score(self, newdata: Any = None, times: Any = None) -> pd.Series:
        """The mean squared error of the predicted survival at each time. Lower is better.

        Rows are weighted by the inverse of their chance to be still uncensored, from the
        Kaplan-Meier curve of the scored rows' censoring times. So censoring must not depend on the
        covariates. A censoring counts as just after its recorded time.

        A rounded event lies evenly over its step. Where an interval leaves a row's outcome open,
        its chance is read from Turnbull's curve of the rows with similar predictions.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            As in `concordance`.
        times : array, optional
            In the unit of time itself, and within the follow-up of the scored rows. The default is
            their event times, thinned to a hundred.

        Returns
        -------
        Series
            A score for each time.
        """
        return measures.brier_score(self._record, newdata, times)

    @optional
    def integrated_brier_score(self, newdata: Any = None, times: Any = None) -> float:
        """The mean of `brier_score` over the range of `times`, by the trapezoid rule."""
        scores = self.brier_score(newdata, times).sort_index()
        at, values = scores.index.to_numpy(), scores.to_numpy()
        if len(np.unique(at)) < 2:
            raise AftsemError("An integral needs two or more different times=.")
        return float(np.diff(at) @ (values[1:] + values[:-1]) / 2 / np.ptp(at))

    @optional
    @labelled
    def plot_calibration(
        self,
        newdata: Any = None,
        time: float | None = None,
        *,
        groups: int = 5,
        alpha: float = 0.05,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw Kaplan-Meier against mean predicted survival, in groups of similar predictions.

        A well calibrated model lies on the diagonal. A group in which nobody or everybody has had
        the event has no interval. Left- and interval-censored rows give Turnbull's curve in place
        of Kaplan-Meier's, without intervals.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            As in `concordance`.
        time : float, optional
            In the unit of time itself. The default is the median of the rows' event times.
        groups : int
            How many groups of about equal size. Equal predictions stay together, so there may be
            fewer.
        alpha : float
            The intervals have the confidence level ``1 - alpha``, and are on the log-log scale.
        ax : Axes, optional
            Where to draw. The default is a new figure.
        """
        return measures.plot_calibration(self._record, newdata, time, groups, alpha, ax)

    @optional
    def validate(
        self,
        resample: int = 200,
        *,
        seed: Seed = None,
        n_jobs: int | None = None,
        progress: bool | str = "auto",
    ) -> pd.DataFrame:
        """Estimate how well the model would do on new subjects, with none held back.

        The model is refitted to bootstrap samples of its clusters, subjects or rows. The optimism
        is how much better such a fit does on its sample than on all rows. `aftnet` repeats its
        selection in each. Choices that you made by looking at the data are not repeated.

        Parameters
        ----------
        resample : int
            The number of samples.
        seed, n_jobs, progress
            As in `aftsem`.

        Returns
        -------
        DataFrame
            Rows ``concordance`` and ``slope``, and columns ``apparent``, ``optimism`` and
            ``corrected``. The slope is the coefficient of the linear predictor. Below 1, the
            effects are too large by that factor.
        """
        return corrected_for_optimism(self._record, resample, seed, n_jobs, progress)

    @optional
    @labelled
    def plot_cox_snell(
        self, by: Any = None, *, alpha: float = 0.05, ax: Axes | None = None
    ) -> Axes:
        """Draw the Cox–Snell residuals' cumulative hazard, against the diagonal it should follow.

        When the baseline is estimated from the same rows, the curve of all rows lies near the
        diagonal even if the model is wrong. So compare groups, with `by`.

        Parameters
        ----------
        by : str or array, optional
            A column of the model, or a value for each row, to draw a curve for each group. A
            numeric column with more than eight values is cut into thirds.
        alpha : float
            The pointwise bands have the level ``1 - alpha``. They are a rough guide, since they
            take the model as known and the rows as independent.
        ax : Axes, optional
            Where to draw. The default is a new figure.
        """
        return plot_cox_snell(self._record, by, alpha, ax)

    @optional
    def check(self) -> CheckReport:
        """Check the model's assumptions, and say what each departure means and how to fix it.

        It covers each covariate's form, interactions, a constant ratio over time, the error's
        spread, a plateau, rounded times, influential rows, and fitted against observed curves by
        group. A departure is reported only if it is both clear and large. Nothing is random, and
        nothing is refitted. With ``id=``, influence is that of whole subjects. The printed report
        also lists the warnings of the fit, and says what was not checked.

        Returns
        -------
        CheckReport
            It prints in plain words, and has ``tidy()`` and ``plot()``.
        """
        assert self._record.checks is not None
        return cast(CheckReport, self._record.checks.report(self._record))
