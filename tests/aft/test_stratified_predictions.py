"""What follows a stratified fit: predictions, residuals, checks and comparisons."""

import json
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from aftsem import AftsemError, AftsemWarning, aftsem, anova, survfit
from aftsem.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::aftsem.AftsemWarning")

RESPONSE = "Surv(log(time), status)"
FORMULA = f"{RESPONSE} ~ arm + x + strata(centre)"
PROFILES = pd.DataFrame({"arm": [1, 0, 1, 0], "x": [0.3, -0.2, 0, 1], "centre": list("cabc")})


def trial(n=240, spreads=(0.4, 0.8, 1.5), seed=1):
    rng = np.random.default_rng(seed)
    code, arm, x = np.arange(n) % 3, rng.integers(0, 2, n), rng.normal(size=n)
    life = np.exp(0.4 * code + 0.5 * arm + 0.3 * x + np.take(spreads, code) * rng.normal(size=n))
    end = rng.uniform(1, 15, n)
    data = pd.DataFrame({"time": np.minimum(life, end), "status": 1 * (life < end)})
    centre = np.take(list("abc"), code)
    return data.assign(arm=arm, x=x, centre=centre, count=rng.integers(1, 4, n))


def predictor(fit, rows):
    return rows[["arm", "x"]].to_numpy() @ fit.params.to_numpy()


def residual_curve(fit, data, centre):
    """The distinct residuals of a centre, and the Kaplan–Meier curve after each."""
    rows = data[data["centre"] == centre]
    residuals = (np.log(rows["time"].to_numpy()) - predictor(fit, rows)).round(9)
    knots, event = np.unique(residuals), rows["status"].to_numpy()
    jumps = [event[residuals == knot].sum() / (residuals >= knot).sum() for knot in knots]
    return knots, np.cumprod(1 - np.array(jumps))


@pytest.fixture(scope="module", params=["gehan", "buckley"])
def fit(request):
    return aftsem(FORMULA, trial(), method=request.param)


def test_predictions_follow_each_stratums_curve_of_residuals(fit):
    times, grid = np.array([0.8, 2, 4]), (np.arange(20_000) + 0.5) / 20_000 * 4
    survival = fit.predict_survival_function(PROFILES, times).to_numpy()
    given = fit.predict_survival_function(PROFILES, times[1:], given=0.8).to_numpy()
    medians, areas = fit.predict_median(PROFILES), fit.predict_rmst(PROFILES, 4)
    for k, (centre, shift) in enumerate(zip("cabc", predictor(fit, PROFILES), strict=True)):
        knots, levels = residual_curve(fit, trial(), centre)
        expected, fine = (
            np.r_[1, levels][knots.searchsorted(np.log(at) - shift)] for at in (times, grid)
        )
        mean = knots[0] + levels[:-1] @ np.diff(knots)
        assert_allclose(survival[:, k], expected, atol=1e-12)
        assert_allclose(given[:, k], expected[1:] / expected[0], atol=1e-12)
        assert_allclose(medians[k], np.exp(shift + knots[np.argmax(levels <= 0.5 + 1e-12)]))
        assert_allclose(areas[k], 4 * fine.mean(), rtol=1e-3)
        assert_allclose(fit.intercept[f"centre={centre}"], mean, atol=1e-8)
        assert_allclose(fit.predict(PROFILES)[k], mean + shift, atol=1e-8)


def test_residuals_are_centred_in_each_stratum(fit):
    data = trial()
    for kind in ("imputed", "martingale"):
        assert_allclose(fit.residuals(kind).groupby(data["centre"]).sum(), 0, atol=1e-9)
    events = data["status"] == 1
    assert_allclose(fit.resid[events], (np.log(data["time"]) - fit.fittedvalues)[events], atol=1e-9)


def test_leverage_without_censoring_is_that_of_least_squares_with_dummies():
    data = trial().assign(status=1)
    x = np.column_stack([data["arm"], data["x"], pd.get_dummies(data["centre"])]).astype(float)
    found = aftsem(FORMULA, data, method="buckley").leverage()["leverage"]
    assert_allclose(found, np.diag(x @ np.linalg.pinv(x)))


