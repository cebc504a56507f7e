"""Scoring predictions on rounded and interval-censored times."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from aftsem import AftsemError, AftsemWarning, aftsem, survreg

INTERVALS = "Surv(lower, upper, type='interval2') ~ x"


def cohort(n, seed=0):
    rng = np.random.default_rng(seed)
    x, end = rng.normal(size=n), rng.uniform(0, 20, n)
    life = np.exp(1.5 + 0.7 * x) * rng.weibull(1.5, n)
    visits = np.c_[np.zeros(n), rng.integers(1, 5, (n, 3)).cumsum(axis=1), np.full(n, np.inf)]
    passed, rows = (visits < life[:, None]).sum(axis=1), np.arange(n)
    ends = {"lower": visits[rows, passed - 1], "upper": visits[rows, passed]}
    return pd.DataFrame({"x": x, "life": life, "t": np.minimum(life, end), "e": life < end, **ends})


def drawn(fit, *args, **options):
    ax = fit.plot_calibration(*args, ax=Figure().subplots(), **options)
    points, _, (bars,) = ax.containers[0]
    return points.get_xydata(), bars.get_segments()


def test_rounded_times_by_hand():
    """Of five, one dies in the first year. In the second one dies, and one leaves half-way."""
    data = cohort(200)
    fit = survreg("Surv(t, e, rounded='up') ~ x", data.assign(t=np.ceil(data["t"])))
    rows = pd.DataFrame({"t": [1, 2, 2, 3, 4], "e": [1, 1, 0, 1, 0], "x": [-1, 0, 1, 2, 0.5]})
    first, second = fit.predict_survival_function(rows, [1, 2]).to_numpy()
    stand_in = 3.5 / 2.5  # three and a half are at risk when one leaves
    weights = np.array([1, (1 + stand_in) / 2, 0, stand_in, stand_in]) / 5
    expected = [np.mean((first - [0, 1, 1, 1, 1]) ** 2), weights @ (second - [0, 0, 0, 1, 1]) ** 2]
    assert_allclose(fit.brier_score(rows, [1, 2]), expected)
    assert_allclose(drawn(fit, rows, 2, groups=1)[0], [[second.mean(), weights[3:].sum()]])
    assert list(fit.brier_score(rows).index) == [1, 2, 3]


def test_fine_rounding_gives_the_answer_of_exact_times():
    data = cohort(200)
    data["t"] = np.ceil(data["t"] * 1e5) / 1e5
    exact = survreg("Surv(t, e) ~ x", data)
    fine = survreg("Surv(t, e, rounded='up', step=0.00001) ~ x", data)
    assert_allclose(fine.brier_score(times=[1, 4, 9]), exact.brier_score(times=[1, 4, 9]), 1e-4)
    for found, expected in zip(
        drawn(fine, time=4, groups=2), drawn(exact, time=4, groups=2), strict=True
    ):
        assert_allclose(found, expected, rtol=1e-4)


def test_intervals_by_hand():
    """Turnbull's masses are 1/4 on (0, 1], 1/2 on (1, 2] and 1/4 past 2."""
    fit = survreg(INTERVALS, cohort(200))
    rows = pd.DataFrame(
        {"lower": [0, 1, 1, 0, 2, 2], "upper": [1, 2, 2, 2, np.inf, np.inf], "x": 0}
    )
    rows = rows.iloc[[0, 0, 1, 1, 2, 2, 3, 3, 3, 4, 4, 5]]
    predicted = fit.predict_survival_function({"x": [0]}, [1, 1.5, 2]).to_numpy()[:, 0]
    alive = np.array([3 / 4, 1 / 2, 1 / 4])
    expected = alive * (1 - predicted) ** 2 + (1 - alive) * predicted**2
    assert_allclose(fit.brier_score(rows, [1, 1.5, 2]), expected, rtol=1e-6)
    assert_allclose(drawn(fit, rows, 1)[0], [[predicted[0], 3 / 4]], rtol=1e-6)
    with pytest.raises(AftsemError, match="past the longest follow-up"):
        fit.brier_score(rows, 3)
    early = pd.DataFrame({"lower": [0.5], "upper": [np.inf], "x": 1})
    with pytest.warns(AftsemWarning, match="1 of 2 groups"):
        drawn(fit, pd.concat([rows, early]), 1)


@pytest.mark.parametrize("stretch", [1, 3])
def test_intervals_give_the_score_of_the_hidden_times_even_for_a_wrong_model(stretch):
    train, test = cohort(300), cohort(20_000, seed=1)
    fit = survreg(INTERVALS, train.assign(x=train["x"] / stretch))
    times = np.array([3.0, 6.0])
    alive = test["life"].to_numpy() > times[:, None]
    expected = ((alive - fit.predict_survival_function(test, times)) ** 2).mean(axis=1)
    assert_allclose(fit.brier_score(test, times), expected, atol=0.012)


def test_a_spline_fit_is_scored_at_default_times():
    formula = "Surv(log(lower), log(upper), type='interval2') ~ x"
    fit = aftsem(formula, cohort(100), method="spline")
    assert fit.brier_score().between(0, 0.3).all()
    assert "Turnbull" in fit.plot_calibration(groups=2, ax=Figure().subplots()).get_ylabel()
