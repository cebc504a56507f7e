"""Likely mistakes in a formula: a warning if the expression is valid, and else an exception."""

from __future__ import annotations

import inspect
import math
import re
import unicodedata
from collections.abc import Mapping
from functools import lru_cache
from types import FunctionType
from typing import Any

import numpy as np
import pandas as pd

from ...diagnostics import Diagnostic, note, warning
from ...errors import AftsemError, counted, listing
from .dates import is_date, mixes_zones
from .operators import check_length
from .syntax import Node
from .values import (
    Basis,
    ColumnError,
    Factor,
    all_finite,
    as_factor,
    is_column,
    is_plain_number,
    is_temporal,
    level_label,
    missing,
    missing_words,
    mixed_zones_warning,
)
from .written_dates import is_written_dates

_SUMMARIES = ("mean", "median", "sd", "min", "max", "sum", "IQR", "quantile")
_FIRST_OF_CONTRAST = {
    "contr.treatment": "the reference level",
    "contr.SAS": "the reference level",
    "contr.helmert": "whether each level is compared with the earlier ones",
}
_NEAREST = {
    ("tt",): (
        "Make Surv(start, stop, event) rows with split_follow_up(), and fit them with coxph. With "
        "a cut at every event time, x:log(stop) is tt(x) for x * log(t). crr takes no such rows: "
        "for competing risks, coxph with status == cause gives the cause-specific hazard."
    ),
    ("frailty", "gamma.frailty"): "cluster() gives standard errors that allow for groups.",
    ("pspline", "s", "te", "lo"): "Use ns(x, df=4), or coxph_additive.",
    ("rcs", "rcspline.eval", "nsk"): (
        "ns() is a restricted cubic spline too: for k knots, write ns(x, df=k - 1). "
        "It places the knots differently, unless you give knots= and Boundary.knots=."
    ),
    ("lsp",): "bs(x, degree=1, knots=c(...)) is a linear spline.",
    ("pol", "polym"): "For a curve, use a natural spline, as in ns(x, 3), one variable at a time.",
    ("ridge", "lasso"): "aftnet() fits ordinary terms with a ridge or a lasso.",
    (
        "shape",
        "sdlog",
        "sigma",
        "anc",
    ): "Covariates of the scale go in spread=, as in spread='~ arm'.",
    ("rep", "rep_len", "gl"): "List constants with c(), or make it a column of the data.",
    ("strat",): "Use strata().",
    ("catg", "scored", "as.ordered", "droplevels"): "Use factor() or ordered().",
    ("cut2", "findInterval", "ntile", "tcut"): "Use cut(), with quantile() for equal groups.",
    ("const", "prop"): "coxph fits constant effects, and aareg lets all change with time.",
    ("Hist", "Event", "finegray", "crr"): (
        "For competing risks, pass Surv(time, status) to cuminc() or crr(). For a cause-specific "
        "hazard, write status == cause."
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
_PUNCTUATION = r"[\s_.,;:'’\"!?()/\u200b\ufeff]"
_MOST_LEVELS_COMPARED = 1000  # more are identifiers
_SHAPED = (np.zeros, np.ones, np.empty, np.full)


def doubtful_values(node: Node, values: list[Any]) -> list[Diagnostic]:
    """About the operands of an operator, or the arguments of one of our functions."""
    found = [mixed_zones_warning(repr(node.text))] if mixes_zones(values) else []
    items = [item for value in values for item in (value if isinstance(value, list) else [value])]
    quoted = [item for item in items if isinstance(item, str)]
    is_ranking = ranks(node) or node.function in ("pmin", "pmax")
    if any(map(is_date, values)):
        found += [
            warning(
                "ambiguous date",
                f"{node.text!r} reads {text!r} as {pd.Timestamp(text).date()}.",
                "Write the year first, to be sure.",
            )
            for text in quoted
            if re.match(r"\s*\d\d?[-/. ]\d\d?[-/. ]\d{4}", text)
        ]
    elif is_ranking and quoted and not any(isinstance(value, Factor) for value in values):
        statement = f"{node.text!r} reads a number in quotes, which R would rank as text."
        found.append(warning("differs from r", statement, "Remove the quotes."))
    return found


def unlike_r(name: str, args: list[Any], options: dict[str, Any]) -> tuple[str, str] | None:
    """How a valid call would mean something else in R, and what to write instead."""
    values = [*args, *options.values()]
    if name in _FIRST_OF_CONTRAST and args and type(args[0]) in (int, float):
        return (
            f"takes {args[0]:g} to say {_FIRST_OF_CONTRAST[name]}, where R takes the number of "
            "levels.",
            f"Write C(x, {name}), and choose a reference level with relevel().",
        )
    if name in ("factor", "ordered") and len(args) > 3:
        return (
            "takes its fourth argument to say whether the levels are ordered, where R takes the "
            "values to exclude.",
            "Name it, as in ordered=.",
        )
    if name == "difftime" and len(args) > 2:
        return "takes its third argument as the units, where R takes a time zone.", "Name it."
    if name == "as.character" and any(map(is_date, values)):
        return (
            "writes dates with their time of day.",
            "Compare the dates themselves, or use factor().",
        )
    if name == "as.Date" and len(values) == 1 and _has_years(values[0]):
        return "reads numbers as years, where R counts days.", "Give format='%Y', or an origin."
    if name == "ifelse" and _picks_labels([*args[1:], options.get("yes"), options.get("no")]):
        return (
            "picks a factor's labels, where R would give the positions of its levels.",
            "Put as.character() around the factor for its labels, or as.numeric() for the "
            "positions.",
        )
    keeps_missing = name in _SUMMARIES and any(
        v is False for v in [*args[1:], options.get("na_rm")]
    )
    if keeps_missing and any(missing(value).any() for value in filter(is_column, values)):
        return "skips missing values, where R would give NA.", "Write na.rm=TRUE."
    return None


def _has_years(value: Any) -> bool:
    numbers = np.asarray(value if isinstance(value, (np.ndarray, int, float)) else [])
    return numbers.dtype.kind in "iuf" and bool(np.any(numbers < 10_000))


def _picks_labels(sides: list[Any]) -> bool:
    """R takes a factor's labels only where the other side is plain text."""
    texts = [side for side in sides if isinstance(side, (str, Factor))]
    return bool(texts) and all(isinstance(side, Factor) and side.declared for side in texts)


def absent_values(node: Node, sides: list[Any]) -> list[Diagnostic]:
    """In a comparison with text, a misspelt value is quietly "not equal"."""
    if any(is_temporal(side) for side in sides):
        return []
    constants = [v for side in sides if not is_column(side) for v in np.array(side, object).ravel()]
    quoted = any(isinstance(value, str) for value in constants)
    found = []
    for arg, side in zip(node.args, sides, strict=True):
        if isinstance(side, Factor) or (quoted and is_column(side)):
            levels = as_factor(side).levels
            if absent := [v for v in constants if not pd.isna(v) and level_label(v) not in levels]:
                found.append(
                    warning(
                        "absent value",
                        f"In {node.text!r}, {arg.label!r} is never {listing(absent)}. "
                        f"Its values are {listing(levels)}.",
                    )
                )
    return found


def shadowed_function(name: str, scope: Mapping[str, Any]) -> list[Diagnostic]:
    function = scope.get(name)
    if not isinstance(function, FunctionType):
        return []
    if function.__module__ != scope.get("__name__", function.__module__):
        return []
    return [
        warning(
            "shadowed function",
            f"{name!r} in the formula has the meaning that it has in R.",
            f"{name}() is R's, not your function of that name. Rename yours to use it.",
        )
    ]


def filled_gaps(node: Node, value: Any, sources: dict[str, Any]) -> list[Diagnostic]:
    """Python's comparisons make False of a missing value, and so keep its row."""
    counts = {
        name: int(np.sum(missing(column) & ~missing(value))) for name, column in sources.items()
    }
    return [
        note(
            "value from missing input",
            f"{node.text} gives a value in {counted(count, 'row')} where {name} is missing.",
        )
        for name, count in counts.items()
        if count
    ]


def _bare(level: str) -> str:
    """Without case, spaces and punctuation, but for what has a meaning in ER-, <50 or 1.5."""
    text = unicodedata.normalize("NFKC", level).casefold()
    text = re.sub(r"(?<=\w)[-–](?=[^\W\d])|(?<=[^\W\d])[-–](?=\w)", "", text)
    text = re.sub(
        rf"(?<![^\d\s]){_PUNCTUATION}+(?=\d)",
        lambda gap: "|" if gap.start() or gap[0].strip() else "",
        text,
    )
    return re.sub(_PUNCTUATION, "", text)


def alike_levels(columns: dict[str, Any]) -> list[Diagnostic]:
    found = []
    for name, column in columns.items():
        if isinstance(column, Factor) and len(levels := column.used()) <= _MOST_LEVELS_COMPARED:
            spellings: dict[str, list[str]] = {}
            for level in levels:
                spellings.setdefault(_bare(level), []).append(level)
            if alike := [
                listing(group) for bare, group in spellings.items() if bare and len(group) > 1
            ]:
                found.append(
                    warning(
                        "similar levels",
                        f"{name!r} has levels that differ only in case, spaces, punctuation or "
                        f"Unicode form: {'; '.join(alike[:4])}. They count as different.",
                        "If they are one level, spell it in one way.",
                        [name],
                    )
                )
    return found


def missing_value_codes(columns: dict[str, Any]) -> list[Diagnostic]:
    placeholders = [
        warning(
            "placeholder dates",
            f"{name!r} holds dates after the year 9000, which count as real ones.",
            "If they stand for no date, replace them, as with the last day of follow-up.",
        )
        for name, column in columns.items()
        if (isinstance(column, np.ndarray) and is_date(column) and _has_placeholder_date(column))
        or (is_written_dates(column) and any("9999" in level for level in column.used()))
    ]
    return placeholders + [
        warning(
            "missing value code",
            f"{name!r} holds {listing(codes)}, which counts as a value like any other.",
            "If it means missing, replace it with NaN; if not, make the column categorical.",
            [name],
        )
        for name, column in columns.items()
        if isinstance(column, Factor) and not column.declared
        if (codes := missing_words(column.used()))
    ]


def _has_placeholder_date(dates: np.ndarray) -> bool:
    return bool(np.any(dates.astype("M8[D]") > np.datetime64("9000-12-31")))


def undefined_rows(result: Any, inputs: list[Any]) -> np.ndarray | None:
    """Where known inputs gave no finite number. Such rows are refused, and not dropped."""
    numbers = result.matrix.sum(axis=1) if isinstance(result, Basis) else result
    if not isinstance(numbers, np.ndarray) or numbers.dtype.kind != "f" or all_finite(numbers):
        return None
    lost, columns = ~np.isfinite(numbers), list(filter(is_column, inputs))
    if all(isinstance(column, Factor) for column in columns):
        return None
    for column in columns:
        lost &= ~missing(column)
    return lost if lost.any() else None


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

    def given(position: int, name: str, default: Any) -> Any:
        return args[position] if position < len(args) else options.get(name, default)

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
