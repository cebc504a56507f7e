"""Pooling, validation, subgroups and tables for a paper, against R and against plain refits."""

import inspect
import pickle
from functools import partial

import docx
import numpy as np
import pandas as pd
import pyreadstat
import pytest
from direct import reference
from matplotlib.text import Text
from numpy.testing import assert_allclose

import aftsem as package
from aftsem import (
    AftsemError,
    AftsemWarning,
    aftnet,
    aftsem,
    coxph,
    crq,
    crr,
    datasets,
    pool,
    survfit,
    survreg,
)

R = reference("workflow")
TIME, LOG = "Surv(time, status) ~ ", "Surv(log(time), status) ~ "
VETERAN = datasets.load("veteran").assign(arm=lambda d: d["trt"].map({1: "old", 2: "new"}))
MODELS = {
    "coxph": lambda side, data: coxph(TIME + side, data, ties="breslow"),
    "survreg": lambda side, data: survreg(TIME + side, data, dist="lognormal"),
    "gehan": lambda side, data: aftsem(LOG + side, data, method="gehan"),
    "crr": lambda side, data: crr(TIME + side, data, cause=1),
    "addhaz": lambda side, data: package.addhaz(TIME + side, data),
    "crq": lambda side, data: crq(LOG + side, data, q=0.5).at(0.5),
}
NUMBERS = ["estimate", "conf_low", "conf_high", "p_value"]


def imputations(side, model=coxph):
    lung = datasets.load("lung")[["time", "status", "age"]]
    return [
        model(TIME + side, lung.join(own.reset_index(drop=True)))
        for _, own in pd.DataFrame(R["imputed"]).groupby(".imp")
    ]


def test_pooling_is_mices():
    fit, theirs = pool(imputations("age + meal.cal + ph.ecog")), R["pooled"]
    for ours, name in (fit.params, "estimate"), (fit.bse**2, "t"), (fit.fmi, "fmi"):
        assert_allclose(ours, theirs[name], rtol=2e-4)  # mice keeps the missing share above 1e-4
    assert_allclose(fit.df, theirs["df"], rtol=2e-4)
    tests = fit.wald_test_terms().table["pvalue"]
    assert_allclose(tests[:2], fit.pvalues[:2])
    alone = imputations("age + meal.cal + ph.ecog")[0].wald_test("ph.ecog")
    assert fit.wald_test("ph.ecog").statistic == pytest.approx(alone.statistic / 2, rel=0.1)
    table = pickle.loads(pickle.dumps(fit)).table().as_frame()
    assert_allclose(table["estimate"][:2], np.exp(fit.params[:2]))
    assert table["p_value"][2] == pytest.approx(tests["ph.ecog"])


@pytest.mark.parametrize(
    ("fits", "message"),
    [
        (
            lambda: [imputations("age")[0], imputations("meal.cal")[1]],
            "it has the terms 'meal.cal'",
        ),
        (lambda: [imputations("age")[0], imputations("age", survreg)[1]], "another model"),
        (lambda: imputations("scale(meal.cal)"), "learned other constants"),
        (lambda: imputations("age")[:1], "two or more"),
    ],
)
def test_unlike_fits_are_not_pooled(fits, message):
    with pytest.raises(AftsemError, match=message):
        pool(fits())


def test_the_landmark_table_is_rs(lung):
    table = survfit(TIME + "sex", lung).table([100, 365, 730], labels={"sex": {1: "m", 2: "f"}})
    frame = table.as_frame()[["n_risk", "estimate", "conf_low", "conf_high"]]
    assert_allclose(frame, pd.DataFrame(R["landmarks"]))
    assert "sex=m 138 112 270 (212 to 310)" in " ".join(str(table).split())
    rounded = survfit("Surv(time, status, rounded='up') ~ 1", lung).table([365, 9999])
    assert "Not followed" in str(rounded) and "At risk" not in str(rounded)


def test_the_optimism_is_that_of_rms():
    fit = coxph(TIME + "trt + celltype + karno + diagtime + age + prior", VETERAN)
    found = fit.validate(200, seed=1)
    assert list(found["apparent"]) == [fit.concordance(), 1]
    assert np.all(
        np.abs(found["optimism"] - R["optimism"]) < [0.005, 0.035]
    )  # 3 Monte Carlo errors
    assert fit.validate(4, seed=2).equals(fit.validate(4, seed=2, n_jobs=2))


def test_validation_keeps_copies_together_and_repeats_the_selection():
    rng = np.random.default_rng(0)
    noise = (
        pd.DataFrame(rng.normal(size=(60, 10)))
        .add_prefix("z")
        .assign(time=rng.exponential(size=60))
    )
    copies = pd.concat([noise] * 4).reset_index()
    alone = coxph("Surv(time) ~ .", noise, ties="breslow").validate(60, seed=1)
    clustered = coxph("Surv(time) ~ .", copies, cluster="index", ties="breslow").validate(
        60, seed=1
    )
    assert_allclose(clustered["optimism"], alone["optimism"], rtol=0.25)
    selected = aftnet("Surv(log(time)) ~ .", noise, penalties=0.05).validate(15, seed=1)
    assert selected.loc["concordance", "optimism"] > 0.03


