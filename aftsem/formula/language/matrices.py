"""R's selection of columns, as in Z[, 1], from a matrix or a data frame."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...errors import AftsemError, counted, listing, suggestion
from .syntax import Node
from .table import Table
from .values import Basis, ColumnError, as_number


def selector(node: Node) -> Node:
    """What follows the comma in Z[, j]."""
    keywords = node.value or [None] * len(node.args[1:])
    parts = [part for key, part in zip(keywords, node.args[1:], strict=True) if key != "drop"]
    if len(parts) != 2 or parts[0].kind != "empty":
        raise AftsemError(
            f"{node.text!r} is not a selection of whole columns, such as "
            f"{node.args[0].text}[, 1]. Choose rows with subset=."
        )
    return parts[1]


def positions(wanted: Any, width: int, names: Sequence[str] | None) -> list[int]:
    """From names, numbers that count from 1, negative numbers to leave out, or truth values."""
    items = wanted if isinstance(wanted, list) else [wanted]
    if items and all(isinstance(item, str) for item in items):
        if names is None:
            raise ColumnError("names a column of a matrix that has no names. Give its number.")
        for item in items:
            if item not in names:
                hint = suggestion(item, names) or f" The columns are {listing(names)}."
                raise ColumnError(f"asks for {item!r}, which is not a column.{hint}")
        return [names.index(item) for item in items]
    found = []
    if len(items) == width and all(isinstance(item, bool) for item in items):
        found = [k for k in range(width) if items[k]]
    elif all(type(item) in (int, float) and abs(item) in range(1, width + 1) for item in items):
        if all(item > 0 for item in items):
            found = [int(item) - 1 for item in items]
        elif all(item < 0 for item in items):
            found = [k for k in range(width) if -(k + 1) not in items]
    if not found:
        raise ColumnError(
            f"does not select among the {counted(width, 'column')}. As in R, give numbers from 1 "
            f"to {width}, or negative numbers for those to leave out."
        )
    return found


def from_matrix(value: Any, wanted: Any) -> Any:
    """A matrix of one column was read as a vector, and stays one."""
    if not isinstance(value, Basis):
        positions(wanted, 1, None)
        return value
    chosen = positions(wanted, value.matrix.shape[1], None)
    return (
        value.matrix[:, chosen[0]] if len(chosen) == 1 else Basis.numbered(value.matrix[:, chosen])
    )


def from_frame(node: Node, frame: Table, names: Sequence[str], table: Table) -> Any:
    """One column of any kind, or several numeric ones, in line with the rows of `table`."""
    if absent := [name for name in names if name not in frame]:
        raise AftsemError(
            f"The new data have no column {listing(absent)}, which {node.text} needs."
        )
    columns = [table.admit(frame.raw(name), name) for name in names]
    if len(columns) == 1:
        return columns[0]
    numbers = []
    for name, column in zip(names, columns, strict=True):
        try:
            numbers.append(as_number(column))
        except ColumnError:
            raise AftsemError(
                f"{node.text!r} has the column {name!r}, which is not numeric. Enter it as a "
                "separate term."
            ) from None
    return Basis(np.column_stack(numbers), tuple(names))


def refuse_shared_names(
    frame: str, names: Sequence[str], states: Mapping[str, dict[str, Any]]
) -> None:
    """Plain columns of new data cannot stand for two data frames that have the same names."""
    for key, other in states.items():
        if key.startswith("columns of ") and other["frame"] != frame:
            shared = [name for name in names if name in other["names"]]
            if shared:
                raise AftsemError(
                    f"{frame!r} and {other['frame']!r} both have the column {listing(shared)}. "
                    f"Give the new data as a dict of data frames, with the key {frame!r} for one."
                )


def shape(column: Any, names: tuple[str, ...] | None) -> dict[str, Any]:
    return {"width": column.matrix.shape[1] if isinstance(column, Basis) else 1, "names": names}


def check_shape(name: str, fitted: dict[str, Any], new: dict[str, Any]) -> None:
    if new["width"] != fitted["width"]:
        raise AftsemError(
            f"{name!r} had {counted(fitted['width'], 'column')} in the fit, but has "
            f"{new['width']} in the new data. Give a matrix with the same columns."
        )
    if None not in (new["names"], fitted["names"]) and new["names"] != fitted["names"]:
        raise AftsemError(
            f"{name!r} had the columns {listing(fitted['names'])} in the fit, but has "
            f"{listing(new['names'])} in the new data. Give the same columns in the same order."
        )
