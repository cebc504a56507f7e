"""Predicted and observed survival, in groups of similar predictions."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..inference.hypotheses import critical_value
from ..inference.times import PARTS
from ..numerics.risk_sets.sums import RiskSets, group_sums
from .outcomes import Outcomes


def calibration_table(
    predicted: np.ndarray, outcomes: Outcomes, at: float, groups: int, alpha: float
) -> pd.DataFrame:
    """A row for each group. `at` is on the scale of the response."""
    design, units = outcomes.design, outcomes.units
    weights = design.row_weights
    group = _groups_of_equal_weight(predicted, weights, groups)
    order = np.argsort(group, kind="stable")
    table = []
    for rows in np.split(order, np.flatnonzero(np.diff(group[order])) + 1):
        own_units = None if units is None else units[rows]
        observed = _kaplan_meier(
            design.time[rows], design.event[rows], weights[rows], own_units, at, alpha
        )
        table.append([np.average(predicted[rows], weights=weights[rows]), *observed])
    return pd.DataFrame(table, columns=["predicted", *PARTS])


def _groups_of_equal_weight(values: np.ndarray, weights: np.ndarray, groups: int) -> np.ndarray:
    """Equal values stay together, so that the order of the rows cannot matter."""
    distinct, place = np.unique(values, return_inverse=True)
    if len(distinct) <= groups:
        return place
    mass = np.bincount(place, weights)
    middle = (mass.cumsum() - mass / 2) / mass.sum()
    return np.asarray(np.minimum(middle * groups, groups - 1).astype(int)[place])


def _kaplan_meier(
    time: np.ndarray,
    event: np.ndarray,
    weights: np.ndarray,
    units: np.ndarray | None,
    at: float,
    alpha: float,
) -> tuple[float, float, float]:
    """Survival at one time with log-log limits. What the rows cannot tell is NaN.

    The variance is the infinitesimal jackknife's: Greenwood's, without weights or clusters.
    """
    dead = event & (time <= at)
    if dead[time == time.max()].all():
        return 0.0, np.nan, np.nan
    if time.max() < at:
        return np.nan, np.nan, np.nan
    if not dead.any():
        return 1.0, np.nan, np.nan
    risk = RiskSets(time)
    at_risk, deaths = risk.at_risk(weights), risk.total(weights * dead)
    left = at_risk - deaths
    log_survival = float(np.log(left / at_risk).sum())
    influence = dead / left[risk.slot] - risk.exposure(deaths / (at_risk * left))
    error = float(np.linalg.norm(group_sums(weights * influence, units)))
    stretch = np.exp(critical_value(alpha) * error / -log_survival)
    return np.exp(log_survival), np.exp(log_survival * stretch), np.exp(log_survival / stretch)
