"""The slope and the observed variance of a rank score that sums over strata of any size."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...numerics.risk_sets.strata import running_sums
from ...numerics.risk_sets.sums import SortedRiskSets, group_sums
from ...numerics.symmetric import pseudo_inverse, weighted_gram
from ..fitting.sample import Sample
from .process import ResidualProcess

_INTERVAL_WIDTH = 2 * 1.96  # standard deviations of the score
_MOST_LENGTHS = 5  # the longest step passes nearly all pairs, and a bounded score changes no more


def slope_by_differences(
    process: ResidualProcess,
    weight: Callable[[SortedRiskSets, np.ndarray, np.ndarray], np.ndarray],
    moving: np.ndarray,
    variance: np.ndarray,
) -> np.ndarray:
    """Central differences of the score, with a column for each column of `moving`.

    No hazard can be smoothed within a few rows, but the score of all strata together is smooth.
    It changes as pairs of rows change order, so its slope is the density of their differences at
    zero. The step is therefore a bandwidth for that many pairs, in the spread of each stratum.
    Where few pairs lie that close, it is lengthened until the score changes by as much as it does
    across a 95% interval, given its `variance`.
    """
    sample, risk = process.sample, process.risk
    order, times = risk.order, risk.sorted_time_index
    rows = process.by_stratum(process.total.rows) ** 2 / process.by_stratum(
        process.total.rows * process.single.rows
    )
    pairs = (process.stratum_events * (rows - 1) / 2)[process.informative[risk.time_bounds[:-1]]]
    # A window of this reach on either side has the bandwidth as its standard deviation.
    reach = np.sqrt(3) * risk.at_times(process.bandwidths(max(pairs.sum(), 1)))[times]
    z = sample.z.T.take(order, axis=1)
    moving = sample.centred(moving, sample.weights).T.take(order, axis=1).T
    weights = process.sorted_weights * process.informative[times]
    at_risk = process.at_risk / risk.at_times(process.at_risk[risk.time_bounds[:-1]])
    directions, back = _directions(moving, weights, at_risk[times])
    # In their present order, the rows move only within the processor's cache.
    rows = replace(
        sample,
        y=risk.times[times],
        event=process.sorted_event,
        z=moving[:, :0],
        weights=process.sorted_weights,
        strata=risk.stratum[times],
    )

    def martingales(moves: np.ndarray) -> np.ndarray:
        moved = ResidualProcess(replace(rows, y=rows.y - moves), np.zeros(0))
        return moved.martingales(weight(moved.risk, moved.at_risk, moved.jumps))

    slope, precision = np.zeros((len(z), len(back))), pseudo_inverse(variance)
    for k, column in enumerate(directions.T @ moving.T):
        # The rows that carry the slope move by the reach, also those of a rare level.
        squares = column**2
        steps = reach * np.sqrt(weights @ squares / (weights @ squares**2))
        for _ in range(_MOST_LENGTHS):
            change = martingales(steps * column) - martingales(-steps * column)
            slope[:, k], shift = z @ (change / (2 * steps)), z @ change
            if shift @ precision @ shift >= _INTERVAL_WIDTH**2:
                break
            steps = np.sqrt(2) * steps
    return np.asarray(slope @ back)


def _directions(
    x: np.ndarray, weights: np.ndarray, share_at_risk: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Uncorrelated combinations of the centred columns, and the way back to those.

    They are the axes of the fourth moments (Cardoso 1989), which do not depend on how the
    covariates are ordered or coded, and which set a rare level apart. Weighting by the share at
    risk fixes the axes in a balanced design too.
    """
    values, vectors = np.linalg.eigh(weighted_gram(x, weights))
    kept = values > 1e-12 * values[-1]
    vectors, roots = vectors[:, kept], np.sqrt(values[kept])
    whitened = ((vectors / roots).T @ x.T).T
    lengths = np.einsum("ij,ij->i", whitened, whitened)
    turn = np.linalg.eigh(weighted_gram(whitened, weights * lengths * (1 + share_at_risk)))[1]
    return vectors / roots @ turn, (vectors * roots @ turn).T


