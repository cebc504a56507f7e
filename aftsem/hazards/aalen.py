"""Aalen's additive model, whose coefficients are free to change with time."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..errors import AftsemError, NotEstimable, check_count, check_fraction, counted
from ..formula.checks import whitened
from ..formula.design import Design, Needs, build_design
from ..formula.limits import MAX_CELLS
from ..formula.recipe import NewRows
from ..inference.hypotheses import HypothesisTest, critical_value, quadratic_form, two_sided
from ..inference.summary import Summary, number
from ..inference.times import curve_table, curve_times, warn_if_past
from ..numerics.bands import band_half_width
from ..numerics.risk_sets import RiskSets, group_sums, step_values
from ..plots.canvas import panels_for, reference_line
from ..plots.curves import Curve, draw_curves
from .common import PredictsSurvival, origin, risk_sets, running_maximum, time_axes

_BLOCK = 2_000_000


@dataclass(frozen=True, repr=False, eq=False)
class AaregResults(PredictsSurvival):
    """Aalen's model, as `aareg` returns it. Its first term is ``Intercept``."""

    _times: np.ndarray = field(repr=False)
    _cumulative: np.ndarray = field(repr=False)
    _variance: np.ndarray = field(repr=False)
    _test: np.ndarray
    _test_covariance: np.ndarray
    _end: float

    @property
    def _terms(self) -> list[str]:
        return ["Intercept", *self._design.names]

    @property
    def _last_time(self) -> float:
        return self._end

    @property
    def tvalues(self) -> pd.Series:
        """Aalen's z statistic for each coefficient being zero at all times."""
        variance = np.diag(self._test_covariance)
        return pd.Series(
            self._test / np.sqrt(np.where(variance > 0, variance, np.nan)), index=self._terms
        )

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values of `tvalues`."""
        return pd.Series(two_sided(self.tvalues.to_numpy()), index=self._terms)

    def overall_test(self) -> HypothesisTest:
        """Test that no covariate has an effect."""
        return HypothesisTest(
            "Aalen's test", *quadratic_form(self._test[1:], self._test_covariance[1:, 1:])
        )

    def _band(self, alpha: float) -> np.ndarray:
        check_fraction("alpha", alpha)
        middle = self._variance[len(self._times) * 4 // 5]  # the variance grows mostly at the end
        units = np.where(middle > 0, middle, self._variance[-1])
        return np.column_stack(
            [
                band_half_width(v, unit, alpha)
                for v, unit in zip(self._variance.T, units, strict=True)
            ]
        )

    def cumulative_coefficients(self, times: Any = None) -> pd.DataFrame:
        """Each coefficient's integral, with a row for each time; by default, for each event's."""
        at = self._times if times is None else curve_times(times, self._times, len(self._terms))
        warn_if_past(at, self._end)
        return curve_table([step_values(self._times, self._cumulative, at, 0.0)], at, self._terms)

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """The cumulative coefficients, with a row for each term and time.

        Returns
        -------
        DataFrame
            Columns ``term``, ``time``, ``estimate``, ``variance``, ``std_error``, the pointwise
            ``conf_low`` and ``conf_high``, and the simultaneous ``band_low`` and ``band_high``.
        """
        estimate, variance, band = (
            v.T.ravel() for v in (self._cumulative, self._variance, self._band(alpha))
        )
        margin = critical_value(alpha) * np.sqrt(variance)
        columns = {
            "term": np.repeat(self._terms, len(self._times)),
            "time": np.tile(self._times, len(self._terms)),
            "estimate": estimate,
            "variance": variance,
            "std_error": np.sqrt(variance),
            "conf_low": estimate - margin,
            "conf_high": estimate + margin,
            "band_low": estimate - band,
            "band_high": estimate + band,
        }
        return pd.DataFrame(columns)

    def summary(self) -> Summary:
        """The cumulative coefficients at the end, and a test of each over the whole follow-up."""
        columns = {
            "cumulative": self._cumulative[-1],
            "std err": np.sqrt(self._variance[-1]),
            "z": self.tvalues,
            "P>|z|": self.pvalues,
        }
        facts = {
            "Estimated to": f"time {number(self._end)}",
            "Overall test": self.overall_test()._line(),
        }
        return self._summary("Aalen's additive hazards model", facts, [pd.DataFrame(columns)])

    def _cumulative_hazard(self, rows: NewRows, at: np.ndarray) -> np.ndarray:
        return running_maximum(
            rows, lambda x: self._cumulative[:, :1] + self._cumulative[:, 1:] @ x.T, self._times, at
        )

    def plot(self, term: str | None = None, *, alpha: float = 0.05, ax: Any = None) -> Any:
        """Draw cumulative coefficients, with pointwise intervals shaded and the band dotted.

        Parameters
        ----------
        term : str, optional
            The default is a panel for each.
        alpha : float
        ax : Axes, or one for each panel, optional

        Returns
        -------
        Axes, or an array of them
        """
        table = self.tidy(alpha)
        names, grid = panels_for(term, self._terms, ax)
        for name, place in zip(names, grid, strict=True):
            own = table[table["term"] == name]
            x = np.r_[origin(self._design), self._times]
            curve = Curve(
                name, x, *(np.r_[0, own[part]] for part in ("estimate", "conf_low", "conf_high"))
            )
            draw_curves(time_axes(self._design, place, "Cumulative coefficient", name), [curve])
            place.plot(
                self._times,
                own[["band_low", "band_high"]].to_numpy(),
                ":",
                color="black",
                linewidth=0.8,
                drawstyle="steps-post",
            )
            reference_line(place)
        return grid[0] if term else np.array(grid)


def aareg(
    formula: str,
    data: Any = None,
    *,
    nmin: int | None = None,
    weights: Any = None,
    subset: Any = None,
    na_action: str = "omit",
    context: Mapping[str, Any] | None = None,
) -> AaregResults:
    """Fit Aalen's model, ``hazard = b0(t) + x'b(t)``, by least squares at each event.

    Tied events share one risk set. Times at which the covariates of the risk set lack full rank
    are left out, and the summary says so.

    Parameters
    ----------
    formula : str
        ``Surv(start, stop, event)`` serves for time-varying covariates.
    nmin : int, optional
        Leave out the times with fewer rows at risk. The default is three for each covariate.
    data, weights, subset, na_action, context
        As in `aftsem`.

    Returns
    -------
    AaregResults

    Examples
    --------
    >>> from aftsem import aareg, datasets
    >>> fit = aareg("Surv(time, status) ~ age + sex", datasets.load("lung"))
    >>> round(float(fit.pvalues["sex"]), 4)
    0.0013
    """
    design = build_design(
        formula,
        data,
        Needs("aareg", ("start",)),
        subset=subset,
        weights=weights,
        na_action=na_action,
        context=context,
    )
    whitening, z = whitened(design)
    nmin = 3 * z.shape[1] if nmin is None else nmin
    check_count("nmin", nmin, 0)
    to_user = np.block(
        [
            [np.ones((1, 1)), -(whitening.center @ whitening.matrix)[None]],
            [np.zeros((z.shape[1], 1)), whitening.matrix],
        ]
    )
    risk = risk_sets(design)
    rows = np.flatnonzero(design.event)
    rows = rows[np.argsort(risk.slot[rows], kind="stable")]
    jumps, test_weights = _increments(
        design, risk, np.column_stack([np.ones(len(z)), z]), rows, to_user
    )

    singular = np.isnan(jumps[:, 0])
    thin = ~singular & (risk.at_risk(np.ones(len(z)))[risk.slot[rows]] < nmin)
    used = ~singular & ~thin
    if not used.any():
        raise NotEstimable(
            "At no event do the covariates of the risk set have full "
            "rank and enough rows. Remove covariates, or lower nmin."
        )
    reasons = {f"fewer than {nmin} rows are at risk": thin, "the risk set has lost rank": singular}
    notes = [
        f"{counted(int(mask.sum()), 'event')} left out, starting at time "
        f"{design.time[rows[mask]].min():g}: {reason}."
        for reason, mask in reasons.items()
        if mask.any()
    ]
    times, codes = np.unique(design.time[rows[used]], return_inverse=True)
    jumps, parts = jumps[used], (jumps * test_weights)[used]
    cumulative, variance = (
        group_sums(values, codes).cumsum(axis=0) for values in (jumps, jumps**2)
    )
    end = float(design.time.max() if used[-1] else times[-1])
    return AaregResults(
        design, notes, times, cumulative, variance, parts.sum(axis=0), parts.T @ parts, end
    )


def _increments(
    design: Design, risk: RiskSets, x: np.ndarray, rows: np.ndarray, to_user: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each event's jump of the coefficients, NaN where rank is lost, and Aalen's test weights."""
    size, w, slots = x.shape[1], design.row_weights, risk.slot[rows]
    first, second = np.triu_indices(size)
    if len(rows) * len(first) > MAX_CELLS:
        raise AftsemError(
            f"{size - 1} covariates are too many for aareg with {len(rows):,} events. Use fewer."
        )
    products = np.empty((len(first), len(rows)))
    for own, j, k in zip(products, first, second, strict=True):
        own[:] = risk.at_risk(w * x[:, j] * x[:, k])[slots]
    jumps, test_weights = np.full((2, len(rows), size), np.nan)
    for begin in range(0, len(rows), step := max(_BLOCK // size**2, 1)):
        block = products[:, begin : begin + step].T
        grams = np.empty((len(block), size, size))
        grams[:, first, second] = grams[:, second, first] = block
        values, vectors = np.linalg.eigh(grams)
        regular = values[:, 0] > 1e-11 * values[:, -1]
        values, vectors, places = (
            values[regular, None],
            vectors[regular],
            begin + np.flatnonzero(regular),
        )
        rotated = to_user @ vectors
        own = (w[:, None] * x)[rows[places], None] @ vectors
        sums = (rotated * own / values).sum(axis=2)
        # The intercept of a group without events is zero, not round-off that a test could find.
        noise = np.sqrt((rotated**2 / values).sum(axis=2) * (own**2 / values).sum(axis=2))
        jumps[places] = np.where(np.abs(sums) > 1e-10 * noise, sums, 0)
        test_weights[places] = 1 / (rotated**2 / values).sum(axis=2)
    return jumps, test_weights
