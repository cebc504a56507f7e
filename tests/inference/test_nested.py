"""anova, and tests of whole terms."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from direct import reference
from numpy.testing import assert_allclose

from aftsem import AftsemError, aftsem, anova, coxph, coxph_additive, coxph_sgd, datasets, simulate

LOGGED, PLAIN = "Surv(log(time), status) ~ ", "Surv(time, status) ~ "


@pytest.mark.parametrize("case", reference("nested")["anova"], ids=lambda case: case["data"])
def test_likelihood_ratios_agree_with_r(case):
    data = datasets.load(case["data"])
    table = anova(*(coxph(f"{case['response']} ~ {side}", data) for side in case["sides"]))
    assert_allclose(table["llf"], case["llf"], rtol=1e-9)
    for column in ("statistic", "df", "p_value"):
        assert_allclose(table[column][1:], case[column], rtol=1e-5)
    assert set(table["test"][1:]) == {"likelihood ratio"}


def test_without_censoring_it_is_the_f_test_of_least_squares():
    data = simulate.aft_data(3000, censoring=0, seed=1).assign(y=lambda d: np.log(d["time"]))
    small, large = (aftsem(f"Surv(y) ~ {s}", data) for s in ("z2", "poly(z2, 2) + z1"))
    ols = [smf.ols(f"y ~ {s}", data).fit() for s in ("z2", "z2 + I(z2**2) + z1")]
    expected = ols[1].compare_f_test(ols[0])[0]
    assert anova(small, large)["statistic"].iloc[1] == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize(
    ("small", "hypothesis"),
    [
        ("karno + age", "celltype"),
        ("celltype + I(karno + 2 * age)", "age = 2 * karno"),
        ("celltype + karno + offset(age / 100)", "age = 0.01"),
    ],
)
def test_wald_tests_equal_those_written_out(veteran, small, hypothesis):
    large = aftsem(LOGGED + "karno + age + celltype", veteran)
    row = anova(large, aftsem(LOGGED + small, veteran[::-1])).iloc[1]
    assert (row["test"], row["p_value"]) == (
        "Wald",
        pytest.approx(large.wald_test(hypothesis).pvalue),
    )


def test_robust_errors_make_it_a_wald_test():
    data = datasets.load("diabetic")
    small, large = (coxph(PLAIN + side, data, cluster="id") for side in ("age", "age + trt"))
    assert anova(small, large)["p_value"].iloc[1] == pytest.approx(large.pvalues["trt"])


def test_a_term_is_tested_whole(veteran):
    fit = coxph(PLAIN + "ns(age, 2) + factor(celltype)", veteran)
    terms = fit.wald_test_terms().table["pvalue"]
    assert fit.wald_test("factor(celltype)").pvalue == pytest.approx(terms["factor(celltype)"])
    assert fit.wald_test("ns(age,2)").pvalue == pytest.approx(terms["ns(age, 2)"])
    assert fit.wald_test(list(terms.index)).pvalue == pytest.approx(fit.wald_test().pvalue)
    assert fit.wald_test("ns(age, 2), factor(celltype)").pvalue == fit.wald_test().pvalue


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda d: coxph(PLAIN + "age + meal.cal", d), "different rows.*'meal.cal'"),
        (lambda d: coxph(PLAIN + "age + sex", d, weights="sex"), "different rows or weights"),
        (lambda d: coxph(PLAIN + "log(age) + sex", d), "not nested.*'age'"),
        (lambda d: coxph(PLAIN + "I(age / 2)", d), "same model"),
        (lambda d: coxph(PLAIN + "poly(age, 2) + strata(sex)", d), "different strata"),
        (lambda d: coxph(PLAIN + "age + sex", d, ties="breslow"), "ties"),
        (lambda d: aftsem(LOGGED + "age + sex", d), "different models"),
        (lambda d: coxph_additive(PLAIN + "age + sex", d), "cannot test coxph_additive"),
        (lambda d: coxph_sgd(PLAIN + "age + sex", d, batch_size=100), "cannot test coxph_sgd"),
    ],
)
def test_what_cannot_be_compared_is_refused(lung, other, message):
    with pytest.raises(AftsemError, match=message):
        anova(coxph(PLAIN + "age", lung), other(lung))
