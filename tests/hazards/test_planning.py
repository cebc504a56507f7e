"""Power and sample size, against formulas, a case worked by hand and simulated trials."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from aftsem import AftsemError, AftsemWarning, cuminc, datasets, power, sample_size, survfit
from aftsem.hazards.planning.outcomes import outcome_probabilities
from aftsem.hazards.planning.reference import as_reference
from aftsem.hazards.planning.statistic import StatisticDistribution
from benchmarks.validation import planning

LUNG = datasets.load("lung")
ONE_CURVE = "Surv(time, status) ~ 1"
PLAN = {"accrual": 24, "follow_up": 12}
METHODS = ["logrank", "gehan", "prentice"]


@pytest.mark.parametrize("allocation", [0.5, 0.2])
@pytest.mark.parametrize(("accrual", "dropout"), [(24, 0), (24, 0.03), (0, 0.03)])
def test_a_small_effect_needs_schoenfelds_number_of_events(allocation, accrual, dropout):
    ratio, rate = 1.005, np.log(2) / 12
    events = stats.norm.ppf([0.975, 0.9]).sum() ** 2 / np.log(ratio) ** 2
    events /= allocation * (1 - allocation)
    leaving = rate + dropout
    staying = -np.expm1(-leaving * accrual) / (leaving * accrual) if accrual else 1
    chance = rate / leaving * (1 - np.exp(-leaving * 12) * staying)
    plan = {"accrual": accrual, "follow_up": 12, "dropout": dropout, "allocation": allocation}
    assert sample_size(12, ratio, power=0.9, **plan) == pytest.approx(events / chance, rel=0.005)


@pytest.mark.parametrize("method", ["gehan", "prentice"])
def test_uncensored_exponential_times_by_hand(method):
    """With rates 1 and 1/2, the arms' survivals are s**2 and s, where s is uniform.

    U / n = (1/3 - 2/3) / 4, and V / n is the integral of s**3 * (2 s + 1) / 8, or 13/160.
    """
    reference = as_reference(stats.expon(), 100, 2)
    test = StatisticDistribution(outcome_probabilities(reference, 2, 0, 100, 0, 0.5), method).test
    assert (test.score, test.variance) == pytest.approx((-1 / 12, 13 / 160), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("allocation", "ratio"), [(0.25, 1.7), (0.75, 1.7), (0.75, 0.6)])
def test_small_unequal_trials_have_the_simulated_power(allocation, ratio):
    planning.check_against_survdiff()
    reference, draw = planning.distribution(stats.weibull_min(2))
    plan = {"accrual": 2, "follow_up": 2, "dropout": 0.05, "allocation": allocation, "alpha": 0.05}
    for method, found in planning.simulated_power(draw, ratio, 48, plan, seed=1).items():
        planned = power(reference, ratio, n=48, method=method, **plan)
        assert planned == pytest.approx(found, abs=0.012)


@pytest.mark.parametrize("method", METHODS)
def test_the_unit_of_time_and_the_labels_of_the_arms_do_not_matter(method):
    def planned(unit, scale=1.0, ratio=1.8, allocation=0.3):
        plan = {"accrual": 2 * unit, "follow_up": unit, "dropout": 0.1 / unit, "method": method}
        reference = stats.weibull_min(0.5, scale=scale * unit)
        return power(reference, ratio, n=400, allocation=allocation, **plan)

    same = [planned(1e-9), planned(1e9), planned(1, 1.8, 1 / 1.8, 0.7)]
    assert same == pytest.approx([planned(1)] * 3, abs=1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_without_an_effect_the_power_is_alpha(method):
    found = power(12, 1, n=100, allocation=0.25, alpha=0.1, method=method, **PLAN)
    assert found == pytest.approx(0.1, abs=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_the_sample_size_is_the_smallest_that_reaches_the_power(method):
    plan = {**PLAN, "allocation": 2 / 3, "method": method}
    n = sample_size(12, 0.7, power=0.85, **plan)
    assert type(n) is int
    assert power(12, 0.7, n=n - 1, **plan) < 0.85 <= power(12, 0.7, n=n, **plan)


@pytest.mark.slow
def test_each_form_of_the_same_reference_gives_the_same_power():
    exponential = stats.expon(scale=12 / np.log(2))
    times = exponential.ppf(np.arange(1, 401) / 400 - 1e-9)
    references = [exponential, survfit(ONE_CURVE, pd.DataFrame({"time": times, "status": 1}))]
    if hasattr(stats, "make_distribution"):
        references.append(stats.make_distribution(stats.expon)() * exponential.mean())
    for reference in references:
        found = power(reference, 1.5, n=200, **PLAN)
        assert found == pytest.approx(power(12, 1.5, n=200, **PLAN), abs=1e-5)


def test_a_pilot_curve_must_last_for_both_arms():
    pilot = survfit(ONE_CURVE, LUNG)
    assert power(pilot, 2, n=200, accrual=22, follow_up=1000) > 0.9
    assert power(pilot, 0.5, n=200, accrual=11, follow_up=500) > 0.9
    with pytest.raises(AftsemError, match=r"ends at time 1022.*until 1030.*within 1022"):
        power(pilot, 2, n=200, accrual=30, follow_up=1000)
    with pytest.raises(AftsemError, match=r"until 1040.*over time_ratio.*within 511"):
        sample_size(pilot, 0.5, accrual=20, follow_up=500)


def test_a_pilot_curve_that_falls_far_to_zero_warns_if_it_is_needed_later():
    pilot = survfit(ONE_CURVE, pd.DataFrame({"time": [1, 2, 3, 4], "status": [1, 1, 0, 1]}))
    power(pilot, 1.5, n=100, accrual=0, follow_up=4)
    with pytest.warns(AftsemWarning, match="from 0.50 to 0"):
        power(pilot, 1.5, n=100, accrual=0, follow_up=5)


def test_few_events_warn():
    with pytest.warns(AftsemWarning, match="5.0 events are expected among the controls"):
        power(12, 1.5, n=20, accrual=0, follow_up=12)
    with pytest.warns(AftsemWarning, match="normal approximation"):
        sample_size(12, 10, **PLAN)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"time_ratio": 1}, "no effect"),
        ({"time_ratio": 1 + 1e-9}, "would not give this power"),
        ({"time_ratio": -2}, "time_ratio must be a positive"),
        ({"power": 0.04}, "must exceed alpha"),
        ({"power": 1}, "power must lie strictly"),
        ({"allocation": 1}, "allocation must lie strictly"),
        ({"accrual": -1}, "accrual must be"),
        ({"follow_up": np.nan}, "follow_up must be"),
        ({"dropout": True}, "dropout must be"),
        ({"accrual": 0, "follow_up": 0}, "No events"),
        ({"method": "cox"}, "Unknown method"),
        ({"reference": 0}, "median"),
        ({"reference": "12"}, "of type str"),
        ({"reference": stats.uniform(100, 1)}, "No events"),
        ({"reference": stats.norm(12)}, "negative times"),
        ({"reference": stats.poisson(12)}, "not continuous"),
        ({"reference": stats.weibull_min}, "lacks its parameters"),
        ({"reference": stats.weibull_min(-1)}, "one valid value"),
        ({"reference": stats.weibull_min([1, 2])}, "one valid value"),
    ],
)
def test_impossible_plans(change, message):
    with pytest.raises(AftsemError, match=message):
        sample_size(**{"reference": 12, "time_ratio": 1.5, **PLAN, **change})


def test_each_arm_needs_a_subject():
    with pytest.raises(AftsemError, match="at least 10"):
        power(12, 1.5, n=9, allocation=0.9, **PLAN)


def test_curves_that_cannot_be_the_reference():
    visits = pd.DataFrame({"low": [1, 2, 4, 5], "high": [3, 3, 6, 8]})
    curves = {
        "several curves": survfit("Surv(time, status) ~ sex", LUNG),
        "starts at time 100": survfit(ONE_CURVE, LUNG, start_time=100),
        "Turnbull": survfit("Surv(low, high, type='interval2') ~ 1", visits),
        "CumincResults": cuminc(ONE_CURVE, datasets.load("veteran")),
    }
    for message, curve in curves.items():
        with pytest.raises(AftsemError, match=message):
            power(curve, 1.5, n=100, **PLAN)
