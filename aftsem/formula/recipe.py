"""What a fit keeps of its formula, to code new data exactly as it coded the fitted data.

A recipe holds the parsed formula, what its transforms learned (knots, centres, levels) and the
coding of its terms. It also leads back from the design to the data: to the columns that a variable
such as ns(age, 3) reads, and to a factor's reference level.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..errors import AftsemError, listing
from .causes import Causes
from .coding import Coding
from .language.evaluate import Evaluator, Memory
from .language.factors import crossed
from .language.syntax import Node
from .language.table import Table, is_vector
from .language.values import Basis, Factor, as_factor, known_levels, missing
from .response import Surv, TimeScale
from .rows import Variable
from .terms import Terms


@dataclass(frozen=True)
class NewRows:
    """Coded rows to predict for. A row with a missing value has NaN in `x`."""

    x: np.ndarray
    offset: np.ndarray
    strata: np.ndarray
    index: pd.Index
    spread: np.ndarray | None = None
    cure: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, rows: Any) -> NewRows:
        sides = (None if side is None else side[rows] for side in (self.spread, self.cure))
        return NewRows(self.x[rows], self.offset[rows], self.strata[rows], self.index[rows], *sides)


@dataclass(frozen=True)
class Recipe:
    formula: str
    surv: Surv
    terms: Terms
    memory: Memory
    coding: Coding
    scale: TimeScale
    event_code: float
    strata: tuple[str, ...]
    not_rowwise: tuple[str, ...]  # terms whose value in one row depends on the other rows
    spread_terms: Terms | None = None
    spread_coding: Coding | None = None
    takes_logarithm: bool = False  # the model took the logarithm that `scale` describes
    planned_ends: tuple[float, ...] = ()  # times at which censorings were taken as not rounded
    cure_terms: Terms | None = None
    cure_coding: Coding | None = None
    causes: Causes | None = None

    @property
    def cure_names(self) -> list[str]:
        return [] if self.cure_coding is None else self.cure_coding.names

    @property
    def cure_variables(self) -> tuple[Node, ...]:
        return () if self.cure_terms is None else self.cure_terms.variables

    @property
    def spread_names(self) -> list[str]:
        return [] if self.spread_coding is None else self.spread_coding.names

    @property
    def spread_variables(self) -> tuple[Node, ...]:
        return () if self.spread_terms is None else self.spread_terms.variables

    @property
    def right_side(self) -> tuple[Node, ...]:
        """All the variables that a prediction needs."""
        specials, sides = self.terms.specials, self.spread_variables + self.cure_variables
        return self.terms.variables + sides + specials["strata"] + specials["offset"]

    def evaluator(self, data: Any) -> Evaluator:
        if self.not_rowwise:
            raise AftsemError(
                f"{listing(self.not_rowwise)} depends on the other rows of the data, so it cannot "
                "be computed for new ones. Make it a column, or use scale() or ns()."
            )
        if isinstance(data, pd.Series):
            data = pd.DataFrame([data.to_dict()], index=[data.name or 0])
        if self.memory.changed:
            raise AftsemError(
                f"{listing(self.memory.changed)} no longer gives what it gave in the fit, so new "
                "rows cannot be coded. Restore the function that it calls, or refit."
            )
        table = Table(_broadcast(data) if isinstance(data, dict) else data)
        table.answer_to([name for name, _ in self.memory.sources.values()])
        return Evaluator(table, self.memory, None)

    def new_rows(self, data: Any) -> NewRows:
        evaluator, specials = self.evaluator(data), self.terms.specials
        parts = self.terms.variables, specials["offset"], specials["strata"]
        variables, offsets, strata, of_spread, of_cure = (
            [Variable.evaluate(node, evaluator) for node in nodes]
            for nodes in (*parts, self.spread_variables, self.cure_variables)
        )
        table = evaluator.table
        count = (
            len(table[table.names[0]])
            if table.length is None and table.names
            else table.length or 0
        )
        for variable in variables + offsets + of_spread + of_cure:
            variable.check_finite(np.ones(count, dtype=bool), evaluator.table)
        x = self.coding.matrix([variable.value for variable in variables], count)
        offset = sum((variable.numbers() for variable in offsets), np.zeros(count))
        codes = np.zeros(count, dtype=np.intp)
        if strata:
            groups = strata_factor(specials["strata"], [v.value for v in strata])
            codes = known_levels("strata", self.strata, groups).codes
            offset[missing(groups)] = np.nan
        sides = [
            None if coding is None else coding.matrix([variable.value for variable in side], count)
            for coding, side in ((self.spread_coding, of_spread), (self.cure_coding, of_cure))
        ]
        for side in sides:
            if side is not None:
                offset[np.isnan(side).any(axis=1)] = np.nan
        return NewRows(x, offset, np.maximum(codes, 0), table.index, *sides)

    def profile_labels(self, data: Any, labels: Any) -> list[str]:
        """Names for the rows of new data: those given, or else the values in which they differ."""
        evaluator = self.evaluator(data)
        for node in self.right_side:
            evaluator.column(node)
        count = evaluator.table.length or 0
        if labels is not None:
            if isinstance(labels, str) or len(labels) != count:
                raise AftsemError(
                    f"labels must be a list with one name for each of the {count} rows."
                )
            return [str(label) for label in labels]
        factors = {
            name: as_factor(column)
            for name, column in evaluator.columns.items()
            if not isinstance(column, Basis)
        }
        shown = {name: f for name, f in factors.items() if len(np.unique(f.codes)) > 1} or factors
        cells = [
            f.spread([f"{name}={level}" for level in f.levels], f"{name}=NA")
            for name, f in shown.items()
        ]
        return [", ".join(column[row] for column in cells) for row in range(count)]


def _broadcast(columns: dict[Any, Any]) -> dict[Any, Any]:
    """Let ``{"age": [30, 50], "t5": 1}`` mean two rows."""
    count = max((len(v) for v in columns.values() if is_vector(v)), default=1)
    return {name: v if is_vector(v) else [v] * count for name, v in columns.items()}


def strata_factor(nodes: tuple[Node, ...], values: list[Any]) -> Factor:
    """One level, such as ``sex=1, arm=b``, for each combination that occurs."""
    parts = []
    for node, value in zip(nodes, values, strict=True):
        factor = as_factor(value)
        parts.append(Factor(factor.codes, tuple(f"{node.label}={v}" for v in factor.levels)))
    return crossed(parts, ", ")


def is_rowwise(node: Node, value: Any, evaluator: Evaluator) -> bool:
    """Whether rows taken separately get the values they had in the whole table."""
    known = np.flatnonzero(~missing(value))
    gaps = [known[missing(column)[known]][:1] for column in evaluator.columns.values()]
    for rows in (known[:1], known[-1:], known[::-3][:50], *filter(len, gaps)):
        sample = Table({name: column[rows] for name, column in evaluator.columns.items()})
        try:
            again = Evaluator(sample, evaluator.memory, None).column(node)
        except AftsemError:
            return False
        before, after = _comparable(value[rows]), _comparable(again)
        numeric = before.dtype.kind == after.dtype.kind == "f" and before.shape == after.shape
        if not (np.allclose(before, after, 1e-9, 0) if numeric else np.array_equal(before, after)):
            return False
    return True


def _comparable(value: Any) -> np.ndarray:
    if isinstance(value, Factor):
        return value.spread(value.levels, "")
    return np.asarray(getattr(value, "matrix", value))


def source_columns(recipe: Recipe, node: Node) -> list[str]:
    return recipe.memory.columns_read(node)


def reference_code(recipe: Recipe, variable: int) -> int:
    """The level that a factor's coding sets to zero, or its first where there is none."""
    levels = recipe.coding.levels[variable] or ()
    every_level = Factor(np.arange(len(levels)), levels)
    for block in recipe.coding.blocks.values():
        for part in block.parts:
            if part.variable == variable:
                zeros = np.flatnonzero(~part.columns(every_level).any(axis=1))
                if len(zeros):
                    return int(zeros[0])
    return 0
