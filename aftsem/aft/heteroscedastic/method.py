"""The methods whose error distribution changes with the linear predictor."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import ClassVar, Self

import numpy as np

from ...diagnostics import Diagnostic, note, warning
from ...errors import AftsemError, check_count
from ...formula.design import Design
from ...formula.recipe import NewRows
from ...inference.curve_model import FEWEST_DRAWS, Draws
from ...inference.resampling import Statistic
from ...inference.sandwich import Uncertainty
from ...numerics.fixed_point import Tolerance, approach_root, iterate
from ...numerics.risk_sets.sums import group_sums
from ...numerics.smoothing.local_curves import LocalCurves
from ...numerics.symmetric import square_root
from ...thresholds import MOSTLY_UNOBSERVED, UNOBSERVED_SHARE_MARGIN
from ..control import AftsemControl
from ..fitting.curves import AftCurves, Responses, ResponsesOf
from ..fitting.method import Estimate, Request
from ..fitting.right_censored import RightCensoredMethod, refit_each
from ..fitting.sample import Sample
from ..ranks.process import ResidualProcess
from .distribution import LocalDistribution
from .equations import SpreadEquations
from .influence import SpreadInfluence

_MAX_ITERATIONS = 1000
_LEAST_MULTIPLIER = 1e-10


@dataclass(frozen=True, kw_only=True)
class SpreadEstimate(Estimate):
    equations: SpreadEquations
    point: np.ndarray = field(repr=False)


def _root(equations: SpreadEquations, start: np.ndarray, control: AftsemControl) -> SpreadEstimate:
    point, spent, metric, given = start, 0, equations.metric(start), equations
    if metric is not None:  # sorted rows find their knots faster
        equations = equations.in_order(equations.residuals(start).argsort())
    if control.maxiter is None:
        point, spent = approach_root(
            lambda at: at - equations.step(at), start, np.eye(len(start)), control.eps
        )
    visited: list[np.ndarray] = []

    def step(points: np.ndarray, runs: np.ndarray) -> np.ndarray:
        visited.append(equations.step(points[0]))
        return visited[-1][None]

    limit = control.maxiter or _MAX_ITERATIONS
    run = iterate(step, point[None], [Tolerance(control.eps, 1e-6, metric)], limit)
    point = run.point[0]
    cycle = equations.beta(np.array(visited[-run.period[0] :]) - point)
    return SpreadEstimate(
        beta=equations.beta(point),
        iterations=spent + int(run.iterations[0]),
        converged=bool(run.converged[0]),
        period=int(run.period[0]),
        cycle_width=2 * float(np.linalg.norm(cycle, axis=1).max()),
        bandwidth=equations.bandwidth,
        equations=replace(given, anchor=equations.direction(point)),
        point=point,
    )


def _reweighted_root(
    equations: SpreadEquations, start: np.ndarray, control: AftsemControl, factors: np.ndarray
) -> SpreadEstimate:
    return _root(equations.reweighted(factors), start, control)


@dataclass(frozen=True, kw_only=True)
class HeteroscedasticMethod(RightCensoredMethod):
    options = RightCensoredMethod.options | {"eps", "maxiter", "bandwidth"}
    has_one_distribution, always_robust = False, True
    advice_on_cycles = "Try a wider bandwidth in control, or method='spline' with spread=."
    equations_type: ClassVar[type[SpreadEquations]]

    estimate: SpreadEstimate

    @classmethod
    def of(cls, design: Design, request: Request) -> Self:
        if request.control.r_compatible:
            raise AftsemError(
                f"R's aftsem has no method {request.method!r}. Drop r_compatible from control."
            )
        return super().of(design, request)

    @classmethod
    def solve(cls, sample: Sample, start: np.ndarray, control: AftsemControl) -> SpreadEstimate:
        kind, weights, bandwidth = cls.equations_type, sample.weights, control.bandwidth
        assert not isinstance(bandwidth, tuple)
        events = ResidualProcess(sample, sample.least_squares).event_count
        if bandwidth is None:
            bandwidth = max(kind.default_bandwidth(events), kind.least_bandwidth)
        elif bandwidth < kind.least_bandwidth:
            raise AftsemError(
                "This method's bandwidth is in standard deviations of the linear predictor, and "
                f"must be at least {kind.least_bandwidth}, not {bandwidth:g}. The default for "
                f"these data is {kind.default_bandwidth(events):.2g}."
            )
        centred = sample.y - np.average(sample.y, weights=weights)
        equations = kind(
            sample=sample,
            unit=float(np.sqrt(np.average(centred**2, weights=weights))) or 1.0,
            bandwidth=float(bandwidth),
            row_weight=float(weights @ sample.event / events),
            anchor=sample.least_squares,
        )
        return _root(equations, equations.start(start), control)

    @property
    def equations(self) -> SpreadEquations:
        return self.estimate.equations

    def refitter(self) -> Statistic:
        """The refits start from the whole point, with its spreads."""
        start, control = self.equations.start(self.start), self.control
        if self.estimate.converged:
            start, control = self.estimate.point, replace(control, maxiter=None)
        return partial(refit_each, partial(_reweighted_root, self.equations, start, control))

    def influence(self) -> SpreadInfluence:
        return SpreadInfluence(self.equations, self.estimate.point)

    @cached_property
    def _index_range(self) -> tuple[float, float]:
        """Past the rows that were fitted, the distribution stays the same."""
        index = self.equations.index(self.estimate.point)
        return float(index.min()), float(index.max())

    def _responses_of(self, point: np.ndarray, curves: LocalCurves, kind: type) -> ResponsesOf:
        problem, equations, whitening = self.problem, self.equations, self.problem.reduced
        levels: np.ndarray = np.hstack([np.ones((len(curves.levels), 1)), curves.levels]).astype(
            kind
        )
        distribution = partial(LocalDistribution, curves.knots, levels, curves.tolerance)

        def responses(rows: NewRows) -> Responses:
            index = (rows.x - whitening.center) @ (whitening.matrix @ equations.direction(point))
            index = np.clip(np.nan_to_num(index), *self._index_range)
            return Responses(
                problem.location(rows, equations.beta(point)) + equations.unit * point[0],
                equations.unit * equations.spreads(point, index),
                distribution(equations.on_grid(index)),
                problem.design.recipe.scale,
            )

        return responses

    @cached_property
    def _fitted_responses(self) -> ResponsesOf:
        point = self.estimate.point
        return self._responses_of(point, self.equations.distributions(point)[0], float)

    def responses(self, rows: NewRows) -> Responses:
        return self._fitted_responses(rows)

    def draw(
        self, uncertainty: Uncertainty, widening: float, count: int, rng: np.random.Generator
    ) -> Draws:
        """Each perturbs the weights, moves the point by their influence, and remakes the curves."""
        equations, units, influence = self.equations, self.problem.units, self.influence()
        table = equations.distributions(self.estimate.point)[0].levels
        check_count("resample", count, FEWEST_DRAWS, 4 * table.size + 8 * table.shape[1])
        on_point = group_sums(influence.on_point, self.sample.cluster).copy()
        on_point[:, equations.slopes] = influence.of_units / equations.unit
        shapes = np.ones(len(on_point))
        if self.sample.cluster is None:  # the units are the rows, in another order
            order = units.argsort()
            shapes, on_point = influence.row_counts[order], on_point[order]
        shapes = shapes / widening**2
        hidden_root = widening * square_root(influence.hidden) / equations.unit
        each = []
        for _ in range(count):
            factors = np.maximum(rng.gamma(shapes) / shapes, _LEAST_MULTIPLIER)
            point = self.estimate.point + (factors - 1) @ on_point
            point[equations.slopes] += hidden_root @ rng.standard_normal(len(hidden_root))
            curves = equations.reweighted(factors[units]).distributions(point)[0]
            each.append(self._responses_of(point, curves, np.float32))  # a thousand tables are kept
        return Draws(self.curves, self.curves, [AftCurves(one) for one in each])

    def imputed_residuals(self) -> np.ndarray:
        curves, spreads = self.equations.distributions(self.estimate.point)
        return np.asarray(curves.imputed() * spreads * self.equations.unit)

    def cumulative_hazard(self) -> np.ndarray:
        return self.equations.distributions(self.estimate.point)[0].cumulative_hazard()

    def leverage(self) -> np.ndarray:
        """The hat values of the events, under the weights of the regression."""
        equations, point = self.equations, self.estimate.point
        spreads = equations.spreads(point, equations.index(point))
        roots = np.sqrt(equations.sample.weights * equations.sample.event) / spreads
        x = equations.x * roots[:, None]
        return np.einsum("ij,ij->i", x @ np.linalg.pinv(x.T @ x), x)

    @cached_property
    def share_past_follow_up(self) -> float:
        """The share of the fitted rows that is predicted to outlive the last time observed."""
        problem, curves = self.problem, self.curves
        alive = curves.survival(problem.design.rows_for(None), np.array([[curves.last_time]]))[0]
        return float(np.average(alive[problem.rows], weights=self.sample.weights))

    @abstractmethod
    def _tail_cautions(self) -> list[Diagnostic]:
        """Where the times past the follow-up are a minority, and yet spoil the estimate."""

    def what_ratios_compare(self) -> list[Diagnostic]:
        return [
            note(
                "unequal spread",
                "The spread differs between rows, so the effects are on the mean response, and "
                "on no one percentile of time.",
                "predict_quantile() gives those.",
            )
        ]

    def cautions(self) -> list[Diagnostic]:
        unseen, count = self.share_past_follow_up, len(self.sample.y) / self.equations.row_weight
        if not unseen > MOSTLY_UNOBSERVED + UNOBSERVED_SHARE_MARGIN * np.sqrt(
            0.25 / count
        ):  # binomial
            return self._tail_cautions()
        return [
            warning(
                "unobserved tail",
                f"About {unseen:.0%} of the rows would outlive the follow-up, so the data say "
                f"little about the mean and the spread on which {self.name} rests. Its estimates "
                "and standard errors are unreliable.",
                "Use method='spline' with spread=.",
            )
        ]
