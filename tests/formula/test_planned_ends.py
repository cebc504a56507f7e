"""A planned end of follow-up is exact, however the events were rounded."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from aftsem import AftsemError, aftsem, survfit, survreg
from aftsem.prediction.validation.outcomes import Outcomes

ROUND = {"up": np.ceil, "down": np.floor, "nearest": np.round}
LIFE = np.random.default_rng(0).exponential(10, 1000)
ARM = np.arange(1000) % 2


def study(way, end):
    return pd.DataFrame({"t": ROUND[way](np.minimum(LIFE, end)), "e": end >= LIFE, "arm": ARM})


def is_noted(fit):
    return "planned end" in str(fit.summary())


@pytest.mark.parametrize("way", ROUND)
@pytest.mark.parametrize("ends", [(4, 4), (4, 5), (3, 8)])
def test_the_curve_at_a_planned_end_is_the_counted_share(way, ends):
    rows = study(way, np.array(ends)[ARM])
    counted = rows.value_counts().reset_index()
    for data, weights in ((rows, None), (counted, "count")):
        fit = survfit(f"Surv(t, e, rounded='{way}') ~ arm", data, weights=weights)
        shares = [np.mean(LIFE[arm::2] > end) for arm, end in enumerate(ends)]
        assert_allclose(np.diag(fit.survival_function(ends)), shares, atol=1e-6)
        assert is_noted(fit)


@pytest.mark.parametrize("way", ROUND)
def test_regressions_equal_those_of_the_true_intervals(way):
    rows = study(way, 4)
    begins = rows["t"] + {"up": -1, "down": 0, "nearest": -0.5}[way]
    rows["a"] = begins.clip(0).where(rows["e"], 4)
    rows["b"] = (begins + 1).clip(upper=4).where(rows["e"])
    fit = survreg(f"Surv(t, e, rounded='{way}') ~ arm", rows)
    assert_allclose(fit.llf, survreg("Surv(a, b, type='interval2') ~ arm", rows).llf)
    assert is_noted(fit)


def test_the_spline_and_new_data_keep_the_planned_ends():
    rows = study("up", np.array([4, 8])[ARM])
    fit = aftsem("Surv(log(t), e, rounded='up') ~ arm", rows, method="spline")
    assert is_noted(fit)
    few = pd.DataFrame({"t": [4, 6, 8, 2], "e": [0, 0, 0, 1], "arm": 1})
    assert_allclose(np.exp(Outcomes.of(fit._record, few).design.ends[0]), [4, 5.5, 8, 1])


def test_the_user_has_the_last_word():
    fit = survfit("Surv(t, e, rounded='up', censoring='rounded') ~ 1", study("up", 4))
    entered, left = np.sum(LIFE > 3), np.sum(LIFE > 4)
    actuarial = entered / 1000 * (1 - (entered - left) / (entered - left / 2))
    assert_allclose(fit.survival_function([4]), actuarial, atol=1e-6)
    assert not is_noted(fit)
    rows = {"t": [1, 1, 1.25, 2, 2], "e": [1, 0, 0, 1, 0]}
    fit = survfit("Surv(t, e, rounded='up', censoring='exact') ~ 1", rows)
    assert_allclose(fit.survival_function([1, 2])["all"], [0.8, 0.8 * (1 - 1 / 2.25)], atol=1e-6)


def test_an_end_within_a_step_that_was_rounded_down_stays_there():
    fit = survfit("Surv(t, e, rounded='down') ~ 1", study("down", 4.5))
    assert_allclose(fit.survival_function([4.5]), np.mean(LIFE > 4.5), atol=0.005)


@pytest.mark.parametrize("way", ROUND)
@pytest.mark.parametrize("step", [0.2, 3, 20])
def test_censoring_at_any_time_makes_no_pile(way, step):
    rng = np.random.default_rng(1)
    for end in (rng.uniform(0, 50, 1000), rng.exponential(30, 1000)):
        rows = {"t": ROUND[way](np.minimum(LIFE, end) / step), "e": end >= LIFE}
        assert not is_noted(survfit(f"Surv(t, e, rounded='{way}') ~ 1", rows))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("censoring='exact'", "censoring= needs rounded="),
        ("rounded='down', censoring='planned'", "censoring must be one of"),
        ("rounded='down', censoring='exact'", "censoring at exactly zero"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(AftsemError, match=message):
        survreg(f"Surv(t, e, {options}) ~ 1", {"t": [0, 1, 2], "e": [0, 1, 1]})
