"""A table for a paper, rendered as text, HTML and LaTeX from one set of cells."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass

import pandas as pd

from ..saved import Saved
from .latex import as_latex_text, latex_row, tabular
from .summary import aligned, html_cells, html_with_notes

_LEAST_NOTE_WIDTH = 60


@dataclass(frozen=True, repr=False, eq=False)
class PaperTable(Saved):
    """What ``table()`` returns. It prints as text, and notebooks show it as HTML.

    Attributes
    ----------
    notes : list of str
        What is printed below the table.
    """

    notes: list[str]
    _frame: pd.DataFrame
    _header: list[str]
    _body: list[tuple[bool, list[str]]]  # whether a row is indented, and its cells

    def as_frame(self) -> pd.DataFrame:
        """The unrounded numbers, with a row for each row of the table.

        The columns are ``variable``, ``level``, ``kind``, ``rows``, ``events``, ``estimate``,
        ``conf_low``, ``conf_high`` and ``p_value``.
        """
        return self._frame.copy()

    def as_text(self) -> str:
        """Render as plain text."""
        rows = [self._header]
        rows += [["  " * indented + first, *rest] for indented, (first, *rest) in self._body]
        header, *body = aligned(rows)
        rule, width = "-" * len(header), max(len(header), _LEAST_NOTE_WIDTH)
        notes = [line for note in self.notes for line in textwrap.wrap(note, width)]
        return "\n".join(map(str.rstrip, [header, rule, *body, rule, *notes]))

    def as_html(self) -> str:
        """Render as HTML, with names and levels escaped."""

        def row(cells: list[str], tag: str, indented: bool = False) -> str:
            name = html_cells(cells[:1], tag, "text-align:left" + ";padding-left:2em" * indented)
            return f"<tr>{name}{html_cells(cells[1:], tag, 'text-align:right')}</tr>"

        parts = ["<div><table><thead>", row(self._header, "th"), "</thead><tbody>"]
        parts += [row(cells, "td", indented) for indented, cells in self._body]
        return html_with_notes([*parts, "</tbody></table>"], self.notes)

    def as_latex(self) -> str:
        """Render as a tabular and its notes, escaped, for a table environment of your own."""
        rows = [r"\quad " * indented + latex_row(cells) for indented, cells in self._body]
        notes = " ".join(map(as_latex_text, self.notes))
        return "\n".join([*tabular(self._header, rows), "", rf"{{\footnotesize {notes}\par}}"])

    __str__ = __repr__ = as_text

    def _repr_html_(self) -> str:
        return self.as_html()
