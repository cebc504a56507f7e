"""Cure fractions, gamma distributions and a fixed scale, against direct likelihoods and R."""

import re
from functools import partial

import numpy as np
import pandas as pd
import pytest
from direct import reference
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats
from statsmodels.tools.numdiff import approx_hess

from aftsem import AftsemError, AftsemWarning, aftsem, anova, coxph, datasets, survfit, survreg
from aftsem.aft.likelihood.gamma_distributions import GeneralisedGamma

TIME = "Surv(time, status) ~ "
LOGISTIC = stats.logistic(scale=0.4)


def cohort(seed, n=500, cured=True, error=LOGISTIC, end=150):
    rng = np.random.default_rng(seed)
    x = rng.integers(0, 2, n)
    life = np.exp(2 + 0.5 * x + error.rvs(n, random_state=rng))
    life[cured & (rng.random(n) < special.expit(x - 1))] = np.inf
    limit = rng.uniform(0.2 * end, end, n)
    return pd.DataFrame({"time": np.minimum(life, limit), "status": life <= limit, "x": x})


def generalised(mu, sigma, q):
    return stats.gengamma(q**-2, q / sigma, scale=np.exp(mu) * (q * q) ** (sigma / q))


LIVES = {
    "weibull": lambda mu, log_scale: stats.weibull_min(np.exp(-log_scale), scale=np.exp(mu)),
    "loglogistic": lambda mu, log_scale: stats.fisk(np.exp(-log_scale), scale=np.exp(mu)),
    "gamma": lambda mu, log_shape: stats.gamma(np.exp(log_shape), scale=np.exp(mu - log_shape)),
    "gengamma": lambda mu, log_scale, q: generalised(mu, np.exp(log_scale), q),
}


def log_likelihood(params, names, dist, x, entry, lower, upper):
    given = dict(zip(names, params, strict=True))
    cured = 0
    if "Cure: x" in given:
        cured = special.expit(given.pop("Cure: (Intercept)") + given.pop("Cure: x") * x)
    life = LIVES[dist](given.pop("(Intercept)") + given.pop("x") * x, *given.values())
    ended = np.where(lower == upper, life.pdf(lower), life.sf(lower) - life.sf(upper))
    each = (1 - cured) * ended + cured * (upper == np.inf)
    return np.sum(np.log(each / (cured + (1 - cured) * life.sf(entry))))


def assert_maximum(fit, *arrays):
    table = pd.concat([fit.tidy(), fit.ancillary()])
    own = partial(
        log_likelihood,
        names=list(table["term"]),
        dist=fit.dist,
        **dict(zip(("x", "entry", "lower", "upper"), arrays, strict=True)),
    )
    estimate, error = table["estimate"].to_numpy(), table["std_error"].to_numpy()
    assert fit.llf == pytest.approx(own(estimate), abs=1e-6)
    best = optimize.minimize(
        lambda z: -own(estimate + z * error), np.full(len(error), 0.2), tol=1e-4
    )
    assert_allclose(best.x, 0, atol=0.01)
    hessian = approx_hess(estimate, own, error / 50)
    assert_allclose(error, np.sqrt(np.diag(np.linalg.inv(-hessian))), rtol=0.01)


