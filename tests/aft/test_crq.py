"""Censored quantile regression, against quantreg, linear programmes and its own invariances."""

import numpy as np
import pandas as pd
import pytest
from direct import reference
from numpy.testing import assert_allclose
from scipy.optimize import linprog

from aftsem import AftsemError, AftsemWarning, anova, crq, survfit

R = reference("beyond_ratios")
DATA = pd.DataFrame(R["data"])
LOG = "Surv(log(time), status) ~ "


def test_the_fit_is_quantregs(lung):
    for name, fit in (
        ("simulated", crq(LOG + "a + b", DATA)),
        ("lung", crq(LOG + "age + sex", lung)),
    ):
        table = fit.tidy()
        gaps = (table["estimate"] - np.ravel(R[name], order="F")) / table["std_error"]
        assert gaps.abs().max() < 0.3


@pytest.mark.parametrize("q", [0.1, 0.3333, 0.8])
def test_without_censoring_it_is_quantile_regression(q):
    data = DATA[:301].assign(w=np.resize([1, 2.5, 0.7], 301))
    fit = crq("Surv(log(time)) ~ a + b", data, weights="w").at(q)
    x, y, w = np.column_stack([np.ones(301), data[["a", "b"]]]), np.log(data["time"]), data["w"]
    dual = linprog(-y, A_eq=x.T, b_eq=(1 - q) * w @ x, bounds=np.column_stack([0 * w, w]))
    assert_allclose([fit.intercept, *fit.params], -dual.eqlin.marginals, atol=1e-8)


def test_one_group_follows_kaplan_and_meier():
    fit, curve = crq(LOG + "1", DATA), survfit("Surv(time, status) ~ 1", DATA)
    times = fit.predict_quantile(DATA[:1], [0.2, 0.5, 0.7]).iloc[0]
    assert_allclose(curve.survival_function(times)["all"], [0.8, 0.5, 0.3], atol=0.006)


def test_order_units_and_counts_change_nothing():
    counted = DATA.assign(n=np.resize([1, 2, 5], len(DATA)))
    repeated = counted.loc[counted.index.repeat(counted["n"])].sample(frac=1, random_state=0)
    first = crq(LOG + "a + b", counted, weights="n", robust=False, q=[0.25, 0.5])
    second = crq(LOG + "a + I(b + 100)", repeated.eval("time = time * 7"), q=[0.25, 0.5])
    for column in ("estimate", "std_error"):
        assert_allclose(first.tidy()[column], second.tidy()[column], rtol=0.03)


def test_copies_in_a_cluster_add_nothing():
    twice = pd.concat([DATA, DATA]).reset_index()
    alone, paired = crq(LOG + "a + b", DATA), crq(LOG + "a + b", twice, cluster="index")
    assert_allclose(paired.tidy()["std_error"].mean(), alone.tidy()["std_error"].mean(), rtol=0.1)


def test_hidden_quantiles_are_not_extrapolated():
    end = DATA.query("a == 1")["time"].quantile(0.4)
    closed = DATA.assign(
        status=DATA["status"] * (DATA["time"] <= end), time=DATA["time"].clip(upper=end)
    )
    with pytest.warns(AftsemWarning, match="hides the quantile 0.5"):
        fit = crq(LOG + "a", closed)
    seen = 1 - survfit("Surv(time, status) ~ a", closed).survival_function([end]).max(axis=None)
    assert fit.q_max == pytest.approx(seen, abs=0.01)
    assert fit.params[0.5].isna().all()
    with pytest.raises(AftsemError, match="hides"):
        fit.at(0.5)
    with pytest.warns(AftsemWarning, match="NaN"):
        assert fit.predict_median(DATA[:2]).isna().all()
    with pytest.raises(AftsemError, match="Level '1' of 'factor\\(a\\)' has no events"):
        crq("Surv(log(time), status == 1 & a == 0) ~ factor(a) + b", DATA)


@pytest.mark.filterwarnings("ignore:The predicted time")
def test_predicted_quantiles_do_not_cross():
    fit, shares = crq(LOG + "a + b", DATA), np.linspace(0.02, 0.6, 40)
    rows = {"a": [0, 1, 1], "b": [1, 30, -30]}
    assert (fit.predict_quantile(rows, shares).diff(axis=1).iloc[:, 1:] >= 0).all(axis=None)


def test_intervals_and_the_test_of_constancy():
    covered, rejected = [], []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        a, b, error = rng.integers(0, 2, 1000), rng.lognormal(0, 0.6, 1000), rng.normal(size=1000)
        y, limit = 0.3 * b + (1 + a) * error, rng.normal(2, 1, 1000)
        data = {"y": np.minimum(y, limit), "e": y <= limit, "a": a, "b": b}
        fit = crq("Surv(y, e) ~ a + b", data, q=[0.1587, 0.5])
        table, truth = fit.tidy(), [-1, 0.3, 0, 0.3]
        covered.append((table["conf_low"] < truth) & (truth < table["conf_high"]))
        rejected.append(fit.test_constancy()["p_value"] < 0.05)
    assert np.mean(covered) > 0.9
    assert np.all(np.abs(np.mean(rejected, axis=0) - [1, 0.05, 1]) < 0.13)


def test_one_quantile_is_an_ordinary_regression():
    fit = crq(LOG + "factor(a) + b", DATA)
    median = fit.at(0.5)
    assert "quantile 0.5" in str(median.table())
    assert_allclose(
        anova(crq(LOG + "b", DATA).at(0.5), median)["p_value"].iloc[1], median.pvalues.iloc[0]
    )
    assert [line.get_label() for line in fit.plot("b").lines[:2]] == ["each quantile", "AFT model"]


def test_one_quantile_keeps_the_warnings_that_concern_it(lung):
    with pytest.warns(AftsemWarning) as caught:
        fit = crq(
            "Surv(log(time), status) ~ age", lung, q=[0.02, 0.5, 0.99], cluster=lung.index % 5
        )
    raised = " ".join(str(one.message) for one in caught)
    assert "At the quantile 0.02, fewer" in raised
    assert "Censoring hides" in raised
    for q, is_extreme in ((0.02, True), (0.03, True), (0.5, False)):  # 0.03 was not asked for
        notes = " ".join(fit.at(q).summary().notes)
        assert "5 clusters" in notes
        assert "Censoring hides" not in notes
        assert notes.count("fewer than 5 events") == is_extreme
        assert (f"At the quantile {q}," in notes) == is_extreme
