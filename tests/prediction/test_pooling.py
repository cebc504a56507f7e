"""Pooling keeps every parameter of a model, and notices fits of different models."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from aftsem import AftsemError, AftsemWarning, addhaz, aftsem, coxph, crq, crr, pool, survreg

TIME, LOG = "Surv(time, status) ~ ", "Surv(log(time), status) ~ "


def imputations(count=3, n=300):
    rng = np.random.default_rng(8)
    x, z = rng.normal(size=(2, n))
    life = np.exp(0.4 * x + 0.6 * rng.normal(size=n))
    life[rng.logistic(size=n) < z - 1] = np.inf
    end = rng.uniform(8, 30, n)
    data = pd.DataFrame({"time": np.minimum(life, end), "status": 1 * (life < end), "x": x})
    data["cause"], data["group"] = data["status"] * rng.integers(1, 3, n), np.arange(n) % 2
    data["w"], data["v"] = rng.integers(1, 4, (2, n))
    data["family"], data["row"] = np.arange(n) // 3, np.arange(n)
    return [data.assign(z=z + (np.arange(n) < 80) * rng.normal(size=n)) for _ in range(count)]


COPIES = imputations()


@pytest.mark.parametrize(
    ("model", "term"),
    [
        (partial(survreg, TIME + "x", cure="~ z"), "Cure: z"),
        (partial(survreg, TIME + "1", cure="~ z"), "Cure: z"),
        (partial(survreg, TIME + "x", cure="~ 1", spread="~ z"), "Log(scale): z"),
        (partial(survreg, TIME + "x", cure="~ z", dist="gengamma"), "Q"),
        (partial(survreg, TIME + "x + z", cure="~ 1", cluster="family"), "Log(scale)"),
        (partial(aftsem, LOG + "x", method="spline", cure="~ z"), "Cure: z"),
    ],
)
def test_ancillary_terms_follow_rubins_rules(model, term):
    fits = [model(data) for data in COPIES]
    pooled = pickle.loads(pickle.dumps(pool(fits)))
    table = pooled.summary(alpha=0.1).tables[-1]
    each = pd.concat([fit.ancillary() for fit in fits]).groupby("term", sort=False)
    mean, between = each["estimate"].mean(), each["estimate"].var() * (1 + 1 / 3)
    total = each["std_error"].apply(lambda errors: np.mean(errors**2)) + between
    assert term in table.index and table.index.tolist() == mean.index.tolist()
    assert_allclose(table["coef"], mean)
    assert_allclose(table["std err"], np.sqrt(total))
    share, complete = between / total, pooled._record.residual_df  # Barnard and Rubin (1999)
    observed = (complete + 1) / (complete + 3) * complete * (1 - share)
    df = 1 / (share**2 / 2 + 1 / observed)
    assert_allclose(table["0.95]"], mean + stats.t.ppf(0.95, df) * np.sqrt(total))
    assert term in str(pooled.summary())


def pair(model, formula, first, second):
    fits = []
    for data, options in zip(COPIES, (first, second), strict=False):
        options = dict(options)
        fit = model(formula + options.pop("terms", ""), data, **options)
        fits.append(fit.at(options["q"]) if model is crq else fit)
    return fits


@pytest.mark.filterwarnings("ignore:(?!The fits differ|A term of):aftsem.AftsemWarning")
@pytest.mark.parametrize(
    ("model", "formula", "first", "second", "message"),
    [
        (survreg, TIME + "z", {}, {"scale": 1}, "scale="),
        (survreg, TIME + "z", {"scale": 2}, {"scale": 1}, "scale="),
        (survreg, TIME + "z", {}, {"robust": True}, "standard errors"),
        (survreg, TIME + "x", {"cure": "~ scale(z)"}, {"cure": "~ scale(z)"}, "term of cure="),
        (survreg, TIME + "x", {"spread": "scale(z)"}, {"spread": "scale(z)"}, "term of spread="),
        (coxph, TIME + "z", {}, {"ties": "breslow"}, "ties="),
        (coxph, TIME + "z", {}, {"weights": "w"}, "weights="),
        (coxph, TIME + "z", {"weights": "v"}, {"weights": "w"}, "'v', 'w'"),
        (coxph, TIME + "z", {}, {"cluster": "family"}, "cluster="),
        (coxph, TIME + "z", {"cluster": "row"}, {"terms": "+ cluster(family)"}, "cluster="),
        (coxph, TIME + "z", {"id": "row"}, {}, "id="),
        (coxph, TIME + "z", {}, {"terms": "+ offset(x)"}, "offset"),
        (coxph, TIME + "z + offset(k * x)", {"context": {"k": 1}}, {"context": {"k": 2}}, "offset"),
        (coxph, "Surv(time, cause == k) ~ z", {"context": {"k": 1}}, {"context": {"k": 2}}, "resp"),
        (addhaz, TIME + "z", {}, {"tau": 2}, "tau="),
        (aftsem, LOG + "z", {}, {"control": {"r_compatible": True}}, "r_compatible="),
    ],
)
def test_lesser_differences_warn(model, formula, first, second, message):
    fits = pair(model, formula, first, second)
    for ordered in (fits, fits[::-1]):
        with pytest.warns(AftsemWarning, match=message) as caught:
            pooled = pool(ordered)
        assert_allclose(pooled.params, (fits[0].params + fits[1].params) / 2)
        assert str(caught[0].message) in pooled.summary().notes


@pytest.mark.filterwarnings("ignore::aftsem.AftsemWarning")
@pytest.mark.parametrize(
    ("model", "formula", "first", "second", "message"),
    [
        (survreg, TIME + "z", {}, {"dist": "lognormal"}, "distribution"),
        (survreg, TIME + "z", {}, {"cure": "~ 1"}, "cure="),
        (survreg, TIME + "z", {"cure": "~ x"}, {"cure": "~ 1"}, "cure="),
        (survreg, TIME + "z", {}, {"spread": "~ x"}, "spread="),
        (coxph, TIME + "z", {}, {"terms": "+ strata(group)"}, "strata"),
        (aftsem, LOG + "z", {}, {"method": "gehan"}, "estimator"),
        (crq, LOG + "z", {"q": 0.25}, {"q": 0.3}, "quantile"),
        (crr, "Surv(time, cause) ~ z", {"cause": 1}, {"cause": 2}, "causes"),
    ],
)
def test_coefficients_that_mean_something_else_are_refused(model, formula, first, second, message):
    with pytest.raises(AftsemError, match=f"differ in .*{message}"):
        pool(pair(model, formula, first, second))


@pytest.mark.parametrize(
    ("model", "formula", "first", "second"),
    [
        (coxph, TIME + "z", {}, {"ties": "efron", "maxiter": 50, "robust": False}),
        (coxph, TIME + "z", {"cluster": "family"}, {"terms": "+ cluster(family)"}),
        (coxph, TIME + "z", {"weights": "exp(z / 9)"}, {"weights": "exp(z / 9)"}),
        (coxph, TIME + "x + offset(z)", {}, {}),
        (survreg, TIME + "z", {"cure": "~ 1"}, {"cure": "1", "scale": 0, "dist": "weibull"}),
        (crr, "Surv(time, cause) ~ z", {"cause": 1}, {"cause": "1", "censored": 0}),
    ],
)
def test_other_spellings_of_one_model_are_pooled_quietly(model, formula, first, second):
    assert len(pool(pair(model, formula, first, second)).summary().notes) <= 3


@pytest.mark.filterwarnings("ignore::aftsem.AftsemWarning")
def test_fits_without_variance_give_no_test():
    fits = [coxph(TIME + "x + z", data) for data in COPIES]
    for fit in fits:
        vars(fit)["_covariance"] = np.diag([0, fit.bse["z"] ** 2])
    pooled = pool(fits)
    assert pooled.pvalues.isna().tolist() == pooled.fmi.isna().tolist() == [True, False]
    assert "not available" in str(pooled.summary())
