"""Split text into rows: find the separator, pass over comments, hand long files to pandas."""

from __future__ import annotations

import csv
import io
import re
import warnings
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..diagnostics import emit, warning
from ..errors import AftsemError, listing
from .cells import (
    LOOKAHEAD,
    MISSING,
    Rows,
    find_header,
    is_number,
    possible_marks,
    usual_width,
    with_names,
)
from .missing_codes import LARGEST_EXACT_INTEGER

USUAL_ENCODING = "cp1252"
_SEPARATORS = ("\t", ";", ",", "|", " ")
HEAD_CHARACTERS = 100_000
_COMMENTS = re.compile(r'(?:\s*"?#[^\r\n]*(?:\r\n|\r|\n))+')
# Enough for the first rows of a table with a few hundred columns.
_SAMPLE_CHARACTERS = 5 * HEAD_CHARACTERS
# Before pandas 3.1, the default parser could be off in the last digit.
_PANDAS = tuple(map(int, re.findall(r"\d+", pd.__version__)[:2]))
_EXACT_FLOATS = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}


def warn_of_guessed_encoding(name: str, text: str) -> None:
    doubtful = re.findall(r"\w*(?:[^\x00-\x7f]|\\x)\w*", text[:1_000_000])
    statement = f"{name} is not Unicode, and was read as {USUAL_ENCODING} (Western European)."
    advice = (
        f"If {listing(dict.fromkeys(doubtful), 3) or 'any text'} looks wrong, set encoding= "
        "(--encoding), for example to cp1250."
    )
    emit(warning("guessed encoding", statement, advice))


class _Evidence(NamedTuple):
    """How the first lines look when split at one character."""

    width: int
    regular: float  # the share of rows of that width
    numbers: float  # the share of their cells that are numbers
    has_names: bool

    def beats(self, other: _Evidence) -> bool:
        if self.regular > other.regular and self.numbers:
            return self.numbers >= other.numbers or not other.has_names
        return self.regular == other.regular and self.numbers > other.numbers


def split(text: str, sep: str, strict: bool = False) -> Iterator[tuple[int, list[str]]]:
    if sep == " ":
        text = re.sub(r"(?m)^ +| +(?=\r?$)", "", text)
    lines = io.StringIO(text, newline="")
    reader = csv.reader(lines, delimiter=sep, skipinitialspace=True, strict=strict)
    try:
        yield from ((reader.line_num, row) for row in reader if "".join(row).strip())
    except csv.Error as error:
        raise AftsemError(
            f"line {reader.line_num} cannot be read ({error}). Is a quote left open?"
        ) from None


def _first_rows(text: str, sep: str) -> Rows:
    return list(islice(split(text[:HEAD_CHARACTERS], sep), LOOKAHEAD))


def _evidence(text: str, sep: str) -> _Evidence:
    rows = _first_rows(text, sep)
    width, regular = usual_width(rows)
    numbers = [[is_number(cell) for cell in row] for _, row in rows if len(row) == width]
    share = sum(map(sum, numbers)) / max(width * len(numbers), 1)
    return _Evidence(width, regular, share, bool(numbers) and not all(numbers[0]))


def _is_one_column_with_decimal_commas(text: str) -> bool:
    lines = text[:HEAD_CHARACTERS].strip().splitlines()[:LOOKAHEAD]
    values = [line.strip() for line in lines[1:] if line.strip() not in MISSING]
    if not values or "," in lines[0] or not all(re.fullmatch(r"-?\d+(,\d+)?", v) for v in values):
        return False
    # R's row names, unlike a measurement's whole parts, are on every row and only rise.
    wholes = [int(value.partition(",")[0]) for value in values]
    return not all("," in value for value in values) or wholes != sorted(set(wholes))


def _separator(text: str) -> str:
    found = {sep: _evidence(text, sep) for sep in _SEPARATORS}
    # A decimal comma or a space can be as regular as the separator, so those come last.
    regular = [sep for sep, seen in found.items() if seen.width > 1 and seen.regular >= 0.5]
    sep, *rivals = regular or [","]
    for rival in rivals:
        if found[rival].beats(found[sep]):
            sep = rival
    if sep == "," and found[sep].width == 2 and _is_one_column_with_decimal_commas(text):
        return ";"
    as_write_table = re.match(r'\s*("[^",]*" )+"[^",]*"\r?\n', text)
    return " " if sep == "," and as_write_table else sep


