"""Buckley and James (1979): impute the censored responses, regress, and repeat."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...numerics.fixed_point import Step, Tolerance, approach_root, iterate
from ...numerics.risk_sets.imputation import Imputer, impute
from ..control import AftsemControl
from ..fitting.sample import Estimate, Method, Sample
from ..ranks.score import LeastSquaresScore

_MAX_ITERATIONS = 2000
_R_ITERATIONS = 15
_ACCELERATE_ABOVE = 5_000  # rows: from here the map is smooth enough for quasi-Newton steps


def _stepper(sample: Sample, weights: np.ndarray) -> Step:
    """One imputation and regression, with a run for each row of `weights`."""
    z = sample.z
    shares = weights / weights.sum(axis=1, keepdims=True)
    means = shares @ z
    grams = (z.T * shares[:, None, :]) @ z - means[:, :, None] * means[:, None, :]
    # For each run, the matrix that takes imputed residuals to the step.
    regressions = np.linalg.inv(grams) @ ((z.T - means[:, :, None]) * shares[:, None, :])
    imputer = Imputer(sample.event, shares, sample.tolerance)

    def step(beta: np.ndarray, runs: np.ndarray) -> np.ndarray:
        imputed = imputer(sample.y - beta @ z.T, runs)
        regression = regressions if len(runs) == len(shares) else regressions[runs]
        return np.asarray(beta + (regression @ imputed[:, :, None])[:, :, 0])

    return step


def _tolerances(sample: Sample, control: AftsemControl) -> list[Tolerance]:
    """R's rule on the user's scale, and the same in whitened units, where nothing can hide."""
    return [
        Tolerance(control.eps, 1e-6, sample.to_user),
        Tolerance(control.eps, 1e-6 * sample.scale),
    ]


def fit(sample: Sample, start: np.ndarray, control: AftsemControl) -> Estimate:
    merged = sample.merged()
    return settle(_stepper(merged, merged.weights[None]), start, sample, control)


def settle(step: Step, start: np.ndarray, sample: Sample, control: AftsemControl) -> Estimate:
    """Repeat one run's imputation and regression until it ends in a point or a cycle."""
    large, tolerances = len(sample.y) > _ACCELERATE_ABOVE, _tolerances(sample, control)
    if control.r_compatible:
        limit = control.maxiter or _R_ITERATIONS
        return Estimate.of(iterate(step, start[None], tolerances[:1], limit, cycles=False))
    spent, only = 0, np.zeros(1, dtype=int)
    if large and control.maxiter is None:
        start, spent = approach_root(
            lambda beta: beta - step(beta[None], only)[0], start, np.eye(len(start)), control.eps
        )
    estimate = Estimate.of(
        iterate(step, start[None], tolerances, control.maxiter or _MAX_ITERATIONS)
    )
    return replace(estimate, iterations=estimate.iterations + spent)


def refit(
    sample: Sample, factors: np.ndarray, estimate: Estimate, control: AftsemControl
) -> tuple[np.ndarray, np.ndarray]:
    step, starts = (
        _stepper(sample, sample.weights * factors),
        np.tile(estimate.beta, (len(factors), 1)),
    )
    settled = iterate(step, starts, _tolerances(sample, control)[1:], _MAX_ITERATIONS)
    return settled.point, settled.converged


def imputed_residuals(sample: Sample, residuals: np.ndarray) -> np.ndarray:
    return impute(residuals[None], sample.event, sample.weights[None], sample.tolerance)[0]


METHOD = Method(
    "Buckley-James least squares", fit, LeastSquaresScore, refit=refit, least_squares=True
)
