"""gehan-induced and huber against their direct formulas."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from direct import ALL_COLUMNS, arrays, imputation_matrix, pairs
from numpy.testing import assert_allclose
from scipy.stats import norm

from aftsem import AftsemWarning, aftsem, simulate

COLUMNS = ["z1", "z2", "z3"]


def induced_step(beta, covariance, y, event, x, w):
    """Newton's step on Brown and Wang's score over all pairs."""
    u, weight = pairs(y - x @ beta, event, w)
    d = x[None, :] - x[:, None]
    r = np.sqrt(np.einsum("ijk,kl,ijl->ij", d, covariance, d)) + 1e-100
    score = np.einsum("ij,ijk->k", weight * norm.cdf(u / r), d)
    return np.linalg.solve(np.einsum("ij,ijk,ijl->kl", weight * norm.pdf(u / r) / r, d, d), score)


@pytest.mark.parametrize("seed", range(3))
def test_induced_is_the_root_over_all_pairs_under_its_own_covariance(seed):
    data, counts = simulate.aft_data(120, seed=seed), 1 + np.arange(120) % (seed + 1)
    fit = aftsem(
        ALL_COLUMNS,
        data,
        method="gehan-induced",
        weights=counts,
        robust=False,
        control={"eps": 1e-8},
    )
    rest = fit.cov_params().to_numpy(), *arrays(data, COLUMNS), counts
    assert_allclose(induced_step(fit.params.to_numpy(), *rest) / fit.bse, 0, atol=1e-4)
    gehan = aftsem(ALL_COLUMNS, data, method="gehan", weights=counts).params.to_numpy()
    assert np.abs(induced_step(gehan, *rest) / fit.bse).max() > 1e-2


def test_induced_by_points_is_near_the_sum_over_pairs(monkeypatch):
    data = simulate.aft_data(2000, seed=1)
    by_pairs = aftsem(ALL_COLUMNS, data, method="gehan-induced")
    monkeypatch.setattr("aftsem.aft.methods.gehan_induced._MOST_PAIR_CELLS", 30)
    by_points = aftsem(ALL_COLUMNS, data, method="gehan-induced")
    assert 0 < np.abs((by_points.params - by_pairs.params) / by_pairs.bse).max() < 0.005


def test_induced_keeps_a_perfect_fit():
    x = np.arange(12.0)
    with pytest.warns(UserWarning, match="No standard error"):
        fit = aftsem("Surv(I(y)) ~ x", {"x": x, "y": 2 * x + 1}, method="gehan-induced")
    assert fit.params["x"] == pytest.approx(2)


def huber_step(beta, y, event, x):
    """The regression of the imputed ψ on the covariates."""
    e = y - x @ beta
    low, centre, high = np.quantile(e[event], [0.25, 0.5, 0.75], method="averaged_inverted_cdf")
    reach = 1.345 * (high - low) / 1.349
    psi = imputation_matrix(e, event, np.ones(len(e))) @ np.clip(e - centre, -reach, reach)
    return np.linalg.lstsq(x - x.mean(axis=0), psi, rcond=None)[0]


@pytest.mark.filterwarnings("ignore::aftsem.ConvergenceWarning")
@pytest.mark.parametrize("seed", range(3))
def test_huber_takes_the_steps_of_the_direct_formula(seed):
    data = simulate.aft_data(80, errors="logistic", censoring=0.4, seed=seed)
    beta = start = np.array([0.5, 1.2, 0.8])
    for _ in range(3):
        beta = beta + huber_step(beta, *arrays(data, COLUMNS))
    fit = aftsem(ALL_COLUMNS, data, method="huber", binit=start, control={"maxiter": 3})
    assert_allclose(fit.params, beta, rtol=1e-9)
    final = aftsem(ALL_COLUMNS, data, method="huber")
    left = huber_step(final.params.to_numpy(), *arrays(data, COLUMNS))
    assert_allclose(left / final.bse, 0, atol=0.05)  # the equations jump, so they may lack a root


def test_huber_without_censoring_is_robust_regression():
    data = simulate.aft_data(2000, errors="logistic", censoring=0, seed=1)
    y, _, x = arrays(data, COLUMNS)
    fit, robust = aftsem(ALL_COLUMNS, data, method="huber"), sm.RLM(y, sm.add_constant(x)).fit()
    assert_allclose((fit.params - robust.params[1:]) / fit.bse, 0, atol=0.05)
    assert_allclose(fit.bse, robust.bse[1:], rtol=0.03)


def test_huber_does_not_follow_an_outlier_further():
    data = simulate.aft_data(100, seed=1)
    row = data.index[data["status"] == 1][0]
    near, far = (
        aftsem(
            ALL_COLUMNS,
            data.assign(time=data["time"].mask(data.index == row, time)),
            method="huber",
        )
        for time in (1e-4, 1e-40)
    )
    assert_allclose((near.params - far.params) / near.bse, 0, atol=0.01)


def test_smoothing_that_exaggerates_an_effect_gives_a_warning():
    """Follow-up ends at the twentieth event, of which the unexposed have few."""
    rng, exposed = np.random.default_rng(1), np.arange(400) % 2
    life = np.exp(-2.0 * exposed) * rng.exponential(size=400)
    end = np.sort(life)[19]
    data = pd.DataFrame({"time": np.minimum(life, end), "status": life <= end, "exposed": exposed})
    formula = "Surv(log(time), status) ~ exposed"
    with pytest.warns(AftsemWarning, match="inform 'exposed' for induced smoothing"):
        smoothed = aftsem(formula, data, method="gehan-induced")
    exact = aftsem(formula, data, method="gehan")
    assert (smoothed.params < exact.params - exact.bse / 5).all()
