"""What a user must be told about an AFT fit. Each function gives its messages, or none."""

from __future__ import annotations

from itertools import compress

import numpy as np

from ...errors import listing
from ...formula.checks import infinite_note
from ...formula.design import Design
from ...formula.response import looks_like_raw_time
from ..fitting.covariance import Uncertainty, analytic
from ..fitting.problem import Coordinates, Problem
from ..methods.kernel import reference_bandwidths
from ..ranks.method import Fit
from ..ranks.process import resolution
from .rounding import TimeGrid, find_grid, half_step_shifts
from .spread import spread_evidence

_TOLERATED_FAILURES = 0.05  # of the refits
_HARMFUL_SHIFT = 0.5  # standard errors: a bias of this size lowers a coverage of 0.95 to 0.92
_COARSE_STEP = 4  # standard errors: the width of a 95% interval, which may then miss the lattice
# A tenth of the 1% of false alarms that we allow, as far tails of a chi-square law are rough.
_CLEAR_P_VALUE = 0.001
# Where the spread is this many times the typical one, a 95% interval is a 90% interval.
_LARGE_SPREAD_RATIO = 1.960 / 1.645
_EVENTS_A_COEFFICIENT = 10  # the stricter of the usual floors, as the error's law is estimated too
_FEW_EVENTS = 0.2  # of the rows: the bandwidths, which go by rows, are then a quarter too narrow
_SHARE_ON_WIDE_STEPS = 0.1  # of the events: the few shortest times of any study lie far apart
_NARROW_KERNEL = 0.5  # of the default: the curvature's noise has then 2**5 times its variance


def data(problem: Coordinates) -> list[str]:
    cautions = raw_time(problem.design)
    if problem.separation is not None:
        cautions.append(infinite_note(problem.design, problem.infinite))
    return cautions


def raw_time(design: Design) -> list[str]:
    time = design.recipe.surv.time
    if not looks_like_raw_time(time, design.time):
        return []
    return [
        f"{time.text!r} looks like raw time, and is modelled as it stands. For the usual AFT "
        f"model, write Surv(log({time.text}), ...). To keep the raw scale without this "
        f"warning, write Surv(I({time.text}), ...)."
    ]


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
                f"{fit.name} did not converge: it ends in a cycle of estimates that lie up to "
                f"{width:.1f} standard errors apart, and their mean is reported. method='gehan' "
                "has an exact solution."
            ]
    return []


def failed_refits(converged: np.ndarray) -> list[str]:
    count = len(converged)
    if (failed := count - int(converged.sum())) <= _TOLERATED_FAILURES * count:
        return []
    return [f"{failed} of the {count} refits did not converge; their last values are used."]


def rounded_times(problem: Problem, fit: Fit, errors: Uncertainty) -> list[str]:
    if not problem.design.many_ties or np.isnan(errors.covariance).any():
        return []
    grid = find_grid(problem)
    harm = None if grid is None else _harm_of_half_step(problem, fit, errors, grid)
    if harm is None and _sticks_to_lattice(fit, errors.covariance):
        harm = (
            "That is coarse beside the standard errors. A rank estimate tends to stop at a value "
            "where many residuals are tied, so it may be biased."
        )
    if harm is None and _kernel_sees_steps(fit):
        harm = (
            "Many steps are wider than a bandwidth, so the kernel mistakes tied times for peaks "
            "in the error's density, which may bias the estimate."
        )
    if harm is None:
        return []
    if grid is None:
        return [
            f"The times look rounded to a few uneven values. {harm} To allow for it, use "
            "method='spline' with rounded= in Surv(), or with the visits on either side of each "
            "event in Surv(lower, upper, type='interval2')."
        ]
    first = f"subtract {grid.origin:.10g} from the times, and " if grid.origin else ""
    return [
        f"The times look rounded to a step of {grid.step:.6g}. {harm} To allow for it, {first}use "
        f"method='spline' with rounded='up', 'down' or 'nearest' and step={grid.step:.12g} "
        "in Surv()."
    ]


def _harm_of_half_step(
    problem: Problem, fit: Fit, errors: Uncertainty, grid: TimeGrid
) -> str | None:
    covariance = problem.covariance(errors.covariance)
    judged = ~problem.infinite & ~problem.without_variance(covariance)
    shifts = np.abs(half_step_shifts(problem, fit, grid)).max(axis=0)[judged]
    shifts /= np.sqrt(np.diag(covariance)[judged])
    if not shifts.max(initial=0) > _HARMFUL_SHIFT:
        return None
    name = str(np.array(problem.design.names)[judged][shifts.argmax()])
    return (
        f"Moving them by half a step would shift the coefficient of {name!r} by about "
        f"{shifts.max():.1f} standard errors."
    )


