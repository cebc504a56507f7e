"""Predictions for single subjects."""

from __future__ import annotations

from functools import cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...diagnostics import emit_together
from ...errors import check_fraction
from ...formula.design import Design
from ...inference.curve_model import CurveModel, ResultsWithCurves, columns
from ...inference.parallel import Seed
from ...inference.results import optional
from ...inference.times import PARTS, check_prediction_size, curve_table, curve_times, horizon
from ...numerics.risk_sets.sums import blocks
from ...plots.canvas import axes
from ...plots.curves import Curve, draw_curves, draw_survival
from ...plots.labelling import labelled
from .new_subjects import subjects_of
from .summaries import (
    CurveSummary,
    ModelWithEdges,
    Subjects,
    drawn_limits,
    quantile,
    restricted_mean,
    survival,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CELLS_AT_ONCE = 1_000_000
_PLOTTED_TIMES = 400
_PLOTTED_DRAWS = 1000


def observed_times(design: Design) -> np.ndarray:
    times = design.recipe.scale.to_time(design.time)
    whole = np.round(times, 6)  # exp(log(5)) should read 5
    return np.where(np.abs(whole - times) < 1e-13 * np.abs(times), whole, times)


def time_label(design: Design) -> str:
    return design.recipe.scale.time if design.start is None else "time"


def draw_predicted(design: Design, ax: Axes | None, curves: list[Curve], kind: str) -> Axes:
    """With competing causes, a curve is one minus the incidence, and is turned over."""
    if design.causes is None:
        name = f"{kind} survival probability".strip().capitalize()
        return draw_survival(axes(ax, time_label(design), name), curves, legend=True)
    ax = axes(ax, time_label(design), f"{kind} cumulative incidence".strip().capitalize())
    draw_curves(ax, [curve.complement() for curve in curves], legend=True).set_ylim(0, None)
    return ax


def with_slack(ends: Any) -> np.ndarray:
    """Ends of follow-up, moved so that no time passes them by round-off alone."""
    return np.asarray(ends + 1e-9 * np.abs(ends))


def past_follow_up(what: str, times: np.ndarray, last: Any) -> list[str]:
    """For a model that can stretch its curve to times at which nobody was watched."""
    past = np.isfinite(times) & (times > with_slack(last))
    if not past.any():
        return []
    return [
        f"{what} reaches {np.max(times, where=past, initial=-np.inf):g}, past the longest "
        f"follow-up, {np.max(last):g}. No data can check a prediction there: it rests on the "
        "model alone."
    ]


def with_limits(
    model: CurveModel,
    summary: CurveSummary,
    subjects: Subjects,
    at: np.ndarray,
    interval: bool,
    alpha: float,
    resample: int,
    seed: Seed,
) -> np.ndarray:
    """The estimate and, if asked, its limits; each with a row for each of `at`.

    `at` may have a column for each subject.
    """
    count, parts = len(subjects.rows), len(PARTS) if interval else 1
    check_prediction_size(parts * len(at) * count)
    if interval:
        check_fraction("alpha", alpha)
    formulas: dict[CurveSummary, Any] = {
        survival: model.survival_limits,
        quantile: model.quantile_limits,
        restricted_mean: model.restricted_mean_limits,
    }
    draws = cache(partial(model.draws, alpha, resample, seed))

    def limits(own: Subjects, at: np.ndarray, estimate: np.ndarray) -> np.ndarray:
        formula = formulas.get(summary)
        if formula and (found := formula(own.rows, at, own.given, alpha)) is not None:
            return np.asarray(found)
        lower, upper = drawn_limits(draws(), summary, own, at, alpha)
        if isinstance(model, ModelWithEdges):
            least, most = model.edge_limits(summary, own, at, alpha)
            lower, upper = np.fmin(lower, least), np.fmax(upper, most)
        found = np.array([np.minimum(lower, estimate), np.maximum(upper, estimate)])
        return np.clip(found, 0, 1) if summary is survival else found

    values, at = np.empty((parts, len(at), count)), at[:, None] if at.ndim == 1 else at
    for block in blocks(max(count, 1), max(_CELLS_AT_ONCE // max(len(at), 1), 1)):
        values[0, :, block] = summary(model, subjects[block], columns(at, block))
        if interval:
            values[1:, :, block] = limits(subjects[block], columns(at, block), values[0, :, block])
    return values


def per_subject(values: np.ndarray, index: pd.Index, name: str) -> pd.Series | pd.DataFrame:
    if len(values) == 1:
        return pd.Series(values[0, 0], index=index, name=name)
    return pd.DataFrame(values[:, 0].T, index=index, columns=list(PARTS))


class IndividualPredictions(ResultsWithCurves):
    @optional
    def predict_survival_function(
        self,
        newdata: Any = None,
        times: Any = None,
        *,
        given: Any = None,
        id: Any = None,
        interval: bool = False,
        alpha: float = 0.05,
        resample: int = 1000,
        seed: Seed = 0,
    ) -> pd.DataFrame:
        """Predict the probability of living past each time.

        Past the end of the data, a curve that was estimated without a parametric form keeps its
        last value. That is an upper bound, and asking for such a time gives a warning.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The default is the rows of the fit. A row with a missing covariate gives NaN.
        times : array, optional
            In the unit of time itself, not of its logarithm. The default is the observed times,
            thinned to a thousand, with NaN after the end of a row's stratum.
        given : float or array, optional
            Condition on having lived past this time. All times still count from the origin.
        id : str or array, optional
            After a fit to start-stop rows: the subject of each new row. A subject's rows then give
            one curve, from its first start, with its last covariates held after its last stop.
            They must join, and in an AFT model share one stratum, spread and chance of cure.
        interval : bool
            Add a confidence interval, which carries the uncertainty of both the coefficients and
            the baseline curve.
        alpha : float
            The interval has the confidence level ``1 - alpha``.
        resample, seed
            The number of random draws behind the interval, and their seed. Cox's model and the
            likelihood fits have formulas, which need neither.

        Returns
        -------
        DataFrame
            A row for each time and a column for each subject. With `interval`, three such tables
            side by side, under ``"estimate"``, ``"conf_low"`` and ``"conf_high"``.

        Examples
        --------
        >>> from aftsem import aftsem, datasets
        >>> fit = aftsem("Surv(log(time), status) ~ age", datasets.load("stanford"))
        >>> fit.predict_survival_function({"age": [30, 50]}, times=[100, 1000]).shape
        (2, 2)
        """
        model, subjects = subjects_of(self._design, self._curves, newdata, given, id)
        rows = subjects.rows
        at = curve_times(times, observed_times(self._design), len(rows))
        values = with_limits(model, survival, subjects, at, interval, alpha, resample, seed)
        if interval:
            np.putmask(values[1], model.is_held(rows, at[:, None]), 0)
        if times is None:
            np.copyto(values, np.nan, where=at[:, None] > with_slack(model.follow_up(rows)))
        else:
            emit_together(model.cautions(rows, at[:, None]))
        return curve_table(values, at, rows.index)

    @optional
    def predict_cumulative_hazard(
        self, newdata: Any = None, times: Any = None, **options: Any
    ) -> pd.DataFrame:
        """Predict minus the logarithm of `predict_survival_function`, which takes the `options`."""
        with np.errstate(divide="ignore"):
            hazards = 0 - np.log(self.predict_survival_function(newdata, times, **options))
        if not options.get("interval"):
            return hazards
        return pd.concat([hazards[PARTS[k]] for k in (0, 2, 1)], axis=1, keys=PARTS)

    @optional
    def predict_risk(
        self,
        newdata: Any = None,
        within: float | None = None,
        *,
        given: Any = None,
        id: Any = None,
        interval: bool = False,
        alpha: float = 0.05,
        resample: int = 1000,
        seed: Seed = 0,
    ) -> pd.Series | pd.DataFrame:
        """Predict the chance of the event in the next stretch of time.

        Parameters
        ----------
        within : float
            The length of that stretch. It begins at `given`, or else at the origin.
        newdata, given, id, interval, alpha, resample, seed
            As in `predict_survival_function`.

        Returns
        -------
        Series or DataFrame
            With `interval`, a DataFrame of ``estimate``, ``conf_low`` and ``conf_high``.
        """
        model, subjects = subjects_of(self._design, self._curves, newdata, given, id)
        at = np.atleast_2d(
            horizon(within, "within") + (0 if subjects.given is None else subjects.given)
        )
        values = with_limits(model, survival, subjects, at, interval, alpha, resample, seed)
        if interval:
            np.putmask(values[1], model.is_held(subjects.rows, at), 0)
        emit_together(model.cautions(subjects.rows, at))
        return per_subject(1 - values[[0, 2, 1][: len(values)]], subjects.rows.index, "risk")

    @optional
    def predict_quantile(
        self,
        newdata: Any = None,
        q: Any = 0.5,
        *,
        given: Any = None,
        id: Any = None,
        interval: bool = False,
        alpha: float = 0.05,
        resample: int = 1000,
        seed: Seed = 0,
    ) -> pd.Series | pd.DataFrame:
        """Predict the first time by which a share `q` of such subjects have had the event.

        A quantile that the curve never reaches is ``inf``. A limit that a step curve
        cannot give is 0 or ``inf``, with a warning.

        Parameters
        ----------
        q : float or list of float
            Between 0 and 1.
        newdata, given, id, interval, alpha, resample, seed
            As in `predict_survival_function`.

        Returns
        -------
        Series or DataFrame
            With `interval`, a DataFrame of ``estimate``, ``conf_low`` and ``conf_high``.
            For a list of `q`, each of these is a table with a column for each.
        """
        shares = [q] if np.ndim(q) == 0 else list(q)
        for share in shares or [q]:
            check_fraction("q", share)
        model, subjects = subjects_of(self._design, self._curves, newdata, given, id)
        rows, at = subjects.rows, np.array(shares, dtype=float)
        values = with_limits(model, quantile, subjects, at, interval, alpha, resample, seed)
        cautions = past_follow_up("The predicted time", values[0], model.follow_up(rows))
        cautions += model.unreached(at, values[0])
        if interval:
            cautions += model.open_limits(subjects.given, at, values[1:])
        emit_together(cautions)
        if np.ndim(q) == 0:
            return per_subject(values, rows.index, "median" if q == 0.5 else f"quantile {q:g}")
        tables = [pd.DataFrame(part.T, rows.index, pd.Index(at, name="q")) for part in values]
        return pd.concat(tables, axis=1, keys=PARTS) if interval else tables[0]

    @optional
    def predict_median(
        self,
        newdata: Any = None,
        *,
        given: Any = None,
        id: Any = None,
        interval: bool = False,
        alpha: float = 0.05,
        resample: int = 1000,
        seed: Seed = 0,
    ) -> pd.Series | pd.DataFrame:
        """Predict the median time: `predict_quantile` at ``q=0.5``."""
        return self.predict_quantile(
            newdata,
            given=given,
            id=id,
            interval=interval,
            alpha=alpha,
            resample=resample,
            seed=seed,
        )

    @optional
    def predict_rmst(
        self,
        newdata: Any = None,
        tau: float | None = None,
        *,
        given: Any = None,
        id: Any = None,
        interval: bool = False,
        alpha: float = 0.05,
        resample: int = 1000,
        seed: Seed = 0,
    ) -> pd.Series | pd.DataFrame:
        """Predict the restricted mean survival time: the area under the curve from 0 to `tau`.

        Parameters
        ----------
        tau : float
            The horizon, in the unit of time.
        newdata, given, id, interval, alpha, resample, seed
            As in `predict_survival_function`.

        Returns
        -------
        Series or DataFrame
            With `interval`, a DataFrame of ``estimate``, ``conf_low`` and ``conf_high``.
        """
        at = np.array([horizon(tau)])
        model, subjects = subjects_of(self._design, self._curves, newdata, given, id)
        values = with_limits(model, restricted_mean, subjects, at, interval, alpha, resample, seed)
        emit_together(model.cautions(subjects.rows, at[:, None]))
        return per_subject(values, subjects.rows.index, "rmst")

    @optional
    @labelled
    def plot_survival(
        self,
        newdata: Any,
        times: Any = None,
        *,
        labels: Any = None,
        given: Any = None,
        id: Any = None,
        interval: bool = True,
        alpha: float = 0.05,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw a survival curve for each row of `newdata`.

        Without `times`, a curve ends at the longest follow-up. It ends sooner where the model
        knows only an upper bound.

        Parameters
        ----------
        newdata, times, given, id, interval, alpha
            As in `predict_survival_function`. The bands are pointwise, where the model has any.
        labels : list of str or dict, optional
            The legend's entries, or labels as in ``table()``. The default names the covariates in
            which the rows differ.
        ax : Axes, optional
            Where to draw. The default is a new figure.
        """
        design = self._design
        model, subjects = subjects_of(design, self._curves, newdata, given, id)
        rows, ends = subjects.rows, model.follow_up(subjects.rows)
        first = min(observed_times(design).min(), 0)
        even = np.linspace(first, ends.max(initial=first), _PLOTTED_TIMES)
        at = curve_times(times, even, len(rows))
        if times is not None:
            emit_together(model.cautions(rows, at[:, None]))
        at = np.union1d(
            at, ends[(ends >= at.min(initial=np.inf)) & (ends <= at.max(initial=-np.inf))]
        )
        banded = interval and model.has_intervals
        values = with_limits(model, survival, subjects, at, banded, alpha, _PLOTTED_DRAWS, seed=0)
        shown = ~model.is_held(rows, at[:, None])
        if times is None:
            shown &= at[:, None] <= with_slack(ends)
        if id is None:
            labels = design.recipe.profile_labels(newdata, labels)
        elif labels is None:
            labels = [f"{rows.index.name}={name}" for name in rows.index]
        curves = [
            Curve(name, at[shown[:, k]], *values[:, shown[:, k], k])
            for k, name in enumerate(labels)
        ]
        return draw_predicted(design, ax, curves, "")
