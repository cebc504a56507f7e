"""Harrell's concordance in O(n log n)."""

from __future__ import annotations

import numpy as np

from .risk_sets import RiskSets


def concordance(
    longevity: np.ndarray, event: np.ndarray, weights: np.ndarray, risk: RiskSets
) -> float:
    """The share that `longevity` orders rightly, of the pairs of an event and a survivor."""
    finite = np.clip(longevity, -1e300, 1e300)
    spread = float(np.std(longevity[np.isfinite(longevity)]))
    ranks = RiskSets(finite, tolerance=1e-12 * spread).slot
    slot = risk.slot[event]
    stratum_end = np.array(risk.bounds)[np.searchsorted(risk.bounds, slot, "right")]
    # A censoring outlives the events of its own slot.
    above, level, total = _compare(
        2 * risk.slot + ~event, ranks, weights, 2 * slot + 1, 2 * stratum_end, ranks[event]
    )
    if risk.entry is not None:
        late = _compare(risk.entry, ranks, weights, slot, stratum_end, ranks[event])
        above, level, total = above - late[0], level - late[1], total - late[2]
    pairs = weights[event] @ total
    return float(weights[event] @ (above + level / 2) / pairs) if pairs > 0 else np.nan


def _compare(
    keys: np.ndarray,
    ranks: np.ndarray,
    weights: np.ndarray,
    first: np.ndarray,
    stop: np.ndarray,
    own: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The weight of the rows with a key in [first, stop): ranked above `own`, equal, and all.

    A wavelet matrix: one stable partition for each bit of the rank, from the top.
    """
    order = np.argsort(keys)
    low, high = keys[order].searchsorted(first), keys[order].searchsorted(stop)
    ranks, weights = ranks[order], weights[order]

    def between(values: np.ndarray) -> np.ndarray:
        running = np.r_[0, values.cumsum()]
        return np.asarray(running[high] - running[low])

    above, total = np.zeros(len(own)), between(weights)
    for bit in reversed(range(int(ranks.max()).bit_length())):
        is_set, own_set = (ranks >> bit & 1).astype(bool), (own >> bit & 1).astype(bool)
        above += between(weights * is_set) * ~own_set
        clear = np.r_[0, (~is_set).cumsum()]
        low, high = (
            np.where(own_set, clear[-1] + end - clear[end], clear[end]) for end in (low, high)
        )
        order = np.r_[np.flatnonzero(~is_set), np.flatnonzero(is_set)]
        ranks, weights = ranks[order], weights[order]
    return above, between(weights), total
