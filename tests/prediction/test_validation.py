import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from aftsem import AftsemError, AftsemWarning, aftsem, coxph, coxph_sgd, datasets, survfit
from aftsem.prediction.validation import measures

REFERENCE = Path(__file__).parents[1] / "reference"
FORMULA = "Surv(time, status) ~ age + sex"


def stored(name):
    return json.loads((REFERENCE / f"{name}.json").read_text())


def halves(name):
    data = datasets.load(name)
    data["w"] = (1 + np.arange(1, len(data) + 1) % 3) / 1.7
    data["dead"] = data["status"] == data["status"].max()
    return data[::2], data[1::2]


def drawn(fit, *args, **options):
    ax = fit.plot_calibration(*args, ax=Figure().subplots(), **options)
    points, _, (bars,) = ax.containers[0]
    return *points.get_xydata().T, np.array([bar[:, 1] for bar in bars.get_segments()])


@pytest.mark.parametrize("case", stored("concordance"), ids=lambda case: case["formula"])
def test_concordance_and_its_error_agree_with_r(case):
    train, test = halves(case["data"])
    fit = coxph(case["formula"], train, weights=case.get("weights"))
    assert_allclose(fit.concordance(std_error=True).iloc[:2], case["own"], rtol=1e-9)
    assert_allclose(fit.concordance(test, std_error=True).iloc[:2], case["new"], rtol=1e-9)
    assert fit.concordance() == pytest.approx(case["own"][0])


def test_clusters_are_found_in_new_data_however_the_fit_named_them():
    train, test = halves("lung")
    term = coxph(FORMULA + " + cluster(inst)", train)
    argument = coxph(FORMULA, train, cluster="inst")
    assert_allclose(*(fit.concordance(test, std_error=True) for fit in (term, argument)))
    bare = test.drop(columns="inst")
    assert term.concordance(bare) == term.concordance(test)
    with pytest.raises(AftsemError, match=r"clusters.*inst"):
        argument.concordance(bare, std_error=True)
    with pytest.raises(AftsemError, match="does not know their column"):
        coxph(FORMULA, train, cluster=train["inst"]).concordance(test, std_error=True)


@pytest.mark.parametrize("case", stored("brier"), ids=lambda case: case["data"])
def test_brier_scores_agree_with_scikit_survival(case):
    train, test = halves(case["data"])
    fit = coxph("Surv(time, dead) ~ " + " + ".join(case["columns"]), train, ties="breslow")
    assert_allclose(fit.brier_score(times=case["times"]), case["own_untied"], rtol=1e-6)
    assert_allclose(fit.brier_score(test, case["times"]), case["new_untied"], rtol=1e-6)


