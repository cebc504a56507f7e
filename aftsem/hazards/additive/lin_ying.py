"""The additive hazards model with constant risk differences."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from ...diagnostics import Diagnostic, note, warning
from ...errors import AftsemError
from ...formula.build import build_design
from ...formula.checks import levels_without_events, no_events_notes, whitened
from ...formula.design import Design, Needs
from ...inference.options import Options
from ...inference.refits import front_door
from ...inference.robust import uses_robust_errors
from ...inference.times import horizon
from ...numerics.whitening import Whitening
from ...thresholds import NONRANDOM_VALIDATION_Z
from ..follow_up import in_plain_time
from ..information import require_information
from ..robustness import (
    Exposure,
    standard_error_warnings,
    thin_support_warnings,
    without_zero_variances,
)
from .corrected_score import CorrectedScore, Mismeasured, fit_error_model
from .lin_ying_results import AddhazResults, Correction
from .pseudo_score import PseudoScore, Solution, Timeline


@dataclass(frozen=True, kw_only=True)
class AddhazOptions(Options):
    tau: float | None = None
    surrogate: Mapping[str, str] | None = None
    error_model: str | None = None
    error_params: Mapping[str, float] | None = None
    w: float | str = "optimal"

    def for_refits(self, has_robust_errors: bool) -> Self:
        if self.surrogate:
            raise AftsemError(
                "A fit with surrogate= cannot be refitted in parts. Refit it yourself."
            )
        return super().for_refits(has_robust_errors)

    def fit(self, design: Design) -> AddhazResults:
        tau, surrogate, w = self.tau, self.surrogate, self.w
        design = in_plain_time(design)
        if design.start is None and design.time.min() < 0:
            raise AftsemError(
                f"{design.recipe.scale.time!r} has negative values, but addhaz counts time "
                "from zero."
            )
        end = float(min(np.inf if tau is None else horizon(tau), design.time.max()))
        robust = uses_robust_errors(design, self.robust, "fractional weights")
        if surrogate is None:
            return replace(_plain_fit(design, end, robust), _options=self)

        ((true, surrogate_name),) = surrogate.items()
        line = Timeline(design, end)
        covariate = Mismeasured.of(design, true, surrogate_name, line.event)
        validated = covariate.validated
        selection = _selection_warnings(design, validated, true)
        error_model = fit_error_model(
            design.x[validated, covariate.column], covariate.surrogate[validated],
            np.unique(covariate.surrogate), self.error_model, self.error_params, surrogate_name,
        )  # fmt: skip
        validation_only = _plain_fit(
            design.take(validated, renumber=True), end, robust, "validation-only"
        )
        design_filled = replace(
            design, x=covariate.filled(design.x, error_model, error_model.theta)[0]
        )
        naive = _plain_fit(design_filled, end, robust, "naive")
        naive, validation_only = (
            replace(fit, _diagnostics=selection + fit._diagnostics)
            for fit in (naive, validation_only)
        )
        score = CorrectedScore(design, line, naive._whitening, covariate, error_model)
        weight = score.optimal_weight() if w == "optimal" else float(w)
        correction = Correction(true, surrogate_name, error_model, weight, naive, validation_only)
        solution = score.solve(weight, robust)
        result = _results(
            design_filled, naive._whitening, solution, robust, "corrected", correction
        )
        return replace(result, _options=self, _diagnostics=selection + result._diagnostics)


@front_door
def addhaz(
    formula: str,
    data: Any = None,
    *,
    tau: float | None = None,
    surrogate: Mapping[str, str] | None = None,
    error_model: str | None = None,
    error_params: Mapping[str, float] | None = None,
    w: float | str = "optimal",
    weights: Any = None,
    cluster: Any = None,
    robust: bool | None = None,
    subset: Any = None,
    na_action: str = "omit",
    context: Mapping[str, Any] | None = None,
) -> AddhazResults:
    """Fit Lin and Ying's model, ``hazard = baseline(t) + x'b``.

    A coefficient is a number of extra events for each unit of time. One that rests on one or two
    rows or clusters gives a warning.

    Parameters
    ----------
    formula : str
        ``Surv(start, stop, event)`` serves for time-varying covariates.
    tau : float, optional
        End follow-up at this time.
    surrogate : dict, optional
        ``{true: surrogate}``, for one covariate that is missing outside a random validation
        subset, and a column that measures it with error in every row. The fit is then Kulich's
        corrected pseudo-score. Given the true value, the error must be independent of the times
        and of the other covariates.
    error_model : {"general", "additive", "misclassification"}, optional
        ``general`` has a linear mean and a quadratic variance. It is the default, and is
        ``misclassification`` where both columns have two values.
    error_params : dict, optional
        Known parameters: ``gamma0``, ``gamma1``, ``v0``, ``v1`` and ``v2``; or ``variance``; or
        ``sensitivity`` and ``specificity``, with the higher value as positive. The default is to
        estimate them from the validation subset, which the standard errors allow for.
    w : "optimal" or float
        The weight, from 0 to 1, of the rows outside the validation subset.
    robust : bool, optional
        As in `coxph`: build the sandwich from martingale residuals, not from the events alone.
    data, weights, cluster, subset, na_action, context
        As in `aftsem`.

    Returns
    -------
    AddhazResults

    Examples
    --------
    >>> from aftsem import addhaz, datasets
    >>> addhaz("Surv(edrel / 365.25, rel) ~ histol", datasets.load("nwtco")).params.round(6)
    histol    0.077175
    dtype: float64
    """
    needs = Needs("addhaz", ("start", "cluster"))
    if surrogate is None:
        if error_model is not None or error_params is not None or w != "optimal":
            raise AftsemError("error_model, error_params and w apply only with surrogate=.")
    else:
        if not isinstance(surrogate, Mapping) or len(surrogate) != 1 or weights is not None:
            raise AftsemError(
                "surrogate must map one covariate to its surrogate, as in "
                "{'histol': 'instit'}, and takes no weights."
            )
        if w != "optimal" and not (isinstance(w, numbers.Real) and 0 <= float(w) <= 1):
            raise AftsemError(f"w must be 'optimal' or a number from 0 to 1, not {w!r}.")
        needs = replace(needs, may_miss=tuple(surrogate), extras=tuple(surrogate.values()))
    design = build_design(
        formula,
        data,
        needs,
        subset=subset,
        weights=weights,
        cluster=cluster,
        na_action=na_action,
        context=context,
    )
    options = AddhazOptions(
        tau=tau,
        surrogate=surrogate and dict(surrogate),
        error_model=error_model,
        error_params=error_params,
        w=w,
        robust=robust,
    )
    return options.fit(design)


def _selection_warnings(design: Design, validated: np.ndarray, name: str) -> list[Diagnostic]:
    """In a random subset, the correlation with an outcome has a variance of one over the rows."""
    order = pd.Series(design.time).rank().to_numpy()
    units = len(design) if design.cluster is None else int(design.cluster.max()) + 1
    for kind, outcome in (("status", design.event), ("times", order)):
        if np.ptp(outcome * 1.0) and not validated.all():
            z = np.corrcoef(validated, outcome)[0, 1] * np.sqrt(units)
            if abs(z) > NONRANDOM_VALIDATION_Z:
                statement = (
                    f"The rows in which {name!r} is known are no random subset: they differ from "
                    f"the others in their {kind} more than chance usually allows. The correction "
                    "is then biased."
                )
                advice = (
                    f"Keep {name!r} only in a subset that was drawn at random, or fit the known "
                    "rows alone, with sampling weights."
                )
                return [warning("nonrandom validation subset", statement, advice)]
    return []


def _plain_fit(design: Design, end: float, robust: bool, method: str = "addhaz") -> AddhazResults:
    line = Timeline(design, end)
    design = replace(design, event=line.event)
    whitening, z = whitened(design)
    score = PseudoScore.of(line, z, design.row_weights)
    require_information(design, whitening, score.slope, design.row_weights @ line.length)
    return _results(design, whitening, score.solve(design.cluster, robust), robust, method, None)


def _results(
    design: Design,
    whitening: Whitening,
    solution: Solution,
    robust: bool,
    method: str,
    correction: Correction | None,
) -> AddhazResults:
    score, line = solution.score, solution.score.line
    design, risk, weights = replace(design, event=line.event), line.risk, score.weights
    gaps = "Nobody is at risk in part of the follow-up. Predictions take the hazard there as zero."
    diagnostics = standard_error_warnings(design, robust)
    if line.has_gaps:
        diagnostics.append(note("gaps in follow-up", gaps))
    if method == "addhaz":
        diagnostics += no_events_notes(levels_without_events(design))
    # The slope of the pseudo-score is an information whose clock is time itself.
    exposure = Exposure(
        risk.at_risk, risk.exposure, line.widths, risk.at_risk(weights), weights, 1.0, line.length
    )
    inverse = np.linalg.inv(score.slope)
    diagnostics += thin_support_warnings(
        design, exposure, score.x, inverse, whitening.matrix, not robust
    )
    covariance = whitening.covariance(solution.covariance)
    if robust and method == "addhaz":
        model_based = whitening.covariance(score.solve(None, robust=False).covariance)
        covariance, zero_variances = without_zero_variances(design, covariance, model_based)
        diagnostics += zero_variances
    return AddhazResults(
        _design=design,
        _diagnostics=diagnostics,
        _params=whitening.matrix @ solution.beta,
        _covariance=covariance,
        cov_type="robust" if robust else "sandwich",
        _method=method,
        _whitening=whitening,
        _solution=solution,
        _correction=correction,
    )
