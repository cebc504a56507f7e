"""Standard errors without resampling, for any root of a weighted log-rank score."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...numerics.risk_sets import RiskSets, group_sums
from .base import Linearisation, Sample

# The weight W of each slot, from the risk sets, the weight at risk and the hazard's jumps.
RankWeight = Callable[[RiskSets, np.ndarray, np.ndarray], np.ndarray]
# The c of each row for which the score is z'c, from the rows' residuals.
Multipliers = Callable[[Sample, np.ndarray], np.ndarray]

_BLOCK = 2_000_000


def hazard_jumps(sample: Sample, risk: RiskSets) -> tuple[np.ndarray, np.ndarray]:
    at_risk = risk.at_risk(sample.weights)
    return at_risk, np.minimum(risk.total(sample.weights * sample.event) / at_risk, 1)


def sandwich(
    sample: Sample, beta: np.ndarray, weight: RankWeight, multipliers: Multipliers
) -> Linearisation:
    risk = sample.risk_sets(beta)
    at_risk, jumps = hazard_jumps(sample, risk)
    slot_weight = weight(risk, at_risk, jumps)
    event_weight = sample.weights * sample.event * slot_weight[risk.slot]
    mean = risk.at_risk(sample.weights[:, None] * sample.z) / at_risk[:, None]
    deviation = sample.z - mean[risk.slot]
    compensator = sample.z * risk.exposure(slot_weight * jumps)[:, None]
    compensator -= risk.exposure(mean * (slot_weight * jumps)[:, None])
    scores = event_weight[:, None] * deviation - sample.weights[:, None] * compensator
    summed = group_sums(scores, sample.cluster)
    meat = summed.T @ summed

    spread = sample.spread(beta)
    slope = (deviation.T * event_weight) @ deviation / spread
    among_events = slope * spread / max(event_weight.sum(), 1e-300)
    least = resolution(sample)
    arranged = sample.arranged(beta)
    for _ in range(2):
        bread = np.linalg.pinv(slope)
        # Principal axes, unlike Cholesky's, do not depend on the order of the terms.
        variances, axes = np.linalg.eigh(bread @ meat @ bread.T)
        lengths = np.sqrt(np.maximum(variances, 0))
        lengths = np.maximum(lengths, max(least, 0.3 * spread / np.sqrt(len(sample.y))))
        # A longer step would carry the events clear of each other, where the score is flat.
        reach = np.sqrt(np.abs(np.einsum("ij,ij->j", axes, among_events @ axes)))
        lengths = np.minimum(lengths, 3 * spread / np.maximum(reach, 1e-6))
        steps = axes * lengths
        changes = _scores(arranged, beta[:, None] + steps, multipliers)
        changes -= _scores(arranged, beta[:, None] - steps, multipliers)
        slope = (changes / (2 * lengths)) @ axes.T
    influence = -scores @ np.linalg.pinv(slope).T
    summed = group_sums(influence, sample.cluster)
    return Linearisation(influence, summed.T @ summed)


def _scores(sample: Sample, betas: np.ndarray, multipliers: Multipliers) -> np.ndarray:
    size = max(_BLOCK // len(sample.y), 1)
    blocks = []
    for first in range(0, betas.shape[1], size):
        residuals = sample.y - betas[:, first : first + size].T @ sample.z.T
        blocks.append(np.array([multipliers(sample, row) for row in residuals]) @ sample.z)
    return np.concatenate(blocks).T


def resolution(sample: Sample) -> float:
    """The step between neighbouring responses at a typical event. Finer slopes see only stairs."""
    if not sample.tied:
        return 0.0
    distinct = np.unique(sample.merged().y)
    if len(distinct) < 2:
        return 0.0
    above = np.clip(distinct.searchsorted(sample.y[sample.event]), 1, len(distinct) - 1)
    return float(np.median(distinct[above] - distinct[above - 1]))
