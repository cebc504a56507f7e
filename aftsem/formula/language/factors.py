"""R's functions that make factors, and those that take them apart."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import pairwise, product
from typing import Any

import numpy as np
import pandas as pd

from ...errors import listing
from .bases import State
from .limits import MAX_COLUMNS
from .values import (
    ColumnError,
    Factor,
    alphabetical,
    as_factor,
    as_number,
    is_column,
    is_plain_number,
    level_label,
)

_MOST_CELLS_LISTED = 100_000


def _names(values: Any) -> tuple[str, ...]:
    return tuple(level_label(v) for v in (values if isinstance(values, list) else [values]))


def _relabel(factor: Factor, labels: Any) -> Factor:
    names = _names(labels)
    if np.any(pd.isna(labels)):
        raise ColumnError("has NA as a label. Leave those rows out with subset=.")
    if len(names) != len(factor.levels):
        raise ColumnError(f"has {len(names)} labels for the levels {listing(factor.levels)}.")
    return replace(factor, levels=names).on(tuple(dict.fromkeys(names)))


def keeping_levels(x: Any) -> Factor:
    """R's as.factor(): a factor stays as it is, and anything else gets the levels that occur."""
    result = as_factor(x)
    return result if isinstance(x, Factor) and x.declared else result.on(result.used())


def as_character(x: Any) -> Any:
    if isinstance(x, list):
        return [as_character(item) for item in x]
    if not is_column(x):
        return x if pd.isna(x) else level_label(x)
    factor = as_factor(x)
    text = factor.on(tuple(sorted(factor.used(), key=alphabetical)))
    return Factor(text.codes, text.levels, declared=False)


def factor(
    state: State, x: Any, levels: Any = None, labels: Any = None, ordered: bool | None = None
) -> Factor:
    result = as_factor(x)
    ordered = result.ordered if ordered is None else bool(ordered)
    result = replace(result, ordered=ordered, contrasts=None, numbers=None)
    if levels is None and labels is None:
        return result.on(result.used())
    if isinstance(levels, list):
        levels = [level for level in levels if not pd.isna(level)]
    known = state.setdefault("levels", result.used() if levels is None else _names(levels))
    listed = dict.fromkeys(known)
    if unlisted := [level for level in result.used() if level not in listed]:
        raise ColumnError(
            f"meets {listing(unlisted)}, outside its levels {listing(known)}. "
            "List every level, or take those rows out of the data."
        )
    return result.on(tuple(listed)) if labels is None else _relabel(result.on(known), labels)


def relevel(state: State, x: Any, ref: Any) -> Factor:
    result = replace(keeping_levels(x), ordered=False)
    if not state:
        # As in R, a number is a position, not a value.
        if not isinstance(ref, (str, bool)) and ref in range(1, len(result.levels) + 1):
            ref = result.levels[int(ref) - 1]
        elif not isinstance(ref, (str, bool)) or level_label(ref) not in result.levels:
            raise ColumnError(
                f"has no level {ref!r}. Give one of {listing(result.levels)}, in quotes."
            )
        state["first"] = level_label(ref)
    return result.on(tuple(dict.fromkeys([state["first"], *result.levels])))


def cut(
    state: State,
    x: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: bool = False,
    right: bool = True,
    dig_lab: int = 3,
    ordered_result: bool = False,
) -> Any:
    x = as_number(x)
    if not state:
        state["edges"] = _edges(x, breaks)
    edges = state["edges"]
    codes = np.searchsorted(edges, x, side="left" if right else "right") - 1
    if include_lowest:
        codes[x == edges[0 if right else -1]] = 0 if right else len(edges) - 2
    codes[codes > len(edges) - 2] = -1
    if labels is False:
        return np.where(codes < 0, np.nan, codes + 1.0)
    for digits in range(min(int(dig_lab), 17), 18):
        marks = [f"{edge + 0:.{digits}g}".replace("inf", "Inf") for edge in edges]
        if len(set(marks)) == len(marks):
            break
    names = [f"({a},{b}]" if right else f"[{a},{b})" for a, b in pairwise(marks)]
    if include_lowest:
        end = 0 if right else -1
        names[end] = f"[{names[end][1:-1]}]"
    result = Factor(codes, tuple(names), ordered=bool(ordered_result))
    return result if labels is None else _relabel(result, labels)


def _edges(x: np.ndarray, breaks: Any) -> np.ndarray:
    if isinstance(breaks, list):
        edges = np.sort(as_number(breaks))
        if len(edges) < 2 or not np.all(edges[1:] > edges[:-1]):
            raise ColumnError(f"needs two or more distinct breaks, not {listing(breaks)}.")
        return edges
    if not 2 <= breaks <= MAX_COLUMNS:
        raise ColumnError(f"needs between 2 and {MAX_COLUMNS:,} intervals, not {breaks!r}.")
    known = x[~np.isnan(x)]
    if not known.size or not 0 < np.ptp(known) < np.inf:
        raise ColumnError("needs finite values that differ, to divide their range. Give breaks.")
    edges = np.linspace(known.min(), known.max(), int(breaks) + 1)
    edges[[0, -1]] += np.array([-1, 1]) * (edges[-1] - edges[0]) / 1000
    return edges


def as_numeric(state: State, x: Any) -> Any:
    if not isinstance(x, Factor) and "levels" not in state:
        return as_number(x)
    if "levels" not in state and (numbers := state.setdefault("numbers", x.numbers)):
        return factor({}, x, list(numbers)).spread(numbers.values(), np.nan)
    if "levels" in state or x.declared:
        # As in R, a factor gives the positions of its levels.
        known = state.setdefault("levels", as_factor(x).levels)
        return factor({}, x, list(known)).spread(range(1, len(known) + 1), np.nan)
    if words := [level for level in x.used() if not is_plain_number(level)]:
        raise ColumnError(f"cannot turn {listing(words)} into numbers. Correct those values first.")
    return x.spread([float(v) if is_plain_number(v) else np.nan for v in x.levels], np.nan)


def as_integer(state: State, x: Any) -> Any:
    return np.trunc(as_numeric(state, x))


def interaction(*columns: Any, drop: bool = False, sep: str = ".") -> Factor:
    """One level for each combination, with the first factor varying fastest."""
    parts = [keeping_levels(column) for column in columns]
    result = crossed(parts, sep, first_fastest=True)
    if len(set(result.levels)) < len(result.levels):
        raise ColumnError(
            "gives two combinations the same label. Choose another sep=, such as '_'."
        )
    if drop or math.prod(len(part.levels) for part in parts) > _MOST_CELLS_LISTED:
        return result
    cells = product(*(part.levels for part in parts[::-1]))
    return result.on(tuple(dict.fromkeys(sep.join(cell[::-1]) for cell in cells)))


def crossed(factors: list[Factor], separator: str, first_fastest: bool = False) -> Factor:
    codes = np.zeros(len(factors[0]), dtype=np.intp)
    present = np.logical_and.reduce([part.codes >= 0 for part in factors])
    for part in factors[::-1] if first_fastest else factors:
        _, first, codes[present] = np.unique(
            (codes * len(part.levels) + part.codes)[present], return_index=True, return_inverse=True
        )
    levels = tuple(
        separator.join(part.levels[part.codes[row]] for part in factors)
        for row in np.flatnonzero(present)[first]
    )
    return Factor(np.where(present, codes, -1), levels)
