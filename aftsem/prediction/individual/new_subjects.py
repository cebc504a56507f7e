"""From new data to the subjects of a prediction: single rows, or with id=, paths of rows."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...diagnostics import emit, warning
from ...errors import AftsemError, listing
from ...formula.checks import stop_columns
from ...formula.design import Design
from ...formula.language.values import missing, to_series
from ...formula.recipe import NewRows
from ...formula.response import under_logarithm
from ...formula.rows import Variable
from ...inference.curve_model import CurveModel
from .paths import PathModel, Steps
from .summaries import Subjects

_SAME_TIME = 1e-9  # relative


def subjects_of(
    design: Design, model: CurveModel, newdata: Any, given: Any, id: Any
) -> tuple[CurveModel, Subjects]:
    """Each row as a subject; or with `id`, each path, under a model that follows paths."""
    if id is None:
        _warn_of_paths(design, newdata)
        subjects = Subjects.of(design, newdata, given)
        warn_of_fixed_time(design, subjects.rows, subjects.given)
        return model, subjects
    recorded, index = _read_paths(design, newdata, id)
    if not len(index):
        raise AftsemError("newdata has no rows, so there is no path. Give a row for each period.")
    origin = _origin(design)
    entry = np.maximum(recorded.start[recorded.firsts], origin)
    if given is None and (entry > origin).any():
        given = entry  # a late entry has lived that long
    steps = _from_origin(recorded, origin)
    first_rows = replace(steps.rows[steps.firsts], index=index)
    subjects = Subjects.at(first_rows, given)
    lived = origin if subjects.given is None else subjects.given[steps.owner]
    since = np.maximum(steps.start, lived)
    is_used = since < steps.stop
    _warn_of_coarse_paths(design, recorded)
    _warn_of_late_strata(design, steps.rows[is_used], since[is_used])
    if not _changes(steps, *_coded_parts(steps.rows)).any():
        return model, subjects
    if model.pace(steps.rows) is not None:
        _require_one_distribution(design, steps, index)
    return PathModel(model, steps), replace(subjects, rows=replace(steps.subjects, index=index))


def _read_paths(design: Design, newdata: Any, id: Any) -> tuple[Steps, pd.Index]:
    """The rows in order, with the times that they record, and the subjects' names."""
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
    remedy = "Each row needs its subject, and a start before its stop."
    evaluator.table.refuse(missing(names) | ~(start < stop), "The path is incomplete", remedy)
    owner, labels = pd.factorize(to_series(names))
    index = pd.Index(labels, name=id if isinstance(id, str) else "id")
    order = np.lexsort([start, owner])
    steps = Steps(rows[order], owner[order], start[order], stop[order])
    joins = np.isclose(steps.start, np.roll(steps.stop, 1), _SAME_TIME, 0)
    if (broken := ~steps.is_first & ~joins).any():
        raise AftsemError(
            f"The rows of the subject {listing(index[np.unique(steps.owner[broken])])} have a gap "
            "or an overlap. Each must start where the one before it stops."
        )
    return steps, index


def _origin(design: Design) -> float:
    """Time zero, unless the fit's follow-up began earlier."""
    assert design.start is not None
    return 0.0 if design.recipe.scale.base else min(float(design.start.min()), 0.0)


def _from_origin(recorded: Steps, origin: float) -> Steps:
    """Without the time before the origin, and with the first and last rows extended."""
    stop = np.where(np.roll(recorded.is_first, -1), np.inf, np.roll(recorded.start, -1))
    kept = stop > origin
    steps = Steps(recorded.rows[kept], recorded.owner[kept], recorded.start[kept], stop[kept])
    return replace(steps, start=np.where(steps.is_first, origin, steps.start))


def _coded_parts(rows: NewRows) -> list[np.ndarray | None]:
    return [rows.x, rows.offset, rows.strata, rows.spread, rows.cure]


def _changes(steps: Steps, *parts: np.ndarray | None) -> np.ndarray:
    """The rows that differ from their subject's previous row. A missing value differs."""
    values = np.column_stack([part for part in parts if part is not None])
    return np.asarray(~steps.is_first & (values != np.roll(values, 1, axis=0)).any(axis=1))


