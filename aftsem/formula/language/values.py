"""The few kinds of column that a formula computes with, whatever dtype they arrived in.

A column is a NumPy vector (numbers, dates, durations), a BooleanArray, a Factor, a Basis
or Zoned dates. Anything else, lists included, is a constant. Text may be numbers stored as text.
"""

from __future__ import annotations

import datetime
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype
from pandas.arrays import BooleanArray

from ...diagnostics import Diagnostic, emit, warning
from ...errors import AftsemError, listing
from ...reading.stored_times import utc_instants

_KINDS = {
    "b": "boolean", "i": "integer", "u": "integer", "f": "floating", "c": "complex",
    "m": "timedelta", "M": "datetime",
}  # fmt: skip
_NAIVE_DTYPES = tuple(np.dtype(f"M8[{unit}]") for unit in ("s", "ms", "us", "ns"))
_EXACT_IN_A_FLOAT = 2**53
_SINGLE_PRECISION_DIGITS = (7, 6)
CONVERT_TO_NUMBERS = (
    "Convert it with pandas.to_numeric, or read the file with the right decimal mark and "
    "missing-value codes (read_table has decimal= and na_values=, the command --decimal and --na). "
    "If the values are categories, wrap the column in factor()."
)
_NUMBER_LIKE = re.compile(
    r"[<>~]?\s*[-+−]?[$€£]?[.,]?\d[\d.,' \u00a0\u202f]*([eE][-+]?\d+)?\s*[%$€£]?"
)
_MISSING_WORDS = {".", "-", "--", "?", "na", "n/a", "n.a.", "#n/a", "nan", "null", "missing"}
# Spreadsheet errors, Stata's and SAS's missing codes, dashes, or a registry's "[Not Available]".
_MISSING_SHAPE = re.compile(r"#[a-z/0]+[!?]|\.[a-z_]|'?[-–—]{2,}|\[(not |unk)[a-z ]+\]")
_BOUND = re.compile(r"[<>≤≥]=?\s*[-+−]?[.,]?\d[\d.,]*")
_STAGE = re.compile(r"\d([a-cA-C]\d?)?")
_FEW_LEVELS = 10


class ColumnError(Exception):
    """A value of the wrong kind. Whoever knows the column's name turns it into an AftsemError."""

    def about(self, name: str) -> AftsemError:
        return AftsemError(f"{name!r} {self}")


class ContentError(ColumnError):
    """The fault is in what a column holds, so the column is named and not the call around it."""


def mixed_zones_warning(subject: str) -> Diagnostic:
    return warning(
        "mixed time zones",
        f"{subject} mixes dates that have a time zone with dates that have none, which are "
        "read as UTC.",
        "Put as.Date() around those with a zone to use their calendar days, or give all a zone "
        "with tz_localize().",
    )


@dataclass(frozen=True)
class Factor:
    codes: np.ndarray  # -1 where missing
    levels: tuple[str, ...]
    declared: bool = True  # False for plain text, which may be numbers stored as text
    ordered: bool = False
    contrasts: Any = None  # formulaic's, from C()
    numbers: dict[str, float] | None = None  # the codes that a file had under these labels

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
        position = {level: code for code, level in enumerate(levels)}
        codes = self.spread([position.get(level, -1) for level in self.levels], -1)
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


@dataclass(frozen=True)
class Zoned:
    """Dates in a time zone, which NumPy's cannot hold."""

    utc: np.ndarray
    zone: Any

    def __len__(self) -> int:
        return len(self.utc)

    def __getitem__(self, rows: Any) -> Zoned:
        return replace(self, utc=self.utc[rows])

    def series(self) -> pd.Series:
        return pd.Series(self.utc).dt.tz_localize("UTC").dt.tz_convert(self.zone)


def is_column(value: Any) -> bool:
    return isinstance(value, (np.ndarray, Factor, Basis, BooleanArray, Zoned))


def is_temporal(value: Any, kinds: str = "mM") -> bool:
    if isinstance(value, Zoned):
        return "M" in kinds
    return isinstance(value, np.ndarray) and value.dtype.kind in kinds


