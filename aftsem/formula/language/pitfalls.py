"""Find what evaluates without complaint, but is probably not what the user meant."""

from __future__ import annotations

from collections.abc import Mapping
from types import FunctionType
from typing import Any

import numpy as np
import pandas as pd

from ...errors import counted, listing
from .markers import missing_words
from .syntax import Node
from .values import (
    Basis,
    Factor,
    all_finite,
    as_factor,
    is_column,
    is_temporal,
    level_label,
    missing,
)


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