def test_one_stratum_equals_no_strata():
    data, profiles = trial().assign(centre="a"), PROFILES.assign(centre="a")
    one, none = (aftsem(f, data, method="gehan") for f in (FORMULA, f"{RESPONSE} ~ arm + x"))
    for call in (
        lambda fit: fit.predict_survival_function(profiles, [1, 3], interval=True, resample=40),
        lambda fit: fit.leverage()["leverage"],
        lambda fit: fit.resid,
        lambda fit: fit.gof("spread").pvalue,
        lambda fit: fit.gof(resample=50, seed=1).pvalue,
    ):
        assert_allclose(call(one), call(none), atol=1e-8)


@pytest.mark.parametrize("robust", [False, True])
def test_limits_do_not_depend_on_the_other_rows_asked_for(robust):
    fit = aftsem(FORMULA, trial(), method="gehan", robust=robust)
    together, alone = (
        fit.predict_rmst(rows, 3, interval=True, resample=40) for rows in (PROFILES, PROFILES[2:3])
    )
    assert_allclose(together[2:3], alone)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"robust": True}, {"cluster": "centre"}])
def test_limits_at_a_stratums_mean_are_near_greenwoods(options):
    data = trial(900).assign(x=lambda rows: rows["x"] / 100)
    fit = aftsem(f"{RESPONSE} ~ x + strata(centre)", data, method="gehan", **options)
    rows = data[data["centre"] == "b"]
    limits = fit.predict_survival_function({"x": rows["x"].mean(), "centre": "b"}, 2, interval=True)
    moved = rows["time"] / np.exp(fit.params["x"] * (rows["x"] - rows["x"].mean()))
    curve = survfit("Surv(time, status) ~ 1", rows.assign(time=moved)).tidy()
    last = curve[curve["time"] <= 2].iloc[-1]
    widening = 4.303 / 1.96 if "cluster" in options else 1  # Student's t, for three clusters
    expected = widening * (last["conf_high"] - last["conf_low"])
    assert_allclose(np.ptp(limits.to_numpy()), expected, rtol=0.2)


def test_a_stratum_without_events_predicts_one_with_exact_limits():
    data = trial()
    quiet = data[:8].assign(centre="d", status=0, time=5.0, arm=0, x=0.0)
    fit = aftsem(FORMULA, pd.concat([data, quiet], ignore_index=True), method="gehan")
    with pytest.warns(AftsemWarning, match="no events in 'centre=d'"):
        found = fit.predict_survival_function(quiet[:1], 3, interval=True)
    lower = 0.025 ** (1 / 8)  # Clopper and Pearson's, for 8 of 8
    assert_allclose(found.to_numpy().ravel(), [1, lower, 1])
    assert_allclose(fit.predict_rmst(quiet[:1], 3, interval=True).iloc[0], [3, 3 * lower, 3])
    assert fit.predict_median(quiet[:1])[0] == np.inf
    assert "4, each with its own error distribution (1 without events)" in str(fit.summary())


def test_follow_up_ends_by_stratum():
    data = trial()
    data.loc[data["centre"] == "a", "time"] /= 100
    fit = aftsem(FORMULA, data, method="gehan")
    with pytest.warns(AftsemWarning, match="longest follow-up in 'centre=a', which"):
        fit.predict_survival_function(PROFILES, 1)


def test_contrast_of_the_stratifying_column(fit):
    data = trial()
    a, b, c = (fit.predict_survival_function(data.assign(centre=k), 2).mean(axis=1) for k in "abc")
    found = fit.contrast("centre", times=2, resample=100)
    assert_allclose(found["estimate"], [(b - a).iloc[0], (c - a).iloc[0]])


@pytest.mark.slow
def test_standard_errors_of_contrasts_are_near_their_spread_over_trials():
    def differences(seed):
        fit = aftsem(FORMULA, trial(seed=seed), method="buckley")
        return pd.concat([fit.contrast(name, times=2, resample=40) for name in ("arm", "centre")])

    trials = np.array([differences(seed)[["estimate", "std_error"]] for seed in range(50)])
    # A standard deviation of 50 values has a relative error of 10%.
    assert_allclose(trials[:, :, 1].mean(axis=0), trials[:, :, 0].std(axis=0, ddof=1), rtol=0.3)


