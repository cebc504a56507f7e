"""What a fit would pass over is said, and the call that the message proposes then works."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

from aftsem import (
    AftsemError,
    AftsemWarning,
    addhaz,
    aftsem,
    anova,
    compare,
    coxph,
    datasets,
    survfit,
    survreg,
)

TIME, LOG = "Surv(time, status) ~ ", "Surv(log(time), status) ~ "
LUNG = datasets.load("lung").assign(
    days=lambda d: d["time"],
    lo=lambda d: d["time"],
    hi=lambda d: (d["time"] + 30).where(d["status"] == 2),
    died=lambda d: 1 * (d["status"] == 2),
    flag=lambda d: d["died"].where(d["died"] == 1),
    month=lambda d: d["time"] // 30,
    pair=lambda d: d.index // 2,
)


def said(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            call()
        except AftsemError as error:
            return str(error)
    return " ".join(str(warning.message) for warning in caught)


def followed(model, formula, options, cure):
    """Put a proposed response, term, model or keyword into the call."""
    if cure.startswith("Surv("):
        formula = f"{cure.replace('...', 'status')} ~{formula.partition('~')[2]}"
    elif cure.startswith("rounded="):
        formula = formula.replace(") ~", f", {cure}) ~")
    elif "=" in cure.partition("(")[0]:
        options = {**options, **eval(f"dict({cure})")}
    elif cure in MODELS:
        model = MODELS[cure]
    else:
        formula = f"{formula.partition('~')[0]}~ {cure}"
    return model(formula, LUNG, **options)


MODELS = {"survfit": survfit, "coxph": coxph, "survreg": survreg}
ADVICE = [
    (survreg, "Surv(lo, hi, died, type='interval') ~ 1", {}, r"Surv\(lo, hi, type.*?\)"),
    (survreg, LOG + "age", {}, r"Surv\(time, status\)"),
    (survreg, "Surv(month, status) ~ age", {}, r'rounded="down"'),
    (survreg, TIME + "age", {"weights": "age / 7"}, r"robust=True"),
    (survreg, TIME + "age", {"dist": "exponential", "spread": "sex"}, r"dist='weibull'"),
    (aftsem, TIME + "age", {}, r"Surv\(log\(time\), \.\.\.\)"),
    (aftsem, TIME + "age", {}, r"Surv\(I\(time\), \.\.\.\)"),
    (aftsem, LOG + "1", {}, r"survfit"),
    (aftsem, LOG + "1", {"method": "spline", "cluster": "pair"}, r"survfit"),
    (aftsem, LOG + "1", {"method": "spline", "weights": "sex"}, r"robust=False"),
    (aftsem, LOG + "age + strata(sex)", {"method": "kernel"}, r"method='gehan'"),
    (aftsem, LOG + "age", {"spread": "sex"}, r'method="spline"'),
    (aftsem, LOG + "age^2", {}, r"I\(age\^2\)"),
    (aftsem, "Surv(log(time - 5), status) ~ age", {}, r"subset='.*?'"),
    (aftsem, "Surv(log(lo), log(hi), type='interval2') ~ age", {}, r'method="spline"'),
    (aftsem, LOG + "age", {"method": "kernel", "control": {"bandwidth": 1}}, r"control=\{.*\}"),
    (aftsem, LOG + "age", {"control": {"knots": 8}}, r"method='spline'"),
    (coxph, TIME + "age", {"ties": "exact"}, r"ties='efron'"),
    (coxph, TIME + "meal.cal", {"na_action": "fail"}, r"na_action='omit'"),
]


@pytest.mark.parametrize(("model", "formula", "options", "pattern"), ADVICE)
def test_advice_works_when_followed(model, formula, options, pattern):
    cure = re.search(pattern, said(lambda: model(formula, LUNG, **options)))[0]
    options = {} if cure == "survfit" else options
    assert followed(model, formula, options, cure).nobs > 150


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (TIME + "0 + age", {}, "no effect"),
        (TIME + "(age - 1)", {}, "no effect"),
        (TIME + "-1 + age", {}, "no effect"),
        ("Surv(time, status, type='counting') ~ age", {}, "read as type 'right'"),
        ("Surv(lo, hi, died) ~ age", {}, "Every row used is an event.*interval2"),
        ("Surv(time, flag) ~ age", {}, "Every row used is an event.*'flag'"),
        ("Surv(hi) ~ age", {}, "Every row used is an event"),
        (TIME + "age", {"subset": "status == 2"}, "dropped by the choice of a subset"),
    ],
)
@pytest.mark.parametrize("model", [survreg, coxph])
def test_nothing_is_passed_over(model, formula, options, message):
    with pytest.warns(AftsemWarning, match=message):
        model(formula, LUNG, **options)


def test_uncensored_data_may_lose_rows():
    assert coxph("Surv(time) ~ 1 + meal.cal", LUNG).nobs == 181


@pytest.fixture
def switchers():
    rng = np.random.default_rng(0)
    wait, life = rng.exponential(size=(2, 200))
    early = pd.DataFrame({"a": 0.0, "b": np.minimum(wait, life), "e": life < wait, "x": 0})
    late = pd.DataFrame({"a": wait, "b": 3 * life - 2 * wait, "e": True, "x": 1})[life > wait]
    rows = pd.concat([early, late]).reset_index(names="id").sample(frac=1, random_state=1)
    return rows.assign(z=rows["id"] % 7)


def test_a_forgotten_id(switchers):
    with pytest.warns(AftsemWarning, match="id="):
        small = survreg("Surv(a, b, e) ~ x", switchers)
    with pytest.warns(AftsemWarning, match="id="):
        constant = survreg("Surv(a, b, e) ~ z", switchers)
    large = survreg("Surv(a, b, e) ~ x + z", switchers, id="id")
    with pytest.raises(AftsemError, match="same id="):
        anova(small, large)
    same = survreg("Surv(a, b, e) ~ z", switchers, id="id")
    assert_allclose(anova(constant, large)["p_value"], anova(same, large)["p_value"])


def test_late_entry_in_whole_years_is_no_forgotten_id():
    rng = np.random.default_rng(0)
    entry = rng.integers(40, 70, 2000)
    data = {"a": entry, "b": entry + rng.integers(1, 9, 2000), "e": rng.random(2000) < 0.3}
    assert "id=" not in str(survreg("Surv(a, b, e) ~ 1", data))


def test_anova_knows_scales_and_failures(lung):
    plain = survreg(TIME + "age + sex", lung)
    for larger in (
        survreg(TIME + "age + sex + strata(sex)", lung),
        survreg(TIME + "age + sex", lung, spread="sex"),
    ):
        assert anova(plain, larger)["p_value"].iloc[1] == pytest.approx(0.098525, abs=1e-6)  # R's
        assert "percentile 63" in str(larger.table())
    with pytest.warns(AftsemWarning, match="did not converge"):
        stopped = coxph(TIME + "age + sex", lung, maxiter=1)
    with pytest.raises(AftsemError, match="did not converge"):
        anova(coxph(TIME + "age", lung), stopped)


def test_validation_rows_chosen_by_outcome():
    wilms = datasets.load("nwtco")
    chosen = wilms["histol"].where((wilms["rel"] == 1) | wilms["in.subcohort"])
    with pytest.warns(AftsemWarning, match="no random subset"):
        addhaz(
            "Surv(edrel, rel) ~ histol", wilms.assign(histol=chosen), surrogate={"histol": "instit"}
        )


def test_opposite_scales(lung):
    with pytest.warns(AftsemWarning, match="opposite scales.*'weibull'"):
        compare([survreg(TIME + "age", lung), coxph(TIME + "age", lung)])


@pytest.mark.parametrize("given", [900, 2000, 6000, 12_000])
def test_a_restricted_mean_far_in_the_tail(lung, given):
    fit, tau = survreg(TIME + "1", lung), given + 150

    def hazard(time):
        return (time / np.exp(fit.intercept)) ** (1 / fit.scale)

    area = quad(lambda time: np.exp(hazard(given) - hazard(time)), given, tau)[0]
    with pytest.warns(AftsemWarning, match="past the longest"):
        assert_allclose(fit.predict_rmst({"any": [1]}, tau, given=given) - given, [area], rtol=1e-5)


def test_a_table_counts_subjects_and_lost_rows():
    heart = datasets.load("heart")
    text = str(coxph("Surv(start, stop, event) ~ factor(surgery)", heart, id="id").table())
    assert "172 rows of 103 subjects" in text
    assert re.search(r"Subjects.*\n  0 +87 ", text, re.S)
    assert "'meal.cal': 47 rows" in " ".join(coxph(TIME + "meal.cal", LUNG).table().notes)
