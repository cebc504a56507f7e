"""From the rows' influence on an estimate to its covariance and its degrees of freedom.

An estimate is the root of a score, so its error is about minus that score times the inverse of the
score's slope: the *bread*. The *meat* is the score's variance, which comes from the model, or
from the squared scores of the independent units.

Where the model is wrong, the estimate still has a limit, and its variance is the sandwich of the
*observed* slope and squared scores. That is noisier than the model's, so only its excess beyond
chance is added to the default standard errors.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..numerics.risk_sets.sums import group_sums
from .degrees_of_freedom import DegreesOfFreedom, RobustDegreesOfFreedom, correlation_within
from .leverage import Corrected, correct_counts_for_leverage, correct_for_leverage

_NEGLIGIBLE_EXCESS = 0.02  # of a variance: a hundredth of a standard error


@dataclass(frozen=True)
class Uncertainty:
    """Covariances and refits are in the estimator's internal coordinates."""

    cov_type: str
    robust: bool
    covariance: np.ndarray
    df: DegreesOfFreedom  # for contrasts of the user's coefficients
    hidden: np.ndarray | None = None  # the part of a robust covariance that the model supplies
    replicates: np.ndarray | None = field(default=None, repr=False)
    widened: bool = False  # whether the observed sandwich has added to it

    @property
    def known(self) -> bool:
        return not np.isnan(self.covariance).any()


