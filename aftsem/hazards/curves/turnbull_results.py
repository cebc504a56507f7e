"""Turnbull's survival curves, for left-censored, interval-censored and rounded times."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...diagnostics import Diagnostic
from ...errors import AftsemError, check_choice, check_fraction
from ...formula.design import Design
from ...inference.record import Record
from ...inference.robust import uses_robust_errors
from ...numerics.risk_sets.sums import suffix_sums
from ...numerics.risk_sets.turnbull import fit_turnbull, level_variances
from ...plots.curves import Curve
from ...plots.labelling import labelled
from .curve import pointwise_limits
from .group_curves import common_horizon, values_by_group
from .survfit_results import SurvfitResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SAME_LEVEL = 1e-7  # wider than the error with which the masses are found


class TurnbullCurve:
    """The curve falls by `mass` between `left` and `right`, and is level elsewhere.

    The data do not say how it falls within such a cell, so it is interpolated linearly.
    """

    robust: bool | None = None  # a curve that an earlier release saved takes the default
    diagnostics: Sequence[Diagnostic] = ()

    def __init__(self, design: Design, robust: bool) -> None:
        self.design, self.robust = design, robust
        lower, upper, weights, _ = _records(design)
        left, self.right, self.mass, self.diagnostics = fit_turnbull(lower, upper, weights)
        self.origin = float(min(0, design.time.min(), lower[np.isfinite(lower)].min(initial=0)))
        self.left = np.maximum(left, self.origin)
        self.before = suffix_sums(self.mass)
        self.after = np.r_[self.before[1:], 0]
        self.closed = np.isfinite(self.right)
        # The time after which the curve is unknown. One that has reached zero stays there.
        self.end = np.inf if self.closed[-1] else float(self.left[-1])

    def survival(self, times: np.ndarray) -> np.ndarray:
        """Past its end, the curve keeps its last value."""
        cell = np.minimum(self.right.searchsorted(times, side="right"), len(self.mass) - 1)
        left, right = self.left[cell], self.right[cell]
        inside = (left < times) & (times < right) & self.closed[cell]
        fallen = ((times >= right) & self.closed[cell]).astype(float)
        fallen[inside] = (times - left)[inside] / (right - left)[inside]
        return np.asarray(self.after[cell] + (1 - fallen) * self.mass[cell])

    @cached_property
    def variance(self) -> np.ndarray:
        """The variance of the level after each cell. A curve at zero has none."""
        lower, upper, weights, rows = _records(self.design)
        units = None
        if uses_robust_errors(self.design, self.robust, "fractional weights"):
            units = rows if self.design.cluster is None else self.design.cluster[rows]
        variance = level_variances(self.right, self.mass, lower, upper, weights, units)
        # Where visits fall at any time, one level pools a stretch over which the true curve falls
        # by about a neighbouring cell's mass. The error from that is uniform over this fall.
        unseen = np.where(self.closed & (self.left < self.right), self.mass, 0)
        fall = (unseen[:-1] + unseen[1:]) / 2 * (self.right[:-1] < self.left[1:])
        return np.r_[variance + fall**2 / 12, np.nan]

    def level_limits(self, alpha: float, conf_type: str) -> np.ndarray:
        """The limits after each cell. At zero, the curve is at most what it was before."""
        levels = self.after[:-1]
        lower, upper = pointwise_limits(levels, self.variance[:-1] / levels**2, alpha, conf_type)
        return np.array([np.r_[lower, 0], np.r_[upper, np.r_[1, upper][-1]]])

    def limits(self, times: np.ndarray, alpha: float, conf_type: str) -> np.ndarray:
        """Within a cell, the curve may be as high as before it, or as low as after it."""
        lower, upper = self.level_limits(alpha, conf_type)
        passed = self.right[self.closed].searchsorted(times, "right")
        begun = np.maximum(self.left[self.closed].searchsorted(times), passed)
        # Before the first event that was found, others may have come unseen.
        unseen = self.closed[0] and self.left[0] < self.right[0]
        begun = np.maximum(begun, unseen & (times > self.origin))
        return np.array([np.r_[1, lower][begun], np.r_[1, upper][passed]])

    def values_at(self, times: np.ndarray, alpha: float | None, conf_type: str) -> np.ndarray:
        limits = () if alpha is None else self.limits(times, alpha, conf_type)
        return np.array([self.survival(times), *limits])

    def number_at_risk(self, times: np.ndarray) -> np.ndarray:
        return np.full(len(times), np.nan)

    def outline(self, label: str, alpha: float | None, conf_type: str) -> Curve:
        """The limits at a corner hold until the next one."""
        x, y = self.corners()
        limits = () if alpha is None else self.limits(np.nextafter(x, np.inf), alpha, conf_type)
        return Curve(label, x, y, *limits)

    def quantile(self, q: float, alpha: float, conf_type: str) -> tuple[float, float, float]:
        """The estimate, and the first times at which the limits of the curve fall to ``1 - q``."""
        times = np.unique(self.corners()[0])
        lower = self.limits(np.nextafter(times, np.inf), alpha, conf_type)[0]
        upper = self.limits(times, alpha, conf_type)[1]
        low, high = np.r_[times[lower <= 1 - q], np.nan], np.r_[times[upper <= 1 - q], np.inf]
        return self.quantile_range(q)[0], low[0], high[0]

    def quantile_range(self, q: float) -> tuple[float, float, float]:
        """The estimate, and the ends of the stretch in which the curve reaches ``1 - q``."""
        cell = int(np.argmax(self.after <= 1 - q + _SAME_LEVEL))
        left, right = self.left[cell], self.right[cell]
        if not self.closed[cell]:
            return np.inf, left, np.inf
        if cell + 1 < len(self.mass) and self.after[cell] >= 1 - q - _SAME_LEVEL:
            # The curve is flat at this level, so take the midpoint, as for Kaplan–Meier.
            return (right + self.left[cell + 1]) / 2, left, self.left[cell + 1]
        share = min((self.before[cell] - (1 - q)) / self.mass[cell], 1)
        return left + share * (right - left), left, right

    def corners(self) -> tuple[np.ndarray, np.ndarray]:
        """The points between which the curve is straight."""
        times = np.column_stack([self.left, self.right]).ravel()
        levels = np.column_stack([self.before, self.after]).ravel()
        known = np.isfinite(times)
        return np.r_[self.origin, times[known]], np.r_[1, levels[known]]

    def restricted_mean(self, tau: float) -> float:
        """The mean of the lesser of the time and `tau`, with each mass uniform over its cell."""
        left, right = np.minimum(self.left, tau), np.minimum(self.right, tau)
        width = self.right - self.left
        share = np.divide(right - left, width, out=np.ones(len(width)), where=width > 0)
        return float(self.mass @ (share * (left + right) / 2 + (1 - share) * tau))


def _records(design: Design) -> tuple[np.ndarray, ...]:
    """The ends and weights that the curve is fitted to, and the row from which each comes.

    Among rounded times, a censoring is shared between the ends of its step, which gives the life
    table. Left inside, it would let the likelihood move all the step's events behind it, and so
    count as never at risk in that step. The hazard would be too high, however many the rows.
    """
    lower, upper, weights, rows = *design.ends, design.row_weights, np.arange(len(design))
    event = np.isfinite(upper)
    begins, first = np.unique(lower[event], return_index=True)
    if not begins.size or not design.recipe.surv.rounded:
        return lower, upper, weights, rows
    ends = upper[event][first]
    step = np.maximum(begins.searchsorted(lower) - 1, 0)
    split = ~event & (begins[step] < lower) & (lower < ends[step])
    later = np.zeros(len(lower))
    later[split] = (lower - begins[step])[split] / (ends - begins)[step[split]]
    return (
        np.r_[np.where(split, begins[step], lower), ends[step[split]]],
        np.r_[upper, upper[split]],
        np.r_[weights * (1 - later), (weights * later)[split]],
        np.r_[rows, rows[split]],
    )


def _lacks(what: str) -> str:
    return (
        f"Turnbull's curve has no {what}: the times are known only to lie in intervals. For "
        'tests and hazards, use aftsem(..., method="spline") or survreg.'
    )


@dataclass(frozen=True, repr=False, eq=False)
class TurnbullResults(SurvfitResults):
    """Turnbull's survival curves. Their confidence limits come from the observed information."""

    _estimates: dict[str, TurnbullCurve] = field(repr=False)

    @cached_property
    def _record(self) -> Record:
        hazards = ("cumulative_hazard", "smoothed_hazard", "plot_hazard", "plot_cumulative_hazard")
        refusals = dict.fromkeys(hazards, _lacks("estimate of the hazard")) | {
            "confidence_band": _lacks("confidence band"),
            "rmst_difference": _lacks("test of restricted means"),
        }
        return self._described(estimator=self._estimates, refusals=refusals)

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each group and each interval in which its curve falls.

        Returns
        -------
        DataFrame
            Columns ``group``; the interval's ends, ``left`` and ``right``; the ``probability`` of
            an event in it; and at its right end the survival's ``estimate``, ``std_error``,
            ``conf_low`` and ``conf_high``.
        """
        tables = []
        for label, curve in self._estimates.items():
            low, high = curve.level_limits(alpha, self.conf_type)
            columns = {
                "group": label, "left": curve.left, "right": curve.right,
                "probability": curve.mass, "estimate": curve.after,
                "std_error": np.sqrt(curve.variance), "conf_low": low, "conf_high": high,
            }  # fmt: skip
            tables.append(pd.DataFrame(columns))
        return pd.concat(tables, ignore_index=True)

    def survival_function(
        self, times: Any = None, *, interval: bool = False, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The curves, with a row for each time and a column for each group.

        Within an interval of `tidy`, a curve falls linearly, and its confidence limits allow for
        any other way to fall. Past its group's follow-up it is NaN. The default `times` are the
        ends of those intervals, thinned to a thousand.
        """
        curves, level = self._estimates, alpha if interval else None
        corners = np.concatenate([curve.corners()[0] for curve in curves.values()])
        return values_by_group(
            curves, times, corners, lambda curve, at: curve.values_at(at, level, self.conf_type)
        )

    def quantile(self, q: float = 0.5, *, alpha: float = 0.05) -> pd.DataFrame:
        """The time by which a share `q` of each group has had the event, or ``inf`` if never.

        Any time from ``left`` to ``right`` fits the data as well as the ``estimate``. The
        confidence limits are ``conf_low`` and ``conf_high``.
        """
        check_fraction("q", q)
        rows = [
            curve.quantile_range(q) + curve.quantile(q, alpha, self.conf_type)[1:]
            for curve in self._estimates.values()
        ]
        columns = ["estimate", "left", "right", "conf_low", "conf_high"]
        return pd.DataFrame(rows, list(self._estimates), columns)

    def rmst(self, tau: float | None = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """The restricted mean survival time of each group.

        The default horizon `tau` is the last time to which all the curves are known.
        """
        curves = self._estimates
        tau = common_horizon(curves, tau, max(curve.right[-1] for curve in curves.values()))
        means = [curve.restricted_mean(tau) for curve in curves.values()]
        return pd.DataFrame({"estimate": means, "tau": tau}, list(curves))

    @labelled
    def plot(
        self,
        *,
        band: str | None = None,
        at_risk: bool = False,
        medians: bool = False,
        p_value: bool = False,
        alpha: float = 0.05,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the curves, with a shaded box where the data do not say how a curve falls.

        `medians` draws lines that read off each median, and ``band="pointwise"`` shades the
        confidence limits. A simultaneous band, `at_risk` and `p_value` are refused.
        """
        if band is not None:
            check_choice("band", band, ("pointwise", "simultaneous"))
        if band == "simultaneous":
            raise AftsemError(_lacks("simultaneous band"))
        if at_risk:
            raise AftsemError(_lacks("numbers at risk"))
        if p_value:
            raise AftsemError(_lacks("log-rank test"))
        curves = self._estimates.items()
        drawn = [
            curve.outline(label, alpha if band else None, self.conf_type) for label, curve in curves
        ]
        earlier_lines = 0 if ax is None else len(ax.lines)
        # The curves are straight between corners, but their limits are steps.
        ax = self._plot_survival([replace(curve, lower=None) for curve in drawn], {}, medians, ax)
        for curve, line in zip(drawn, ax.lines[earlier_lines:], strict=False):
            # Between two corners, the curve may lie anywhere from the one's level to the other's.
            regions = [(np.r_[curve.y[1:], curve.y[-1]], curve.y)]
            if curve.lower is not None and curve.upper is not None:
                regions.append((curve.lower, curve.upper))
            colour = line.get_color()
            for low, high in regions:
                ax.fill_between(
                    curve.x, low, high, step="post", color=colour, alpha=0.15, linewidth=0
                )
        return ax
