"""What the report of check() and a pooled summary say of the warnings of their fits."""

import pickle

import numpy as np
import pandas as pd
import pytest

from aftsem import AftsemError, AftsemWarning, coxph, coxph_additive, datasets, pool, survreg
from aftsem.diagnostics import Diagnostic
from aftsem.prediction.checks.covariates import influence
from aftsem.prediction.checks.report import CheckReport

FORMULA = "Surv(time, status) ~ age + sex"
NOTHING_FOUND = "No departure"


def words(report):
    return " ".join(str(report).split())


def fit_with_a_warning(data):
    with pytest.warns(AftsemWarning, match="not whole numbers"):
        return survreg(FORMULA, data.assign(w=1.0001), weights="w", robust=False)


def test_the_report_lists_the_warnings_of_the_fit():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"age": rng.normal(size=300), "sex": np.arange(300) % 2, "status": 1})
    data["time"] = rng.exponential(size=300)
    plain, report = survreg(FORMULA, data).check(), fit_with_a_warning(data).check()
    assert NOTHING_FOUND in words(plain)
    assert NOTHING_FOUND not in words(report)
    assert words(pickle.loads(pickle.dumps(report))).count("not whole numbers") == 1
    assert report.tidy()[["check", "term"]].equals(plain.tidy()[["check", "term"]])


def test_a_report_of_no_checks_does_not_reassure():
    report = coxph("Surv(time, status) ~ age", datasets.load("lung")[:9]).check()
    assert set(report.tidy()["status"]) == {"not checked"}
    assert NOTHING_FOUND not in words(report)


def test_a_test_without_information_is_not_ok():
    fit = survreg("Surv(time, status) ~ sex", datasets.load("lung"), spread="~ sex")
    assert fit.check().tidy().set_index("check").loc["spread", "status"] == "not checked"


def test_a_coefficient_without_a_standard_error_is_named():
    design = coxph(FORMULA, datasets.load("lung"))._design
    findings = influence(design, np.tile([0.1, np.nan], (len(design), 1)))
    assert [finding.severity for finding in findings] == ["ok", "not checked"]
    text = words(CheckReport(FORMULA, findings, []))
    assert "ok where checked" in text
    assert "not checked. Influence (for 'sex')" in text


def test_pooling_keeps_the_diagnostics_of_all_fits_without_warning_again():
    lung = datasets.load("lung")
    fits = [fit_with_a_warning(lung.assign(age=lung["age"] * k)) for k in (1, 1.01)]
    fits[1]._design.diagnostics.append(Diagnostic("example", "warning", "Of the second design."))
    text = words(pool(fits).summary())
    assert text.count("not whole numbers") == text.count("Of the second design.") == 1


def test_subgroups_of_an_additive_model_do_not_call_a_linear_term_a_curve():
    fit = coxph_additive(FORMULA, datasets.load("lung"))
    with pytest.raises(AftsemError, match="cannot refit a model with smooth terms"):
        fit.subgroups("sex", "age > 65")
    with pytest.raises(AftsemError, match="enters as a curve"):
        fit.subgroups("age", "sex")