def _sticks_to_lattice(fit: Fit, covariance: np.ndarray) -> bool:
    """A rank estimate that is held by ties does not move with the times, however biased it is."""
    if fit.method.least_squares or fit.estimate.bandwidth:
        return False
    return bool(resolution(fit.sample) >= _COARSE_STEP * np.sqrt(np.diag(covariance).max()))


def _kernel_sees_steps(fit: Fit) -> bool:
    sample, bandwidths = fit.sample, fit.estimate.bandwidth
    if not isinstance(bandwidths, tuple):
        return False
    responses, counts = np.unique(sample.y[sample.event], return_counts=True)
    coarse = (np.diff(responses) > min(bandwidths)) & (counts[:-1] > 1)
    return bool(counts[:-1] @ coarse > _SHARE_ON_WIDE_STEPS * counts.sum())


def unequal_spread(fit: Fit) -> list[str]:
    evidence = spread_evidence(fit)
    if evidence is None or not evidence.test.pvalue < _CLEAR_P_VALUE:
        return []
    # The covariates are whitened, so this is the log spread's variance over the rows, less noise.
    variance = evidence.slopes @ evidence.slopes - np.trace(evidence.covariance)
    if variance < np.log(_LARGE_SPREAD_RATIO) ** 2:
        return []
    return [
        f"The error's spread differs with the covariates (p < {_CLEAR_P_VALUE}), by enough to "
        "bias the estimates and their standard errors. gof('spread').plot() shows which "
        "covariates are involved. To allow for it, name them in spread= with method='spline'."
    ]


def wide_bandwidth(fit: Fit) -> list[str]:
    bandwidth, sample = fit.estimate.bandwidth, fit.sample
    if bandwidth is None or fit.control.bandwidth is not None:
        return []
    bandwidth = float(np.max(bandwidth))
    if bandwidth < 3 * min(sample.spread(fit.beta), sample.spread(0 * fit.beta)):
        return []
    return [
        f"Outlying times have made the bandwidth {bandwidth:.3g}, far wider than most residuals, "
        "which biases the estimate. Use method='gehan', or set the bandwidth in control."
    ]


def thin_kernel(fit: Fit) -> list[str]:
    """Where the noise of the smoothed likelihood makes peaks of its own."""
    if fit.name != "kernel":
        return []
    sample = fit.sample
    if (given := fit.control.bandwidth) is not None:
        usual = reference_bandwidths(sample, fit.start)
        if np.min(np.divide(given, np.maximum(usual, 1e-100))) < _NARROW_KERNEL:
            return [
                f"A bandwidth is under half its default, of {usual[0]:.3g} and {usual[1]:.3g}. "
                "The likelihood then has peaks that come from noise alone, and the standard "
                "errors may be far too small. Use wider bandwidths, or the defaults."
            ]
    events = sample.weights[sample.event]
    count = events.sum() / (sample.count_weight or events @ events / events.sum())
    if count < _EVENTS_A_COEFFICIENT * len(fit.beta):
        cause = f"There are fewer than {_EVENTS_A_COEFFICIENT} events for each coefficient"
    elif events.sum() < _FEW_EVENTS * sample.weights.sum():
        cause = f"Over {1 - _FEW_EVENTS:.0%} of the rows are censored"
    else:
        return []
    return [
        f"{cause}, so kernel estimates the error's distribution poorly. Its estimates may be "
        "biased, and its intervals too short. Use method='gehan'."
    ]


def uneven_weights(fit: Fit) -> list[str]:
    cluster, weights = fit.sample.cluster, fit.sample.weights
    if fit.corstr == "independence" or cluster is None:
        return []
    if np.allclose(weights, (np.bincount(cluster, weights) / np.bincount(cluster))[cluster]):
        return []
    return [
        "The weights differ within clusters. If they depend on the outcome, as in a case-cohort "
        "study, the exchangeable fit may be biased: use corstr='independence' then."
    ]


def lost_errors(problem: Problem, covariance: np.ndarray) -> list[str]:
    names = list(compress(problem.design.names, problem.without_variance(covariance)))
    if not names:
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
