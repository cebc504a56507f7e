"""Censored quantile regression."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import check_fraction, listing
from ...formula.build import build_design
from ...formula.design import Design, Needs
from ...inference.options import Options
from ...inference.refits import front_door
from ...inference.sandwich import few_clusters, is_robust
from ..checks.notes import raw_time
from ..fitting.fit import warned_of
from .fit import QuantileFit
from .results import CrqResults

_FEWEST_BEYOND = 5  # events for each parameter, on either side of a plane
_USUAL_TREND = (0.1, 0.9)
_MANY_TIED = 0.05  # of the events, at one time


@dataclass(frozen=True, kw_only=True)
class CrqOptions(Options):
    q: Any = (0.1, 0.25, 0.5)
    is_single: bool = False  # whether the result is the regression of the one quantile `q`

    def fit(self, design: Design) -> Any:
        asked = np.unique(np.array(self.q, dtype=float))
        robust = is_robust(design, self.robust, default=True)
        counts = np.ones(len(design)) if robust else design.row_weights
        fit = QuantileFit.of(design, counts, *(asked[[0, -1]] if len(asked) > 1 else _USUAL_TREND))
        cautions = raw_time(design) + few_clusters(design) + _doubts(design, fit, asked, counts)
        result = CrqResults(design, warned_of(cautions, []), asked, robust, fit, _options=self)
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
        False reads the weights as counts of rows. The errors come from the residuals either way.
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


def _doubts(design: Design, fit: QuantileFit, q: np.ndarray, counts: np.ndarray) -> list[str]:
    cautions, visible, size = [], fit.is_visible(q), len(fit.to_user)
    if not visible.all():
        cautions.append(
            f"Censoring hides the quantile {listing(q[~visible])}, which is given as NaN: past "
            f"q={fit.grid[-1]:g}, some rows are not followed for long enough. Ask for a smaller q."
        )
    events = counts @ design.event
    below = np.interp(q, fit.grid, fit.targets[:, 0]) / (fit.rows.weights @ design.event) * events
    if (thin := visible & (np.minimum(below, events - below) < _FEWEST_BEYOND * size)).any():
        cautions.append(
            f"At q={listing(q[thin])}, fewer than {_FEWEST_BEYOND} events for each parameter lie "
            "on one side of the fit, so the intervals may be too short. Ask for a more central q, "
            "or use fewer covariates."
        )
    if lost := [share for share in q[visible] if np.isnan(fit.covariance_at(share)).any()]:
        cautions.append(
            f"At q={listing(lost)}, a standard error comes out as zero, and is given as NaN. The "
            "fit is perfect, or there are too few distinct times to show any variation."
        )
    if design.many_ties:
        tied = np.unique(design.time[design.event], return_counts=True)[1].max()
        if tied > max(_MANY_TIED * design.event.sum(), 2 * size):
            cautions.append(
                f"{tied:,} events share one time. The quantiles then move in jumps, and their "
                "intervals do not hold. For rounded times, use survreg with rounded= and spread=."
            )
    return cautions
