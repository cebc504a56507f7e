"""Censoring groups and strata in Fine and Gray's model, against R and against direct sums."""

import ast
import json
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from direct import reference
from numpy.testing import assert_allclose

from aftsem import AftsemError, AftsemWarning, anova, crr, pool
from aftsem.cli import main
from aftsem.numerics.risk_sets.subdistribution import baseline_influence

R = reference("censoring_groups")
DATA = pd.DataFrame(reference("competing")["data"]).assign(many=np.arange(1, 151) % 12)
FORMULA = "Surv(tied, status) ~ g + x"


@pytest.mark.parametrize("time", ["exact", "tied"])
@pytest.mark.parametrize("group", ["g", "s", "many"])
def test_censoring_groups_are_cmprsks(time, group):
    fit = crr(f"Surv({time}, status) ~ g + x", DATA, cause=1, cengroup=group)
    theirs = R[f"{time} {group}"]
    assert_allclose(fit.params, theirs["coef"], rtol=1e-6)
    assert_allclose(fit.cov_params(), theirs["var"], rtol=1e-6)
    times, incidence = np.transpose(theirs["predicted"])
    assert_allclose(fit.predict_incidence({"g": "b", "x": -1}, times)[0], incidence, rtol=1e-6)


def test_strata_are_finegrays():
    assert_allclose(
        crr("Surv(exact, status) ~ g + x + strata(s)", DATA, cause=1).params, R["strata"]
    )


def direct_fit(data, x, beta, strata, groups):
    """The score and the sandwich covariance, from a weight for each row at each event."""
    time, status = data["tied"].to_numpy(), data["status"].to_numpy()
    events = np.flatnonzero(status == 1)
    together = (strata[:, None] == strata) & (groups[:, None] == groups)
    present = together & (time >= time[:, None])

    def uncensored(row, at):
        lost = together[row] & (status == 0)
        steps = [
            1 - np.sum(lost & (time == t)) / np.sum(together[row] & (time >= t))
            for t in np.unique(time[lost & (time < at)])
        ]
        return np.prod(steps) * (at <= time[together[row]].max())

    weights = 1.0 * (time[:, None] >= time[events])
    for row in np.flatnonzero(status > 1):
        for k in np.flatnonzero(weights[row] == 0):
            weights[row, k] = uncensored(row, time[events[k]]) / uncensored(row, time[row])
    shares = weights * (strata[:, None] == strata[events]) * np.exp(x @ beta)[:, None]
    shares /= shares.sum(axis=0)
    centred = x[:, None] - shares.T @ x
    observed = centred[events, np.arange(len(events))]
    influence = -np.einsum("ie,iej->ij", shares, centred)
    influence[events] += observed
    for row in np.flatnonzero(status == 0):
        pairs = np.outer(together[row] & (time < time[row]), present[row, events])
        change = np.einsum("ie,iej->j", shares * pairs, centred) / present[row].sum()
        influence[row] += change
        influence[present[row]] -= change / present[row].sum()
    influence = influence @ np.linalg.inv(np.einsum("ie,iej,iek->jk", shares, centred, centred))
    return observed.sum(axis=0), influence.T @ influence


@pytest.mark.parametrize(("strata", "groups"), [("s", None), ("s", "g"), ("many", None)])
def test_strata_against_direct_sums(strata, groups):
    fit = crr(f"Surv(tied, status) ~ x + w + strata({strata})", DATA, cause=1, cengroup=groups)
    labels = DATA[strata].to_numpy(), pd.factorize(DATA[groups or strata])[0]
    score, covariance = direct_fit(DATA, DATA[["x", "w"]].to_numpy(), fit.params, *labels)
    assert_allclose(score, 0, atol=1e-6)
    assert_allclose(fit.cov_params(), covariance, rtol=1e-6)


@pytest.mark.filterwarnings("ignore:The censoring depends")  # copies make chance significant
def test_copies_in_many_strata_give_the_fit_to_one():
    copies = pd.concat([DATA.assign(copy=k, tied=DATA["tied"] + k) for k in range(210)])
    fit = crr(f"{FORMULA} + strata(copy)", copies, cause=1, cengroup="g")
    one = crr(FORMULA, DATA, cause=1, cengroup="g")
    assert_allclose(fit.params, one.params)
    assert_allclose(210 * fit.cov_params(), one.cov_params())


