"""Gray's (1988) test that groups have one cumulative incidence of a cause.

It is a log-rank test in which subjects with a competing event stay at risk, weighted by their
probability of remaining uncensored. These risk sets are estimated, so every event also affects all
later terms of the score, and the variance allows for that.
"""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from ...formula.causes import is_among
from ...formula.design import Design
from ...numerics.risk_sets.sums import RiskSets, product_limit, suffix_sums
from ...numerics.symmetric import weighted_gram
from .incidence import tie_factor


def gray_score(
    design: Design, group: np.ndarray, count: int, causes: Collection[str], rho: float
) -> tuple[np.ndarray, np.ndarray]:
    """The groups' observed less expected events in one stratum, and their covariance."""
    assert design.causes is not None
    risk, is_cause = RiskSets(design.time, design.start), is_among(design.causes, causes)
    members = (group[:, None] == np.arange(count)) * design.row_weights[:, None]
    at_risk, events = risk.at_risk(members), risk.total(members * is_cause[:, None])
    others = risk.total(members * (design.event & ~is_cause)[:, None])

    def ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
        return np.asarray(numerator / np.where(denominator > 1e-12, denominator, np.inf))

    after = product_limit(ratio(events + others, at_risk))
    before = np.vstack([np.ones(count), after[:-1]])
    steps, uncensored = ratio(before, at_risk), ratio(at_risk, before)
    subdistribution_risk = uncensored * (1 - np.cumsum(steps * events, axis=0) + steps * events)
    total, pooled = events.sum(axis=1, keepdims=True), uncensored.sum(axis=1, keepdims=True)
    increment = ratio(total, pooled)
    cause_free = 1 - increment.cumsum(axis=0)  # one minus the common incidence
    weight = np.maximum(cause_free + increment, 0) ** rho
    expected = total * ratio(subdistribution_risk, subdistribution_risk.sum(axis=1, keepdims=True))
    score, covariance = np.sum(weight * (events - expected), axis=0), np.zeros((count, count))
    for k in range(count):
        size, step, alive = uncensored[:, [k]], steps[:, [k]], after[:, [k]]
        now = weight * size * (np.eye(count)[k] - ratio(uncensored, pooled))
        drift = now * ratio(increment, cause_free + increment)
        later = suffix_sums(drift) - drift
        of_cause = now + (1 - ratio(cause_free, alive)) * later
        event_variance = step * increment * tie_factor(total, pooled * before[:, [k]])
        covariance += weighted_gram(of_cause, event_variance[:, 0])
        of_other = ratio(cause_free, alive) * later
        event_variance = step**2 * others[:, [k]] * tie_factor(others[:, [k]], at_risk[:, [k]])
        covariance += weighted_gram(of_other, event_variance[:, 0])
    return score, covariance
