"""Start-stop rows from one row for each subject."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ..diagnostics import emit, warning
from ..errors import AftsemError, check_size, counted, listing, suggestion
from .causes import as_list, is_named_for_censoring
from .follow_up_clock import FollowUpClock
from .language.values import level_label
from .updates import Updates, as_frame, concatenated, read_updates, repeats, require_column

_ROUND_OFF = 1e-9  # relative: a shorter row would be no row to a fit
_CELL_BYTES = 24


def _default_censoring(status: pd.Series) -> Any:
    """The code that ``Surv()`` reads as censoring, with a warning where it may not be meant."""
    name, values = status.name, set(status.dropna().unique())
    if status.dtype.kind not in "biuf" or not (0 in values or values <= {1, 2}):
        raise AftsemError(
            f"It is unclear which value of {name!r} marks a row without an event. Name one of "
            f"{listing(sorted(values, key=str))} with censored=, or a new value if all are events."
        )
    if 2 in values and 0 not in values:
        emit(
            warning(
                "status coding",
                f"The status {name!r} is read as 1 = censored, 2 = event, so rows that end at a "
                "cut get 1.",
                "Pass censored=1 to confirm that, censored=2 if 2 is the censoring, or "
                "censored=0 if 1 and 2 are both causes of the event.",
            )
        )
        return 1
    code, opposite = (False, True) if status.dtype.kind == "b" else (0, 1)
    if is_named_for_censoring(str(name)):
        emit(
            warning(
                "status coding",
                f"Rows that end at a cut get {name} = {code}, but the name {name!r} suggests that "
                f"{code} marks an event, and each cut would then add one.",
                f"If so, pass censored={opposite}; if not, censored={code}.",
            )
        )
    return code


def _given_censoring(status: pd.Series, given: list[Any]) -> Any:
    """The first of the given codes that the status has, spelt as the status spells it."""
    is_categorical = isinstance(status.dtype, pd.CategoricalDtype)
    values = list(status.cat.categories if is_categorical else status.dropna().unique())
    for code in given:
        for value in values:
            if level_label(code) == level_label(value) or code == value:
                return value
    code, is_numeric = given[0], status.dtype.kind in "biuf"
    if is_numeric and not isinstance(code, str):
        return bool(code) if status.dtype.kind == "b" and code in (0, 1) else code
    absent = f"The status {status.name!r} is never {listing(given)}. It has {listing(values)}."
    if (hint := suggestion(code, map(str, values))) or is_numeric:
        raise AftsemError(f"{absent} Correct censored=.{hint}")
    effect = "Rows that end at a cut get this new value, which is right if all are events."
    emit(warning("absent censoring code", f"{absent} {effect}"))
    return code


def _censored_at_cuts(status: pd.Series, row: np.ndarray, last: np.ndarray, given: Any) -> Any:
    """The status of each piece."""
    pieces = status.take(row).reset_index(drop=True)
    if last.all():
        return pieces
    codes = [code for code in as_list(given) if not pd.isna(code)]
    code = _given_censoring(status, codes) if codes else _default_censoring(status)
    if isinstance(status.dtype, pd.CategoricalDtype) and code not in status.cat.categories:
        pieces = pieces.cat.add_categories([code])
    try:
        return pieces.where(last, code)
    except (TypeError, ValueError, OverflowError):
        raise AftsemError(
            f"The status {status.name!r} has the dtype {status.dtype}, which cannot hold "
            f"censored={code!r}. Choose another code, or convert the column."
        ) from None


def _check_new_names(
    data: pd.DataFrame, time: Any, id: str | None, changes: Mapping[str, str], made: list[str]
) -> None:
    if taken := [name for name in (*made, *changes) if name in data and name not in np.ravel(time)]:
        raise AftsemError(f"data already has the column {listing(taken)}. Rename or drop it first.")
    if taken := [name for name in changes if name in (*made, id or "id")]:
        raise AftsemError(
            f"In changes, {listing(taken)} is the name of a column that the split rows need. "
            "Choose another name."
        )


def _warn_of_ignored_column(table: Updates, name: str) -> None:
    remedy = (
        "Each value holds until the next update: to end one earlier, add a row at that time."
        if name == "stop"
        else "To use it as a covariate, rename it."
    )
    statement = (
        f"The column {name!r} of {table.name} is ignored, because an update cannot replace the "
        "status, the times of follow-up or a column that the split makes."
    )
    emit(warning("ignored update", statement, remedy))


def _distinct_cuts(cuts: list[np.ndarray]) -> list[np.ndarray]:
    """Drop each cut that falls at the same times as another, however the two were written."""
    # Sorting makes equal cuts adjacent. Those whose time differs between the rows come last.
    cuts = sorted(cuts, key=lambda times: (bool(np.any(times != times[:1])), np.nansum(times)))
    return cuts[:1] + [
        times
        for previous, times in pairwise(cuts)
        if not np.allclose(times, previous, rtol=_ROUND_OFF, atol=0, equal_nan=True)
    ]


def _pieces(
    start: np.ndarray, rows: np.ndarray, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The row and start of each piece, and the piece that each cut begins, or that it precedes."""
    rows, times = np.r_[np.arange(len(start)), rows], np.r_[start, np.maximum(times, start[rows])]
    order = np.argsort(times, kind="stable")
    order = order[np.argsort(rows[order], kind="stable")]
    rows, times = rows[order], times[order]
    fresh = np.ones(len(rows), dtype=bool)
    fresh[1:] = (np.diff(rows) > 0) | (np.diff(times) > _ROUND_OFF * np.abs(times[1:]))
    piece = np.empty(len(order), np.intp)
    piece[order] = fresh.cumsum() - 1
    return rows[fresh], times[fresh], piece[len(start) :]


