"""Exports that repeat each subject warn. Independent rows do not, however often they coincide."""

import warnings

import numpy as np
import pandas as pd
import pytest

import aftsem
from aftsem import AftsemWarning, coxph, datasets, survfit
from aftsem.formula.build import build_design
from aftsem.formula.design import Needs

NEEDS = Needs("This model", ("start", "bounds", "strata", "cluster"))
FORMULA = "Surv(days, dead) ~ x + arm"


def subjects(n=200, seed=0):
    rng = np.random.default_rng(seed)
    x, arm = rng.normal(size=n), rng.choice(["a", "b"], n)
    life, limit = rng.exponential(900 * np.exp(x / 2)), rng.uniform(0, 3000, n)
    days, dead = np.ceil(np.minimum(life, limit)), life <= limit
    columns = {"days": days, "dead": dead, "cause": dead * rng.integers(1, 3, n), "x": x}
    return pd.DataFrame(columns).assign(
        arm=arm, years=np.ceil(days / 365), site_id=np.arange(n) % 25, case_id=np.arange(n)
    )


def export(data, fewest=3, most=3):
    rng = np.random.default_rng(1)
    rows = data.loc[data.index.repeat(rng.integers(fewest, most + 1, len(data)))]
    rows = rows.assign(
        treatment_id=np.arange(len(rows)), treatment=rows.groupby(level=0).cumcount()
    )
    return rows.sample(frac=1, random_state=1, ignore_index=True)


def caution(formula, data, **options):
    notes = list(map(str, build_design(formula, data, NEEDS, warns=False, **options).diagnostics))
    return next((note for note in notes if "are repeated" in note), "")


@pytest.mark.parametrize(
    ("model", "formula", "options"),
    [
        ("coxph", FORMULA, {}),
        ("survreg", FORMULA, {}),
        ("aareg", FORMULA, {}),
        ("addhaz", FORMULA, {}),
        ("aftsem", "Surv(log(days), dead) ~ poly(x, 2)", {}),
        ("survfit", "Surv(days, dead) ~ 1", {}),
        ("survdiff", "Surv(days, dead) ~ arm", {}),
        ("crr", "Surv(days, cause) ~ x", {"cause": 1}),
    ],
)
def test_every_model_warns_and_keeps_a_note(model, formula, options):
    with pytest.warns(AftsemWarning, match="100% of the 600 rows are repeated.*'case_id'") as seen:
        fit = getattr(aftsem, model)(formula, export(subjects()), **options)
    assert "are repeated" in " ".join(str(fit.summary()).split())
    assert ("cluster=" in str(seen[0].message)) == (model not in ("aareg", "survdiff"))


@pytest.mark.parametrize(("fewest", "most"), [(2, 2), (2, 5), (1, 6)])
@pytest.mark.parametrize("n", [200, 30_000])
def test_any_numbers_of_copies_with_or_without_an_identifier(n, fewest, most):
    rows = export(subjects(n), fewest, most)
    assert "'case_id' seems" in caution(FORMULA, rows)
    assert "'case_id' seems" in caution("Surv(years, dead) ~ arm", rows)
    assert "'key' seems" in caution(FORMULA, rows.rename(columns={"case_id": "key"}))
    assert "name the subjects" in caution(FORMULA, rows.drop(columns="case_id"))


def test_regular_copies_need_no_covariate():
    assert caution("Surv(days, dead) ~ 1", export(subjects())[["days", "dead"]])


def test_both_remedies_give_the_errors_of_the_subjects():
    data, rows = subjects(), export(subjects())
    assert "data.drop_duplicates('case_id'), or pass cluster='case_id'" in caution(FORMULA, rows)
    expected = coxph(FORMULA, data).bse
    assert coxph(FORMULA, rows.drop_duplicates("case_id")).bse.tolist() == pytest.approx(expected)
    assert coxph(FORMULA, rows, cluster="case_id").bse.tolist() == pytest.approx(expected, rel=0.2)


def test_clusters_must_hold_the_copies_together():
    rows = export(subjects())
    assert not caution(FORMULA + " + cluster(site_id)", rows)
    assert caution(FORMULA, rows, cluster="treatment")


def test_start_stop_rows_and_intervals():
    heart = export(datasets.load("heart"), 2, 4)
    assert "drop_duplicates(['id', 'stop'])" in caution("Surv(start, stop, event) ~ age", heart)
    rows = export(subjects()).eval("upper = years + 1")
    assert "'case_id'" in caution("Surv(years, upper, type='interval2') ~ arm", rows)


@pytest.mark.parametrize("n", [60, 2000, 40_000])
@pytest.mark.parametrize("side", ["1", "arm", "round(x) + strata(site_id)"])
def test_discrete_data_and_their_bootstrap_samples_are_quiet(n, side):
    data = subjects(n).assign(months=lambda d: np.round(np.ceil(d["days"] / 30) * 30.44))
    for rows in (data, data.sample(frac=1, replace=True, random_state=2)):
        for time in ("days", "months", "years"):
            assert not caution(f"Surv({time}, dead) ~ {side}", rows)


def test_bootstrap_samples_of_continuous_data_are_quiet():
    data = subjects(50)
    for seed in range(100):
        assert not caution(FORMULA, data.sample(frac=1, replace=True, random_state=seed))


@pytest.mark.parametrize(("fewest", "most"), [(4, 4), (2, 5), (10, 60)])
def test_a_life_table_is_quiet_as_counts_and_as_rows(fewest, most):
    cells = pd.MultiIndex.from_product([range(1, 31), [0, 1], range(4)], names=["t", "s", "g"])
    table = cells.to_frame(index=False).reset_index(names="cell_id")
    table["n"] = np.random.default_rng(3).integers(fewest, most + 1, len(table))
    assert not caution("Surv(t, s) ~ g", table, weights="n")
    assert not caution("Surv(t, s) ~ 1", table, weights="n")
    assert not caution("Surv(t, s) ~ g", table.loc[table.index.repeat(table["n"])])


def test_a_planned_end_that_depends_on_a_covariate_is_quiet():
    rng = np.random.default_rng(4)
    entry, life = rng.integers(0, 60, 3000), rng.exponential(30_000, 3000)
    end = 2000 - 30 * entry
    data = {"t": np.ceil(np.minimum(life, end)), "s": life < end, "entry": entry}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert survfit("Surv(t, s) ~ entry", data).nobs == 3000


def test_columns_that_cannot_be_compared_are_passed_over():
    rows = export(subjects())
    rows.insert(0, "sample_ids", [[k] for k in range(len(rows))])
    assert "'case_id'" in caution(FORMULA, rows)
    assert "'case_id'" in caution(FORMULA, {name: list(rows[name]) for name in rows})


@pytest.mark.parametrize("term", ["treatment", "strata(treatment)"])
def test_copies_that_differ_in_a_treatment_of_the_formula(term):
    rng = np.random.default_rng(3)
    people = pd.DataFrame({"patient": range(80), "t": rng.exponential(size=80)})
    people = people.assign(s=rng.integers(0, 2, 80), x=rng.normal(size=80))
    export = people.merge(pd.DataFrame({"treatment": ["drug", "surgery"]}), how="cross")
    formula = f"Surv(t, s) ~ x + {term}"
    with pytest.warns(AftsemWarning, match="same response and 'patient'"):
        coxph(formula, export)
    assert coxph("Surv(t, s) ~ x + strata(treatment)", export, cluster="patient").nobs == 160
    pairs = export.assign(t=rng.integers(1, 6, 160))
    assert coxph(formula, pairs).nobs == 160
