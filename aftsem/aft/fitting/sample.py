"""The arrays that a method for exact and right-censored times is given."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...numerics.gehan.loss import GehanLoss
from ...numerics.gehan.sparse_rows import SparseRows
from ...numerics.risk_sets.strata import centred_within, grouped_by_stratum, informative_rows
from ...numerics.risk_sets.sums import RiskSets, sort_with_order
from ...numerics.symmetric import weighted_gram

_ARRANGE_ABOVE = 50_000  # rows


@dataclass(frozen=True)
class Sample:
    """Rows with a centred response and whitened covariates. Coefficients refer to `z`."""

    y: np.ndarray
    event: np.ndarray
    z: np.ndarray
    weights: np.ndarray  # with a mean near 1
    cluster: np.ndarray | None
    to_user: np.ndarray  # takes coefficients of z to those of the user's covariates
    scale: float  # of y, within strata
    tied: bool = False  # whether many responses are equal
    duplicates: tuple[np.ndarray, np.ndarray] | None = (
        None  # one of each set of equal rows; row's set
    )
    count_weight: float | None = None  # of one observation, where weights count repeated rows
    exchangeable: bool = False  # whether the rows of a cluster have a working correlation
    sparse: SparseRows | None = None  # z again, for many dummies: drop it if you replace z
    strata: np.ndarray | None = None  # codes into recipe.strata; None for a single stratum

    @cached_property
    def informative(self) -> np.ndarray:
        """Whether each row's stratum says anything about the coefficients."""
        if self.strata is None:
            return np.ones(len(self.y), bool)
        return informative_rows(self.z, self.event, self.strata)

    @cached_property
    def stratum_count(self) -> int:
        """The number of informative strata."""
        if self.strata is None:
            return 1
        return int(np.count_nonzero(np.bincount(self.strata, self.informative)))

    def centred(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The rows' values less the weighted mean of their stratum."""
        if self.strata is None:
            return np.asarray(values - np.average(values, axis=0, weights=weights))
        return centred_within(values, self.strata, weights)

    @property
    def tolerance(self) -> float:
        """Residuals this close are tied: an exact fit leaves some equal but for round-off."""
        return 1e-11 * self.scale

    @property
    def event_count(self) -> float:
        """The number of equally weighted events that would be as informative (Kish 1965)."""
        events = self.weights * (self.event & self.informative)
        return float(events.sum() / (self.count_weight or events @ events / events.sum()))

    def residuals(self, beta: np.ndarray) -> np.ndarray:
        return np.asarray(self.y - self.z @ beta)

    def residual_scale(self, beta: np.ndarray) -> float:
        """The scale of the uncensored residuals, which outliers do not move."""
        residuals = self.residuals(beta)
        if self.strata is not None:
            residuals = self.centred(residuals, self.weights)
        residuals = np.sort(residuals[self.event & self.informative])
        quartiles = residuals[3 * len(residuals) // 4] - residuals[len(residuals) // 4]
        return float(max(quartiles / 1.35, 0.01 * residuals.std(), 1e-6 * self.scale))

    def risk_sets(self, beta: np.ndarray) -> RiskSets:
        return RiskSets(self.residuals(beta), strata=self.strata, tolerance=self.tolerance)

    def reweighted(self, factors: np.ndarray) -> Sample:
        return replace(self, weights=self.weights * factors)

    def merged(self) -> Sample:
        """Equal rows as one, with their weights added. All point estimates stay the same."""
        return self if self.duplicates is None else self._merged

    @cached_property
    def _merged(self) -> Sample:
        assert self.duplicates is not None
        rows, sets = self.duplicates
        return self._of_rows(rows, np.bincount(sets, self.weights))

    def for_solving(self) -> Sample:
        """`merged`, with the informative strata alone, which are centred and numbered afresh."""
        return self.merged() if self.strata is None else self._centred_strata

    @cached_property
    def _centred_strata(self) -> Sample:
        merged = self.merged()
        rows = grouped_by_stratum(np.arange(len(merged.y)), merged.strata)
        rows = rows[merged.informative[rows]]
        kept = merged._of_rows(rows, merged.weights[rows])
        assert kept.strata is not None
        codes = (np.diff(kept.strata, prepend=kept.strata[0]) > 0).cumsum()
        y, z = kept.centred(kept.y, kept.weights), kept.centred(kept.z, kept.weights)
        return replace(kept, y=y, z=z, strata=codes if codes[-1] else None)

    def arranged(self, beta: np.ndarray) -> Sample:
        """`for_solving`, in an order in which sorts near `beta` move rows only within the cache."""
        merged = self.for_solving()
        if len(merged.y) <= _ARRANGE_ABOVE:
            return merged
        order = grouped_by_stratum(sort_with_order(merged.residuals(beta))[1], merged.strata)
        return merged._of_rows(order, merged.weights[order])

    def _of_rows(self, rows: np.ndarray, weights: np.ndarray) -> Sample:
        z = self.z.T.take(rows, axis=1).T
        return Sample(
            self.y[rows],
            self.event[rows],
            z,
            weights,
            None,
            self.to_user,
            self.scale,
            sparse=self.sparse and self.sparse[rows],
            strata=None if self.strata is None else self.strata[rows],
        )

    def gehan_loss(self) -> GehanLoss:
        """Of a sample `for_solving`. Each stratum's pairs are divided by its total weight."""
        if self.strata is None:
            return self.loss_with(self.weights * self.event)
        totals = np.bincount(self.strata, self.weights)
        return self.loss_with(self.weights * self.event * (totals.mean() / totals)[self.strata])

    def loss_with(self, event_weights: np.ndarray) -> GehanLoss:
        return GehanLoss(self.y, self.z, event_weights, self.weights, self.sparse, self.strata)

    @cached_property
    def least_squares(self) -> np.ndarray:
        weights, z = self.weights, self.z
        if self.strata is not None:
            weights, z = weights * self.informative, self.centred(z, weights)
        total, mean = weights.sum(), weights @ z
        gram = weighted_gram(z, weights) - np.outer(mean, mean / total)
        return np.linalg.solve(gram, (weights * self.y) @ z - mean * (weights @ self.y / total))


def weighted_deviation(
    values: np.ndarray, weights: np.ndarray, count_weight: float | None
) -> float:
    shares = weights / weights.sum()
    lost_share = shares @ shares if count_weight is None else count_weight / weights.sum()
    return float(np.sqrt(shares @ (values - shares @ values) ** 2 / max(1 - lost_share, 1e-12)))