def _require_one_distribution(design: Design, steps: Steps, index: pd.Index) -> None:
    """An AFT path changes the speed of the clock. The error's distribution must stay the same."""
    rows, recipe = steps.rows, design.recipe
    is_known = ~np.isnan(rows.offset)
    for argument, nodes, values in (
        ("spread=", recipe.spread_variables, rows.spread),
        ("cure=", recipe.cure_variables, rows.cure),
        ("strata()", recipe.terms.specials["strata"], rows.strata),
    ):
        if nodes and (changes := _changes(steps, values) & is_known & np.roll(is_known, 1)).any():
            raise AftsemError(
                f"{listing(node.text for node in nodes)} in {argument} changes along the path of "
                f"the subject {listing(index[np.unique(steps.owner[changes])])}. In this model a "
                "subject has one error distribution for life, so the curve would jump. Give each "
                "subject one value, such as its first."
            )


def _warn_of_paths(design: Design, newdata: Any) -> None:
    name, start = design.units_from, design.recipe.surv.start
    if newdata is None or start is None or design.subject is None or name is None:
        return
    table = design.recipe.evaluator(newdata).table
    if name in table and (entry := under_logarithm(start).label) in table:
        pairs = pd.DataFrame(
            {column: to_series(table[column]) for column in (name, entry)}
        ).drop_duplicates()
        if pairs[name].duplicated().any():
            statement = (
                f"Several of these rows have one {name!r}, but each gets its own answer, as if its "
                "covariates held from time 0."
            )
            advice = f"For one answer along each path, pass id={name!r}."
            emit(warning("rows of one subject", statement, advice))


def warn_of_fixed_time(design: Design, rows: NewRows, given: np.ndarray | None) -> None:
    """A single row cannot follow an effect or a stratum that changes with time."""
    if design.start is None:
        return
    coding = design.recipe.coding
    if names := stop_columns(design) or [coding.labels[k] for k in coding.follow_time]:
        statement = (
            f"The model's effects change with {listing(names)}, but this prediction holds each "
            "row's value at all times."
        )
        advice = (
            "To follow time, split the new rows as those of the fit were split, and pass id= to a "
            "predict method."
        )
        emit(warning("time-varying effect", statement, advice, terms=names))
    _warn_of_late_strata(design, rows, given)


def _warn_of_coarse_paths(design: Design, paths: Steps) -> None:
    """A term such as x:log(stop) stands for the current time only in rows split at every event."""
    if not (names := stop_columns(design)):
        return
    events = np.unique(design.recipe.scale.to_time(design.time[design.event]))
    slack = _SAME_TIME * np.abs(events).max()
    if np.any(events.searchsorted(paths.start + slack) < events.searchsorted(paths.stop - slack)):
        statement = (
            f"The model's effects change with {listing(names)}, but this prediction holds each "
            "row's value over several events."
        )
        advice = "Split the new rows at every event time of the fit, with split_follow_up(at=)."
        emit(warning("time-varying effect", statement, advice, terms=names))


def _warn_of_late_strata(design: Design, rows: NewRows, since: np.ndarray | None) -> None:
    """A stratum that is a later period has no hazard before it begins."""
    if design.start is None or design.strata is None:
        return
    begins, ends = np.outer([np.inf, -np.inf], np.ones(len(design.recipe.strata)))
    np.minimum.at(begins, design.strata, design.recipe.scale.to_time(design.start))
    np.maximum.at(ends, design.strata, design.recipe.scale.to_time(design.time))
    is_later_period = begins >= ends.min()
    earliest = (begins * (1 - _SAME_TIME * np.sign(begins)))[rows.strata]
    is_early = is_later_period[rows.strata] & ~np.isnan(rows.offset)
    if since is not None:
        is_early &= since < earliest
    if is_early.any():
        code = rows.strata[is_early][0]
        statement = (
            f"Nobody in the stratum {design.recipe.strata[code]} was at risk before time "
            f"{begins[code]:g}, so this prediction has no risk until then."
        )
        advice = (
            "For survival from the start, give a row for each period and pass id=. For survival "
            f"from then on, pass given={begins[code]:g}."
        )
        emit(warning("late stratum", statement, advice))
