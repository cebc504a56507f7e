"""How cuminc and crr read the status: expressions, lists of codes, and rows after an event."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from direct import reference
from numpy.testing import assert_allclose

from aftsem import AftsemError, AftsemWarning, anova, crr, cuminc, split_follow_up
from aftsem.cli import main

DATA = pd.DataFrame(reference("competing")["data"])
DATA["word"] = np.array(["alive", "relapse", "died", "other"])[DATA["status"]]
DATA["ended"], DATA["reason"] = 1 * (DATA["status"] > 0), DATA["word"].where(DATA["status"] > 0)
DATA["CNSR"] = np.where(DATA["status"] > 0, 0, 1 + DATA.index % 2)
TIMES = [2, 5, 9]


@pytest.mark.parametrize(
    "status",
    [
        "status == 1",
        "status %in% c(1, 2)",
        "status > 1",
        "status != 2",
        "ifelse(word == 'died', 1, 0)",
        "as.numeric(status == 1)",
        "I(status == 1)",
        "ifelse(status == 3, 0, status)",
        "ended & reason %in% 'died'",
        "status == 1 & tied < 9",
    ],
)
def test_a_cause_merged_with_the_censoring_is_announced(status):
    for model, options in (cuminc, {}), (crr, {"cause": 1}):
        with pytest.warns(AftsemWarning, match="competing event.*cause= and censored="):
            fit = model(f"Surv(tied, {status}) ~ g", DATA, **options)
        assert any("competing event" in note for note in fit.summary().notes)


@pytest.mark.parametrize(
    ("status", "options"),
    [
        ("status != 0", {}),
        ("word != 'alive'", {}),
        ("pmin(status, 2)", {}),
        ("ended == 1", {}),
        ("CNSR == 0", {}),
        ("!is.na(reason)", {}),
        ("ifelse(tied > 9, 0, status)", {}),
        ("status == 1", {"subset": "status < 2"}),
        ("factor(word)", {"censored": ["alive", "other"]}),
    ],
)
def test_an_expression_that_censors_no_cause_is_quiet(status, options):
    notes = cuminc(f"Surv(tied, {status}) ~ 1", DATA, **options).summary().notes
    assert not any("competing event" in note for note in notes)


@pytest.mark.parametrize("container", [list, set, np.array])
def test_lists_of_codes_equal_a_recoded_status(container):
    recoded = DATA.assign(status=DATA["status"].map({0: 0, 1: 1, 2: 1, 3: 2}))
    data = DATA.assign(status=DATA["status"].mask((DATA["status"] == 0) & (DATA["x"] > 0), 9))
    cause, censored, formula = container([2, 1]), container([0, 9]), "Surv(tied, status) ~ g"
    curves, merged = cuminc(formula, data, censored=censored), cuminc(formula, recoded)
    assert_allclose(
        curves.incidence(TIMES, cause, interval=True), merged.incidence(TIMES, 1, interval=True)
    )
    assert_allclose(curves.test(cause).statistic, merged.test(1).statistic)
    assert_allclose(curves.time_lost(9, cause).iloc[:, 2:], merged.time_lost(9, 1).iloc[:, 2:])
    table, expected = curves.table(TIMES, cause).as_frame(), merged.table(TIMES, 1).as_frame()
    assert_allclose(table.iloc[:, 1:], expected.iloc[:, 1:])
    assert table["group"][0] == "g=a, cause 1 or 2"
    assert_allclose(curves.plot(cause).lines[0].get_ydata(), merged.plot(1).lines[0].get_ydata())

    fit = pickle.loads(pickle.dumps(crr(formula + " + x", data, cause=cause, censored=censored)))
    expected = crr(formula + " + x", recoded, cause=1)
    assert_allclose(fit.tidy().iloc[:, 1:], expected.tidy().iloc[:, 1:])
    assert fit.cause == "1 or 2"
    assert fit.concordance(data[:80]) == pytest.approx(expected.concordance(recoded[:80]))
    assert len(anova(crr(formula, data, cause=[1, 2], censored=[9, 0]), fit)) == 2


def test_absent_codes_in_a_list():
    with pytest.warns(AftsemWarning, match="is 'Other', which was given as a code"):
        curves = cuminc("Surv(tied, word) ~ 1", DATA, censored=["alive", "Other"])
    with pytest.raises(AftsemError, match="cause 'dead' does not occur"):
        curves.incidence(TIMES, ["other", "dead"])
    for cause, message in ([1, 0], "cause 0 does not occur"), ([], "cause must be"):
        with pytest.raises(AftsemError, match=message):
            crr("Surv(tied, status) ~ x", DATA, cause=cause)


def test_rows_after_an_event_are_refused():
    rows = split_follow_up(DATA, "tied", "status", at=[3])
    formula = "Surv(start, stop, status) ~ 1"
    assert_allclose(
        cuminc(formula, rows, id="id").incidence(TIMES, 1),
        cuminc("Surv(tied, status) ~ 1", DATA).incidence(TIMES, 1),
    )
    early = rows.index[rows["stop"] < rows["tied"]][0]
    rows.loc[early, "status"] = 2
    with pytest.raises(AftsemError, match=rf"index {early + 1}\).*multi-state"):
        cuminc(formula, rows[::-1], id="id")
    with pytest.warns(AftsemWarning, match="looks like one subject.*multi-state"):
        cuminc(formula, rows, cluster="id")


def test_labels_name_the_causes():
    curves = cuminc("Surv(tied, status) ~ 1", DATA)
    labels = {"status": {1: "Relapse", 2: "Death"}}
    groups = curves.table([5], labels=labels).as_frame()["group"]
    assert list(groups) == ["all, Relapse", "all, Death", "all, cause 3"]
    for stacked in False, True:
        legend = curves.plot(labels=labels, stacked=stacked).get_legend()
        assert [text.get_text() for text in legend.get_texts()] == ["Relapse", "Death", "cause 3"]
    assert curves.plot(2, labels=labels).get_ylabel() == "Cumulative incidence of Death"


def test_an_offset_that_overflows_is_refused():
    with pytest.raises(AftsemError, match="smaller offset"):
        crr("Surv(tied, status) ~ g + offset(5000 * x)", DATA, cause=1)


def test_the_command_takes_several_codes(tmp_path, capsys):
    DATA.to_csv(path := tmp_path / "a.csv", index=False)
    codes = ["--cause", "relapse", "--cause", "died", "--censored", "alive", "--censored", "other"]
    assert main(["Surv(tied, word) ~ x", str(path), "--model", "crr", "--json", *codes]) == 0
    expected = crr("Surv(tied, status) ~ x", DATA, cause=[1, 2], censored=[0, 3])
    assert json.loads(capsys.readouterr().out)["params"] == pytest.approx(dict(expected.params))


def test_the_advice_on_tt_names_a_model_that_takes_split_rows():
    with pytest.raises(AftsemError, match="fit them with coxph.*crr takes no such rows"):
        crr("Surv(tied, status) ~ x + tt(x)", DATA, cause=1)


def test_the_second_of_two_causes_is_not_censored_silently():
    data = DATA[DATA["status"].isin([1, 2])]
    data = data.assign(end=np.where(data["status"] == 1, "relapse", "death"))
    for status in ("status == 1", "end == 'relapse'"):
        with pytest.warns(AftsemWarning, match="leaves no competing event"):
            cuminc(f"Surv(tied, {status}) ~ 1", data)
    alive = data.assign(end=data["end"].replace("relapse", "alive"))
    assert cuminc("Surv(tied, end == 'death') ~ 1", alive).causes == ["TRUE"]
