"""Distributions of the standardised error u: log density and log survival, with derivatives."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

from ...numerics.quadrature import QUADRATURE_NODES, QUADRATURE_WEIGHTS
from ..fitting.curves import ErrorDistribution, Responses

LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)
_PANEL_LEVELS = special.expit(np.linspace(27, -27, 109))  # survival at the quadrature panels' edges
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(4)
_SCALES_AT_ONCE = 2000


@dataclass(frozen=True)
class Derivatives:
    """A function at each u, and its first two derivatives in u."""

    value: np.ndarray
    first: np.ndarray
    second: np.ndarray


class WithShape(Derivatives):
    """With the derivatives in the distribution's shape parameters."""

    def by_shape(self) -> np.ndarray:
        """The value's gradient at each point."""
        raise NotImplementedError

    def shape_sums(
        self, weights: np.ndarray, vectors: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Weighted sums: the gradient, the Hessian, and `vectors` times the gradient of `first`."""
        raise NotImplementedError


class Distribution(ErrorDistribution):
    size = 0  # of its parameters
    shape_names: tuple[str, ...] = ()  # none for a spline's, which mean nothing singly
    skew = 0.0  # the Q for which the log density is a multiple of Q u - exp(Q u), if it is skewed

    @property
    def is_spline(self) -> bool:
        return self.size > len(self.shape_names)

    def log_moment(self, rate: np.ndarray) -> np.ndarray:
        """The logarithm of the mean of ``exp(rate * u)``, which may be infinite."""
        edges = self.panel_edges
        inner = self._integral(edges, np.full((1, len(rate)), edges[-1]), rate)[0]
        return np.asarray(np.log(np.exp(rate * edges[0]) + rate * inner))

    def with_shape(self, shape: np.ndarray) -> Distribution:
        return self

    @abstractmethod
    def log_density(self, u: np.ndarray) -> Derivatives: ...

    @abstractmethod
    def log_survival(self, u: np.ndarray) -> Derivatives: ...

    def link(self, log_survival: np.ndarray) -> np.ndarray:
        """The scale on which survival is most nearly linear in the parameters: u, or s(u)."""
        return np.asarray(np.log(-log_survival))

    def inverse_link(self, values: np.ndarray) -> np.ndarray:
        """Survival itself."""
        return self.survival(values)

    @property
    def typical(self) -> float:
        """The median, which censoring usually leaves estimable."""
        return float(self.inverse_survival(np.array([0.5]))[0])

    @property
    def mean(self) -> float:
        return float(self.mean_between(np.array([-np.inf]), np.array([np.inf]))[0])

    def mean_between(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """The mean of the error term, given that it lies between two ends."""
        top, bottom = self.survival(lower), self.survival(upper)
        total = np.zeros(len(lower))
        for share, weight in zip(QUADRATURE_NODES, QUADRATURE_WEIGHTS, strict=True):
            levels = np.clip(bottom + share * (top - bottom), 1e-300, 1 - 1e-16)
            total += weight * self.inverse_survival(levels)
        return np.asarray(np.clip(total, lower, upper))

    @property
    def panel_edges(self) -> np.ndarray:
        """Between them, survival is smooth enough for a short quadrature."""
        return self.inverse_survival(_PANEL_LEVELS)

    def area(self, responses: Responses, times: np.ndarray) -> np.ndarray:
        location, time_scale, edges = responses.location, responses.time_scale, self.panel_edges
        u, scale = responses.errors_at(times), np.broadcast_to(responses.scale, len(location))
        if np.all(u <= edges[0]):  # as at time 0, where most areas start
            return np.broadcast_to(times, u.shape)
        with np.errstate(over="ignore", invalid="ignore"):
            if time_scale.base is None:
                rate, pace = np.zeros(len(location)), scale
            else:  # time passes at ``pace * exp(rate * u)`` for each unit of u
                unit = np.log(time_scale.base)
                rate, pace = scale * unit, scale * unit * np.exp(location * unit)
            certain = time_scale.to_time(responses.at(edges[0]))  # all live this long
            later = pace * self._integral(edges, np.maximum(u, edges[0]), rate)
            return np.where(u <= edges[0], times, certain + np.where(location == -np.inf, 0, later))

    def _integral(self, edges: np.ndarray, u: np.ndarray, rate: np.ndarray) -> np.ndarray:
        """Of ``S(v) exp(rate v)`` from the first edge to u. There is a rate for each column."""
        panel = np.clip(edges.searchsorted(u) - 1, 0, len(edges) - 1)
        total = self._panel(edges[panel], u, rate)
        rates, which = np.unique(rate, return_inverse=True)
        for first in range(0, len(rates), _SCALES_AT_ONCE):
            some = rates[first : first + _SCALES_AT_ONCE]
            panels = self._panel(edges[:-1, None], edges[1:, None], some)
            table = np.vstack([np.zeros(len(some)), panels.cumsum(axis=0)])
            in_block = (which >= first) & (which < first + len(some))
            total[:, in_block] += table[panel[:, in_block], which[in_block] - first]
        return total

    def _panel(self, start: np.ndarray, end: np.ndarray, rate: np.ndarray) -> np.ndarray:
        half = (end - start) / 2
        points = (start + half * (1 + node) for node in _NODES)
        parts = (
            w * self.survival(u) * np.exp(rate * u)
            for u, w in zip(points, _NODE_WEIGHTS, strict=True)
        )
        return np.asarray(half * sum(parts))


class Normal(Distribution):
    def log_moment(self, rate: np.ndarray) -> np.ndarray:
        return rate**2 / 2

    def log_density(self, u: np.ndarray) -> Derivatives:
        return Derivatives(-0.5 * u * u - LOG_ROOT_TWO_PI, -u, np.full(u.shape, -1.0))

    def log_survival(self, u: np.ndarray) -> Derivatives:
        value = special.log_ndtr(-u)
        hazard = np.exp(-0.5 * u * u - LOG_ROOT_TWO_PI - value)
        return Derivatives(value, -hazard, hazard * (u - hazard))

    def survival(self, u: np.ndarray) -> np.ndarray:
        return np.asarray(special.ndtr(-u))

    def inverse_survival(self, levels: np.ndarray) -> np.ndarray:
        return np.asarray(-special.ndtri(levels))

    def link(self, log_survival: np.ndarray) -> np.ndarray:
        return np.asarray(-special.ndtri_exp(np.maximum(log_survival, -1e100)))


class Logistic(Distribution):
    def log_moment(self, rate: np.ndarray) -> np.ndarray:
        return np.where(rate < 1, -np.log(np.sinc(np.minimum(rate, 1))), np.inf)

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

    def link(self, log_survival: np.ndarray) -> np.ndarray:
        return np.asarray(np.log(-np.expm1(log_survival)) - log_survival)


class ExtremeValue(Distribution):
    """That of minima, which the logarithm of a Weibull time has."""

    skew = 1.0

    def log_moment(self, rate: np.ndarray) -> np.ndarray:
        return np.asarray(special.gammaln(1 + rate))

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