def widened(numbers: Any) -> np.ndarray:
    """Double precision, in which a single-precision 0.2 is 0.2 and not 0.20000000298."""
    narrow = np.asarray(numbers)
    wide = narrow.astype(float, copy=False)
    if wide is narrow:
        return wide
    if narrow.dtype == np.float16:
        return narrow.astype(str).astype(float)
    if narrow.dtype != np.float32:
        return wide
    with np.errstate(all="ignore"):
        leading = np.floor(np.log10(np.abs(wide)))
        for digits in _SINGLE_PRECISION_DIGITS:
            decimals = digits - 1 - leading
            up, down = 10 ** np.maximum(decimals, 0), 10 ** np.maximum(-decimals, 0)
            typed = np.rint(wide * up / down) * down / up
            wide = np.where(typed.astype(np.float32) == narrow, typed, wide)
    return wide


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
    if isinstance(raw, (Factor, Basis, BooleanArray, Zoned)):
        return raw
    if isinstance(raw, np.ma.MaskedArray):
        raw = (widened(raw.filled(np.nan)) if raw.dtype.kind == "f" else raw).tolist()
    if type(raw).__module__.startswith("polars"):
        raw = _from_polars(raw)
    if getattr(raw, "ndim", 1) == 2:
        matrix = widened(raw)
        return matrix[:, 0] if matrix.shape[1] == 1 else Basis.numbered(matrix)
    if type(raw).__module__.startswith("pyarrow"):
        raw = raw.to_pandas(integer_object_nulls=True)
    dtype = getattr(raw, "dtype", None)
    if isinstance(dtype, np.dtype) and dtype.kind in "iuf":
        return widened(raw) if dtype.kind == "f" else np.asarray(raw)
    series = pd.Series(raw)
    if dtype is None and series.dtype.kind == "f" and series.abs().max() >= _EXACT_IN_A_FLOAT:
        series = pd.Series(raw, dtype=object)  # a gap made floats of long integers
    return _from_series(series)


def _from_polars(raw: Any) -> Any:
    dtype = getattr(raw, "dtype", None)
    if dtype is None:
        return raw.to_numpy()
    if str(dtype).startswith("Enum"):
        return pd.Categorical(raw.to_list(), categories=dtype.categories.to_list())
    if zone := getattr(dtype, "time_zone", None):
        return Zoned(raw.to_numpy(), zone).series()
    if dtype.is_integer() and (raw.null_count() or "128" in str(dtype)):
        return pd.Series(raw.to_list(), dtype=object)
    return raw.to_numpy()


def _dates(series: pd.Series) -> Any:
    found = [getattr(series.dtype, "tz", None)]
    if not isinstance(series.dtype, pd.DatetimeTZDtype) and series.dtype not in _NAIVE_DTYPES:
        series = series.astype(object)
        found = [getattr(value, "tzinfo", None) for value in series.dropna()] or found
    zones = {str(zone): zone for zone in found}  # dateutil's zones cannot be hashed
    if str(None) in zones and len(zones) > 1:
        emit(mixed_zones_warning(repr(series.name) if series.name else "A column"))
    known = series.where(series.notna(), None)
    utc = utc_instants(known)
    if len(zones) > 1:
        return Zoned(utc, "UTC")
    return utc if found[0] is None else Zoned(utc, found[0])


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
    known = series[~absent]
    if kind in ("integer", "decimal") and len(known):
        longest = max(int(known.max()), -int(known.min())) if kind == "integer" else 0
        if kind == "decimal" and all(v.is_finite() and v == int(v) for v in known):
            longest = max(abs(int(value)) for value in known)
        if kind == "integer" and not absent.any() and longest < 2**63:
            return series.to_numpy(np.int64)
        if longest > _EXACT_IN_A_FLOAT:  # identifiers that a float would blur
            codes = np.full(len(series), -1)
            exact = np.array([int(value) for value in known], dtype=object)
            codes[~absent], values = pd.factorize(exact, sort=True)
            return _labelled(codes, values)
    if kind in ("integer", "floating", "mixed-integer-float", "decimal", "empty"):
        numbers = np.full(len(series), np.nan)
        narrow = dtype.numpy_dtype if dtype.kind == "f" and hasattr(dtype, "numpy_dtype") else float
        numbers[~absent] = widened(known.to_numpy(dtype=narrow))
        return numbers
    if kind in ("timedelta", "timedelta64"):
        gap = np.timedelta64("NaT", "us")
        return pd.to_timedelta(series).to_numpy(dtype="m8[us]", na_value=gap)
    if kind in ("datetime", "datetime64", "date"):
        return _dates(series)
    if kind == "complex":
        raise ContentError("holds complex numbers. Take their real part or their modulus.")
    try:
        text = _labelled(*pd.factorize(series), declared=False)
    except TypeError:
        raise ContentError("holds lists or other containers. Give one value in each row.") from None
    # Blank text is missing.
    return text.on(tuple(sorted(filter(str.strip, text.levels), key=alphabetical)))


def _labelled(codes: np.ndarray, values: Any, **flags: Any) -> Factor:
    labels = tuple(level_label(value) for value in values)
    factor = Factor(codes.astype(np.intp), labels, **flags)
    return factor if len(set(labels)) == len(labels) else factor.on(tuple(dict.fromkeys(labels)))


def to_series(column: Any) -> Any:
    """A column as pandas holds it, for functions that are not ours. A constant stays as it is."""
    if not is_column(column):
        return column
    if isinstance(column, Zoned):
        return column.series()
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
    if isinstance(column, Zoned):
        return np.isnat(column.utc)
    if isinstance(column, np.ndarray):
        return np.isnan(column)
    if isinstance(column, Factor):
        return column.codes < 0
    if isinstance(column, Basis):
        return np.isnan(column.matrix).any(axis=1)
    return np.asarray(pd.isna(column))


