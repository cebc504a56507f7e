"""Dates in arithmetic, comparisons and summaries. A number beside a date counts days."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ...diagnostics import emit, warning
from .date_formats import day_in_format
from .values import (
    ColumnError,
    Factor,
    Zoned,
    as_factor,
    as_number,
    is_column,
    is_temporal,
    missing,
)

_YEAR_FIRST = re.compile(r"\s*(\d{4})[-/](\d\d?)[-/](\d\d?)(?!\d)")
_DIGITS_ONLY = re.compile(r"(\d{4})(\d\d)(\d\d)(?!\d)")
_PANDAS_FORMATS = ("ISO8601", "mixed")
_MISSING_DATES = ("", "nat", "nan")  # as pandas writes them
# A zone's name, an offset from it, and the comment that JavaScript adds: GMT+0200 (CEST).
_NAMED_OFFSET = re.compile(
    r"(?<![a-z/])([a-z]+)\s*([-+−])\s*(\d\d?)(?::?([0-5]\d))?\s*(?:\(.*\)\s*)?\Z", re.I
)
_UTC_NAMES = ("UTC", "GMT", "UT", "Z")
_YEARS = range(1678, 2263)  # in which a number may be a date that is written in digits
_MICROSECONDS_A_DAY = 86_400e6
_MOST_DAYS = 3_000_000  # about 8,000 years
_NO_DATE = np.datetime64("NaT", "us")


def is_date(value: Any) -> bool:
    return is_temporal(value, "M") or isinstance(value, (datetime.date, np.datetime64))


def has_year_first(value: Any) -> bool:
    return isinstance(value, Factor) and all(map(_YEAR_FIRST.match, value.used()))


def _day_written(text: str) -> pd.Timestamp:
    with suppress(ValueError):
        if match := _YEAR_FIRST.match(text) or _DIGITS_ONLY.match(text):
            return pd.Timestamp("-".join(match.groups()))
        if _may_be_date(text):
            return pd.to_datetime(text, format="ISO8601").tz_localize(None)
    raise ColumnError(
        f"cannot read {text!r} as a date. Write the year first, as in '2020-01-31', or give "
        "the format, as in as.Date(x, '%d/%m/%Y')."
    )


def _may_be_date(text: str) -> bool:
    """pandas reads "today" and "now" as the moment at which it runs."""
    return text.strip().lower() in _MISSING_DATES or any(map(str.isdigit, text))


def _day_read(text: str, format: str | None) -> pd.Timestamp:
    if format is None or (format in _PANDAS_FORMATS and not _may_be_date(text)):
        return _day_written(text)
    if format in _PANDAS_FORMATS:
        return pd.to_datetime(text, format=format).tz_localize(None)
    if text.strip().lower() in _MISSING_DATES:
        return pd.NaT
    return pd.Timestamp(day_in_format(text, str(format)))


def split_offset(text: str) -> tuple[str, datetime.timezone | None]:
    """The text before a zone such as UTC+2, and that zone. pandas would take it to lie west."""
    match = _NAMED_OFFSET.search(text)
    if match is None:
        return text, None
    before, name = text[: match.start()], match[1].upper()
    if name in _UTC_NAMES and int(match[3]) < 24:
        offset = datetime.timedelta(hours=int(match[3]), minutes=int(match[4] or 0))
        return before, datetime.timezone(offset if match[2] == "+" else -offset)
    if name not in ("AM", "PM") and re.search(r"\d:\d\d\s*\Z", before):
        raise ColumnError(
            f"cannot read the time zone in {text!r}. Write its offset from UTC, as in '+02:00'."
        )
    return text, None


def _quoted_instant(text: str, zone: Any) -> pd.Timestamp:
    text, offset = split_offset(text)
    # pandas would guess at a year of two digits, and swap a month that is out of range.
    if _YEAR_FIRST.match(text) or not re.search(r"\d{4}", text):
        _day_written(text)
    moment = pd.Timestamp(text)
    return moment if moment.tzinfo else moment.tz_localize(offset or zone)


def mixes_zones(values: Sequence[Any]) -> bool:
    return len({_zone(value) is None for value in values if is_date(value)}) > 1


def _zone(value: Any) -> Any:
    return value.zone if isinstance(value, Zoned) else getattr(value, "tzinfo", None)


def _instants(value: Any, zone: Any) -> Any:
    if isinstance(value, str):
        value = _quoted_instant(value, zone)
    if not is_column(value) and np.ndim(value) == 0 and pd.isna(value):
        return _NO_DATE
    if not is_date(value):
        raise ColumnError(
            "mixes dates with values that are not dates. Convert text with as.Date(), "
            "or subtract a starting date to get a number of days."
        )
    if not is_column(value):
        return pd.Timestamp(value).to_datetime64().astype("M8[us]")
    return (value.utc if isinstance(value, Zoned) else value).astype("M8[us]")


def on_one_clock(values: Sequence[Any]) -> tuple[list[Any], Any]:
    """The values as NumPy's dates, and their zone. Quoted dates are read in that zone.

    Other dates that have no zone are read as UTC.
    """
    zone = next((zone for zone in map(_zone, values) if zone is not None), None)
    return [_instants(value, zone) for value in values], zone


def in_zone(instants: Any, zone: Any) -> Any:
    if np.ndim(instants):
        return instants if zone is None else Zoned(instants, zone)
    moment = pd.Timestamp(instants)
    return moment if zone is None else moment.tz_localize("UTC").tz_convert(zone)


def combined(function: Callable[..., Any], values: Sequence[Any]) -> Any:
    """Apply a function that picks among dates."""
    instants, zone = on_one_clock(values)
    return in_zone(function(*instants), zone)


def _span(days: Any) -> Any:
    days = as_number(days)
    if np.any(np.abs(days) > _MOST_DAYS):
        raise ColumnError("moves a date by thousands of years. A number beside a date counts days.")
    return np.rint(days * _MICROSECONDS_A_DAY).astype("m8[us]")


def arithmetic(symbol: str, left: Any, right: Any) -> Any:
    if symbol == "-" and all(is_date(side) or isinstance(side, str) for side in (left, right)):
        later, earlier = on_one_clock([left, right])[0]
        return later - earlier
    if symbol == "+" and is_date(right):
        left, right = right, left
    if symbol not in ("+", "-") or is_date(right):
        raise ColumnError(
            f"uses {symbol!r} on dates in a way that has no meaning. Subtract one date from "
            "another, which gives days, or add days to a date."
        )
    span = _span(right)
    return combined(lambda date: date + span if symbol == "+" else date - span, [left])


def _spell_dates(numbers: Any) -> bool:
    """Whether all are years, such as 2020, or days written as 20200131."""
    years = np.where(numbers < 10_000, numbers, numbers // 10_000)
    return bool(np.all(np.isin(years, _YEARS) | np.isnan(numbers)))


def as_date(x: Any, format: str | None = None, *, origin: Any = None, tz: Any = None) -> Any:
    """The calendar day. That of a date with a zone is the day in that zone, or in `tz`."""
    if "%x" in str(format) and isinstance(x, (str, Factor)):
        statement = "The date format reads %x as %m/%d/%y, where R reads %y/%m/%d."
        emit(warning("differs from r", statement, "Write the one that you mean."))
    if isinstance(x, list):
        return [as_date(item, format, origin=origin, tz=tz) for item in x]
    if isinstance(x, str):
        day = _day_read(x, format)
        return day if day is pd.NaT else day.normalize()
    if isinstance(x, Factor):
        x = x.on(x.used())
        days = [_day_read(level, format).to_datetime64().astype("M8[D]") for level in x.levels]
        return x.spread(days, _NO_DATE)
    if not is_date(x):
        if np.all(missing(x)):
            return np.full(len(x), _NO_DATE) if is_column(x) else pd.NaT
        if origin is None and (format is not None or _spell_dates(as_number(x))):
            return as_date(as_factor(x) if is_column(x) else f"{x:.0f}", format)
        if origin is None or format is not None:
            raise ColumnError(
                "turns numbers into dates, which needs the day that they count from, as in "
                "as.Date(x, origin='1970-01-01'), or the format of their digits, as in "
                "as.Date(x, '%d%m%Y')."
            )
        return as_date(arithmetic("+", as_date(origin), x))
    if format not in (None, *_PANDAS_FORMATS) and "%" not in str(format):
        tz = format  # R's second argument, for a date with a time
    if isinstance(tz, str):
        tz = split_offset(tz)[1] or tz
    if isinstance(x, Zoned):
        x = x.series().dt.tz_convert(tz or x.zone).dt.tz_localize(None).to_numpy()
    elif _zone(x) is not None:
        x = pd.Timestamp(x).tz_convert(tz or _zone(x)).tz_localize(None)
    elif tz not in (None, "UTC"):
        raise ColumnError("names a time zone for dates that have none. Leave it out.")
    return combined(lambda instants: instants.astype("M8[D]").astype("M8[us]"), [x])