@pytest.mark.parametrize("kind", ["omnibus", "link", "form", "residual-means", "distance"])
def test_tests_of_fit_ignore_the_unit_of_time_in_each_stratum(kind):
    data = trial()
    stretched = data.assign(time=data["time"] * data["centre"].map({"a": 50, "b": 1, "c": 0.1}))
    covariate = "x" if kind in ("form", "residual-means") else None
    first, second = (
        aftsem(FORMULA, rows, method="gehan").gof(kind, covariate, resample=50, seed=1)
        for rows in (data, stretched)
    )
    assert_allclose(first.statistic, second.statistic, rtol=1e-3)


def test_strata_remove_the_unequal_spread_that_a_factor_leaves(fit):
    factor = aftsem(f"{RESPONSE} ~ arm + x + centre", trial(), method=fit.method)
    assert factor.gof("spread").pvalue < 1e-4
    assert fit.gof("spread").pvalue > 0.05
    for kind in ("spread", "residual-means", "form"):
        assert "constant within each stratum" in fit.gof(kind, "centre").note


def test_a_curved_effect_is_found_within_strata():
    data = trial(450)
    data["time"] *= np.exp(0.4 * data["x"] ** 2)
    fit = aftsem(FORMULA, data, method="gehan")
    assert fit.gof("form", "x", resample=200, seed=1).pvalue < 0.01
    assert fit.check().tidy().query("check == 'form'")["status"].tolist() == ["found"]


@pytest.mark.parametrize("term", ["centre", "factor(centre)", "C(centre)", "I(centre == 'c')"])
def test_check_proposes_a_formula_that_runs(term):
    data = trial(600)
    fit = aftsem(f"{RESPONSE} ~ arm * x + {term} + offset(x / 9)", data, method="gehan")
    text = " ".join(str(fit.check()).split())
    formula = re.search(r"""only adjusted for.*? formula (['"])(.*?)\1\.""", text)[2]
    assert formula == f"{RESPONSE} ~ arm + x + arm:x + strata({term}) + offset(x / 9)"
    assert list(aftsem(formula, data, method="gehan").params.index) == ["arm", "x", "arm:x"]


@pytest.mark.parametrize(
    ("terms", "method"),
    [("arm + centre", "kernel"), ("centre", "gehan"), ("arm * centre", "gehan")],
)
def test_check_does_not_propose_strata_that_cannot_serve(terms, method):
    text = " ".join(str(aftsem(f"{RESPONSE} ~ {terms}", trial(600), method=method).check()).split())
    assert "spread differs" in text
    assert "only adjusted for" not in text


def test_small_strata_are_not_compared_without_a_warning():
    fit = aftsem(FORMULA, trial().assign(centre=np.arange(240) % 24), method="gehan")
    with pytest.warns(AftsemWarning, match="rests on only 10 rows"):
        fit.contrast("centre", times=1, values=[0, 1], resample=20)
    assert fit.check().tidy().query("check == 'curves'")["status"].tolist() == ["not checked"]
    assert "biased in strata this small" in fit.gof("distance").note


def test_anova_needs_the_same_strata(fit):
    smaller = aftsem(f"{RESPONSE} ~ x + strata(centre)", trial(), method=fit.method)
    assert_allclose(anova(smaller, fit)["p_value"].iloc[1], fit.pvalues["arm"])
    with pytest.raises(AftsemError, match="different strata"):
        anova(aftsem(f"{RESPONSE} ~ x", trial(), method=fit.method), fit)


def test_a_pickled_fit_predicts_the_same(fit):
    before = fit.predict_median(PROFILES, interval=True, resample=20)
    after = pickle.loads(pickle.dumps(fit)).predict_median(PROFILES, interval=True, resample=20)
    assert_allclose(after, before)


def test_the_command_reports_each_intercept(fit, tmp_path, capsys):
    trial().to_csv(path := tmp_path / "trial.csv", index=False)
    main([FORMULA, str(path), "--method", fit.method, "--json"])
    assert json.loads(capsys.readouterr().out)["intercept"] == pytest.approx(dict(fit.intercept))
