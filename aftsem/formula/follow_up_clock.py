"""Numbers, durations and dates as times since the start of follow-up."""

from __future__ import annotations

import datetime
import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from pandas.arrays import BooleanArray

from ..diagnostics import emit, warning
from ..errors import AftsemError
from .language import operators
from .language.dates import is_date, split_offset
from .language.evaluate import Evaluator, Memory
from .language.syntax import column_node, parse_expression
from .language.table import Table
from .language.values import ColumnError, Zoned, as_number, is_plain_number, is_temporal, to_column
from .language.written_dates import ORDERS, as_dates, is_written_dates

_DAY_AND_MONTH = re.compile(r"\s*(\d\d?)[-/., ]+(\d\d?)[-/., ]+(\d.*)")
_MONTHS = 12


class FollowUpClock:
    """Reads numbers, durations and dates as times since each row's origin."""

    def __init__(self, data: pd.DataFrame, time: Any, origin: str | None) -> None:
        self.evaluator, self.spelling = Evaluator(Table(data), Memory(), {}), dict[str, Any]()
        ends = [time] if isinstance(time, str) else list(time) if np.iterable(time) else []
        if not 1 <= len(ends) <= 2 or not all(isinstance(end, str) for end in ends):
            raise AftsemError(
                "time must name a column, or two: the start and the end of follow-up."
            )
        if len(ends) == 1 and ends[0] not in self.evaluator.table:
            node = parse_expression(ends[0])
            if node.value == ("-",) and origin is None and is_date(self.read(node.args[1].text)):
                origin = node.args[1].text
        self.origin = None if origin is None else self.read(origin)
        if self.origin is None and len(ends) == 2 and is_date(entry := self.read(ends[0])):
            self.origin = entry
        if isinstance(self.origin, BooleanArray):
            raise AftsemError(f"The origin {origin!r} is True or False. Name a column of dates.")
        self.stop = self.times_in(ends[-1])
        self.start = (
            np.zeros(len(data)) if len(ends) == 1 else self.times(ends[0], self.read(ends[0]))
        )
        self.columns = list(self.evaluator.columns)  # those that define the follow-up

    def read(self, text: str) -> Any:
        node = column_node(text) if text in self.evaluator.table else parse_expression(text)
        return self.dated(text, self.evaluator.column(node))

    def dated(self, name: str, column: Any) -> Any:
        if not is_written_dates(column):
            return column
        table = self.evaluator.table
        try:
            return as_dates(
                [column],
                [name],
                self.spelling,
                lambda: [table[n] for n in table.names if is_written_dates(table[n])],
            )[0]
        except ColumnError as error:
            raise error.about(name) from None

    def times_in(self, text: str) -> np.ndarray:
        """The times in a column or an expression, with a warning if they look like a flag."""
        column = self.read(text)
        times = self.times(text, column)
        warn_of_flag(text, column, times)
        return times

    def times(self, name: str, column: Any, rows: Any = slice(None)) -> np.ndarray:
        if isinstance(column, BooleanArray) and not column.isna().all():
            raise AftsemError(
                f"{name!r} is True or False, which says whether something happened, and not "
                "when. Give a time or a date."
            )
        if is_date(column) and self.origin is None:
            raise AftsemError(
                f"{name!r} holds dates, so it needs the date on which follow-up begins. Name that "
                "column in origin=, or give time as a pair, such as time=('entry', 'exit')."
            )
        try:
            if is_date(column):
                assert self.origin is not None
                column = operators.binary("-", column, self.origin[rows])
            return np.asarray(as_number(column))
        except ColumnError as error:
            raise error.about(name) from None

    def cut_times(self, points: list[Any]) -> list[np.ndarray]:
        """Each row's time at each cut point."""
        if any(np.iterable(point) and not isinstance(point, str) for point in points):
            raise AftsemError("at must be a flat list of times or dates, such as at=[90, 365].")
        texts = [point for point in points if isinstance(point, str)]
        order = self._date_order(texts) if texts else None
        points = [_cut_date(point, order) if isinstance(point, str) else point for point in points]
        if isinstance(self.origin, Zoned):
            points = [_in_zone(point, self.origin.zone) for point in points]
        if is_date(self.origin):
            for point in filter(_is_digit_date, points):
                emit(
                    warning(
                        "ambiguous date",
                        f"In at, {point} is read as a number of days.",
                        "If it is a date, write it in quotes, as '2001-02-24'.",
                    )
                )
        everyone = np.zeros(len(self.stop), np.intp)
        return [self.times("at", to_column([point])[everyone]) for point in points]

    def _date_order(self, texts: list[str]) -> str | None:
        """Day or month first: as in the columns read, or else the cut points or other columns."""
        for state in (self.spelling, *self.evaluator.memory.states.values()):
            if "order" in state:
                return str(state["order"])
        table = self.evaluator.table
        written = [table[name] for name in table.names if is_written_dates(table[name])]
        for column in (to_column(texts), *written):
            state = {}
            with suppress(ColumnError):
                if is_written_dates(column):
                    as_dates([column], ["at"], state, list)
            if "order" in state:
                return str(state["order"])
        return None


def warn_of_flag(name: str, column: Any, times: np.ndarray) -> None:
    """A flag is 1 for some rows, and 0 or missing for the others."""
    zeros, ones, absent = times == 0, times == 1, np.isnan(times)
    has_both = (zeros.any() and ones.any()) or (absent.any() and ones.sum() > 1)
    if has_both and (zeros | ones | absent).all() and not is_temporal(column):
        emit(
            warning(
                "flag as time",
                f"{name!r} holds only 0 and 1, which are read as times.",
                "If it says whether something happened, name the column that says when.",
            )
        )


def _cut_date(text: str, order: str | None) -> pd.Timestamp:
    match = _DAY_AND_MONTH.fullmatch(text)
    spelling, is_doubtful = text, is_plain_number(text) and len(text.strip()) != len("20010224")
    if match and max(int(match[1]), int(match[2])) <= _MONTHS:
        month, day = (match[2], match[1]) if order == ORDERS[0] else (match[1], match[2])
        spelling = f"{month}/{day}/{match[3]}"
        is_doubtful = order is None and int(day) != int(month)
    try:
        spelling, offset = split_offset(spelling)
        # pandas reads "today" and "now" as the moment at which it runs.
        date = pd.Timestamp(spelling) if any(map(str.isdigit, spelling)) else None
    except (ValueError, OverflowError, ColumnError):
        date = None
    if date is None:
        raise AftsemError(
            f"In at, {text!r} is not a date. Write a number without quotes, and a date as "
            "'2001-02-24'."
        )
    if offset is not None:
        date = date.tz_localize(offset)
    if is_doubtful:
        emit(
            warning(
                "ambiguous date",
                f"In at, {text!r} is ambiguous, and is read as the date {date.date()}.",
                "Write a date with the year first, as '2001-02-24', and a number without quotes.",
            )
        )
    return date


def _is_digit_date(point: Any) -> bool:
    """No follow-up lasts as many days as a date of seven or eight digits would count."""
    return np.asarray(point).dtype.kind in "iuf" and 1e6 <= point < 1e8


def _in_zone(point: Any, zone: Any) -> Any:
    """A date without a time zone is on the calendar of the columns."""
    if not isinstance(point, (datetime.date, np.datetime64)) or getattr(point, "tzinfo", None):
        return point
    return pd.Timestamp(point).tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
