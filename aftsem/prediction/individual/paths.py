"""One curve for each subject whose covariates change along start-stop rows.

Within a row, the subject follows that row's curve, times a factor and shifted in time so that the
pieces join. A hazard has no memory, and needs only the factor. An AFT model's clock remembers how
fast it has run, and needs only the shift. The last row's covariates hold from then on.
"""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ...diagnostics import Diagnostic
from ...formula.recipe import NewRows
from ...inference.curve_model import CurveModel, Curves, Draws, columns
from ...inference.parallel import Seed
from .summaries import CurveSummary, quantile, restricted_mean, survival


@dataclass(frozen=True)
class Steps:
    """Rows by subject and time. A subject's first starts at the origin; its last never stops."""

    rows: NewRows
    owner: np.ndarray
    start: np.ndarray
    stop: np.ndarray

    @cached_property
    def is_first(self) -> np.ndarray:
        return np.diff(self.owner, prepend=-1) > 0

    @cached_property
    def firsts(self) -> np.ndarray:
        return np.flatnonzero(self.is_first)

    @property
    def subjects(self) -> NewRows:
        """A row that stands for each subject, whose number is in its offset."""
        return replace(self.rows[self.firsts], offset=np.arange(len(self.firsts), dtype=float))

    def of(self, subjects: NewRows) -> Steps:
        """The steps of a consecutive part of `subjects`."""
        first, last = subjects.offset[[0, -1]].astype(int)
        part = slice(*self.owner.searchsorted([first, last + 1]))
        return Steps(self.rows[part], self.owner[part] - first, self.start[part], self.stop[part])

    def earlier(self, values: np.ndarray, total: str) -> np.ndarray:
        """For each row, the "cumsum" or "cumprod" over its subject's earlier rows."""
        before = pd.Series(np.where(self.is_first, float(total == "cumprod"), np.roll(values, 1)))
        return np.asarray(getattr(before.groupby(self.owner), total)(skipna=False))

    def shifts(self, pace: np.ndarray) -> np.ndarray:
        """What to add to a time, so that each row alone would have aged as the path has."""
        durations = np.where(np.isinf(self.stop), 0, self.stop - self.start)
        return np.asarray(self.earlier(durations * pace, "cumsum") / pace - self.start)

    def current(self, values: np.ndarray, at: np.ndarray) -> np.ndarray:
        """From a column for each row, each subject's values in the row that holds at each time."""
        holds = ((at >= self.start) | self.is_first) & ((at < self.stop) | np.isinf(self.stop))
        return np.asarray(np.add.reduceat(np.where(holds, values, 0), self.firsts, axis=1))


@dataclass(frozen=True)
class PathCurves(Curves):
    curves: Curves
    steps: Steps

    def _joined(
        self, subjects: NewRows, at: np.ndarray
    ) -> tuple[Steps, np.ndarray, np.ndarray, np.ndarray]:
        """The steps, with each one's factor, shift and column of `at`."""
        steps, curves = self.steps.of(subjects), self.curves
        factor, shift = np.ones(len(steps.rows)), np.zeros(len(steps.rows))
        if (pace := curves.pace(steps.rows)) is None:
            stop = np.where(np.isinf(steps.stop), steps.start, steps.stop)
            before, after = curves.survival(steps.rows, np.array([steps.start, stop]))
            before[steps.firsts] = np.where(np.isnan(before[steps.firsts]), np.nan, 1)
            before = np.maximum(before, 1e-300)
            factor = steps.earlier(after / before, "cumprod") / before
        else:
            shift = steps.shifts(pace)
        return steps, factor, shift, columns(at, steps.owner)

    def survival(self, rows: NewRows, times: np.ndarray) -> np.ndarray:
        steps, factor, shift, at = self._joined(rows, times)
        values = factor * self.curves.survival(steps.rows, np.nan_to_num(at + shift)) + 0 * shift
        return steps.current(values, at)

    def quantile(self, rows: NewRows, levels: np.ndarray) -> np.ndarray:
        steps, factor, shift, at = self._joined(rows, levels)
        with np.errstate(divide="ignore"):
            times = self.curves.quantile(steps.rows, np.minimum(at / factor, 1)) - shift
        times = np.where(times > steps.stop, np.inf, np.maximum(times, steps.start))
        return np.asarray(np.minimum.reduceat(times, steps.firsts, axis=1))

    def area(self, rows: NewRows, times: np.ndarray) -> np.ndarray:
        steps, factor, shift, at = self._joined(rows, times)
        earliest = np.where(steps.is_first, -np.inf, steps.start)
        ends = np.vstack([steps.start, np.clip(at, earliest, steps.stop)])
        areas = self.curves.area(steps.rows, np.nan_to_num(ends + shift)) + 0 * shift
        return np.asarray(np.add.reduceat(factor * (areas[1:] - areas[0]), steps.firsts, axis=1))


