"""With id=, checks and notes are about subjects, however their follow-up is split."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

from aftsem import AftsemWarning, aftsem, coxph, datasets, split_follow_up, survreg

PBC = datasets.load("pbc").assign(
    dead=lambda d: 1 * (d["status"] == 2),
    count=lambda d: 1 + d["id"] % 3,
    site=lambda d: d["id"] // 9,
)
TERMS = " ~ age + bili + albumin"


def fitted(model, formula, data, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AftsemWarning)
        return model(formula, data, **options), [str(warning.message) for warning in caught]


def whole_and_split(model, data, terms, **options):
    rows = split_follow_up(data, "time", "dead", id="id", at=[365, 1000, 2000])
    time, start, stop = (f"log({n})" if model is aftsem else n for n in ("time", "start", "stop"))
    rows = rows.sample(frac=1, random_state=0)
    return (
        fitted(model, f"Surv({time}, dead){terms}", data, **options),
        fitted(model, f"Surv({start}, {stop}, dead){terms}", rows, id="id", **options),
    )


@pytest.mark.parametrize(
    "model, terms, options",
    [
        (coxph, TERMS, {}),
        (coxph, TERMS + " + strata(sex)", {"weights": "count"}),
        (coxph, TERMS, {"cluster": "site"}),
        (survreg, TERMS, {}),
        (survreg, TERMS, {"spread": "~ age", "weights": "count"}),
    ],
)
def test_splitting_rows_changes_no_finding(model, terms, options):
    whole, split = (fit.check().tidy() for fit, _ in whole_and_split(model, PBC, terms, **options))
    assert split["status"].tolist() == whole["status"].tolist()
    assert (whole["status"] == "found").any()
    assert_allclose(split[["size", "p_value"]], whole[["size", "p_value"]], rtol=1e-4, atol=1e-9)


def test_splitting_rows_changes_no_verdict_on_a_spline_fit():
    fits = whole_and_split(aftsem, PBC, TERMS, method="spline")
    whole, split = (fit.check().tidy()["status"].tolist() for fit, _ in fits)
    assert split == whole
    assert "found" in split


def test_the_influential_subject_is_named():
    (whole, _), (split, _) = whole_and_split(coxph, PBC, TERMS)
    subject = PBC["id"][whole.residuals("dfbeta")["bili"].abs().idxmax()]
    text = " ".join(str(split.check()).split())
    assert f"The subject with id {subject} alone" in text
    assert f"data[data['id'] != {subject}]" in text


def test_nothing_is_checked_where_an_aft_subjects_covariates_change():
    heart = datasets.load("heart")
    fit = survreg("Surv(start, stop, event) ~ age + transplant", heart, id="id")
    assert (fit.check().tidy()["status"] == "not checked").all()


@pytest.mark.parametrize("model", [coxph, survreg])
def test_an_extreme_subject_is_one_unit_however_many_rows_it_has(model):
    data = PBC.assign(x=np.random.default_rng(0).normal(size=len(PBC)))
    data.loc[data["time"].idxmax(), "x"] = 60
    data.loc[(data["time"] * data["dead"]).idxmax(), "x"] = 50
    rows = split_follow_up(data, "time", "dead", id="id", at=np.arange(50, 4800, 50))
    (whole,) = fitted(model, "Surv(time, dead) ~ x", data)[1]
    (split,) = fitted(model, "Surv(start, stop, dead) ~ x", rows, id="id")[1]
    assert "from 2 subjects with outlying values (with id " in split
    assert split.split("(")[0] == whole.split("(")[0].replace("row", "subject")
