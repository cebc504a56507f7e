"""The hazard of the Cox–Snell residuals, for any fit that has them.

A row's residual is its fitted cumulative hazard over its follow-up, from its entry to its
exit. If the model is right, that is a censored unit exponential. That distribution has no memory,
so delayed entry and start–stop rows need no further care.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...errors import AftsemError, listing
from ...formula.design import Design
from ...formula.language.values import to_series
from ...inference.hypotheses import critical_value
from ...inference.record import Record
from ...numerics.risk_sets.sums import RiskSets
from ...plots.canvas import GREY, axes
from ...plots.curves import Curve, draw_curves

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_GROUPS = 8
_NUMERIC_GROUPS = 3  # for a number with more values than that
_MOST_STEPS = 2000
_HEADROOM = 1.05


def _group_values(design: Design, by: Any) -> pd.Series:
    if isinstance(by, str):
        if by in design.names and by not in design.columns:
            return pd.Series(design.x[:, design.names.index(by)], name=by)
        variables = {node.label: node for node in design.recipe.right_side}
        if by in variables and by not in design.columns:
            evaluator = design.recipe.evaluator(design.columns)
            if isinstance(values := to_series(evaluator.column(variables[by])), pd.Series):
                return values.rename(by)
        if by not in design.columns:
            raise AftsemError(
                f"by={by!r} is not among the model's columns, {listing(design.columns)}. "
                f"For another, pass its values, as in by=data[{by!r}]."
            )
        return pd.Series(to_series(design.columns[by]), name=by)
    if isinstance(by, pd.Series) and not by.index.equals(design.index):
        if not (by.index.is_unique and design.index.isin(by.index).all()):
            raise AftsemError("The index of by must name each row of the fit, and only once.")
        by = by.loc[design.index]
    if np.ndim(by) != 1 or len(by) != len(design):
        raise AftsemError(
            f"by must be a column's name, or a value for each of the {len(design):,} rows used."
        )
    return pd.Series(by)


def groups_by(design: Design, by: Any) -> dict[str, np.ndarray]:
    if by is None:
        return {"all rows": np.ones(len(design), dtype=bool)}
    values = _group_values(design, by)
    prefix = "" if values.name is None else f"{values.name}="
    if values.nunique() > MOST_GROUPS:
        if not pd.api.types.is_numeric_dtype(values):
            raise AftsemError(
                f"by has {values.nunique()} levels, and at most {MOST_GROUPS} can be told apart "
                "in one plot. Merge some."
            )
        # Quantiles cannot be interpolated towards infinity, which a level without events predicts.
        numbers = values.to_numpy(float, na_value=np.nan)
        finite = np.isfinite(numbers)
        codes = np.select([numbers == -np.inf, numbers == np.inf], [0, _NUMERIC_GROUPS + 1], -1)
        codes[finite] = 1 + pd.qcut(numbers[finite], _NUMERIC_GROUPS, False, duplicates="drop")
        ranges = {code: values[codes == code] for code in np.unique(codes[codes >= 0])}
        names = {code: f"{part.min():.4g} to {part.max():.4g}" for code, part in ranges.items()}
        names |= {code: f"{part.min():g}" for code, part in ranges.items() if np.isinf(part.min())}
    else:
        codes, levels = pd.factorize(values, sort=True)
        names = {
            code: f"{level:g}" if isinstance(level, float) else str(level)
            for code, level in enumerate(levels)
        }
    groups = {prefix + name: codes == code for code, name in names.items()}
    return {**groups, f"{prefix}missing": codes < 0} if (codes < 0).any() else groups


def _hazard(
    label: str, residuals: np.ndarray, design: Design, counts: np.ndarray, critical: float
) -> Curve:
    """Nelson and Aalen's estimate, with limits that are symmetric in its logarithm."""
    risk, event, weights = RiskSets(residuals), design.event, design.row_weights
    at_risk = risk.at_risk(weights)
    hazard = np.cumsum(risk.total(weights * event) / at_risk)
    error = np.sqrt(np.cumsum(risk.total(weights**2 / counts * event) / at_risk**2))
    factor = np.exp(critical * error / np.where(hazard > 0, hazard, np.inf))
    shown = np.linspace(0, risk.size - 1, min(risk.size, _MOST_STEPS)).round().astype(int)
    parts = risk.times, hazard, hazard / factor, hazard * factor
    return Curve(label, *(np.r_[0, part[shown]] for part in parts))


def plot_cox_snell(fit: Record, by: Any, alpha: float, ax: Axes | None) -> Axes:
    design, critical = fit.design, critical_value(alpha)
    assert fit.cox_snell_residuals is not None
    residuals = fit.cox_snell_residuals()
    known = np.isfinite(residuals)
    curves = [
        _hazard(label, residuals[rows], design.take(rows), fit.counts[rows], critical)
        for label, members in groups_by(design, by).items()
        if (rows := members & known).any()
    ]
    ax = axes(ax, "Cox–Snell residual", "Cumulative hazard of the residuals")
    draw_curves(ax, curves)
    ax.axline((0, 0), slope=1, color=GREY, linestyle="--", linewidth=1)
    top = max(max(curve.x[-1], curve.y[-1]) for curve in curves)
    ax.set(xlim=(0, None), ylim=(0, top * _HEADROOM))
    return ax
