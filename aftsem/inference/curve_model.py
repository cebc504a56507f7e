"""The survival curves that a model supplies, from which every prediction follows."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..diagnostics import Diagnostic
from ..formula.recipe import NewRows
from .parallel import Seed

FEWEST_DRAWS = 20


class Curves(ABC):
    """A survival curve for any coded row: the estimate, or one draw about it.

    Times are plain times. `times` and `levels` have two axes, of which the second has one entry,
    or one for each row. Results have a column for each row, and NaN where a covariate is missing.
    """

    @abstractmethod
    def survival(self, rows: NewRows, times: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def quantile(self, rows: NewRows, levels: np.ndarray) -> np.ndarray:
        """The time at which survival falls to each level: infinite if never, and NaN for NaN."""

    @abstractmethod
    def area(self, rows: NewRows, times: np.ndarray) -> np.ndarray:
        """The integral of survival up to each time, from any fixed time."""

    def pace(self, rows: NewRows) -> np.ndarray | None:
        """How fast each row's clock runs, in a model that accelerates time."""
        return None

    def mean_within(
        self, rows: NewRows, since: np.ndarray, tau: np.ndarray, alive: np.ndarray
    ) -> np.ndarray:
        """The mean of the lesser of time and `tau`, for the share `alive` that reaches `since`."""
        return np.asarray(since + (self.area(rows, tau) - self.area(rows, since)) / alive)


def columns(values: np.ndarray, rows: Any) -> np.ndarray:
    """The times or levels of some rows, from one column for all rows or a column for each."""
    return values if values.shape[1] == 1 else values[:, rows]


Statistic = Callable[[Curves], np.ndarray]


# From rows, their shares and times, to how far each draw moves the rows' average survival at each
# time, or with the flag its integral from 0.
AverageChanges = Callable[[NewRows, np.ndarray, np.ndarray, bool], np.ndarray]


@dataclass(frozen=True)
class Draws:
    """Curves that vary as the estimate would in new samples. They may be thinned, for speed."""

    estimate: Curves
    centre: Curves  # the estimate, thinned as the draws are
    each: Sequence[Curves]
    average_changes: AverageChanges | None = None  # to first order, for all draws at once
    steps: int = 0  # of a draw's curve, where there is `average_changes`

    def values(self, statistic: Statistic) -> np.ndarray:
        """The statistic for each draw, along a new first axis."""
        values = np.array([statistic(curves) for curves in self.each])
        with np.errstate(invalid="ignore"):
            lost = statistic(self.estimate) - statistic(self.centre)
        return np.asarray(values + np.where(np.isfinite(lost), lost, 0))  # what thinning lost


def percentile_limits(values: np.ndarray, alpha: float) -> np.ndarray:
    """Lower and upper limits over the first axis. NaN is left out, and infinity counts."""
    values = np.sort(values, axis=0)
    known = np.count_nonzero(~np.isnan(values), axis=0)
    rank = np.maximum(np.round(alpha / 2 * (known + 1)).astype(int) - 1, 0)
    return np.take_along_axis(values, np.array([rank, known - 1 - rank]), axis=0)


def log_log(survival: np.ndarray) -> np.ndarray:
    """The log of the cumulative hazard, kept finite. For rare events it is that of their risk."""
    return np.asarray(np.log(-np.log(np.clip(survival, 1e-300, 1 - 1e-16))))


def from_log_log(values: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        return np.asarray(np.exp(-np.exp(values)))


class CurveModel(Curves):
    """A fitted model's curves. What it cannot supply raises an AftsemError that says why."""

    has_intervals = True

    @abstractmethod
    def draws(self, alpha: float, count: int, seed: Seed) -> Draws:
        """`count` draws, spread so that their percentiles give intervals of level 1 - alpha."""

    @abstractmethod
    def prognostic_score(self, rows: NewRows) -> np.ndarray:
        """A score that is higher for a longer life, within a stratum."""

    @abstractmethod
    def follow_up(self, rows: NewRows) -> np.ndarray:
        """For each row, the last time that was observed in its stratum."""

    @abstractmethod
    def cautions(self, rows: NewRows, times: np.ndarray) -> list[Diagnostic]:
        """What a user who reads the curves at these times must be told."""

    def single_index(self, rows: NewRows) -> np.ndarray | None:
        """The linear predictor, if the curves of these rows differ through it alone."""
        return None

    def is_held(self, rows: NewRows, times: np.ndarray) -> np.ndarray:
        """Where, within the follow-up, a curve has ended and is only an upper bound."""
        return np.zeros((len(times), len(rows)), dtype=bool)

    def survival_limits(
        self, rows: NewRows, times: np.ndarray, given: np.ndarray | None, alpha: float
    ) -> np.ndarray | None:
        """Lower and upper limits by a formula, where the model has one. None asks for draws."""
        return None

    def quantile_limits(
        self, rows: NewRows, q: np.ndarray, given: np.ndarray | None, alpha: float
    ) -> np.ndarray | None:
        """As `survival_limits`, for the times by which the shares `q` have had the event."""
        return None

    def restricted_mean_limits(
        self, rows: NewRows, tau: np.ndarray, given: np.ndarray | None, alpha: float
    ) -> np.ndarray | None:
        """As `survival_limits`, for the mean time lived up to `tau`."""
        return None

    def unreached(self, q: np.ndarray, quantiles: np.ndarray) -> list[Diagnostic]:
        """What an infinite quantile means, if it means more than that the data end."""
        return []

    def open_limits(
        self, given: np.ndarray | None, q: np.ndarray, limits: np.ndarray
    ) -> list[Diagnostic]:
        """Why some of these limits of quantiles say nothing."""
        return []

    def reach(self, statistic: Statistic, alpha: float) -> np.ndarray | None:
        """How far the limits of a statistic lie below and above it. None asks for draws."""
        return None

    def variance(self, statistic: Statistic, alpha: float) -> np.ndarray | None:
        """By the delta method, widened for `alpha` as draws are. None asks for draws."""
        return None
