"""The command's models and flags, against the Python calls. Files are in ``reading/``."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from aftsem import aftsem, coxph, datasets, survfit, survreg
from aftsem.cli import main

TIME = "Surv(time, status) ~ trt"
LOG_TIME = "Surv(log(time), status) ~ trt"
STRETCHES = "Surv(start, stop, event) ~ surgery"
EYES = {"weights": "risk / 7", "cluster": "id"}

REGRESSIONS = [
    (aftsem, LOG_TIME, "diabetic", {}),
    (aftsem, LOG_TIME, "diabetic", {**EYES, "method": "gehan"}),
    (aftsem, LOG_TIME, "diabetic", {"cluster": "id", "corstr": "exchangeable"}),
    (aftsem, LOG_TIME, "veteran", {"method": "spline", "spread": "~ karno"}),
    (aftsem, "Surv(log(start), log(stop), event) ~ age", "heart", {"method": "spline", "id": "id"}),
    (coxph, TIME, "diabetic", {**EYES, "subset": "age > 10"}),
    (coxph, STRETCHES, "heart", {"id": "id"}),
    (coxph, "Surv(time, status) ~ 1", "veteran", {}),
    (survreg, TIME, "diabetic", {**EYES, "dist": "lognormal"}),
    (survreg, TIME, "veteran", {"spread": "karno"}),
    (survreg, f"{TIME} + strata(celltype)", "veteran", {}),
    (survreg, TIME, "veteran", {"dist": "exponential"}),
    (survreg, STRETCHES, "heart", {"id": "id"}),
]
CURVES = [
    (survfit, TIME, "veteran", {}),
    (survfit, TIME, "diabetic", {**EYES, "method": "nelson-aalen"}),
    (survfit, STRETCHES, "heart", {"id": "id"}),
    (survfit, "Surv(time, status, rounded='down') ~ 1", "veteran", {}),
]


def command(model, formula, data, options):
    flags = [f"--{name}={value}" for name, value in options.items()]
    return [formula, str(data), "--model", model.__name__, *flags]


def json_report(arguments, capsys):
    assert main([*arguments, "--json"]) == 0
    return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)


def by_row(rows):
    return pd.DataFrame(list(rows.values()), index=list(rows))


def assert_same_table(reported, expected):
    assert list(reported.columns) == list(expected.columns)
    assert_array_equal(reported.astype(float), expected.where(np.isfinite(expected)))


@pytest.mark.parametrize(("model", "formula", "data", "options"), REGRESSIONS + CURVES)
def test_the_summary_is_pythons(model, formula, data, options, capsys):
    assert main(command(model, formula, data, options)) == 0
    fit = model(formula, datasets.load(data), **options)
    assert capsys.readouterr().out == f"{fit.summary()}\n"


@pytest.mark.parametrize(("model", "formula", "data", "options"), REGRESSIONS)
def test_json_of_a_regression(model, formula, data, options, capsys):
    report = json_report(command(model, formula, data, options), capsys)
    fit = model(formula, datasets.load(data), **options)
    for name in ("params", "bse", "tvalues", "pvalues"):
        assert report[name] == getattr(fit, name).to_dict()
    assert list(report["conf_int"].values()) == fit.conf_int().to_numpy().tolist()
    assert (report["nobs"], report["cov_type"]) == (fit.nobs, fit.cov_type)
    if model is coxph:
        assert (report["llf"], report["ties"]) == (fit.llf, "efron")
    elif model is survreg or fit.method == "spline":
        assert (report["aic"], report["intercept"]) == (fit.aic, fit.intercept)
        assert_same_table(by_row(report["ancillary"]), fit.ancillary().set_index("term"))


@pytest.mark.parametrize(("model", "formula", "data", "options"), CURVES)
def test_json_of_curves(model, formula, data, options, capsys):
    report = json_report(command(model, formula, data, options), capsys)
    fit = model(formula, datasets.load(data), **options)
    table = fit.tidy().set_index("group")
    assert list(report["curves"]) == list(report["median"]) == list(fit.median().index)
    assert_same_table(by_row(report["median"]), fit.median())
    for group, curve in report["curves"].items():
        assert_same_table(pd.DataFrame(curve), table.loc[group])


def test_a_median_that_is_not_reached_is_null(capsys):
    report = json_report(command(survfit, TIME, "diabetic", {}), capsys)
    assert report["median"]["trt=1"]["estimate"] is None


def test_the_default_is_still_buckley_james_with_the_released_keys(capsys):
    report = json_report([LOG_TIME, "veteran"], capsys)
    assert report["method"] == "buckley"
    assert " ".join(report) == (
        "formula method cov_type converged iters nobs nevents intercept "
        "params bse tvalues pvalues conf_int notes"
    )


@pytest.mark.parametrize(
    ("model", "flag", "value"),
    [
        (aftsem, "dist", "weibull"),
        (coxph, "method", "buckley"),
        (coxph, "spread", "trt"),
        (coxph, "resample", 0),
        (survreg, "method", "gehan"),
        (survreg, "corstr", "independence"),
        (survfit, "seed", 0),
        (survfit, "dist", "weibull"),
    ],
)
def test_a_flag_of_another_model_is_refused(model, flag, value, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(command(model, TIME, "veteran", {flag: value}))
    printed = capsys.readouterr()
    assert f"--model {model.__name__} does not take --{flag}." in printed.err
    assert (printed.out, printed.err.count("\n")) == ("", 1)


@pytest.mark.parametrize(
    ("model", "formula", "options", "named"),
    [
        (aftsem, LOG_TIME, {"spread": "trt"}, "spread"),
        (aftsem, LOG_TIME, {"id": "id"}, "id="),
        (coxph, TIME, {"weights": "wieght"}, "wieght"),
        (survreg, TIME, {"dist": "pareto"}, "pareto"),
        (survfit, TIME, {"method": "gehan"}, "gehan"),
        (survfit, "Surv(time, status, type='left') ~ 1", {"method": "nelson-aalen"}, "Turnbull"),
    ],
)
def test_what_the_fit_refuses_is_one_line(model, formula, options, named, capsys):
    assert main(command(model, formula, "diabetic", options)) == 1
    error = capsys.readouterr().err
    assert named in error
    assert error.count("\n") == 1


@pytest.mark.parametrize(
    ("flag", "value", "column"),
    [
        ("weights", "case weight", "case weight"),
        ("weights", "1 / p", "p"),
        ("cluster", "centre", "centre"),
        ("id", "patient", "patient"),
        ("spread", "~ log(dose)", "dose"),
        ("spread", "dose", "dose"),
    ],
)
@pytest.mark.filterwarnings("ignore:The weights are read as counts")
def test_a_flags_columns_choose_the_sheet(flag, value, column, tmp_path, capsys):
    pytest.importorskip("openpyxl")
    draft = datasets.load("veteran")[["time", "status", "trt"]].assign(entry=0)
    final = draft.assign(**{column: np.arange(1, len(draft) + 1)})
    with pd.ExcelWriter(path := tmp_path / "trial.xlsx") as book:
        draft.to_excel(book, sheet_name="draft", index=False)
        final.to_excel(book, sheet_name="final", index=False)
    formula = "Surv(entry, time, status) ~ trt"
    report = json_report(command(survreg, formula, path, {flag: value}), capsys)
    assert report["bse"] == pytest.approx(survreg(formula, final, **{flag: value}).bse.to_dict())
