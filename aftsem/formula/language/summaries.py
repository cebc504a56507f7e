"""R's functions that reduce a column to a constant.

Missing values are skipped whatever na.rm says: R's NA would make every row missing.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from . import dates
from .values import ColumnError, as_number


def _known(parts: Sequence[Any]) -> np.ndarray:
    values = np.hstack(parts)
    absent = np.isnan(values)
    if absent.all():
        raise ColumnError("has no values to work on: all are missing.")
    return values[~absent]


def _location(function: Callable[..., Any], xs: Sequence[Any]) -> Any:
    """A summary that lies among the values, and so is a date if they are."""
    if not any(map(dates.is_date, xs)):
        return function(_known([as_number(x) for x in xs]))
    instants, zone = dates.on_one_clock(xs)
    known = _known(instants)
    offsets = np.rint(function((known - known[0]).astype(float))).astype("m8[us]")
    if np.ndim(offsets):
        return [dates.in_zone(known[0] + offset, zone) for offset in offsets]
    return dates.in_zone(known[0] + offsets, zone)


def mean(x: Any, trim: float = 0, na_rm: bool = True) -> Any:
    if isinstance(trim, bool):
        raise ColumnError("has TRUE or FALSE as the share to trim. Write na.rm=TRUE by name.")

    def trimmed(values: np.ndarray) -> Any:
        if trim >= 0.5:
            return np.median(values)
        cut = int(len(values) * max(trim, 0))
        kept = np.sort(values)[cut:-cut] if cut else values
        # Extended precision, as in R, so that a value can equal the mean.
        return np.float64(kept.mean(dtype=np.longdouble))

    return _location(trimmed, [x])


def median(x: Any, na_rm: bool = True) -> Any:
    return _location(np.median, [x])


def minimum(*xs: Any, na_rm: bool = True) -> Any:
    return _location(np.min, xs)


def maximum(*xs: Any, na_rm: bool = True) -> Any:
    return _location(np.max, xs)


def total(*xs: Any, na_rm: bool = True) -> Any:
    values = np.hstack([as_number(x) for x in xs])
    return np.float64(values[~np.isnan(values)].sum(dtype=np.longdouble))


def sd(x: Any, na_rm: bool = True) -> Any:
    values = _known([as_number(x)])
    if len(values) < 2:
        raise ColumnError("needs at least two values.")
    return values.std(ddof=1)


def quantile(
    x: Any,
    probs: Any = (0, 0.25, 0.5, 0.75, 1),
    na_rm: bool = True,
    names: bool = True,
    type: int = 7,
) -> Any:
    if type != 7:
        raise ColumnError(f"asks for quantiles of type {type!r}. Only R's default, 7, is offered.")
    return _location(lambda values: np.quantile(values, as_number(probs)), [x])


def interquartile_range(x: Any, na_rm: bool = True, type: int = 7) -> Any:
    low, high = quantile(as_number(x), [0.25, 0.75], na_rm, type=type)
    return high - low
