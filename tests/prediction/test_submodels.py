"""Tables, plots and joint tests of models with cure= or spread=."""

import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from aftsem import AftsemError, aftsem, pool, survreg

LIMITS = ["estimate", "conf_low", "conf_high"]
RESPONSE = "Surv(time, status) ~ "


def trial(seed=0, size=500):
    """The treatment acts on the odds of cure alone."""
    rng = np.random.default_rng(seed)
    arm, age = np.arange(size) % 2, rng.normal(size=size)
    life = rng.lognormal(0.2 * age, 0.6)
    life[rng.random(size) < 0.25 + 0.3 * arm] = np.inf
    end = rng.uniform(20, 30, size)
    columns = {
        "arm": arm,
        "age": age,
        "stage": rng.integers(1, 4, size),
        "site": np.arange(size) // 10,
    }
    return pd.DataFrame({"time": np.minimum(life, end), "status": life <= end, **columns})


def fitted(terms="arm + age", data=None, **options):
    options = {"dist": "lognormal", "cure": "~ arm"} | options
    return survreg(RESPONSE + terms, trial() if data is None else data, **options)


def by_variable(table):
    return table.as_frame().set_index("variable")


@pytest.mark.parametrize("model", ["survreg", "strata", "spline", "clustered spline"])
def test_the_other_parts_follow_the_time_ratios(model):
    sides = {"cure": "~ arm", "spread": "~ age"}
    if "spline" in model:
        cluster = "site" if "clustered" in model else None
        formula = "Surv(log2(time), status) ~ arm + age"
        fit = aftsem(formula, trial(), method="spline", cluster=cluster, **sides)
    else:
        fit = fitted("arm + age" + " + strata(stage)" * (model == "strata"), **sides)
    frame, others = by_variable(fit.table()), fit.ancillary().set_index("term")
    assert list(frame["part"]) == ["time", "time", "cure", "spread", "joint", "joint"]
    np.testing.assert_allclose(frame[LIMITS][:2], fit.time_ratios().iloc[:, :3])
    np.testing.assert_allclose(
        frame[LIMITS][2:4], np.exp(others.loc[["Cure: arm", "Log(scale): age"], LIMITS])
    )
    assert frame["p_value"]["Joint: arm"] < 1e-5 < 0.05 < frame["p_value"]["arm"]
    assert "Joint test, arm" in fit.summary().facts
    assert "contrast()" in " ".join(fit.summary().notes)


def test_the_joint_test_of_two_groups_has_a_closed_form():
    """Without censoring, each group has its own mean and log scale, all independent."""
    data = trial().query("status")
    logs = np.log(data["time"]).groupby(data["arm"])
    sizes, scales = logs.size(), logs.std(ddof=0)
    statistic = np.ptp(logs.mean()) ** 2 / (scales**2 / sizes).sum()
    statistic += np.ptp(np.log(scales)) ** 2 / (0.5 / sizes).sum()
    frame = by_variable(fitted("arm", data, cure=None, spread="~ arm").table())
    assert frame["p_value"]["Joint: arm"] == pytest.approx(stats.chi2.sf(statistic, 2))


def test_terms_are_matched_by_their_columns_under_any_coding():
    fit = fitted("ns(age, 2) + factor(stage)", cure="~ age + arm + factor(stage)")
    facts, frame = fit.summary().facts, by_variable(fit.table())
    degrees = [facts[f"Joint test, {name}"][:7] for name in ("age", "stage", "arm")]
    assert degrees == ["chi2(3)", "chi2(4)", "chi2(1)"]
    assert frame["p_value"]["Joint: arm"] == pytest.approx(frame["p_value"]["Cure: arm"])
    recoded = fitted("ns(age, 2) + factor(stage)", cure="~ age + arm + ordered(stage)")
    np.testing.assert_allclose(by_variable(recoded.table())[LIMITS], frame[LIMITS], rtol=1e-5)


def test_a_joint_test_includes_the_interactions_of_its_term():
    first, second = (
        fitted(data=trial().eval(f"age = age + {shift}"), cure="~ arm * age").summary().facts
        for shift in (0, 50)
    )
    assert first["Joint test, arm"].startswith("chi2(3)")
    assert first["Joint test, arm"] == second["Joint test, arm"]


def test_every_format_names_the_parts_and_takes_labels():
    fit = fitted("arm", cure="~ factor(arm) + factor(stage)")
    table = fit.table(labels={"arm": ("A & B", {1: "Treated"}), "stage": {3: "Late"}})
    ax = table.plot()
    drawn = " ".join(text.get_text() for text in ax.texts)
    assert ax.get_xscale() == "log"
    points = ax.lines[0].get_xdata()
    np.testing.assert_allclose(points[np.isfinite(points)], table.as_frame()["estimate"].dropna())
    plt.close("all")
    for text in (table.as_text(), table.as_html(), table.as_latex(), drawn):
        for name in ("Time ratio of the uncured", "Odds ratio of cure", "Joint", "Treated", "Late"):
            assert name in text
    with pytest.raises(AftsemError, match="level of stage"):
        fit.table(labels={"stage": {4: "None"}})
    docx, buffer = pytest.importorskip("docx"), io.BytesIO()
    table.to_docx(buffer)
    names = [row.cells[0].text for row in docx.Document(buffer).tables[0].rows]
    assert {"Odds ratio of cure", "A & B"} <= set(names)


def test_the_plot_of_time_ratios_has_the_odds_ratios():
    ax = fitted().plot_time_ratios(terms="arm")
    names = [" ".join(label.get_text().split()) for label in ax.get_yticklabels()]
    plt.close("all")
    assert names == ["arm", "arm, odds ratio of cure"]


def test_a_univariable_odds_ratio_is_that_of_a_fit_with_the_one_term():
    frame = by_variable(fitted(cure="~ age + arm").table(univariable=True))
    alone = by_variable(fitted().table())
    assert frame["univariable_estimate"]["Cure: arm"] == pytest.approx(
        alone["estimate"]["Cure: arm"]
    )


def test_pooled_fits_pool_every_part():
    fits = [fitted(data=trial(seed), cure="~ stage + factor(arm)") for seed in range(3)]
    pooled = pool(fits)
    frame, row = by_variable(pooled.table()), pooled.summary().tables[1].iloc[-1]
    np.testing.assert_allclose(
        frame.loc["Cure: arm", LIMITS].iloc[-1], np.exp(row[["coef", "[0.025", "0.975]"]])
    )
    assert frame["p_value"]["Joint: stage"] == pytest.approx(frame["p_value"]["Cure: stage"])
    assert pooled.summary().facts["Joint test, arm"].startswith("F(2,")


def test_subgroups_say_which_part_they_show():
    data = trial()
    assert "not the odds ratio of cure" in fitted().subgroups("arm", "stage", data).notes[1]
    assert "odds" not in " ".join(fitted().subgroups("age", "stage", data).notes)
    with pytest.raises(AftsemError, match="only the odds ratio of cure"):
        fitted("age").subgroups("arm", "stage", data)


def test_a_constant_cure_fraction_adds_nothing():
    frame = fitted(cure="~ 1").table().as_frame()
    assert list(frame["variable"]) == ["arm", "age"]
    assert "part" not in frame
