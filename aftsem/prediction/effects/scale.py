"""The scale on which a model's effects are read, and contrasts of coefficients on it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...errors import AftsemError, check_fraction
from ...inference.hypotheses import critical_value, two_sided
from ...inference.results import RegressionResults, Results


@dataclass(frozen=True)
class EffectScale:
    name: str
    log_base: float | None = None  # None for differences

    @property
    def is_ratio(self) -> bool:
        return self.log_base is not None

    def show(self, linear: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return linear if self.log_base is None else np.exp(linear * self.log_base)


def with_coefficients(fit: Results, call: str) -> RegressionResults:
    if not isinstance(fit, RegressionResults):
        raise AftsemError(
            f"{call} needs constant coefficients, but this model's change with time. Use its "
            "plot() or cumulative_coefficients(), or fit addhaz for constant ones."
        )
    return fit


def effect_scale(fit: RegressionResults) -> EffectScale:
    if hasattr(fit, "time_ratios"):
        try:
            fit.time_ratios()
        except AftsemError:  # the response is no logarithm
            return EffectScale("Coefficient")
        return EffectScale("Time ratio", math.log(fit._design.recipe.scale.base or math.e))
    if hasattr(fit, "hazard_ratios"):
        return EffectScale("Hazard ratio", 1.0)
    additive = hasattr(fit, "plot_risk_differences")
    return EffectScale("Hazard difference" if additive else "Coefficient")


def linear_contrasts(fit: RegressionResults, matrix: np.ndarray, alpha: float) -> np.ndarray:
    """The estimate, its limits and its p-value, for each row of `matrix`."""
    check_fraction("alpha", alpha)
    values = np.full((len(matrix), 4), np.nan)
    for out, row in zip(values, matrix, strict=True):
        used = row != 0  # an infinite coefficient spoils only the contrasts that involve it
        with np.errstate(invalid="ignore", divide="ignore"):
            out[0] = row[used] @ fit._params[used]
            if fit.cov_type == "none":
                continue
            if not used.any():
                out[1:3] = 0
                continue
            error = np.sqrt(fit._contrast(row[None])[1][0, 0])
            df = fit._degrees_of_freedom.of_each(row[None])[0]
            margin = critical_value(alpha, df) * error
            out[1:] = out[0] - margin, out[0] + margin, two_sided(out[0] / error, df)
    return values
