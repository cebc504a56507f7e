"""The hazard of censored values, smoothed by a normal kernel, in linear time.

The smoothed density of the events is divided by the smoothed weight at risk. That flattens the
hazard by a term in the squared bandwidth, which a second bandwidth cancels (Richardson's
extrapolation). Each row is left out of the estimate at its value, which it would inflate.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ..risk_sets.sums import SortedRiskSets, blocks, suffix_sums

_NODES_PER_BANDWIDTH = 16  # binning then moves the hazard by under 0.1%
_REACH = 8  # bandwidths, past which the wider kernel is below 1e-7 of its peak
_PEAK = 1 / np.sqrt(2 * np.pi)

_WIDTHS = np.array([1.0, np.sqrt(2)])  # of the two kernels, in bandwidths
_EXTRAPOLATION = np.array([2.0, -1.0])
_NODES_IN_REACH = _REACH * _NODES_PER_BANDWIDTH
_RUN = 16  # nodes that are smoothed together, by one row of a matrix product
_WINDOW = _RUN + 2 * _NODES_IN_REACH  # the nodes within reach of a run
_RUNS_AT_ONCE = 128  # their windows overlap, so all at once would take many times the grid's memory


def _kernel_matrices() -> np.ndarray:
    """For the density and the weight at risk, and each width: from a window's masses to its run."""
    lags = np.arange(_WINDOW)[:, None] - _NODES_IN_REACH - np.arange(_RUN)
    u = lags / (_NODES_PER_BANDWIDTH * _WIDTHS[:, None, None])
    return np.where(np.abs(lags) <= _NODES_IN_REACH, [_PEAK * np.exp(-(u**2) / 2), ndtr(u)], 0)


_KERNELS = _kernel_matrices()


@dataclass(frozen=True)
class Masses:
    """The weight at each distinct value."""

    events: np.ndarray
    rows: np.ndarray


def smoothed_hazard(
    times: np.ndarray,
    total: Masses,
    left_out: Masses,
    bandwidth: float,
    later: np.ndarray | None = None,
    firsts: np.ndarray | None = None,
) -> np.ndarray:
    """The hazard at each of the sorted `times`, from `total` less the masses `left_out` there.

    `later` is the weight beyond the kernel's reach that is not at risk at each time: that of the
    later strata, where strata are laid end to end and begin at the indices `firsts`.
    """
    node, fraction = _grid_positions(times, bandwidth, firsts)
    curves = _smoothed(_binned(total, node, fraction))
    mix = _EXTRAPOLATION / (_WIDTHS * bandwidth)

    hazard = np.empty(len(times))
    for block in blocks(len(times)):
        below = curves.take(node[block], axis=1)
        at_times = curves.take(node[block] + 1, axis=1) - below
        at_times *= fraction[block]
        at_times += below
        if later is not None:
            at_times[2:] -= later[block]
        half = left_out.rows[block] / 2
        others = np.maximum(at_times[:2] - _PEAK * left_out.events[block], 0)
        others /= np.maximum(at_times[2:] - half, half)
        np.maximum(mix @ others, 0, out=hazard[block])
    return hazard


def stratified_hazard(
    risk: SortedRiskSets, total: Masses, left_out: Masses, bandwidths: np.ndarray
) -> np.ndarray:
    """Each stratum's `smoothed_hazard`, with a bandwidth for each."""
    if len(bandwidths) == 1:
        return smoothed_hazard(risk.times, total, left_out, float(bandwidths[0]))
    widths, firsts = risk.at_times(bandwidths), risk.time_bounds[:-1]
    gaps = np.minimum(np.diff(risk.times, prepend=0) / widths, 2 * _REACH)
    gaps[firsts] = 0
    weights = np.add.reduceat(total.rows, firsts)
    later = risk.at_times(suffix_sums(weights) - weights)
    return np.asarray(smoothed_hazard(gaps.cumsum(), total, left_out, 1.0, later, firsts) / widths)


def _grid_positions(
    times: np.ndarray, bandwidth: float, firsts: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The node below each time, and how far the time lies towards the next."""
    position = np.zeros(len(times))
    np.subtract(times[1:], times[:-1], out=position[1:])
    position *= _NODES_PER_BANDWIDTH / bandwidth
    # Gaps that no kernel spans are closed, so that an outlier cannot stretch the grid.
    np.minimum(position, _NODES_IN_REACH + _NODES_PER_BANDWIDTH, out=position)
    if firsts is not None:  # each stratum begins at a node, so that no other moves its binning
        position[firsts[1:]] = 0
        position[firsts[1:]] = _NODES_IN_REACH + 2 - np.add.reduceat(position, firsts)[:-1] % 1
    node = position.cumsum(out=position).astype(np.intp)
    position -= node
    return node, position


def _binned(total: Masses, node: np.ndarray, fraction: np.ndarray) -> np.ndarray:
    """The events and the rows on the grid, each mass shared between the nodes on either side."""
    firsts = np.concatenate([[0], (node[1:] != node[:-1]).nonzero()[0] + 1])
    below, grid = node[firsts], np.zeros((2, node[-1] + 2))
    for on_grid, masses in zip(grid, (total.events, total.rows), strict=True):
        upper = np.add.reduceat(masses * fraction, firsts)
        on_grid[below] = np.add.reduceat(masses, firsts) - upper
        on_grid[below + 1] += upper
    return grid


def _smoothed(grid: np.ndarray) -> np.ndarray:
    """At each node, the events' density by both kernels, and then the weight at risk by both."""
    size = grid.shape[1]
    runs = -(-size // _RUN)
    padded = np.zeros((2, runs * _RUN + 2 * _NODES_IN_REACH))
    padded[:, _NODES_IN_REACH : _NODES_IN_REACH + size] = grid
    pieces = np.arange(runs)[:, None] + np.arange(_WINDOW // _RUN)
    by_run = np.empty((2, len(_WIDTHS), runs, _RUN))
    for block in blocks(runs, _RUNS_AT_ONCE):
        windows = padded.reshape(2, -1, _RUN).take(pieces[block], axis=1)
        np.matmul(windows.reshape(2, 1, -1, _WINDOW), _KERNELS, out=by_run[:, :, block])
    curves = by_run.reshape(4, -1)
    beyond_reach = suffix_sums(grid[1, _NODES_IN_REACH + 1 :])
    curves[2:, : len(beyond_reach)] += beyond_reach
    return curves
