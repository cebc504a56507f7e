"""The partial likelihood on sorted rows, against a loop over the events."""

import numpy as np
import pytest

from aftsem.numerics.risk_sets.partial_likelihood import PartialLikelihood
from aftsem.numerics.risk_sets.sums import IntervalSums, RiskSets, SortedRiskSets
from aftsem.numerics.risk_sets.time_order import TimeOrder
from aftsem.numerics.symmetric import weighted_gram


def by_definition(time, start, strata, event, weights, x, log_risk, efron):
    value, score, information = weights[event] @ log_risk[event], weights[event] @ x[event], 0
    for stratum, moment in set(zip(strata[event], time[event], strict=True)):
        at_risk = (strata == stratum) & (start < moment) & (time >= moment)
        dying = at_risk & event & (time == moment)
        share = weights[dying].mean()
        for k in range(dying.sum()):
            risks = weights * np.exp(log_risk) * (at_risk - efron * dying * k / dying.sum())
            value -= share * np.log(risks.sum())
            score = score - share * np.average(x, axis=0, weights=risks)
            information = information + share * np.cov(x.T, aweights=risks, ddof=0)
    return value, score, information


@pytest.mark.parametrize("efron", [True, False])
@pytest.mark.parametrize("decimals", [0, 2, 12])
@pytest.mark.parametrize("kind", ["plain", "strata", "late entry", "growing risks"])
def test_sorted_and_restored_evaluations_follow_the_definition(kind, decimals, efron):
    rng, n = np.random.default_rng(3), 90
    time, event = rng.uniform(1, 9, n).round(decimals), rng.random(n) < 0.7
    weights, x = rng.uniform(0.5, 2, n), rng.normal(size=(n, 2))
    start, strata, log_risk = np.zeros(n), np.zeros(n, int), x @ [0.5, -1]
    if kind == "plain":
        risk = SortedRiskSets(time)
    elif kind == "strata":
        strata = rng.integers(3, size=n)
        risk = RiskSets(time, None, strata)
    else:
        start = time - rng.uniform(0.5, 1.5, n)
        risk = RiskSets(time, start)
        log_risk += 8 * start * (kind == "growing risks")
    order = TimeOrder(PartialLikelihood(risk, event, weights, efron))
    at = order.model.at(order.sorted(log_risk))
    restored = order.restored(at)

    assert isinstance(restored.model.risk, IntervalSums) == (kind == "growing risks")
    value, score, information = by_definition(
        time, start, strata, event, weights, x, log_risk, efron
    )
    for evaluation, rows in ((at, order.sorted(x)), (restored, x)):
        assert evaluation.value == pytest.approx(value, rel=1e-10)
        np.testing.assert_allclose(evaluation.score(rows), score, rtol=1e-9)
        np.testing.assert_allclose(evaluation.information(rows), information, rtol=1e-9)
    np.testing.assert_allclose(
        order.unsorted(at.score_residuals(order.sorted(x))), restored.score_residuals(x), atol=1e-9
    )


def test_sums_that_are_taken_in_blocks_miss_no_row_or_column():
    rng, n = np.random.default_rng(4), 50_000
    time, x, weights = rng.random(n), rng.normal(size=(n, 5)), rng.uniform(1, 2, n)
    np.testing.assert_allclose(weighted_gram(x, weights), (x.T * weights) @ x, rtol=1e-9)
    at = PartialLikelihood(RiskSets(time), np.ones(n, bool), weights, True).at(np.zeros(n))
    late = time >= np.sort(time)[100]
    np.testing.assert_allclose(at.means(x)[100], np.average(x[late], 0, weights[late]))
