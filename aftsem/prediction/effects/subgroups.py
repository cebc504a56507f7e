"""One variable's effect within subgroups, and whether it differs between them."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...errors import AftsemError, NotEstimable, check_choice, check_count, check_fraction, counted
from ...formula.design import Design
from ...formula.labels import Labels
from ...formula.language.evaluate import Evaluator, Memory
from ...formula.language.table import Table
from ...formula.language.values import Factor, as_factor
from ...formula.recipe import source_columns
from ...formula.rows import Variable
from ...inference.refits import call_of, refit, with_columns
from ...inference.results import RegressionResults, Results, optional
from ...reporting.paper_table import PaperTable
from .table import (
    NUMBERS,
    Row,
    RowBuilder,
    count_columns,
    effect_columns,
    effects_frame,
    p_text,
    paper_table,
    sizes_note,
    sizes_of,
)

_MOST_SUBGROUPS = 30
_COLLINEAR = 1e-7


def _independent(design: Design, x: np.ndarray) -> np.ndarray:
    """A mask of the columns that neither strata nor the earlier columns explain."""
    means = pd.DataFrame(x).groupby(design.rows_for(None).strata).transform("mean").to_numpy()
    basis, kept = np.zeros((len(x), 0)), np.zeros(x.shape[1], dtype=bool)
    for place, column in enumerate((x - means).T):
        rest = column - basis @ (column @ basis)
        rounding = 1e-12 * np.abs(x[:, place]).max()
        if np.linalg.norm(rest) > _COLLINEAR * np.linalg.norm(column) + rounding:
            kept[place], basis = True, np.column_stack([basis, rest / np.linalg.norm(rest)])
    return kept


def _refitted(
    fit: RegressionResults, members: np.ndarray, others: np.ndarray, last: np.ndarray
) -> tuple[RegressionResults, np.ndarray]:
    """The fit to some rows, and the place of each `last` column among its coefficients, or -1."""
    design, x = fit._design.take(members), np.hstack([others, last])[members]
    if fit._is_accelerated:  # whose strata are scales, and absorb no covariate
        kept = _independent(replace(design, strata=None), x)
    else:
        kept = _independent(design, x)
    if not design.event.any() or not kept[others.shape[1] :].any():
        raise NotEstimable
    places = np.where(kept, kept.cumsum() - 1, -1)[others.shape[1] :]
    return refit(call_of(fit), with_columns(design, x[:, kept])), places


def _grouping(fit: Results, name: Any, data: Any) -> Factor:
    design = fit._design
    table, rows = Table(design.columns), np.arange(len(design))
    table = table if data is None else Table(data)
    try:
        column = Variable.from_argument("by", name, Evaluator(table, Memory(), {})).value
    except AftsemError as error:
        cure = " For a column outside the model, pass data=." if data is None else ""
        raise AftsemError(f"{error}{cure}") from None
    if data is not None and not table.index.equals(design.index):
        rows = table.index.get_indexer(design.index) if table.index.is_unique else rows - 1
        if rows.min() < 0:
            raise AftsemError("The index of data must name each row of the fit, and only once.")
    factor = as_factor(column[rows])
    if len(factor.used()) > _MOST_SUBGROUPS:
        raise AftsemError(
            f"{name!r} has {len(factor.used()):,} values, too many for subgroups. Cut it, as in "
            f"by='cut({name}, 3)'."
        )
    return factor.on(factor.used())


def _effects_of(fit: RegressionResults, variable: str, labels: Labels) -> list[Row]:
    """The variable's rows in the fit's own table, which must not depend on any other."""
    recipe = fit._design.recipe
    places: dict[str, list[int]] = {}
    for k, node in enumerate(recipe.terms.variables):
        for key in {node.label, *source_columns(recipe, node)}:
            places.setdefault(key, []).append(k)
    check_choice("variable", variable, places)
    terms = [term for term in recipe.terms.terms if set(term) & set(places[variable])]
    if len(terms) == 1 and len(terms[0]) == 1 and not fit._smooth_columns:
        place = recipe.coding.term_columns[recipe.coding.labels[terms[0][0]]]
        own = tuple(range(place.start, place.stop))
        rows = [row for row in RowBuilder(fit, labels).rows() if row.columns == own]
        if all(row.kind != "curve" for row in rows):
            return rows
    raise AftsemError(
        f"{variable!r} has no single effect in this model, since it enters as a curve or in an "
        "interaction. Refit with it as a plain term."
    )


class Subgroups(Results):
    @optional
    def subgroups(
        self,
        variable: str,
        by: Any,
        data: Any = None,
        *,
        labels: Mapping[str, Any] | None = None,
        alpha: float = 0.05,
        digits: int = 2,
    ) -> PaperTable:
        """The effect of one variable in each subgroup, with counts and tests of interaction.

        Each subgroup is fitted by itself, with the other covariates that vary in it. The test adds
        the grouping and its interaction with `variable` to the model of all rows.

        Parameters
        ----------
        variable : str
            A covariate of the model, such as the treatment.
        by : str or list of str
            Columns, or expressions such as ``"age > 65"``.
        data : DataFrame, optional
            The data of the fit, for columns that are not in its formula.
        labels, alpha, digits
            As in `table`.

        Returns
        -------
        PaperTable
            A subgroup without an estimate is marked. ``as_frame()`` adds ``p_interaction``.
        """
        check_fraction("alpha", alpha)
        check_count("digits", digits, 0)
        if not isinstance(fit := self, RegressionResults) or fit.cov_type == "none":
            raise AftsemError("subgroups() needs constant coefficients, with standard errors.")
        names = [by] if isinstance(by, str) else list(by)
        filed = {} if data is None else Table(data).labels(names)
        renaming = Labels(
            fit._design.recipe, labels, also=dict(zip(names, names, strict=True)) | filed
        )
        found = _effects_of(fit, variable, renaming)
        effects = [row for row in found if row.kind == "estimate"]
        treated = fit._design.x[:, effects[0].columns]
        others = np.delete(fit._design.x, effects[0].columns, axis=1)
        rows, values, notes = [], [], []

        def add(name: str, level: str | None, members: np.ndarray) -> None:
            numbers = np.full((len(effects), len(NUMBERS)), np.nan)
            with suppress(NotEstimable):
                part, places = _refitted(fit, members, others, treated)
                if part._has_converged and places.min() >= 0:
                    matrix = np.vstack(
                        [
                            row.contrast[:, row.columns]
                            for row in effects
                            if row.contrast is not None
                        ]
                    )
                    numbers = part._linear_contrasts(
                        matrix @ np.eye(len(part._params))[places], alpha
                    )
            numbers[~np.isfinite(numbers[:, 0])] = np.nan
            numbers[:, :3] = fit._effect_scale.show(numbers[:, :3])
            for effect, own in zip(effects, numbers, strict=True):
                text = level if len(effects) == 1 else f"{level or name}: {effect.level}"
                rows.append(Row(name, "estimate", text, None, *sizes_of(fit, members)))
                values.append([*own, np.nan])

        add("Overall", None, np.ones(len(fit._design), bool))
        for name in names:
            groups, title = _grouping(fit, name, data), renaming.name(name)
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
            "Judge a difference between subgroups by the test of interaction, and not by whether "
            "each interval holds no effect.",
            *notes,
        ]
        frame = effects_frame(rows, numbers[:, :-1]).assign(p_interaction=numbers[:, -1])
        return paper_table("Subgroup", rows, columns, frame, notes)


def _interaction_p(
    fit: RegressionResults, groups: Factor, others: np.ndarray, treated: np.ndarray
) -> float:
    """Wald's test, among the subgroups that have events."""
    seen = np.unique(groups.codes[fit._design.event & (groups.codes >= 0)])
    dummies = 1.0 * (groups.codes[:, None] == seen[1:])
    crossed = (dummies[:, :, None] * treated[:, None]).reshape(len(dummies), -1)
    try:
        main = np.hstack([others, treated, dummies])
        whole, places = _refitted(fit, np.isin(groups.codes, seen), main, crossed)
    except NotEstimable:
        return np.nan
    return whole._wald(np.eye(len(whole._params))[places[places >= 0]]).pvalue
