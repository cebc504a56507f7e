"""The methods for exact and right-censored times, which solve equations on a `Sample`."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import ClassVar, Self

import numpy as np

from ...diagnostics import Diagnostic, not_converged, warning
from ...errors import AftsemError, check_choice
from ...formula.checks import coefficient_vector
from ...formula.design import Design
from ...inference.resampling import Statistic, perturb
from ...inference.sandwich import Uncertainty
from ...thresholds import NEGLIGIBLE_CYCLE, TOLERATED_REFIT_FAILURES, WIDE_CYCLE
from ..control import AftsemControl
from .method import Estimate, Method, Request
from .problem import Problem
from .sample import Sample
from .start import Start, start_value
from .stratified import strata_as_units


@dataclass(frozen=True, kw_only=True)
class RightCensoredMethod(Method):
    takes: ClassVar[tuple[str, ...]] = ("offset", "cluster")
    options = frozenset({"binit", "ties", "resample"})
    default_start: ClassVar[str] = "lm"  # what binit="auto" means
    advice_on_cycles: ClassVar[str] = "method='gehan' has an exact solution."

    problem: Problem = field(repr=False)
    rule: Start
    start: np.ndarray

    @classmethod
    @abstractmethod
    def solve(cls, sample: Sample, start: np.ndarray, control: AftsemControl) -> Estimate: ...

    @abstractmethod
    def imputed_residuals(self) -> np.ndarray:
        """About their mean. This and the next two have a value for each row of the sample."""

    @abstractmethod
    def cumulative_hazard(self) -> np.ndarray:
        """At each row's residual."""

    @abstractmethod
    def leverage(self) -> np.ndarray: ...

    @classmethod
    def of(cls, design: Design, request: Request) -> Self:
        jitter, exchangeable = request.ties is not None, request.corstr == "exchangeable"
        if design.strata is not None and exchangeable:
            raise AftsemError(
                "corstr='exchangeable' does not support strata(). Drop corstr=: the standard "
                "errors of method='buckley' still allow for clusters."
            )
        if design.strata is not None and request.control.r_compatible:
            raise AftsemError("R's aftsem has no strata(). Drop r_compatible.")
        problem, control = (
            Problem.of(design, request.is_robust(design), jitter, exchangeable),
            request.control,
        )
        if isinstance(rule := request.binit, str):
            check_choice("binit", rule, ("auto", "lm", "gehan"))
            rule = cls.default_start if rule == "auto" else rule
        else:
            rule = problem.from_user(coefficient_vector("binit", rule, design.names))
        start = start_value(rule, problem.sample, control)
        return cls(
            name=request.method,
            problem=problem,
            control=control,
            rule=rule,
            start=start,
            estimate=cls.solve(problem.sample, start, control),
        )

    @property
    def sample(self) -> Sample:
        return self.problem.sample

    @property
    def counts_rows(self) -> bool:
        return self.sample.count_weight is not None

    @property
    def residual_df(self) -> float:
        sample = self.sample
        if sample.cluster is not None:
            return float(sample.cluster.max())
        return max(round(sample.event_count, 8) - len(self.beta), 1.0)

    def refitter(self) -> Statistic:
        """For each row of weight multipliers: the coefficients, then 1 if they converged."""
        control, rule = replace(self.control, bandwidth=self.estimate.bandwidth), self.rule
        # An estimate that was stopped early depends on its start, so its refits must start afresh.
        if self.estimate.converged:
            control, rule = replace(control, maxiter=None), self.beta
        return partial(refit_each, partial(self._refit, self.sample, rule, control))

    @classmethod
    def _refit(
        cls, sample: Sample, rule: Start, control: AftsemControl, factors: np.ndarray
    ) -> Estimate:
        sample = sample.reweighted(factors)
        return cls.solve(sample, start_value(rule, sample, control), control)

    def _estimate_uncertainty(self, request: Request) -> tuple[Uncertainty, list[Diagnostic]]:
        if not (count := request.resample):
            return super()._estimate_uncertainty(request)
        strata = strata_as_units(self.sample)
        units = self.problem.units if strata is None else strata
        refits = perturb(self.refitter(), units, count, request.seed, request.runner)
        uncertainty = self.influence().resampled(
            self.beta, refits[:, :-1], stretch=not self.as_in_r, units=strata
        )
        failed = count - int(refits[:, -1].sum())
        if failed <= TOLERATED_REFIT_FAILURES * count or not self.estimate.converged:
            return uncertainty, []
        return uncertainty, [
            warning(
                "unconverged refits",
                f"{failed} of the {count} refits did not converge; their last values are used.",
            )
        ]

    def failure(self) -> list[Diagnostic]:
        estimate, sample = self.estimate, self.sample
        if not estimate.converged:
            limited = self.control.maxiter or self.as_in_r
            advice = "Raise maxiter in control." if limited else "Compare with another method."
            return [
                not_converged(
                    f"{self.name} did not converge in {estimate.iterations} iterations.", advice
                )
            ]
        if estimate.cycle_width <= NEGLIGIBLE_CYCLE * sample.scale / np.sqrt(len(sample.y)):
            return []
        error = np.sqrt(np.linalg.eigvalsh(self.known_uncertainty.covariance)[-1])
        if not estimate.cycle_width > WIDE_CYCLE * error > 0:
            return []
        return [
            not_converged(
                f"{self.name} did not converge: it ends in a cycle of estimates that lie up to "
                f"{estimate.cycle_width / error:.1f} standard errors apart, and their mean is "
                "reported.",
                self.advice_on_cycles,
            )
        ]

    def residuals(self, kind: str) -> np.ndarray:
        problem, design = self.problem, self.problem.design
        if kind == "raw":
            return np.asarray(design.time - self.fitted(design.rows_for(None)))
        if kind == "imputed":
            return problem.on_all_rows(self.imputed_residuals())
        if kind == "dfbeta":
            changes = problem.on_all_rows(self.influence().of_rows) @ problem.reduced.matrix.T
            return np.where(problem.infinite, np.nan, changes)
        hazard = problem.on_all_rows(self.cumulative_hazard())
        return hazard if kind == "cox-snell" else design.event - hazard


def refit_each(refit: Callable[[np.ndarray], Estimate], factors: np.ndarray) -> np.ndarray:
    return np.array([[*estimate.beta, estimate.converged] for estimate in map(refit, factors)])
