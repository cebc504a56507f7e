"""A mixture with a share that never has the event: ``S = cured + (1 - cured) * S0``.

The log odds of cure are linear in a separate set of covariates. A subject with an event was not
cured. For any other, the posterior probability of being uncured weights its usual derivatives.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from ...numerics.symmetric import weighted_gram
from ..fitting.curves import Responses
from .distributions import Derivatives, Distribution


class Term(Protocol):
    """The log-likelihoods of some subjects."""

    value: np.ndarray

    def gradients(self) -> np.ndarray: ...

    def sums(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]: ...


class MixtureTerm:
    """Its parameters are those of the uncured, with the log odds of cure at `of_cure`."""

    def __init__(
        self,
        uncured: Term,
        columns: np.ndarray,
        params: np.ndarray,
        of_cure: slice,
        had_event: bool,
    ) -> None:
        self.uncured, self.columns, self.of_cure, self.had_event = (
            uncured,
            columns,
            of_cure,
            had_event,
        )
        self.others = np.r_[: of_cure.start, of_cure.stop : len(params)]
        log_odds = params[of_cure] @ columns
        self.prior = special.expit(log_odds)
        log_mixture = uncured.value if had_event else np.logaddexp(log_odds, uncured.value)
        self.value = log_mixture + special.log_expit(-log_odds)
        self.susceptible = np.exp(uncured.value - log_mixture)

    def gradients(self) -> np.ndarray:
        inner = np.where(self.susceptible > 0, self.uncured.gradients() * self.susceptible, 0)
        of_odds = self.columns * (1 - self.susceptible - self.prior)
        return np.vstack([inner[: self.of_cure.start], of_odds, inner[self.of_cure.start :]])

    def sums(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        of_cure, others, columns = self.of_cure, self.others, self.columns
        size, variance = len(others) + len(columns), self.susceptible * (1 - self.susceptible)
        gradient, hessian = np.zeros(size), np.zeros((size, size))
        gradient[others], inner = self.uncured.sums(weights * self.susceptible)
        gradient[of_cure] = columns @ (weights * (1 - self.susceptible - self.prior))
        curvatures = weights * (variance - self.prior * (1 - self.prior))
        hessian[of_cure, of_cure] = weighted_gram(columns.T, curvatures)
        if not self.had_event:
            slopes = self.uncured.gradients()
            weighted = slopes * (weights * variance)
            inner += weighted @ slopes.T
            hessian[others, of_cure] = -weighted @ columns.T
            hessian[of_cure, others] = hessian[others, of_cure].T
        hessian[np.ix_(others, others)] = inner
        return gradient, hessian


@dataclass(frozen=True)
class WithCured(Distribution):
    """The error term of some rows, which is infinite with each row's probability of cure."""

    uncured: Distribution
    log_odds: np.ndarray

    @property
    def cured(self) -> np.ndarray:
        return np.asarray(special.expit(self.log_odds))

    @property
    def mean(self) -> float:
        return np.inf

    def log_moment(self, rate: np.ndarray) -> np.ndarray:
        return np.full(len(rate), np.inf)

    def log_density(self, u: np.ndarray) -> Derivatives:
        uncured = self.uncured.log_density(u)
        return Derivatives(
            uncured.value + special.log_expit(-self.log_odds), uncured.first, uncured.second
        )

    def log_survival(self, u: np.ndarray) -> Derivatives:
        uncured = self.uncured.log_survival(u)
        log_mixture = np.logaddexp(self.log_odds, uncured.value)
        share = np.exp(uncured.value - log_mixture)
        # Early on, this keeps the digits of a small risk.
        value = np.log1p(special.expit(-self.log_odds) * np.expm1(uncured.value))
        value = np.where(uncured.value < -1, log_mixture + special.log_expit(-self.log_odds), value)
        first = np.where(share > 0, share * uncured.first, 0)
        return Derivatives(value, first, share * uncured.second + first * (uncured.first - first))

    def survival(self, u: np.ndarray) -> np.ndarray:
        return np.asarray(self.cured + (1 - self.cured) * self.uncured.survival(u))

    def inverse_survival(self, levels: np.ndarray) -> np.ndarray:
        among_uncured = (levels - self.cured) / (1 - self.cured)
        return self.uncured.inverse_survival(np.clip(among_uncured, 0, 1))

    def area(self, responses: Responses, times: np.ndarray) -> np.ndarray:
        inner = self.uncured.area(responses, times)
        return np.asarray(self.cured * times + (1 - self.cured) * inner)
