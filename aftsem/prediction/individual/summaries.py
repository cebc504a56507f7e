"""Survival, quantiles and restricted means of any curves, for subjects who have lived a while."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...errors import AftsemError
from ...formula.design import Design
from ...formula.recipe import NewRows
from ...inference.curve_model import CurveModel, Curves, Draws, columns, percentile_limits
from ...inference.times import as_times
from ...numerics.risk_sets.sums import blocks

_CELLS_AT_ONCE = 20_000_000


@dataclass(frozen=True)
class Subjects:
    rows: NewRows
    given: np.ndarray | None  # the time that each has already lived

    @classmethod
    def of(cls, design: Design, newdata: Any, given: Any = None) -> Subjects:
        if given is not None and design.causes is not None:
            raise AftsemError(
                "given= needs the chance of being free of every cause, which a model of one cause "
                "does not have. Refit to those who reach that time, with subset=."
            )
        return cls.at(design.rows_for(newdata), given)

    @classmethod
    def at(cls, rows: NewRows, given: Any) -> Subjects:
        if given is None:
            return cls(rows, None)
        if isinstance(given, pd.Series) and not given.index.equals(rows.index):
            raise AftsemError(
                "The index of given differs from that of the rows. Align it, or pass .to_numpy()."
            )
        given = as_times("given", given)
        if len(given) not in (1, len(rows)):
            raise AftsemError(
                f"given has {len(given)} values for {len(rows)} rows. Give one, or one for each."
            )
        return cls(rows, given + np.zeros(len(rows)))

    def __getitem__(self, part: slice | np.ndarray) -> Subjects:
        return Subjects(self.rows[part], None if self.given is None else self.given[part])

    def alive(self, curves: Curves) -> np.ndarray:
        if self.given is None:
            return np.ones((1, len(self.rows)))
        alive = curves.survival(self.rows, self.given[None])
        return np.where(alive > 0, alive, np.nan)


# From curves, subjects and a column of times or shares, to a row for each of those.
CurveSummary = Callable[[Any, Subjects, np.ndarray], np.ndarray]


def survival(curves: Curves, subjects: Subjects, times: np.ndarray) -> np.ndarray:
    return np.minimum(curves.survival(subjects.rows, times) / subjects.alive(curves), 1)


def quantile(curves: Curves, subjects: Subjects, q: np.ndarray) -> np.ndarray:
    return curves.quantile(subjects.rows, (1 - q) * subjects.alive(curves))


def restricted_mean(curves: Curves, subjects: Subjects, tau: np.ndarray) -> np.ndarray:
    since = np.minimum(0 if subjects.given is None else subjects.given, tau)
    return curves.mean_within(subjects.rows, since, tau, subjects.alive(curves))


class ModelWithEdges(CurveModel):
    """Draws of a step curve stay within its steps, so near its ends they need the help of these."""

    @abstractmethod
    def edge_limits(
        self, summary: CurveSummary, subjects: Subjects, at: np.ndarray, alpha: float
    ) -> np.ndarray:
        """Lower and upper limits that an interval must reach, or NaN."""


def drawn_limits(
    draws: Draws, summary: CurveSummary, subjects: Subjects, at: np.ndarray, alpha: float
) -> np.ndarray:
    size = max(_CELLS_AT_ONCE // (len(draws.each) * max(len(at), 1)), 1)
    limits = np.empty((2, len(at), len(subjects.rows)))
    for block in blocks(len(subjects.rows), size):
        batch = subjects[block]
        values = draws.values(lambda curves: summary(curves, batch, columns(at, block)))  # noqa: B023
        limits[:, :, block] = percentile_limits(values, alpha)
    return limits
