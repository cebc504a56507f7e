"""One variable's effect within subgroups, and whether it differs between them."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...diagnostics import emit, warning
from ...errors import (
    AftsemError,
    NotEstimable,
    check_choice,
    check_count,
    check_fraction,
    counted,
)
from ...formula.coding import Coding
from ...formula.design import Design
from ...formula.labels import Labels
from ...formula.language.evaluate import Evaluator, Memory
from ...formula.language.table import Table
from ...formula.language.values import ColumnError, Factor, as_factor
from ...formula.matching import rows_of_fit
from ...formula.recipe import source_columns
from ...formula.rows import Variable
from ...formula.subjects import successive_rows
from ...inference import refits
from ...inference.record import WHY_UNBOUNDED, Record
from ...inference.refits import with_columns
from ...reporting.paper_table import PaperTable
from .rows import Row, RowBuilder, sizes_of
from .submodels import submodels
from .table import (
    NUMBERS,
    count_columns,
    effect_columns,
    effects_frame,
    inference_notes,
    p_text,
    paper_table,
    sizes_note,
)

_MOST_SUBGROUPS = 30
_COLLINEAR = 1e-7


def _independent(x: np.ndarray, strata: np.ndarray | None = None) -> np.ndarray:
    """A mask of the columns that neither a constant, the strata nor the earlier columns explain."""
    groups = np.zeros(len(x)) if strata is None else strata
    means = pd.DataFrame(x).groupby(groups).transform("mean").to_numpy()
    basis, kept = np.zeros((len(x), 0)), np.zeros(x.shape[1], dtype=bool)
    for k, column in enumerate((x - means).T):
        rest = column - basis @ (column @ basis)
        rounding = 1e-12 * np.abs(x[:, k]).max()
        if np.linalg.norm(rest) > _COLLINEAR * np.linalg.norm(column) + rounding:
            kept[k], basis = True, np.column_stack([basis, rest / np.linalg.norm(rest)])
    return kept


def _without_redundant_terms(design: Design) -> Design:
    """Drop the strata, and the columns of spread= and cure=, that these rows leave no use for."""
    recipe, strata, spread, cure = design.recipe, design.strata, design.spread, design.cure

    def coding(names: list[str], kept: np.ndarray) -> Coding:
        return Coding([], [], {}, [names[k] for k in np.flatnonzero(kept)])

    if strata is not None:
        used, strata = np.unique(strata, return_inverse=True)
        recipe = replace(recipe, strata=tuple(recipe.strata[k] for k in used))
    if spread is not None:
        kept = _independent(spread, strata)
        spread = spread[:, kept] if kept.any() else None
        recipe = replace(recipe, spread_coding=coding(recipe.spread_names, kept))
    if cure is not None and cure.shape[1]:
        kept = _independent(cure)
        cure, recipe = cure[:, kept], replace(recipe, cure_coding=coding(recipe.cure_names, kept))
    return replace(design, recipe=recipe, strata=strata, spread=spread, cure=cure)


def _refitted(
    fit: Record, members: np.ndarray, others: np.ndarray, last: np.ndarray
) -> tuple[Record, np.ndarray]:
    """The fit to some rows, and the index of each `last` column among its coefficients, or -1."""
    design, x = fit.design.take(members, renumber=True), np.hstack([others, last])[members]
    if not design.event.any() or (design.cluster is not None and not np.ptp(design.cluster)):
        raise NotEstimable
    kept = _independent(x, None if fit.strata_are_scales else design.strata)
    if not kept[others.shape[1] :].any():
        raise NotEstimable
    design = _without_redundant_terms(design)
    positions = np.where(kept, kept.cumsum() - 1, -1)[others.shape[1] :]
    return refits.fit(with_columns(design, x[:, kept]), refits.refit_options(fit)), positions


def _grouping_names(by: Any) -> list[str]:
    names = list(by) if np.iterable(by) and not isinstance(by, str) else [by]
    if not all(isinstance(name, str) for name in names):
        raise AftsemError(
            "by must be the name of a column, an expression such as 'age > 65', or a list of "
            f"these, not {type(by).__name__}. For a column outside the model, also pass data=."
        )
    return names


def _groupings(design: Design, names: list[str], data: Any) -> list[Factor]:
    """For the rows of the fit, with the levels that occur among them."""
    table, columns = Table(design.columns if data is None else data), []
    for name in names:
        try:
            columns.append(Variable.from_argument("by", name, Evaluator(table, Memory(), {})).value)
        except AftsemError as error:
            remedy = " For a column outside the model, pass data=." if data is None else ""
            raise AftsemError(f"{error}{remedy}") from None
    rows = slice(None) if data is None else rows_of_fit(design, data)
    return [_as_groups(name, column[rows]) for name, column in zip(names, columns, strict=True)]


def _as_groups(name: str, column: Any) -> Factor:
    try:
        factor = as_factor(column)
    except ColumnError as error:
        raise error.about(name) from None
    if not factor.used():
        raise AftsemError(
            f"{name!r} is missing in every row of the fit, so it gives no subgroups. Fill it in, "
            "or leave it out of by=."
        )
    if len(factor.used()) > _MOST_SUBGROUPS:
        raise AftsemError(
            f"{name!r} has {len(factor.used()):,} values, too many for subgroups. Cut it, as in "
            f"by='cut({name}, 3)'."
        )
    return factor.on(factor.used())


def _warn_of_divided_subjects(design: Design, name: str, groups: Factor) -> None:
    """In an AFT model, a subject's later rows depend on the covariates of the earlier ones."""
    earlier, later = successive_rows(design)
    moves = groups.codes[earlier] != groups.codes[later]
    if design.subject is None or not moves.any():
        return
    coded = np.column_stack([design.x, design.rows_for(None).offset])
    if (coded[earlier] != coded[later]).any():
        statement = (
            f"{name!r} changes within subjects, so a subgroup holds only a part of their "
            "histories, and takes the covariates as unchanged before that part. In an AFT model "
            "this biases the effects."
        )
        advice = "Group by a value at baseline."
        emit(warning("divided subjects", statement, advice, terms=[name]))


