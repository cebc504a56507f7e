"""The robust variance of a score, with each independent unit corrected for its leverage.

A unit whose share of the score's slope is H attracts the fit, and shows only ``I - H`` of
its error. Its score is divided by that (Mancl and DeRouen 2001). Where H is all but 1, nothing is
left to enlarge, and the model's variance stands in.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..numerics.risk_sets.sums import group_sums
from ..numerics.symmetric import weighted_gram

_HIDDEN_ABOVE = 0.9  # of the greatest leverage: past it a residual shows too little of the error
_SERIES_BELOW = 0.01  # leverage: two terms of the series for 1/(1 - H) are then good to 1e-6


@dataclass(frozen=True)
class Corrected:
    scores: np.ndarray  # a row for each unit
    hidden_meat: np.ndarray  # the model's variance of what no residual shows
    shown_shares: np.ndarray  # the rows' shares, without those directions


def correct_for_leverage(
    scores: np.ndarray,
    shares: np.ndarray,
    masses: np.ndarray,
    cluster: np.ndarray | None,
    model_meat: np.ndarray,
    single_weights: np.ndarray,
) -> Corrected:
    """`shares` has a vector for each row, whose outer square is the row's part of the slope.

    The covariates in it are centred. `masses` are the rows' parts of an intercept's slope.
    """
    values, vectors = np.linalg.eigh(shares.T @ shares)
    roots = np.sqrt(np.maximum(values, 1e-14 * values[-1] + 1e-300))
    inward, outward = vectors / roots, (vectors * roots).T  # the slope is the identity inside
    shares, scores = shares @ inward, group_sums(scores, cluster) @ inward
    max_leverage = 1 - group_sums(masses, cluster) / masses.sum()  # centring takes the rest
    if cluster is None:
        scores, shown, hidden, units = _of_rows(scores, shares, max_leverage)
        weights = single_weights[units]
    else:
        scores, shown, hidden, units = _of_clusters(scores, shares, max_leverage, cluster)
        weights = (np.bincount(cluster, single_weights) / np.bincount(cluster))[units]
    projector = weighted_gram(hidden, np.sqrt(weights))
    onto_hidden = inward @ projector @ outward
    return Corrected(scores @ outward, onto_hidden.T @ model_meat @ onto_hidden, shown @ outward)


def correct_counts_for_leverage(
    scores: np.ndarray,
    shares: np.ndarray,
    masses: np.ndarray,
    counts: np.ndarray,
    model_meat: np.ndarray,
    single_weights: np.ndarray,
) -> Corrected:
    """Correct one copy of each row, while its other copies only add to the slope."""
    size, one = len(counts), 1 / np.maximum(counts, 1)
    parts = np.concatenate([one, 1 - one])
    corrected = correct_for_leverage(
        np.vstack([scores, np.zeros_like(scores)]),
        np.tile(shares, (2, 1)) * np.sqrt(parts)[:, None],
        np.tile(masses, 2) * parts,
        None,
        model_meat,
        np.tile(single_weights, 2),
    )
    return replace(corrected, scores=corrected.scores[:size])


# The corrected scores; the shown shares; the hidden directions, as rows; and their units.
_Parts = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


def _enlargement(leverage: np.ndarray, hidden: np.ndarray) -> np.ndarray:
    """The c for which a score gains ``c H`` times itself. A hidden direction is removed."""
    return np.asarray(1 / np.where(hidden, -leverage, 1 - leverage))


def _of_rows(scores: np.ndarray, shares: np.ndarray, max_leverage: np.ndarray) -> _Parts:
    leverage = np.einsum("ij,ij->i", shares, shares)
    hidden = leverage > _HIDDEN_ABOVE * max_leverage
    along = np.einsum("ij,ij->i", shares, scores) * _enlargement(leverage, hidden)
    directions = shares[hidden] / np.sqrt(leverage[hidden])[:, None]
    shown = shares * ~hidden[:, None]
    return scores + shares * along[:, None], shown, directions, np.flatnonzero(hidden)


def _of_clusters(
    scores: np.ndarray, shares: np.ndarray, max_leverage: np.ndarray, cluster: np.ndarray
) -> _Parts:
    def times_leverage(vectors: np.ndarray) -> np.ndarray:
        along = np.einsum("ij,ij->i", shares, vectors[cluster])
        return group_sums(shares * along[:, None], cluster)

    corrected = scores + times_leverage(scores + times_leverage(scores))
    traces = np.bincount(cluster, np.einsum("ij,ij->i", shares, shares))
    order, ends = cluster.argsort(kind="stable"), np.r_[0, np.bincount(cluster).cumsum()]
    shown, directions, units = shares.copy(), [np.empty((0, shares.shape[1]))], []
    for unit in np.flatnonzero(traces >= _SERIES_BELOW):
        rows = order[ends[unit] : ends[unit + 1]]
        _, roots, axes = np.linalg.svd(shares[rows], full_matrices=False)
        leverage = roots**2
        decides = leverage > _HIDDEN_ABOVE * max_leverage[unit]
        gain = axes @ scores[unit] * leverage * _enlargement(leverage, decides)
        corrected[unit] = scores[unit] + gain @ axes
        if len(hidden := axes[decides]):
            shown[rows] -= shares[rows] @ hidden.T @ hidden
            directions.append(hidden)
            units += [unit] * len(hidden)
    return corrected, shown, np.concatenate(directions), np.array(units, dtype=np.intp)
