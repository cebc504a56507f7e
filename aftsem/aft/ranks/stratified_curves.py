"""Predictions of a stratified fit: common coefficients, and each stratum's curve of residuals."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ...diagnostics import Diagnostic, warning
from ...errors import counted, listing
from ...formula.recipe import NewRows
from ...inference.curve_model import columns
from ...numerics.risk_sets.sums import product_limit
from ...prediction.individual.predictions import with_slack
from ...prediction.individual.summaries import (
    CurveSummary,
    Subjects,
    quantile,
    restricted_mean,
    survival,
)
from ..fitting.curves import AftCurveModel, ErrorDistribution, Responses
from ..fitting.exact_limits import ExactLimits
from ..fitting.problem import Problem
from ..fitting.sample import Sample
from .distribution import ResidualCurve
from .process import hazard_jumps
from .stratum import rows_by_stratum

# With fewer events, draws of a curve that has so few steps miss most of its uncertainty.
_EVENTS_FOR_DRAWN_MEANS = 5
_INTEGRATION_POINTS = 200
ROWS_FOR_A_CURVE = 30  # the usual convention for taking a proportion as normal


class StratumCurves:
    """Each stratum's Kaplan–Meier curve, which is built when it is asked for."""

    def __init__(self, sample: Sample, beta: np.ndarray) -> None:
        self._risk = risk = sample.risk_sets(beta)
        self._jumps = hazard_jumps(risk, sample.event, sample.weights)
        self._segments = {int(risk.stratum[part.start]): part for part in risk.segments()}
        self._tolerance = sample.tolerance

    def __call__(self, stratum: int) -> ResidualCurve:
        if (part := self._segments.get(stratum)) is None:  # all its rows have infinite times
            return ResidualCurve(self._risk.times.min(keepdims=True), np.ones(1), self._tolerance)
        levels = product_limit(self._jumps[part])
        return ResidualCurve(self._risk.times[part], levels, self._tolerance)


class StratifiedErrors(ErrorDistribution):
    """The error distribution of each of some rows: that of its stratum."""

    def __init__(self, curve_of: Callable[[int], ResidualCurve], strata: np.ndarray) -> None:
        self._count = len(strata)
        self._parts = [(curve_of(code), rows) for code, rows in rows_by_stratum(strata).items()]

    def _collect(
        self, length: int, values: Callable[[ResidualCurve, np.ndarray], np.ndarray | float]
    ) -> np.ndarray:
        collected = np.empty((length, self._count))
        for curve, rows in self._parts:
            collected[:, rows] = values(curve, rows)
        return collected

    def survival(self, u: np.ndarray) -> np.ndarray:
        return self._collect(len(u), lambda curve, rows: curve.survival(columns(u, rows)))

    def inverse_survival(self, levels: np.ndarray) -> np.ndarray:
        return self._collect(
            len(levels), lambda curve, rows: curve.inverse_survival(columns(levels, rows))
        )

    def area(self, responses: Responses, times: np.ndarray) -> np.ndarray:
        def of_stratum(curve: ResidualCurve, rows: np.ndarray) -> np.ndarray:
            part = replace(responses, location=responses.location[rows])
            return curve.area(part, columns(times, rows))

        return self._collect(len(times), of_stratum)

    @cached_property
    def mean(self) -> np.ndarray:
        return np.asarray(self._collect(1, lambda curve, rows: curve.mean)[0])

    @cached_property
    def end(self) -> np.ndarray:
        return np.asarray(self._collect(1, lambda curve, rows: curve.end)[0])

    @property
    def has_steps(self) -> bool:
        return True


def stratified_responses(
    problem: Problem, curve_of: Callable[[int], ResidualCurve], beta: np.ndarray, rows: NewRows
) -> Responses:
    errors = StratifiedErrors(curve_of, rows.strata)
    return Responses(problem.location(rows, beta), 1.0, errors, problem.design.recipe.scale)


