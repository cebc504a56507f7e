"""Risk-set sums under delayed entry that never subtract, at log n times the cost.

When risks span many orders of magnitude, as with a covariate that grows with time, the rows yet
to enter swamp those at risk. So each row's run of slots is cut at its roundest number, into the
end of one block of 2^k slots and the beginning of the next. Both are plain running sums.
"""

from __future__ import annotations

import numpy as np

from .sums import RiskSets, group_sums


class IntervalSums(RiskSets):
    def __init__(self, risk: RiskSets) -> None:
        vars(self).update(vars(risk))
        self._first = risk.first_slots()
        levels = np.frexp(self._first ^ risk.slot)[1]  # 0 for a run of one slot
        self._levels = {int(level): np.flatnonzero(levels == level) for level in np.unique(levels)}

    def _within_blocks(self, values: np.ndarray, level: int, step: int) -> np.ndarray:
        width = 1 << max(level - 1, 0)
        padded = np.zeros((-(-self.size // width) * width, *values.shape[1:]))
        padded[: self.size] = values
        sums = padded.reshape(-1, width, *values.shape[1:])[:, ::step].cumsum(axis=1)[:, ::step]
        return sums.reshape(padded.shape)[: self.size]

    def at_risk(self, values: np.ndarray) -> np.ndarray:
        sums = np.zeros((self.size, *values.shape[1:]))
        for level, rows in self._levels.items():
            opening = group_sums(values[rows], self._first[rows], self.size)
            sums += self._within_blocks(opening, level, 1)
            if level:
                closing = group_sums(values[rows], self.slot[rows], self.size)
                sums += self._within_blocks(closing, level, -1)
        return sums

    def exposure(self, increments: np.ndarray) -> np.ndarray:
        sums = np.zeros((len(self.slot), *increments.shape[1:]))
        for level, rows in self._levels.items():
            sums[rows] = self._within_blocks(increments, level, -1)[self._first[rows]]
            if level:
                sums[rows] += self._within_blocks(increments, level, 1)[self.slot[rows]]
        return sums
