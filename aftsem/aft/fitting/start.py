"""Start values: least squares on all rows, or the exact Gehan estimate."""

from __future__ import annotations

import numpy as np

from ...numerics.gehan.all_pairs import solve_all_pairs
from ...numerics.gehan.loss import GehanLoss
from ...numerics.gehan.minimum import GehanSolver, Minimum
from ..control import AftsemControl
from .method import Estimate
from .sample import Sample

Start = str | np.ndarray  # "lm", "gehan" or a point


def start_value(rule: Start, sample: Sample, control: AftsemControl) -> np.ndarray:
    if not isinstance(rule, str):
        return rule
    start = sample.for_solving().least_squares
    return gehan_estimate(sample, start, control).beta if rule == "gehan" else start


def gehan_estimate(sample: Sample, start: np.ndarray, control: AftsemControl) -> Estimate:
    sample = sample.for_solving()
    solver = GehanSolver(sample.z, sample.scale)
    minimum = minimise_gehan(solver, sample.gehan_loss(), start, sample.least_squares, control)
    return Estimate(minimum.beta, minimum.rounds, minimum.certified)


def minimise_gehan(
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
