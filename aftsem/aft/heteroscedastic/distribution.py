"""Survival curves in which each row has the error law of its own linear predictor."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...errors import check_count
from ...formula.recipe import NewRows
from ...inference.hypotheses import critical_value
from ...inference.parallel import Seed, generator
from ...numerics.risk_sets.sums import blocks
from ...numerics.smoothing.local_curves import GridPlaces, LocalCurves
from ...numerics.symmetric import square_root
from ...prediction.model import CurveModel, Curves, Draws
from ..fitting.curves import beyond_the_data, require_times
from ..fitting.problem import Problem
from .equations import SpreadEquations
from .influence import row_counts, sandwich
from .method import SpreadSolution

_CELLS_AT_ONCE = 500_000
_LEAST_MULTIPLIER = 1e-10


@dataclass(frozen=True)
class _RowLaws:
    """A row's response is ``location + spread * residual``, with the law at its place."""

    location: np.ndarray
    spread: np.ndarray
    places: GridPlaces


@dataclass(frozen=True, kw_only=True)
class SpreadCurves(Curves):
    problem: Problem
    equations: SpreadEquations
    point: np.ndarray
    knots: np.ndarray
    levels: np.ndarray  # at each node, survival before the first knot and just after each one
    tolerance: float
    index_range: tuple[float, float]  # past the rows that were fitted, the law stays the same

    def mean(self, rows: NewRows) -> np.ndarray:
        """Of the response, as the formula writes it."""
        equations = self.equations
        location = self.problem.location(rows, equations.beta(self.point))
        return np.asarray(location + equations.unit * self.point[0])

    def _laws(self, rows: NewRows) -> _RowLaws:
        equations, whitening = self.equations, self.problem.reduced
        index = (rows.x - whitening.center) @ (whitening.matrix @ equations.direction(self.point))
        index = np.clip(np.nan_to_num(index), *self.index_range)
        spread = equations.unit * equations.spreads(self.point, index)
        return _RowLaws(self.mean(rows), spread, equations.places(index))

    def _residuals(self, laws: _RowLaws, times: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            apart = self.problem.design.recipe.scale.to_response(times) - laws.location
        return np.where(laws.location == np.inf, -np.inf, apart / laws.spread)

    def _knots_passed(self, residuals: np.ndarray) -> np.ndarray:
        return np.asarray(self.knots.searchsorted(residuals + self.tolerance, "right"))

    def survival(self, rows: NewRows, times: np.ndarray) -> np.ndarray:
        laws = self._laws(rows)
        residuals = self._residuals(laws, times)
        levels = laws.places.read(self.levels, self._knots_passed(residuals))
        return np.where(np.isnan(residuals), np.nan, levels.astype(float))

    def quantile(self, rows: NewRows, levels: np.ndarray) -> np.ndarray:
        laws, size = self._laws(rows), len(self.knots)
        low = np.zeros((len(levels), len(rows)), dtype=np.intp)
        high = low + size
        for _ in range(size.bit_length()):  # bisect for the first knot at or below the level
            middle = np.minimum((low + high) // 2, size - 1)
            fallen = laws.places.read(self.levels, middle + 1) <= levels * (1 + 1e-12)
            low, high = np.where(fallen, low, middle + 1), np.where(fallen, middle, high)
        response = laws.location + laws.spread * np.append(self.knots, np.inf)[high]
        times = self.problem.design.recipe.scale.to_time(response)
        return np.where(np.isnan(levels), np.nan, times)

    def area(self, rows: NewRows, times: np.ndarray) -> np.ndarray:
        times = np.broadcast_to(times, (len(times), len(rows)))
        areas = np.empty(times.shape)
        for block in blocks(len(rows), max(_CELLS_AT_ONCE // len(self.knots), 1)):
            areas[:, block] = self._area(self._laws(rows[block]), times[:, block])
        return areas

    def _area(self, laws: _RowLaws, times: np.ndarray) -> np.ndarray:
        """The mean of the earlier of the event's time and the given one."""
        passed = self._knots_passed(self._residuals(laws, times))
        known = ~np.isnan(laws.location)
        needed = int(passed[:, known].max(initial=0))
        passed = np.minimum(passed, needed)
        levels = laws.places.read(self.levels, np.arange(needed + 1)[:, None])
        location = np.where(np.isfinite(laws.location), laws.location, 0)
        steps = location + laws.spread * self.knots[:needed, None]
        ended = np.zeros(levels.shape)
        with np.errstate(invalid="ignore"):  # a step at an infinite time is never passed
            ended[1:] = -np.diff(levels, axis=0) * self.problem.design.recipe.scale.to_time(steps)
        before = np.take_along_axis(ended.cumsum(axis=0), passed, axis=0)
        return np.where(known, before + np.take_along_axis(levels, passed, axis=0) * times, np.nan)


def _padded_levels(curves: LocalCurves, kind: type = float) -> np.ndarray:
    return np.hstack([np.ones((len(curves.levels), 1)), curves.levels]).astype(kind)


@dataclass(frozen=True, kw_only=True)
class SpreadModel(SpreadCurves, CurveModel):
    solution: SpreadSolution

    @classmethod
    def of(cls, problem: Problem, solution: SpreadSolution) -> SpreadModel:
        equations, point = solution.equations, solution.point
        curves, index = equations.laws(point)[0], equations.index(point)
        return cls(
            problem=problem,
            equations=equations,
            point=point,
            knots=curves.knots,
            levels=_padded_levels(curves),
            tolerance=curves.tolerance,
            index_range=(float(index.min()), float(index.max())),
            solution=solution,
        )

    def area(self, rows: NewRows, times: np.ndarray) -> np.ndarray:
        require_times(self.problem.design)
        return super().area(rows, times)

    def draws(self, alpha: float, count: int, seed: Seed) -> Draws:
        """Each perturbs the weights, moves the point by their influence, and remakes the curves.

        The multipliers are as wide, at level `alpha`, as Student's t.
        """
        check_count("resample", count, 20, 4 * self.levels.size + 8 * self.knots.size)
        rng, equations, units = generator(seed), self.equations, self.problem.units
        formula = sandwich(self.solution)
        widening = critical_value(alpha, formula.errors.freedom.residual) / critical_value(alpha)
        shapes, influence = np.ones(len(formula.unit_influence)), formula.unit_influence
        if equations.sample.cluster is None:  # the units are the rows, in an order of their own
            order = units.argsort()
            shapes, influence = row_counts(self.solution)[order], influence[order]
        shapes = shapes / widening**2
        assert formula.errors.hidden is not None
        hidden_root = square_root(formula.errors.hidden) / equations.unit
        each = []
        for _ in range(count):
            factors = np.maximum(rng.gamma(shapes) / shapes, _LEAST_MULTIPLIER)
            point = self.point + (factors - 1) @ influence
            point[equations.slopes] += (
                widening * hidden_root @ rng.standard_normal(len(hidden_root))
            )
            each.append(self._drawn(point, equations.reweighted(factors[units]).laws(point)[0]))
        return Draws(self, self, each)

    def _drawn(self, point: np.ndarray, curves: LocalCurves) -> SpreadCurves:
        return SpreadCurves(
            problem=self.problem,
            equations=self.equations,
            point=point,
            knots=curves.knots,
            levels=_padded_levels(curves, np.float32),  # a thousand tables are kept
            tolerance=self.tolerance,
            index_range=self.index_range,
        )

    def prognostic_score(self, rows: NewRows) -> np.ndarray:
        return self.mean(rows)

    def follow_up(self, rows: NewRows) -> np.ndarray:
        return np.full(len(rows), self._last_time)

    @property
    def _last_time(self) -> float:
        design = self.problem.design
        return float(design.recipe.scale.to_time(design.time.max()))

    def share_past_follow_up(self) -> float:
        """The share of the fitted rows that is predicted to outlive the last time observed."""
        problem = self.problem
        alive = self.survival(problem.design.rows_for(None), np.array([[self._last_time]]))[0]
        return float(np.average(alive[problem.rows], weights=problem.sample.weights))

    def is_held(self, rows: NewRows, times: np.ndarray) -> np.ndarray:
        beyond = self._residuals(self._laws(rows), times) > self.knots[-1] + self.tolerance
        return np.asarray(beyond & (self.levels[:, -1].max() > 0))

    def cautions(self, rows: NewRows, times: np.ndarray) -> list[str]:
        return beyond_the_data(self.is_held(rows, times), times, self._last_time)
