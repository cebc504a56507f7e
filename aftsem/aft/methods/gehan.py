"""The Gehan rank estimator: an exact median regression on pairwise differences."""

from __future__ import annotations

import numpy as np

from ...numerics.gehan.all_pairs import solve_all_pairs
from ...numerics.gehan.loss import GehanLoss
from ...numerics.gehan.minimum import GehanSolver, Minimum
from ..control import AftsemControl
from ..fitting.sample import Estimate, Method, Sample
from ..ranks.process import ResidualProcess
from ..ranks.score import RankScore


def solve(
    solver: GehanSolver,
    loss: GehanLoss,
    start: np.ndarray,
    target: np.ndarray,
    control: AftsemControl,
    warm: bool = False,
) -> Minimum:
    if control.quantile_method in ("br", "fn"):
        vertex = solve_all_pairs(loss, interior_point=control.quantile_method == "fn")
        # The last step checks the vertex, and picks the same point of a flat minimum as "auto".
        start = start if vertex is None else vertex
    return solver.minimise(loss, start, target, warm)


def fit(sample: Sample, start: np.ndarray, control: AftsemControl) -> Estimate:
    sample = sample.merged()
    solver = GehanSolver(sample.z, sample.scale)
    minimum = solve(solver, sample.gehan_loss(), start, sample.least_squares, control)
    return Estimate(minimum.beta, minimum.rounds, minimum.certified)


def score(process: ResidualProcess) -> RankScore:
    return RankScore(process, lambda risk, at_risk, jumps: at_risk)


METHOD = Method("Gehan ranks, exact", fit, score)
