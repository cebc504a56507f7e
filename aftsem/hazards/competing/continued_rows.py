"""Without subject identifiers, detect rows that continue follow-up after an event.

Such a row starts exactly where a row with an event stops. On a coarse grid of times, so do many
plain delayed entries, so the matches are tested against chance, in two ways.
"""

from __future__ import annotations

import numpy as np
from scipy.special import bdtrc

from ...formula.design import Design
from ...inference.robust import has_fractional_weights
from ...thresholds import ALL_ROWS_AFTER_EVENTS_LEVEL, ROWS_AFTER_EVENTS_LEVEL

_NEIGHBOURS = 5  # events on each side of an entry, which show how common ties are there


def rows_after_events(design: Design) -> np.ndarray:
    """The rows that start at the time of an event, if chance does not explain them."""
    start = design.start
    if start is None or not np.isin(start, design.time[design.event]).any():
        return np.zeros(0, np.intp)
    rows = _by_row_order(design, start)
    return rows if rows.size else _by_tied_times(design, start)


def _total_at(times: np.ndarray, values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """For each of `times`, the sum of the `counts` of the `values` that equal it."""
    order = values.argsort()
    values, totals = values[order], np.r_[0, counts[order].cumsum()]
    return np.asarray(
        totals[values.searchsorted(times, "right")] - totals[values.searchsorted(times)]
    )


def _by_row_order(design: Design, start: np.ndarray) -> np.ndarray:
    """In data sorted by subject, the event is in the preceding row, however coarse the times.

    For unrelated rows, the probability of that is the share of the other rows that have an event at
    the entry time. The binomial tail at the mean probability is conservative (Hoeffding 1956).
    """
    joins = np.r_[False, start[1:] == design.time[:-1]]
    after_event = np.r_[False, design.event[:-1]]
    is_split = joins & ~after_event  # as for a time-varying covariate
    entries = np.flatnonzero((start > start.min()) & ~is_split)
    # The successive rows of a life table join too, but their counts differ.
    same_weight = np.r_[False, np.diff(design.row_weights) == 0]
    rows = np.flatnonzero(joins & after_event & same_weight)
    if len(rows) < 2:
        return rows[:0]
    events = _total_at(start[entries], design.time, design.event)
    probability = min(events.mean() / (np.count_nonzero(~is_split) - 1), 1)
    level = ALL_ROWS_AFTER_EVENTS_LEVEL if len(rows) == len(entries) else ROWS_AFTER_EVENTS_LEVEL
    return rows if bdtrc(len(rows) - 1, len(entries), probability) < level else rows[:0]


def _by_tied_times(design: Design, start: np.ndarray) -> np.ndarray:
    """In any order of the rows, entry times hit events more often than nearby events do.

    An unrelated entry is as likely to tie with an event as another event at about that time is,
    whatever the grid. Fisher's exact test compares the two shares.
    """
    from scipy.stats import hypergeom

    counts = np.ones(len(design)) if has_fractional_weights(design) else design.row_weights
    times = np.unique(start)[1:]
    # Entries that the censorings at that time account for may be split follow-up.
    censored = _total_at(times, design.time, counts * ~design.event)
    times = times[_total_at(times, start, counts) > censored]
    events = np.sort(design.time[design.event])
    matched = times[np.isin(times, events)]
    if not matched.size:
        return np.zeros(0, np.intp)
    # The nearest events are skipped: a window that begins between two times holds too few ties.
    offsets = np.arange(_NEIGHBOURS, 2 * _NEIGHBOURS)
    ranks = events.searchsorted(times)[:, None] + np.r_[-1 - offsets, offsets]
    ranks = ranks.clip(0, len(events) - 1)
    is_tied = _total_at(events, design.time, counts * design.event) > 1
    # Averaged by entry: pooling the events would give too much weight to times with few entries.
    nearby = (len(np.unique(ranks)) + 1) // 2  # ties come in pairs, which doubles the variance
    tied = int(np.ceil(is_tied[ranks].mean() * nearby))
    p_value = hypergeom.sf(len(matched) - 1, len(times) + nearby, len(matched) + tied, len(times))
    return np.flatnonzero(np.isin(start, matched) & (p_value < ROWS_AFTER_EVENTS_LEVEL))
