"""One column set to each of its values in turn, with the formula evaluated again."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.arrays import BooleanArray

from ...errors import AftsemError, check_count, listing, suggestion
from ...formula.design import Design
from ...formula.language.table import Table, is_vector
from ...formula.language.values import (
    Basis,
    ColumnError,
    Factor,
    is_temporal,
    level_label,
    missing,
    to_column,
    to_series,
)
from ...formula.recipe import NewRows, Recipe

_MOST_DEFAULT_NUMBERS = 10  # a column with more is a measurement, not a code for groups


def rows_at_values(
    design: Design, variable: str, values: Any, newdata: Any
) -> tuple[list[Any], list[NewRows]]:
    """The values, and for each the coded rows in which `variable` has it."""
    recipe, names = design.recipe, _covariate_columns(design.recipe)
    _check_variable(variable, names)
    if newdata is None and variable not in design.columns:
        raise AftsemError("This fit does not keep its rows. Pass newdata= to average over.")
    table = recipe.evaluator(design.columns if newdata is None else newdata).table
    for name in names:
        if name not in table and (name != variable or name not in design.columns):
            raise AftsemError(
                f"The new data have no column {name!r}, which the formula needs."
                + suggestion(name, table.names)
            )
    column = design.columns[variable] if variable in design.columns else table[variable]
    if isinstance(column, Basis):
        raise AftsemError(f"{variable!r} has several columns, so it cannot be set to one value.")
    chosen = _observed_values(variable, column) if values is None else _listed(values)
    others = {name: table[name] for name in names if name != variable}
    count = _length(table)
    check_count("The number of values", len(chosen), 1, 8 * count * (len(design.names) + 2))
    settings = [
        recipe.new_rows({**others, variable: _constant(variable, column, value, count)})
        for value in chosen
    ]
    return chosen, settings


def place_of_reference(reference: Any, values: list[Any]) -> int:
    if reference is None:
        return 0
    if not is_vector(reference) and not pd.isna(reference):
        for place, value in enumerate(values):
            if level_label(value) == level_label(reference) or value == reference:
                return place
    raise AftsemError(
        f"reference must be one of the values compared, {listing(values)}, not {reference!r}. "
        "Choose one of them, or add it to values=."
    )


def _covariate_columns(recipe: Recipe) -> list[str]:
    """The columns that the covariates, strata, offsets and spread are made of."""
    terms, sources = recipe.terms, recipe.memory.sources
    nodes = (*terms.variables, *terms.specials["strata"], *terms.specials["offset"])
    nodes += recipe.spread_variables
    # A call's first argument is its function, which may be the method of a column.
    parts = [part for node in nodes for whole in node.walk() for part in (whole, *whole.args[:1])]
    return list(dict.fromkeys(sources[part.key][0] for part in parts if part.key in sources))


def _check_variable(variable: Any, names: list[str]) -> None:
    if not names:
        raise AftsemError(f"The model has no covariates, so {variable!r} cannot change its curve.")
    if not isinstance(variable, str) or variable not in names:
        raise AftsemError(
            f"{variable!r} is not a column on the right of the formula. Name one of "
            f"{listing(names, 20)}, without any function around it." + suggestion(variable, names)
        )


def _length(table: Table) -> int:
    if table.length is None and table.names:
        return len(table[table.names[0]])
    if not table.length:
        raise AftsemError("newdata has no rows to average over.")
    return table.length


def _listed(values: Any) -> list[Any]:
    chosen = list(values) if is_vector(values) else [values]
    if not chosen or any(is_vector(value) or pd.isna(value) for value in chosen):
        raise AftsemError(f"values must be a list of values, none missing, not {values!r}.")
    if len(set(map(level_label, chosen))) < len(chosen):
        raise AftsemError(f"values repeats itself: {listing(chosen)}. Give each value once.")
    return chosen


def _observed_values(variable: str, column: Any) -> list[Any]:
    if isinstance(column, Factor):
        return _typed(column.used()) if column.declared else list(column.used())
    distinct = to_series(column[~missing(column)]).drop_duplicates().sort_values().tolist()
    if len(distinct) > _MOST_DEFAULT_NUMBERS:
        raise AftsemError(
            f"{variable!r} has {len(distinct):,} different values, from {listing(distinct[:1])} to "
            f"{listing(distinct[-1:])}. Choose those to compare with values=[...]."
        )
    return list(distinct)


def _typed(levels: tuple[str, ...]) -> list[Any]:
    """A factor keeps its categories as text. Numbers and truth values get their type back."""
    if set(levels) <= {"FALSE", "TRUE"}:
        return [level == "TRUE" for level in levels]
    for kind in (int, float):
        try:
            numbers = [kind(level) for level in levels]
        except ValueError:
            continue
        if tuple(map(level_label, numbers)) == levels and not any(map(pd.isna, numbers)):
            return numbers
    return list(levels)


def _constant(variable: str, column: Any, value: Any, count: int) -> Any:
    """A column of the same kind, with `value` in every row."""
    if isinstance(column, Factor):
        if level_label(value) not in column.levels:
            raise AftsemError(
                f"{variable!r} has no level {listing([value])}. Choose values= from "
                f"{listing(column.used())}."
            )
        return replace(column, codes=np.full(count, column.levels.index(level_label(value))))
    if isinstance(column, BooleanArray):
        if value not in (False, True):
            raise AftsemError(f"{variable!r} is True or False, so it cannot be set to {value!r}.")
        return np.full(count, bool(value))
    try:
        single = to_column([int(value) if isinstance(value, (bool, np.bool_)) else value])
    except ColumnError as error:
        raise error.about("values") from None
    if isinstance(single, Factor) or is_temporal(single, "M") != is_temporal(column, "M"):
        kind = "dates" if is_temporal(column, "M") else "numbers"
        raise AftsemError(f"{variable!r} holds {kind}, so it cannot be set to {value!r}.")
    return single[np.zeros(count, dtype=np.intp)]
