"""The table for a paper, against contrasts written by hand and counts of the data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from aftsem import AftsemError, aareg, addhaz, aftsem, coxph, coxph_additive, datasets

LUNG = datasets.load("lung").rename(columns={"ph.ecog": "ecog"}).query("ecog < 3")
NUMBERS = ["estimate", "conf_low", "conf_high", "p_value"]


def cox(right):
    return coxph(f"Surv(time, status) ~ {right}", LUNG)


def numbers(fit):
    return fit.table().as_frame().query("kind == 'estimate'")[NUMBERS].to_numpy()


def test_ratios_counts_and_the_joint_test():
    fit = cox("age + factor(ecog)")
    frame = fit.table().as_frame()
    assert list(frame.kind) == ["estimate", "heading", "reference", "estimate", "estimate"]
    assert_allclose(numbers(fit), fit.hazard_ratios())
    assert list(frame.rows[2:]) == list(LUNG.groupby("ecog").size())
    assert list(frame.events[2:]) == list(LUNG.query("status == 2").groupby("ecog").size())
    assert_allclose(frame.p_value[1], fit.wald_test(np.eye(3)[1:]).pvalue)


@pytest.mark.parametrize("contrast", ["contr.sum", "contr.helmert", "contr.poly"])
def test_contrasts_do_not_change_the_table(contrast):
    coded = cox(f"C(ecog, {contrast}) * C(sex, {contrast})")
    assert_allclose(numbers(coded), cox("factor(ecog) * factor(sex)").hazard_ratios(), rtol=1e-5)


@pytest.mark.parametrize("right", ["factor(sex) / age", "factor(sex):factor(ecog)", "age * sex"])
def test_nested_and_crossed_terms(right):
    fit = cox(right)
    assert_allclose(np.sort(numbers(fit), axis=0), np.sort(fit.hazard_ratios(), axis=0))


def test_a_polynomial_is_one_row_however_written():
    frames = [cox(right).table().as_frame() for right in ("poly(age, 2)", "age + I(age^2)")]
    for frame in frames:
        assert list(frame.variable) == ["age"] and frame.estimate.isna().all()
        assert_allclose(frame.p_value, cox("poly(age, 2)").wald_test().pvalue, rtol=1e-5)


def test_a_factor_crossed_with_a_curve_is_given_at_the_median():
    fit = cox("poly(age, 2) * factor(sex)")
    risks = fit.predict({"age": 63, "sex": [1, 2]})
    assert_allclose(numbers(fit)[0, 0], np.exp(risks[1] - risks[0]))
    assert "The effect of sex is given at age = 63." in fit.table().notes


def test_each_model_has_its_scale():
    fit = aftsem("Surv(log10(time), status) ~ age + sex", LUNG)
    assert_allclose(numbers(fit), fit.time_ratios())
    additive = addhaz("Surv(time, status) ~ age + sex", LUNG)
    assert_allclose(numbers(additive), additive.tidy()[NUMBERS])
    assert "Hazard difference" in additive.table().as_text()
    smooth = coxph_additive("Surv(time, status) ~ age + sex", LUNG).table().as_frame()
    assert smooth.kind[0] == "smooth" and smooth.loc[0, NUMBERS].isna().all()
    with pytest.raises(AftsemError, match="constant coefficients"):
        aareg("Surv(time, status) ~ age", LUNG).table()


def test_a_fit_without_errors_shows_none():
    control = {"variance_estimation": False}
    shown = aftsem("Surv(log(time), status) ~ factor(ecog)", LUNG, control=control).table()
    assert shown.as_text().splitlines()[0].endswith("Time ratio")
    assert shown.as_frame()[NUMBERS[1:]].isna().all(axis=None)


def test_labels_stay_text_and_keep_a_transform_in_sight():
    labels = {"age": "Age", "sex": ("<b>Sex", {1: "50% & $"})}
    shown = cox("log(age) + factor(sex)").table(labels=labels)
    assert "log(Age)" in repr(shown)
    assert "&lt;b&gt;Sex" in shown.as_html() and "<b>" not in shown.as_html()
    assert r"\quad 50\% \& \$" in shown.as_latex()


@pytest.mark.parametrize("labels", [{"agee": "A"}, {"sex": {3: "A"}}, {"age": {1: "A"}}, ["A"]])
def test_labels_that_match_nothing_are_refused(labels):
    with pytest.raises(AftsemError, match=r"label|level"):
        cox("age + factor(sex)").table(labels=labels)
