"""Split text into rows: find the separator, and pass over comments."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from ..errors import AftsemError, warn
from .cells import MISSING, is_number
from .layout import LOOKAHEAD, Rows, usual_width

_SEPARATORS = ("\t", ";", ",", "|", " ")
HEAD_CHARACTERS = 100_000
_COMMENTS = re.compile(r'(?:\s*"?#[^\r\n]*(?:\r\n|\r|\n))+')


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
    regular = [sep for sep, own in found.items() if own.width > 1 and own.regular >= 0.5]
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
    if hint := re.match(r'"?sep=(.)"?\r?\n', text):  # Excel's own first line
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
    """The later lines of a cell that have enough separators to be rows of their own."""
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
    # Two stray quotes make valid CSV. The lines between them have their numbers where rows do.
    for line, row, cell in doubtful:
        places = [k for k, value in enumerate(row) if is_number(value)]
        inner = (part.split(sep) for part in lines_like_rows(cell, sep, len(row)))
        if places and any(all(is_number(own[k]) for k in places) for own in inner):
            warn(
                f"The quoted value {cell[:20]!r}, which ends on line {line}, holds lines that look "
                "like rows. They were read as part of it. If they are rows, remove the quotes."
            )
            return
