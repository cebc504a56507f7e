"""What survfit returns."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...diagnostics import emit
from ...errors import check_choice, check_fraction
from ...formula.design import Design
from ...formula.labels import Labels
from ...inference.hypotheses import critical_value, two_sided
from ...inference.record import Record
from ...inference.robust import uses_robust_errors
from ...inference.times import PARTS
from ...plots.curves import Curve, draw_curves, draw_medians, scale_to_survival
from ...plots.labelling import labelled
from ...reporting.paper_table import PaperTable
from ...reporting.summary import Summary
from ...reporting.summary import p_value as p_text
from ...results.base import Results, optional
from ..follow_up import time_axes
from ..robustness import standard_error_kind
from ..smoothing import draw_hazards, smoothed_hazards
from .curve import SurvivalCurve
from .group_curves import (
    common_horizon,
    landmark_table,
    landmark_times,
    plot_curves,
    values_by_group,
)
from .late_entry import THIN_RISK_SETS
from .survdiff import covariance_of_means, log_rank_p, require_separate_groups

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_VARIANCE_NAMES = {"kaplan-meier": "Greenwood's", "turnbull": "observed information"}


def _with_limits(estimate: pd.Series, std_error: Any, alpha: float) -> pd.DataFrame:
    margin = critical_value(alpha) * std_error
    table = pd.DataFrame({"estimate": estimate, "std_error": std_error})
    return table.assign(conf_low=estimate - margin, conf_high=estimate + margin)


@dataclass(frozen=True, repr=False, eq=False)
class SurvfitResults(Results):
    """Survival curves, as `survfit` returns them. The one curve of ``~ 1`` is named ``all``.

    Attributes
    ----------
    method, conf_type : str
        The estimator of the curves, and the scale on which their intervals are made.
    """

    method: str
    conf_type: str
    _robust: bool
    _curves: dict[str, SurvivalCurve] = field(repr=False)

    @cached_property
    def _record(self) -> Record:
        return self._described(estimator=self._curves)

    @property
    def _group_curves(self) -> Mapping[str, Any]:
        """Kaplan and Meier's or Turnbull's: each a `GroupCurve` that also has quantiles."""
        curves: Mapping[str, Any] = self._record.estimator
        return curves

    def _warn_of_thin_risk_sets(self) -> None:
        """An estimate from a thin risk set is often read long after the fit's warning."""
        for diagnostic in self._diagnostics:
            # Earlier releases saved this warning, and no other, as a plain note.
            if diagnostic.code in (THIN_RISK_SETS, "saved note"):
                emit(replace(diagnostic, severity="warning"))

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """The life table, with a row for each group and observed time.

        Returns
        -------
        DataFrame
            Columns ``group``, ``time``, ``n_risk``, ``n_event``, ``n_censor``; the survival's
            ``estimate``, ``std_error``, ``conf_low`` and ``conf_high``; ``cumulative_hazard`` and
            ``cumulative_hazard_std_error``.
        """
        self._warn_of_thin_risk_sets()
        tables = []
        for label, curve in self._curves.items():
            low, high = curve.limits(alpha, self.conf_type)
            columns = {
                "group": label, "time": curve.times, "n_risk": curve.at_risk,
                "n_event": curve.events, "n_censor": curve.censored, "estimate": curve.survival,
                "std_error": curve.survival * np.sqrt(curve.log_variance),
                "conf_low": low, "conf_high": high, "cumulative_hazard": curve.hazard.size.cumsum(),
                "cumulative_hazard_std_error": np.sqrt(curve.variance(curve.hazard)),
            }  # fmt: skip
            tables.append(pd.DataFrame(columns))
        return pd.concat(tables, ignore_index=True)

    def _values(
        self, times: Any, read: Callable[[SurvivalCurve, np.ndarray], np.ndarray]
    ) -> pd.DataFrame:
        self._warn_of_thin_risk_sets()
        return values_by_group(self._curves, times, self._design.time, read)

    def survival_function(
        self, times: Any = None, *, interval: bool = False, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The curves, with a row for each time and a column for each group.

        Parameters
        ----------
        times : array, optional
            The default is the observed times, thinned to a thousand. A time past a group's
            follow-up gives NaN.
        interval : bool
            Give three such tables, under ``"estimate"``, ``"conf_low"`` and ``"conf_high"``.
        alpha : float
            The pointwise intervals have the confidence level ``1 - alpha``.
        """
        level = alpha if interval else None
        return self._values(times, lambda curve, at: curve.values_at(at, level, self.conf_type))

    @optional
    def confidence_band(self, times: Any = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """Hall and Wellner's confidence band, which covers the whole curve at once.

        The result is laid out as that of `survival_function`.
        """
        return self._values(
            times, lambda curve, at: curve.steps_at([curve.survival, *curve.band(alpha)], at, 1.0)
        )

    @optional
    def cumulative_hazard(self, times: Any = None) -> pd.DataFrame:
        """The Nelson–Aalen estimate, laid out as `survival_function`."""
        return self._values(times, SurvivalCurve.cumulative_hazard_at)

    def quantile(self, q: float = 0.5, *, alpha: float = 0.05) -> pd.DataFrame:
        """The time by which a share `q` of each group has had the event, with its interval.

        A quantile or an upper limit that is never reached is ``inf``. A lower limit that is never
        reached is NaN: it lies somewhere past the group's follow-up.
        """
        check_fraction("q", q)
        self._warn_of_thin_risk_sets()
        return self._quantiles(q, alpha)

    def _quantiles(self, q: float, alpha: float) -> pd.DataFrame:
        rows = [curve.quantile(q, alpha, self.conf_type) for curve in self._group_curves.values()]
        return pd.DataFrame(rows, index=list(self._group_curves), columns=list(PARTS))

    def median(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """The median survival time of each group, with its interval: `quantile` at ``q=0.5``."""
        return self.quantile(0.5, alpha=alpha)

    def rmst(self, tau: float | None = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """The restricted mean survival time of each group, with its standard error and interval.

        The default horizon `tau` is the last time to which all the curves are known.
        """
        self._warn_of_thin_risk_sets()
        tau = common_horizon(self._curves, tau, self._design.time.max())
        mean, std_error = np.transpose(
            [curve.restricted_mean(tau) for curve in self._curves.values()]
        )
        return _with_limits(pd.Series(mean, list(self._curves)), std_error, alpha).assign(tau=tau)

    @optional
    def rmst_difference(
        self, tau: float | None = None, *, reference: str | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """How much longer each group lives than a reference group, on average up to `tau`.

        Parameters
        ----------
        tau, alpha
            As in `rmst`.
        reference : str, optional
            A group's label, such as ``"sex=1"``. The default is the first group.

        Returns
        -------
        DataFrame
            ``estimate``, ``std_error``, ``conf_low``, ``conf_high``, ``p_value`` and ``tau``, for
            each of the other groups.
        """
        require_separate_groups(list(self._curves.values()))
        reference = next(iter(self._curves)) if reference is None else reference
        check_choice("reference group", reference, self._curves)
        means = self.rmst(tau)
        base, others = means.loc[reference], means.drop(reference)
        covariances = [
            covariance_of_means(self._curves[reference], self._curves[label], base["tau"])
            for label in others.index
        ]
        difference = others["estimate"] - base["estimate"]
        variance = others["std_error"] ** 2 + base["std_error"] ** 2 - 2 * np.array(covariances)
        std_error = np.sqrt(variance.where(variance > 0))
        table = _with_limits(difference, std_error, alpha)
        return table.assign(p_value=two_sided(difference / std_error), tau=base["tau"])

    @optional
    def smoothed_hazard(
        self, times: Any = None, *, bandwidth: float | str = "cv", neighbours: int | None = None
    ) -> pd.DataFrame:
        """The hazard rate of each group, by a kernel that is corrected at the boundaries.

        Parameters
        ----------
        times : array, optional
            The default is a grid that ends where fewer than ten rows are at risk.
        bandwidth : float or {"cv", "neighbours"}
            The kernel's half-width: fixed, cross-validated, or reaching the nearest events.
        neighbours : int, optional
            How many events the kernel reaches. The default is their number to the power 0.75.
        """
        jumps = {label: curve.jumps() for label, curve in self._curves.items()}
        return smoothed_hazards(jumps, times, bandwidth, neighbours)

    def _sizes(self, design: Design) -> dict[str, float]:
        """A group's rows and subjects, and the sums of its weights, which count its events too."""
        sizes: dict[str, float] = {"rows": len(design)}
        if design.subject is not None:
            sizes["subjects"] = len(np.unique(design.subject))
        totals = {"events": design.row_weights @ design.event}
        if design.weights is not None:
            totals = {"total weight": design.weights.sum(), **totals}
        whole = not np.any(self._design.row_weights % 1)
        return sizes | {name: int(total) if whole else total for name, total in totals.items()}

    def summary(self, alpha: float = 0.05) -> Summary:
        """Each group's size, events and median, with an interval of level ``1 - alpha``."""
        curves, medians = list(self._group_curves.values()), self._quantiles(0.5, alpha)
        medians.columns = ["median", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
        shown = medians.astype(object).where(np.isfinite(medians), "not reached")
        sizes = pd.DataFrame([self._sizes(curve.design) for curve in curves], medians.index)
        variance = standard_error_kind(
            self._design,
            uses_robust_errors(self._design, curves[0].robust, "fractional weights"),
            _VARIANCE_NAMES.get(self.method, "Aalen's"),
            efron=self.method == "fleming-harrington",
        )
        facts = {"Method": self.method, "Standard errors": variance, "Intervals": self.conf_type}
        return self._summary("Survival curves", facts, [sizes.join(shown)])

    def table(
        self,
        times: Any = None,
        *,
        labels: Mapping[str, Any] | None = None,
        alpha: float = 0.05,
        digits: int = 1,
    ) -> PaperTable:
        """For a paper: each group's size and median, and survival and number at risk at `times`.

        It takes `labels`, and renders, as a regression's ``table()`` does.
        """
        at, renamed = landmark_times(times), Labels(self._recipe, labels).shown
        curves, medians = self._group_curves, self._quantiles(0.5, alpha).to_numpy()
        cells = []
        for curve, median in zip(curves.values(), medians, strict=True):
            design = curve.design
            counts = np.ones(len(design)) if self._robust else design.row_weights
            first = slice(None) if design.subject is None else np.unique(design.subject, True)[1]
            texts = [f"{float(f'{t:.4g}'):g}" if np.isfinite(t) else "NR" for t in median]
            sizes = f"{counts[first].sum():,.0f}", f"{counts @ design.event:,.0f}"
            cells.append([*sizes, "{} ({} to {})".format(*texts)])
        columns = ["Subjects", "Events", f"Median ({100 * (1 - alpha):g}% CI)"]
        headings = pd.DataFrame(cells, list(map(renamed, curves)), columns)
        notes = ["NR: not reached."] * (not np.isfinite(medians).all()) + self._record.notes
        return landmark_table(
            headings, list(curves.values()), at, self.conf_type, "Survival", alpha, digits, notes
        )

    @labelled
    def plot(
        self,
        *,
        band: str | None = "pointwise",
        at_risk: bool = True,
        medians: bool = False,
        p_value: bool = False,
        alpha: float = 0.05,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the curves, with a tick at each censoring.

        Parameters
        ----------
        band : {"pointwise", "simultaneous", None}
        at_risk : bool
            Write the numbers at risk below the axis.
        medians : bool
            Draw lines that read off each median.
        p_value : bool
            Write the p-value of the log-rank test of all the groups.
        alpha : float
            The band has the confidence level ``1 - alpha``.
        ax : Axes, optional
            Where to draw. The default is a new figure.
        """
        if band is not None:
            check_choice("band", band, ("pointwise", "simultaneous"))
        self._warn_of_thin_risk_sets()
        pvalue = log_rank_p(list(self._curves.values())) if p_value else None
        drawn = [
            curve.outline(label, alpha if band else None, self.conf_type, band == "simultaneous")
            for label, curve in self._curves.items()
        ]
        ax = self._plot_survival(drawn, self._curves if at_risk else {}, medians, ax)
        if pvalue is not None:
            ax.text(0.03, 0.04, f"Log-rank p = {p_text(pvalue)}", transform=ax.transAxes)
        return ax

    def _plot_survival(
        self,
        drawn: list[Curve],
        at_risk: Mapping[str, SurvivalCurve],
        medians: bool,
        ax: Axes | None,
    ) -> Axes:
        steps = self.method != "turnbull"
        ax = plot_curves(self._design, [drawn], "Survival probability", at_risk, ax, steps)
        scale_to_survival(ax, drawn)
        if medians:
            draw_medians(ax, drawn[0].x[0], self._quantiles(0.5, 0.05)["estimate"].to_numpy())
        return ax

    @optional
    @labelled
    def plot_cumulative_hazard(self, *, ax: Axes | None = None) -> Axes:
        """Draw the cumulative hazards."""
        self._warn_of_thin_risk_sets()
        curves = [
            Curve(label, np.r_[curve.origin, curve.times], np.r_[0, curve.hazard.size.cumsum()])
            for label, curve in self._curves.items()
        ]
        return draw_curves(time_axes(self._design, ax, "Cumulative hazard"), curves)

    @optional
    @labelled
    def plot_hazard(self, *, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw `smoothed_hazard`, which takes the `options`."""
        return draw_hazards(self._design, ax, "Hazard rate", self.smoothed_hazard(**options))
