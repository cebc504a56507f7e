"""The Kaplan–Meier curve of the residuals, as the error's distribution."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...numerics.risk_sets.sums import RiskSets, product_limit, step_values
from ..fitting.curves import ErrorDistribution, Responses
from .process import hazard_jumps


@dataclass(frozen=True)
class ResidualCurve(ErrorDistribution):
    knots: np.ndarray
    levels: np.ndarray  # survival just after each knot
    tolerance: float

    @classmethod
    def of(
        cls, residuals: np.ndarray, event: np.ndarray, weights: np.ndarray, tolerance: float
    ) -> ResidualCurve:
        risk = RiskSets(residuals, tolerance=tolerance)
        return cls(risk.times, product_limit(hazard_jumps(risk, event, weights)), tolerance)

    def survival(self, u: np.ndarray) -> np.ndarray:
        return step_values(self.knots, self.levels, u + self.tolerance, 1.0)

    def inverse_survival(self, levels: np.ndarray) -> np.ndarray:
        index = np.searchsorted(-self.levels, -levels * (1 + 1e-12))
        return np.asarray(np.append(self.knots, np.inf)[index])

    @property
    def _between_knots(self) -> np.ndarray:
        """The mean level from each knot to the next."""
        return self.levels[:-1]

    @property
    def end(self) -> float:
        return float(self.knots[-1] + self.tolerance) if self.levels[-1] > 0 else np.inf

    @property
    def mean(self) -> float:
        return float(self.knots[0] + self._between_knots @ np.diff(self.knots))

    def area(self, responses: Responses, times: np.ndarray) -> np.ndarray:
        infinite, scale = responses.location == np.inf, responses.time_scale
        location = np.where(infinite, 0, responses.location)
        if scale.base is None:
            stretch, knots, reach = np.ones(1), self.knots, times - location
        else:
            factor = math.log(scale.base)
            stretch, knots = np.exp(location * factor), np.exp(self.knots * factor)
            reach = (times + scale.shift) / stretch
        areas = knots[0] + np.concatenate([[0], np.cumsum(self._between_knots * np.diff(knots))])
        last = np.searchsorted(knots, reach, "right") - 1
        level = np.append(self._between_knots, self.levels[-1])[last]
        area = np.where(last < 0, reach, areas[last] + level * (reach - knots[last]))
        return np.where(infinite, times, stretch * area)


class ThinnedCurve(ResidualCurve):
    """Some of the knots of a long curve, joined by straight lines."""

    def survival(self, u: np.ndarray) -> np.ndarray:
        return np.asarray(np.interp(u, self.knots, self.levels, left=1.0))

    def inverse_survival(self, levels: np.ndarray) -> np.ndarray:
        return np.asarray(np.interp(-levels, -self.levels, self.knots, right=np.inf))

    @property
    def _between_knots(self) -> np.ndarray:
        return np.asarray((self.levels[:-1] + self.levels[1:]) / 2)