class ModelWithPathLimits(CurveModel):
    """A model that has formulas for a row's limits must extend them to paths, so the two agree."""

    @abstractmethod
    def path_limits(
        self,
        summary: CurveSummary,
        steps: Steps,
        at: np.ndarray,
        given: np.ndarray | None,
        alpha: float,
    ) -> np.ndarray | None:
        """Lower and upper limits, with a column for each subject. None asks for draws."""


@dataclass(frozen=True)
class PathModel(PathCurves, CurveModel):
    curves: CurveModel

    @property
    def has_intervals(self) -> bool:  # type: ignore[override]
        return self.curves.has_intervals

    def draws(self, alpha: float, count: int, seed: Seed) -> Draws:
        of_rows = self.curves.draws(alpha, count, seed)
        centre, *each = (PathCurves(one, self.steps) for one in (of_rows.centre, *of_rows.each))
        return Draws(self, centre, each)

    def _limits(
        self,
        summary: CurveSummary,
        subjects: NewRows,
        at: np.ndarray,
        given: np.ndarray | None,
        alpha: float,
    ) -> np.ndarray | None:
        if not isinstance(self.curves, ModelWithPathLimits):
            return None
        return self.curves.path_limits(summary, self.steps.of(subjects), at, given, alpha)

    def survival_limits(
        self, rows: NewRows, times: np.ndarray, given: np.ndarray | None, alpha: float
    ) -> np.ndarray | None:
        return self._limits(survival, rows, times, given, alpha)

    def quantile_limits(
        self, rows: NewRows, q: np.ndarray, given: np.ndarray | None, alpha: float
    ) -> np.ndarray | None:
        return self._limits(quantile, rows, q, given, alpha)

    def restricted_mean_limits(
        self, rows: NewRows, tau: np.ndarray, given: np.ndarray | None, alpha: float
    ) -> np.ndarray | None:
        return self._limits(restricted_mean, rows, tau, given, alpha)

    def prognostic_score(self, rows: NewRows) -> np.ndarray:
        raise NotImplementedError

    def follow_up(self, rows: NewRows) -> np.ndarray:
        """The first time at which a path is in a stratum whose data have ended."""
        steps = self.steps.of(rows)
        ends = self.curves.follow_up(steps.rows)
        is_passed = (ends < steps.stop) & ~np.isclose(ends, steps.stop, 1e-9, 0)
        times = np.where(is_passed, np.maximum(ends, steps.start), np.inf)
        return np.asarray(np.minimum.reduceat(times, steps.firsts))

    def cautions(self, rows: NewRows, times: np.ndarray) -> list[Diagnostic]:
        """Those of each row, at the times for which the path uses it."""
        steps = self.steps.of(rows)
        at = columns(times, steps.owner)
        is_reached = (at > steps.start) | steps.is_first
        return self.curves.cautions(
            steps.rows, np.where(is_reached, np.minimum(at, steps.stop), -np.inf)
        )

    def unreached(self, q: np.ndarray, quantiles: np.ndarray) -> list[Diagnostic]:
        return self.curves.unreached(q, quantiles)

    def open_limits(
        self, given: np.ndarray | None, q: np.ndarray, limits: np.ndarray
    ) -> list[Diagnostic]:
        return self.curves.open_limits(given, q, limits)
