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
    """The rows in `order`, sorted by stratum and otherwise left in that order."""
    if strata is None:
        return order
    codes = strata.take(order)
    codes = codes.astype(np.min_scalar_type(codes.max()))  # NumPy sorts short integers by radix
    return order.take(codes.argsort(kind="stable"))


def centred_within(values: np.ndarray, strata: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A vector or a matrix less its strata's means. What is constant becomes exactly zero."""
    totals = np.bincount(strata, weights)
    totals[totals == 0] = 1
    columns = _differences_within(values, strata)
    for column in columns:
        column -= (np.bincount(strata, weights * column) / totals).take(strata)
    return columns.T.reshape(values.shape)


def _differences_within(values: np.ndarray, strata: np.ndarray) -> np.ndarray:
    """For each column, the rows' differences from one row of their stratum."""
    reference = np.zeros(strata.max() + 1, np.intp)
    reference[strata] = np.arange(len(strata))
    columns = np.ascontiguousarray(np.atleast_2d(values.T), float)
    return np.asarray(columns - columns.take(reference.take(strata), axis=1))


def informative_rows(x: np.ndarray, event: np.ndarray, strata: np.ndarray) -> np.ndarray:
    """The rows of the strata that have an event and unequal covariates. No others enter a score."""
    differences = np.abs(_differences_within(x, strata))
    differs = (differences > 1e-12 * differences.max(axis=1, keepdims=True)).any(axis=0)
    informative = (np.bincount(strata, event) > 0) & (np.bincount(strata, differs) > 0)
    return np.asarray(informative.take(strata))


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
