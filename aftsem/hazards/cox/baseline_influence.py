"""What each cluster adds to the score and to the baseline hazard, for robust intervals."""

from __future__ import annotations

import numpy as np

from ...numerics.risk_sets.partial_likelihood import Evaluation
from ...numerics.risk_sets.sums import group_sums, suffix_sums

# Unions of independent clusters are independent too. Pooling into this many moves a standard error
# by about 1 / sqrt(2 * 4000), or 1%, which is half of what a thousand draws do.
_MOST_UNITS = 4000


def unit_influences(
    at: Evaluation,
    z: np.ndarray,
    cluster: np.ndarray | None,
    slots: list[np.ndarray],
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """For each unit, its score, and its ``integral dM / S`` over the bins that end at `slots`.

    `slots` has an array for each stratum, which ends with the stratum's last slot.
    """
    model, risk = at.model, at.model.risk
    unit = np.arange(len(z)) if cluster is None else cluster
    if unit.max() >= _MOST_UNITS:
        unit = (rng.permutation(int(unit.max()) + 1) % _MOST_UNITS)[unit]
    edges = np.concatenate(slots)
    shape = int(unit.max()) + 1, len(edges)

    def by_unit_and_bin(values: np.ndarray, rows: np.ndarray, slot: np.ndarray) -> np.ndarray:
        cells = unit[rows] * shape[1] + np.searchsorted(edges, slot)
        return group_sums(values, cells, shape[0] * shape[1]).reshape(shape)

    # A row at risk is expected to add its risk times this clock. Entry is a negative exit.
    clock = risk.accumulate(model.by_slot(at.jumps / at.totals))
    widths = np.concatenate([np.diff(clock[own], prepend=0) for own in slots])
    rows, slot, risks = np.arange(len(z)), risk.slot, model.weights * at.relative
    if risk.entry is not None:
        late = np.flatnonzero(risk.entry < risk.size)
        rows, slot = np.r_[rows, late], np.r_[slot, risk.entry[late]]
        risks = np.r_[risks, -risks[late]]
    present = by_unit_and_bin(risks, rows, slot)
    for own in np.split(present, np.cumsum([len(own) for own in slots])[:-1], axis=1):
        own[:] = suffix_sums(own, axis=1)
    missed = clock[edges[np.searchsorted(edges, slot)]] - clock[slot]
    expected = present * widths - by_unit_and_bin(risks * missed, rows, slot)

    rows = np.flatnonzero(model.event)
    slot = risk.slot[rows]
    jumps = model.by_slot(1 / at.totals)[slot] / np.bincount(slot)[slot]
    if model.fraction is not None:  # under Efron's rule, tied rows leave during their own slot
        jumps += at.relative[rows] * model.by_slot(model.fraction * at.jumps / at.totals)[slot]
    observed = by_unit_and_bin(model.weights[rows] * jumps, rows, slot)
    return group_sums(at.score_residuals(z) * model.weights[:, None], unit), observed - expected
