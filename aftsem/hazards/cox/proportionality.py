"""Whether a Cox coefficient changes with time (Grambsch and Therneau 1994)."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...errors import AftsemError, check_choice
from ...formula.design import Design
from ...inference.hypotheses import HypothesisTest, quadratic_form
from ...numerics.partial_likelihood import Evaluation
from ...numerics.risk_sets import RiskSets, group_sums


def transformed_time(design: Design, transform: str) -> np.ndarray:
    check_choice("transform", transform, ("km", "rank", "identity", "log"))
    if transform == "identity":
        return design.time
    if transform == "log":
        if design.time.min() <= 0:
            raise AftsemError("transform='log' needs positive times. Use 'km' or 'rank'.")
        return np.log(design.time)
    risk, ones = RiskSets(design.time, design.start), np.ones(len(design))
    if transform == "rank":
        return np.asarray((risk.total(ones).cumsum() - (risk.total(ones) - 1) / 2)[risk.slot])
    survival = np.cumprod(1 - risk.total(design.event * 1.0) / risk.at_risk(ones))
    return np.asarray(1 - np.r_[1, survival][risk.slot])


def proportionality_tests(
    design: Design, at: Evaluation, transform: str, robust: bool
) -> pd.DataFrame:
    """Score tests for adding ``x * g(t)``, for each term and for all."""
    model, time = at.model, transformed_time(design, transform)
    x = (design.x - design.x.mean(axis=0)) / design.x.std(axis=0)
    g = np.zeros(model.risk.size)
    g[model.risk.slot] = (time - time[design.event].mean()) / (time.std() or 1)
    score = (model.weights * g[model.risk.slot])[design.event] @ at.schoenfeld(x)
    projection = np.linalg.solve(at.information(x), mixed := at.information(x, g))
    covariance = at.information(x, g * g) - mixed @ projection
    if robust:
        parts = at.score_residuals(x, g) - at.score_residuals(x) @ projection
        parts = group_sums(parts * model.weights[:, None], design.cluster)
        covariance = parts.T @ parts
    places = {**design.recipe.coding.term_columns, "GLOBAL": slice(None)}
    tests = [
        HypothesisTest("", *quadratic_form(score[own], covariance[own, own]))
        for own in places.values()
    ]
    rows = [(test.statistic, test.df, test.pvalue) for test in tests]
    return pd.DataFrame(rows, index=list(places), columns=["statistic", "df", "p_value"])
