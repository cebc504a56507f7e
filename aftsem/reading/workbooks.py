"""The cells of an xlsx workbook."""

from __future__ import annotations

import datetime
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager
from itertools import islice
from typing import Any

import pandas as pd

from ..diagnostics import emit, warning
from ..errors import AftsemError, check_size, listing
from ..thresholds import MOST_STRAY_CELLS, STRAY_CELL_COLUMN_GAP, STRAY_CELL_ROW_GAP
from .cells import LOOKAHEAD, Rows, below_header, find_header

_MEMORY_PER_BYTE = 24  # of a sheet's XML, as Python's objects
_MERGED = re.compile(rb"""mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+(\d+))""")
_FORMULA_WITHOUT_VALUE = re.compile(
    rb"<(?:\w+:)?c\s([^>]*)>\s*<(?:\w+:)?f\b[^>]*(?:/>|>[^<]*</(?:\w+:)?f>)\s*"
    rb"(<(?:\w+:)?v\s*(?:/>|></(?:\w+:)?v>))?\s*</(?:\w+:)?c>"
)

_ESCAPE = re.compile(r"_x(00[01][0-9A-Fa-f])_")
# In a number format: a locale, colour or condition, literal text, padding, and the half of the day.
_DECORATION = re.compile(r'\[[^]]*\]|"[^"]*"|[\\_*].|AM/PM|A/P|上午/下午', re.I)
_STRICT_NAMESPACE = b"purl.oclc.org/ooxml/officeDocument/relationships"
_LONGEST_DURATION_YEAR = 1910  # a duration that is shown as a clock comes as a date from 1900 on

_Cells = dict[int, dict[int, Any]]  # by row, then by column, both from 1


def workbook_table(raw: bytes, sheet: str | int | None, wanted: Collection[str]) -> pd.DataFrame:
    """The cells under the header of the chosen sheet, or of the one with the wanted columns."""
    archive = zipfile.ZipFile(io.BytesIO(raw))
    unpacked = sum(member.file_size for member in archive.infolist())
    check_size("its unpacked size in bytes", unpacked, _MEMORY_PER_BYTE, "Save the table as CSV.")
    with _opened(raw) as book:
        sheets = {page.title: page for page in book.worksheets}
        name = _choose(sheets, wanted) if sheet is None else named_sheet(list(sheets), sheet)
        cells = dict(_filled_rows(sheets[name]))
        # openpyxl's streaming reader reports neither merged cells nor missing results.
        xml = archive.read(sheets[name]._worksheet_path)
    if strays := _remove_strays(cells):
        statement = f"Sheet {name!r} has cells far from its table, which were left out"
        emit(warning("stray cells", f"{statement}: {listing(strays)}."))
    if uncomputed := _uncomputed(xml):
        statement = (
            f"Sheet {name!r} has formulas with no stored value, which were read as missing: "
            f"{listing(uncomputed, 4)}."
        )
        advice = "Open the workbook in a spreadsheet program and save it."
        emit(warning("uncomputed formulas", statement, advice))
    rows = _as_rows(cells)
    table = below_header(rows)
    header_line = rows[find_header(rows)[0]][0]
    if merged := [span.decode() for span, end in _MERGED.findall(xml) if int(end) >= header_line]:
        statement = (
            f"Sheet {name!r} has merged cells: {listing(merged, 4)}. Only the first cell of each "
            "holds the value, and the others were read as missing."
        )
        emit(warning("merged cells", statement, "Unmerge them and fill them in."))
    return table


def _refuse_strict(archive: zipfile.ZipFile) -> None:
    """openpyxl would find no sheets in it."""
    if "_rels/.rels" in archive.namelist() and _STRICT_NAMESPACE in archive.read("_rels/.rels"):
        raise AftsemError(
            "this is a Strict Open XML workbook, which cannot be read. Save it as an ordinary "
            "Excel workbook (xlsx), or as CSV."
        )


@contextmanager
def _opened(raw: bytes) -> Iterator[Any]:
    from openpyxl import load_workbook

    try:
        _refuse_strict(zipfile.ZipFile(io.BytesIO(raw)))
        with warnings.catch_warnings():
            # These are about styles and drop-down lists, which do not bear on the values.
            warnings.filterwarnings("ignore", ".*(style|extension)", module="openpyxl")
            book = load_workbook(io.BytesIO(raw), read_only=True, data_only=True, keep_links=False)
            with closing(book):
                yield book
    except AftsemError:
        raise
    except Exception as error:  # openpyxl and zipfile share no base class
        raise AftsemError(f"this is not a readable xlsx workbook ({error}).") from None


