"""One curve for each subject whose covariates change along start-stop rows.

Within a row, the subject follows that row's own curve, times a factor and shifted in time so that
the pieces join. A hazard has no memory, and needs only the factor. An AFT model's clock remembers
how fast it has run, and needs only the shift. The last row's covariates hold from then on.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...errors import AftsemError, listing, warn
from ...formula.design import Design
from ...formula.language.values import missing, to_series
from ...formula.recipe import NewRows
from ...formula.response import under_logarithm
from ...formula.rows import Variable
from ...inference.parallel import Seed
from ..model import CurveModel, Curves, Draws, columns
from .summaries import Subjects


@dataclass(frozen=True)
class Steps:
    """Rows by subject and time. A subject's first starts at 0, and its last never stops."""

    rows: NewRows
    owner: np.ndarray
    start: np.ndarray
    stop: np.ndarray

    def of(self, subjects: NewRows) -> Steps:
        """Those of consecutive subjects, whose numbers stand in their offsets."""
        first, last = subjects.offset[[0, -1]].astype(int)
        own = slice(*self.owner.searchsorted([first, last + 1]))
        return Steps(self.rows[own], self.owner[own] - first, self.start[own], self.stop[own])

    @property
    def firsts(self) -> np.ndarray:
        return np.flatnonzero(np.diff(self.owner, prepend=-1))

    def earlier(self, values: np.ndarray, total: str) -> np.ndarray:
        """For each row, the "cumsum" or "cumprod" over its subject's earlier rows."""
        neutral = float(total == "cumprod")
        before = pd.Series(
            np.where(np.diff(self.owner, prepend=-1) > 0, neutral, np.roll(values, 1))
        )
        return np.asarray(getattr(before.groupby(self.owner), total)(skipna=False))


@dataclass(frozen=True)
class PathCurves(Curves):
    curves: Curves
    steps: Steps

    def _joined(
        self, subjects: NewRows, at: np.ndarray
    ) -> tuple[Steps, np.ndarray, np.ndarray, np.ndarray]:
        """The steps, with each one's factor, shift and column of `at`."""
        steps, curves = self.steps.of(subjects), self.curves
        stop = np.where(np.isinf(steps.stop), steps.start, steps.stop)
        factor, shift = np.ones(len(stop)), np.zeros(len(stop))
        if (pace := curves.pace(steps.rows)) is None:
            before, after = curves.survival(steps.rows, np.array([steps.start, stop]))
            before[steps.firsts] = np.where(np.isnan(before[steps.firsts]), np.nan, 1)
            before = np.maximum(before, 1e-300)
            factor = steps.earlier(after / before, "cumprod") / before
        else:
            shift = steps.earlier((stop - steps.start) * pace, "cumsum") / pace - steps.start
        return steps, factor, shift, columns(at, steps.owner)

    def survival(self, rows: NewRows, times: np.ndarray) -> np.ndarray:
        steps, factor, shift, at = self._joined(rows, times)
        values = factor * self.curves.survival(steps.rows, np.nan_to_num(at + shift)) + 0 * shift
        within = (np.maximum(at, 0) >= steps.start) & (at < steps.stop) | (
            at == steps.stop
        ) & np.isinf(at)
        return np.asarray(np.add.reduceat(np.where(within, values, 0), steps.firsts, axis=1))

    def quantile(self, rows: NewRows, levels: np.ndarray) -> np.ndarray:
        steps, factor, shift, at = self._joined(rows, levels)
        with np.errstate(divide="ignore"):
            times = self.curves.quantile(steps.rows, np.minimum(at / factor, 1)) - shift
        times = np.where(times > steps.stop, np.inf, np.maximum(times, steps.start))
        return np.asarray(np.minimum.reduceat(times, steps.firsts, axis=1))

    def area(self, rows: NewRows, times: np.ndarray) -> np.ndarray:
        steps, factor, shift, at = self._joined(rows, times)
        ends = np.vstack([steps.start, np.clip(at, steps.start, steps.stop)])
        areas = self.curves.area(steps.rows, np.nan_to_num(ends + shift)) + 0 * shift
        return np.asarray(np.add.reduceat(factor * (areas[1:] - areas[0]), steps.firsts, axis=1))


