"""Cumulative incidence by cause and group."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...errors import AftsemError, check_size, listing
from ...formula.build import build_design
from ...formula.causes import Causes, as_list, is_among, labels_among
from ...formula.design import Needs
from ...formula.labels import Labels
from ...formula.subjects import is_continued
from ...inference.hypotheses import HypothesisTest, critical_value, quadratic_form
from ...inference.record import Record
from ...inference.refits import front_door
from ...inference.robust import few_clusters, fractional_counts, uses_robust_errors
from ...plots.canvas import folded, line_style, panels, plain
from ...plots.curves import Curve
from ...plots.labelling import labelled, shown_level
from ...reporting.paper_table import PaperTable
from ...reporting.summary import Summary
from ...results.base import Results
from ..cox.breslow import by_stratum
from ..curves.curve import SurvivalCurve
from ..curves.group_curves import (
    GroupCurve,
    common_horizon,
    draw_numbers_at_risk,
    landmark_table,
    landmark_times,
    plot_curves,
    values_by_group,
)
from ..curves.late_entry import thin_risk_sets
from ..curves.survfit import groups_by_level
from ..follow_up import in_plain_time, time_axes
from ..robustness import clustered_by_subject, standard_error_kind
from .gray import gray_score
from .incidence import Incidence
from .status_checks import check_single_event, merged_cause_warnings

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GRAY_BYTES = 160  # for a row and a group
_CONF_TYPE = "log-log"  # keeps the limits between 0 and 1


@front_door
def cuminc(
    formula: str,
    data: Any = None,
    *,
    censored: Any = 0,
    weights: Any = None,
    cluster: Any = None,
    id: Any = None,
    robust: bool | None = None,
    subset: Any = None,
    na_action: str = "omit",
    context: Mapping[str, Any] | None = None,
) -> CumincResults:
    """Estimate the share that has had each cause by each time, where causes compete.

    Parameters
    ----------
    formula : str
        ``"Surv(time, cause) ~ group"``, or ``~ 1``. The cause may be numbers, text or categories.
        ``Surv(entry, time, cause)`` allows for late entry. ``strata()`` leaves the curves as they
        are, and makes the test compare groups within strata.
    censored : optional
        The value of the cause that marks a censored row, a list of such values, or None if no row
        is censored.
    data, weights, cluster, id, robust, subset, na_action, context
        As in `survfit`. With `id`, a subject's rows must end at its first event.

    Returns
    -------
    CumincResults

    Examples
    --------
    >>> from aftsem import cuminc, datasets
    >>> cuminc("Surv(time, status) ~ sex", datasets.load("pbc")).incidence([1826], 2).round(2)
            sex=f  sex=m
    time
    1826.0   0.27   0.44
    """
    needs = Needs("cuminc", ("start", "strata", "cluster"), groups=True, causes=Causes(censored))
    design = build_design(
        formula,
        data,
        needs,
        subset=subset,
        weights=weights,
        cluster=cluster,
        id=id,
        na_action=na_action,
        context=context,
    )
    diagnostics = check_single_event(design) + merged_cause_warnings(design)
    design = clustered_by_subject(in_plain_time(design), robust)
    robust = uses_robust_errors(design, robust, "fractional weights")
    diagnostics += fractional_counts(design, robust) + few_clusters(design.cluster)
    groups = groups_by_level(replace(design, strata=None))
    curves = {
        label: SurvivalCurve(design.take(rows), "kaplan-meier", robust)
        for label, rows in groups.items()
    }
    diagnostics += thin_risk_sets(
        curves,
        "The incidence depends on those few.",
        lambda start: f"Keep the rows that reach time {start}, and let none enter before it.",
    )
    return CumincResults(design, diagnostics, robust, curves)


@dataclass(frozen=True, repr=False, eq=False)
class CumincResults(Results):
    """Cumulative incidence, as `cuminc` returns it. The one group of ``~ 1`` is named ``all``.

    Where a method takes a `cause`, it may be left out if there is only one. A list of causes
    counts as one: the event of any of them.
    """

    _robust: bool
    _curves: dict[str, SurvivalCurve] = field(repr=False)  # free of every cause

    @cached_property
    def _record(self) -> Record:
        return self._described(has_sampling_weights=self._robust)

    @cached_property
    def _incidences(self) -> dict[str, dict[str, Incidence]]:
        """By cause, and then by group."""
        causes = self._design.causes
        assert causes is not None
        return {
            cause: {group: Incidence(curve, [cause]) for group, curve in self._curves.items()}
            for cause in causes.used()
        }

    def _by_group(self, cause: tuple[str, ...]) -> dict[str, Incidence]:
        if len(cause) == 1:
            return self._incidences[cause[0]]
        return {group: Incidence(curve, cause) for group, curve in self._curves.items()}

    @property
    def causes(self) -> list[str]:
        """The causes that occur, as text."""
        return list(self._incidences)

    def _cause(self, cause: Any) -> tuple[str, ...]:
        """The values of the status that make up one cause."""
        assert self._design.recipe.causes is not None
        if cause is None and len(self.causes) == 1:
            return (self.causes[0],)
        given = as_list(cause)
        labels = labels_among(given, self._design.recipe.causes.values)
        absent = [v for v, label in zip(given, labels, strict=True) if label not in self.causes]
        if absent or not given:
            problem = f"The cause {listing(absent)} does not occur" if absent else "Name a cause"
            raise AftsemError(f"{problem}. The causes are {listing(self.causes)}.")
        return tuple(label for label in self.causes if label in labels)

    def _chosen(self, cause: Any) -> list[tuple[str, ...]]:
        return [(label,) for label in self.causes] if cause is None else [self._cause(cause)]

    def _cause_name(
        self, cause: tuple[str, ...], level_name: Callable[[str, str], str] = shown_level
    ) -> str:
        """Such as ``cause 2``, unless the user has labelled that value of the status."""
        status = self._design.recipe.surv.status
        assert status is not None
        names = [level_name(status.label, value) for value in cause]
        return ("cause " if tuple(names) == cause else "") + " or ".join(names)

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each cause, group and observed time.

        Returns
        -------
        DataFrame
            Columns ``cause``, ``group``, ``time``, ``n_risk``, ``n_event``, and the incidence's
            ``estimate``, ``std_error``, ``conf_low`` and ``conf_high``.
        """
        tables = []
        for cause, groups in self._incidences.items():
            for label, incidence in groups.items():
                low, high = incidence.limits(alpha, _CONF_TYPE)
                columns = {
                    "cause": cause, "group": label, "time": incidence.curve.times,
                    "n_risk": incidence.curve.at_risk, "n_event": incidence.events,
                    "estimate": incidence.values, "std_error": np.sqrt(incidence.variance),
                    "conf_low": low, "conf_high": high,
                }  # fmt: skip
                tables.append(pd.DataFrame(columns))
        return pd.concat(tables, ignore_index=True)

    def incidence(
        self, times: Any = None, cause: Any = None, *, interval: bool = False, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The incidence of one cause, laid out as `SurvfitResults.survival_function`.

        A time past a group's follow-up gives NaN, unless all its rows have had an event.
        """
        groups, level = self._by_group(self._cause(cause)), alpha if interval else None
        return values_by_group(
            groups,
            times,
            self._design.time,
            lambda curve, at: curve.values_at(at, level, _CONF_TYPE),
        )

    def time_lost(
        self, tau: float | None = None, cause: Any = None, *, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The mean time lost to each cause before `tau`: the area under its incidence.

        With the restricted mean time free of every cause, they add up to `tau`. The default is the
        last time to which all groups are followed.

        Returns
        -------
        DataFrame
            A row for each cause and group, with ``estimate``, ``std_error``, ``conf_low``,
            ``conf_high`` and ``tau``.
        """
        tau = common_horizon(self._curves, tau, self._design.time.max())
        rows = [
            (" or ".join(name), label, *incidence.time_lost(tau))
            for name in self._chosen(cause)
            for label, incidence in self._by_group(name).items()
        ]
        table = pd.DataFrame(rows, columns=["cause", "group", "estimate", "std_error"])
        lost = table["estimate"]
        factor = np.exp(critical_value(alpha) * table["std_error"] / lost.where(lost > 0, 1))
        return table.assign(
            conf_low=lost / factor, conf_high=(lost * factor).clip(upper=tau), tau=tau
        )

    @property
    def _why_untestable(self) -> str | None:
        design = self._design
        if len(self._curves) < 2:
            return "A test needs two or more groups, as in 'Surv(time, cause) ~ arm'."
        if self._robust and (design.weights is not None or design.cluster is not None):
            return "Gray's test takes no sampling weights or clusters. Use crr(...).wald_test()."
        return None

    def test(self, cause: Any = None, *, rho: float = 0.0) -> HypothesisTest:
        """Gray's test that all groups have the same incidence of a cause.

        Each time is weighted by one minus the pooled incidence, to the power `rho`.
        """
        design, causes, count = self._design, self._cause(cause), len(self._curves)
        if reason := self._why_untestable:
            raise AftsemError(reason)
        if not isinstance(rho, numbers.Real) or not np.isfinite(float(rho)):
            raise AftsemError(f"rho must be a finite number, not {rho!r}.")
        check_size("Rows times groups", len(design) * count, _GRAY_BYTES, "Merge some groups.")
        strata = design.rows_for(None).strata
        parts = [
            gray_score(design.take(rows), design.groups.codes[rows], count, causes, float(rho))
            for _, rows in by_stratum(strata, int(strata.max()) + 1)
        ]
        score, covariance = (np.sum(part, axis=0) for part in zip(*parts, strict=True))
        # The scores add up to zero, and a group that is never at risk at an event is uninformative.
        kept = np.flatnonzero(covariance.diagonal() > 0)[:-1]
        if not kept.size:
            return HypothesisTest("Gray's test", np.nan, count - 1)
        return HypothesisTest(
            "Gray's test", *quadratic_form(score[kept], covariance[np.ix_(kept, kept)])
        )

    def _sizes(self, causes: list[tuple[str, ...]]) -> pd.DataFrame:
        """Subjects and events by group. Frequency weights count as repeated rows."""
        rows = []
        for curve in self._curves.values():
            design = curve.design
            assert design.causes is not None
            counts = np.ones(len(design)) if self._robust else design.row_weights
            events = [counts[is_among(design.causes, cause)].sum() for cause in causes]
            rows.append([counts[~is_continued(design)].sum(), *events])
        names = ["subjects", *("cause " + " or ".join(cause) for cause in causes)]
        return pd.DataFrame(rows, list(self._curves), names).round().astype(int)

    def summary(self) -> Summary:
        """Each group's size and events, and Gray's test of each cause."""
        late = self._design.start is not None
        facts = {
            "Standard errors": standard_error_kind(
                self._design, self._robust, "jackknife" if late else "Aalen's"
            )
        }
        if not self._why_untestable:
            facts |= {
                f"Gray's test, cause {cause}": self.test(cause)._line() for cause in self.causes
            }
        return self._summary("Cumulative incidence", facts, [self._sizes(self._chosen(None))])

    def table(
        self,
        times: Any = None,
        cause: Any = None,
        *,
        labels: Mapping[str, Any] | None = None,
        alpha: float = 0.05,
        digits: int = 1,
    ) -> PaperTable:
        """For a paper: each group's events, and its incidence and number at risk at `times`.

        The default is every cause. It takes `labels`, and renders, as a regression's ``table()``
        does. Labels for the values of the status name the causes.
        """
        at, causes, names = landmark_times(times), self._chosen(cause), Labels(self._recipe, labels)
        sizes = self._sizes(causes).rename(index=names.shown)
        headings = pd.concat(
            sizes.iloc[:, [0, column]]
            .set_axis(["Subjects", "Events"], axis=1)
            .add_suffix(f", {self._cause_name(name, names.level_name)}", axis=0)
            for column, name in enumerate(causes, 1)
        )
        curves: list[GroupCurve] = [c for name in causes for c in self._by_group(name).values()]
        headings, notes = headings.map("{:,}".format), self._record.notes
        return landmark_table(headings, curves, at, _CONF_TYPE, "Incidence", alpha, digits, notes)

    @labelled
    def plot(
        self,
        cause: Any = None,
        *,
        stacked: bool = False,
        interval: bool = True,
        at_risk: bool = True,
        alpha: float = 0.05,
        ax: Any = None,
    ) -> Any:
        """Draw the incidence by group, or each group's causes stacked on one another.

        Parameters
        ----------
        cause : optional
            The default is every cause, each in a different line style.
        stacked : bool
            Draw a panel for each group, in which the causes add up.
        interval : bool
            Shade the pointwise intervals of level ``1 - alpha``, unless the plot is stacked.
        at_risk : bool
            Write the numbers at risk below the axis.
        ax : Axes, or one for each panel, optional

        Returns
        -------
        Axes, or an array of them for several stacked groups
        """
        causes = self._chosen(cause)
        if stacked:
            grid = panels(len(self._curves), ax)
            for (label, curve), panel in zip(self._curves.items(), grid, strict=True):
                self._stack(label, causes, panel)
                draw_numbers_at_risk(panel, {"": curve} if at_risk else {})
            return grid[0] if len(grid) == 1 else np.array(grid)
        title = "Cumulative incidence" + (
            f" of {self._cause_name(causes[0])}" if len(causes) == 1 else ""
        )
        layers: list[list[Curve]] = []
        for name in causes:
            layers.append([])
            for label, incidence in self._by_group(name).items():
                if len(causes) > 1:
                    label = f"{label}, {self._cause_name(name)}".removeprefix("all, ")
                layers[-1].append(incidence.outline(label, alpha if interval else None, _CONF_TYPE))
        ax = plot_curves(self._design, layers, title, self._curves if at_risk else {}, ax)
        ax.set_ylim(0, None)
        return ax

    def _stack(self, label: str, causes: list[tuple[str, ...]], ax: Axes) -> None:
        curve = self._curves[label]
        time_axes(self._design, ax, "Cumulative incidence", "" if label == "all" else label)
        ax.stackplot(
            np.r_[curve.origin, curve.times],
            [np.r_[0, self._by_group(cause)[label].values] for cause in causes],
            labels=[plain(folded(self._cause_name(cause))) for cause in causes],
            colors=[line_style(k)["color"] for k in range(len(causes))],
            step="post",
            alpha=0.7,
        )
        ax.set_ylim(0, 1)
        ax.legend(frameon=False, fontsize="small", loc="upper left")
