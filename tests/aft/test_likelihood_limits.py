"""Limits of a likelihood fit's predictions, against profiles, exact limits and the delta method."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from aftsem import aftsem, survreg
from aftsem.prediction.individual.summaries import Subjects

pytestmark = pytest.mark.filterwarnings("ignore::aftsem.AftsemWarning")
ENDS, ONE = ["conf_low", "conf_high"], pd.DataFrame({"g": [1]})
Z = stats.norm.isf(0.025)


def fleet(failures, units, g=1):
    """Units followed for 365 days, of which few fail."""
    days = np.round(365 * ((np.arange(failures) + 0.5) / max(failures, 1)) ** 0.8)
    counts = [1] * failures + [units - failures]
    return pd.DataFrame({"t": np.r_[days, 365], "e": [1] * failures + [0], "n": counts, "g": g})


def two_fleets(first, second):
    rows = pd.concat([fleet(first, 5000, 0), fleet(second, 5000, 1)], ignore_index=True)
    return rows.assign(x=np.cos(np.arange(len(rows))) * rows["e"])


def band(fit, time, row=ONE, **options):
    return fit.predict_survival_function(row, [time], interval=True, **options)[ENDS].to_numpy()[0]


def lives(fit, q, **options):
    return fit.predict_quantile(ONE, q, interval=True, **options)[ENDS].to_numpy()[0]


def exact(failures, units):
    return stats.binomtest(units - failures, units).proportion_ci()


@pytest.mark.parametrize("dist", ["weibull", "lognormal", "loglogistic", "exponential"])
def test_survival_with_five_failures_has_about_the_binomial_limits(dist):
    fit = survreg("Surv(t, e) ~ 1", fleet(5, 405), weights="n", dist=dist)
    assert_allclose(1 - band(fit, 365), 1 - np.array(exact(5, 405)), rtol=0.12)


def test_a_far_quantile_has_about_the_profile_limits():
    rows = fleet(10, 2000)
    fit, y = survreg("Surv(t, e) ~ 1", rows, weights="n"), np.log(rows["t"])

    def profile(log_life):
        def loss(log_shape):
            u = np.log(-np.log(0.9)) + np.exp(log_shape) * (y - log_life)
            return -rows["n"] @ (rows["e"] * (u + log_shape) - np.exp(u))

        return optimize.minimize_scalar(loss, bounds=(-3, 3)).fun

    best = np.log(fit.predict_quantile(ONE, 0.1).iloc[0])
    level = profile(best) + Z**2 / 2
    wanted = [optimize.brentq(lambda at: profile(at) - level, best, best + k) for k in (-2, 6)]
    assert_allclose(np.log(lives(fit, 0.1)) - best, np.array(wanted) - best, rtol=0.1)


@pytest.mark.parametrize("robust", [False, True])
def test_with_many_events_the_limits_are_the_delta_methods(robust):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"t": rng.lognormal(size=3000)})
    fit = survreg("Surv(t) ~ 1", rows, dist="lognormal", robust=robust)
    assert_allclose(np.log(lives(fit, 0.5)), fit.ancillary().loc[0, ENDS].astype(float), atol=1e-4)


@pytest.mark.parametrize("given", [None, 100])
@pytest.mark.parametrize("model", ["spline", "~ 1", "strata", "spread"])
def test_quantiles_and_survival_have_one_band(model, given):
    rows = two_fleets(12, 8)
    if model == "spline":
        fit = aftsem("Surv(log(t), e) ~ g", rows, weights="n", method="spline", robust=False)
    else:
        formula = "Surv(t, e) ~ g" + " + strata(g)" * (model == "strata")
        fit = survreg(formula, rows, weights="n", spread="~ g" if model == "spread" else None)
    early, late = lives(fit, 0.002, given=given)
    risks = 1 - np.array([band(fit, early, given=given)[0], band(fit, late, given=given)[1]])
    assert_allclose(risks, 0.002, rtol=1e-3)
    assert_allclose(1 - band(fit, 365), 1 - np.array(exact(8, 5000)), rtol=0.35)


def test_counts_are_rows_and_sampling_weights_have_no_unit():
    rows = fleet(6, 300)
    counted = survreg("Surv(t, e) ~ 1", rows, weights="n")
    rows = rows.loc[rows.index.repeat(rows["n"])].reset_index()
    assert_allclose(lives(survreg("Surv(t, e) ~ 1", rows), 0.1), lives(counted, 0.1), rtol=1e-3)
    light, heavy = (
        survreg("Surv(t, e) ~ 1", rows.assign(w=w), weights="w", robust=True) for w in (0.01, 500)
    )
    assert_allclose(lives(light, 0.1), lives(heavy, 0.1), rtol=1e-3)


def test_late_entry_and_inspections_keep_the_binomial_limits():
    rows = fleet(8, 1000)
    wanted = 1 - np.array(exact(8, 1000))
    entered = survreg("Surv(a, t, e) ~ 1", rows.assign(a=20), weights="n")
    assert_allclose(1 - band(entered, 365, given=20), wanted, rtol=0.15)
    upper = np.ceil(rows["t"] / 73) * 73
    rows = rows.assign(a=(upper - 73 * rows["e"]).replace(0, np.nan), b=upper.where(rows["e"] == 1))
    inspected = survreg("Surv(a, b, type='interval2') ~ 1", rows, weights="n")
    assert_allclose(1 - band(inspected, 365), wanted, rtol=0.15)


def test_a_group_without_events_has_the_limit_of_a_count_of_zero():
    rows = two_fleets(16, 0).assign(x=lambda rows: np.arange(len(rows)) % 2)
    fit, row = survreg("Surv(t, e) ~ g + x", rows, weights="n"), ONE.assign(x=rows["x"].iloc[-1])
    wanted = 1 - np.array(exact(0, 5000))
    assert_allclose(1 - band(fit, 365, row), wanted, rtol=1e-3)
    adjusted = fit.adjusted_survival("g", [365], newdata=row, interval=True)
    assert_allclose([1 - adjusted[end][1].iloc[0] for end in ENDS], wanted, rtol=1e-3, atol=1e-12)
    life = fit.predict_quantile(row, wanted[0], interval=True)
    assert_allclose(life[ENDS].iloc[0], [365, np.inf], rtol=1e-3)


def test_adjusted_curves_and_contrasts_of_rare_events_are_about_binomial():
    fit = survreg("Surv(t, e) ~ g", two_fleets(16, 4), weights="n")
    gain = fit.contrast("g", times=365).iloc[0]
    assert_allclose(gain["std_error"], np.sqrt(16 + 4) / 5000, rtol=0.01)
    assert_allclose(gain["p_value"], 2 * stats.norm.sf(12 / np.sqrt(20)), rtol=0.05)
    curves = fit.adjusted_survival("g", [365], interval=True)
    risks = [1 - curves[end][1].iloc[0] for end in ENDS]
    assert_allclose(risks, 1 - np.array(exact(4, 5000)), rtol=0.2)


def test_a_restricted_mean_of_exponential_lives_has_the_limits_of_their_rate():
    fit = survreg("Surv(t, e) ~ 1", fleet(5, 405), weights="n", dist="exponential")
    rates = -np.log(band(fit, 365)) / 365
    rows = Subjects.of(fit._design, ONE).rows
    found = fit._record.curves.restricted_mean_limits(
        rows, np.array([[365.0]]), np.array([65.0]), 0.05
    )
    assert_allclose(365 - found.ravel(), 300 + np.expm1(-300 * rates) / rates, rtol=0.01)
