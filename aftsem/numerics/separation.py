"""Find censored rows that some direction of the coefficients gives an infinite survival time.

A factor level with no events is the usual case. Every estimator's limit leaves such rows out.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .risk_sets.sums import group_sums


@dataclass(frozen=True)
class Separation:
    rows: np.ndarray  # a mask of the separated rows
    direction: np.ndarray  # a direction that separates them all
    free: np.ndarray  # columns: the directions that the other rows do not identify
    anchor: np.ndarray  # the mean of the events' covariates; with strata, a row for each


def _null_space(centered: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(centered.T @ centered)
    return np.asarray(vectors[:, values <= 1e-12 * max(values[-1], 1)])


def find_separation(z: np.ndarray, event: np.ndarray) -> Separation | None:
    """`z` is whitened. Events whose covariates have full rank rule separation out."""
    rows = event.nonzero()[0]
    for chosen in (rows[:: max(len(rows) // (50 * z.shape[1]), 1)], rows):
        of_events = z.T.take(chosen, axis=1).T  # z is stored by columns
        anchor = of_events.sum(axis=0) / len(chosen)
        null = _null_space(of_events - anchor)
        if not null.size:
            return None
    from scipy.optimize import linprog

    heights = (z - anchor) @ null
    heights[np.abs(heights) < 1e-7] = 0
    heights[event] = 0
    distinct = heights[np.unique(heights.round(7), axis=0, return_index=True)[1]]
    direction = np.zeros(null.shape[1])
    while (left := distinct @ direction <= 1e-6).any():
        lift = linprog(
            -distinct[left].sum(axis=0), -distinct, np.zeros(len(distinct)), bounds=(-1, 1)
        )
        if lift.x is None or (distinct[left] @ lift.x).max() <= 1e-5:
            break
        direction += lift.x
    separated = heights @ direction > 1e-6
    if not separated.any():
        return None
    return Separation(separated, null @ direction, _null_space(z[~separated] - anchor), anchor)


def find_separation_within(
    z: np.ndarray, event: np.ndarray, strata: np.ndarray, count: int
) -> Separation | None:
    """Rows are compared with the events of their stratum. One without events has a NaN anchor."""
    events = np.bincount(strata[event], minlength=count)[:, None]
    anchors = group_sums(z[event], strata[event], count) / np.where(events > 0, events, np.nan)
    found = find_separation(np.nan_to_num(z - anchors[strata]), event)
    return found and replace(found, anchor=anchors)
