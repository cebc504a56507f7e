"""The weighted log-rank statistic."""

from __future__ import annotations

import numpy as np

from ...errors import NotEstimable
from ...inference.hypotheses import HypothesisTest, quadratic_form
from ...numerics.risk_sets.sums import RiskSets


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
    spread = weight**2 * events * (at_risk - events) / np.maximum(at_risk - 1, 1)
    covariance = np.diag(spread @ shares) - (shares.T * spread) @ shares
    compared = np.diag(covariance) > 1e-12 * spread.sum()
    if not compared.any():
        raise NotEstimable(
            "No event has two of the groups at risk together, so they cannot be compared."
        )
    test = HypothesisTest(
        "", *quadratic_form((observed - expected)[compared], covariance[np.ix_(compared, compared)])
    )
    return test, observed, expected
