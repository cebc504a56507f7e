"""The curves of a likelihood fit, with limits from its confidence region."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from ...diagnostics import Diagnostic, warning
from ...errors import counted
from ...formula.recipe import NewRows
from ...inference.curve_model import Curves, Statistic, columns, from_log_log, log_log
from ...inference.hypotheses import critical_value
from ...inference.sandwich import Uncertainty
from ...numerics.risk_sets.sums import blocks
from ...prediction.individual.paths import ModelWithPathLimits, PathCurves, Steps
from ...prediction.individual.summaries import (
    CurveSummary,
    Subjects,
    quantile,
    restricted_mean,
    survival,
)
from ..fitting.curves import AftCurveModel, AftCurves, Responses
from .cure import WithCured
from .distributions import Distribution
from .maximise import LikelihoodMaximum
from .problem import LikelihoodProblem
from .region import AxisPoints, ConfidenceRegion

_CELLS_AT_ONCE = 50_000
_MOST_DOUBLINGS = 9  # of a step of one scale: a limit further off is infinite
_HALVINGS = 10  # the rest is interpolated
_FURTHEST = 12.0  # the inverse sinh of a coefficient that is as good as infinite
_TINY = 1e-300
_LEVEL_AT_THE_END = 1e-6  # of the survival of the uncured


def responses_at(
    problem: LikelihoodProblem, params: np.ndarray, error: Distribution, rows: NewRows
) -> Responses:
    location, scale = problem.location_and_scale(rows, params)
    if problem.data.cure is not None:
        error = WithCured(error, problem.log_odds_of_cure(rows, params))
    return Responses(location, scale, error, problem.design.recipe.scale)


def _bounded_curves(
    problem: LikelihoodProblem, params: np.ndarray, error: Distribution, log_chance: float
) -> AftCurves:
    """With an infinite coefficient brought back to where its rows' outcomes have only this chance.

    For a group without events, that is the exact limit of a count of zero. Several such groups all
    get the coefficient of the one about which least is known.
    """
    from scipy.optimize import brentq

    fitted, separation = partial(responses_at, problem, params, error), problem.separation
    if separation is None:
        return AftCurves(fitted)
    finite = partial(responses_at, replace(problem, separation=None), params, error)

    def apart(rows: NewRows) -> np.ndarray:
        return np.asarray(problem.full.apply(rows.x) - separation.anchor)

    def moved(size: float, rows: NewRows) -> Responses:
        responses, location = finite(rows), fitted(rows).location
        nearer = responses.location + size * apart(rows) @ separation.direction
        return replace(responses, location=np.where(np.isinf(location), nearer, location))

    design = problem.design.take(np.flatnonzero(separation.rows))
    rows, to_time = design.rows_for(None), design.recipe.scale.to_time
    seen = to_time(np.where(design.event, design.ends[1], design.ends[0]))
    directions = apart(rows) @ separation.free
    directions = np.round(directions / np.linalg.norm(directions, axis=1, keepdims=True), 5)
    groups = np.unique(directions, axis=0, return_inverse=True)[1].ravel()

    def excess(size: float) -> float:
        responses = moved(np.sinh(size), rows)
        logs = log_survival_at(responses, seen)
        if design.start is not None:
            logs = logs - log_survival_at(responses, to_time(design.start))
        logs = np.where(design.event, np.log(np.maximum(-np.expm1(logs), _TINY)), logs)
        return float(np.bincount(groups, logs * design.row_weights).max() - log_chance)

    size = -_FURTHEST
    if excess(-_FURTHEST) < 0:
        size = brentq(excess, -_FURTHEST, _FURTHEST)
    return AftCurves(partial(moved, np.sinh(size)))


@dataclass(frozen=True, kw_only=True)
class LikelihoodCurveModel(AftCurveModel, ModelWithPathLimits):
    problem: LikelihoodProblem
    maximum: LikelihoodMaximum
    uncertainty: Callable[[], Uncertainty]  # raises if the fit has no standard errors
    _found: dict[float, AxisPoints] = field(default_factory=dict)  # by alpha

    def prognostic_score(self, rows: NewRows) -> np.ndarray:
        """With cure, the restricted mean, which reflects both incidence and latency."""
        if self.problem.data.cure is None:
            return super().prognostic_score(rows)
        return restricted_mean(self, Subjects(rows, None), np.array([[self.last_time]]))[0]

    def unreached(self, q: np.ndarray, quantiles: np.ndarray) -> list[Diagnostic]:
        if self.problem.data.cure is None or not (never := np.isposinf(quantiles)).any():
            return []
        least = q[never.any(axis=1)].min()
        statement = (
            f"For {counted(int(never.any(axis=0).sum()), 'row')}, "
            f"{'the median' if least == 0.5 else f'the quantile {least:g}'} does not exist, and "
            "is given as inf: fewer than that share ever have the event."
        )
        advice = "Ask for a smaller q, or use cure_fraction() or predict_rmst()."
        return [warning("infinite quantile", statement, advice)]

    @cached_property
    def _region(self) -> ConfidenceRegion:
        return ConfidenceRegion(self.problem, self.maximum, self.uncertainty().covariance)

    def _points(self, alpha: float) -> AxisPoints:
        if alpha not in self._found:
            # Profiling the scale does what Student's t would, except for robust standard errors.
            df = self.uncertainty().df.residual if self.uncertainty().robust else np.inf
            self._found[alpha] = self._region.points(critical_value(alpha, df))
        return self._found[alpha]

    def _curves_at(self, points: AxisPoints, alpha: float) -> list[AftCurves]:
        """Those of the maximum, and then of each point."""
        error, shape = self.maximum.distribution, slice(self.problem.linear_size, None)
        log_chance = np.log(alpha / 2) * self._region.inflation
        return [
            _bounded_curves(self.problem, params, error.with_shape(params[shape]), log_chance)
            for params in (self.maximum.params, *points.params)
        ]

    def reach(self, statistic: Statistic, alpha: float) -> np.ndarray:
        points = self._points(alpha)
        values = np.array([statistic(curves) for curves in self._curves_at(points, alpha)])
        (below, above), bound = points.reach(values[1:] - values[0]), values[0] - statistic(self)
        return np.asarray(np.maximum([below - bound, above + bound], 0))

    def variance(self, statistic: Statistic, alpha: float) -> np.ndarray:
        """An infinite coefficient adds the variance that would carry a limit to its bound."""
        points = self._region.steps(critical_value(alpha, self.uncertainty().df.residual))
        values = np.array([statistic(curves) for curves in self._curves_at(points, alpha)])
        reach, bound = points.reach(values[1:] - values[0])[0], values[0] - statistic(self)
        return np.asarray((reach**2 + bound**2) / critical_value(alpha) ** 2)

    def _band(
        self, rows: NewRows, given: np.ndarray | None, alpha: float, steps: Steps | None
    ) -> Callable[[np.ndarray], np.ndarray]:
        """From times to the limits of survival on the link's scale, where they rise with time."""
        points, link = self._points(alpha), self.maximum.distribution.link
        each = [_log_survival(curves, rows, steps) for curves in self._curves_at(points, alpha)]
        lived = [0.0 if given is None else one(given[None]) for one in each]

        def band(times: np.ndarray) -> np.ndarray:
            logs = [one(times) - past for one, past in zip(each, lived, strict=True)]
            values = link(np.minimum(logs, -_TINY))
            below, above = points.reach(values[1:] - values[0])
            return np.array([values[0] - below, values[0] + above])

        return band

    def path_limits(
        self,
        summary: CurveSummary,
        steps: Steps,
        at: np.ndarray,
        given: np.ndarray | None,
        alpha: float,
    ) -> np.ndarray:
        if summary is survival:
            return self.survival_limits(steps.subjects, at, given, alpha, steps)
        if summary is quantile:
            return self.quantile_limits(steps.subjects, at, given, alpha, steps)
        return self.restricted_mean_limits(steps.subjects, at, given, alpha, steps)

    def survival_limits(
        self,
        rows: NewRows,
        times: np.ndarray,
        given: np.ndarray | None,
        alpha: float,
        steps: Steps | None = None,
    ) -> np.ndarray:
        band, limits = self._band(rows, given, alpha, steps), np.empty((2, len(times), len(rows)))
        width = len(rows if steps is None else steps.rows)
        for block in blocks(len(times), max(_CELLS_AT_ONCE // max(width, 1), 1)):
            limits[:, block] = self.maximum.distribution.inverse_link(band(times[block])[::-1])
        return _around(survival(_along(self, steps), Subjects(rows, given), times), limits)

    def quantile_limits(
        self,
        rows: NewRows,
        q: np.ndarray,
        given: np.ndarray | None,
        alpha: float,
        steps: Steps | None = None,
    ) -> np.ndarray:
        """The times at which the limits of survival pass ``1 - q``, as in Fieller's method."""
        first_rows = rows if steps is None else steps.rows[steps.firsts]
        band, responses = self._band(rows, given, alpha, steps), self.responses(first_rows)
        time_scale, level = responses.time_scale, self.maximum.distribution.link(np.log1p(-q))
        subjects, bounded = Subjects(rows, given), self._curves_at(self._points(alpha), alpha)[0]
        start = time_scale.to_response(quantile(_along(bounded, steps), subjects, q))
        never = np.isposinf(start) & np.isfinite(bounded.responses(first_rows).location)
        if never.any():  # the curve of the cured levels off above it, but its lower limit may not
            late = self.maximum.distribution.inverse_survival(np.array([_LEVEL_AT_THE_END]))
            end = responses.at(late)
            if steps is not None:
                levels = self.survival(first_rows, time_scale.to_time(end)[None])
                end = time_scale.to_response(PathCurves(self, steps).quantile(rows, levels))
            start = np.where(never, end, start)
        outward = np.array([-1, 1])[:, None, None] * responses.scale

        def excess(distance: np.ndarray) -> np.ndarray:
            times = time_scale.to_time(start + outward * distance)
            low, high = band(times.reshape(2 * len(q), -1)).reshape(2, *times.shape)
            return np.array([level - high[0], low[1] - level])

        distance = _first_root(excess, (2, *start.shape))
        if never.any():
            start[never & (excess(np.zeros_like(distance))[0] >= 0)] = np.inf
        with np.errstate(invalid="ignore"):
            limits = time_scale.to_time(
                np.where(np.isinf(start), start, start + outward * distance)
            )
        limits = np.maximum(limits, -np.inf if given is None else given)
        return _around(quantile(_along(self, steps), subjects, q), limits)

    def restricted_mean_limits(
        self,
        rows: NewRows,
        tau: np.ndarray,
        given: np.ndarray | None,
        alpha: float,
        steps: Steps | None = None,
    ) -> np.ndarray:
        """On the log-log scale of the share of the remaining time that is lived."""
        since = np.minimum(0 if given is None else given, tau)
        span = np.maximum(tau - since, _TINY)

        def statistic(curves: Curves) -> np.ndarray:
            means = restricted_mean(_along(curves, steps), Subjects(rows, given), tau)
            return log_log((means - since) / span)

        (below, above), estimate = self.reach(statistic, alpha), statistic(self)
        return np.asarray(
            since + span * from_log_log(np.array([estimate + above, estimate - below]))
        )


def _along(curves: Curves, steps: Steps | None) -> Curves:
    return curves if steps is None else PathCurves(curves, steps)


def _log_survival(
    curves: AftCurves, rows: NewRows, steps: Steps | None
) -> Callable[[np.ndarray], np.ndarray]:
    """From times to the log survival of the rows, or of the paths that they stand for."""
    if steps is None:
        return partial(log_survival_at, curves.responses(rows))
    responses, shifts = curves.responses(steps.rows), steps.shifts(curves.pace(steps.rows))

    def along(times: np.ndarray) -> np.ndarray:
        at = columns(times, steps.owner)
        return steps.current(log_survival_at(responses, at + shifts), at)

    return along


def _around(estimate: np.ndarray, limits: np.ndarray) -> np.ndarray:
    return np.array([np.minimum(limits[0], estimate), np.maximum(limits[1], estimate)])


def log_survival_at(responses: Responses, times: np.ndarray) -> np.ndarray:
    """Log survival, which stays accurate where survival itself rounds to 0 or 1."""
    error = responses.error
    assert isinstance(error, Distribution)
    with np.errstate(all="ignore"):
        value = error.log_survival(np.clip(responses.errors_at(times), -1e50, 1e50)).value
    return np.asarray(np.maximum(value, -1 / _TINY))


def _first_root(function: Callable[[np.ndarray], np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    """For each entry, where a function that is negative at 0 turns positive: infinite if never."""
    low, high = np.zeros(shape), np.ones(shape)
    for _ in range(_MOST_DOUBLINGS):
        short = function(high) < 0
        if not short.any():
            break
        low, high = np.where(short, high, low), np.where(short, 2 * high, high)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        before = function(middle) < 0
        low, high = np.where(before, middle, low), np.where(before, high, middle)
    at_low, at_high = function(low), function(high)
    share = np.clip(-at_low / np.maximum(at_high - at_low, _TINY), 0, 1)
    return np.where(short, np.inf, low + share * (high - low))
