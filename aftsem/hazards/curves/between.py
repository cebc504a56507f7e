"""Comparisons between the curves of survfit."""

from __future__ import annotations

import numpy as np

from ...errors import AftsemError
from ...numerics.risk_sets.sums import RiskSets, group_sums
from .curve import SurvivalCurve
from .log_rank import log_rank


def require_separate_groups(curves: list[SurvivalCurve]) -> None:
    if len(curves) < 2:
        raise AftsemError("This needs two or more groups, as in 'Surv(time, status) ~ sex'.")
    if not curves[0].design.names:
        return
    # Windows of a covariate are the only groups that can share rows.
    ranges = np.array(sorted((c.design.x.min(), c.design.x.max()) for c in curves))
    if np.any(ranges[1:, 0] <= ranges[:-1, 1]):
        raise AftsemError("The windows share rows, so they cannot be compared. Narrow them.")


def covariance_of_means(first: SurvivalCurve, second: SurvivalCurve, tau: float) -> float:
    """Two groups' restricted means are correlated through the clusters that they share."""
    if first.design.cluster is None or second.design.cluster is None:
        return 0.0
    count = int(max(first.design.cluster.max(), second.design.cluster.max())) + 1
    sums = [group_sums(c.mean_influence(tau), c.design.cluster, count) for c in (first, second)]
    return float(sums[0] @ sums[1])


def log_rank_p(curves: list[SurvivalCurve]) -> float:
    require_separate_groups(curves)
    designs = [curve.design for curve in curves]
    if designs[0].weights is not None or designs[0].cluster is not None:
        raise AftsemError(
            "The log-rank test is for independent, unweighted rows. With weights or clusters, use "
            "coxph(...).score_test(robust=True)."
        )
    time, event = (
        np.concatenate([d.time for d in designs]),
        np.concatenate([d.event for d in designs]),
    )
    starts = [d.start for d in designs if d.start is not None]
    groups = np.arange(len(designs)).repeat([len(d) for d in designs])
    risk = RiskSets(time, np.concatenate(starts) if starts else None)
    return log_rank(risk, event, groups)[0].pvalue
