"""Ritov's (1990) M-estimator: Buckley and James's equations, with the residuals clipped.

An event enters with Huber's ψ of its residual, and a censored row with the Kaplan–Meier mean of ψ
above it. ψ clips at 1.345 scales about a centre. Both come from the quartiles of the uncensored
residuals, which exist however much is censored. Any centre and scale give a rank score, so
estimating them adds no variance to first order.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...numerics.symmetric import pseudo_inverse, weighted_gram
from ..control import AftsemControl
from ..fitting.method import Estimate
from ..fitting.sample import Sample
from ..ranks.method import RankMethod
from ..ranks.process import NORMAL_QUARTILE_RANGE, ResidualProcess
from ..ranks.score import RankScore, mean_excess
from .buckley import iterate_to_convergence

_CORNER = 1.345  # scales: 95% efficient under normal errors (Huber 1964)
_ROUND_OFF = 1e-9  # of a share of the events


def _corners(process: ResidualProcess) -> tuple[float, float]:
    shares = process.total.events.cumsum() / process.total.events.sum()
    # A quartile that falls between two residuals is their mean.
    sides = np.add.outer([-_ROUND_OFF, _ROUND_OFF], [0.25, 0.5, 0.75])
    low, centre, high = process.risk.times[shares.searchsorted(sides)].mean(axis=0)
    if high - low <= process.sample.tolerance:  # half of the events are tied, so there is no scale
        return -np.inf, np.inf
    reach = _CORNER * (high - low) / NORMAL_QUARTILE_RANGE
    return centre - reach, centre + reach


class HuberScore(RankScore):
    def __init__(self, process: ResidualProcess) -> None:
        self._psi = np.clip(process.risk.times, *_corners(process))
        super().__init__(process, lambda risk, at_risk, jumps: mean_excess(self._psi, jumps))

    @cached_property
    def sensitivity(self) -> np.ndarray:
        """The slope of a row's imputed ψ in its own residual: ψ' for an event, else ``λ W``.

        The fit draws an event towards the centre, where ψ' is 1. So for the share of it that its
        leverage hides, the mean ψ' of all events stands in.
        """
        process, sample = self.process, self.process.sample
        of_events = sample.weights * sample.event
        z = sample.z - np.average(sample.z, axis=0, weights=of_events)
        leverage = np.einsum("ij,ij->i", z @ pseudo_inverse(weighted_gram(z, of_events)), z)
        hidden = process.risk.total(of_events * np.minimum(leverage * process.single_weights, 1))
        unclipped = self._psi == process.risk.times
        hidden *= np.average(unclipped, weights=process.total.events) - unclipped
        events = process.total.events / process.total.rows
        events[-1] = 1  # the largest residual counts as an event
        of_censored = (1 - events) * process.hazard * self.weight
        return np.asarray(events * unclipped + hidden / process.total.rows + of_censored)


class Huber(RankMethod):
    title = "Buckley-James with Huber's loss"
    options = RankMethod.options | {"eps", "maxiter", "quantile_method"}
    is_classic = False
    default_start = "gehan"
    held_by_ties = False

    @classmethod
    def solve(cls, sample: Sample, start: np.ndarray, control: AftsemControl) -> Estimate:
        rows = sample.arranged(start)
        centred = rows.z - np.average(rows.z, axis=0, weights=rows.weights)
        inverse = np.linalg.inv(weighted_gram(centred, rows.weights))

        def step(points: np.ndarray, runs: np.ndarray) -> np.ndarray:
            """The score is minus the sum of the imputed ψ times z, so this regresses ψ on z."""
            return np.asarray(points - HuberScore(ResidualProcess(rows, points[0])).total @ inverse)

        return iterate_to_convergence(step, start, sample, control)

    def score(self, process: ResidualProcess) -> RankScore:
        return HuberScore(process)
