"""survfit on left-censored, interval-censored and rounded times."""

import json
import pickle
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy import inf, nan
from numpy.testing import assert_allclose

from aftsem import AftsemError, AftsemWarning, datasets, survfit

R = json.loads((Path(__file__).parents[1] / "reference" / "intervals.json").read_text())
VISITS = pd.DataFrame(R["visits"])
TWO_ENDS = "Surv(a, b, type='interval2')"


@pytest.fixture
def by_hand():
    """Five rows that share no time, so that each has a fifth of the mass."""
    return survfit(f"{TWO_ENDS} ~ 1", {"a": [nan, 3, 4, 7, 9], "b": [2, 3, 6, 8, nan]})


@pytest.mark.parametrize("case", R["curves"], ids=lambda case: case["formula"])
def test_curves_agree_with_r(case):
    fit = survfit(case["formula"], VISITS, weights="w" if case["weighted"] else None)
    # R stops its iteration when a turn changes the curve by 5e-5, some way from the maximum.
    assert_allclose(fit.survival_function(range(2, 10)), case["survival"], atol=2e-3)
    medians = fit.median()
    assert (medians["left"] <= case["median"]).all() and (case["median"] <= medians["right"]).all()


@pytest.mark.parametrize("exact_share", [0, 0.3])
@pytest.mark.parametrize("decimals", [0, 6])
@pytest.mark.parametrize("visits", [1, 4])
def test_no_shift_of_mass_raises_the_likelihood(exact_share, decimals, visits):
    rng, n = np.random.default_rng(visits), 400
    time = 5 * rng.weibull(1.5, n)
    seen = (0.6 + rng.uniform(0, 8 / visits, (n, visits))).cumsum(axis=1).round(decimals)
    a = np.where(seen < time[:, None], seen, 0).max(axis=1)
    b = np.where(seen >= time[:, None], seen, inf).min(axis=1)
    exact = rng.random(n) < exact_share
    a[exact] = b[exact] = time[exact].round(decimals)
    weights = rng.uniform(0.2, 3, n)
    cells = survfit(f"{TWO_ENDS} ~ 1", {"a": a, "b": b}, weights=weights).tidy()

    def holds(points):
        return np.where(exact[:, None], a[:, None] == points, a[:, None] < points) & (
            points <= b[:, None]
        )

    support, mass = cells["right"].to_numpy(), cells["probability"].to_numpy()
    pull = weights / (holds(support) @ mass) / weights.sum()
    assert mass.min() > 0
    assert_allclose(mass.sum(), 1)
    assert_allclose(pull @ holds(support), 1, atol=1e-6)
    assert (pull @ holds(np.r_[a, b, a + 1e-7])).max() < 1 + 1e-6


def test_exact_and_right_censored_times_give_kaplan_and_meier():
    lung = datasets.load("lung")
    lung = lung.assign(a=lung["time"], b=lung["time"].where(lung["status"] == lung["status"].max()))
    fit, usual = (survfit(f"{y} ~ sex", lung) for y in (TWO_ENDS, "Surv(time, status)"))
    times = np.r_[lung["time"], 0, 2000]
    assert_allclose(fit.survival_function(times), usual.survival_function(times), atol=1e-7)
    assert_allclose(fit.median()["estimate"], usual.median()["estimate"])
    assert_allclose(fit.rmst()[["estimate", "tau"]], usual.rmst()[["estimate", "tau"]], 1e-7)


@pytest.mark.parametrize("options", [{}, {"weights": "age / 7"}, {"cluster": "age"}])
def test_exact_times_give_the_limits_of_kaplan_and_meier(options):
    lung = datasets.load("lung")
    lung = lung.assign(a=lung["time"], b=lung["time"].where(lung["status"] == lung["status"].max()))
    fit, usual = (survfit(f"{y} ~ sex", lung, **options) for y in (TWO_ENDS, "Surv(time, status)"))
    found, expected = (
        f.survival_function([0, 5, 180, 365, 700], interval=True) for f in (fit, usual)
    )
    assert_allclose(found, expected, atol=1e-6)
    assert_allclose(fit.median()[list(usual.median())], usual.median())


def test_very_many_levels_keep_the_binomial_error():
    times = np.arange(1.0, 2001)
    cells = survfit(f"{TWO_ENDS} ~ 1", {"a": times, "b": times}).tidy()[20:-20]
    binomial = np.sqrt(cells["estimate"] * (1 - cells["estimate"]) / 2000)
    assert_allclose(cells["std_error"], binomial, rtol=1e-3)


def test_rounded_times_give_the_errors_of_the_life_table():
    data = {"t": [1, 1, 2, 2, 3, 3], "s": [1, 0] * 3, "w": [10, 20, 15, 10, 25, 20]}
    fit = survfit("Surv(t, s, rounded='up') ~ 1", data, weights="w", conf_type="plain")
    events, exposed = np.array([10, 15, 25]), np.array([90, 65, 35])
    survival = np.cumprod(1 - events / exposed)
    error = survival * np.sqrt(np.cumsum(events / exposed / (exposed - events)))
    assert_allclose(fit.tidy()["std_error"][:3], error, rtol=1e-6)
    low, high = survival - 1.959964 * error, survival + 1.959964 * error
    limits = fit.survival_function([0, 1, 1.5], interval=True)[["conf_low", "conf_high"]]
    assert_allclose(limits, [[1, 1], [low[0], high[0]], [low[1], high[0]]], rtol=1e-6)
    assert_allclose(fit.median()[["conf_low", "conf_high"]], [[2, 3]])
    band = fit.plot(band="pointwise").collections[1].get_paths()[0]
    assert band.contains_point((1.5, low[1] + 0.01)) and not band.contains_point(
        (1.5, low[1] - 0.01)
    )


