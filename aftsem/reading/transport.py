"""SAS transport files, which may hold several tables and do not say how long each is."""

from __future__ import annotations

import re

from ..diagnostics import emit, warning
from ..errors import AftsemError, listing
from .workbooks import named_sheet

_CARD = 80  # bytes
_LIBRARY_HEADER = 3 * _CARD


def _headers(raw: bytes, kind: bytes) -> list[int]:
    found = re.finditer(rb"HEADER RECORD\*{7}" + kind, raw)
    return [match.start() for match in found if match.start() % _CARD == 0]


def one_member(raw: bytes, sheet: str | int | None) -> bytes:
    """A transport file of the chosen table alone. pyreadstat would read the next as more rows."""
    if not (starts := _headers(raw, b"MEMB")):
        return raw
    width = 32 if raw[starts[0] :].startswith(b"HEADER RECORD*******MEMBV8") else 8
    names = [raw[at + 2 * _CARD + 8 :][:width].decode("latin-1").strip() for at in starts]
    if sheet is None and len(names) > 1:
        raise AftsemError(
            f"this transport file holds the tables {listing(names)}. Choose one with sheet= "
            "(--sheet)."
        )
    index = 0 if sheet is None else names.index(named_sheet(names, sheet))
    return raw[:_LIBRARY_HEADER] + raw[starts[index] : [*starts, len(raw)][index + 1]]


def require_whole_rows(raw: bytes, row_bytes: int) -> None:
    """Only blanks may follow the last row, and they fill its card."""
    body = raw[_headers(raw, b"OBS")[0] + _CARD :]
    if body[len(body) - len(body) % row_bytes :].strip(b" \x00\x1a\r\n"):
        raise AftsemError("this transport file is cut short within a row. Copy it again.")
    if len(raw) % _CARD:
        statement = "The transport file does not end with a complete 80-byte record."
        emit(warning("incomplete file", statement, "Check that no rows are missing."))
