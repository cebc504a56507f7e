"""The partial likelihood with its rows in order of time, for a fit that evaluates it many times.

Each sum over risk sets then reads memory from end to end, which in large samples is several times
as fast as jumping about in it.
"""

from __future__ import annotations

from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from .partial_likelihood import Evaluation, PartialLikelihood, take_rows
from .subdistribution import SubdistributionSets
from .sums import IntervalSums, SortedRiskSets


class LatestFirst(PartialLikelihood):
    """Without strata or late entry, a risk set is then the first so many rows."""

    @cached_property
    def _last_row(self) -> np.ndarray:
        """Of each step's risk set."""
        leaving = np.bincount(self.risk.time_index)
        return np.asarray(len(self.event) - 1 - (leaving.cumsum() - leaving)[self.time_index])

    @cached_property
    def _steps_at_risk(self) -> np.ndarray:
        """The number of steps at which each row is at risk."""
        return np.asarray(
            np.bincount(self.time_index, minlength=self.risk.size).cumsum()[self.risk.time_index]
        )

    def _over_whole_risk_sets(self, values: np.ndarray) -> np.ndarray:
        return take_rows(values.T.cumsum(axis=-1).T, self._last_row)

    def _over_whole_steps(self, values: np.ndarray) -> np.ndarray:
        running = np.empty((len(values) + 1, *values.shape[1:]), order="F")
        running[0] = 0
        values.cumsum(axis=0, out=running[1:])
        return take_rows(running, self._steps_at_risk)


class TimeOrder:
    """`model` is the likelihood of the sorted rows. Its times and steps are the original's."""

    def __init__(self, original: PartialLikelihood) -> None:
        self._original, risk = original, copy(original.risk)
        kind: type[PartialLikelihood]
        if isinstance(risk, SortedRiskSets):
            kind, self._order = LatestFirst, risk.order[::-1].copy()
            risk.time_index = risk.sorted_time_index[::-1].copy()
        else:
            kind, self._order = PartialLikelihood, risk.time_index.argsort()
            risk.time_index = self.sorted(risk.time_index)
            risk.entry = None if risk.entry is None else self.sorted(risk.entry)
        if isinstance(risk, SubdistributionSets):
            risk.reorder_rows(self.sorted)
        self.model = kind.with_steps_of(
            original, risk, self.sorted(original.event), self.sorted(original.weights)
        )

    def sorted(self, values: np.ndarray) -> np.ndarray:
        return take_rows(values, self._order)

    def unsorted(self, values: np.ndarray) -> np.ndarray:
        original = np.empty_like(values)
        original[self._order] = values
        return original

    def restored(self, at: Evaluation) -> Evaluation:
        """The same evaluation, with the rows in their original order."""
        careful = isinstance(at.model.risk, IntervalSums)
        model = self._original.careful if careful else self._original
        return replace(at, model=model, relative=self.unsorted(at.relative))
