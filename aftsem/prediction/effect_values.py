"""The values at which a column of the data is drawn, compared or held."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np
import pandas as pd

from ..errors import AftsemError, check_choice
from ..formula.design import Design
from ..formula.language.values import as_factor, known_levels, level_label, to_series
from ..inference.times import thinned
from .ingredients import reference_code, source_columns

_GRID_POINTS = 200
_MOST_NUMBERS_AS_LEVELS = 12  # more, as under cut(), read better along an axis
_CURVE_QUANTILES = (0.1, 0.5, 0.9)


class ColumnValues:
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
