"""Adjusted curves and their contrasts."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from aftsem import AftsemError, AftsemWarning, addhaz, aftsem, coxph, datasets
from aftsem.prediction.adjusted import averages, population
from benchmarks.validation.contrasts import MODELS, confounded, coverage

R_CASES = json.loads((Path(__file__).parents[1] / "reference" / "adjusted.json").read_text())
TIMES = [0.2, 0.5]
COX = "Surv(time, status) ~ arm * z"
AFT = "Surv(log(time), status) ~ arm * z"


@pytest.fixture
def data():
    return confounded(1, 200)


@pytest.mark.parametrize("case", R_CASES, ids=lambda case: case["formula"])
def test_cox_agrees_with_averaged_survfit(case):
    data = datasets.load(case["data"])
    weights = (1 + np.arange(1, len(data) + 1) % 3) / 1.7 if case["weighted"] else None
    fit = coxph(case["formula"], data, weights=weights)
    curves = fit.adjusted_survival(case["variable"], case["times"], values=case["values"])
    assert_allclose(curves.T, case["survival"], atol=1e-7)
    tau = max(case["times"])
    gains = fit.contrast(case["variable"], tau=tau, values=case["values"], resample=20)
    assert_allclose(gains["estimate"], np.subtract(case["rmst"][1:], case["rmst"][0]), atol=1e-4)


@pytest.mark.parametrize(
    ("labels", "kind"),
    [
        ([False, True], bool),
        ([False, True], "category"),
        (["new", "old"], object),
        ([7, 3], "category"),
        ([0.5, 2.0], float),
    ],
)
def test_any_kind_of_column_gives_the_mean_prediction(data, labels, kind):
    data["the.arm"] = data["arm"].map(dict(enumerate(labels))).astype(kind)
    fit = aftsem("Surv(log(time), status) ~ factor(the.arm) * z", data)
    curves = fit.adjusted_survival("the.arm", TIMES)
    assert list(map(repr, curves.columns)) == list(map(repr, sorted(labels)))
    for label in labels:
        each = fit.predict_survival_function(data.assign(**{"the.arm": label}), TIMES)
        assert_allclose(curves.loc[:, curves.columns == label].squeeze(), each.mean(axis=1))


def test_the_reference_turns_the_sign_and_alpha_only_the_limits(data):
    fit = aftsem(AFT, data)
    usual = fit.contrast("arm", times=TIMES, tau=0.5, resample=40)
    turned = fit.contrast("arm", times=TIMES, tau=0.5, resample=40, reference=1, alpha=0.2)
    assert_allclose(turned["estimate"], -usual["estimate"])
    assert_allclose(turned[["std_error", "p_value"]], usual[["std_error", "p_value"]])
    assert (turned["conf_high"] < -usual["conf_low"]).all()


def test_the_sampled_covariates_add_their_variance_by_cluster(data):
    fit = coxph(COX, data.assign(pair=np.arange(200) // 2), cluster="pair")
    control, treated = (fit.predict_survival_function(data.assign(arm=a), 0.5) for a in (0, 1))
    gaps = (treated - control).to_numpy().ravel()
    own, plain = (
        fit.contrast("arm", times=0.5, newdata=rows, resample=40)["std_error"][0] ** 2
        for rows in (None, data)
    )
    by_pair = gaps.reshape(100, 2).mean(axis=1).var(ddof=1) / 100
    assert_allclose(own - plain, by_pair - gaps.var(ddof=1) / 200, rtol=1e-6)


def test_counted_weights_are_repeated_rows(data):
    counts = 1 + np.arange(200) % 3
    weighted = coxph(COX, data, weights=counts, ties="breslow")
    repeated = coxph(COX, data.loc[data.index.repeat(counts)], ties="breslow")
    tables = [fit.contrast("arm", times=TIMES, resample=40) for fit in (weighted, repeated)]
    pd.testing.assert_frame_equal(*tables, rtol=1e-6)


def test_a_sample_of_rows_gives_the_errors_of_all(monkeypatch):
    fit = coxph(COX, confounded(2, 5000))
    monkeypatch.setattr(population, "_SLICES", np.inf)
    sampled = fit.contrast("arm", times=TIMES, tau=1, resample=40)
    monkeypatch.setattr(averages, "_SAMPLE_SIZES", (5000, 5000))
    monkeypatch.setattr(averages, "_CELLS_AT_ONCE", 1)
    whole = fit.contrast("arm", times=TIMES, tau=1, resample=40)
    assert_allclose(sampled["estimate"], whole["estimate"])
    assert_allclose(sampled["std_error"], whole["std_error"], rtol=0.01)


def test_the_band_of_one_subject_is_that_of_its_prediction():
    fit = coxph(COX, confounded(3, 2000))
    band = fit.adjusted_survival("arm", [0, 1], newdata={"z": 0.5}, interval=True)
    own = fit.predict_survival_function({"arm": [0, 1], "z": 0.5}, [0, 1], interval=True)
    assert band.columns.tolist() == own.columns.tolist()
    assert_allclose(band, own, atol=0.004)


def test_start_stop_rows_count_each_subject_once(data):
    data = data.assign(start=0.0, id=data.index)
    long = data[data["time"] > 0.6]
    first = data.assign(time=data["time"].clip(upper=0.6), status=data.eval("status & time <= 0.6"))
    split = pd.concat([first, long.assign(start=0.6)], ignore_index=True)
    formula = "Surv(start, time, status) ~ arm * z"
    expected = coxph(COX, data).adjusted_survival("arm", TIMES)
    assert_allclose(coxph(formula, split, id="id").adjusted_survival("arm", TIMES), expected)
    assert_allclose(coxph(formula, split).adjusted_survival("arm", TIMES, newdata=data), expected)
    with pytest.raises(AftsemError, match="refit with id="):
        coxph(formula, split).adjusted_survival("arm")
    with pytest.raises(AftsemError, match="change within subjects"):
        coxph(formula, split.assign(z=split.eval("z + start")), id="id").adjusted_survival("arm")


def test_missing_rows_and_late_times_warn(data):
    fit = aftsem(AFT, data)
    with pytest.warns(AftsemWarning, match="leaves out 1 row"):
        gapped = fit.adjusted_survival("arm", TIMES, newdata={"z": [0, np.nan]})
    assert_allclose(gapped, fit.adjusted_survival("arm", TIMES, newdata={"z": 0}))
    with pytest.warns(AftsemWarning, match="past the longest follow-up"):
        fit.contrast("arm", tau=50, resample=20)


@pytest.mark.parametrize(
    ("variable", "options", "message"),
    [
        ("time", {}, "not a column on the right"),
        ("factor(arm)", {}, "without any function"),
        ("z", {}, "values="),
        ("arm", {"values": [1]}, "two values"),
        ("arm", {"values": [1, 1.0]}, "repeats"),
        ("arm", {"values": [0, None]}, "none missing"),
        ("arm", {"values": ["a", "b"]}, "holds numbers"),
        ("arm", {"reference": 2}, "reference must be"),
        ("arm", {"newdata": {"x": [1]}}, "no column 'z'"),
        ("arm", {"newdata": {"z": []}}, "no rows|No rows"),
        ("arm", {"tau": None}, "Say what to compare"),
        ("arm", {"tau": -1}, "tau must be"),
    ],
)
def test_bad_input_is_explained(data, variable, options, message):
    with pytest.raises(AftsemError, match=message):
        aftsem(AFT, data).contrast(variable, **{"tau": 0.5, **options})


def test_a_model_without_intervals_says_so(data):
    fit = addhaz(COX, data)
    with pytest.warns(AftsemWarning, match="no intervals"):
        table = fit.contrast("arm", times=TIMES)
    curves = fit.adjusted_survival("arm", TIMES)
    assert_allclose(table["estimate"], curves[1] - curves[0])
    assert table[["std_error", "conf_low", "conf_high", "p_value"]].isna().all(axis=None)


def test_the_plots_draw_the_tables(data):
    fit = aftsem(AFT, data)
    left, right = Figure().subplots(1, 2)
    fit.plot_adjusted_survival("arm", TIMES, resample=20, ax=left)
    assert_allclose(
        [line.get_ydata() for line in left.lines], fit.adjusted_survival("arm", TIMES).T
    )
    fit.plot_adjusted_survival("arm", TIMES, resample=20, difference=True, ax=right)
    table = fit.contrast("arm", times=TIMES, resample=20)
    assert right.lines[-1].get_label() == "arm=1 minus arm=0"
    assert_allclose(right.lines[-1].get_ydata(), table["estimate"])
    assert_allclose(right.collections[0].get_paths()[0].vertices[:, 1].min(), min(table.conf_low))


@pytest.mark.parametrize("model", ["aft", "cox"])
def test_contrasts_cover_under_confounding(model):
    """Each bound is three Monte Carlo errors wide."""
    found = coverage(model, sets=60, rows=150, draws=40)
    assert (found["coverage"] > 0.865).all()
    assert found["SE / SD"].between(0.72, 1.28).all()


@pytest.mark.parametrize("model", ["aft", "cox"])
def test_first_order_errors_are_those_of_each_draw_on_every_row(model, monkeypatch):
    fit = MODELS[model](confounded(1, 3000))

    def errors():
        band = fit.adjusted_survival("arm", [0.3, 1.5], interval=True, resample=200)
        table = fit.contrast("arm", times=[0.3, 1.5], tau=2, resample=200)
        return np.r_[table["std_error"], np.ravel(band["conf_high"] - band["conf_low"])]

    quick = errors()
    monkeypatch.setattr(averages, "_STEPS_FOR_FIRST_ORDER", np.inf)
    monkeypatch.setattr(population, "_SLICES", np.inf)
    assert_allclose(quick, errors(), rtol=0.03)


@pytest.mark.parametrize("measure", ["times", "tau"])
def test_a_contrast_before_the_fifth_event_warns(data, measure):
    fourth, fifth = np.sort(data["time"][data["status"] == 1])[3:5]
    fit = coxph(COX, data)
    with pytest.warns(AftsemWarning, match="fewer than 5 events"):
        fit.contrast("arm", **{measure: fourth}, resample=20)
    fit.contrast("arm", **{measure: fifth}, resample=20)
    counted_twice = coxph(COX, data.assign(count=2), weights="count", robust=False)
    counted_twice.contrast("arm", **{measure: fourth}, resample=20)
