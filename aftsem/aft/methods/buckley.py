"""Buckley and James (1979): impute the censored responses, regress, and repeat."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np

from ...diagnostics import Diagnostic, warning
from ...errors import AftsemError
from ...formula.design import Design
from ...inference.resampling import Statistic
from ...numerics.fixed_point import Step, Tolerance, approach_root, iterate
from ...numerics.risk_sets.imputation import Imputer
from ..control import AftsemControl
from ..fitting.method import Estimate, Request
from ..fitting.sample import Sample
from ..fitting.stratified import small_strata
from ..ranks.exchangeable import ExchangeableClusters, ExchangeableScore
from ..ranks.method import RankMethod, imputed
from ..ranks.process import ResidualProcess
from ..ranks.score import LeastSquaresScore, RankScore

_MAX_ITERATIONS = 2000
_R_ITERATIONS = 15
_ACCELERATE_ABOVE = 5_000  # rows: from here the map is smooth enough for quasi-Newton steps


def _stepper(sample: Sample, weights: np.ndarray) -> Step:
    """One imputation and regression, with a run for each row of `weights`."""
    z = sample.z
    shares = weights / weights.sum(axis=1, keepdims=True)
    if sample.strata is None:
        means = shares @ z
        grams = (z.T * shares[:, None, :]) @ z - means[:, :, None] * means[:, None, :]
        weighted = (z.T - means[:, :, None]) * shares[:, None, :]
    else:
        weighted = np.array([sample.centred(z, run).T * run * sample.informative for run in shares])
        grams = weighted @ z
    # For each run, the matrix that takes imputed residuals to the step.
    regressions = np.linalg.inv(grams) @ weighted
    imputer = Imputer(sample.event, shares, sample.tolerance, sample.strata)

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


def iterate_to_convergence(
    step: Step, start: np.ndarray, sample: Sample, control: AftsemControl
) -> Estimate:
    """Repeat one run's imputation and regression until it ends in a point or a cycle."""
    large, tolerances = sample.informative.sum() > _ACCELERATE_ABOVE, _tolerances(sample, control)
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


def _refit_together(
    sample: Sample, start: np.ndarray, control: AftsemControl, factors: np.ndarray
) -> np.ndarray:
    step, starts = _stepper(sample, sample.weights * factors), np.tile(start, (len(factors), 1))
    run = iterate(step, starts, _tolerances(sample, control)[1:], _MAX_ITERATIONS)
    return np.column_stack([run.point, run.converged])


def _solve_exchangeable(sample: Sample, start: np.ndarray, control: AftsemControl) -> Estimate:
    clusters = ExchangeableClusters(sample)

    def step(points: np.ndarray, runs: np.ndarray) -> np.ndarray:
        return np.asarray(points + clusters.regress(imputed(sample, points[0])))

    estimate = iterate_to_convergence(step, start, sample, control)
    return replace(estimate, correlation=clusters.correlation(imputed(sample, estimate.beta)))


def _check_clusters(design: Design, control: AftsemControl) -> None:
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


class Buckley(RankMethod):
    title = "Buckley-James least squares"
    takes = (*RankMethod.takes, "strata")
    options = RankMethod.options | {"eps", "maxiter", "corstr"}
    least_squares, held_by_ties = True, False

    @classmethod
    def of(cls, design: Design, request: Request) -> Self:
        if request.corstr == "exchangeable":
            _check_clusters(design, request.control)
        return super().of(design, request)

    @classmethod
    def solve(cls, sample: Sample, start: np.ndarray, control: AftsemControl) -> Estimate:
        if sample.exchangeable:
            return _solve_exchangeable(sample, start, control)
        rows = sample.for_solving()
        return iterate_to_convergence(_stepper(rows, rows.weights[None]), start, sample, control)

    def score(self, process: ResidualProcess) -> RankScore:
        if process.sample.exchangeable:
            return ExchangeableScore(process, self.estimate)
        return LeastSquaresScore(process)

    def refitter(self) -> Statistic:
        if self.sample.exchangeable or not self.estimate.converged:
            return super().refitter()
        return partial(_refit_together, self.sample, self.beta, self.control)

    def cautions(self) -> list[Diagnostic]:
        if self.sample.strata is not None:
            return [] if self.sample.event.all() else small_strata(self.sample)
        cluster, weights = self.sample.cluster, self.sample.weights
        if not self.sample.exchangeable or cluster is None:
            return []
        if np.allclose(weights, (np.bincount(cluster, weights) / np.bincount(cluster))[cluster]):
            return []
        return [
            warning(
                "weights within clusters",
                "The weights differ within clusters. If they depend on the outcome, as in a "
                "case-cohort study, the exchangeable fit may be biased.",
                "Use corstr='independence' then.",
            )
        ]
