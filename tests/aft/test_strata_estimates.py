"""Estimates and standard errors with strata(), against direct formulas and invariances."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

from aftsem import AftsemError, AftsemWarning, aftsem, compare
from aftsem.aft.fitting.sample import Sample
from aftsem.aft.ranks.process import ResidualProcess
from aftsem.aft.ranks.score import LogRankScore, RankScore, gehan_weight
from aftsem.aft.ranks.stratified_score import variance_between_units

PLAIN = "Surv(log(time), status) ~ arm + x"
FORMULA = PLAIN + " + strata(centre)"
METHODS = ["gehan", "logrank", "prentice", "buckley", "jin", "huber", "gehan-poly", "gehan-induced"]


def centres(strata=4, size=160, seed=0):
    rng = np.random.default_rng(seed)
    centre, arm, x = np.arange(size) % strata, rng.integers(0, 2, size), rng.normal(size=size)
    error = rng.normal(size=strata)[centre] / 2 + (1 + centre % 2) * rng.normal(size=size) / 2
    life, end = np.exp(0.7 * (arm + x) + error), rng.uniform(0, 8, size)
    columns = {"time": np.minimum(life, end), "status": life <= end, "w": rng.integers(1, 4, size)}
    return pd.DataFrame({**columns, "arm": arm, "x": x, "centre": centre})


def assert_same(fit, other, rtol=1e-6):
    assert_allclose(fit.params, other.params, rtol=rtol)
    assert_allclose(fit.bse, other.bse, rtol=rtol)


@pytest.mark.parametrize("algorithm", ["auto", "br"])
@pytest.mark.parametrize("strata", [3, 30])
def test_gehan_minimises_the_loss_over_pairs_within_strata(strata, algorithm):
    data = centres(strata, 60)
    y, x, w = np.log(data["time"].to_numpy()), data[["arm", "x"]].to_numpy(), data["w"].to_numpy()
    centre = data["centre"].to_numpy()
    i, j = np.nonzero((centre[:, None] == centre) & data["status"].to_numpy()[:, None])
    cost = w[i] * w[j] / np.bincount(centre, w)[centre[i]]
    best = linprog(
        np.r_[0, 0, cost],
        np.column_stack([x[i] - x[j], -np.eye(len(i))]),
        y[i] - y[j],
        bounds=[(None, None)] * 2 + [(0, None)] * len(i),
    )
    fit = aftsem(FORMULA, data, method="gehan", weights="w", control={"quantile_method": algorithm})
    residuals = y - x @ fit.params.to_numpy()
    assert cost @ np.maximum(residuals[j] - residuals[i], 0) == pytest.approx(best.fun, rel=1e-9)


def test_least_squares_without_censoring_is_regression_with_dummies():
    data = centres().assign(status=True)
    x = np.column_stack([data[["arm", "x"]], np.eye(4)[data["centre"]]])
    expected = np.linalg.lstsq(x, np.log(data["time"]), rcond=None)[0][:2]
    assert_allclose(aftsem(FORMULA, data, method="buckley").params, expected)


@pytest.mark.parametrize("method", METHODS)
def test_one_stratum_is_no_stratum(method):
    data = centres(1)
    assert_same(aftsem(FORMULA, data, method=method), aftsem(PLAIN, data, method=method), 1e-14)


@pytest.mark.parametrize("method", METHODS)
def test_the_unit_of_time_in_a_stratum_and_the_order_of_rows_change_nothing(method):
    data = centres()
    moved = data.assign(time=data["time"] * 30.0 ** data["centre"]).sample(frac=1, random_state=0)
    assert_same(*(aftsem(FORMULA, rows, method=method, weights="w") for rows in (data, moved)))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("robust", [None, True])
@pytest.mark.parametrize("strata", [1, 4])
def test_strata_without_events_or_with_one_row_change_nothing(strata, robust, method):
    data = centres(strata)
    idle = centres(size=12, seed=1).assign(centre=[-1] * 9 + [7, 8, 9], status=np.arange(12) > 9)
    both = pd.concat([idle, data], ignore_index=True)
    assert_same(*(aftsem(FORMULA, rows, method=method, robust=robust) for rows in (data, both)))


@pytest.mark.parametrize("method", ["gehan", "logrank", "buckley", "huber"])
def test_counts_are_repeated_rows(method):
    data = centres()
    repeated = data.loc[data.index.repeat(data["w"])].reset_index(drop=True)
    counted = aftsem(FORMULA, data, method=method, weights="w", robust=False)
    assert_same(counted, aftsem(FORMULA, repeated, method=method, robust=False))


def test_an_offset_moves_its_coefficient():
    fit, moved = (
        aftsem(FORMULA + term, centres(), method="gehan") for term in ("", " + offset(x)")
    )
    assert_allclose(fit.params - moved.params, [0, 1], atol=1e-9)


def test_each_stratum_has_its_own_smoothed_hazard():
    data = centres()
    y, event, z = np.log(data["time"].values), data["status"].values, data[["arm", "x"]].values

    def hazard(rows, strata=None):
        weights = np.ones(160)[rows]
        sample = Sample(y[rows], event[rows], z[rows], weights, None, np.eye(2), 1, strata=strata)
        return ResidualProcess(sample, np.ones(2)).hazard

    apart = np.concatenate([hazard(data["centre"].values == k) for k in range(4)])
    assert_allclose(hazard(slice(None), data["centre"].values), apart, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("clusters", [None, 5])
def test_the_score_variance_sums_its_increments_over_events_and_units(clusters):
    rng = np.random.default_rng(2)
    y, z, w = rng.normal(size=40), rng.normal(size=(40, 2)), rng.uniform(0.5, 2, 40)
    event, strata = rng.random(40) < 0.7, np.arange(40) % 8
    unit = np.arange(40) if clusters is None else rng.integers(0, clusters, 40)
    sample = Sample(y, event, z, w, clusters and unit, np.eye(2), 1.0, strata=strata)
    contributions, missed = np.zeros((40, 2)), np.zeros((2, 2))
    for k in np.flatnonzero(event):
        at_risk = w * (strata == strata[k]) * (y >= y[k])
        centred = z - at_risk @ z / at_risk.sum()
        rows = w[k] * centred * ((np.arange(40) == k) - at_risk / at_risk.sum())[:, None]
        units = np.eye(40)[unit].T @ rows
        contributions += units
        missed += np.outer(rows.sum(axis=0), rows.sum(axis=0)) - units.T @ units
    score = LogRankScore(ResidualProcess(sample, np.zeros(2)))
    assert_allclose(variance_between_units(score.process, score.weight), missed)
    if clusters is None:
        assert_allclose(score.score_variance(), contributions.T @ contributions + missed)


def test_pairs_that_share_a_cluster_count_as_correlated():
    """The treated rows of every three pairs form a cluster, so the signs are summed in threes."""
    y, rows = np.random.default_rng(3).normal(size=120), np.arange(120)
    y[::2] += 3 * np.repeat(np.resize([-1, 1], 20), 3)
    cluster = np.where(rows % 2, 20 + rows // 2, rows // 6)
    arm = 1.0 * rows[:, None] % 2
    sample = Sample(y, rows >= 0, arm, np.ones(120), cluster, np.eye(1), 1.0, strata=rows // 2)
    signs = np.sign(y[::2] - y[1::2]).reshape(20, 3).sum(axis=1) / 2
    score = LogRankScore(ResidualProcess(sample, np.zeros(1)))
    assert_allclose(score.score_variance(), signs @ signs)


@pytest.mark.parametrize("clustered", [False, True])
def test_the_score_variance_of_matched_pairs_is_that_of_the_sign_test(clustered):
    y, pair = np.random.default_rng(3).normal(size=60), np.arange(60) // 2
    arm, cluster = np.arange(60.0)[:, None] % 2, pair if clustered else None
    sample = Sample(y, np.ones(60, bool), arm, np.ones(60), cluster, np.eye(1), 1.0, strata=pair)
    score = RankScore(ResidualProcess(sample, np.zeros(1)), gehan_weight)
    assert_allclose(score.total, np.sign(y[::2] - y[1::2]).sum() / 2)
    assert_allclose(score.score_variance(), 30 / 4)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "strata"), [("gehan", 300), ("buckley", 4)])
def test_resampling_agrees_with_the_formula(method, strata):
    data = centres(strata, 600)
    resampled = aftsem(FORMULA, data, method=method, resample=200, seed=1)
    assert_allclose(resampled.bse, aftsem(FORMULA, data, method=method).bse, rtol=0.25)


@pytest.mark.parametrize("method", ["buckley", "jin", "huber"])
def test_least_squares_warns_of_small_strata(method):
    with pytest.warns(AftsemWarning, match="6 rows on average.*method='gehan'"):
        aftsem(FORMULA, centres(100, 600), method=method)
    aftsem(FORMULA, centres(20, 600), method=method)


def test_a_few_pairs_give_standard_errors_of_the_right_order():
    fits = [aftsem(FORMULA, centres(20, 40, seed), method="gehan") for seed in range(20)]
    spread = np.std([fit.params["x"] for fit in fits])
    assert all(spread / 4 < fit.bse["x"] < 4 * spread for fit in fits)


def test_separation_is_judged_within_strata():
    data = centres()
    # Both values of `marked` have events, but never in the same centre.
    data["marked"] = 1.0 * ((data["centre"] == 0) | (~data["status"] & (data["x"] > 1)))
    with pytest.warns(AftsemWarning, match="'marked' is infinite"):
        fit = aftsem(FORMULA + " + marked", data, method="gehan")
    rest = aftsem(FORMULA, data[(data["centre"] == 0) | (data["marked"] == 0)], method="gehan")
    assert fit.params["marked"] == np.inf
    assert_allclose(fit.params[:2], rest.params)
    assert_allclose(fit.bse[:2], rest.bse, rtol=1e-6)


@pytest.mark.parametrize(
    ("term", "options", "message"),
    [
        (" + I(centre / 7)", {}, "constant within every stratum"),
        (" + I(x + centre / 7)", {}, "Within the strata.*collinear with 'x'"),
        ("", {"corstr": "exchangeable", "cluster": "w", "method": "buckley"}, "Drop corstr"),
        ("", {"control": {"r_compatible": True}}, "Drop r_compatible"),
        *(
            ("", {"method": method}, "Use method='gehan'")
            for method in ("gehan-heller", "kernel", "spline", "buckley-local", "buckley-weighted")
        ),
    ],
)
def test_refusals(term, options, message):
    with pytest.raises(AftsemError, match=message):
        aftsem(FORMULA + term, centres(), **options)


def test_compare_uses_the_methods_that_take_strata(veteran):
    table = compare("Surv(log(time), status) ~ karno + strata(celltype)", veteran)
    assert list(table) == ["buckley", "jin", "gehan", "gehan-poly", "logrank", "prentice"]