@pytest.mark.parametrize(("strata", "groups"), [("", "many"), ("+ strata(s)", "g")])
def test_an_infinite_coefficient_is_the_limit_of_large_offsets(strata, groups):
    data = DATA.assign(spared=(DATA["status"] != 1) & (DATA.index % 4 == 0))
    with pytest.warns(AftsemWarning, match="infinite"):
        fit = crr(f"{FORMULA} + spared {strata}", data, cause=1, cengroup=groups)
    far = crr(f"{FORMULA} + offset(-30 * spared) {strata}", data, cause=1, cengroup=groups)
    assert_allclose(fit.params[:3], far.params, rtol=1e-6)
    assert_allclose(fit.bse[:3], far.bse, rtol=1e-6)


def test_the_baselines_influence_is_its_derivative_in_the_weights():
    """With many rows, as the influence through a censoring curve is right to first order."""
    data = unequal(4000).assign(unit=np.arange(4000) % 3, s=np.arange(4000) % 2, w=1.0)

    def evaluation(data):
        fit = crr("Surv(time, end) ~ x + strata(s)", data, cause=1, cengroup="arm", weights="w")
        at, z = fit._maximum.at, data["x"].to_numpy()[fit._order]
        return at.model.at(0.3 * z), fit._order

    def baseline(at):
        return at.model.risk.accumulate(at.model.by_time(at.jumps))[times]

    at, order = evaluation(data)
    times, units = np.array([10, 900, 1900, 2500, 3950]), data["unit"].to_numpy()[order]
    moved = [evaluation(data.assign(w=1 + 1e-6 * (data["unit"] == k)))[0] for k in range(3)]
    derivatives = [(baseline(each) - baseline(at)) / 1e-6 for each in moved]
    influence = baseline_influence(at, times, units, np.ones(4000))
    assert_allclose(influence, derivatives, atol=0.01 * np.abs(derivatives).max())


def test_the_spellings_of_cengroup_and_its_missing_values():
    data = DATA.assign(**{"the site": DATA["g"].mask(DATA.index < 7)})
    expected = crr(FORMULA, DATA[7:], cause=1, cengroup="g")
    for groups in "the site", "factor(`the site`)", data["the site"]:
        fit = crr(FORMULA, data, cause=1, cengroup=groups)
        assert fit.nobs == 143
        assert_allclose(fit.cov_params(), expected.cov_params())
    with pytest.raises(AftsemError, match="the site"):
        crr(FORMULA, data, cause=1, cengroup="the site", na_action="fail")
    columns = DATA[["tied", "status", "g", "x"]][7:]
    assert_allclose(crr("Surv(tied, status) ~ .", columns, cause=1, cengroup="g").bse, expected.bse)


def test_refits_keep_the_groups():
    fit = pickle.loads(pickle.dumps(crr(FORMULA, DATA, cause=1, cengroup="g")))
    assert re.search(r"Censoring curves\W+3, by g", str(fit))
    alone = crr("Surv(tied, status) ~ x", DATA, cause=1, cengroup="g")
    ratios = fit.table(univariable=True).as_frame()["univariable_estimate"]
    assert ratios.iloc[-1] == pytest.approx(np.exp(alone.params["x"]))
    half = crr(FORMULA, DATA.query("s == 1"), cause=1, cengroup="g")
    estimates = fit.subgroups("x", "s", DATA).as_frame()["estimate"]
    assert estimates.iloc[-1] == pytest.approx(np.exp(half.params["x"]))
    assert anova(alone, fit)["p_value"].iloc[1] == pytest.approx(fit.wald_test("g").pvalue)
    with pytest.warns(AftsemWarning, match="differ in cengroup="):
        pool([fit, crr(FORMULA, DATA, cause=1)])


