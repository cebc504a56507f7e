"""Laws of the standardised error u: their logarithmic density and survival, with derivatives."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)


@dataclass(frozen=True)
class Derivatives:
    """A function at each u, and its first two derivatives in u."""

    value: np.ndarray
    first: np.ndarray
    second: np.ndarray


class Law(ABC):
    size = 0  # of its parameters

    def with_shape(self, shape: np.ndarray) -> Law:
        return self

    @abstractmethod
    def log_density(self, u: np.ndarray) -> Derivatives: ...

    @abstractmethod
    def log_survival(self, u: np.ndarray) -> Derivatives: ...

    @abstractmethod
    def survival(self, u: np.ndarray) -> np.ndarray:
        """For an array of any shape, infinities and NaN included."""

    @abstractmethod
    def inverse_survival(self, levels: np.ndarray) -> np.ndarray: ...


class NormalLaw(Law):
    def log_density(self, u: np.ndarray) -> Derivatives:
        return Derivatives(-0.5 * u * u - _LOG_ROOT_TWO_PI, -u, np.full(len(u), -1.0))

    def log_survival(self, u: np.ndarray) -> Derivatives:
        value = special.log_ndtr(-u)
        hazard = np.exp(-0.5 * u * u - _LOG_ROOT_TWO_PI - value)
        return Derivatives(value, -hazard, hazard * (u - hazard))

    def survival(self, u: np.ndarray) -> np.ndarray:
        return np.asarray(special.ndtr(-u))

    def inverse_survival(self, levels: np.ndarray) -> np.ndarray:
        return np.asarray(-special.ndtri(levels))


class LogisticLaw(Law):
    def log_density(self, u: np.ndarray) -> Derivatives:
        tail = self.log_survival(u)
        return Derivatives(u + 2 * tail.value, 1 + 2 * tail.first, 2 * tail.second)

    def log_survival(self, u: np.ndarray) -> Derivatives:
        small = np.exp(-np.abs(u))
        larger = 1 / (1 + small)
        below = np.where(u > 0, larger, small * larger)
        return Derivatives(-np.maximum(u, 0) - np.log1p(small), -below, -small * larger**2)

    def survival(self, u: np.ndarray) -> np.ndarray:
        return np.asarray(special.expit(-u))

    def inverse_survival(self, levels: np.ndarray) -> np.ndarray:
        return np.asarray(-special.logit(levels))


class ExtremeLaw(Law):
    """The law of minima, which the logarithm of a Weibull time has."""

    def log_density(self, u: np.ndarray) -> Derivatives:
        hazard = np.exp(u)
        return Derivatives(u - hazard, 1 - hazard, -hazard)

    def log_survival(self, u: np.ndarray) -> Derivatives:
        value = -np.exp(u)
        return Derivatives(value, value, value)

    def survival(self, u: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.asarray(np.exp(-np.exp(u)))

    def inverse_survival(self, levels: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(-np.log(levels)))
