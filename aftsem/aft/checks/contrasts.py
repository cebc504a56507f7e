"""Chi-square tests of differences that are near zero when the model holds."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from ...errors import check_count
from ...inference.hypotheses import HypothesisTest, critical_value, quadratic_form
from ...numerics.risk_sets.sums import group_sums
from ...numerics.symmetric import weighted_gram
from ..fitting.start import start_value
from ..methods.buckley import Buckley
from ..ranks.method import RankMethod
from ..ranks.process import ResidualProcess
from ..ranks.score import LeastSquaresScore, LogRankScore
from .covariate import Covariate, is_absorbed, why_absorbed
from .null import NullDistribution
from .result import GofResult, not_testable
from .units import has_small_strata, unit_groups


def _chi_square(influence: np.ndarray, shrinkage: float) -> HypothesisTest | None:
    """Hotelling's test that the units' influences have mean zero, in Bartlett's chi-square form."""
    units = len(influence)
    explained, rank = quadratic_form(influence.sum(axis=0), shrinkage * influence.T @ influence)
    if units <= influence.shape[1] + 1 or np.isnan(explained):
        return None
    statistic = -(units - 1 - rank / 2) * np.log(max(1 - explained / units, 1e-300))
    return HypothesisTest("", float(statistic), rank)


def _with_intervals(influence: np.ndarray, names: list[str]) -> pd.DataFrame:
    effect, units = influence.sum(axis=0), len(influence)
    margin = critical_value(0.05, units - 1) * np.sqrt(units) * influence.std(axis=0, ddof=1)
    return pd.DataFrame(np.column_stack([effect, effect - margin, effect + margin]), index=names)


_TOO_FEW = "There are too few clusters or events for a test of this many differences."


def distance_test(fit: RankMethod) -> GofResult:
    """The log-rank estimate is taken one Newton step from least squares, where both are judged."""
    if has_small_strata(fit.sample):
        reason = "Least squares is biased in strata this small, so the estimates may differ anyway."
        return not_testable("distance", None, reason)
    control, sample = (
        replace(fit.control, r_compatible=False, maxiter=None),
        replace(fit.sample, exchangeable=False),
    )
    beta = Buckley.solve(sample, start_value("lm", sample, control), control).beta
    squares = LeastSquaresScore(ResidualProcess(sample, beta))
    differences = LogRankScore(squares.process).of_rows - squares.of_rows
    influence = group_sums(differences, unit_groups(fit.problem))
    if (test := _chi_square(influence, squares.process.shrinkage)) is None:
        return not_testable("distance", None, _TOO_FEW)
    of_user = influence @ fit.problem.reduced.matrix[~fit.problem.infinite].T
    of_user /= np.sqrt(len(of_user)) * of_user.std(axis=0, ddof=1)
    return GofResult(
        kind="distance",
        statistic=test.statistic,
        pvalue=test.pvalue,
        df=test.df,
        covariate=None,
        resample=0,
        note=(
            "Under the model, the log-rank and least-squares methods estimate the same "
            "coefficients. A small p-value suggests that they differ by more than chance, which "
            "speaks against the model."
        ),
        _label="Log-rank minus least squares, in standard errors of the difference",
        _picture=_with_intervals(
            of_user, np.array(fit.problem.design.names)[~fit.problem.infinite].tolist()
        ),
    )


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


def _free_contrasts(fit: RankMethod, groups: np.ndarray) -> np.ndarray:
    """The contrasts of group means that the fit does not force to zero, as columns."""
    sample = fit.sample
    share = sample.weights / sample.weights.sum()
    roots = np.sqrt(np.bincount(groups, share))
    # The groups' overlap with an orthonormal basis of what the residuals are orthogonal to.
    strata = np.zeros_like(groups)
    if sample.strata is not None:
        strata = np.unique(sample.strata, return_inverse=True)[1]
    sizes = np.bincount(strata, share)
    overlap = np.zeros((len(roots), len(sizes)))
    np.add.at(overlap, (groups, strata), share / np.sqrt(sizes)[strata])
    if fit.least_squares:
        z = sample.z
        if sample.strata is not None:
            z = sample.centred(z, share)
            z = z @ np.linalg.inv(np.linalg.cholesky(weighted_gram(z, share))).T
        overlap = np.hstack([overlap, group_sums(z * share[:, None], groups)])
    overlap /= roots[:, None]
    values, vectors = np.linalg.eigh(overlap @ overlap.T)
    return np.asarray(vectors[:, values < 1 - 1e-8] * roots[:, None])


def residual_means_test(
    fit: RankMethod, null: NullDistribution, covariate: Covariate, count: int
) -> GofResult:
    groups, names = _grouped(covariate, count)
    if is_absorbed(groups, fit.sample.strata):
        return not_testable("residual-means", covariate.name, why_absorbed(covariate.name))
    # Several matrices have a column for each group, and a row for each group or unit.
    check_count("The number of groups", len(names), 1, 8 * 6 * (len(names) + null.count))
    contrasts = _free_contrasts(fit, groups)
    if not contrasts.size:
        reason = (
            f"Least squares makes the mean residual equal in the groups of {covariate.name!r} by "
            "construction, so there is nothing to test. Run this test on a fit by a rank method, "
            "such as method='gehan'."
        )
        constant = f"{covariate.name!r} is constant."
        return not_testable(
            "residual-means", covariate.name, reason if len(names) > 1 else constant
        )
    # A row's imputed residual, less the mean, is minus its martingale under this weight.
    sums = -null.on_bins(groups, LeastSquaresScore(null.process))
    influence = sums / np.bincount(groups, fit.sample.weights)
    if (test := _chi_square(influence @ contrasts, null.process.shrinkage)) is None:
        return not_testable("residual-means", covariate.name, _TOO_FEW)
    return GofResult(
        kind="residual-means",
        statistic=test.statistic,
        pvalue=test.pvalue,
        df=test.df,
        covariate=covariate.name,
        resample=0,
        note=(
            "Under the model, the imputed residuals have the same mean in all groups of "
            f"{covariate.name}. A small p-value suggests that the model predicts too high or too "
            "low in some group."
        ),
        _label="Mean imputed residual",
        _picture=_with_intervals(influence, names),
    )
