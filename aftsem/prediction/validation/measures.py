"""How well a model predicts: concordance, calibration and the Brier score.

The Brier score under censoring is that of Graf et al. (1999) and Gerds and Schumacher (2006).
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...diagnostics import emit, emit_together, warning
from ...errors import AftsemError, check_count, check_fraction, counted
from ...formula.design import Design
from ...inference.curve_model import Curves
from ...inference.hypotheses import critical_value
from ...inference.record import Record
from ...inference.times import PARTS, as_times, thinned
from ...numerics.risk_sets import concordance as pairs
from ...numerics.risk_sets.sums import RiskSets, blocks, group_sums, product_limit
from ...plots.calibration import draw_calibration
from ..individual.predictions import observed_times, with_slack
from .intervals import IntervalCurve
from .outcomes import Outcomes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DEFAULT_TIMES = 100  # enough to draw the score, and each costs a pass over the rows
_CELLS_AT_ONCE = 1_000_000
_ROUND_OFF = 1e-12


def concordance(fit: Record, newdata: Any, std_error: bool, alpha: float) -> float | pd.Series:
    """Harrell's C on `newdata`, or on the rows of the fit."""
    check_fraction("alpha", alpha)
    outcomes = Outcomes.of(fit, newdata, with_units=std_error)
    outcomes.check_ordered("concordance")
    design, score = outcomes.design, fit.prognostic_score(outcomes.rows)
    risk = ordering_sets(design)
    if std_error:
        estimate, error = pairs.concordance_with_standard_error(
            score, design.event, design.row_weights, risk, outcomes.units, outcomes.counts
        )
    else:
        estimate = pairs.concordance(score, design.event, design.row_weights, risk)
    if np.isnan(estimate) and newdata is not None:
        events, rows = counted(int(design.event.sum()), "event"), counted(len(design), "row")
        raise AftsemError(
            f"No pair in newdata can be compared: it has {events} in {rows} without missing "
            "values, and a pair needs an event and a row of the same stratum that outlives it. "
            "Pass more rows."
        )
    if not std_error:
        return estimate
    low, high = np.clip(estimate + critical_value(alpha) * error * np.array([-1, 1]), 0, 1)
    return pd.Series(
        {"estimate": estimate, "std_error": error, "conf_low": low, "conf_high": high},
        name="concordance",
    )


def brier_score(fit: Record, newdata: Any, times: Any) -> pd.Series:
    """The Brier score at each time, on `newdata` or on the rows of the fit."""
    outcomes = Outcomes.of(fit, newdata)
    outcomes.check_from_zero("brier_score")
    model, scored = fit.curves, outcomes.unrounded()
    if times is None:
        events, last = _event_times(outcomes, scored), model.follow_up(outcomes.rows).max()
        at = thinned(events[events <= with_slack(last)], _MOST_DEFAULT_TIMES)
        if not at.size:
            raise AftsemError(
                "These rows have no event within the follow-up of the fit, so there are no "
                "default times. Give times=."
            )
    else:
        at = as_times("times", times)
    scores = (_interval_scores if scored.are_intervals else _brier_scores)(model, scored, at)
    if times is not None and at.size:
        emit_together(model.cautions(outcomes.rows, at.max(keepdims=True)[:, None]))
    return pd.Series(scores, pd.Index(at, name="time"), name="brier_score")


