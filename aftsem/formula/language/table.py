"""The user's data, read by position and never changed."""

from __future__ import annotations

import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from ...errors import AftsemError, counted, listing
from .values import ColumnError, Factor, Zoned, to_column, widened


def is_frame(value: Any) -> bool:
    return isinstance(value, Mapping) or (hasattr(value, "columns") and hasattr(value, "shape"))


def is_vector(value: Any) -> bool:
    return (
        hasattr(value, "__len__")
        and not isinstance(value, (str, bytes, type, set, Mapping))
        and getattr(value, "ndim", 1) > 0
    )


def _plain(name: Any) -> str:
    # One accent has two spellings in Unicode, and files and keyboards differ in theirs.
    return unicodedata.normalize("NFC", str(name))


@lru_cache(maxsize=16)
def _positions(spellings: tuple[str, ...]) -> tuple[dict[str, int], frozenset[str]]:
    """The position of each name among the columns, and the names that several columns have."""
    names = [_plain(spelling) for spelling in spellings]
    repeated = frozenset(name for name, count in Counter(names).items() if count > 1)
    return {name: position for position, name in enumerate(names)}, repeated


class Table:
    """Columns by name, all of one length and, where they carry one, of one index."""

    def __init__(self, data: Any) -> None:
        self.length: int | None = None
        self.keeps_types = True  # False reads zoned dates as UTC and single precision bit for bit
        self._index: pd.Index | None = None
        self._cache: dict[str, Any] = {}
        self._data = data = {} if data is None else data
        if isinstance(data, pd.DataFrame):
            self.length, self._index, labels = len(data), data.index, data.columns.tolist()
        elif isinstance(data, Mapping):
            labels = list(data)
        elif isinstance(data, np.ndarray) and data.dtype.names:
            self.length, labels = len(data), list(data.dtype.names)
        elif hasattr(data, "collect") or hasattr(data, "compute"):
            raise AftsemError("data is a lazy frame. Call its collect() or compute() first.")
        elif is_frame(data):
            self.length, labels = len(data), list(getattr(data, "column_names", data.columns))
        else:
            raise AftsemError(
                f"data must be a data frame or a dict of columns, not {type(data).__name__}. "
                "aftsem.read_table(path) reads a file, and datasets.load(name) a bundled data set."
            )
        self._labels = labels
        # A frame's arrays by position: a Series costs ten times as much to make. The method is
        # private to pandas. Without it, every column is read as a Series.
        self._stored = (
            getattr(data, "_get_column_array", None) if type(data) is pd.DataFrame else None
        )
        self._positions, self._repeated = _positions(tuple(map(str, labels)))

    def __contains__(self, name: str) -> bool:
        return name in self._positions or _plain(name) in self._positions

    def __getitem__(self, name: str) -> Any:
        if name not in self._cache:
            self._cache[name] = self._read(name)
        return self._cache[name]

    def _read(self, name: str) -> Any:
        plain = name if name in self._positions else _plain(name)
        if plain in self._repeated:
            raise AftsemError(f"The data have several columns named {name!r}. Rename them.")
        position = self._positions[plain]
        stored = self._stored(position) if self._stored and self.keeps_types else None
        if type(stored) is np.ndarray and (kind := stored.dtype.kind) in "iuf":
            numbers = stored.view()
            numbers.setflags(write=False)
            return widened(numbers) if kind == "f" else numbers
        column = self.admit(self._data[self._labels[position]], name)
        if isinstance(column, Factor) and isinstance(self._data, pd.DataFrame):
            numbers = self._data.attrs.get("codes", {}).get(self._labels[position])
            if numbers and numbers.keys() >= set(column.levels):
                return replace(column, numbers=dict(numbers))
        return column

    def raw(self, name: str) -> Any:
        """A column as the user gave it."""
        if _plain(name) in self._repeated:
            raise AftsemError(f"The data have several columns named {name!r}. Rename them.")
        return self._data[
            self._labels[self._positions[name if name in self._positions else _plain(name)]]
        ]

    def codes(self, name: str, rows: np.ndarray) -> np.ndarray | None:
        """Codes for the values in some rows, or None for a column that cannot be read."""
        try:
            raw = self.raw(name)
            values = raw.array if isinstance(raw, pd.Series) else np.asarray(raw)
            if values.shape != (self.length,):
                return None
            return np.asarray(pd.Series(values[rows]).factorize(use_na_sentinel=False)[0])
        except (TypeError, ValueError, NotImplementedError):
            return None

    def labels(self, names: Iterable[str]) -> dict[str, str]:
        """Those that `read_table` found for these columns."""
        known = self._data.attrs.get("labels") if isinstance(self._data, pd.DataFrame) else None
        if not isinstance(known, Mapping):
            return {}
        columns = {
            name: self._labels[self._positions[name]] for name in names if name in self._positions
        }
        return {name: str(known[column]) for name, column in columns.items() if column in known}

    def answer_to(self, names: Collection[str]) -> dict[str, str]:
        """Give each name the one column that differs from it in case or outer spaces alone."""
        if not (absent := [name for name in names if name not in self]):
            return {}
        alike: dict[str, list[str]] = {}
        for column in self._positions:
            alike.setdefault(column.strip().casefold(), []).append(column)
        matches = {name: alike.get(_plain(name).strip().casefold(), []) for name in absent}
        found = {
            name: columns[0]
            for name, columns in matches.items()
            if len(columns) == 1 and columns[0] not in self._repeated
        }
        replaced = set(found.values()).difference(names)
        positions = {
            name: position for name, position in self._positions.items() if name not in replaced
        }
        self._positions = positions | {
            name: self._positions[column] for name, column in found.items()
        }
        return found

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self._positions)

    @property
    def index(self) -> pd.Index:
        return pd.RangeIndex(self.length or 0) if self._index is None else self._index

    def admit(self, raw: Any, name: str) -> Any:
        """Turn a vector into a column, after checking that it lines up with the others."""
        try:
            column = to_column(raw if is_vector(raw) else [raw])
        except ColumnError as error:
            raise error.about(name) from None
        except (TypeError, ValueError) as error:
            if getattr(raw, "ndim", 1) != 2:
                raise
            raise AftsemError(
                f"{name!r} has several columns, and not all are numeric. Enter them as separate "
                "terms."
            ) from error
        if not self.keeps_types:
            is_single = str(getattr(raw, "dtype", "")).lower() == "float32"
            if isinstance(column, Zoned):
                column = column.utc
            if is_single and isinstance(column, np.ndarray):
                column = column.astype(np.float32).astype(float)
        if self.length is None:
            self.length = len(column)
        if len(column) != self.length:
            raise AftsemError(
                f"{name!r} has {counted(len(column), 'value')}, but the data have "
                f"{counted(self.length, 'row')}. Give one value for each row."
            )
        if isinstance(raw, (pd.Series, pd.DataFrame)):
            if self._index is None:
                self._index = raw.index
            elif not raw.index.equals(self._index):
                raise AftsemError(
                    f"The index of {name!r} differs from that of the other data, so its rows "
                    "cannot be matched. Align it with reindex(), or pass .to_numpy() to match "
                    "by position."
                )
        return column

    def rows(self, mask: np.ndarray) -> str:
        """Count and name the rows of a mask, for a message."""
        return f"{counted(int(mask.sum()), 'row')} (index {listing(self.index[mask])})"

    def refuse(self, mask: np.ndarray, fault: str, remedy: str) -> None:
        if mask.any():
            raise AftsemError(f"{fault} in {self.rows(mask)}. {remedy}")
