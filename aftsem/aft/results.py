"""The result of an AFT fit."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..diagnostics import emit_together
from ..errors import AftsemError
from ..formula.design import Design
from ..inference.hypotheses import HypothesisTest, restrictions
from ..inference.parallel import Runner, Seed, generator
from ..inference.record import Record
from ..plots.canvas import axes, panels
from ..plots.labelling import labelled
from ..plots.scatter import draw_leverage
from ..prediction.individual.predictions import past_follow_up, per_subject, with_limits
from ..prediction.individual.summaries import Subjects
from ..reporting.summary import Summary
from ..results.base import optional, residual_kind
from .checks.covariate import find_covariate
from .checks.cumulative import Flips
from .checks.gof import by_ranks, run_test, why_untestable
from .checks.result import GofResult
from .control import AftsemControl
from .fitting.method import Method
from .fitting.right_censored import RightCensoredMethod
from .likelihood import plots
from .likelihood.fit import LikelihoodFit
from .likelihood.likelihood_ratio import spline_likelihood_ratio
from .ranks.method import RankMethod
from .score_tests import ScoreTests, why_no_score_test
from .time_ratios import TimeRatioResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RESIDUALS = ("raw", "imputed", "martingale", "cox-snell", "dfbeta")
_OF_LIKELIHOODS = (
    "llf",
    "aic",
    "ancillary()",
    "likelihood_ratio_test()",
    "plot_density()",
    "plot_distribution()",
    "predict_mean()",
    "predict_hazard()",
    "cure_fraction()",
)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class AftsemResults(TimeRatioResults):
    """A fitted AFT model, as `aftsem` returns it. It cannot be changed, and it can be pickled.

    Attributes
    ----------
    converged : bool
        Whether the iterations converged.
    cov_type : {"sandwich", "heller", "resampling", "none"}
        ``sandwich`` stands for both model-based and robust standard errors: see `robust`.
    """

    converged: bool
    _fit: Method = field(repr=False)

    @cached_property
    def _record(self) -> Record:
        fit, recipe = self._fit, self._design.recipe
        has_ratio = isinstance(fit, LikelihoodFit) and not fit.uncertainty.robust
        refusals, options = _refusals(fit), self._options
        score_tests = None
        if "score_test" not in refusals:
            assert isinstance(fit, RankMethod)
            score_tests = ScoreTests(
                fit, options is not None and options.robust is not None and not options.robust
            )
        return self._aft_record(
            partial(fit.residuals, "dfbeta"),
            method=fit.name,
            refusals=refusals,
            score_tests=score_tests,
            inference=getattr(options, "inference", "wald"),
            has_sampling_weights=not fit.counts_rows,
            has_robust_errors=fit.uncertainty.robust,
            settings=vars(fit.control),
            llf=fit.llf if isinstance(fit, LikelihoodFit) else np.nan,
            ancillary_count=len(recipe.spread_names) + len(recipe.cure_names),
            likelihood_ratio=_likelihood_ratio if has_ratio else None,
            cox_snell_residuals=partial(fit.residuals, "cox-snell"),
        )

    @property
    def _likelihood(self) -> LikelihoodFit:
        assert isinstance(self._fit, LikelihoodFit)
        return self._fit

    @cached_property
    def _by_ranks(self) -> RankMethod:
        return by_ranks(self._fit)

    @property
    def control(self) -> AftsemControl:
        """The options that the fit used."""
        return self._fit.control

    @property
    def beta(self) -> pd.Series:
        """R's name for `params`."""
        return self.params

    @property
    def betafirst(self) -> pd.Series:
        """The start value. ``spline`` takes none, and gives NaN."""
        if self._fit.start is None:
            return self._per_term(np.full(len(self._params), np.nan))
        return self._per_term(self._fit.problem.to_user(self._fit.start))

    @property
    def beta_star(self) -> pd.DataFrame | None:
        """The coefficients of each perturbed refit, or None without ``resample``.

        Their covariance is `cov_params`: they are stretched about the estimate by the correction
        for leverage, except under ``r_compatible``.
        """
        if (replicates := self._fit.uncertainty.replicates) is None:
            return None
        return pd.DataFrame(self._fit.problem.to_user(replicates), columns=self._design.names)

    @property
    def iters(self) -> int:
        """The number of iterations; for ``gehan``, of median regressions."""
        return self._fit.estimate.iterations

    @property
    def bandwidth(self) -> float | tuple[float, float] | None:
        """The bandwidth of a method that smooths, or None. ``kernel`` has two."""
        return self._fit.estimate.bandwidth

    @property
    def working_correlation(self) -> float | None:
        """With ``corstr="exchangeable"``: the correlation of imputed residuals within a cluster."""
        return self._fit.estimate.correlation

    @property
    def df_resid(self) -> float:
        """Degrees of freedom of the t tests: events minus coefficients, or clusters minus one.

        Unequal weights lower it, and it is infinite under ``r_compatible``. With robust errors,
        a coefficient that rests on a few rows or clusters has fewer, which the summary gives.
        """
        return self._record.residual_df

    @property
    def robust(self) -> bool:
        """Whether the standard errors come from the residuals, and not from the model."""
        return self._fit.uncertainty.robust

    @property
    def intercept(self) -> float | pd.Series:
        """The mean of the imputed residuals. It is too low where the largest ones are censored.

        For ``spline`` it is the median, which can usually be estimated despite censoring. With
        ``strata()`` it is a Series, with one for each stratum.
        """
        if strata := self._design.recipe.strata:
            return pd.Series(self._fit.stratum_intercepts, list(strata), name="intercept")
        return self._fit.intercept

    @property
    def fittedvalues(self) -> pd.Series:
        """The intercept plus the linear predictor, on the response's scale."""
        return self._per_row(self._fit.fitted(self._design.rows_for(None)), "fitted")

    @property
    def resid(self) -> pd.Series:
        """The imputed response minus `fittedvalues`. R's ``resid`` is this plus `intercept`."""
        return self._per_row(self._fit.residuals("imputed"), "imputed")

    @property
    @optional
    def llf(self) -> float:
        """For ``spline``: the log-likelihood of time itself, as `survreg` gives it."""
        return self._likelihood.llf

    @property
    @optional
    def aic(self) -> float:
        """For ``spline``: Akaike's criterion, in which a penalised parameter counts in part."""
        fit = self._likelihood
        return -2 * fit.llf + 2 * fit.maximum.effective_size

    @optional
    def ancillary(self, alpha: float = 0.05) -> pd.DataFrame:
        """For ``spline``: the intercept and the terms of ``spread`` and ``cure``, as in `tidy`."""
        return self._likelihood.ancillary(alpha)

    @optional
    def likelihood_ratio_test(self) -> HypothesisTest:
        """For ``spline``: test that all coefficients are zero, under this fit's smoothing."""
        fit = self._likelihood
        if self.robust or not len(self._params):
            raise AftsemError(
                "The likelihood-ratio test needs coefficients, and model-based standard errors. "
                "Use wald_test()."
            )
        statistic = spline_likelihood_ratio(fit, fit.problem.without_slopes)
        return HypothesisTest("Likelihood-ratio test", statistic, len(self._params))

    @optional
    def score_test(self, term: Any = None) -> HypothesisTest:
        """Test a coefficient or a whole term by the method's rank score, whatever ``inference`` is.

        The other coefficients are refitted under the hypothesis. The score's variance comes from
        the rows' or clusters' contributions, or with ``robust=False`` from the model. For
        ``logrank`` with one grouping variable, the latter gives the log-rank test.

        Parameters
        ----------
        term : str or list of str, optional
            A coefficient, or a term such as ``"factor(stage)"``. Any hypothesis of `wald_test`
            serves too, such as ``"age = 0.1"``. The default is that all coefficients are zero.

        Examples
        --------
        >>> from aftsem import aftsem, datasets
        >>> lung = datasets.load("lung")
        >>> fit = aftsem("Surv(log(time), status) ~ sex", lung, method="logrank", robust=False)
        >>> round(fit.score_test("sex").statistic, 2)
        10.33
        """
        assert self._record.score_tests is not None
        hypothesis = np.eye(len(self._params)) if term is None else self._of_terms(term)
        return self._record.score_tests.test(*restrictions(hypothesis, self._design.names))

    def summary(self, alpha: float = 0.05) -> Summary:
        """The fit and its coefficient table, with intervals of level ``1 - alpha``."""
        facts = {
            "Response": str(self._design.recipe.scale),
            **_strata_fact(self._design),
            **self._fit.facts(self.converged),
        }
        if self._record.inference == "score":
            facts["Inference"] = "score tests, and the intervals that invert them"
        facts[f"{self._record.inference.title()} test"] = self._overall_wald()
        tables = [self._coefficient_table(alpha)]
        if isinstance(self._fit, LikelihoodFit):
            tables = self._tables(alpha, self.ancillary(alpha))
        return self._summary("Semiparametric accelerated failure time model", facts, tables)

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
        Series or DataFrame
            With `interval`, a DataFrame of ``estimate``, ``conf_low`` and ``conf_high``.
        """
        if self._design.cure is not None:
            raise AftsemError(
                "With cure=, the mean is infinite. Use predict_rmst() or cure_fraction()."
            )
        subjects = Subjects.of(self._design, newdata)
        values = with_limits(
            self._record.curves,
            _mean,
            subjects,
            np.zeros(1),
            interval=interval,
            alpha=alpha,
            resample=resample,
            seed=seed,
        )
        times = self._design.recipe.scale.to_time(values[0])
        last = self._record.curves.follow_up(subjects.rows)
        emit_together(past_follow_up("The time at the predicted mean", times, last))
        return per_subject(values, subjects.rows.index, "mean")

    def residuals(self, kind: str = "imputed") -> pd.Series | pd.DataFrame:
        """Residuals of the rows used.

        Parameters
        ----------
        kind : {"imputed", "raw", "martingale", "cox-snell", "dfbeta"}
            ``raw`` is the response minus the fitted value, and a lower bound where censored.
            ``imputed`` puts the expected value in its place. ``cox-snell`` is the cumulative
            hazard of the residuals, and ``martingale`` is the status minus that. ``dfbeta`` is the
            coefficients minus what they would be without the row, to first order.

        Returns
        -------
        Series or DataFrame
            For ``dfbeta``, a DataFrame with a column for each coefficient.
        """
        kind, design = residual_kind(kind, _RESIDUALS), self._design
        values = self._fit.residuals(kind)
        if kind == "dfbeta":
            return pd.DataFrame(values, index=design.index, columns=design.names)
        return self._per_row(values, kind)

    @property
    def _leverage_threshold(self) -> float:
        intercepts = len(np.unique(self._design.rows_for(None).strata[self._design.event]))
        return (
            2 * (len(self._params) + intercepts) / float(self._record.counts @ self._design.event)
        )

    @optional
    def leverage(self) -> pd.DataFrame:
        """The hat values of least squares on the imputed response.

        Those of censored rows are zero, but such rows can still move the fit: see ``dfbeta``.

        Returns
        -------
        DataFrame
            Columns ``leverage`` and ``influential``, which is True above twice the mean of the
            events, ``2(p + 1)/events``. With ``strata()``, the 1 counts the strata with events.
        """
        fit = self._fit if isinstance(self._fit, RightCensoredMethod) else self._by_ranks
        values = fit.problem.on_all_rows(fit.leverage())
        columns = {
            "leverage": values,
            "influential": values / self._record.counts > self._leverage_threshold,
        }
        return pd.DataFrame(columns, index=self._design.index)

    @optional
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
            The number of random paths behind the p-value of ``omnibus``, ``form`` and ``link``. The
            model is not refitted for them.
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
        draws = Flips(resample, generator(seed), Runner(n_jobs, progress))
        test = run_test(self._by_ranks, kind, covariate, groups, draws)
        test = replace(test, _recipe=self._recipe)
        if self._by_ranks is self._fit:
            return test
        return replace(test, note=f"{test.note} It uses Gehan's fit of the same model.")

    @labelled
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
            Where to draw. The default is a new figure.
        """
        kind, rows = residual_kind(kind, _RESIDUALS[:-1]), self._fit.problem.rows
        chosen = None if covariate is None else find_covariate(self._design, rows, covariate)
        return self._draw_residuals(kind, self.residuals(kind), self.fittedvalues, rows, chosen, ax)

    @optional
    @labelled
    def plot_density(self, *, ax: Axes | None = None) -> Axes:
        """For ``spline``: draw the error's density. With ``spread``, it has the typical width."""
        return plots.plot_density(self._likelihood, ax)

    @optional
    @labelled
    def plot_distribution(self, *, ax: Axes | None = None) -> Axes:
        """For ``spline``: draw the fitted error distribution beside a nonparametric estimate."""
        return plots.plot_distribution(self._likelihood, self.method, ax)

    @optional
    @labelled
    def plot_leverage(self, *, ax: Axes | None = None) -> Axes:
        """Draw each row's leverage, with the influential rows marked."""
        values, flagged = (column.to_numpy() for _, column in self.leverage().items())
        return draw_leverage(
            axes(ax, "Position of the row", "Leverage"), values, flagged, self._leverage_threshold
        )

    @optional
    @labelled
    def plot_diagnostics(
        self, *, resample: int = 200, seed: Seed = 0, ax: Any = None
    ) -> np.ndarray:
        """Draw four checks: residuals, leverage, and the link and omnibus tests.

        Parameters
        ----------
        resample, seed
            The number of random paths behind the two tests, and their seed.
        ax : four Axes, optional

        Returns
        -------
        ndarray of Axes
        """
        grid = panels(4, ax)
        self.plot_residuals("imputed", ax=grid[0])
        self.plot_leverage(ax=grid[1])
        for kind, panel in zip(("link", "omnibus"), grid[2:], strict=True):
            self.gof(kind, resample=resample, seed=seed).plot(panel)
        return np.array(grid) if ax is None else ax


