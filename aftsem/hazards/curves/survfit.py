"""Survival curves without a model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...diagnostics import note, warning
from ...errors import AftsemError, check_choice, check_positive, counted, listing
from ...formula.build import build_design
from ...formula.design import Design, Needs
from ...formula.language.factors import crossed
from ...formula.language.values import Factor
from ...inference.refits import front_door
from ...inference.robust import few_clusters, fractional_counts, uses_robust_errors
from ...inference.times import as_times
from ..follow_up import in_plain_time
from ..robustness import clustered_by_subject
from .curve import SurvivalCurve
from .late_entry import thin_risk_sets
from .survdiff import check_group_count
from .survfit_results import SurvfitResults
from .turnbull_results import TurnbullCurve, TurnbullResults


@front_door
def survfit(
    formula: str,
    data: Any = None,
    *,
    method: str = "kaplan-meier",
    conf_type: str = "log",
    start_time: float | None = None,
    at: Any = None,
    window: float | None = None,
    weights: Any = None,
    cluster: Any = None,
    id: Any = None,
    robust: bool | None = None,
    subset: Any = None,
    na_action: str = "omit",
    context: Mapping[str, Any] | None = None,
) -> SurvfitResults:
    """Estimate a survival curve for each group.

    Parameters
    ----------
    formula : str
        ``"Surv(time, status) ~ group"``, or ``~ 1`` for one curve. ``Surv(entry, time, status)``
        allows for delayed entry. Left-censored, interval-censored and rounded times get
        Turnbull's curve.
    method : {"kaplan-meier", "nelson-aalen", "fleming-harrington"}
        The last two are ``exp(-cumulative hazard)``. ``fleming-harrington`` takes tied events out
        of the risk set one by one (R's ``stype=2, ctype=2``).
    conf_type : {"log", "log-log", "plain", "logit"}
        The scale on which pointwise intervals are symmetric.
    start_time : float, optional
        Give the curves of those who reach this time, as R's ``start.time`` does. An event at just
        that time counts. Use it where late entry leaves few at risk early on.
    at, window : array and float, optional
        With one numeric covariate: a curve for each of `at`, from the rows within `window` of it.
    robust : bool, optional
        Use the infinitesimal jackknife. As in R, the default is to do so with clusters or with
        weights that are not whole numbers; whole numbers count as repeated rows, except that
        ``fleming-harrington`` takes each row as one tied event.
    id : str or array, optional
        The subject of each row, whose rows must not overlap in time. As in R, the standard errors
        are robust by default if a subject has several events, and then take the subjects as
        clusters unless others are given. A row that the subject's next one continues in the same
        curve does not count as censored.
    data, weights, cluster, subset, na_action, context
        As in `aftsem`.

    Returns
    -------
    SurvfitResults

    Examples
    --------
    >>> from aftsem import datasets, survfit
    >>> survfit("Surv(time, status) ~ sex", datasets.load("lung")).median()
           estimate  conf_low  conf_high
    sex=1     270.0     212.0      310.0
    sex=2     426.0     348.0      550.0
    """
    check_choice("method", method, ("kaplan-meier", "nelson-aalen", "fleming-harrington"))
    check_choice("conf_type", conf_type, ("log", "log-log", "plain", "logit"))
    if (at is None) != (window is None):
        raise AftsemError(
            "at= and window= go together: the windows' centres, and their half-width."
        )
    needs = Needs(
        "survfit",
        ("start", "bounds", "strata", "cluster"),
        groups=at is None,
        eventless=True,
        plain_bounds=True,
    )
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
    design = clustered_by_subject(in_plain_time(design), robust)
    robust = uses_robust_errors(design, robust, "fractional weights")
    diagnostics = fractional_counts(design, robust)
    groups = groups_by_level(design) if window is None else _by_window(design, at, window)
    if design.recipe.surv.is_bounded:
        _check_turnbull(design, method, start_time)
    begin = -np.inf
    if start_time is not None:
        begin = _one_time(start_time)
        design, reaching = _reaching(design, groups, begin)
        if lost := [label for label in groups if label not in reaching]:
            statement = f"There is no curve for {listing(lost)}: no row lasts until time {begin:g}."
            diagnostics.append(warning("empty groups", statement, "Choose an earlier start_time."))
        groups = reaching
    if design.cluster is not None:
        clusters = [np.unique(design.cluster[rows]) for rows in groups.values()]
        diagnostics += few_clusters(min(clusters, key=len))
    if design.recipe.surv.is_bounded:
        estimates = {
            label: TurnbullCurve(design.take(rows), robust) for label, rows in groups.items()
        }
        diagnostics += [found for curve in estimates.values() for found in curve.diagnostics]
        return TurnbullResults(
            design,
            diagnostics,
            "turnbull",
            conf_type,
            _robust=robust,
            _curves={},
            _estimates=estimates,
        )
    curves = {
        label: SurvivalCurve(design.take(rows), method, robust, begin)
        for label, rows in groups.items()
    }
    diagnostics += thin_risk_sets(
        curves,
        "The rest of the curve depends on those few, and so do its limits, quantiles, restricted "
        "means and their tests.",
        lambda start: (
            f"Use survfit(..., start_time={start}) for the survival of those who reach that time."
        ),
    )
    return SurvfitResults(design, diagnostics, method, conf_type, _robust=robust, _curves=curves)


def _one_time(start_time: Any) -> float:
    times = as_times("start_time", start_time)
    if len(times) != 1 or not np.isfinite(times[0]):
        raise AftsemError(f"start_time must be one finite time, not {start_time!r}.")
    return float(times[0])


def _reaching(design: Design, groups: dict[str, Any], time: float) -> tuple[Design, dict[str, Any]]:
    """The rows and groups that last until `time`. The others are in no risk set from then on."""
    kept = design.time >= time
    reaching = {label: rows[kept] for label, rows in groups.items() if rows[kept].any()}
    if not reaching:
        raise AftsemError(f"No row is followed until start_time={time:g}. Choose an earlier time.")
    statement = (
        f"The curves are for those who reach time {time:g}, which leaves out "
        f"{counted(int(np.sum(~kept)), 'row')}. Times and restricted means still count from 0."
    )
    diagnostics = [*design.diagnostics, note("start time", statement)]
    return replace(design.take(kept, renumber=True), diagnostics=diagnostics), reaching


def _check_turnbull(design: Design, method: str, start_time: float | None) -> None:
    response = design.recipe.surv.text
    if start_time is not None:
        raise AftsemError(
            f"start_time= needs exact times: {response} does not always tell who reached it. Leave "
            "it out, and divide the curve by its value at that time."
        )
    if design.start is not None:
        raise AftsemError(
            f"survfit cannot take rounded times with delayed entry, as in {response}. Use "
            'aftsem(..., method="spline") or survreg, or drop rounded= to take them as exact.'
        )
    if method != "kaplan-meier":
        raise AftsemError(
            f"method={method!r} needs exact times. Leave it out, and {response} gets Turnbull's "
            "curve."
        )


def groups_by_level(design: Design) -> dict[str, Any]:
    parts = [] if design.groups is None else [design.groups]
    if design.strata is not None:
        parts.append(Factor(design.strata, design.recipe.strata))
    if not parts:
        return {"all": np.ones(len(design), dtype=bool)}
    groups = crossed(parts, ", ")
    check_group_count(groups)
    return {label: groups.codes == code for code, label in enumerate(groups.levels)}


def _by_window(design: Design, at: Any, window: float) -> dict[str, Any]:
    check_positive("window", window)
    if len(design.names) != 1 or design.recipe.coding.levels != [None] or design.strata is not None:
        raise AftsemError("Windows need one numeric covariate, as in 'Surv(time, status) ~ age'.")
    windows = {
        f"{design.names[0]}={c:g}±{window:g}": np.abs(design.x[:, 0] - c) <= window
        for c in as_times("at", at)
    }
    for label, rows in windows.items():
        if not rows.any():
            raise AftsemError(f"No row lies in the window {label}. Widen it, or move it.")
    return windows
