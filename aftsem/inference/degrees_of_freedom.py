"""The degrees of freedom of t and F tests."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy.special import stdtr, stdtrit

from ..numerics.risk_sets.sums import group_sums

# One number serves a whole fit, unless a 95% interval would then cover less than this.
_LEAST_COVERAGE = 0.935


@dataclass(frozen=True)
class DegreesOfFreedom:
    """For a variance whose noise is the same in all directions. Infinity is the normal one."""

    residual: float = np.inf

    def of_each(self, matrix: np.ndarray) -> np.ndarray:
        """For the t test of each row of a contrast matrix."""
        return np.full(len(matrix), self.residual)

    def of_all(self, matrix: np.ndarray) -> tuple[float, float]:
        """For a joint test: the factor on ``Wald / rank``, and the denominator's df."""
        return 1.0, self.residual


@dataclass(frozen=True, kw_only=True)
class RobustDegreesOfFreedom(DegreesOfFreedom):
    """For a variance that sums the squares of independent units.

    Units with the shares a of a contrast's variance are worth ``1 / sum(a²)`` equal ones
    (Satterthwaite 1946). One is spent on the estimate.
    """

    shares: np.ndarray = field(repr=False)  # each row's, of the coefficients' variance, as a root
    total: np.ndarray = field(repr=False)  # of their outer squares, and of what the model supplies
    cluster: np.ndarray | None = field(repr=False)

    @classmethod
    def of_clusters(
        cls, whole: np.ndarray, shown: np.ndarray, cluster: np.ndarray, correlation: float
    ) -> RobustDegreesOfFreedom:
        """With correlated rows, a large cluster has more than its share (Imbens and Kolesár 2016).

        Its variance is then a mix of its rows' squares and the square of their sum.
        """

        def mixed(shares: np.ndarray) -> np.ndarray:
            sums = group_sums(shares, cluster)
            return np.vstack([np.sqrt(1 - correlation) * shares, np.sqrt(correlation) * sums])

        count, whole = int(cluster.max()) + 1, mixed(whole)
        return cls(
            max(count - 1, 1.0),
            shares=mixed(shown),
            total=whole.T @ whole,
            cluster=np.r_[cluster, np.arange(count)],
        )

    def _wishart(self, matrix: np.ndarray) -> float:
        """The df of the Wishart matrix that is as noisy as this covariance, in total."""
        values, vectors = np.linalg.eigh(matrix @ self.total @ matrix.T)
        kept = values > 1e-13 * values[-1]
        if not kept.any():  # an infinite coefficient, which has no test
            return self.residual
        shares = self.shares @ (matrix.T @ vectors[:, kept] / np.sqrt(values[kept]))
        rank = shares.shape[1]
        traces = group_sums(np.einsum("ij,ij->i", shares, shares), self.cluster)
        squares = traces @ traces
        if self.cluster is not None and rank > 1:
            squares = sum(
                np.sum(group_sums(shares * column[:, None], self.cluster) ** 2)
                for column in shares.T
            )
        units = rank * (rank + 1) / max(squares + traces @ traces, 1e-300)
        return float(np.clip(units - 1, 1, self.residual))

    def _standardised(self, matrix: np.ndarray) -> np.ndarray:
        lengths = np.sqrt(np.abs(np.einsum("ij,ij->i", matrix @ self.total, matrix)))
        return np.asarray(matrix / np.where(lengths > 0, lengths, 1)[:, None])

    def of_each(self, matrix: np.ndarray) -> np.ndarray:
        df = np.array([self._wishart(row[None]) for row in self._standardised(matrix)])
        # A row's correction for leverage already widens an interval by about sqrt(1 + 1/df). For
        # a covariate that is constant in clusters, a cluster's only removes the bias.
        critical = stdtrit(self.residual, 0.975) * (
            np.sqrt(1 + 1 / df) if self.cluster is None else 1
        )
        return np.where(2 * stdtr(df, critical) - 1 < _LEAST_COVERAGE, df, self.residual)

    def of_all(self, matrix: np.ndarray) -> tuple[float, float]:
        matrix = self._standardised(matrix)
        rank = int(np.linalg.matrix_rank(matrix @ self.total @ matrix.T, hermitian=True))
        if rank <= 1:
            return 1.0, float(self.of_each(matrix).min())
        # Hotelling's T², which is the Wald statistic of a Wishart covariance.
        df = max(self._wishart(matrix), rank)
        return (df - rank + 1) / df, df - rank + 1


def correlation_within(residuals: np.ndarray, cluster: np.ndarray) -> float:
    """The mean product of two residuals of one cluster over their mean square, from 0 to 1."""
    sizes, squares = np.bincount(cluster), residuals @ residuals
    products = np.sum(np.bincount(cluster, residuals) ** 2) - squares
    scale = sizes @ (sizes - 1.0) * squares / len(residuals)
    return float(np.clip(products / scale, 0, 1)) if scale > 0 else 0.0
