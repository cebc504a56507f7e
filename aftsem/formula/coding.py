"""From evaluated variables to the columns of the design, coded and named as R does."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np
from pandas.arrays import BooleanArray

from ..diagnostics import Diagnostic, warning
from ..errors import AftsemError, listing
from ..memory import memory_limit
from ..saved import Migrated
from ..thresholds import MANY_FACTOR_LEVELS
from .language.formulaic_bridge import contrast_coding
from .language.limits import MAX_CELLS, MAX_COLUMNS, MAX_SELECTED_FROM
from .language.syntax import Node
from .language.values import (
    CONVERT_TO_NUMBERS,
    Basis,
    ColumnError,
    Factor,
    as_factor,
    as_number,
    known_levels,
    may_be_categories,
    numbers_as_text,
)
from .terms import Terms

_BYTES_A_CELL = 4 * 8  # the design, and its centred, weighted and whitened copies

Levels = tuple[str, ...] | None  # None for a numeric variable


@dataclass(frozen=True)
class _Part:
    """One variable's share of a term."""

    variable: int
    suffixes: list[str]
    contrasts: np.ndarray | None = None  # None for plain indicators of the last levels

    def columns(self, value: Any) -> np.ndarray:
        if not isinstance(value, Factor):
            return value.matrix if isinstance(value, Basis) else value[:, None]
        if self.contrasts is None:
            levels = np.arange(len(value.levels) - len(self.suffixes), len(value.levels))
            columns = (value.codes[:, None] == levels).astype(float)
        else:
            columns = self.contrasts[value.codes]
        columns[value.codes < 0] = np.nan
        return columns


@dataclass(frozen=True)
class _Block(Migrated):
    parts: list[_Part]
    skipped: int  # 1 where the first cell of an interaction serves as its reference
    columns: slice


@dataclass(frozen=True)
class Coding:
    labels: list[str]  # of the variables
    levels: list[Levels]
    blocks: dict[str, _Block]  # by term
    names: list[str]
    absorbed: tuple[int, ...] = ()  # variables whose main effects are part of a baseline hazard
    follow_time: tuple[int, ...] = ()  # those of them that change with time within a stratum

    def many_levels_warnings(self) -> list[Diagnostic]:
        """About terms with so many levels that they are probably identifiers."""
        cells = {
            label: math.prod(len(self.levels[part.variable] or " ") for part in block.parts)
            for label, block in self.blocks.items()
        }
        return [
            warning(
                "many levels",
                f"{label!r} has {count:,} levels, so the fit will be slow.",
                "If it is an identifier, remove it, or put it in cluster() or in coxph's strata().",
                [label],
            )
            for label, count in cells.items()
            if count > MANY_FACTOR_LEVELS
        ]

    @property
    def term_columns(self) -> dict[str, slice]:
        return {term: block.columns for term, block in self.blocks.items()}

    @property
    def members(self) -> dict[str, list[str]]:
        """Each term's coefficients."""
        return {term: self.names[block.columns] for term, block in self.blocks.items()}

    @property
    def basis_columns(self) -> list[int]:
        """The columns of terms with a numeric variable of several columns, such as a spline."""
        return [
            column
            for block in self.blocks.values()
            if any(self.levels[p.variable] is None and len(p.suffixes) > 1 for p in block.parts)
            for column in range(block.columns.start, block.columns.stop)
        ]

    def level_rows(self, label: str) -> np.ndarray:
        """The columns of a factor's main effect at each of its levels."""
        (part,) = self.blocks[label].parts
        levels = self.levels[part.variable] or ()
        return part.columns(Factor(np.arange(len(levels)), levels))

    def _is_side_by_side(self, values: list[Any]) -> bool:
        """Whether each column of the design is one variable's numbers as they stand."""
        return (
            self.names == self.labels
            and self.levels.count(None) == len(values)
            and all(type(value) is np.ndarray and value.dtype.kind in "iuf" for value in values)
        )

    def matrix(self, values: list[Any], rows: int) -> np.ndarray:
        """The design, column by column in memory, with NaN where a variable is missing."""
        if rows * len(self.names) > MAX_CELLS:
            raise AftsemError(
                f"The design would have {rows:,} rows and {len(self.names):,} columns; the limit "
                f"is {MAX_CELLS:,} cells. Use fewer of either, or coxph_sgd, which reads batches."
            )
        if (needed := _BYTES_A_CELL * rows * len(self.names)) > memory_limit():
            raise AftsemError(
                f"A design of {rows:,} rows and {len(self.names):,} columns needs at least "
                f"{needed / 1e9:.1f} GB, more than there is. Remove any factor with many levels, "
                "such as an identifier, or use coxph_sgd, which reads batches."
            )
        if self._is_side_by_side(values):
            return np.array(values, dtype=float).reshape(len(values), rows).T
        values = list(map(_conform, self.labels, self.levels, values))
        design = np.empty((rows, len(self.names)), order="F")
        for block in self.blocks.values():
            first, *others = block.parts
            columns = first.columns(values[first.variable])
            for part in others:
                more = part.columns(values[part.variable])
                width = more.shape[1] * columns.shape[1]
                columns = (more[:, :, None] * columns[:, None, :]).reshape(rows, width)
            design[:, block.columns] = columns[:, 1:] if block.skipped else columns
        return design


