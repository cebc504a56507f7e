"""The slope and the observed variance of a rank score that sums over strata of any size."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...numerics.risk_sets.sums import SortedRiskSets
from ...numerics.symmetric import weighted_gram
from .process import ResidualProcess


def slope_by_differences(
    process: ResidualProcess,
    weight: Callable[[SortedRiskSets, np.ndarray, np.ndarray], np.ndarray],
    moving: np.ndarray,
) -> np.ndarray:
    """Central differences of the score, with a column for each column of `moving`.

    No hazard can be smoothed within a few rows, but the score of all strata together is smooth.
    It changes as pairs of rows change order, so its slope is the density of their differences at
    zero. The step is therefore a bandwidth for that many pairs, in the spread of each stratum.
    """
    sample, risk = process.sample, process.risk
    weights = sample.weights * sample.informative
    rows = process.by_stratum(process.total.rows) ** 2 / process.by_stratum(
        process.total.rows * process.single.rows
    )
    pairs = (process.stratum_events * (rows - 1) / 2)[process.informative[risk.time_bounds[:-1]]]
    # A window of this reach on either side has the bandwidth as its standard deviation.
    reach = np.sqrt(3) * risk.at_times(process.bandwidths(max(pairs.sum(), 1)))[risk.time_index]
    residuals, z = risk.times[risk.time_index], sample.centred(sample.z, sample.weights)

    def martingales(moves: np.ndarray) -> np.ndarray:
        moved = ResidualProcess(replace(sample, y=residuals - moves), np.zeros(z.shape[1]))
        return moved.martingales(weight(moved.risk, moved.at_risk, moved.jumps))

    slope = np.zeros((z.shape[1], moving.shape[1]))
    for k, column in enumerate(sample.centred(moving, sample.weights).T):
        squares = column**2
        if weights @ squares > 0:
            # The rows that carry the slope move by the reach, also those of a rare level.
            steps = reach * np.sqrt(weights @ squares / (weights @ squares**2))
            change = martingales(steps * column) - martingales(-steps * column)
            slope[:, k] = change / (2 * steps) @ z
    return slope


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
    w, at = sample.weights, risk.time_index
    z = sample.centred(sample.z, w)
    mean = process.mean[at] - (sample.z - z)  # at each row's time
    ties = np.divide(
        process.jump_variance / process.shrinkage,
        process.jumps,
        out=np.zeros(risk.size),
        where=process.jumps > 0,
    )
    of_events = sample.event * w * process.single_weights * (weight**2 * ties / process.at_risk)[at]
    steps = of_events / process.at_risk[at]

    # A cell is the part of a unit in one stratum. A row that counts observations is that many.
    if sample.cluster is None:
        cell_weight, cell_sum = process.single_weights, process.single_weights[:, None] * z
        copies = w / cell_weight
    else:
        keys = sample.cluster.astype(np.int64) * (risk.stratum[-1] + 1) + risk.stratum[at]
        cells = SortedRiskSets(1.0 * at, strata=np.unique(keys, return_inverse=True)[1])
        at_risk = cells.at_risk(np.column_stack([w, w[:, None] * z]))[cells.time_index]
        cell_weight, cell_sum = at_risk[:, 0], at_risk[:, 1:]
        copies = 1 / cells.total(np.ones(len(w)))[cells.time_index]

    # A cell's sums hold from just after its previous time up to the row's time.
    integrals = risk.exposure(risk.total(np.column_stack([steps, steps[:, None] * mean])))
    if sample.cluster is not None:
        at_times = np.empty((cells.size, integrals.shape[1]))
        at_times[cells.time_index] = integrals
        integrals = cells.increments(at_times)[cells.time_index]
        weight_squares = cells.total(copies * cell_weight**2)
        later = np.append(weight_squares[1:], 0)
        later[cells.time_bounds[1:] - 1] = 0
        leaving = copies * (weight_squares - later)[cells.time_index]
    else:
        leaving = copies * cell_weight**2
    mixed = (cell_sum.T * (copies * cell_weight)) @ integrals[:, 1:]
    squares = (cell_sum.T * (copies * integrals[:, 0])) @ cell_sum - mixed - mixed.T
    squares += weighted_gram(mean, steps * risk.at_risk(leaving)[at])
    own = ((z - mean).T * of_events) @ (cell_sum - cell_weight[:, None] * mean)
    values, vectors = np.linalg.eigh(own + own.T - squares)
    return np.asarray(vectors * np.maximum(values, 0) @ vectors.T)  # its expectation is positive
