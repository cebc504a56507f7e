"""R's ways to write several constants: c(), seq() and the colon."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...memory import memory_limit
from .limits import MAX_CONSTANTS
from .values import ColumnError, is_column

# How far short of a whole step R lets the end fall.
_COLON_SLACK = float(np.finfo(np.float32).eps)
_SEQ_SLACK = 1e-10
_BYTES_A_VALUE = 128  # as a Python object, in the lists and arrays that it passes through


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
