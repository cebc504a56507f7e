"""One stratum's part of a stratified residual process."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .process import ResidualProcess


def rows_by_stratum(strata: np.ndarray) -> dict[int, np.ndarray]:
    """The positions of the rows of each stratum that occurs."""
    order = strata.argsort(kind="stable")
    codes, first = np.unique(strata[order], return_index=True)
    return dict(zip(codes.tolist(), np.split(order, first[1:]), strict=False))


class StratumProcess(ResidualProcess):
    """An unstratified process, whose smoothing and degrees of freedom are those of the whole."""

    def __init__(self, whole: ResidualProcess, beta: np.ndarray, rows: np.ndarray) -> None:
        sample = whole.sample
        part = replace(
            sample,
            y=sample.y[rows],
            event=sample.event[rows],
            z=sample.z[rows],
            weights=sample.weights[rows],
            cluster=None if sample.cluster is None else sample.cluster[rows],
            strata=None,
            duplicates=None,
            sparse=None,
        )
        super().__init__(part, beta)
        self.whole, self.rows = whole, rows
        self._time_indices = np.empty(self.risk.size, np.intp)
        self._time_indices[self.risk.time_index] = whole.risk.time_index[rows]
        self.hazard = self.of_whole(whole.hazard)

    def of_whole(self, values: np.ndarray) -> np.ndarray:
        """From a value for each distinct time of the whole, those of this stratum."""
        return np.asarray(values[self._time_indices])

    @property
    def bandwidth(self) -> float:
        position = self.whole.risk.time_bounds.searchsorted(self._time_indices[0], "right") - 1
        return float(self.whole._hazard_bandwidths[position])

    @property
    def shrinkage(self) -> float:
        return self.whole.shrinkage
