"""The few kinds of column that a formula computes with, whatever dtype they arrived in.

A column is a NumPy vector (numbers, dates, durations), a BooleanArray, a Factor or a Basis.
Anything else, lists included, is a constant.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype
from pandas.arrays import BooleanArray

from ..errors import AftsemError, listing
from .markers import numbers_as_text

_KINDS = {
    "b": "boolean", "i": "integer", "u": "integer", "f": "floating", "c": "complex",
    "m": "timedelta", "M": "datetime",
}  # fmt: skip


class ColumnError(Exception):
    """A value of the wrong kind. Whoever knows the column's name turns it into an AftsemError."""

    def about(self, name: str) -> AftsemError:
        return AftsemError(f"{name!r} {self}")


@dataclass(frozen=True)
class Factor:
    codes: np.ndarray  # -1 where missing
    levels: tuple[str, ...]
    declared: bool = True  # False for plain text, which may be numbers in disguise
    ordered: bool = False
    contrasts: Any = None  # formulaic's, from C()

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: Any) -> Factor:
        return replace(self, codes=self.codes[rows])

    def spread(self, per_level: Any, missing: Any) -> np.ndarray:
        """One value for each row, from one for each level."""
        return np.array([*per_level, missing])[self.codes]

    def counts(self) -> dict[str, int]:
        """The number of rows at each level that occurs."""
        counts = np.bincount(self.codes + 1, minlength=len(self.levels) + 1)[1:].tolist()
        return {level: count for level, count in zip(self.levels, counts, strict=True) if count}

    def used(self) -> tuple[str, ...]:
        return tuple(self.counts())

    def on(self, levels: tuple[str, ...]) -> Factor:
        """The same rows coded on other levels. Values outside them become missing."""
        place = {level: code for code, level in enumerate(levels)}
        codes = self.spread([place.get(level, -1) for level in self.levels], -1)
        return replace(self, codes=codes, levels=levels)


@dataclass(frozen=True)
class Basis:
    """Several numeric columns that make one term, such as a spline."""

    matrix: np.ndarray
    suffixes: tuple[str, ...]

    @classmethod
    def numbered(cls, matrix: np.ndarray) -> Basis:
        return cls(matrix, tuple(str(k + 1) for k in range(matrix.shape[1])))

    def __len__(self) -> int:
        return len(self.matrix)

    def __getitem__(self, rows: Any) -> Basis:
        return replace(self, matrix=self.matrix[rows])


def is_column(value: Any) -> bool:
    return isinstance(value, (np.ndarray, Factor, Basis, BooleanArray))


def is_temporal(value: Any, kinds: str = "mM") -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in kinds


def level_label(value: Any) -> str:
    """A value as R prints it, so that 2, 2.0 and "2" are one level."""
    if isinstance(value, (bool, np.bool_)):
        return "TRUE" if value else "FALSE"
    if isinstance(value, (float, np.floating)):
        return str(int(value)) if float(value).is_integer() else f"{value:.15g}"
    return str(value)


def alphabetical(level: str) -> tuple[str, str]:
    return level.casefold(), level.swapcase()


def to_column(raw: Any) -> Any:
    """Normalise a vector or a matrix from pandas, polars, Arrow, NumPy or a list."""
    if isinstance(raw, (Factor, Basis, BooleanArray)):
        return raw
    if isinstance(raw, np.ma.MaskedArray):
        raw = raw.tolist()
    if type(raw).__module__.startswith("polars"):
        raw = _from_polars(raw)
    if getattr(raw, "ndim", 1) == 2:
        matrix = np.asarray(raw, dtype=float)
        return matrix[:, 0] if matrix.shape[1] == 1 else Basis.numbered(matrix)
    if type(raw).__module__.startswith("pyarrow"):
        raw = raw.to_pandas()
    dtype = getattr(raw, "dtype", None)
    if isinstance(dtype, np.dtype) and dtype.kind in "iuf":
        return np.asarray(raw, dtype=float if dtype.kind == "f" else None)
    return _from_series(pd.Series(raw))


def _from_polars(raw: Any) -> Any:
    if hasattr(raw.dtype, "categories") and str(raw.dtype).startswith("Enum"):
        return pd.Categorical(raw.to_list(), categories=raw.dtype.categories.to_list())
    return raw.to_numpy()


