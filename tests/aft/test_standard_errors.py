"""The model's errors and the robust ones, against direct sums and classical least squares."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from direct import ALL_COLUMNS, METHODS, STANFORD, arrays, fixed_bandwidth
from numpy.testing import assert_allclose
from scipy.stats import norm

from aftsem import AftsemError, AftsemWarning, aftsem, simulate
from aftsem.numerics.smoothing.hazard import Masses, smoothed_hazard

every_method = pytest.mark.parametrize("method", METHODS)


def direct_hazard(e, event, bandwidth):
    """At each residual, from the other rows, with two bandwidths."""

    def hazard(h):
        u, others = (e[None, :] - e[:, None]) / h, ~np.eye(len(e), dtype=bool)
        at_risk = np.maximum((norm.cdf(u) * others).sum(axis=1), 0.5)
        return (norm.pdf(u) * others) @ event / h / at_risk

    return np.maximum(2 * hazard(bandwidth) - hazard(np.sqrt(2) * bandwidth), 0)


def test_the_smoothed_hazard_equals_its_sums_despite_an_outlier():
    rng = np.random.default_rng(0)
    e, event = np.sort(np.r_[-1e9, rng.normal(size=199)]), rng.random(200) < 0.7
    masses = Masses(event * 1.0, np.ones(200))
    expected = direct_hazard(e, event, 0.3)
    assert_allclose(smoothed_hazard(e, masses, masses, 0.3), expected, rtol=3e-3, atol=1e-3)


def test_gehan_errors_equal_the_sums_over_risk_sets():
    data = simulate.aft_data(150, censoring=0.4, seed=2)
    # Heller's estimate has Gehan's score, and leaves no residuals tied.
    fit = aftsem(ALL_COLUMNS, data, method="gehan-heller")
    y, event, x = arrays(data, ["z1", "z2", "z3"])
    order = np.argsort(y - x @ fit.params)
    e, event, x = (y - x @ fit.params.to_numpy())[order], event[order], x[order]
    d, at_risk = event.sum(), np.arange(150, 0, -1)
    scatter = np.array([np.cov(x[k:].T, ddof=0) * (150 - k) for k in range(149)])
    quartiles = np.quantile(e[event], [0.25, 0.75], method="hazen")
    hazard = direct_hazard(e, event, 0.7 * np.ptp(quartiles) / 1.349 * d**-0.2)
    slope = np.tensordot((at_risk * np.diff(hazard, prepend=0))[:-1], scatter, 1)
    meat = np.tensordot((at_risk * event)[:-1], scatter, 1) * d / (d - 3)
    expected = np.linalg.solve(slope, np.linalg.solve(slope, meat))
    assert_allclose(fit.bse, np.sqrt(np.diag(expected)), rtol=2e-3)
    assert (fit.df_resid, fit.robust, fit.cov_type) == (d - 3, False, "sandwich")


@pytest.mark.parametrize(("robust", "classical"), [(False, "nonrobust"), (True, "HC3")])
def test_without_censoring_they_are_those_of_least_squares(robust, classical):
    data = simulate.aft_data(1000, censoring=0, seed=1)
    data["time"] *= np.exp(np.random.default_rng(1).normal(size=1000) * data["z2"] * robust)
    y, _, x = arrays(data, ["z1", "z2", "z3"])
    ols = sm.OLS(y, sm.add_constant(x)).fit(cov_type=classical)
    assert_allclose(aftsem(ALL_COLUMNS, data, robust=robust).bse, ols.bse[1:], rtol=0.03)


@every_method
def test_weights_that_are_counts_equal_repeated_rows(stanford, method):
    counts, control = np.random.default_rng(0).integers(1, 4, 157), fixed_bandwidth(method)
    weighted = aftsem(
        STANFORD, stanford, method=method, weights=counts, robust=False, control=control
    )
    rows = stanford.loc[stanford.index.repeat(counts)]
    repeated = aftsem(STANFORD, rows, method=method, robust=False, control=control)
    assert_allclose(weighted.bse, repeated.bse, rtol=1e-3)
    assert weighted.df_resid == pytest.approx(repeated.df_resid)


@every_method
def test_one_patient_is_no_evidence(lung, method):
    fit = aftsem("Surv(log(time), status) ~ factor(ph.ecog)", lung, method=method)
    assert 0.7 < fit.bse.iloc[-1] < 1.3  # rms::bj gives 1.0
    assert fit.pvalues.iloc[-1] > 0.05


@pytest.mark.parametrize("options", [{"robust": True}, {"resample": 50, "seed": 1}])
def test_the_model_stands_in_where_one_row_decides(lung, options):
    with pytest.warns(AftsemWarning, match=r"factor\(ph.ecog\)3' rests on one row"):
        fit = aftsem("Surv(log(time), status) ~ factor(ph.ecog)", lung, **options)
    assert 0.7 < fit.bse.iloc[-1] < 1.3


@pytest.mark.parametrize("method", ["buckley", "gehan", "logrank"])
@pytest.mark.parametrize("sites", [3, 10, 40])
def test_a_term_that_is_one_cluster_warns(method, sites):
    data = simulate.aft_data(400, seed=1).assign(site=np.arange(400) % sites)
    with pytest.warns(AftsemWarning, match="rests on one cluster"):
        aftsem("Surv(log(time), status) ~ z2 + I(site == 0)", data, method=method, cluster="site")


def test_a_robust_error_from_three_rows_has_few_degrees_of_freedom():
    data = simulate.aft_data(150, censoring=0, seed=1).assign(rare=np.arange(150) < 3)
    fit = aftsem(ALL_COLUMNS, data, robust=True)
    assert fit.t_test("rareTRUE = 0").df_denom == pytest.approx(2, abs=0.5)
    assert fit.t_test("z2 = 0").df_denom == fit.df_resid == 146
    assert pd.Series(fit.t_test(np.eye(4)).pvalue).tolist() == pytest.approx(fit.pvalues.tolist())


def test_the_summary_names_the_errors(stanford):
    assert "from the model; t with 100 df" in str(aftsem(STANFORD, stanford, robust=False))
    clustered = aftsem(STANFORD, stanford, cluster=np.arange(157) % 30)
    assert "corrected for leverage, by cluster; t with 29 df" in str(clustered)
    assert aftsem(STANFORD, stanford, weights=np.ones(157)).robust


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"robust": "yes"}, "robust must be"),
        ({"robust": False, "cluster": "id"}, "Drop robust=False"),
        ({"robust": False, "resample": 10}, "Drop robust=False or resample"),
        ({"control": {"heller_variance": True}}, "is for method='gehan-heller'"),
    ],
)
def test_options_that_contradict(stanford, options, message):
    with pytest.raises(AftsemError, match=message):
        aftsem(STANFORD, stanford, **options)


def test_large_correlated_clusters_cost_degrees_of_freedom():
    rng, site = np.random.default_rng(0), np.arange(40).repeat([100] * 4 + [10] * 36)

    def freedom(shared):
        y = shared * rng.normal(size=40)[site] + rng.normal(size=len(site))
        fit = aftsem("Surv(y) ~ arm", {"y": y, "arm": site % 2}, cluster=site)
        return fit.t_test("arm = 0").df_denom

    # Four clusters hold 53% of the rows, and 92% of their pairs.
    assert freedom(2) < 5 < 10 < freedom(0)
