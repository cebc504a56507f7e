"""Tables of repeated measurements, read as updates to each subject's covariates."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype
from pandas.arrays import BooleanArray

from ..errors import AftsemError, listing, suggestion
from .follow_up_clock import FollowUpClock, warn_of_flag
from .language.dates import is_date
from .language.table import Table, is_frame
from .language.values import (
    ColumnError,
    Zoned,
    as_number,
    is_temporal,
    level_label,
    to_column,
    to_series,
)


@dataclass(frozen=True)
class Updates:
    """One table. `rows` holds the position in the data of each update's subject."""

    name: str
    rows: np.ndarray
    times: np.ndarray
    values: pd.DataFrame


def as_frame(name: str, data: Any) -> pd.DataFrame:
    if not is_frame(data):
        raise AftsemError(f"{name} must be a data frame, not {type(data).__name__}.")
    frame = data
    if not isinstance(data, pd.DataFrame):
        convert = getattr(data, "to_pydict", None) or getattr(data, "to_dict", None)
        try:
            frame = pd.DataFrame(convert() if convert else data)
        except ValueError as error:
            raise AftsemError(f"{name} cannot be read as a data frame: {error}.") from None
    return frame


def require_column(name: Any, frame: pd.DataFrame, where: str) -> None:
    if not isinstance(name, str) or name not in frame:
        raise AftsemError(
            f"There is no column {name!r} in {where}." + suggestion(name, map(str, frame))
        )
    if frame[name].ndim > 1:
        raise AftsemError(f"There are several columns named {name!r} in {where}. Rename them.")


def read_updates(
    updates: Any, data: pd.DataFrame, id: str | None, time: Any, clock: FollowUpClock
) -> list[Updates]:
    """From a table, a pair of a table and its column of times, or a list of either."""
    is_list = isinstance(updates, (list, tuple)) and not _is_pair(updates)
    given = [] if updates is None else list(updates) if is_list else [updates]
    if not given:
        return []
    if id is None:
        raise AftsemError("updates needs id=, the column that names the subject in both tables.")
    if data[id].duplicated().any():
        raise AftsemError(
            f"With updates, each {id!r} must have one row in data. Split them in one call, with "
            "a list for several tables, as in updates=[labs, doses]."
        )
    return [
        _read_table(f"updates[{k}]" if is_list else "updates", item, data, id, time, clock)
        for k, item in enumerate(given)
    ]


def _is_pair(item: Any) -> bool:
    if not isinstance(item, (list, tuple)) or len(item) != 2:
        return False
    return item[1] is None or isinstance(item[1], str)


def _read_table(
    name: str, item: Any, data: pd.DataFrame, id: str, time: Any, clock: FollowUpClock
) -> Updates:
    table, when = item if _is_pair(item) else (item, None)
    table = as_frame(name, table)
    for column in (id, *table.columns[table.columns.duplicated()]):
        require_column(column, table, name)
    rows = _subject_rows(data[id], table[id])
    if (rows < 0).any():
        raise AftsemError(
            f"{name} has the {id!r} {listing(table[id][rows < 0].unique())}, which data lacks. "
            "Correct it, or drop those rows from updates."
        )
    if when is None:
        when = _time_column(name, table, data, rows, time)
    require_column(when, table, name)
    recorded = clock.dated(when, Table(table)[when])
    times = clock.times(when, recorded, rows)
    Table(table).refuse(
        np.isnan(times), f"In {name}, the time {when!r} is missing", "Give it, or drop those rows."
    )
    warn_of_flag(when, recorded, times)
    return Updates(name, rows, times, table.drop(columns=[id, when]))


def _subject_rows(subjects: pd.Series, wanted: pd.Series) -> np.ndarray:
    """Positions, or -1. One file may hold the identifiers as numbers and another as text."""
    rows = pd.Index(subjects).get_indexer(wanted)
    if (rows < 0).any() and (labels := pd.Index(list(map(level_label, subjects)))).is_unique:
        return np.where(rows < 0, labels.get_indexer(list(map(level_label, wanted))), rows)
    return np.asarray(rows)


