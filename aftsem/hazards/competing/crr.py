"""The regression of Fine and Gray (1999) on the cumulative incidence of one cause."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ...errors import AftsemError
from ...formula.build import build_design
from ...formula.causes import Causes, as_list
from ...formula.checks import whitened
from ...formula.design import Design, Needs
from ...inference.extreme_rows import extreme_rows_notes
from ...inference.options import Options
from ...inference.refits import front_door
from ...inference.robust import uses_robust_errors
from ...numerics.risk_sets.partial_likelihood import take_rows
from ...numerics.risk_sets.strata import grouped_by_stratum
from ...numerics.risk_sets.subdistribution import score_influence
from ...numerics.risk_sets.sums import sort_with_order
from ..cox.fitting import fit_partial_likelihood
from ..follow_up import in_plain_time
from .censoring import CensoringCheck, subdistribution_likelihood
from .crr_results import CrrResults
from .status_checks import merged_cause_warnings


@dataclass(frozen=True, kw_only=True)
class CrrOptions(Options):
    def fit(self, design: Design) -> CrrResults:
        design = in_plain_time(design)
        if not design.names:
            raise AftsemError(
                "The formula has no covariates. Add one, or use cuminc for the curves."
            )
        robust = uses_robust_errors(design, self.robust, "fractional weights")
        whitening, z = whitened(design)
        # In this order, running sums read memory from end to end.
        order = grouped_by_stratum(sort_with_order(design.time)[1], design.strata)
        rows, z = design.take(order), take_rows(z, order)
        model = subdistribution_likelihood(rows)
        fit = fit_partial_likelihood(
            rows, model, whitening, z, robust=robust, scores=score_influence
        )
        maximum = fit.maximum
        extreme_rows = extreme_rows_notes(rows, lambda: rows.event - maximum.at.expected)
        censoring = CensoringCheck(design, rows, order, fit, whitening, z, robust).warnings()
        return CrrResults(
            _design=design,
            _options=self,
            _diagnostics=merged_cause_warnings(design) + fit.diagnostics + censoring + extreme_rows,
            _params=fit.params,
            _covariance=fit.covariance,
            cov_type="robust" if robust else "sandwich",
            converged=maximum.converged,
            _order=order,
            _whitening=whitening,
            _maximum=maximum,
            _whitened_covariance=fit.whitened_covariance,
        )


@front_door
def crr(
    formula: str,
    data: Any = None,
    *,
    cause: Any,
    censored: Any = 0,
    cengroup: Any = None,
    weights: Any = None,
    cluster: Any = None,
    robust: bool | None = None,
    subset: Any = None,
    na_action: str = "omit",
    context: Mapping[str, Any] | None = None,
) -> CrrResults:
    """Fit Fine and Gray's model, ``1 - incidence(t) = (1 - baseline(t)) ** exp(x'b)``.

    A positive b means that more have had this cause by any time. That may be because it comes
    faster, or because the other causes come more slowly. If the censoring depends on x, as
    when follow-up differs by group or era, give `cengroup`. A warning says when that matters.

    Parameters
    ----------
    formula : str
        Such as ``"Surv(time, status) ~ age + sex"``. The status may be numbers, text or categories.
        ``strata()`` gives each stratum its own baseline and censoring curve.
    cause
        The value of the status whose incidence is modelled. A list of values counts as one cause.
    censored : optional
        The value that marks a censored row, a list of such values, or None if no row is censored.
    cengroup : str or array, optional
        A column or an expression, such as ``"year > 2010"``. Each of its values gets its own
        censoring curve, within each stratum.
    robust : bool, optional
        Whether weights are sampling weights, and not counts of rows. The default is as in `coxph`.
        Either way, the sandwich standard errors allow for the estimated censoring weights.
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
        Needs("crr", ("strata", "offset", "cluster"), causes=Causes(censored, cause)),
        subset=subset,
        weights=weights,
        cluster=cluster,
        cengroup=cengroup,
        na_action=na_action,
        context=context,
    )
    return CrrOptions(robust=robust).fit(design)
