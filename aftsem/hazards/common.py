"""What the hazard models share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..errors import AftsemError, NotEstimable, counted, listing, warn
from ..formula.design import Design
from ..formula.recipe import NewRows
from ..formula.subjects import has_recurrent_events, refuse_overlaps
from ..inference.results import Results
from ..inference.times import curve_table, curve_times, warn_if_past, warn_if_past_groups
from ..numerics.risk_sets import RiskSets
from ..numerics.whitening import Whitening
from ..plots.canvas import axes
from ..plots.curves import Curve, draw_survival

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEWEST_CLUSTERS = 10


def risk_sets(design: Design) -> RiskSets:
    return RiskSets(design.time, design.start, design.strata)


def origin(design: Design) -> float:
    """The time at which follow-up begins."""
    return float(min(design.time.min(), 0) if design.start is None else design.start.min())


def warn_of_few_clusters(count: int) -> None:
    if count < _FEWEST_CLUSTERS:
        warn(
            f"Robust standard errors from {counted(count, 'cluster')} are far too small, and their "
            "tests mean little. Enter so few groups as a factor or as strata() instead."
        )


def is_robust(design: Design, robust: bool | None, per_group: bool = False) -> bool:
    """R's rule: whole-number weights count as repeated rows, and others as sampling weights."""
    if robust not in (None, True, False):
        raise AftsemError(f"robust must be True, False or None, not {robust!r}.")
    if design.cluster is not None and not per_group:
        warn_of_few_clusters(int(design.cluster.max()) + 1)
    if robust is None:
        return design.cluster is not None or bool(np.any(design.row_weights % 1))
    if not robust and design.cluster is not None:
        raise AftsemError("Clusters enter through the robust variance only. Drop robust=False.")
    return bool(robust)


def clustered_by_subject(design: Design, robust: bool | None) -> Design:
    """R's rule for id=: recurrent events make the errors robust, and robust ones go by subject."""
    refuse_overlaps(design)
    if design.subject is None or design.cluster is not None:
        return design
    if robust is None:
        robust = has_recurrent_events(design) or bool(np.any(design.row_weights % 1))
    return replace(design, cluster=design.subject) if robust else design


def error_kind(design: Design, robust: bool, otherwise: str, efron: bool = False) -> str:
    """`efron` says that tied events leave the risk set row by row, whatever their weights."""
    if robust:
        return "robust" + (", by cluster" if design.cluster is not None else "")
    if design.weights is None:
        return otherwise
    if efron and np.any(design.weights[design.event] != 1):
        return f"{otherwise}, with weights as counts, but ties broken by row"
    return f"{otherwise}, with weights as repeated rows"


def require_information(
    design: Design, whitening: Whitening, information: np.ndarray, unit: float
) -> None:
    """Name covariates that vary within no risk set. `unit` is a typical diagonal entry."""
    values, vectors = np.linalg.eigh(information)
    if values[0] <= 1e-11 * unit:
        share = np.abs(whitening.matrix @ vectors[:, 0]) * np.nanstd(design.x, axis=0)
        names = np.array(design.names)[share > 1e-4 * share.max()]
        raise NotEstimable(
            f"The effect of {listing(names)} cannot be estimated: it does not vary among the rows "
            "that are at risk together, as when it is constant within strata. Remove it."
        )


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


def time_axes(
    design: Design, ax: Axes | None, ylabel: str, title: str = "", height: float = 4.2
) -> Axes:
    recipe = design.recipe
    # A fit that an earlier release saved can still hold logarithms.
    label = recipe.scale.time if recipe.scale.base is None else recipe.surv.time.label
    return axes(ax, label if design.start is None else "time", ylabel, title, height)
