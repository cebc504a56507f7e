"""Warnings of ordinary slips, and cures that work when they are followed."""

import re

import numpy as np
import pandas as pd
import pytest
from direct import ALL_COLUMNS, STANFORD
from numpy.testing import assert_allclose

from aftsem import (
    AftsemError,
    AftsemWarning,
    aftsem,
    compare,
    coxph,
    datasets,
    plot_time_ratios,
    simulate,
    survfit,
)


def refusal(call, *args, **options):
    with pytest.raises(AftsemError) as caught:
        call(*args, **options)
    return str(caught.value)


@pytest.mark.parametrize(
    ("event", "other"), [("1:DECEASED", "0:LIVING"), ('said "yes"', "a\\b"), (9, 3), (2, 0)]
)
def test_the_status_error_offers_each_value_with_its_count(lung, event, other):
    data = lung.assign(**{"vital status": np.where(lung["status"] == 2, event, other)})
    message = refusal(coxph, "Surv(time / 7, `vital status`) ~ sex", data)
    choices = re.findall(r"(Surv\(.*?\)) has (\d+) events", message)
    assert sorted(int(count) for _, count in choices) == [63, 165]
    for response, count in choices:
        assert coxph(f"{response} ~ sex", data).nevents == int(count)


def test_several_kinds_of_event_name_competing_risks(lung):
    assert "Competing risks" in refusal(coxph, "Surv(time, ph.ecog) ~ sex", lung)
    assert "Competing risks" in refusal(survfit, "Surv(time, status, type='mstate') ~ 1", lung)


@pytest.mark.parametrize("response", ["log(time - 11)", "log(base=2, time - 11)"])
def test_the_cure_for_a_time_of_zero_keeps_all_other_rows(lung, response):
    formula = f"Surv({response}, status) ~ sex"
    subset = re.search(r"subset='(.*)'", refusal(aftsem, formula, lung))[1]
    assert aftsem(formula, lung, subset=subset).nobs == (lung["time"] > 11).sum()


@pytest.mark.parametrize(
    "formula",
    [
        "Surv(time, status) ~ sex + sex:log(time)",
        "Surv(time / 365, status) ~ sex + strata(time > 100)",
        "Surv(end - age, status) ~ sex + sex:end",
        "Surv(0 * age, time, status) ~ sex + sex:time",
    ],
)
def test_time_on_the_right_side_warns(lung, formula):
    with pytest.warns(AftsemWarning, match="right side.*start-stop rows"):
        coxph(formula, lung.assign(end=lung["age"] + lung["time"]))


def test_time_in_another_unit_warns(stanford):
    with pytest.warns(AftsemWarning, match="'years' on the right side"):
        aftsem(ALL_COLUMNS, stanford.assign(years=stanford["time"] / 365))


@pytest.mark.parametrize(
    "response", ["Surv(end - age, status)", "Surv(age, age + time / 365, status)"]
)
def test_the_origin_may_be_a_covariate(lung, response):
    assert "right side" not in str(coxph(response + " ~ age", lung.eval("end = age + time")))


def test_a_negative_time_warns_in_a_hazard_model(lung):
    with pytest.warns(AftsemWarning, match="negative in 1 row.*start-stop"):
        survfit("Surv(time - 6, status) ~ 1", lung)
    assert survfit("Surv(I(time - 6), status) ~ 1", lung).tidy()["time"].min() == -1


@pytest.mark.parametrize("term", ["factor(id)", "name", "x:name"])
def test_an_identifier_is_no_factor(term):
    ids = np.arange(9000) // 3
    data = {"time": ids + 1.0, "id": ids, "name": [f"p{k}" for k in ids], "x": ids % 7}
    with pytest.raises(AftsemWarning, match=r"3,000 levels.*identifier"):  # as warnings are errors
        coxph(f"Surv(time) ~ {term}", data)


def test_a_design_that_memory_cannot_hold_is_refused(lung, monkeypatch):
    monkeypatch.setattr("aftsem.formula.coding.memory_limit", lambda: 10_000)
    assert "GB" in refusal(coxph, "Surv(time, status) ~ age + sex", lung)


def test_predictions_past_all_follow_up_say_so():
    data = datasets.load("nwtco")
    fit = aftsem("Surv(log(edrel), rel) ~ histol + age", data, method="gehan")
    child, past = {"histol": [1], "age": [12]}, f"longest follow-up, {data['edrel'].max()}"
    for call in [
        lambda: fit.predict_survival_function(child, [7000]),
        lambda: fit.predict_quantile(child, 0.2),
        lambda: fit.predict_rmst(child, 7000),
        lambda: fit.predict(child),
        lambda: fit.plot_survival(child, [100, 7000]),
    ]:
        with pytest.warns(AftsemWarning, match=past):
            call()
    assert fit.predict_quantile(child, 0.03).iloc[0] < 1000
    assert len(fit.predict_survival_function(child, [data["edrel"].max()])) == 1


def test_a_true_model_has_few_influential_events():
    fit = aftsem(ALL_COLUMNS, simulate.aft_data(2000, censoring=0.75, seed=1))
    assert_allclose(fit.leverage()["leverage"].sum(), 4)
    assert 0 < fit.leverage()["influential"].sum() < 0.15 * fit.nevents


@pytest.mark.parametrize("side_by_side", [compare, plot_time_ratios])
def test_fits_of_different_rows_are_named(stanford, side_by_side):
    whole = aftsem(STANFORD, stanford)
    side_by_side([whole, aftsem(STANFORD, stanford[::-1])])
    with pytest.warns(AftsemWarning, match="different rows: 'a' 157 rows, 'b' 156"):
        side_by_side({"a": whole, "b": aftsem(STANFORD, stanford[1:])})
    halves = [stanford[first::2][:78].reset_index() for first in (0, 1)]
    with pytest.warns(AftsemWarning, match="different rows"):
        side_by_side([aftsem(STANFORD, half) for half in halves])


def test_summaries_count_weights_that_are_counts():
    data = pd.DataFrame({"time": [1, 2, 3, 4], "status": [1, 0, 1, 1], "n": [10, 50, 30, 10]})
    text = str(survfit("Surv(time, status) ~ 1", data, weights="n"))
    assert "4 used, 0 dropped, with weights that sum to 100" in text
    assert "50 (50.0% censored) by weight, in 3 rows" in text


def test_summaries_count_subjects_and_not_their_split_rows():
    text = str(coxph("Surv(start, stop, event) ~ age", datasets.load("heart"), id="id"))
    assert "of 103 subjects" in text
    assert "75 (27.2% censored)" in text
