"""Cox's proportional hazards model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...errors import AftsemError, ConvergenceWarning, check_choice, check_count, warn
from ...formula.build import build_design
from ...formula.checks import coefficient_vector, infinite_coefficient_warning, whitened
from ...formula.design import Design, Needs
from ...inference.extreme_rows import extreme_rows_notes
from ...inference.options import Options
from ...inference.refits import front_door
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
from ..follow_up import in_plain_time, risk_sets
from ..information import require_information
from ..robustness import (
    Exposure,
    clustered_by_subject,
    is_robust,
    score_variance,
    thin_support_notes,
    without_zero_variances,
)
from .coxph_results import CoxphResults

_ROUND_OFF = 1e-6  # a coefficient with less of a part in the endless directions has none


def check_ties(ties: str) -> None:
    if isinstance(ties, str) and ties.lower() in ("exact", "discrete"):
        raise AftsemError(
            f"ties={ties!r} is not supported: there is no exact partial likelihood here. The "
            "nearest is ties='efron', which agrees with it where no events are tied, and is close "
            "where the tied events are a small share of those at risk."
        )
    check_choice("ties", ties, ("efron", "breslow"))


def efron_weight_notes(design: Design, ties: str, robust: bool) -> list[str]:
    """Repeating a row with an event would make ties, which Efron's method would then break."""
    if robust or ties != "efron" or np.all(design.row_weights[design.event] == 1):
        return []
    return [
        "Efron's method takes a row as one tied event whatever its weight, as in R, so this is "
        "not the fit to repeated rows. With ties='breslow' the two are the same."
    ]


def partial_likelihood(design: Design, ties: str) -> PartialLikelihood:
    check_ties(ties)
    return PartialLikelihood(risk_sets(design), design.event, design.row_weights, ties == "efron")


def robust_covariance(
    design: Design, at: Evaluation, x: np.ndarray, inverse: np.ndarray
) -> np.ndarray:
    return score_variance(at.score_residuals(x) @ inverse, design.row_weights, design.cluster)


def infinite_coefficients(
    design: Design, whitening: Whitening, z: np.ndarray, limit: LimitingLikelihood
) -> np.ndarray:
    """A mask of the coefficients that the limiting likelihood does not determine."""
    endless = whitening.matrix @ limit.subspaces(z)[1] * design.x.std(axis=0)[:, None]
    return np.asarray(np.linalg.norm(np.linalg.qr(endless)[0], axis=1) > _ROUND_OFF)


def _null_fit(
    design: Design, model: PartialLikelihood, ties: str, robust: bool, init: Any
) -> CoxphResults:
    if init is not None and np.size(init):
        raise AftsemError("This model has no coefficients to start from. Drop init.")
    at, none, empty = model.at(design.rows_for(None).offset), np.zeros(0), np.zeros((0, 0))
    if at.value == -np.inf:
        raise AftsemError("The relative risks overflow. Use a smaller offset.")
    return CoxphResults(
        _design=design,
        _diagnostics=efron_weight_notes(design, ties, robust),
        _params=none,
        _covariance=empty,
        cov_type="robust" if robust else "nonrobust",
        ties=ties,
        converged=True,
        iters=0,
        _at=at,
        _whitening=Whitening(none, empty),
        _maximum=Maximum(path=none[None], at=at, inverse=empty, next_step=none, converged=True),
        _whitened_covariance=empty,
        llnull=at.value,
        _score_statistic=0.0,
    )


def _maximise(
    design: Design,
    model: PartialLikelihood,
    whitening: Whitening,
    z: np.ndarray,
    init: Any,
    maxiter: int,
) -> tuple[Expansion, Maximum]:
    """The likelihood at zero, and its maximum. Only the latter has its rows in the data's order."""
    order = TimeOrder(model)
    model, z = order.model, order.sorted(z)
    offset = np.zeros(len(z)) if design.offset is None else order.sorted(design.offset)
    start = zero = np.zeros(z.shape[1])
    if init is not None:
        start = np.linalg.solve(whitening.matrix, coefficient_vector("init", init, design.names))
    at_zero = model.at(offset)
    if at_zero.value == -np.inf or (start.any() and model.at(offset + z @ start).value == -np.inf):
        raise AftsemError("The relative risks at the start overflow. Use a smaller init or offset.")
    null = Expansion.of(at_zero, z)
    require_information(design, whitening, null.information, model.step_weight.sum())
    maximum = newton(model, z, offset, start, maxiter, None if start.any() else null)
    if start.any() and not maximum.converged and len(maximum.path) <= maxiter:
        maximum = newton(model, z, offset, zero, maxiter, null)  # init lay where all is flat
    return null, replace(maximum, at=order.restored(maximum.at))


