"""Find the separator and the header."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable
from itertools import islice
from typing import Any

import pandas as pd

from ..errors import AftsemError, listing

_SEPARATORS = ("\t", ";", ",", "|", " ")
_LOOKAHEAD = 200

Rows = list[tuple[int, list[Any]]]  # each with its line number


def _split(text: str, sep: str) -> Iterable[tuple[int, list[str]]]:
    if sep == " ":
        text = re.sub(r"(?m)^ +| +(?=\r?$)", "", text)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=sep, skipinitialspace=True)
    try:
        yield from ((reader.line_num, row) for row in reader if "".join(row).strip())
    except csv.Error as error:
        raise AftsemError(
            f"line {reader.line_num} cannot be read ({error}). Is a quote left open?"
        ) from None


def _usual_width(rows: Iterable[tuple[int, list[Any]]]) -> tuple[int, float]:
    """The commonest number of fields, and the share of the rows that have it."""
    widths = Counter(len(row) for _, row in islice(rows, _LOOKAHEAD))
    width = max(widths, key=lambda own: (widths[own], own), default=0)
    return width, widths[width] / max(widths.total(), 1)


def _separator(text: str) -> str:
    found = {sep: _usual_width(_split(text[:100_000], sep)) for sep in _SEPARATORS}
    # A decimal comma or a space can be as regular as the separator, so those come last.
    sep = next((sep for sep, (width, share) in found.items() if width > 1 and share >= 0.5), ",")
    as_write_table = re.match(r'("[^",]*" )+"[^",]*"\r?\n', text)
    return " " if sep == "," and as_write_table else sep


def text_rows(text: str, sep: str | None) -> tuple[Rows, str]:
    if hint := re.match(r'"?sep=(.)"?\r?\n', text):  # Excel's own first line
        text, sep = "\n" + text[hint.end() :], sep or hint[1]
    sep = sep or _separator(text)
    rows = list(_split(text, sep))
    broken = ((line, row, cell) for line, row in rows for cell in row if "\n" in cell)
    for line, row, cell in broken if '"' in text else ():
        if any(part.count(sep) >= max(len(row) - 1, 1) for part in cell.split("\n")[1:]):
            raise AftsemError(
                f"a quote in {cell[:20]!r} is left open, and swallows the rows down to line "
                f"{line}. Close it, or remove it."
            )
    return rows, sep


def _is_number(cell: str) -> bool:
    return re.fullmatch(r"[-+]?[\d.,]*\d[\d.,]*", cell) is not None


def _is_title(cells: list[str]) -> bool:
    """Whether a row one cell short is a title or a heading of groups, not names above row names."""
    gapped = bool(cells[0]) and "" in cells
    return gapped or any(_is_number(cell) or " " in cell for cell in cells)


def _header_place(rows: Rows) -> int:
    lines = [[str(cell).strip() for cell in row] for _, row in rows[:_LOOKAHEAD]]
    filled = [sum(map(bool, cells)) for cells in lines]
    # A title such as "Transplants, 1980" has a number too, but fewer cells than the data.
    full = min(max(filled), max(3, max(filled) // 2))
    is_data = [
        count >= full and 2 * sum(map(_is_number, cells)) >= count
        for cells, count in zip(lines, filled, strict=True)
    ]
    if is_data[0] and _is_number(lines[0][0]):
        raise AftsemError(
            f"line {rows[0][0]} holds numbers, not names. Add a header row that names the columns."
        )
    above = filled[: min([*is_data, True].index(True, 1), 20)]
    fullest = above.index(max(above))
    # The header may be one short of the widest row: R gives row names no heading.
    first = next(k for k, count in enumerate(above) if count >= max(above) - (max(above) > 3))
    names_follow = fullest < len(lines) - 1 and not any(map(_is_number, lines[fullest]))
    return fullest if names_follow and _is_title(lines[first]) else first


def _blank(cells: Iterable[Any]) -> bool:
    return not any(str(cell).strip() for cell in cells)


def below_header(rows: Rows) -> pd.DataFrame:
    """Find the header below any titles, and set the cells under it."""
    top = _header_place(rows) if len(rows) > 1 else 0
    # Files that were joined repeat their header.
    body = [(line, row) for line, row in rows[top + 1 :] if row != rows[top][1]]
    if not body:
        raise AftsemError("the file has no data: it needs a header and at least one row.")
    header = [str(cell).strip() for cell in rows[top][1]]
    if len(header) == _usual_width(body)[0] - 1:
        # Either every row ends in a separator, or R wrote row names without a heading.
        header = [*header, ""] if _blank(row[-1] for _, row in body) else ["", *header]
    width = len(header)
    for line, row in body:
        if len(row) != width and (len(row) < width - (header[-1] == "") or not _blank(row[width:])):
            raise AftsemError(
                f"line {line} has {len(row)} fields, but the header has {width}: "
                f"{listing(row, 4)}. Mend or remove that line."
            )
    frame = pd.DataFrame([[*row, ""][:width] for _, row in body], dtype=object)
    frame = frame[[k for k, name in enumerate(header) if name or not _blank(frame[k])]]
    frame.columns = [header[k] or ("" if k == 0 else f"column{k + 1}") for k in frame.columns]
    if repeated := list(frame.columns[frame.columns.duplicated()]):
        raise AftsemError(f"the header names {listing(repeated)} twice. Rename one.")
    return frame
