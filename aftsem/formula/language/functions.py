"""The functions and constants that a formula knows without importing them.

Summaries skip missing values whatever na.rm says: R's NA would make every row missing.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, reduce
from itertools import chain, repeat
from typing import Any

import numpy as np
import pandas as pd
from pandas.arrays import BooleanArray

from ...errors import check_choice
from . import bases, dates, factors, formulaic_bridge, operators
from .values import (
    ColumnError,
    Factor,
    alphabetical,
    as_factor,
    as_logical,
    as_number,
    is_column,
    level_label,
    missing,
)

_CONSTANTS: dict[str, Any] = {
    "TRUE": True, "FALSE": False, "T": True, "F": False, "True": True, "False": False,
    "NA": np.nan, "NULL": None, "None": None, "Inf": np.inf, "pi": np.pi,
    "np": np, "numpy": np, "pd": pd, "float": float, "int": int, "str": str, "len": len,
}  # fmt: skip
_DOUBLE_DIGITS = 15
_MOST_DECIMALS = 300


def constants_with(name: str) -> dict[str, Any]:
    """The built-in values among which to look `name` up."""
    if name in formulaic_bridge.CONTRAST_NAMES:
        return {name: formulaic_bridge.transform(name)}
    return _CONSTANTS


def _elementwise(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda x: function(as_number(x))


def _log(x: Any, base: Any = None) -> Any:
    x, base = as_number(x), np.e if base is None else as_number(base)
    # As in R, the powers of these bases have whole logarithms.
    exact = {np.e: np.log, 2: np.log2, 10: np.log10}.get(base) if np.ndim(base) == 0 else None
    return exact(x) if exact else np.log(x) / np.log(base)


def _round(x: Any, digits: Any = 0) -> Any:
    """The nearer of the two neighbouring decimals as they are stored, or else the even one."""
    x, digits = as_number(x), np.floor(as_number(digits) + 0.5)
    size, unit = np.abs(x), 10 ** np.clip(digits, -_MOST_DECIMALS, _MOST_DECIMALS)
    steps = np.floor(size * unit)
    below, above = steps / unit, np.ceil(size * unit) / unit
    down = (size - below < above - size) | ((size - below == above - size) & (steps % 2 == 0))
    rounded = np.copysign(np.where(down, below, above), x)
    no_digits_to_lose = digits + (np.floor(np.log2(size)) + 0.5) * np.log10(2) > _DOUBLE_DIGITS
    return np.where(digits == 0, np.rint(x), np.where(no_digits_to_lose, x, rounded))


def _is_logical(value: Any) -> bool:
    is_na = isinstance(value, float) and np.isnan(value)
    return is_na or value is pd.NA or isinstance(value, (bool, BooleanArray))


def _as_text(value: Any, rows: int) -> Factor:
    if is_column(value):
        return as_factor(value)
    if pd.isna(value):
        return Factor(np.full(rows, -1), ())
    return Factor(np.zeros(rows, dtype=np.intp), (level_label(value),))


def _ifelse(test: Any, yes: Any, no: Any) -> Any:
    test = as_logical(test)
    if not is_column(test):
        return np.nan if test is pd.NA else yes if test else no
    chosen, unknown = test.to_numpy(dtype=bool, na_value=False), test.isna()

    def pick(gap: Any, first: Any, second: Any) -> np.ndarray:
        return np.where(unknown, gap, np.where(chosen, first, second))

    if dates.is_date(yes) or dates.is_date(no):
        return dates.combined(partial(pick, np.datetime64("NaT", "us")), [yes, no])
    if any(isinstance(side, (str, Factor)) for side in (yes, no)):
        sides = [_as_text(side, len(test)) for side in (yes, no)]
        levels = tuple(sorted({*sides[0].levels, *sides[1].levels}, key=alphabetical))
        text = Factor(pick(-1, *(side.on(levels).codes for side in sides)), levels, declared=False)
        return text.on(text.used())
    numbers = pick(np.nan, as_number(yes), as_number(no))
    return as_logical(numbers) if _is_logical(yes) and _is_logical(no) else numbers


def _parallel(keeping: np.ufunc, skipping: np.ufunc) -> Callable[..., Any]:
    def extreme(*xs: Any, na_rm: bool = False) -> Any:
        def pick(*values: Any) -> Any:
            return reduce(skipping if na_rm else keeping, values)

        if any(map(dates.is_date, xs)):
            return dates.combined(pick, xs)
        return pick(*map(as_number, xs))

    return extreme


def _is_na(x: Any) -> Any:
    absent = missing(x)
    return BooleanArray(absent.copy(), np.zeros_like(absent)) if is_column(x) else absent.tolist()


def _difftime(time1: Any, time2: Any, units: str = "days") -> Any:
    seconds = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}
    check_choice("units", units, seconds)
    if not any(dates.is_date(time) or isinstance(time, (str, Factor)) for time in (time1, time2)):
        return operators.binary("-", time1, time2) / (seconds[units] / seconds["days"])
    later, earlier = dates.on_one_clock([time1, time2])[0]
    return (later - earlier) / np.timedelta64(seconds[units], "s")


def _cbind(*xs: Any) -> np.ndarray:
    columns = np.broadcast_arrays(*map(as_number, xs))
    bases.check_width("a width of", len(columns), columns[0].size)
    return np.column_stack(columns)


def _categorical(
    state: bases.State, x: Any, contrasts: Any = None, *, levels: Any = None
) -> Factor:
    coding = formulaic_bridge.contrasts_from(contrasts)
    factor = as_factor(x) if levels is None else factors.factor(state, x, levels)
    return replace(factor, contrasts=coding)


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


def _exact_sum(values: np.ndarray, center: float = 0.0) -> np.float64:
    """The sum of `values - center`, rounded once. NumPy's longdouble is not wider everywhere."""
    try:
        return np.float64(math.fsum(chain(values.tolist(), repeat(-center, len(values)))))
    except (OverflowError, ValueError):  # the sum is infinite or undefined
        return np.sum(values - center)


