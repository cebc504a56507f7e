"""Subgroups are the fits to their own rows, and those rows are the fit's."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from aftsem import AftsemError, AftsemWarning, aftsem, coxph, datasets, survreg

LUNG = datasets.load("lung").assign(site=np.resize(["a", "b", "c"], 228))
LUNG["score"] = np.sqrt(LUNG["age"] + np.arange(228) / 7)
FORMULA = "Surv(time, status) ~ sex + score + wt.loss"  # 14 rows have no wt.loss


def by_site(fitted, passed):
    return coxph(FORMULA, fitted).subgroups("sex", "site", passed).as_frame()


@pytest.mark.parametrize(
    "passed",
    [
        LUNG.sort_values("age"),
        LUNG.dropna(subset="wt.loss"),
        LUNG.to_dict("list"),
        LUNG[["site", "time"]],
        LUNG.rename(columns={"time": "Time"}),
        LUNG.astype({"time": float, "sex": "Int64", "site": "category"}),
        LUNG.assign(sex=LUNG["sex"].map({1: "male", 2: "female"}), time=LUNG["time"] / 365),
        LUNG.fillna({"wt.loss": 0}),
        pd.read_csv(io.StringIO(LUNG.to_csv(float_format="%.15g"))),
    ],
)
def test_the_same_rows_in_another_form_are_found(passed):
    assert_frame_equal(by_site(LUNG, passed), by_site(LUNG, LUNG))


@pytest.mark.parametrize(
    ("passed", "message"),
    [
        (LUNG.sort_values("age", ignore_index=True), "reordered or renumbered"),
        (LUNG[::-1].to_dict("list"), "reordered or renumbered"),
        (LUNG[["site", "sex"]].sort_values("site", ignore_index=True), "'sex' in data differ"),
        (LUNG.dropna(subset="wt.loss", ignore_index=True), "lacks the rows"),
        (LUNG[:100], "lacks the rows 100, 101"),
        (
            LUNG.assign(**{"time": 1, "status": 0, "sex": 0, "score": 0, "wt.loss": 0}),
            "not the rows",
        ),
        (pd.concat([LUNG, LUNG]), "reset_index"),
    ],
)
def test_other_rows_are_refused(passed, message):
    with pytest.raises(AftsemError, match=message):
        by_site(LUNG, passed)


@pytest.mark.parametrize(
    ("passed", "message"),
    [
        (LUNG[["site"]], "cannot be verified"),
        (LUNG[["site", "sex"]].assign(time=LUNG["time"] / 365), "'time' in data differ"),
    ],
)
def test_rows_that_cannot_be_verified_are_used_with_a_warning(passed, message):
    with pytest.warns(AftsemWarning, match=message):
        table = by_site(LUNG, passed)
    assert_frame_equal(table, by_site(LUNG, LUNG))


@pytest.mark.parametrize(
    "index",
    [np.arange(228) % 100, np.zeros(228), pd.MultiIndex.from_frame(LUNG[["site", "sex"]])],
)
def test_a_repeated_index_is_settled_by_the_values(index):
    data = LUNG.set_axis(index)
    for passed in (data, data[::-1]):
        assert_frame_equal(by_site(data, passed), by_site(LUNG, LUNG))


@pytest.mark.parametrize(
    ("by", "message"),
    [
        (None, "by must be"),
        (3, "by must be"),
        (LUNG["sex"], "by must be"),
        (["site", None], "by must be"),
        ("empty", "'empty' is missing in every row"),
        ("poly(age, 2)", "not a single column"),
    ],
)
def test_what_gives_no_groups_is_refused(by, message):
    with pytest.raises(AftsemError, match=message):
        coxph(FORMULA, LUNG).subgroups("sex", by, LUNG.assign(empty=np.nan))


def cured_cohort(n=450):
    rng = np.random.default_rng(3)
    x, z, stage = rng.normal(size=n), rng.normal(size=n), np.resize([1, 2, 3], n)
    life = np.exp(0.5 * x + 0.2 * stage + (0.4 + 0.1 * stage) * rng.normal(size=n))
    life[rng.random(n) < 0.45 - 0.08 * stage] = np.inf
    end = rng.uniform(10, 60, n)
    columns = {"time": np.minimum(life, end), "status": life < end, "x": x, "z": z}
    return pd.DataFrame({**columns, "stage": stage, "late": stage > 1})


@pytest.mark.filterwarnings("ignore::aftsem.AftsemWarning")
@pytest.mark.parametrize(
    ("by", "terms", "whole", "terms_within", "within"),
    [
        ("stage", "", {"cure": "~ stage"}, "", {"cure": "~ 1"}),
        ("stage", "", {"cure": "~ factor(stage) * z"}, "", {"cure": "~ z"}),
        ("stage", "", {"spread": "~ factor(stage)"}, "", {}),
        ("stage", "", {"spread": "~ late + z", "cure": "~ late"}, "", {"spread": "z", "cure": "1"}),
        ("stage", "+ strata(stage)", {}, "", {}),
        ("late", "+ strata(stage)", {"spread": "~ z"}, "+ strata(stage)", {"spread": "~ z"}),
    ],
)
def test_groups_of_a_column_of_cure_spread_or_strata(by, terms, whole, terms_within, within):
    data, formula = cured_cohort(), "Surv(time, status) ~ x"
    fit = survreg(formula + terms, data, dist="lognormal", **whole)
    table = fit.subgroups("x", by, data).as_frame()
    alone = [
        survreg(formula + terms_within, rows, dist="lognormal", **within).time_ratios().iloc[0]
        for _, rows in data.groupby(by)
    ]
    assert_allclose(table[["estimate", "conf_low", "conf_high", "p_value"]][2:], alone, rtol=1e-4)
    crossed = survreg(f"{formula} * factor({by}) {terms}", data, dist="lognormal", **whole)
    test = crossed.wald_test(f"x:factor({by})")
    assert_allclose(table["p_interaction"][1], test.pvalue, rtol=1e-4)


def test_a_spline_fit_by_a_column_of_its_cure_and_spread():
    data, formula = cured_cohort(), "Surv(log(time), status) ~ x"
    fit = aftsem(formula, data, method="spline", cure="~ late", spread="~ late")
    alone = [
        aftsem(formula, rows, method="spline", cure="~ 1").time_ratios()["time_ratio"]["x"]
        for _, rows in data.groupby("late")
    ]
    assert_allclose(fit.subgroups("x", "late").as_frame()["estimate"][2:], alone, rtol=1e-4)


def test_a_subgroup_of_one_cluster_has_no_estimate():
    data = LUNG.assign(family=np.maximum(np.arange(228) - 60, 0))
    fit = coxph("Surv(time, status) ~ age", data, cluster="family")
    estimates = fit.subgroups("age", "family > 0").as_frame()["estimate"][2:]
    assert estimates.isna().tolist() == [True, False]


def test_groups_that_divide_the_histories_of_an_aft_model_warn():
    heart = datasets.load("heart")
    fit = survreg("Surv(start, stop, event) ~ age + transplant", heart, id="id")
    with pytest.warns(AftsemWarning, match="'transplant' changes within subjects"):
        fit.subgroups("age", "transplant")


@pytest.mark.filterwarnings("ignore::aftsem.AftsemWarning")
@pytest.mark.parametrize(
    ("model", "response", "options"),
    [
        (coxph, "time", {"weights": "ifelse(sex == 1, 4, 2.5)"}),
        (aftsem, "log(time)", {"weights": "ifelse(sex == 1, 4, 2.5)"}),
        (aftsem, "log(time)", {"resample": 5, "seed": 0}),
    ],
)
def test_the_subgroups_of_a_robust_fit_are_robust(model, response, options):
    formula = f"Surv({response}, status) ~ age"
    table = model(formula, LUNG, **options).subgroups("age", "sex", LUNG).as_frame()
    alone = [model(formula, rows, robust=True).pvalues["age"] for _, rows in LUNG.groupby("sex")]
    assert_allclose(table["p_value"][2:].astype(float), alone, rtol=1e-4)
