"""The warning about rounded times, and the test and note for unequal spread."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from aftsem import AftsemWarning, aftsem, datasets, simulate

FORMULA = "Surv(log(time), status) ~ z1 + z2"
NOTE = "spread differs"


def draw(n=400, seed=1, **options):
    return simulate.aft_data(n, **{"beta": [0.5, 0.3], "seed": seed, **options})


def whole_units(n=2000):
    return draw(n, errors="weibull", intercept=1.3, rounded="up")


def warning(data, formula=FORMULA, **options):
    with pytest.warns(AftsemWarning, match="look rounded") as caught:
        aftsem(formula, data, **options)
    return str(caught[0].message)


def quiet_fit(data, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AftsemWarning)
        return aftsem(FORMULA, data, **options)


@pytest.mark.parametrize("method", ["buckley", "gehan", "gehan-heller", "logrank"])
def test_rounded_times_name_the_cure(method):
    message = warning(whole_units(), method=method)
    assert all(part in message for part in ("rounded=", "method='spline'", "step=1 "))


def test_the_stated_shift_is_that_of_a_least_squares_refit():
    data = whole_units()
    stated = float(re.search(r"about ([\d.]+) standard", warning(data, method="buckley"))[1])
    fit, *moved = (
        quiet_fit(data.assign(time=data["time"] + move), method="buckley")
        for move in (0, -0.5, 0.5)
    )
    shift = max((abs(other.params - fit.params) / fit.bse).max() for other in moved)
    assert stated == pytest.approx(shift, rel=0.2)


@pytest.mark.parametrize(
    ("recode", "said"),
    [
        (lambda time: time * 7, "step=7 "),
        (lambda time: time * 365, "step=365 "),
        (lambda time: time / 12, "step=0.08333333"),
        (lambda time: (time / 12).round(3), "step=0.08333333"),
        (lambda time: time - 0.5, "subtract 0.5 "),
    ],
)
def test_the_step_is_found_in_any_unit(recode, said):
    data = whole_units()
    assert said in warning(data.assign(time=recode(data["time"])))


def test_the_warning_ignores_row_order_and_a_logarithm_taken_beforehand():
    data = whole_units()
    assert warning(data[::-1]) == warning(data)
    logged = warning(data.assign(y=np.log(data["time"])), "Surv(y, status) ~ z1 + z2")
    assert logged.replace("replace y by log(exp(y)), and ", "") == warning(data)


def test_uneven_visits_point_to_intervals():
    data, visits = draw(3000), np.array([1.1, 3, 6.4, 12.7, 24.1, 1000])
    data["time"] = visits[visits.searchsorted(data["time"])]
    assert "interval2" in warning(data, method="gehan")


@pytest.mark.parametrize("method", ["buckley", "gehan"])
@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("stanford", "Surv(log(time), status) ~ age + t5"),
        ("lung", "Surv(log(time), status) ~ age + sex + ph.ecog"),
        ("veteran", "Surv(log(time), status) ~ karno + celltype"),
        ("pbc", "Surv(log(time), status == 2) ~ age + log(bili) + edema"),
        ("nwtco", "Surv(log(edrel), rel) ~ histol + age"),
    ],
)
def test_whole_days_are_fine_enough(name, formula, method):
    fit = aftsem(formula, datasets.load(name), method=method)
    assert "rounded" not in fit.summary().as_text()


def test_ties_without_rounding_raise_no_alarm():
    data = draw(3000, censoring=0)
    ended = data.assign(time=data["time"].clip(upper=10), status=data["time"] < 10)
    for tied in (ended, data.sample(3000, replace=True, random_state=1)):
        assert "rounded" not in aftsem(FORMULA, tied, method="gehan").summary().as_text()


@pytest.mark.parametrize("distribution", ["normal", "weibull"])
@pytest.mark.parametrize("censoring", [0, 0.5])
def test_the_spread_test_finds_the_true_change(distribution, censoring):
    data = draw(20_000, errors=distribution, censoring=censoring, spread=[0.3, -0.1])
    fit = aftsem(FORMULA, data)
    test = fit.gof("spread")
    assert test.df == 2
    assert test.pvalue < 1e-10
    assert_allclose(test._picture[0], [0.3 * data["z1"].std(), -0.1], atol=0.025)


def test_the_spread_test_holds_its_level():
    fits = (aftsem(FORMULA, draw(150, seed, errors="t", censoring=0.4)) for seed in range(200))
    pvalues = np.array([fit.gof("spread").pvalue for fit in fits])
    assert 0.01 <= (pvalues < 0.05).mean() <= 0.09
    assert 0.4 <= (pvalues < 0.5).mean() <= 0.6


def test_the_spread_test_holds_its_level_for_a_rare_exposure():
    rejected = 0
    for seed in range(200):
        data = draw(300, seed, errors="weibull", beta=[0, 0.5], censoring=0.35)
        fit = aftsem(FORMULA, data.assign(z1=data.index < 12))
        rejected += fit.gof("spread").pvalue < 0.05
    assert rejected <= 18  # 10 are expected, and this is 2.6 standard deviations more


def test_the_spread_test_counts_weights_as_rows_and_copies_in_a_cluster_as_one():
    data = draw(spread=[0.3, 0])
    counts = np.arange(400) % 3 + 1
    repeated = aftsem(FORMULA, data.loc[data.index.repeat(counts)], method="gehan")
    weighted = aftsem(FORMULA, data, method="gehan", weights=counts, robust=False)
    assert weighted.gof("spread").statistic == pytest.approx(repeated.gof("spread").statistic)
    doubled = aftsem(FORMULA, pd.concat([data, data]), cluster=np.tile(np.arange(400), 2))
    plain = aftsem(FORMULA, data, cluster=np.arange(400))
    assert doubled.gof("spread").statistic == pytest.approx(plain.gof("spread").statistic, rel=1e-4)


def test_the_spread_of_one_covariate_and_its_plot():
    data = draw(spread=[0.8, 0]).assign(arm=lambda rows: np.where(rows["z1"], "wide", "narrow"))
    fit = aftsem("Surv(log(time), status) ~ arm + z2", data)
    test = fit.gof("spread", covariate="arm")
    assert test.pvalue < 1e-4 < 0.01 < fit.gof("spread", covariate="z2").pvalue
    ax = test.plot(Figure().subplots())
    assert [label.get_text() for label in ax.get_yticklabels()] == ["wide against narrow"]


def test_too_few_clusters_cannot_compare_spreads():
    assert not aftsem(FORMULA, draw(), cluster=np.arange(400) % 3).gof("spread").testable


@pytest.mark.parametrize(
    ("n", "change", "noted"), [(400, 0.7, True), (400, 0, False), (20_000, 0.15, False)]
)
def test_the_summary_notes_a_spread_that_is_clear_and_large(n, change, noted):
    fit = aftsem(FORMULA, draw(n, spread=[change, 0]))
    assert (fit.gof("spread").pvalue < 0.001) == (change > 0)
    assert (NOTE in " ".join(fit.summary().as_text().split())) == noted


def test_rounding_is_not_taken_for_unequal_spread():
    fit = quiet_fit(draw(3000, beta=[1, 0.5], intercept=0, rounded="up"))
    test = fit.gof("spread")
    assert test.pvalue < 0.001
    assert "look rounded" in test.note
    assert NOTE not in " ".join(fit.summary().as_text().split())


@pytest.mark.parametrize("method", ["buckley", "gehan", "buckley-local", "spline"])
@pytest.mark.parametrize("uneven", [False, True])
def test_the_rounding_check_runs_without_standard_errors(method, uneven):
    data = whole_units(1000)
    if uneven:
        data["time"] **= 1.37
    full, bare = (
        quiet_fit(data, method=method, control={"variance_estimation": wanted})
        .check()
        .tidy()
        .set_index("check")
        .loc["rounding"]
        for wanted in (True, False)
    )
    assert bare["status"] == full["status"] != "not checked"
    assert uneven or full["status"] == "found"
    assert_allclose(bare["size"], full["size"])


def test_the_check_reports_the_splines_warning_about_uneven_ties():
    data = whole_units(1000).assign(time=lambda rows: rows["time"] ** 1.37)
    with pytest.warns(AftsemWarning) as caught:
        fit = aftsem(FORMULA, data, method="spline")
    assert any("uneven values" in str(one.message) for one in caught)
    assert fit.check().tidy().set_index("check").loc["rounding", "status"] == "found"