def _starts_with_data(text: str) -> bool:
    """Whether the first line holds a number, at whichever separator it is split."""
    first = re.split(r"[\r\n]", text[:HEAD_CHARACTERS].lstrip(), maxsplit=1)[0]
    return any(map(is_number, re.split(r"[\t;,| ]", first)))


def _starts_with_names(rows: Rows) -> bool:
    """Whether the first row has no number, and has a word above a column of numbers."""
    first, *others = (row for _, row in rows)
    return not any(map(is_number, first)) and any(
        name.strip() not in MISSING and any(is_number(row[k]) for row in others if k < len(row))
        for k, name in enumerate(first)
    )


def _commented_header(comments: str, rows: Rows, sep: str) -> str:
    """The last # line if it is the header, as in "#id,time". Otherwise nothing."""
    *earlier, last = comments.strip().splitlines()
    if not rows or _starts_with_names(rows):
        return ""
    first = rows[0][1]
    for line in (last.lstrip("# "), last) if sep == " " else (last,):
        fits = usual_width(split(line, sep))[0] == len(first)
        if fits and (not earlier or any(map(is_number, first))):
            return line
    return ""


def prepared(text: str, sep: str | None) -> tuple[str, str]:
    """The text with its preamble blanked, so that lines keep their numbers, and the separator."""
    if hint := re.match(r'"?sep=(.)"?\r?\n', text):  # Excel's possible first line
        text, sep = "\n" + text[hint.end() :], sep or hint[1]
    comments = _COMMENTS.match(text)
    # Where every line starts with #, they are the table, as with the identifiers #1, #2, ...
    if comments is None or _COMMENTS.fullmatch(text.rstrip() + "\n"):
        return text, sep or _separator(text)
    rest = text[comments.end() :]
    lines = comments[0].splitlines()
    sep = sep or _separator(
        f"{lines[-1]}\n{rest[:HEAD_CHARACTERS]}" if _starts_with_data(rest) else rest
    )
    header = _commented_header(comments[0], _first_rows(rest, sep), sep)
    return "\n" * (len(lines) - 1) + header + "\n" + rest, sep


def lines_like_rows(cell: str, sep: str, width: int) -> list[str]:
    """The later lines of a cell that have enough separators to be separate rows."""
    return [part for part in cell.split("\n")[1:] if part.count(sep) >= max(width - 1, 1)]


def text_rows(text: str, sep: str) -> Rows:
    rows = list(split(text, sep))
    if '"' in text:
        _check_quotes(text, rows, sep)
    return rows


def _check_quotes(text: str, rows: Rows, sep: str) -> None:
    doubtful = [
        (line, row, cell)
        for line, row in rows
        for cell in row
        if "\n" in cell and lines_like_rows(cell, sep, len(row))
    ]
    if not doubtful:
        return
    try:
        list(split(re.sub(r'" +(?=[,;\t|\r\n])', '"', text), sep, strict=True))
    except AftsemError:
        line, _, cell = doubtful[0]
        raise AftsemError(
            f"a quote in {cell[:20]!r} is left open, and swallows the rows down to line "
            f"{line}. Close it, or remove it."
        ) from None
    # Two stray quotes make valid CSV. The lines between them have numbers in the numeric columns.
    for line, row, cell in doubtful:
        numeric = [k for k, value in enumerate(row) if is_number(value)]
        inner = (part.split(sep) for part in lines_like_rows(cell, sep, len(row)))
        if numeric and any(all(is_number(fields[k]) for k in numeric) for fields in inner):
            statement = (
                f"The quoted value {cell[:20]!r}, which ends on line {line}, holds lines that look "
                "like rows. They were read as part of it."
            )
            emit(warning("quoted rows", statement, "If they are rows, remove the quotes."))
            return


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
    numeric = [k for k, possible in enumerate(marks) if mark in possible]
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
    for k, possible in marks.items():
        values = frame[k].to_numpy()
        if values.dtype.kind not in "if":
            doubtful.append(k)
            continue
        is_float = values.dtype.kind == "f"
        too_long = is_float and (np.abs(values) >= LARGEST_EXACT_INTEGER).any()
        may_be_thousands = is_float and len(possible) == 2 and mark.encode() in body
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
