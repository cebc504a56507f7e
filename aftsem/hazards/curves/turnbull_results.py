"""What survfit returns for left-censored, interval-censored and rounded times."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...errors import AftsemError, check_choice, check_fraction
from ...inference.times import curve_table, curve_times, horizon, warn_if_past_groups
from ...plots.curves import Curve, draw_curves, draw_medians
from ...reporting.summary import Summary
from ..follow_up import time_axes
from .survfit_results import SurvfitResults
from .turnbull_curve import TurnbullCurve

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
