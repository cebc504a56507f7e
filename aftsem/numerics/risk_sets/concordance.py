"""Harrell's concordance and its standard error in O(n log n)."""

from __future__ import annotations

import numpy as np

from .sums import RiskSets, group_sums


def concordance(
    prognostic_score: np.ndarray, event: np.ndarray, weights: np.ndarray, risk: RiskSets
) -> float:
    """The proportion of the pairs of an event and a survivor that are concordant."""
    concordant, total = _pairs_as_event(_ranks(prognostic_score), event, weights, risk)
    pairs = weights[event] @ total
    return float(weights[event] @ concordant / pairs) if pairs > 0 else np.nan


def concordance_with_standard_error(
    prognostic_score: np.ndarray,
    event: np.ndarray,
    weights: np.ndarray,
    risk: RiskSets,
    cluster: np.ndarray | None,
    counts: np.ndarray | float = 1.0,
) -> tuple[float, float]:
    """The concordance and its standard error by the infinitesimal jackknife.

    C is a ratio of two sums over pairs, so its derivative by a row's weight is
    ``(concordant - C * total) / pairs``, over the pairs in which that row takes either part.
    A row stands for `counts` independent ones.
    """
    ranks = _ranks(prognostic_score)
    concordant, total = _pairs_as_event(ranks, event, weights, risk)
    pairs = weights[event] @ total
    if not pairs > 0:
        return np.nan, np.nan
    estimate = float(weights[event] @ concordant / pairs)
    concordant_as_survivor, total_as_survivor = _pairs_as_survivor(ranks, event, weights, risk)
    excess = concordant_as_survivor - estimate * total_as_survivor
    excess[event] += concordant - estimate * total
    influence = weights * excess / pairs / np.sqrt(counts)
    return estimate, float(np.linalg.norm(group_sums(influence, cluster)))


def _ranks(prognostic_score: np.ndarray) -> np.ndarray:
    """Scores that differ by round-off alone share a rank."""
    finite = prognostic_score[np.isfinite(prognostic_score)]
    sd = float(np.std(finite)) if finite.size else 0.0
    return RiskSets(np.clip(prognostic_score, -1e300, 1e300), tolerance=1e-12 * sd).time_index


def _pairs_as_event(
    ranks: np.ndarray, event: np.ndarray, weights: np.ndarray, risk: RiskSets
) -> tuple[np.ndarray, np.ndarray]:
    """For each event, the weight of those who outlive it: concordant, and in total."""
    time_index = risk.time_index[event]
    stratum_end = np.array(risk.bounds)[np.searchsorted(risk.bounds, time_index, "right")]
    # A censored row outlives the events that are tied with it.
    above, tied, total = _compare(
        2 * risk.time_index + ~event,
        ranks,
        weights,
        2 * time_index + 1,
        2 * stratum_end,
        ranks[event],
    )
    if risk.entry is not None:
        late = _compare(risk.entry, ranks, weights, time_index, stratum_end, ranks[event])
        above, tied, total = above - late[0], tied - late[1], total - late[2]
    return above + tied / 2, total


def _pairs_as_survivor(
    ranks: np.ndarray, event: np.ndarray, weights: np.ndarray, risk: RiskSets
) -> tuple[np.ndarray, np.ndarray]:
    """For each row, the weight of the events that it outlives: concordant, and in total."""
    first = risk.first_time_indices()
    above, tied, total = _compare(
        risk.time_index[event], ranks[event], weights[event], first, risk.time_index + ~event, ranks
    )
    return total - above - tied / 2, total


def _compare(
    keys: np.ndarray,
    ranks: np.ndarray,
    weights: np.ndarray,
    first: np.ndarray,
    stop: np.ndarray,
    reference: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The weight of the rows with a key in [first, stop): above `reference`, tied, and in total.

    A wavelet matrix: one stable partition for each bit of the rank, from the top.
    """
    order = np.argsort(keys)
    low, high = keys[order].searchsorted(first), keys[order].searchsorted(stop)
    ranks, weights = ranks[order], weights[order]

    def between(values: np.ndarray) -> np.ndarray:
        running = np.r_[0, values.cumsum()]
        return np.asarray(running[high] - running[low])

    above, total = np.zeros(len(reference)), between(weights)
    for bit in reversed(range(int(max(ranks.max(), reference.max(initial=0))).bit_length())):
        is_set, reference_set = (ranks >> bit & 1).astype(bool), (reference >> bit & 1).astype(bool)
        above += between(weights * is_set) * ~reference_set
        clear = np.r_[0, (~is_set).cumsum()]
        low, high = (
            np.where(reference_set, clear[-1] + end - clear[end], clear[end]) for end in (low, high)
        )
        order = np.r_[np.flatnonzero(~is_set), np.flatnonzero(is_set)]
        ranks, weights = ranks[order], weights[order]
    return above, between(weights), total
