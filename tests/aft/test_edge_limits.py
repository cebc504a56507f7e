"""Limits near the ends of a step curve, against the binomial distribution."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import beta, binom

from aftsem import AftsemWarning, aftsem, survreg
from aftsem.aft.fitting.exact_limits import ExactLimits

LOAD = np.repeat([0.0, 1, 2, 3], 10)
PARTS = pd.DataFrame(
    {"load": LOAD, "life": np.exp(7 - 0.5 * LOAD) * np.random.default_rng(1).weibull(2, 40)}
)
FORMULA, NEW = "Surv(log(life)) ~ load", {"load": [1.5]}
STEP_METHODS = ["buckley", "gehan", "buckley-local", "buckley-weighted"]
DRAWN = {"interval": True, "resample": 40}


def test_without_censoring_the_limits_are_binomial():
    exact = ExactLimits(np.arange(1.0, 21), np.ones(20, bool), np.ones(20), 0)
    start, alive = np.array([-np.inf]), np.arange(20, -1, -1)
    lower, upper = exact.survival(np.arange(21) + 0.5, start, 0.05)
    assert_allclose(lower, np.nan_to_num(beta.ppf(0.025, alive, 21 - alive)))
    assert_allclose(upper, np.nan_to_num(beta.ppf(0.975, alive + 1, 20 - alive), nan=1))
    q = np.array([0.01, 0.2, 0.5, 0.8, 0.99])
    ranks = np.array([binom.ppf(0.025, 20, q), binom.ppf(0.975, 20, q) + 1])
    expected = np.select([ranks < 1, ranks > 20], [-np.inf, np.inf], ranks)
    assert_allclose(exact.quantile(1 - q, start, 0.05), expected)


def test_the_middle_of_a_long_curve_is_left_to_the_draws():
    exact = ExactLimits(np.arange(200.0), np.ones(200, bool), np.ones(200), 0)
    assert np.isnan(exact.survival(np.array([30.0, 170]), np.array([-np.inf]), 0.05)).all()
    assert np.isnan(exact.quantile(np.array([0.2, 0.8]), np.array([-np.inf]), 0.05)).all()


@pytest.mark.parametrize("method", STEP_METHODS)
def test_forty_parts_cannot_vouch_for_one_in_a_thousand(method):
    fit = aftsem(FORMULA, PARTS, method=method)
    with pytest.warns(AftsemWarning, match="lower limit at the quantile 0.001 is 0"):
        assert fit.predict_quantile(NEW, 0.001, **DRAWN)["conf_low"][0] == 0
    with pytest.warns(AftsemWarning, match="upper limit at the quantile 0.999 is infinite"):
        assert fit.predict_quantile(NEW, 0.999, **DRAWN)["conf_high"][0] == np.inf
    with pytest.warns(AftsemWarning, match="is the given time"):
        assert fit.predict_quantile(NEW, 0.01, given=300, **DRAWN)["conf_low"][0] == 300
    none_of_40 = 0.025 ** (1 / 40)
    found = fit.predict_survival_function(NEW, [0, 1], **DRAWN)
    assert_allclose(found, [[1, 1, 1], [1, none_of_40, 1]])


def test_survival_after_the_last_residual_and_after_a_given_time():
    fit = aftsem(FORMULA, PARTS)
    late = fit.predict_survival_function({"load": [3]}, [PARTS["life"].max()], **DRAWN)
    assert_allclose(late, [[0, 0, 1 - 0.025 ** (1 / 40)]])
    left = 40 * fit.predict_survival_function(NEW, [300]).iloc[0, 0]
    soon = fit.predict_survival_function(NEW, [300, 300.0001], given=300, **DRAWN)
    assert_allclose(soon, [[1, 1, 1], [1, 0.025 ** (1 / left), 1]])


@pytest.mark.parametrize(("robust", "rows"), [(False, 120), (True, 40)])
def test_weights_add_rows_only_as_counts(robust, rows):
    fit = aftsem(FORMULA, PARTS, weights=np.full(40, 3), robust=robust)
    found = fit.predict_survival_function(NEW, [1], **DRAWN)
    assert_allclose(found, [[1, 0.025 ** (1 / rows), 1]])


def test_a_quantile_that_is_never_reached_has_a_finite_lower_limit():
    rows = PARTS.assign(life=PARTS["life"].clip(upper=200), failed=PARTS["life"] < 200)
    fit = aftsem("Surv(log(life), failed) ~ load", rows, method="gehan")
    with pytest.warns(AftsemWarning, match="is infinite"):
        estimate, low, high = fit.predict_quantile(NEW, 0.99, **DRAWN).iloc[0]
    assert low < estimate == high == np.inf


def test_a_smooth_distribution_needs_no_such_limits():
    fits = [
        survreg("Surv(life) ~ load", PARTS, dist=d) for d in ("weibull", "lognormal", "loglogistic")
    ]
    for fit in [*fits, aftsem(FORMULA, PARTS, method="spline")]:
        assert fit.predict_quantile(NEW, 0.001, **DRAWN)["conf_low"][0] > 0
