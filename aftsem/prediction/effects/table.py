"""A fit's effects as a table for a paper."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, cast

import numpy as np
import pandas as pd

from ...errors import check_count, check_fraction, counted
from ...inference.results import EffectScale, RegressionResults, Results, optional
from ...plots.number_column import interval_text
from ...reporting.paper_table import PaperTable
from .table_rows import Labels, Row, RowBuilder

_NUMBERS = ["estimate", "conf_low", "conf_high", "p_value"]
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


class EffectTable(Results):
    @optional
    def table(
        self,
        *,
        labels: Mapping[str, Any] | None = None,
        alpha: float = 0.05,
        digits: int = 2,
    ) -> PaperTable:
        """The effects with their intervals and p-values, laid out for a paper.

        A factor lists its levels against its reference, whatever its contrasts. A spline or a
        polynomial is one row with its joint test; `plot_effect` shows its shape.

        Parameters
        ----------
        labels : dict, optional
            By column or variable: a name, a dict of names by level, or both, as in
            ``{"age": "Age", "sex": ("Sex", {1: "Male", 2: "Female"})}``.
        alpha : float
            The intervals have the confidence level ``1 - alpha``.
        digits : int
            Decimals. A row gets more where its estimate and limits would look alike.

        Returns
        -------
        PaperTable
            It has ``as_text()``, ``as_html()``, ``as_latex()`` and ``as_frame()``.
        """
        fit = cast(RegressionResults, self)  # any other result refuses this method
        check_fraction("alpha", alpha)
        check_count("digits", digits, 0)
        scale, builder = fit._effect_scale, RowBuilder(fit, Labels(fit._design.recipe, labels))
        rows = builder.rows()
        values = np.reshape([_numbers(fit, row, scale, alpha) for row in rows], (-1, len(_NUMBERS)))
        columns = {"Variable": [row.variable if row.level is None else row.level for row in rows]}
        if any(row.rows is not None for row in rows):
            columns["Rows"] = ["" if row.rows is None else f"{row.rows:,}" for row in rows]
            columns["Events"] = ["" if row.events is None else f"{row.events:,}" for row in rows]
        has_errors = fit.cov_type != "none"
        null = float(scale.is_ratio)
        columns[scale.name + f" ({100 * (1 - alpha):g}% CI)" * has_errors] = [
            _IN_PLACE_OF_ESTIMATE.get(row.kind, interval_text(own[:3], digits, null))
            for row, own in zip(rows, values, strict=True)
        ]
        if has_errors:
            columns["p"] = [_p_text(p) for p in values[:, 3]]
        body = [
            (row.level is not None, cells)
            for row, *cells in zip(rows, *columns.values(), strict=True)
        ]
        return PaperTable(
            notes=_notes(fit, rows, scale) + builder.interaction_notes(scale.is_ratio),
            _frame=_frame(rows, values),
            _header=list(columns),
            _body=body,
        )


def _numbers(fit: RegressionResults, row: Row, scale: EffectScale, alpha: float) -> np.ndarray:
    values = np.full(len(_NUMBERS), np.nan)
    if row.kind == "reference":
        values[0] = float(scale.is_ratio)
    elif row.contrast is not None and row.kind == "estimate":
        values = fit._linear_contrasts(row.contrast, alpha)[0]
        values[:3] = scale.show(values[:3])
    elif row.contrast is not None and fit.cov_type != "none":
        values[3] = fit._wald(row.contrast).pvalue
    return values


def _p_text(p: float) -> str:
    return "" if np.isnan(p) else f"<{_SMALLEST_P}" if p < _SMALLEST_P else f"{p:.3f}"


def _frame(rows: list[Row], values: np.ndarray) -> pd.DataFrame:
    columns = {
        "variable": pd.Series([row.variable for row in rows], dtype=object),
        "level": pd.Series([row.level for row in rows], dtype=object),
        "kind": pd.Series([row.kind for row in rows], dtype=object),
        "rows": pd.Series([row.rows for row in rows], dtype="Int64"),
        "events": pd.Series([row.events for row in rows], dtype="Int64"),
    }
    return pd.DataFrame(columns | dict(zip(_NUMBERS, values.T, strict=True)))


def _notes(fit: RegressionResults, rows: list[Row], scale: EffectScale) -> list[str]:
    weighted = "" if fit._design.weights is None else ", counted without their weights"
    notes = [f"{counted(fit.nobs, 'row')} and {counted(fit.nevents, 'event')}{weighted}."]
    if not fit._has_converged:
        notes.append("The fit did not converge.")
    if not np.isfinite(fit._params).all():
        notes.append("Some coefficients are not finite, and have no interval.")
    if not rows:
        notes.append("The model has no covariates.")
    if scale.name == "Coefficient":
        notes.append(f"Coefficients are differences in the response: {fit._design.recipe.scale}.")
    if any(row.kind == "estimate" and row.level is None for row in rows):
        notes.append("The effect of a numeric covariate is for an increase of one unit.")
    kinds = {row.kind for row in rows}
    if fit.cov_type == "none":
        return [*notes, "The fit has no standard errors."]
    if any(row.kind == "heading" and row.contrast is not None for row in rows):
        notes.append("The p-value beside a heading tests all the rows below it.")
    return notes + [note for kind, note in _NOTES.items() if kind in kinds]
