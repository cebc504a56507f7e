"""What the hazard models share."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..errors import AftsemError, NotEstimable, counted, listing, warn
from ..formula.design import Design
from ..formula.recipe import NewRows
from ..inference.results import Results
from ..inference.times import curve_table, curve_times, warn_if_past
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


def error_kind(design: Design, robust: bool, otherwise: str) -> str:
    if robust:
        return "robust" + (", by cluster" if design.cluster is not None else "")
    return otherwise + (", with weights as repeated rows" if design.weights is not None else "")


def require_plain_time(design: Design, model: str) -> None:
    scale = design.recipe.scale
    if scale.base is not None:
        raise AftsemError(
            f"{model} models a rate in time itself. Write "
            f"Surv({scale.time}, ...), without a logarithm."
        )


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

    def _rows_and_times(self, newdata: Any, times: Any) -> tuple[NewRows, np.ndarray]:
        rows, observed = self._design.rows_for(newdata), self._design.time
        at = curve_times(times, observed[observed <= self._last_time], len(rows.index))
        warn_if_past(at, self._last_time)
        return rows, at

    def predict_survival_function(self, newdata: Any = None, times: Any = None) -> pd.DataFrame:
        """Predict the probability of living past each time, with covariates that stay as given.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The default is the rows of the fit. A row with a missing covariate gives NaN.
        times : array, optional
            The default is the observed times, thinned to a thousand.

        Returns
        -------
        DataFrame
            A row for each time and a column for each subject.
        """
        rows, at = self._rows_and_times(newdata, times)
        return curve_table([np.exp(-self._cumulative_hazard(rows, at))], at, rows.index)

    def _survival_parts(self, rows: NewRows, at: np.ndarray) -> list[np.ndarray]:
        return [np.exp(-self._cumulative_hazard(rows, at))]

    def plot_survival(
        self, newdata: Any, times: Any = None, *, labels: Any = None, ax: Axes | None = None
    ) -> Axes:
        """Draw a survival curve for each row of `newdata`, with any pointwise 95% band.

        Parameters
        ----------
        newdata, times
            As in `predict_survival_function`.
        labels : list of str, optional
            For the legend. The default names the covariates in which the rows differ.
        ax : Axes, optional
        """
        even = np.linspace(origin(self._design), self._last_time, 500)
        rows, at = self._rows_and_times(newdata, even if times is None else np.sort(times))
        parts = np.array(self._survival_parts(rows, at))
        names = self._design.recipe.profile_labels(newdata, labels)
        curves = [Curve(name, at, *parts[:, :, k]) for k, name in enumerate(names)]
        return draw_survival(
            time_axes(self._design, ax, "Survival probability"), curves, legend=True
        )


def time_axes(
    design: Design, ax: Axes | None, ylabel: str, title: str = "", height: float = 4.2
) -> Axes:
    label = design.recipe.surv.time.label if design.start is None else "time"
    return axes(ax, label, ylabel, title, height)