def _other_effects(fit: Record, variable: str) -> str:
    """The names of the variable's effects beside that on time, if it has any."""
    recipe, keys = fit.design.recipe, {variable}
    for node in recipe.terms.variables:
        if node.label == variable:
            keys.update(source_columns(recipe, node))
    others = [part for part in submodels(fit)[1:] if keys & part.variables]
    return " and the ".join(part.view.effect_scale.name.lower() for part in others)


def _effects_of(fit: Record, variable: str, labels: Labels) -> list[Row]:
    """The variable's rows in the table of the fit. It must not interact with another."""
    recipe = fit.design.recipe
    variables: dict[str, list[int]] = {}
    for k, node in enumerate(recipe.terms.variables):
        for key in {node.label, *source_columns(recipe, node)}:
            variables.setdefault(key, []).append(k)
    if variable not in variables and (others := _other_effects(fit, variable)):
        raise AftsemError(
            f"subgroups() gives effects on time, and in this model {variable!r} has only the "
            f"{others}. Fit each subgroup with subset=, and use table() or contrast()."
        )
    check_choice("variable", variable, variables)
    terms = [term for term in recipe.terms.terms if set(term) & set(variables[variable])]
    if len(terms) == 1 and len(terms[0]) == 1:
        block = recipe.coding.term_columns[recipe.coding.labels[terms[0][0]]]
        columns = tuple(range(block.start, block.stop))
        rows = [row for row in RowBuilder(fit, labels).rows() if row.columns == columns]
        if all(row.kind not in ("curve", "smooth") for row in rows):
            if fit.smooth_columns:
                raise AftsemError(
                    f"{variable!r} has a single effect, but subgroups() cannot refit a model with "
                    "smooth terms. Use coxph with ns() terms in their place."
                )
            return rows
    raise AftsemError(
        f"{variable!r} has no single effect in this model, since it enters as a curve or in an "
        "interaction. Refit with it as a plain term."
    )


