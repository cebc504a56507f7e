"""The subjects that adjusted curves are averaged over, with one column set to each value."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.arrays import BooleanArray

from ...diagnostics import emit, warning
from ...errors import AftsemError, check_count, counted, listing, suggestion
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
from ...formula.recipe import NewRows, Recipe, source_columns
from ...formula.subjects import successive_rows
from ...inference.curve_model import CurveModel
from ..individual.new_subjects import warn_of_fixed_time

# Each baseline and each coefficient adds noise, which a sample must average out.
_SAMPLED_FOR_A_STRATUM = 10
_SAMPLED_FOR_A_COEFFICIENT = 25
_SLICES = 100  # the widest holds 1.6% of the subjects

_ONE_ROW_EACH = "Pass newdata= with one row for each subject, whose covariates then stay fixed"
MOST_DEFAULT_NUMBERS = 10  # a column with more is a measurement, not a code for groups


@dataclass(frozen=True)
class Population:
    variable: str
    values: list[Any]
    settings: list[NewRows]  # the same subjects, under each of the values
    weights: np.ndarray
    clusters: np.ndarray | None
    repeated: bool  # a weight counts identical, independent subjects

    @classmethod
    def of(
        cls, design: Design, variable: str, values: Any, newdata: Any, robust: bool
    ) -> Population:
        values, settings = rows_at_values(design, variable, values, newdata)
        if newdata is not None:
            warn_of_fixed_time(design, settings[-1], None)
            return cls(
                variable, values, settings, np.ones(len(settings[0])), None, False
            )._complete()
        everyone = cls(variable, values, settings, design.row_weights, design.cluster, not robust)
        if design.start is not None:
            everyone = everyone._first_rows(design)
        return everyone._complete()

    def __len__(self) -> int:
        return len(self.weights)

    def take(self, rows: np.ndarray, weights: np.ndarray | None = None) -> Population:
        return replace(
            self,
            settings=[setting[rows] for setting in self.settings],
            weights=self.weights[rows] if weights is None else weights,
            clusters=None if self.clusters is None else self.clusters[rows],
        )

    def _complete(self) -> Population:
        known = np.ones(len(self), dtype=bool)
        for rows in self.settings:
            known &= ~np.isnan(rows.x).any(axis=1) & ~np.isnan(rows.offset)
        if not known.any():
            raise AftsemError("No rows are left to average over: each has a missing covariate.")
        if known.all():
            return self
        statement = (
            f"The average leaves out {counted(int((~known).sum()), 'row')} with a missing value."
        )
        emit(warning("missing values", statement))
        return self.take(np.flatnonzero(known))

    def _first_rows(self, design: Design) -> Population:
        """One row for each subject, so that those with long follow-up do not count for more."""
        if design.subject is None:
            raise AftsemError(
                "Start-stop rows need not be subjects: one subject may have several, and an "
                f"average over rows would count that subject several times. {_ONE_ROW_EACH}, or "
                "refit with id=."
            )
        earlier, later = successive_rows(design)
        for rows in self.settings:
            coded = np.column_stack([rows.x, rows.offset, rows.strata])
            if not np.allclose(coded[earlier], coded[later], rtol=1e-12, atol=0, equal_nan=True):
                raise AftsemError(
                    "The other covariates change within subjects, and their course after an event "
                    f"or a censoring is unknown, so there is no curve to average. {_ONE_ROW_EACH}."
                )
        return self.take(np.setdiff1d(np.arange(len(self)), later))

    def by_prognosis(self, model: CurveModel) -> Population:
        """Neighbours then have similar curves: look-ups are quick, and an even sample is close."""
        rows = self.settings[0]
        try:
            score = model.prognostic_score(rows)
        except AftsemError:  # a model whose curves cross has no such score
            score = np.random.default_rng(0).random(len(rows))
        return self.take(np.lexsort([score, rows.strata]))

    def condensed(self, model: CurveModel) -> Population | None:
        """The mean rows of slices of the linear predictor, where a curve depends on that alone.

        Means keep the first-order effect of every coefficient, which a sample of rows does not.
        """
        if len(self) <= _SLICES:
            return None
        edges = np.sin(np.linspace(0, np.pi / 2, _SLICES + 1)) ** 2  # thinner in the tails
        settings = []
        for rows in self.settings:
            if (index := model.single_index(rows)) is None or not np.isfinite(index).all():
                return None
            order = index.argsort(kind="stable")
            shares = self.weights[order] / self.weights.sum()
            passed = np.r_[0, shares.cumsum()]
            sums = (
                np.interp(edges, passed, np.r_[0, np.cumsum(shares * (column[order] - column[0]))])
                for column in (rows.offset, *rows.x.T)
            )
            means = (
                np.diff(list(sums)).T / np.diff(edges)[:, None] + np.r_[rows.offset[0], rows.x[0]]
            )
            settings.append(replace(rows[:_SLICES], x=means[:, 1:], offset=means[:, 0]))
        return replace(self, settings=settings, weights=np.diff(edges), clusters=None)

    def sample(self, size: int) -> Population:
        """About `size` rows, at even steps of the cumulative weight; more for a large model."""
        size = max(
            size,
            _SAMPLED_FOR_A_STRATUM * len(np.unique(self.settings[0].strata)),
            _SAMPLED_FOR_A_COEFFICIENT * self.settings[0].x.shape[1],
        )
        if len(self) <= size:
            return self
        total = self.weights.cumsum()
        picked = total.searchsorted((np.arange(size) + 0.5) / size * total[-1])
        rows, counts = np.unique(picked, return_counts=True)
        return self.take(rows, counts.astype(float))

    def mean(self, cells: np.ndarray) -> np.ndarray:
        """Over the last axis, which has an entry for each subject."""
        return np.asarray(cells @ self.weights / self.weights.sum())

    def variance_of_mean(self, cells: np.ndarray) -> np.ndarray:
        """How much `mean` would vary over new samples of subjects, or of their clusters."""
        deviations, total = cells - self.mean(cells)[:, None], self.weights.sum()
        units: float
        if self.clusters is not None:
            sums = np.array([np.bincount(self.clusters, row * self.weights) for row in deviations])
            squares = (sums**2).sum(axis=1)
            units = int(np.count_nonzero(np.bincount(self.clusters)))
        elif self.repeated:
            squares, units = deviations**2 @ self.weights, total
        else:
            squares, units = deviations**2 @ self.weights**2, len(self)
        return np.asarray(squares / total**2 * (units / (units - 1) if units > 1 else 1))


def reference_index(variable: str, values: list[Any], reference: Any) -> int:
    """The index of the value that the others are compared with."""
    if len(values) < 2:
        raise AftsemError(
            f"A difference needs two values of {variable!r}, but there is only "
            f"{listing(values)}. Give more with values=."
        )
    if reference is None:
        return 0
    if not is_vector(reference) and not pd.isna(reference):
        for index, value in enumerate(values):
            if level_label(value) == level_label(reference) or value == reference:
                return index
    raise AftsemError(
        f"reference must be one of the values compared, {listing(values)}, not "
        f"{reference!r}. Choose one of them, or add it to values=."
    )


def rows_at_values(
    design: Design, variable: str, values: Any, newdata: Any
) -> tuple[list[Any], list[NewRows]]:
    """The values, and for each the coded rows in which `variable` has it."""
    recipe, names = design.recipe, covariate_columns(design.recipe)
    check_variable(variable, names)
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
    chosen = observed_values(variable, column) if values is None else listed_values(values)
    others = {name: table[name] for name in names if name != variable}
    count = _length(table)
    check_count("The number of values", len(chosen), 1, 8 * count * (len(design.names) + 2))
    settings = [
        recipe.new_rows({**others, variable: _constant(variable, column, value, count)})
        for value in chosen
    ]
    return chosen, settings


def covariate_columns(recipe: Recipe) -> list[str]:
    """The columns that a prediction needs."""
    return list(
        dict.fromkeys(c for node in recipe.right_side for c in source_columns(recipe, node))
    )


def check_variable(variable: Any, names: list[str]) -> None:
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


def listed_values(values: Any) -> list[Any]:
    chosen = list(values) if is_vector(values) else [values]
    if not chosen or any(is_vector(value) or pd.isna(value) for value in chosen):
        raise AftsemError(f"values must be a list of values, none missing, not {values!r}.")
    if len(set(map(level_label, chosen))) < len(chosen):
        raise AftsemError(f"values repeats itself: {listing(chosen)}. Give each value once.")
    return chosen


def observed_values(variable: str, column: Any) -> list[Any]:
    if isinstance(column, Factor):
        return _typed(column.used()) if column.declared else list(column.used())
    distinct = to_series(column[~missing(column)]).drop_duplicates().sort_values().tolist()
    if len(distinct) > MOST_DEFAULT_NUMBERS:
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
