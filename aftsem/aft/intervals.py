"""Intervals for predictions, which carry the noise of both the coefficients and the curve."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ..errors import AftsemError, check_count
from ..inference.hypotheses import critical_value
from ..inference.parallel import Runner, Seed, generator
from ..inference.resampling import perturb
from ..inference.times import as_times
from .curve import ResidualCurve
from .fitting import Fit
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
    problem: Problem,
    fit: Fit,
    functional: Functional,
    subjects: Subjects,
    at: np.ndarray | None,
    alpha: float,
    df: float,
    resample: int,
    seed: Seed,
) -> np.ndarray:
    """Lower and upper limits, as percentiles over perturbed weights.

    The percentiles lie as far out as Student's t does, since few events make the draws too narrow.
    """
    check_count("resample", resample, 20)
    tail = float(ndtr(-critical_value(alpha, df)))
    rows = 1 if at is None else len(at)
    size = max(_CELLS // (resample * max(rows, 1)), 1)
    same_draws = int(generator(seed).integers(2**63))
    bounds = np.empty((2, rows, len(subjects.index)))
    influence, scale = fit.linearisation.influence, problem.design.recipe.scale
    for first in range(0, len(subjects.index), size):
        block = slice(first, first + size)
        statistic = partial(_replicates, fit, influence, scale, functional, subjects[block], at)
        draws = np.sort(perturb(statistic, problem.units, resample, same_draws, Runner()), axis=0)
        known = np.count_nonzero(~np.isnan(draws), axis=0)
        rank = np.maximum(np.round(tail * (known + 1)).astype(int) - 1, 0)
        bounds[:, :, block] = np.take_along_axis(draws, np.array([rank, known - 1 - rank]), axis=0)
    return bounds


def _replicates(
    fit: Fit, influence: np.ndarray, scale: Any, functional: Functional, subjects: Subjects,
    at: np.ndarray | None, factors: np.ndarray,
) -> np.ndarray:  # fmt: skip
    """Each draw moves the coefficients by its rows' influence, and reweights the curve."""
    results = []
    for row, beta in zip(factors, fit.beta + (factors - 1) @ influence, strict=True):
        curve = ResidualCurve.of(fit.sample.reweighted(row), beta, scale)
        results.append(functional(curve, subjects.location(beta), subjects.given, at))
    return np.array(results)