@dataclass(frozen=True, kw_only=True)
class CoxOptions(Options):
    ties: str = "efron"
    init: Any = None
    maxiter: int = 100

    def fit(self, design: Design) -> CoxphResults:
        ties, init, maxiter = self.ties, self.init, self.maxiter
        design = clustered_by_subject(in_plain_time(design), self.robust)
        robust, model = is_robust(design, self.robust), partial_likelihood(design, ties)
        if not design.names:
            return replace(_null_fit(design, model, ties, robust, init), _options=self)
        whitening, z = whitened(design)
        null, maximum = _maximise(design, model, whitening, z, init, maxiter)
        notes = efron_weight_notes(design, ties, robust)
        params, infinite = whitening.matrix @ maximum.path[-1], np.zeros(z.shape[1], dtype=bool)
        at = maximum.at  # that of the likelihood whose maximum gives the estimates
        if not is_clearly_finite(maximum) and (limit := LimitingLikelihood.find(model, design.x)):
            infinite = infinite_coefficients(design, whitening, z, limit)
            notes.append(infinite_coefficient_warning(design, infinite))
            warn(notes[-1])
            offset = design.rows_for(None).offset
            maximum = limit.maximum(z, offset, maxiter)
            at, params = maximum.at, whitening.matrix @ maximum.path[-1]
            params[infinite] = np.copysign(np.inf, limit.direction[infinite])
            # The predictions need that maximum as a point of the model itself, with its own strata.
            direction = np.linalg.solve(whitening.matrix, limit.direction)
            distance, far = limit.approach(model, offset + z @ maximum.path[-1], z @ direction)
            path = maximum.path + distance * direction
            maximum = replace(maximum, path=path, at=replace(far, value=at.value))
        if not maximum.converged:
            steps = len(maximum.path) - 1
            cure = (
                "Raise maxiter"
                if steps == maxiter
                else "The relative risks span too wide a range to compute: look for outlying "
                "covariates"
            )
            notes.append(f"coxph did not converge in {steps} iterations. {cure}.")
            warn(notes[-1], ConvergenceWarning)
        covariance, thin = maximum.inverse, []
        reported = np.where(infinite | infinite[:, None], np.nan, whitening.covariance(covariance))
        if robust:
            covariance = robust_covariance(design, at, z, covariance)
            sandwich = np.where(np.isnan(reported), np.nan, whitening.covariance(covariance))
            reported, lost = without_zero_variances(design, sandwich, reported)
            finite = whitening.matrix * ~infinite[:, None]
            thin = thin_support_notes(design, Exposure.of(at), z, maximum.inverse, finite)
            notes += lost + thin
            notes.append(
                "The likelihood-ratio and score tests assume independent, "
                "unweighted rows; the Wald and robust score tests do not."
            )
        if not thin:  # which names an outlier too
            for note in extreme_rows_notes(design, lambda: design.event - maximum.at.expected):
                notes.append(note)
                warn(note)
        return CoxphResults(
            _design=design,
            _options=replace(self, init=None),
            _diagnostics=notes,
            _params=params,
            _covariance=reported,
            cov_type="robust" if robust else "nonrobust",
            ties=ties,
            converged=maximum.converged,
            iters=len(maximum.path) - 1,
            _at=maximum.at,
            _whitening=whitening,
            _maximum=maximum,
            _whitened_covariance=covariance,
            llnull=null.at.value,
            _score_statistic=float(null.score @ np.linalg.solve(null.information, null.score)),
        )


@front_door
def coxph(
    formula: str,
    data: Any = None,
    *,
    ties: str = "efron",
    weights: Any = None,
    cluster: Any = None,
    id: Any = None,
    robust: bool | None = None,
    init: Any = None,
    maxiter: int = 100,
    subset: Any = None,
    na_action: str = "omit",
    context: Mapping[str, Any] | None = None,
) -> CoxphResults:
    """Fit Cox's model, ``hazard = baseline(t) * exp(x'b)``. A positive b means a shorter life.

    Parameters
    ----------
    formula : str
        ``Surv(start, stop, event)`` serves for delayed entry, time-varying covariates and
        recurrent events. ``strata()``, ``cluster()`` and ``offset()`` are as in R. With no
        covariates, as in ``~ 1``, the fit is the null model.
    ties : {"efron", "breslow"}
        The method for tied event times.
    robust : bool, optional
        Use the sandwich variance. As in R, the default is to do so with clusters or with weights
        that are not whole numbers; a coefficient that rests on one or two rows or clusters then
        gives a warning. Whole weights are counts. They give the fit to repeated rows under
        Breslow's ties, but not under Efron's, which takes each row as one tied event.
    id : str or array, optional
        The subject of each row, whose rows must not overlap in time. As in R, the errors are
        robust by default if a subject has several events, and robust errors take the subjects
        as clusters unless others are given.
    init : array, optional
        The start value. The default is zero.
    maxiter : int
        The most Newton steps.
    data, weights, cluster, subset, na_action, context
        As in `aftsem`.

    Returns
    -------
    CoxphResults

    Examples
    --------
    >>> from aftsem import coxph, datasets
    >>> coxph("Surv(time, status) ~ age + sex", datasets.load("lung")).params.round(4)
    age    0.0170
    sex   -0.5132
    dtype: float64
    """
    check_count("maxiter", maxiter, 1)
    design = build_design(
        formula,
        data,
        Needs("coxph", ("start", "strata", "offset", "cluster")),
        subset=subset,
        weights=weights,
        cluster=cluster,
        id=id,
        na_action=na_action,
        context=context,
    )
    return CoxOptions(ties=ties, robust=robust, init=init, maxiter=maxiter).fit(design)