def test_limits_cover_when_visits_fall_at_any_time():
    rng, at, covered = np.random.default_rng(0), np.array([2, 4, 6]), []
    for _ in range(60):
        time, seen = 5 * rng.weibull(1.5, (200, 1)), rng.uniform(0, 4, (200, 5)).cumsum(axis=1)
        a, b = np.where(seen < time, seen, 0).max(1), np.where(seen < time, inf, seen).min(1)
        table = survfit(f"{TWO_ENDS} ~ 1", {"a": a, "b": b}).survival_function(at, interval=True)
        truth = np.exp(-((at[:, None] / 5) ** 1.5))
        covered.append((table["conf_low"] <= truth) & (truth <= table["conf_high"]))
    assert 0.9 < np.mean(covered) < 0.995


def test_weights_order_and_logarithms_change_nothing():
    repeated = VISITS.loc[VISITS.index.repeat(VISITS["w"])][::-1]
    logged = survfit("Surv(log(a), log(b), type='interval2') ~ arm", repeated)
    weighted = survfit(f"{TWO_ENDS} ~ arm", VISITS, weights="w")
    pd.testing.assert_frame_equal(logged.tidy(), weighted.tidy(), atol=1e-7)


def test_a_curve_by_hand(by_hand):
    found = by_hand.survival_function([-1, 1, 2, 2.9, 3, 5, 8.5, 9, 9.1, inf])["all"]
    assert_allclose(found, [1, 0.9, 0.8, 0.8, 0.6, 0.5, 0.2, 0.2, nan, nan])
    for q, expected in {0.45: [4.5, 4, 6], 0.6: [6.5, 4, 7], 0.9: [inf, 9, inf]}.items():
        assert_allclose(by_hand.quantile(q).loc["all", ["estimate", "left", "right"]], expected)
    assert_allclose(by_hand.rmst().loc["all"], [(1 + 3 + 5 + 7.5 + 9) / 5, 9])
    assert_allclose(by_hand.rmst(5)["estimate"], (1 + 3 + 4.75 + 5 + 5) / 5)
    with pytest.warns(AftsemWarning, match="ends at time 9"):
        assert_allclose(by_hand.rmst(10)["estimate"], (1 + 3 + 5 + 7.5 + 10) / 5)
    text = str(pickle.loads(pickle.dumps(by_hand)).summary())
    assert "1 exact, 1 left-censored, 2 interval-censored, 1 right-censored" in text


@pytest.mark.parametrize("time", ["t", "log(t)"])
@pytest.mark.parametrize(
    ("way", "first", "ends"),
    [("down", 0, [1, 2, 3]), ("up", 1, [1, 2, 3]), ("nearest", 0, [0.5, 1.5, 2.5])],
)
def test_rounded_times_give_the_life_table(time, way, first, ends):
    data = {"t": first + np.repeat([0, 1, 2], 2), "s": [1, 0] * 3, "w": [10, 20, 15, 10, 25, 20]}
    fit = survfit(f"Surv({time}, s, rounded='{way}') ~ 1", data, weights="w")
    expected = np.cumprod([1, 1 - 10 / (100 - 10), 1 - 15 / (70 - 5), 1 - 25 / (45 - 10)])
    assert_allclose(fit.survival_function([0, *ends])["all"], expected, atol=1e-7)
    assert "50 rounded, 50 right-censored by weight" in str(fit.summary())


def test_groups_without_events_or_survivors():
    data = {"a": [1, 2, nan, nan], "b": [nan, nan, 2, 4], "g": [1, 1, 2, 2]}
    fit = survfit(f"{TWO_ENDS} ~ g", data)
    assert_allclose(fit.survival_function([1, 5]), [[1, 0.5], [nan, 0]])
    assert "not reached" in str(fit.summary())
    assert fit.survival_function([1], interval=True).notna().all(axis=None)


def test_the_plot_joins_the_ends_of_the_intervals(by_hand):
    ax = by_hand.plot(medians=True)
    assert_allclose(ax.lines[0].get_xdata(), [0, 0, 2, 3, 3, 4, 6, 7, 8, 9])
    assert_allclose(ax.lines[0].get_ydata(), np.array([5, 5, 4, 4, 3, 3, 2, 2, 1, 1]) / 5)
    assert_allclose(ax.lines[1].get_xdata(), [0, 5, 5])
    box = ax.collections[0].get_paths()[0]
    assert box.contains_point((5.9, 0.59)) and not box.contains_point((6.5, 0.45))
    plt.close(ax.figure)


@pytest.mark.parametrize(
    ("call", "options"),
    [
        ("plot", {"band": "simultaneous"}),
        ("plot", {"at_risk": True}),
        ("plot", {"p_value": True}),
        ("confidence_band", {}),
        ("rmst_difference", {}),
        ("cumulative_hazard", {}),
        ("smoothed_hazard", {}),
        ("plot_hazard", {}),
        ("plot_cumulative_hazard", {}),
    ],
)
def test_what_needs_exact_times_is_refused(by_hand, call, options):
    with pytest.raises(AftsemError, match="Turnbull's curve has no"):
        getattr(by_hand, call)(**options)


def test_other_methods_and_late_entry_are_refused():
    with pytest.raises(AftsemError, match="needs exact times"):
        survfit(f"{TWO_ENDS} ~ 1", VISITS, method="nelson-aalen")
    with pytest.raises(AftsemError, match="delayed entry"):
        survfit("Surv(a, b, s, rounded='up') ~ 1", {"a": [0, 1], "b": [2, 3], "s": [1, 0]})
