"""What survreg and the spline method both promise."""

import json
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import trapezoid

from aftsem import (
    AftsemError,
    AftsemWarning,
    ConvergenceWarning,
    aftsem,
    anova,
    compare,
    datasets,
    plot_time_ratios,
    survreg,
)
from aftsem.cli import main

HEART = datasets.load("heart")
VETERAN = datasets.load("veteran").assign(
    months=lambda d: d["time"] // 30,
    lower=lambda d: np.where(d["status"] == 1, d["time"] // 20 * 20, d["time"]),
    upper=lambda d: (d["time"] // 20 * 20 + 20).where(d["status"] == 1),
)
PLAIN = "Surv(log(time), status) ~ karno + trt"
CHANGING = "Surv(log(start), log(stop), event) ~ age + transplant"
KINDS = {
    "plain": (PLAIN, VETERAN, {}),
    "spread": (PLAIN, VETERAN, {"spread": "~ trt"}),
    "rounded": ("Surv(log(months), status, rounded='down') ~ karno + trt", VETERAN, {}),
    "visits": ("Surv(log(lower), log(upper), type='interval2') ~ karno + trt", VETERAN, {}),
    "changing": (CHANGING, HEART, {"id": "id"}),
}
both = pytest.mark.parametrize("model", ["lognormal", "spline"])
each_kind = pytest.mark.parametrize("kind", KINDS)


def fitted(model, formula, data, **options):
    if model == "spline":
        return aftsem(formula, data, method="spline", **options)
    return survreg(re.sub(r"log\((\w+)\)", r"\1", formula), data, dist=model, **options)


def same(first, second):
    assert_allclose(first.params, second.params, rtol=1e-5, atol=1e-7)
    assert_allclose(first.bse, second.bse, rtol=1e-5)


@both
@each_kind
def test_row_order_and_pickling(model, kind):
    formula, data, options = KINDS[kind]
    fit = fitted(model, formula, data, **options)
    shuffled = fitted(model, formula, data.sample(frac=1, random_state=1), **options)
    same(fit, shuffled)
    for residual in ("martingale", "dfbeta"):
        assert_allclose(
            shuffled.residuals(residual).sort_index(), fit.residuals(residual), atol=1e-5
        )
    copy = pickle.loads(pickle.dumps(fit))
    assert repr(copy) == repr(fit)
    assert copy.predict_rmst(data[:3], 30).equals(fit.predict_rmst(data[:3], 30))


@both
@each_kind
def test_the_distribution_is_drawn_near_the_residuals(model, kind):
    formula, data, options = KINDS[kind]
    residuals, distribution = fitted(model, formula, data, **options).plot_distribution().lines
    gaps = np.interp(residuals.get_xdata(), *distribution.get_data()) - residuals.get_ydata()
    assert np.abs(gaps).mean() < 0.05


@both
@each_kind
def test_weights_count_rows(model, kind):
    formula, data, options = KINDS[kind]
    counts = 1 + (data["id"] if "id" in options else data.index.to_series()) % 2
    extra = data[counts == 2]
    repeated = pd.concat([data, extra.assign(id=-extra["id"]) if "id" in options else extra])
    weighted = fitted(model, formula, data, weights=counts, robust=False, **options)
    plain = fitted(model, formula, repeated, robust=False, **options)
    same(weighted, plain)
    assert weighted.llf == pytest.approx(plain.llf)


@both
def test_the_scale_of_sampling_weights_changes_nothing(model):
    weights = 1.5 + VETERAN.index % 3
    same(*(fitted(model, PLAIN, VETERAN, weights=weights * k, robust=True) for k in (1, 1e-3)))


@both
def test_units(model):
    fit = fitted(model, CHANGING, HEART, id="id")
    scaled = HEART.assign(
        age=HEART["age"] * 1e6 + 1e7, start=HEART["start"] / 7, stop=HEART["stop"] / 7
    )
    other = fitted(model, CHANGING, scaled, id="id")
    assert_allclose(other.params * [1e6, 1], fit.params, rtol=1e-5)
    assert_allclose(other.tvalues, fit.tvalues, rtol=1e-5)
    assert other.llf == pytest.approx(fit.llf + fit.nevents * np.log(7))


def test_the_base_of_the_logarithm_changes_nothing():
    fit, other = (
        fitted("spline", CHANGING.replace("log", log), HEART, id="id") for log in ("log", "log10")
    )
    assert_allclose(other.time_ratios(), fit.time_ratios(), rtol=1e-5)
    assert_allclose(other.predict_rmst(HEART[:3], 99), fit.predict_rmst(HEART[:3], 99), rtol=1e-5)
    columns = ["estimate", "std_error"]
    assert_allclose(other.ancillary()[columns] * np.log(10), fit.ancillary()[columns], rtol=1e-5)


@both
def test_splitting_rows_changes_nothing(model):
    middle = (HEART["start"] + HEART["stop"]) / 2
    split = pd.concat([HEART.assign(stop=middle, event=0), HEART.assign(start=middle)])
    for formula in (CHANGING, CHANGING.replace("transplant", "surgery")):
        whole, parts = (fitted(model, formula, data, id="id") for data in (HEART, split))
        same(whole, parts)
        summed = parts.residuals("martingale").groupby(level=0).sum()
        assert_allclose(summed, whole.residuals("martingale"), atol=1e-5)


@both
@pytest.mark.parametrize("limit", [np.inf, -np.inf])
def test_a_separated_level_is_infinite(model, limit):
    formula, apart = KINDS["rounded"][0], VETERAN.index % 12 == 0
    data = VETERAN.assign(group=np.where(apart, "b", "a"))
    data.loc[apart, ["months", "status"]] = [3, 0] if limit > 0 else [0, 1]
    with pytest.warns(AftsemWarning, match="is infinite|every event came before"):
        fit = fitted(model, f"{formula} + group", data)
    assert fit.params.iloc[-1] == limit and np.isnan(fit.bse.iloc[-1])
    without = fitted(model, formula, data[~apart])
    assert_allclose(fit.params[:2], without.params, rtol=1e-5)
    assert list(fit.predict_survival_function(data[:1], [2]).iloc[0]) == [limit > 0]
    assert list(fit.predict_rmst(data[:1], 2)) == [2 * (limit > 0)]
    assert "inf" in repr(fit)


@both
def test_a_scale_without_events_is_refused(model):
    data = VETERAN.assign(early=VETERAN.index < 8)
    data.loc[data["early"], ["time", "status"]] = [1, 0]
    with pytest.raises(AftsemError, match="has no events"):
        fitted(model, PLAIN, data, spread="~ early")


@both
def test_a_scale_that_shrinks_without_end_warns(model):
    data = VETERAN.assign(alike=VETERAN.index < 8)
    data.loc[data["alike"], ["time", "status"]] = [50, 1]
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        assert not fitted(
            model, "Surv(log(time), status) ~ alike", data, spread="~ alike"
        ).converged


@both
def test_a_covariate_of_the_spread_alone_can_be_set(model):
    fit = fitted(model, "Surv(log(time), status) ~ karno", VETERAN, spread="~ trt")
    curves = fit.predict_survival_function(VETERAN.assign(trt=2), [30])
    assert_allclose(fit.adjusted_survival("trt", [30])[2], curves.mean(axis=1))


def test_a_stiff_spline_is_weibull():
    spline = fitted("spline", PLAIN, VETERAN, control={"smoothing": 1e9, "knots": 6})
    weibull = fitted("weibull", PLAIN, VETERAN)
    assert_allclose(spline.params, weibull.params, rtol=1e-4)
    assert_allclose([spline.llf, spline.aic], [weibull.llf, weibull.aic], atol=1e-3)
    tests = [fit.likelihood_ratio_test().statistic for fit in (spline, weibull)]
    assert tests[0] == pytest.approx(tests[1], abs=1e-3)
    assert spline.intercept == pytest.approx(
        weibull.intercept + weibull.scale * np.log(np.log(2)), 1e-4
    )
    assert_allclose(
        spline.predict(VETERAN[:3]), weibull.fittedvalues[:3] - np.euler_gamma * weibull.scale, 1e-4
    )


@pytest.mark.parametrize(
    ("side", "spread"),
    [("karno", None), ("trt + offset(karno / 30)", None), ("karno + trt", "age")],
)
def test_nested_splines(side, spread):
    def table(model, **options):
        small = fitted(model, f"Surv(log(time), status) ~ {side}", VETERAN, **options)
        return anova(small, fitted(model, PLAIN, VETERAN, spread=spread, **options)).iloc[1]

    assert table("spline")["test"] == "likelihood ratio"
    if spread is None:  # with it, the spline's coefficients are on the median and Weibull's are not
        stiff = table("spline", control={"smoothing": 1e9})
        assert stiff["statistic"] == pytest.approx(table("weibull")["statistic"], abs=1e-3)


def test_the_splines_intercept_and_density():
    fit = fitted("spline", "Surv(log(time), status) ~ I(karno - 60)", VETERAN)
    median = np.log(fit.predict_median({"karno": 60}, interval=True, resample=2000).iloc[0])
    assert fit.intercept == pytest.approx(median["estimate"])
    limits = ["conf_low", "conf_high"]
    assert_allclose(fit.ancillary().loc[0, limits].astype(float), median[limits], atol=0.02)
    lines = fit.plot_density().lines
    assert sum(trapezoid(*line.get_data()[::-1]) for line in lines) == pytest.approx(
        0.996, abs=1e-3
    )


def test_the_splines_checks():
    fit, by_ranks = fitted("spline", PLAIN, VETERAN), aftsem(PLAIN, VETERAN, method="gehan")
    assert fit.gof("link", seed=1).pvalue == by_ranks.gof("link", seed=1).pvalue
    rounded = fitted("spline", *KINDS["rounded"][:2])
    with pytest.raises(AftsemError, match="anova"):
        rounded.gof()
    with pytest.raises(AftsemError, match="martingale"):
        rounded.residuals("cox-snell")
    assert not hasattr(by_ranks, "llf")


@pytest.mark.parametrize(
    ("options", "cure"),
    [
        ({"spread": "~ trt"}, "spline"),
        ({"id": "age"}, "spline"),
        ({"control": {"knots": 6}}, "spline"),
        ({"method": "spline", "resample": 50}, "robust=True"),
        ({"method": "spline", "binit": "lm"}, "no start value"),
        ({"method": "spline", "control": {"knots": 2}}, "knots"),
    ],
)
def test_options_of_other_methods_are_refused(options, cure):
    with pytest.raises(AftsemError, match=cure):
        aftsem(PLAIN, VETERAN, **options)


def test_fits_of_all_kinds_mix():
    fits = [aftsem(PLAIN, VETERAN, method="gehan")]
    fits += [fitted(model, PLAIN, VETERAN) for model in ("spline", "weibull")]
    assert compare(PLAIN, VETERAN, methods=["gehan", "spline", "weibull"]).equals(compare(fits))
    assert plot_time_ratios(fits).get_legend_handles_labels()[1] == ["gehan", "spline", "weibull"]
    with pytest.raises(AftsemError, match="natural logarithm"):
        compare(PLAIN.replace("log", "log2"), VETERAN, methods=["weibull"])


def test_the_command(capsys):
    assert main([PLAIN, "veteran", "--method", "spline", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["params"] == dict(
        fitted("spline", PLAIN, VETERAN).params
    )
