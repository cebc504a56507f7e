"""The front door."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import AftsemError, ConvergenceWarning, check_choice, check_count, warn
from ..formula.checks import coefficient_vector, infinite_note
from ..formula.design import Design, Needs, build_design
from ..formula.response import looks_like_raw_time
from ..inference.parallel import Runner, Seed, generator
from ..inference.resampling import perturb
from .control import AftsemControl, as_control
from .fitting import Fit, Start
from .methods import METHODS
from .methods.sandwich import resolution
from .problem import Problem
from .results import AftsemResults

_NEEDS = Needs("The AFT model", ("offset", "cluster"))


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
    seed: Seed = None,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
    context: Mapping[str, Any] | None = None,
) -> AftsemResults:
    """Fit the semiparametric accelerated failure time model, ``response = x'b + error``.

    Parameters
    ----------
    formula : str
        In R's dialect, such as ``"Surv(log(time), status) ~ age + factor(sex)"``. The response
        is modelled as written: no logarithm is taken for you. A formula is evaluated as code, so
        it must not come from an untrusted source.
    data : DataFrame or dict of columns, optional
        pandas or polars. It may be left out when the formula names variables in scope.
    method : {"buckley", "jin", "gehan", "gehan-poly", "gehan-heller", "logrank", "prentice"}
    control : AftsemControl or dict, optional
    binit : {"auto", "lm", "gehan"} or array
        The start value. ``auto`` is the Gehan estimate for ``jin``, ``logrank`` and ``prentice``,
        and least squares on all rows for the others.
    ties : {None, "jitter"}
        None handles ties exactly. ``jitter`` adds ``row number * sqrt(machine epsilon)`` to the
        response, as R's aftsem does.
    na_action : {"omit", "fail"}
        Drop the rows with a missing value, and count them in the summary; or raise.
    subset : boolean array or str, optional
        The rows to use, as in ``"age > 50"``.
    resample : int
        0 gives sandwich standard errors. N gives them from N refits under perturbed weights.
    weights : str or array, optional
        Sampling weights. Their scale changes nothing.
    cluster : str or array, optional
        Groups within which rows may be correlated. ``cluster(id)`` in the formula does the same.
    seed : int or numpy.random.Generator, optional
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
    check_choice("method", method, METHODS)
    if ties is not None:
        check_choice("ties", ties, ("jitter",))
    check_count("resample", resample, 0)
    if resample == 1:
        raise AftsemError(
            "resample=1 gives no variance. Use a few hundred, or 0 for sandwich errors."
        )
    control, runner = as_control(control), Runner(n_jobs, progress)
    if seed is not None:
        seed = generator(seed)
    design = build_design(
        formula, data, _NEEDS, subset=subset, weights=weights, cluster=cluster,
        na_action=na_action, context=context,
    )  # fmt: skip
    problem = Problem.of(design, jitter=ties is not None)
    fit = Fit.of(method, problem.sample, control, _start(binit, problem))

    cautions = _data_cautions(design, problem)
    failure = _convergence_failure(fit)
    replicates, cov_type = None, fit.method.cov_type
    if resample:
        refits = perturb(fit.refits, problem.units, resample, seed, runner)
        replicates, cov_type = refits[:, :-1], "resampling"
        covariance = np.atleast_2d(np.cov(replicates.T))
        if (failed := resample - int(refits[:, -1].sum())) > 0.05 * resample and not failure:
            cautions.append(
                f"{failed} of the {resample} refits did not converge; their last values are used."
            )
    elif control.variance_estimation:
        covariance = fit.linearisation.covariance
    else:
        covariance, cov_type = np.full((len(fit.beta),) * 2, np.nan), "none"

    for caution in cautions:
        warn(caution)
    if failure:
        warn(failure[0], ConvergenceWarning)
    notes = cautions + failure + _coarse_times(fit, covariance)
    params, covariance = problem.to_user(fit.beta), problem.covariance(covariance)
    return AftsemResults(
        design, notes, params, covariance, cov_type, not failure, problem, fit, replicates
    )


def _start(binit: Any, problem: Problem) -> Start:
    if isinstance(binit, str):
        check_choice("binit", binit, ("auto", "lm", "gehan"))
        return binit
    return problem.from_user(coefficient_vector("binit", binit, problem.design.names))


def _data_cautions(design: Design, problem: Problem) -> list[str]:
    cautions = []
    time = design.recipe.surv.time
    if looks_like_raw_time(time, design.time):
        cautions.append(
            f"{time.text!r} looks like raw time, and is modelled as it stands. For the usual AFT "
            f"model, write Surv(log({time.text}), ...). To keep the raw scale without this "
            f"warning, write Surv(I({time.text}), ...)."
        )
    if problem.separation is not None:
        cautions.append(infinite_note(design, problem.infinite))
    return cautions


def _convergence_failure(fit: Fit) -> list[str]:
    estimate, sample = fit.estimate, fit.sample
    if not estimate.converged:
        cure = (
            "Raise maxiter in control"
            if fit.control.maxiter or fit.control.r_compatible
            else "Compare with another method"
        )
        return [f"{fit.name} did not converge in {estimate.iterations} iterations. {cure}."]
    if estimate.cycle_width > 0.01 * sample.scale / np.sqrt(len(sample.y)):
        width = estimate.cycle_width / np.sqrt(np.linalg.eigvalsh(fit.linearisation.covariance)[-1])
        if width > 0.5:
            return [
                f"{fit.name} did not converge: it ends in a cycle "
                f"{width:.1f} standard errors wide, "
                "whose mean is reported. method='gehan' has an exact solution."
            ]
    return []


def _coarse_times(fit: Fit, covariance: np.ndarray) -> list[str]:
    """Ranks of coarsely rounded times pull the estimate to a lattice, which no error allows for."""
    smooth = fit.method.least_squares or fit.estimate.bandwidth or np.isnan(covariance).any()
    if smooth or resolution(fit.sample) < 4 * np.sqrt(np.diag(covariance).max()):
        return []
    return [
        "The times are rounded coarsely beside the standard errors, so rounding may move this "
        "estimate by more than they say. gehan-heller and buckley are less sensitive to it."
    ]
