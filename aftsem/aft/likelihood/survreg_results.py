"""The result of a parametric AFT fit, and the distributions that it may have."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...errors import AftsemError, check_choice
from ...inference.hypotheses import HypothesisTest
from ...inference.record import Record
from ...plots.labelling import labelled
from ...reporting.summary import Summary, convergence_line, number
from ...results.base import residual_kind
from ..checks.covariate import find_covariate
from ..time_ratios import TimeRatioResults
from . import plots, residuals
from .distributions import Distribution, ExtremeValue, Logistic, Normal
from .fit import LikelihoodFit
from .gamma_distributions import GeneralisedGamma, LogGamma
from .log_likelihood import Likelihood
from .observations import subject_of_rows
from .parametric import fit_parametric
from .probability_plot import plot_probability

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PLAIN_RESIDUALS = {
    "response": residuals.response,
    "deviance": residuals.deviance,
    "working": residuals.working,
    **residuals.COMMON_KINDS,
}
_DISPLACEMENTS = ("ldcase", "ldresp", "ldshape")
_PROPORTIONAL = ("weibull", "exponential")
_CONTAINED = {
    "weibull": ("exponential",),
    "gamma": ("exponential",),
    "gengamma": ("exponential", "weibull", "lognormal", "gamma"),
}


@dataclass(frozen=True)
class Family:
    distribution: Distribution
    of_logarithm: bool
    scale: float | None = None  # where it is held


# Under the names of R's survival and flexsurv.
DISTRIBUTIONS = {
    "weibull": Family(ExtremeValue(), of_logarithm=True),
    "exponential": Family(ExtremeValue(), of_logarithm=True, scale=1.0),
    "lognormal": Family(Normal(), of_logarithm=True),
    "loglogistic": Family(Logistic(), of_logarithm=True),
    "gamma": Family(LogGamma(), of_logarithm=True, scale=1.0),
    "gengamma": Family(GeneralisedGamma(), of_logarithm=True),
    "gaussian": Family(Normal(), of_logarithm=False),
    "logistic": Family(Logistic(), of_logarithm=False),
    "extreme": Family(ExtremeValue(), of_logarithm=False),
}


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class SurvregResults(TimeRatioResults):
    """A fitted parametric AFT model, as `survreg` returns it. It can be pickled, but not changed.

    Attributes
    ----------
    dist : str
        The name of the distribution.
    converged : bool
        Whether the iterations converged.
    cov_type : {"nonrobust", "robust"}
        The kind of standard errors.
    """

    dist: str
    converged: bool
    _fit: LikelihoodFit = field(repr=False)

    @cached_property
    def _record(self) -> Record:
        fit, unconverged = self._fit, f"anova cannot test {self.dist}: it did not converge."
        return self._aft_record(
            lambda: residuals.dfbeta(fit, weighted=True)[:, fit.slopes],
            method=self.dist,
            refusals={} if self.converged else {"anova": unconverged},
            settings={"scale": self._held_scale},
            llf=fit.llf,
            ancillary_count=int(fit.estimated.sum()) - len(self._params),
            why_not_nested=_why_not_nested,
            cox_snell_residuals=partial(residuals.cox_snell, fit),
        )

    @property
    def iters(self) -> int:
        """The number of Newton steps."""
        return self._fit.maximum.steps

    @property
    def intercept(self) -> float:
        """The linear predictor where all covariates are zero."""
        return self._fit.intercept

    @property
    def scale(self) -> float | pd.Series:
        """The error's scale, or one for each stratum, where the covariates of ``spread`` are zero.

        The shape of a Weibull distribution is ``1 / scale``.
        """
        scales = np.exp(self._fit.estimates[self._fit.slopes.stop :])
        if strata := self._design.recipe.strata:
            return pd.Series(scales[: len(strata)], list(strata), name="scale")
        return float(scales[0])

    def ancillary(self, alpha: float = 0.05) -> pd.DataFrame:
        """The other parameters, in the columns of `tidy`.

        They are the intercept, the terms of the log scale and of the log odds of cure, and a shape:
        ``Log(shape)`` for the gamma, and ``Q`` for the generalised gamma.
        """
        return self._fit.ancillary(alpha)

    @property
    def llf(self) -> float:
        """The log-likelihood of time itself, as in R, so that all distributions can be compared."""
        return self._fit.llf

    @property
    def _held_scale(self) -> float | None:
        return None if self._fit.estimated.all() else float(self.scale)

    @cached_property
    def _null_value(self) -> float:
        likelihood = Likelihood(self._fit.problem.without_slopes)
        null = fit_parametric(likelihood, self._fit.maximum.distribution, scale=self._held_scale)
        return null.value if null.converged else np.nan

    @property
    def llnull(self) -> float:
        """The log-likelihood with all coefficients at zero. The scale keeps its terms."""
        return self._null_value + self._fit.log_jacobian

    @property
    def aic(self) -> float:
        """Akaike's criterion, ``-2 llf + 2 k``, where k counts the intercept and scales too."""
        return -2 * self.llf + 2 * self._record.parameter_count

    @property
    def bic(self) -> float:
        """Schwarz's criterion, ``-2 llf + k log(n)``, where n counts the subjects."""
        count = self._record.counts[subject_of_rows(self._design)[1]].sum()
        return -2 * self.llf + self._record.parameter_count * float(np.log(count))

    def likelihood_ratio_test(self) -> HypothesisTest:
        """Test that all coefficients are zero. It takes the rows as independent."""
        if not len(self._params):
            raise AftsemError("This model has no coefficients, so there is nothing to test.")
        statistic = 2 * (self.llf - self.llnull)
        return HypothesisTest("Likelihood-ratio test", statistic, len(self._params))

    def hazard_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """For a Weibull or exponential fit: ``exp(-coefficient / scale)``.

        Returns
        -------
        DataFrame
            Columns ``hazard_ratio``, ``conf_low``, ``conf_high`` and ``p_value``. They allow for
            the uncertainty of the scale.
        """
        fit = self._fit
        if self.dist not in _PROPORTIONAL or fit.problem.linear_size > fit.problem.scale_index + 1:
            raise AftsemError(
                "Hazards are proportional only under dist='weibull' or 'exponential' with one "
                "scale for all rows, and without cure=. Use time_ratios(), or coxph."
            )
        if fit.problem.data.histories is not None and self.dist == "weibull":
            raise AftsemError(
                "Where covariates change, the hazard depends on their whole history, so there is "
                "no hazard ratio. Use time_ratios(), or coxph."
            )
        of_all = fit.user_covariance(fit.uncertainty.covariance)
        finite, scale = np.isfinite(self._params), np.exp(fit.estimates[-1])
        slopes = np.column_stack([-np.eye(len(finite)), np.where(finite, self._params, 0)]) / scale
        covariance = slopes @ np.nan_to_num(of_all[1:, 1:]) @ slopes.T
        unknown = np.isnan(self._covariance) | np.isnan(of_all[-1, -1])
        on_hazard = replace(
            self, _params=-self._params / scale, _covariance=np.where(unknown, np.nan, covariance)
        )
        return on_hazard._ratios("hazard_ratio", alpha)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The fit and its coefficient table, with intervals of level ``1 - alpha``."""
        design, variance = self._design, "from the information"
        if self._fit.uncertainty.robust:
            variance = "robust" if design.cluster is None else "robust, by cluster"
        facts = {"Response": str(design.recipe.scale), "Distribution": self.dist}
        if self.dist == "gamma":
            facts["Distribution"] += f", with shape {number(np.exp(self._fit.estimates[-1]))}"
        elif not self._fit.problem.data.spread.shape[1]:
            held = "" if self._held_scale is None or self.dist == "exponential" else ", held"
            facts["Distribution"] += f", with scale {number(self.scale)}{held}"
        facts["Convergence"] = convergence_line(self.converged, self.iters)
        facts["Standard errors"] = variance
        facts["Log-likelihood"] = f"{self.llf:.3f}, AIC {self.aic:.3f}"
        if len(self._params):
            if not self._fit.uncertainty.robust:
                facts["Likelihood ratio"] = self.likelihood_ratio_test()._line()
            facts["Wald test"] = self._overall_wald()
        tables = self._tables(alpha, self.ancillary(alpha))
        return self._summary("Parametric accelerated failure time model", facts, tables)

    @property
    def fittedvalues(self) -> pd.Series:
        """The linear predictor of the rows used, with the intercept and any offset."""
        return self.predict(kind="linear").rename("fitted")

    def predict(self, newdata: Any = None, *, kind: str = "response") -> pd.Series:
        """Predict as R does. For a time that is easier to read, use `predict_median`.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The default is the rows of the fit.
        kind : {"response", "linear"}
            ``linear`` is the linear predictor, and ``response`` that as a time. For a Weibull
            distribution, it is the time by which 63% have had the event.
        """
        check_choice("kind", kind, ("response", "linear"))
        rows = self._design.rows_for(newdata)
        linear = self._fit.fitted(rows)
        values = linear if kind == "linear" else self._design.recipe.scale.to_time(linear)
        return pd.Series(values, rows.index, name=kind)

    def residuals(self, kind: str = "response") -> pd.Series | pd.DataFrame:
        """Residuals of the rows used.

        Parameters
        ----------
        kind : str
            As in R: ``response`` is the time minus `predict`, and ``deviance`` and ``working`` are
            on the likelihood's and the linear predictor's scale. ``dfbeta`` is the change of each
            parameter that one unit of the row's weight causes, and ``dfbetas`` that in standard
            errors. ``ldcase``, ``ldresp`` and ``ldshape`` measure the influence of its weight, its
            response and its scale. ``matrix`` holds its log-likelihood ``g`` and the derivatives
            in the linear predictor and the log scale. ``raw``, ``imputed``, ``martingale`` and
            ``cox-snell`` are as in `AftsemResults.residuals`. With ``id``, a subject's influence
            stands in its last row.

        Returns
        -------
        Series or DataFrame
            A DataFrame for ``dfbeta``, ``dfbetas`` and ``matrix``.
        """
        kinds = (*_PLAIN_RESIDUALS, *_DISPLACEMENTS, "dfbeta", "dfbetas", "matrix")
        kind, fit, index = residual_kind(kind, kinds), self._fit, self._design.index
        if kind in _PLAIN_RESIDUALS:
            return self._per_row(_PLAIN_RESIDUALS[kind](fit), kind)
        if kind in _DISPLACEMENTS:
            return self._per_row(residuals.displacement(fit, kind), kind)
        if kind == "matrix":
            return pd.DataFrame(residuals.derivatives(fit), index, residuals.DERIVATIVE_NAMES)
        free = fit.estimated
        changes, gradients = residuals.dfbeta(fit, weighted=False)[:, free], fit.gradients[free]
        if kind == "dfbetas":
            changes = changes / np.sqrt(np.sum(gradients @ fit.maximum.inverse * gradients, axis=1))
        return pd.DataFrame(changes, index, np.array(fit.names)[free].tolist())

    @labelled
    def plot_residuals(
        self, kind: str = "martingale", covariate: Any = None, *, ax: Axes | None = None
    ) -> Axes:
        """Draw residuals against the linear predictor or a covariate, with censored rows marked.

        Parameters
        ----------
        kind : str
            Any kind of `residuals` that gives one number for each row.
        covariate : str or array, optional
            A column that the formula reads, a coefficient's name, or a value for each row.
        ax : Axes, optional
            Where to draw. The default is a new figure.
        """
        kind = residual_kind(kind, (*_PLAIN_RESIDUALS, *_DISPLACEMENTS))
        rows = self._fit.problem.rows
        chosen = None if covariate is None else find_covariate(self._design, rows, covariate)
        return self._draw_residuals(kind, self.residuals(kind), self.fittedvalues, rows, chosen, ax)

    @labelled
    def plot_distribution(self, *, ax: Axes | None = None) -> Axes:
        """Draw the fitted error distribution beside a nonparametric estimate. They should agree.

        That estimate is the Kaplan-Meier curve of the residuals, or Turnbull's curve where times
        are known only to lie in intervals.
        """
        return plots.plot_distribution(self._fit, self.dist, ax)

    @labelled
    def plot_probability(self, by: Any = None, *, ax: Axes | None = None) -> Axes:
        """Draw each group's observed curve and fitted line on the distribution's probability paper.

        Points that follow their line support the distribution, and parallel ones a common scale.

        Parameters
        ----------
        by : str or array, optional
            As in `plot_cox_snell`. The default is each setting of the covariates, or the thirds of
            the linear predictor where there are over eight.
        ax : Axes, optional
            Where to draw. The default is a new figure.
        """
        return plot_probability(self._fit, self.dist, by, ax)


def _why_not_nested(smaller: Record, larger: Record) -> str | None:
    if smaller.method not in (larger.method, *_CONTAINED.get(larger.method, ())):
        return f"{smaller.method} and {larger.method} are different models. Compare them by aic."
    held = None if smaller.method == "gamma" != larger.method else smaller.settings["scale"]
    if larger.settings["scale"] is not None and not np.isclose(larger.settings["scale"], held or 0):
        return "the larger one holds its scale at a value that the other does not have."
    return None