def _exact_mean(values: np.ndarray) -> np.float64:
    """Corrected by the mean deviation, as in R, so that a value can equal the mean."""
    rough = _exact_sum(values) / len(values)
    return rough + _exact_sum(values, rough) / len(values) if np.isfinite(rough) else rough


def mean(x: Any, trim: float = 0, na_rm: bool = True) -> Any:
    if isinstance(trim, bool):
        raise ColumnError("has TRUE or FALSE as the share to trim. Write na.rm=TRUE by name.")

    def trimmed(values: np.ndarray) -> Any:
        if trim >= 0.5:
            return np.median(values)
        cut = int(len(values) * max(trim, 0))
        return _exact_mean(np.sort(values)[cut:-cut] if cut else values)

    return _location(trimmed, [x])


def median(x: Any, na_rm: bool = True) -> Any:
    return _location(np.median, [x])


def minimum(*xs: Any, na_rm: bool = True) -> Any:
    return _location(np.min, xs)


def maximum(*xs: Any, na_rm: bool = True) -> Any:
    return _location(np.max, xs)


def total(*xs: Any, na_rm: bool = True) -> Any:
    values = np.hstack([as_number(x) for x in xs])
    return _exact_sum(values[~np.isnan(values)])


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


PLAIN: dict[str, Callable[..., Any]] = {
    **{
        name: _elementwise(getattr(np, name))
        for name in (
            "log2", "log10", "log1p", "exp", "exp2", "expm1", "sqrt", "abs", "sign", "floor",
            "trunc", "sin", "cos", "tan",
        )
    },
    "log": _log,
    "ceiling": _elementwise(np.ceil),
    "round": _round,
    "I": lambda x: x,
    "c": operators.combine,
    "seq": operators.seq,
    "ifelse": _ifelse,
    "pmin": _parallel(np.minimum, np.fmin),
    "pmax": _parallel(np.maximum, np.fmax),
    "is.na": _is_na,
    "as.factor": factors.keeping_levels,
    "as.logical": lambda x: as_logical(x),
    "as.character": factors.as_character,
    "as.Date": dates.as_date,
    "interaction": factors.interaction,
    "mean": mean,
    "median": median,
    "sd": sd,
    "min": minimum,
    "max": maximum,
    "sum": total,
    "IQR": interquartile_range,
    "quantile": quantile,
    "difftime": _difftime,
    "cbind": _cbind,
}  # fmt: skip

# Further spellings of arguments, by function.
ALIASES = {
    ("difftime", "later"): "time1",
    ("difftime", "earlier"): "time2",
    ("as.factor", "value"): "x",
    ("as.logical", "value"): "x",
}

# These take a dict first, in which they keep what they learn from the data of the fit.
LEARNING: dict[str, Callable[..., Any]] = {
    "factor": factors.factor,
    "ordered": partial(factors.factor, ordered=True),
    "relevel": factors.relevel,
    "cut": factors.cut,
    "as.numeric": factors.as_numeric,
    "as.integer": factors.as_integer,
    "C": _categorical,
    "scale": bases.scale,
    "center": partial(bases.scale, scale=False),
    "standardize": partial(bases.scale, ddof=0),
    "poly": bases.poly,
    "bs": bases.bs,
    "ns": bases.ns,
    **{name: partial(formulaic_bridge.spline, name) for name in ("cr", "cs", "cc")},
}
