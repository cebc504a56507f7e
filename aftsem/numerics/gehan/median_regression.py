"""Minimise ``gradient's + sum(weight * max(d's - gap, 0))``: a small median regression.

It is solved here because the call to a general solver costs more than a whole small Gehan fit.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..compiled import plain
from . import simplex
from .sparse_rows import SparseRows

_ACTIVE_WITHIN = 10  # times the gaps' noise: a constraint with less slack is active
_NEGLIGIBLE = 1e-9
_FIRST_CONSTRAINTS_PER_COLUMN = 20
_MOST_STEPS, _MORE_STEPS_PER_COLUMN = 100, 20


@dataclass(frozen=True)
class Hinges:
    d: np.ndarray
    gap: np.ndarray  # not negative: at s = 0 no hinge is open
    weight: np.ndarray
    gradient: np.ndarray
    slope_noise: float
    gap_noise: float
    sparse: SparseRows | None = None  # d again


def minimise(hinges: Hinges, target: np.ndarray) -> tuple[np.ndarray, bool]:
    """The minimiser nearest to `target`; or, with False, a point far along a descent direction."""
    d, gap = plain(hinges.d), hinges.gap
    s, side, edges, flat, status = simplex.solve(
        (d, gap, hinges.weight),
        hinges.gradient,
        hinges.slope_noise,
        hinges.gap_noise,
        hinges.sparse,
    )
    if status == simplex.FLAT:
        axes = np.linalg.qr(edges[flat].T)[0]
        constraints, slack = (d @ axes) * side[:, None], np.maximum((gap - d @ s) * side, 0)
        s += axes @ _project(
            (target - s) @ axes, constraints, slack, _ACTIVE_WITHIN * hinges.gap_noise
        )
    return s, status in (simplex.SOLVED, simplex.FLAT)


def _project(
    target: np.ndarray, constraints: np.ndarray, slack: np.ndarray, tolerance: float
) -> np.ndarray:
    """The point of ``constraints @ u <= slack`` nearest to `target`, where 0 is such a point."""
    lengths = np.linalg.norm(constraints, axis=1)
    nonzero = lengths > _NEGLIGIBLE
    constraints, slack = (
        constraints[nonzero] / lengths[nonzero, None],
        slack[nonzero] / lengths[nonzero],
    )
    near = slack.argsort()[: _FIRST_CONSTRAINTS_PER_COLUMN * len(target)]
    while True:  # the nearest constraints usually decide
        u = _gradient_projection(target, constraints[near], slack[near], tolerance)
        violated = np.setdiff1d(np.flatnonzero(constraints @ u > slack), near)
        if not violated.size:
            return u
        near = np.append(near, violated)


def _gradient_projection(
    target: np.ndarray, constraints: np.ndarray, slack: np.ndarray, tolerance: float
) -> np.ndarray:
    """Gradient projection from 0 towards `target`. The constraints' normals have length 1."""
    from scipy.optimize import nnls

    u = np.zeros_like(target)
    for _ in range(_MOST_STEPS + _MORE_STEPS_PER_COLUMN * len(u)):
        direction = target - u
        distance = np.linalg.norm(direction)
        active = slack <= tolerance
        if active.any():
            distinct = {
                (constraint.round(9) + 0.0).tobytes(): constraint
                for constraint in constraints[active]
            }
            normals = np.array(list(distinct.values())).T
            direction = (
                direction - normals @ nnls(normals, direction, maxiter=100 * normals.size)[0]
            )
        if np.linalg.norm(direction) <= _NEGLIGIBLE * distance:
            break
        rate = constraints @ direction
        ahead = ~active & (rate > 0)
        length = (slack[ahead] / rate[ahead]).min(initial=1.0)
        u += length * direction
        slack = slack - length * rate
        if length == 1.0:
            break
    return u
