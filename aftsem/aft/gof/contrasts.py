"""Chi-square tests of differences that are near zero when the model holds."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd

from ...errors import AftsemError
from ...inference.hypotheses import HypothesisTest, critical_value, quadratic_form
from ..fitting import Fit
from ..methods.base import Sample
from ..methods.buckley import imputed_residuals
from ..problem import Problem
from .covariate import Covariate
from .result import Draw, GofResult, not_testable


def _chi_square(effect: np.ndarray, replicates: np.ndarray) -> HypothesisTest:
    if len(replicates) < 5 * len(effect):
        raise AftsemError(
            f"{len(replicates)} resamples are too few for a test with {len(effect)} degrees of "
            f"freedom. Use resample={max(50 * len(effect), 200)} or more."
        )
    return HypothesisTest("", *quadratic_form(effect, np.atleast_2d(np.cov(replicates.T))))


def _with_intervals(effect: np.ndarray, replicates: np.ndarray, names: list[str]) -> pd.DataFrame:
    margin = critical_value(0.05) * replicates.std(axis=0, ddof=1)
    return pd.DataFrame(np.column_stack([effect, effect - margin, effect + margin]), index=names)


def _differences(ranks: Fit, squares: Fit, factors: np.ndarray) -> np.ndarray:
    return np.asarray((ranks.refits(factors) - squares.refits(factors))[:, :-1])


def distance_test(problem: Problem, fit: Fit, draw: Draw) -> GofResult:
    control = replace(fit.control, r_compatible=False, maxiter=None, quantile_method="auto")
    ranks, squares = (Fit.of(name, fit.sample, control) for name in ("logrank", "buckley"))
    difference = ranks.beta - squares.beta
    replicates = draw(partial(_differences, ranks, squares))
    test = _chi_square(difference, replicates)
    to_user = problem.reduced.matrix[~problem.infinite]
    to_user = to_user / (replicates @ to_user.T).std(axis=0, ddof=1)[:, None]
    names = np.array(problem.design.names)[~problem.infinite].tolist()
    return GofResult(
        "distance", test.statistic, test.pvalue, test.df, None, len(replicates),
        "Under the model, the log-rank and least-squares estimates aim at the same coefficients.",
        "Log-rank minus least squares, in standard errors of the difference",
        _with_intervals(to_user @ difference, replicates @ to_user.T, names),
    )  # fmt: skip


def _grouped(covariate: Covariate, count: int) -> tuple[np.ndarray, list[str]]:
    if covariate.levels is not None:
        return covariate.values, list(covariate.levels)
    distinct, codes = np.unique(covariate.values, return_inverse=True)
    if len(distinct) <= count:
        return codes, [f"{value:.4g}" for value in distinct]
    cuts = np.quantile(covariate.values, np.arange(1, count) / count, method="inverted_cdf")
    cuts = np.unique(np.minimum(cuts, distinct[-2]))
    middle = [f"{low:.4g} to {high:.4g}" for low, high in pairwise(cuts)]
    return cuts.searchsorted(covariate.values), [
        f"up to {cuts[0]:.4g}",
        *middle,
        f"above {cuts[-1]:.4g}",
    ]


def _group_means(sample: Sample, beta: np.ndarray, groups: np.ndarray) -> np.ndarray:
    weighted = sample.weights * imputed_residuals(sample, sample.residuals(beta))
    overall = weighted.sum() / sample.weights.sum()
    return np.asarray(np.bincount(groups, weighted) / np.bincount(groups, sample.weights) - overall)


def _refitted_means(fit: Fit, groups: np.ndarray, factors: np.ndarray) -> np.ndarray:
    pairs = zip(factors, fit.refits(factors)[:, :-1], strict=True)
    return np.array([_group_means(fit.sample.reweighted(row), beta, groups) for row, beta in pairs])


def _free_contrasts(fit: Fit, groups: np.ndarray) -> np.ndarray:
    """The contrasts of group means that the fit does not force to zero, as columns."""
    sample = fit.sample
    share = sample.weights / sample.weights.sum()
    roots = np.sqrt(np.bincount(groups, share))
    basis = np.column_stack([np.ones(len(groups)), sample.z])[
        :, : None if fit.method.least_squares else 1
    ]
    overlap = (
        np.column_stack([np.bincount(groups, share * column) for column in basis.T])
        / roots[:, None]
    )
    values, vectors = np.linalg.eigh(overlap @ overlap.T)
    return np.asarray(vectors[:, values < 1 - 1e-8] * roots[:, None])


def residual_means_test(fit: Fit, covariate: Covariate, count: int, draw: Draw) -> GofResult:
    groups, names = _grouped(covariate, count)
    contrasts = _free_contrasts(fit, groups)
    if not contrasts.size:
        reason = (
            f"Least squares makes the mean residual equal in the groups of {covariate.name!r} by "
            "construction. A rank method, such as gehan, leaves it free."
        )
        constant = f"{covariate.name!r} is constant."
        return not_testable(
            "residual-means", covariate.name, reason if len(names) > 1 else constant
        )
    means = _group_means(fit.sample, fit.beta, groups)
    replicates = draw(partial(_refitted_means, fit, groups))
    test = _chi_square(means @ contrasts, replicates @ contrasts)
    return GofResult(
        "residual-means", test.statistic, test.pvalue, test.df, covariate.name, len(replicates),
        f"Under the model, the imputed residuals have one mean in all groups of {covariate.name}.",
        "Mean imputed residual", _with_intervals(means, replicates, names),
    )  # fmt: skip
