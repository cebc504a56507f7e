"""Find what evaluates without complaint, but is probably not what the user meant."""

from __future__ import annotations

import re
from collections.abc import Mapping
from types import FunctionType
from typing import Any

import numpy as np
import pandas as pd

from ...errors import counted, listing
from .dates import is_date, mixes_zones
from .markers import missing_words
from .refusals import ranks
from .syntax import Node
from .values import (
    MIXED_ZONES,
    Basis,
    Factor,
    all_finite,
    as_factor,
    is_column,
    is_temporal,
    level_label,
    missing,
)

_SUMMARIES = ("mean", "median", "sd", "min", "max", "sum", "IQR", "quantile")
_FIRST_OF_CONTRAST = {
    "contr.treatment": "the reference level",
    "contr.SAS": "the reference level",
    "contr.helmert": "whether each level is compared with the earlier ones",
}


def doubtful_values(node: Node, values: list[Any]) -> list[str]:
    """About the operands of an operator, or the arguments of one of our functions."""
    found = [MIXED_ZONES] if mixes_zones(values) else []
    quoted = [value for value in values if isinstance(value, str)]
    is_ranking = ranks(node) or node.function in ("pmin", "pmax")
    if any(map(is_date, values)):
        found += [
            f"reads {text!r} as {pd.Timestamp(text).date()}. Write the year first, to be sure."
            for text in quoted
            if re.match(r"\s*\d\d?[-/. ]\d\d?[-/. ]\d{4}", text)
        ]
    elif is_ranking and quoted and not any(isinstance(value, Factor) for value in values):
        found.append("reads a number in quotes, which R would rank as text. Remove the quotes.")
    return [f"{node.text!r} {doubt}" for doubt in found]


def unlike_r(name: str, args: list[Any], options: dict[str, Any]) -> str | None:
    """How a call that has a meaning here would mean something else in R."""
    values = [*args, *options.values()]
    if name in _FIRST_OF_CONTRAST and args and type(args[0]) in (int, float):
        return (
            f"takes {args[0]:g} to say {_FIRST_OF_CONTRAST[name]}, where R takes the number of "
            f"levels. Write C(x, {name}), and choose a reference level with relevel()."
        )
    if name in ("factor", "ordered") and len(args) > 3:
        return "takes its fourth argument as ordered=, where R takes it as exclude=. Name it."
    if name == "difftime" and len(args) > 2:
        return "takes its third argument as units=, where R takes a time zone. Name it."
    if name == "as.character" and any(map(is_date, values)):
        return "writes dates with their time of day. Compare the dates themselves, or use factor()."
    if name == "as.Date" and len(values) == 1 and _has_years(values[0]):
        return "reads numbers as years, where R counts days. Give format='%Y', or an origin."
    if name == "ifelse" and _picks_labels([*args[1:], options.get("yes"), options.get("no")]):
        return (
            "picks a factor's labels, where R would give the positions of its levels. Put "
            "as.character() around the factor for its labels, or as.numeric() for the positions."
        )
    keeps_gaps = name in _SUMMARIES and any(v is False for v in [*args[1:], options.get("na_rm")])
    if keeps_gaps and any(missing(value).any() for value in filter(is_column, values)):
        return "skips missing values, where R would give NA. Write na.rm=TRUE."
    return None


def _has_years(value: Any) -> bool:
    numbers = np.asarray(value if isinstance(value, (np.ndarray, int, float)) else [])
    return numbers.dtype.kind in "iuf" and bool(np.any(numbers < 10_000))


def _picks_labels(sides: list[Any]) -> bool:
    """R takes a factor's labels only where the other side is plain text."""
    texts = [side for side in sides if isinstance(side, (str, Factor))]
    return bool(texts) and all(isinstance(side, Factor) and side.declared for side in texts)


def absent_values(node: Node, sides: list[Any]) -> list[str]:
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
                    f"In {node.text!r}, {arg.label!r} is never {listing(absent)}. "
                    f"Its values are {listing(levels)}."
                )
    return found


def shadowed_function(name: str, scope: Mapping[str, Any]) -> list[str]:
    own = scope.get(name)
    if not isinstance(own, FunctionType) or own.__module__ != scope.get("__name__", own.__module__):
        return []
    return [
        f"{name}() in a formula is R's, not your function of that name. Rename yours to use it."
    ]


def filled_gaps(node: Node, value: Any, sources: dict[str, Any]) -> list[str]:
    """Python's comparisons make False of a missing value, and so keep its row."""
    counts = {
        name: int(np.sum(missing(column) & ~missing(value))) for name, column in sources.items()
    }
    return [
        f"{node.text} gives a value in {counted(count, 'row')} where {name} is missing."
        for name, count in counts.items()
        if count
    ]


def missing_value_codes(columns: dict[str, Any]) -> list[str]:
    return [
        f"{name!r} holds {listing(codes)}, which counts as a value like any other. If it means "
        "missing, replace it with NaN; if not, make the column categorical."
        for name, column in columns.items()
        if isinstance(column, Factor) and not column.declared
        if (codes := missing_words(column.used()))
    ]


def undefined_rows(result: Any, inputs: list[Any]) -> np.ndarray | None:
    """Where known inputs gave no finite number. Such rows are errors, not gaps to be dropped."""
    numbers = result.matrix.sum(axis=1) if isinstance(result, Basis) else result
    if not isinstance(numbers, np.ndarray) or numbers.dtype.kind != "f" or all_finite(numbers):
        return None
    lost, columns = ~np.isfinite(numbers), list(filter(is_column, inputs))
    if all(isinstance(column, Factor) for column in columns):
        return None
    for column in columns:
        lost &= ~missing(column)
    return lost if lost.any() else None