@pytest.mark.slow
def test_an_effect_in_each_stratum_is_that_stratums_fit():
    fit = crr("Surv(tied, status) ~ x:strata(s)", DATA, cause=1)
    for s in 0, 1:
        alone = crr("Surv(tied, status) ~ x", DATA[DATA["s"] == s], cause=1)
        assert fit.bse.iloc[s] == pytest.approx(alone.bse["x"])
        both, one = (
            each.predict_incidence({"x": 1, "s": s}, [5, 9], interval=True, resample=4000, seed=1)
            for each in (fit, alone)
        )
        assert_allclose(both["estimate"], one["estimate"])
        assert_allclose(both, one, rtol=0.05)


def test_the_command(tmp_path, capsys):
    DATA.to_csv(path := tmp_path / "a.csv", index=False)
    flags = ["--model", "crr", "--cause", "1", "--cengroup", "s", "--json"]
    assert main([FORMULA, str(path), *flags]) == 0
    params = json.loads(capsys.readouterr().out)["params"]
    assert_allclose(list(params.values()), R["tied s"]["coef"], rtol=1e-6)


def unequal(count, follow_up=lambda d: np.where(d["arm"], 1.5, 6), seed=0):
    """No covariate changes either cause."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"arm": rng.integers(0, 2, count), "x": rng.normal(size=count)})
    data["site"], data["era"] = rng.choice(list("abc"), count), rng.uniform(2000, 2020, count)
    life, limit = rng.exponential(size=count), rng.uniform(0, follow_up(data), count)
    return data.assign(
        time=np.minimum(life, limit), end=(life < limit) * rng.choice([1, 2, 2], count)
    )


@pytest.mark.parametrize(
    ("terms", "follow_up", "present", "advised"),
    [
        ("arm + x", lambda d: 6 - 4.5 * d["arm"], None, "arm"),
        ("site + x", lambda d: np.where(d["site"] == "b", 1.5, 6), None, "site"),
        ("era + arm", lambda d: (2021 - d["era"]) / 4, None, r"cut\(era, .*"),
        ("ns(era, 2)", lambda d: (2021 - d["era"]) / 4, None, r"cut\(era, .*"),
        ("arm + x", lambda d: 6 - 4.5 * d["arm"], "x > 0", r"interaction\(x > 0, arm\)"),
        ("arm + I(x > 0)", lambda d: 7 - 3 * d["arm"] - 3 * (d["x"] > 0), None, "interaction.*"),
    ],
)
def test_the_advised_groups_remove_the_bias_and_the_warning(terms, follow_up, present, advised):
    formula, data = f"Surv(time, end) ~ {terms}", unequal(20_000, follow_up)
    with pytest.warns(AftsemWarning, match="The censoring depends on") as caught:
        biased = crr(formula, data, cause=1, cengroup=present)
    groups = ast.literal_eval(re.search(r"cengroup=(.*)\.$", str(caught[0].message))[1])
    assert re.fullmatch(advised, groups)
    fit = crr(formula, data, cause=1, cengroup=groups)
    assert biased.wald_test().pvalue < 0.001 < fit.wald_test().pvalue


def test_a_clear_difference_too_small_to_matter_is_not_reported():
    """The weights count as six million rows, in which the difference is significant."""
    data = unequal(60_000, lambda d: 6 - 0.2 * d["arm"]).assign(w=100)
    assert not crr("Surv(time, end) ~ arm", data, cause=1, weights="w")._diagnostics


def test_strata_already_have_their_own_censoring_curves():
    assert not crr("Surv(time, end) ~ x * strata(arm)", unequal(3000), cause=1)._diagnostics


def test_tiny_groups_are_reported():
    with pytest.warns(AftsemWarning, match="censoring curves rest on fewer than 10 rows"):
        crr(FORMULA, DATA, cause=1, cengroup="x")


def test_a_group_whose_times_end_early_is_reported():
    data = unequal(1000, lambda d: 1e9)
    data["time"] /= np.where(data["arm"], 20, 1)
    with pytest.warns(AftsemWarning, match="later follow-up is unknown"):
        crr("Surv(time, end) ~ arm", data, cause=1, censored=None, cengroup="arm")