def plot_calibration(
    fit: Record, newdata: Any, time: float | None, groups: int, alpha: float, ax: Axes | None
) -> Axes:
    check_count("groups", groups, 1)
    check_fraction("alpha", alpha)
    outcomes = Outcomes.of(fit, newdata, with_units=True)
    outcomes.check_from_zero("plot_calibration")
    model, scored = fit.curves, outcomes.unrounded()
    at = _one_time(time, _event_times(outcomes, scored))
    response = float(scored.on_response_scale(at)[0])
    predicted = model.survival(scored.rows, at[:, None])[0]
    emit_together(model.cautions(outcomes.rows, at[:, None]))
    table = _calibration_table(predicted, scored, response, groups, alpha)
    if unknown := int(table["estimate"].isna().sum()):
        statement = (
            f"The plot leaves out {unknown} of {counted(len(table), 'group')}, in which nobody was "
            f"followed to time {at[0]:g}."
        )
        advice = "Ask for an earlier time or fewer groups."
        emit(warning("past follow-up", statement, advice))
    table = table.dropna(subset="estimate")
    if fit.design.causes is not None:
        table = (1 - table).rename(columns={"conf_low": "conf_high", "conf_high": "conf_low"})
    ax = draw_calibration(ax, table, at[0], incidence=fit.design.causes is not None)
    if scored.are_intervals:
        ax.set_ylabel("Observed survival (Turnbull)")
    return ax


def ordering_sets(design: Design) -> RiskSets:
    """Whoever ended in another cause outlives every event of this one (Wolbers et al. 2009)."""
    time = np.where(design.competing, design.time.max() + 1, design.time)
    return RiskSets(time, design.start, design.strata)


def _event_times(recorded: Outcomes, scored: Outcomes) -> np.ndarray:
    """The times by which the events are known to have come, within the follow-up."""
    design = recorded.design
    upper = design.ends[1]
    last = np.inf if scored.are_intervals else scored.design.time.max()
    return observed_times(replace(design, time=upper).take(design.event & (upper <= last)))


def _one_time(time: Any, events: np.ndarray) -> np.ndarray:
    if time is None:
        if not events.size:
            raise AftsemError("These rows have no event, so there is no default time. Give time=.")
        return np.median(events, keepdims=True)
    at = as_times("time", time)
    if len(at) != 1:
        raise AftsemError(f"time must be one time, such as time=365, not {time!r}.")
    return at


def _censoring_survival(design: Design, at: np.ndarray) -> np.ndarray:
    """The Kaplan-Meier chance of not being censored before each time."""
    risk, weights = RiskSets(design.time), design.row_weights
    censored = risk.total(weights * ~(design.event | design.competing))
    later = np.r_[risk.at_risk(weights)[1:], 0]
    # Events come before the censorings of their time, so are no longer at risk of one.
    hazards = censored[:-1] / (later + censored)[:-1]
    return np.asarray(np.r_[1, product_limit(hazards)][risk.times.searchsorted(at)])


