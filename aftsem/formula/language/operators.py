"""R's operators, and its ways to write several constants: c(), seq() and the colon.

A missing operand gives a missing result, in comparisons too.
"""

from __future__ import annotations

import math
import operator
from typing import Any

import numpy as np
import pandas as pd
from pandas.arrays import BooleanArray

from ...errors import listing
from ...memory import memory_limit
from . import dates
from .limits import MAX_CONSTANTS
from .values import (
    ColumnError,
    Factor,
    as_factor,
    as_logical,
    as_number,
    is_column,
    is_plain_number,
    is_temporal,
    level_label,
    missing,
    to_column,
    to_series,
)

_ARITHMETIC = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide,
    "^": np.power, "%%": np.mod, "%/%": np.floor_divide,
}  # fmt: skip
_COMPARISONS = {
    "==": operator.eq, "!=": operator.ne, "<": operator.lt,
    "<=": operator.le, ">": operator.gt, ">=": operator.ge,
}  # fmt: skip
# How far short of a whole step R lets the end fall.
_COLON_SLACK = float(np.finfo(np.float32).eps)
_SEQ_SLACK = 1e-10
_BYTES_A_VALUE = 128  # as a Python object, in the lists and arrays that it passes through


def binary(symbol: str, left: Any, right: Any) -> Any:
    if symbol == "%in%":
        return _member(left, right if isinstance(right, list) else [right])
    if symbol == ":":
        return colon(left, right)
    columns = is_column(left) or is_column(right)
    if columns and (isinstance(left, list) or isinstance(right, list)):
        raise ColumnError(
            "compares a column with several values. Use %in% to test for any of them."
        )
    if symbol in ("&", "|"):
        left, right = as_logical(left), as_logical(right)
        return left & right if symbol == "&" else left | right
    if dates.is_date(left) or dates.is_date(right):
        if symbol not in _COMPARISONS:
            return dates.arithmetic(symbol, left, right)
        left, right = dates.on_one_clock([left, right])[0]
        return _logical(_COMPARISONS[symbol](left, right), np.isnat(left) | np.isnat(right))
    if symbol in _COMPARISONS:
        return _compare(symbol, left, right)
    left, right = as_number(left), as_number(right)
    result = _ARITHMETIC[symbol](left, right)
    return result if columns else result.tolist()


def unary(symbol: str, value: Any) -> Any:
    if symbol == "!":
        return as_logical(value) ^ True
    return binary("*", value, -1 if symbol == "-" else 1)


def _member(column: Any, values: list[Any]) -> Any:
    """As in R, a missing value is a member only of a list that has NA."""
    if not is_column(column):
        if isinstance(column, list):
            raise ColumnError("needs a column or a single value before %in%.")
        return bool(_member(to_column([column]), values)[0])
    values = [item for value in values for item in _items(value)]
    known = [value for value in values if not pd.isna(value)]
    if dates.is_date(column):
        instants, *wanted = dates.on_one_clock([column, *known])[0]
        found = np.isin(instants, np.array(wanted, dtype=instants.dtype))
    elif isinstance(column, Factor) or any(isinstance(value, str) for value in known):
        factor, labels = as_factor(column), set(map(level_label, known))
        found = factor.spread([level in labels for level in factor.levels], False)
    elif _is_whole(column) and all(map(_is_whole, known)):
        found = pd.Series(column.astype(object)).isin(known).to_numpy()
    else:
        found = np.isin(as_number(column), as_number(known))
    found = found | (missing(column) & (len(known) < len(values)))
    return BooleanArray(found, np.zeros(len(found), dtype=bool))


def _items(value: Any) -> list[Any]:
    if not is_column(value):
        return [value]
    return list(value if isinstance(value, BooleanArray) else to_series(value).unique())


def _is_whole(value: Any) -> bool:
    """Integers are compared as they are, since floats would blur long ones."""
    is_numpy = isinstance(value, (np.ndarray, np.generic))
    return value.dtype.kind in "iu" if is_numpy else type(value) is int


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
        theirs = right.levels if isinstance(right, Factor) and right.ordered else ()
        if theirs != tuple(level for level in factor.levels if level in theirs):
            raise ColumnError("compares ordered factors whose levels differ. Give both the same.")
        left, right = _ranks(left, factor.levels), _ranks(right, factor.levels)
    elif factor is not None or _is_text_comparison(symbol, left, right):
        if is_temporal(left) or is_temporal(right):
            raise ColumnError("compares a duration with text. Give a number of days.")
        if factor is not None and not any(isinstance(v, str) for v in (left, right)):
            _refuse_number_against_words(left, right)
        return _logical(compare(_labels(left), _labels(right)), missing(left) | missing(right))
    if _is_whole(left) and _is_whole(right):
        return _logical(compare(left, right), False)
    left, right = as_number(left), as_number(right)
    return _logical(compare(left, right), np.isnan(left) | np.isnan(right))


def _is_text_comparison(symbol: str, left: Any, right: Any) -> bool:
    """Numbers are ranked as numbers, even against one in quotes."""
    quoted = [side for side in (left, right) if isinstance(side, str)]
    return bool(quoted) and (symbol in ("==", "!=") or not all(map(is_plain_number, quoted)))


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


def check_length(count: float) -> int:
    if count > (most := min(MAX_CONSTANTS, memory_limit() // _BYTES_A_VALUE)):
        raise ColumnError(f"asks for {count:,.0f} values; the limit is {most:,}. Ask for fewer.")
    return int(count)


def _check_single(*values: Any) -> None:
    if not all(isinstance(v, (int, float)) and math.isfinite(v) for v in values):
        raise ColumnError("makes a run such as 1:3, which needs single, finite numbers.")


def combine(*values: Any) -> list[Any]:
    parts = [v if isinstance(v, list) else [v] for v in values if v is not None]
    check_length(sum(map(len, parts)))
    return [item for part in parts for item in part]


def colon(start: Any, end: Any) -> list[Any]:
    if is_column(start) or is_column(end):
        raise ColumnError("uses ':' inside a call, where it makes a short run such as 1:3.")
    _check_single(start, end)
    steps = np.arange(check_length(abs(end - start) + 1 + _COLON_SLACK))
    return list((start + steps if end >= start else start - steps).tolist())


def seq(start: Any = None, to: Any = None, by: Any = None, length_out: Any = None) -> list[Any]:
    _check_single(*(value for value in (start, to, by, length_out) if value is not None))
    if length_out is not None:
        return list(_of_length(start, to, by, length_out).tolist())
    if to is None and by is None:
        return colon(1, start)
    start, to = 1 if start is None else start, 1 if to is None else to
    if by is None or start == to:
        return colon(start, to)
    if by == 0 or (to - start) / by < 0:
        raise ColumnError(f"never gets from {start:g} to {to:g} in steps of {by:g}.")
    run = start + by * np.arange(check_length((to - start) / by + _SEQ_SLACK + 1))
    return list((np.minimum(run, to) if by > 0 else np.maximum(run, to)).tolist())


def _of_length(start: Any, to: Any, by: Any, length: float) -> Any:
    if length < 0 or None not in (start, to, by):
        raise ColumnError("needs a length of zero or more, and at most two of from, to and by.")
    count = check_length(math.ceil(length))
    if start is not None and to is not None:
        return np.linspace(start, to, count)
    steps = np.arange(count) * (1 if by is None else by)
    return (1 if start is None else start) + steps if to is None else to - steps[::-1]
