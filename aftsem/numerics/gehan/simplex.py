"""The simplex method of Barrodale and Roberts (1973), which passes many kinks in one step.

It minimises ``gradient's + sum(weight * max(d's - gap, 0))``. A vertex holds p hinges at their
kinks: the *basis*. Each step releases one, and follows that edge until the slope turns.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..compiled import compiled, dot, inner
from .sparse_rows import NO_ARRAYS, SparseRows

SOLVED, FLAT, UNBOUNDED, STALLED = range(4)
CLOSED, IN_BASIS, OPEN = 1.0, 0.0, -1.0  # a hinge's side
HELD = -1  # instead of a hinge, for a coordinate that is still held at zero

_GOLDEN_RATIO = 0.6180339887498949
_PARALLEL = 1e-9  # an edge that nears a kink more slowly never meets it
_MOST_PIVOTS, _MORE_PIVOTS_A_COLUMN = 200, 100  # ten times what is usual: a guard against cycling
_CELLS_UNINTERRUPTED = 200_000_000  # compiled code ignores Ctrl-C, so it returns this often
_FAR = 1e3  # times the problem's size, along an unbounded edge


class Vertex(NamedTuple):
    s: np.ndarray
    side: np.ndarray  # of each hinge
    edges: np.ndarray  # row j leaves the j-th kink of the basis, and keeps the others
    flat: np.ndarray  # the edges along which nothing changes
    status: int


def solve(
    hinges: tuple[np.ndarray, np.ndarray, np.ndarray],
    gradient: np.ndarray,
    slope_noise: float,
    gap_noise: float,
    sparse: SparseRows | None = None,
) -> Vertex:
    """`hinges` is d, gap and weight. `sparse` is d again, and spares each step a pass over it."""
    sparse_arrays: tuple[np.ndarray, ...] = NO_ARRAYS if sparse is None else sparse.arrays()
    count, p = hinges[0].shape
    at = np.zeros(p), np.empty(count), np.eye(p), np.empty(p, dtype=bool)
    scratch = np.empty((3, count)), np.empty((2, p)), np.empty(count, np.intp), np.empty(p, np.intp)
    sparse_arrays = (*sparse_arrays, np.empty(len(sparse_arrays[3])))
    most, gradient = _MOST_PIVOTS + _MORE_PIVOTS_A_COLUMN * p, gradient.copy()
    pivots_per_call = max(_CELLS_UNINTERRUPTED // max(count * p, 1), 1)
    for done in range(0, most, pivots_per_call):
        pivots = min(pivots_per_call, most - done)
        status = _pivot(
            hinges, sparse_arrays, gradient, slope_noise, gap_noise, at, scratch, done, pivots
        )
        if status != STALLED:
            break
    return Vertex(*at, status)


@compiled
def _pivot(
    hinges: tuple[np.ndarray, np.ndarray, np.ndarray],
    sparse_arrays: tuple[np.ndarray, ...],
    gradient: np.ndarray,
    slope_noise: float,
    gap_noise: float,
    at: tuple[np.ndarray, ...],
    scratch: tuple[np.ndarray, ...],
    done: int,
    pivots: int,
) -> int:
    d, gap, weight = hinges
    s, side, edges, flat = at
    by_hinge, by_column, ahead, basis = scratch
    slack, rate, distance = by_hinge[0], by_hinge[1], by_hinge[2]
    capacity, direction = by_column[0], by_column[1]
    count, p = len(gap), len(s)
    size = 1.0
    for i in range(count):
        size = max(size, gap[i])
    if not done:
        for i in range(count):
            # Fixed and irregular: it breaks ties among the kinks, on which the method could cycle.
            jitter = i * i * _GOLDEN_RATIO
            slack[i], side[i] = gap[i] + gap_noise * (jitter - np.intp(jitter)), CLOSED
        for j in range(p):
            basis[j], capacity[j] = HELD, 0.0

    for _ in range(pivots):
        # Choose the steepest edge. Opening a hinge costs its weight.
        leaving, steepest, stride = 0, -np.inf, 0.0
        for j in range(p):
            dual, length = -dot(gradient, edges[j]), math.sqrt(dot(edges[j], edges[j]))
            descent = max(-dual, dual - capacity[j]) / length
            flat[j] = descent >= -slope_noise
            if descent > steepest:
                leaving, steepest, stride = j, descent, (1 if dual > 0 else -1) / length
        if steepest <= slope_noise:
            return _finish(hinges, gradient, basis, s, side, edges, flat)
        for k in range(p):
            direction[k] = edges[leaving, k] * stride

        # Find the kink at which the descent ends.
        found = np.intp(0)  # a plain 0 would compile the search twice, once for that constant
        _find_rates(d, sparse_arrays, direction, rate)
        for i in range(count):
            ahead[found], distance[found] = i, slack[i] / rate[i]
            found += rate[i] * side[i] > _PARALLEL
        passed = _kinks_passed(ahead, distance, found, weight, rate, steepest - slope_noise / 2)
        if passed == found:
            _add(s, _FAR * (size + math.sqrt(dot(s, s))), direction)
            return UNBOUNDED

        # Go there, and turn over the hinges on the way.
        entering, length = ahead[passed], max(distance[passed], 0.0)
        _add(s, length, direction)
        _add(slack, -length, rate)
        for position in range(passed):
            i = ahead[position]
            _add(gradient, side[i] * weight[i], d[i])
            side[i] = -side[i]

        # Exchange the two hinges.
        if side[entering] == OPEN:
            _add(gradient, -weight[entering], d[entering])
        if basis[leaving] != HELD:
            side[basis[leaving]] = OPEN if stride > 0 else CLOSED
            if stride > 0:
                _add(gradient, capacity[leaving], d[basis[leaving]])
        side[entering], basis[leaving], capacity[leaving] = IN_BASIS, entering, weight[entering]
        for k in range(p):
            edges[leaving, k] = direction[k] / rate[entering]
        for j in range(p):
            if j != leaving:
                _add(edges[j], -dot(d[entering], edges[j]), edges[leaving])
    return STALLED


@inner
def _find_rates(
    d: np.ndarray, sparse_arrays: tuple[np.ndarray, ...], direction: np.ndarray, rate: np.ndarray
) -> None:
    firsts, columns, values, matrix, moves = sparse_arrays
    for k in range(len(moves)):
        moves[k] = dot(matrix[k], direction)
    for i in range(len(rate)):
        if len(moves):
            total = 0.0
            for entry in range(firsts[i], firsts[i + 1]):
                total += values[entry] * moves[columns[entry]]
            rate[i] = total
        else:
            rate[i] = dot(d[i], direction)


@inner
def _add(target: np.ndarray, factor: float, vector: np.ndarray) -> None:
    for k in range(len(target)):
        target[k] += factor * vector[k]


@inner
def _kinks_passed(
    ahead: np.ndarray,
    distance: np.ndarray,
    found: np.intp,
    weight: np.ndarray,
    rate: np.ndarray,
    descent: float,
) -> int:
    """How many of the nearest kinks leave some descent. They come first, and the next after them.

    Each kink takes its weight times its rate from the descent. This is a weighted quickselect.
    """
    low, high = 0, int(found)
    while low < high:
        middle = (low + high) // 2
        pivot, hinge = distance[middle], ahead[middle]
        distance[middle], ahead[middle] = distance[high - 1], ahead[high - 1]
        split = low
        for position in range(low, high - 1):
            value, i = distance[position], ahead[position]
            distance[position], ahead[position] = distance[split], ahead[split]
            distance[split], ahead[split] = value, i
            split += (value < pivot) | ((value == pivot) & (position % 2 == 0))  # ties go both ways
        distance[high - 1], ahead[high - 1] = distance[split], ahead[split]
        distance[split], ahead[split] = pivot, hinge
        left = descent
        for position in range(low, split):
            left -= weight[ahead[position]] * abs(rate[ahead[position]])
        if left <= 0:
            high = split
            continue
        descent = left - weight[hinge] * abs(rate[hinge])
        if descent <= 0:
            return split
        low = split + 1
    return low


@inner
def _finish(
    hinges: tuple[np.ndarray, np.ndarray, np.ndarray],
    gradient: np.ndarray,
    basis: np.ndarray,
    s: np.ndarray,
    side: np.ndarray,
    edges: np.ndarray,
    flat: np.ndarray,
) -> int:
    """Take the jitter out of the vertex, and put each flat edge's hinge on its flat side."""
    d, gap, weight = hinges
    status = SOLVED
    for j in range(len(s)):
        i = basis[j]
        if i != HELD:
            _add(s, gap[i] - dot(d[i], s), edges[j])
            if flat[j]:
                side[i] = OPEN if -dot(gradient, edges[j]) > weight[i] / 2 else CLOSED
        if flat[j]:
            status = FLAT
    return status
