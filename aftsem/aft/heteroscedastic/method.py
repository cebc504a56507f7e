"""The root of the equations, and its refits under perturbed weights."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...errors import AftsemError
from ...numerics.fixed_point import Tolerance, approach_root, iterate
from ..control import AftsemControl
from ..fitting.sample import Sample
from ..ranks.process import ResidualProcess
from .equations import EQUATIONS, SpreadEquations

_MAX_ITERATIONS = 1000


def equations_for(method: str, sample: Sample, bandwidth: float | None) -> SpreadEquations:
    kind, weights = EQUATIONS[method], sample.weights
    events = ResidualProcess(sample, sample.least_squares).event_count
    if bandwidth is None:
        bandwidth = max(kind.default_bandwidth(events), kind.least_bandwidth)
    elif bandwidth < kind.least_bandwidth:
        raise AftsemError(
            f"The bandwidth of {method!r} is in standard deviations of the linear predictor, and "
            f"must be at least {kind.least_bandwidth}, not {bandwidth:g}. The default for these "
            f"data is {kind.default_bandwidth(events):.2g}."
        )
    centred = sample.y - np.average(sample.y, weights=weights)
    return kind(
        sample=sample,
        unit=float(np.sqrt(np.average(centred**2, weights=weights))) or 1.0,
        bandwidth=float(bandwidth),
        row_weight=float(weights @ sample.event / events),
        anchor=sample.least_squares,
    )


@dataclass(frozen=True, kw_only=True)
class SpreadSolution:
    equations: SpreadEquations
    control: AftsemControl
    start: np.ndarray
    point: np.ndarray
    iterations: int
    converged: bool
    period: int  # above 1, the point is the mean of a cycle
    cycle_width: float  # in the coefficients alone

    @classmethod
    def of(
        cls, equations: SpreadEquations, start: np.ndarray, control: AftsemControl
    ) -> SpreadSolution:
        point, spent = start, 0
        if control.maxiter is None:
            point, spent = approach_root(
                lambda at: at - equations.step(at), start, np.eye(len(start)), control.eps
            )
        visited: list[np.ndarray] = []

        def step(points: np.ndarray, runs: np.ndarray) -> np.ndarray:
            visited.append(equations.step(points[0]))
            return visited[-1][None]

        limit = control.maxiter or _MAX_ITERATIONS
        run = iterate(step, point[None], [Tolerance(control.eps, 1e-6)], limit)
        point = run.point[0]
        cycle = equations.beta(np.array(visited[-run.period[0] :]) - point)
        return cls(
            equations=replace(equations, anchor=equations.direction(point)),
            control=control,
            start=start,
            point=point,
            iterations=spent + int(run.iterations[0]),
            converged=bool(run.converged[0]),
            period=int(run.period[0]),
            cycle_width=2 * float(np.linalg.norm(cycle, axis=1).max()),
        )

    @property
    def beta(self) -> np.ndarray:
        return self.equations.beta(self.point)

    def refits(self, factors: np.ndarray) -> np.ndarray:
        """For each row of weight multipliers: the coefficients, then 1 if they converged."""
        # An estimate that was stopped early depends on its start, so its refits must start afresh.
        start, control = self.start, self.control
        if self.converged:
            start, control = self.point, replace(control, maxiter=None)
        fits = (self.of(self.equations.reweighted(row), start, control) for row in factors)
        return np.array([[*fit.beta, fit.converged] for fit in fits])
