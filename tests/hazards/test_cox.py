"""Cox's model and its additive version, beyond what R's stored output covers."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from aftsem import (
    AftsemError,
    AftsemWarning,
    ConvergenceWarning,
    aareg,
    addhaz,
    coxph,
    coxph_additive,
    coxph_sgd,
    datasets,
    simulate,
)

SIX = pd.DataFrame(
    {"time": [1, 1, 6, 6, 8, 9], "status": [1, 0, 1, 1, 0, 1], "x": [1, 1, 1, 0, 0, 0]}
)
ALL_COLUMNS = "Surv(time, status) ~ ."


def test_breslow_by_hand():
    # The likelihood is r / (3r + 3) * r / (r + 3)^2, which peaks where r^2 - 3r - 6 = 0.
    r = (3 + np.sqrt(33)) / 2
    fit = coxph("Surv(time, status) ~ x", SIX, ties="breslow")
    assert fit.params["x"] == pytest.approx(np.log(r))
    assert fit.llf == pytest.approx(np.log(r**2 / (3 * r + 3) / (r + 3) ** 2))
    assert fit.bse["x"] ** -2 == pytest.approx(r / (r + 1) ** 2 + 6 * r / (r + 3) ** 2)
    hazard = np.cumsum([1 / (3 * r + 3), 2 / (r + 3), 1])
    assert_allclose(fit.baseline_cumulative_hazard([1, 6, 9])["baseline"], hazard)
    assert_allclose(fit.predict(SIX), SIX["x"] * np.log(r))
    assert_allclose(fit.residuals("schoenfeld").iloc[0], 1 / (r + 1))


def test_efron_by_hand():
    # The second death at 6 finds half of the tied risk gone, and then r^3 - 23r - 30 = 0.
    r = np.roots([1, 0, -23, -30]).max()
    fit = coxph("Surv(time, status) ~ x", SIX)
    assert fit.params["x"] == pytest.approx(np.log(r))
    assert fit.llf == pytest.approx(np.log(r**2 / (3 * r + 3) / (r + 3) / (r / 2 + 5 / 2)))


def test_cutting_follow_up_changes_nothing(lung):
    cut = pd.concat(
        [
            lung.assign(start=0, stop=lung["time"] / 2, status=1),
            lung.assign(start=lung["time"] / 2, stop=lung["time"]),
        ]
    )
    whole = coxph("Surv(time, status) ~ age + sex", lung, robust=True)
    fit = coxph("Surv(start, stop, status) ~ age + sex", cut, cluster=cut.index.to_numpy())
    assert_allclose(fit.tidy().iloc[:, 1:], whole.tidy().iloc[:, 1:])
    assert_allclose(fit.test_proportionality(), whole.test_proportionality())


def test_units_weights_and_a_far_start(lung):
    formula = "Surv(time, status) ~ age + sex"
    fit = coxph(formula, lung, ties="breslow", weights="inst")
    known = lung.dropna(subset="inst")
    repeated = known.loc[known.index.repeat(known["inst"])].assign(age=lambda d: d["age"] + 1e9)
    with pytest.warns(AftsemWarning, match="rows are repeated"):
        by_rows = coxph(formula, repeated, ties="breslow", init=[1, 9])
    assert_allclose(by_rows.tidy().iloc[:, 1:], fit.tidy().iloc[:, 1:], rtol=1e-6)
    bands = [
        coxph(formula, lung, weights=lung["age"] * k).predict_survival_function(
            lung[:1], [300], interval=True
        )
        for k in (0.013, 1.3)
    ]
    assert_allclose(*bands)


def test_an_infinite_coefficient_is_named(veteran):
    veteran.loc[veteran["celltype"] == "large", "status"] = 0
    formula = "Surv(time, status) ~ karno + celltype"
    with pytest.warns(AftsemWarning, match="Level 'large' of 'celltype' has no events"):
        fit = coxph(formula, veteran)
    assert fit.params["celltypelarge"] == -np.inf
    assert np.isnan(fit.pvalues["celltypelarge"])
    assert_allclose(
        fit.params.drop("celltypelarge"),
        coxph(formula, veteran, subset="celltype != 'large'").params,
        atol=1e-7,
    )
    for term in ("I(time < 50)", "log(time)"):
        with (
            pytest.warns(AftsemWarning, match="response's time"),
            pytest.warns(AftsemWarning, match="is infinite"),
        ):
            assert np.isinf(coxph(f"Surv(time, status) ~ {term}", veteran).params).all()


def test_what_cannot_be_fitted(lung):
    with pytest.raises(AftsemError, match="'sex' cannot be estimated"):
        coxph("Surv(time, status) ~ age + sex + strata(sex)", lung)
    with pytest.warns(ConvergenceWarning):
        assert not coxph("Surv(time, status) ~ age + sex", lung, maxiter=1).converged


def test_the_generator_and_the_baseline():
    fit = coxph(ALL_COLUMNS, simulate.cox_data(40_000, seed=1))
    assert np.all(np.abs(fit.params - [1, 3]) < 3 * fit.bse)
    times = np.array([0.2, 0.4, 0.6])
    assert_allclose(fit.baseline_cumulative_hazard(times)["baseline"], 3 * times**2, rtol=0.05)
    assert_allclose(fit.smoothed_hazard(times, bandwidth=0.1)["baseline"], 6 * times, rtol=0.08)


@pytest.mark.parametrize("robust", [False, True])
def test_crossing_hazards_fail_the_test_of_proportionality(robust):
    data = pd.concat(
        [
            simulate.cox_data(300, beta=[0.5], shape=shape, seed=shape).assign(arm=shape)
            for shape in (1, 3)
        ]
    )
    fit = coxph(ALL_COLUMNS, data, robust=robust)
    assert fit.test_proportionality().loc["arm", "p_value"] < 1e-6
    assert (
        coxph("Surv(time, status) ~ x1 + strata(arm)", data, robust=robust)
        .test_proportionality()
        .loc["x1", "p_value"]
        > 0.05
    )
    assert_allclose(fit.residuals("scaled-schoenfeld").mean(), fit.params)
    assert len(fit.plot_proportionality()) == 2


def test_paths_end_at_the_maximum():
    data = simulate.cox_data(500, seed=1)
    fit, stochastic = (
        coxph(ALL_COLUMNS, data),
        coxph_sgd(ALL_COLUMNS, data, batch_size=50, beta_0=[-1, 4]),
    )
    descent, newton, path = (
        line.get_xydata() for line in fit.plot_paths(stochastic, steps=200).lines[:3]
    )
    assert_allclose([descent[0], newton[0]], [[-1, 4]] * 2)
    assert_allclose([descent[-1], newton[-1]], [fit.params] * 2, atol=1e-4)
    assert_allclose(path, stochastic.path)


def bent(n, seed):
    rng = np.random.default_rng(seed)
    u, line, arm = rng.uniform(-2, 2, n), rng.normal(size=n), rng.integers(0, 2, n)
    line += u / 2
    times = simulate.cox_data(
        n, x=np.column_stack([u**2, line, arm]), beta=[0.6, 0.5, -0.7], seed=rng
    )
    return times[["time", "status"]].assign(u=u, line=line, arm=np.array(["a", "b"])[arm])


@pytest.mark.parametrize(
    ("options", "error"),
    [({}, 0.1), ({"window": {"u": 0.5}}, 0.1), ({"degree": 0, "span": 0.15}, 0.2)],
)
def test_additive_recovers_a_u_and_a_line(options, error):
    data = bent(8000, 1)
    fit = coxph_additive(ALL_COLUMNS, data, **options)
    grid = np.linspace(-1.7, 1.7, 15)
    assert fit.converged
    assert fit.smooth_terms == ["u", "line"]
    assert_allclose(fit.function("u", grid), 0.6 * (grid**2 - np.mean(data["u"] ** 2)), atol=error)
    assert_allclose(fit.function("line", grid), 0.5 * (grid - data["line"].mean()), atol=error)
    assert abs(fit.params["armb"] + 0.7) < 3 * fit.bse["armb"]
    assert_allclose(
        fit.bse["armb"],
        coxph("Surv(time, status) ~ I(u^2) + line + arm", data).bse["armb"],
        rtol=0.02,
    )
    assert_allclose(fit.lines()["correlation"], [0, 1], atol=0.1)
    line = np.polyfit(data["u"], fit.function("u", data["u"]), 1)
    assert_allclose(fit.lines().loc["u", ["slope", "intercept"]], line, atol=1e-9)
    survival = fit.predict_survival_function({"u": 1, "line": 0, "arm": "b"}, [0.3, 0.6])
    assert_allclose(survival[0], np.exp(-3 * np.array([0.3, 0.6]) ** 2 * np.exp(-0.1)), atol=0.04)


def test_additive_agrees_with_coxph_on_linear_effects():
    x = np.random.default_rng(1).normal(size=(5000, 3))
    data = simulate.cox_data(5000, x=x, beta=[0.8, -0.4, 0], seed=2)
    fit, plain = coxph_additive(ALL_COLUMNS, data, linear="x3"), coxph(ALL_COLUMNS, data)
    assert fit.smooth_terms == ["x1", "x2"]
    assert np.all(np.abs(fit.params - plain.params) < 0.3 * plain.bse)
    assert_allclose(fit.bse, plain.bse, rtol=0.03)
    assert_allclose(
        fit.baseline_cumulative_hazard([0.5], centered=True),
        plain.baseline_cumulative_hazard([0.5], centered=True),
        rtol=0.02,
    )


def test_additive_takes_start_stop_rows():
    data = bent(400, 2)
    cut = pd.concat(
        [data.assign(start=0, time=data["time"] / 2, status=0), data.assign(start=data["time"] / 2)]
    )
    fit = coxph_additive("Surv(start, time, status) ~ u + arm", cut)
    whole = coxph_additive("Surv(time, status) ~ u + arm", data)
    assert_allclose(fit.function("u"), whole.function("u"), atol=1e-5)
    with pytest.raises(AftsemError, match="Use coxph"):
        coxph_additive("Surv(time, status) ~ arm", data)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_what_cancels_from_the_likelihood_changes_nothing(ties):
    rng = np.random.default_rng(1)
    u, period = rng.normal(size=900), np.arange(900) % 30
    data = pd.DataFrame(
        {"u": u, "start": period, "stop": period + 1, "status": rng.random(900) < 0.1 * np.exp(u)}
    )
    expected = coxph("Surv(start, stop, status) ~ u", data, ties=ties)
    for side in ("I(u + 3 * start)", "u + offset(2 * start)", "I(u + 400 * start) + strata(start)"):
        fit = coxph("Surv(start, stop, status) ~ " + side, data, ties=ties)
        assert_allclose(fit.tidy().iloc[:, 1:], expected.tidy().iloc[:, 1:], rtol=1e-6)
        assert_allclose(fit.residuals(), expected.residuals(), atol=1e-7)
        assert fit.score_test(robust=True).statistic == pytest.approx(
            expected.score_test(robust=True).statistic
        )


def test_a_wild_row_that_is_never_at_risk_or_a_wild_start(lung):
    formula = "Surv(time, status) ~ age + sex"
    expected = coxph(formula, lung).params
    wild = pd.concat([lung, lung[:1].assign(time=1, status=1, age=1e6)])
    assert_allclose(coxph(formula, wild).params, expected, rtol=1e-6)
    assert_allclose(coxph(formula, lung, init=[0, 40]).params, expected)


def test_few_clusters_warn(lung):
    with pytest.warns(AftsemWarning, match="from 2 clusters"):
        coxph("Surv(time, status) ~ sex + cluster(sex)", lung)


SQUARED_SCORES = {
    "coxph": partial(coxph, robust=True),
    "coxph_additive": partial(coxph_additive, robust=True),
    "aareg": aareg,
    "addhaz": addhaz,
    "robust addhaz": partial(addhaz, robust=True),
}
every_model = pytest.mark.parametrize("model", SQUARED_SCORES.values(), ids=SQUARED_SCORES)
clustered_models = pytest.mark.parametrize("model", [coxph, coxph_additive, addhaz])


def thin_note(model, side, data, **options):
    with pytest.warns(AftsemWarning, match="rests on one or two") as caught:
        fit = model("Surv(time, status) ~ " + side, data, **options)
    (note,) = (str(one.message) for one in caught)
    assert note in " ".join(str(fit.summary()).split())
    return note


def null_sample(n=300):
    rng = np.random.default_rng(1)
    return pd.DataFrame(
        {"time": np.arange(1.0, n + 1), "status": 1, "u": rng.normal(size=n), "v": rng.random(n)}
    )


@every_model
@pytest.mark.parametrize("rows", [[150], [60, 200], [20, 21]])
def test_a_tiny_level_is_named(model, rows):
    data = null_sample().assign(g=["b", "c"] * 150)
    data.loc[rows, "g"] = "d"
    assert "of 'gd' rests" in thin_note(model, "u + g", data)
    data.loc[rows, "g"] = "a"
    assert "of 'gb', 'gc' rests" in thin_note(model, "u + g", data)


@pytest.mark.parametrize("rows", [[1], [0, 2], [298]])
def test_a_tiny_level_that_dominates_its_risk_sets_is_named(rows):
    data = null_sample().assign(rare=lambda d: d.index.isin(rows) * 1.0)
    assert "of 'rare' rests" in thin_note(coxph, "u + rare", data, robust=True)


@every_model
def test_an_outlier_is_named_with_its_row(model):
    data = null_sample().set_axis([f"p{k}" for k in range(300)])
    data.loc["p150", "v"] = 999
    options = {"linear": "v"} if model is SQUARED_SCORES["coxph_additive"] else {}
    note = thin_note(model, "u + v", data, **options)
    assert "of 'v' rests on one or two rows (index 'p150')" in note


@clustered_models
@pytest.mark.parametrize("treated", [1, 2, 5])
def test_a_covariate_confined_to_a_cluster_or_two_is_named(model, treated):
    data = null_sample().assign(site=lambda d: d.index % 10, arm=lambda d: d["site"] < treated)
    side = "u + arm + cluster(site)"
    if treated <= 2:
        assert "of 'armTRUE' rests on one or two clusters" in thin_note(model, side, data)
    else:
        model("Surv(time, status) ~ " + side, data)


@pytest.mark.filterwarnings("ignore:A few extreme rows")
def test_the_warning_means_that_the_error_doubles_without_the_row():
    formula, data, warned = "Surv(time, status) ~ u", null_sample(), []
    without = coxph(formula, data.drop(150)).bse["u"]
    for value in (5, 15, 25, 60, 200):
        data.loc[150, "u"] = value
        warned.append(without > 2 * coxph(formula, data).bse["u"])
        if warned[-1]:
            thin_note(coxph, "u", data, robust=True)
        else:
            coxph(formula, data, robust=True)
    assert set(warned) == {False, True}


def test_only_repeated_rows_add_support():
    data = null_sample().assign(rare=lambda d: (d.index == 150) * 1.0)
    data["count"] = 1 + 19 * data["rare"]
    addhaz("Surv(time, status) ~ rare", data, weights="count")
    thin_note(addhaz, "rare", data, weights="count", robust=True)
    thin_note(aareg, "rare", data, weights="count")


@every_model
def test_ordinary_fits_have_support(model, lung, veteran):
    # A warning fails any test.
    model("Surv(time, status) ~ age + sex + ph.ecog + wt.loss + meal.cal", lung)
    model("Surv(time, status) ~ karno + age + celltype + trt", veteran)


@clustered_models
def test_ordinary_clusters_have_support(model, lung):
    model("Surv(time, status) ~ age + sex + ph.ecog + cluster(inst)", lung)
    model("Surv(time, status) ~ age + trt + laser + risk + cluster(id)", datasets.load("diabetic"))
    model(
        "Surv(start, stop, event) ~ age + year + surgery + transplant + cluster(id)",
        datasets.load("heart"),
    )


def test_errors_from_the_information_need_no_warning(lung):
    fit = coxph("Surv(time, status) ~ factor(ph.ecog)", lung)
    assert "rests on" not in str(fit.summary())
    with pytest.raises(AftsemError, match="robust must be True or False"):
        fit.score_test(robust="no")


@pytest.mark.parametrize("n", [30, 300, 3000])
@pytest.mark.parametrize("robust", [False, True])
def test_a_lone_row_with_the_first_event_has_an_infinite_coefficient(n, robust):
    data = null_sample(n).assign(first=lambda d: (d.index == 0) * 1.0)
    with pytest.warns(AftsemWarning, match="'first' is infinite"):
        fit = coxph("Surv(time, status) ~ u + first", data, robust=robust)
    assert fit.params["first"] == np.inf
    rest = coxph("Surv(time, status) ~ u", data[1:], robust=robust)
    assert_allclose(fit.params["u"], rest.params["u"], atol=1e-7)
    assert_allclose(fit.bse["u"], rest.bse["u"], atol=1e-7)
    assert "rests on" not in str(fit.summary())
