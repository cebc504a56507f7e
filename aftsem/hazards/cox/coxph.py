"""Cox's proportional hazards model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...diagnostics import Diagnostic, note
from ...errors import AftsemError, check_choice, check_count
from ...formula.build import build_design
from ...formula.checks import whitened
from ...formula.design import Design, Needs
from ...inference.extreme_rows import extreme_rows_notes
from ...inference.options import Options
from ...inference.refits import front_door
from ...inference.robust import uses_robust_errors
from ...numerics.risk_sets.partial_likelihood import Evaluation, Maximum, PartialLikelihood
from ...numerics.whitening import Whitening
from ..follow_up import in_plain_time, risk_sets
from ..robustness import clustered_by_subject, standard_error_warnings
from .coxph_results import CoxphResults
from .fitting import evaluate_start, fit_partial_likelihood


def check_ties(ties: str) -> None:
    if isinstance(ties, str) and ties.lower() in ("exact", "discrete"):
        raise AftsemError(
            f"ties={ties!r} is not supported: there is no exact partial likelihood here. The "
            "nearest is ties='efron', which agrees with it where no events are tied, and is close "
            "where the tied events are a small share of those at risk."
        )
    check_choice("ties", ties, ("efron", "breslow"))


def efron_weight_notes(design: Design, ties: str, robust: bool) -> list[Diagnostic]:
    """Repeating a row with an event would make ties, which Efron's method would then break."""
    if robust or ties != "efron" or np.all(design.row_weights[design.event] == 1):
        return []
    statement = (
        "Efron's method takes a row as one tied event whatever its weight, as in R, so this is "
        "not the fit to repeated rows."
    )
    return [note("weighted ties", statement, "With ties='breslow' the two are the same.")]


def partial_likelihood(design: Design, ties: str) -> PartialLikelihood:
    check_ties(ties)
    return PartialLikelihood(risk_sets(design), design.event, design.row_weights, ties == "efron")


def _null_fit(
    design: Design, model: PartialLikelihood, ties: str, robust: bool, init: Any
) -> CoxphResults:
    if init is not None and np.size(init):
        raise AftsemError("This model has no coefficients to start from. Drop init.")
    at, none, empty = (
        evaluate_start(model, design.rows_for(None).offset),
        np.zeros(0),
        np.zeros((0, 0)),
    )
    return CoxphResults(
        _design=design,
        _diagnostics=standard_error_warnings(design, robust)
        + efron_weight_notes(design, ties, robust),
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


@dataclass(frozen=True, kw_only=True)
class CoxOptions(Options):
    ties: str = "efron"
    init: Any = None
    maxiter: int = 100

    def fit(self, design: Design) -> CoxphResults:
        ties, init, maxiter = self.ties, self.init, self.maxiter
        design = clustered_by_subject(in_plain_time(design), self.robust)
        robust = uses_robust_errors(design, self.robust, "fractional weights")
        model = partial_likelihood(design, ties)
        if not design.names:
            return replace(_null_fit(design, model, ties, robust, init), _options=self)
        whitening, z = whitened(design)
        scores = Evaluation.score_residuals if robust else None
        fit = fit_partial_likelihood(
            design, model, whitening, z, robust=robust, scores=scores, init=init, maxiter=maxiter
        )
        null, maximum = fit.null, fit.maximum
        diagnostics = efron_weight_notes(design, ties, robust) + fit.diagnostics
        if robust:
            statement = (
                "The likelihood-ratio and score tests assume independent, unweighted rows; the "
                "Wald and robust score tests do not."
            )
            diagnostics.append(note("model-based tests", statement))
        if all(found.code != "thin support" for found in diagnostics):  # it names an outlier too
            diagnostics += extreme_rows_notes(design, lambda: design.event - maximum.at.expected)
        return CoxphResults(
            _design=design,
            _options=replace(self, init=None),
            _diagnostics=diagnostics,
            _params=fit.params,
            _covariance=fit.covariance,
            cov_type="robust" if robust else "nonrobust",
            ties=ties,
            converged=maximum.converged,
            iters=len(maximum.path) - 1,
            _at=maximum.at,
            _whitening=whitening,
            _maximum=maximum,
            _whitened_covariance=fit.whitened_covariance,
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
        The subject of each row, whose rows must not overlap in time. As in R, the standard errors
        are robust by default if a subject has several events, and robust standard errors take the
        subjects as clusters unless others are given.
    init : array, optional
        The start value. The default is zero.
    maxiter : int
        The maximum number of Newton steps.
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