def _time_column(
    name: str, table: pd.DataFrame, data: pd.DataFrame, rows: np.ndarray, time: Any
) -> str:
    dates = [column for column in table if table[column].dtype.kind == "M"]
    has_repeated_visits = len(np.unique(rows)) < len(rows)
    for column in (time, "time", *(dates if len(dates) == 1 else ())):
        if not isinstance(column, str) or column not in table:
            continue
        # A visit table may repeat the length of follow-up, which is not the time of the visit.
        is_copy = column in data and repeats(table[column], data[column].take(rows))
        if not (is_copy and has_repeated_visits):
            return column
    raise AftsemError(f"Name the column of times in {name}, as in updates=(visits, 'day').")


def repeats(column: pd.Series, original: pd.Series) -> bool:
    """Whether each value that is not missing equals the original's in the same position."""
    known = column.notna().to_numpy()
    if original[known].isna().any():
        return False
    return bool(np.all(column[known].to_numpy(object) == original[known].to_numpy(object)))


def concatenated(name: str, parts: list[pd.Series], clock: FollowUpClock) -> pd.Series:
    """One variable's values from several tables, in a dtype that holds them all."""
    # A column that is missing throughout has a dtype that says nothing.
    known = [part for part in parts if part.notna().any()] or parts[:1]
    if any(part.dtype != known[0].dtype for part in known):
        known = _in_common_dtype(name, known, clock)
    values = pd.concat(known, ignore_index=True)
    if len(known) == len(parts):
        return values
    present = np.concatenate([np.full(len(part), part.notna().any()) for part in parts])
    return pd.Series(
        values.array.take(np.where(present, present.cumsum() - 1, -1), allow_fill=True)
    )


def _in_common_dtype(name: str, parts: list[pd.Series], clock: FollowUpClock) -> list[pd.Series]:
    if (categories := _common_categories(parts)) is not None:
        return [part.astype(object).astype(categories) for part in parts]
    parts = [
        part.astype(object) if isinstance(part.dtype, pd.CategoricalDtype) else part
        for part in parts
    ]
    try:
        columns = [to_column(part) for part in parts]
    except ColumnError as error:
        raise error.about(name) from None
    if any(map(is_date, columns)):
        columns = [clock.dated(name, column) for column in columns]
    if all(isinstance(column, BooleanArray) for column in columns):
        return [pd.Series(column) for column in columns]
    if all(isinstance(column, Zoned) for column in columns):
        return [Zoned(column.utc, columns[0].zone).series() for column in columns]
    if all(isinstance(column, (np.ndarray, BooleanArray)) for column in columns):
        kinds = {column.dtype.kind for column in columns}
        if kinds in ({"M"}, {"m"}) or kinds <= {"i", "u"}:
            return [to_series(column) for column in columns]
        if not any(map(is_temporal, columns)):
            return [pd.Series(as_number(column)) for column in columns]
    return [part.astype(object) for part in parts]


def _common_categories(parts: list[pd.Series]) -> pd.CategoricalDtype | None:
    """Declared levels keep their order, which decides the reference level of a fit."""
    declared = [part.dtype for part in parts if isinstance(part.dtype, pd.CategoricalDtype)]
    if not declared:
        return None
    used = dict.fromkeys(value for part in parts for value in part.dropna().unique())
    for dtype in declared:
        if used.keys() <= set(dtype.categories):
            return dtype
    if is_numeric_dtype(parts[0].dtype):
        return None
    levels = list(dict.fromkeys([*(v for dtype in declared for v in dtype.categories), *used]))
    is_text = all(isinstance(level, str) for level in levels)
    if is_text and all(dtype.categories.is_monotonic_increasing for dtype in declared):
        levels.sort()
    return pd.CategoricalDtype(levels)
