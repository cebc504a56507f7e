"""Whitened covariates as sparse rows times a small matrix, for factors with many levels."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

_FEWEST_COLUMNS = 40
_MOST_FILLED = 0.1  # of the cells


@dataclass(frozen=True)
class SparseRows:
    """``z = x @ matrix``, up to a constant in each column."""

    x: Any  # a scipy.sparse.csr_array
    matrix: np.ndarray

    @classmethod
    def of(cls, x: np.ndarray, matrix: np.ndarray) -> SparseRows | None:
        if x.shape[1] < _FEWEST_COLUMNS or np.count_nonzero(x) > _MOST_FILLED * x.size:
            return None
        from scipy.sparse import csr_array

        return cls(csr_array(x.T).T.tocsr(), matrix)

    def __getitem__(self, rows: slice | np.ndarray) -> SparseRows:
        return SparseRows(self.x[rows], self.matrix)

    def differences(self, lower: np.ndarray, upper: np.ndarray) -> SparseRows:
        return SparseRows(self.x[upper] - self.x[lower], self.matrix)

    def arrays(self) -> tuple[np.ndarray, ...]:
        """For compiled code: each row's first entry, their columns and values, and the matrix."""
        x = self.x
        return (
            x.indptr.astype(np.intp),
            x.indices.astype(np.intp),
            x.data,
            np.ascontiguousarray(self.matrix),
        )


NO_ARRAYS = np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0), np.zeros((0, 0))
