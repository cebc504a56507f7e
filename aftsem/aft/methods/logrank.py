"""Rank estimators with other weights than Gehan's (Jin, Lin, Wei and Ying 2003).

Each event gets the extra weight ``W / (weight at risk)`` at the current estimate, that Gehan
problem is solved exactly, and the two steps repeat.
"""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from ...numerics.fixed_point import Tolerance, approach_root, iterate
from ...numerics.gehan.loss import Point
from ...numerics.gehan.minimum import GehanSolver
from ...numerics.gehan.rank_weights import rank_terms
from ...numerics.symmetric import pseudo_inverse, weighted_gram
from ..control import AftsemControl
from ..fitting.method import Estimate
from ..fitting.sample import Sample
from ..fitting.start import minimise_gehan
from ..ranks.method import RankMethod
from ..ranks.process import ResidualProcess
from ..ranks.score import LogRankScore, RankScore

_MAX_ITERATIONS = 200


class Logrank(RankMethod):
    title = "log-rank weights"
    takes = (*RankMethod.takes, "strata")
    options = RankMethod.options | {"eps", "maxiter", "quantile_method"}
    default_start = "gehan"
    by_survival: ClassVar[bool] = False  # whether W is the Kaplan–Meier curve, and not 1

    @classmethod
    def solve(cls, sample: Sample, start: np.ndarray, control: AftsemControl) -> Estimate:
        sample = sample.arranged(start)
        plain = sample.loss_with(sample.weights * sample.event)
        solver = GehanSolver(sample.z, sample.scale)
        last: Point | None = None
        certified = False

        def terms(beta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            nonlocal last
            last = plain.at(beta, last)
            return rank_terms(plain, last, sample.tolerance, cls.by_survival)

        def step(points: np.ndarray, runs: np.ndarray) -> np.ndarray:
            nonlocal certified
            loss = sample.loss_with(terms(points[0])[0])
            minimum = minimise_gehan(
                solver, loss, points[0], sample.least_squares, control, warm=True
            )
            certified = minimum.certified
            return minimum.beta[None]

        # Come close by steps on the score, which cost one sort each and not a Gehan fit.
        centred = sample.z - plain.a @ sample.z / plain.a.sum()
        inverse = pseudo_inverse(weighted_gram(centred, plain.a)) * sample.residual_scale(start)
        start = approach_root(lambda beta: terms(beta)[1] @ sample.z, start, inverse, control.eps)[
            0
        ]
        limit = control.maxiter or _MAX_ITERATIONS
        run = iterate(step, start[None], [Tolerance(control.eps, 1e-6 * sample.scale)], limit)
        run.converged[0] &= certified
        return Estimate.of(run)

    def score(self, process: ResidualProcess) -> RankScore:
        return LogRankScore(process)
