"""Start-stop rows from one row for each subject."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..errors import AftsemError, check_size, counted, listing, suggestion, warn
from .follow_up_clock import FollowUpClock
from .language.table import Table, is_frame
from .language.values import to_column

_ROUND_OFF = 1e-9  # relative: a shorter row would be no row to a fit
_CELL_BYTES = 24


def _frame(name: str, data: Any) -> pd.DataFrame:
    if not is_frame(data):
        raise AftsemError(f"{name} must be a data frame, not {type(data).__name__}.")
    return (
        data
        if isinstance(data, pd.DataFrame)
        else pd.DataFrame(data if isinstance(data, Mapping) else data.to_dict())
    )


def _require_column(name: Any, frame: pd.DataFrame, where: str) -> None:
    if not isinstance(name, str) or name not in frame:
        raise AftsemError(
            f"There is no column {name!r} in {where}." + suggestion(name, map(str, frame))
        )


def _censoring(status: pd.Series, given: Any) -> Any:
    if given is not None:
        if not status.isin([given]).any() and status.dtype.kind not in "biuf":
            raise AftsemError(
                f"The status {status.name!r} is never {given!r}. It has {listing(status.unique())}."
            )
        return given
    if status.dtype.kind == "b":
        return False
    values = set(status.dropna().unique())
    if status.dtype.kind in "iuf" and (0 in values or values <= {1, 2}):
        return int(2 in values and 0 not in values)
    raise AftsemError(
        f"It is unclear which value of {status.name!r} marks a row without an event. Name one of "
        f"{listing(values)} with censored=."
    )


def _measurements(
    updates: Any, data: pd.DataFrame, id: str | None, time: Any, clock: FollowUpClock
) -> tuple[np.ndarray, np.ndarray, pd.DataFrame]:
    """Each update's row and time, and its values."""
    table, when = updates if isinstance(updates, tuple) else (updates, None)
    table = _frame("updates", table)
    if id is None:
        raise AftsemError("updates needs id=, the column that names the subject in both tables.")
    _require_column(id, table, "updates")
    if when is None:
        dates = [name for name in table if table[name].dtype.kind == "M"]
        when = next(
            (
                n
                for n in (time, "time", *dates[: len(dates) == 1])
                if isinstance(n, str) and n in table
            ),
            None,
        )
    if when is None:
        raise AftsemError("Name the column of times in updates, as in updates=(visits, 'day').")
    _require_column(when, table, "updates")
    if data[id].duplicated().any():
        raise AftsemError(
            f"With updates, each {id!r} must have one row in data. Split them in one call."
        )
    rows = pd.Index(data[id]).get_indexer(table[id])
    if (rows < 0).any():
        raise AftsemError(
            f"updates has the {id!r} {listing(table[id][rows < 0].unique())}, which data lacks. "
            "Correct it, or drop those rows from updates."
        )
    times = clock.times(when, clock.dated(when, to_column(table[when])), rows)
    Table(table).refuse(
        np.isnan(times), f"In updates, the time {when!r} is missing", "Give it, or drop those rows."
    )
    return rows, times, table.drop(columns=[id, when])