def all_finite(column: Any) -> bool:
    """Whether a column is plain numbers, of which none is missing or infinite."""
    if not isinstance(column, np.ndarray):
        return False
    kind = column.dtype.kind
    return kind in "iu" or (kind == "f" and np.count_nonzero(np.isfinite(column)) == column.size)


def as_number(value: Any) -> Any:
    """Floats, with NaN for missing. Durations count in days."""
    if isinstance(value, np.ndarray) and value.dtype.kind not in "mM":
        return value.astype(float, copy=False)
    if is_temporal(value, "M") or isinstance(value, (datetime.date, np.datetime64)):
        raise ContentError(
            "holds dates, not numbers. Subtract the start of follow-up, as in "
            "Surv(log(end - start), status) or I(date - start): the difference counts in days."
        )
    if isinstance(value, (datetime.timedelta, np.timedelta64)):
        # pandas 2 would divide in nanoseconds, which overflow beyond 292 years.
        span = value.to_timedelta64() if isinstance(value, pd.Timedelta) else value
        return np.float64(np.timedelta64(span, "us") / np.timedelta64(1, "D"))
    if value is pd.NA:
        return np.float64(np.nan)
    if isinstance(value, np.ndarray):
        return value / np.timedelta64(1, "D")
    if isinstance(value, BooleanArray):
        return value.to_numpy(dtype=float, na_value=np.nan)
    if isinstance(value, Basis):
        raise ColumnError("has several columns, where one is needed.")
    if isinstance(value, Factor):
        if not value.declared and (complaint := numbers_as_text(value.counts())):
            raise ContentError(f"{complaint} {CONVERT_TO_NUMBERS}")
        raise ContentError(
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
    if isinstance(value, Zoned):
        return _labelled(*pd.factorize(value.series(), sort=True))
    if not isinstance(value, np.ndarray):
        raise ColumnError("is not a single column, so it cannot be a factor.")
    return _labelled(*pd.factorize(pd.Series(value), sort=True))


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


def missing_words(levels: Iterable[str]) -> list[str]:
    return [level for level in levels if _means_missing(level.strip().casefold())]


def _means_missing(word: str) -> bool:
    return word in _MISSING_WORDS or _MISSING_SHAPE.fullmatch(word) is not None


def _are_codes(levels: list[str]) -> bool:
    """Whether these are a few whole numbers alone, stages such as "3a", or bands such as "<50"."""
    return len(levels) <= _FEW_LEVELS and any(
        all(fits(level.strip()) for level in levels)
        for fits in (str.isdigit, _STAGE.fullmatch, _BOUND.fullmatch)
    )


def _are_mainly_numbers(counts: dict[str, int], numeric: set[str]) -> bool:
    """Whether numbers prevail, by distinct values or by rows, whatever the other values say."""
    exact = [level for level in numeric if not _BOUND.fullmatch(level.strip())]
    if not exact:
        return len(numeric) > _FEW_LEVELS
    others = [level for level in counts if level not in numeric]
    names = set(others).difference(missing_words(others))
    if len(exact) == 1:  # as in "0", "I", "II", or in "0", "1-5", ">5"
        return len(names) + len(numeric) <= 2 and not any(re.search(r"\d", name) for name in names)
    rows = sum(counts[level] for level in numeric)
    return len(numeric) >= len(names) or rows >= sum(counts[name] for name in names)


def may_be_categories(levels: Iterable[str]) -> bool:
    """Whether words prevail, or the numbers are a few codes or bands, as in "0", "1", "2+"."""
    levels = [level.strip() for level in levels]
    numeric = [level for level in levels if _NUMBER_LIKE.fullmatch(level)]
    gaps = sum(level.casefold() in _MISSING_WORDS for level in levels)
    words = len(levels) - len(numeric) - gaps
    are_codes = all(level.isdigit() or level[0] in "<>" for level in numeric)
    return len(numeric) < words or (are_codes and len(numeric) <= _FEW_LEVELS and not gaps)


def numbers_as_text(counts: dict[str, int]) -> str | None:
    """Describe a numeric column stored as text. A few codes such as "1", "2", "3a" pass."""
    used = list(counts)
    numeric = {level for level in used if _NUMBER_LIKE.fullmatch(level.strip())}
    if _are_codes(used) or not _are_mainly_numbers(counts, numeric):
        return None
    words = [level for level in used if level not in numeric]
    odd = [level for level in used if level in numeric and not is_plain_number(level)]
    cause = (
        f"because of {listing(words + odd, 6)}" if words or odd else f"such as {listing(used, 3)}"
    )
    return f"holds numbers as text, {cause}."


def is_plain_number(text: str) -> bool:
    return re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text.strip()) is not None
