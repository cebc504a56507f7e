"""From rows of cells to a table: find the header, the decimal mark and each column's type."""

from __future__ import annotations

import datetime
import re
from collections import Counter
from collections.abc import Collection, Iterable
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from ..errors import AftsemError, listing
from .missing_codes import LARGEST_EXACT_INTEGER
from .stored_times import utc_instants

MISSING = ("", "NA", "N/A", "#N/A", "NaN", "nan", "NULL", "<NA>")
LOOKAHEAD = 200
Rows = list[tuple[int, list[Any]]]  # each with its line number


def _grammar(decimal: str) -> str:
    point, group = re.escape(decimal), "[" + ("," if decimal == "." else ".") + " \u00a0\u202f'’]"
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+)"
    return rf"[-+−]?(?:(?:{whole}(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d+)?|[iI]nf)"


_NUMBER = {mark: re.compile(_grammar(mark)) for mark in ".,"}


def possible_marks(texts: Collection[str], decimal: str | None) -> set[str]:
    """The decimal marks under which all the texts are numbers."""
    return {mark for mark in decimal or ".," if all(map(_NUMBER[mark].fullmatch, texts))}


def is_number(text: str) -> bool:
    return any(pattern.fullmatch(text.strip()) for pattern in _NUMBER.values())


def typed_columns(
    frame: pd.DataFrame, missing: set[str], decimal: str | None, sep: str, shown: Iterable[str] = ()
) -> pd.DataFrame:
    """Type the columns of cells. Those that are numbers already have `shown` their decimal mark."""
    cleaned, marks = {}, {}
    for name, column in frame.items():
        if column.dtype.kind in "if":
            continue
        # A missing value gets a separate code: the usual -1 would pick the last value.
        codes, distinct = pd.factorize(column.to_numpy(), use_na_sentinel=False)
        values = [v.strip() if isinstance(v, str) else v for v in distinct]
        values = [
            None if is_missing or str(value) in missing else value
            for value, is_missing in zip(values, pd.isna(distinct), strict=True)
        ]
        cleaned[name] = codes, values
        marks[name] = possible_marks([v for v in values if isinstance(v, str)], decimal)
    # Columns that can be read in one way only determine the mark for the others.
    certain = {mark for options in marks.values() if len(options) == 1 for mark in options}.union(
        shown
    )
    evidence = certain or ({"."} if sep in (",", " ") else set())
    columns = dict(frame.items())
    for name, (codes, values) in cleaned.items():
        readings = {mark: _numbers(values, mark) for mark in marks[name]}
        if len(readings) == 2 and not readings["."].equals(readings[","]):
            example = values[int(np.argmax(readings["."].fillna(0) != readings[","].fillna(0)))]
            usual = {";": ",", ",": "."}.get(sep)
            guessed = sep == "," and "," in example and "." not in certain
            as_thousands = not any(mark in example for mark in evidence)
            if len(evidence) != 1 or guessed or (as_thousands and usual not in (None, *evidence)):
                raise AftsemError(
                    f"column {name!r} holds {example!r}, where the mark may be a decimal one or "
                    "may group thousands. Say which with decimal='.' or decimal=',' (--decimal)."
                )
            readings = {mark: readings[mark] for mark in evidence}
        typed = next(iter(readings.values()), None)
        if typed is not None and _merges_codes(values, typed):
            typed = None
        columns[name] = (
            (_non_numeric(values) if typed is None else typed).take(codes).reset_index(drop=True)
        )
    table = pd.DataFrame(columns)
    return table.set_index("").rename_axis(None) if "" in columns else table


def _has_long_integers(values: Iterable[Any]) -> bool:
    return any(isinstance(value, int) and abs(value) > LARGEST_EXACT_INTEGER for value in values)


def _merges_codes(values: list[Any], numbers: pd.Series) -> bool:
    """Whether identifiers such as 007 and 7 would become one number."""
    padded = any(isinstance(value, str) and re.fullmatch(r"0\d+", value) for value in values)
    return padded and len(set(values) - {None}) > numbers.nunique()


