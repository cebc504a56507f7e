"""From a file's path to its table: unpack it, tell its format and decode it."""

from __future__ import annotations

import codecs
import io
import os
import re
import unicodedata
import zipfile
from collections.abc import Collection, Iterable, Mapping
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import IO

import pandas as pd

from ..diagnostics import emit, warning
from ..errors import AftsemError, check_choice, check_size, listing
from .cells import MISSING, below_header, typed_columns
from .missing_codes import without_codes
from .text import USUAL_ENCODING, parsed_by_pandas, prepared, text_rows, warn_of_guessed_encoding
from .transport import one_member
from .typed_files import PROGRAMS, check_cells, labelled_table, parquet_table
from .workbooks import workbook_table

_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
READABLE = "CSV, TSV, xlsx, parquet, Stata, SPSS and SAS files are read, also in gzip or zip."
_COPIES = 8  # of a file's text, while it is read
_BYTES_A_CELL_BY_ROWS = 400
_USES = {
    "sep": ("text",),
    "decimal": ("text", "xlsx"),
    "encoding": ("text", "dta", "sav", "sas7bdat", "xport"),
    "sheet": ("xlsx", "xport"),
}
_MOST_LAYERS = 3
_SAS = rb"\x00{12}\xc2\xea\x81"
_SIGNATURES = {
    "gzip": rb"\x1f\x8b",
    "bz2": rb"BZh[1-9]1AY&SY",
    "lzma": rb"\xfd7zXZ\x00",
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "parquet": rb"PAR1.*[\x00-\x08\x15]",
    "dta": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "sav": rb"\$FL[23]@\(#\)",
    "por": rb".{40}ASCII SPSS PORT FILE",
    "sas7bdat": _SAS + rb"\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
}
_UNREAD = {
    "an old xls workbook, or another Office file that is old or locked": rb"\xd0\xcf\x11\xe0",
    "an R data file (rds or RData)": rb"RD[XAB][23]\n|[XB]\n\x00\x00\x00[\x02\x03]",
    "a SAS catalog of formats, which holds no data": _SAS + rb"\x63",
    "a SAS CPORT file": rb"\*\*COMPRESSED\*\*",
    "a PDF document": rb"%PDF-\d",
    "an image": rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\x00|MM\x00\*",
    "a Feather or Arrow file": rb"ARROW1\x00|FEA1\x00",
    "an HDF5 file": rb"\x89HDF",
    "a MATLAB file": rb"MATLAB \d\.\d MAT-file",
    "a NumPy array": rb"\x93NUMPY",
    "a Python pickle": rb"\x80[\x02-\x05]",
    "a database": rb"SQLite format 3\x00|\x00\x01\x00\x00Standard (Jet|ACE)",
    "a 7z, rar, zstd or tar archive": rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|.{257}ustar *\x00",
}
_UNREAD_ZIPS = {
    "xl/workbook.bin": "an xlsb workbook",
    "word/document.xml": "a Word document",
    "ppt/presentation.xml": "a PowerPoint file",
    "META-INF/manifest.xml": "an OpenDocument file, such as ods",
}


