"""Ritov's (1990) M-estimator: Buckley and James's equations, with the residuals clipped.

An event enters with Huber's ψ of its residual, and a censored row with the Kaplan–Meier mean of ψ
above it. ψ clips at 1.345 scales about a centre. Both come from the quartiles of the uncensored
residuals, which exist however much is censored. Any centre and scale give a rank score, so
estimating them adds no variance to first order.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...diagnostics import Diagnostic
from ...numerics.risk_sets.sums import SortedRiskSets
from ...numerics.symmetric import pseudo_inverse, weighted_gram
from ..control import AftsemControl
from ..fitting.method import Estimate
from ..fitting.sample import Sample
from ..fitting.stratified import small_strata
from ..ranks.method import RankMethod
from ..ranks.process import NORMAL_QUARTILE_RANGE, ResidualProcess
from ..ranks.score import RankScore, mean_excess
from .buckley import iterate_to_convergence

_CORNER = 1.345  # scales: 95% efficient under normal errors (Huber 1964)
_ROUND_OFF = 1e-9  # of a share of the events


def _corners(process: ResidualProcess) -> tuple[np.ndarray, np.ndarray]:
    """For each stratum. Those with few events share a scale."""
    risk, totals = process.risk, process.by_stratum(process.total.events)
    # Stratum k's shares of its events run from 2k to 2k + 1, so one search serves all.
    starts = 2.0 * np.arange(len(totals))
    shares = risk.accumulate(process.total.events) / risk.at_times(np.maximum(totals, 1e-300))
    shares += risk.at_times(starts)
    # A quartile that falls between two residuals is their mean.
    sides = np.add.outer([-_ROUND_OFF, _ROUND_OFF], [0.25, 0.5, 0.75])
    indices = np.minimum(shares.searchsorted(sides[..., None] + starts), risk.size - 1)
    low, centre, high = risk.times[indices].mean(axis=0)
    reach = _CORNER * (high - low) / NORMAL_QUARTILE_RANGE
    reach[high - low <= process.sample.tolerance] = np.inf  # half of the events are tied
    if process.sample.strata is not None and not process.has_own_spread.all():
        reach = np.where(process.has_own_spread, reach, _CORNER * process.spreads)
    return centre - reach, centre + reach


class HuberScore(RankScore):
    def __init__(self, process: ResidualProcess) -> None:
        low, high = _corners(process)

        def psi(risk: SortedRiskSets) -> np.ndarray:
            return np.asarray(np.clip(risk.times, risk.at_times(low), risk.at_times(high)))

        self._psi = psi(process.risk)
        super().__init__(
            process, lambda risk, at_risk, jumps: mean_excess(psi(risk), jumps, risk.time_bounds)
        )

    @cached_property
    def sensitivity(self) -> np.ndarray:
        """The slope of a row's imputed ψ in its own residual: ψ' for an event, else ``λ W``.

        The fit draws an event towards the centre, where ψ' is 1. So for the share of it that its
        leverage hides, the mean ψ' of all events stands in.
        """
        process, sample = self.process, self.process.sample
        of_events = sample.weights * (sample.event & sample.informative)
        z = sample.centred(sample.z, of_events)
        leverage = np.einsum("ij,ij->i", z @ pseudo_inverse(weighted_gram(z, of_events)), z)
        hidden = process.risk.total(of_events * np.minimum(leverage * process.single_weights, 1))
        unclipped = self._psi == process.risk.times
        hidden *= (
            np.average(unclipped, weights=process.total.events * process.informative) - unclipped
        )
        events = process.total.events / process.total.rows
        events[process.risk.time_bounds[1:] - 1] = 1  # the largest residual counts as an event
        of_censored = (1 - events) * process.hazard * self.weight
        return np.asarray(events * unclipped + hidden / process.total.rows + of_censored)


class Huber(RankMethod):
    title = "Buckley-James with Huber's loss"
    takes = (*RankMethod.takes, "strata")
    options = RankMethod.options | {"eps", "maxiter", "quantile_method"}
    is_classic = False
    default_start = "gehan"
    held_by_ties = False

    @classmethod
    def solve(cls, sample: Sample, start: np.ndarray, control: AftsemControl) -> Estimate:
        rows = sample.arranged(start)
        centred = rows.centred(rows.z, rows.weights)
        inverse = np.linalg.inv(weighted_gram(centred, rows.weights))

        def step(points: np.ndarray, runs: np.ndarray) -> np.ndarray:
            """The score is minus the sum of the imputed ψ times z, so this regresses ψ on z."""
            return np.asarray(points - HuberScore(ResidualProcess(rows, points[0])).total @ inverse)

        return iterate_to_convergence(step, start, sample, control)

    def score(self, process: ResidualProcess) -> RankScore:
        return HuberScore(process)

    def cautions(self) -> list[Diagnostic]:
        return small_strata(self.sample)
