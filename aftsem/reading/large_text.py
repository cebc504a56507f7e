"""Hand the body of a long, regular text file to pandas' parser."""

from __future__ import annotations

import io
import re
import warnings
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from .cells import LARGEST_EXACT_INTEGER, possible_marks
from .layout import LOOKAHEAD, find_header, with_names
from .separators import HEAD_CHARACTERS, lines_like_rows, split

# Enough for the first rows of a table with a few hundred columns.
_SAMPLE_CHARACTERS = 5 * HEAD_CHARACTERS
# Before pandas 3.1, the default parser could be off in the last digit.
_PANDAS = tuple(map(int, re.findall(r"\d+", pd.__version__)[:2]))
_EXACT_FLOATS = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}


def parsed_by_pandas(
    text: str, sep: str, decimal: str | None, missing: set[str]
) -> tuple[pd.DataFrame, set[str]] | None:
    """The cells under the header, and the decimal mark that the parsed columns have shown.

    A column comes as numbers only if it has no other reading, and otherwise as text. The result
    is None for a short or irregular file, which has to be read row by row.
    """
    if len(text) < HEAD_CHARACTERS or not sep.isascii() or "\x00" in text:
        return None
    if "\r" in text and text.count("\r") != text.count("\r\n"):
        return None
    head = text[:_SAMPLE_CHARACTERS]
    rows = list(islice(split(head, sep), 2 * LOOKAHEAD))[:-1]  # the last may be cut short
    if len(rows) < 2:
        return None
    top, header = find_header(rows)
    sample = [row for _, row in rows[top + 1 :]]
    if any(len(row) != len(header) for row in sample):
        return None
    body = text.encode().split(b"\n", rows[top][0])[-1]
    known = [{cell.strip() for cell in cells} - missing for cells in zip(*sample, strict=True)]
    marks = [possible_marks(cells, decimal) if cells else set() for cells in known]
    mark = "," if {","} in marks and sep != "," else "."
    numeric = [k for k, own in enumerate(marks) if mark in own]
    options = {
        "dtype": {k: object for k in range(len(header)) if k not in numeric},
        "na_values": {k: list(missing) for k in numeric},
        "decimal": mark,
        **_EXACT_FLOATS,
    }
    try:
        frame = _parse(body, sep, **options)
        if len(filled := _without_blank_rows(body, frame, sep)) < len(body):
            texts = frame.select_dtypes(exclude="number")
            if any("\n" in str(cell) for k in texts for cell in frame[k]):
                return None  # the blank line may be part of a quoted value
            body, frame = filled, _parse(filled, sep, **options)
        if frame.shape[1] != len(header):
            return None
        if doubtful := _doubtful(frame, {k: marks[k] for k in numeric}, body, sep, mark):
            frame[doubtful] = _parse(body, sep, dtype=object, usecols=doubtful)
    except (ValueError, OverflowError):
        return None
    if not _is_regular(frame, header, body, sep):
        return None
    shown = any(marks[k] == {mark} and frame[k].dtype != object for k in numeric)
    return with_names(frame, header), {mark} if shown else set()


def _parse(body: bytes, sep: str, **options: Any) -> pd.DataFrame:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # such columns are parsed again
        options.update(header=None, skipinitialspace=True, keep_default_na=False)
        return pd.read_csv(io.BytesIO(body), sep=sep, **options)


def _without_blank_rows(body: bytes, frame: pd.DataFrame, sep: str) -> bytes:
    """Remove the lines of separators and empty quotes, which pandas keeps as rows."""
    first = frame[0]
    if not first.isna().any() and not (first.dtype == object and first.eq("").any()):
        return body
    filler = re.escape(sep.encode()) + b'"'
    blank_row = rb"\n *[" + filler + rb"][ \t" + filler + rb"]*\r?(?=\n|\Z)"
    return re.sub(blank_row, b"", b"\n" + body)[1:]


def _doubtful(
    frame: pd.DataFrame, marks: dict[int, set[str]], body: bytes, sep: str, mark: str
) -> list[int]:
    """The columns that were parsed as numbers, but whose text may tell more."""
    padding = re.compile(rb'0(?<![^\s"' + re.escape(sep.encode()) + rb"]0)\d")
    doubtful, padded = [], None
    for k, own in marks.items():
        values = frame[k].to_numpy()
        if values.dtype.kind not in "if":
            doubtful.append(k)
            continue
        is_float = values.dtype.kind == "f"
        too_long = is_float and (np.abs(values) >= LARGEST_EXACT_INTEGER).any()
        may_be_thousands = is_float and len(own) == 2 and mark.encode() in body
        if padded is None:
            padded = padding.search(body) is not None
        may_be_codes = padded and not (np.floor(values) < values).any()
        if too_long or may_be_thousands or may_be_codes:
            doubtful.append(k)
    return doubtful


def _is_regular(frame: pd.DataFrame, header: list[str], body: bytes, sep: str) -> bool:
    """Whether no row is short, a second header, or swallowed by a quote."""
    separators = (len(header) - 1) * len(frame)
    for k, column in frame.items():
        if column.dtype != object:
            continue
        if column.isna().any() or (header[k] and column.eq(header[k]).any()):
            return False
        if b'"' in body:
            separators += "".join(column).count(sep)
            if any("\n" in cell and lines_like_rows(cell, sep, len(header)) for cell in column):
                return False
    return body.count(sep.encode()) == separators
