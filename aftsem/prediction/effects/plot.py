"""The fitted effect of one column of the data, through whatever the formula makes of it."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...diagnostics import emit, warning
from ...errors import AftsemError, check_choice, listing
from ...formula.design import Design
from ...formula.language.values import as_factor, known_levels, level_label, to_series
from ...formula.recipe import Recipe, reference_code, source_columns
from ...inference.record import Record
from ...inference.times import thinned
from ...plots.canvas import axes
from ...plots.curves import Curve
from ...plots.effect import draw_effect

if TYPE_CHECKING:
    from matplotlib.axes import Axes

NO_ROWS_TO_DRAW = "This fit keeps no rows to draw or refit over. Use table()."
_GRID_POINTS = 200
_MOST_NUMBERS_AS_LEVELS = 12  # more, as under cut(), read better along an axis
_CURVE_QUANTILES = (0.1, 0.5, 0.9)


def plot_effect(
    fit: Record,
    term: str,
    by: str | None,
    at: Any,
    reference: Any,
    alpha: float,
    rug: bool,
    ax: Axes | None,
) -> Axes:
    """Draw the effect of one column against a reference value, with the others held fixed."""
    design, recipe, scale = fit.design, fit.design.recipe, fit.effect_scale
    name, *crossed = _columns_of(recipe, term)
    if name not in design.columns:
        raise AftsemError(NO_ROWS_TO_DRAW)
    _refuse_absorbed(recipe, name)
    nodes = (*recipe.terms.variables, *recipe.terms.specials["offset"])
    names = dict.fromkeys(column for node in nodes for column in source_columns(recipe, node))
    columns = {column: ColumnValues(design, column) for column in names}
    plotted, partners = columns[name], list(dict.fromkeys(crossed + _partners(recipe, name)))
    by, chosen = _curve_values(recipe, columns, name, partners, by, at)
    held = {column: values.typical() for column, values in columns.items()}
    held.update({column: values[0] for column, values in chosen.items()})
    if reference is not None:
        held[name] = plotted.checked(reference)
    _warn_if_outside(columns, {**chosen, name: [held[name]]})
    grid = (
        plotted.grid()
        if plotted.levels or not plotted.is_number
        else sorted({*plotted.grid(), held[name]})
    )
    x = np.arange(len(grid)) if plotted.levels else plotted.series(grid).to_numpy()
    curves = []
    for value in chosen[by] if by else [None]:
        setting = {**held, by: value} if by else held
        data = {key: columns[key].series([v] * (len(grid) + 1)) for key, v in setting.items()}
        data[name] = plotted.series([*grid, held[name]])
        estimate, low, high = scale.show(_against_last_row(fit, data, alpha)).T
        curves.append(Curve(columns[by].text(value) if by else name, x, estimate, low, high))
    fixed = ", ".join(columns[column].text(held[column]) for column in partners if column != by)
    label = "Difference in the response" if scale.name == "Coefficient" else scale.name
    banded = any(np.isfinite(curve.lower).any() for curve in curves if curve.lower is not None)
    label += f", with {100 * (1 - alpha):g}% interval" if banded else " (no interval)"
    title = f"Against {plotted.text(held[name])}" + (f", at {fixed}" if fixed else "")
    return draw_effect(
        axes(ax, name, label, title),
        curves,
        ratios=scale.is_ratio,
        variable=name,
        levels=list(plotted.levels),
        rug=plotted.observed.to_numpy() if rug and not plotted.levels else None,
        legend=by is not None,
    )


def _refuse_absorbed(recipe: Recipe, name: str) -> None:
    absorbed = [recipe.terms.variables[k] for k in recipe.coding.absorbed]
    if any(source_columns(recipe, node) == [name] for node in absorbed):
        raise AftsemError(
            f"The effect of {name!r} is part of the baseline hazard, so it has no ratio to draw. "
            f"Draw the effect of a variable that interacts with it, with by={name!r}."
        )


def _term_sources(recipe: Recipe) -> dict[str, list[str]]:
    nodes = recipe.terms.variables
    return {
        label: list(dict.fromkeys(c for k in term for c in source_columns(recipe, nodes[k])))
        for label, term in zip(recipe.coding.blocks, recipe.terms.terms, strict=True)
    }


def _columns_of(recipe: Recipe, term: Any) -> list[str]:
    """The columns that a term reads, or the column of that name."""
    known = _term_sources(recipe)
    if not known:
        raise AftsemError("This model has no covariates, so it has no effect to draw.")
    known.update({node.label: source_columns(recipe, node) for node in recipe.terms.variables})
    for label, names in recipe.coding.members.items():
        known.update({name: known[label] for name in names if name not in known})
    known.update({column: [column] for columns in known.values() for column in columns})
    if isinstance(term, str) and term not in known:
        term = {key.replace(" ", ""): key for key in known}.get(term.replace(" ", ""), term)
    check_choice("term", term, known)
    return known[term]


def _partners(recipe: Recipe, name: str) -> list[str]:
    shared = [columns for columns in _term_sources(recipe).values() if name in columns]
    return [column for columns in shared for column in columns if column != name]


def _curve_values(
    recipe: Recipe,
    columns: dict[str, ColumnValues],
    name: str,
    partners: list[str],
    by: str | None,
    at: Any,
) -> tuple[str | None, dict[str, list[Any]]]:
    """The column that tells the curves apart, and the values chosen for it and for others."""
    by = None if by is None else _columns_of(recipe, by)[0]
    if at is not None and not isinstance(at, Mapping):
        if not by and not partners:
            raise AftsemError(f"{name!r} interacts with nothing, so at= changes nothing. Omit it.")
        at = {by or partners[0]: at}
    chosen = {}
    for key, values in (at or {}).items():
        column = _columns_of(recipe, key)[0]
        listed = list(values) if np.iterable(values) and not isinstance(values, str) else [values]
        if not listed:
            raise AftsemError(f"at= has no value for {column!r}. Give at least one.")
        chosen[column] = [columns[column].checked(value) for value in listed]
    if name == by or name in chosen:
        raise AftsemError(
            f"{name!r} is on the axis, so it cannot be in by= or at=. Use reference= to choose "
            "the value that it is compared with."
        )
    several = [column for column, values in chosen.items() if len(values) > 1]
    by = by or next(iter(several + [column for column in partners if column not in chosen]), None)
    if extra := [column for column in several if column != by]:
        raise AftsemError(f"The curves differ in {by!r}, so give one value for {listing(extra)}.")
    if by and by not in chosen:
        chosen[by] = columns[by].few()
    return by, chosen


def _warn_if_outside(columns: dict[str, ColumnValues], chosen: dict[str, list[Any]]) -> None:
    for name, values in chosen.items():
        if columns[name].is_number:
            low, high = columns[name].observed.min(), columns[name].observed.max()
            if outside := [value for value in values if not low <= value <= high]:
                statement = (
                    f"The data have {name!r} from {low:g} to {high:g}, so the effect at "
                    f"{listing(outside)} is an extrapolation."
                )
                emit(warning("extrapolation", statement, terms=[name]))


def _against_last_row(fit: Record, data: dict[str, Any], alpha: float) -> np.ndarray:
    """Each row's linear predictor less the last row's, with its limits."""
    recipe = fit.design.recipe
    # Strata cancel, and their typical values may make a combination that never occurs.
    terms = replace(recipe.terms, specials={**recipe.terms.specials, "strata": ()})
    rows = replace(recipe, terms=terms).new_rows(data)
    change = rows.x[:-1] - rows.x[-1]
    values = fit.wald_contrasts(change, alpha)[:, :3]
    values += (rows.offset[:-1] - rows.offset[-1])[:, None]
    for column, bend in fit.smooth_columns.items():
        if change[:, column].any():
            heights = np.interp(rows.x[:, column], *bend)
            values[:, 0] += heights[:-1] - heights[-1]
            values[:, 1:] = np.nan  # the covariance is of the straight line alone
    return np.asarray(values)


class ColumnValues:
    """The values at which a column of the data is drawn, compared or held."""

    def __init__(self, design: Design, name: str) -> None:
        self.name, self.recipe = name, design.recipe
        column = design.columns[name]
        series = to_series(column)
        if not isinstance(series, pd.Series):
            raise AftsemError(f"{name!r} is a matrix. Give each of its columns a name, and refit.")
        self.observed = series.dropna()
        self.factors = [
            variable
            for variable, node in enumerate(self.recipe.terms.variables)
            if self.recipe.coding.levels[variable] and name in source_columns(self.recipe, node)
        ]
        self.is_number = series.dtype.kind in "iuf"
        most = _MOST_NUMBERS_AS_LEVELS if self.factors else 2
        self.levels: dict[str, Any] = {}  # empty for a continuous column
        if series.dtype.kind not in "iufmM" or series.nunique() <= most:
            factor = as_factor(column)
            codes, rows = np.unique(factor.codes, return_index=True)
            self.levels = {
                factor.levels[code]: series.iloc[row]
                for code, row in zip(codes, rows, strict=True)
                if code >= 0
            }
        # A factor made of a number knows only the values that it has seen.
        self.is_smooth = self.is_number and not self.factors

    def series(self, values: Any) -> pd.Series:
        return pd.Series(values, dtype=float if self.is_number else self.observed.dtype)

    def _quantile(self, share: float) -> Any:
        if self.is_smooth:
            return float(self.observed.quantile(share))
        return self.observed.sort_values().iloc[int(share * (len(self.observed) - 1))]

    def grid(self) -> list[Any]:
        if self.levels:
            return list(self.levels.values())
        if self.is_smooth:
            # Quantiles as well, since a transform such as log bends where the data are dense.
            shares = np.linspace(0, 1, _GRID_POINTS // 2)
            even = np.linspace(self.observed.min(), self.observed.max(), _GRID_POINTS // 2)
            return list(np.union1d(even, self.observed.quantile(shares)))
        return list(thinned(self.observed.to_numpy(), _GRID_POINTS))

    def few(self) -> list[Any]:
        """A value for each curve."""
        if self.levels:
            return self.grid()
        return list(dict.fromkeys(map(self._quantile, _CURVE_QUANTILES)))

    def typical(self) -> Any:
        """The median, or the reference level."""
        if not self.levels:
            return self._quantile(0.5)
        values = self.grid()
        for variable in self.factors:
            node = self.recipe.terms.variables[variable]
            if source_columns(self.recipe, node) == [self.name]:
                value = self.recipe.evaluator({self.name: self.series(values)}).column(node)
                coded = known_levels(node.label, self.recipe.coding.levels[variable] or (), value)
                return values[int(np.argmax(coded.codes == reference_code(self.recipe, variable)))]
        return values[0]

    def checked(self, value: Any) -> Any:
        """A user's value, as the data hold it."""
        if self.levels and not self.is_smooth:
            check_choice(f"level of {self.name}", level_label(value), self.levels)
            return self.levels[level_label(value)]
        if self.is_number and not (isinstance(value, numbers.Real) and np.isfinite(float(value))):
            raise AftsemError(f"A value of {self.name!r} must be a finite number, not {value!r}.")
        return value

    def text(self, value: Any) -> str:
        rounded = self.is_number and not self.levels
        return f"{self.name} = {level_label(float(f'{value:.4g}') if rounded else value)}"
