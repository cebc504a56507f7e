"""A fit's effects as a table for a paper.

Each ratio is a difference between coded rows, and never a coefficient read by its name. So it
means the same under any contrasts.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ...errors import AftsemError, NotEstimable, check_count, check_fraction, counted, listing
from ...formula.labels import Labels
from ...formula.language.evaluate import Evaluator
from ...formula.language.table import Table
from ...formula.language.values import Basis, Factor, missing
from ...formula.recipe import reference_code, source_columns
from ...inference import refits
from ...inference.record import EffectScale, Record, per_unit
from ...inference.refits import with_columns
from ...plots.number_column import interval_text
from ...reporting.paper_table import PaperTable

NUMBERS = ["estimate", "conf_low", "conf_high", "p_value"]
_IN_PLACE_OF_ESTIMATE = {
    "heading": "",
    "reference": "Reference",
    "curve": "Nonlinear",
    "smooth": "Smooth",
}
_NOTES = {
    "curve": "A nonlinear term has no single effect. Its p-value tests all its coefficients.",
    "smooth": "A smooth term has no single effect, and no test.",
}
_SMALLEST_P = 0.001

Column = tuple[str, list[str]]  # a heading, and a cell for each row


def effects_table(
    fit: Record, labels: Mapping[str, Any] | None, univariable: bool, alpha: float, digits: int
) -> PaperTable:
    """A row for each effect, with its counts, interval and p-value."""
    check_fraction("alpha", alpha)
    check_count("digits", digits, 0)
    scale, recipe = fit.effect_scale, fit.design.recipe
    builder = RowBuilder(fit, Labels(recipe, labels))
    builder.labels.check_levels(of_numbers=False)
    rows = builder.rows()
    values = np.reshape([_numbers(fit, row, scale, alpha) for row in rows], (-1, len(NUMBERS)))
    # Programs find a row by its column's name, whatever the file calls it.
    named = RowBuilder(fit, Labels(recipe, labels, False)).rows() if recipe.memory.labels else rows
    frame, columns = effects_frame(named, values), count_columns(fit, rows)
    notes = _notes(fit, rows, scale) + builder.interaction_notes(scale.is_ratio)
    if univariable:
        alone = _each_alone(fit, rows, alpha)
        frame[[f"univariable_{name}" for name in NUMBERS]] = alone
        columns += effect_columns(fit, rows, alone, alpha, digits, "Univariable ")
        notes.insert(1, "Univariable effects are of each term alone, on the same rows.")
    columns += effect_columns(fit, rows, values, alpha, digits, "Adjusted " if univariable else "")
    return paper_table("Variable", rows, columns, frame, notes + fit.notes)


def count_columns(fit: Record, rows: list[Row]) -> list[Column]:
    if all(row.rows is None for row in rows):
        return []
    return [
        (heading, ["" if count is None else f"{count:,}" for count in counts])
        for heading, counts in (
            ("Rows" if fit.design.subject is None else "Subjects", [row.subjects for row in rows]),
            ("Events", [row.events for row in rows]),
        )
    ]


def effect_columns(
    fit: Record,
    rows: list[Row],
    values: np.ndarray,
    alpha: float,
    digits: int,
    lead: str = "",
) -> list[Column]:
    scale, has_errors = fit.effect_scale, fit.cov_type != "none"
    heading = (lead + scale.name).capitalize() + f" ({100 * (1 - alpha):g}% CI)" * has_errors
    cells = [
        "Not estimable"
        if np.isnan(numbers[0])
        else interval_text(numbers[:3], digits, float(scale.is_ratio))
        for numbers in values
    ]
    cells = [
        _IN_PLACE_OF_ESTIMATE.get(row.kind, cell) for row, cell in zip(rows, cells, strict=True)
    ]
    return [(heading, cells), *[("p", list(map(p_text, values[:, 3])))] * has_errors]


def paper_table(
    corner: str, rows: list[Row], columns: list[Column], frame: pd.DataFrame, notes: list[str]
) -> PaperTable:
    body = [
        (row.level is not None, [row.variable if row.level is None else row.level, *cells])
        for row, *cells in zip(rows, *(cells for _, cells in columns), strict=True)
    ]
    header = [corner, *(heading for heading, _ in columns)]
    return PaperTable(notes=notes, _frame=frame, _header=header, _body=body)


def _each_alone(fit: Record, rows: list[Row], alpha: float) -> np.ndarray:
    """The univariable estimates, from a refit with only the columns of each row."""
    design, options = fit.design, refits.refit_options(fit)
    if fit.smooth_columns:
        raise AftsemError("Smooth terms have no effects to compare. Use coxph with ns() terms.")

    @cache
    def alone(columns: tuple[int, ...]) -> Record:
        return refits.fit(with_columns(design, design.x[:, columns]), options)

    values = np.full((len(rows), len(NUMBERS)), np.nan)
    for out, row in zip(values, rows, strict=True):
        reduced = (
            row if row.contrast is None else replace(row, contrast=row.contrast[:, row.columns])
        )
        with suppress(NotEstimable):
            out[:] = _numbers(alone(row.columns), reduced, fit.effect_scale, alpha)
    return values


def _numbers(fit: Record, row: Row, scale: EffectScale, alpha: float) -> np.ndarray:
    values = np.full(len(NUMBERS), np.nan)
    if row.kind == "reference":
        values[0] = float(scale.is_ratio)
    elif row.contrast is not None and row.kind == "estimate":
        values = fit.linear_contrasts(row.contrast, alpha)[0]
        values[:3] = scale.show(values[:3])
    elif row.contrast is not None and fit.cov_type != "none":
        values[3] = fit.joint_test(row.contrast).pvalue
    return values


def p_text(p: float) -> str:
    return "" if np.isnan(p) else f"<{_SMALLEST_P}" if p < _SMALLEST_P else f"{p:.3f}"


def effects_frame(rows: list[Row], values: np.ndarray) -> pd.DataFrame:
    columns = {
        "variable": pd.Series([row.variable for row in rows], dtype=object),
        "level": pd.Series([row.level for row in rows], dtype=object),
        "kind": pd.Series([row.kind for row in rows], dtype=object),
        "rows": pd.Series([row.rows for row in rows], dtype="Int64"),
        "events": pd.Series([row.events for row in rows], dtype="Int64"),
    }
    return pd.DataFrame(columns | dict(zip(NUMBERS, values.T, strict=True)))


def sizes_note(fit: Record) -> str:
    design, rows, events, weighted = fit.design, fit.nobs, fit.nevents, ""
    if design.weights is not None and _are_counts(fit):
        rows, events = int(design.weights.sum()), int(design.weights @ design.event)
        weighted = ", with weights as repeated rows"
    elif design.weights is not None:
        weighted = ", counted without their weights"
    subjects = ""
    if design.subject is not None:
        subjects = f" of {counted(sizes_of(fit, np.ones(len(design), bool))[2], 'subject')}"
    sizes = f"{counted(rows, 'row')}{subjects} and {counted(events, 'event')}{weighted}."
    if design.dropped:
        lost = counted(design.dropped, "row")
        sizes += f" Left out for missing values in {listing(design.dropped_for, 4)}: {lost}."
    return sizes


def inference_notes(fit: Record) -> list[str]:
    if fit.inference != "score":
        return []
    return ["P-values are those of score tests, and the confidence intervals invert these tests."]


def _are_counts(fit: Record) -> bool:
    return not fit.has_sampling_weights and not np.any(fit.counts % 1)


def sizes_of(fit: Record, members: np.ndarray) -> tuple[int, int, int]:
    """Rows, events and subjects. Without id=, each row is a subject."""
    design = fit.design
    counts = (fit.counts if _are_counts(fit) else np.ones(len(members)))[members]
    first = slice(None) if design.subject is None else np.unique(design.subject[members], True)[1]
    return int(counts.sum()), int(counts @ design.event[members]), int(counts[first].sum())


def _notes(fit: Record, rows: list[Row], scale: EffectScale) -> list[str]:
    notes = [sizes_note(fit), *inference_notes(fit)]
    if not rows:
        notes.append("The model has no covariates.")
    if scale.name == "Coefficient":
        notes.append(f"Coefficients are differences in the response: {fit.design.recipe.scale}.")
    if any(row.kind == "estimate" and row.level is None for row in rows):
        notes.append("The effect of a numeric covariate is for an increase of one unit.")
    kinds = {row.kind for row in rows}
    if fit.cov_type == "none":
        return [*notes, "The fit has no standard errors."]
    if any(row.kind == "heading" and row.contrast is not None for row in rows):
        notes.append("The p-value beside a heading tests all the rows below it.")
    return notes + [note for kind, note in _NOTES.items() if kind in kinds]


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
            replace(row, columns=tuple(within[key].tolist()))
            for key, terms in groups.items()
            for row in self._group_rows(terms)
        ]

    def _group_rows(self, terms: list[str]) -> list[Row]:
        blocks = [self.coding.blocks[term] for term in terms]
        variables = [part.variable for part in blocks[0].parts]
        name = " \N{MULTIPLICATION SIGN} ".join(map(self._name, variables))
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
