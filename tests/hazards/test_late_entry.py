"""Thin risk sets under late entry, and survfit's start_time=."""

import json
import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from aftsem import AftsemError, AftsemWarning, datasets, survdiff, survfit
from aftsem.cli import main

CHANNING = datasets.load("channing").query("exit > entry")
BY_SEX = "Surv(entry, exit, cens) ~ sex"


def test_start_time_agrees_with_r():
    """The values are from R's survival 3.5-3, with start.time = 816 and 310."""
    fit = survfit(BY_SEX, CHANNING, start_time=816)
    survival = [[0.9009901757, 0.9583333333], [0.6062007784, 0.5008203990]]
    assert_allclose(fit.survival_function([869, 1000]), survival)
    means = [[1009.1109982, 9.262152331], [994.9118454, 13.057397478]]
    assert_allclose(fit.rmst(1100)[["estimate", "std_error"]], means)
    assert_allclose(fit.median(), [[1021, 1006, 1041], [1009, 966, 1043]])
    assert fit.nobs == 357 + 94

    fit = survfit("Surv(time, status) ~ 1", datasets.load("lung"), start_time=310)
    first = fit.tidy().loc[0, ["time", "n_risk", "estimate", "std_error"]].astype(float)
    assert_allclose(first, [310, 85, 0.9764705882, 0.01644090256])
    assert_allclose(fit.rmst(800)[["estimate", "std_error"]], [[558.8082376, 19.27572831]])


def test_all_that_rests_on_a_thin_risk_set_warns():
    with pytest.warns(AftsemWarning, match="only 1 at risk at time 781 for sex=Male"):
        fit = survfit(BY_SEX, CHANNING)
    assert "start_time=" in str(fit.summary())
    calls = [fit.tidy, fit.survival_function, fit.confidence_band, fit.cumulative_hazard]
    for call in [*calls, fit.median, fit.rmst, fit.plot, fit.plot_cumulative_hazard]:
        with pytest.warns(AftsemWarning, match="start_time="):
            call()
    plt.close("all")
    with pytest.warns(AftsemWarning, match="start_time="):
        assert fit.rmst_difference(1100)["p_value"].isna().all()


@pytest.mark.parametrize(
    ("entry", "end", "event"),
    [([1], [3], [1]), ([1], [3], [0]), ([1], [5], [1]), ([1, 1, 2], [3, 9, 9], [1, 0, 0])],
    ids=["zero", "gap", "zero as the others enter", "a third"],
)
@pytest.mark.parametrize("offset", [0, 1e7])
def test_the_suggested_time_works(entry, end, event, offset):
    rows = pd.DataFrame({"a": [*entry, 5, 5], "b": [*end, 8, 12], "e": [*event, 1, 0]})
    rows[["a", "b"]] += offset
    rows["n"] = [1] * len(entry) + [10, 10]
    with pytest.warns(AftsemWarning) as caught:
        survfit("Surv(a, b, e) ~ 1", rows, weights="n")
    time = float(re.search(r"start_time=(.*?)\)", str(caught[0].message))[1])
    fit = survfit("Surv(a, b, e) ~ 1", rows, weights="n", start_time=time)
    assert_allclose(fit.survival_function([8 + offset]), 1 - 10 / (19 + len(entry)))


def test_ordinary_start_stop_rows_are_quiet():
    for groups in ("1", "transplant", "surgery"):
        fit = survfit(f"Surv(start, stop, event) ~ {groups}", datasets.load("heart"))
        assert np.isfinite(fit.rmst(300)["std_error"]).all()


def test_only_the_weighted_log_rank_test_rests_on_the_curve():
    men = CHANNING.query("sex == 'Male'").assign(half=lambda rows: np.arange(len(rows)) % 2)
    formula = "Surv(entry, exit, cens) ~ half"
    survdiff(formula, men)
    with pytest.warns(AftsemWarning, match="rho=") as caught, pytest.raises(AftsemError):
        survdiff(formula, men, rho=1)  # all weights are zero once the curve is
    subset = re.search(r"subset='(.*)'", str(caught[0].message))[1]
    assert survdiff(formula, men, rho=1, subset=subset).df == 1


def test_start_times_that_leave_nobody():
    with pytest.warns(AftsemWarning, match="no curve for 'sex=Male'"):
        assert list(survfit(BY_SEX, CHANNING, start_time=1160).median().index) == ["sex=Female"]
    for time, message in ((2000, "No row"), ([1, 2], "one finite"), ("soon", "a number")):
        with pytest.raises(AftsemError, match=message):
            survfit(BY_SEX, CHANNING, start_time=time)
    with pytest.raises(AftsemError, match="needs exact times"):
        survfit("Surv(exit, cens, rounded='up') ~ 1", CHANNING, start_time=800)


def test_the_command_takes_a_start_time(capsys):
    command = [BY_SEX, "channing", "--model=survfit", "--subset=exit > entry", "--json"]
    assert main(command) == 0
    assert capsys.readouterr().err.count("start_time=") == 1
    assert main([*command, "--start-time", "816"]) == 0
    assert json.loads(capsys.readouterr().out)["median"]["sex=Male"]["estimate"] == 1009
