"""Warn where the time is missing more often for one outcome than for the others.

Dropping a share a of the events and a share b of the other rows multiplies the odds of an event
among the rows used by (1 - a) / (1 - b), and a low hazard by about as much. The warning needs that
factor to matter, and Fisher's exact test to reject that times are missing regardless of outcome.
"""

from __future__ import annotations

import numpy as np

from ..diagnostics import Diagnostic, warning
from ..thresholds import MISSING_TIMES_ODDS_CHANGE, MISSING_TIMES_TEST_LEVEL
from .language.values import Basis, as_factor
from .rows import Variable

_MOST_OUTCOMES = 50  # a status with more values is refused later


def selectively_missing_times(
    times: list[Variable],
    status: Variable,
    chosen: np.ndarray,
    weights: np.ndarray | None,
    is_event_flag: bool,
) -> list[Diagnostic]:
    """`is_event_flag` is false for a status that names causes or kinds of censoring."""
    gaps = {time.label: gap for time in times if (gap := time.missing() & chosen).any()}
    if not gaps or isinstance(status.value, Basis):
        return []
    outcome = as_factor(status.value)
    if len(outcome.levels) > _MOST_OUTCOMES:
        return []
    rows = chosen & (outcome.codes >= 0)
    counts = np.ones(len(rows))
    if weights is not None:
        rows &= np.isfinite(weights) & (weights > 0)
        counts = counts if np.any(weights[rows] % 1) else weights
    lost = rows & np.any(list(gaps.values()), axis=0)
    totals, dropped = (
        np.bincount(outcome.codes[mask], counts[mask], len(outcome.levels)) for mask in (rows, lost)
    )
    if (code := _most_affected(totals, dropped)) is None:
        return []
    if is_event_flag and len(outcome.levels) == 2:
        these, those = ("events", "censored rows") if code else ("censored rows", "events")
        effect = f"survival comes out too {'long' if code else 'short'}"
    else:
        these, those = f"rows in which {status.label!r} is {outcome.levels[code]!r}", "other rows"
        effect = "that outcome comes out too rare"
    statement = (
        f"{' or '.join(map(repr, gaps))} is missing for {dropped[code]:,.0f} of the "
        f"{totals[code]:,.0f} {these}, but for {dropped.sum() - dropped[code]:,.0f} of the "
        f"{totals.sum() - totals[code]:,.0f} {those}. Rows without a time are dropped, so {effect}."
    )
    advice = (
        "If the times of events and of last contact are in separate columns, combine them, as in "
        "ifelse(dead, days_to_death, days_to_last_contact)."
    )
    return [warning("selectively missing times", statement, advice)]


def _most_affected(totals: np.ndarray, dropped: np.ndarray) -> int | None:
    """The outcome whose loss is both material and least likely to be chance, if there is one."""
    other_totals, other_dropped = totals.sum() - totals, dropped.sum() - dropped
    kept, other_kept = totals - dropped, other_totals - other_dropped
    (suspects,) = np.nonzero(
        kept * other_totals < (1 - MISSING_TIMES_ODDS_CHANGE) * other_kept * totals
    )
    if not suspects.size:
        return None
    from scipy.stats import hypergeom

    p_values = hypergeom.sf(dropped[suspects] - 1, totals.sum(), dropped.sum(), totals[suspects])
    if not p_values.min() < MISSING_TIMES_TEST_LEVEL / np.count_nonzero(totals):
        return None
    return int(suspects[p_values.argmin()])