def _numbers(values: list[Any], decimal: str) -> pd.Series:
    signs = str.maketrans({**dict.fromkeys(".,' \u00a0\u202f’"), decimal: ".", "−": "-"})
    parsed: list[Any] = []
    for value in values:
        if isinstance(value, str):
            value = value.translate(signs)
            value = int(value) if value.lstrip("+-").isdigit() else float(value)
        parsed.append(value)
    if any(isinstance(value, datetime.timedelta) for value in parsed):
        # A spreadsheet shows those under a day as times of day.
        parsed = [pd.Timedelta(str(v)) if isinstance(v, datetime.time) else v for v in parsed]
    known = [value for value in parsed if value is not None]
    if known and all(isinstance(value, bool) for value in known):
        return pd.Series(parsed, dtype=bool if len(known) == len(parsed) else "boolean")
    if _has_long_integers(known) and all(isinstance(value, int) for value in known):
        return _long_integers(parsed, min(known), max(known))
    if known and all(isinstance(value, datetime.datetime) for value in known):
        return pd.Series(utc_instants(pd.Series(parsed, dtype=object)))
    return pd.Series(parsed, dtype=None if known else float)


def _long_integers(values: list[int | None], least: int, most: int) -> pd.Series:
    """Identifiers that a float would merge: as integers if 64 bits hold them, or else as text."""
    for plain, nullable in (("int64", "Int64"), ("uint64", "UInt64")):
        if np.iinfo(plain).min <= least and most <= np.iinfo(plain).max:
            return pd.Series(values, dtype=object).astype(nullable if None in values else plain)
    return pd.Series([None if value is None else str(value) for value in values])


def _non_numeric(values: list[Any]) -> pd.Series:
    """Truth values, ISO dates, or text."""
    known = [str(value) for value in values if value is not None]
    if all(value.upper() in ("TRUE", "FALSE") for value in known):
        return _numbers([None if v is None else str(v).upper() == "TRUE" for v in values], ".")
    if all(re.fullmatch(r"\d{4}-\d\d-\d\d([T ][\d:.]+)?", value) for value in known):
        with suppress(ValueError):
            return pd.Series(utc_instants(pd.Series(values)))
    return pd.Series([None if value is None else str(value) for value in values])


def usual_width(rows: Iterable[tuple[int, list[Any]]]) -> tuple[int, float]:
    """The commonest number of fields, and the share of the rows that have it."""
    widths = Counter(len(row) for _, row in islice(rows, LOOKAHEAD))
    width = max(widths, key=lambda count: (widths[count], count), default=0)
    return width, widths[width] / max(widths.total(), 1)


def _is_number(cell: str) -> bool:
    return re.fullmatch(r"[-+]?[\d.,]*\d[\d.,]*", cell) is not None


def _is_title(cells: list[str]) -> bool:
    """Whether a row one cell short is a title or a heading of groups, not names above row names."""
    gapped = bool(cells[0]) and "" in cells
    return gapped or any(_is_number(cell) or " " in cell for cell in cells)


def _heads_row_names(cells: list[str], below: list[list[str]]) -> bool:
    """Whether these are names for all columns but an index, and no other header follows."""
    names = cells if cells[0] else cells[1:]
    if not all(names) or len(names) != len(below[0]) - 1 or any(map(_is_number, names)):
        return False
    has_numbers = [any(map(_is_number, row)) for row in below]
    return below[0][0].isdigit() if cells[0] else has_numbers[0] or not any(has_numbers)


def _header_index(rows: Rows) -> int:
    lines = [[str(cell).strip() for cell in row] for _, row in rows[:LOOKAHEAD]]
    filled = [sum(map(bool, cells)) for cells in lines]
    for index in range(min(len(lines) - 1, 20)):
        filled[index] += _heads_row_names(lines[index], lines[index + 1 :])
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
    """The row index of the header below any titles, and a name or "" for each field."""
    top = _header_index(rows) if len(rows) > 1 else 0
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
                f"{listing(row, 4)}. Correct or remove that line."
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
