"""The predictions that need a smooth curve with a known tail: means, hazards and cure."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ...diagnostics import emit_together, warning
from ...errors import AftsemError, check_fraction, counted
from ...inference.record import Record
from ...inference.times import check_prediction_size, curve_table, curve_times
from ...numerics.quadrature import QUADRATURE_NODES, QUADRATURE_WEIGHTS
from ...numerics.risk_sets.sums import blocks
from ...prediction.individual.predictions import observed_times, per_subject
from ...prediction.individual.summaries import Subjects, restricted_mean
from ...thresholds import MOST_EXTRAPOLATED_SHARE_OF_MEAN
from ..fitting.curves import FAR_TAIL, AftCurves
from .cure import WithCured
from .distributions import Distribution

_CELLS_AT_ONCE = 200_000


def _mean(curves: AftCurves, subjects: Subjects) -> np.ndarray:
    responses, rows = curves.responses(subjects.rows), subjects.rows
    error, time_scale = responses.error, responses.time_scale
    assert isinstance(error, Distribution)
    if time_scale.base is None:
        means = responses.at(error.mean)
    else:
        unit = np.log(time_scale.base)
        rate = np.broadcast_to(responses.scale * unit, len(rows))
        means = np.exp(responses.location * unit + error.log_moment(rate)) - time_scale.shift
    if (given := subjects.given) is None:
        return np.asarray(means)
    alive = subjects.alive(curves)
    lived = restricted_mean(curves, Subjects(rows, None), given[None])
    means = given + (means - lived) / alive
    if time_scale.base is None or np.any(alive < FAR_TAIL):
        pairs = zip(QUADRATURE_NODES, QUADRATURE_WEIGHTS, strict=True)
        later = sum(weight * curves.quantile(rows, share * alive) for share, weight in pairs)
        means = np.where(
            ((alive < FAR_TAIL) | (time_scale.base is None)) & np.isfinite(means), later, means
        )
    return np.asarray(means[0])


def _log_hazard(curves: AftCurves, subjects: Subjects, times: np.ndarray) -> np.ndarray:
    responses = curves.responses(subjects.rows)
    error, time_scale = responses.error, responses.time_scale
    assert isinstance(error, Distribution)
    times = times if time_scale.base is None else np.maximum(times, 1e-300 - time_scale.shift)
    u = np.clip(responses.errors_at(times), -1e50, 1e50)
    pace = 1 if time_scale.base is None else (times + time_scale.shift) * np.log(time_scale.base)
    rates = np.abs(error.log_survival(u).first) / (responses.scale * pace)
    if subjects.given is not None:
        rates = np.where(times < subjects.given, 0 * rates, rates)
    return np.asarray(np.log(rates))


def _with_reach(
    fit: Record, statistic: Callable[[Any], np.ndarray], interval: bool, alpha: float
) -> np.ndarray:
    check_fraction("alpha", alpha)
    with np.errstate(all="ignore"):
        estimate = statistic(fit.curves)
        if not interval:
            return estimate[None]
        reach = fit.curves.reach(statistic, alpha)
        assert reach is not None
        below, above = np.where(np.isnan(reach), np.inf, reach)
        limits = np.where(np.isinf(estimate), np.nan, [estimate - below, estimate + above])
    return np.array([estimate, *limits])


def predict_mean(
    fit: Record, newdata: Any, given: Any, interval: bool, alpha: float
) -> pd.Series | pd.DataFrame:
    subjects, model = Subjects.of(fit.design, newdata, given), fit.curves
    scale, last = fit.design.recipe.scale, model.follow_up(subjects.rows)
    values = scale.to_time(
        _with_reach(fit, lambda curves: scale.to_response(_mean(curves, subjects)), interval, alpha)
    )
    cautions = []
    if infinite := int(np.isinf(values[0]).sum()):
        statement = (
            f"For {counted(infinite, 'row')}, the mean does not exist, and is given as inf: "
            "some never have the event, or the tail is too heavy."
        )
        cautions.append(warning("infinite mean", statement, "Use predict_rmst()."))
    elif scale.base is not None or fit.design.time.min() >= 0:
        unseen = 1 - restricted_mean(model, subjects, last[None])[0] / values[0]
        if np.any(unseen > MOST_EXTRAPOLATED_SHARE_OF_MEAN):
            statement = (
                f"Up to {np.nanmax(unseen):.0%} of the mean comes from past the longest "
                f"follow-up, {last.max():g}, where it rests on the model alone."
            )
            advice = "predict_rmst() stays within the data."
            cautions.append(warning("extrapolated mean", statement, advice))
    emit_together(cautions)
    return per_subject(values[:, None], subjects.rows.index, "mean")


def predict_hazard(
    fit: Record, newdata: Any, times: Any, given: Any, interval: bool, alpha: float
) -> pd.DataFrame:
    subjects = Subjects.of(fit.design, newdata, given)
    rows = subjects.rows
    at = curve_times(times, observed_times(fit.design), len(rows))
    check_prediction_size((1 + 2 * interval) * len(at) * len(rows))
    values = np.empty((1 + 2 * interval, len(at), len(rows)))
    for block in blocks(len(rows), max(_CELLS_AT_ONCE // max(len(at), 1), 1)):
        hazard = partial(_log_hazard, subjects=subjects[block], times=at[:, None])
        logs = _with_reach(fit, hazard, interval, alpha)
        with np.errstate(over="ignore"):  # with few events an upper limit can be infinite
            values[:, :, block] = np.exp(np.where(logs[0] == -np.inf, -np.inf, logs))
    emit_together(fit.curves.cautions(rows, at[:, None]))
    return curve_table(values, at, rows.index)


def cure_fraction(
    fit: Record, newdata: Any, interval: bool, alpha: float
) -> pd.Series | pd.DataFrame:
    if fit.design.cure is None:
        raise AftsemError("This model lets everyone have the event. Refit with cure='~ 1'.")
    rows = fit.design.rows_for(newdata)

    def log_odds(curves: AftCurves) -> np.ndarray:
        error = curves.responses(rows).error
        assert isinstance(error, WithCured)
        return error.log_odds

    values = special.expit(_with_reach(fit, log_odds, interval, alpha))
    return per_subject(values[:, None], rows.index, "cure_fraction")