@pytest.mark.parametrize("weights", [None, "w"])
def test_one_prediction_for_all_scores_as_kaplan_meier_says_under_heavy_ties(weights):
    data = halves("lung")[0].assign(time=lambda d: np.minimum(d["time"] // 150 + 1, 4))
    fit = coxph(FORMULA, data, weights=weights)
    rows = data.assign(age=60, sex=1)
    said = fit.predict_survival_function(rows[:1], [1, 2, 3, 4]).iloc[:, 0]
    seen = np.cumprod(
        [
            1 - (data["dead"] & (data["time"] == t)).sum() / (data["time"] >= t).sum()
            for t in said.index
        ]
    )
    expected = seen * (1 - said) ** 2 + (1 - seen) * said**2
    assert_allclose(fit.brier_score(rows, said.index), expected)


def test_weights_count_as_repeated_rows_and_blocks_do_not_matter(monkeypatch):
    data = halves("lung")[0].reset_index(drop=True)
    counts = 1 + data.index.to_numpy() % 3
    expected = coxph(FORMULA, data.loc[data.index.repeat(counts)], ties="breslow").brier_score()
    monkeypatch.setattr(measures, "_CELLS_AT_ONCE", 700)
    assert_allclose(coxph(FORMULA, data, weights=counts, ties="breslow").brier_score(), expected)


@pytest.mark.parametrize("log", ["log", "log10", "log1p"])
def test_logged_times_are_scored_as_plain_ones(log):
    train, test = halves("lung")
    fit = aftsem(f"Surv({log}(time), status) ~ age + sex", train)
    events = test[test["dead"]]
    times = np.sort(events["time"].unique())[:30]
    predicted = fit.predict_survival_function(events, times).to_numpy()
    errors = (events["time"].to_numpy() > times[:, None]) - predicted
    assert_allclose(fit.brier_score(events, times), np.mean(errors**2, axis=1))
    assert fit.concordance(train) == fit.concordance()


def test_a_hazard_model_scores_new_rows_alike_with_or_without_a_logarithm():
    train, test = halves("lung")
    plain, logged = coxph(FORMULA, train), coxph("Surv(log(time), status) ~ age + sex", train)
    assert_allclose(logged.brier_score(test), plain.brier_score(test))
    assert_allclose(drawn(logged, test, 300)[2], drawn(plain, test, 300)[2])


def test_the_status_of_new_rows_is_read_as_the_fit_read_its_own():
    train, test = (half.assign(status=1 + half["dead"]) for half in halves("lung"))
    fit = coxph(FORMULA, train)
    censored = test[(test["status"] == 1) & (test["time"] > 200)]
    predicted = fit.predict_survival_function(censored, [200]).to_numpy()
    assert_allclose(fit.brier_score(censored, 200), np.mean((1 - predicted) ** 2))
    with pytest.raises(AftsemError, match="0 events"):
        fit.concordance(censored)
    with pytest.raises(AftsemError, match="with 2 as the event"):
        fit.concordance(test.assign(status=test["status"] - 1))


def test_new_rows_keep_their_stratum_when_another_is_absent():
    train, test = halves("lung")
    fit = coxph("Surv(time, status) ~ age + strata(sex)", train)
    women = test[(test["sex"] == 2) & test["dead"]]
    predicted = fit.predict_survival_function(women, [300]).iloc[0]
    gap = pd.concat([test[:1].assign(time=np.nan), women])
    assert_allclose(fit.brier_score(gap, 300), np.mean(((women["time"] > 300) - predicted) ** 2))


def test_calibration_draws_kaplan_meier_against_the_mean_prediction():
    train, test = halves("lung")
    fit = coxph("Surv(time, status) ~ age", train)
    predicted = fit.predict_survival_function(test, [300]).iloc[0]
    x, y, limits = drawn(fit, test, 300, groups=1)
    curve = survfit("Surv(time, status) ~ 1", test, conf_type="log-log")
    expected = curve.survival_function([300], interval=True).to_numpy().ravel()
    assert_allclose(x, predicted.mean())
    assert_allclose([*y, *limits[0]], expected)
    x = drawn(fit, test, 300)[0]
    assert len(x) == 5
    assert_allclose(x, drawn(fit, test[::-1], 300)[0])


def test_calibration_leaves_out_a_group_that_was_not_followed_long_enough():
    train, test = halves("lung")
    fit = coxph("Surv(time, dead) ~ sex", train)
    short = (test["sex"] == 2) & (test["time"] > 200)
    test = test.assign(time=test["time"].mask(short, 200), dead=test["dead"] & ~short)
    with pytest.warns(AftsemWarning, match="1 of 2 groups"):
        assert len(drawn(fit, test, 300)[0]) == 1


def test_what_cannot_be_done_says_why():
    train, test = halves("lung")
    fit = coxph(FORMULA, train)
    late = coxph("Surv(age, age + time / 365, status) ~ sex", train)
    streamed = coxph_sgd(FORMULA, train, batch_size=40)
    for call, reason in [
        (lambda: fit.concordance(test.drop(columns="status")), "must also hold the response"),
        (lambda: fit.brier_score(test, [100, 5000]), "past the longest follow-up"),
        (lambda: fit.brier_score(test, np.inf), "past the longest follow-up"),
        (lambda: fit.plot_calibration(test, 5000), "past the longest follow-up"),
        (lambda: fit.plot_calibration(test, [100, 200]), "one time"),
        (lambda: fit.plot_calibration(test, 100, groups=0), "groups"),
        (late.brier_score, "start-stop"),
        (late.plot_calibration, "start-stop"),
        (streamed.concordance, "kept no rows"),
    ]:
        with pytest.raises(AftsemError, match=reason):
            call()
