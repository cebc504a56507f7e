"""A score test of whether the error's spread depends on covariates.

If the error is multiplied by ``exp(v'g)``, its log hazard at u changes by ``-v'g (1 + u λ'/λ)``.
For Weibull times that is ``log Λ`` plus a constant, and other times give much the same shape.
So the test is a log-rank test with the weight ``log Λ``, freed of what a change of the coefficients
would explain (Neyman 1959). It holds at the estimate of any method.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...errors import check_count
from ...inference.hypotheses import HypothesisTest, critical_value, quadratic_form
from ...numerics.risk_sets.sums import RiskSets, group_sums
from ..ranks.method import RankMethod
from ..ranks.process import ResidualProcess
from ..ranks.score import RankScore, survival_weight
from .covariate import Covariate, is_absorbed, why_absorbed
from .result import GofResult, not_testable
from .units import joined_by_small_strata

_ROUND_OFF = 1e-8


@dataclass(frozen=True)
class SpreadEvidence:
    test: HypothesisTest
    slopes: np.ndarray  # of the log spread, one Newton step from zero
    covariance: np.ndarray
    units: float


def _log_hazard_weight(risk: RiskSets, at_risk: np.ndarray, jumps: np.ndarray) -> np.ndarray:
    halfway = risk.accumulate(jumps) - jumps / 2
    # The slopes integrate over censored times too, so those before the first event need a weight.
    first = np.ones(int(risk.stratum.max()) + 1)
    np.minimum.at(first, risk.stratum[jumps > 0], halfway[jumps > 0])
    return np.asarray(np.log(np.maximum(halfway, first[risk.stratum])))


def _slope_in_spread(score: RankScore) -> np.ndarray:
    """``∫ W S d(uλ)``, with u counted from the median event of its stratum."""
    process, risk = score.process, score.process.risk
    events, bounds = risk.accumulate(process.total.events), risk.time_bounds
    is_early = events < risk.at_times(events[bounds[1:] - 1]) / 2
    medians = risk.times[bounds[:-1] + process.by_stratum(1 * is_early)]
    rises = risk.increments(process.hazard)
    steps = process.jumps + (risk.times - risk.at_times(medians)) * rises
    return process.scatter(risk.accumulate(score.weight * steps))


def _model_variance(scale: RankScore, location: RankScore, combination: np.ndarray) -> np.ndarray:
    """Of `combination` times the two scores, stacked, for observations of weight 1."""
    process, weights = scale.process, (scale.weight, location.weight)
    blocks = [
        [
            process.scatter(process.risk.accumulate(first * second * process.jump_variance))
            for second in weights
        ]
        for first in weights
    ]
    return np.asarray(combination @ np.block(blocks) @ combination.T)


def spread_evidence(fit: RankMethod, columns: np.ndarray | None = None) -> SpreadEvidence | None:
    """Against `columns`, or else the whitened covariates. None where the data are too few."""
    sample, beta = fit.sample, fit.beta
    fitted = tested = slice(len(beta))
    if columns is not None:
        tested = slice(len(beta), None)
        sample = replace(sample, z=np.column_stack([sample.z, columns]), sparse=None)
        beta = np.r_[beta, np.zeros(columns.shape[1])]
    process = ResidualProcess(sample, beta)
    scale, location = RankScore(process, _log_hazard_weight), RankScore(process, survival_weight)
    explained = process.scatter(scale.sensitivity)[tested, fitted] @ np.linalg.pinv(
        process.scatter(location.sensitivity)[fitted, fitted], hermitian=True
    )
    influence = scale.scores[:, tested] - location.scores[:, fitted] @ explained.T
    # In a pair, the first event cannot tell a change of spread from a shift.
    if not np.abs(influence).max() > _ROUND_OFF * np.abs(scale.scores[:, tested]).max():
        return None
    groups = joined_by_small_strata(sample, sample.cluster)
    total, influence = influence.sum(axis=0), group_sums(influence, groups)
    copies = np.ones(len(influence))
    if sample.count_weight is not None:
        copies = group_sums(sample.weights / sample.count_weight, groups)
        if groups is not None:
            copies[np.bincount(groups) > 1] = 1
    units, variance = float(copies.sum()), (influence.T / copies) @ influence
    share, rank = quadratic_form(total / np.sqrt(units), variance)
    if min(units, process.event_count) <= len(total) + 1 or np.isnan(share):
        return None
    # Hotelling's test, in Bartlett's chi-square form.
    statistic = -(units - 1 - rank / 2) * np.log(max(1 - share, 1e-300))
    if sample.count_weight is not None and sample.cluster is None:
        # The scores are skewed. A small group's squares miss the tail when it has no early
        # event, and the model's variance makes too much of one that it has. Both must object.
        identity = np.eye(len(beta))
        combination = np.hstack([identity[tested], -explained @ identity[fitted]])
        expected = sample.count_weight * _model_variance(scale, location, combination)
        if (by_model := quadratic_form(total, expected)[0]) < statistic:
            statistic, variance = by_model, expected
    slope = _slope_in_spread(scale)[tested, tested]
    bread = np.linalg.pinv(slope - explained @ _slope_in_spread(location)[fitted, tested])
    test = HypothesisTest("", float(statistic), rank)
    return SpreadEvidence(test, -bread @ total, bread @ variance @ bread.T, units)


def _columns(covariate: Covariate) -> tuple[np.ndarray, list[str]]:
    values, levels = covariate.values, covariate.levels
    if levels is None:
        return ((values - values.mean()) / values.std())[:, None], [covariate.name]
    check_count("The number of levels", len(levels), 1, 8 * 8 * (len(levels) + len(values)))
    names = [f"{level} against {levels[0]}" for level in levels[1:]]
    return 1.0 * (values[:, None] == np.arange(1, len(levels))), names


def spread_test(fit: RankMethod, covariate: Covariate | None) -> GofResult:
    name, unit = covariate.name if covariate else None, ", for one standard deviation"
    if covariate is None:
        columns, finite = None, ~fit.problem.infinite
        names = np.array(fit.problem.design.names)[finite].tolist()
        deviations = fit.problem.design.x[fit.problem.rows].std(axis=0)
        to_shown = (fit.problem.reduced.matrix * deviations[:, None])[finite]
    elif np.ptp(covariate.values) == 0:
        return not_testable("spread", name, f"{name!r} is constant.")
    elif is_absorbed(covariate.values, fit.sample.strata):
        return not_testable("spread", name, why_absorbed(covariate.name))
    else:
        columns, names = _columns(covariate)
        to_shown, unit = np.eye(len(names)), unit if covariate.levels is None else ""
    if (evidence := spread_evidence(fit, columns)) is None:
        reason = "There are too few clusters or events to compare this many spreads."
        return not_testable("spread", name, reason)
    slopes = to_shown @ evidence.slopes
    standard_errors = np.sqrt(np.maximum(np.diag(to_shown @ evidence.covariance @ to_shown.T), 0))
    margin = critical_value(0.05, evidence.units - 1) * standard_errors
    return GofResult(
        kind="spread",
        statistic=evidence.test.statistic,
        pvalue=evidence.test.pvalue,
        df=evidence.test.df,
        covariate=name,
        resample=0,
        note=(
            "Under the model, the error has the same spread at all values of "
            f"{name or 'the covariates'}. A small p-value suggests that the spread differs. To "
            "allow for that, use spread= with method='spline'."
        ),
        _label=f"Change in the log spread{unit}",
        _picture=pd.DataFrame(np.column_stack([slopes, slopes - margin, slopes + margin]), names),
    )