def split_follow_up(
    data: Any,
    time: Any,
    status: str,
    *,
    id: str | None = None,
    at: Any = None,
    changes: Mapping[str, str] | None = None,
    updates: Any = None,
    origin: str | None = None,
    censored: Any = None,
) -> pd.DataFrame:
    """Cut each subject's follow-up into rows for ``Surv(start, stop, status)``.

    A value counts only after its time, so an event on the day of a change has the old value.
    Changes on or after the end of follow-up are left out, with a warning that counts them.

    Parameters
    ----------
    data : DataFrame
    time : str, or a pair of str
        The length of follow-up, or its start and end. Each is a column or an expression. Dates
        count in days from the start, or from `origin`.
    status : str
        The column that says how follow-up ended. It becomes a censoring in all but the last row.
    id : str, optional
        The column that names each subject. Without it, the index becomes the column ``id``.
    at : list, optional
        Times or dates at which to cut every row. The column ``period`` counts them, from 1. Text
        has the day and the month in the order of the columns.
    changes : dict, optional
        ``{"transplant": "wait"}`` makes a column that turns from 0 to 1 at the time in ``wait``,
        and never where that is missing.
    updates : DataFrame, or a pair of one and the name of its column of times, or a list of either
        Repeated measurements, with `id` and a column named as `time` is, or ``time``. Each value
        holds until the next that is not missing. Before the first it is that of `data`, or missing.
        The status and the times of follow-up always come from `data`.
    origin : str, optional
        The column of dates that is time 0.
    censored : optional
        The status of a row without an event. Of a list, the first that occurs is used. The default
        is 0 or False. It comes with a warning where the column's name suggests the opposite, as
        ``CNSR`` does. A status of 1 and 2 gets 1, also with a warning.

    Returns
    -------
    DataFrame
        A new one, with the columns of `data`, ``start`` and ``stop``.

    Examples
    --------
    >>> from aftsem import split_follow_up
    >>> patients = {"days": [50, 20], "died": [1, 0], "wait": [30, None]}
    >>> split_follow_up(patients, "days", "died", changes={"tx": "wait"}).drop(columns="wait")
       days  died  id  start  stop  tx
    0    50     0   0    0.0  30.0   0
    1    50     1   0   30.0  50.0   1
    2    20     0   1    0.0  20.0   0
    """
    data = as_frame("data", data)
    for name in (status, *[id] * (id is not None)):
        require_column(name, data, "data")
    changes = {} if changes is None else changes
    if not isinstance(changes, Mapping) or not all(isinstance(v, str) for v in changes.values()):
        raise AftsemError("changes must be a dict of names, such as {'transplant': 'wait'}.")
    clock, made = (
        FollowUpClock(data, time, origin),
        ["start", "stop", *["period"] * (at is not None)],
    )
    _check_new_names(data, time, id, changes, made)
    everyone, start, stop = np.arange(len(data)), clock.start, clock.stop
    points = as_list(at)
    check_size("The number of cuts", len(data) * len(points), _CELL_BYTES * (data.shape[1] + 4))
    cuts = [(everyone, clock.times_in(text)) for text in changes.values()]
    tables = read_updates(updates, data, id, time, clock)
    cuts += [(table.rows, table.times) for table in tables]
    # Read last, when the columns have shown their order of dates.
    fixed = _distinct_cuts(clock.cut_times(points))

    def before_end(rows: np.ndarray, times: np.ndarray) -> np.ndarray:
        return np.asarray(times < stop[rows] - _ROUND_OFF * np.abs(stop[rows]))

    groups = [*cuts, *((everyone, times) for times in fixed)]
    if not groups:
        raise AftsemError("Say where to cut, with at=, changes= or updates=.")
    kept = [np.flatnonzero(before_end(*group)) for group in groups]
    for name, (rows, times) in zip([*changes, *(t.name for t in tables)], cuts, strict=True):
        if (late := ~before_end(rows, times) & ~np.isnan(times + stop[rows])).any():
            whose = data.index[rows[late]] if id is None else data[id].to_numpy()[rows[late]]
            statement = (
                f"Of {name!r}, {counted(int(late.sum()), 'change')} fell on or after the end of "
                f"follow-up, and cannot count ({id or 'index'} {listing(pd.unique(whose))})."
            )
            emit(warning("late changes", statement))
    row, begins, piece = _pieces(
        start,
        *(
            np.concatenate([group[k][used] for group, used in zip(groups, kept, strict=True)])
            for k in range(2)
        ),
    )
    # For each group, the piece that each of its cuts begins, or -1 for those that came too late.
    pieces = [np.full(len(rows), -1) for rows, _ in groups]
    for of_group, used, found in zip(
        pieces, kept, np.split(piece, np.cumsum([len(used) for used in kept])[:-1]), strict=True
    ):
        of_group[used] = found
    last = np.diff(row, append=len(data)) > 0
    first = np.flatnonzero(np.roll(last, 1))[row]

    def latest(of_cuts: np.ndarray, order: np.ndarray) -> np.ndarray:
        """For each piece, the last cut in this `order` that its subject has reached, or -1."""
        order = order[of_cuts[order] >= 0]
        marks = np.full(len(row), -1)
        np.maximum.at(marks, of_cuts[order], np.arange(len(order)))
        source = np.maximum.accumulate(np.where(marks >= 0, np.arange(len(row)), -1))
        return np.asarray(np.r_[order, -1][np.where(source >= first, marks[source], -1)])

    split = data.take(row).reset_index(drop=True)
    split[status] = _censored_at_cuts(data[status], row, last, censored)
    if id is None and "id" not in data:
        split["id"] = data.index[row] if data.index.is_unique and data.index.nlevels == 1 else row
    split["start"], split["stop"] = begins, np.where(last, stop[row], np.roll(begins, -1))
    for name, of_change in zip(changes, pieces, strict=False):
        split[name] = 1 * (latest(of_change, everyone) >= 0)
    if at is not None:
        split["period"] = 1 + sum(
            times[row] <= begins + _ROUND_OFF * np.abs(begins) for times in fixed
        )

    protected = {status, *clock.columns, *made, *changes}
    updated = list(zip(tables, pieces[len(changes) :], strict=False))
    for name in dict.fromkeys(name for table in tables for name in table.values):
        sources = [(table, of_table) for table, of_table in updated if name in table.values]
        if name in protected:
            for table, of_table in sources:
                column, in_time = table.values[name], of_table >= 0
                is_copy = name in data and repeats(column, data[name].take(table.rows))
                if not (is_copy or repeats(column[in_time], split[name].take(of_table[in_time]))):
                    _warn_of_ignored_column(table, name)
            continue
        baseline = [data[name]] if name in data else []
        values = concatenated(name, baseline + [table.values[name] for table, _ in sources], clock)
        offset = len(data) * len(baseline)
        order = np.argsort(np.concatenate([table.times for table, _ in sources]), kind="stable")
        order = order[values.notna().to_numpy()[offset + order]]
        source = latest(np.concatenate([of_table for _, of_table in sources]), order)
        source = np.where(source >= 0, offset + source, row if baseline else -1)
        split[name] = pd.Series(values.array.take(source, allow_fill=True))
    return split
