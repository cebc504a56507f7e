"""Survival curves from a cumulative hazard."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..formula.recipe import NewRows
from ..inference.results import Results
from ..inference.times import curve_table, curve_times, warn_if_past, warn_if_past_groups
from ..plots.curves import Curve, draw_survival
from .follow_up import origin, time_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def running_maximum(
    rows: NewRows, path: Callable[[np.ndarray], np.ndarray], knots: np.ndarray, at: np.ndarray
) -> np.ndarray:
    """For each of `at` and each row, the highest that ``path(x)``, given at `knots`, has been.

    An additive model's cumulative hazard can fall, which no true one does (Lin and Ying 1994).
    """
    peaks = np.empty((len(at), len(rows.x)))
    size, reached = max(5_000_000 // (len(knots) + 1), 1), np.searchsorted(knots, at, "right")
    for first in range(0, len(rows.x), size):
        x = rows.x[first : first + size]
        heights = np.vstack([0 * x.sum(axis=1), path(x)])
        peaks[:, first : first + size] = np.maximum.accumulate(heights, axis=0)[reached]
    return peaks


class PredictsSurvival(Results):
    """A result that gives each new row a cumulative hazard."""

    def _cumulative_hazard(self, rows: NewRows, at: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    @property
    def _last_time(self) -> float:
        return float(self._design.time.max())

    @property
    def _stratum_ends(self) -> np.ndarray:
        """The last time of each stratum, or the one last time where there are no strata."""
        design = self._design
        if design.strata is None:
            return np.array([self._last_time])
        ends = np.full(len(design.recipe.strata), -np.inf)
        np.maximum.at(ends, design.strata, design.time)
        return ends

    def _warn_if_past(self, at: np.ndarray, strata: np.ndarray) -> None:
        if self._design.strata is None:
            warn_if_past(at, self._last_time)
        else:
            labels, ends = self._design.recipe.strata, self._stratum_ends
            warn_if_past_groups(at, {labels[code]: ends[code] for code in np.unique(strata)})

    def _rows_and_times(self, newdata: Any, times: Any) -> tuple[NewRows, np.ndarray]:
        rows, observed = self._design.rows_for(newdata), self._design.time
        at = curve_times(times, observed[observed <= self._last_time], len(rows.index))
        if times is not None:
            # A row whose stratum is missing has a NaN offset, and a code that means nothing.
            self._warn_if_past(at, rows.strata[~np.isnan(rows.offset)])
        return rows, at

    def _within_follow_up(self, values: Any, at: np.ndarray, strata: np.ndarray) -> np.ndarray:
        """Curves, with time on the last axis but one, as NaN after their strata have ended."""
        return np.where(at[:, None] > self._stratum_ends[strata], np.nan, values)

    def predict_survival_function(self, newdata: Any = None, times: Any = None) -> pd.DataFrame:
        """Predict the probability of living past each time, with covariates that stay as given.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The default is the rows of the fit. A row with a missing covariate gives NaN.
        times : array, optional
            The default is the observed times, thinned to a thousand, with NaN after the end of
            a row's stratum. Times that you give past that end get the last value, and a warning.

        Returns
        -------
        DataFrame
            A row for each time and a column for each subject.
        """
        rows, at = self._rows_and_times(newdata, times)
        survival = np.exp(-self._cumulative_hazard(rows, at))
        if times is None:
            survival = self._within_follow_up(survival, at, rows.strata)
        return curve_table([survival], at, rows.index)

    def _survival_parts(self, rows: NewRows, at: np.ndarray) -> list[np.ndarray]:
        return [np.exp(-self._cumulative_hazard(rows, at))]

    def plot_survival(
        self, newdata: Any, times: Any = None, *, labels: Any = None, ax: Axes | None = None
    ) -> Axes:
        """Draw a survival curve for each row of `newdata`, with any pointwise 95% band.

        Each curve ends with the follow-up of its stratum.

        Parameters
        ----------
        newdata, times
            As in `predict_survival_function`.
        labels : list of str, optional
            For the legend. The default names the covariates in which the rows differ.
        ax : Axes, optional
        """
        rows, at = self._rows_and_times(newdata, times)
        ends = self._stratum_ends[rows.strata]
        if times is None:
            at = np.linspace(origin(self._design), ends.max(initial=origin(self._design)), 500)
        at = np.union1d(
            at, ends[(ends >= at.min(initial=np.inf)) & (ends <= at.max(initial=-np.inf))]
        )
        parts = np.array(self._survival_parts(rows, at))
        names = self._design.recipe.profile_labels(newdata, labels)
        curves = [
            Curve(name, at[at <= end], *parts[:, at <= end, k])
            for k, (name, end) in enumerate(zip(names, ends, strict=True))
        ]
        return draw_survival(
            time_axes(self._design, ax, "Survival probability"), curves, legend=True
        )
