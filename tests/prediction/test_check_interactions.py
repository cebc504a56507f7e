"""What check() says of interactions, of grossly wrong times, and of the spread of the uncured."""

import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

from aftsem import aftsem, coxph, datasets, survfit, survreg
from aftsem.prediction.checks import checked

pytestmark = pytest.mark.filterwarnings("ignore::aftsem.AftsemWarning")


def study(n=500, product=0.0, seed=3):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 2)), columns=["x", "z"]).assign(arm=np.arange(n) % 2)
    life = np.exp(product * (2 * data.arm - 1) * data.x + 0.3 * data.z) * rng.exponential(size=n)
    end = rng.uniform(0, 5, n)
    return data.assign(time=np.minimum(life, end), status=life <= end, centre=np.arange(n) % 5)


def fit_of(model, data, right="arm + x + z", **options):
    if isinstance(model, str):
        return aftsem(f"Surv(log(time), status) ~ {right}", data, method=model, **options)
    return model(f"Surv(time, status) ~ {right}", data, **options)


def rows_of(fit, check="interaction"):
    table = fit.check().tidy()
    return table[table["check"] == check].set_index("term")


def found(fit, check="interaction"):
    return rows_of(fit, check).query("status == 'found'")


@pytest.mark.parametrize("model", [coxph, survreg, "gehan"])
def test_a_reversal_is_found_and_the_advised_term_removes_it(model):
    data, right = study(product=0.5).rename(columns={"x": "a b"}), "factor(arm) + `a b` + z"
    (remedy,) = found(fit_of(model, data, right))["remedy"]
    term = re.search("Add (.*) to the formula", remedy)[1]
    assert term == "factor(arm):`a b`"
    assert rows_of(fit_of(model, data, f"{right} + {term}"))["status"].tolist() == ["ok", "ok"]


def test_the_test_is_close_to_the_likelihood_ratio_test():
    data = study(2000, product=0.06)
    small, large = (fit_of(coxph, data, right) for right in ("arm + x + z", "arm * x + z"))
    statistic = stats.chi2.isf(rows_of(small).loc["arm:x", "p_value"], 1)
    assert statistic == pytest.approx(2 * (large.llf - small.llf), rel=0.25)


@pytest.mark.parametrize("right", ["arm * x", "arm + x + I(arm * x)", "x + I(x^2)", "x", "1"])
def test_products_in_the_model_are_skipped(right):
    assert rows_of(fit_of(coxph, study(), right))["status"].tolist() == ["not checked"]


def test_a_curve_in_one_of_two_correlated_covariates_is_no_interaction():
    data = study(2000)
    data["time"] *= np.exp(-0.3 * data.x**2)
    fit = fit_of(survreg, data.assign(z=data.z + 2 * data.x))
    assert "x" in found(fit, "form").index
    assert found(fit).empty


def test_one_pair_is_found_among_hundreds_and_in_thinned_rows(monkeypatch):
    monkeypatch.setattr(checked, "_ROWS_FOR_INTERACTIONS", 300)
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(1200, 25))).add_prefix("v")
    fit = fit_of(coxph, study(1200, 0.5).join(noise), " + ".join([*noise, "x", "arm"]))
    assert len(rows_of(fit)) == 10
    assert found(fit).index.tolist() == ["x:arm"]


def test_weights_clusters_and_split_rows():
    def p_values(data, **options):
        return rows_of(fit_of(survreg, data, **options))["p_value"].to_numpy()

    data, counts = study(product=0.15), np.arange(500) % 3 + 1
    repeated = data.loc[data.index.repeat(counts)]
    assert p_values(data, weights=counts) == pytest.approx(p_values(repeated), rel=1e-4)
    assert p_values(repeated, cluster=repeated.index.to_numpy())[0] > 10 * p_values(repeated)[0]
    data, right = data.assign(id=data.index), "arm + x + z + strata(centre)"
    early = data.assign(start=0.0, time=data.time / 2, status=False)
    split = pd.concat([early, data.assign(start=data.time / 2)], ignore_index=True)
    parts = rows_of(coxph(f"Surv(start, time, status) ~ {right}", split, id="id", robust=False))
    whole = rows_of(fit_of(coxph, data, right))
    assert parts["size"].to_numpy() == pytest.approx(whole["size"].to_numpy())


def test_no_term_is_advised_that_cannot_be_fitted():
    data = study(900).query("centre > 0 or arm == 0").copy()
    data["time"] *= np.where((data.centre == 1) & (data.arm == 1), 0.1, 1)
    (remedy,) = found(fit_of(coxph, data, "arm + factor(centre)"))["remedy"]
    assert "merge rare levels" in remedy


def lognormal_study(n=300, cured=0.0, widen=0.0):
    data, rng = study(n), np.random.default_rng(4)
    life = np.exp(0.5 * data.x + rng.normal(size=n) * 0.7 * np.exp(widen * data.arm))
    life, end = life.mask(rng.random(n) < cured * (1 + data.arm)), rng.uniform(0, 40, n)
    return data.assign(time=np.fmin(life, end), status=life <= end)


