"""Competing risks, against R's cmprsk and survival, and against numerical derivatives."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from direct import harrell, reference
from numpy.testing import assert_allclose

from aftsem import AftsemError, AftsemWarning, anova, coxph, crr, cuminc, survfit, survreg
from aftsem.cli import main

R = reference("competing")
DATA, TIMES = pd.DataFrame(R["data"]), R["times"]
ROWS, FORMULA = {"g": ["a", "b"], "x": [1, -1]}, "Surv(tied, status) ~ g + x"


def at_times(fit, column):
    curves = fit.tidy().groupby(["cause", "group"])
    return [[own[own["time"] <= t][column].tail(1).sum() for t in TIMES] for _, own in curves]


@pytest.mark.parametrize("time", ["exact", "tied"])
def test_incidence_and_grays_test_are_cmprsks(time):
    fit, theirs = cuminc(f"Surv({time}, status) ~ g", DATA), R[time]
    assert_allclose(np.vstack([fit.incidence(TIMES, k).T for k in (1, 2, 3)]), theirs["incidence"])
    assert_allclose(np.square(at_times(fit, "std_error")), theirs["variance"], atol=1e-12)
    assert_allclose([fit.test(k).statistic for k in (1, 2, 3)], theirs["gray"])
    within = cuminc(f"Surv({time}, status) ~ g + strata(s)", DATA)
    assert_allclose([within.test(k, rho=1).statistic for k in (1, 2, 3)], theirs["stratified"])


@pytest.mark.parametrize("time", ["exact", "tied"])
def test_the_regression_is_cmprsks(time):
    fit, theirs = crr(f"Surv({time}, status) ~ g + x", DATA, cause=1), R[time]
    assert_allclose(fit.params, theirs["coef"])
    assert_allclose(fit.cov_params(), theirs["var"], rtol=1e-6)
    predicted = np.array(theirs["predicted"])
    assert_allclose(fit.predict_incidence(ROWS, predicted[:, 0]), predicted[:, 1:])


@pytest.mark.parametrize(("name", "weights"), [("late", None), ("weighted", "w")])
def test_late_entry_is_survivals(name, weights):
    fit = cuminc("Surv(entry, tied, status) ~ 1", DATA, weights=weights)
    assert_allclose(fit.incidence(TIMES, 1)["all"], R[name]["incidence"])


def by_differences(statistic, data):
    """The infinitesimal jackknife, from a refit for each row."""
    centre, step = statistic(data), 1e-6
    moved = [
        statistic(data.assign(w=data["w"] * (1 + step * (data.index == k)))) for k in data.index
    ]
    return np.linalg.norm((np.array(moved) - centre) / step, axis=0)


def test_the_errors_of_incidence_and_time_lost_are_the_jackknifes():
    def fit(data):
        return cuminc("Surv(entry, tied, status) ~ 1", data, weights="w")

    def statistic(data):
        return np.r_[fit(data).incidence(TIMES, 1)["all"], fit(data).time_lost(9)["estimate"]]

    errors = np.r_[
        at_times(fit(DATA[:50]), "std_error")[0], fit(DATA[:50]).time_lost(9)["std_error"]
    ]
    assert_allclose(errors, by_differences(statistic, DATA[:50]), rtol=1e-4)
    assert_allclose(cuminc("Surv(tied, status) ~ 1", DATA).time_lost(9)["estimate"], R["lost"])


def test_the_errors_of_a_predicted_incidence_are_the_jackknifes():
    def fit(data):
        return crr("Surv(exact, status) ~ x", data, cause=1, weights="w")

    def statistic(data):
        return np.log(fit(data).predict_cumulative_hazard({"x": [1]}, [5, 12])[0].to_numpy())

    drawn = fit(DATA).predict_cumulative_hazard({"x": [1]}, [5, 12], interval=True, resample=4000)
    errors = np.log(drawn["conf_high"][0] / drawn["conf_low"][0]) / (2 * 1.96)
    assert_allclose(errors, by_differences(statistic, DATA), rtol=0.05)


def test_one_cause_is_kaplan_meier_and_cox():
    one = "Surv(tied, status > 0) ~ "
    survival = survfit(one + "g", DATA).survival_function(TIMES)
    assert_allclose(cuminc(one + "g", DATA).incidence(TIMES), 1 - survival)
    fit, cox = (
        crr(one + "g + x", DATA, cause=True),
        coxph(one + "g + x", DATA, ties="breslow", robust=True),
    )
    assert_allclose(fit.tidy().iloc[:, 1:], cox.tidy().iloc[:, 1:], rtol=1e-6)
    assert_allclose(fit.brier_score(times=TIMES), cox.brier_score(times=TIMES), rtol=1e-6)


def test_counts_are_repeated_rows_and_copies_in_a_cluster_are_not():
    counted = DATA.assign(n=DATA.index % 3 + 1)
    repeated = (
        counted.loc[counted.index.repeat(counted["n"])].reset_index().sample(frac=1, random_state=0)
    )
    for model, options in (cuminc, {}), (crr, {"cause": 2}):
        formula = FORMULA if options else "Surv(tied, status) ~ g"
        first, second = (
            model(formula, counted, weights="n", **options),
            model(formula, repeated, **options),
        )
        pd.testing.assert_frame_equal(first.tidy(), second.tidy())
        assert (
            str(first.table(*[TIMES] * (not options)))[:400]
            == str(second.table(*[TIMES] * (not options)))[:400]
        )
    sampled = crr(FORMULA, counted, cause=2, weights="n", robust=True)
    assert_allclose(crr(FORMULA, repeated, cause=2, cluster="index").bse, sampled.bse)


@pytest.mark.parametrize("kind", [str, "category"])
def test_a_status_in_words(kind):
    words = DATA.assign(
        status=DATA["status"]
        .map(dict(enumerate(["alive", "relapse", "died", "other"])))
        .astype(kind)
    )
    with pytest.raises(
        AftsemError, match=f"unclear.*'alive' in {(DATA['status'] == 0).sum()} rows"
    ):
        cuminc("Surv(tied, status) ~ g", words)
    for cause in ("alive", "Relapse"):
        with pytest.raises(AftsemError, match="does not occur.*'relapse' in"):
            crr(FORMULA, words, cause=cause, censored="alive")
    fit, plain = crr(FORMULA, words, cause="relapse", censored="alive"), crr(FORMULA, DATA, cause=1)
    assert_allclose(fit.params, plain.params)
    assert fit.concordance(words[:80]) == plain.concordance(DATA[:80])


def test_no_censoring_must_be_said():
    ended = DATA.query("status > 0")
    with pytest.raises(AftsemError, match="censored=None"):
        cuminc("Surv(tied, status) ~ 1", ended)
    fit = cuminc("Surv(tied, status) ~ 1", ended, censored=None)
    assert fit.incidence([99], 2).iloc[0, 0] == pytest.approx((ended["status"] == 2).mean())
    assert fit.tidy()[["conf_low", "conf_high"]].stack().between(0, 1).all()
    with pytest.raises(AftsemError, match="cause 7 does not occur"):
        fit.incidence([1], 7)


@pytest.mark.parametrize("model", [survfit, coxph, survreg])
def test_other_models_point_here(model):
    with pytest.raises(AftsemError, match=r"cuminc\(\).*crr\(\).*status == 2"):
        model("Surv(tied, status) ~ g", DATA)


def test_validation_allows_for_the_other_causes():
    data = DATA.query("status > 0")
    fit = crr(FORMULA, data, cause=1, censored=None)
    had = (data["status"] == 1) & (data["tied"] <= 5)
    risks = fit.predict_risk(within=5)
    assert fit.brier_score(times=5).iloc[0] == pytest.approx(np.mean((had - risks) ** 2))
    time, event = (
        data["tied"].where(data["status"] == 1, 99).to_numpy(),
        (data["status"] == 1).to_numpy(),
    )
    assert fit.concordance() == pytest.approx(
        harrell(-fit.predict().to_numpy(), time, event, np.ones(len(data)))
    )
    points = fit.plot_calibration(time=5, groups=1).containers[0].lines[0].get_xydata()
    assert_allclose(points, [[risks.mean(), had.mean()]])


def test_the_shared_vocabulary():
    fit = pickle.loads(pickle.dumps(crr(FORMULA, DATA, cause=2)))
    assert all("ubdistribution hazard ratio" in str(own) for own in (fit, fit.table()))
    curves = fit.adjusted_incidence("g", [5], interval=True)
    assert curves["estimate", "b"].iloc[0] == pytest.approx(
        fit.predict_risk(DATA.assign(g="b"), 5).mean()
    )
    gain = fit.contrast("g", times=5, tau=9).query("value == 'b'")
    assert list(gain["measure"]) == ["incidence", "time lost"]
    assert gain["estimate"].iloc[0] == pytest.approx(np.diff(curves["estimate"].iloc[0])[0])
    assert (gain["conf_low"] < gain["estimate"]).all() and (gain["estimate"] > 0).all()
    smaller = crr("Surv(tied, status) ~ x", DATA, cause=2)
    assert anova(smaller, fit)["p_value"].iloc[1] == pytest.approx(fit.wald_test("g").pvalue)
    for ax in fit.plot_incidence(ROWS), fit.plot_adjusted_incidence("g", resample=40):
        assert "incidence" in ax.get_ylabel() and ax.lines[0].get_ydata()[0] == 0
    assert (
        "Subdistribution"
        in fit.plot_effect("x").get_ylabel() + fit.plot_hazard_ratios().get_xlabel()
    )
    with pytest.raises(AftsemError, match="free of every cause"):
        fit.predict_risk(ROWS, 2, given=3)


def test_a_level_without_this_cause():
    data = DATA.assign(status=DATA["status"].mask((DATA["g"] == "c") & (DATA["status"] == 1), 2))
    with pytest.warns(AftsemWarning, match="'c' of 'g' has no events"):
        assert np.isinf(crr(FORMULA, data, cause=1).params).tolist() == [False, True, False]


def test_plots_and_the_table():
    fit = cuminc("Surv(tied, status) ~ g", DATA)
    assert len(fit.plot().get_legend().get_texts()) == 9
    assert "Number at risk" in [text.get_text() for text in fit.plot(1).texts]
    assert [ax.get_title() for ax in fit.plot(stacked=True)] == ["g=a", "g=b", "g=c"]
    frame = fit.table(TIMES, 2).as_frame()
    assert_allclose(frame["estimate"], np.ravel(fit.incidence(TIMES, 2).T))
    assert frame["n_risk"][0] == len(DATA.query("g == 'a' and tied >= 2"))


def test_the_command(tmp_path, capsys):
    DATA.to_csv(path := tmp_path / "a.csv", index=False)
    assert main([FORMULA, str(path), "--model", "crr", "--cause", "1", "--json"]) == 0
    assert_allclose(list(json.loads(capsys.readouterr().out)["params"].values()), R["tied"]["coef"])
    assert main(["Surv(tied, status) ~ g", str(path), "--model", "cuminc", "--json"]) == 0
    tests = json.loads(capsys.readouterr().out)["tests"]
    assert_allclose([own["statistic"] for own in tests.values()], R["tied"]["gray"])
