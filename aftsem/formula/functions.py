"""The functions and constants that a formula knows without importing them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd
from pandas.arrays import BooleanArray

from ..errors import check_choice
from . import bases, factors, formulaic_bridge
from .operators import binary
from .values import (
    Factor,
    as_factor,
    as_logical,
    as_number,
    is_column,
    level_label,
    missing,
    to_column,
    to_series,
)

CONSTANTS: dict[str, Any] = {
    "TRUE": True, "FALSE": False, "T": True, "F": False, "True": True, "False": False,
    "NA": np.nan, "NULL": None, "None": None, "Inf": np.inf, "pi": np.pi,
    "np": np, "numpy": np, "pd": pd, "float": float, "int": int, "str": str, "len": len,
    **formulaic_bridge.CONTRASTS,
}  # fmt: skip


def _elementwise(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda x: function(as_number(x))


def _log(x: Any, base: Any = None) -> Any:
    return np.log(as_number(x)) if base is None else np.log(as_number(x)) / np.log(base)


def _combine(*values: Any) -> list[Any]:
    return [item for value in values for item in (value if isinstance(value, list) else [value])]


def _ifelse(test: Any, yes: Any, no: Any) -> Any:
    test = as_logical(test)
    if not is_column(test):
        return yes if test else no
    chosen, unknown = test.to_numpy(dtype=bool, na_value=False), test.isna()
    if not any(isinstance(side, (str, Factor)) for side in (yes, no)):
        return np.where(unknown, np.nan, np.where(chosen, as_number(yes), as_number(no)))
    sides = [
        to_series(v).to_numpy(object) if is_column(v) else np.array(v, object) for v in (yes, no)
    ]
    return to_column(np.where(unknown, np.array(None), np.where(chosen, *sides)))


def _parallel(keeping: np.ufunc, skipping: np.ufunc) -> Callable[..., Any]:
    return lambda *xs, na_rm=False: reduce(skipping if na_rm else keeping, map(as_number, xs))


def _summary(function: Callable[..., Any]) -> Callable[..., Any]:
    # Missing values are always skipped: R's NA would only make every row missing.
    return lambda *xs, na_rm=True: function(np.hstack([as_number(x) for x in xs]))


def _quantile(x: Any, probs: Any = (0, 0.25, 0.5, 0.75, 1), na_rm: bool = True) -> Any:
    return np.nanquantile(as_number(x), probs).tolist()


def _seq(start: float, to: float, by: float | None = None, length_out: int | None = None) -> Any:
    if length_out is not None:
        return np.linspace(start, to, int(length_out)).tolist()
    step = by or (1 if to >= start else -1)
    return (start + step * np.arange(int((to - start) / step + 1e-10) + 1)).tolist()


def _as_character(x: Any) -> Any:
    return replace(as_factor(x), declared=False) if is_column(x) else level_label(x)


def _as_date(x: Any, format: str = "ISO8601") -> Any:
    return pd.to_datetime(to_series(x).astype(object) if is_column(x) else x, format=format)


def _difftime(later: Any, earlier: Any, units: str = "days") -> Any:
    days = {"secs": 1 / 86400, "mins": 1 / 1440, "hours": 1 / 24, "days": 1, "weeks": 7}
    check_choice("units", units, days)
    return as_number(binary("-", later, earlier)) / days[units]


def _categorical(
    state: bases.State, x: Any, contrasts: Any = None, *, levels: Any = None
) -> Factor:
    coding = formulaic_bridge.contrasts_from(contrasts)
    return replace(factors.factor(state, x, levels), contrasts=coding)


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
    "round": lambda x, digits=0: np.round(as_number(x), int(digits)),
    "I": lambda x: x,
    "c": _combine,
    "seq": _seq,
    "ifelse": _ifelse,
    "pmin": _parallel(np.minimum, np.fmin),
    "pmax": _parallel(np.maximum, np.fmax),
    "is.na": lambda x: BooleanArray(missing(x).copy(), np.zeros(len(x), dtype=bool)),
    "as.factor": as_factor,
    "as.logical": as_logical,
    "as.character": _as_character,
    "as.Date": _as_date,
    "interaction": factors.interaction,
    "mean": _summary(np.nanmean),
    "median": _summary(np.nanmedian),
    "sd": _summary(partial(np.nanstd, ddof=1)),
    "min": _summary(np.nanmin),
    "max": _summary(np.nanmax),
    "sum": _summary(np.nansum),
    "IQR": _summary(lambda x: np.subtract(*np.nanquantile(x, [0.75, 0.25]))),
    "quantile": _quantile,
    "difftime": _difftime,
    "cbind": lambda *xs: np.column_stack([as_number(x) for x in xs]),
}  # fmt: skip

# These take a dict first, in which they keep what they learn from the data of the fit.
LEARNING: dict[str, Callable[..., Any]] = {
    "factor": factors.factor,
    "ordered": partial(factors.factor, ordered=True),
    "relevel": factors.relevel,
    "cut": factors.cut,
    "as.numeric": factors.as_numeric,
    "as.integer": lambda state, x: np.trunc(factors.as_numeric(state, x)),
    "C": _categorical,
    "scale": bases.scale,
    "center": partial(bases.scale, scale=False),
    "standardize": partial(bases.scale, ddof=0),
    "poly": bases.poly,
    "bs": bases.bs,
    "ns": bases.ns,
    **{name: partial(formulaic_bridge.spline, name) for name in ("cr", "cs", "cc")},
}