def named_sheet(names: list[str], sheet: str | int) -> str:
    if isinstance(sheet, str) and sheet in names:
        return sheet
    if str(sheet).isdigit() and int(sheet) < len(names):
        return names[int(sheet)]
    raise AftsemError(f"there is no sheet {sheet!r}, only {listing(names)}.")


def _choose(sheets: dict[str, Any], wanted: Collection[str]) -> str:
    heads = {name: dict(islice(_filled_rows(page), LOOKAHEAD)) for name, page in sheets.items()}
    filled = [name for name in sheets if heads[name]] or list(sheets)[:1]
    if len(filled) == 1:
        return filled[0]
    folded = {name.casefold() for name in wanted}
    found = {name: _column_names(heads[name]) & folded for name in filled}
    # A name that no sheet has may be a constant, such as pi. If it is not, the fit will say so.
    needed = set().union(*found.values())
    fitting = [name for name in filled if needed and found[name] == needed]
    if len(fitting) == 1:
        return fitting[0]
    cause = f"the workbook has the sheets {listing(fitting or filled)}"
    if wanted:
        cause += f", and {'each' if fitting else 'none'} of them has all the columns named"
    raise AftsemError(f"{cause}. Choose one with sheet= (--sheet).")


def _column_names(cells: _Cells) -> set[str]:
    try:
        return {name.casefold() for name in find_header(_as_rows(cells))[1]}
    except AftsemError:  # a sheet of notes need not be a table
        return set()


def _filled_rows(sheet: Any) -> Iterator[tuple[int, dict[int, Any]]]:
    sheet.reset_dimensions()  # or every row is padded to the farthest cell
    for line, row in enumerate(sheet.iter_rows(), 1):
        if row and (filled := {cell.column: _value(cell) for cell in row if _is_filled(cell)}):
            yield line, filled


def _is_filled(cell: Any) -> bool:
    return cell.value is not None and bool(str(cell.value).strip())


def _is_clock(number_format: str) -> bool:
    """Whether it shows a time and no date. An m without an h or an s is a month."""
    shown = _DECORATION.sub("", number_format).partition(";")[0]
    letters = set(re.findall("[a-z]", shown.lower()))
    return letters <= set("hms") and bool(letters - {"m"})


def _value(cell: Any) -> Any:
    if cell.data_type == "e":
        return "#N/A"
    if isinstance(cell.value, str):  # Excel writes a control character as its code
        return _ESCAPE.sub(lambda code: chr(int(code[1], 16)), cell.value)
    is_early = (
        isinstance(cell.value, datetime.datetime) and cell.value.year < _LONGEST_DURATION_YEAR
    )
    if is_early and _is_clock(cell.number_format):
        from openpyxl.utils.datetime import to_excel

        return datetime.timedelta(days=to_excel(cell.value, cell.parent.parent.epoch))
    is_whole = isinstance(cell.value, float) and cell.value.is_integer()
    return int(cell.value) if is_whole and abs(cell.value) < 2**63 else cell.value


def _far_positions(counts: dict[int, int], gap: int) -> set[int]:
    """The last rows or columns, if they lie beyond a gap and hold only a few cells."""
    positions, far, cells = sorted(counts), 0, 0
    for k in range(len(positions) - 1, 0, -1):
        cells += counts[positions[k]]
        if cells > MOST_STRAY_CELLS:
            break
        if positions[k] - positions[k - 1] > gap:
            far = k
    return set(positions[far:]) if far else set()


def _remove_strays(cells: _Cells) -> list[str]:
    from openpyxl.utils import get_column_letter

    lines = _far_positions({line: len(row) for line, row in cells.items()}, STRAY_CELL_ROW_GAP)
    columns = _far_positions(
        Counter(k for row in cells.values() for k in row), STRAY_CELL_COLUMN_GAP
    )
    strays = [(line, k) for line in cells for k in cells[line] if line in lines or k in columns]
    for line, k in strays:
        del cells[line][k]
    return [f"{get_column_letter(k)}{line}" for line, k in strays]


def _as_rows(cells: _Cells) -> Rows:
    used = {k for row in cells.values() for k in row}
    # Near columns keep their positions, by which the unnamed ones are named.
    near = range(1, min(max(used, default=0), STRAY_CELL_COLUMN_GAP) + 1)
    columns = sorted(used.union(near))
    return [(line, [row.get(k, "") for k in columns]) for line, row in cells.items() if row]


def _uncomputed(xml: bytes) -> list[str]:
    addresses = []
    for attributes, empty_value in _FORMULA_WITHOUT_VALUE.findall(xml):
        gave_empty_text = empty_value and b't="str"' in attributes
        if not gave_empty_text:
            address = re.search(rb'\br="(\w+)"', attributes)
            addresses.append(address[1].decode() if address else "a cell")
    return addresses
