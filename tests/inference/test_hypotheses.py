"""Hypotheses are read as statsmodels reads them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from patsy import DesignInfo
from scipy import stats

from aftsem import AftsemError, HypothesisTest, aftsem, coxph
from aftsem.inference.hypotheses import restrictions

NAMES = ["a", "b", "ab", "a:b", "age", "I(age^2)", "factor(x)2", "factor(x)23", "g(1,5]", "e"]


@pytest.mark.parametrize(
    "hypothesis",
    [
        "a = b = 0",
        "a = b = ab = -1.5",
        "a = -5e-1, e = 1E+2",
        "(a = b), (age = 2), (ab/1829 = 1)",
        "(a = b) = 0",
        "a = (b = 1)",
        "-(a - 2*(b + 1))/4 = .5 - ab*3",
        "a:b - a - b",
        "I(age^2) = age = 0",
        "factor(x)23 = factor(x)2, g(1,5] = 1",
        "a = 1, 2*a = 2",
        ["a = 1", "b = age"],
        {"a": -1, "I(age^2)": 2},
        {0: 1, 3: 2},
        (np.eye(10)[:2], [1, 2]),
    ],
)
def test_patsy_reads_the_same(hypothesis):
    expected = DesignInfo(NAMES).linear_constraint(hypothesis)
    matrix, values = restrictions(hypothesis, NAMES)
    assert_allclose(matrix, expected.coefs)
    assert_allclose(values, expected.constants.ravel())


@pytest.mark.parametrize(
    ("hypothesis", "same"),
    [
        ("`a:b` = 2^-1", "a:b = 0.5"),
        ("I(age ^ 2) == -2**2", "I(age^2) = -4"),
        (("a", "b = 1"), "a = 0, b = 1"),
        ({"a - b": 1}, "a = b + 1"),
    ],
)
def test_other_spellings(hypothesis, same):
    assert_allclose(*(np.column_stack(restrictions(h, NAMES)) for h in (hypothesis, same)))


@pytest.mark.parametrize(
    ("hypothesis", "cause"),
    [
        ("a = 0, a = 1", "contradict"),
        ("a = b = 0, a + b = 1e-9", "contradict"),
        ((np.ones((2, 10)), [0, 1]), "contradict"),
        ("a * b", "not linear"),
        ("1 / a = 2", "not linear"),
        ("a^2 = 1", "not linear"),
        ("a / 0", "by zero"),
        ("a = a", "no coefficient"),
        ("0 = 1, a = 0", "no coefficient"),
        ({}, "no coefficient"),
        ("a = 1e999", "infinite"),
        ("a > 0", "only equations"),
        ("agee = 0", "Did you mean 'age'"),
        ("a b", "operator missing"),
        ("(a = 0", "not closed"),
        ("", "missing"),
        ({"a": "x"}, "A hypothesis is"),
    ],
)
def test_refusals(hypothesis, cause):
    with pytest.raises(AftsemError, match=cause):
        restrictions(hypothesis, NAMES)


def test_rows_tested_one_by_one_may_disagree():
    assert restrictions("a = 0, a = 1", NAMES, jointly=False)[1].tolist() == [0, 1]


def test_a_chain_is_a_joint_test(lung):
    fit = coxph("Surv(time, status) ~ age + sex + ph.ecog", lung)
    b, cov = fit.params.to_numpy()[:2], fit.cov_params().to_numpy()[:2, :2]
    assert_allclose(fit.wald_test("age = sex = 0").pvalue, np.exp(-b @ np.linalg.solve(cov, b) / 2))


@pytest.mark.filterwarnings("ignore:invalid value:RuntimeWarning")
@pytest.mark.parametrize("hypothesis", ["age = age, sex = 0", [[0, 0], [0, 1]]])
def test_a_redundant_part_leaves_the_others_their_test(lung, hypothesis):
    fit = coxph("Surv(time, status) ~ age + sex", lung)
    with pytest.warns(UserWarning, match="no coefficient"):
        assert_allclose(fit.wald_test(hypothesis).pvalue, fit.pvalues["sex"])
    with pytest.warns(UserWarning, match="no coefficient"):
        assert_allclose(fit.t_test(hypothesis).tvalue, [np.nan, fit.tvalues["sex"]])


def test_a_name_that_holds_backticks():
    matrix, values = restrictions("`k m` = 2", ["k", "`k m`"])
    assert (matrix.tolist(), values.tolist()) == ([[0, 1]], [2])


def test_an_f_test_without_residual_df_is_the_chi_square_test(lung):
    fit = coxph("Surv(time, status) ~ age + wt.loss", lung)
    chi2 = fit.params @ np.linalg.solve(fit.cov_params(), fit.params)
    test = fit.wald_test(use_f=True)
    assert (test.df_num, test.df_denom) == (2, np.inf)
    assert_allclose([test.fvalue, test.pvalue], [chi2 / 2, np.exp(-chi2 / 2)], rtol=1e-10)
    assert "F test" in str(test)


@pytest.mark.parametrize("df_denom", [1e3, 1e8, 1e10, 1e13, 1e15])
def test_f_tests_keep_their_digits_at_any_denominator_df(df_denom):
    exact = np.exp(-df_denom / 2 * np.log1p(2 * 2.95 / df_denom))  # for 2 numerator df
    assert_allclose(HypothesisTest("", 2.95, 2, df_denom).pvalue, exact, rtol=1e-6)


@pytest.mark.filterwarnings("ignore:The times look rounded")
def test_huge_frequency_weights_give_the_normal_tests(lung):
    lung["w"] = 1e11
    fit = aftsem("Surv(log(time), status) ~ age + sex", lung, weights="w", robust=False)
    assert 1e12 < fit.df_resid < np.inf
    nearby = fit.params - 1.9 * fit.bse
    p_value = 2 * stats.norm.sf(1.9)
    assert_allclose(fit.wald_test({"age": nearby["age"]}).pvalue, p_value, rtol=1e-6)
    assert_allclose(fit.t_test({"age": nearby["age"]}).pvalue, p_value, rtol=1e-6)
    assert_allclose((fit.conf_int()[1] - fit.params) / fit.bse, stats.norm.isf(0.025), rtol=1e-6)