class Influence(ABC):
    single_weights: np.ndarray  # for each row, the weight of one observation
    cluster: np.ndarray | None
    to_user: np.ndarray  # takes the coefficients to those of the user's covariates
    residual_df: float
    counts: np.ndarray | None = None  # where robust standard errors must treat rows as repeated
    slopes = slice(None)  # the coefficients, where covariances are those of more parameters

    @property
    @abstractmethod
    def scores(self) -> np.ndarray:
        """Each row's contribution."""

    @property
    @abstractmethod
    def bread(self) -> np.ndarray:
        """It multiplies a row of scores from the right."""

    @property
    @abstractmethod
    def model_meat(self) -> np.ndarray:
        """For observations of weight 1."""

    @property
    @abstractmethod
    def shares(self) -> np.ndarray:
        """A vector for each row, whose outer square is that row's part of the slope."""

    @property
    @abstractmethod
    def masses(self) -> np.ndarray:
        """Each row's weight in the slope."""

    @property
    @abstractmethod
    def residuals(self) -> np.ndarray:
        """Any that show how the rows of a cluster are correlated."""

    @property
    def covariance_between_units(self) -> np.ndarray | float:
        """The part of the estimate's covariance that the units' squared contributions miss."""
        return 0.0

    @property
    def of_rows(self) -> np.ndarray:
        """Each row's part in the estimate's error, to first order."""
        return np.asarray(-self.scores @ self.bread)

    @cached_property
    def _corrected(self) -> Corrected:
        parts = self.scores, self.shares, self.masses
        if self.counts is None:
            return correct_for_leverage(*parts, self.cluster, self.model_meat, self.single_weights)
        return correct_counts_for_leverage(
            *parts, self.counts, self.model_meat, self.single_weights
        )

    @property
    def of_units(self) -> np.ndarray:
        """Each cluster's or row's part, corrected for its leverage."""
        return np.asarray(-self._corrected.scores @ self.bread)

    @property
    def hidden(self) -> np.ndarray:
        """The model's covariance in the directions that a single unit decides."""
        return np.asarray(self.bread.T @ self._corrected.hidden_meat @ self.bread)

    @property
    def model_covariance(self) -> np.ndarray:
        return np.asarray(self.bread @ self.model_meat @ self.bread * self.single_weights[0])

    @property
    def model_df(self) -> DegreesOfFreedom:
        return DegreesOfFreedom(self.residual_df)

    def adjusted(self, covariance: np.ndarray) -> np.ndarray:
        """The sandwich, with what a method knows of its variance beyond the first order."""
        return covariance

    def observed(self, robust_covariance: np.ndarray | None) -> np.ndarray | None:
        """The coefficients' sandwich with both factors observed, unless the robust one is that."""
        if robust_covariance is not None:
            return None
        return np.asarray((parts := self.of_rows).T @ parts)

    def uncertainty(self, robust: bool, allow_for_misfit: bool = False) -> Uncertainty:
        if robust:
            units, hidden, df = self.of_units, self.hidden, self._robust_df
            covariance = (
                units.T if self.counts is None else units.T / self.counts
            ) @ units + hidden
            covariance += self.covariance_between_units
        else:
            covariance, hidden, df = self.model_covariance, None, self.model_df
        excess = self._excess(covariance, robust) if allow_for_misfit else None
        covariance = self.adjusted(covariance if excess is None else covariance + excess)
        return Uncertainty("sandwich", robust, covariance, df, hidden, widened=excess is not None)

    def _excess(self, covariance: np.ndarray, robust: bool) -> np.ndarray | None:
        """What the observed sandwich has beyond chance, in the directions where it is the larger.

        Along a direction that v equal units inform, the squared scores and the squared slope each
        give the logarithm x of the variances' ratio a variance of about 2/v. Picking the direction
        among p adds 2(p - 1)/events. With s² their sum, x is shrunk to ``x - s²/x`` or to zero
        (Breiman 1995), which leaves a clear excess nearly whole.
        """
        of_slopes = covariance[self.slopes, self.slopes]
        if not of_slopes.size or not np.isfinite(of_slopes).all():
            return None
        values, vectors = np.linalg.eigh(of_slopes)
        if not values[0] > 1e-12 * values[-1]:  # a perfect fit, or too few clusters
            return None
        if (observed := self.observed(of_slopes if robust else None)) is None:
            return None
        inward = vectors / np.sqrt(values)
        ratios, turn = np.linalg.eigh(inward.T @ observed @ inward)
        noise = _NEGLIGIBLE_EXCESS**2 + 2 * (len(of_slopes) - 1) / (
            self.residual_df + len(of_slopes)
        )
        if not (larger := ratios > np.exp(np.sqrt(noise))).any():
            return None
        logs, contrasts = np.log(ratios[larger]), inward @ turn[:, larger]
        parts = (self.shares @ (self.bread @ contrasts)) ** 2 * self.single_weights[:, None]
        parts = group_sums(parts, self.cluster)
        noise += 4 * np.einsum("ij,ij->j", parts, parts) / parts.sum(axis=0) ** 2
        if not (gains := np.expm1(np.maximum(logs - noise / logs, 0))).any():
            return None
        moves = covariance[:, self.slopes] @ contrasts  # other parameters follow the coefficients
        return np.asarray((moves * gains) @ moves.T)

    @property
    def _robust_df(self) -> DegreesOfFreedom:
        if self.counts is not None:
            return DegreesOfFreedom(self.residual_df)
        # A row's share of the slope goes with its weight, and that of the variance with its square.
        roots, to_user = np.sqrt(self.single_weights)[:, None], self.bread @ self.to_user.T
        whole, shown = self.shares * roots @ to_user, self._corrected.shown_shares * roots @ to_user
        if self.cluster is None:
            return RobustDegreesOfFreedom(
                self.residual_df, shares=shown, total=whole.T @ whole, cluster=None
            )
        correlation = correlation_within(self.residuals, self.cluster)
        return RobustDegreesOfFreedom.of_clusters(whole, shown, self.cluster, correlation)

    def resampled(
        self,
        estimate: np.ndarray,
        refits: np.ndarray,
        stretch: bool,
        units: np.ndarray | None = None,
    ) -> Uncertainty:
        """Refits share the flaw of squared scores, so they are stretched by what leverage hides.

        `units` are those that were reweighted, if not the clusters or rows.
        """
        sandwich = self.uncertainty(robust=True)
        if stretch:
            plain = group_sums(self.of_rows, self.cluster if units is None else units)
            refits = _stretched(refits, estimate, sandwich.covariance - plain.T @ plain)
        covariance = np.atleast_2d(np.cov(refits.T))
        return replace(sandwich, cov_type="resampling", covariance=covariance, replicates=refits)


def _stretched(refits: np.ndarray, centre: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """Move the refits from the centre, until their covariance has gained what is `missing`."""
    values, vectors = np.linalg.eigh(np.atleast_2d(np.cov(refits.T)))
    seen = values > 1e-12 * max(values[-1], np.abs(missing).max())  # round-off is no spread
    axes, spreads = vectors[:, seen], np.sqrt(values[seen])
    gains, turn = np.linalg.eigh((axes / spreads).T @ missing @ (axes / spreads))
    growth = (turn * (np.sqrt(1 + np.maximum(gains, 0)) - 1)) @ turn.T
    return np.asarray(refits + (refits - centre) @ (axes / spreads) @ growth @ (axes * spreads).T)
