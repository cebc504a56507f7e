"""Data that leave nothing to estimate. Warnings are errors here, so NumPy's would fail a test."""

import warnings
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from aftsem import (
    AftsemError,
    AftsemWarning,
    ConvergenceWarning,
    addhaz,
    aftsem,
    coxph,
    coxph_additive,
    crq,
    survreg,
)

LIKELIHOODS = ["weibull", "lognormal", "loglogistic", "gamma", "gengamma", "spline"]


def rows(count=30, seed=0):
    rng = np.random.default_rng(seed)
    x, arm = rng.normal(size=count), np.arange(count) % 2
    time = np.exp(x + arm + rng.normal(size=count))
    return pd.DataFrame({"x": x, "arm": arm, "time": time, "status": 1})


def likelihood_fit(model, data, **options):
    if model == "spline":
        return aftsem("Surv(log(time), status) ~ x + arm", data, method=model, **options)
    return survreg("Surv(time, status) ~ x + arm", data, dist=model, **options)


@pytest.mark.parametrize("model", LIKELIHOODS)
@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize(
    ("time", "slopes"), [("1.0", [0, 0]), ("5.0", [0, 0]), ("exp(2 * x + arm)", [2, 1])]
)
def test_an_exact_fit_keeps_its_slopes_and_has_no_standard_errors(model, robust, time, slopes):
    data = rows().eval(f"time = {time}")
    with pytest.warns(ConvergenceWarning, match="scale falls to zero"):
        fit = likelihood_fit(model, data, robust=robust)
    assert not fit.converged
    assert_allclose(fit.params, slopes, atol=1e-9)
    assert fit.bse.isna().all()
    assert fit.ancillary()["p_value"].isna().all()
    assert "DID NOT CONVERGE" in str(fit.summary())
    with pytest.raises(AftsemError, match="no standard errors"):
        fit.predict_median(data[:1], interval=True)


@pytest.mark.parametrize("unit", [1e-20, 1e20])
def test_small_noise_in_any_unit_is_no_exact_fit(unit):
    data = rows()
    data["time"] = unit * (10 + data["x"] + data["arm"] + 1e-5 * np.log(data["time"]))
    fit = likelihood_fit("gaussian", data)
    columns = np.column_stack([np.ones(len(data)), data[["x", "arm"]]])
    squares = np.linalg.lstsq(columns, data["time"], rcond=None)[1][0]
    assert fit.converged
    assert_allclose(fit.scale, np.sqrt(squares / len(data)), rtol=1e-6)


@pytest.mark.parametrize(("power", "limit"), [(1, "to infinity.*upper"), (-1, "minus.*lower")])
def test_times_with_a_sharp_limit_send_q_to_infinity(power, limit):
    times = {"time": np.linspace(0.02, 1, 50) ** power}
    with pytest.warns(ConvergenceWarning, match=f"Q tends.*{limit}") as caught:
        fit = survreg("Surv(time) ~ 1", times, dist="gengamma")
    assert fit.ancillary()["std_error"].isna().all()
    advised = str(caught[0].message).split("dist=")[1].strip("'.")
    assert survreg("Surv(time) ~ 1", times, dist=advised).converged


@pytest.mark.parametrize("method", ["gehan", "gehan-poly"])
def test_smoothing_makes_up_no_standard_errors(method):
    data = rows().assign(status=np.arange(30) % 3 > 0).eval("time = exp(2 * x + 2 * arm)")
    with pytest.warns(AftsemWarning, match="No standard error"):
        fit = aftsem("Surv(log(time), status) ~ x + arm", data, method=method)
    assert_allclose(fit.params, 2)
    assert fit.bse.isna().all()


def test_quantiles_of_an_exact_fit_have_no_p_values():
    with pytest.warns(AftsemWarning, match="comes out as zero"):
        fit = crq("Surv(log(time)) ~ x + arm", rows(90).eval("time = exp(x + arm)"), q=[0.25, 0.5])
    assert_allclose(fit.at(0.5).params, [1, 1])
    assert fit.at(0.5).pvalues.isna().all()
    assert fit.test_constancy()["p_value"].isna().all()


def test_a_quantile_fit_to_a_subgroup_of_one_cluster_is_not_reported():
    data = rows(120).assign(ward=np.r_[np.zeros(60), np.arange(1, 61)])
    data["large"] = data["ward"] == 0
    fit = crq("Surv(log(time)) ~ x", data, q=0.5, cluster="ward").at(0.5)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AftsemWarning)
        table = fit.subgroups("x", by="large", data=data).as_frame()
    assert table.set_index("level")["conf_low"].notna()[["FALSE", "TRUE"]].tolist() == [True, False]


@pytest.mark.parametrize("model", [coxph, coxph_additive, addhaz, partial(survreg, scale=1)])
def test_a_robust_variance_of_zero_is_withheld(model):
    with pytest.warns(AftsemWarning, match="comes out as zero"):
        fit = model("Surv(time, status) ~ x + arm", rows().assign(time=2.0), robust=True)
    assert fit.pvalues.isna().all()
    assert "comes out as zero" in " ".join(fit.summary().notes)


def test_rows_with_an_infinite_prediction_are_a_group_of_the_probability_plot():
    data = rows(60).assign(level=np.arange(60) % 3).eval("status = level > 0")
    with pytest.warns(AftsemWarning, match="infinite"):
        fit = survreg("Surv(time, status) ~ x + factor(level)", data)
    labels = [text.get_text() for text in fit.plot_probability().get_legend().get_texts()]
    assert labels[-1] == "linear predictor=inf"
    assert not any("missing" in label or "inf" in label for label in labels[:-1])


@pytest.mark.filterwarnings("ignore::aftsem.AftsemWarning")
@pytest.mark.parametrize("model", ["weibull", "gamma", "spline"])
@pytest.mark.parametrize("options", [{}, {"spread": "~ arm"}, {"cure": "~ 1"}], ids=str)
def test_a_few_tied_rows_give_only_our_errors_and_warnings(model, options):
    for seed in range(3):
        data = rows(6 + seed, seed).assign(status=np.arange(6 + seed) > 0)
        data["time"] = np.where(data["time"] > data["time"].median(), 2.0, 1.0)
        with suppress(AftsemError):
            fit = likelihood_fit(model, data, **options)
            assert not (fit.bse < 1e-9).any()
            fit.summary()
            fit.predict_survival_function(data, [1.5], interval=True)
