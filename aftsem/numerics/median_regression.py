"""Minimise ``gradient's + sum(weight * max(d's - gap, 0))``: a small median regression.

The simplex method of Barrodale and Roberts (1973), which passes many kinks in one step. It is
here because the call to a general solver costs more than the rest of a small Gehan fit.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

# Fixed and irregular: breaks exact ties among the kinks, on which the simplex could cycle.
_JITTER = np.random.default_rng(0).random(4099)


@dataclass(frozen=True)
class Hinges:
    d: np.ndarray
    gap: np.ndarray  # not negative: at s = 0 no hinge is open
    weight: np.ndarray
    gradient: np.ndarray
    slope_noise: float
    gap_noise: float


def minimise(hinges: Hinges, target: np.ndarray) -> tuple[np.ndarray, bool]:
    """The minimiser nearest to `target`; or, with False, a point far along a way down."""
    d, weight = hinges.d, hinges.weight
    count, p = d.shape
    slack = hinges.gap + hinges.gap_noise * np.resize(_JITTER, count)
    side = np.ones(count)  # 1 closed, -1 open, 0 in the basis
    basis = np.full(p, -1)  # -1 for a coordinate that is still held at zero
    capacity = np.zeros(p)
    edges = np.eye(p)  # the inverse of the basis rows
    gradient, s = hinges.gradient.copy(), np.zeros(p)
    for _ in range(200 + 100 * p):
        dual = -gradient @ edges
        lengths = np.sqrt((edges * edges).sum(axis=0))
        descent = np.maximum(-dual, dual - capacity) / lengths
        j = descent.argmax()
        if descent[j] <= hinges.slope_noise:
            break
        opens = dual[j] > 0
        direction = edges[:, j] / (lengths[j] if opens else -lengths[j])
        rate = d @ direction
        passed = _kinks_passed(rate, slack, side, weight, descent[j] - hinges.slope_noise / 2)
        if passed is None:
            return s + direction * 1e3 * (np.abs(s).max() + hinges.gap.max(initial=0) + 1), False
        entering, crossed = passed[-1], passed[:-1]
        length = max(slack[entering] / rate[entering], 0.0)
        s += length * direction
        slack -= length * rate
        gradient += (side[crossed] * weight[crossed]) @ d[crossed]
        side[crossed] *= -1
        if side[entering] < 0:
            gradient -= weight[entering] * d[entering]
        if basis[j] >= 0:
            side[basis[j]] = -1 if opens else 1
            if opens:
                gradient += capacity[j] * d[basis[j]]
        side[entering], basis[j], capacity[j] = 0, entering, weight[entering]
        mix = d[entering] @ edges
        pivot = edges[:, j] / mix[j]
        edges -= pivot[:, None] * mix
        edges[:, j] = pivot
    else:
        return s, False
    real = basis >= 0
    s += edges[:, real] @ (hinges.gap[basis[real]] - d[basis[real]] @ s)  # without the jitter
    flat = descent >= -hinges.slope_noise
    if flat.any():
        side[basis[flat & real]] = np.where(dual > capacity / 2, -1, 1)[flat & real]
        axes = np.linalg.qr(edges[:, flat])[0]
        walls, room = (d @ axes) * side[:, None], np.maximum((hinges.gap - d @ s) * side, 0)
        s += axes @ _project((target - s) @ axes, walls, room, 10 * hinges.gap_noise)
    return s, True


def _kinks_passed(
    rate: np.ndarray, slack: np.ndarray, side: np.ndarray, weight: np.ndarray, descent: float
) -> np.ndarray | None:
    """The kinks along a ray, in order, up to the one that ends the descent."""
    approach = rate * side
    ahead = (approach > 1e-9).nonzero()[0]
    distance = slack[ahead] / rate[ahead]
    for nearest in (len(ahead) // 16, len(ahead)) if len(ahead) > 4000 else (len(ahead),):
        near = np.argpartition(distance, nearest)[:nearest] if nearest < len(ahead) else slice(None)
        kinks = ahead[near][distance[near].argsort()]
        last = (weight[kinks] * approach[kinks]).cumsum().searchsorted(descent)
        if last < len(kinks):
            return np.asarray(kinks[: last + 1])
    return None


def _project(target: np.ndarray, walls: np.ndarray, room: np.ndarray, touch: float) -> np.ndarray:
    """The point of ``walls @ u <= room`` nearest to `target`, by sliding along the walls from 0."""
    from scipy.optimize import nnls

    lengths = np.linalg.norm(walls, axis=1)
    real = lengths > 1e-9
    walls, room = walls[real] / lengths[real, None], room[real] / lengths[real]
    u = np.zeros_like(target)
    for _ in range(100 + 20 * len(u)):
        direction = target - u
        pull = np.linalg.norm(direction)
        touching = room <= touch
        if touching.any():
            normals = walls[touching][
                np.unique(walls[touching].round(9), axis=0, return_index=True)[1]
            ].T
            direction = (
                direction - normals @ nnls(normals, direction, maxiter=100 * normals.size)[0]
            )
        if np.linalg.norm(direction) <= 1e-9 * pull:
            break
        rate = walls @ direction
        ahead = ~touching & (rate > 0)
        length = (room[ahead] / rate[ahead]).min(initial=1.0)
        u += length * direction
        room = room - length * rate
        if length == 1.0:
            break
    return u
