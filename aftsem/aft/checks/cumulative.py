"""Supremum tests on cumulative martingale residuals (Lin, Wei and Ying 1993; Novák 2013)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...errors import AftsemError
from ...inference.parallel import Runner, Seed
from ...inference.resampling import perturb
from ...inference.times import thinned
from ..ranks.method import RankMethod, imputed
from ..ranks.score import LogRankScore
from .covariate import Covariate, is_absorbed, why_absorbed
from .null import NullDistribution
from .result import GofResult, Paths, not_testable

_STEPS = 1000
_RESIDUAL_STEPS = 25
_CUTS = 10
_SHOWN = 50


@dataclass(frozen=True)
class Flips:
    count: int
    seed: Seed
    runner: Runner


def _null_paths(influence: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """For each draw: the supremum over all paths, then the path that reaches it.

    The observed path that is plotted is the worst of many, so each drawn one must be too.
    """
    signs = np.where(factors > np.log(2), 1.0, -1.0)  # the median of an Exp(1) multiplier
    paths = np.tensordot(signs, influence, 1)
    peaks = np.abs(paths).max(axis=2)
    worst = paths[np.arange(len(paths)), peaks.argmax(axis=1)]
    return np.column_stack([peaks.max(axis=1), worst])


def _supremum_test(
    kind: str,
    covariate: str | None,
    observed: np.ndarray,
    influence: np.ndarray,
    x: np.ndarray,
    labels: list[str],
    note: str,
    draws: Flips,
) -> GofResult:
    """`observed` has a row for each path, and `influence` such a matrix for each group."""
    peaks = np.abs(observed).max(axis=1)
    worst = int(peaks.argmax())
    statistic, units = partial(_null_paths, influence), np.arange(len(influence))
    null = perturb(statistic, units, draws.count, draws.seed, draws.runner, width=1 + len(x))
    pvalue = float(1 + np.sum(null[:, 0] >= peaks[worst] * (1 - 1e-9))) / (1 + len(null))
    paths = Paths(x, observed[worst], null[:_SHOWN, 1:].copy())
    return GofResult(
        kind, float(peaks[worst]), pvalue, None, covariate, len(null), note, labels[worst], paths
    )


def _test_along(
    kind: str,
    covariate: str | None,
    null: NullDistribution,
    values: np.ndarray,
    label: str,
    draws: Flips,
) -> GofResult:
    steps = thinned(values, _STEPS)
    if len(steps) <= 2:
        reason = f"{label} takes no more than two values, and any function of two values is linear."
        return not_testable(kind, covariate, reason)
    bins, score, root = steps.searchsorted(values), LogRankScore(null.process), len(values) ** 0.5
    observed = np.bincount(bins, null.process.martingales(score.weight)).cumsum()[None] / root
    influence = null.on_bins(bins, score).cumsum(axis=1)[:, None] * null.widening / root
    note = (
        "Under the model, martingale residuals (observed minus expected events) summed along "
        f"{label} stay near zero. A small p-value suggests that its effect is not linear: try a "
        "transformation or a spline, ns()."
    )
    return _supremum_test(kind, covariate, observed, influence, steps, [label], note, draws)


def form_test(null: NullDistribution, covariate: Covariate, draws: Flips) -> GofResult:
    if is_absorbed(covariate.values, null.process.sample.strata):
        return not_testable("form", covariate.name, why_absorbed(covariate.name))
    if covariate.levels is not None and len(covariate.levels) > 2:
        raise AftsemError(
            f"{covariate.name!r} is a factor, which has no functional form (no straight line or "
            "curve) to test. Use gof('residual-means')."
        )
    return _test_along("form", covariate.name, null, covariate.values, covariate.name, draws)


def _linear_predictor(fit: RankMethod) -> np.ndarray:
    # Column by column, so that equal rows give equal values to the last bit.
    params = fit.problem.reduced.matrix @ fit.beta
    return np.asarray(
        sum(
            b * column[fit.problem.rows]
            for b, column in zip(params, fit.problem.design.x.T, strict=True)
        )
    )


def link_test(fit: RankMethod, null: NullDistribution, draws: Flips) -> GofResult:
    values = _linear_predictor(fit)
    return _test_along("link", None, null, values, "the linear predictor", draws)


def _quantile_grid(values: np.ndarray, count: int) -> np.ndarray:
    return np.unique(np.quantile(values, np.arange(1, count + 1) / count, method="inverted_cdf"))


def _stopping_times(
    fit: RankMethod, null: NullDistribution
) -> tuple[list[np.ndarray], np.ndarray, str]:
    """For each stratum, the time indices at which the sums are read; and the plot's axis."""
    sample, process = fit.sample, null.process
    if sample.strata is None:
        ends = _quantile_grid(process.risk.time_index[sample.event], _RESIDUAL_STEPS)
        # The axis counts from the mean, as the raw residuals do.
        mean = np.average(imputed(sample, fit.beta), weights=sample.weights)
        return [ends], process.risk.times[ends] - mean, "Residual"
    # Strata share no scale of residuals, so they are aligned by the hazard that has passed. That
    # is known before each event, which keeps the sums martingales in strata of any size.
    passed = [np.r_[0, part.jumps[:-1].cumsum()].round(12) for part, _ in null.strata]
    of_events = [
        hazard[part.risk.time_index[part.sample.event]]
        for hazard, (part, _) in zip(passed, null.strata, strict=True)
    ]
    cuts = _quantile_grid(np.concatenate(of_events), _RESIDUAL_STEPS)
    return (
        [hazard.searchsorted(cuts, "right") - 1 for hazard in passed],
        cuts,
        "Cumulative hazard in the stratum",
    )


def omnibus_test(fit: RankMethod, null: NullDistribution, draws: Flips) -> GofResult:
    variables = dict(
        zip(fit.problem.design.names, fit.problem.design.x[fit.problem.rows].T, strict=True)
    )
    if len(variables) > 1:
        variables["the linear predictor"] = _linear_predictor(fit)
    ends, axis, axis_name = _stopping_times(fit, null)
    observed, influence, labels = [], [], []
    for name, values in variables.items():
        cuts = _quantile_grid(values, _CUTS)
        cuts = np.unique(values) if len(cuts) == 1 else cuts  # a rare level lies above every decile
        cuts = thinned(cuts, _CUTS)
        bins = cuts.searchsorted(values)
        sums, on_sums = null.on_bins_over_time(bins, ends)
        observed.append(sums.cumsum(axis=0)[:-1])
        influence.append(on_sums.cumsum(axis=1)[:, :-1])
        labels += [f"{axis_name}, among rows with {name} ≤ {cut:.4g}" for cut in cuts[:-1]]
    note = (
        "Under the model, martingale residuals (observed minus expected events) summed over time "
        "stay near zero, in every range of every covariate. A small p-value speaks against the "
        "model: gof('form') and gof('spread') help to find the cause."
    )
    root = np.sqrt(len(fit.sample.y))
    return _supremum_test(
        "omnibus",
        None,
        np.concatenate(observed) / root,
        np.concatenate(influence, axis=1) * null.widening / root,
        axis,
        labels,
        note,
        draws,
    )
