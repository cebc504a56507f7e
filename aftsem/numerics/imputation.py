"""The Buckley–James imputation, for several sets of residuals at once."""

from __future__ import annotations

import numpy as np

from .risk_sets import suffix_sums


def impute(
    residuals: np.ndarray, event: np.ndarray, weights: np.ndarray, tolerance: float
) -> np.ndarray:
    """Replace each censored residual by the Kaplan–Meier mean of those above it.

    Each row of `residuals` and `weights` is one problem. Events come before censorings that are
    within `tolerance`, and the mass left at the end goes to the largest residual.
    """
    order = (residuals - tolerance * event).argsort(axis=1)
    censored = ~event[order]
    order += residuals.shape[1] * np.arange(len(residuals))[:, None]
    ordered = residuals.take(order)
    at_risk = suffix_sums(weights.take(order), axis=1)
    survival = at_risk[:, 1:] / at_risk[:, :-1]
    np.maximum(survival, censored[:, :-1], out=survival)
    survival.cumprod(axis=1, out=survival)
    area = ordered[:, 1:] - ordered[:, :-1]
    area *= survival
    excess = suffix_sums(area, axis=1)
    excess /= survival
    excess *= censored[:, :-1]
    ordered[:, :-1] += excess
    imputed = np.empty(residuals.size)
    imputed[order] = ordered
    return imputed.reshape(residuals.shape)