def _conform(label: str, levels: Levels, value: Any) -> Any:
    try:
        if levels is None:
            return value if isinstance(value, Basis) else as_number(value)
        return known_levels(label, levels, value)
    except ColumnError as error:
        raise error.about(label) from None


def find_levels(label: str, value: Any, keep_unused: bool, diagnostics: list[Diagnostic]) -> Levels:
    """The levels of a categorical variable, or None for a numeric one. It adds to `diagnostics`."""
    if not isinstance(value, (Factor, BooleanArray)):
        return None
    is_text = isinstance(value, Factor) and not value.declared
    if is_text and (complaint := numbers_as_text(counts := value.counts())):
        if not may_be_categories(counts):
            raise AftsemError(f"{label!r} {complaint} {CONVERT_TO_NUMBERS}")
        statement = f"{label!r} is taken as a factor, but it {complaint}"
        diagnostics.append(warning("numbers as text", statement, CONVERT_TO_NUMBERS, [label]))
    factor = as_factor(value)
    return factor.levels if keep_unused else factor.used()


def with_new_levels(levels: Levels, value: Any) -> Levels:
    """Append the levels that a batch brings. The old indicator columns stay as they were."""
    if levels is None or not isinstance(value, Factor) or value.contrasts is not None:
        return levels
    return tuple(dict.fromkeys(levels + value.used()))


def plan_coding(
    terms: Terms,
    values: list[Any],
    levels: list[Levels],
    streaming: bool,
    selects: bool = False,
    absorbed: frozenset[int] = frozenset(),
) -> Coding:
    """The `absorbed` variables count as being in the model, with all their interactions."""
    most = MAX_SELECTED_FROM if selects else MAX_COLUMNS
    if all(found is None for found in levels) and all(isinstance(v, np.ndarray) for v in values):
        shared = _plan_for_numbers(terms.variables, terms.terms, most)
        return Coding(list(shared.labels), levels, dict(shared.blocks), list(shared.names))
    return _plan(terms, values, levels, streaming, most, absorbed)


@lru_cache(maxsize=16)
def _plan_for_numbers(
    variables: tuple[Node, ...], terms: tuple[tuple[int, ...], ...], most: int
) -> Coding:
    """Without factors and bases, the coding follows from the formula alone."""
    nothing: list[Any] = [None] * len(variables)
    return _plan(Terms(variables, terms, {}), nothing, nothing, False, most, frozenset())


def _plan(
    terms: Terms,
    values: list[Any],
    levels: list[Levels],
    streaming: bool,
    most: int,
    absorbed: frozenset[int],
) -> Coding:
    labels = [node.label for node in terms.variables]
    for label, found in zip(labels, levels, strict=True):
        if found is not None and len(found) < 2 and not streaming:
            raise AftsemError(
                f"{label!r} is constant: its only level in the rows used is {listing(found)}. "
                "Remove it from the formula."
            )
    blocks: dict[str, _Block] = {}
    names: list[str] = []
    earlier: list[frozenset[int]] = [absorbed]
    for term in terms.terms:
        label = ":".join(labels[k] for k in term)
        # R's rule: a factor drops a level where the term without it is already in the model.
        reduced = [
            levels[k] is not None and any(set(term) - {k} <= other for other in earlier)
            for k in term
        ]
        skipped = int(all(levels[k] is not None for k in term) and not any(reduced))
        width = math.prod(
            len(levels[k] or getattr(values[k], "suffixes", " ")) - cut
            for k, cut in zip(term, reduced, strict=True)
        )
        if len(names) + width - skipped > most:
            raise AftsemError(
                f"{label!r} makes {width:,} columns, which takes the design past its limit of "
                f"{most:,}. If it is an identifier, remove it or put it in cluster()."
            )
        parts = [
            _part(k, labels[k], values[k], levels[k], cut)
            for k, cut in zip(term, reduced, strict=True)
        ]
        pieces = [[labels[part.variable] + suffix for suffix in part.suffixes] for part in parts]
        own_names = [":".join(cell[::-1]) for cell in product(*pieces[::-1])][skipped:]
        blocks[label] = _Block(parts, skipped, slice(len(names), len(names) + len(own_names)))
        names += own_names
        earlier.append(frozenset(term))
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise AftsemError(
            f"Two coefficients would both be named {repeated[0]!r}. Rename a column, or wrap the "
            "factor in factor()."
        )
    return Coding(labels, levels, blocks, names)


def _part(index: int, label: str, value: Any, levels: Levels, reduced: bool) -> _Part:
    if levels is None:
        several = isinstance(value, Basis) and len(value.suffixes) > 1
        return _Part(index, list(value.suffixes) if several else [""])
    if getattr(value, "contrasts", None) is None:
        return _Part(index, list(levels[reduced:]))
    try:
        matrix, suffixes = contrast_coding(value.contrasts, levels, reduced)
    except ColumnError as error:
        raise error.about(label) from None
    return _Part(index, suffixes, matrix)
