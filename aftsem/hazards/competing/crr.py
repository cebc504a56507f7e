"""The regression of Fine and Gray (1999) on the cumulative incidence of one cause."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import AftsemError, ConvergenceWarning, counted, warn
from ...formula.build import build_design
from ...formula.causes import Causes, as_list
from ...formula.checks import infinite_coefficient_warning, whitened
from ...formula.design import Design, Needs
from ...inference.extreme_rows import extreme_rows_notes
from ...inference.options import Options
from ...inference.refits import front_door
from ...numerics.risk_sets.monotone import is_clearly_finite
from ...numerics.risk_sets.partial_likelihood import Expansion, PartialLikelihood, newton, take_rows
from ...numerics.risk_sets.subdistribution import SubdistributionSets, score_influence
from ...numerics.risk_sets.sums import sort_with_order
from ..follow_up import in_plain_time
from ..information import require_information
from ..robustness import Exposure, is_robust, score_variance, thin_support_notes
from .crr_results import CrrResults
from .status_checks import merged_cause_warnings

_MOST_STEPS = 100
_STILL_MOVING = 1e-3  # the next step of a coefficient, for one standard deviation


@dataclass(frozen=True, kw_only=True)
class CrrOptions(Options):
    def fit(self, design: Design) -> CrrResults:
        design = in_plain_time(design)
        if not design.names:
            raise AftsemError(
                "The formula has no covariates. Add one, or use cuminc for the curves."
            )
        robust, (whitening, z) = is_robust(design, self.robust), whitened(design)
        order = sort_with_order(design.time)[1]  # running sums then read memory from end to end
        rows, z = design.take(order), take_rows(z, order)
        competing, offset = rows.competing, rows.rows_for(None).offset
        risk = SubdistributionSets(rows.time, competing, ~rows.event & ~competing, rows.row_weights)
        model = PartialLikelihood(risk, rows.event, rows.row_weights, efron=False)
        at_zero = model.at(offset)
        if at_zero.value == -np.inf:
            raise AftsemError("The relative risks overflow. Use a smaller offset.")
        null = Expansion.of(at_zero, z)
        require_information(design, whitening, null.information, model.step_weight.sum())
        maximum = newton(model, z, offset, np.zeros(z.shape[1]), _MOST_STEPS, null)
        influence = score_influence(maximum.at, z) @ maximum.inverse
        roots = rows.row_weights if robust else np.sqrt(rows.row_weights)
        covariance = score_variance(influence, roots, rows.cluster)

        params, infinite = whitening.matrix @ maximum.path[-1], np.zeros(z.shape[1], bool)
        notes = merged_cause_warnings(design)
        if maximum.converged and not is_clearly_finite(maximum):
            moves = whitening.matrix @ maximum.next_step * design.x.std(axis=0)
            infinite = np.abs(moves) > _STILL_MOVING
            params[infinite] = np.copysign(np.inf, moves[infinite])
        if infinite.any():
            notes.append(infinite_coefficient_warning(design, infinite))
        notes += extreme_rows_notes(rows, lambda: rows.event - maximum.at.expected)
        for note in notes:
            warn(note)
        finite, exposure = whitening.matrix * ~infinite[:, None], Exposure.of(maximum.at)
        notes += thin_support_notes(rows, exposure, z, maximum.inverse, finite, not robust)
        if not maximum.converged:
            notes.append(
                f"crr did not converge in {counted(len(maximum.path) - 1, 'iteration')}. Look for "
                "outlying covariates, and for levels without events."
            )
            warn(notes[-1], ConvergenceWarning)
        return CrrResults(
            _design=design,
            _options=self,
            _diagnostics=notes,
            _params=params,
            _covariance=np.where(
                infinite | infinite[:, None], np.nan, whitening.covariance(covariance)
            ),
            cov_type="robust" if robust else "sandwich",
            converged=maximum.converged,
            _order=order,
            _whitening=whitening,
            _maximum=maximum,
            _whitened_covariance=covariance,
        )


@front_door
def crr(
    formula: str,
    data: Any = None,
    *,
    cause: Any,
    censored: Any = 0,
    weights: Any = None,
    cluster: Any = None,
    robust: bool | None = None,
    subset: Any = None,
    na_action: str = "omit",
    context: Mapping[str, Any] | None = None,
) -> CrrResults:
    """Fit Fine and Gray's model, ``1 - incidence(t) = (1 - baseline(t)) ** exp(x'b)``.

    A positive b means that more have had this cause by any time. That may be because it comes
    faster, or because the other causes come more slowly. Censoring must not depend on x.

    Parameters
    ----------
    formula : str
        Such as ``"Surv(time, status) ~ age + sex"``. The status may be numbers, text or categories.
    cause
        The value of the status whose incidence is modelled. A list of values counts as one cause.
    censored : optional
        The value that marks a censored row, a list of such values, or None if no row is censored.
    robust : bool, optional
        Whether weights are sampling weights, and not counts of rows. The default is as in `coxph`.
        The errors are a sandwich either way, which allows for the estimated censoring curve.
    data, weights, cluster, subset, na_action, context
        As in `aftsem`.

    Returns
    -------
    CrrResults

    Examples
    --------
    >>> from aftsem import crr, datasets
    >>> crr("Surv(time, status) ~ log(bili)", datasets.load("pbc"), cause=2).params.round(2)
    log(bili)    0.91
    dtype: float64
    """
    if not as_list(cause):
        raise AftsemError("cause must be the value of the status whose incidence is modelled.")
    design = build_design(
        formula,
        data,
        Needs("crr", ("offset", "cluster"), causes=Causes(censored, cause)),
        subset=subset,
        weights=weights,
        cluster=cluster,
        na_action=na_action,
        context=context,
    )
    return CrrOptions(robust=robust).fit(design)
