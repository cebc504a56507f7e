"""Sums over risk sets, for one sort and a few passes."""

from __future__ import annotations

from functools import cached_property
from itertools import pairwise

import numpy as np

from .strata import grouped_by_stratum, running_sums, stratum_bounds

_FEW_STRATA = 200
_BLOCK = 16_384  # rows: a few arrays of this length stay in the processor's cache
_TWO_PASSES_ABOVE = 20_000  # rows


def blocks(count: int, size: int = _BLOCK) -> list[slice]:
    """Consecutive rows, for a chain of steps whose intermediate arrays would be large."""
    return [slice(start, start + size) for start in range(0, count, size)]


def increments(cumulative: np.ndarray) -> np.ndarray:
    """The steps of a function that starts at 0: the inverse of `cumsum`."""
    steps = np.empty_like(cumulative)
    steps[0] = cumulative[0]
    np.subtract(cumulative[1:], cumulative[:-1], out=steps[1:])
    return steps


def group_sums(values: np.ndarray, groups: np.ndarray | None, count: int = 0) -> np.ndarray:
    """Add up the rows of a vector or a matrix by group. Without groups, return the rows."""
    if groups is None:
        return values
    if values.ndim == 1:
        return np.bincount(groups, values, count).astype(float, copy=False)  # int when empty
    count = max(count, int(groups.max(initial=-1)) + 1)
    sums = np.empty((count, values.shape[1]), order="F")
    for k in range(values.shape[1]):
        sums[:, k] = np.bincount(groups, values[:, k], count)
    return sums


def suffix_sums(values: np.ndarray, axis: int = 0) -> np.ndarray:
    # np.flip would cost more than a short sum does.
    backwards = (slice(None),) * axis + (slice(None, None, -1),)
    return np.asarray(values[backwards].cumsum(axis)[backwards])


def product_limit(hazards: np.ndarray, just_before: bool = False) -> np.ndarray:
    """The Kaplan–Meier curve from the hazard at each time, which runs along the first axis."""
    if not just_before:
        return np.cumprod(1 - hazards, axis=0)
    survival = np.ones(hazards.shape)
    np.cumprod(1 - hazards[:-1], axis=0, out=survival[1:])
    return survival


def step_values(knots: np.ndarray, values: np.ndarray, at: np.ndarray, before: float) -> np.ndarray:
    """A right-continuous step function, which is `before` until its first knot."""
    padded = np.concatenate([np.full((1, *values.shape[1:]), before), values])
    return np.asarray(padded[np.searchsorted(knots, at, side="right")])


