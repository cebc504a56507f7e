"""Turnbull's survival curves, for left-censored, interval-censored and rounded times."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...errors import AftsemError, check_choice, check_fraction
from ...formula.design import Design
from ...inference.times import curve_table, curve_times, horizon, warn_if_past_groups
from ...numerics.risk_sets.sums import suffix_sums
from ...numerics.risk_sets.turnbull import turnbull
from ...plots.curves import Curve, draw_curves, draw_medians
from ...reporting.summary import Summary
from ..follow_up import time_axes
from .survfit_results import SurvfitResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SAME_LEVEL = 1e-7  # wider than the error with which the masses are found


class TurnbullCurve:
    """The curve falls by `mass` between `left` and `right`, and is level elsewhere.

    The data do not say how it falls within such a cell, so it is taken to fall in a line.
    """

    def __init__(self, design: Design) -> None:
        self.design = design
        lower, upper, weights = *design.ends, design.row_weights
        if design.recipe.surv.rounded:
            lower, upper, weights = _split_censorings(lower, upper, weights)
        left, self.right, self.mass = turnbull(lower, upper, weights)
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

    def quantile(self, q: float) -> tuple[float, float, float]:
        """The estimate, and the ends of the stretch in which the curve reaches ``1 - q``."""
        cell = int(np.argmax(self.after <= 1 - q + _SAME_LEVEL))
        left, right = self.left[cell], self.right[cell]
        if not self.closed[cell]:
            return np.inf, left, np.inf
        if cell + 1 < len(self.mass) and self.after[cell] >= 1 - q - _SAME_LEVEL:
            # The curve rests on the level: the middle of the rest, as for Kaplan and Meier's.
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
        """The mean of the lesser of the time and `tau`, with each mass even over its cell."""
        left, right = np.minimum(self.left, tau), np.minimum(self.right, tau)
        width = self.right - self.left
        share = np.divide(right - left, width, out=np.ones(len(width)), where=width > 0)
        return float(self.mass @ (share * (left + right) / 2 + (1 - share) * tau))


def _split_censorings(
    lower: np.ndarray, upper: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Share a censoring between the ends of its step, by nearness, which gives the life table.

    Left inside, it would let the likelihood move all the step's events behind it, and so
    count as never at risk in that step. The hazard would be too high, however many the rows.
    """
    event = np.isfinite(upper)
    begins, first = np.unique(lower[event], return_index=True)
    if not begins.size:
        return lower, upper, weights
    ends = upper[event][first]
    step = np.maximum(begins.searchsorted(lower) - 1, 0)
    split = ~event & (begins[step] < lower) & (lower < ends[step])
    later = np.zeros(len(lower))
    later[split] = (lower - begins[step])[split] / (ends - begins)[step[split]]
    return (
        np.r_[np.where(split, begins[step], lower), ends[step[split]]],
        np.r_[upper, upper[split]],
        np.r_[weights * (1 - later), (weights * later)[split]],
    )


def _lacks(what: str) -> str:
    return (
        f"Turnbull's curve has no {what}: the times are known only to lie in intervals. For "
        'confidence intervals, tests and hazards, use aftsem(..., method="spline") or survreg.'
    )


@dataclass(frozen=True, repr=False, eq=False)
class TurnbullResults(SurvfitResults):
    """Turnbull's survival curves. They have no standard errors, so `alpha` changes nothing."""

    _estimates: dict[str, TurnbullCurve] = field(repr=False)

    @property
    def _refusals(self) -> dict[str, str]:
        hazards = ("cumulative_hazard", "smoothed_hazard", "plot_hazard", "plot_cumulative_hazard")
        return dict.fromkeys(hazards, _lacks("estimate of the hazard")) | {
            "confidence_band": _lacks("confidence band"),
            "rmst_difference": _lacks("test of restricted means"),
        }

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each group and each interval in which its curve falls.

        Returns
        -------
        DataFrame
            Columns ``group``; the interval's ends, ``left`` and ``right``; the ``probability`` of
            an event in it; and the survival's ``estimate`` at its right end.
        """
        tables = [
            pd.DataFrame({"group": label, "left": c.left, "right": c.right}).assign(
                probability=c.mass, estimate=c.after
            )
            for label, c in self._estimates.items()
        ]
        return pd.concat(tables, ignore_index=True)

    def survival_function(
        self, times: Any = None, *, interval: bool = False, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The curves, with a row for each time and a column for each group.

        Within an interval of `tidy`, a curve falls in a line. Past its group's follow-up it is NaN.
        The default `times` are the ends of those intervals, thinned to a thousand.
        """
        if interval:
            raise AftsemError(_lacks("confidence intervals"))
        curves = self._estimates.values()
        corners = np.concatenate([curve.corners()[0] for curve in curves])
        at = curve_times(times, corners, len(curves))
        columns = [np.where(at > curve.end, np.nan, curve.survival(at)) for curve in curves]
        return curve_table([np.transpose(columns)], at, list(self._estimates))

    def quantile(self, q: float = 0.5, *, alpha: float = 0.05) -> pd.DataFrame:
        """The time by which a share `q` of each group has had the event, or ``inf`` if never.

        Any time from ``left`` to ``right`` fits the data as well as the ``estimate``. These two
        are no confidence limits.
        """
        check_fraction("q", q)
        rows = [curve.quantile(q) for curve in self._estimates.values()]
        return pd.DataFrame(rows, list(self._estimates), ["estimate", "left", "right"])

    def rmst(self, tau: float | None = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """The restricted mean survival time of each group.

        The default horizon `tau` is the last time to which all the curves are known.
        """
        curves = self._estimates
        ends = {label: curve.end for label, curve in curves.items() if curve.end < np.inf}
        latest = max(curve.right[-1] for curve in curves.values())
        tau = min(ends.values(), default=latest) if tau is None else horizon(tau)
        warn_if_past_groups(np.array(tau), ends)
        means = [curve.restricted_mean(tau) for curve in curves.values()]
        return pd.DataFrame({"estimate": means, "tau": tau}, list(curves))

    def summary(self, alpha: float = 0.05) -> Summary:
        """Each group's size, events and median."""
        medians = self.median()["estimate"]
        sizes = [self._sizes(curve.design) for curve in self._estimates.values()]
        table = pd.DataFrame(sizes, medians.index)
        table["median"] = medians.astype(object).where(np.isfinite(medians), "not reached")
        facts = {"Method": self.method, "Standard errors": "none"}
        return self._summary("Survival curves", facts, [table])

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

        `medians` draws lines that read off each median. `band`, `at_risk` and `p_value` are
        refused.
        """
        if band is not None:
            check_choice("band", band, ("pointwise", "simultaneous"))
            raise AftsemError(_lacks("confidence band"))
        if at_risk:
            raise AftsemError(_lacks("numbers at risk"))
        if p_value:
            raise AftsemError(_lacks("log-rank test"))
        ax = time_axes(self._design, ax, "Survival probability")
        ax.set_ylim(0, 1.03)
        drawn = [Curve(label, *curve.corners()) for label, curve in self._estimates.items()]
        draw_curves(ax, drawn, steps=False)
        for curve, line in zip(drawn, ax.lines[-len(drawn) :], strict=True):
            # Between two corners, the curve may lie anywhere from the one's level to the other's.
            x, top, bottom = curve.x, curve.y, np.r_[curve.y[1:], curve.y[-1]]
            colour = line.get_color()
            ax.fill_between(x, bottom, top, step="post", color=colour, alpha=0.15, linewidth=0)
        if medians:
            draw_medians(ax, drawn[0].x[0], self.median()["estimate"].to_numpy())
        return ax
