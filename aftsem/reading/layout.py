"""Find the header, and set the cells under it."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable
from itertools import islice
from typing import Any

import pandas as pd

from ..errors import AftsemError, listing

LOOKAHEAD = 200

Rows = list[tuple[int, list[Any]]]  # each with its line number


def usual_width(rows: Iterable[tuple[int, list[Any]]]) -> tuple[int, float]:
    """The commonest number of fields, and the share of the rows that have it."""
    widths = Counter(len(row) for _, row in islice(rows, LOOKAHEAD))
    width = max(widths, key=lambda own: (widths[own], own), default=0)
    return width, widths[width] / max(widths.total(), 1)


def _is_number(cell: str) -> bool:
    return re.fullmatch(r"[-+]?[\d.,]*\d[\d.,]*", cell) is not None


def _is_title(cells: list[str]) -> bool:
    """Whether a row one cell short is a title or a heading of groups, not names above row names."""
    gapped = bool(cells[0]) and "" in cells
    return gapped or any(_is_number(cell) or " " in cell for cell in cells)


def _header_place(rows: Rows) -> int:
    lines = [[str(cell).strip() for cell in row] for _, row in rows[:LOOKAHEAD]]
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


def find_header(rows: Rows) -> tuple[int, list[str]]:
    """The place of the header below any titles, and a name or "" for each field."""
    top = _header_place(rows) if len(rows) > 1 else 0
    body = _body(rows, top)
    if not body:
        raise AftsemError("the file has no data: it needs a header and at least one row.")
    header = [str(cell).strip() for cell in rows[top][1]]
    if len(header) == usual_width(body)[0] - 1:
        # Either every row ends in a separator, or R wrote row names without a heading.
        header = [*header, ""] if _blank(row[-1] for _, row in body) else ["", *header]
    return top, header


def _body(rows: Rows, top: int) -> Rows:
    # Files that were joined repeat their header.
    return [entry for entry in rows[top + 1 :] if entry[1] != rows[top][1]]


def below_header(rows: Rows) -> pd.DataFrame:
    top, header = find_header(rows)
    body = _body(rows, top)
    width = len(header)
    for line, row in body:
        if len(row) != width and (len(row) < width - (header[-1] == "") or not _blank(row[width:])):
            raise AftsemError(
                f"line {line} has {len(row)} fields, but the header has {width}: "
                f"{listing(row, 4)}. Mend or remove that line."
            )
    frame = pd.DataFrame([[*row, ""][:width] for _, row in body], dtype=object)
    return with_names(frame, header)


def with_names(frame: pd.DataFrame, header: list[str]) -> pd.DataFrame:
    """Name the columns, and drop those that have neither a name nor a value."""
    frame = frame[[k for k, name in enumerate(header) if name or not _blank(frame[k])]]
    frame.columns = [header[k] or ("" if k == 0 else f"column{k + 1}") for k in frame.columns]
    if repeated := list(frame.columns[frame.columns.duplicated()]):
        raise AftsemError(f"the header names {listing(repeated)} twice. Rename one.")
    return frame
