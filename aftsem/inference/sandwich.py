"""From the rows' influence on an estimate to its covariance and its degrees of freedom.

An estimate is the root of a score, so its error is about minus that score times the inverse of the
score's slope: the *bread*. The *meat* is the score's variance, which comes from the model, or
from the squared scores of the independent units.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..errors import AftsemError
from ..formula.design import Design
from ..numerics.risk_sets.sums import group_sums
from .degrees_of_freedom import DegreesOfFreedom, RobustDegreesOfFreedom, correlation_within
from .leverage import Corrected, correct_counts_for_leverage, correct_for_leverage


@dataclass(frozen=True)
class Uncertainty:
    """Covariances and refits are in the estimator's own coordinates."""

    cov_type: str
    robust: bool
    covariance: np.ndarray
    df: DegreesOfFreedom  # for contrasts of the user's coefficients
    hidden: np.ndarray | None = None  # the part of a robust covariance that the model supplies
    replicates: np.ndarray | None = field(default=None, repr=False)

    @property
    def known(self) -> bool:
        return not np.isnan(self.covariance).any()


class Influence(ABC):
    single_weights: np.ndarray  # for each row, the weight of one observation
    cluster: np.ndarray | None
    to_user: np.ndarray  # takes the coefficients to those of the user's covariates
    residual_df: float
    counts: np.ndarray | None = None  # where robust errors must read rows as repeated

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
        """The sandwich, with what a method knows of its errors beyond the first order."""
        return covariance

    def errors(self, robust: bool) -> Uncertainty:
        if not robust:
            return Uncertainty(
                "sandwich", False, self.adjusted(self.model_covariance), self.model_df
            )
        units, hidden = self.of_units, self.hidden
        squares = (units.T if self.counts is None else units.T / self.counts) @ units
        return Uncertainty(
            "sandwich", True, self.adjusted(squares + hidden), self._robust_df, hidden
        )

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

    def resampled(self, estimate: np.ndarray, refits: np.ndarray, stretch: bool) -> Uncertainty:
        """Refits share the flaw of squared scores, so they are stretched by what leverage hides."""
        errors = self.errors(robust=True)
        if stretch:
            plain = group_sums(self.of_rows, self.cluster)
            refits = _stretched(refits, estimate, errors.covariance - plain.T @ plain)
        covariance = np.atleast_2d(np.cov(refits.T))
        return replace(errors, cov_type="resampling", covariance=covariance, replicates=refits)


def _stretched(refits: np.ndarray, centre: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """Move the refits from the centre, until their covariance has gained what is `missing`."""
    values, vectors = np.linalg.eigh(np.atleast_2d(np.cov(refits.T)))
    seen = values > 1e-12 * max(values[-1], np.abs(missing).max())  # round-off is no spread
    axes, spreads = vectors[:, seen], np.sqrt(values[seen])
    gains, turn = np.linalg.eigh((axes / spreads).T @ missing @ (axes / spreads))
    growth = (turn * (np.sqrt(1 + np.maximum(gains, 0)) - 1)) @ turn.T
    return np.asarray(refits + (refits - centre) @ (axes / spreads) @ growth @ (axes * spreads).T)


def is_robust(design: Design, robust: bool | None, default: bool) -> bool:
    if robust not in (None, True, False):
        raise AftsemError(f"robust must be True, False or None, not {robust!r}.")
    if robust is None:
        return default
    if not robust and design.cluster is not None:
        raise AftsemError("Clusters enter through the robust variance only. Drop robust=False.")
    return bool(robust)
