"""The user's codes for a missing value, compared by value with a column of any type."""

from __future__ import annotations

import datetime
import re
from collections.abc import Collection, Iterable
from contextlib import suppress
from decimal import Decimal
from typing import Any

import pandas as pd
from dateutil.parser import parse

LARGEST_EXACT_INTEGER = 2**53  # of a float
_NUMBER = re.compile(r"[-+]?((\d+([.,]\d*)?|\.\d+)([eE][-+]?\d+)?|[iI]nf)")
_DATE = re.compile(r"\d{4}[-/]\d\d?[-/]\d\d?|\d\d?([-/. ]\w+[-/. ]|[a-zA-Z]{3})\d{4}")


def numeric_codes(codes: Iterable[str]) -> list[float]:
    return [float(code.replace(",", ".")) for code in codes if _NUMBER.fullmatch(code)]


def _temporal_codes(codes: Collection[str]) -> list[Any]:
    """Durations, and the dates that have one reading."""
    found: list[Any] = [pd.Timedelta(code) for code in codes if re.match(r"-?\d+ days ", code)]
    for code in filter(_DATE.match, codes):
        with suppress(ValueError):
            year_first = code[:4].isdigit()
            if (date := parse(code)) == parse(code, dayfirst=not year_first):
                found.append(date.replace(tzinfo=None))
    return found


def _comparable(value: Any) -> Any:
    if isinstance(value, datetime.datetime):
        return value.replace(tzinfo=None)
    if isinstance(value, datetime.date):
        return datetime.datetime.combine(value, datetime.time())
    # An identifier such as 007 is not the number 7.
    is_number = isinstance(value, str) and re.fullmatch(r"-?(0|[1-9]\d*)\.\d+", value.strip())
    return float(value) if is_number or isinstance(value, Decimal) else value


def _text(value: Any) -> str:
    """pandas would fail on bytes that are not UTF-8."""
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)


def without_codes(column: pd.Series, codes: Collection[str]) -> pd.Series:
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = column.cat.categories
        is_code = without_codes(pd.Series(levels), codes).isna().to_numpy()
        return column.cat.remove_categories(levels[is_code])
    if column.dtype.kind in "iuf":
        coded = pd.Series(False, column.index)
        for code in numeric_codes(codes):  # == compares in the column's precision
            coded |= column.eq(code).to_numpy(dtype=bool, na_value=False)
        if column.dtype.kind != "f" and coded.any() and column.abs().max() > LARGEST_EXACT_INTEGER:
            column = column.convert_dtypes()
    else:
        values = [*numeric_codes(codes), *_temporal_codes(codes)]
        texts = column.map(_text) if column.dtype == object else column
        coded = texts.astype(str).str.strip().isin(codes)
        if values and column.dtype.kind != "b":
            with suppress(TypeError):  # lists have no code
                distinct = column.dropna().unique()
                coded |= column.isin([value for value in distinct if _comparable(value) in values])
    return column.mask(coded) if coded.any() else column
