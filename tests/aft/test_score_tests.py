"""Rank score tests, and the confidence intervals that invert them."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from aftsem import AftsemError, AftsemWarning, aftsem, anova, pool, simulate, survdiff

STANFORD = "Surv(log(time), status) ~ age + t5"
SCORED = ["gehan", "logrank", "prentice", "buckley", "jin", "huber", "gehan-induced"]


@pytest.mark.parametrize("side", ["trt", "celltype", "trt + strata(celltype)"])
def test_the_model_based_logrank_score_test_is_the_log_rank_test(veteran, side):
    fit = aftsem(f"Surv(log(time), status) ~ {side}", veteran, method="logrank", robust=False)
    test, expected = (
        fit.score_test(side.split()[0]),
        survdiff(f"Surv(time, status) ~ {side}", veteran),
    )
    assert (test.statistic, test.df) == (pytest.approx(expected.statistic, 1e-9), expected.df)


def test_gehans_statistic_equals_its_sum_over_all_pairs():
    data = simulate.aft_data(60, beta=[0.4], seed=3)
    x, event = data["z1"].to_numpy(), data["status"].to_numpy()
    residuals = np.log(data["time"].to_numpy()) - 0.1 * x
    at_risk = residuals[None] >= residuals[:, None]  # by event and row
    centred = x[None] - (at_risk @ x / at_risk.sum(axis=1))[:, None]
    # Each row's observed less expected part in the score, under the weight "number at risk".
    parts = event * at_risk.sum(axis=1) * centred.diagonal() - event @ (at_risk * centred)
    assert parts.sum() == pytest.approx(np.sum(event[:, None] * at_risk * (x[:, None] - x)))
    test = aftsem("Surv(log(time), status) ~ z1", data, method="gehan").score_test("z1 = 0.1")
    assert test.statistic == pytest.approx(parts.sum() ** 2 / (parts @ parts))


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ("gehan", [[-0.0896, -0.0058], [-0.755, 0.586]]),
        ("logrank", [[-0.1006, -0.0133], [-0.939, 0.395]]),
    ],
)
def test_model_based_limits_are_near_those_of_fastaft(stanford, method, expected):
    fit = aftsem(STANFORD, stanford, method=method, inference="score", robust=False)
    assert np.all(np.abs(fit.conf_int().to_numpy() - expected).max(axis=1) < 0.1 * fit.bse)


@pytest.mark.parametrize("method", SCORED)
def test_the_limits_invert_the_test_and_the_estimates_stay(stanford, method):
    wald, fit = (aftsem(STANFORD, stanford, method=method, inference=i) for i in ("wald", "score"))
    assert fit.params.equals(wald.params) and fit.bse.equals(wald.bse)
    for term, (low, high) in fit.conf_int(0.1).iterrows():
        step = 0.15 * fit.bse[term]
        values = low - step, low + step, high - step, high + step
        rejected = [wald.score_test({term: value}).pvalue < 0.1 for value in values]
        assert rejected == [True, False, False, True]
        assert fit.pvalues[term] == pytest.approx(wald.score_test(term).pvalue)


def test_an_interval_holds_zero_exactly_when_the_test_does_not_reject(stanford):
    fit = aftsem(STANFORD, stanford, method="gehan", inference="score")
    p_value = fit.pvalues["age"]
    assert (
        fit.conf_int(p_value * 1.0001).loc["age", 1] < 0 <= fit.conf_int(p_value * 0.9999)[1]["age"]
    )


def test_counts_units_and_the_order_of_rows(stanford):
    def limits(data, **options):
        fit = aftsem(STANFORD, data, method="gehan", inference="score", **options)
        return fit.conf_int().to_numpy(), fit.pvalues.to_numpy()

    changed = stanford.assign(age=stanford["age"] * 1e4, time=stanford["time"] / 7)
    (plain, p_plain), (other, p_other) = limits(stanford), limits(changed[::-1])
    assert_allclose(other * [[1e4], [1]], plain, atol=2e-3)
    assert_allclose(p_other, p_plain, 0.02)
    counts = 1 + stanford.index % 2
    weighted = limits(stanford.assign(w=counts), weights="w", robust=False)
    repeated = limits(stanford.loc[stanford.index.repeat(counts)], robust=False)
    assert_allclose(weighted[1], repeated[1], 0.02)


def test_copies_within_a_cluster_add_no_evidence(stanford):
    formula = "Surv(log(time), status) ~ age"
    alone = aftsem(formula, stanford, method="logrank").score_test()
    twice = aftsem(formula, pd.concat([stanford] * 2), method="logrank", cluster="id").score_test()
    assert twice.statistic == pytest.approx(alone.statistic)


def test_tables_subgroups_plots_and_saved_fits_carry_it(veteran):
    formula = "Surv(log(time), status) ~ karno + celltype"
    fit = pickle.loads(pickle.dumps(aftsem(formula, veteran, method="gehan", inference="score")))
    ratios, table = np.exp(fit.conf_int()), fit.table().as_frame()
    assert_allclose(table.loc[0, ["conf_low", "conf_high"]].to_numpy(float), ratios.loc["karno"])
    assert table.loc[1, "p_value"] == pytest.approx(fit.score_test("celltype").pvalue)
    assert_allclose(2 * stats.norm.sf(abs(fit.tidy()["statistic"])), fit.pvalues)
    assert "score tests" in str(fit) and "score tests" in str(fit.table())
    drawn = [text.get_text() for text in fit.plot_time_ratios().texts]
    assert any("{:.2f} to {:.2f}".format(*ratios.iloc[1]) in text for text in drawn)
    part = aftsem(formula, veteran.query("trt == 2"), method="gehan", inference="score")
    found = fit.subgroups("karno", "trt", veteran).as_frame().iloc[-1]
    assert np.log(found["conf_low"]) == pytest.approx(part.conf_int()[0]["karno"], abs=2e-4)


def test_an_unbounded_limit_is_infinite_with_the_reason(stanford):
    rare = stanford.assign(rare=stanford.index.isin(stanford.query("status == 1").index[[9, 40]]))
    formula = "Surv(log(time), status) ~ age + rare"
    fit = aftsem(formula, rare, method="gehan", inference="score")
    with pytest.warns(AftsemWarning, match="rareTRUE.* is unbounded"):
        assert fit.conf_int().iloc[1].tolist() == [-np.inf, np.inf]
    assert "is unbounded" in " ".join(fit.table().notes)
    fit.plot_time_ratios().figure.canvas.draw()
    fit.table().plot().figure.canvas.draw()


def test_the_default_summary_says_where_the_tests_disagree(stanford):
    fit = aftsem("Surv(log(time), status) ~ age + I(age^2)", stanford, method="gehan")
    assert fit.pvalues["age"] < 0.05 < fit.score_test("age").pvalue
    assert [note for note in fit.summary().notes if "inference='score'" in note and "'age'" in note]
    assert "inference=" not in str(aftsem(STANFORD, stanford, method="gehan"))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "spline"}, "method='gehan'"),
        ({"method": "kernel"}, "no rank score test"),
        ({"corstr": "exchangeable", "cluster": "id"}, "exchangeable"),
        ({"control": {"variance_estimation": False}}, "needs standard errors"),
    ],
)
def test_what_has_no_score_test_says_so(stanford, options, words):
    with pytest.raises(AftsemError, match=words):
        aftsem(STANFORD, stanford, inference="score", **options)


@pytest.mark.filterwarnings("ignore::aftsem.AftsemWarning")
@pytest.mark.parametrize("method", ["gehan", "logrank"])
def test_a_limit_is_infinite_where_z_levels_off_just_short_of_rejecting(method):
    for seed in range(8):
        data = simulate.aft_data(60, seed=seed).assign(rare=lambda d: 1 * (d.index < 3))
        fit = aftsem("Surv(log(time), status) ~ rare", data, method=method, inference="score")
        if np.isfinite(fit.params["rare"]):
            for limit, far in zip(fit.conf_int().loc["rare"], (-100, 100), strict=True):
                assert np.isinf(limit) or fit.score_test({"rare": far}).pvalue < 0.05


@pytest.mark.filterwarnings("ignore::aftsem.AftsemWarning")
def test_heavy_ties_give_no_interval_in_place_of_a_point():
    rng, arm = np.random.default_rng(0), np.arange(600) % 2
    data = pd.DataFrame({"time": np.ceil(rng.lognormal(0.4 * arm) / 2), "status": 1, "arm": arm})
    fit = aftsem("Surv(log(time), status) ~ arm", data, method="gehan", inference="score")
    with pytest.warns(AftsemWarning, match="so many times are tied"):
        assert fit.conf_int().isna().all(axis=None)


def test_anova_follows_the_score_test_and_pool_says_that_it_cannot(stanford):
    small, large, other = (
        aftsem(f"Surv(log(time), status) ~ {side}", rows, method="gehan", inference="score")
        for side, rows in (
            ("t5", stanford),
            ("age + t5", stanford),
            ("age + t5", stanford.assign(t5=stanford["t5"] ** 0.9)),
        )
    )
    test = anova(small, large).iloc[1]
    assert (test["test"], test["p_value"]) == ("score", pytest.approx(large.pvalues["age"]))
    with pytest.warns(AftsemWarning, match="are Wald's"):
        pool([large, other])
