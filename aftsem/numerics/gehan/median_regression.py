"""Minimise ``gradient's + sum(weight * max(d's - gap, 0))``: a small median regression.

It is solved here because the call to a general solver costs more than a whole small Gehan fit.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..compiled import plain
from . import simplex
from .sparse_rows import SparseRows

_TOUCH = 10  # times the gaps' noise: a wall this near is touched
_NEGLIGIBLE = 1e-9
_FIRST_WALLS_A_COLUMN = 20
_MOST_SLIDES, _MORE_SLIDES_A_COLUMN = 100, 20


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
    """The minimiser nearest to `target`; or, with False, a point far along a way down."""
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
        walls, room = (d @ axes) * side[:, None], np.maximum((gap - d @ s) * side, 0)
        s += axes @ _project((target - s) @ axes, walls, room, _TOUCH * hinges.gap_noise)
    return s, status in (simplex.SOLVED, simplex.FLAT)


def _project(target: np.ndarray, walls: np.ndarray, room: np.ndarray, touch: float) -> np.ndarray:
    """The point of ``walls @ u <= room`` nearest to `target`, where 0 is such a point."""
    lengths = np.linalg.norm(walls, axis=1)
    real = lengths > _NEGLIGIBLE
    walls, room = walls[real] / lengths[real, None], room[real] / lengths[real]
    near = room.argsort()[: _FIRST_WALLS_A_COLUMN * len(target)]
    while True:  # the nearest walls usually decide
        u = _slide(target, walls[near], room[near], touch)
        crossed = np.setdiff1d(np.flatnonzero(walls @ u > room), near)
        if not crossed.size:
            return u
        near = np.append(near, crossed)


def _slide(target: np.ndarray, walls: np.ndarray, room: np.ndarray, touch: float) -> np.ndarray:
    """From 0 towards `target`, along walls whose normals have length 1."""
    from scipy.optimize import nnls

    u = np.zeros_like(target)
    for _ in range(_MOST_SLIDES + _MORE_SLIDES_A_COLUMN * len(u)):
        direction = target - u
        pull = np.linalg.norm(direction)
        touching = room <= touch
        if touching.any():
            distinct = {(wall.round(9) + 0.0).tobytes(): wall for wall in walls[touching]}
            normals = np.array(list(distinct.values())).T
            direction = (
                direction - normals @ nnls(normals, direction, maxiter=100 * normals.size)[0]
            )
        if np.linalg.norm(direction) <= _NEGLIGIBLE * pull:
            break
        rate = walls @ direction
        ahead = ~touching & (rate > 0)
        length = (room[ahead] / rate[ahead]).min(initial=1.0)
        u += length * direction
        room = room - length * rate
        if length == 1.0:
            break
    return u
