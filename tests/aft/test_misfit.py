"""Standard errors where the model is wrong, and coefficients that a few extreme rows decide."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from direct import METHODS
from numpy.testing import assert_allclose

from aftsem import AftsemWarning, aftsem, coxph, simulate, survreg

FORMULA = "Surv(log(time), status) ~ x + z"
pytestmark = pytest.mark.filterwarnings("ignore:.*(rounded|spread)")


def fanning(n, seed=0):
    """The spread grows with the distance of x from its mean, which the model's errors ignore."""
    rng = np.random.default_rng(seed)
    x, z = rng.uniform(-1, 1, n), rng.normal(size=n)
    time = np.exp(0.5 * x + 0.5 * z + np.abs(x) * rng.normal(size=n))
    return pd.DataFrame({"time": time, "status": 1, "x": x, "z": z})


def test_without_censoring_least_squares_gets_whites_errors():
    data = fanning(20_000)
    ols = sm.OLS(np.log(data["time"]), sm.add_constant(data[["x", "z"]])).fit()
    fit = aftsem(FORMULA, data)
    assert ols.HC0_se["x"] > 1.25 * ols.bse["x"]
    assert_allclose(fit.bse, ols.HC0_se[1:], rtol=0.02)
    assert "widened to allow for misfit" in str(fit.summary())
    assert aftsem(FORMULA, data, robust=False).bse["x"] < 0.8 * fit.bse["x"]


@pytest.mark.parametrize("method", ["buckley", "gehan", "logrank", "prentice", "huber"])
def test_the_observed_slope_is_the_change_of_the_score(method):
    data = fanning(20_000)
    limit = np.exp(np.random.default_rng(1).uniform(-1, 3, len(data)))
    data = data.assign(time=np.minimum(data["time"], limit), status=data["time"] < limit)
    fit = aftsem(FORMULA, data, method=method)._fit
    process = type(fit.influence().process)

    def score(move):
        return fit.score(process(fit.sample, fit.beta + move)).total

    slope = np.column_stack([score(move) - score(-move) for move in 0.03 * np.eye(2)]) / 0.06
    assert_allclose(fit.influence().observed_parts()[1], slope, atol=0.08 * slope.max())


@pytest.mark.parametrize("method", ["gehan", "spline"])
def test_errors_match_the_scatter_of_estimates_under_a_wrong_model(method):
    fits = [aftsem(FORMULA, fanning(400, seed), method=method) for seed in range(100)]
    scatter = np.std([fit.params["x"] for fit in fits])
    assert np.median([fit.bse["x"] for fit in fits]) == pytest.approx(scatter, rel=0.25)
    assert aftsem(FORMULA, fanning(400), method=method, robust=False).bse["x"] < 0.7 * scatter


@pytest.mark.parametrize("method", [*METHODS, "spline"])
def test_a_true_model_keeps_about_its_errors(method):
    formula, ratios = "Surv(log(time), status) ~ z1 + z2 + z3", []
    for seed in range(7):
        data = simulate.aft_data(200, seed=seed)
        fit, model = (aftsem(formula, data, method=method, robust=r) for r in (None, False))
        ratios.append(fit.bse / model.bse)
    assert np.min(ratios) > 1 - 1e-12
    assert np.median(ratios) < 1.05


def with_outliers(count, n=300):
    rng = np.random.default_rng(0)
    x, z = rng.lognormal(0, 0.3, n), rng.normal(size=n)
    time = rng.exponential(size=n) / x
    x[:count] = rng.uniform(30, 40, count)
    return pd.DataFrame({"time": time, "status": 1, "x": x, "z": z})


MODELS = [
    lambda side, data: aftsem("Surv(log(time), status) ~ " + side, data, method="logrank"),
    lambda side, data: aftsem("Surv(log(time), status) ~ " + side, data, method="spline"),
    lambda side, data: survreg("Surv(time, status) ~ " + side, data),
    lambda side, data: coxph("Surv(time, status) ~ " + side, data),
]


@pytest.mark.parametrize("model", MODELS)
def test_extreme_rows_are_named_and_the_cure_works(model):
    data = with_outliers(4)
    for side in ("x + z", "I(100 - x) + z"):
        with pytest.warns(AftsemWarning, match=r"extreme rows decide .*x.*\(index 0, 1, 2, 3\)"):
            assert "extreme rows" in str(model(side, data).summary())
    assert "extreme rows" not in str(model("pmin(x, 3) + z", data).summary())


@pytest.mark.parametrize("model", MODELS)
def test_skewness_interactions_and_many_far_rows_are_no_outliers(model):
    data = with_outliers(100, n=1000)
    data = data.assign(skewed=np.exp(1.2 * data["z"]), arm=data.index % 20 < 11)
    for side in ("x", "skewed", "z * arm"):
        assert "extreme rows" not in str(model(side, data).summary())
