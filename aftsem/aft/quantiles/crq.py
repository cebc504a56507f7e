"""Censored quantile regression."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...diagnostics import Diagnostic, warning
from ...errors import check_fraction
from ...formula.build import build_design
from ...formula.design import Design, Needs
from ...inference.options import Options
from ...inference.refits import front_door
from ...inference.robust import few_clusters, fractional_counts, uses_robust_errors
from ...thresholds import MOST_TIED_SHARE_FOR_QUANTILES
from ..checks.notes import raw_time
from .fit import QuantileFit
from .results import CrqResults

_USUAL_TREND = (0.1, 0.9)


@dataclass(frozen=True, kw_only=True)
class CrqOptions(Options):
    q: Any = (0.1, 0.25, 0.5)
    is_single: bool = False  # whether the result is the regression of the one quantile `q`

    def fit(self, design: Design) -> Any:
        asked = np.unique(np.array(self.q, dtype=float))
        robust = uses_robust_errors(design, self.robust, "always")
        counts = np.ones(len(design)) if robust else design.row_weights
        fit = QuantileFit.of(design, counts, *(asked[[0, -1]] if len(asked) > 1 else _USUAL_TREND))
        cautions = fractional_counts(design, robust) + raw_time(design)
        cautions += (
            few_clusters(design.cluster) + fit.cautions(asked, counts) + _tied_events(design)
        )
        result = CrqResults(design, cautions, asked, robust, fit, _options=self)
        return result.at(self.q) if self.is_single else result


@front_door
def crq(
    formula: str,
    data: Any = None,
    *,
    q: Any = (0.1, 0.25, 0.5),
    weights: Any = None,
    cluster: Any = None,
    robust: bool | None = None,
    subset: Any = None,
    na_action: str = "omit",
    context: Mapping[str, Any] | None = None,
) -> CrqResults:
    """Fit a line to each quantile of a censored response, by the method of Peng and Huang (2008).

    It is the AFT model with coefficients that may differ between the early and the late events.

    Parameters
    ----------
    formula : str
        As in `aftsem`, such as ``"Surv(log(time), status) ~ age"``.
    q : float or list of float
        The quantiles to report. Those that censoring hides are NaN, with a warning.
    robust : bool, optional
        False reads the weights as counts of rows. Standard errors are robust either way.
    data, weights, cluster, subset, na_action, context
        As in `aftsem`.

    Returns
    -------
    CrqResults

    Examples
    --------
    >>> from aftsem import crq, datasets
    >>> fit = crq("Surv(log(time), status) ~ karno", datasets.load("veteran"))
    >>> fit.at(0.5).params.round(2)
    karno    0.04
    dtype: float64
    """
    shares = list(q) if np.ndim(q) else [q]
    for share in shares or [q]:
        check_fraction("q", share)
    design = build_design(
        formula,
        data,
        Needs("crq", ("offset", "cluster")),
        subset=subset,
        weights=weights,
        cluster=cluster,
        na_action=na_action,
        context=context,
    )
    return CrqOptions(q=tuple(shares), robust=robust).fit(design)


def _tied_events(design: Design) -> list[Diagnostic]:
    if not design.many_ties:
        return []
    tied = np.unique(design.time[design.event], return_counts=True)[1].max()
    if tied <= max(MOST_TIED_SHARE_FOR_QUANTILES * design.event.sum(), 2 * (len(design.names) + 1)):
        return []
    statement = (
        f"{tied:,} events share one time. The quantiles then move in jumps, and their intervals do "
        "not hold."
    )
    advice = "For rounded times, use survreg with rounded= and spread=, on the time itself."
    return [warning("tied events", statement, advice)]
