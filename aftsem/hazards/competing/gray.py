"""Gray's (1988) test that groups have one cumulative incidence of a cause.

It is a log-rank test in which those who ended otherwise stay at risk, as far as censoring would
have let them. Those risk sets are estimated, so every event also moves all the later terms of the
score, and the variance carries that.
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
    risk, own = RiskSets(design.time, design.start), is_among(design.causes, causes)
    members = (group[:, None] == np.arange(count)) * design.row_weights[:, None]
    at_risk, events = risk.at_risk(members), risk.total(members * own[:, None])
    others = risk.total(members * (design.event & ~own)[:, None])

    def ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
        return np.asarray(above / np.where(below > 1e-12, below, np.inf))

    after = product_limit(ratio(events + others, at_risk))
    before = np.vstack([np.ones(count), after[:-1]])
    steps, watched = ratio(before, at_risk), ratio(at_risk, before)
    unaffected = watched * (1 - np.cumsum(steps * events, axis=0) + steps * events)
    total, pooled = events.sum(axis=1, keepdims=True), watched.sum(axis=1, keepdims=True)
    rise = ratio(total, pooled)
    spared = 1 - rise.cumsum(axis=0)  # one minus the common incidence
    weight = np.maximum(spared + rise, 0) ** rho
    expected = total * ratio(unaffected, unaffected.sum(axis=1, keepdims=True))
    score, covariance = np.sum(weight * (events - expected), axis=0), np.zeros((count, count))
    for k in range(count):
        size, step, alive = watched[:, [k]], steps[:, [k]], after[:, [k]]
        now = weight * size * (np.eye(count)[k] - ratio(watched, pooled))
        drift = now * ratio(rise, spared + rise)
        later = suffix_sums(drift) - drift
        of_own = now + (1 - ratio(spared, alive)) * later
        noise = step * rise * tie_factor(total, pooled * before[:, [k]])
        covariance += weighted_gram(of_own, noise[:, 0])
        of_other = ratio(spared, alive) * later
        noise = step**2 * others[:, [k]] * tie_factor(others[:, [k]], at_risk[:, [k]])
        covariance += weighted_gram(of_other, noise[:, 0])
    return score, covariance