def _brier_scores(curves: Curves, outcomes: Outcomes, times: np.ndarray) -> np.ndarray:
    """Each row whose fate is known at a time stands in for those like it that were censored."""
    design, at = outcomes.design, outcomes.on_response_scale(times)
    weights, competing = design.row_weights, design.competing
    uncensored = _censoring_survival(design, np.r_[at, design.time])
    uncensored_at, uncensored_to_end = np.split(uncensored, [len(at)])
    of_dead, of_living = np.zeros((2, len(at)))
    for block in blocks(len(design), max(_CELLS_AT_ONCE // max(len(at), 1), 1)):
        survival = curves.survival(outcomes.rows[block], times[:, None])
        dead = design.event[block] & (design.time[block] <= at[:, None])
        otherwise = competing[block] & (design.time[block] <= at[:, None])
        living = ~dead & ~otherwise & (design.time[block] >= at[:, None])
        losses = survival**2 * dead + (1 - survival) ** 2 * otherwise
        of_dead += losses @ (weights[block] / uncensored_to_end[block])
        of_living += ((1 - survival) ** 2 * living) @ weights[block]
    return np.asarray((of_dead + of_living / uncensored_at) / weights.sum())


def _interval_scores(curves: Curves, outcomes: Outcomes, times: np.ndarray) -> np.ndarray:
    """The expected squared error, given each row's interval and its group of predictions.

    The fitted curve cannot serve for that, as it would validate itself. Grouping biases the
    score by the square of a group's width, and few rows by one over their number: these balance at
    the cube root of the events.
    """
    design, weights = outcomes.design, outcomes.design.row_weights
    groups = round(float(outcomes.counts @ design.event) ** (1 / 3)) or 1
    fitted: dict[bytes, IntervalCurve] = {}  # unless curves cross, all times have the same groups
    pooled, scores = IntervalCurve(design), []
    for time, at in zip(times, outcomes.on_response_scale(times), strict=True):
        predicted = curves.survival(outcomes.rows, np.array([[time]]))[0]
        alive = pooled.alive(at)
        for rows in _members(_groups_of_equal_weight(predicted, weights, groups)):
            if (key := rows.tobytes()) not in fitted:
                fitted[key] = IntervalCurve(design.take(rows))
            if fitted[key].reaches(at):
                alive[rows] = fitted[key].alive(at)
        losses = alive * (1 - predicted) ** 2 + (1 - alive) * predicted**2
        scores.append(np.average(losses, weights=weights))
    return np.array(scores)


def _members(group: np.ndarray) -> list[np.ndarray]:
    order = np.argsort(group, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(group[order])) + 1)


def _calibration_table(
    predicted: np.ndarray, outcomes: Outcomes, at: float, groups: int, alpha: float
) -> pd.DataFrame:
    """A row for each group. `at` is on the scale of the response."""
    weights = outcomes.design.row_weights
    table = []
    for rows in _members(_groups_of_equal_weight(predicted, weights, groups)):
        if outcomes.are_intervals:
            curve = IntervalCurve(outcomes.design.take(rows))
            observed = float(curve.survival(at)) if curve.reaches(at) else np.nan, np.nan, np.nan
        else:
            observed = _observed_survival(outcomes, rows, at, alpha)
        table.append([np.average(predicted[rows], weights=weights[rows]), *observed])
    return pd.DataFrame(table, columns=["predicted", *PARTS])


def _groups_of_equal_weight(values: np.ndarray, weights: np.ndarray, groups: int) -> np.ndarray:
    """Equal values stay together, so that the order of the rows cannot matter."""
    distinct, codes = np.unique(values, return_inverse=True)
    if len(distinct) <= groups:
        return codes
    mass = np.bincount(codes, weights)
    middle = (mass.cumsum() - mass / 2) / mass.sum()
    return np.asarray(np.minimum(middle * groups, groups - 1).astype(int)[codes])


def _observed_survival(
    outcomes: Outcomes, rows: np.ndarray, at: float, alpha: float
) -> tuple[float, float, float]:
    """One minus the incidence at one time, with log-log limits. What the rows cannot tell is NaN.

    Without competing causes it is Kaplan and Meier's. The variance is the infinitesimal
    jackknife's: Greenwood's, without weights or clusters.
    """
    design, units = (
        outcomes.design.take(rows),
        None if outcomes.units is None else outcomes.units[rows],
    )
    time, weights = design.time, design.row_weights
    dead, ended = (kind & (time <= at) for kind in (design.event, design.event | design.competing))
    if time.max() < at and not ended[time == time.max()].all():
        return np.nan, np.nan, np.nan
    risk = RiskSets(time)
    at_risk, deaths, ends = (
        risk.at_risk(weights),
        risk.total(weights * dead),
        risk.total(weights * ended),
    )
    step = product_limit(ends / at_risk, just_before=True) / at_risk
    incidence = np.cumsum(step * deaths)
    if not _ROUND_OFF < (survival := 1 - incidence[-1]) < 1:
        return float(round(survival)), np.nan, np.nan
    taken = (incidence[-1] - incidence) / np.where(at_risk > ends, at_risk - ends, np.inf)
    influence = (dead * step[risk.time_index] - ended * taken[risk.time_index]) - risk.exposure(
        (deaths * step - ends * taken) / at_risk
    )
    influence *= weights / np.sqrt(outcomes.counts[rows])
    error = float(np.linalg.norm(group_sums(influence, units)))
    stretch = np.exp(critical_value(alpha) * error / survival / -np.log(survival))
    return survival, survival**stretch, survival ** (1 / stretch)
