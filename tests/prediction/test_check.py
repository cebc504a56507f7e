"""check(), and the notes that it adds to summaries and tables."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from aftsem import AftsemError, CheckReport, aftsem, coxph, datasets, survfit, survreg

pytestmark = pytest.mark.filterwarnings("ignore::aftsem.AftsemWarning")


def lives(n=600, seed=1, *, bend=0.0, widen=0.0, cured=0.0):
    """Weibull lives, for which all the models are true at the defaults."""
    rng = np.random.default_rng(seed)
    arm, x = rng.integers(0, 2, n), rng.normal(size=n)
    errors = -rng.gumbel(size=n) * np.exp(widen * arm)
    life = np.exp(0.5 * arm + 0.4 * x + bend * x**2 + errors)
    life[rng.random(n) < cured] = np.inf
    end = rng.uniform(0, 30 if cured else 8, n)
    return pd.DataFrame({"arm": arm, "x": x, "time": np.minimum(life, end), "status": life <= end})


def fit_of(model, data, right="arm + x", **options):
    if model in (coxph, survreg):
        return model(f"Surv(time, status) ~ {right}", data, **options)
    return aftsem(f"Surv(log(time), status) ~ {right}", data, method=model, **options)


def found(fit):
    return fit.check().tidy().query("status == 'found'").set_index(["check", "term"])


MODELS = ["gehan", "spline", survreg, coxph]


@pytest.mark.parametrize("model", [*MODELS, "buckley", "kernel", "buckley-local"])
def test_a_true_model_has_no_findings(model):
    table = fit_of(model, lives()).check().tidy()
    assert table["check"].nunique() == 8
    assert "found" not in set(table["status"])
    assert all(table.query("status == 'not checked'")["message"])


@pytest.mark.parametrize("model", MODELS)
def test_a_bent_effect_is_noted_and_its_remedy_mends_it(model):
    data = lives(bend=-0.3)
    fit = fit_of(model, data)
    finding = found(fit).loc["form", "x"]
    for notes in (fit.summary().notes, fit.table().notes):
        assert f"{finding.message} {finding.remedy}" in notes
    term = re.search("Write (.*) in its place", finding.remedy)[1]
    assert {check for check, _ in found(fit_of(model, data, f"arm + {term}")).index} <= {
        "influence"
    }


@pytest.mark.parametrize("model", ["gehan", "spline", survreg])
def test_unequal_spread_has_its_true_size_and_its_remedy_mends_it(model):
    data = lives(1500, widen=0.6)
    findings = found(fit_of(model, data))
    assert findings.loc[("spread", ""), "size"] == pytest.approx(0.6 * data["arm"].std(), rel=0.3)
    assert "rises" in findings.loc[("constant ratio", "arm"), "message"]
    spread = re.search("spread='(.*?)'", findings.loc[("spread", ""), "remedy"])[1]
    assert found(fit_of(survreg, data, spread=spread)).empty


def test_a_changing_hazard_ratio_is_mended_by_strata():
    data = lives(1500, widen=0.6)
    assert "falls" in found(fit_of(coxph, data)).loc[("constant ratio", "arm"), "message"]
    assert ("constant ratio", "arm") not in found(fit_of(coxph, data, "strata(arm) + x")).index


@pytest.mark.parametrize("model", MODELS)
def test_a_plateau_puts_time_ratios_in_doubt_but_not_hazard_ratios(model):
    fit = fit_of(model, lives(cured=0.5))
    assert ("plateau", "") in found(fit).index
    notes = [note for note in fit.summary().notes if "levels off" in note]
    assert ["'arm', 'x'" in note for note in notes] == ([] if model is coxph else [True])


def test_a_mixture_of_risks_that_the_model_knows_is_no_plateau():
    data = lives(2000)
    data["time"] *= np.where(data["arm"], 1000, 1)
    data = data.assign(time=data["time"].clip(upper=100), status=data.status & (data.time < 100))
    assert found(fit_of(survreg, data)).empty


def test_a_gap_is_that_between_the_mean_prediction_and_kaplan_meier():
    data = lives(1500, widen=0.9)
    fit = fit_of(survreg, data)
    finding = found(fit).loc["curves", "arm"]
    arm, time = re.search(r"arm = (\d), .* time (\S+) is", finding.message).groups()
    group, times = data[data["arm"] == int(arm)], [float(time)]
    observed = survfit("Surv(time, status) ~ 1", group).survival_function(times).iloc[0, 0]
    fitted = fit.predict_survival_function(group, times).iloc[0].mean()
    assert finding["size"] == pytest.approx(abs(observed - fitted), abs=2 / len(group))


@pytest.mark.parametrize("model", [survreg, coxph])
def test_a_tiny_departure_in_many_rows_is_no_finding(model):
    fit = fit_of(model, lives(30_000, bend=0.04))
    assert fit.check().tidy().query("check == 'form'")["p_value"].item() < 1e-4
    assert found(fit).empty
    assert not fit.summary().notes


def test_the_notes_of_many_rows_ignore_their_order():
    data = lives(12_000, bend=0.3)
    notes = fit_of(survreg, data).summary().notes
    assert "straight line" in notes[0]
    assert fit_of(survreg, data.sample(frac=1, random_state=1)).summary().notes == notes


def test_counts_are_rows_and_copies_in_a_cluster_are_one():
    def form(data, **options):
        return fit_of(survreg, data, **options).check().tidy().loc[0, ["size", "p_value"]].tolist()

    data, counts = lives(bend=0.1), np.arange(600) % 3 + 1
    repeated = data.loc[data.index.repeat(counts)]
    assert form(data, weights=counts) == pytest.approx(form(repeated), rel=1e-4)
    clustered = form(repeated, cluster=repeated.index.to_numpy())
    assert clustered[1] > form(repeated)[1]


@pytest.mark.parametrize("bend", [0, -0.3])
@pytest.mark.parametrize("kind", ["late", "late cox", "rounded", "interval"])
def test_other_kinds_of_time(kind, bend):
    data = lives(1500, bend=bend).assign(entry=np.arange(1500) % 4 / 8)
    if "late" in kind:
        model = coxph if "cox" in kind else survreg
        fit = model("Surv(entry, time, status) ~ arm + x", data.query("time > entry"))
    elif kind == "rounded":
        data["time"] = np.ceil(data["time"] * 4)
        fit = survreg("Surv(time, status, rounded='up') ~ arm + x", data)
    else:
        lower = np.floor(data["time"] * 2)
        data = data.assign(lower=lower.where(lower > 0), upper=(lower + 1).where(data["status"]))
        fit = survreg("Surv(lower, upper, type='interval2') ~ arm + x", data)
    findings = set(found(fit).index)
    assert {("form", "x"), ("curves", "x")} <= findings if bend else not findings


def test_undeclared_rounding_is_found():
    data = lives(2000)
    data["time"] = np.ceil(data["time"])
    for model in ("gehan", survreg):
        assert "step=1 " in " ".join(found(fit_of(model, data)).loc["rounding", ""].iloc[-2:])
    assert "efron" in found(fit_of(coxph, data, ties="breslow")).loc["rounding", ""].remedy


def test_an_influential_row_is_named():
    data = lives(100)
    data.loc[7, ["x", "time", "status"]] = 8, 0.01, True
    assert "index=[7]" in found(fit_of(survreg, data)).loc["influence", "x"].remedy


def test_the_report_pickles_plots_and_escapes():
    data = lives(bend=-0.3).rename(columns={"x": "<b>"})
    report = fit_of(coxph, data, "factor(arm) + `<b>`").check()
    again = pickle.loads(pickle.dumps(report))
    assert isinstance(again, CheckReport)
    assert str(again) == str(report)
    assert "<b>" not in report._repr_html_()
    assert "ns(`<b>`, 3)" in report.tidy().loc[0, "remedy"]
    titles = [ax.get_title() for ax in again.plot(ax=Figure().subplots(4))]
    assert titles == ["<b>\nFOUND: curves", "Form of <b>\nFOUND: form", "All rows", "factor(arm)"]


def test_what_cannot_be_checked_says_why():
    formula = "Surv(start, stop, event) ~ age + transplant"
    report = survreg(formula, datasets.load("heart"), id="id").check()
    assert set(report.tidy().query("check != 'influence'")["status"]) == {"not checked"}
    assert "anova" in str(report)
    with pytest.raises(AftsemError, match="nothing to draw"):
        report.plot()