def _from_series(series: pd.Series) -> Any:
    dtype = series.dtype
    if isinstance(dtype, pd.ArrowDtype) and str(dtype).startswith("dictionary"):
        series = series.array.__arrow_array__().to_pandas()
        dtype = series.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return _labelled(series.cat.codes.to_numpy(), dtype.categories, ordered=bool(dtype.ordered))
    absent = series.isna().to_numpy()
    kind = _KINDS.get(dtype.kind) or infer_dtype(series[~absent].astype(object))
    if kind == "boolean":
        return BooleanArray(series.to_numpy(dtype=bool, na_value=False) & ~absent, absent.copy())
    if kind == "integer" and not absent.any():
        return np.array(series.tolist()) if dtype.kind == "O" else series.to_numpy(np.int64)
    if kind == "integer" and series[~absent].abs().max() > 2**53:
        return _labelled(*pd.factorize(series, sort=True))  # identifiers that a float would blur
    if kind in ("integer", "floating", "mixed-integer-float", "decimal", "empty"):
        numbers = np.full(len(series), np.nan)
        numbers[~absent] = series[~absent].to_numpy(dtype=float)
        return numbers
    if kind in ("timedelta", "timedelta64"):
        return pd.to_timedelta(series).to_numpy(dtype="m8[us]", na_value=np.timedelta64("NaT"))
    if kind in ("datetime", "datetime64", "date"):
        return pd.to_datetime(series.astype(object), utc=True).dt.tz_localize(None).to_numpy()
    if kind == "complex":
        raise ColumnError("holds complex numbers. Take their real part or their modulus.")
    try:
        text = _labelled(*pd.factorize(series), declared=False)
    except TypeError:
        raise ColumnError("holds lists or other containers. Give one value in each row.") from None
    return text.on(
        tuple(sorted(filter(str.strip, text.levels), key=alphabetical))
    )  # blank is missing


def _labelled(codes: np.ndarray, values: Any, **flags: bool) -> Factor:
    labels = tuple(level_label(value) for value in values)
    factor = Factor(codes.astype(np.intp), labels, **flags)
    return factor if len(set(labels)) == len(labels) else factor.on(tuple(dict.fromkeys(labels)))


def to_series(column: Any) -> Any:
    """A column as pandas holds it, for functions that are not ours."""
    if isinstance(column, Basis):
        return column.matrix.copy()
    if isinstance(column, Factor):
        levels = pd.Categorical.from_codes(column.codes, column.levels, ordered=column.ordered)
        return pd.Series(levels if column.declared else levels.astype(object))
    if isinstance(column, BooleanArray):
        return pd.Series(column.to_numpy(dtype=bool, na_value=False))
    # Narrow integers would overflow in the function's arithmetic.
    return pd.Series(column, dtype=np.int64 if column.dtype.kind in "iu" else None, copy=True)


def missing(column: Any) -> np.ndarray:
    if isinstance(column, np.ndarray):
        return np.isnan(column)
    if isinstance(column, Factor):
        return column.codes < 0
    if isinstance(column, Basis):
        return np.isnan(column.matrix).any(axis=1)
    return np.asarray(pd.isna(column))


def as_number(value: Any) -> Any:
    """Floats, with NaN for missing. Durations count in days."""
    if isinstance(value, np.ndarray):
        if value.dtype.kind == "M":
            raise ColumnError(
                "holds dates, not numbers. Subtract the start of follow-up, as in "
                "Surv(log(end - start), status) or I(date - start): the difference counts in days."
            )
        if value.dtype.kind == "m":
            return value / np.timedelta64(1, "D")
        return value.astype(float, copy=False)
    if isinstance(value, BooleanArray):
        return value.to_numpy(dtype=float, na_value=np.nan)
    if isinstance(value, Basis):
        raise ColumnError("has several columns, where one is needed.")
    if isinstance(value, Factor):
        refuse_numbers_as_text(value)
        raise ColumnError(
            f"holds {'categories' if value.declared else 'text'} ({listing(value.used(), 5)}), "
            "where numbers are needed. Convert it, or compare it with one of its values."
        )
    try:
        return np.asarray(value, dtype=float)[()]
    except (TypeError, ValueError):
        raise ColumnError("is not a number.") from None


def as_logical(value: Any) -> Any:
    if isinstance(value, BooleanArray):
        return value
    numbers = as_number(value)
    if np.ndim(numbers) == 0:
        return pd.NA if np.isnan(numbers) else bool(numbers)
    return BooleanArray(numbers != 0, np.isnan(numbers))


def as_factor(value: Any) -> Factor:
    if isinstance(value, Factor):
        return replace(value, declared=True)
    if isinstance(value, BooleanArray):
        return Factor(value.to_numpy(dtype=np.intp, na_value=-1), ("FALSE", "TRUE"))
    if not isinstance(value, np.ndarray):
        raise ColumnError("is not a single column, so it cannot be a factor.")
    return _labelled(*pd.factorize(pd.Series(value), sort=True))


def refuse_numbers_as_text(text: Factor) -> None:
    if not text.declared and (complaint := numbers_as_text(text.counts())):
        raise ColumnError(complaint)


def known_levels(label: str, levels: tuple[str, ...], value: Any) -> Factor:
    if levels == ("FALSE", "TRUE") and isinstance(value, np.ndarray):
        levels = ("0", "1")
    factor = as_factor(value)
    coded = factor.on(levels)
    unseen = missing(coded) & ~missing(factor)
    if unseen.any():
        raise AftsemError(
            f"{label!r} has the level {listing(factor[unseen].used())}, which the fit has not "
            f"seen. Its levels are {listing(levels)}."
        )
    return coded
