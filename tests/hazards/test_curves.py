"""survfit and survdiff, by hand and by simulation."""

import numpy as np
import pandas as pd
import pytest
from direct import reference
from numpy.testing import assert_allclose

from aftsem import AftsemError, coxph, simulate, survdiff, survfit
from aftsem.numerics.risk_sets.bands import bridge_quantile

SIX = pd.DataFrame(
    {"time": [1, 1, 6, 6, 8, 9], "status": [1, 0, 1, 1, 0, 1], "x": [1, 1, 1, 0, 0, 0]}
)
ONE_CURVE = "Surv(time, status) ~ 1"


def test_by_hand():
    fit = survfit(ONE_CURVE, SIX)
    assert_allclose(fit.survival_function([0, 1, 7, 9, 99])["all"], [1, 5 / 6, 5 / 12, 0, 0])
    assert_allclose(fit.tidy()["std_error"][1], 5 / 12 * np.sqrt(1 / 30 + 2 / 8))
    assert_allclose(fit.cumulative_hazard([6])["all"], 1 / 6 + 2 / 4)
    assert_allclose(fit.rmst(8)["estimate"], 1 + 5 * 5 / 6 + 2 * 5 / 12)
    tied = survfit(ONE_CURVE, SIX, method="fleming-harrington")
    assert_allclose(tied.survival_function([6])["all"], np.exp(-1 / 6 - 1 / 4 - 1 / 3))
    unfinished = survfit(ONE_CURVE, SIX[:2])
    assert np.isnan(unfinished.survival_function([2])["all"]).all()
    assert unfinished.quantile(0.6).loc["all", "estimate"] == np.inf
    assert "not reached" in str(fit)


def test_delayed_entry_by_hand():
    data = {"entry": [0, 0, 2, 3], "time": [2, 4, 3, 5], "status": [1, 1, 0, 1]}
    table = survfit("Surv(entry, time, status) ~ 1", data).tidy()
    assert list(table["n_risk"]) == [2, 2, 2, 1]
    assert_allclose(table["estimate"], [0.5, 0.5, 0.25, 0])
    with pytest.raises(AftsemError, match=r"'time' is not after 'entry' in 1 row \(index 2\)"):
        survfit("Surv(entry, time, status) ~ 1", {**data, "entry": [0, 0, 3, 3]})


def test_round_off_makes_a_tie():
    table = survfit(ONE_CURVE, {"time": [0.3, 0.1 + 0.2, 0.7], "status": [0, 1, 1]}).tidy()
    assert list(table["n_risk"]) == [3, 1]


@pytest.mark.parametrize("method", ["kaplan-meier", "nelson-aalen", "fleming-harrington"])
def test_robust_errors_are_the_derivative_by_cluster(method):
    rng = np.random.default_rng(1)
    data = pd.DataFrame(
        {
            "entry": rng.integers(0, 3, 60),
            "status": rng.random(60) < 0.6,
            "id": rng.integers(0, 12, 60),
        }
    )
    data["time"] = data["entry"] + rng.integers(1, 9, 60)
    w = rng.uniform(1, 2, 60)

    def fit(weights):
        return survfit(
            "Surv(entry, time, status) ~ 1", data, method=method, weights=weights, cluster="id"
        )

    def values(result, part):
        return np.r_[result.tidy()[part][:7], result.rmst(7)[part]]

    changes = [
        values(fit(w * (1 + 1e-7 * (data["id"] == k))), "estimate") - values(fit(w), "estimate")
        for k in range(12)
    ]
    assert_allclose(values(fit(w), "std_error"), np.linalg.norm(changes, axis=0) / 1e-7, rtol=1e-5)


def test_the_band_holds_the_whole_curve():
    assert_allclose([bridge_quantile(end, 0.05) for end in (0.5, 1)], [1.2731, 1.3581], atol=1e-4)
    held = []
    for seed in range(400):
        data = simulate.cox_data(150, beta=[0], scale=1, shape=1, censoring_hazard=0.3, seed=seed)
        fit, times = survfit(ONE_CURVE, data), np.linspace(0, 2, 100)
        tables = fit.confidence_band(times), fit.survival_function(times, interval=True)
        held.append(
            [
                (
                    (t["conf_low"]["all"] <= np.exp(-times))
                    & (np.exp(-times) <= t["conf_high"]["all"])
                ).all()
                for t in tables
            ]
        )
    band, pointwise = np.mean(held, axis=0)
    assert band > 0.92
    assert pointwise < 0.8


