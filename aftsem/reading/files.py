"""From a file's bytes to its rows."""

from __future__ import annotations

import codecs
import io
import os
import re
import unicodedata
from collections.abc import Iterable, Mapping
from importlib.util import find_spec
from pathlib import Path

import pandas as pd

from ..errors import AftsemError, check_choice, listing, warn
from .cells import typed_columns
from .layout import Rows, below_header, text_rows

_MISSING = ("", "NA", "N/A", "#N/A", "NaN", "nan", "NULL", "<NA>")
_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_table(
    path: str | os.PathLike[str],
    *,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    na_values: Iterable[str | float] | None = None,
    sheet: str | int | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, xlsx or parquet file.

    The separator, the decimal mark and the encoding are detected. Titles above the header and
    blank rows are skipped, and R's row names become the index. A column that could be read as
    numbers in two ways, such as ``1,234``, is an error.

    Parameters
    ----------
    path : str or path
    sep : str, optional
        The character between fields.
    decimal : {".", ","}, optional
        The decimal mark. The other one is then taken to group thousands.
    encoding : str, optional
        Such as ``"cp1250"``. Text that is not Unicode is read as cp1252, with a warning.
    na_values : list of str
        Codes for a missing value, besides an empty field, ``NA``, ``N/A``, ``#N/A``, ``NaN`` and
        ``NULL``.
    sheet : str or int, optional
        The sheet of a workbook that has several, by name or by position from 0.

    Returns
    -------
    DataFrame
    """
    if not isinstance(path, (str, os.PathLike)):
        raise AftsemError(f"read_table takes the path of a file, not {type(path).__name__}.")
    if decimal is not None:
        check_choice("decimal mark", decimal, (".", ","))
    if sep is not None and len(sep := {"tab": "\t", r"\t": "\t"}.get(sep, sep)) != 1:
        raise AftsemError(f"sep must be one character, or 'tab', not {sep!r}.")
    if isinstance(na_values, Mapping):
        raise AftsemError("na_values must be a list of codes. They apply to all columns.")
    codes = [na_values] if isinstance(na_values, (str, int, float)) else na_values or ()
    missing = {*_MISSING, *map(str, codes)}
    path = Path(path).expanduser()
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise AftsemError(f"Cannot open {str(path)!r}: {error.strerror}.") from None
    try:
        if raw.startswith(b"PAR1"):
            return _parquet(raw)
        if raw.startswith(b"PK\x03\x04"):
            rows, sep = _workbook_rows(raw, sheet), ","
        else:
            rows, sep = text_rows(_decode(raw, encoding, path.name), sep)
        return typed_columns(below_header(rows), missing, decimal, sep)
    except AftsemError as error:
        raise AftsemError(f"{path.name}: {error}") from None


def _require(module: str, kind: str, extra: str) -> None:
    if find_spec(module) is None:
        raise AftsemError(
            f"reading {kind} needs the extra {extra!r}. Install it with: pip install {module}"
        )


def _parquet(raw: bytes) -> pd.DataFrame:
    _require("pyarrow", "parquet", "parquet")
    try:
        return pd.read_parquet(io.BytesIO(raw))
    except (OSError, ValueError) as error:
        raise AftsemError(f"this parquet file is damaged ({error}).") from None


def _workbook_rows(raw: bytes, sheet: str | int | None) -> Rows:
    _require("openpyxl", "xlsx", "excel")
    try:
        sheets = pd.read_excel(
            io.BytesIO(raw),
            sheet_name=None,
            header=None,
            dtype=object,
            na_filter=False,
            engine="openpyxl",
        )
    except Exception as error:  # openpyxl and zipfile share no base class
        raise AftsemError(f"this is not a readable xlsx workbook ({error}).") from None
    names = list(sheets)
    if sheet is None:
        filled = [name for name in names if not sheets[name].empty] or names
        if len(filled) > 1:
            raise AftsemError(
                f"the workbook has the sheets {listing(filled)}. Choose one with sheet= (--sheet)."
            )
        sheet = filled[0]
    elif sheet not in names and str(sheet).isdigit() and int(sheet) < len(names):
        sheet = names[int(sheet)]
    if sheet not in names:
        raise AftsemError(f"there is no sheet {sheet!r}, only {listing(names)}.")
    rows = enumerate(sheets[sheet].to_numpy().tolist(), 1)
    return [(line, row) for line, row in rows if any(str(cell).strip() for cell in row)]


def _decode(raw: bytes, encoding: str | None, name: str) -> str:
    if raw.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise AftsemError(
            "old xls workbooks and compressed files are not read. Save it as xlsx or CSV."
        )
    marked = next((codec for mark, codec in _BOMS if raw.startswith(mark)), None)
    head = raw[:2000]
    if marked is None and head.count(0) > len(head) / 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if marked is None and encoding is None and b"\x00" in raw:
        raise AftsemError("this is not a text file. CSV, TSV, xlsx and parquet files are read.")
    try:
        text = raw.decode(encoding or marked or "utf-8")
    except LookupError:
        raise AftsemError(f"there is no encoding named {encoding!r}.") from None
    except UnicodeError:
        if encoding or marked:
            raise AftsemError(
                f"the text is not valid {encoding or marked}. Set encoding= (--encoding)."
            ) from None
        text = raw.decode("cp1252", errors="backslashreplace")
        doubtful = re.findall(r"\w*(?:[^\x00-\x7f]|\\x)\w*", text[:1_000_000])
        warn(
            f"{name} is not Unicode, and was read as cp1252 (Western European). If "
            f"{listing(dict.fromkeys(doubtful), 3) or 'any text'} looks "
            "wrong, set encoding= (--encoding), "
            "for example to cp1250."
        )
    return unicodedata.normalize("NFC", text.lstrip("\ufeff").rstrip("\x1a"))
