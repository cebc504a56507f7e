"""The Kaplan–Meier curve of the residuals, and what it says about a subject's time.

A subject enters through `location`: the response is ``location + residual``.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..formula.response import TimeScale
from .methods.base import Sample
from .methods.process import hazard_jumps


@dataclass(frozen=True)
class ResidualCurve:
    knots: np.ndarray
    levels: np.ndarray  # survival just after each knot
    tolerance: float
    scale: TimeScale

    @classmethod
    def of(cls, sample: Sample, beta: np.ndarray, scale: TimeScale) -> ResidualCurve:
        risk = sample.risk_sets(beta)
        return cls(
            risk.times, np.cumprod(1 - hazard_jumps(sample, risk)[1]), sample.tolerance, scale
        )

    def _level_at(self, residual: np.ndarray) -> np.ndarray:
        padded = np.concatenate([[1.0], self.levels])
        return np.asarray(padded[self.knots.searchsorted(residual + self.tolerance, "right")])

    def _first_at_or_below(self, level: np.ndarray) -> np.ndarray:
        place = np.searchsorted(-self.levels, -level * (1 + 1e-12))
        return np.asarray(np.append(self.knots, np.inf)[place])

    @property
    def _between_knots(self) -> np.ndarray:
        """The mean level from each knot to the next."""
        return self.levels[:-1]

    def _residual(self, location: np.ndarray, time: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return np.where(location == np.inf, -np.inf, self.scale.to_response(time) - location)

    def _survival(self, location: np.ndarray, time: np.ndarray | None) -> np.ndarray:
        if time is None:
            return np.where(np.isnan(location), np.nan, 1.0)
        residual = self._residual(location, time)
        return np.where(np.isnan(residual), np.nan, self._level_at(residual))

    def _alive(self, location: np.ndarray, given: np.ndarray | None) -> np.ndarray:
        alive = self._survival(location, given)
        return np.where(alive > 0, alive, np.nan)

    def beyond(self, location: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Where the curve has ended above zero, so that the data say nothing more."""
        residual = self._residual(location, times[:, None])
        return np.asarray((residual > self.knots[-1] + self.tolerance) & (self.levels[-1] > 0))

    def mean(self, location: np.ndarray, given: None = None, at: None = None) -> np.ndarray:
        return np.asarray(location + self.knots[0] + self._between_knots @ np.diff(self.knots))[
            None
        ]

    def survival(
        self, location: np.ndarray, given: np.ndarray | None, at: np.ndarray
    ) -> np.ndarray:
        return np.minimum(self._survival(location, at[:, None]) / self._alive(location, given), 1)

    def quantile(
        self, location: np.ndarray, given: np.ndarray | None, at: np.ndarray
    ) -> np.ndarray:
        level = (1 - at[:, None]) * self._alive(location, given)
        knot = self._first_at_or_below(level)
        return np.where(np.isnan(level), np.nan, self.scale.to_time(location + knot))

    def restricted_mean(
        self, location: np.ndarray, given: np.ndarray | None, at: np.ndarray
    ) -> np.ndarray:
        since = np.zeros(len(location)) if given is None else given
        horizon = at[:, None]
        finite = np.where(location == np.inf, 0, location)
        area = self._area(finite, horizon) - self._area(finite, np.minimum(since, horizon))
        mean = np.minimum(since, horizon) + area / self._alive(location, given)
        return np.where(location == np.inf, horizon, mean)

    def _area(self, location: np.ndarray, time: np.ndarray) -> np.ndarray:
        """The integral of survival over time, up to a constant."""
        if self.scale.base is None:
            stretch, knots, reach = np.ones(1), self.knots, time - location
        else:
            factor = math.log(self.scale.base)
            stretch, knots = np.exp(location * factor), np.exp(self.knots * factor)
            reach = (time + self.scale.shift) / stretch
        areas = knots[0] + np.concatenate([[0], np.cumsum(self._between_knots * np.diff(knots))])
        last = np.searchsorted(knots, reach, "right") - 1
        level = np.append(self._between_knots, self.levels[-1])[last]
        return np.asarray(
            stretch * np.where(last < 0, reach, areas[last] + level * (reach - knots[last]))
        )


class ThinnedCurve(ResidualCurve):
    """Some of the knots of a long curve, joined by straight lines."""

    def _level_at(self, residual: np.ndarray) -> np.ndarray:
        return np.asarray(np.interp(residual, self.knots, self.levels, left=1.0))

    def _first_at_or_below(self, level: np.ndarray) -> np.ndarray:
        return np.asarray(np.interp(-level, -self.levels, self.knots, right=np.inf))

    @property
    def _between_knots(self) -> np.ndarray:
        return np.asarray((self.levels[:-1] + self.levels[1:]) / 2)