def subgroups_table(
    fit: Record,
    variable: str,
    by: Any,
    data: Any,
    labels: Mapping[str, Any] | None,
    alpha: float,
    digits: int,
) -> PaperTable:
    """Refit the model in each subgroup, and tabulate the effect of `variable`."""
    check_fraction("alpha", alpha)
    check_count("digits", digits, 0)
    if fit.cov_type == "none":
        raise AftsemError("subgroups() needs constant coefficients, with standard errors.")
    names = _grouping_names(by)
    filed = {} if data is None else Table(data).labels(names)
    renaming = Labels(fit.design.recipe, labels, also=dict(zip(names, names, strict=True)) | filed)
    found = _effects_of(fit, variable, renaming)
    effects = [row for row in found if row.kind == "estimate"]
    treated = fit.design.x[:, effects[0].columns]
    others = np.delete(fit.design.x, effects[0].columns, axis=1)
    rows, values = [], []
    notes: list[str] = []

    def add(name: str, level: str | None, members: np.ndarray) -> None:
        numbers = np.full((len(effects), len(NUMBERS)), np.nan)
        with suppress(NotEstimable):
            part, positions = _refitted(fit, members, others, treated)
            if part.converged and positions.min() >= 0:
                matrix = np.vstack(
                    [row.contrast[:, row.columns] for row in effects if row.contrast is not None]
                )
                numbers = part.linear_contrasts(matrix @ np.eye(len(part.params))[positions], alpha)
        numbers[~np.isfinite(numbers[:, 0])] = np.nan
        if fit.inference == "score" and np.isinf(numbers[:, 1:3]).any():
            group = name if level is None else f"{name}: {level}"
            notes.append(f"{group} has an unbounded interval, as {WHY_UNBOUNDED}.")
        numbers[:, :3] = fit.effect_scale.show(numbers[:, :3])
        for effect, estimates in zip(effects, numbers, strict=True):
            text = level if len(effects) == 1 else f"{level or name}: {effect.level}"
            rows.append(Row(name, "estimate", text, None, *sizes_of(fit, members)))
            values.append([*estimates, np.nan])

    groupings = _groupings(fit.design, names, data)
    add("Overall", None, np.ones(len(fit.design), bool))
    for name, groups in zip(names, groupings, strict=True):
        if fit.is_accelerated:
            _warn_of_divided_subjects(fit.design, name, groups)
        title = renaming.name(name)
        rows.append(Row(title, "heading"))
        values.append([np.nan] * len(NUMBERS) + [_interaction_p(fit, groups, others, treated)])
        for code, level in enumerate(groups.levels):
            add(title, renaming.level_name(name, level), groups.codes == code)
        if unknown := int(np.count_nonzero(groups.codes < 0)):
            notes.append(f"{title} is missing in {counted(unknown, 'row')}.")
    numbers = np.array(values)
    columns = count_columns(fit, rows) + effect_columns(fit, rows, numbers, alpha, digits)[:1]
    columns.append(("p for interaction", list(map(p_text, numbers[:, -1]))))
    against = "".join(f", against {row.level}" for row in found if row.kind == "reference")
    levels = f" = {effects[0].level}" if len(effects) == 1 and effects[0].level else ""
    notes = [
        f"The effect of {effects[0].variable}{levels}{against or ', for one unit'}.",
        sizes_note(fit),
        *inference_notes(fit),
        "Judge a difference between subgroups by the test of interaction, and not by whether "
        "each interval holds no effect.",
        *notes,
    ]
    if omitted := _other_effects(fit, variable):
        notes.insert(
            1,
            f"Only the {fit.effect_scale.name.lower()} is shown and tested, and not the {omitted}, "
            "so this is not the overall effect. For that, fit each subgroup with subset=, and use "
            "contrast().",
        )
    frame = effects_frame(rows, numbers[:, :-1]).assign(p_interaction=numbers[:, -1])
    return paper_table("Subgroup", rows, columns, frame, notes)


def _interaction_p(fit: Record, groups: Factor, others: np.ndarray, treated: np.ndarray) -> float:
    """By the fit's kind of test, among the subgroups that have events."""
    seen = np.unique(groups.codes[fit.design.event & (groups.codes >= 0)])
    dummies = 1.0 * (groups.codes[:, None] == seen[1:])
    crossed = (dummies[:, :, None] * treated[:, None]).reshape(len(dummies), -1)
    try:
        main = np.hstack([others, treated, dummies])
        whole, positions = _refitted(fit, np.isin(groups.codes, seen), main, crossed)
    except NotEstimable:
        return np.nan
    return whole.joint_test(np.eye(len(whole.params))[positions[positions >= 0]]).pvalue
