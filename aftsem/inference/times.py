"""The times at which curves are reported, and their tables."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..diagnostics import emit, warning
from ..errors import AftsemError, check_size

PARTS = ("estimate", "conf_low", "conf_high")
_MOST_DEFAULT_TIMES = 1000
_MOST_ENDS_NAMED = 5
_VALUE_BYTES = 24  # in an array, in its table, and in the table of tables


def as_times(name: str, values: Any) -> np.ndarray:
    """A vector of times. Durations count in days, as they do in a formula."""
    try:
        index = pd.Index(np.atleast_1d(values))
        times = (index / pd.Timedelta(days=1) if index.dtype.kind == "m" else index).to_numpy(float)
    except (TypeError, ValueError):
        raise AftsemError(
            f"{name} must be a number or a vector of numbers, not {values!r}."
        ) from None
    if index.inferred_type == "boolean":
        raise AftsemError(f"{name} is True or False, which is not a time. Give a number.")
    if index.dtype.kind == "M":
        raise AftsemError(f"{name} holds dates. Give the time since the start of follow-up.")
    if np.isnan(times).any():
        raise AftsemError(f"{name} has missing values. Give a number for each.")
    return np.asarray(times)


def thinned(values: np.ndarray, most: int) -> np.ndarray:
    """The distinct values, or `most` of them, evenly spaced by rank."""
    distinct = np.unique(values)
    ranks = np.linspace(0, len(distinct) - 1, min(most, len(distinct)))
    return distinct[np.unique(ranks.round().astype(int))]


def check_prediction_size(values: int) -> None:
    remedy = "Pass fewer rows, or fewer times= or q=."
    check_size("The number of values to predict", values, _VALUE_BYTES, remedy)


def curve_times(times: Any, observed: np.ndarray, subjects: int) -> np.ndarray:
    chosen = thinned(observed, _MOST_DEFAULT_TIMES) if times is None else as_times("times", times)
    check_prediction_size(len(chosen) * subjects)
    return chosen


def curve_table(parts: Any, times: np.ndarray, columns: Any) -> pd.DataFrame:
    """A row for each time; from an estimate alone, or from one with its limits."""
    tables = [pd.DataFrame(part, pd.Index(times, name="time"), columns) for part in parts]
    return tables[0] if len(tables) == 1 else pd.concat(tables, axis=1, keys=PARTS)


def warn_if_past(times: np.ndarray, last: float) -> None:
    if np.any(times > last):
        statement = f"The estimate ends at time {last:g}. Later times are given its last value."
        emit(warning("past follow-up", statement))


def warn_if_past_groups(times: np.ndarray, ends: Mapping[str, float]) -> None:
    """Name the groups or strata whose follow-up ends before one of the times."""
    latest = np.max(times, initial=-np.inf)
    passed = [f"time {end:g} for {label}" for label, end in ends.items() if latest > end]
    if passed:
        more = len(passed) - _MOST_ENDS_NAMED
        named = "; ".join(passed[:_MOST_ENDS_NAMED]) + (f"; and so for {more:,} more" * (more > 0))
        statement = f"The estimate ends at {named}. Later times are given its last value."
        emit(warning("past follow-up", statement))


def horizon(tau: Any, name: str = "tau") -> float:
    at = as_times(name, [] if tau is None else tau)
    if len(at) != 1 or not 0 < at[0] < np.inf:
        raise AftsemError(
            f"{name} must be one positive, finite time, such as {name}=365, not {tau!r}."
        )
    return float(at[0])
