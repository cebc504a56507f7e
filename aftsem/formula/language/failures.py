"""Say in the formula's terms why an expression failed, where Python's exception would not."""

from __future__ import annotations

from typing import Any

from pandas.arrays import BooleanArray

from ...errors import AftsemError
from .dates import is_date
from .syntax import Node
from .values import Basis, Factor, is_column, is_temporal

_EXAMPLES = {
    ("cut",): "(x, c(0, 50, Inf))",
    ("poly",): "(x, 2)",
    ("ns", "bs", "cr", "cs", "cc"): "(x, df=4)",
    ("quantile",): "(x, 0.25), with probabilities between 0 and 1",
    ("as.Date",): "(x, format='%d/%m/%Y'), with a format that fits every value",
    ("relevel",): "(x, 'placebo')",
    ("log", "round"): "(x, 2)",
    ("pmin", "pmax", "cbind", "interaction"): "(x, y)",
    ("mean", "median", "sd", "min", "max", "scale", "center", "standardize"): "(x)",
}
_EXAMPLE_OF = {name: example for names, example in _EXAMPLES.items() for name in names}


def described(value: Any) -> str:
    if isinstance(value, Basis):
        return "a matrix"
    if isinstance(value, Factor):
        return "a categorical column" if value.declared else "a column of text"
    if isinstance(value, BooleanArray):
        return "a logical column"
    if is_date(value):
        return "a column of dates" if is_column(value) else "a date"
    if is_column(value):
        return "a column of durations" if is_temporal(value) else "a numeric column"
    if isinstance(value, list):
        return "a list of values"
    if isinstance(value, str):
        return "text"
    if isinstance(value, (int, float)):
        return "a logical value" if isinstance(value, bool) else "a number"
    return "empty" if value is None else f"a Python {type(value).__name__}"


def unusable_operands(node: Node, operands: list[tuple[Node, Any]]) -> AftsemError:
    """For one of the formula language's functions or operators."""
    name = node.function
    kinds = ", ".join(f"{part.text} is {described(value)}" for part, value in operands)
    if name is None and not operands:
        cause = "it gives no usable value"
    elif name is None:
        cause = f"the operation is not defined where {kinds}"
    elif operands:
        cause = f"{name}() cannot use these arguments, of which {kinds}"
    else:
        cause = f"{name}() needs an argument"
    if name in _EXAMPLE_OF:
        remedy = f"Write it as in {name}{_EXAMPLE_OF[name]}."
    else:
        remedy = "Correct the expression, or compute it as a column of the data."
    return AftsemError(f"Cannot evaluate {node.text!r}: {cause}. {remedy}")


def failed_function(node: Node, error: Exception) -> AftsemError:
    """For a Python function. The message quotes the exception that it raised."""
    return AftsemError(
        f"Cannot evaluate {node.text!r}: the Python function {node.args[0].text} raised "
        f"{type(error).__name__} ({error}). Check its arguments, or compute the term as a column "
        "of the data."
    )


def misused_quote(node: Node) -> AftsemError:
    return AftsemError(
        f"{node.text} is not supported. Q() takes a column's name in quotes, as in Q('body mass'). "
        "The shape Q of the generalised gamma distribution cannot depend on covariates, but its "
        "scale can, as in spread='~ arm'."
    )