@dataclass(frozen=True)
class PathModel(PathCurves, CurveModel):
    curves: CurveModel

    @property
    def has_intervals(self) -> bool:  # type: ignore[override]
        return self.curves.has_intervals

    def _first_rows(self, subjects: NewRows) -> NewRows:
        steps = self.steps.of(subjects)
        return steps.rows[steps.firsts]

    def draws(self, alpha: float, count: int, seed: Seed) -> Draws:
        own = self.curves.draws(alpha, count, seed)
        centre, *each = (PathCurves(curves, self.steps) for curves in (own.centre, *own.each))
        return Draws(self, centre, each)

    def prognostic_score(self, rows: NewRows) -> np.ndarray:
        raise NotImplementedError

    def follow_up(self, rows: NewRows) -> np.ndarray:
        return self.curves.follow_up(self._first_rows(rows))

    def cautions(self, rows: NewRows, times: np.ndarray) -> list[str]:
        return self.curves.cautions(self._first_rows(rows), times)

    def unreached(self, q: np.ndarray, quantiles: np.ndarray) -> list[str]:
        return self.curves.unreached(q, quantiles)


def subjects_of(
    design: Design, model: CurveModel, newdata: Any, given: Any, id: Any
) -> tuple[CurveModel, Subjects]:
    """Each row as a subject; or with `id`, each path, under a model that follows paths."""
    if id is None:
        _warn_of_paths(design, newdata)
        return model, Subjects.of(design, newdata, given)
    surv = design.recipe.surv
    if surv.start is None or newdata is None:
        raise AftsemError(
            "id= needs a fit to Surv(start, stop, event), and newdata with such rows."
        )
    rows, evaluator = design.recipe.new_rows(newdata), design.recipe.evaluator(newdata)
    start, stop = (
        Variable.evaluate(under_logarithm(n), evaluator).numbers() for n in (surv.start, surv.time)
    )
    if isinstance(id, str) and id not in evaluator.table:
        raise AftsemError(f"The new data have no column {id!r} to name their subjects.")
    names = Variable.from_argument("id", id, evaluator).value
    cure = "Each row needs its subject, and a start before its stop."
    evaluator.table.refuse(missing(names) | ~(start < stop), "The path is incomplete", cure)
    owner, index = pd.factorize(to_series(names))
    order = np.lexsort([start, owner])
    rows, owner, start, stop = rows[order], owner[order], start[order], stop[order]
    first = np.diff(owner, prepend=-1) > 0
    if (broken := ~first & ~np.isclose(start, np.roll(stop, 1), 1e-9, 0)).any():
        raise AftsemError(
            f"The rows of the subject {listing(index[np.unique(owner[broken])])} have a gap or an "
            "overlap. Each must start where the one before it stops."
        )
    steps = Steps(
        rows,
        owner,
        np.where(first, 0, start),
        np.where(np.roll(first, -1), np.inf, np.roll(start, -1)),
    )
    index = pd.Index(index, name=id if isinstance(id, str) else "id")
    stand_ins = replace(rows[first], offset=np.arange(len(index), dtype=float), index=index)
    if given is None and start[first].any():
        given = start[first]  # a late entry has lived that long
    return PathModel(model, steps), Subjects.at(stand_ins, given)


def _warn_of_paths(design: Design, newdata: Any) -> None:
    name, start = design.units_from, design.recipe.surv.start
    if newdata is None or start is None or design.subject is None or name is None:
        return
    table = design.recipe.evaluator(newdata).table
    if name in table and (entry := under_logarithm(start).label) in table:
        pairs = pd.DataFrame(
            {own: to_series(table[own]) for own in (name, entry)}
        ).drop_duplicates()
        if pairs[name].duplicated().any():
            warn(
                f"Several of these rows have one {name!r}, but each gets its own answer, as if its "
                f"covariates held from time 0. For one answer along each path, pass id={name!r}."
            )