@pytest.mark.parametrize("factors", [1000, 0.001, [1000, 0.001] * 3])
@pytest.mark.parametrize(("model", "options"), [("buckley", {}), (survreg, {"dist": "lognormal"})])
def test_wrong_times_are_named(model, options, factors):
    data = lognormal_study().rename(index=lambda k: k + 1000)
    assert found(fit_of(model, data, **options), "influence").empty
    wrong = data.query("status and arm == 1").index[:6]
    data.loc[wrong, "time"] *= factors
    finding = found(fit_of(model, data, **options), "influence").loc[""]
    assert re.findall(r"\d{4}", finding.message) == list(map(str, wrong))
    assert "Check those records" in finding.remedy


def test_wrong_times_in_split_rows_are_named_by_subject():
    data = lognormal_study().assign(id=np.arange(300) + 1000)
    wrong = data.query("status and arm == 1").index[:4]
    data.loc[wrong, "time"] *= 1000
    early = data.assign(start=0.0, time=data.time / 2, status=False)
    split = pd.concat([early, data.assign(start=data.time / 2)], ignore_index=True)
    fit = survreg("Surv(start, time, status) ~ arm + x", split, id="id", dist="lognormal")
    assert f"id {', '.join(map(str, wrong + 1000))}" in found(fit, "influence").loc["", "message"]


@pytest.mark.parametrize("widen", [0, 0.7])
def test_the_spread_of_the_uncured_is_checked(widen):
    data, options = lognormal_study(1500, 0.2, widen), {"dist": "lognormal", "cure": "~ arm"}
    finding = rows_of(fit_of(survreg, data, **options), "spread").loc[""]
    assert finding["status"] == ("found" if widen else "ok")
    assert finding["size"] == pytest.approx(widen / 2, abs=0.1)
    assert found(fit_of(survreg, data, spread="~ arm", **options), "spread").empty


@pytest.mark.slow
def test_the_plot_begins_with_the_findings():
    panels = fit_of(coxph, study(product=0.5)).check().plot(ax=Figure().subplots(7))
    assert panels[0].get_title() == "arm:x\nFOUND: interaction"
    assert not any("FOUND" in ax.get_title() for ax in panels[1:])
    assert all(ax.collections for ax in panels)
    assert len(fit_of(coxph, study(product=0.5)).check().plot(ax=Figure().subplots(6))) == 6


def test_the_limits_of_the_plot_are_close_to_greenwoods():
    lung = datasets.load("lung")
    (ax,) = coxph("Surv(time, status) ~ 1", lung).check().plot(ax=Figure().subplots())
    bars = np.array(ax.collections[0].get_segments())[:6]
    curve = survfit("Surv(time, status) ~ 1", lung, conf_type="log-log").tidy().set_index("time")
    limits = curve.loc[bars[:, 0, 0], ["conf_low", "conf_high"]].to_numpy()
    assert bars[:, :, 1] == pytest.approx(limits, abs=0.01)


def test_each_reason_for_not_checking_is_given_once():
    text = str(fit_of(coxph, study(9)).check())
    assert text.count("checked") == text.count("fewer than 10") == 1
    heart = survreg("Surv(start, stop, event) ~ age + transplant", datasets.load("heart"), id="id")
    text = " ".join(str(heart.check()).split())
    assert text.count("Nothing was checked") == text.count("one clock") == 1
    assert "No departure" not in text


@pytest.mark.filterwarnings("ignore::aftsem.AftsemWarning")
@pytest.mark.parametrize(("side", "spread"), [("x + u", "u"), ("x + u + strata(u)", None)])
def test_a_wide_spread_that_the_model_allows_is_no_wrong_time(side, spread):
    for seed in range(6):
        rng = np.random.default_rng(seed)
        x, u = rng.normal(size=500), 1 * (np.arange(500) < 20)
        time = np.exp(0.5 * x + np.where(u, 2, 0.4) * rng.normal(size=500))
        data = pd.DataFrame({"time": time, "status": 1, "x": x, "u": u})
        fit = survreg(f"Surv(time, status) ~ {side}", data, dist="lognormal", spread=spread)
        assert "wrong unit" not in " ".join(fit.check().tidy()["remedy"])


def test_advice_quotes_a_name_that_came_from_the_dot():
    rng = np.random.default_rng(0)
    arm, x = np.arange(400) % 2, rng.normal(size=400)
    time = np.exp((2 * arm - 1) * x) * rng.exponential(size=400)
    data = pd.DataFrame({"time": time, "status": 1, "my arm": arm, "x": x})
    report = coxph("Surv(time, status) ~ .", data).check().tidy().set_index("check")
    term = report.loc["interaction", "remedy"].removeprefix("Add ").partition(" to the")[0]
    assert coxph(f"Surv(time, status) ~ . + {term}", data).pvalues["my arm:x"] < 0.001
