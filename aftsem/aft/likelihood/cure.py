"""A mixture with a share that never has the event: ``S = cured + (1 - cured) * S0``.

The log odds of cure are linear in their own covariates. A subject who has had the event was not
cured. One who has not is uncured with a posterior chance, which weighs its usual derivatives.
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
    """Its parameters are those of the uncured, with the odds' own inserted at `place`."""

    def __init__(
        self, uncured: Term, columns: np.ndarray, params: np.ndarray, place: slice, ended: bool
    ) -> None:
        self.uncured, self.columns, self.place, self.ended = uncured, columns, place, ended
        self.others = np.r_[: place.start, place.stop : len(params)]
        log_odds = params[place] @ columns
        self.prior = special.expit(log_odds)
        either = uncured.value if ended else np.logaddexp(log_odds, uncured.value)
        self.value = either + special.log_expit(-log_odds)
        self.susceptible = np.exp(uncured.value - either)

    def gradients(self) -> np.ndarray:
        inner = np.where(self.susceptible > 0, self.uncured.gradients() * self.susceptible, 0)
        own = self.columns * (1 - self.susceptible - self.prior)
        return np.vstack([inner[: self.place.start], own, inner[self.place.start :]])

    def sums(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        place, others, columns = self.place, self.others, self.columns
        size, doubt = len(others) + len(columns), self.susceptible * (1 - self.susceptible)
        gradient, hessian = np.zeros(size), np.zeros((size, size))
        gradient[others], inner = self.uncured.sums(weights * self.susceptible)
        gradient[place] = columns @ (weights * (1 - self.susceptible - self.prior))
        bends = weights * (doubt - self.prior * (1 - self.prior))
        hessian[place, place] = weighted_gram(columns.T, bends)
        if not self.ended:
            slopes = self.uncured.gradients()
            weighted = slopes * (weights * doubt)
            inner += weighted @ slopes.T
            hessian[others, place] = -weighted @ columns.T
            hessian[place, others] = hessian[others, place].T
        hessian[np.ix_(others, others)] = inner
        return gradient, hessian


@dataclass(frozen=True)
class WithCured(Distribution):
    """The error of some rows, each of which is infinite with a chance of its own."""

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
        own = self.uncured.log_density(u)
        return Derivatives(own.value + special.log_expit(-self.log_odds), own.first, own.second)

    def log_survival(self, u: np.ndarray) -> Derivatives:
        own = self.uncured.log_survival(u)
        either = np.logaddexp(self.log_odds, own.value)
        share = np.exp(own.value - either)
        # Early on, this keeps the digits of a small risk.
        value = np.log1p(special.expit(-self.log_odds) * np.expm1(own.value))
        value = np.where(own.value < -1, either + special.log_expit(-self.log_odds), value)
        first = np.where(share > 0, share * own.first, 0)
        return Derivatives(value, first, share * own.second + first * (own.first - first))

    def survival(self, u: np.ndarray) -> np.ndarray:
        return np.asarray(self.cured + (1 - self.cured) * self.uncured.survival(u))

    def inverse_survival(self, levels: np.ndarray) -> np.ndarray:
        among_uncured = (levels - self.cured) / (1 - self.cured)
        return self.uncured.inverse_survival(np.clip(among_uncured, 0, 1))

    def area(self, responses: Responses, times: np.ndarray) -> np.ndarray:
        inner = self.uncured.area(responses, times)
        return np.asarray(self.cured * times + (1 - self.cured) * inner)
