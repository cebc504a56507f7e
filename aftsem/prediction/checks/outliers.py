"""A few grossly wrong times, which mask each other in the influence of single rows.

Order the residuals of one tail, the farthest first. If the tail is exponential, k times the k-th
gap is exponential too, with one mean for all k and independently (Renyi 1953). So its ratio to the
sum of the next m exceeds r with probability (1 + r)^-m. No log-concave density, such as that of a
Weibull, lognormal or log-logistic log time, has a heavier tail, so the test is conservative there.
"""

from __future__ import annotations

import numpy as np

from ...diagnostics import Diagnostic
from ...errors import counted, listing
from ...formula.design import Design
from ...formula.subjects import has_split_subjects, named_subjects
from ...inference.record import Record
from ...numerics.risk_sets.sums import group_sums
from ...numerics.symmetric import weighted_gram
from ...thresholds import (
    FAR_FENCE_IQRS,
    HARMFUL_SHIFT,
    LARGE_INFLUENCE,
    MOST_OUTLYING_SHARE,
    OUTLIER_LEVEL,
)
from .exposure import centred, quantiles, ratio
from .report import judged

_REFERENCE_GAPS = 20
_REWEIGHTINGS = 3
_SMALLEST_DEVIATION = 0.01  # in interquartile ranges, so that its logarithm is finite
_QUARTILES = np.arange(1, 4) / 4


def _beyond_gap(distances: np.ndarray, fence: float) -> tuple[np.ndarray, float]:
    """The rows beyond the innermost clear gap of one tail, and the p-value of that gap."""
    values = np.unique(distances[distances > 0])[::-1]
    reference = min(_REFERENCE_GAPS, len(values) // 3)
    most = min(int(2 * MOST_OUTLYING_SHARE * len(values)) + 1, len(values) - reference - 1)
    if reference < 1 or most < 1:
        return np.zeros(len(distances), bool), np.nan
    counts = np.arange(1, most + reference + 1)
    gaps = -np.diff(values[: len(counts) + 1]) * counts
    totals = gaps.cumsum()
    p_values = (1 + gaps[:most] / (totals[reference:] - totals[:most])) ** -reference
    is_far = values[np.arange(most) // 2] > fence  # the middle one of the rows beyond each gap
    if not (clear := np.flatnonzero(is_far & (p_values < OUTLIER_LEVEL / (2 * most)))).size:
        return np.zeros(len(distances), bool), np.nan
    return distances >= values[clear[-1]], float(p_values[clear[-1]])


def _residuals(fit: Record, design: Design) -> np.ndarray:
    """Wrong times tilt the fit, which hides them. Huber's regression on the events undoes that."""
    rows, event = design.rows_for(None), design.event
    is_cure_model = design.cure is not None  # its prognostic score is no location
    fitted = rows.offset + design.x @ fit.params if is_cure_model else fit.prognostic_score(rows)
    residuals, weights = design.time - fitted, design.row_weights[event]
    x = centred(design.x, design.row_weights * event, None)
    x = np.column_stack([np.ones(len(x)), ratio(x, x.std(axis=0))])
    for _ in range(_REWEIGHTINGS):
        low, median, high = quantiles(residuals[event], weights, _QUARTILES)
        if not high > low:
            break
        # Huber's usual limit, 1.345 standard deviations of a normal error, is one IQR.
        deviations = residuals[event] - median
        shrunk = weights / np.maximum(np.abs(deviations) / (high - low), 1)
        inverse = np.linalg.pinv(weighted_gram(x[event], shrunk), 1e-8, hermitian=True)
        residuals = residuals - x @ (inverse @ (shrunk * deviations @ x[event]))
    return np.asarray(residuals)


def _wider_spreads(design: Design, deviations: np.ndarray) -> np.ndarray:
    """How many times the typical spread each row has, if the model lets it be wider.

    The fit's scales would be inflated by wrong times. A regression of logarithms hardly is.
    """
    if design.strata is None and design.spread is None:
        return np.ones(len(design))
    weights = design.row_weights * design.event
    sizes = np.abs(deviations)
    logs = np.log(np.where(design.event, np.maximum(sizes, _SMALLEST_DEVIATION), 1))
    within = centred(logs[:, None], weights, design.strata)[:, 0]
    fitted = logs - within
    if design.spread is not None:
        columns, roots = centred(design.spread, weights, design.strata), np.sqrt(weights)
        fitted += columns @ np.linalg.lstsq(columns * roots[:, None], within * roots, rcond=None)[0]
    return np.exp(np.maximum(fitted - np.average(fitted, weights=weights), 0))


def outlying_times(fit: Record, design: Design, shifts: np.ndarray) -> list[Diagnostic]:
    """Of an AFT fit. `design` has one row for each subject, and `shifts` is as for `influence`."""
    if not (is_known := np.isfinite(shifts).all(axis=0)).any():
        return []
    residuals, event = _residuals(fit, design), design.event
    low, median, high = quantiles(residuals[event], design.row_weights[event], _QUARTILES)
    if not (iqr := high - low) > 0:
        return []
    distances = (residuals - median) / iqr
    distances = np.round(distances / _wider_spreads(design, distances), 9)  # equal rows must tie
    # A censored time can be too long, unless it may be that of a cured subject, but not too short.
    can_be_long = np.isfinite(design.ends[0]) & (event | (design.cure is None))
    is_long, p_long = _beyond_gap(distances * can_be_long, FAR_FENCE_IQRS + (high - median) / iqr)
    is_short, p_short = _beyond_gap(-distances * event, FAR_FENCE_IQRS + (median - low) / iqr)
    if not (rows := np.flatnonzero(is_long | is_short)).size:
        return []

    changes = shifts[:, is_known] * fit.counts[:, None]
    counts, units = fit.counts, rows
    named = f"index {listing(design.index[rows], 20)}"
    if fit.design.subject is not None and design.subject is not None:
        changes, units = group_sums(changes, fit.design.subject), design.subject[rows]
        counts = np.bincount(fit.design.subject, counts) / np.bincount(fit.design.subject).clip(1)
        if has_split_subjects(fit.design):
            subjects, first_rows = np.unique(fit.design.subject, return_index=True)
            named = named_subjects(fit.design, first_rows[subjects.searchsorted(units)])
    moved = np.abs(changes[units].sum(axis=0))
    variance_shares = (1 / counts[units]) @ changes[units] ** 2
    size = max(moved.max(), np.sqrt(variance_shares.max()))
    is_reported_alone = counts[units].sum() == 1 and size > LARGE_INFLUENCE
    if size <= HARMFUL_SHIFT or is_reported_alone:
        return []
    direction = " or ".join(
        word for word, side in (("longer", is_long), ("shorter", is_short)) if side.any()
    )
    name = np.array(design.names)[is_known].tolist()[moved.argmax()]
    message = (
        f"The data have {counted(len(rows), 'time')} far {direction} than the model and the other "
        f"rows lead one to expect ({named}). Such times inflate the standard errors, and here "
        f"move the coefficient of {name!r} by about {moved.max():.1f} standard errors."
    )
    advice = (
        "Check those records for a wrong unit, date or code, and correct any error. If they are "
        "right, keep them: a rank method, such as aftsem() with method='gehan', depends on them "
        "least."
    )
    return [judged("influence", "", True, size, np.fmin(p_long, p_short), message, advice)]