def sort_with_order(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Finite values in rising order, and the rows they came from.

    NumPy sorts numbers several times as fast as it finds their order. So a long array is first
    sorted with the row numbers in its last bits, which leaves the exact sort almost nothing to do.
    """
    if len(values) <= _TWO_PASSES_ABOVE:
        order = values.argsort()
        return values.take(order), order
    bits, of_row = np.asarray(values, float).view(np.int64), (1 << len(values).bit_length()) - 1
    keys = bits >> 63
    keys &= np.iinfo(np.int64).max
    keys ^= bits  # as integers, negative numbers now rise too
    keys &= ~of_row
    keys |= np.arange(len(values))
    keys.sort()
    keys &= of_row
    ordered = values.take(keys)
    if (ordered[:-1] <= ordered[1:]).all():
        return ordered, keys
    fine = ordered.argsort(kind="stable")
    return ordered.take(fine), keys.take(fine)


def find_duplicates(
    y: np.ndarray, event: np.ndarray, z: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """Group equal rows by sorting on an irrational mix of their values."""
    mix = np.sqrt(np.arange(z.shape[1]) + np.pi)
    order = (y + z @ mix + np.exp(1) * event).argsort()
    is_first = np.zeros(len(y), dtype=bool)
    is_first[0] = True
    for column in (y, event, *z.T):
        ordered = column[order]
        is_first[1:] |= ordered[1:] != ordered[:-1]
    if is_first.all():
        return None
    sets = np.empty(len(y), dtype=np.intp)
    sets[order] = is_first.cumsum() - 1
    return order[is_first], sets


def _starts_new_time(ordered: np.ndarray, tolerance: float) -> np.ndarray:
    is_first = np.empty(len(ordered), dtype=bool)
    is_first[:1] = True
    np.greater(ordered[1:] - ordered[:-1], tolerance, out=is_first[1:])
    return is_first


class RiskSets:
    """The risk sets at the distinct times of each stratum, in order.

    A row is at risk at the distinct times after its `start`, up to and including the one at its
    `time_index`. Times no more than `tolerance` apart are tied. `breaks` are further times to
    include. Their strata, if any, follow those of the rows.
    """

    def __init__(
        self,
        time: np.ndarray,
        start: np.ndarray | None = None,
        strata: np.ndarray | None = None,
        tolerance: float = 0.0,
        breaks: np.ndarray | None = None,
    ) -> None:
        count = len(time)
        time = time if breaks is None else np.concatenate([time, breaks])
        order = np.argsort(time)
        if strata is not None:
            order = order[np.argsort(strata[order], kind="stable")]
        ordered = time[order]
        is_first = _starts_new_time(ordered, tolerance)
        if strata is not None:
            is_first[1:] |= np.diff(strata[order]) != 0
        self.time_index = np.empty(len(time), dtype=np.intp)
        self.time_index[order] = np.cumsum(is_first) - 1
        self.time_index = self.time_index[:count]
        self.times = ordered[is_first]
        self.size = len(self.times)
        self.stratum = np.zeros(self.size, np.intp) if strata is None else strata[order[is_first]]
        changes = [] if strata is None else (np.flatnonzero(np.diff(self.stratum)) + 1).tolist()
        self.bounds = [0, *changes, self.size]
        self.entry = None if start is None else self._last_index_before(start)

    def _last_index_before(self, start: np.ndarray) -> np.ndarray:
        """For each row, the last distinct time before it is at risk, or `size` if there is none."""
        all_times = np.unique(self.times)
        stratum = self.stratum[self.time_index]
        keys = self.stratum * (len(all_times) + 1) + np.searchsorted(all_times, self.times, "right")
        wanted = stratum * (len(all_times) + 1) + np.searchsorted(all_times, start, "right")
        index = np.searchsorted(keys, wanted, "right") - 1
        return np.where((index >= 0) & (self.stratum[index] == stratum), index, self.size)

    def first_time_indices(self) -> np.ndarray:
        """For each row, the first distinct time at which it is at risk."""
        opening = np.array(self.bounds)[np.searchsorted(self.bounds, self.time_index, "right") - 1]
        if self.entry is None:
            return np.asarray(opening)
        return np.where(self.entry == self.size, opening, self.entry + 1)

    def segments(self) -> list[slice]:
        """The distinct times of each stratum."""
        return [slice(a, b) for a, b in pairwise(self.bounds)]

    def total(self, values: np.ndarray) -> np.ndarray:
        """For each distinct time, the sum over the rows that end at it."""
        return group_sums(values, self.time_index, self.size)

    def at_risk(self, values: np.ndarray) -> np.ndarray:
        """For each distinct time, the sum over the rows at risk."""
        if self.entry is None:
            return self.accumulate(self.total(values), backwards=True)
        change = self.total(values) - group_sums(values, self.entry, self.size + 1)[:-1]
        return self.accumulate(change, backwards=True)

    def exposure(self, increments: np.ndarray) -> np.ndarray:
        """For each row, the sum over the distinct times at which it is at risk."""
        cumulative = self.accumulate(increments)
        if self.entry is None:
            return np.asarray(cumulative[self.time_index])
        padded = np.concatenate([cumulative, np.zeros_like(cumulative[:1])])
        return np.asarray(cumulative[self.time_index] - padded[self.entry])

    def accumulate(self, values: np.ndarray, backwards: bool = False) -> np.ndarray:
        """Running sums over the distinct times, restarting in each stratum."""
        step = -1 if backwards else 1
        sums = np.empty_like(values)
        if len(self.bounds) <= _FEW_STRATA:
            for segment in self.segments():
                np.cumsum(values[segment][::step], axis=0, out=sums[segment][::step])
            return sums
        # Doubling: no loop over matched sets, and no round-off passes between strata.
        sums[:] = values
        view, stratum, reach = sums[::step], self.stratum[::step], 1
        while (same := np.flatnonzero(stratum[reach:] == stratum[:-reach])).size:
            view[same + reach] += view[same]
            reach *= 2
        return sums


class SortedRiskSets(RiskSets):
    """Without late entry, a risk set is a tail of its stratum's rows in `order`.

    Values that were put in that order once are summed without jumping about in memory.
    """

    def __init__(
        self, time: np.ndarray, tolerance: float = 0.0, strata: np.ndarray | None = None
    ) -> None:
        ordered, self.order = sort_with_order(time)
        if strata is not None:
            self.order = grouped_by_stratum(self.order, strata)
            ordered = time.take(self.order)
        self.row_bounds = stratum_bounds(strata, len(time))
        self.opens = _starts_new_time(ordered, tolerance)  # whether a sorted row starts a new time
        self.opens[self.row_bounds[:-1]] = True
        self.times = ordered[self.opens]
        self.size = len(self.times)
        self.stratum, self.bounds, self.entry = np.zeros(self.size, np.intp), [0, self.size], None
        self._followers = (~self.opens).nonzero()[0]
        self._time_indices_of_followers = self._followers - np.arange(1, len(self._followers) + 1)
        self.time_bounds = self.row_bounds - self._followers.searchsorted(self.row_bounds)
        if strata is not None:
            self.bounds = self.time_bounds.tolist()
            self.stratum = self.at_times(strata[self.order[self.row_bounds[:-1]]])

    def at_times(self, of_strata: np.ndarray) -> np.ndarray:
        """From a value for each stratum that has rows, one for each distinct time."""
        return of_strata.repeat(np.diff(self.time_bounds))

    def accumulate(self, values: np.ndarray, backwards: bool = False) -> np.ndarray:
        if len(self.bounds) == 2:
            return super().accumulate(values, backwards)
        return running_sums(values.T, self.time_bounds, backwards).T

    def exposure(self, increments: np.ndarray) -> np.ndarray:
        return self.accumulate(increments).T.take(self.time_index, axis=-1).T

    def increments(self, cumulative: np.ndarray) -> np.ndarray:
        """The inverse of `accumulate`."""
        steps, firsts = increments(cumulative), self.time_bounds[:-1]
        steps[firsts] = cumulative[firsts]
        return steps

    @cached_property
    def sorted_time_index(self) -> np.ndarray:
        indices = self.opens.astype(np.intp)
        indices[0] = 0
        return indices.cumsum(out=indices)

    @cached_property
    def time_index(self) -> np.ndarray:  # type: ignore[override]
        index = np.empty_like(self.order)
        index[self.order] = self.sorted_time_index
        return index

    def sorted_total(self, values: np.ndarray) -> np.ndarray:
        """`total`, of a sorted vector. Most distinct times have one row, and need no sum."""
        sums = np.asarray(values[self.opens])
        np.add.at(sums, self._time_indices_of_followers, values[self._followers])
        return sums


class IntervalSums(RiskSets):
    """Risk-set sums under delayed entry that never subtract, at log n times the cost.

    When risks span many orders of magnitude, as with a covariate that grows with time, the rows yet
    to enter swamp those at risk. So each row's range of time indices is split at a multiple of 2^k,
    into the end of one block of 2^k times and the beginning of the next. Both are running sums.
    """

    def __init__(self, risk: RiskSets) -> None:
        vars(self).update(vars(risk))
        self._first = risk.first_time_indices()
        levels = np.frexp(self._first ^ risk.time_index)[1]  # 0 for a single time
        self._levels = {int(level): np.flatnonzero(levels == level) for level in np.unique(levels)}

    def _within_blocks(self, values: np.ndarray, level: int, step: int) -> np.ndarray:
        width = 1 << max(level - 1, 0)
        padded = np.zeros((-(-self.size // width) * width, *values.shape[1:]))
        padded[: self.size] = values
        sums = padded.reshape(-1, width, *values.shape[1:])[:, ::step].cumsum(axis=1)[:, ::step]
        return sums.reshape(padded.shape)[: self.size]

    def at_risk(self, values: np.ndarray) -> np.ndarray:
        sums = np.zeros((self.size, *values.shape[1:]))
        for level, rows in self._levels.items():
            opening = group_sums(values[rows], self._first[rows], self.size)
            sums += self._within_blocks(opening, level, 1)
            if level:
                closing = group_sums(values[rows], self.time_index[rows], self.size)
                sums += self._within_blocks(closing, level, -1)
        return sums

    def exposure(self, increments: np.ndarray) -> np.ndarray:
        sums = np.zeros((len(self.time_index), *increments.shape[1:]))
        for level, rows in self._levels.items():
            sums[rows] = self._within_blocks(increments, level, -1)[self._first[rows]]
            if level:
                sums[rows] += self._within_blocks(increments, level, 1)[self.time_index[rows]]
        return sums
