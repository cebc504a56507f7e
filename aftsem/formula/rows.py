"""Decide which rows a fit uses: the subset, less those with a missing value."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from pandas.arrays import BooleanArray

from ..errors import AftsemError, counted, listing
from .language.evaluate import Evaluator, is_logarithm
from .language.syntax import Node, column_node, parse_expression
from .language.table import Table
from .language.values import Basis, ColumnError, as_number, missing
from .response import under_logarithm


@dataclass(slots=True)
class Variable:
    """A column with its label and its undefined rows, for error messages."""

    label: str
    value: Any
    undefined: list[tuple[Node, np.ndarray]]

    @classmethod
    def evaluate(cls, node: Node, evaluator: Evaluator) -> Variable:
        return cls(node.label, evaluator.column(node), evaluator.undefined)

    @classmethod
    def from_argument(cls, name: str, given: Any, evaluator: Evaluator) -> Variable:
        """A keyword argument that is a column's name, an expression or a vector."""
        if not isinstance(given, str):
            return cls(name, evaluator.table.admit(given, name), [])
        node = column_node(given) if given in evaluator.table else parse_expression(given)
        return cls.evaluate(node, evaluator)

    def missing(self) -> np.ndarray:
        absent = missing(self.value)
        for _, rows in self.undefined:
            absent = absent & ~rows
        return absent

    def numbers(self, rows: Any = slice(None)) -> np.ndarray:
        try:
            numbers: np.ndarray = as_number(value := self.value[rows])
            return numbers.copy() if numbers is value else numbers
        except ColumnError as error:
            raise error.about(self.label) from None

    def check_finite(self, used: np.ndarray, table: Table) -> None:
        value = self.value.matrix.sum(axis=1) if isinstance(self.value, Basis) else self.value
        is_float = isinstance(value, np.ndarray) and value.dtype.kind == "f"
        infinite = np.isinf(value) if is_float else np.zeros(len(used), dtype=bool)
        if not self.undefined and not infinite.any():
            return
        bad = used & (infinite | missing(value))
        for node, rows in self.undefined:
            if (bad & rows).any():
                raise _undefined(node, table.rows(bad & rows))
        remedy = "Correct those values, or set them to NaN to drop the rows."
        table.refuse(used & infinite, f"{self.label!r} is infinite", remedy)


def _undefined(node: Node, rows: str) -> AftsemError:
    if is_logarithm(node):
        inner = under_logarithm(node).text
        return AftsemError(
            f"{node.text} needs positive, finite values, but {inner!r} is zero, negative or "
            f"infinite in {rows}. Correct them, or leave them out with subset={inner + ' > 0'!r}."
        )
    return AftsemError(
        f"{node.text!r} is infinite or undefined in {rows}. Correct the values that go into it, "
        "or leave those rows out with subset=."
    )


def subset_mask(subset: Any, evaluator: Evaluator) -> np.ndarray:
    if subset is None:
        return np.ones(evaluator.table.length or 0, dtype=bool)
    mask = Variable.from_argument("subset", subset, evaluator).value
    if not isinstance(mask, BooleanArray):
        raise AftsemError("subset must be True or False for each row, such as 'age > 50'.")
    return np.asarray(mask.to_numpy(dtype=bool, na_value=False))


def complete_rows(
    variables: list[Variable], chosen: np.ndarray, na_action: str, table: Table
) -> tuple[np.ndarray, list[str]]:
    """The chosen rows in which no variable is missing, and the variables that dropped rows."""
    used, incomplete = chosen.copy(), []
    for variable in variables:
        absent = variable.missing()
        if np.count_nonzero(absent) and (absent & chosen).any():
            if na_action == "fail":
                remedy = "Fill them in, or use na_action='omit' to drop them."
                table.refuse(absent & chosen, f"{variable.label!r} is missing", remedy)
            used &= ~absent
            incomplete.append(variable.label)
    return used, list(dict.fromkeys(incomplete))


def no_rows(chosen: np.ndarray, incomplete: list[str]) -> AftsemError:
    if not chosen.size:
        return AftsemError("The data have no rows.")
    if not chosen.any():
        return AftsemError(f"subset selects none of the {counted(len(chosen), 'row')}.")
    if not incomplete:
        return AftsemError("No rows are left: all the weights are zero.")
    return AftsemError(
        f"No rows are left: each has a missing value in {listing(incomplete)}. Remove the one with "
        "the most missing values from the formula."
    )
