"""The rows of a table of effects, each with the contrast of the coefficients that it shows.

Each ratio is a difference between coded rows, and never a coefficient read by its name. So it
means the same under any contrasts.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from ...formula.labels import Labels
from ...formula.language.evaluate import Evaluator
from ...formula.language.table import Table
from ...formula.language.values import Basis, Factor, missing
from ...formula.recipe import reference_code, source_columns
from ...inference.record import Record, per_unit


def are_counts(fit: Record) -> bool:
    return not fit.has_sampling_weights and not np.any(fit.counts % 1)


def sizes_of(fit: Record, members: np.ndarray) -> tuple[int, int, int]:
    """Rows, events and subjects. Without id=, each row is a subject."""
    design = fit.design
    counts = (fit.counts if are_counts(fit) else np.ones(len(members)))[members]
    first = slice(None) if design.subject is None else np.unique(design.subject[members], True)[1]
    return int(counts.sum()), int(counts @ design.event[members]), int(counts[first].sum())


@dataclass(frozen=True)
class Row:
    variable: str
    kind: str  # heading, reference, estimate, curve or smooth
    level: str | None = None
    contrast: np.ndarray | None = None  # one row for an estimate, and several for a joint test
    rows: int | None = None
    events: int | None = None
    subjects: int | None = None
    columns: tuple[int, ...] = ()  # of the design: its term's, and those of the terms within it
    term: str = ""  # its name, without a unit
    sources: tuple[str, ...] = ()  # the columns of the data that its term reads


class RowBuilder:
    def __init__(self, fit: Record, labels: Labels) -> None:
        self.fit, self.design, self.labels = fit, fit.design, labels
        self.recipe = fit.design.recipe
        self.coding = self.recipe.coding
        self.has_rows = len(self.design) == fit.nobs  # a fit on batches keeps none
        self.smooth = [self.design.names[column] for column in fit.smooth_columns]
        self.sources = [source_columns(self.recipe, node) for node in self.recipe.terms.variables]
        self.widths = {
            part.variable: len(part.suffixes)
            for block in self.coding.blocks.values()
            for part in block.parts
            if self.coding.levels[part.variable] is None
        }
        self.curves = self._find_curves()
        self.held = [self._held(variable) for variable in range(len(self.sources))]

    def _find_curves(self) -> dict[int, int]:
        """Each variable that is part of a curve, with that curve's first variable."""
        on_one_column = [k for k in sorted(self.widths) if len(self.sources[k]) == 1]
        uses = Counter(self.sources[k][0] for k in on_one_column)
        curves = {k: k for k, width in self.widths.items() if width > 1}
        first: dict[str, int] = {}
        for k in on_one_column:
            if uses[self.sources[k][0]] > 1:  # as in age + I(age^2)
                curves[k] = first.setdefault(self.sources[k][0], k)
        return curves

    def _held(self, variable: int) -> tuple[Any, str]:
        """Where a variable stands while another changes, and that in words."""
        name = self._name(variable)
        if variable not in self.widths:
            code = reference_code(self.recipe, variable)
            return code, f"{name} = {self.labels.level(variable, code)}"
        if variable not in self.curves:
            return np.zeros(1), f"{name} = 0"
        # A basis may be zero nowhere, so a curve is held at the median row.
        columns = self.design.columns
        lead = columns.get(self.sources[variable][0])
        if not self.has_rows or self.recipe.not_rowwise or not isinstance(lead, np.ndarray):
            return np.zeros(self.widths[variable]), f"zero in every column of {name}"
        known = np.flatnonzero(~missing(lead))
        middle = known[np.argsort(lead[known])[[(len(known) - 1) // 2]]]
        table = Table({column: columns[column][middle] for column in self.sources[variable]})
        node = self.recipe.terms.variables[variable]
        value = Evaluator(table, self.recipe.memory, None).column(node)
        shown = f"{lead[middle][0]:g}" if lead.dtype.kind in "iuf" else lead[middle][0]
        value = value.matrix if isinstance(value, Basis) else value
        return np.ravel(value).astype(float), f"{name} = {shown}"

    def _name(self, variable: int) -> str:
        return self.labels.variable(self.curves.get(variable, variable), variable in self.curves)

    def _coded(self, changes: dict[int, Any]) -> np.ndarray:
        values: list[Any] = []
        for variable, levels in enumerate(self.coding.levels):
            value = changes.get(variable, self.held[variable][0])
            if levels is None:
                values.append(Basis.numbered(np.atleast_2d(value).astype(float)))
            else:
                values.append(Factor(np.array([value]), levels))
        return np.asarray(self.coding.matrix(values, 1)[0])

    def _difference(self, moved: dict[int, Any], within: dict[int, Any]) -> np.ndarray:
        """The change that one move makes, or for several, the difference of such differences."""
        if not moved:
            return self._coded(within)
        others = dict(moved)
        variable, value = others.popitem()
        after = self._difference(others, {**within, variable: value})
        return np.asarray(after - self._difference(others, within))

    def rows(self) -> list[Row]:
        groups: dict[frozenset[int], list[str]] = {}
        for term, block in self.coding.blocks.items():
            key = frozenset(self.curves.get(part.variable, part.variable) for part in block.parts)
            groups.setdefault(key, []).append(term)
        indices = np.arange(len(self.coding.names))
        within = {
            key: np.sort(
                np.concatenate(
                    [
                        indices[self.coding.blocks[t].columns]
                        for k in groups
                        if k <= key
                        for t in groups[k]
                    ]
                )
            )
            for key in groups
        }
        return [
            replace(
                row,
                columns=tuple(within[key].tolist()),
                term=self._term_name(terms[0]),
                sources=self._term_sources(terms[0]),
            )
            for key, terms in groups.items()
            for row in self._group_rows(terms)
        ]

    def _term_name(self, term: str) -> str:
        names = (self._name(part.variable) for part in self.coding.blocks[term].parts)
        return " \N{MULTIPLICATION SIGN} ".join(names)

    def _term_sources(self, term: str) -> tuple[str, ...]:
        variables = [part.variable for part in self.coding.blocks[term].parts]
        read = (self.sources[k] or [self.coding.labels[k]] for k in variables)
        return tuple(dict.fromkeys(column for columns in read for column in columns))

    def _group_rows(self, terms: list[str]) -> list[Row]:
        blocks = [self.coding.blocks[term] for term in terms]
        variables = [part.variable for part in blocks[0].parts]
        name = self._term_name(terms[0])
        if any(term in self.smooth for term in terms):
            return [Row(name, "smooth")]
        if any(variable in self.curves for variable in variables):
            identity = np.eye(len(self.coding.names))
            return [Row(name, "curve", contrast=np.vstack([identity[b.columns] for b in blocks]))]
        if all(variable in self.widths for variable in variables):
            step = self._difference(dict.fromkeys(variables, 1.0), {})
            unit = self.fit.showable_units(step[None])[0]
            return [Row(per_unit(name, unit), "estimate", contrast=unit * step[None])]
        if len(variables) == 1 or blocks[0].skipped:
            rows = self._level_rows(name, terms[0], variables)
        else:
            rows = self._interaction_rows(name, terms[0])
        contrasts = [row.contrast for row in rows if row.contrast is not None]
        joint = np.vstack(contrasts) if len(contrasts) > 1 else None
        return [Row(name, "heading", contrast=joint), *rows]

    def _codes(self, variable: int) -> range:
        return range(len(self.coding.levels[variable] or ()))

    def _level_rows(self, name: str, term: str, variables: list[int]) -> list[Row]:
        """A factor's levels, or the cells of several, against the reference."""
        columns, reference = self.coding.blocks[term].columns, self._coded({})
        cells = [
            dict(zip(variables, codes, strict=True))
            for codes in product(*map(self._codes, variables))
        ]
        coded = np.array([self._coded(cell) for cell in cells])
        countable = self.has_rows and len(np.unique(coded[:, columns], axis=0)) == len(cells)
        rows = []
        for cell, coded_cell in zip(cells, coded, strict=True):
            level = ", ".join(self.labels.level(*choice) for choice in cell.items())
            count = events = subjects = None
            if countable:
                count, events, subjects = np.mean([
                    sizes_of(part, (part.design.x[:, columns] == coded_cell[columns]).all(axis=1))
                    for part in self.fit.parts
                ], axis=0).round().astype(int).tolist()  # fmt: skip
            if all(code == self.held[variable][0] for variable, code in cell.items()):
                rows.append(Row(name, "reference", level, None, count, events, subjects))
            else:
                rows.append(
                    Row(
                        name,
                        "estimate",
                        level,
                        (coded_cell - reference)[None],
                        count,
                        events,
                        subjects,
                    )
                )
        return rows

    def _interaction_rows(self, name: str, term: str) -> list[Row]:
        choices: dict[int, list[Any]] = {}
        nesting = []  # factors that keep all their levels, as g does in g/x
        for part in self.coding.blocks[term].parts:
            k = part.variable
            if k in self.widths:
                choices[k] = [1.0]
            elif len(part.suffixes) == len(self._codes(k)):
                nesting.append(k)
                choices[k] = list(self._codes(k))
            else:
                choices[k] = [code for code in self._codes(k) if code != self.held[k][0]]
        rows = []
        for values in product(*choices.values()):
            moved = dict(zip(choices, values, strict=True))
            within = {k: moved.pop(k) for k in nesting}
            level = " \N{MULTIPLICATION SIGN} ".join(
                self._name(k)
                if k in self.widths
                else f"{self.labels.level(k, code)} vs {self.labels.level(k, self.held[k][0])}"
                for k, code in moved.items()
            )
            for k, code in within.items():
                level += f", at {self._name(k)} = {self.labels.level(k, code)}"
            rows.append(Row(name, "estimate", level, self._difference(moved, within)[None]))
        return rows

    def interaction_notes(self, is_ratio: bool) -> list[str]:
        """What the rows of a variable mean when it is also part of an interaction."""
        terms = [set(term) for term in self.recipe.terms.terms]
        notes = []
        for term in self.recipe.terms.terms:
            partners = sorted(
                {k for other in terms if other > set(term) for k in other - set(term)}
            )
            if partners and not any(k in self.curves for k in term):
                name = " \N{MULTIPLICATION SIGN} ".join(map(self._name, term))
                settings = " and ".join(dict.fromkeys(self.held[k][1] for k in partners))
                notes.append(f"The effect of {name} is given at {settings}.")
        if any(len(term) > 1 and all(term - {k} in terms for k in term) for term in terms):
            change = "multiplies the ratio of" if is_ratio else "adds to the effect of"
            notes.append(f"An interaction {change} each of its variables.")
        return notes
