"""Zeng and Lin's estimator, against sums over all pairs."""

import direct
import numpy as np
import pytest
from direct import ALL_COLUMNS, STANFORD
from numpy.testing import assert_allclose

from aftsem import AftsemError, ConvergenceWarning, aftsem, compare, datasets, simulate
from aftsem.aft.fitting.sample import Sample
from aftsem.aft.ranks.kernel_likelihood import KernelLikelihood

BANDWIDTHS = (0.5, 0.3)
SIMULATED = "Surv(log(time), status) ~ z1 + z2 + z3"


def slope(function, point, step=1e-4):
    moves = step * np.eye(len(point))
    return np.array([function(point + m) - function(point - m) for m in moves]) / (2 * step)


def test_likelihood_and_derivatives_equal_the_direct_sums():
    rng = np.random.default_rng(0)
    y, x = rng.standard_t(2, 60).round(1), rng.normal(size=(60, 2))
    event, w, beta = rng.random(60) < 0.7, rng.uniform(0.3, 2, 60), np.array([0.2, -0.1])

    def value(beta, w=w):
        return direct.kernel_likelihood(beta, y, event, x, w, BANDWIDTHS)

    found = KernelLikelihood(Sample(y, event, x, w, None, np.eye(2), 1.0), beta, BANDWIDTHS)
    assert found.value == pytest.approx(value(beta), rel=1e-9)
    assert_allclose(found.gradient, slope(value, beta), rtol=1e-6)
    assert_allclose(found.curvature, -slope(lambda b: slope(value, b), beta), rtol=1e-5)
    by_weight = slope(lambda t: slope(lambda b: value(b, w * np.exp(t)), beta), np.zeros(60))
    assert_allclose(found.row_scores, by_weight, atol=1e-5)


def test_pbc_equals_a_maximisation_over_all_pairs():
    formula = "Surv(log(time), status == 2) ~ age + log(albumin) + log(bili) + edema + log(protime)"
    control = {"bandwidth": [0.399538, 0.174572]}
    fit = aftsem(formula, datasets.load("pbc"), method="kernel", control=control)
    errors = np.array([0.006039, 0.514101, 0.068703, 0.347941, 0.795533])
    expected = [-0.028459, 1.521592, -0.610518, -0.858787, -2.409779]
    assert_allclose((fit.params - expected) / errors, 0, atol=1e-3)
    inverse_curvature = fit._fit.problem.covariance(fit._fit.influence().bread)
    assert_allclose(np.sqrt(np.diag(inverse_curvature)), errors, rtol=1e-3)
    assert "bandwidths 0.3995 and 0.1746" in str(fit.summary())


def test_default_bandwidths_come_from_gehans_residuals(stanford):
    y, event, x = direct.arrays(stanford, ["age", "t5"])
    residuals = y - x @ aftsem(STANFORD, stanford, method="gehan").params.to_numpy()
    expected = (8 * 2**0.5 / 3) ** 0.2 * residuals[event].std(ddof=1) * event.sum() ** -0.2
    assert_allclose(aftsem(STANFORD, stanford, method="kernel").bandwidth, (expected, expected))


def closed_study(seed, rows=600):
    """A placebo, in a study that closes when 30% have had the event."""
    life = np.random.default_rng(seed).standard_exponential(rows)
    return {"time": np.minimum(life, 0.36), "status": life < 0.36, "arm": np.arange(rows) % 2}


def test_a_placebo_has_no_effect_in_a_study_that_closes_on_one_day():
    fits = [aftsem(ALL_COLUMNS, closed_study(seed), method="kernel") for seed in range(40)]
    assert sum(fit.pvalues["arm"] < 0.05 for fit in fits) <= 5  # chance gives more once in 70


def test_unequal_bandwidths_at_the_end_of_a_study_get_a_warning():
    with pytest.warns(UserWarning, match="bandwidths differ.* of 'arm' by over"):
        aftsem(ALL_COLUMNS, closed_study(0), method="kernel", control={"bandwidth": (0.4, 0.15)})


def test_counts_choose_the_bandwidths_of_repeated_rows():
    data, counts = simulate.aft_data(150, seed=1), np.random.default_rng(0).integers(1, 4, 150)
    weighted = aftsem(SIMULATED, data, method="kernel", weights=counts, robust=False)
    repeated = aftsem(SIMULATED, data.loc[data.index.repeat(counts)], method="kernel", robust=False)
    assert_allclose(weighted.bandwidth, repeated.bandwidth)
    assert_allclose(weighted.bse, repeated.bse, rtol=1e-4)


