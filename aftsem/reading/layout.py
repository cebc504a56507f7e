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


def text_rows(text: str, sep: str | None) -> tuple[Rows, str]:
    if hint := re.match(r'"?sep=(.)"?\r?\n', text):  # Excel's own first line
        text, sep = "\n" + text[hint.end() :], sep or hint[1]

    def regularity(candidate: str) -> float:
        rows = islice(_split(text[:100_000], candidate), _LOOKAHEAD)
        widths = Counter(len(row) for _, row in rows)
        width, count = max(widths.items(), key=lambda item: item[::-1], default=(0, 0))
        return count / widths.total() if width > 1 else 0

    if sep is None:
        shares = {candidate: regularity(candidate) for candidate in _SEPARATORS}
        # A decimal comma or a space can be as regular as the separator, so those come last.
        sep = next((c for c, share in shares.items() if share >= 0.5), ",")
        if (
            sep == ","
            and shares[" "] >= shares[","]
            and re.match(r'("[^",]*" )+"[^",]*"\r?\n', text)
        ):
            sep = " "  # R's write.table, with decimal commas
    rows = list(_split(text, sep))
    for line, row in rows if '"' in text else ():
        for cell in row:
            if "\n" in cell and any(
                part.count(sep) >= max(len(row) - 1, 1) for part in cell.split("\n")[1:]
            ):
                raise AftsemError(
                    f"a quote in {cell[:20]!r} is left open, and swallows the rows down to line "
                    f"{line}. Close it, or remove it."
                )
    return rows, sep


def _is_number(cell: Any) -> bool:
    return re.fullmatch(r"[-+]?[\d.,]*\d[\d.,]*", str(cell).strip()) is not None


def _is_title(row: list[Any], below: list[Any]) -> bool:
    """Whether a row one cell short is a title or a heading of groups, not names above row names."""
    cells = [str(cell).strip() for cell in row]
    return (
        any(map(_is_number, cells))
        or (bool(cells[0]) and "" in cells[: len(below)])
        or any(" " in cell for cell in cells)
    )


def below_header(rows: Rows) -> pd.DataFrame:
    """Find the header below any titles, and set the cells under it."""
    if len(rows) < 2:
        raise AftsemError("the file has no data: it needs a header and at least one row.")
    filled = [sum(bool(str(cell).strip()) for cell in row) for _, row in rows[:_LOOKAHEAD]]
    width = max(
        Counter(len(row) for _, row in rows[1:_LOOKAHEAD]).items(), key=lambda item: item[::-1]
    )[0]
    # A title such as "Transplants, 1980" has a number too, but fewer cells than the data.
    full = min(max(filled), max(3, max(filled) // 2))
    numeric = (
        k
        for k, count in enumerate(filled)
        if count >= full
        and 2 * sum(map(_is_number, rows[k][1])) >= count
        and (k or _is_number(rows[0][1][0]))
    )
    first_data = next(numeric, len(filled))
    above = filled[: min(first_data, 20)]
    if not above:
        raise AftsemError(
            f"line {rows[0][0]} holds numbers, not names. Add a header row that names the columns."
        )
    # The header is the first of the widest rows. It may lack a name for R's row names.
    wide = [k for k, count in enumerate(above) if count >= max(above) - (max(above) > 3)]
    fullest = above.index(max(above))
    named = fullest < len(above) - 1 or first_data < len(filled)
    top = (
        fullest
        if named
        and not any(map(_is_number, rows[fullest][1]))
        and _is_title(rows[wide[0]][1], rows[fullest][1])
        else wide[0]
    )
    header, body = [str(cell).strip() for cell in rows[top][1]], rows[top + 1 :]
    if not body:
        raise AftsemError("the file has a header, but no rows.")
    if len(header) == width - 1:
        # Either every row ends in a separator, or R wrote row names without a heading.
        trailing = not any(str(row[-1]).strip() for _, row in body)
        header = [*header, ""] if trailing else ["", *header]
    cells = []
    for line, row in body:
        if len(row) < len(header) - (header[-1] == "") or any(
            str(cell).strip() for cell in row[len(header) :]
        ):
            raise AftsemError(
                f"line {line} has {len(row)} fields, but the header has {len(header)}: "
                f"{listing(row, 4)}. Mend or remove that line."
            )
        if row[0] != header[0] or row != rows[top][1]:  # files that were joined repeat their header
            cells.append([*row, ""][: len(header)])
    frame = pd.DataFrame(cells, dtype=object)
    frame = frame[
        [
            k
            for k, name in enumerate(header)
            if name or (frame[k].astype(str).str.strip() != "").any()
        ]
    ]
    frame.columns = [header[k] or ("" if k == 0 else f"column{k + 1}") for k in frame.columns]
    if frame.columns.has_duplicates:
        raise AftsemError(
            "the header names "
            f"{listing(frame.columns[frame.columns.duplicated()])} twice. Rename one."
        )
    return frame
