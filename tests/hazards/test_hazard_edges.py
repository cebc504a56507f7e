"""The hazard models at their edges: logged responses, ends of follow-up, counts and subjects."""

import numpy as np
import pandas as pd
import pytest
from direct import reference
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from aftsem import (
    AftsemError,
    AftsemWarning,
    aareg,
    addhaz,
    coxph,
    coxph_additive,
    coxph_sgd,
    datasets,
    survfit,
)

SPLIT = "Surv(start, stop, event) ~ "


@pytest.fixture
def lung():
    return datasets.load("lung")


@pytest.fixture
def short(lung):
    lung["arm"] = np.where(lung.index % 4 == 0, "a", "b")
    lung.loc[(lung["arm"] == "a") & (lung["time"] > 150), ["time", "status"]] = 150, 1
    return lung


@pytest.mark.parametrize("model", [coxph, coxph_additive, aareg, addhaz])
@pytest.mark.parametrize(
    "logged", ["log(time)", "I(np.log10(time))", "log1p(time)", "log(base=3, time)"]
)
def test_a_logged_response_predicts_at_times(lung, model, logged):
    fits = [model(f"Surv({time}, status) ~ age", lung) for time in (logged, "time")]
    times = np.unique(lung["time"][lung["time"] < 700])
    assert_frame_equal(*(fit.predict_survival_function({"age": [60]}, times) for fit in fits))
    assert fits[0].plot_survival({"age": [60]}, ax=Figure().subplots()).get_xlabel() == "time"


def test_logged_curves_report_times(lung):
    fits = [
        survfit(f"Surv({t}, status) ~ sex", lung, subset="age > 50")
        for t in ("log(time / 7)", "time / 7")
    ]
    for table in (
        lambda f: f.tidy(),
        lambda f: f.median(),
        lambda f: f.rmst(50),
        lambda f: f.smoothed_hazard(),
    ):
        assert_frame_equal(*map(table, fits), check_exact=True)


def test_logged_start_times_still_meet_their_stops():
    heart = datasets.load("heart")
    fits = [
        survfit(f"Surv({times}, event) ~ 1", heart, id="id")
        for times in ("log(start + 1), log(stop + 1)", "start + 1, stop + 1")
    ]
    assert_frame_equal(fits[0].tidy(), fits[1].tidy(), check_exact=True)


@pytest.mark.parametrize("model", [coxph, coxph_additive])
def test_each_stratum_has_its_own_end(short, model):
    fit = model("Surv(time, status) ~ age + strata(arm)", short)
    new = {"age": 60, "arm": ["a", "b"]}
    with pytest.warns(AftsemWarning, match=r"ends at time 150 for arm=a\."):
        fit.predict_survival_function(new, [800])
    with pytest.warns(AftsemWarning, match="150 for arm=a"):
        fit.baseline_cumulative_hazard([800])
    for table in (fit.predict_survival_function(new), fit.baseline_cumulative_hazard()):
        assert table.iloc[:, 0].last_valid_index() == 150
        assert table.iloc[:, 1].notna().all()
    lines = fit.plot_survival(new, ax=Figure().subplots()).get_lines()
    assert [line.get_xdata()[-1] for line in lines] == [150, short["time"].max()]


def test_a_missing_stratum_borrows_no_other(short):
    fit = coxph("Surv(time, status) ~ age + strata(arm)", short)
    table = fit.predict_survival_function({"age": 60, "arm": [None, "b"]}, [800], interval=True)
    assert table.isna().iloc[0].tolist() == [True, False] * 3


def test_a_restricted_mean_names_the_short_group(short):
    with pytest.warns(AftsemWarning, match="150 for arm=a"):
        survfit("Surv(time, status) ~ arm", short).rmst(300)


def test_a_cumulative_hazard_is_unknown_after_the_last_death():
    fit = survfit("Surv(t) ~ 1", {"t": [1, 2, 3]})
    assert fit.survival_function([4]).iloc[0, 0] == 0
    assert np.isnan(fit.cumulative_hazard([4]).iloc[0, 0])


