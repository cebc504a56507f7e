"""The fast sums against the direct ones."""

import numpy as np
import pytest
from direct import (
    ALL_COLUMNS,
    STANFORD,
    arrays,
    heller_covariance,
    heller_loss,
    imputation_matrix,
    quartic_loss,
)
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from aftsem import aftsem, simulate
from aftsem.aft.fitting.sample import Sample
from aftsem.aft.methods.gehan_heller import HellerLoss
from aftsem.aft.methods.gehan_poly import smoothed
from aftsem.numerics.risk_sets.imputation import impute
from aftsem.numerics.risk_sets.sums import IntervalSums, RiskSets


def sample(seed, outliers=False, tied=False):
    rng = np.random.default_rng(seed)
    y, x = rng.normal(size=150), rng.normal(size=(150, 2))
    if outliers:
        y[:6] = [-1e4, -40, 25, 25.1, 300, 1e5]
    if tied:
        y, x = y.round(1), x.round()
    return Sample(y, rng.random(150) < 0.6, x, rng.exponential(size=150), None, np.eye(2), 1.0)


def differenced(function, beta, step):
    return np.array([function(beta + h) - function(beta - h) for h in step * np.eye(len(beta))]) / (
        2 * step
    )


@pytest.mark.parametrize("as_in_r", [False, True])
@pytest.mark.parametrize("bandwidth", [0.003, 0.3, 20])
@pytest.mark.parametrize("outliers", [False, True])
def test_heller_loss_score_and_curvature(as_in_r, bandwidth, outliers):
    s, beta = sample(1, outliers), np.array([0.3, -0.2])
    loss = HellerLoss(s, bandwidth, s.weights * ~s.event if as_in_r else None, beta)

    def direct(b):
        return heller_loss(b, s.y, s.event, s.z, s.weights, bandwidth, as_in_r)

    value, gradient = loss.value_and_gradient
    assert value == pytest.approx(direct(beta), rel=1e-10)
    assert_allclose(gradient, differenced(direct, beta, 2e-3 * bandwidth), rtol=1e-5)
    slope = differenced(lambda b: loss.moved_to(b).value_and_gradient[1], beta, 1e-4 * bandwidth)
    assert_allclose(loss.curvature(), slope, atol=1e-5 * np.abs(slope).max())


@pytest.mark.parametrize("outliers", [False, True])
def test_heller_covariance(outliers):
    data = simulate.aft_data(200, seed=3)
    if outliers:
        data.loc[:3, "time"] = [1e-40, 1e-9, 1e12, 1e60]
    w = np.random.default_rng(0).uniform(0.5, 2, 200)
    control = {"bandwidth": 0.25, "heller_variance": True}
    fit = aftsem(ALL_COLUMNS, data, method="gehan-heller", weights=w, control=control)
    expected = heller_covariance(fit.params.to_numpy(), *arrays(data, ["z1", "z2", "z3"]), w, 0.25)
    assert_allclose(fit.cov_params(), expected, atol=1e-9 * expected.max(), rtol=0)


@pytest.mark.parametrize("eps", [1e-6, 1e-3, 0.1, 5])
@pytest.mark.parametrize("tied", [False, True])
def test_quartic_loss_and_gradient(eps, tied):
    s, beta = sample(2, tied=tied), np.array([0.3, -0.2]) + eps / 7
    loss = s.gehan_loss()

    def direct(b):
        return quartic_loss(b, s.y, s.event, s.z, s.weights, eps)

    value, gradient = smoothed(loss, loss.at(beta), eps)
    assert value == pytest.approx(direct(beta), rel=1e-12)
    assert_allclose(gradient, differenced(direct, beta, eps / 1000), rtol=1e-5)


@pytest.mark.parametrize("algorithm", ["BFGS", "L-BFGS", "L-BFGS-B", "CG", "Nelder-Mead"])
@pytest.mark.parametrize("use_grad", [True, False])
def test_every_optimiser_finds_the_minimum(stanford, algorithm, use_grad):
    control = {"optimx_alg": algorithm, "use_grad": use_grad}
    heller = aftsem(STANFORD, stanford, method="gehan-heller", control=control)
    assert_allclose(heller.params, [-0.04955342988, -0.07220588404], atol=1e-8)
    narrow = aftsem(STANFORD, stanford, method="gehan-poly", control=control)
    assert_allclose(narrow.params, [-0.04861196, -0.06112750], atol=1e-5)
    wide = aftsem(STANFORD, stanford, method="gehan-poly", control={**control, "gehan_eps": 0.5})
    args = (*arrays(stanford, ["age", "t5"]), np.ones(157), 0.5)
    direct = minimize(quartic_loss, [0, 0], args, method="Nelder-Mead", options={"xatol": 1e-8})
    assert_allclose(wide.params, direct.x, atol=1e-5)


def test_imputation():
    s = sample(4)
    expected = imputation_matrix(s.y, s.event, s.weights) @ s.y
    assert_allclose(impute(s.y[None], s.event, s.weights[None], 0)[0], expected, atol=1e-12)


def test_imputation_by_hand_with_a_tie_and_a_censored_maximum():
    # The event at 1 comes before the censoring at 1, which then shares out over 2 and 4 equally.
    residuals, event = np.array([[1.0, 1, 2, 4]]), np.array([False, True, True, False])
    assert_allclose(impute(residuals, event, np.ones((1, 4)), 1e-11), [[3, 1, 2, 4]])


@pytest.mark.parametrize("strata", [1, 4, 300])
def test_risk_sets(strata):
    rng = np.random.default_rng(strata)
    start = rng.integers(0, 8, 900).astype(float)
    stop, group, v = (
        start + rng.integers(1, 8, 900),
        rng.integers(0, strata, 900),
        rng.normal(size=(900, 2)),
    )
    risk = RiskSets(stop, start, group)
    times = risk.times[:, None]
    inside = (start < times) & (times <= stop) & (group == risk.stratum[:, None])
    increments = rng.random(risk.size)
    for sums in (risk, IntervalSums(risk)):
        assert_allclose(sums.at_risk(v), inside @ v, atol=1e-11)
        assert_allclose(sums.exposure(increments), increments @ inside, atol=1e-11)