def _strata_fact(design: Design) -> dict[str, str]:
    if design.strata is None:
        return {}
    count = len(design.recipe.strata)
    fact = f"{count:,}, each with its own error distribution"
    if eventless := count - len(np.unique(design.strata[design.event])):
        fact += f" ({eventless:,} without events)"
    return {"Strata": fact}


def _mean(curves: Any, subjects: Subjects, at: np.ndarray) -> np.ndarray:
    return np.asarray(curves.mean(subjects.rows)[None])


def _refusals(fit: Method) -> dict[str, str]:
    refusals = {}
    if not isinstance(fit, LikelihoodFit):
        for call in _OF_LIKELIHOODS:
            refusals[call.removesuffix("()")] = (
                f"{call} needs a likelihood, and method={fit.name!r} has none. Refit with "
                "method='spline'."
            )
    if reason := why_no_score_test(fit.name, fit.estimate.correlation is not None):
        refusals["score_test"] = reason
    if reason := why_untestable(fit):
        refusals |= dict.fromkeys(["gof", "plot_diagnostics"], reason)
        if not isinstance(fit, RightCensoredMethod):
            refusals |= dict.fromkeys(["leverage", "plot_leverage"], reason)
    return refusals


def _likelihood_ratio(smaller: Record, larger: Record) -> float:
    return spline_likelihood_ratio(larger.estimator, smaller.estimator.problem.data)
