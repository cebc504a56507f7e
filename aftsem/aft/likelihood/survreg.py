"""The parametric AFT model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ...errors import AftsemError, check_positive
from ...formula.build import build_design
from ...formula.checks import infinite_coefficient_warning
from ...formula.design import Design, Needs
from ...inference.degrees_of_freedom import DegreesOfFreedom
from ...inference.extreme_rows import extreme_rows_notes
from ...inference.options import Options
from ...inference.refits import front_door
from ...inference.robust import few_clusters, fractional_counts, uses_robust_errors
from ...inference.sandwich import Uncertainty
from ...numerics.risk_sets.sums import group_sums
from .distribution_names import check_distribution
from .fit import LikelihoodFit
from .log_likelihood import Likelihood
from .parametric import fit_parametric
from .problem import LikelihoodProblem
from .residuals import martingale
from .survreg_results import DISTRIBUTIONS, Family, SurvregResults

_TAKES = ("start", "bounds", "spread", "cure", "strata", "offset", "cluster")


@dataclass(frozen=True, kw_only=True)
class SurvregOptions(Options):
    dist: str = "weibull"
    scale: float | None = None

    def family(self) -> Family:
        dist, scale = self.dist, self.scale
        check_distribution("dist", dist, DISTRIBUTIONS)
        chosen = DISTRIBUTIONS[dist]
        if scale:  # R's 0 means that it is estimated
            check_positive("scale", scale)
            if chosen.scale not in (None, scale):
                raise AftsemError(
                    f"The {dist} distribution has the scale 1. Use dist='weibull' or 'gengamma'."
                )
            chosen = replace(chosen, scale=scale)
        return chosen

    def fit(self, design: Design) -> SurvregResults:
        chosen = self.family()
        if chosen.scale is not None and (design.spread is not None or design.strata is not None):
            raise AftsemError(
                f"This {self.dist} distribution has a fixed scale, which strata() and spread= "
                "cannot change. "
                + ("Drop scale=." if self.scale else "Use dist='weibull' or 'gengamma'.")
            )
        robust = uses_robust_errors(design, self.robust, "clusters only")
        problem = LikelihoodProblem.of(design)
        likelihood = Likelihood(problem.data)
        maximum = fit_parametric(likelihood, chosen.distribution, scale=chosen.scale)
        covariance = maximum.inverse
        if robust:
            scores = likelihood.contributions(maximum.params, maximum.distribution)[1]
            totals = group_sums(scores * problem.data.weights[:, None], problem.cluster)
            changes = totals @ covariance
            covariance = changes.T @ changes
        uncertainty = Uncertainty(
            "robust" if robust else "nonrobust", robust, covariance, DegreesOfFreedom()
        )
        fit = LikelihoodFit(problem=problem, maximum=maximum, uncertainty=uncertainty)
        cautions = fractional_counts(design, robust) + few_clusters(design.cluster)
        if problem.separation is not None:
            cautions.append(infinite_coefficient_warning(design, problem.infinite))
        cautions += extreme_rows_notes(design, partial(martingale, fit))
        return SurvregResults(
            _design=design,
            _diagnostics=cautions + fit.cautions() + fit.failure(),
            _params=fit.estimates[fit.slopes],
            _covariance=fit.covariance_of_params(covariance),
            cov_type=uncertainty.cov_type,
            dist=self.dist,
            _options=self,
            converged=fit.converged,
            _fit=fit,
        )


@front_door
def survreg(
    formula: str,
    data: Any = None,
    *,
    dist: str = "weibull",
    scale: float | None = None,
    spread: str | None = None,
    cure: str | None = None,
    id: Any = None,
    weights: Any = None,
    cluster: Any = None,
    robust: bool | None = None,
    subset: Any = None,
    na_action: str = "omit",
    context: Mapping[str, Any] | None = None,
) -> SurvregResults:
    """Fit the parametric AFT model, ``log(time) = intercept + x'b + scale * error``.

    Parameters
    ----------
    formula : str
        Such as ``"Surv(time, status) ~ age + sex"``, with time itself and not its logarithm. Times
        may be left- or interval-censored, rounded, or entered late. ``strata()`` gives each
        group a separate scale, as in R. A formula is evaluated as code, so it must not come from an
        untrusted source.
    data : DataFrame or dict of columns, optional
    dist : str
        The distribution of time: ``weibull``, ``exponential``, ``lognormal``, ``loglogistic``,
        ``gamma`` or ``gengamma``. With ``gaussian``, ``logistic`` or ``extreme``, no logarithm is
        taken.
    scale : float, optional
        Hold the scale at this value. For a Weibull distribution it is one over the shape.
    spread : str, optional
        Covariates of the scale's logarithm, as in ``"~ arm"``.
    cure : str, optional
        Covariates of the log odds of never having the event, as in ``"~ stage"`` or ``"~ 1"``. The
        coefficients of `formula` are then those of the uncured.
    id : str or array, optional
        The subject of each start-stop row, where covariates change.
    weights : str or array, optional
        Counts of rows, as in R. For sampling weights, add ``robust=True``.
    cluster : str or array, optional
        Groups within which rows may be correlated. ``cluster(id)`` in the formula does the same.
    robust : bool, optional
        True gives sandwich standard errors, which are the default only with clusters.
    subset, na_action, context
        As in `aftsem`.

    Returns
    -------
    SurvregResults

    Examples
    --------
    >>> from aftsem import datasets, survreg
    >>> fit = survreg("Surv(time, status) ~ age + sex", datasets.load("lung"))
    >>> fit.params.round(4)
    age   -0.0123
    sex    0.3821
    dtype: float64
    >>> round(fit.scale, 4)
    0.7541
    """
    options = SurvregOptions(dist=dist, scale=scale, robust=robust)
    design = build_design(
        formula,
        data,
        Needs("survreg", _TAKES, takes_logarithm=options.family().of_logarithm),
        subset=subset,
        weights=weights,
        cluster=cluster,
        id=id,
        spread=spread,
        cure=cure,
        na_action=na_action,
        context=context,
    )
    return options.fit(design)
