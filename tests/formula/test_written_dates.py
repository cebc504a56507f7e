"""Dates that arrive as text, and names and levels as people type them."""

import re
import time  # noqa: F401  (a module in scope must not hide a column)

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from aftsem import AftsemError, AftsemWarning, coxph, survfit, survreg

START = pd.to_datetime(["2001-01-02", "2001-02-24", "2003-11-05"])
DAYS = [20, 45, 400]
END = START + pd.to_timedelta(DAYS, "D")
SPELLINGS = ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y/%m/%d", "%d %b %Y", "%d%b%Y", "%B %d, %Y"]
SPELLINGS += ["%Y-%m-%d", "%d-%m-%Y %H:%M", "%m/%d/%Y %I:%M:%S %p", "%d%b%Y:%H:%M:%S"]


def times(expression, **columns):
    return survfit(f"Surv({expression}) ~ 1", columns).tidy()["time"].tolist()


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize(
    "expression",
    [
        "b - a",
        "difftime(b, a)",
        "as.Date(b) - as.Date(a)",
        "pmax(a, b) - a",
        "ifelse(b > a, b, a) - a",
    ],
)
def test_one_reading(spelling, expression):
    assert times(expression, a=START.strftime(spelling), b=END.strftime(spelling)) == DAYS


def test_text_beside_real_dates_and_times_of_day():
    assert times("b - a", a=START, b=pd.Categorical(END.strftime("%d.%m.%Y"))) == DAYS
    assert times("b - a", a=["13/01/2001 12:00 AM"], b=["14/01/2001 12:00 PM"]) == [1.5]


def test_one_column_decides_for_the_other_and_for_new_data():
    assert times("as.Date(b) - as.Date(a)", a=["1.2.2001"], b=["13.2.2001"]) == [12]
    data = {"t": [1, 2, 4, 3], "a": ["13/01/2001", "01/02/2001", "01/03/2001", "01/04/2001"]}
    fit = coxph("Surv(t) ~ I(a - as.Date('2001-01-01'))", data)
    assert "day first" in str(fit)
    assert_allclose(fit.predict({"a": ["02/01/2001"]}), fit.params)


def test_both_proposed_readings_work():
    columns = {"a": ["01/02/2001"], "b": ["03/04/2001"]}
    with pytest.raises(AftsemError, match="day or the month first") as caught:
        times("b - a", **columns)
    formats = re.findall(r"as\.Date\(b, ('.*?')\)", str(caught.value))
    found = [times(f"as.Date(b, {own}) - as.Date(a, {own})", **columns) for own in formats]
    assert found == [[61], [61]]
    assert formats == ["'%d/%m/%Y'", "'%m/%d/%Y'"]


@pytest.mark.parametrize(
    ("a", "b", "message"),
    [
        ("13/01/2001", "02/13/2001", "mixes spellings"),
        ("13/01/2001", "31/02/2001", "cannot read '31/02/2001' in 'b'"),
        ("13/01/01", "14/02/01", "century.*%d/%m/%y"),
    ],
)
def test_dates_without_a_reading(a, b, message):
    with pytest.raises(AftsemError, match=message):
        times("b - a", a=[a], b=[b])


@pytest.mark.parametrize("end", [["31/12/9999"], np.array(["9999-12-31"], "M8[s]")])
def test_a_date_that_stands_for_none(end):
    with pytest.warns(AftsemWarning, match="after the year 9000"):
        times("b - a", a=["13/01/2001"], b=end)


def test_names_in_another_case(veteran):
    data = veteran[["time", "status", "karno", "age"]].assign(w=2)
    typed = data.rename(columns=lambda name: f" {name.upper()}")
    options = {"weights": "w", "subset": "age > 40", "spread": "~ karno"}
    fit, plain = (survreg("Surv(time, status) ~ . - age", d, **options) for d in (typed, data))
    assert list(fit.params.index) == ["karno"]
    assert "'karno' is the column ' KARNO'" in str(fit)
    for rows in (typed, data):
        assert_allclose(fit.predict(rows), plain.predict(data))


def test_a_name_in_scope_or_two_matches_are_left_alone(veteran):
    data = veteran.rename(columns={"karno": "Karno"})
    fit = coxph("Surv(time, status) ~ karno", data, context={"karno": veteran["age"]})
    assert_allclose(fit.params, coxph("Surv(time, status) ~ age", data).params)
    with pytest.raises(AftsemError, match="no column named 'karno'"):
        coxph("Surv(time, status) ~ karno", data.assign(KARNO=1))


@pytest.mark.parametrize(
    "pair",
    ["a|A", "a |a", "non-smoker|Non smoker", "x.|x", "é|e\u0301", "stage 1|Stage1", "T_1|T1"],
)
def test_levels_typed_in_two_ways(pair):
    with pytest.warns(AftsemWarning, match="differ only in"):
        survfit("Surv(t) ~ g", {"t": [1, 2], "g": pair.split("|")})


@pytest.mark.parametrize(
    "pair", ["ER+|ER-", "ER-|ER", "<50|>50", "x 1.5|x 15", "1-2|12", "d .5|d 5"]
)
def test_levels_that_only_look_alike(pair):
    fit = survfit("Surv(t) ~ g", {"t": [1, 2], "g": pd.Categorical(pair.split("|"))})
    assert not fit.summary().notes
