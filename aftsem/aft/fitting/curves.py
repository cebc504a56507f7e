"""The survival curves of every AFT fit: a row's response is ``location + scale * error``."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from ...diagnostics import Diagnostic, warning
from ...errors import AftsemError, counted
from ...formula.design import Design
from ...formula.recipe import NewRows
from ...formula.response import TimeScale
from ...inference.curve_model import Curves, Draws
from ...inference.parallel import Seed
from ...numerics.quadrature import QUADRATURE_NODES, QUADRATURE_WEIGHTS
from ...numerics.risk_sets.sums import blocks
from ...prediction.individual.predictions import past_follow_up
from ...prediction.individual.summaries import (
    CurveSummary,
    ModelWithEdges,
    Subjects,
    quantile,
    survival,
)
from .exact_limits import ExactLimits

_TIED_WITHIN = 1e-11  # of the largest response
FAR_TAIL = 1e-4
_CELLS_AT_ONCE = 1_000_000


class ErrorDistribution(ABC):
    """Arrays have a column for each row of the data, or one for all."""

    @abstractmethod
    def survival(self, u: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def inverse_survival(self, levels: np.ndarray) -> np.ndarray:
        """Infinite where survival never falls so far."""

    @abstractmethod
    def area(self, responses: Responses, times: np.ndarray) -> np.ndarray:
        """The integral of these rows' survival over time, up to a constant."""

    @property
    @abstractmethod
    def mean(self) -> float | np.ndarray: ...

    @property
    def typical(self) -> float | np.ndarray:
        """The error that fitted values stand for."""
        return self.mean

    @property
    def end(self) -> float | np.ndarray:
        """Past this error, the curve stays above zero because the data say nothing more."""
        return np.inf

    @property
    def has_steps(self) -> bool:
        """A curve of residuals begins at the first of them, and a smooth one has no beginning."""
        return bool(np.isfinite(self.inverse_survival(np.ones((1, 1)))).any())


@dataclass(slots=True)
class Responses:
    """The distribution of some rows' responses, on the scale on which the formula writes them."""

    location: np.ndarray
    scale: np.ndarray | float
    error: ErrorDistribution
    time_scale: TimeScale

    def at(self, u: np.ndarray | float) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return np.asarray(self.location + self.scale * u)

    def errors_at(self, times: np.ndarray) -> np.ndarray:
        response = self.time_scale.to_response(times)
        with np.errstate(invalid="ignore"):
            u = (response - self.location) / self.scale
        if (infinite := np.isinf(self.location)).any():  # an infinite lifetime, or one of 0
            u = np.where(infinite & (response <= self.location), -np.inf, u)
        return np.asarray(u)


ResponsesOf = Callable[[NewRows], Responses]


@dataclass(frozen=True)
class AftCurves(Curves):
    """A row's covariates are taken to hold from time 0 on."""

    responses: ResponsesOf

    def mean(self, rows: NewRows) -> np.ndarray:
        responses = self.responses(rows)
        return responses.at(responses.error.mean)

    def survival(self, rows: NewRows, times: np.ndarray) -> np.ndarray:
        responses = self.responses(rows)
        u = responses.errors_at(times)
        return np.where(np.isnan(u), np.nan, responses.error.survival(u))

    def quantile(self, rows: NewRows, levels: np.ndarray) -> np.ndarray:
        responses = self.responses(rows)
        times = responses.time_scale.to_time(responses.at(responses.error.inverse_survival(levels)))
        return np.where(np.isnan(levels), np.nan, times)

    def area(self, rows: NewRows, times: np.ndarray) -> np.ndarray:
        responses = self.responses(rows)
        return responses.error.area(responses, times)

    def pace(self, rows: NewRows) -> np.ndarray:
        responses = self.responses(rows)
        if responses.time_scale.base is None or responses.time_scale.shift:
            raise AftsemError("A path speeds up time, so the model must be one of its logarithm.")
        return np.asarray(np.clip(responses.time_scale.to_time(-responses.location), 1e-150, 1e150))

    def mean_within(
        self, rows: NewRows, since: np.ndarray, tau: np.ndarray, alive: np.ndarray
    ) -> np.ndarray:
        """Far in a smooth tail, two areas agree in all their digits. Its quantiles keep theirs."""
        means = super().mean_within(rows, since, tau, alive)
        if not np.any(alive < FAR_TAIL) or self.responses(rows).error.has_steps:
            return means
        left = np.minimum(self.survival(rows, tau), alive)
        inner = sum(
            weight * np.clip(self.quantile(rows, left + share * (alive - left)), since, tau)
            for share, weight in zip(QUADRATURE_NODES, QUADRATURE_WEIGHTS, strict=True)
        )
        return np.where(alive < FAR_TAIL, inner + (tau - inner) * left / alive, means)


