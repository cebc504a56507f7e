"""Where a coefficient is infinite, Cox's fit is that of the limiting partial likelihood."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from aftsem import AftsemError, AftsemWarning, ConvergenceWarning, coxph, coxph_additive

pytestmark = pytest.mark.filterwarnings("ignore:.*holds the response's time")


def sample(n=90):
    rng = np.random.default_rng(3)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["u", "v", "noise"])
    data["stop"] = 1 + np.ceil(10 * rng.exponential(np.exp(-0.5 * data["u"])))
    data["event"] = rng.random(n) < 0.7
    data.loc[:1, ["stop", "event"]] = [[0.5, True], [0.7, True]]
    data["start"] = np.floor(data["stop"] * rng.random(n) * (rng.random(n) < 0.4))
    data["w"], data["g"] = rng.integers(1, 4, n), np.arange(n) // 2 % 2
    data["first"], data["second"] = 1.0 * (data.index == 0), 1.0 * (data.index == 1)
    data["spared"] = 1.0 * (~data["event"] & (data.index % 3 == 0))
    data["dose"] = data["spared"] * rng.uniform(0.001, 5, n)
    data["early"] = 1.0 * (data["stop"] < 6)
    data["mixed"] = 1000 * (data["noise"] + data["early"])
    data["period"] = data["stop"] // 4
    return data


# The terms beside u and v, their limits, the columns whose values no longer compete, and what
# remains of the terms as a covariate.
CASES = {
    "first": ([np.inf], ["first"], []),
    "spared": ([-np.inf], ["spared"], []),
    "dose": ([-np.inf], ["spared"], []),
    "early": ([np.inf], ["early"], []),
    "period": ([-np.inf], ["period"], []),
    "mixed + noise": ([np.inf, -np.inf], ["early"], ["noise"]),
    "first + second + spared": ([np.inf, np.inf, -np.inf], ["first", "second", "spared"], []),
}


def direct_fit(data, columns, strata, ties):
    """Coefficients, covariance and log-likelihood, from a loop over the risk sets."""
    x, w = data[columns].to_numpy(), data["w"].to_numpy()
    start, stop, event = (data[name].to_numpy() for name in ("start", "stop", "event"))
    group, beta = data.groupby(strata).ngroup().to_numpy(), np.zeros(len(columns))
    for _ in range(8):
        log_risk = x @ beta + data["shift"].to_numpy()
        value, score, information = (w * event) @ log_risk, (w * event) @ x, 0
        for code, time in set(zip(group[event], stop[event], strict=True)):
            at_risk = (group == code) & (start < time) & (stop >= time)
            dying = at_risk & event & (stop == time)
            for lost in np.arange(dying.sum()) / dying.sum() * (ties == "efron"):
                risk, weight = w * np.exp(log_risk) * (at_risk - lost * dying), w[dying].mean()
                mean = risk @ x / risk.sum()
                value, score = value - weight * np.log(risk.sum()), score - weight * mean
                information += weight * ((x - mean).T * risk) @ (x - mean) / risk.sum()
        beta = beta + np.linalg.solve(information, score)
    return beta, np.linalg.inv(information), value


def infinite_fit(formula, data, **options):
    with pytest.warns(AftsemWarning, match="is infinite"):
        return coxph(formula, data, **options)


@pytest.mark.parametrize("terms", CASES)
@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("plain", [True, False])
def test_the_finite_part_is_the_fit_to_the_limiting_risk_sets(terms, ties, plain):
    limits, strata, remaining = CASES[terms]
    if plain:
        data = sample().assign(start=0, w=1, g=0, shift=0.0)
        formula = f"Surv(stop, event) ~ u + v + {terms}"
    else:
        data = sample().assign(shift=lambda d: np.sin(d.index))
        formula = f"Surv(start, stop, event) ~ u + v + {terms} + strata(g) + offset(shift)"
    fit = infinite_fit(formula, data, ties=ties, weights="w")
    beta, covariance, value = direct_fit(data, ["u", "v", *remaining], ["g", *strata], ties)
    assert fit.converged
    assert_allclose(fit.params, [*beta[:2], *limits], rtol=0, atol=1e-12)
    assert_allclose(fit.cov_params().iloc[:2, :2], covariance[:2, :2], rtol=0, atol=1e-12)
    assert_allclose(fit.llf, value, rtol=1e-12)


@pytest.mark.parametrize("term", ["first", "spared"])
def test_robust_errors_residuals_and_curves_are_those_without_the_rows(term):
    data = sample().assign(unit=lambda d: d.index // 3)
    fit = infinite_fit(f"Surv(stop, event) ~ u + {term}", data, cluster="unit")
    kept = data[term] == 0
    rest = coxph("Surv(stop, event) ~ u", data[kept], cluster="unit")
    assert_allclose(fit.bse["u"], rest.bse["u"], atol=1e-7)
    assert_allclose(fit.residuals()[kept], rest.residuals(), atol=1e-7)
    new, times = {"u": [0, 1], term: 0}, [2, 5, 10]
    curves = [model.predict_survival_function(new, times) for model in (fit, rest)]
    assert_allclose(*curves, atol=1e-7)


def test_the_limit_does_not_depend_on_the_search():
    formula = "Surv(stop, event) ~ u + first + spared"
    fit = infinite_fit(formula, sample())
    for options in ({"maxiter": 6}, {"init": [1, 60, -60]}, {"init": [0, -3, 3]}):
        other = infinite_fit(formula, sample(), **options)
        assert_allclose([*other.params, other.llf], [*fit.params, fit.llf], rtol=1e-12)
    with pytest.warns(ConvergenceWarning), pytest.warns(AftsemWarning, match="is infinite"):
        assert not coxph(formula, sample(), maxiter=1).converged


def test_a_perfect_ordering_has_a_likelihood_of_one():
    data = {"t": np.arange(1, 201), "x": np.sqrt(np.arange(200))}
    fit = infinite_fit("Surv(t) ~ x", data)
    assert fit.params["x"] == -np.inf
    assert fit.llf == pytest.approx(0, abs=1e-12)


def test_one_pair_out_of_order_keeps_a_coefficient_finite():
    data = sample()
    data.loc[data["stop"].idxmax(), "early"] = 1e-5
    assert np.isfinite(coxph("Surv(stop, event) ~ u + early", data).bse).all()


def test_the_additive_model_names_every_infinite_coefficient():
    with pytest.raises(AftsemError, match=r"'first'.*'spared' is infinite"):
        coxph_additive("Surv(stop, event) ~ u + first + spared", sample())
