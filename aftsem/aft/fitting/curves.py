"""Survival curves that are the residuals' curve, moved by each row's linear predictor."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...errors import AftsemError, counted
from ...formula.design import Design
from ...formula.recipe import NewRows
from ...inference.parallel import Seed
from ...prediction.individual.predictions import past_follow_up
from ...prediction.model import CurveModel, Curves, Draws
from ..ranks.distribution import ResidualCurve
from ..ranks.draws import perturbed_curves
from ..ranks.method import Fit
from .covariance import Uncertainty
from .problem import Problem


def require_times(design: Design) -> None:
    if design.recipe.scale.base is None and design.time.min() < 0:
        raise AftsemError(
            "The response has negative values, so it is not a time. If it is a logarithm, "
            "refit with Surv(log(time), status)."
        )


@dataclass(frozen=True)
class ShiftedCurves(Curves):
    problem: Problem
    curve: ResidualCurve
    beta: np.ndarray

    def location(self, rows: NewRows) -> np.ndarray:
        return self.problem.location(rows, self.beta)

    def mean(self, rows: NewRows) -> np.ndarray:
        """Of the response, as the formula writes it."""
        return self.location(rows) + self.curve.mean

    def survival(self, rows: NewRows, times: np.ndarray) -> np.ndarray:
        return self.curve.survival(self.location(rows), times)

    def quantile(self, rows: NewRows, levels: np.ndarray) -> np.ndarray:
        return self.curve.quantile(self.location(rows), levels)

    def area(self, rows: NewRows, times: np.ndarray) -> np.ndarray:
        return self.curve.area(self.location(rows), times)


@dataclass(frozen=True)
class ShiftedModel(ShiftedCurves, CurveModel):
    fit: Fit
    errors: Uncertainty

    def area(self, rows: NewRows, times: np.ndarray) -> np.ndarray:
        require_times(self.problem.design)
        return super().area(rows, times)

    def draws(self, alpha: float, count: int, seed: Seed) -> Draws:
        centre, drawn = perturbed_curves(self.problem, self.fit, self.errors, alpha, count, seed)
        each = [ShiftedCurves(self.problem, curve, beta) for curve, beta in drawn]
        return Draws(self, ShiftedCurves(self.problem, centre, self.beta), each)

    def prognostic_score(self, rows: NewRows) -> np.ndarray:
        return self.mean(rows)

    @property
    def _last_time(self) -> float:
        design = self.problem.design
        return float(design.recipe.scale.to_time(design.time.max()))

    def follow_up(self, rows: NewRows) -> np.ndarray:
        return np.full(len(rows), self._last_time)

    def is_held(self, rows: NewRows, times: np.ndarray) -> np.ndarray:
        return self.curve.beyond(self.location(rows), times)

    def cautions(self, rows: NewRows, times: np.ndarray) -> list[str]:
        return beyond_the_data(self.is_held(rows, times), times, self._last_time)


def beyond_the_data(held: np.ndarray, times: np.ndarray, last_time: float) -> list[str]:
    cautions = past_follow_up("The time asked for", times, last_time)
    if held.any():
        cautions.append(
            f"For {counted(int(held.any(axis=0).sum()), 'row')}, time "
            f"{times[held.any(axis=1)].min():g} lies past the largest residual, which is "
            "censored. Survival is held at its last value there, so the result is an upper bound."
        )
    return cautions
