"""Properties that every method must have."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from direct import ALL_COLUMNS, METHODS, STANFORD, arrays, fixed_bandwidth, taken
from numpy.testing import assert_allclose

from aftsem import AftsemControl, AftsemError, AftsemWarning, ConvergenceWarning, aftsem, simulate

every_method = pytest.mark.parametrize("method", METHODS)
VETERAN = "Surv(log(time), status) ~ karno + age + celltype"


@pytest.mark.parametrize("method", ["buckley", "jin"])
def test_without_censoring_least_squares(method):
    data = simulate.aft_data(300, censoring=0, seed=1)
    y, _, x = arrays(data, ["z1", "z2", "z3"])
    fit, ols = aftsem(ALL_COLUMNS, data, method=method), sm.OLS(y, sm.add_constant(x)).fit()
    assert_allclose([fit.intercept, *fit.params], ols.params, atol=1e-10)
    assert_allclose(fit.resid, ols.resid, atol=1e-10)
    assert_allclose(fit.bse, ols.bse[1:], rtol=0.03)


@every_method
def test_order_of_rows_and_of_terms(veteran, method):
    fit = aftsem(VETERAN, veteran, method=method)
    shuffled = veteran.sample(frac=1, random_state=1)
    other = aftsem("Surv(log(time), status) ~ celltype + age + karno", shuffled, method=method)
    assert_allclose(
        other.params[fit.params.index], fit.params, atol=2e-6 if method == "gehan-poly" else 1e-9
    )
    assert_allclose(
        other.bse[fit.params.index], fit.bse, rtol=5e-3 if method == "gehan-poly" else 1e-6
    )


@every_method
def test_units_and_origins(stanford, method):
    control = taken(method, eps=1e-10)
    fit = aftsem(STANFORD, stanford, method=method, control=control)
    moved = stanford.assign(
        age=stanford["age"] + 1e9, t5=stanford["t5"] * 1e-7, time=stanford["time"] / 365
    )
    other = aftsem(STANFORD, moved, method=method, control=control)
    assert_allclose(other.params * [1, 1e-7], fit.params, atol=1e-8)
    assert_allclose(other.bse * [1, 1e-7], fit.bse, rtol=1e-5)


@every_method
def test_weights_equal_repeated_rows_and_have_no_scale(stanford, method):
    counts = np.random.default_rng(0).integers(1, 4, 157)
    control = fixed_bandwidth(method)
    weighted = aftsem(STANFORD, stanford, method=method, weights=counts, control=control)
    repeated = aftsem(
        STANFORD,
        stanford.loc[stanford.index.repeat(counts)],
        method=method,
        control=control,
        cluster="id",
    )
    assert_allclose(repeated.params, weighted.params, atol=1e-6)
    assert_allclose(repeated.bse, weighted.bse, rtol=0.02)
    scaled = aftsem(STANFORD, stanford, method=method, weights=counts / 1e6, control=control)
    assert_allclose(scaled.tidy().iloc[:, 1:], weighted.tidy().iloc[:, 1:], rtol=1e-5)


@every_method
def test_resampled_errors_are_near_the_sandwich_and_repeatable(method):
    data = simulate.aft_data(300, seed=5)
    fit = aftsem(ALL_COLUMNS, data, method=method, resample=150, seed=1)
    assert (fit.cov_type, fit.beta_star.shape) == ("resampling", (150, 3))
    assert_allclose(fit.bse, aftsem(ALL_COLUMNS, data, method=method).bse, rtol=0.2)
    first = aftsem(ALL_COLUMNS, data, method=method, resample=5, seed=np.random.default_rng(2))
    second = aftsem(ALL_COLUMNS, data[::-1], method=method, resample=5, seed=2)
    assert_allclose(first.beta_star, second.beta_star, atol=1e-6)


@pytest.mark.parametrize("resample", [0, 300])
def test_copies_of_a_row_add_nothing_within_a_cluster(stanford, resample):
    copies = pd.concat([stanford] * 4)
    single = aftsem(STANFORD, stanford, resample=resample, seed=1, robust=True)
    clustered = aftsem(STANFORD + " + cluster(id)", copies, resample=resample, seed=1)
    assert_allclose(clustered.bse, single.bse, rtol=0.15 if resample else 1e-6)
    with pytest.warns(AftsemWarning, match="rows are repeated"):
        unclustered = aftsem(STANFORD, copies, resample=resample, seed=1, robust=True)
    assert_allclose(unclustered.bse, single.bse / 2, rtol=0.15)
    assert "in 157 clusters" in str(clustered)


def test_cox_finds_nothing_in_the_log_rank_residuals(stanford):
    fit = aftsem(STANFORD, stanford, method="logrank")
    cox = sm.PHReg(np.exp(fit.residuals("raw")), stanford[["age", "t5"]], stanford["status"]).fit()
    assert np.abs(cox.tvalues).max() < 0.1


def test_prentice_solves_its_own_score(stanford):
    from direct import kaplan_meier

    _, event, x = arrays(stanford, ["age", "t5"])

    def z_scores(method):
        e = aftsem(STANFORD, stanford, method=method).residuals("raw").to_numpy()
        terms = np.array(
            [
                kaplan_meier(e, event, np.ones(157), e[i] - 1e-9)
                * (x[i] - x[e >= e[i]].mean(axis=0))
                for i in np.flatnonzero(event)
            ]
        )
        return np.abs(terms.sum(axis=0)) / np.linalg.norm(terms, axis=0)

    assert z_scores("prentice").max() < 0.03
    assert z_scores("logrank").max() > 0.2


@every_method
@pytest.mark.parametrize(
    "days", [False, pytest.param(True, marks=pytest.mark.filterwarnings("ignore:.*look rounded"))]
)
def test_a_hundred_thousand_rows(method, days):
    data = simulate.aft_data(100_000, intercept=6, seed=1)
    if days:
        z = data[["z2", "z3"]].round()
        data = data.assign(
            time=np.ceil(data["time"] * np.exp((z - data[["z2", "z3"]]).sum(axis=1))), **z
        )
        data["status"] = np.random.default_rng(0).random(len(data)) < 0.75
    fit = aftsem(ALL_COLUMNS, data, method=method)
    assert fit.converged
    assert_allclose(fit.bse, [0.007, 0.004, 0.004], rtol=0.3)
    if not days:
        assert np.all(np.abs(fit.params - 1) < 4 * fit.bse)


@pytest.mark.parametrize("method", ["buckley", "gehan-poly", "logrank", "prentice"])
def test_arranging_the_rows_of_a_large_sample_changes_nothing(method, monkeypatch):
    rng = np.random.default_rng(1)
    data = simulate.aft_data(400, seed=rng).iloc[rng.integers(0, 400, 600)]
    options = {"weights": rng.uniform(0.5, 2, 600), "cluster": rng.integers(0, 90, 600)}
    plain = aftsem(ALL_COLUMNS, data, method=method, **options)
    monkeypatch.setattr("aftsem.aft.fitting.sample._ARRANGE_ABOVE", 0)
    arranged = aftsem(ALL_COLUMNS, data, method=method, **options)
    assert_allclose(arranged.params, plain.params, atol=1e-8)
    assert_allclose(arranged.bse, plain.bse, rtol=1e-6)
    assert_allclose(arranged.residuals("dfbeta"), plain.residuals("dfbeta"), atol=1e-8)


def test_acceleration_does_not_move_the_buckley_james_root():
    data = simulate.aft_data(20_000, censoring=0.8, seed=1)
    plain = aftsem(ALL_COLUMNS, data, control={"maxiter": 1000, "eps": 1e-7})
    fit = aftsem(ALL_COLUMNS, data)
    assert fit.iters < plain.iters / 2
    assert np.all(np.abs(fit.params - plain.params) < 0.02 * fit.bse)


def test_offset_moves_a_coefficient_by_its_own(stanford):
    plain = aftsem(STANFORD, stanford, method="gehan")
    fit = aftsem(STANFORD + " + offset(2 * t5)", stanford, method="gehan")
    assert_allclose(fit.params, plain.params - [0, 2], atol=1e-10)
    assert_allclose(fit.predict(stanford[:5]), plain.predict(stanford[:5]))


def test_jitter_is_the_row_number_times_root_epsilon(stanford):
    y = np.log(stanford["time"]) + np.arange(1, 158) * np.finfo(float).eps ** 0.5
    expected = aftsem("Surv(I(y), status) ~ age + t5", stanford.assign(y=y), method="gehan").params
    assert_allclose(
        aftsem(STANFORD, stanford, method="gehan", ties="jitter").params, expected, atol=1e-12
    )


def test_start_values(stanford):
    assert_allclose(aftsem(STANFORD, stanford, binit=[0.1, 0.2]).betafirst, [0.1, 0.2])
    assert_allclose(
        aftsem(STANFORD, stanford, binit=pd.Series({"t5": 1, "age": 0})).betafirst,
        [0, 1],
        atol=1e-12,
    )
    assert aftsem(STANFORD, stanford, binit="gehan").params.equals(
        aftsem(STANFORD, stanford, method="jin").params
    )


@pytest.mark.parametrize("method", ["buckley", "jin", "gehan-heller", "logrank"])
def test_running_out_of_iterations_warns(stanford, method):
    with pytest.warns(ConvergenceWarning, match="did not converge in 1 iteration") as caught:
        fit = aftsem(STANFORD, stanford, method=method, control=AftsemControl(maxiter=1))
    assert caught[0].filename == __file__
    assert not fit.converged
    assert "DID NOT CONVERGE" in str(fit)


@every_method
def test_a_level_without_events_is_infinite_and_leaves_the_rest(veteran, method):
    veteran.loc[veteran["celltype"] == "large", "status"] = 0
    with pytest.warns(AftsemWarning, match="Level 'large' of 'celltype' has no events"):
        fit = aftsem(VETERAN, veteran, method=method)
    rest = aftsem(VETERAN, veteran, method=method, subset="celltype != 'large'")
    assert fit.params["celltypelarge"] == np.inf
    assert np.isnan(fit.pvalues["celltypelarge"])
    assert_allclose(fit.params.drop("celltypelarge"), rest.params, atol=1e-5)
    assert_allclose(fit.bse.drop("celltypelarge"), rest.bse, rtol=1e-2)
    medians = fit.predict_median(veteran)
    assert np.array_equal(np.isinf(medians), veteran["celltype"] == "large")


def test_a_reference_level_without_events(veteran):
    veteran.loc[veteran["celltype"] == "adeno", "status"] = 0
    with pytest.warns(AftsemWarning, match="Level 'adeno'"):
        fit = aftsem(VETERAN, veteran, method="gehan")
    assert list(fit.params[2:]) == [-np.inf] * 3
    assert fit.t_test("karno = 0").pvalue < 1e-6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "gehan_poly"}, "Unknown method 'gehan_poly'.*Did you mean 'gehan-poly'"),
        ({"control": {"max.iter": 3}}, "Unknown control option.*'maxiter'"),
        ({"control": {"optimx.alg": "Newton"}}, "Unknown optimx_alg"),
        ({"control": {"eps": 0}}, "eps must be a positive"),
        ({"control": {"use_grad": "no"}}, "use_grad must be True or False"),
        ({"binit": "zero"}, "Unknown binit"),
        ({"binit": [0]}, "binit must hold 2 finite numbers"),
        ({"ties": "efron"}, "Unknown ties"),
        ({"na_action": "drop"}, "Unknown na_action"),
        ({"resample": -1}, "resample must be"),
        ({"resample": 1}, "resample=1"),
        ({"seed": "a"}, "seed must be"),
        ({"n_jobs": 0}, "n_jobs must be"),
        ({"progress": "yes"}, "progress must be"),
        ({"subset": "status == 0"}, "no events"),
        ({"subset": "id <= 2"}, "2 events for 2 coefficients"),
        ({"cluster": np.ones(157)}, "one value only"),
    ],
)
def test_bad_options(stanford, options, message):
    with pytest.raises(AftsemError, match=message):
        aftsem(STANFORD, stanford, **options)


def test_a_standard_error_of_zero_is_withheld(lung):
    formula = "Surv(log(ceiling(time / 365)), status) ~ sex"
    with pytest.warns(AftsemWarning) as caught:
        fit = aftsem(formula, lung, method="gehan", resample=50, seed=1)
    assert "comes out as zero" in str(caught[0].message)
    assert "look rounded" in str(caught[1].message)
    assert fit.pvalues.isna().all()


def test_an_outlier_that_inflates_the_bandwidth_warns():
    data = simulate.aft_data(300, seed=1).assign(y=lambda d: np.log(d["time"]))
    data.loc[0, ["y", "status"]] = 1e5, 0
    with pytest.warns(AftsemWarning, match="Outlying times"):
        aftsem("Surv(y, status) ~ z1 + z2", data, method="gehan-heller")
