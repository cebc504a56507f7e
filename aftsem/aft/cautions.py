"""What a user must be told about an AFT fit. Each function gives its messages, or none."""

from __future__ import annotations

import numpy as np

from ..errors import listing
from ..formula.checks import infinite_note
from ..formula.design import Design
from ..formula.response import looks_like_raw_time
from .fitting import Fit
from .methods.process import resolution
from .problem import Problem
from .uncertainty import Uncertainty, analytic


def data(problem: Problem) -> list[str]:
    design, cautions = problem.design, []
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


def convergence(fit: Fit) -> list[str]:
    estimate, sample = fit.estimate, fit.sample
    if not estimate.converged:
        cure = (
            "Raise maxiter in control"
            if fit.control.maxiter or fit.control.r_compatible
            else "Compare with another method"
        )
        return [f"{fit.name} did not converge in {estimate.iterations} iterations. {cure}."]
    if estimate.cycle_width > 0.01 * sample.scale / np.sqrt(len(sample.y)):
        covariance = analytic(fit.score(), robust=sample.count_weight is None).covariance
        width = estimate.cycle_width / np.sqrt(np.linalg.eigvalsh(covariance)[-1])
        if width > 0.5:
            return [
                f"{fit.name} did not converge: it ends in a cycle "
                f"{width:.1f} standard errors wide, "
                "whose mean is reported. method='gehan' has an exact solution."
            ]
    return []


def coarse_times(fit: Fit, covariance: np.ndarray) -> list[str]:
    """Ranks of coarsely rounded times pull the estimate to a lattice, which no error allows for."""
    smooth = fit.method.least_squares or fit.estimate.bandwidth or np.isnan(covariance).any()
    if smooth or resolution(fit.sample) < 4 * np.sqrt(np.diag(covariance).max()):
        return []
    return [
        "The times are rounded coarsely beside the standard errors, so rounding may move this "
        "estimate by more than they say. gehan-heller and buckley are less sensitive to it."
    ]


def wide_bandwidth(fit: Fit) -> list[str]:
    bandwidth, sample = fit.estimate.bandwidth, fit.sample
    if bandwidth is None or fit.control.bandwidth is not None:
        return []
    if bandwidth < 3 * min(sample.spread(fit.beta), sample.spread(0 * fit.beta)):
        return []
    return [
        f"Outlying times have made the bandwidth {bandwidth:.3g}, far wider than most residuals, "
        "which biases the estimate. Use method='gehan', or set the bandwidth in control."
    ]


def lost_errors(problem: Problem, covariance: np.ndarray) -> list[str]:
    names = np.array(problem.design.names)[problem.without_variance(covariance)]
    if not names.size:
        return []
    return [
        f"No standard error is given for {listing(names)}: it comes out as zero. The fit is "
        "perfect, or there are too few clusters or distinct times to show any variation."
    ]


def lone_units(problem: Problem, errors: Uncertainty) -> list[str]:
    """Coefficients that one row or cluster decides, so that no robust variance exists."""
    if errors.hidden is None:
        return []
    hidden, whole = (np.diag(problem.covariance(v)) for v in (errors.hidden, errors.covariance))
    names = np.array(problem.design.names)[hidden > whole / 2]
    if not names.size:
        return []
    if problem.sample.cluster is None:
        return [
            f"The estimate for {listing(names)} rests on one row, so its standard error is the "
            "model's and not a robust one. Merge rare levels, or look for an outlying value."
        ]
    return [
        f"The estimate for {listing(names)} rests on one cluster. Its standard error treats that "
        "cluster's rows as independent, and may be far too small. Merge rare levels, or remove "
        "the term."
    ]


def counts(design: Design, robust: bool) -> list[str]:
    weights = design.weights
    if weights is None or not robust or design.cluster is not None or np.any(weights % 1):
        return []
    return ["The weights are read as sampling weights. If they count rows, pass robust=False."]
