"""Rows that are dropped for a missing time, more often for one outcome than for the others."""

import numpy as np
import pandas as pd
import pytest

import aftsem
from aftsem import AftsemError, AftsemWarning, coxph, coxph_sgd, cuminc, survfit, survreg

ROW = np.arange(120)
DATA = pd.DataFrame(
    {"t": 10.0 + ROW * 37 % 120, "dead": ROW % 2, "x": np.cos(ROW), "entry": 1.0 + ROW % 7}
).assign(cause=lambda d: d["dead"] * (1 + ROW % 4 // 2), arm=ROW % 5 < 2)


def without(rows, column="t"):
    return DATA.assign(**{column: DATA[column].mask(rows)})


DEATHS, SURVIVORS = (without((DATA["dead"] == value) & (ROW < 60)) for value in (1, 0))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (DEATHS, "30 of the 60 events, but for 0 of the 60 censored rows.*too long"),
        (SURVIVORS, "30 of the 60 censored rows, but for 0 of the 60 events.*too short"),
    ],
    ids=["events", "censored"],
)
@pytest.mark.parametrize(
    ("model", "formula"),
    [
        ("survfit", "Surv(t, dead) ~ 1"),
        ("survfit", "Surv(t, dead, rounded='down') ~ 1"),
        ("survdiff", "Surv(t, dead + 1) ~ arm"),
        ("coxph", "Surv(entry, t, dead == 1) ~ x"),
        ("coxph", "Surv(end - origin, dead) ~ x"),
        ("survreg", "Surv(t, dead) ~ x"),
        ("survreg", "Surv(entry, t, dead) ~ x"),
        ("aftsem", "Surv(log(t), dead) ~ x"),
        ("addhaz", "Surv(t, dead) ~ x"),
    ],
)
def test_either_direction_warns_and_is_noted(model, formula, data, message):
    origin = pd.Timestamp("2020-01-01")
    data = data.assign(origin=origin, end=origin + pd.to_timedelta(data["t"], "D"))
    with pytest.warns(AftsemWarning, match=message):
        fit = getattr(aftsem, model)(formula, data)
    assert "30 of the 60" in " ".join(str(fit.summary()).split())


def test_the_note_outlasts_the_first_batch():
    formula, rest = "Surv(t, dead) ~ x", DEATHS[60:]
    with pytest.warns(AftsemWarning, match="30 of the 30 events"):
        fit = coxph_sgd(formula, [DEATHS[:60], rest])
    for result in (fit, fit.update([rest])):
        assert "30 of the 30 events" in " ".join(str(result.summary()).split())


def test_a_missing_entry():
    with pytest.warns(AftsemWarning, match="'entry' is missing for 30 of the 60 events"):
        coxph("Surv(entry, t, dead) ~ x", without(DEATHS["t"].isna(), "entry"))


@pytest.mark.parametrize("cause", [0, 1, 2])
def test_each_cause_is_compared_with_the_rest(cause):
    with pytest.warns(AftsemWarning, match=f"rows in which 'cause' is '{cause}'"):
        cuminc("Surv(t, cause) ~ 1", without((DATA["cause"] == cause) & (ROW < 60)))


def test_an_interval_that_lacks_an_end():
    data = DATA.assign(upper=DEATHS["t"] + 5, code=3 * DATA["dead"])
    data.loc[data["code"] == 0, "upper"] = np.nan
    with pytest.warns(AftsemWarning, match="30 of the 60 rows in which 'code' is '3'"):
        survreg("Surv(t, upper, code, type='interval') ~ x", data)


def test_the_refusal_says_where_the_events_went():
    with pytest.raises(AftsemError, match=r"no events.*'t' is missing for 60 of the 60 events"):
        coxph("Surv(t, dead) ~ x", without(DATA["dead"] == 1))


def test_whole_weights_count_as_rows():
    table = {"t": [1, 2, 3, np.nan], "dead": [1, 0, 1, 1], "n": [20, 50, 10, 40]}
    with pytest.warns(AftsemWarning, match="40 of the 70 events"):
        survfit("Surv(t, dead) ~ 1", table, weights="n")


def test_harmless_gaps_are_quiet():
    formula = "Surv(t, dead) ~ 1"
    assert survfit(formula, without(ROW < 60)).nobs == 60  # half of each
    assert survfit(formula, without(np.isin(ROW, [1, 3, 5, 7]))).nobs == 116  # p = 0.06
    assert survfit(formula, DEATHS, subset=ROW >= 60).nobs == 60
    many = pd.DataFrame({"t": np.arange(1.0, 4001), "dead": np.arange(4000) % 2})
    many.loc[1:80:2, "t"] = np.nan  # no chance, but only 2% of the events
    assert survfit(formula, many).nobs == 3960
