"""Supremum tests on cumulative martingale residuals (Novák 2013; Choi, Bae, Yan and Kang 2023).

A path under the model is the path of a perturbed refit less the observed one.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from ...errors import AftsemError
from ...inference.times import thinned
from ...numerics.risk_sets import group_sums, step_values, suffix_sums
from ..fitting import Fit
from ..influence import cumulative_hazard
from ..methods.base import Sample
from ..methods.buckley import imputed_residuals
from ..methods.sandwich import hazard_jumps
from ..problem import Problem
from .covariate import Covariate
from .result import Draw, GofResult, Paths, not_testable

# From a sample and its coefficients to paths: a row for each set of subjects.
Process = Callable[[Sample, np.ndarray], np.ndarray]

_STEPS = 1000
_RESIDUAL_STEPS = 25
_CUTS = 10
_SHOWN = 50


def _along(bins: np.ndarray, sample: Sample, beta: np.ndarray) -> np.ndarray:
    martingale = sample.weights * (sample.event - cumulative_hazard(sample, beta))
    return np.bincount(bins, martingale).cumsum()[None] / np.sqrt(len(bins))


def _over_time(
    binnings: list[np.ndarray], grid: np.ndarray, sample: Sample, beta: np.ndarray
) -> np.ndarray:
    """The sum of M(t) over the rows up to each cut of each variable, at each t of the grid."""
    risk = sample.risk_sets(beta)
    hazard = hazard_jumps(sample, risk)[1].cumsum()
    ended = grid.searchsorted(risk.times - sample.tolerance)[risk.slot]
    parts = np.column_stack([sample.weights * (sample.event - hazard[risk.slot]), sample.weights])
    hazard_at = step_values(risk.times, hazard, grid + sample.tolerance, 0.0)
    width, paths = len(grid) + 1, []
    for bins in binnings:
        cells = group_sums(parts, bins * width + ended, (int(bins.max()) + 1) * width)
        done, weight = cells.T.reshape(2, -1, width).cumsum(axis=1)[:, :-1]
        paths.append(done.cumsum(axis=1)[:, :-1] - hazard_at * suffix_sums(weight, axis=1)[:, 1:])
    return np.asarray(np.concatenate(paths) / np.sqrt(len(ended)))


def _null_paths(
    fit: Fit, process: Process, observed: np.ndarray, shown: int, factors: np.ndarray
) -> np.ndarray:
    """For each draw: the supremum over all paths, then the one path that is plotted."""
    rows = []
    for row, beta in zip(factors, fit.refits(factors)[:, :-1], strict=True):
        paths = process(fit.sample.reweighted(row), beta) - observed
        rows.append(np.r_[np.abs(paths).max(), paths[shown]])
    return np.array(rows)


def _supremum_test(
    kind: str,
    covariate: str | None,
    fit: Fit,
    process: Process,
    x: np.ndarray,
    labels: list[str],
    note: str,
    draw: Draw,
) -> GofResult:
    observed = process(fit.sample, fit.beta)
    peaks = np.abs(observed).max(axis=1)
    worst = int(peaks.argmax())
    null = draw(partial(_null_paths, fit, process, observed, worst))
    pvalue = float(1 + np.sum(null[:, 0] >= peaks[worst])) / (1 + len(null))
    paths = Paths(x, observed[worst], null[:_SHOWN, 1:].copy())
    return GofResult(
        kind, float(peaks[worst]), pvalue, None, covariate, len(null), note, labels[worst], paths
    )


def _test_along(
    kind: str, covariate: str | None, fit: Fit, values: np.ndarray, label: str, draw: Draw
) -> GofResult:
    steps = thinned(values, _STEPS)
    if len(steps) <= 2:
        reason = f"{label} takes no more than two values, and any function of two values is linear."
        return not_testable(kind, covariate, reason)
    process = partial(_along, steps.searchsorted(values))
    note = f"Under the model, martingale residuals summed along {label} wander about zero."
    return _supremum_test(kind, covariate, fit, process, steps, [label], note, draw)


def form_test(fit: Fit, covariate: Covariate, draw: Draw) -> GofResult:
    if covariate.levels is not None and len(covariate.levels) > 2:
        raise AftsemError(
            f"{covariate.name!r} is a factor, which has no functional "
            "form. Use gof('residual-means')."
        )
    return _test_along("form", covariate.name, fit, covariate.values, covariate.name, draw)


def _linear_predictor(problem: Problem, fit: Fit) -> np.ndarray:
    # Column by column, so that equal rows give equal values to the last bit.
    params = problem.reduced.matrix @ fit.beta
    return np.asarray(
        sum(b * column[problem.rows] for b, column in zip(params, problem.design.x.T, strict=True))
    )


def link_test(problem: Problem, fit: Fit, draw: Draw) -> GofResult:
    return _test_along(
        "link", None, fit, _linear_predictor(problem, fit), "the linear predictor", draw
    )


def _quantile_grid(values: np.ndarray, count: int) -> np.ndarray:
    return np.unique(np.quantile(values, np.arange(1, count + 1) / count, method="inverted_cdf"))


def omnibus_test(problem: Problem, fit: Fit, draw: Draw) -> GofResult:
    variables = dict(zip(problem.design.names, problem.design.x[problem.rows].T, strict=True))
    if len(variables) > 1:
        variables["the linear predictor"] = _linear_predictor(problem, fit)
    binnings, labels = [], []
    for name, values in variables.items():
        cuts = _quantile_grid(values, _CUTS)
        cuts = np.unique(values) if len(cuts) == 1 else cuts  # a rare level lies above every decile
        cuts = thinned(cuts, _CUTS)
        binnings.append(cuts.searchsorted(values))
        labels += [f"Residual, among rows with {name} ≤ {cut:.4g}" for cut in cuts[:-1]]
    sample = fit.sample
    grid = _quantile_grid(sample.residuals(fit.beta)[sample.event], _RESIDUAL_STEPS)
    note = (
        "Under the model, martingale residuals wander about zero over time, "
        "in every range of every covariate."
    )
    # The plot's axis counts from the mean, as the raw residuals do.
    mean = np.average(imputed_residuals(sample, sample.residuals(fit.beta)), weights=sample.weights)
    process = partial(_over_time, binnings, grid)
    return _supremum_test("omnibus", None, fit, process, grid - mean, labels, note, draw)
