"""Maximise a partial likelihood, for Cox's model and for Fine and Gray's."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...diagnostics import Diagnostic, not_converged
from ...errors import AftsemError, counted
from ...formula.checks import coefficient_vector, infinite_coefficient_warning
from ...formula.design import Design
from ...numerics.risk_sets.monotone import LimitingLikelihood, is_clearly_finite
from ...numerics.risk_sets.partial_likelihood import (
    Evaluation,
    Expansion,
    Maximum,
    PartialLikelihood,
    newton,
)
from ...numerics.risk_sets.time_order import TimeOrder
from ...numerics.whitening import Whitening
from ..information import require_information
from ..robustness import (
    Exposure,
    score_variance,
    standard_error_warnings,
    thin_support_warnings,
    without_zero_variances,
)

_MAX_ITERATIONS = 100  # where the user cannot set the limit
_ROUND_OFF = 1e-6  # a smaller component in the undetermined directions counts as zero


@dataclass(frozen=True)
class PartialLikelihoodFit:
    null: Expansion  # at coefficients of zero
    maximum: Maximum
    params: np.ndarray
    covariance: np.ndarray  # NaN for an infinite coefficient
    whitened_covariance: np.ndarray
    diagnostics: list[Diagnostic]


def evaluate_start(
    model: PartialLikelihood, log_risk: np.ndarray, cause: str = "offset"
) -> Evaluation:
    at = model.at(log_risk)
    if at.value == -np.inf:
        raise AftsemError(f"The relative risks at the start overflow. Use a smaller {cause}.")
    return at


def maximise(
    design: Design,
    order: TimeOrder,
    whitening: Whitening,
    z: np.ndarray,
    init: Any = None,
    maxiter: int = _MAX_ITERATIONS,
) -> tuple[Expansion, Maximum]:
    """The likelihood at zero, and its maximum. Their rows, and those of `z`, are in `order`."""
    model = order.model
    offset = np.zeros(len(z)) if design.offset is None else order.sorted(design.offset)
    start = zero = np.zeros(z.shape[1])
    if init is not None:
        start = np.linalg.solve(whitening.matrix, coefficient_vector("init", init, design.names))
    first = null = Expansion.of(evaluate_start(model, offset), z)
    if start.any():
        first = Expansion.of(evaluate_start(model, offset + z @ start, "init or offset"), z)
    require_information(design, whitening, null.information, model.step_weight.sum())
    maximum = newton(model, z, offset, start, maxiter, first)
    if start.any() and not maximum.converged and len(maximum.path) <= maxiter:
        maximum = newton(model, z, offset, zero, maxiter, null)  # the likelihood is flat at init
    return null, maximum


def infinite_coefficients(
    design: Design, whitening: Whitening, z: np.ndarray, limit: LimitingLikelihood
) -> np.ndarray:
    """A mask of the coefficients that the limiting likelihood does not determine."""
    undetermined = whitening.matrix @ limit.subspaces(z)[1] * design.x.std(axis=0)[:, None]
    return np.asarray(np.linalg.norm(np.linalg.qr(undetermined)[0], axis=1) > _ROUND_OFF)


def fit_partial_likelihood(
    design: Design,
    model: PartialLikelihood,
    whitening: Whitening,
    z: np.ndarray,
    *,
    robust: bool,
    scores: Callable[[Evaluation, np.ndarray], np.ndarray] | None,
    init: Any = None,
    maxiter: int | None = None,
) -> PartialLikelihoodFit:
    """The maximum or, if there is none, that of the limiting likelihood.

    `scores` gives each row's influence on the score, for a sandwich covariance. Without it, the
    covariance is the inverse of the information. `robust` says that weights are sampling weights.
    """
    order, iterations = TimeOrder(model), maxiter or _MAX_ITERATIONS
    null, maximum = maximise(design, order, whitening, order.sorted(z), init, iterations)
    at = order.restored(maximum.at)  # of the likelihood whose maximum gives the estimates
    maximum, diagnostics = replace(maximum, at=at), standard_error_warnings(design, robust)
    params, infinite = whitening.matrix @ maximum.path[-1], np.zeros(z.shape[1], dtype=bool)
    if not is_clearly_finite(maximum) and (limit := LimitingLikelihood.find(model, design.x)):
        infinite = infinite_coefficients(design, whitening, z, limit)
        diagnostics.append(infinite_coefficient_warning(design, infinite))
        offset = design.rows_for(None).offset
        maximum = limit.maximum(z, offset, iterations)
        at, params = maximum.at, whitening.matrix @ maximum.path[-1]
        params[infinite] = np.copysign(np.inf, limit.direction[infinite])
        # Predictions need that maximum as a point of the original model, with the original strata.
        direction = np.linalg.solve(whitening.matrix, limit.direction)
        distance, far = limit.approach(model, offset + z @ maximum.path[-1], z @ direction)
        path = maximum.path + distance * direction
        maximum = replace(maximum, path=path, at=replace(far, value=at.value))
    if not maximum.converged:
        steps = len(maximum.path) - 1
        advice = (
            "The relative risks span too wide a range to compute: look for outlying covariates."
        )
        statement = f"The fit did not converge in {counted(steps, 'iteration')}."
        diagnostics.append(
            not_converged(statement, "Raise maxiter." if steps == maxiter else advice)
        )

    inverse = whitened_covariance = maximum.inverse
    covariance = np.where(infinite | infinite[:, None], np.nan, whitening.covariance(inverse))
    if scores is not None:
        weights = design.row_weights if robust else np.sqrt(design.row_weights)
        whitened_covariance = score_variance(scores(at, z) @ inverse, weights, design.cluster)
        sandwich = np.where(np.isnan(covariance), np.nan, whitening.covariance(whitened_covariance))
        covariance, zero_variances = without_zero_variances(design, sandwich, covariance)
        finite = whitening.matrix * ~infinite[:, None]
        diagnostics += zero_variances
        diagnostics += thin_support_warnings(
            design, Exposure.of(at), z, inverse, finite, repeated=not robust
        )
    return PartialLikelihoodFit(null, maximum, params, covariance, whitened_covariance, diagnostics)