@pytest.mark.parametrize(
    "options", [{}, {"bandwidth": 0.3}, {"bandwidth": "neighbours"}, {"neighbours": 3000}]
)
def test_smoothed_hazard_is_right_at_the_boundary_too(options):
    data = simulate.cox_data(20_000, beta=[0], scale=2, shape=1, seed=1)
    rates = survfit(ONE_CURVE, data).smoothed_hazard([0, 0.1, 0.5, 1], **options)
    assert_allclose(rates["all"], 2, rtol=0.08)


def test_cross_validation_follows_a_sharp_peak():
    rng = np.random.default_rng(1)
    time = np.minimum(
        rng.exponential(5, 4000), np.where(rng.random(4000) < 0.5, rng.normal(3, 0.2, 4000), 10)
    )
    fit = survfit(ONE_CURVE, {"time": time, "status": time < 10})
    peak = 0.2 + 0.5 / (0.2 * np.sqrt(2 * np.pi)) / 0.75
    assert fit.smoothed_hazard([3]).iloc[0, 0] == pytest.approx(peak, rel=0.15)


def test_windows_are_subsets(lung):
    fit = survfit("Surv(time, status) ~ age", lung, at=[55, 60], window=5)
    expected = survfit(ONE_CURVE, lung, subset="abs(age - 60) <= 5").cumulative_hazard([100, 400])
    assert_allclose(fit.cumulative_hazard([100, 400])["age=60±5"], expected["all"])
    with pytest.raises(AftsemError, match="No row lies"):
        survfit("Surv(time, status) ~ age", lung, at=[5], window=5)


def test_weighted_tests_by_hand():
    # Events at 1 and 6 find 3 of 6 and 1 of 4 rows in the group x = 1.
    excess, variance = np.array([1 - 3 / 6, 1 - 2 / 4]), np.array([1 / 4, 2 * 3 / 16 * 2 / 3])
    for options, weight in [
        ({}, [1, 1]),
        ({"method": "gehan"}, [6, 4]),
        ({"method": "tarone-ware"}, [6**0.5, 2]),
        ({"gamma": 1}, [0, 1 / 6]),
    ]:
        test = survdiff("Surv(time, status) ~ x", SIX, **options)
        assert test.statistic == pytest.approx(
            (excess @ weight) ** 2 / (variance @ np.square(weight))
        )


def test_without_ties_the_log_rank_test_is_the_cox_score_test():
    data = simulate.cox_data(200, beta=[0.3], seed=1).assign(
        entry=lambda d: d["time"] * (d.index % 3) / 4
    )
    formula = "Surv(entry, time, status) ~ x1"
    assert survdiff(formula, data).statistic == pytest.approx(
        coxph(formula, data).score_test().statistic
    )


def test_the_plot_shows_censorings_and_numbers_at_risk(lung):
    ax = survfit("Surv(time, status) ~ sex", lung).plot(band="simultaneous")
    assert len(ax.lines[1].get_xdata()) == lung.query("sex == 1 and status == 1")["time"].nunique()
    assert {"138", "90", str(len(lung.query("sex == 2 and time >= 200")))} <= {
        text.get_text() for text in ax.texts
    }


def test_the_difference_of_restricted_means_agrees_with_r(lung):
    fit, r = survfit("Surv(time, status) ~ sex", lung), reference("nested")["rmst"]
    row = fit.rmst_difference(500).loc["sex=2"]
    assert row["estimate"] == pytest.approx(r["estimate"][1] - r["estimate"][0])
    assert row["std_error"] == pytest.approx(np.hypot(*r["std_error"]))
    assert fit.rmst_difference(500, reference="sex=2")["estimate"].item() == -row["estimate"]


def test_paired_restricted_means_have_the_error_of_their_differences():
    rng = np.random.default_rng(0)
    times = rng.exponential(size=(50, 1)) + rng.exponential(size=(50, 2))
    data = {"t": times.ravel(), "eye": [0, 1] * 50, "pair": np.arange(100) // 2}
    row = survfit("Surv(t) ~ eye", data, cluster="pair").rmst_difference(2).iloc[0]
    gaps = np.diff(np.minimum(times, 2))
    assert_allclose(row[["estimate", "std_error"]], [gaps.mean(), gaps.std() / np.sqrt(50)])


def test_the_plot_marks_medians_and_gives_the_log_rank_p(lung):
    ax = survfit("Surv(time, status) ~ sex", lung).plot(medians=True, p_value=True)
    assert "Log-rank p = 0.0013" in [text.get_text() for text in ax.texts]
    assert [line.get_xdata()[-1] for line in ax.lines if line.get_gid() == "median"] == [270, 426]
    with pytest.raises(AftsemError, match="independent, unweighted"):
        survfit("Surv(time, status) ~ sex", lung, weights="age").plot(p_value=True)
