"""Sort residuals again after a short step, which leaves them nearly in order."""

from __future__ import annotations

import numpy as np

from ..compiled import inner

_MOVES_PER_ROW = 5  # past this, sorting afresh is quicker
_GRACE_ROWS = 16


@inner
def resort(values: np.ndarray, keys: np.ndarray, order: np.ndarray) -> bool:
    """Update `order` by insertion sort, with the sorted values in `keys`. False if too slow."""
    moves = 0
    for position in range(len(order)):
        row, hole = order[position], position
        key = values[row]
        while hole > 0 and key < keys[hole - 1]:
            keys[hole], order[hole] = keys[hole - 1], order[hole - 1]
            hole -= 1
        keys[hole], order[hole] = key, row
        moves += position - hole
        if moves > _MOVES_PER_ROW * (position + _GRACE_ROWS):
            return False
    return True


@inner
def resort_strata(
    values: np.ndarray, keys: np.ndarray, order: np.ndarray, bounds: np.ndarray
) -> bool:
    """`resort` within each stratum, whose rows lie between two of `bounds` in `order`."""
    for stratum in range(len(bounds) - 1):
        first, end = bounds[stratum], bounds[stratum + 1]
        if not resort(values, keys[first:end], order[first:end]):
            return False
    return True
