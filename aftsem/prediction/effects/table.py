"""A fit's effects as a table for a paper."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from ...errors import AftsemError, NotEstimable, check_count, check_fraction, counted, listing
from ...formula.labels import Labels
from ...formula.recipe import Recipe
from ...inference import refits
from ...inference.hypotheses import HypothesisTest
from ...inference.record import EffectScale, Record
from ...inference.refits import with_columns
from ...plots.number_column import interval_text
from ...reporting.paper_table import PaperTable
from .rows import Row, RowBuilder, are_counts, sizes_of
from .submodels import Submodel, joint_test_note, joint_tests, part_labels, rows_by_part, submodels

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
    parts = submodels(fit)
    _check_labels(fit.design.recipe, parts, labels)
    recipe, shown = fit.design.recipe, rows_by_part(parts, labels, with_file=True)
    # Programs find a row by its column's name, whatever the file calls it.
    named = rows_by_part(parts, labels, with_file=False) if recipe.memory.labels else shown
    tables = [
        _part_table(fit, part, rows, plain, univariable, alpha, digits)
        for (part, rows), (_, plain) in zip(shown, named, strict=True)
    ]
    notes = _notes(fit, [row for _, rows in shown for row in rows], fit.effect_scale)
    for part in parts:
        builder = RowBuilder(part.view, part_labels(fit.design.recipe, part, labels))
        lead = f"{part.view.effect_scale.name}: " * (len(parts) > 1)
        notes += [lead + one for one in builder.interaction_notes(part.view.effect_scale.is_ratio)]
    if univariable:
        alone = "Univariable effects are of each term alone, on the same rows."
        notes.insert(1, alone + " The model's other parts keep all their terms." * (len(parts) > 1))
    if len(parts) == 1:
        return replace(tables[0], notes=notes + fit.notes)
    if tests := joint_tests(fit, shown, Labels(recipe, labels)):
        names = [name for name, _ in joint_tests(fit, named, Labels(recipe, labels, False))]
        tables.append(_joint_table(tests, names, tables[0]))
        notes.append(str(joint_test_note(fit)))
    return _stacked(parts, tables, notes + fit.notes)


def _check_labels(recipe: Recipe, parts: list[Submodel], labels: Mapping[str, Any] | None) -> None:
    """A column's levels may be labelled if any part of the model takes it as a factor."""
    for key in Labels(recipe, labels).levels:
        errors, users = [], [part for part in parts if key in part.variables]
        for part in users:
            try:
                part_labels(recipe, part, {key: (labels or {})[key]}).check_levels(of_numbers=False)
            except AftsemError as error:
                errors.append(error)
        if errors and len(errors) == len(users):
            raise errors[0]


def _part_table(
    fit: Record,
    part: Submodel,
    rows: list[Row],
    named: list[Row],
    univariable: bool,
    alpha: float,
    digits: int,
) -> PaperTable:
    view = part.view
    numbers = [
        _numbers(part.source, part.for_source(row), view.effect_scale, alpha) for row in rows
    ]
    values = np.reshape(numbers, (-1, len(NUMBERS)))
    frame, columns = effects_frame(named, values), count_columns(view, rows)
    if univariable:
        alone = _each_alone(fit, part, rows, alpha)
        frame[[f"univariable_{name}" for name in NUMBERS]] = alone
        columns += effect_columns(view, rows, alone, alpha, digits, "Univariable ")
    columns += effect_columns(view, rows, values, alpha, digits, "Adjusted " if univariable else "")
    return paper_table("Variable", rows, columns, frame, [])


def _joint_table(
    tests: list[tuple[str, HypothesisTest]], names: list[str], like: PaperTable
) -> PaperTable:
    values = np.full((len(tests), len(NUMBERS)), np.nan)
    values[:, -1] = [test.pvalue for _, test in tests]
    frame = effects_frame([Row(name, "test") for name in names], values)
    columns: list[Column] = [("p", [p_text(p) or "Not estimable" for p in values[:, -1]])]
    rows = [Row(name, "test") for name, _ in tests]
    return paper_table("Variable", rows, columns, frame.reindex(columns=like._frame.columns), [])


def _stacked(parts: list[Submodel], tables: list[PaperTable], notes: list[str]) -> PaperTable:
    """One table, with a titled section for each part and one for any joint tests."""
    scales = [part.view.effect_scale for part in parts]
    sections = [(part.name, part.view.effect_scale.name) for part in parts]
    sections.append(("joint", "Joint test of all parts"))
    widest = max(range(len(parts)), key=lambda k: len(tables[k]._header))
    general = "Ratio" if scales[0].is_ratio else "Estimate"
    header = [
        heading.replace(scales[widest].name, general).replace(
            scales[widest].name.lower(), general.lower()
        )
        for heading in tables[widest]._header
    ]
    body: list[tuple[bool, list[str]]] = []
    titles, frames = [], []
    for (name, title), table in zip(sections, tables, strict=False):
        if not table._body:
            continue
        titles.append(len(body))
        # A part without factors has no columns of counts, which come first.
        body += [
            (indented, [first, *[""] * (len(header) - 1 - len(rest)), *rest])
            for indented, (first, *rest) in [(False, [title]), *table._body]
        ]
        # The prefix keeps a variable's name unique to the rows of time.
        prefix = "" if name == "time" else f"{name.capitalize()}: "
        frames.append(table._frame.assign(variable=prefix + table._frame["variable"], part=name))
    frame = pd.concat(frames, ignore_index=True).astype({"variable": object, "part": object})
    return PaperTable(notes=notes, _frame=frame, _header=header, _body=body, _titles=tuple(titles))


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


def _each_alone(fit: Record, part: Submodel, rows: list[Row], alpha: float) -> np.ndarray:
    """The univariable estimates, from a refit in which this part has only each row's columns."""
    design, options = fit.design, refits.refit_options(fit)
    if fit.smooth_columns:
        raise AftsemError("Smooth terms have no effects to compare. Use coxph with ns() terms.")

    @cache
    def alone(columns: tuple[int, ...]) -> Submodel:
        reduced = with_columns(design, part.view.design.x[:, columns])
        if part.name != "time":
            coding: dict[str, Any] = {f"{part.name}_coding": reduced.recipe.coding}
            side: dict[str, Any] = {part.name: reduced.x}
            reduced = replace(design, recipe=replace(design.recipe, **coding), **side)
        return next(one for one in submodels(refits.fit(reduced, options)) if one.name == part.name)

    values = np.full((len(rows), len(NUMBERS)), np.nan)
    for out, row in zip(values, rows, strict=True):
        reduced = (
            row if row.contrast is None else replace(row, contrast=row.contrast[:, row.columns])
        )
        with suppress(NotEstimable):
            refit = alone(row.columns)
            out[:] = _numbers(
                refit.source, refit.for_source(reduced), part.view.effect_scale, alpha
            )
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
    if design.weights is not None and are_counts(fit):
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
