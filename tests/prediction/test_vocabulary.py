"""Every regression answers the whole vocabulary, or says why it cannot."""

from functools import cache, partial

import numpy as np
import pytest
from direct import METHODS
from numpy.testing import assert_allclose
from scipy.integrate import trapezoid

import aftsem as package
from aftsem import AftsemError, AftsemWarning, aftsem, anova, datasets

DATA = datasets.load("veteran").assign(arm=lambda d: d["trt"].map({1: "old", 2: "new"}))
TRAIN, TEST = DATA[DATA.index % 4 > 0], DATA[DATA.index % 4 == 0].query("30 <= karno <= 70")
OTHER_METHODS = ["spline", "buckley-local", "buckley-weighted"]
AFT = {method: partial(aftsem, method=method) for method in [*METHODS, *OTHER_METHODS]}
HAZARDS = {name: getattr(package, name) for name in ("coxph", "coxph_additive", "aareg", "addhaz")}
DISTRIBUTIONS = {
    distribution: partial(package.survreg, dist=distribution)
    for distribution in ("weibull", "loglogistic", "gaussian")
}
AFT["spline with spread"] = partial(aftsem, method="spline", spread="~ karno")
DISTRIBUTIONS["weibull with spread"] = partial(package.survreg, spread="~ karno")
MODELS = {**AFT, **DISTRIBUTIONS, **HAZARDS, "coxph_sgd": partial(package.coxph_sgd, batch_size=60)}
DRAWS = {"interval": True, "resample": 40}


@cache
def fitted(name, side="karno + arm"):
    response = "Surv(log(time), status)" if name in AFT else "Surv(time, status)"
    return MODELS[name](f"{response} ~ {side}", TRAIN)


def ordered(table):
    assert np.all(table["conf_low"] <= table["estimate"])
    assert np.all(table["estimate"] <= table["conf_high"])


def labelled(axes):
    for ax in np.ravel(axes):
        assert ax.get_xlabel() and ax.get_ylabel() and ax.lines


def curves(fit):
    whole = fit.predict_survival_function(TEST, [10, 40])
    later = fit.predict_survival_function(TEST, [40], given=10)
    assert_allclose(later.loc[40], whole.loc[40] / whole.loc[10])


def quantiles(fit):
    times = fit.predict_quantile(TEST[:1], [0.25, 0.5]).iloc[0]
    assert times[0.5] == fit.predict_median(TEST[:1]).iloc[0]
    for q, time in times.items():
        before, after = fit.predict_survival_function(TEST[:1], [time - 0.01, time + 0.01]).iloc[
            :, 0
        ]
        assert before >= 1 - q >= after


def restricted_means(fit):
    grid = np.linspace(10, 60, 2001)
    area = trapezoid(fit.predict_survival_function(TEST[:2], grid, given=10), grid, axis=0)
    assert_allclose(fit.predict_rmst(TEST[:2], 60, given=10), 10 + area, rtol=1e-3)


def intervals(fit):
    ordered(fit.predict_survival_function(TEST[:2], [30], **DRAWS))
    ordered(fit.predict_median(TEST[:2], given=5, **DRAWS))
    ordered(fit.predict_rmst(TEST[:2], 60, **DRAWS))


def concordance(fit):
    found = fit.concordance(TEST, std_error=True)
    ordered(found)
    assert found["estimate"] == fit.concordance(TEST) > 0.5


def brier_score(fit):
    assert 0 < fit.brier_score(TEST, [30]).iloc[0] < 0.25


def adjusted(fit):
    mean = fit.predict_survival_function(TRAIN.assign(arm="new"), [30]).mean(axis=1)
    assert_allclose(fit.adjusted_survival("arm", [30])["new"], mean)


def contrast(fit):
    table = fit.contrast("arm", times=[30], tau=60, resample=40)
    ordered(table)
    gap = np.ptp(fit.adjusted_survival("arm", [30]).to_numpy())
    assert abs(table["estimate"].iloc[0]) == pytest.approx(gap)


def plots(fit):
    labelled(fit.plot_survival(TEST[:2]))
    labelled(fit.plot_calibration(TEST, 30, groups=2))
    labelled(fit.plot_adjusted_survival("arm", resample=40))


def effect(fit):
    labelled(fit.plot_effect("karno"))


def table(fit):
    assert "Treatment" in fit.table(labels={"arm": "Treatment"}).as_html()


CALLS = [curves, quantiles, restricted_means, intervals, concordance, brier_score]
CALLS += [adjusted, contrast, plots, effect, table]
NO_INTERVALS = {intervals: "interval", contrast: "no intervals"}
REASONS = {
    "coxph_additive": NO_INTERVALS,
    "addhaz": NO_INTERVALS,
    "aareg": NO_INTERVALS | dict.fromkeys([effect, table], "constant coefficients"),
    "coxph_sgd": dict.fromkeys(set(CALLS) - {concordance, table}, "keep.* rows"),
}


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("name", MODELS)
def test_the_vocabulary(name, call):
    if reason := REASONS.get(name, {}).get(call):
        with pytest.raises((AftsemError, AftsemWarning), match=reason):
            call(fitted(name))
    else:
        call(fitted(name))


@pytest.mark.parametrize("name", MODELS)
def test_nested_fits(name):
    small, large = fitted(name, "karno"), fitted(name)
    if name in ("coxph_additive", "aareg", "coxph_sgd"):
        with pytest.raises(AftsemError, match=name):
            anova(small, large)
    else:
        wald = large.wald_test("arm").pvalue
        assert anova(small, large)["p_value"].iloc[1] == pytest.approx(wald, abs=0.02)
