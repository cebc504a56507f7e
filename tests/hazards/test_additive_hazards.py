"""Aalen's model, Lin and Ying's, and Kulich's correction."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from aftsem import AftsemError, AftsemWarning, aareg, addhaz, datasets, survfit

WILMS = "Surv(edrel / 365.25, rel) ~ histol"
STAND_IN = {"histol": "instit"}


@pytest.fixture
def wilms():
    data = datasets.load("nwtco")
    return data.assign(
        histol=data["histol"].where(np.random.default_rng(1).random(len(data)) < 0.3)
    )


def noisy(seed, n=1000, error=lambda z, rng: z + rng.normal(0, 0.7, len(z))):
    rng = np.random.default_rng(seed)
    z = rng.uniform(-1.5, 1.5, n)
    other = rng.uniform(0, 1, n) + z / 4
    life, limit = rng.exponential(1 / (3 + z + other)), rng.uniform(0, 1, n)
    columns = {
        "time": np.minimum(life, limit),
        "status": life <= limit,
        "other": other,
        "w": error(z, rng),
    }
    return pd.DataFrame({**columns, "z": np.where(rng.random(n) < 0.3, z, np.nan)})


def test_aalen_with_two_groups_is_a_difference_of_nelson_aalen_curves(lung):
    formula, times = "Surv(time, status) ~ I(sex == 2)", [50, 300, 700]
    fit, curves = (
        aareg(formula, lung, nmin=0, weights="age"),
        survfit(formula, lung, weights="age").cumulative_hazard(times),
    )
    assert_allclose(fit.cumulative_coefficients(times).cumsum(axis=1), curves)
    table = fit.tidy()
    assert (table["band_low"] <= table["conf_low"]).all()


def test_aalen_stops_where_rank_is_lost(veteran):
    fit = aareg("Surv(time, status) ~ celltype", veteran)
    assert (
        fit.cumulative_coefficients().index[-1]
        == veteran.query("celltype == 'adeno'")["time"].max()
    )
    assert "lost rank" in str(fit)
    with pytest.warns(AftsemWarning, match="ends at time 186"):
        fit.predict_survival_function(veteran[:1], [500])


@pytest.mark.parametrize("model", [aareg, addhaz])
def test_predicted_survival_is_a_survival_curve(lung, model):
    fit = model("Surv(time, status) ~ age + sex + ph.ecog", lung)
    new = {"age": [20, 60, 90, np.nan], "sex": [2, 1, 1, 1], "ph.ecog": [0, 1, 3, 1]}
    curves = fit.predict_survival_function(new, np.arange(0, 700, 0.7))
    assert curves.pop(3).isna().all()
    assert (curves.iloc[0] == 1).all()
    assert (curves.diff().iloc[1:] <= 1e-15).all(axis=None)
    assert (curves >= 0).all(axis=None)
    assert_allclose(fit.predict_survival_function(new, [350]).iloc[0, :3], curves.iloc[500])


@pytest.mark.parametrize("model", [aareg, addhaz])
def test_predicted_survival_is_right(model):
    data = noisy(1, 30_000, lambda z, rng: z)
    curves = model("Surv(time, status) ~ w + other", data).predict_survival_function(
        {"w": 1, "other": 1}, [0.1, 0.3]
    )
    assert_allclose(curves[0], np.exp([-0.5, -1.5]), atol=0.015)


@pytest.mark.parametrize(
    ("term", "expected"), [("histol", [0.077175, 0.006937]), ("instit", [0.058166, 0.006192])]
)
def test_wilms(term, expected):
    fit = addhaz(f"Surv(edrel / 365.25, rel) ~ {term}", datasets.load("nwtco"))
    assert_allclose([fit.params[term], fit.bse[term]], expected, atol=5e-7)


@pytest.mark.parametrize("tau", [None, 100.5])
def test_lin_ying_against_the_direct_integral(tau):
    heart = datasets.load("heart")
    x, w = heart[["age", "transplant"]].to_numpy(), 1 + heart["id"].to_numpy() % 3
    slope, total, meat = np.zeros((2, 2)), np.zeros(2), np.zeros((2, 2))
    for t in np.arange(0.5, (tau or 1800) + 0.1, 0.5):  # all times are multiples of a half
        risk = ((heart["start"] < t) & (t <= heart["stop"])).to_numpy()
        centred = x - np.average(x, axis=0, weights=w * risk)
        died = w * ((heart["stop"] == t) & (heart["event"] == 1)).to_numpy()
        slope += 0.5 * centred.T * (w * risk) @ centred
        total, meat = total + died @ centred, meat + centred.T * died @ centred
    fit = addhaz("Surv(start, stop, event) ~ age + transplant", heart, tau=tau, weights=w)
    assert_allclose(fit.params, np.linalg.solve(slope, total))
    assert_allclose(fit.cov_params(), np.linalg.solve(slope, np.linalg.solve(slope, meat).T))


def test_lin_ying_robust_errors_are_the_derivative_by_cluster(lung):
    lung = lung.dropna(subset="inst")
    fit = addhaz("Surv(time, status) ~ age + sex + cluster(inst)", lung)
    changes = [
        addhaz(fit.model.formula, lung, weights=1 + 1e-6 * (lung["inst"] == k)).params - fit.params
        for k in set(lung["inst"])
    ]
    assert_allclose(fit.bse, np.linalg.norm(changes, axis=0) / 1e-6, rtol=1e-5)


@pytest.mark.parametrize("extra", ["", " + age + factor(stage)"])
def test_weight_zero_is_the_validation_only_fit(wilms, extra):
    fit, alone = addhaz(WILMS + extra, wilms, surrogate=STAND_IN, w=0), addhaz(WILMS + extra, wilms)
    for other in (fit, fit.validation_only):
        assert_allclose(other.tidy().iloc[:, 1:], alone.tidy().iloc[:, 1:])
    best = addhaz(WILMS + extra, wilms, surrogate=STAND_IN)
    assert 0 < best.w < 1
    assert best.bse["histol"] < 0.85 * alone.bse["histol"]


def test_misclassification_is_the_general_model_on_two_values(wilms):
    fit = addhaz(WILMS, wilms, surrogate=STAND_IN)
    agree = (wilms["histol"] == wilms["instit"]).groupby(wilms["histol"]).mean()
    assert fit.error_params == pytest.approx({"sensitivity": agree[2], "specificity": agree[1]})
    as_factor = addhaz(WILMS.replace("histol", "factor(histol)"), wilms, surrogate=STAND_IN)
    general = addhaz(WILMS, wilms, surrogate=STAND_IN, error_model="general")
    for other in (as_factor, general):
        assert_allclose(other.tidy().iloc[:, 1:], fit.tidy().iloc[:, 1:])
    for source in (fit, general):
        known = addhaz(WILMS, wilms, surrogate=STAND_IN, error_params=source.error_params)
        assert_allclose(known.params, fit.params)
        assert known.bse["histol"] != pytest.approx(fit.bse["histol"], rel=0.01)


def test_additive_noise_has_a_closed_form():
    data = noisy(1, 300)
    validated, time = data["z"].notna().to_numpy(), data["time"].to_numpy()
    r, rho = data["z"].fillna(data["w"]).to_numpy(), np.where(validated, 1, 0.4)
    top = bottom = 0
    for before, t in zip(np.r_[0, np.sort(time)], np.sort(time), strict=False):
        centred = r - np.average(r, weights=rho * (time >= t))
        top += (rho * centred)[(time == t) & data["status"]].sum()
        bottom += (t - before) * (rho * centred**2)[time >= t].sum()
    variance = ((data["w"] - data["z"]) ** 2).mean()
    fit = addhaz(
        "Surv(time, status) ~ z", data, surrogate={"z": "w"}, error_model="additive", w=0.4
    )
    assert fit.params["z"] == pytest.approx(
        top / (bottom - 0.4 * variance * time[~validated].sum())
    )


@pytest.mark.filterwarnings("ignore:.* no random subset")  # one random subset in 500 looks so
def test_the_general_model_removes_the_bias_beside_another_covariate():
    def error(z, rng):
        return 1 - 2 * z + rng.normal(size=len(z)) * np.sqrt(1 + 0.5 * z + z**2)

    fits = [
        addhaz("Surv(time, status) ~ z + other", noisy(seed, 2000, error), surrogate={"z": "w"})
        for seed in range(150)
    ]
    estimates, errors = (
        np.array([getattr(fit, name) for fit in fits]) for name in ("params", "bse")
    )
    assert np.all(np.abs(estimates.mean(axis=0) - 1) < 3 * errors.mean(axis=0) / np.sqrt(150))
    assert_allclose(errors.mean(axis=0), estimates.std(axis=0), rtol=0.15)
    assert np.mean([fit.naive.params["z"] for fit in fits]) < 0.7
    assert_allclose(
        pd.DataFrame([fit.error_params for fit in fits]).mean(), [1, -2, 1, 0.5, 1], atol=0.05
    )


def test_what_cannot_be_corrected(wilms):
    coin = np.random.default_rng(0).integers(1, 3, len(wilms))
    for formula, data, options, message in [
        (WILMS, wilms[:40], {}, "validation subset is too small"),
        (WILMS, wilms.assign(instit=coin), {}, "no clear information"),
        (WILMS, wilms.assign(instit=1), {}, "no clear information"),
        (WILMS, wilms.assign(histol=np.nan), {}, "validation subset is too small"),
        (
            WILMS,
            wilms,
            {"error_params": {"sensitivity": 0.5, "specificity": 0.5}},
            "no information",
        ),
        (
            WILMS,
            wilms,
            {"error_params": {"sensitivity": 0.9}},
            "must be 'sensitivity', 'specificity'",
        ),
        (WILMS, wilms, {"error_params": {"variance": 50}, "w": 1}, "exceeds its whole variance"),
        (WILMS, wilms, {"w": 2}, "from 0 to 1"),
        (WILMS, wilms.dropna(), {}, "known in every row"),
        (WILMS + " * age", wilms, {}, "one column"),
        ("Surv(edrel, rel) ~ age", wilms, {}, "not among"),
    ]:
        with pytest.raises(AftsemError, match=message):
            addhaz(formula, data, surrogate=STAND_IN, **options)


def test_aalen_finds_nothing_in_a_group_without_events(lung):
    fit = aareg("Surv(time, status == 2 & sex == 2) ~ factor(sex)", lung)
    assert np.isnan(fit.pvalues["Intercept"])
    assert (fit.tidy().query("term == 'Intercept'")[["estimate", "band_high"]] == 0).all(axis=None)


def test_no_hazard_accrues_while_nobody_is_at_risk():
    data = noisy(1, 400).assign(start=lambda d: 10 * (d.index % 2))
    fit = addhaz("Surv(start, start + time, status) ~ w", data)
    assert np.ptp(fit.predict_survival_function({"w": 2}, [1, 5, 10]).to_numpy()) == 0
    assert "Nobody is at risk" in str(fit)
