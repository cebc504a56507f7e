"""The part of an AFT result that reports the estimates."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from ..errors import AftsemError
from ..formula.recipe import NewRows
from ..inference.freedom import Freedom
from ..inference.results import RegressionResults, convergence_line
from ..inference.summary import Summary, number
from .control import AftsemControl
from .curve import ResidualCurve
from .fitting import Fit
from .methods.buckley import imputed_residuals
from .problem import Problem
from .uncertainty import Uncertainty


@dataclass(frozen=True, repr=False, eq=False)
class Estimates(RegressionResults):
    converged: bool
    _problem: Problem = field(repr=False)
    _fit: Fit = field(repr=False)
    _errors: Uncertainty = field(repr=False)

    @property
    def method(self) -> str:
        """The name of the estimator."""
        return self._fit.name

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
        """The start value."""
        return self._per_term(self._problem.to_user(self._fit.start))

    @property
    def beta_star(self) -> pd.DataFrame | None:
        """The coefficients of each perturbed refit, or None without ``resample``.

        Their covariance is `cov_params`: they are stretched about the estimate by the correction
        for leverage, except under ``r_compatible``.
        """
        if (replicates := self._errors.replicates) is None:
            return None
        return pd.DataFrame(self._problem.to_user(replicates), columns=self._design.names)

    @property
    def iters(self) -> int:
        """The number of iterations; for ``gehan``, of median regressions."""
        return self._fit.estimate.iterations

    @property
    def bandwidth(self) -> float | None:
        """The bandwidth of ``gehan-heller``, or None for another method."""
        return self._fit.estimate.bandwidth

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
        return self._errors.robust

    @property
    def _freedom(self) -> Freedom:
        return self._errors.freedom

    @cached_property
    def _curve(self) -> ResidualCurve:
        return ResidualCurve.of(self._fit.sample, self._fit.beta, self._design.recipe.scale)

    def _mean(self, rows: NewRows) -> np.ndarray:
        z, shift = self._problem.locate(rows)
        return np.asarray(self._curve.mean(shift + z @ self._fit.beta)[0])

    @property
    def intercept(self) -> float:
        """The mean of the imputed residuals. It is too low where the largest ones are censored."""
        origin = np.zeros((1, len(self._params)))
        return float(
            self._mean(NewRows(origin, np.zeros(1), np.zeros(1, int), pd.RangeIndex(1)))[0]
        )

    @property
    def fittedvalues(self) -> pd.Series:
        """The intercept plus the linear predictor, on the response's scale."""
        return self._per_row(self._mean(self._design.rows_for(None)), "fitted")

    @property
    def resid(self) -> pd.Series:
        """The imputed response less `fittedvalues`. R's ``resid`` is this plus `intercept`."""
        sample = self._fit.sample
        imputed = imputed_residuals(sample, sample.residuals(self._fit.beta))
        return self._per_row(
            self._problem.spread(imputed - self._curve.mean(np.zeros(1))[0], 0.0), "imputed"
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
        scale = self._design.recipe.scale
        if scale.base is None or scale.shift:
            raise AftsemError(
                f"Time ratios need the logarithm of time as the response, but it is {scale}. "
                "Refit with Surv(log(time), status)."
            )
        return self._ratios("time_ratio", alpha, math.log(scale.base))

    def summary(self, alpha: float = 0.05) -> Summary:
        """The fit and its coefficient table, with intervals of level ``1 - alpha``."""
        estimate = self._fit.estimate
        method = f"{self.method} ({self._fit.method.title})"
        method += f", bandwidth {number(estimate.bandwidth)}" if estimate.bandwidth else ""
        method += ", as in R" if self.control.r_compatible else ""
        convergence = convergence_line(self.converged, self.iters)
        convergence += f" (mean of a cycle of {estimate.period})" if estimate.period > 1 else ""
        facts = {
            "Response": str(self._design.recipe.scale),
            "Method": method,
            "Convergence": convergence,
            "Standard errors": self._error_kind(),
            "Wald test": self._overall_wald(),
        }
        return self._summary(
            "Semiparametric accelerated failure time model", facts, [self._coefficient_table(alpha)]
        )

    def _error_kind(self) -> str:
        if self.cov_type == "none":
            return "none (variance_estimation=False)"
        replicates, weighted = self._errors.replicates, self._design.weights is not None
        if replicates is not None:
            kind = f"resampling, {len(replicates):,} perturbed refits"
        elif self.cov_type == "heller":
            kind = "Heller's sandwich"
        elif self.robust:
            kind = "robust, corrected for leverage"
        else:
            kind = "from the model" + (", with weights as repeated rows" if weighted else "")
        kind += ", by cluster" if self._design.cluster is not None else ""
        return kind + (f"; t with {round(self._df, 1):,.10g} df" if self.use_t else "")