def _pieces(
    start: np.ndarray, rows: np.ndarray, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The row and start of each piece, and the piece that each cut begins, or that it precedes."""
    rows, times = np.r_[np.arange(len(start)), rows], np.r_[start, np.maximum(times, start[rows])]
    order = np.argsort(times, kind="stable")
    order = order[np.argsort(rows[order], kind="stable")]
    rows, times = rows[order], times[order]
    fresh = np.r_[True, (np.diff(rows) > 0) | (np.diff(times) > _ROUND_OFF * np.abs(times[1:]))]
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
        Times or dates at which to cut every row. The column ``period`` counts them, from 1.
    changes : dict, optional
        ``{"transplant": "wait"}`` makes a column that turns from 0 to 1 at the time in ``wait``,
        and never where that is missing.
    updates : DataFrame, or a pair of one and the name of its column of times
        Repeated measurements, with `id` and a column named as `time` is, or ``time``. Each value
        holds until the next that is not missing. Before the first it is that of `data`, or missing.
    origin : str, optional
        The column of dates that is time 0.
    censored : optional
        The status of a row without an event. The default is 0, False, or 1 in a status of 1 and 2.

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
    data = _frame("data", data)
    for name in (status, *[id] * (id is not None)):
        _require_column(name, data, "data")
    if changes is not None and not isinstance(changes, Mapping):
        raise AftsemError("changes must be a dict, such as {'transplant': 'wait'}.")
    clock, changes, count = FollowUpClock(data, time, origin), changes or {}, len(data)
    made = ["start", "stop", *changes, *["period"] * (at is not None)]
    if taken := [name for name in made if name in data and name not in np.ravel(time)]:
        raise AftsemError(f"data already has the column {listing(taken)}. Rename or drop it first.")
    everyone, start, stop = np.arange(count), clock.start, clock.stop
    points = [] if at is None else list(at) if np.ndim(at) else [at]
    check_size("The number of cuts", count * len(points), _CELL_BYTES * (data.shape[1] + 4))
    points = [pd.Timestamp(point) if isinstance(point, str) else point for point in points]
    fixed = [clock.times("at", to_column([point])[0 * everyone]) for point in dict.fromkeys(points)]
    cuts = {name: (everyone, clock.times(own, clock.read(own))) for name, own in changes.items()}
    values = pd.DataFrame()
    if updates is not None:
        rows, times, values = _measurements(updates, data, id, time, clock)
        cuts["updates"] = rows, times

    def before_end(rows: np.ndarray, times: np.ndarray) -> np.ndarray:
        return np.asarray(times < stop[rows] - _ROUND_OFF * np.abs(stop[rows]))

    groups = [*cuts.values(), *((everyone, times) for times in fixed)]
    if not groups:
        raise AftsemError("Say where to cut, with at=, changes= or updates=.")
    kept = [np.flatnonzero(before_end(*group)) for group in groups]
    for name, (rows, times) in cuts.items():
        if (late := ~before_end(rows, times) & ~np.isnan(times + stop[rows])).any():
            whose = data.index[rows[late]] if id is None else data[id].to_numpy()[rows[late]]
            warn(
                f"Of {name!r}, {counted(int(late.sum()), 'change')} fell on or after the end of "
                f"follow-up, and cannot count ({id or 'index'} {listing(pd.unique(whose))})."
            )
    row, begins, piece = _pieces(
        start,
        *(
            np.concatenate([group[k][own] for group, own in zip(groups, kept, strict=True)])
            for k in range(2)
        ),
    )
    pieces = np.split(piece, np.cumsum([len(own) for own in kept])[:-1])
    last = np.r_[np.diff(row) > 0, True]
    first = np.flatnonzero(np.r_[True, last[:-1]])[row]

    def latest(at_pieces: np.ndarray, places: np.ndarray) -> np.ndarray:
        """For each piece, the last of the `places` that its subject has reached, or -1."""
        marks = np.full(len(row), -1)
        np.maximum.at(marks, at_pieces, np.arange(len(places)))
        source = np.maximum.accumulate(np.where(marks >= 0, np.arange(len(row)), -1))
        return np.asarray(np.r_[places, -1][np.where(source >= first, marks[source], -1)])

    split = data.take(row).reset_index(drop=True)
    split[status] = split[status].where(last, _censoring(data[status], censored))
    if id is None and "id" not in data:
        split["id"] = data.index[row] if data.index.is_unique and data.index.nlevels == 1 else row
    split["start"], split["stop"] = begins, np.where(last, stop[row], np.r_[begins[1:], 0])
    for name, own, places in zip(changes, pieces, kept, strict=False):
        split[name] = 1 * (latest(own, places) >= 0)
    if at is not None:
        split["period"] = 1 + sum(
            times[row] <= begins + _ROUND_OFF * np.abs(begins) for times in fixed
        )
    for name, column in values.items():
        own, places = pieces[len(changes)], kept[len(changes)]
        order = np.argsort(cuts["updates"][1][places], kind="stable")
        order = order[column.notna().to_numpy()[places[order]]]
        source = latest(own[order], places[order])
        found = pd.Series(column.array.take(source, allow_fill=True))
        split[name] = found.where(source >= 0, split[name]) if name in data else found
    return split
