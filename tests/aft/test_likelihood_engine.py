"""The engine's value against direct formulas, and its derivatives against differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from aftsem.aft.likelihood.distributions import ExtremeValue, Logistic, Normal
from aftsem.aft.likelihood.log_likelihood import Likelihood
from aftsem.aft.likelihood.observations import Histories, Observations
from aftsem.aft.likelihood.spline_distribution import SplineDistribution

SPLINE = SplineDistribution.on(np.array([-2, -1.2, -0.5, 0.1, 0.4, 1.1, 2.0]))
SHAPE = np.array([-0.4, 0.3, -0.5, 0.2, 0.1, -0.6])
LINEAR = np.array([0.2, 0.5, -0.3, 0.1, 0.2])
DISTRIBUTIONS = {stats.norm: Normal(), stats.logistic: Logistic(), stats.gumbel_l: ExtremeValue()}


def every_kind(changing, n=40):
    rng, kind = np.random.default_rng(0), np.arange(n) % 4
    y, counts = rng.normal(0.5, 0.7, n), np.arange(n) % 3
    bounds = np.r_[0, counts.cumsum()]
    histories = Histories(
        bounds=bounds,
        durations=np.exp(y).repeat(counts) * rng.uniform(0.1, 0.45, bounds[-1]),
        x=rng.normal(size=(bounds[-1], 2)),
        offset=rng.normal(0, 0.1, bounds[-1]),
    )
    return Observations(
        lower=np.where(kind == 2, -np.inf, y),
        upper=y + np.array([0, np.inf, 0, 0.4])[kind],
        entry=np.where((np.arange(n) % 5 == 0) & (kind != 2), y - 1, -np.inf),
        x=rng.normal(size=(n, 2)),
        spread=rng.normal(size=(n, 1)),
        weights=rng.uniform(0.5, 2, n),
        offset=rng.normal(0, 0.1, n),
        histories=histories if changing else None,
    )


def direct_value(data, distribution, k):
    past, scale = data.histories, np.exp(LINEAR[3] + LINEAR[4] * data.spread[k, 0])
    own = slice(*past.bounds[k : k + 2]) if past else slice(0)
    x = np.vstack([past.x[own], data.x[k]]) if past else data.x[[k]]
    offset = np.r_[past.offset[own] if past else [], data.offset[k]]
    edges = np.r_[0, past.durations[own].cumsum() if past else [], np.inf]
    paces = np.exp(-LINEAR[0] - x @ LINEAR[1:3] - offset)

    def survival(y):
        if np.isinf(y):
            return float(y < 0)
        return distribution.sf(np.log(np.diff(np.minimum(edges, np.exp(y))) @ paces) / scale)

    lower, upper = data.lower[k], data.upper[k]
    if lower == upper:
        mass = (survival(lower - 1e-5) - survival(lower + 1e-5)) / 2e-5
    else:
        mass = survival(lower) - survival(upper)
    return np.log(mass / survival(data.entry[k]))


@pytest.mark.parametrize("changing", [False, True])
@pytest.mark.parametrize("reference", DISTRIBUTIONS, ids=lambda distribution: distribution.name)
def test_the_value_equals_each_subjects_probability(reference, changing):
    data = every_kind(changing)
    expected = np.array([direct_value(data, reference, k) for k in range(len(data))])
    likelihood = Likelihood(data)
    assert_allclose(
        likelihood.contributions(LINEAR, DISTRIBUTIONS[reference])[0], expected, rtol=1e-5
    )
    assert likelihood.at(LINEAR, DISTRIBUTIONS[reference]).value == pytest.approx(
        expected @ data.weights
    )


@pytest.mark.parametrize("changing", [False, True])
@pytest.mark.parametrize(
    "distribution",
    [*DISTRIBUTIONS.values(), SPLINE],
    ids=lambda distribution: type(distribution).__name__,
)
def test_the_derivatives_equal_differences(distribution, changing):
    likelihood, params = Likelihood(every_kind(changing)), np.r_[LINEAR, SHAPE[: distribution.size]]
    at = likelihood.at(params, distribution)
    for k, step in enumerate(1e-6 * np.eye(len(params))):
        above, below = (
            likelihood.at(params + step, distribution),
            likelihood.at(params - step, distribution),
        )
        assert at.gradient[k] == pytest.approx((above.value - below.value) / 2e-6, rel=1e-6)
        assert_allclose(at.hessian[k], (above.gradient - below.gradient) / 2e-6, 1e-6, 1e-5)
    scores = likelihood.contributions(params, distribution)[1]
    assert_allclose(likelihood.data.weights @ scores, at.gradient)


def test_a_straight_spline_is_the_extreme_value_distribution():
    u = np.linspace(-4, 3, 50)
    assert_allclose(SPLINE.log_density(u).value, stats.gumbel_l.logpdf(u))


def test_a_bent_spline_is_a_distribution():
    distribution, u = SPLINE.with_shape(SHAPE), np.linspace(-30, 8, 20001)
    mass = integrate.cumulative_trapezoid(np.exp(distribution.log_density(u).value), u)
    assert_allclose(distribution.survival(u[1:]), 1 - mass, atol=1e-6)
    levels = np.array([1, 1 - 1e-9, 0.7, 0.2, 1e-9, 0])
    assert_allclose(distribution.survival(distribution.inverse_survival(levels)), levels, rtol=1e-9)
