"""Files that store their columns' types: parquet, Stata, SPSS and SAS."""

from __future__ import annotations

import io
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any

import pandas as pd

from ..errors import AftsemError, listing, warn
from .cells import LARGEST_EXACT_INTEGER, numeric_codes

PROGRAMS = {"dta": "Stata", "sav": "SPSS", "por": "SPSS", "sas7bdat": "SAS", "xport": "SAS"}

_Labels = dict[str, dict[Any, str]]  # by column, then by code


def parquet_table(raw: bytes, codes: set[str]) -> pd.DataFrame:
    try:
        table = pd.read_parquet(io.BytesIO(raw))
        # Integers with gaps arrive as floats, which would merge long identifiers.
        floats = table.select_dtypes("float64")
        if long := [name for name in floats if floats[name].abs().ge(LARGEST_EXACT_INTEGER).any()]:
            exact = pd.read_parquet(io.BytesIO(raw), dtype_backend="numpy_nullable")
            for name in long:
                if exact[name].dtype.kind in "iu":
                    table[name] = exact[name].array
    except (OSError, ValueError) as error:
        raise AftsemError(f"this parquet file is damaged ({error}).") from None
    for name in table if codes else ():
        table[name] = _without_codes(table[name], codes)
    return table


def labelled_table(
    raw: bytes, kind: str, path: Path, encoding: str | None, codes: set[str]
) -> pd.DataFrame:
    try:
        table, labels = _stata(raw) if kind == "dta" else _spss_or_sas(raw, kind, path, encoding)
    except Exception as error:  # a damaged file can fail anywhere in these readers
        raise AftsemError(f"this is not a readable {PROGRAMS[kind]} file ({error}).") from None
    for name in table:
        own = labels.get(name, {})
        by_label = {str(code) for code, label in own.items() if label in codes}
        column = _without_codes(table[name], {"", *codes, *by_label})
        # Stata's one-byte integers would overflow in the user's own arithmetic.
        table[name] = _with_labels(
            column.astype("int64") if column.dtype.kind == "i" else column, own
        )
    return table


def _stata(raw: bytes) -> tuple[pd.DataFrame, _Labels]:
    with pd.read_stata(io.BytesIO(raw), iterator=True, convert_categoricals=False) as reader:
        table, sets = reader.read(), reader.value_labels()
        # pandas has no public way to tell which set of labels a column uses.
        used = zip(table, reader._lbllist, strict=True)
        return table, {name: sets[own] for name, own in used if own in sets}


def _spss_or_sas(
    raw: bytes, kind: str, path: Path, encoding: str | None
) -> tuple[pd.DataFrame, _Labels]:
    import pyreadstat

    options: dict[str, Any] = {"encoding": encoding} if encoding and kind != "por" else {}
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "data")  # the bytes may have come out of an archive
        copy.write_bytes(raw)
        read = getattr(pyreadstat, f"read_{kind}")
        table, about = read(str(copy), dates_as_pandas_datetime=True, **options)
    sets = about.value_labels
    if PROGRAMS[kind] == "SAS":
        catalogs = (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat"))
        if catalog := next((own for own in catalogs if own.is_file()), None):
            sets = pyreadstat.read_sas7bcat(str(catalog), **options)[1].value_labels
    return table, {name: sets[own] for name, own in about.variable_to_label.items() if own in sets}


def _without_codes(column: pd.Series, codes: set[str]) -> pd.Series:
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = column.cat.categories
        gone = _without_codes(pd.Series(levels), codes).isna().to_numpy()
        return column.cat.remove_categories(levels[gone])
    if column.dtype.kind in "iuf":
        coded = pd.Series(False, column.index)
        for code in numeric_codes(codes):  # == compares in the column's own precision
            coded |= column.eq(code).to_numpy(dtype=bool, na_value=False)
        if column.dtype.kind != "f" and coded.any() and column.abs().max() > LARGEST_EXACT_INTEGER:
            column = column.convert_dtypes()
    elif column.dtype.kind in "OU":
        coded = column.astype(str).str.strip().isin(codes)
    else:
        return column
    return column.mask(coded) if coded.any() else column


def _with_labels(column: pd.Series, labels: dict[Any, str]) -> pd.Series:
    """Categories if every value has a label. Otherwise the column may be a measurement."""
    values = sorted(column.dropna().unique()) if labels and column.dtype.kind != "M" else []
    labelled = [value for value in values if value in labels]
    if not labelled:
        return column
    if len(labelled) < len(values):
        shown = listing([f"{listing([value])} = {labels[value]}" for value in labelled], 4)
        warn(
            f"Column {column.name!r} has labels for only some of its values ({shown}), so it "
            "keeps its codes. If one of them means missing, name it in na_values= (--na)."
        )
        return column
    uses = Counter(labels[value] for value in values)
    names = [labels[v] if uses[labels[v]] == 1 else f"{labels[v]} ({listing([v])})" for v in values]
    return column.astype(pd.CategoricalDtype(values)).cat.rename_categories(names)
