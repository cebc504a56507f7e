"""Start-stop rows against R's tmerge and survSplit, and predictions along them."""

import numpy as np
import pandas as pd
import pytest
from direct import reference
from numpy.testing import assert_allclose
from scipy.integrate import trapezoid

from aftsem import AftsemError, AftsemWarning, coxph, datasets, split_follow_up, survreg

R = reference("workflow")
BASE, VISITS = pd.DataFrame(R["base"]), pd.DataFrame(R["visits"])
HEART = datasets.load("heart")
PATH = pd.DataFrame({"id": "p", "start": [36, 0], "stop": [1000, 36], "transplant": [1, 0]})
PATH["age"] = HEART.query("id == 4")["age"].iloc[0]


@pytest.mark.parametrize("dated", [False, True])
def test_changes_and_updates_are_tmerges(dated):
    base, visits, time = BASE.copy(), VISITS.sample(frac=1, random_state=0), "days"
    if dated:
        base["entry"] = pd.Timestamp("2001-01-13") + pd.to_timedelta(base["id"], "D")
        for frame, name in (base, "days"), (base, "wait"), (visits, "day"):
            frame[name] = pd.Timestamp("2001-01-13") + pd.to_timedelta(
                frame["id"] + frame[name], "D"
            )
        base["wait"], time = base["wait"].dt.strftime("%d/%m/%Y"), ("entry", "days")
    before = base.copy(), visits.copy()
    with pytest.warns(AftsemWarning, match="on or after the end") as caught:
        rows = split_follow_up(
            base, time, "died", id="id", changes={"tx": "wait"}, updates=(visits, "day")
        )
    assert f"{(BASE['wait'] >= BASE['days']).sum()} changes" in str(caught[0].message)
    assert_allclose(rows[["id", "start", "stop", "died", "tx", "value"]], pd.DataFrame(R["merged"]))
    assert base.equals(before[0]) and visits.equals(before[1])


def test_fixed_cuts_are_survsplits():
    rows, theirs = split_follow_up(BASE, "days", "died", at=[6, 3, 12]), pd.DataFrame(R["cuts"])
    assert_allclose(
        rows[["id", "start", "stop", "died", "period"]],
        theirs[["id", "tstart", "days", "died", "period"]],
    )


def test_the_heart_data_are_rebuilt_from_dates():
    patients = pd.DataFrame(R["patients"]).set_axis(range(1, 104))
    # The published rows count the day of acceptance, and put a transplant before a death that day.
    patients["first"] = pd.to_datetime(patients["accept"]) - pd.Timedelta(days=1)
    patients["tx"] = pd.to_datetime(patients["tx"]) - pd.Timedelta(hours=12) * (
        patients["tx"] == patients["end"]
    ).astype(int)
    rows = split_follow_up(patients, "end - first", "died", changes={"transplant": "tx"})
    assert_allclose(
        rows[["id", "start", "stop", "died", "transplant"]],
        HEART[["id", "start", "stop", "event", "transplant"]],
    )


def test_gaps_baselines_and_other_statuses():
    data = {"id": ["a", "b"], "time": [9, 5], "end": ["died", "alive"], "x": [1.0, 2]}
    visits = pd.DataFrame(
        {"id": "a", "time": [2, 4, 6, 6], "x": [3, None, 4, 5], "y": [None, 7, None, None]}
    )
    with pytest.raises(AftsemError, match="censored="):
        split_follow_up(data, "time", "end", id="id", updates=visits)
    rows = split_follow_up(data, "time", "end", id="id", updates=visits, censored="alive")
    assert_allclose(
        rows[["x", "y"]].astype(float).T, [[1, 3, 3, 5, 2], [np.nan, np.nan, 7, 7, np.nan]]
    )
    assert list(rows["end"]) == ["alive"] * 3 + ["died", "alive"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"id": "id", "updates": (VISITS.assign(id=99), "day")}, "'id' 99, which data lacks"),
        ({"updates": (VISITS, "day")}, "needs id="),
        ({"id": "id", "updates": VISITS}, "Name the column of times"),
        ({"changes": {"died": "wait"}}, "already has the column 'died'"),
        ({"changes": {"tx": "weight"}}, "no column named 'weight'"),
        ({"at": ["2001-01-01"]}, "origin="),
        ({}, "Say where to cut"),
    ],
)
def test_mismatched_input(options, message):
    with pytest.raises(AftsemError, match=message):
        split_follow_up(BASE, "days", "died", **options)


def test_coxs_curve_along_a_path_is_rs():
    fit = coxph("Surv(start, stop, event) ~ age + transplant", HEART, id="id")
    assert_allclose(fit.predict_survival_function(PATH, [20, 100, 500], id="id")["p"], R["along"])
    with pytest.warns(AftsemWarning, match="pass id='id'"):
        assert len(fit.predict_median(PATH)) == 2
    with pytest.raises(AftsemError, match="gap or an overlap"):
        fit.predict_median(PATH.assign(start=[40, 0]), id="id")


def test_an_aft_clock_runs_through_the_path():
    fit = survreg("Surv(start, stop, event) ~ age + transplant", HEART, id="id")
    after, before = fit.predict(PATH.drop(columns="id"))
    wanted = np.exp(-((36 / before + 64 / after) ** (1 / fit.scale)))
    assert fit.predict_survival_function(PATH, [100], id="id").iloc[0, 0] == pytest.approx(wanted)


@pytest.mark.parametrize("model", [coxph, survreg])
def test_summaries_of_a_path_agree_with_its_curve(model):
    fit = model("Surv(start, stop, event) ~ age + transplant", HEART, id="id")
    paths, grid = pd.concat([PATH, PATH.assign(id="q", transplant=1)]), np.linspace(0, 300, 3001)
    curves = fit.predict_survival_function(paths, grid, id="id")
    assert_allclose(curves["q"], fit.predict_survival_function(PATH[:1], grid)[0])
    assert_allclose(
        fit.predict_rmst(paths, 300, id="id"), trapezoid(curves, grid, axis=0), rtol=1e-3
    )
    assert_allclose(fit.predict_quantile(paths, 0.4, id="id"), (curves <= 0.6).idxmax(), atol=0.11)
    risks = fit.predict_risk(paths, 100, given=20, id="id", interval=True, resample=40)
    assert_allclose(risks["estimate"], 1 - curves.iloc[1200] / curves.iloc[200])
    assert (risks["conf_low"] < risks["estimate"]).all()
    assert len(fit.plot_survival(paths, id="id", interval=False).lines) == 2
