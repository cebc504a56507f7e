"""Comparisons between groups: the weighted log-rank test, and differences of restricted means."""

from __future__ import annotations

import numpy as np

from ...errors import AftsemError, NotEstimable
from ...inference.hypotheses import HypothesisTest, quadratic_form
from ...numerics.risk_sets.sums import RiskSets, group_sums
from .curve import SurvivalCurve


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


def log_rank(
    risk: RiskSets,
    event: np.ndarray,
    groups: np.ndarray,
    power: float = 0.0,
    rho: float = 0.0,
    gamma: float = 0.0,
) -> tuple[HypothesisTest, np.ndarray, np.ndarray]:
    """The test, and each group's observed and expected events. `power` is of the number at risk."""
    members = (groups == code for code in range(groups.max() + 1))
    shares = np.column_stack([risk.at_risk(member * 1.0) for member in members])
    at_risk, events = shares.sum(axis=1), risk.total(event * 1.0)
    shares /= at_risk[:, None]
    drops = np.log(np.maximum(1 - events / at_risk, 1e-300))
    survival = np.minimum(np.exp(risk.accumulate(drops) - drops), 1)
    weight = at_risk**power * survival**rho * (1 - survival) ** gamma

    observed = np.bincount(groups, event * weight[risk.slot])
    expected = (weight * events) @ shares
    variance = weight**2 * events * (at_risk - events) / np.maximum(at_risk - 1, 1)
    covariance = np.diag(variance @ shares) - (shares.T * variance) @ shares
    compared = np.diag(covariance) > 1e-12 * variance.sum()
    if not compared.any():
        raise NotEstimable(
            "No event has two of the groups at risk together, so they cannot be compared."
        )
    test = HypothesisTest(
        "", *quadratic_form((observed - expected)[compared], covariance[np.ix_(compared, compared)])
    )
    return test, observed, expected


def log_rank_p(curves: list[SurvivalCurve]) -> float:
    require_separate_groups(curves)
    designs = [curve.design for curve in curves]
    if designs[0].weights is not None or designs[0].cluster is not None:
        raise AftsemError(
            "The log-rank test is for independent, unweighted rows. With weights or clusters, use "
            "coxph(...).score_test(robust=True)."
        )
    time = np.concatenate([d.time for d in designs])
    event = np.concatenate([d.event for d in designs])
    starts = [d.start for d in designs if d.start is not None]
    groups = np.arange(len(designs)).repeat([len(d) for d in designs])
    risk = RiskSets(time, np.concatenate(starts) if starts else None)
    return log_rank(risk, event, groups)[0].pvalue
