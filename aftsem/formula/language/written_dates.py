"""Dates that arrive as text, such as 24/02/2001, 24.2.2001, 2001/02/24 or 24 Feb 2001."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...errors import listing
from .date_formats import MONTHS
from .values import ColumnError, Factor

_MONTHS = {name[:3]: number for number, name in enumerate(MONTHS, 1)}
_GAP = r"(?:[-/., ]+|(?<=\d)(?=[a-z])|(?<=[a-z])(?=\d))"
_SHAPE = re.compile(
    rf"\A\s*(\d{{1,4}}|[a-z]{{3,9}}){_GAP}(\d\d?|[a-z]{{3,9}}){_GAP}(\d{{4}}|\d\d?)"
    r"(?:[t :]+(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)?)?\s*\Z",
    re.I,
)
_SAMPLE = 50
ORDERS = ("day first", "month first")


def is_written_dates(value: Any) -> bool:
    """Most of its values must have the shape. The others are then refused."""
    if not isinstance(value, Factor) or value.ordered:
        return False
    levels = value.used()
    sample = levels[:: len(levels) // _SAMPLE + 1]
    return 2 * sum(_SHAPE.match(level) is not None for level in sample) > len(sample)


def is_quoted_date(value: Any) -> bool:
    return isinstance(value, str) and _SHAPE.match(value) is not None


def _read(texts: Sequence[str], order: str) -> np.ndarray:
    """NaT where a text is no date. `order` decides only where the text does not."""
    parts = pd.Series(texts, dtype=object).str.lower().str.extract(_SHAPE).fillna("")
    first, second, third, hour, minute, seconds = (
        pd.to_numeric(parts[k], errors="coerce").to_numpy(float) for k in range(6)
    )
    named_first, named_second = (parts[k].str[:3].map(_MONTHS).to_numpy(float) for k in range(2))
    year_first = (parts[0].str.len() == 4).to_numpy() & ~np.isnan(first)
    month_first = np.isnan(first) | ((order == ORDERS[1]) & ~np.isnan(second) & ~year_first)
    year = np.where(year_first, first, np.where(parts[2].str.len() == 4, third, np.nan))
    month = np.where(month_first, np.fmax(first, named_first), np.fmax(second, named_second))
    day = np.select([year_first, month_first], [third, second], first)
    hour, minute, seconds = map(np.nan_to_num, (hour, minute, seconds))
    am, pm = ((parts[6] == half).to_numpy() for half in ("am", "pm"))
    # As in R, 24:00 is the end of the day, and the second 60 is a leap second.
    is_time = (hour <= np.select([am, pm], [12, 23], 24)) & (minute < 60) & (seconds < 61)
    is_time &= (hour < 24) | (minute + seconds == 0)
    clock = 3600 * np.where(am | pm, hour % 12 + 12 * pm, hour) + 60 * minute + seconds
    months = (12 * (year - 1970) + month - 1).astype("M8[M]")
    days = months + (day - 1).astype("m8[D]")
    real = is_time & (month >= 1) & (month <= 12) & (days.astype("M8[M]") == months)
    return np.where(real, days + np.rint(clock * 1e6).astype("m8[us]"), np.datetime64("NaT", "us"))


def _format(text: str, order: str, year: str) -> str:
    """strptime's, for the call that a message proposes."""
    match = _SHAPE.match(text)
    assert match
    names = ["%d", "%m"] if order == ORDERS[0] else ["%m", "%d"]
    if not (match[1] + match[2]).isdigit():
        names = [
            "%d" if match[k].isdigit() else "%b" if len(match[k]) == 3 else "%B" for k in (1, 2)
        ]
    gaps = text[match.end(1) : match.start(2)], text[match.end(2) : match.start(3)]
    clock = text[match.end(3) : match.start(4)] + "%H:%M" if match[4] else ""
    return f"{names[0]}{gaps[0]}{names[1]}{gaps[1]}{year}{clock}{':%S' if match[6] else ''}"


def _fitting(texts: list[str]) -> list[str]:
    """The orders under which all are dates."""
    readings = {order: _read(texts, order) for order in ORDERS}
    return [order for order, dates in readings.items() if not np.isnat(dates).any()]


def _refusal(columns: dict[str, list[str]], order: str | None) -> ColumnError:
    texts = [(name, text) for name, written in columns.items() for text in written]
    lost = [np.isnat(_read([text for _, text in texts], candidate)) for candidate in ORDERS]
    wrong = lost[0] & lost[1] if order is None else lost[ORDERS.index(order)]
    if not wrong.any():
        day, month = (texts[int(unread.argmax())] for unread in lost[::-1])
        return ColumnError(
            f"mixes spellings of dates: {day[1]!r} in {day[0]!r} has the day first, and "
            f"{month[1]!r} in {month[0]!r} the month. Correct them, or give each column's format, "
            f"as in as.Date({day[0]}, '{_format(day[1], ORDERS[0], '%Y')}')."
        )
    name, text = texts[int(wrong.argmax())]
    if (match := _SHAPE.match(text)) and 4 not in (len(match[1]), len(match[3])):
        return ColumnError(
            f"has dates such as {text!r} in {name!r}, which do not say their century. Give the "
            f"format, as in as.Date({name}, '{_format(text, ORDERS[0], '%y')}'), which reads 69 to "
            "99 as 1969 to 1999 and the others as 2000 to 2068."
        )
    shown = listing(
        [text for (source, text), bad in zip(texts, wrong, strict=True) if bad and source == name]
    )
    return ColumnError(
        f"cannot read {shown} in {name!r} as a date{f' with the {order}' if order else ''}. "
        "Correct that, or make it missing (read_table has na_values=)."
    )


def as_dates(
    values: list[Any], names: list[str], state: dict[str, Any], others: Callable[[], list[Any]]
) -> list[Any]:
    """The values, with dates in place of their text. Quoted dates follow the columns' order.

    `state` keeps the order of day and month, once the text has shown it. Where these values fit
    both orders, the `others` of the same expression may decide.
    """
    columns = {
        name: list(value.used()) if isinstance(value, Factor) else [value]
        for name, value in zip(names, values, strict=True)
        if is_written_dates(value) or is_quoted_date(value)
    }
    texts = [text for written in columns.values() for text in written]
    orders = [order for order in _fitting(texts) if state.get("order", order) == order]
    if not orders:
        raise _refusal(columns, state.get("order"))
    if len(orders) > 1 and (differ := _read(texts, orders[0]) != _read(texts, orders[1])).any():
        orders = _fitting([*texts, *(text for other in others() for text in other.used())])
        if len(orders) != 1:
            text = texts[int(differ.argmax())]
            name = next(name for name, written in columns.items() if text in written)
            calls = [f"as.Date({name}, '{_format(text, order, '%Y')}')" for order in ORDERS]
            raise ColumnError(
                f"has dates such as {text!r}, which may have the day or the month first. Say which "
                f"for each column: {calls[0]} or {calls[1]}."
            )
    if len(orders) == 1:
        state["order"] = orders[0]

    def converted(name: str, value: Any) -> Any:
        dates = _read(columns[name], orders[0])
        if isinstance(value, str):
            return pd.Timestamp(dates[0])
        return np.append(dates, np.datetime64("NaT", "us"))[value.on(tuple(columns[name])).codes]

    return [
        converted(name, value) if name in columns else value
        for name, value in zip(names, values, strict=True)
    ]
