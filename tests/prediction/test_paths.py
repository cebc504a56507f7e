"""Predictions along start-stop rows. The stored curves are those of R's survfit(id=)."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from aftsem import (
    AftsemError,
    AftsemWarning,
    addhaz,
    aftsem,
    coxph,
    datasets,
    split_follow_up,
    survreg,
)

HEART = datasets.load("heart").assign(shift=lambda d: d["year"] / 10)
FORMULA = "Surv(start, stop, event) ~ age + transplant"
FITS = {
    "cox": lambda: coxph(FORMULA, HEART, id="id"),
    "robust cox": lambda: coxph(
        FORMULA + " + strata(surgery) + offset(shift)", HEART, id="id", robust=True
    ),
    "weibull": lambda: survreg(FORMULA + " + offset(shift)", HEART, id="id"),
    "spread": lambda: survreg(FORMULA, HEART, id="id", spread="~ surgery", dist="lognormal"),
    "cure": lambda: survreg(FORMULA, HEART, id="id", cure="~ 1"),
    "spline": lambda: aftsem(
        "Surv(log(start), log(stop), event) ~ age + transplant", HEART, id="id", method="spline"
    ),
}


def quietly(call):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AftsemWarning)
        return call()


def path(**columns):
    rows = {"id": "p", "start": [0, 36], "stop": [36, 1000], "age": 2.0, "transplant": 0}
    return pd.DataFrame(rows | {"surgery": 0, "shift": 0.3} | columns)


@pytest.fixture(scope="module", params=FITS)
def fit(request):
    return quietly(FITS[request.param])


@pytest.mark.parametrize("given", [None, 20, 50])
def test_a_constant_path_is_its_row_even_beside_a_changing_one(fit, given):
    paths = pd.concat([path(id="q", age=[-5, 9]), path()])
    options = {"given": given, "interval": True, "resample": 40}
    for name, at in ("risk", 100), ("quantile", 0.3), ("quantile", 0.9), ("rmst", 300):
        predict = getattr(fit, f"predict_{name}")
        alone = quietly(lambda: predict(path()[:1], at, **options))  # noqa: B023
        for rows in path(), paths:
            along = quietly(lambda: predict(rows, at, id="id", **options))  # noqa: B023
            assert_allclose(along.loc["p"], alone.iloc[0], rtol=1e-5)


def test_a_curve_and_its_limits_are_the_first_rows_until_the_change_and_do_not_jump(fit):
    rows = path(start=[0, 33.3], stop=[33.3, 1000], age=[-20, 10], shift=[0, 0.5])
    along = fit.predict_survival_function(rows, [10, 33.2999, 33.3001], id="id", interval=True)
    alone = fit.predict_survival_function(rows[:1], [10, 33.2999], interval=True)
    assert_allclose(along.iloc[:2], alone)
    assert_allclose(along.iloc[2], along.iloc[1], atol=1e-4)


def test_limits_of_a_quantile_are_where_the_curves_limits_cross(fit):
    rows = path(age=[-5, 9])
    limits = fit.predict_quantile(rows, 0.3, id="id", interval=True).iloc[0]
    for side in "conf_low", "conf_high":
        times = limits[side] * np.array([0.999, 1.001])
        curve = fit.predict_survival_function(rows, times, id="id", interval=True)[side]["p"]
        assert curve.iloc[0] > 0.7 > curve.iloc[1]


@pytest.mark.parametrize("strata", ["", " + strata(surgery)"])
def test_coxs_limits_along_a_path_follow_the_delta_method(strata):
    fit = coxph(FORMULA + strata, HEART, ties="breslow")
    rows, names = path(age=[-10, 5], transplant=[0, 1], surgery=[0, 1]), ["age", "transplant"]
    hazard, noise, slope = 0, 0, np.zeros(2)
    for _, row in rows.iterrows():
        data = HEART[HEART["surgery"] == row["surgery"]] if strata else HEART
        x = data[names].to_numpy(float) - row[names].to_numpy(float)
        for time in data.loc[data["event"] == 1, "stop"]:
            if row["start"] < time <= min(row["stop"], 300):
                at_risk = ((data["start"] < time) & (time <= data["stop"])).to_numpy()
                risks = np.exp(x @ fit.params.to_numpy()) * at_risk
                hazard += 1 / risks.sum()
                noise += 1 / risks.sum() ** 2
                slope -= risks @ x / risks.sum() ** 2
    margin = norm.ppf(0.975) * np.sqrt(noise + slope @ fit.cov_params().to_numpy() @ slope)
    found = fit.predict_survival_function(rows[::-1], [300], id="id", interval=True)
    assert_allclose(found.iloc[0], np.exp(-hazard + np.array([0, -margin, margin])))


def test_a_path_through_strata_of_time_is_rs():
    rows = split_follow_up(datasets.load("lung"), "time", "status", censored=1, at=[200, 400])
    fit = coxph("Surv(start, stop, status) ~ age + sex:strata(period)", rows)
    new = pd.DataFrame({"id": 1, "start": [0, 200, 400], "stop": [200, 400, 1000], "sex": 2})
    new = new.assign(age=[60, 61, 70], period=sorted(set(rows["period"])))
    found = fit.predict_survival_function(new, [100, 300, 600], id="id")
    assert_allclose(found[1], [0.920478917, 0.668281261, 0.292748485], rtol=1e-6)
    assert fit.predict_survival_function(new, id="id").notna().all(axis=None)
    with pytest.warns(AftsemWarning, match="ends at time 400 for period"):
        fit.predict_survival_function(new[:2], [600], id="id")
    with pytest.warns(AftsemWarning, match="at risk before time 200"):
        fit.predict_survival_function(new[1:2], [300])
    risk = fit.predict_risk(new[1:2], 100, given=200).iloc[0]
    assert risk == pytest.approx(fit.predict_risk(new, 100, given=200, id="id").iloc[0])


@pytest.mark.parametrize(
    "term, options, argument",
    [
        ("", {"spread": "~ surgery"}, "spread="),
        ("", {"cure": "~ surgery"}, "cure="),
        (" + strata(surgery)", {}, r"strata\(\)"),
    ],
)
def test_an_aft_path_keeps_one_error_distribution(term, options, argument):
    fit = quietly(lambda: survreg(FORMULA + term, HEART, id="id", **options))
    with pytest.raises(AftsemError, match=f"'surgery' in {argument} changes .* subject 'p'"):
        fit.predict_median(path(surgery=[0, 1]), id="id")


def test_time_before_the_origin_counts_for_nothing(fit):
    early = path(start=[-9, -4, 36], stop=[-4, 36, 1000], age=[30, -5, 9])
    for predict, at in (fit.predict_survival_function, [5, 90]), (fit.predict_rmst, 90):
        assert_allclose(predict(early, at, id="id"), predict(path(age=[-5, 9]), at, id="id"))


@pytest.mark.parametrize("model", [coxph, addhaz])
@pytest.mark.parametrize("entry", [0, 20])
def test_a_hazard_models_clock_may_begin_before_zero(model, entry):
    def earlier(rows):
        return rows.assign(start=rows["start"] - 20, stop=rows["stop"] - 20)

    rows, times = path(start=[entry, 36], age=[-5, 9]), np.array([10, 30, 90])
    usual, moved = (quietly(lambda: model(FORMULA, data)) for data in (HEART, earlier(HEART)))  # noqa: B023
    assert_allclose(
        moved.predict_survival_function(earlier(rows), times - 20, id="id"),
        usual.predict_survival_function(rows, times, id="id"),
    )


def test_a_missing_covariate_leaves_the_curve_before_it(fit):
    found = fit.predict_survival_function(path(age=[2, np.nan]), [20, 90], id="id", interval=True)
    assert_allclose(found.iloc[:1], fit.predict_survival_function(path()[:1], [20], interval=True))
    assert found.iloc[1].isna().all()


def test_a_path_needs_rows():
    with pytest.raises(AftsemError, match="newdata has no rows"):
        FITS["cox"]().predict_median(path()[:0], id="id")
