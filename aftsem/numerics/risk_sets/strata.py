"""Sorting, centring and running sums within strata. Without strata, all rows form one."""

from __future__ import annotations

import numpy as np

from ..compiled import compiled, plain


def stratum_bounds(strata: np.ndarray | None, count: int) -> np.ndarray:
    """Where each stratum that has rows begins among the sorted rows, and where the last ends."""
    if strata is None:
        return np.array([0, count], np.intp)
    sizes = np.bincount(strata)
    return np.concatenate([[0], sizes[sizes > 0].cumsum()]).astype(np.intp)


def grouped_by_stratum(order: np.ndarray, strata: np.ndarray | None) -> np.ndarray:
    """All rows, given in `order`, sorted by stratum and otherwise left in that order."""
    if strata is None:
        return order
    sizes, grouped = np.bincount(strata), np.empty(len(order), np.intp)
    _group(plain(order, np.intp), plain(strata, np.intp), sizes.cumsum() - sizes, grouped)
    return grouped


@compiled
def _group(order: np.ndarray, strata: np.ndarray, starts: np.ndarray, grouped: np.ndarray) -> None:
    for row in order:
        grouped[starts[strata[row]]] = row
        starts[strata[row]] += 1


def centred_within(values: np.ndarray, strata: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A vector or a matrix less its strata's means. What is constant becomes exactly zero."""
    columns = np.array(np.atleast_2d(values.T), float, order="C")
    for column in columns:
        _centre(column, plain(strata, np.intp), plain(weights), np.zeros((3, strata.max() + 1)))
    return columns.T.reshape(values.shape)


@compiled
def _centre(values: np.ndarray, strata: np.ndarray, weights: np.ndarray, sums: np.ndarray) -> None:
    reference, total, weight = sums[0], sums[1], sums[2]
    for row in range(len(values)):
        stratum = strata[row]
        if weight[stratum] == 0:
            reference[stratum] = values[row]
        total[stratum] += weights[row] * (values[row] - reference[stratum])
        weight[stratum] += weights[row]
    for stratum in range(len(total)):
        total[stratum] /= weight[stratum] or 1.0
    for row in range(len(values)):
        values[row] = (values[row] - reference[strata[row]]) - total[strata[row]]


def informative_rows(x: np.ndarray, event: np.ndarray, strata: np.ndarray) -> np.ndarray:
    """The rows of the strata that have an event and unequal covariates. No others enter a score."""
    strata, count = plain(strata, np.intp), strata.max() + 1
    differs, has_event = np.zeros((2, count), bool)
    has_event[strata.compress(event)] = True
    for column in x.T:
        ranges = np.full((2, count), -np.inf)
        _find_ranges(plain(column), strata, ranges)
        differs |= ranges.sum(axis=0) > 1e-12 * ranges.sum(axis=0).max()
    return np.asarray((has_event & differs).take(strata))


@compiled
def _find_ranges(values: np.ndarray, strata: np.ndarray, ranges: np.ndarray) -> None:
    """Each stratum's largest value, and the largest of the negated values."""
    for row in range(len(values)):
        stratum = strata[row]
        ranges[0, stratum] = max(ranges[0, stratum], values[row])
        ranges[1, stratum] = max(ranges[1, stratum], -values[row])


def running_sums(values: np.ndarray, bounds: np.ndarray, backwards: bool = False) -> np.ndarray:
    """Along the last axis, restarting at each of `bounds`."""
    step = -1 if backwards else 1
    if len(bounds) == 2:
        return np.asarray(values[..., ::step].cumsum(axis=-1)[..., ::step])
    sums = np.array(values, float, order="C")
    for row in np.atleast_2d(sums):
        _accumulate(row, bounds, step)
    return sums


@compiled
def _accumulate(values: np.ndarray, bounds: np.ndarray, step: int) -> None:
    for stratum in range(len(bounds) - 1):
        first, last = bounds[stratum], bounds[stratum + 1] - 1
        at = first if step > 0 else last
        for _ in range(last - first):
            values[at + step] += values[at]
            at += step


def survival_before(hazards: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """Each stratum's Kaplan–Meier curve just before each of its times."""
    survival = np.empty(len(hazards))
    _multiply(plain(hazards), bounds, survival)
    return survival


@compiled
def _multiply(hazards: np.ndarray, bounds: np.ndarray, survival: np.ndarray) -> None:
    for stratum in range(len(bounds) - 1):
        level = 1.0
        for at in range(bounds[stratum], bounds[stratum + 1]):
            survival[at] = level
            level *= 1 - hazards[at]
