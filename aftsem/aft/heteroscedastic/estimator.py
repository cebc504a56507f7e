"""From a design to the results of ``buckley-local`` or ``buckley-weighted``."""

from __future__ import annotations

import numpy as np

from ...errors import AftsemError
from ...formula.design import Design
from ...inference.resampling import perturb
from ..checks import notes as cautions_about
from ..control import AftsemControl
from ..fitting.covariance import Uncertainty
from ..fitting.method import FitRequest
from ..fitting.problem import Problem
from ..fitting.sample import Estimate
from ..ranks.method import Fit
from ..reporting import reported
from ..results import AftsemResults
from . import influence as variance
from .fitted import HeteroscedasticFit
from .method import SpreadSolution, equations_for

_WIDE_CYCLE = 0.5  # standard errors
_MOSTLY_UNSEEN = 0.5  # not even the median is reached


def estimate(design: Design, request: FitRequest) -> AftsemResults:
    control, method = request.control, request.method
    if control.r_compatible:
        raise AftsemError(f"R's aftsem has no method {method!r}. Drop r_compatible from control.")
    assert not isinstance(control.bandwidth, tuple)
    problem = Problem.of(design, jitter=request.jitter, robust=request.robust)
    equations = equations_for(method, problem.sample, control.bandwidth)
    solution = SpreadSolution.of(equations, equations.start(_start(request, problem)), control)

    errors, cautions = _errors(problem, solution, request)
    fitted = HeteroscedasticFit(name=method, problem=problem, solution=solution, errors=errors)
    covariance, failure = problem.covariance(errors.covariance), _failure(fitted)
    cautions += cautions_about.data(problem) + cautions_about.lost_errors(problem, covariance)
    cautions += cautions_about.lone_units(problem, errors) + _rounded_times(fitted)
    cautions += _short_follow_up(fitted)
    return reported(
        problem,
        fitted,
        beta=solution.beta,
        covariance=covariance,
        cov_type=errors.cov_type,
        robust=request.robust,
        cautions=cautions,
        failure=failure,
    )


def _start(request: FitRequest, problem: Problem) -> np.ndarray:
    if not isinstance(start := request.start(problem), str):
        return start
    if start == "gehan":
        return Fit.of("gehan", problem.sample, request.control).beta
    return problem.sample.least_squares


def _errors(
    problem: Problem, solution: SpreadSolution, request: FitRequest
) -> tuple[Uncertainty, list[str]]:
    if not (count := request.resample):
        if request.control.variance_estimation:
            return variance.sandwich(solution).errors, []
        return variance.without_errors(solution), []
    refits = perturb(solution.refits, problem.units, count, request.seed, request.runner)
    cautions = cautions_about.failed_refits(refits[:, -1]) if solution.converged else []
    return variance.resampled(solution, refits[:, :-1]), cautions


def _failure(fitted: HeteroscedasticFit) -> list[str]:
    solution, covariance = fitted.solution, fitted.errors.covariance
    if not solution.converged:
        cure = (
            "Raise maxiter in control" if fitted.control.maxiter else "Compare with another method"
        )
        return [f"{fitted.name} did not converge in {fitted.iterations} iterations. {cure}."]
    if solution.period == 1:
        return []
    if fitted.errors.cov_type == "none":
        covariance = variance.sandwich(solution).errors.covariance
    error = np.sqrt(np.linalg.eigvalsh(covariance)[-1])
    if not solution.cycle_width > _WIDE_CYCLE * error > 0:
        return []
    return [
        f"{fitted.name} did not converge: it ends in a cycle of estimates that lie up to "
        f"{solution.cycle_width / error:.1f} standard errors apart, and their mean is reported. "
        "Try a wider bandwidth in control, or method='spline' with spread=."
    ]


def _short_follow_up(fitted: HeteroscedasticFit) -> list[str]:
    if not (unseen := fitted.curves.share_past_follow_up()) > _MOSTLY_UNSEEN:
        return []
    return [
        f"About {unseen:.0%} of the rows would outlive the follow-up, so the data say little about "
        f"the mean and the spread on which {fitted.name} rests. Its estimates and standard errors "
        "are unreliable. Use method='spline' with spread=."
    ]


def _rounded_times(fitted: HeteroscedasticFit) -> list[str]:
    """Rounding moves these estimates about as far as it would move plain least squares."""
    beta, problem = fitted.solution.beta, fitted.problem
    plain = Fit("buckley", problem.sample, AftsemControl(), beta, beta, Estimate(beta, 0, True))
    return cautions_about.rounded_times(problem, plain, fitted.errors)
