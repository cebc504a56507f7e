"""Calls that are refused when a model is fitted: what we lack, and what has no clear meaning."""

from __future__ import annotations

import inspect
import math
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from ...errors import AftsemError
from .dates import is_date
from .markers import is_plain_number
from .sequences import check_length
from .syntax import Node
from .values import ColumnError, Factor, is_column

_NEAREST = {
    ("tt",): "Split the follow-up into Surv(start, stop, event) rows instead.",
    ("frailty", "gamma.frailty"): "cluster() gives standard errors that allow for groups.",
    ("pspline", "s", "te", "lo"): "Use ns(x, df=4), or coxph_additive.",
    ("rcs", "rcspline.eval", "nsk"): (
        "ns() is a restricted cubic spline too: for k knots, write ns(x, df=k - 1). "
        "It places the knots differently, unless you give knots= and Boundary.knots=."
    ),
    ("lsp",): "bs(x, degree=1, knots=c(...)) is a linear spline.",
    ("pol", "polym"): "Use poly(x, 2), with one variable at a time.",
    ("ridge", "lasso"): "Penalties are not offered. Enter the variables as ordinary terms.",
    ("rep", "rep_len", "gl"): "List constants with c(), or make it a column of the data.",
    ("strat",): "Use strata().",
    ("catg", "scored", "as.ordered", "droplevels"): "Use factor() or ordered().",
    ("cut2", "findInterval", "ntile", "tcut"): "Use cut(), with quantile() for equal groups.",
    ("const", "prop"): "coxph fits constant effects, and aareg lets all change with time.",
    ("Hist", "Event", "finegray", "crr"): (
        "Competing risks are not offered. For a cause-specific hazard, write status == cause."
    ),
    ("if_else", "case_when", "switch", "replace"): "Use ifelse().",
    ("paste", "paste0"): "interaction() joins factors.",
    ("as.POSIXct", "strptime", "ymd"): "Use as.Date(), or convert the column in the data.",
    ("as.double",): "Use as.numeric().",
    ("var",): "Use sd(x)^2.",
    ("signif",): "Use round().",
}
LACKING = {name: nearest for names, nearest in _NEAREST.items() for name in names}

_FLAGS = ("na_rm", "raw", "right", "include_lowest", "ordered", "ordered_result", "intercept")
_CONTRASTS = ("contr.treatment", "contr.SAS", "contr.sum", "contr.helmert", "contr.poly")
_SHAPED = (np.zeros, np.ones, np.empty, np.full)


def refuse_lacking(name: str) -> None:
    if nearest := LACKING.get("frailty" if name.startswith("frailty.") else name):
        raise AftsemError(f"{name}() is not supported. {nearest}")


@lru_cache(maxsize=256)
def check_signature(function: Any, unnamed: int, options: tuple[str, ...]) -> None:
    """Refuse, in plain words, an argument that the function does not take."""
    signature = inspect.signature(function)
    takes_any = any(part.kind is part.VAR_KEYWORD for part in signature.parameters.values())
    if not takes_any and (unknown := [key for key in options if key not in signature.parameters]):
        raise ColumnError(f"has the argument {unknown[0].replace('_', '.')!r}, which is not taken.")
    try:
        signature.bind(*range(unnamed), **dict.fromkeys(options))
    except TypeError as error:
        raise ColumnError(f"has arguments that do not fit the function: {error}.") from None


def check_arguments(name: str, args: list[Any], options: dict[str, Any]) -> None:
    """Refuse the arguments of one of R's functions that we would misread."""
    for flag, value in options.items():
        if flag in _FLAGS and not _is_flag(value):
            raise ColumnError(f"needs TRUE or FALSE for {flag.replace('_', '.')}.")
    if name in ("factor", "ordered") and len(args) > 3 and args[3] not in (True, False, None):
        raise ColumnError(
            "has a fourth argument, which R reads as exclude. Name it, as in ordered=."
        )
    if name == "as.logical" and any(map(_is_word, args)):
        raise ColumnError("turns text into TRUE or FALSE. Compare the text with one of its values.")


def _is_flag(value: Any) -> bool:
    """Whether Python's truth of the value is what its writer meant."""
    if isinstance(value, str):
        return value.upper() in ("TRUE", "T", "YES")
    return value is None or not (is_column(value) or isinstance(value, list) or pd.isna(value))


def _is_word(value: Any) -> bool:
    return isinstance(value, str) and not is_plain_number(value)


def check_contrast(name: str, args: list[Any], options: dict[str, Any]) -> None:
    counts = [options.get("n"), *args[: name in ("contr.sum", "contr.poly")]]
    if name in _CONTRASTS and any(type(count) in (int, float) for count in counts):
        raise ColumnError(
            f"gives the number of levels, which is not supported. Write C(x, {name}), and choose "
            "a reference level by name, as in relevel(x, 'placebo')."
        )


def check_ranking(node: Node, sides: list[Any]) -> None:
    reads_text = any(isinstance(side, Factor) or is_date(side) for side in sides)
    if ranks(node) and not reads_text and any(map(_is_word, sides)) and any(map(is_column, sides)):
        raise ColumnError("ranks by quoted text, where '10' is below '9'. Remove the quotes.")


def ranks(node: Node) -> bool:
    return node.kind == "chain" and not set(node.value).isdisjoint(("<", "<=", ">", ">="))


def check_date_shift(node: Node, values: list[Any]) -> None:
    """difftime() gives plain numbers, which a date would take for days whatever their unit."""
    if any(map(is_date, values)):
        for arg, value in zip(node.args, values, strict=True):
            calls = [part for part in arg.walk() if part.function == "difftime"]
            if not is_date(value) and any("units" in call.value for call in calls):
                raise ColumnError("moves a date by a difftime() with units. Leave the units out.")


def check_numpy_size(function: Any, args: list[Any], options: dict[str, Any], rows: int) -> None:
    """NumPy's functions that make an array as large as their arguments say."""

    def given(place: int, name: str, default: Any) -> Any:
        return args[place] if place < len(args) else options.get(name, default)

    size: Any = 0
    if function is np.arange:
        size = abs((given(1, "stop", 0) - given(0, "start", 0)) / given(2, "step", 1))
    elif any(function is f for f in (np.linspace, np.logspace, np.geomspace)):
        size = given(2, "num", 0)
    elif any(function is f for f in _SHAPED):
        size = math.prod(np.ravel(given(0, "shape", 0)).tolist())
    elif function is np.eye or function is np.identity:
        size = given(0, "N", 0) ** 2
    elif function is np.repeat or function is np.tile:
        size = np.size(given(0, "a", 0)) * np.mean(given(1, "repeats", options.get("reps", 1)))
    elif isinstance(getattr(function, "__self__", None), np.random.RandomState):
        size = math.prod(np.ravel(options.get("size") or 0).tolist())
    if size > rows:
        check_length(size)
