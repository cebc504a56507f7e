"""Input that has a right answer is fitted, with a warning where it may be a mistake."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from aftsem import AftsemError, AftsemWarning, coxph, read_table
from aftsem.formula.build import build_design
from aftsem.formula.design import Needs


@pytest.fixture
def data():
    rng, n = np.random.default_rng(0), 90
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 900, n), "D")
    return pd.DataFrame(
        {
            "time": 1 + rng.exponential(size=n),
            "x": rng.normal(size=n),
            "gaps": np.r_[np.nan, rng.normal(size=n - 1)],
            "k": np.arange(n) % 3 + 1,
            "f": pd.Categorical(rng.choice(["a", "b"], n)),
            "age": rng.integers(5, 110, n),
            "day": days,
            "zoned": days.tz_localize("UTC"),
            "digits": days.strftime("%Y%m%d").astype(int),
            "year": days.year,
        }
    )


def design(term, data):
    return build_design(f"Surv(time) ~ {term}", data, Needs("test", ())).x


@pytest.mark.parametrize("levels", ["0 1 2+", "5 6 <5", "1 2 >10", "0 1-2 3", "1 2 unknown"])
def test_codes_with_a_marker_are_a_factor(data, levels, tmp_path):
    levels = levels.split()
    data.assign(kids=np.array(levels)[data["k"] - 1]).to_csv(tmp_path / "a.csv", index=False)
    with pytest.warns(AftsemWarning, match=r"'kids' is taken as a factor.*because of.*factor\(\)"):
        fit = coxph("Surv(time) ~ kids", read_table(tmp_path / "a.csv"))
    coded = coxph("Surv(time) ~ factor(k)", data)
    assert_allclose(fit.llf, coded.llf)
    assert_allclose(fit.predict({"kids": levels}), coded.predict({"k": [1, 2, 3]}))
    assert_allclose(fit.predict({"kids": [int(levels[0])]}), coded.predict({"k": [1]}))


def test_a_measurement_with_a_marker_is_refused(data):
    with pytest.raises(AftsemError, match="'age' holds numbers as text, because of '90"):
        design("age", data.assign(age=data["age"].astype(str).mask(data["age"] >= 90, "90+")))


def test_many_levels():
    ids = np.arange(2002) // 2
    with pytest.warns(AftsemWarning, match="1,001 levels"):
        x = design("factor(id)", {"time": np.arange(1.0, 2003), "id": ids})
    assert np.array_equal(x, np.eye(1001)[ids, 1:])


@pytest.mark.parametrize(
    ("term", "plain", "warning"),
    [
        ("C(k, contr.treatment(2))", "relevel(factor(k), '2')", "reference level"),
        ("C(k, contr.helmert(3))", "C(k, contr.helmert)", "number of levels"),
        ("I(as.Date(digits) - min(day))", "I(day - min(day))", None),
        ("I(as.Date(digits, '%Y%m%d') - min(day))", "I(day - min(day))", None),
        ("I(as.Date(year) > '2020-06-01')", "I(year > 2020)", "as years"),
        ("I(day >= as.Date('2021-02'))", "I(digits >= 20210201)", None),
        ("I(day > 'June 1, 2020')", "I(digits > 20200601)", None),
        ("I(day > '06/01/2020')", "I(digits > 20200601)", "as 2020-06-01"),
        ("I(zoned - min(day))", "I(day - min(day))", "UTC"),
        ("difftime(day, min(day), 'weeks')", "I((day - min(day)) / 7)", "the units"),
        ("difftime(later=age, earlier=k)", "I(age - k)", None),
        ("as.character(day)", "factor(day)", "time of day"),
        ("I(age > '60')", "I(age > 60)", "quotes"),
        ("pmin(age, '60')", "pmin(age, 60)", "quotes"),
        ("ifelse(TRUE, x, age)", "x", None),
        ("ifelse(k > 1, f, 0)", "ifelse(k > 1, as.character(f), '0')", "labels"),
        ("factor(k, 1:3, NULL, TRUE)", "factor(k)", "ordered="),
        ("factor(k, levels=c(1, 2, 2, 3), ordered=NULL)", "factor(k)", None),
        ("I(ordered(k) > ordered(pmin(k, 2)))", "I(k == 3)", None),
        ("I(x - mean(gaps, na.rm=FALSE))", "I(x - mean(gaps))", "skips"),
        ("I(x - max(c(x, age)))", "I(x - max(age))", None),
        ("as.integer(x * 1e10)", "trunc(x * 1e10)", None),
        ("scale(x, scale=0)", "I(x - mean(x))", None),
        ("log(age, base=NULL)", "log(age)", None),
    ],
)
def test_a_term_equals_its_plain_spelling(data, term, plain, warning):
    with pytest.warns(AftsemWarning, match=warning) if warning else nullcontext():
        x = design(term, data)
    assert_allclose(x, design(plain, data))


def test_a_start_may_be_a_logarithm_under_any_name(data):
    data = data.assign(entry=data["time"] / 2, a=np.log(data["time"] / 2), s=1)
    with pytest.warns(AftsemWarning, match="different scales"):
        fit = coxph("Surv(a, log(time), s) ~ x", data)
    assert_allclose(fit.params, coxph("Surv(entry, time, s) ~ x", data).params)
    with pytest.raises(AftsemError, match="different scales"):
        coxph("Surv(entry, log(time), s) ~ x", data)


def test_a_file_whose_lines_all_start_with_a_hash(tmp_path):
    (tmp_path / "a.csv").write_text("#,age\n#1,20\n#2,30\n")
    assert read_table(tmp_path / "a.csv").to_dict("list") == {"#": ["#1", "#2"], "age": [20, 30]}
