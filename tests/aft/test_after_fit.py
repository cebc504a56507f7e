"""Prediction, residuals, influence, model checks and comparison."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from direct import (
    ALL_COLUMNS,
    CLASSIC_METHODS,
    METHODS,
    QUADRATIC,
    STANFORD,
    arrays,
    harrell,
    imputation_matrix,
    kaplan_meier,
)
from numpy.testing import assert_allclose
from scipy.stats import norm

from aftsem import AftsemError, AftsemWarning, aftsem, compare, plot_time_ratios, simulate

NEW = pd.DataFrame({"age": [30, 45, 58], "t5": [0.5, 1.0, 2.0]}, index=list("abc"))
KINDS = ["distance", "residual-means", "form", "link", "omnibus"]


@pytest.mark.parametrize("method", METHODS)
def test_survival_is_the_shifted_kaplan_meier_curve(stanford, method):
    w = stanford["id"].to_numpy() % 3 + 1.0
    fit = aftsem(STANFORD, stanford, method=method, weights=w)
    y, event, x = arrays(stanford, ["age", "t5"])
    e, times = (y - x @ fit.params.to_numpy()).round(10), [0, 10, 100, 500]
    expected = [
        [kaplan_meier(e, event, w, np.log(max(t, 1e-99)) - lp) for lp in NEW @ fit.params]
        for t in times
    ]
    curves = fit.predict_survival_function(NEW, times)
    assert list(curves.columns) == list("abc")
    assert_allclose(curves, expected)
    assert_allclose(fit.predict(NEW), fit.intercept + NEW @ fit.params)
    assert fit.concordance() == pytest.approx(harrell(x @ fit.params.to_numpy(), y, event, w))
    assert fit.concordance() > 0.5


def test_quantiles_means_and_conditioning_follow_from_the_curve(stanford):
    fit = aftsem(STANFORD, stanford)
    grid = np.arange(0.005, 900, 0.01)
    curves = fit.predict_survival_function(NEW, grid)
    assert_allclose(fit.predict_rmst(NEW, 900), curves.sum() * 0.01, rtol=1e-4)
    assert_allclose(fit.predict_quantile(NEW, 0.3), (curves <= 0.7).idxmax(), atol=0.011)
    later = np.minimum(curves / fit.predict_survival_function(NEW, [60]).iloc[0], 1)
    assert_allclose(fit.predict_survival_function(NEW, grid, given=60), later)
    assert_allclose(fit.predict_rmst(NEW, 900, given=60), later.sum() * 0.01, rtol=1e-4)
    assert_allclose(
        fit.predict_quantile(NEW, 0.1, given=[60] * 3), (later <= 0.9).idxmax(), atol=0.011
    )


def test_restricted_mean_on_the_raw_scale(stanford):
    fit = aftsem("Surv(I(time), status) ~ age + t5", stanford)
    curves = fit.predict_survival_function(NEW, np.arange(0.05, 900, 0.1))
    assert_allclose(fit.predict_rmst(NEW, 900), curves.sum() * 0.1, rtol=1e-3)


def test_what_the_curve_never_reaches_is_not_invented():
    data = simulate.aft_data(300, c=3, beta=(0.1, 0.1), seed=1)
    fit = aftsem(ALL_COLUMNS, data)
    assert np.isinf(fit.predict_median(data[:3])).all()
    with pytest.warns(AftsemWarning, match="past the largest residual"):
        assert (fit.predict_survival_function(data[:3], [100], interval=True)["conf_low"] == 0).all(
            axis=None
        )
    with pytest.warns(AftsemWarning, match="upper bound"):
        fit.predict_rmst(data[:3], 100)


def test_new_rows(veteran):
    fit = aftsem("Surv(log(time), status) ~ celltype + poly(karno, 2)", veteran)
    new = pd.DataFrame(
        {"celltype": ["large", None, "adeno", "adeno"], "karno": [50, 60, np.nan, 80]}
    )
    for predict in (
        fit.predict,
        fit.predict_median,
        lambda rows, **k: fit.predict_rmst(rows, 50, **k),
    ):
        batch = predict(new, interval=True, resample=50)
        assert list(batch.isna().all(axis=1)) == [False, True, True, False]
        assert_allclose(predict(new[3:], interval=True, resample=50), batch[3:])
    assert_allclose(fit.predict(new.iloc[0]), fit.predict({"celltype": "large", "karno": 50}))
    assert fit.predict(new[:0]).empty
    with pytest.raises(AftsemError, match="level 'giant'"):
        fit.predict(new.assign(celltype="giant"))
    with pytest.raises(AftsemError, match="no column 'karno'"):
        fit.predict(new[["celltype"]])


def test_intervals_without_censoring_are_those_of_least_squares():
    data = simulate.aft_data(1000, censoring=0, seed=1)
    y, _, x = arrays(data, ["z1", "z2", "z3"])
    expected = (
        sm.OLS(y, sm.add_constant(x))
        .fit(cov_type="HC0")
        .get_prediction([1, 1, 2, -1])
        .conf_int()[0]
    )
    found = aftsem(ALL_COLUMNS, data).predict(
        {"z1": 1, "z2": 2, "z3": -1}, interval=True, resample=3000
    )
    assert_allclose(found.iloc[0, 1:], expected, atol=0.05 * np.ptp(expected))


def test_survival_intervals_cover():
    times, hits = np.exp([2.5, 3, 3.5]), []
    for seed in range(60):
        fit = aftsem(ALL_COLUMNS, simulate.aft_data(200, seed=seed), method="gehan")
        band = fit.predict_survival_function(
            {"z1": 1, "z2": 1, "z3": -1}, times, interval=True, resample=200
        )
        truth = norm.sf(np.log(times) - 3)
        hits.append((band["conf_low"][0] <= truth) & (truth <= band["conf_high"][0]))
    assert 0.88 < np.mean(hits) < 1


def test_residuals_and_leverage_against_the_full_matrix():
    data = simulate.aft_data(80, censoring=0.4, seed=2)
    w = np.random.default_rng(0).uniform(1, 2, 80)
    fit = aftsem(ALL_COLUMNS, data, weights=w, method="gehan-heller")
    y, event, x = arrays(data, ["z1", "z2", "z3"])
    e = fit.residuals("raw").to_numpy()
    assert_allclose(e, y - fit.fittedvalues)
    q = imputation_matrix(e, event, w)
    assert_allclose(fit.residuals("imputed"), q @ e, atol=1e-10)
    hazard = [sum(w[j] / w[e >= e[j]].sum() for j in np.flatnonzero(event & (e <= t))) for t in e]
    assert_allclose(fit.residuals("cox-snell"), hazard)
    assert_allclose(fit.residuals("martingale"), event - np.array(hazard))
    x = sm.add_constant(x)
    q[:, ~event] = 0
    hat = np.diag(x @ np.linalg.solve(x.T * w @ q @ x, x.T * w @ q))
    assert_allclose(fit.leverage()["leverage"], hat, atol=1e-10)
    assert list(fit.leverage()["influential"]) == list(hat > 8 / fit.nevents)


def test_no_row_is_blamed_for_a_plateau():
    rng, arm = np.random.default_rng(0), np.arange(600) % 2
    life = np.where(rng.random(600) < 0.5, np.inf, rng.lognormal(0.4 * arm))
    end = rng.uniform(10, 60, 600)
    rows = pd.DataFrame({"t": np.minimum(life, end), "e": life < end, "arm": arm})
    values = aftsem("Surv(log(t), e) ~ arm", rows, method="gehan").leverage()["leverage"]
    assert (values[~rows["e"]] == 0).all()
    assert values.sum() == pytest.approx(2) and values.max() < 3 * values[rows["e"]].mean()


@pytest.mark.parametrize("method", ["buckley", "gehan", "gehan-heller", "prentice"])
def test_dfbeta_is_the_effect_of_leaving_a_row_out(method):
    data = simulate.aft_data(300, seed=4)
    fit = aftsem(ALL_COLUMNS, data, method=method)
    changes = np.array(
        [
            fit.params - aftsem(ALL_COLUMNS, data.drop(row), method=method).params
            for row in range(25)
        ]
    )
    assert np.linalg.norm(fit.residuals("dfbeta")[:25] - changes) < 0.3 * np.linalg.norm(changes)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", KINDS)
def test_every_check_runs_and_draws_for_every_method(stanford, method, kind):
    fit = aftsem(STANFORD, stanford, method=method)
    options = {"covariate": "age"} if kind in ("form", "residual-means") else {}
    test = fit.gof(kind, resample=12, seed=1, **options)
    assert 0 < test.pvalue <= 1
    assert test.pvalue == fit.gof(kind, resample=12, seed=1, **options).pvalue
    ax = test.plot()
    assert ax.get_xlabel() and ax.get_ylabel() and kind in ax.get_title()


def test_statistics_against_direct_sums():
    data = simulate.aft_data(60, seed=1)
    fit = aftsem(ALL_COLUMNS, data)
    z, martingale = data["z2"].to_numpy(), fit.residuals("martingale").to_numpy()
    assert fit.gof("form", "z2", resample=10).statistic == pytest.approx(
        np.abs((z[:, None] >= z) @ martingale).max() / 60**0.5
    )
    e, event = fit.residuals("raw").to_numpy(), data["status"].to_numpy() == 1
    jumps = event / (e[:, None] <= e).sum(axis=1)
    peak = 0
    for t in np.quantile(e[event], np.arange(1, 26) / 25, method="inverted_cdf"):
        m = event * (e <= t) - (e <= np.minimum(e, t)[:, None]) @ jumps
        for v in (data["z1"], data["z2"], data["z3"], fit.fittedvalues):
            cuts = np.quantile(v, np.arange(1, 11) / 10, method="inverted_cdf")
            peak = max(peak, np.abs((v.to_numpy() <= cuts[:, None]) @ m).max())
    assert fit.gof("omnibus", resample=10).statistic == pytest.approx(peak / 60**0.5)


@pytest.mark.parametrize("kind", KINDS[1:])
def test_checks_pass_a_true_model(kind):
    options = {"covariate": "z2"} if kind in ("form", "residual-means") else {}
    fits = (aftsem(ALL_COLUMNS, simulate.aft_data(200, seed=seed)) for seed in range(30))
    pvalues = np.array([fit.gof(kind, resample=50, seed=1, **options).pvalue for fit in fits])
    assert 0.35 < pvalues.mean() < 0.68
    assert np.mean(pvalues < 0.05) < 0.17


def test_checks_find_an_omitted_square_and_unequal_variances():
    rng = np.random.default_rng(1)
    z, error = rng.normal(size=(2, 1000))
    bent = aftsem("Surv(y) ~ z", {"y": z + 0.5 * z**2 + error, "z": z})
    for test in (
        bent.gof("form", seed=1),
        bent.gof("link", seed=1),
        bent.gof("residual-means", groups=4, seed=1),
    ):
        assert test.pvalue < 0.01
    fanned = aftsem("Surv(y) ~ z", {"y": z + np.exp(z / 2) * error, "z": z})
    assert fanned.gof("distance", resample=50, seed=1).pvalue < 0.01
    assert fanned.gof("omnibus", seed=1).pvalue < 0.01


def test_what_is_zero_by_construction_is_not_testable(lung):
    formula = "Surv(log(time), status) ~ age + factor(sex) + factor(pmin(ph.ecog, 2))"
    fit = aftsem(formula, lung)
    for test in (fit.gof("residual-means", "sex"), fit.gof("form", "factor(sex)2")):
        assert not test.testable
        assert "not testable" in str(test) + test.plot().get_title()
    assert aftsem(formula, lung, method="gehan").gof("residual-means", "sex", resample=20).testable
    assert fit.gof("form", lung["time"] * 0 + lung.index, resample=20).testable
    with pytest.raises(AftsemError, match="Did you mean 'age'"):
        fit.gof("form", "agee")


def test_compare(stanford):
    table = compare(STANFORD, stanford)
    assert list(table.columns) == CLASSIC_METHODS
    assert table.loc["age", "gehan"] == pytest.approx(-0.04861196)
    linear, quadratic = aftsem(STANFORD, stanford), aftsem(QUADRATIC, stanford)
    both = compare([linear, quadratic], values=["estimate", "std_error"])
    assert both.loc[("I(age^2)", "std_error"), "buckley (2)"] == quadratic.bse["I(age^2)"]
    assert np.isnan(both.loc[("t5", "estimate"), "buckley (2)"])


def test_plots_draw_the_numbers(stanford):
    import matplotlib.pyplot as plt

    fit = aftsem(STANFORD, stanford)
    given = plt.subplots()[1]
    assert fit.plot_survival(NEW, [0, 50, 500], ax=given) is given
    assert_allclose(
        given.lines[1].get_ydata(), fit.predict_survival_function(NEW, [0, 50, 500])["b"]
    )
    assert given.get_legend().get_texts()[0].get_text() == "age=30, t5=0.5"
    assert_allclose(fit.plot_time_ratios().lines[0].get_xdata(), np.exp(fit.params))
    assert len(plot_time_ratios({"$a$": fit, "b": aftsem(QUADRATIC, stanford)}).get_yticks()) == 3
    events, censored = fit.plot_residuals(covariate="age").lines[:2]
    assert (len(events.get_xdata()), len(censored.get_xdata())) == (102, 55)
    assert all(ax.get_xlabel() and ax.get_ylabel() for ax in fit.plot_diagnostics(resample=20))
