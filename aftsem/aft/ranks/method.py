"""A method fitted to a sample, and refitted under perturbed weights."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ..control import AftsemControl
from ..fitting.sample import Estimate, Method, Sample
from ..methods import METHODS
from . import exchangeable
from .process import ResidualProcess
from .score import RankScore

Start = str | np.ndarray


def _method(name: str, corstr: str) -> Method:
    return exchangeable.working(METHODS[name]) if corstr == "exchangeable" else METHODS[name]


@dataclass(frozen=True)
class Fit:
    name: str
    sample: Sample = field(repr=False)
    control: AftsemControl
    rule: Start  # "lm", "gehan" or a point
    start: np.ndarray
    estimate: Estimate
    corstr: str = "independence"

    @classmethod
    def of(
        cls,
        name: str,
        sample: Sample,
        control: AftsemControl,
        rule: Start = "auto",
        corstr: str = "independence",
    ) -> Fit:
        method = _method(name, corstr)
        if isinstance(rule, str):
            rule = method.start if rule == "auto" else rule
            start = sample.merged().least_squares
            if rule == "gehan":
                start = METHODS["gehan"].fit(sample, start, control).beta
        else:
            start = rule
        return cls(name, sample, control, rule, start, method.fit(sample, start, control), corstr)

    @property
    def method(self) -> Method:
        return _method(self.name, self.corstr)

    @property
    def beta(self) -> np.ndarray:
        return self.estimate.beta

    def score(self) -> RankScore:
        return self.score_of(self.sample)

    def score_of(self, sample: Sample) -> RankScore:
        """The score of these or other rows, at this estimate and with its tuning."""
        method, process = self.method, ResidualProcess(sample, self.beta)
        return method.score(process, self.estimate) if method.tuned else method.score(process)

    def refits(self, factors: np.ndarray) -> np.ndarray:
        """For each row of weight multipliers: the coefficients, then 1 if they converged."""
        estimate = self.estimate
        control = replace(self.control, bandwidth=estimate.bandwidth)
        # An estimate that was stopped early depends on its start, so its refits must start afresh.
        rule = estimate.beta if estimate.converged else self.rule
        if estimate.converged:
            control = replace(control, maxiter=None)
            if self.method.refit is not None:
                return np.column_stack(self.method.refit(self.sample, factors, estimate, control))
        fits = (
            Fit.of(self.name, self.sample.reweighted(row), control, rule, self.corstr)
            for row in factors
        )
        return np.array([[*fit.beta, fit.estimate.converged] for fit in fits])
