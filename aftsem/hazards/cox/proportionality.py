"""Whether a Cox coefficient changes with time (Grambsch and Therneau 1994)."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...errors import AftsemError, check_choice
from ...formula.design import Design
from ...inference.hypotheses import HypothesisTest, quadratic_form
from ...numerics.risk_sets.partial_likelihood import Evaluation
from ...numerics.risk_sets.sums import RiskSets, product_limit
from ...numerics.symmetric import weighted_gram
from ..robustness import score_variance

_SMOOTH_KNOTS = 4  # and so degrees of freedom, as in R's plot.cox.zph
_SMOOTH_POINTS = 40  # as in R, where they also help to choose the knots


def transformed_time(design: Design, transform: str) -> np.ndarray:
    check_choice("transform", transform, ("km", "rank", "identity", "log"))
    if transform == "identity":
        return design.time
    if transform == "log":
        if design.time.min() <= 0:
            raise AftsemError("transform='log' needs positive times. Use 'km' or 'rank'.")
        return np.log(design.time)
    if transform == "rank":
        return np.asarray(pd.Series(design.time).rank())
    risk, ones = RiskSets(design.time, design.start), np.ones(len(design))
    survival = product_limit(risk.total(design.event * 1.0) / risk.at_risk(ones), just_before=True)
    return np.asarray(1 - survival[risk.time_index])


def proportionality_tests(
    design: Design, at: Evaluation, transform: str, robust: bool
) -> pd.DataFrame:
    """Score tests for adding ``x * g(t)``, for each term and for all."""
    model, time = at.model, transformed_time(design, transform)
    x = (design.x - design.x.mean(axis=0)) / design.x.std(axis=0)
    g = np.zeros(model.risk.size)
    g[model.risk.time_index] = (time - time[design.event].mean()) / (time.std() or 1)
    score = (model.weights * g[model.risk.time_index])[design.event] @ at.schoenfeld(x)
    projection = np.linalg.solve(at.information(x), mixed := at.information(x, g))
    covariance = at.information(x, g * g) - mixed @ projection
    if robust:
        parts = at.score_residuals(x, g) - at.score_residuals(x) @ projection
        covariance = score_variance(parts, model.weights, design.cluster)
    term_columns = {**design.recipe.coding.term_columns, "GLOBAL": slice(None)}
    tests = [
        HypothesisTest("", *quadratic_form(score[columns], covariance[columns, columns]))
        for columns in term_columns.values()
    ]
    rows = [(test.statistic, test.df, test.pvalue) for test in tests]
    return pd.DataFrame(rows, index=list(term_columns), columns=["statistic", "df", "p_value"])


def coefficient_paths(
    x: np.ndarray, residuals: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A grid, a natural spline through each column there, and its variance for residuals of 1."""
    from scipy.interpolate import CubicSpline

    grid = np.linspace(x.min(), x.max(), _SMOOTH_POINTS)
    count = min(_SMOOTH_KNOTS, len(np.unique(x)))
    knots = np.unique(np.quantile(np.r_[grid, x], np.linspace(0, 1, count)))
    if len(knots) < 2:
        raise AftsemError("All events are at one time, so no coefficient can change with time.")
    spline = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
    basis, on_grid = spline(x), spline(grid)
    projection = on_grid @ np.linalg.pinv(weighted_gram(basis, weights), hermitian=True)
    return grid, projection @ ((basis.T * weights) @ residuals), (projection * on_grid).sum(axis=1)
