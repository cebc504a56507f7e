"""Survival curves that are one error law, moved and stretched for each row."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit

from ...errors import AftsemError, check_count
from ...formula.recipe import NewRows
from ...inference.hypotheses import critical_value
from ...inference.parallel import Seed, generator
from ...numerics.symmetric import square_root
from ...prediction.individual.predictions import past_follow_up
from ...prediction.model import CurveModel, Curves, Draws
from ..fitting.curves import require_times
from .distributions import Law
from .problem import LikelihoodProblem

_PANEL_LEVELS = expit(np.linspace(27, -27, 109))  # survival at the edges of the panels of an area
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(4)
_SCALES_AT_ONCE = 2000
_DRAW_BYTES = 20_000  # a law with its tables
# The tanh-sinh rule on (0, 1), which copes with a quantile function's infinite ends.
_STEPS = np.linspace(-3, 3, 31)
_SHARES = expit(np.pi * np.sinh(_STEPS))
_SHARE_WEIGHTS = np.cosh(_STEPS) * _SHARES * _SHARES[::-1]


def mean_between(law: Law, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The mean of the error, given that it lies between two ends."""
    top, bottom = law.survival(lower), law.survival(upper)
    total = np.zeros(len(lower))
    for share, weight in zip(_SHARES, _SHARE_WEIGHTS, strict=True):
        levels = np.clip(bottom + share * (top - bottom), 1e-300, 1 - 1e-16)
        total += weight * law.inverse_survival(levels)
    return np.asarray(np.clip(total / _SHARE_WEIGHTS.sum(), lower, upper))


def _panel(law: Law, start: np.ndarray, end: np.ndarray, rate: np.ndarray) -> np.ndarray:
    half = (end - start) / 2
    places = (start + half * (1 + node) for node in _NODES)
    parts = (
        w * law.survival(u) * np.exp(rate * u) for u, w in zip(places, _NODE_WEIGHTS, strict=True)
    )
    return np.asarray(half * sum(parts))


def _integral(law: Law, edges: np.ndarray, u: np.ndarray, rate: np.ndarray) -> np.ndarray:
    """Of ``S(v) exp(rate v)`` from the first edge to u. Each column of u has its own rate."""
    panel = np.clip(edges.searchsorted(u) - 1, 0, len(edges) - 1)
    total = _panel(law, edges[panel], u, rate)
    rates, which = np.unique(rate, return_inverse=True)
    for first in range(0, len(rates), _SCALES_AT_ONCE):
        some = rates[first : first + _SCALES_AT_ONCE]
        panels = _panel(law, edges[:-1, None], edges[1:, None], some)
        table = np.vstack([np.zeros(len(some)), panels.cumsum(axis=0)])
        own = (which >= first) & (which < first + len(some))
        total[:, own] += table[panel[:, own], which[own] - first]
    return total


@dataclass(frozen=True)
class LawCurves(Curves):
    """A row's covariates are taken to hold from time 0 on."""

    problem: LikelihoodProblem
    law: Law
    params: np.ndarray

    def response(self, rows: NewRows, error: np.ndarray | float) -> np.ndarray:
        location, scale = self.problem.location_and_scale(rows, self.params)
        with np.errstate(invalid="ignore"):
            return np.asarray(location + scale * error)

    def mean(self, rows: NewRows) -> np.ndarray:
        """Of the response, as the formula writes it."""
        return self.response(rows, mean_between(self.law, np.array([-np.inf]), np.array([np.inf])))

    def _error(self, rows: NewRows, times: np.ndarray) -> np.ndarray:
        location, scale = self.problem.location_and_scale(rows, self.params)
        response = self.problem.design.recipe.scale.to_response(times)
        with np.errstate(invalid="ignore"):
            return np.where(
                np.isinf(location) & (response == location), response, (response - location) / scale
            )

    def survival(self, rows: NewRows, times: np.ndarray) -> np.ndarray:
        return self.law.survival(self._error(rows, times))

    def quantile(self, rows: NewRows, levels: np.ndarray) -> np.ndarray:
        response = self.response(rows, self.law.inverse_survival(levels))
        return np.asarray(self.problem.design.recipe.scale.to_time(response))

    def area(self, rows: NewRows, times: np.ndarray) -> np.ndarray:
        problem, time_scale = self.problem, self.problem.design.recipe.scale
        location, scale = problem.location_and_scale(rows, self.params)
        edges = np.union1d(self.law.inverse_survival(_PANEL_LEVELS), getattr(self.law, "knots", []))
        u = self._error(rows, times)
        with np.errstate(over="ignore", invalid="ignore"):
            if time_scale.base is None:
                rate, pace = np.zeros(len(rows)), scale
            else:  # time passes at ``pace * exp(rate * u)`` for each unit of u
                rate = scale * problem.unit
                pace = rate * np.exp(location * problem.unit)
            certain = time_scale.to_time(location + scale * edges[0])  # all live this long
            later = pace * _integral(self.law, edges, np.maximum(u, edges[0]), rate)
            return np.where(u <= edges[0], times, certain + np.where(location == -np.inf, 0, later))


@dataclass(frozen=True)
class LawModel(LawCurves, CurveModel):
    covariance: np.ndarray  # of all parameters
    df: float

    def area(self, rows: NewRows, times: np.ndarray) -> np.ndarray:
        require_times(self.problem.design)
        return super().area(rows, times)

    def draws(self, alpha: float, count: int, seed: Seed) -> Draws:
        check_count("resample", count, 20, _DRAW_BYTES)
        if not np.isfinite(self.covariance).all():
            raise AftsemError("This fit has no standard errors, so it gives no intervals.")
        sizes = np.sqrt(np.diag(self.covariance))
        units = np.where(sizes > 0, sizes, 1)
        root = square_root(self.covariance / np.outer(units, units)) * sizes
        root *= critical_value(alpha, self.df) / critical_value(alpha)
        drawn = self.params + generator(seed).standard_normal((count, len(sizes))) @ root
        shape = slice(self.problem.linear_size, None)
        each = [LawCurves(self.problem, self.law.with_shape(one[shape]), one) for one in drawn]
        return Draws(self, self, each)

    def prognostic_score(self, rows: NewRows) -> np.ndarray:
        """The median, since curves of different spread cross."""
        return self.response(rows, self.law.inverse_survival(np.array([0.5])))

    @cached_property
    def _last_time(self) -> float:
        design = self.problem.design
        lower, upper = design.ends
        return float(design.recipe.scale.to_time(np.where(design.event, upper, lower).max()))

    def follow_up(self, rows: NewRows) -> np.ndarray:
        return np.full(len(rows), self._last_time)

    def cautions(self, rows: NewRows, times: np.ndarray) -> list[str]:
        return past_follow_up("The time asked for", times, self._last_time)
