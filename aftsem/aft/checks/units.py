"""The independent units of a test of fit, where there are strata.

A stratum's residuals are measured against its own curve, which makes them dependent. The squares
of the rows' influences then miss half the variance in pairs, and about ``log(m) / m`` of it in
strata of m rows. Whole strata are independent, so small ones serve as the units.
"""

from __future__ import annotations

import numpy as np

from ..fitting.problem import Problem
from ..fitting.sample import Sample
from ..ranks.stratified_curves import ROWS_FOR_A_CURVE

# A stratum is one unit if it has fewer rows than this, or is one of at least so many.
_SMALL = 20
_MOST_GROUPS = 1000


def stratum_sizes(sample: Sample) -> np.ndarray:
    """For each row, the number of observations in its stratum."""
    assert sample.strata is not None
    counts = None if sample.count_weight is None else sample.weights / sample.count_weight
    return np.asarray(np.bincount(sample.strata, counts).round(8)[sample.strata])


def has_small_strata(sample: Sample) -> bool:
    """Whether a typical row's stratum is too small for its curve to be taken as known."""
    return sample.strata is not None and bool(np.median(stratum_sizes(sample)) < ROWS_FOR_A_CURVE)


def joined_by_small_strata(sample: Sample, units: np.ndarray | None) -> np.ndarray | None:
    """These units of the rows, joined wherever they share a small stratum. None means rows."""
    if sample.strata is None:
        return units
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    shares = np.bincount(sample.strata, sample.weights)[sample.strata] / sample.weights.sum()
    is_small = (stratum_sizes(sample) < _SMALL) | (shares.round(12) <= 1 / _SMALL)
    if not is_small.any():
        return units
    units = np.arange(len(sample.y)) if units is None else units
    first_stratum = int(units.max()) + 1
    size = first_stratum + int(sample.strata.max()) + 1
    links = units[is_small], first_stratum + sample.strata[is_small]
    graph = coo_array((np.ones(len(links[0])), links), shape=(size, size))
    labels = connected_components(graph, directed=False)[1]
    return np.asarray(np.unique(labels[units], return_inverse=True)[1])


def unit_groups(problem: Problem) -> np.ndarray:
    """As `Problem.unit_groups`, of the joined units."""
    units = joined_by_small_strata(problem.sample, problem.units)
    if units is None or units is problem.units:
        return problem.unit_groups
    order = np.random.default_rng(0).permutation(int(units.max()) + 1)
    return np.asarray((order % _MOST_GROUPS)[units])
