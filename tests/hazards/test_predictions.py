"""The hazard regressions' curves, against R, direct sums and refitting."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from aftsem import AftsemWarning, aareg, addhaz, coxph, coxph_additive, coxph_sgd, datasets
from aftsem.errors import AftsemError
from aftsem.hazards.cox.breslow import knot_indices
from aftsem.hazards.cox.cox_curves import unit_influences

R = json.loads((Path(__file__).parents[1] / "reference" / "cox_predictions.json").read_text())
LUNG = datasets.load("lung")
FORMULA = "Surv(time, status) ~ age + sex"


@pytest.mark.parametrize("case", R["predictions"], ids=lambda c: f"{c['formula']} {c['given']}")
def test_predictions_agree_with_r(case):
    data = datasets.load(case["data"])
    fit, new, given = coxph(case["formula"], data), data.iloc[case["rows"]], case["given"]
    assert_allclose([fit.aic, fit.bic], [case["aic"], case["bic"]])
    curves = fit.predict_survival_function(new, case["times"], given=given, interval=True)
    quantiles = fit.predict_quantile(new, case["q"], given=given, interval=True)
    means = fit.predict_rmst(new, max(case["times"]), given=given)
    for row, expected in zip(new.index, case["curves"], strict=True):
        assert_allclose(curves.xs(row, axis=1, level=1).T, expected["survival"], rtol=1e-6)
        times = np.nan_to_num(np.array(expected["quantiles"], float), nan=np.inf)
        assert_allclose(quantiles.loc[row].to_numpy().reshape(3, -1), times)
        assert_allclose(means[row], expected["rmst"], rtol=1e-6)


@pytest.mark.parametrize("case", R["null"], ids=lambda case: case["formula"])
def test_null_models_agree_with_r(case):
    fit = pickle.loads(pickle.dumps(coxph(case["formula"], LUNG)))
    assert_allclose([fit.llf, fit.aic, fit.bic], [case["llf"], case["aic"], case["aic"]])
    assert_allclose(fit.residuals()[:20], case["martingale"], atol=1e-8)
    assert fit.params.empty and fit.tidy().empty and "Null Cox" in str(fit.summary())
    estimate, low, high = fit.predict_rmst(LUNG[:1], 365, interval=True).iloc[0]
    assert low < estimate < high
    for call in (fit.test_proportionality, fit.plot_hazard_ratios, fit.score_test):
        with pytest.raises(AftsemError, match="this model has none"):
            call()


def test_a_null_model_has_rs_median():
    median = coxph("Surv(time, status) ~ 1", LUNG).predict_median(LUNG[:1], interval=True)
    assert_allclose(median.iloc[0], R["null_median"])


def test_a_curve_that_rests_on_the_level_gives_the_midpoint():
    fit = coxph("Surv(t, d) ~ 1", pd.DataFrame({"t": [1, 3, 7, 9], "d": [1, 1, 0, 0]}))
    shares = 1 - np.exp(-np.array([1 / 4, 0.3, 1 / 4 + 1 / 3, 0.6]))
    assert fit.predict_quantile(q=shares).iloc[0].tolist() == [2, 3, 6, np.inf]


@pytest.mark.parametrize("model", [coxph, coxph_additive, aareg, addhaz])
def test_means_and_medians_are_those_of_the_curve(model):
    fit, new = model(FORMULA, LUNG), LUNG[:40].assign(age=LUNG["age"].mask(LUNG.index == 3))
    given, grid = np.arange(40) * 5.0, np.arange(0.025, 700, 0.05)
    curves = fit.predict_survival_function(new, grid, given=given).to_numpy()
    assert_allclose(fit.predict_rmst(new, 700, given=given), curves.sum(axis=0) * 0.05, rtol=1e-6)
    medians = np.where(np.isnan(curves[0]), np.nan, grid[(curves <= 0.5).argmax(axis=0)])
    assert_allclose(fit.predict_median(new, given=given), medians, atol=0.05)


def test_interpolated_areas_match_those_of_few_rows():
    pbc = datasets.load("pbc")
    fit = coxph("Surv(time, status == 2) ~ age + bili + albumin", pbc)
    exact = [fit.predict_rmst(pbc[k : k + 15], 3000) for k in range(0, len(pbc), 15)]
    assert_allclose(fit.predict_rmst(tau=3000), pd.concat(exact), atol=1e-6)


@pytest.mark.parametrize("robust", [False, True])
def test_draws_spread_as_the_formula_says(robust):
    fit = coxph("Surv(time, status) ~ age + strata(sex)", LUNG, robust=robust)
    new = pd.DataFrame({"age": [50, 75], "sex": [1, 2]})
    rows, draws = fit._design.rows_for(new), fit._record.curves.draws(0.05, 2000, 1)
    logs = np.log(draws.values(lambda curves: curves.survival(rows, np.array([[365.0]]))))
    table = np.log(fit.predict_survival_function(new, [365], interval=True))
    assert_allclose(logs.std(axis=0), (table["estimate"] - table["conf_low"]) / 1.96, rtol=0.1)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_a_clusters_influence_is_the_derivative_by_its_weight(ties):
    heart = datasets.load("heart")
    formula = "Surv(start, stop, event) ~ age + strata(surgery) + cluster(id)"
    fit = coxph(formula, heart, ties=ties)
    curves, design = fit._record.curves, fit._design
    slots = [np.r_[own[:-1:4], own[-1]] for own in knot_indices(fit._at)]
    z = curves.whitening.apply(design.x)
    _, increments = unit_influences(fit._at, z, design.cluster, slots)
    model, log_risk = fit._at.model, curves.log_risk(design.rows_for(None))

    def baseline(weights):
        at = type(model)(model.risk, model.event, weights, ties == "efron").at(log_risk)
        sums = model.risk.accumulate(model.by_time(at.jumps))
        return np.concatenate([np.diff(sums[own], prepend=0) for own in slots])

    for unit in range(0, len(increments), 3):
        step = 1e-5 * (design.cluster == unit)
        slope = (baseline(1 + step) - baseline(1 - step)) / 2e-5
        assert_allclose(increments[unit], slope, atol=1e-8)


def test_copies_within_clusters_do_not_narrow_an_interval():
    data = LUNG.assign(patient=LUNG.index)
    once, thrice = (
        coxph(FORMULA, rows, cluster="patient", ties="breslow").predict_rmst(
            LUNG[:2], 365, interval=True
        )
        for rows in (data, pd.concat([data] * 3, ignore_index=True))
    )
    assert_allclose(once, thrice, rtol=1e-6)


def test_models_say_what_they_cannot_do():
    for model in (coxph_additive, aareg, addhaz):
        with pytest.raises(AftsemError, match=f"{model.__name__} has no intervals"):
            model(FORMULA, LUNG).predict_median(LUNG[:1], interval=True)
    streamed = coxph_sgd(FORMULA, LUNG, batch_size=60)
    for name in ("predict_median", "predict_survival_function", "plot_survival"):
        with pytest.raises(AftsemError, match="no baseline hazard"):
            getattr(streamed, name)(LUNG[:2])


def test_the_schoenfeld_smooth_and_band_are_rs():
    ax = coxph(FORMULA, LUNG).plot_proportionality("sex", alpha=0.04550026, ax=Figure().subplots())
    smooth = next(line for line in ax.lines if line.get_label() == "smooth")
    expected = np.array(R["smooth_of_sex"])
    assert_allclose(smooth.get_ydata(), expected[:, 0], atol=1e-6)
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert_allclose([band.min(), band.max()], [expected.min(), expected.max()], atol=1e-6)


def test_cox_snell_hazards_follow_the_diagonal_under_delayed_entry():
    rng = np.random.default_rng(3)
    x, entry = rng.integers(2, size=6000), rng.uniform(0, 1, 6000)
    life = rng.weibull(2, 6000) * np.exp(-x / 2)
    data = pd.DataFrame({"x": x, "entry": entry, "exit": np.minimum(life, 1.5), "d": life < 1.5})[
        life > entry
    ]

    def at_one(terms, by):
        fit = coxph(f"Surv(entry, exit, d) ~ {terms}", data)
        lines = fit.plot_cox_snell(by, ax=Figure().subplots()).lines[:2]
        assert [line.get_label() for line in lines] == ["x=0", "x=1"]
        return np.array([np.interp(1, *line.get_data()) for line in lines])

    assert_allclose(at_one("x", "x"), 1, atol=0.08)
    assert np.abs(at_one("1", data["x"]) - 1).min() > 0.2


def test_cox_cannot_vouch_for_a_quantile_before_its_first_event():
    """No event among 40 has the chance (1 - q)**40, which is 2.5% at q = 0.088."""
    parts = {"life": np.arange(1.0, 41), "x": np.arange(40) % 4 % 3 == 0}
    fit, part = coxph("Surv(life) ~ x", parts), {"x": [True]}
    with pytest.warns(AftsemWarning, match="too few subjects to bound the quantile 0.07"):
        assert fit.predict_quantile(part, 0.07, interval=True)["conf_low"].item() == 0
    assert fit.predict_quantile(part, 0.11, interval=True)["conf_low"].item() >= 1
