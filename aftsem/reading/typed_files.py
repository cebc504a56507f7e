"""Files that store their columns' types: parquet, Stata, SPSS and SAS."""

from __future__ import annotations

import io
import tempfile
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..diagnostics import emit, warning
from ..errors import AftsemError, check_size, listing
from .missing_codes import LARGEST_EXACT_INTEGER, without_codes
from .stored_times import with_stata_times, with_times
from .text import USUAL_ENCODING, warn_of_guessed_encoding
from .transport import require_whole_rows

PROGRAMS = {"dta": "Stata", "sav": "SPSS", "por": "SPSS", "sas7bdat": "SAS", "xport": "SAS"}
_CELL_BYTES = 48  # as a Python object on its way into the table
_FIRST_UNICODE_STATA = 118


@dataclass
class LabelledFile:
    table: pd.DataFrame
    value_labels: dict[str, dict[Any, str]]  # by column, then by code
    column_labels: dict[str, str]
    displays: dict[str, str]  # the formats of columns that may yet be dates


def check_cells(count: int, bytes_each: int = _CELL_BYTES) -> None:
    check_size("its number of cells", count, bytes_each, "Save fewer rows or columns.")


def parquet_table(raw: bytes) -> pd.DataFrame:
    from pyarrow.parquet import read_metadata

    try:
        about = read_metadata(io.BytesIO(raw))
        check_cells(about.num_rows * about.num_columns, _CELL_BYTES // 2)
        # As nanoseconds, the old timestamps of Spark and Hive would wrap around after 2262.
        table = pd.read_parquet(io.BytesIO(raw), coerce_int96_timestamp_unit="us")
        # Integers with gaps arrive as floats, which would merge long identifiers.
        floats = table.select_dtypes("float64")
        if long := [name for name in floats if floats[name].abs().ge(LARGEST_EXACT_INTEGER).any()]:
            exact = pd.read_parquet(io.BytesIO(raw), dtype_backend="numpy_nullable")
            for name in long:
                if exact[name].dtype.kind in "iu":
                    table[name] = exact[name].array
    except AftsemError:
        raise
    except Exception as error:  # Arrow's exceptions share no base class with those of its metadata
        raise AftsemError(f"this parquet file is damaged ({error}).") from None
    return table


def labelled_table(
    raw: bytes, kind: str, path: Path, encoding: str | None, codes: set[str]
) -> pd.DataFrame:
    """The columns' labels, and the codes behind their categories, go into ``attrs``."""
    try:
        found = (
            _stata(raw, path, encoding)
            if kind == "dta"
            else _spss_or_sas(raw, kind, path, encoding)
        )
    except AftsemError:
        raise
    except UnicodeError:
        raise AftsemError(
            f"the text is not valid {encoding}. Set encoding= (--encoding)."
        ) from None
    except Exception as error:  # a damaged file can fail anywhere in these readers
        raise AftsemError(f"this is not a readable {PROGRAMS[kind]} file ({error}).") from None
    table, numbers = found.table, {}
    for name in table:
        value_labels = found.value_labels.get(name, {})
        by_label = {str(code) for code, label in value_labels.items() if label in codes}
        column = without_codes(table[name], {"", *codes, *by_label})
        if name in found.displays:
            column = with_times(column, PROGRAMS[kind], found.displays[name])
        # Stata's one-byte integers would overflow in the user's arithmetic.
        column = column.astype("int64") if column.dtype.kind == "i" else column
        table[name] = _with_labels(column, value_labels)
        if table[name].dtype == "category" and column.dtype.kind in "if":
            values = map(float, sorted(column.dropna().unique()))
            numbers[name] = dict(zip(table[name].cat.categories, values, strict=True))
    labels = {name: label for name, label in found.column_labels.items() if label}
    table.attrs = {key: value for key, value in (("codes", numbers), ("labels", labels)) if value}
    return table


def _stata(raw: bytes, path: Path, encoding: str | None) -> LabelledFile:
    with pd.read_stata(io.BytesIO(raw), iterator=True, convert_categoricals=False) as reader:
        labels = reader.variable_labels()
        # pandas has no public way to a column's format or set of labels, or to the file's version.
        displays = [display.replace("%-", "%") for display in reader._fmtlist]
        reader._fmtlist = [display.replace("%tC", "%tc") for display in displays]
        table, sets = reader.read(), reader.value_labels()
        used = zip(table, reader._lbllist, strict=True)
        found = LabelledFile(
            table, {name: sets[key] for name, key in used if key in sets}, labels, {}
        )
        is_unicode = reader._format_version >= _FIRST_UNICODE_STATA
    for name, display in zip(table, displays, strict=True):
        table[name] = with_stata_times(table[name], display)
    if is_unicode:
        return found
    text = _all_text(found)
    if encoding is None and not text.isascii():
        try:
            text.encode("latin-1").decode(encoding := "utf-8")
        except UnicodeError:
            guessed = text.encode("latin-1").decode(USUAL_ENCODING, "backslashreplace")
            warn_of_guessed_encoding(path.name, guessed)
            return _recoded(found, lambda data: data.decode(USUAL_ENCODING, "backslashreplace"))
    return found if encoding is None else _recoded(found, lambda data: data.decode(str(encoding)))


def _texts(table: pd.DataFrame) -> list[str]:
    return [name for name in table if pd.api.types.infer_dtype(table[name]) == "string"]


def _all_text(found: LabelledFile) -> str:
    cells = [cell for name in _texts(found.table) for cell in found.table[name].dropna().unique()]
    levels = [label for labels in found.value_labels.values() for label in labels.values()]
    return " ".join([*cells, *levels, *filter(None, found.column_labels.values()), *found.table])


def _recoded(found: LabelledFile, decode: Callable[[bytes], str]) -> LabelledFile:
    """pandas reads the text of an old Stata file as Latin-1, which keeps its bytes."""

    def recode(text: str) -> str:
        return decode(text.encode("latin-1"))

    for name in _texts(found.table):
        found.table[name] = found.table[name].map(recode)
    values = {
        recode(name): {code: recode(label) for code, label in labels.items()}
        for name, labels in found.value_labels.items()
    }
    columns = {recode(name): recode(label) for name, label in found.column_labels.items()}
    return LabelledFile(found.table.rename(columns=recode), values, columns, {})


def _spss_or_sas(raw: bytes, kind: str, path: Path, encoding: str | None) -> LabelledFile:
    import pyreadstat

    options: dict[str, Any] = {"encoding": encoding} if encoding and kind != "por" else {}
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "data")  # the bytes may have come out of an archive
        copy.write_bytes(raw)
        read = getattr(pyreadstat, f"read_{kind}")
        try:
            about = read(str(copy), metadataonly=True, **options)[1]
            check_cells((about.number_rows or 0) * about.number_columns)
            table, about = read(str(copy), disable_datetime_conversion=True, **options)
        except UnicodeError:
            if encoding or kind == "por":
                raise
            found = _spss_or_sas(raw, kind, path, USUAL_ENCODING)
            warn_of_guessed_encoding(path.name, _all_text(found))
            return found
    if kind == "xport":
        require_whole_rows(raw, sum(about.variable_storage_width.values()))
    if kind == "por" and not raw.rstrip(b" \r\n\x1a").endswith(b"Z"):
        raise AftsemError("this portable file is cut short. Copy it recode.")
    sets = about.value_labels
    catalogs = (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat"))
    if PROGRAMS[kind] == "SAS" and (catalog := next(filter(Path.is_file, catalogs), None)):
        try:
            sets = pyreadstat.read_sas7bcat(str(catalog), **options)[1].value_labels
        except Exception as error:
            raise AftsemError(
                f"its catalog of labels, {catalog.name}, is not readable ({error}). Replace that "
                "file, or move it away to keep the codes."
            ) from None
    values = {name: sets[key] for name, key in about.variable_to_label.items() if key in sets}
    return LabelledFile(table, values, about.column_names_to_labels, about.original_variable_types)


def _code_text(code: Any) -> str:
    """With all its digits, so that different codes never print alike."""
    if isinstance(code, (float, np.floating)):
        return np.format_float_positional(code, trim="-")
    return listing([code])


def _with_labels(column: pd.Series, labels: dict[Any, str]) -> pd.Series:
    """Categories if every value has a label. Otherwise the column may be a measurement."""
    values = sorted(column.dropna().unique()) if labels and column.dtype.kind != "M" else []
    labelled = [value for value in values if value in labels]
    if not labelled:
        return column
    if len(labelled) < len(values):
        shown = listing([f"{_code_text(value)} = {labels[value]}" for value in labelled], 4)
        statement = (
            f"Column {column.name!r} has labels for only some of its values ({shown}), so it "
            "keeps its codes."
        )
        advice = "If one of them means missing, name it in na_values= (--na)."
        emit(warning("partly labelled column", statement, advice))
        return column
    uses = Counter(labels[value] for value in values)
    names = [
        labels[v] if uses[labels[v]] == 1 else f"{labels[v]} ({_code_text(v)})" for v in values
    ]
    return column.astype(pd.CategoricalDtype(values)).cat.rename_categories(names)