def variance_between_units(process: ResidualProcess, weight: np.ndarray) -> np.ndarray:
    """What the squared contributions of the rows or clusters miss of the score's variance.

    An event of weight w, with c its z less the mean at risk, adds ``W w c`` to the score. Of that,
    each unit is given ``-W w C / Y``, where C sums the weighted c of its rows at risk and Y is the
    weight at risk, and the event's unit ``W w c`` besides. The increments at different times are
    uncorrelated, so the squares miss ``W² w² (2 c C' / Y - sum(C C') / Y²)`` at each event. That is
    half the variance for matched pairs, nothing if each stratum lies within a cluster, and a
    vanishing share in large strata.
    """
    sample, risk = process.sample, process.risk
    order, times, w = risk.order, risk.sorted_time_index, process.sorted_weights
    single = process.single_weights.take(order)
    # Matrices have a column for each sorted row. z is measured from its stratum's mean.
    centres = process.mean.T.take(risk.at_times(risk.time_bounds[:-1]).take(times), axis=1)
    z = sample.z.T.take(order, axis=1) - centres
    mean = process.mean.T.take(times, axis=1) - centres
    untied = process.jump_variance / process.shrinkage / np.maximum(process.jumps, 1e-300)
    of_events = (
        (weight**2 * untied / process.at_risk).take(times) * process.sorted_event * w * single
    )
    steps = of_events / process.at_risk.take(times)
    integrals = running_sums(np.vstack([steps, steps * mean]), risk.row_bounds)
    integrals = integrals.take(np.append(risk.opens[1:], True).nonzero()[0].take(times), axis=1)

    # A cell is the part of a unit in one stratum, and its sums are over its rows at risk.
    if sample.cluster is None:
        cell_weight, cell_sum = single, single * z
        copies, leaving = w / single, w * single  # a row that counts observations is that many
    else:
        keys = sample.cluster[order].astype(np.int64) * (risk.stratum[-1] + 1) + risk.stratum[times]
        cells = SortedRiskSets(1.0 * times, strata=np.unique(keys, return_inverse=True)[1])
        at, weights = cells.time_index, cells.at_risk(w)
        cell_weight, cell_sum = weights[at], cells.at_risk((w * z).T)[at].T
        copies = 1 / np.bincount(at)[at]  # a cell's tied rows share its term
        # These sums hold only since the cell's previous time.
        integrals = cells.increments(integrals.T[cells.order[cells.opens]])[at].T
        later = np.append(weights[1:], 0)
        later[cells.time_bounds[1:] - 1] = 0
        leaving = copies * (weights**2 - later**2)[at]
    squared_weights = running_sums(leaving, risk.row_bounds, backwards=True)[risk.opens].take(times)
    mixed = (cell_sum * (copies * cell_weight)) @ integrals[1:].T
    squares = (cell_sum * (copies * integrals[0])) @ cell_sum.T - mixed - mixed.T
    squares += (mean * (steps * squared_weights)) @ mean.T
    products = ((z - mean) * of_events) @ (cell_sum - cell_weight * mean).T
    return np.asarray(products + products.T - squares)


def covariance_between_strata(
    sample: Sample, scores: np.ndarray, residuals: np.ndarray
) -> np.ndarray:
    """What the clusters' squared contributions miss, where a cluster has rows in several strata.

    A stratum's curve takes up the share q of a cluster's error, where q is the cluster's share of
    the stratum: half, in a matched pair. So in the products of a cluster's contributions to two
    strata, the mean of its martingale `residuals` in each is divided by ``1 - q``.
    """
    assert sample.cluster is not None and sample.strata is not None
    keys = sample.cluster.astype(np.int64) * (sample.strata.max() + 1) + sample.strata
    _, firsts, cells = np.unique(keys, return_index=True, return_inverse=True)
    w, clusters = sample.weights, sample.cluster[firsts]
    others = np.bincount(sample.strata, w)[sample.strata[firsts]] - np.bincount(cells, w)
    absorbed = np.bincount(cells, residuals) / np.where(others > 0, others, np.inf)
    deviations = group_sums(w[:, None] * sample.centred(sample.z, w), cells)

    def products(of_cells: np.ndarray) -> np.ndarray:
        of_clusters = group_sums(of_cells, clusters)
        return np.asarray(of_clusters.T @ of_clusters - of_cells.T @ of_cells)

    shown = group_sums(scores, cells)
    return np.asarray(products(shown + deviations * absorbed[:, None]) - products(shown))
