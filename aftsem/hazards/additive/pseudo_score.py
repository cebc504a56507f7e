"""Lin and Ying's (1994) pseudo-score for constant risk differences."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...formula.design import Design
from ...numerics.risk_sets.partial_likelihood import take_rows
from ...numerics.risk_sets.sums import RiskSets
from ...numerics.symmetric import weighted_gram
from ..robustness import score_variance


class Timeline:
    """Follow-up, cut at every entry and exit, so that the risk set is fixed within each piece."""

    def __init__(self, design: Design, tau: float) -> None:
        start = np.zeros(len(design)) if design.start is None else np.minimum(design.start, tau)
        stop = np.minimum(design.time, tau)
        self.event, self.length = design.event & (design.time <= tau), stop - start
        self.risk = RiskSets(stop) if design.start is None else RiskSets(stop, start, breaks=start)
        self.origin = float(start.min())
        # Nothing is known of the hazard while nobody is at risk, so that time counts for nothing.
        occupied = self.risk.at_risk(np.ones(len(stop))) > 0.5
        self.widths = np.diff(self.risk.times, prepend=self.origin) * occupied
        self.has_gaps = not occupied[1:].all()


@dataclass(frozen=True)
class PseudoScore:
    """The score is ``total - slope @ b``."""

    line: Timeline
    x: np.ndarray
    weights: np.ndarray
    means: np.ndarray  # of x, by distinct time
    jumps: np.ndarray  # of the Nelson–Aalen estimate
    deviations: np.ndarray  # x less its risk set's mean at an event, else zero
    total: np.ndarray
    slope: np.ndarray

    @classmethod
    def of(cls, line: Timeline, x: np.ndarray, weights: np.ndarray) -> PseudoScore:
        risk = line.risk
        at_risk = risk.at_risk(weights)
        divisor = np.where(risk.at_risk((weights > 0) * 1.0) > 0.5, at_risk, np.inf)
        means = risk.at_risk(weights[:, None] * x)
        means /= divisor[:, None]
        deviations = x - take_rows(means, risk.time_index)
        deviations *= line.event[:, None]
        slope = weighted_gram(x, weights * line.length)
        slope -= weighted_gram(means, at_risk * line.widths)
        jumps = risk.total(weights * line.event) / divisor
        return cls(line, x, weights, means, jumps, deviations, weights @ deviations, slope)

    def residuals(self, beta: np.ndarray) -> np.ndarray:
        """Each row's integral of ``x - mean`` against its martingale, before weighting."""
        exposure, widths = self.line.risk.exposure, self.line.widths
        baseline, excess = self.jumps - widths * (self.means @ beta), (self.x @ beta)[:, None]
        expected = self.x * (exposure(baseline)[:, None] + excess * self.line.length[:, None])
        expected -= exposure(self.means * baseline[:, None]) + excess * exposure(
            self.means * widths[:, None]
        )
        return np.asarray(self.deviations - expected)

    def solve(self, cluster: np.ndarray | None, robust: bool) -> Solution:
        bread = np.linalg.inv(self.slope)
        beta = bread @ self.total
        if robust:
            meat = score_variance(self.residuals(beta), self.weights, cluster)
        else:
            meat = weighted_gram(self.deviations, self.weights)
        return Solution(self, beta, bread @ meat @ bread)


@dataclass(frozen=True)
class Solution:
    score: PseudoScore
    beta: np.ndarray
    covariance: np.ndarray