def test_two_humps_give_a_smaller_error_than_gehans_and_its_bias_is_estimated():
    errors, gehans, biases = [], [], []
    for seed in range(60):
        fit = aftsem(
            SIMULATED, simulate.aft_data(200, errors="bimodal", seed=seed), method="kernel"
        )
        errors.append(fit.params - 1)
        gehans.append(fit.betafirst - 1)
        biases.append(fit._fit.problem.to_user(fit._fit.influence().bias))
    errors = np.array(errors)
    assert np.mean(errors**2) < 0.8 * np.mean(np.square(gehans))
    assert np.mean((errors - biases) ** 2) < np.mean(errors**2)
    assert np.mean(biases) == pytest.approx(errors.mean(), abs=3 * errors.std() / errors.size**0.5)


def test_resampled_errors_are_near_the_robust_ones():
    data = simulate.aft_data(300, seed=1)
    resampled = aftsem(SIMULATED, data, method="kernel", resample=100, seed=1)
    assert_allclose(resampled.bse, aftsem(SIMULATED, data, method="kernel", robust=True).bse, 0.3)


def test_thin_data_and_early_stops_get_warnings(stanford):
    data = simulate.aft_data(30, seed=1)
    with pytest.warns(UserWarning, match="fewer than 10 events for each"):
        aftsem(SIMULATED, data, method="kernel")
    data = simulate.aft_data(600, seed=1)
    end = data["time"].quantile(0.15)
    data = data.assign(status=data["status"] * (data["time"] < end), time=data["time"].clip(0, end))
    with pytest.warns(UserWarning, match="Over 80% of the rows are censored"):
        aftsem(SIMULATED, data, method="kernel")
    with pytest.warns(UserWarning, match="under half its default"):
        aftsem(
            SIMULATED,
            simulate.aft_data(200, seed=1),
            method="kernel",
            control={"bandwidth": (0.1, 0.2)},
        )
    with pytest.warns(ConvergenceWarning, match="Raise maxiter"):
        aftsem(STANFORD, stanford, method="kernel", control={"maxiter": 1})


def test_steps_wider_than_a_bandwidth_get_a_warning():
    rng = np.random.default_rng(0)
    months = np.ceil(7 * rng.standard_exponential(300))
    data = {"time": months, "status": np.ones(300), "arm": np.arange(300) % 2}
    with pytest.warns(UserWarning, match="wider than a bandwidth"):
        aftsem(ALL_COLUMNS, data, method="kernel")


def test_a_coefficient_that_rests_on_few_rows_has_few_degrees_of_freedom():
    data = simulate.aft_data(300, seed=1).assign(rare=np.arange(300) < 6)
    fit = aftsem(SIMULATED + " + rare", data, method="kernel")
    reach = (fit.conf_int().iloc[:, 1] - fit.params) / fit.bse
    assert reach.iloc[:3].max() < 2 and reach.iloc[3] > 2.5


@pytest.mark.parametrize(
    ("method", "bandwidth", "message"),
    [
        ("kernel", 0.5, "takes two bandwidths"),
        ("kernel", (1, 2, 3), "one number, or two"),
        ("kernel", (1, -1), "bandwidth"),
        ("gehan-heller", (1, 1), "are for method='kernel'"),
    ],
)
def test_bad_bandwidths_are_refused(stanford, method, bandwidth, message):
    with pytest.raises(AftsemError, match=message):
        aftsem(STANFORD, stanford, method=method, control={"bandwidth": bandwidth})


def test_a_perfect_fit_has_no_bandwidths():
    data = {"time": np.exp(np.arange(20) / 10), "status": np.ones(20), "x": np.arange(20)}
    with pytest.raises(AftsemError, match="no spread"):
        aftsem(ALL_COLUMNS, data, method="kernel")


def test_compare_takes_the_further_methods():
    methods = ["kernel", "buckley-local", "buckley-weighted"]
    table = compare(SIMULATED, simulate.aft_data(500, seed=1), methods=methods)
    assert list(table.columns) == methods
    assert_allclose(table, 1, atol=0.3)
