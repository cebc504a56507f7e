"""The sums over sorted residuals, against one risk set at a time."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from aftsem.aft.fitting.sample import Sample
from aftsem.aft.ranks.process import ResidualProcess
from aftsem.aft.ranks.score import LogRankScore
from aftsem.numerics.risk_sets.sums import RiskSets, SortedRiskSets, blocks, sort_with_order
from aftsem.numerics.smoothing.hazard import Masses, smoothed_hazard
from aftsem.numerics.symmetric import pseudo_inverse


def tied_sample(rows, count_weight=None):
    rng = np.random.default_rng(rows)
    z, weights = rng.normal(size=(rows, 2)), rng.uniform(0.2, 1.8, rows)
    y, event = rng.normal(size=rows).round(1), rng.random(rows) < 0.7
    return Sample(y, event, z, weights, None, np.eye(2), 1.0, count_weight=count_weight)


@pytest.mark.parametrize("times", [[2.0], [1, 1, 1], [3, 1, 2], [2, 1, 5, 2, 1, 2 + 1e-12, 5, 4]])
def test_sorted_risk_sets_are_the_general_ones(times):
    times = np.array(times, dtype=float)
    general, ordered = RiskSets(times, tolerance=1e-9), SortedRiskSets(times, 1e-9)
    values = 2.0 ** np.arange(len(times))
    assert_array_equal(ordered.time_index, general.time_index)
    assert_array_equal(ordered.times, general.times)
    assert_array_equal(ordered.sorted_total(values[ordered.order]), general.total(values))


@pytest.mark.parametrize("rows", [60, 30_000])  # one block, and several
@pytest.mark.parametrize("count_weight", [None, 0.1])
def test_the_log_rank_variance_equals_its_sums_with_ties_and_weights(rows, count_weight):
    sample = tied_sample(rows, count_weight)
    process = ResidualProcess(sample, np.zeros(2))
    y, z, w = sample.y, sample.z, sample.weights
    single = w if count_weight is None else np.full(rows, count_weight)
    means, plain = [], np.zeros((2, 2))
    for time in np.unique(y):
        at_risk, here = y >= time, y == time
        weight = w[at_risk].sum()
        means.append(w[at_risk] @ z[at_risk] / weight)
        if at_risk.sum() > 1:
            jump = w[here & sample.event].sum() / weight
            others = weight - np.average(single[here], weights=w[here])
            scatter = weight * np.cov(z[at_risk].T, aweights=w[at_risk], ddof=0)
            plain += scatter * jump * (1 - jump) * weight / others
    centred = z - np.array(means)[np.unique(y).searchsorted(y)]
    leverage = np.minimum(single * np.sum(centred @ np.linalg.inv(plain) * centred, axis=1), 1)
    added = (centred.T * (w * sample.event * leverage)) @ centred
    assert_allclose(process.mean, means, atol=1e-12)
    assert_allclose(LogRankScore(process).model_meat, plain + added, rtol=1e-9)


def test_far_apart_copies_of_the_rows_have_the_same_density_in_every_block():
    one, copies = np.linspace(0, 1, 100), 400
    # The copies lie a whole number of nodes apart, and out of each other's reach.
    times = (one + np.arange(copies)[:, None] * 1.75).ravel()
    assert len(blocks(len(times))) > 2
    rows = np.ones(len(times))
    rows[-1] = 1e15  # so that the weight at risk is the same for all other copies
    none = Masses(np.zeros(len(times)), np.zeros(len(times)))
    hazard = smoothed_hazard(times, Masses(np.ones(len(times)), rows), none, 1 / 12)
    by_copy = hazard.reshape(copies, -1)[:-1]
    assert by_copy[0].min() > 0
    assert_allclose(by_copy, np.broadcast_to(by_copy[0], by_copy.shape), rtol=1e-6)


@pytest.mark.parametrize("values", [[3, 1, 0.5], [-2, 1, 1e-9], [1, 0, 2], [0, 0, 0], [-1, -2, 0]])
def test_the_pseudo_inverse_is_numpys(values):
    turn = np.linalg.qr(np.random.default_rng(1).normal(size=(3, 3)))[0]
    matrix = (turn * values) @ turn.T
    assert_allclose(pseudo_inverse(matrix), np.linalg.pinv(matrix, hermitian=True), rtol=1e-9)


@pytest.mark.parametrize("shape", [np.tan, np.round, np.zeros_like, np.sort, lambda u: u**41])
def test_sorting_in_two_passes_is_exact(shape):
    values = shape(np.random.default_rng(2).normal(size=25_000))
    ordered, order = sort_with_order(values)
    assert_array_equal(ordered, np.sort(values))
    assert_array_equal(values[order], ordered)
    assert_array_equal(np.sort(order), np.arange(len(values)))
