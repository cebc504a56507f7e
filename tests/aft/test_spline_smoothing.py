"""The spline's standard errors allow for a smoothness that was estimated."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from aftsem import aftsem, simulate
from aftsem.aft.likelihood.log_likelihood import Likelihood
from aftsem.aft.likelihood.spline_fit import fits_at_smoothing_limits

FORMULA = "Surv(log(time), status) ~ shock + z"
pytestmark = pytest.mark.filterwarnings("ignore::aftsem.AftsemWarning")


def early_deaths(seed, n=300):
    """Shock makes an early death likelier and does nothing later, so it has no one time ratio."""
    rng = np.random.default_rng(seed)
    shock, z = (rng.random(n) < 0.15) * 1.0, rng.normal(size=n)
    early = rng.random(n) < 0.08 + 0.3 * shock
    life = np.exp(0.5 * z + np.where(early, rng.normal(-4, 1, n), np.log(rng.exponential(size=n))))
    end = rng.uniform(1, 1.5, n)
    return pd.DataFrame(
        {"time": np.minimum(life, end), "status": life <= end, "shock": shock, "z": z}
    )


def with_given_smoothing(data, **options):
    """The default fit, and one that is given the same smoothing as if it were known."""
    fit = aftsem(FORMULA, data, method="spline", **options)
    control = {"smoothing": fit._fit.smoothing}
    return fit, aftsem(FORMULA, data, method="spline", control=control, **options)


@pytest.mark.slow
def test_errors_reach_the_scatter_of_a_slope_that_moves_with_the_density():
    pairs = [with_given_smoothing(early_deaths(seed)) for seed in range(40)]
    estimates = np.array([fit.params["shock"] for fit, _ in pairs])
    errors = np.array([[fit.bse["shock"] for fit in pair] for pair in pairs])
    allowed, ignored = np.std((estimates - estimates.mean())[:, None] / errors, axis=0)
    assert ignored > 1.3
    assert allowed == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize(
    "options",
    [{}, {"cluster": np.arange(300) // 2}, {"weights": 1 + np.arange(300) % 2}],
    ids=["plain", "clusters", "weights"],
)
def test_only_the_errors_differ_from_those_for_a_given_smoothing(options):
    pairs = [with_given_smoothing(early_deaths(seed), **options) for seed in range(5)]
    for fit, given in pairs:
        assert_allclose(fit.params, given.params, atol=0.01)
    widening = [fit.bse["shock"] / given.bse["shock"] for fit, given in pairs]
    assert min(widening) > 0.99  # the two fits stop at slightly different points
    assert max(widening) > 1.1


def test_the_allowance_ignores_row_order_and_the_coding_of_covariates():
    data = early_deaths(1)
    recoded = data.assign(z=100 * (data["z"] + data["shock"]))[::-1]
    fit, other = (aftsem(FORMULA, rows, method="spline") for rows in (data, recoded))
    back = np.array([[1, 100], [0, 100]])
    assert_allclose(back @ other.cov_params().to_numpy() @ back.T, fit.cov_params(), rtol=1e-3)


def test_the_limits_lie_where_the_marginal_likelihood_has_dropped_by_the_critical_value():
    data = simulate.aft_data(400, errors="bimodal", seed=0)
    fit = aftsem("Surv(log(time), status) ~ z1 + z2 + z3", data, method="spline")._fit

    def log_marginal(maximum):
        penalty, free = maximum.penalty, np.ix_(maximum.free, maximum.free)
        precisions = np.linalg.eigvalsh(penalty)[-(maximum.distribution.size - 2) :]
        information = np.linalg.slogdet((penalty - maximum.hessian)[free])[1]
        roughness = maximum.params @ penalty @ maximum.params
        return maximum.value + (np.log(precisions).sum() - roughness - information) / 2

    rough, smooth = fits_at_smoothing_limits(
        Likelihood(fit.problem.data), fit.maximum, fit.smoothing
    )
    assert rough.effective_size > fit.maximum.effective_size > smooth.effective_size
    drops = [log_marginal(fit.maximum) - log_marginal(limit) for limit in (rough, smooth)]
    assert_allclose(drops, 6.635 / 2, rtol=0.2)  # the limits are interpolated
