"""A table for a paper, as text, HTML, LaTeX, Word or a forest plot from one set of cells."""

from __future__ import annotations

import os
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import IO, TYPE_CHECKING

import numpy as np
import pandas as pd

from ..errors import AftsemError
from ..plots.table import draw_table
from ..saved import Saved
from .latex import as_latex_text, latex_row, narrow_tabular, tabular
from .summary import aligned, html_cells, html_with_notes
from .word import write_docx

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WIDEST_PLAIN_LATEX = 62  # characters: what the line of an article holds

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
    _titles: tuple[int, ...] = ()  # the rows of the body that head a section; the frame lacks them

    def as_frame(self) -> pd.DataFrame:
        """The unrounded numbers, with a row for each row of the table.

        The columns are ``variable``, ``level``, ``kind``, ``rows``, ``events``, ``estimate``,
        ``conf_low``, ``conf_high`` and ``p_value``. A table of curves has a row for each ``group``
        and ``time``, with ``n_risk``, ``estimate``, ``conf_low`` and ``conf_high``.

        With covariates in ``cure`` or ``spread``, a last column ``part`` is ``time``, ``cure``,
        ``spread`` or ``joint``. The rows of time come first, and the others' ``variable`` has a
        prefix, as in ``Cure: arm``.
        """
        return self._frame.copy()

    def as_text(self) -> str:
        """Render as plain text."""
        rows = [self._header]
        rows += [["  " * indented + first, *rest] for indented, (first, *rest) in self._body]
        header, *body = aligned(rows)
        rule, width = "-" * len(header), max(len(header), _LEAST_NOTE_WIDTH)
        for k in self._titles:
            body[k] = "\n" * (k > 0) + body[k].rstrip() + ":"
        notes = [line for note in self.notes for line in textwrap.wrap(note, width)]
        return "\n".join(map(str.rstrip, [header, rule, *body, rule, *notes]))

    def as_html(self) -> str:
        """Render as HTML, with names and levels escaped."""

        def row(cells: list[str], tag: str, indented: bool = False) -> str:
            name = html_cells(cells[:1], tag, "text-align:left" + ";padding-left:2em" * indented)
            return f"<tr>{name}{html_cells(cells[1:], tag, 'text-align:right')}</tr>"

        parts = ["<div><table><thead>", row(self._header, "th"), "</thead><tbody>"]
        parts += [
            row(cells, "th" if k in self._titles else "td", indented)
            for k, (indented, cells) in enumerate(self._body)
        ]
        return html_with_notes([*parts, "</tbody></table>"], self.notes)

    def as_latex(self) -> str:
        """Render as a tabular and its notes, escaped, to put in a table environment."""
        rows = [r"\quad " * indented + latex_row(cells) for indented, cells in self._body]
        for k in self._titles:
            title = as_latex_text(self._body[k][1][0])
            rows[k] = rf"\multicolumn{{{len(self._header)}}}{{l}}{{\textbf{{{title}}}}} \\"
        notes = " ".join(map(as_latex_text, self.notes))
        columns = zip(self._header, *(cells for _, cells in self._body), strict=True)
        is_wide = sum(max(map(len, column)) for column in columns) > _WIDEST_PLAIN_LATEX
        lines = (narrow_tabular if is_wide else tabular)(self._header, rows)
        return "\n".join([*lines, "", rf"{{\footnotesize {notes}\par}}"])

    def to_docx(self, path: str | os.PathLike[str] | IO[bytes]) -> None:
        """Write a Word document that holds the table and its notes. It needs the extra ``docx``.

        `path` may start with ``~``, or be a binary file or buffer, which is left open.
        """
        write_docx(path, self._header, self._body, self.notes, self._titles)

    def plot(self, *, labels: Mapping[str, str] | None = None, ax: Axes | None = None) -> Axes:
        """Draw the table as a forest plot, with its cells beside the intervals.

        `labels` gives other names to its rows. Univariable effects are drawn as open points.
        """
        frame, limits = self._frame, ["estimate", "conf_low", "conf_high"]
        if frame.empty:
            raise AftsemError("This table has no rows to draw.")
        name = next(heading for heading in self._header[::-1] if heading.split()[0] != "p")
        values = np.full((len(self._body), len(limits)), np.nan)
        has_numbers = ~np.isin(np.arange(len(values)), self._titles)
        if len(frame) == has_numbers.sum():
            values[has_numbers] = frame[limits]
        else:  # curves, in per cent, under a heading for each
            values[[indented for indented, _ in self._body]] = 100 * frame[limits]
        series = {"Adjusted": values}
        if "univariable_estimate" in frame:
            series["Univariable"] = np.full_like(values, np.nan)
            series["Univariable"][has_numbers] = frame[[f"univariable_{limit}" for limit in limits]]
            name = name.removeprefix("Adjusted ").capitalize().replace(" ci)", " CI)")
        body = [
            (indented, [(labels or {}).get(first, first), *rest])
            for indented, (first, *rest) in self._body
        ]
        null = None if "time" in frame else float("ratio" in name.lower())
        if self._titles and not null:  # differences and ratios share the axis
            name = "Coefficient, or logarithm of the ratio"
            ratios = np.flatnonzero(has_numbers)[frame["part"] != "time"]
            with np.errstate(divide="ignore"):
                for numbers in series.values():
                    numbers[ratios] = np.log(numbers[ratios])
        return draw_table(ax, self._header, body, series, name, null, self._titles)

    __str__ = __repr__ = as_text

    def _repr_html_(self) -> str:
        return self.as_html()
