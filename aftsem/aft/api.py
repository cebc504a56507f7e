"""The function `aftsem`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..formula.build import build_design
from ..inference.parallel import Runner, Seed
from ..inference.refits import front_door
from .control import AftsemControl
from .fit import AftOptions
from .options import check_options
from .results import AftsemResults


@front_door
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
    inference: str = "wald",
    spread: str | None = None,
    cure: str | None = None,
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
        it must not come from an untrusted source. ``strata(centre)`` gives each centre its own
        error distribution, with common coefficients; in `survreg` it gives only its own scale.
        The rank methods but ``gehan-heller`` take it, as do ``buckley``, ``jin`` and ``huber``.
    data : DataFrame or dict of columns, optional
        pandas or polars. It may be left out when the formula names variables in scope.
    method : str
        ``buckley``, ``jin``, ``gehan``, ``gehan-poly``, ``gehan-heller``, ``logrank``,
        ``prentice``, ``gehan-induced``, ``huber``, ``kernel``, ``buckley-local``,
        ``buckley-weighted`` or ``spline``.
        ``buckley-local`` and ``buckley-weighted`` let the error's spread change with the linear
        predictor. Only ``spline`` takes times that are rounded, left- or interval-censored or
        entered late, and `spread`, `cure` and `id`.
    control : AftsemControl or dict, optional
        Options of the estimators. See `AftsemControl`. One that the method does not use is refused,
        or warned of, unless it only repeats a default in a copy of R's list.
    binit : {"auto", "lm", "gehan"} or array
        The start value. ``auto`` is the Gehan estimate for ``jin``, ``logrank``, ``prentice``,
        ``huber`` and ``kernel``, and least squares on all rows for the others.
    ties : {None, "jitter"}
        None handles ties exactly. ``jitter`` adds ``row number * sqrt(machine epsilon)`` to the
        response, as R's aftsem does. R's ``"NULL"`` means None.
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
        False takes the standard errors from the model alone. True takes them from each row's or
        cluster's residuals, corrected for its leverage. The default starts from the robust
        ones with weights or clusters, and otherwise from the model's. Unless it is False, they are
        widened where the data show that the model is wrong. ``buckley-local`` and
        ``buckley-weighted`` always have robust standard errors: there, False only makes the
        weights counts.
    inference : {"wald", "score"}
        ``score`` takes the p-values from rank score tests, and the confidence intervals from
        inverting them, in every summary, table and forest plot. It has more power with few events,
        and covers better where the model does not fit. A limit can be infinite.
        `params`, `bse` and predictions
        are unchanged. It is for the Gehan, log-rank, Prentice and least-squares methods.
    spread : str, optional
        Covariates of the logarithm of the error's scale, as in ``"~ arm"``. The coefficients are
        then effects on the median.
    cure : str, optional
        Covariates of the log odds of never having the event, as in `survreg`.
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
    options = AftOptions.checked(
        method=method,
        robust=robust,
        inference=inference,
        control=control,
        binit=binit,
        ties=ties,
        corstr=corstr,
        resample=resample,
        seed=seed,
        runner=Runner(n_jobs, progress),
    )
    cautions = check_options(options, has_id=id is not None)
    design = build_design(
        formula,
        data,
        options.needs,
        subset=subset,
        weights=weights,
        cluster=cluster,
        id=id,
        spread=spread,
        cure=cure,
        na_action=na_action,
        context=context,
    )
    result = options.fit(design)
    return replace(result, _diagnostics=cautions + result._diagnostics)
