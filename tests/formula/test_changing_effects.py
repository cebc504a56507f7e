"""Effects that change with time. The stored numbers are those of R's coxph and survreg."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from aftsem import AftsemError, AftsemWarning, coxph, datasets, split_follow_up, survdiff, survreg

LUNG = datasets.load("lung").assign(
    group=lambda d: d["sex"].map({1: "a", 2: "b"}), ecog=lambda d: d["ph.ecog"].clip(upper=2)
)
ROWS = split_follow_up(LUNG, "time", "status", censored=1, at=[200, 400])
EVENT_TIMES = sorted(set(LUNG.query("status == 2")["time"]))
LEFT = "Surv(start, stop, status) ~ "
IN_EACH = [-0.793777875, -0.477872149, -0.181290345]
AGAINST_FIRST = [-0.793777875, 0.315905726, 0.612487530]


@pytest.fixture(scope="module")
def at_every_event():
    return split_follow_up(LUNG, "time", "status", censored=1, at=EVENT_TIMES)


@pytest.mark.parametrize("sex", ["sex", "group", "I(sex == 2)"])
@pytest.mark.parametrize(
    "terms, wanted",
    [
        ("{}:strata(period)", IN_EACH),
        ("strata(period):{}", IN_EACH),
        ("strata(period)/{}", IN_EACH),
        ("{}:strata(period) + strata(period)", IN_EACH),
        ("{}:factor(period) + strata(period)", IN_EACH),
        ("{}:factor(period)", IN_EACH),
        ("{}*strata(period)", AGAINST_FIRST),
        ("{0} + {0}:strata(period)", AGAINST_FIRST),
        ("{}*factor(period) + strata(period)", AGAINST_FIRST),
        ("{}*factor(start)", AGAINST_FIRST),
    ],
)
def test_spellings_of_an_effect_in_each_period(sex, terms, wanted):
    fit = coxph(LEFT + terms.format(sex), ROWS)
    assert_allclose(fit.params, wanted, rtol=1e-6)
    assert fit.llf == pytest.approx(-743.536511)


def test_three_levels_and_two_stratifying_columns():
    fit = coxph(LEFT + "factor(ecog)*strata(period)", ROWS)
    wanted = [0.582571456, 1.334846976, -0.395182851, -0.618876767, -0.219615192, -0.902075141]
    assert_allclose(fit.params, wanted, rtol=1e-6)
    fit = coxph(LEFT + "age:strata(period, group)", ROWS)
    assert fit.llf == pytest.approx(-640.824479)
    assert len(fit.params) == 6


def test_the_table_has_the_ratio_in_each_period():
    fit = pickle.loads(pickle.dumps(coxph(LEFT + "group:strata(period)", ROWS)))
    table = fit.table().as_frame().query("kind == 'estimate'")
    assert_allclose(table["estimate"], np.exp(IN_EACH), rtol=1e-6)
    assert table["level"].str.startswith("b vs a, at ").all()


def test_a_main_effect_is_left_out_only_beside_its_interaction():
    fit = coxph(LEFT + "group*factor(period)", ROWS)
    assert "'factor(period)' has no coefficient" in " ".join(str(fit.summary()).split())
    with pytest.raises(AftsemError, match="does not vary among the rows"):
        coxph(LEFT + "group + factor(period)", ROWS)


def test_a_variable_that_varies_in_a_risk_set_keeps_its_main_effect():
    assert len(coxph(LEFT + "group*age + strata(period)", ROWS).params) == 3


def test_strata_in_an_interaction_of_other_models():
    fit = survreg("Surv(time, status) ~ age*strata(group)", LUNG)
    assert_allclose(fit.params, [-0.01374898314, 0.00593943972], rtol=1e-5)
    with pytest.raises(AftsemError, match=r"strata\(group\) cannot be part of an interaction"):
        survdiff("Surv(time, status) ~ ecog*strata(group)", LUNG)


@pytest.mark.parametrize(
    "terms",
    ["sex + sex:log(stop)", "group + group:log(stop)", "group*log(stop)", "sex + I(sex*log(stop))"],
)
def test_rows_split_at_every_event_give_rs_tt(at_every_event, terms):
    assert_allclose(coxph(LEFT + terms, at_every_event).params, [-2.18442605, 0.30740561], 1e-6)


def test_the_stop_is_still_the_outcome_if_one_event_time_is_not_a_cut(at_every_event):
    rows = split_follow_up(
        LUNG, "time", "status", censored=1, at=EVENT_TIMES[:50] + EVENT_TIMES[51:]
    )
    with pytest.warns(AftsemWarning, match="mean nothing.*every event time"):
        coxph(LEFT + "sex + sex:log(stop)", rows)
    with pytest.warns(AftsemWarning) as caught:
        survreg(LEFT + "sex + sex:log(stop)", at_every_event)
    assert any("mean nothing" in str(warning.message) for warning in caught)


def test_a_prediction_after_tt_needs_rows_split_in_the_same_way(at_every_event):
    fit = coxph(LEFT + "sex + sex:log(stop)", at_every_event)
    rows = at_every_event[at_every_event["id"] == at_every_event["id"].iloc[0]]
    hazard = fit.predict_cumulative_hazard(rows, [rows["stop"].max()], id="id").iloc[0, 0]
    assert hazard == pytest.approx(fit.residuals("cox-snell")[rows.index].sum(), rel=0.01)
    for coarse in {"id": "id"}, {}:
        with pytest.warns(AftsemWarning, match="holds each row's value"):
            fit.predict_risk(rows[-1:].assign(start=0), 100, **coarse)


def test_a_period_is_neither_an_effect_nor_a_fixed_covariate():
    fit = coxph(LEFT + "group:factor(period)", ROWS)
    with pytest.raises(AftsemError, match="'period' is part of the baseline hazard"):
        fit.plot_effect("period")
    with pytest.warns(AftsemWarning, match=r"change with 'factor\(period\)'"):
        fit.predict_risk(ROWS[:1], 600)
    with pytest.warns(AftsemWarning, match=r"change with 'factor\(period\)'"):
        fit.adjusted_survival("group", times=[600], newdata=ROWS[:1])
