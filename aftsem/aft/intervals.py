"""Intervals for predictions, which carry the noise of both the coefficients and the curve."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..errors import AftsemError
from ..inference.times import as_times
from .curve import ResidualCurve
from .perturbed import PerturbedCurves
from .problem import Problem

# A method of ResidualCurve: (curve, locations, given, at) to a row for each of `at`.
Functional = Callable[..., np.ndarray]

_CELLS = 20_000_000


@dataclass(frozen=True)
class Subjects:
    z: np.ndarray
    shift: np.ndarray
    given: np.ndarray | None  # the time that each has already lived
    index: pd.Index

    @classmethod
    def of(cls, problem: Problem, newdata: Any, given: Any = None) -> Subjects:
        rows = problem.design.rows_for(newdata)
        if given is not None:
            if isinstance(given, pd.Series) and not given.index.equals(rows.index):
                raise AftsemError(
                    "The index of given differs from that of the rows. "
                    "Align it, or pass .to_numpy()."
                )
            given = as_times("given", given)
            if len(given) not in (1, len(rows.index)):
                raise AftsemError(
                    f"given has {len(given)} values for {len(rows.index)} "
                    "rows. Give one, or one for each."
                )
            given = given + np.zeros(len(rows.index))
        return cls(*problem.locate(rows), given, rows.index)

    def __getitem__(self, rows: slice) -> Subjects:
        given = None if self.given is None else self.given[rows]
        return Subjects(self.z[rows], self.shift[rows], given, self.index[rows])

    def location(self, beta: np.ndarray) -> np.ndarray:
        return np.asarray(self.shift + self.z @ beta)


def limits(
    draws: PerturbedCurves,
    functional: Functional,
    subjects: Subjects,
    at: np.ndarray | None,
    alpha: float,
) -> np.ndarray:
    """Lower and upper limits, as percentiles over the perturbed curves."""
    rows = 1 if at is None else len(at)
    size = max(_CELLS // (len(draws) * max(rows, 1)), 1)
    bounds = np.empty((2, rows, len(subjects.index)))
    for first in range(0, len(subjects.index), size):
        block = subjects[first : first + size]

        def value(curve: ResidualCurve, beta: np.ndarray, block: Subjects = block) -> np.ndarray:
            return np.asarray(functional(curve, block.location(beta), block.given, at))

        values = np.sort(draws.values(value), axis=0)
        known = np.count_nonzero(~np.isnan(values), axis=0)
        rank = np.maximum(np.round(alpha / 2 * (known + 1)).astype(int) - 1, 0)
        ranks = np.array([rank, known - 1 - rank])
        bounds[:, :, first : first + size] = np.take_along_axis(values, ranks, axis=0)
    return bounds