def test_aalens_z_is_its_own_estimate_over_its_error(lung):
    at_end, tests = aareg("Surv(time, status) ~ age + sex", lung).summary().tables
    assert "z" not in at_end
    assert_allclose(tests["weighted sum"] / tests["std err"], tests["z"])


def test_counts_are_counted():
    data = {"t": [1, 2, 3], "s": [1, 0, 1], "n": [10, 20, 5]}
    row = survfit("Surv(t, s) ~ 1", data, weights="n").summary().tables[0].iloc[0]
    assert row[["rows", "total weight", "events"]].tolist() == [3, 35, 15]


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_counts_are_called_repeated_rows_only_where_they_are(lung, ties):
    formula, counts = "Surv(time, status) ~ age + sex", np.asarray(1 + lung.index % 3)
    fit = coxph(formula, lung, weights=counts, ties=ties)
    repeated = coxph(formula, lung.loc[lung.index.repeat(counts)], ties=ties)
    same = np.allclose(fit.params, repeated.params, rtol=1e-7)
    assert same == (ties == "breslow") == ("as repeated rows" in str(fit.summary()))


@pytest.mark.parametrize("conf_type", ["log", "log-log", "plain", "logit"])
def test_lower_limits_are_never_infinite(conf_type):
    data = {"t": [1, 2, 3, 4] + [5] * 16}
    fit = survfit("Surv(t) ~ 1", data, conf_type=conf_type)
    assert [fit.quantile(q)["conf_low"].iloc[0] for q in (0.5, 0.9)] == [5, 5]
    unreached = survfit("Surv(t, t < 5) ~ 1", data, conf_type=conf_type).median().iloc[0]
    assert_allclose(unreached, [np.inf, np.nan, np.inf])


@pytest.mark.parametrize("r", reference("survival")["by_subject"])
def test_subjects_as_in_r(r):
    heart = datasets.load("heart")
    if r["recurrent"]:
        heart.loc[heart["id"] % 3 == 0, "event"] = 1
    heart = heart.sample(frac=1, random_state=1)
    weights = (1 + heart["id"] % 3) / r["weights"] if "weights" in r else None
    options = {"id": "id", "weights": weights, "robust": r.get("robust")}
    table = survfit(SPLIT + "1", heart, **options).tidy()
    assert_allclose(table["n_censor"], r["censored"], atol=1e-9)
    assert_allclose(table["std_error"].iloc[r["rows"]], np.array(r["std_error"], float), rtol=1e-7)
    assert_allclose(
        coxph(SPLIT + "age + transplant", heart, **options).cov_params(), r["cov"], rtol=1e-6
    )


def test_a_gap_or_a_change_of_group_is_a_censoring():
    data = {
        "id": [1, 1, 2, 2, 3, 3],
        "start": [0, 2, 0, 4, 0, 5],
        "stop": [2, 9, 3, 9, 5, 9],
        "event": [0, 1] * 3,
        "g": list("aaaaab"),
    }
    table = survfit(SPLIT + "g", data, id="id").tidy()
    assert table.loc[table["n_censor"] > 0, "time"].tolist() == [3, 5]


@pytest.mark.parametrize("model", [survfit, coxph])
def test_overlapping_rows_are_named(model):
    columns = {"id": [1, 2, 1], "start": [0, 0, 3], "stop": [4, 5, 6], "event": 1, "x": [0, 1, 1]}
    data = pd.DataFrame(columns, index=[10, 20, 30])
    for response in (SPLIT, "Surv(stop, event) ~ "):
        with pytest.raises(AftsemError, match=r"1 subject overlap in time \(index 10, 30\)"):
            model(response + "x", data, id="id")


@pytest.mark.parametrize("model", [coxph, coxph_additive, coxph_sgd])
def test_exact_ties_are_refused_by_name(lung, model):
    with pytest.raises(AftsemError, match=r"'exact' is not supported.*nearest is ties='efron'"):
        model("Surv(time, status) ~ age", lung, ties="exact")
