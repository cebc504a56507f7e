"""R's operators on columns. A missing operand gives a missing result, in comparisons too."""

from __future__ import annotations

import datetime
import operator
from typing import Any

import numpy as np
import pandas as pd
from pandas.arrays import BooleanArray

from ..errors import listing
from .limits import MAX_COLUMNS
from .values import (
    ColumnError,
    Factor,
    as_factor,
    as_logical,
    as_number,
    is_column,
    is_temporal,
    level_label,
    missing,
)

_ARITHMETIC = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide,
    "^": np.power, "%%": np.mod, "%/%": np.floor_divide,
}  # fmt: skip
_COMPARISONS = {
    "==": operator.eq, "!=": operator.ne, "<": operator.lt,
    "<=": operator.le, ">": operator.gt, ">=": operator.ge,
}  # fmt: skip


def binary(symbol: str, left: Any, right: Any) -> Any:
    if symbol == "%in%":
        return _member(left, right if isinstance(right, list) else [right])
    if symbol == ":":
        if is_column(left) or is_column(right) or abs(right - left) > MAX_COLUMNS:
            raise ColumnError("uses ':' inside a call, where it makes a short run such as 1:3.")
        step = 1 if right >= left else -1
        return np.arange(left, right + step / 2, step).tolist()
    columns = is_column(left) or is_column(right)
    if columns and (isinstance(left, list) or isinstance(right, list)):
        raise ColumnError("sets a column against several values. Use %in% to test for any of them.")
    if symbol in ("&", "|"):
        return (operator.and_ if symbol == "&" else operator.or_)(
            as_logical(left), as_logical(right)
        )
    if is_temporal(left, "M") or is_temporal(right, "M"):
        left, right = _as_moment(left), _as_moment(right)
        if symbol == "-":
            return left - right
        if symbol in _COMPARISONS:
            return _logical(_COMPARISONS[symbol](left, right), missing(left) | missing(right))
    if symbol in _COMPARISONS:
        return _compare(symbol, left, right)
    left, right = as_number(_as_days(left)), as_number(_as_days(right))
    result = _ARITHMETIC[symbol](left, right)
    return result if columns else result.tolist()


def unary(symbol: str, value: Any) -> Any:
    if symbol == "!":
        return as_logical(value) ^ True
    return binary("*", value, -1 if symbol == "-" else 1)


def _member(column: Any, values: list[Any]) -> BooleanArray:
    """As in R, a missing value is a member only of a list that has NA."""
    if isinstance(column, Factor):
        wanted = {level_label(value) for value in values}
        found = column.spread([level in wanted for level in column.levels], False)
    else:
        found = np.isin(as_number(column), as_number(values))
    found |= missing(column) & any(pd.isna(value) for value in values)
    return BooleanArray(found, np.zeros(len(found), dtype=bool))


def _as_days(value: Any) -> Any:
    durations = (datetime.timedelta, np.timedelta64)
    return pd.Timedelta(value) / pd.Timedelta(days=1) if isinstance(value, durations) else value


def _as_moment(value: Any) -> Any:
    dated = isinstance(value, (str, datetime.date, np.datetime64))
    return pd.Timestamp(value).to_datetime64() if dated else value


def _logical(truth: Any, absent: Any) -> Any:
    if np.ndim(truth) == 0:
        return pd.NA if absent else bool(truth)
    return BooleanArray(np.asarray(truth, dtype=bool), np.broadcast_to(absent, truth.shape).copy())


def _compare(symbol: str, left: Any, right: Any) -> Any:
    compare = _COMPARISONS[symbol]
    factor = next((side for side in (left, right) if isinstance(side, Factor)), None)
    if factor is not None and symbol not in ("==", "!="):
        if not factor.ordered:
            as_number(factor)
        left, right = _ranks(left, factor.levels), _ranks(right, factor.levels)
    elif factor is not None or isinstance(left, str) or isinstance(right, str):
        if factor is not None and not any(isinstance(v, str) for v in (left, right)):
            _refuse_number_against_words(left, right)
        return _logical(compare(_labels(left), _labels(right)), missing(left) | missing(right))
    left, right = as_number(_as_days(left)), as_number(_as_days(right))
    return _logical(compare(left, right), np.isnan(left) | np.isnan(right))


def _refuse_number_against_words(left: Any, right: Any) -> None:
    # A stray "n/a" in a text status would otherwise count as "not equal", and so as censored.
    for text, other in ((left, right), (right, left)):
        if isinstance(text, Factor) and not text.declared and not isinstance(other, Factor):
            words = [level for level in text.used() if not level.lstrip("-").isdigit()]
            if words:
                raise ColumnError(
                    f"compares a number with text that holds {listing(words, 5)}. "
                    "Convert the column to numbers, or put the value in quotes."
                )


def _labels(value: Any) -> Any:
    if not is_column(value):
        return level_label(value)
    factor = as_factor(value)
    return factor.spread(factor.levels, "")


def _ranks(value: Any, levels: tuple[str, ...]) -> Any:
    if is_column(value):
        return as_factor(value).on(levels).spread(range(len(levels)), np.nan)
    if level_label(value) not in levels:
        raise ColumnError(f"compares with {value!r}, which is not among {listing(levels)}.")
    return levels.index(level_label(value))