def test_the_integrated_brier_score(lung):
    fit = coxph(TIME + "sex", lung)
    scores = fit.brier_score(times=[100, 200, 500]).to_numpy()
    assert fit.integrated_brier_score(times=[500, 100, 200]) == pytest.approx(
        scores @ [1, 4, 3] / 8
    )


@pytest.mark.filterwarnings("ignore:At q=")
@pytest.mark.parametrize("name", MODELS)
def test_univariable_effects_and_subgroups_are_refits(name):
    model = MODELS[name]
    fit = model("arm + karno + factor(prior)", VETERAN)
    frame = fit.table(univariable=True).as_frame()
    alone = pd.concat(
        model(side, VETERAN).table().as_frame() for side in ("arm", "karno", "factor(prior)")
    )
    assert_allclose(frame[[f"univariable_{own}" for own in NUMBERS]], alone[NUMBERS], rtol=1e-5)
    groups = fit.subgroups("arm", ["prior", "age > 60"], VETERAN[::-1]).as_frame()
    part = model("karno + arm", VETERAN.query("prior == 0"))
    assert_allclose(
        groups.loc[2, NUMBERS].astype(float), part.table().as_frame()[NUMBERS].iloc[-1], rtol=1e-5
    )
    assert list(groups.loc[2, ["rows", "events"]]) == [part.nobs, part.nevents]
    crossed = model("karno + factor(prior) + arm * I(age > 60)", VETERAN)
    assert groups.loc[4, "p_interaction"] == pytest.approx(crossed.pvalues.iloc[-1], rel=1e-4)
    assert name == "crq" or fit.validate(3, seed=0).notna().all(axis=None)


def test_a_subgroup_without_events_is_marked():
    data = VETERAN.assign(
        site=np.where(VETERAN["status"] == 0, "c", np.resize(["a", "b", None], 137))
    )
    table = coxph(TIME + "arm", data).subgroups("arm", "site", data, labels={"site": "Site"})
    assert " ".join(str(table).split()).count("c 9 0 Not estimable") == 1
    assert "Site is missing in" in table.notes[-1]
    with pytest.raises(AftsemError, match="pass data="):
        coxph(TIME + "arm", data).subgroups("arm", "site")
    with pytest.raises(AftsemError, match="no single effect"):
        coxph(TIME + "arm * karno", data).subgroups("arm", "site", data)


def texts(drawn):
    figure = np.ravel(drawn)[0].figure
    figure.draw_without_rendering()
    return [" ".join(text.get_text().split()) for text in figure.findobj(Text)]


def test_any_table_goes_to_word_and_to_a_forest(tmp_path):
    fit, hostile = coxph(TIME + "arm + karno", VETERAN), "<w:b/> & $x$ \x0b"
    labels = {"arm": hostile}
    for table in (
        fit.table(labels=labels, univariable=True),
        fit.subgroups("karno", "arm", labels=labels),
        survfit(TIME + "arm", VETERAN).table([30], labels=labels),
    ):
        table.to_docx(tmp_path / "a.docx")
        cells = [
            [cell.text for cell in row.cells]
            for row in docx.Document(tmp_path / "a.docx").tables[0].rows
        ]
        assert " ".join(" ".join(cells[-1]).split()) in " ".join(str(table).split())
        assert any(row[0].startswith("<w:b/> & $x$") for row in cells)
    table = fit.table(labels={"arm": "$x$"}, univariable=True)
    ax = table.plot()
    assert_allclose(ax.lines[0].get_xdata(), table.as_frame()["estimate"])
    assert r"\$x\$" in texts(ax)
    assert ax.figure.bbox.containsx(max(text.get_window_extent().x1 for text in ax.texts))


def test_every_plot_takes_labels():
    for kind in filter(inspect.isclass, map(partial(getattr, package), package.__all__)):
        for name in (name for name in dir(kind) if name.startswith("plot")):
            assert {"labels", "options"} & set(inspect.signature(getattr(kind, name)).parameters), (
                name
            )


def test_plots_use_the_labels_of_a_file_and_of_the_user(tmp_path):
    data, path = VETERAN[["time", "status", "trt", "karno", "prior"]], str(tmp_path / "a.sav")
    names = {"time": "Days", "trt": "Arm", "karno": "Score"}
    pyreadstat.write_sav(
        data, path, column_labels=names, variable_value_labels={"trt": {1: "A", 2: "B"}}
    )
    data, labels = package.read_table(path), {"prior": ("Treated", {10: "yes"})}
    fit = coxph(TIME + "karno + trt * factor(prior)", data)
    assert {"Score", "Arm: B × Treated: yes"} <= set(texts(fit.plot_hazard_ratios(labels=labels)))
    assert {"Days", "Arm=A"} <= set(texts(survfit(TIME + "trt", data).plot()))
    assert {"Treated", "yes", "Arm = B"} <= set(texts(fit.plot_effect("prior", labels=labels)))
    assert "Treated=yes" in texts(
        fit.plot_adjusted_survival("prior", labels=labels, interval=False)
    )
    assert "Form of Score" in texts(fit.check().plot())
    assert "Score" in str(fit.table()) and fit.table().as_frame()["variable"][0] == "karno"
    with pytest.raises(AftsemError, match="Unknown variable in labels"):
        fit.plot_effect("karno", labels={"carno": "x"})


def test_the_same_fit_twice_is_no_imputation():
    with pytest.warns(AftsemWarning, match="all the same"):
        pool(imputations("age")[:2])
