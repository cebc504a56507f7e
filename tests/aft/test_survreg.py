"""survreg against R, published fits, and the likelihood written out with SciPy."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats
from statsmodels.tools.numdiff import approx_hess

from aftsem import AftsemError, AftsemWarning, anova, datasets, survreg

STORED = json.loads((Path(__file__).parents[1] / "reference" / "survreg.json").read_text())
DATA = pd.DataFrame(STORED["data"])
INTERVALS = "Surv(lower, upper, type='interval2') ~ x + g"
DISTRIBUTIONS = {"weibull": stats.gumbel_l, "lognormal": stats.norm, "loglogistic": stats.logistic}


def close(found, wanted):
    assert_allclose(found, wanted, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("case", STORED["cases"], ids=lambda c: f"{c['dist']} {c['formula']}")
def test_as_in_r(case):
    weights = "w" if case["weighted"] else None
    fit = survreg(
        case["formula"], DATA, dist=case["dist"], weights=weights, robust=case["robust"] or None
    )
    errors = fit.ancillary()["std_error"]
    close([fit.intercept, *fit.params], case["coef"])
    close(fit.scale, np.squeeze(case["scale"]))
    close([errors[0], *fit.bse, *errors[1:]], case["se"])
    close([fit.llnull, fit.llf, fit.aic], [*case["loglik"], case["aic"]])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*past the longest follow-up")
        close(fit.predict_quantile(DATA[:6], [0.1, 0.5, 0.9]), case["quantiles"])
    # Between two finite ends, R's derivatives in the scale are not those of its likelihood, nor is
    # its best location for the extreme distribution the best. The next test covers those rows.
    between = (DATA["lower"] < DATA["upper"])[:6] & (case["censoring"] == "interval")
    skewed = case["dist"] in ("weibull", "exponential", "extreme")
    everywhere = ["working"] if skewed else ["working", "response", "deviance"]
    for kind, wanted in case["residuals"].items():
        rows = ~between.to_numpy() | (kind in everywhere)
        close(fit.residuals(kind).to_numpy()[:6][rows], np.array(wanted)[rows])


@pytest.mark.parametrize("dist", DISTRIBUTIONS)
@pytest.mark.filterwarnings("ignore:The weights are read as counts")
def test_residuals_of_an_interval(dist):
    fit, row, step = survreg(INTERVALS, DATA, dist=dist), 2, 1e-4
    ends, centre = np.log(DATA.loc[row, ["lower", "upper"]].to_numpy(float)), fit.fittedvalues[row]

    def g(move=0.0, stretch=0.0):
        distribution = DISTRIBUTIONS[dist](centre + move, fit.scale * np.exp(stretch))
        return np.log(np.diff(distribution.cdf(ends))[0])

    wanted = [
        g(),
        (g(step) - g(-step)) / (2 * step),
        (g(step) - 2 * g() + g(-step)) / step**2,
        (g(0, step) - g(0, -step)) / (2 * step),
        (g(0, step) - 2 * g() + g(0, -step)) / step**2,
        (g(step, step) - g(step, -step) - g(-step, step) + g(-step, -step)) / (4 * step**2),
    ]
    assert_allclose(fit.residuals("matrix").loc[row], wanted, atol=1e-5)
    best = optimize.minimize_scalar(lambda move: -g(move), (-0.1, 0.1), tol=1e-10).x
    close(fit.residuals("response")[row], np.exp(centre + best) - np.exp(centre))
    close(fit.residuals("deviance")[row], np.sign(best) * np.sqrt(2 * (g(best) - g())))

    distribution = DISTRIBUTIONS[dist](centre, fit.scale)
    for kind, of in (
        ("imputed", lambda y: y - centre),
        ("martingale", lambda y: 1 + distribution.logsf(y)),
    ):
        close(
            fit.residuals(kind)[row],
            distribution.expect(of, lb=ends[0], ub=ends[1], conditional=True),
        )

    weights = 1 + step * (DATA.index == row)
    change = survreg(INTERVALS, DATA, dist=dist, weights=weights).params - fit.params
    assert_allclose(fit.residuals("dfbeta").loc[row, change.index], change / step, atol=1e-5)


@pytest.mark.parametrize(
    ("dist", "age", "llf"),
    [
        ("weibull", -0.026272989083, -1405.3591564387),
        ("lognormal", -0.026425941942, -1408.6010516257),
        ("loglogistic", -0.027701922048, -1401.8600974962),
    ],
)
def test_pbc_as_in_r(dist, age, llf):
    side = "age + log(albumin) + log(bili) + edema + log(protime)"
    fit = survreg(f"Surv(time, status == 2) ~ {side}", datasets.load("pbc"), dist=dist)
    assert_allclose([fit.params["age"], fit.llf], [age, llf], rtol=1e-7)


def test_late_entry_as_in_eha():
    fit = survreg("Surv(entry, exit, cens) ~ sex", datasets.load("channing"), subset="exit > entry")
    found = [*fit.params, fit.intercept, -np.log(fit.scale), fit.llf]
    assert_allclose(found, [-0.03998717, 6.96072170, 2.18458912, -1077.49352053], atol=1e-5)
    assert_allclose([*fit.bse, *fit.ancillary()["std_error"]], [0.019854, 0.011461, 0.11067], 1e-3)


def test_covariates_that_change():
    heart, formula = datasets.load("heart"), "Surv(start, stop, event) ~ age + surgery + transplant"
    fit = survreg(formula, heart, id="id")
    found = [fit.intercept, *fit.params, fit.scale, fit.llf]
    assert_allclose(found, [5.4869, -0.06096, 1.5551, -0.028, 1.8004, -490.9928], atol=1e-4)
    used = (heart["stop"] - heart["start"]) * np.exp(-fit.fittedvalues)
    clock = used.groupby(heart["id"]).cumsum()
    hazard = clock ** (1 / fit.scale) - (clock - used).clip(0) ** (1 / fit.scale)
    close(fit.residuals("cox-snell"), hazard)
    with pytest.warns(AftsemWarning, match="name the subjects in id="):
        survreg(formula, heart)
    with pytest.raises(AftsemError, match="whole history"):
        fit.hazard_ratios()
    with pytest.raises(AftsemError, match="same in all its rows"):
        survreg(formula, heart, id="id", spread="~ transplant")
    with pytest.raises(AftsemError, match="one of its logarithm"):
        survreg(formula, heart, id="id", dist="gaussian")


def test_hazard_ratios(lung):
    fit = survreg("Surv(time, status) ~ sex", lung)
    hazards = -np.log(fit.predict_survival_function({"sex": [1, 2]}, [200]).to_numpy()[0])
    ratio = fit.hazard_ratios().loc["sex"]
    close(ratio["hazard_ratio"], hazards[1] / hazards[0])

    def minus_llf(p):  # as a proportional hazards model
        time, log_hazard = (
            lung["time"],
            p[0] + p[1] * lung["sex"] + p[2] * np.log(lung["time"] / 300),
        )
        return np.sum(
            np.exp(log_hazard) - (lung["status"] == 2) * (log_hazard + np.log(p[2] / time))
        )

    best = optimize.minimize(minus_llf, [0, 0, 1.2], method="Nelder-Mead", tol=1e-9).x
    error = np.sqrt(np.linalg.inv(approx_hess(best, minus_llf))[1, 1])
    assert_allclose(ratio["conf_high"], np.exp(best[1] + 1.959964 * error), 1e-5)
    with pytest.raises(AftsemError, match="proportional only"):
        survreg("Surv(time, status) ~ sex", lung, dist="lognormal").hazard_ratios()


@pytest.mark.parametrize("dist", [*DISTRIBUTIONS, "gaussian", "extreme"])
def test_restricted_means(dist):
    fit = survreg("Surv(time, status) ~ x", DATA, dist=dist, spread="~ x")
    for row in (DATA[:1], DATA[3:4]):
        area = integrate.quad(
            lambda t, row=row: fit.predict_survival_function(row, [t]).iloc[0, 0], 0, 12
        )
        close(fit.predict_rmst(DATA[:5], 12)[row.index[0]], area[0])


def test_intervals_of_a_median_are_the_delta_methods(lung):
    fit = survreg("Surv(time, status) ~ 1", lung, dist="lognormal")
    median = fit.predict_median(lung[:1], interval=True, resample=4000).iloc[0]
    limits = ["conf_low", "conf_high"]
    assert_allclose(np.log(median[limits]), fit.ancillary().loc[0, limits].astype(float), atol=0.01)


def test_nested_distributions_and_spreads(lung):
    formula = "Surv(time, status) ~ sex"
    fits = [survreg(formula, lung, **o) for o in ({"dist": "exponential"}, {}, {"spread": "sex"})]
    table = anova(*fits)
    close(table["statistic"][1:], 2 * np.diff([fit.llf for fit in fits]))
    assert list(table["df"][1:]) == [1, 1]
    close(fits[2].llf, survreg(f"{formula} + strata(sex)", lung).llf)
    with pytest.raises(AftsemError, match="different models"):
        anova(fits[1], survreg(f"{formula} + age", lung, dist="lognormal"))


def test_refusals(lung):
    with pytest.raises(AftsemError, match="twice"):
        survreg("Surv(log(time), status) ~ age", lung)
    with pytest.raises(AftsemError, match="fixed scale"):
        survreg("Surv(time, status) ~ strata(sex)", lung, dist="exponential")
    with pytest.raises(AftsemError, match="dist='weibull'"):
        survreg("Surv(time, status) ~ age", lung, dist="gaussian").time_ratios()


def test_a_time_between_two_ends_is_named_after_neither():
    data = {"a": [1, 2, 3, 2, 5], "b": [2, 4, 4, None, 9], "x": [1, 3, 2, 5, 1]}
    fit = survreg("Surv(a, b, type='interval2') ~ x", data)
    assert "natural logarithm of time" in str(fit)
    assert fit.plot_survival({"x": [1]}, interval=False).get_xlabel() == "time"