@dataclass(frozen=True)
class AftCurveModel(AftCurves, ModelWithEdges):
    design: Design
    draw: Callable[[float, int, Seed], Draws]
    has_intervals: bool = True
    counts_rows: bool = field(default=False, kw_only=True)  # whether weights are repeated rows

    def area(self, rows: NewRows, times: np.ndarray) -> np.ndarray:
        if self.design.recipe.scale.base is None and self.design.time.min() < 0:
            raise AftsemError(
                "The response has negative values, so it is not a time. If it is a logarithm, "
                "refit with Surv(log(time), status)."
            )
        return super().area(rows, times)

    def draws(self, alpha: float, count: int, seed: Seed) -> Draws:
        return self.draw(alpha, count, seed)

    @cached_property
    def _exact_limits(self) -> ExactLimits | None:
        return self._exact_limits_from(slice(None)) if self._has_steps else None

    @property
    def _has_steps(self) -> bool:
        return self.responses(origin(self.design)).error.has_steps

    def _exact_limits_from(self, rows: slice | np.ndarray) -> ExactLimits | None:
        """For the curve that these rows of the design share."""
        design = self.design
        time, event, counts = design.time[rows], design.event[rows], design.row_weights[rows]
        fitted = self.responses(design.rows_for(None)[rows])
        residuals = (time - fitted.location) / fitted.scale
        if not (kept := np.isfinite(residuals)).any():
            return None
        if not self.counts_rows:  # a typical event counts as one (Kish 1965)
            typical = counts[event] if event.any() else counts
            counts = counts * typical.sum() / (typical @ typical)
        tolerance = _TIED_WITHIN * float(np.abs(time / fitted.scale).max())
        return ExactLimits(residuals[kept], event[kept], counts[kept], tolerance)

    def edge_limits(
        self, summary: CurveSummary, subjects: Subjects, at: np.ndarray, alpha: float
    ) -> np.ndarray:
        if summary not in (survival, quantile) or (exact := self._exact_limits) is None:
            return np.full(2, np.nan)
        return self._edges(exact, summary, subjects, at, alpha)

    def _edges(
        self,
        exact: ExactLimits,
        summary: CurveSummary,
        subjects: Subjects,
        at: np.ndarray,
        alpha: float,
    ) -> np.ndarray:
        responses, given = self.responses(subjects.rows), subjects.given
        since = np.array([-np.inf]) if given is None else responses.errors_at(given)
        if summary is survival:
            return exact.survival(responses.errors_at(at), since, alpha)
        times = responses.time_scale.to_time(responses.at(exact.quantile(1 - at, since, alpha)))
        return np.asarray(np.maximum(times, self._earliest(subjects.given)))

    def _earliest(self, given: np.ndarray | None) -> np.ndarray | float:
        if given is not None:
            return given
        return -np.inf if self.design.recipe.scale.base is None else 0.0

    def open_limits(
        self, given: np.ndarray | None, q: np.ndarray, limits: np.ndarray
    ) -> list[Diagnostic]:
        if not self._has_steps:
            return []
        earliest, cautions = self._earliest(given), []
        if (early := limits[0] <= earliest).any():
            value = f"{earliest:g}" if given is None else "the given time"
            cautions.append(
                warning(
                    "open limit",
                    f"For {counted(int(early.any(axis=0).sum()), 'row')}, the lower limit at "
                    f"the quantile {q[early.any(axis=1)].max():g} is {value}: with so few "
                    "rows at risk, that share could have the event before the first one seen.",
                    "Ask for a larger q, or assume a distribution with survreg.",
                )
            )
        if (late := (limits[1] == np.inf) & (limits[0] < np.inf)).any():
            cautions.append(
                warning(
                    "open limit",
                    f"For {counted(int(late.any(axis=0).sum()), 'row')}, the upper limit at "
                    f"the quantile {q[late.any(axis=1)].min():g} is infinite: the "
                    "residuals' curve ends before that share has surely had the event.",
                    "Ask for a smaller q, or assume a distribution with survreg.",
                )
            )
        return cautions

    def prognostic_score(self, rows: NewRows) -> np.ndarray:
        responses = self.responses(rows)
        return responses.at(responses.error.typical)

    def single_index(self, rows: NewRows) -> np.ndarray | None:
        sides = (side is not None and side.size for side in (rows.spread, rows.cure))
        return None if any(sides) or np.ptp(rows.strata) else self.responses(rows).location

    @cached_property
    def last_time(self) -> float:
        lower, upper = self.design.ends
        last = np.where(self.design.event, upper, lower).max()
        return float(self.design.recipe.scale.to_time(last))

    def follow_up(self, rows: NewRows) -> np.ndarray:
        return np.full(len(rows), self.last_time)

    def is_held(self, rows: NewRows, times: np.ndarray) -> np.ndarray:
        responses = self.responses(rows)
        held = np.zeros((len(times), len(rows)), dtype=bool)
        if np.any(responses.error.end < np.inf):
            for block in blocks(len(times), max(_CELLS_AT_ONCE // max(len(rows), 1), 1)):
                held[block] = responses.errors_at(times[block]) > responses.error.end
        return held

    def cautions(self, rows: NewRows, times: np.ndarray) -> list[Diagnostic]:
        cautions = past_follow_up("The time asked for", times, self.last_time)
        return cautions + self._held_cautions(self.is_held(rows, times), times)

    def _held_cautions(self, held: np.ndarray, times: np.ndarray) -> list[Diagnostic]:
        if not held.any():
            return []
        statement = (
            f"For {counted(int(held.any(axis=0).sum()), 'row')}, time "
            f"{times[held.any(axis=1)].min():g} lies past the largest residual, which is "
            "censored. Survival is held at its last value there, so the result is an upper bound."
        )
        return [warning("past largest residual", statement)]


def origin(design: Design) -> NewRows:
    """One row, whose covariates are all zero."""
    recipe = design.recipe
    x, *sides = (
        np.zeros((1, len(n))) for n in (design.names, recipe.spread_names, recipe.cure_names)
    )
    return NewRows(x, np.zeros(1), np.zeros(1, int), pd.RangeIndex(1), *sides)
