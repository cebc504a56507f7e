"""The part of an AFT result that reports the estimates."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from ..errors import AftsemError
from ..formula.recipe import NewRows
from ..inference.results import RegressionResults, convergence_line
from ..inference.summary import Summary, number
from .control import AftsemControl
from .curve import ResidualCurve
from .fitting import Fit
from .methods.buckley import imputed_residuals
from .problem import Problem


@dataclass(frozen=True, repr=False, eq=False)
class Estimates(RegressionResults):
    converged: bool
    _problem: Problem = field(repr=False)
    _fit: Fit = field(repr=False)
    _replicates: np.ndarray | None = field(repr=False)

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
        """The coefficients of each perturbed refit, or None without ``resample``."""
        if self._replicates is None:
            return None
        return pd.DataFrame(self._problem.to_user(self._replicates), columns=self._design.names)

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
        """Degrees of freedom of the t and F tests: ``(events - coefficients) / 3``.

        Unequal weights and few clusters lower it. It is infinite under ``r_compatible``.
        """
        return self._df

    @property
    def _df(self) -> float:
        return np.inf if self.control.r_compatible else self._fit.sample.degrees_of_freedom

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
        kind = {"heller": "Heller's sandwich"}.get(self.cov_type, self.cov_type)
        if self._replicates is not None:
            kind = f"resampling, {len(self._replicates):,} perturbed refits"
        kind += ", by cluster" if self._design.cluster is not None else ""
        return kind + (f"; t with {self._df:.1f} df" if self.use_t else "")