@pytest.mark.parametrize("kind", ["exact", "visits", "late"])
@pytest.mark.parametrize(
    ("dist", "cure"),
    [
        ("weibull", "x"),
        ("loglogistic", "x"),
        ("gamma", None),
        ("gengamma", None),
        ("gengamma", "x"),
    ],
)
def test_the_fit_is_the_direct_maximum(dist, cure, kind):
    data = cohort(1, cured=bool(cure), error=stats.gumbel_l(scale=0.6)).assign(entry=0.0)
    response = {"exact": "time, status", "late": "entry, time, status"}.get(kind)
    lower = upper = data["time"]
    if kind == "visits":
        lower = (lower // 3 * 3).where(data["status"], lower)
        upper = lower + 3
    data = data.assign(a=lower, b=upper.where(data["status"], np.inf))
    if kind == "late":
        data = data.assign(entry=data.index % 4).query("time > entry")
    formula = f"Surv({response}) ~ x" if response else "Surv(a, b, type='interval2') ~ x"
    fit = survreg(formula, data, dist=dist, cure=cure)
    assert_maximum(fit, *data[["x", "entry", "a", "b"]].to_numpy(float).T)


@pytest.mark.parametrize("q", [-2, -0.3, -0.006, -0.004, 0.004, 0.006, 0.5, 3])
def test_the_generalised_error_near_and_far_from_the_normal(q):
    error, u, k = GeneralisedGamma(q), np.linspace(-2, 1.5, 9), q**-2
    logs = stats.loggamma(k, loc=-np.log(k))
    assert_allclose(error.survival(u), (logs.sf if q > 0 else logs.cdf)(q * u), rtol=1e-8)
    assert_allclose(error.log_density(u).value, logs.logpdf(q * u) + np.log(abs(q)), atol=1e-8)
    assert_allclose(error.inverse_survival(error.survival(u)), u, atol=1e-6)
    moment = special.gammaln(k + 0.2 / q) - special.gammaln(k) - 0.2 / q * np.log(k)
    assert_allclose(error.log_moment(np.array([0.2])), moment, atol=1e-8)


def test_at_the_log_normal_limit():
    data = {"time": np.exp(stats.norm.ppf(np.arange(0.5, 200) / 200))}  # symmetric, so Q is 0
    fit, normal = (survreg("Surv(time) ~ 1", data, dist=dist) for dist in ("gengamma", "lognormal"))
    shape = fit.ancillary().iloc[-1]
    assert (fit.llf, shape["estimate"]) == pytest.approx((normal.llf, 0), abs=1e-6)
    assert shape["std_error"] == pytest.approx(np.sqrt(6 / 200), rel=0.1)


BUNDLED = {
    "stanford": TIME + "age + t5",
    "lung": TIME + "age + sex",
    "veteran": TIME + "karno + celltype",
    "diabetic": TIME + "trt",
    "pbc": "Surv(time, status == 2) ~ log(bili)",
    "nwtco": "Surv(edrel, rel) ~ histol",
}


@pytest.mark.filterwarnings("ignore::aftsem.AftsemWarning")
@pytest.mark.parametrize("name", BUNDLED)
def test_no_fit_ends_below_one_that_it_contains(name):
    dists = ["weibull", "lognormal", "gamma", "gengamma"]
    fit = partial(survreg, BUNDLED[name], datasets.load(name))
    llf = np.array([[fit(dist=dist, cure=cure).llf for dist in dists] for cure in (None, "1")])
    assert np.all(llf <= llf[:, -1:] + 1e-6)
    assert np.all(llf[0] <= llf[1] + 1e-6)


@pytest.mark.parametrize("case", reference("beyond_ratios")["held"], ids=lambda case: case["dist"])
def test_a_fixed_scale_is_rs(lung, case):
    fit = survreg(TIME + "age + sex", lung, dist=case["dist"], scale=case["scale"])
    assert_allclose([fit.intercept, *fit.params], case["coef"], rtol=1e-6)
    assert_allclose([*fit.ancillary()["std_error"], *fit.bse], case["se"], rtol=1e-6)
    assert_allclose([fit.llnull, fit.llf], case["llf"], rtol=1e-8)
    assert anova(fit, survreg(TIME + "age + sex", lung, dist=case["dist"]))["df"].iloc[1] == 1


def test_what_is_nested(lung):
    fit = partial(survreg, TIME + "sex", lung)
    for small, large in ("exponential", "gamma"), ("gamma", "gengamma"), ("lognormal", "gengamma"):
        assert anova(fit(dist=small), fit(dist=large))["df"].iloc[1] == 1
    with pytest.raises(AftsemError, match="holds its scale"):
        anova(survreg(TIME + "1", lung, scale=2), fit(scale=1))
    with pytest.raises(AftsemError, match="edge"):
        anova(survreg(TIME + "x", cohort(1)), survreg(TIME + "x", cohort(1), cure="1"))


def spline(formula, data, **options):
    return aftsem(
        re.sub(r"Surv\((\w+)", r"Surv(log(\1)", formula), data, method="spline", **options
    )


@pytest.mark.parametrize("model", [partial(survreg, dist="loglogistic"), spline])
def test_the_advised_cure_follows_wilms_tumour(model):
    wilms, formula = datasets.load("nwtco"), "Surv(edrel, rel) ~ histol + stage"
    remedy = model(formula, wilms).check().tidy().set_index("check").loc["plateau", "remedy"]
    assert model(formula, wilms, cure=re.search("cure='(.*?)'", remedy)[1]).converged
    fit = model(formula, wilms, cure="histol * factor(stage)")
    for _, group in wilms.groupby(["histol", "stage"]):
        seen = survfit("Surv(edrel, rel) ~ 1", group).survival_function([1826]).iloc[0, 0]
        assert fit.predict_survival_function(group[:1], [1826]).iloc[0, 0] == pytest.approx(
            seen, abs=0.03
        )


@pytest.mark.parametrize("model", [survreg, spline])
@pytest.mark.parametrize(
    "data", [cohort(2, cured=False, error=stats.norm(scale=2)), cohort(3, end=9)]
)
def test_without_a_plateau_it_warns(model, data):
    with pytest.warns(AftsemWarning) as caught:
        model(TIME + "x", data, cure="1")
    assert "cannot be told from long life" in str(caught[0].message)


@pytest.mark.parametrize("model", [partial(survreg, dist="loglogistic"), spline])
def test_predictions_are_for_the_whole_population(model):
    data, rows = cohort(4, 1500), {"x": [0, 1]}
    fit = model(TIME + "x", data, cure="x")
    cured = fit.cure_fraction(rows, interval=True)
    assert np.all(
        (cured["conf_low"] < special.expit([-1, 0])) & (cured["conf_high"] > special.expit([-1, 0]))
    )
    assert_allclose(
        fit.predict_survival_function(rows, [140]).iloc[0], cured["estimate"], atol=0.005
    )
    grid = np.linspace(0, 60, 2001)
    area = integrate.trapezoid(fit.predict_survival_function(rows, grid), grid, axis=0)
    assert_allclose(fit.predict_rmst(rows, 60), area, rtol=1e-4)
    with pytest.warns(AftsemWarning, match="1 row, the quantile 0.6 does not exist"):
        assert list(np.isinf(fit.predict_quantile(rows, 0.6, interval=True)).sum(axis=1)) == [0, 3]
    with pytest.warns(AftsemWarning, match="mean does not exist"):
        assert np.isinf(fit.predict_mean(rows)).all()
    assert fit.concordance() == pytest.approx(coxph(TIME + "x", data).concordance())
    assert abs(fit.residuals("martingale").mean()) < 0.02
    assert [table.columns.name for table in fit.summary().tables][1] == "Log odds of cure"
    assert anova(model(TIME + "x", data, cure="1"), fit)["p_value"].iloc[1] < 1e-6


@pytest.mark.parametrize("dist", LIVES)
def test_means_and_hazards(dist):
    fit = survreg(TIME + "x", cohort(5, cured=False), dist=dist)
    life, row = LIVES[dist](*fit.ancillary()["estimate"]), {"x": [0]}
    assert_allclose(fit.predict_mean(row), life.mean(), rtol=1e-7)
    later = life.expect(lb=5, conditional=True)
    assert_allclose(fit.predict_mean(row, given=5), later, rtol=1e-5)
    hazards = fit.predict_hazard(row, [3, 20], interval=True)
    assert_allclose(hazards["estimate"][0], life.pdf([3, 20]) / life.sf([3, 20]), rtol=1e-7)
    assert (hazards["conf_low"] < hazards["estimate"]).all(axis=None)
    assert_allclose(fit.predict_cumulative_hazard(row, [20])[0], -life.logsf(20))


def test_the_exponential_mean_by_hand():
    data = {"time": [1, 2, 3, 40] * 200, "status": [1, 1, 1, 1] * 200}
    found = survreg(TIME + "1", data, dist="exponential").predict_mean({"x": [0]}, interval=True)
    assert_allclose(
        found.iloc[0], 11.5 * np.exp(np.array([0, -1.96, 1.96]) / np.sqrt(800)), rtol=1e-4
    )


@pytest.mark.parametrize(
    "model", [survreg, coxph, lambda f, d: aftsem(f.replace("time", "log(time)"), d)]
)
def test_risks_within_a_time(model, lung):
    fit, rows, given = model(TIME + "sex", lung), lung[5:8], [0, 100, 200]
    risks = fit.predict_risk(rows, 90, given=given, interval=True)
    for k, lived in enumerate(given):
        alone = fit.predict_survival_function(
            rows[k : k + 1], [lived + 90], given=lived, interval=True
        )
        assert_allclose(1 - risks.iloc[k], alone.iloc[0, [0, 2, 1]])


def test_coxs_hazard_adds_up_to_its_cumulative_one():
    fit, grid = coxph(TIME + "x", cohort(6, 3000, cured=False)), np.linspace(4, 14, 50)
    rates = fit.predict_hazard({"x": [0, 1]}, grid, bandwidth=1.5)
    total = fit.predict_cumulative_hazard({"x": [0, 1]}, [14], given=4).iloc[0]
    assert_allclose(integrate.trapezoid(rates, grid, axis=0), total, rtol=0.03)


def test_probability_paper():
    fit = survreg(TIME + "x", cohort(7, 2000, cured=False), dist="loglogistic")
    ax = fit.plot_probability()
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["x=0", "x=1"]
    (times, heights), line = ax.lines[0].get_data(), ax.lines[1].get_data()
    assert_allclose(line[1], (np.log(line[0]) - fit.intercept) / fit.scale, atol=1e-6)
    assert np.median(np.abs(heights - np.interp(times, *line))) < 0.1