def read_table(
    path: str | os.PathLike[str],
    *,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    na_values: Iterable[str | float] | None = None,
    sheet: str | int | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, xlsx, parquet, Stata, SPSS or SAS file, also from gzip or zip.

    The separator, the decimal mark and the encoding are detected. Titles and ``#`` lines above the
    header and blank rows are skipped, and R's row names become the index. A column that could be
    read as numbers in two ways, such as ``1,234``, is an error. A spreadsheet's error cells are
    missing. A column whose values all have labels becomes categorical.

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
        ``NULL``. Numbers and dates are compared by value.
    sheet : str or int, optional
        The sheet of a workbook, or the table of a SAS transport file, by name or by position
        from 0.

    Returns
    -------
    DataFrame
    """
    return read_for_columns(
        path, (), sep=sep, decimal=decimal, encoding=encoding, na_values=na_values, sheet=sheet
    )


def read_for_columns(
    path: str | os.PathLike[str],
    wanted: Collection[str],
    *,
    sep: str | None,
    decimal: str | None,
    encoding: str | None,
    na_values: Iterable[str | float] | None,
    sheet: str | int | None,
) -> pd.DataFrame:
    """As `read_table`, but of several sheets it takes the one that has the wanted columns."""
    if not isinstance(path, (str, os.PathLike)):
        raise AftsemError(f"read_table takes the path of a file, not {type(path).__name__}.")
    if decimal is not None:
        check_choice("decimal mark", decimal, (".", ","))
    if sep is not None and len(sep := {"tab": "\t", r"\t": "\t"}.get(sep, sep)) != 1:
        raise AftsemError(f"sep must be one character, or 'tab', not {sep!r}.")
    if isinstance(na_values, Mapping):
        raise AftsemError("na_values must be a list of codes. They apply to all columns.")
    if na_values is not None and (
        isinstance(na_values, str) or not isinstance(na_values, Iterable)
    ):
        na_values = [na_values]
    codes = set() if na_values is None else {str(code).strip() for code in na_values}
    missing = codes.union(MISSING)
    path = Path(path).expanduser()
    options = {"sep": sep, "decimal": decimal, "encoding": encoding, "sheet": sheet}
    try:
        _check_bytes(path.stat().st_size)
        raw, kind = unpacked(path.read_bytes())
        if unused := [
            f"{n}=" for n, v in options.items() if v is not None and kind not in _USES[n]
        ]:
            advice = f"Its format has no use for {' or '.join(unused)}."
            emit(warning("unused option", f"Options were ignored in reading {path.name}.", advice))
        if kind == "text":
            table = _text_table(_decode(raw, encoding, sep, path.name), sep, decimal, missing)
        elif kind == "xlsx":
            _require("openpyxl", "xlsx", "excel")
            table = typed_columns(workbook_table(raw, sheet, wanted), missing, decimal, ",")
        elif kind == "parquet":
            _require("pyarrow", "parquet", "parquet")
            table = parquet_table(raw)
        else:
            if kind != "dta":
                _require("pyreadstat", f"{PROGRAMS[kind]} files", "readstat")
            raw = one_member(raw, sheet) if kind == "xport" else raw
            table = labelled_table(raw, kind, path, encoding and _codec(encoding), codes)
    except OSError as error:
        raise AftsemError(f"Cannot open {str(path)!r}: {error.strerror}.") from None
    except MemoryError:
        raise AftsemError(f"{path.name} does not fit in memory. Save fewer rows.") from None
    except AftsemError as error:
        raise AftsemError(f"{path.name}: {error}") from None
    for name in table if codes else ():
        table[name] = without_codes(table[name], codes)
    return table


def _text_table(text: str, sep: str | None, decimal: str | None, missing: set[str]) -> pd.DataFrame:
    text, sep = prepared(text, sep)
    count = text.count(sep) + max(text.count("\n"), text.count("\r"))
    check_cells(count)
    if (parsed := parsed_by_pandas(text, sep, decimal, missing)) is None:
        check_cells(count, _BYTES_A_CELL_BY_ROWS)
        parsed = below_header(text_rows(text, sep)), set()
    return typed_columns(parsed[0], missing, decimal, sep, parsed[1])


def _check_bytes(count: int) -> None:
    check_size("its size in bytes", count, _COPIES, "Save fewer rows or columns.")


def _codec(encoding: str) -> str:
    try:
        return codecs.lookup(encoding).name
    except LookupError:
        raise AftsemError(f"there is no encoding named {encoding!r}.") from None


def _require(module: str, kind: str, extra: str) -> None:
    if find_spec(module) is None:
        raise AftsemError(
            f"reading {kind} needs the extra {extra!r}. Install it with: pip install {module}"
        )


def _is_binary(head: str) -> bool:
    """Random bytes are control characters one time in twelve. Text has at most a stray one."""
    return len(re.findall(r"[\x00-\x08\x0e-\x19]", head)) > max(1, len(head) / 50)


def _decode(raw: bytes, encoding: str | None, sep: str | None, name: str) -> str:
    marked = next((codec for mark, codec in _BOMS if raw.startswith(mark)), None)
    head = raw[:2000]
    if marked is None and head.count(0) > len(head) / 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    binary = AftsemError(f"this is not a text file, but a binary one of unknown kind. {READABLE}")
    if marked is None and encoding is None and b"\x00" in raw:
        raise AftsemError(
            f"this is not a text file: it holds NUL bytes, so it is binary or damaged. {READABLE}"
        )
    try:
        text = raw.decode(encoding or marked or "utf-8")
    except LookupError:
        raise AftsemError(f"there is no encoding named {encoding!r}.") from None
    except UnicodeError:
        is_declared = encoding or raw.startswith(tuple(dict(_BOMS)))
        if not is_declared and _is_binary(head.decode("latin-1")):
            raise binary from None
        if encoding or marked:
            raise AftsemError(
                f"the text is not valid {encoding or marked}. Set encoding= (--encoding)."
            ) from None
        text = raw.decode(USUAL_ENCODING, errors="backslashreplace")
        warn_of_guessed_encoding(name, text)
    if _is_binary(text[: len(head)].replace(sep or "\t", "")):
        raise binary
    return unicodedata.normalize("NFC", text.lstrip("\ufeff").rstrip("\x1a"))


def unpacked(raw: bytes) -> tuple[bytes, str]:
    """The innermost file, and its format: "text", "xlsx" or a key of the signatures."""
    for _ in range(_MOST_LAYERS + 1):
        kind = _matching(_SIGNATURES, raw)
        if kind is None:
            if unread := _matching(_UNREAD, raw):
                raise _unread(unread)
            return raw, "text"
        if kind not in ("gzip", "bz2", "lzma", "zip"):
            return raw, kind
        try:
            if kind == "zip":
                archive = zipfile.ZipFile(io.BytesIO(raw))
                if _is_workbook(archive.namelist()):
                    return raw, "xlsx"
                raw = _contents(archive.open(_only_member(archive.namelist())))
            else:
                raw = _contents(import_module(kind).open(io.BytesIO(raw)))
        except AftsemError:
            raise
        except Exception as error:  # the decompressors share no base class
            what = "xlsx workbook or zip archive" if kind == "zip" else f"{kind} file"
            raise AftsemError(f"this is not a readable {what} ({error}).") from None
    raise AftsemError("the file is compressed many times over. Unpack it first.")


def _matching(signatures: dict[str, bytes], raw: bytes) -> str | None:
    head = raw[:512]
    return next(
        (kind for kind, pattern in signatures.items() if re.match(pattern, head, re.DOTALL)), None
    )


def _unread(kind: str) -> AftsemError:
    return AftsemError(f"this is not a text file, but {kind}. Save the table as CSV. {READABLE}")


def _is_workbook(names: list[str]) -> bool:
    for name, kind in _UNREAD_ZIPS.items():
        if name in names:
            raise _unread(kind)
    return "[Content_Types].xml" in names


def _only_member(names: list[str]) -> str:
    # Folders, and the hidden files that macOS adds, are not tables.
    files = [name for name in names if not re.search(r"^__MACOSX/|(^|/)\.[^/]*$|/$", name)]
    if not files:
        raise AftsemError("the zip archive is empty.")
    if len(files) > 1:
        raise AftsemError(f"the zip archive holds {listing(files)}. Unpack it, and read one file.")
    return files[0]


def _contents(stream: IO[bytes]) -> bytes:
    contents = io.BytesIO()
    with stream:
        while block := stream.read(2**20):
            contents.write(block)
            _check_bytes(contents.tell())
    return contents.getvalue()
