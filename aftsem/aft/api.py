"""The front door."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import AftsemError, check_choice, check_count
from ..formula.build import build_design
from ..formula.design import Design, Needs
from ..inference.blas import single_threaded
from ..inference.degrees_of_freedom import DegreesOfFreedom
from ..inference.parallel import Runner, Seed, generator
from ..inference.resampling import perturb
from ..inference.sandwich import is_robust
from . import heteroscedastic
from .checks import notes as cautions_about
from .control import AftsemControl, as_control
from .fitting import covariance as uncertainty
from .fitting.method import FitRequest
from .fitting.problem import Problem
from .methods import METHODS
from .methods.spline import SplineFit
from .ranks.method import Fit
from .reporting import reported
from .residual_fit import ResidualFit
from .results import AftsemResults


@single_threaded
def aftsem(
    formula: str,
    data: Any = None,
    *,
    method: str = "buckley",
    control: AftsemControl | Mapping[str, Any] | None = None,
    binit: Any = "auto",
    ties: str | None = None,
    na_action: str = "omit",
    subset: Any = None,
    resample: int = 0,
    weights: Any = None,
    cluster: Any = None,
    robust: bool | None = None,
    spread: str | None = None,
    id: Any = None,
    corstr: str = "independence",
    seed: Seed = None,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
    context: Mapping[str, Any] | None = None,
) -> AftsemResults:
    """Fit the semiparametric accelerated failure time model, ``response = x'b + error``.

    The error's distribution is left unspecified. With ``log(time)`` as the response, one unit more
    of a covariate multiplies survival time by ``exp(b)``, so a positive b means a longer life.

    Parameters
    ----------
    formula : str
        In R's dialect, such as ``"Surv(log(time), status) ~ age + factor(sex)"``. The response
        is modelled as written: no logarithm is taken for you. A formula is evaluated as code, so
        it must not come from an untrusted source.
    data : DataFrame or dict of columns, optional
        pandas or polars. It may be left out when the formula names variables in scope.
    method : str
        ``buckley``, ``jin``, ``gehan``, ``gehan-poly``, ``gehan-heller``, ``logrank``,
        ``prentice``, ``kernel``, ``buckley-local``, ``buckley-weighted`` or ``spline``.
        ``buckley-local`` and ``buckley-weighted`` let the error's spread change with the linear
        predictor. Only ``spline`` takes times that are rounded, left- or interval-censored or
        entered late, and `spread` and `id`.
    control : AftsemControl or dict, optional
        Options of the estimators. See `AftsemControl`.
    binit : {"auto", "lm", "gehan"} or array
        The start value. ``auto`` is the Gehan estimate for ``jin``, ``logrank``, ``prentice`` and
        ``kernel``, and least squares on all rows for the others.
    ties : {None, "jitter"}
        None handles ties exactly. ``jitter`` adds ``row number * sqrt(machine epsilon)`` to the
        response, as R's aftsem does.
    na_action : {"omit", "fail"}
        ``omit`` drops the rows with a missing value, and counts them in the summary. ``fail``
        raises an error.
    subset : boolean array or str, optional
        The rows to use, as in ``"age > 50"``.
    resample : int
        0 gives standard errors by formula. N gives robust ones from N refits, each with random
        weights on the rows or clusters.
    weights : str or array, optional
        Sampling weights, whose scale changes nothing. With ``robust=False``, counts of rows.
    cluster : str or array, optional
        Groups within which rows may be correlated. ``cluster(id)`` in the formula does the same.
    robust : bool, optional
        False takes the standard errors from the model. True takes them from each row's or
        cluster's own residuals, corrected for its leverage. The default is True with weights or
        clusters, and False otherwise. ``buckley-local`` and ``buckley-weighted`` always have robust
        errors: there, False only makes the weights counts.
    spread : str, optional
        Covariates of the logarithm of the error's scale, as in ``"~ arm"``. The coefficients are
        then effects on the median.
    id : str or array, optional
        The subject of each start-stop row, where covariates change.
    corstr : {"independence", "exchangeable"}
        For ``buckley`` and ``jin`` with clusters. ``exchangeable`` estimates one correlation for
        all pairs of rows in a cluster, and uses it to sharpen comparisons within clusters.
    seed : int or numpy.random.Generator, optional
        Makes the random draws repeatable.
    n_jobs : int, optional
        Workers for the resampling, by joblib's convention. Results never depend on it.
    progress : {"auto", True, False}
        ``auto`` shows a bar once a run has taken two seconds, in a terminal or a notebook.
    context : dict, optional
        The names that the formula may use besides the columns. The default is the caller's.

    Returns
    -------
    AftsemResults

    Raises
    ------
    AftsemError
        For a formula, data or option that cannot be used.

    Examples
    --------
    >>> from aftsem import aftsem, datasets
    >>> stanford = datasets.load("stanford")
    >>> aftsem("Surv(log(time), status) ~ age + t5", stanford, method="gehan").params.round(4)
    age   -0.0486
    t5    -0.0611
    dtype: float64
    """
    check_choice("method", method, _ESTIMATORS)
    if ties is not None:
        check_choice("ties", ties, ("jitter",))
    check_count("resample", resample, 0)
    if resample == 1:
        raise AftsemError(
            "resample=1 gives no variance. Use a few hundred, or 0 for errors by formula."
        )
    control, runner = as_control(control), Runner(n_jobs, progress)
    if seed is not None:
        seed = generator(seed)
    _check_control(method, control)
    needs, estimator = _ESTIMATORS[method]
    if id is not None and "start" not in needs.takes:
        raise AftsemError(
            f"method={method!r} does not support id=. For covariates that change, use "
            "method='spline'. For rows that are merely correlated, use cluster=."
        )
    design = build_design(
        formula,
        data,
        needs,
        subset=subset,
        weights=weights,
        cluster=cluster,
        id=id,
        spread=spread,
        na_action=na_action,
        context=context,
    )
    _check_corstr(corstr, method, design, control)
    if robust is False and resample and design.cluster is None:
        raise AftsemError("Resampled errors are robust ones. Drop robust=False or resample=.")
    weighted = design.weights is not None or design.cluster is not None
    request = FitRequest(
        method=method,
        control=control,
        binit=binit,
        jitter=ties is not None,
        robust=is_robust(design, robust, default=bool(resample) or weighted),
        hellers=_wants_hellers(method, control, robust),
        resample=resample,
        seed=seed,
        runner=runner,
        corstr=corstr,
    )
    return estimator(design, request)


def _by_residuals(design: Design, request: FitRequest) -> AftsemResults:
    control, robust, resample = request.control, request.robust, request.resample
    problem = Problem.of(design, jitter=request.jitter, robust=robust)
    fit = Fit.of(request.method, problem.sample, control, request.start(problem), request.corstr)

    cautions = cautions_about.data(problem)
    failure = cautions_about.convergence(fit)
    if resample:
        refits = perturb(fit.refits, problem.units, resample, request.seed, request.runner)
        errors = uncertainty.resampled(fit, refits[:, :-1])
        if not failure:
            cautions += cautions_about.failed_refits(refits[:, -1])
    elif not control.variance_estimation:
        errors = uncertainty.without_errors(fit, robust)
    elif request.hellers:
        errors = uncertainty.hellers(fit)
    else:
        errors = uncertainty.analytic(fit.score(), robust)
    if control.r_compatible:
        errors = replace(errors, freedom=DegreesOfFreedom())

    covariance = problem.covariance(errors.covariance)
    cautions += cautions_about.wide_bandwidth(fit) + cautions_about.lost_errors(problem, covariance)
    cautions += cautions_about.lone_units(problem, errors) + cautions_about.uneven_weights(fit)
    cautions += cautions_about.rounded_times(problem, fit, errors)
    cautions += cautions_about.thin_kernel(fit)
    return reported(
        problem,
        ResidualFit(problem=problem, fit=fit, errors=errors),
        beta=fit.beta,
        covariance=covariance,
        cov_type=errors.cov_type,
        robust=robust,
        cautions=cautions,
        failure=failure,
    )


def _by_spline(design: Design, request: FitRequest) -> AftsemResults:
    if request.resample:
        raise AftsemError(
            "method='spline' does not resample. For errors that do not rest on the model, pass "
            "robust=True in place of resample=."
        )
    if request.jitter or not (isinstance(request.binit, str) and request.binit == "auto"):
        raise AftsemError(
            "method='spline' takes neither ties= nor binit=. It needs no start value, and takes "
            "times that are tied by rounding with rounded= in Surv()."
        )
    fitted, cautions = SplineFit.of(design, request.control, request.robust)
    fit = fitted.law_fit
    return AftsemResults(
        _design=design,
        _notes=fit.warned_of(cautions_about.data(fit.problem) + cautions)
        + cautions_about.counts(design, request.robust),
        _params=fit.estimates[fit.slopes],
        _covariance=fit.user_covariance[fit.slopes, fit.slopes],
        cov_type="sandwich" if request.control.variance_estimation else "none",
        converged=fit.converged,
        _fitted=fitted,
    )


_PLAIN_TIMES = Needs("The AFT model", ("offset", "cluster"))
_RECORDED_TIMES = Needs("The AFT model", ("start", "bounds", "spread", "offset", "cluster"))
_ESTIMATORS = {
    **dict.fromkeys(METHODS, (_PLAIN_TIMES, _by_residuals)),
    "buckley-local": (_PLAIN_TIMES, heteroscedastic.estimate),
    "buckley-weighted": (_PLAIN_TIMES, heteroscedastic.estimate),
    "spline": (_RECORDED_TIMES, _by_spline),
}
METHOD_NAMES = tuple(_ESTIMATORS)


def _check_control(method: str, control: AftsemControl) -> None:
    paired = isinstance(control.bandwidth, tuple)
    if method == "kernel" and control.bandwidth is not None and not paired:
        raise AftsemError(
            "method='kernel' takes two bandwidths, for the events' density and for the risk set, "
            "as in control={'bandwidth': (0.4, 0.2)}."
        )
    if method != "kernel" and paired:
        raise AftsemError(f"Two bandwidths are for method='kernel', not for method={method!r}.")
    if method != "spline" and (control.knots is not None or control.smoothing is not None):
        raise AftsemError("The control options knots and smoothing are for method='spline'.")


def _check_corstr(corstr: str, method: str, design: Design, control: AftsemControl) -> None:
    check_choice("corstr", corstr, ("independence", "exchangeable"))
    if corstr == "independence":
        return
    if method not in ("buckley", "jin"):
        raise AftsemError(
            f"corstr='exchangeable' is for method='buckley' or 'jin', not {method!r}. Without it, "
            "every method's standard errors still allow for clusters."
        )
    if design.cluster is None:
        raise AftsemError(
            "corstr='exchangeable' needs clusters. Name them with cluster=, or with cluster(id) in "
            "the formula."
        )
    if np.bincount(design.cluster).max() == 1:
        raise AftsemError(
            "Every cluster has one row, so there is no correlation to estimate. Check the "
            "cluster's column, or drop corstr=."
        )
    if control.r_compatible:
        raise AftsemError("R's aftsem has no working correlation. Drop r_compatible or corstr=.")


def _wants_hellers(method: str, control: AftsemControl, robust: bool | None) -> bool:
    if control.heller_variance and (method != "gehan-heller" or robust is not None):
        raise AftsemError(
            "heller_variance is for method='gehan-heller', and takes the place of robust=."
        )
    as_in_r = control.r_compatible and method == "gehan-heller" and robust is None
    return control.heller_variance or as_in_r
