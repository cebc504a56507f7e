"""Find the rows of a fit in data that the user passes again."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ..diagnostics import emit, warning
from ..errors import AftsemError, listing
from ..thresholds import IDENTIFYING_DISTINCT_SHARE
from .design import Design
from .language.table import Table
from .language.values import ColumnError, as_factor

_COMPARED_BITS = 36  # about 11 digits, which survive being written to a text file
_PASS_THE_SAME = "Pass the frame that the model was fitted to, with its index, or refit."

# A column's codes in the fit and in the data. Equal values have equal codes.
Codes = tuple[np.ndarray, np.ndarray]


def rows_of_fit(design: Design, data: Any) -> np.ndarray:
    """The position in `data` of each row of the fit: by index, and verified by value."""
    table = Table(data)
    shared = _shared_columns(design, table)
    if table.length is None and table.names:  # a dict has no length until a column is read
        table[table.names[0]]
    rows = _by_index(design.index, table.index)
    if rows is None:
        return _by_index_and_values(design.index, table.index, shared)
    changed = [name for name, (old, new) in shared.items() if not np.array_equal(old, new[rows])]
    if not changed:
        if design.columns and not shared:
            emit(
                warning(
                    "unverified rows",
                    "data has none of the model's columns, so its rows are matched to the fit's by "
                    "index alone, and cannot be verified.",
                    f"Include {listing(design.columns, 4)}.",
                )
            )
        return rows
    fault = f"The values of {listing(changed)} in data differ from the fit's at the same index"
    in_fit, in_data = _combined(list(shared.values()))
    if (
        np.bincount(in_fit) <= np.bincount(in_data, minlength=len(in_fit))[: in_fit.max() + 1]
    ).all():
        raise AftsemError(
            f"{fault}: the rows have been reordered or renumbered since the fit. {_PASS_THE_SAME}"
        )
    if len(changed) == len(design.columns):
        raise AftsemError(f"{fault}, so these are not the rows of the fit. {_PASS_THE_SAME}")
    unchanged = [codes for name, codes in shared.items() if name not in changed]
    if not unchanged or _combined(unchanged)[0].max() + 1 < IDENTIFYING_DISTINCT_SHARE * len(
        design
    ):
        statement = (
            f"{fault}. Unless those columns were only recoded, these are not the rows of the fit, "
            "and the result is wrong."
        )
        emit(warning("changed rows", statement, _PASS_THE_SAME))
    return rows


def _by_index(fitted: pd.Index, given: pd.Index) -> np.ndarray | None:
    """None where a repeated index leaves the rows in doubt."""
    if given.equals(fitted):
        return np.arange(len(fitted))
    if (absent := ~fitted.isin(given)).any():
        raise AftsemError(
            f"The index of data lacks the rows {listing(fitted[absent])} of the fit. "
            + _PASS_THE_SAME
        )
    return given.get_indexer(fitted) if given.is_unique else None


def _by_index_and_values(fitted: pd.Index, given: pd.Index, shared: dict[str, Codes]) -> np.ndarray:
    labels = given.unique()
    in_fit, in_data = _combined(
        [(labels.get_indexer(fitted), labels.get_indexer(given)), *shared.values()]
    )
    matches = np.bincount(in_data, minlength=len(fitted))[in_fit]
    if (matches != 1).any() or in_fit.max() + 1 < len(fitted):
        raise AftsemError(
            "The index of data is repeated, and the model's columns do not identify which of its "
            "rows are the fit's. Call reset_index(drop=True) on the frame, and refit."
        )
    order = np.argsort(in_data)
    return order[in_data[order].searchsorted(in_fit)]


def _shared_columns(design: Design, table: Table) -> dict[str, Codes]:
    table.answer_to(list(design.columns))
    table.keeps_types = design.recipe.memory.keeps_types
    shared = {}
    for name, old in design.columns.items():
        if name in table:
            with suppress(AftsemError, ColumnError):  # a matrix, or a column that is unreadable
                values = np.concatenate([_comparable(old), _comparable(table[name])])
                codes = pd.factorize(values)[0]
                shared[name] = codes[: len(design)], codes[len(design) :]
    return shared


def _comparable(column: Any) -> np.ndarray:
    """Numbers without their round-off, and the labels of anything else."""
    if isinstance(column, np.ndarray) and column.dtype.kind in "iuf":
        fraction, exponent = np.frexp(column.astype(float))
        return np.ldexp(np.round(np.ldexp(fraction, _COMPARED_BITS)), exponent - _COMPARED_BITS)
    factor = as_factor(column)
    return np.array([*factor.levels, None], dtype=object)[factor.codes]


def _combined(columns: list[Codes]) -> Codes:
    """One code for each combination of values. Those of the fit are numbered first, from 0."""
    count = len(columns[0][0])
    frame = pd.DataFrame({k: np.concatenate(codes) for k, codes in enumerate(columns)})
    codes = frame.groupby(list(frame.columns), sort=False).ngroup().to_numpy()
    return codes[:count], codes[count:]