@dataclass(frozen=True)
class StratifiedCurveModel(AftCurveModel):
    _limits_of_strata: dict[int, ExactLimits | None] = field(default_factory=dict, init=False)

    @cached_property
    def _members(self) -> dict[int, np.ndarray]:
        return rows_by_stratum(self.design.rows_for(None).strata)

    @cached_property
    def _events(self) -> np.ndarray:
        """The number of rows with an event, in each stratum."""
        strata = self.design.rows_for(None).strata
        return np.bincount(strata[self.design.event], minlength=len(self.design.recipe.strata))

    @cached_property
    def _last_times(self) -> np.ndarray:
        last = np.full(len(self.design.recipe.strata), -np.inf)
        np.maximum.at(last, self.design.rows_for(None).strata, self.design.time)
        return np.asarray(self.design.recipe.scale.to_time(last))

    def follow_up(self, rows: NewRows) -> np.ndarray:
        return np.asarray(self._last_times[rows.strata])

    def _exact_limits_of(self, stratum: int) -> ExactLimits | None:
        if stratum not in self._limits_of_strata:
            rows = self._members.get(stratum, np.zeros(0, np.intp))
            self._limits_of_strata[stratum] = self._exact_limits_from(rows)
        return self._limits_of_strata[stratum]

    def edge_limits(
        self, summary: CurveSummary, subjects: Subjects, at: np.ndarray, alpha: float
    ) -> np.ndarray:
        limits = np.full((2, len(at), len(subjects.rows)), np.nan)
        for stratum, rows in rows_by_stratum(subjects.rows.strata).items():
            part, asked = subjects[rows], columns(at, rows)
            if (exact := self._exact_limits_of(stratum)) is None:
                continue
            if summary in (survival, quantile):
                limits[:, :, rows] = self._edges(exact, summary, part, asked, alpha)
            elif summary is restricted_mean:
                if self._events[stratum] < _EVENTS_FOR_DRAWN_MEANS:
                    limits[:, :, rows] = self._areas_under_limits(exact, part, asked, alpha)
            elif not self._events[stratum]:  # a mean, of which nothing is known
                limits[0][:, rows], limits[1][:, rows] = -np.inf, np.inf
        return np.where(np.isfinite(self.responses(subjects.rows).location), limits, np.nan)

    def _areas_under_limits(
        self, exact: ExactLimits, subjects: Subjects, tau: np.ndarray, alpha: float
    ) -> np.ndarray:
        """Cautious limits of a restricted mean, from the exact limits of survival."""
        since = np.minimum(0 if subjects.given is None else subjects.given, tau)
        mean = sum(
            np.nan_to_num(
                self._edges(exact, survival, subjects, since + share * (tau - since), alpha), nan=1
            )
            for share in (np.arange(_INTEGRATION_POINTS) + 0.5) / _INTEGRATION_POINTS
        )
        return np.asarray(since + (tau - since) * mean / _INTEGRATION_POINTS)

    def _small_stratum(self, stratum: int) -> list[Diagnostic]:
        """An average within one stratum has no exact limits to fall back on."""
        members = self._members[stratum]
        size = self.design.row_weights[members].sum() if self.counts_rows else len(members)
        if size >= ROWS_FOR_A_CURVE:
            return []
        statement = (
            f"The curve of {self.design.recipe.strata[stratum]!r} rests on only "
            f"{counted(round(size), 'row')}, so it is rough. The limits of an adjusted curve or a "
            "contrast for this stratum are too narrow."
        )
        return [warning("small stratum", statement)]

    def cautions(self, rows: NewRows, times: np.ndarray) -> list[Diagnostic]:
        names, cautions = np.array(self.design.recipe.strata), []
        is_known = ~np.isnan(rows.offset)  # a missing stratum has the first code
        is_eventless = is_known & (self._events[rows.strata] == 0)
        if is_eventless.any():
            statement = (
                f"There are no events in {listing(names[np.unique(rows.strata[is_eventless])])}, "
                "so survival is estimated as 1 there, which is an upper bound."
            )
            advice = "To predict for it, merge such a stratum with a similar one."
            cautions.append(warning("stratum without events", statement, advice))
        asked = np.unique(rows.strata[is_known])
        if len(asked) == 1 and not is_eventless.any():
            cautions += self._small_stratum(int(asked[0]))
        past = is_known & np.isfinite(times) & (times > with_slack(self.follow_up(rows)))
        if past.any():
            late = np.unique(rows.strata[past.any(axis=0)])
            statement = (
                f"The time asked for reaches {np.broadcast_to(times, past.shape)[past].max():g}, "
                f"past the longest follow-up in {listing(names[late])}, which is "
                f"{'at most ' * (len(late) > 1)}{self._last_times[late].max():g}. No data can "
                "check a prediction there: it rests on the model alone."
            )
            cautions.append(warning("past follow-up", statement))
        return cautions + self._held_cautions(self.is_held(rows, times) & ~is_eventless, times)
