"""A summary that renders as text, HTML and LaTeX from one source."""

from __future__ import annotations

import html
import math
import numbers
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ..errors import counted
from ..saved import Saved
from .latex import as_latex_text, latex_row, tabular

_WIDTH = 78
_LARGEST_LOG = 700


def number(value: Any) -> str:
    """Four significant digits, however small the value."""
    if not isinstance(value, numbers.Real):
        return str(value)
    if isinstance(value, numbers.Integral):
        return f"{int(value):,}"
    if math.isnan(value):
        return "-"
    return f"{value:.0f}" if 1e3 <= abs(float(value)) < 1e9 else f"{value:#.4g}"


def exponential(value: float) -> float | str:
    """As text where a float would make it zero or infinite."""
    if not _LARGEST_LOG < abs(value) < math.inf:
        return math.exp(value)
    power, fraction = divmod(value / math.log(10), 1)
    return f"{10**fraction:.1f}e{power:+.0f}"


def p_value(value: float) -> str:
    if math.isnan(value):
        return "-"
    return f"{value:.4f}" if value >= 1e-4 else f"{value:.1e}" if value > 1e-300 else "<1e-300"


def aligned(rows: list[list[str]]) -> list[str]:
    """Lines of text, with the first column to the left and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])])
        for first, *rest in rows
    ]


def html_cells(cells: Iterable[str], tag: str, style: str) -> str:
    return "".join(f'<{tag} style="{style}">{html.escape(cell)}</{tag}>' for cell in cells)


def html_with_notes(parts: list[str], notes: list[str]) -> str:
    """Add the notes, and close the div that `parts` opens."""
    lines = [*parts, *(f"<p>{html.escape(note)}</p>" for note in notes), "</div>"]
    # A notebook would read the text between two dollar signs as mathematics.
    return "\n".join(lines).replace("$", "<span>$</span>")


@dataclass(frozen=True, repr=False)
class Summary(Saved):
    """What a result's ``summary()`` returns. It prints as text, and notebooks show it as HTML.

    Attributes
    ----------
    title : str
    facts : dict of str to str
    tables : list of DataFrame
    notes : list of str
    """

    title: str
    facts: dict[str, str]
    tables: list[pd.DataFrame]
    notes: list[str]

    def as_text(self) -> str:
        """Render as plain text."""
        blocks = [aligned(_table_cells(table)) for table in self.tables]
        width = max([_WIDTH, *(len(block[0]) for block in blocks)])
        indent = max(map(len, self.facts), default=0) + 2
        lines = [self.title, "=" * width]
        for name, fact in self.facts.items():
            lines.append(f"{name + ':':<{indent}}{fact}")
        for block in blocks:
            lines += ["-" * width, *block]
        lines.append("=" * width)
        for note in self.notes:
            lines += textwrap.wrap(note, width, break_on_hyphens=False)
        return "\n".join(lines)

    def as_html(self) -> str:
        """Render as HTML, with names and levels escaped."""

        def row(cells: list[str], tag: str, align: str) -> str:
            name = html_cells(cells[:1], "th", "text-align:left")
            return f"<tr>{name}{html_cells(cells[1:], tag, f'text-align:{align}')}</tr>"

        parts = [f"<div><p><strong>{html.escape(self.title)}</strong></p>", "<table>"]
        parts += [row(list(fact), "td", "left") for fact in self.facts.items()]
        parts.append("</table>")
        for header, *body in map(_table_cells, self.tables):
            parts += ["<table><thead>", row(header, "th", "right"), "</thead><tbody>"]
            parts += [row(cells, "td", "right") for cells in body]
            parts.append("</tbody></table>")
        return html_with_notes(parts, self.notes)

    def as_latex(self) -> str:
        """Render as LaTeX that needs no package, with names and levels escaped."""
        parts = [r"\begin{center}", rf"\textbf{{{as_latex_text(self.title)}}}", ""]
        parts += [r"\begin{tabular}{lp{0.65\linewidth}}", *map(latex_row, self.facts.items())]
        parts.append(r"\end{tabular}")
        for header, *body in map(_table_cells, self.tables):
            parts += ["", *tabular(header, map(latex_row, body))]
        return "\n".join([*parts, r"\end{center}", *(as_latex_text(n) + "\n" for n in self.notes)])

    __str__ = __repr__ = as_text

    def _repr_html_(self) -> str:
        return self.as_html()


def _table_cells(table: pd.DataFrame) -> list[list[str]]:
    columns = [
        [str(name), *map(p_value if str(name).startswith(("P>", "p_")) else number, column)]
        for name, column in table.items()
    ]
    return [
        list(row)
        for row in zip([table.columns.name or "", *map(str, table.index)], *columns, strict=True)
    ]


class Reportable(Saved):
    """A result that shows its summary wherever it is displayed."""

    def summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def convergence_line(converged: bool, iterations: int) -> str:
    outcome = "converged" if converged else "DID NOT CONVERGE"
    return f"{outcome} in {counted(iterations, 'iteration')}"
