"""The distribution of a subject's arm, observed time and status, on a grid of times."""

from __future__ import annotations

import numpy as np

from .reference import Reference

# Closer together towards both ends, where a hazard may be infinite or the risk set small.
_FRACTIONS = (1 - np.cos(np.linspace(0, np.pi, 301)[1:-1])) / 2


def outcome_probabilities(
    reference: Reference,
    time_ratio: float,
    accrual: float,
    follow_up: float,
    dropout: float,
    allocation: float,
) -> np.ndarray:
    """Probabilities that sum to 1, by status (event, censored), arm (control, treated) and time.

    They are differences of survival functions, so no hazard is ever evaluated.
    """
    duration = accrual + follow_up
    with np.errstate(over="ignore", divide="ignore", under="ignore"):
        times = _grid(reference, time_ratio, accrual, follow_up, dropout)
        survival = np.array([reference.survival(times), reference.survival(times / time_ratio)])
    uncensored = np.exp(-dropout * times)
    if duration > follow_up:
        uncensored *= np.interp(times, [follow_up, duration], [1, 0])
    events = -np.diff(survival) * (uncensored[1:] + uncensored[:-1]) / 2
    censored = -np.diff(uncensored) * (survival[:, 1:] + survival[:, :-1]) / 2
    at_the_end = np.array([np.zeros(2), survival[:, -1] * uncensored[-1]])
    within_arms = np.dstack([np.array([events, censored]), at_the_end])
    return np.maximum(within_arms, 0) * np.array([[1 - allocation], [allocation]])


def _grid(
    reference: Reference, time_ratio: float, accrual: float, follow_up: float, dropout: float
) -> np.ndarray:
    """Times between which neither arm's survival, nor the censoring, changes by much."""
    duration = accrual + follow_up
    parts = [np.array([0, follow_up, duration]), follow_up + accrual * _FRACTIONS]
    for ratio in 1, time_ratio:
        failed = 1 - reference.survival(np.array(duration / ratio))
        parts.append(ratio * reference.quantile(failed * _FRACTIONS))
    if dropout:
        parts.append(-np.log1p(np.expm1(-dropout * duration) * _FRACTIONS) / dropout)
    times = np.unique(np.concatenate(parts))
    return times[times <= duration]
