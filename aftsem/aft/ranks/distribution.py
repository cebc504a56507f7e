"""The Kaplan–Meier curve of the residuals, and what it says about a subject's time.

A subject enters through `location`: the response is ``location + residual``.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...formula.response import TimeScale
from ..fitting.sample import Sample
from .process import hazard_jumps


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

    def survival(self, location: np.ndarray, times: np.ndarray) -> np.ndarray:
        residual = self._residual(location, times)
        return np.where(np.isnan(residual), np.nan, self._level_at(residual))

    def beyond(self, location: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Where the curve has ended above zero, so that the data say nothing more."""
        residual = self._residual(location, times)
        return np.asarray((residual > self.knots[-1] + self.tolerance) & (self.levels[-1] > 0))

    @property
    def mean(self) -> float:
        return float(self.knots[0] + self._between_knots @ np.diff(self.knots))

    def quantile(self, location: np.ndarray, levels: np.ndarray) -> np.ndarray:
        knot = self._first_at_or_below(levels)
        return np.where(np.isnan(levels), np.nan, self.scale.to_time(location + knot))

    def area(self, location: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The integral of survival over time, up to a constant."""
        endless = location == np.inf
        return np.where(endless, times, self._area(np.where(endless, 0, location), times))

    def _area(self, location: np.ndarray, time: np.ndarray) -> np.ndarray:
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
