"""The error terms of gamma and generalised gamma times, in the form of Prentice (1974).

With G a gamma variable of mean 1 and shape ``k = 1/Q²``, the generalised error is ``log(G)/Q``.
Q = 1 gives Weibull times, and the limit Q = 0 log-normal ones. The usual formulas cancel near that
limit, so each is written as the normal one with a correction.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from .distributions import LOG_ROOT_TWO_PI, Derivatives, Distribution, ExtremeValue, WithShape

_NEARLY_NORMAL = 0.005  # a Q below which the expansion of Temme (1979) is good to 1e-11
_DIFFERENCE = (
    5e-4  # in the shape: the incomplete gamma function has no closed-form derivative in it
)
_UNDERFLOW = -600


def _half_square(q: float, w: np.ndarray) -> np.ndarray:
    """``(exp(q w) - 1 - q w) / q²``, which is w²/2 in the limit."""
    x = q * w
    series = w * w * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x / 720))))
    return np.where(np.abs(x) < 0.01, series, (np.expm1(x) - x) / (q * q or 1))


def _stirling_error(variance: np.ndarray | float) -> np.ndarray:
    """The log gamma function less Stirling's formula, at one over `variance`."""
    k = 1 / np.maximum(variance, 1e-3)
    exact = special.gammaln(k) - (k - 0.5) * np.log(k) + k - LOG_ROOT_TWO_PI
    series = variance * (1 / 12 - variance**2 * (1 / 360 - variance**2 / 1260))
    return np.where(variance < 0.02, series, exact)


def _log_density(q: float, w: np.ndarray) -> Derivatives:
    value = -_half_square(q, w) - LOG_ROOT_TWO_PI - _stirling_error(q * q)
    return Derivatives(value, -w * special.exprel(q * w), -np.exp(q * w))


def _survival(q: float, w: np.ndarray) -> np.ndarray:
    if abs(q) < _NEARLY_NORMAL:
        w = np.clip(w, -50, 50)
        z = np.sign(w) * np.sqrt(2 * _half_square(q, w))
        eta = q * z
        series = (
            -1 / 3 + eta * (1 / 12 - eta * (2 / 135 - eta / 864)) - q * q * (1 / 540 + eta / 288)
        )
        return np.asarray(special.ndtr(-z) + np.exp(-z * z / 2 - LOG_ROOT_TWO_PI) * q * series)
    k = q**-2
    log_x = q * w + np.log(k)
    tiny = np.exp(k * np.minimum(log_x, _UNDERFLOW) - special.gammaln(k + 1))
    share = (special.gammaincc if q > 0 else special.gammainc)(k, np.exp(log_x))
    return np.where(log_x < _UNDERFLOW, 1 - tiny if q > 0 else tiny, share)


def _log_survival(q: float, w: np.ndarray) -> Derivatives:
    density, value = _log_density(q, w), np.log(_survival(q, w))
    far = value < _UNDERFLOW  # the hazard is then the rate at which the density falls
    rate = -density.first + density.second / density.first
    value = np.where(far, density.value - np.log(rate), value)
    hazard = np.where(far, rate, np.exp(density.value - value))
    return Derivatives(
        value, -hazard, np.where(far, density.second, -hazard * (density.first + hazard))
    )


@dataclass(frozen=True)
class Differenced(WithShape):
    """Derivatives in one parameter, by central differences, and only when they are asked for."""

    moved: Callable[[float], Derivatives]

    @cached_property
    def _sides(self) -> tuple[Derivatives, Derivatives]:
        with np.errstate(all="ignore"):
            return self.moved(-_DIFFERENCE), self.moved(_DIFFERENCE)

    def by_shape(self) -> np.ndarray:
        below, above = self._sides
        return np.asarray((above.value - below.value)[None] / (2 * _DIFFERENCE))

    def shape_sums(
        self, weights: np.ndarray, vectors: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        below, above = self._sides
        curvature = (above.value - 2 * self.value + below.value) @ weights / _DIFFERENCE**2
        mixed = vectors @ (weights * (above.first - below.first)) / (2 * _DIFFERENCE)
        return self.by_shape() @ weights, np.array([[curvature]]), mixed[:, None]


@dataclass(frozen=True)
class GeneralisedGamma(Distribution):
    shape: float = 0.0

    size, shape_names = 1, ("Q",)

    @property
    def q(self) -> float:
        return self.shape

    @property
    def stretch(self) -> float:
        """The error, over the generalised one."""
        return 1.0

    @property
    def skew(self) -> float:  # type: ignore[override]
        return self.q / self.stretch

    def with_shape(self, shape: np.ndarray) -> GeneralisedGamma:
        return replace(self, shape=float(shape[0]))

    def _at(self, u: np.ndarray, density: bool) -> Differenced:
        def moved(step: float) -> Derivatives:
            shifted = replace(self, shape=self.shape + step)
            found = (_log_density if density else _log_survival)(shifted.q, u / shifted.stretch)
            value = found.value - density * np.log(shifted.stretch)
            return Derivatives(
                value, found.first / shifted.stretch, found.second / shifted.stretch**2
            )

        with np.errstate(all="ignore"):
            return Differenced(**vars(moved(0)), moved=moved)

    def log_density(self, u: np.ndarray) -> Differenced:
        return self._at(u, density=True)

    def log_survival(self, u: np.ndarray) -> Differenced:
        return self._at(u, density=False)

    def survival(self, u: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return _survival(self.q, u / self.stretch)

    def inverse_survival(self, levels: np.ndarray) -> np.ndarray:
        q = self.q
        with np.errstate(all="ignore"):
            if abs(q) < _NEARLY_NORMAL:  # by the expansion of Cornish and Fisher
                z = -special.ndtri(levels)
                w = z - q * (z * z + 2) / 6 + q * q * z * (z * z + 5) / 36
                return np.asarray(self.stretch * np.where(np.isinf(z), z, w))
            k, inverse = q**-2, special.gammainccinv if q > 0 else special.gammaincinv
            tiny = (np.log(1 - levels if q > 0 else levels) + special.gammaln(k + 1)) / k
            log_x = np.where(tiny < _UNDERFLOW, tiny, np.log(inverse(k, levels)))
            return np.asarray(self.stretch * (log_x - np.log(k)) / q)

    def inverse_link(self, values: np.ndarray) -> np.ndarray:
        return ExtremeValue().survival(values)

    def log_moment(self, rate: np.ndarray) -> np.ndarray:
        q, rate = self.q, rate * self.stretch
        exists = q * rate > -1
        growth = np.log1p(np.where(exists, q * rate, 0))
        stirling = _stirling_error(q * q * np.exp(-growth)) - _stirling_error(q * q)
        main = np.exp(growth) * _half_square(-q, growth / q if q else rate)
        return np.where(exists, main - growth / 2 + stirling, np.inf)


@dataclass(frozen=True)
class LogGamma(GeneralisedGamma):
    """``log(G)`` itself, so that times are gamma. Its parameter is the logarithm of k."""

    shape_names = ("Log(shape)",)

    @property
    def q(self) -> float:
        return float(np.exp(-self.shape / 2))

    @property
    def stretch(self) -> float:
        return self.q
