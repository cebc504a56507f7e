"""An expression that fails is explained in the formula's terms, not in Python's."""

import pandas as pd
import pytest

from aftsem import AftsemError, coxph, survreg


@pytest.mark.parametrize("term", ["Q(sex)", "Q(factor(sex))", "Q(age > 60)", "Q()"])
def test_covariates_of_the_generalised_gamma_shape(lung, term):
    with pytest.raises(AftsemError, match=r"name in quotes.*shape Q.*spread="):
        survreg(f"Surv(time, status) ~ sex + {term}", lung, dist="gengamma")


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("cut(age, factor(sex))", r"factor\(sex\) is a categorical column.*as in cut\(x, c"),
        ("poly(age, 'two')", r"'two' is text.*as in poly\(x, 2\)"),
        ("cr(age)", r"as in cr\(x, df=4\)"),
        ("I(age > quantile(age, 25))", "between 0 and 1"),
        ("I(age - mean(age, sex))", "sex is a numeric column"),
        ("pmin()", "needs an argument"),
        ("I(age %in% poly(age, 2))", r"not defined where .* poly\(age, 2\) is a matrix"),
        ("(age)(sex)", "not a function"),
        ("(age).centred", "no attribute 'centred'"),
    ],
)
def test_the_arguments_are_described(lung, term, message):
    with pytest.raises(AftsemError, match=message) as caught:
        coxph(f"Surv(time, status) ~ {term}", lung)
    assert caught.value.__cause__ is None or str(caught.value.__cause__) not in str(caught.value)


def test_a_python_function_keeps_its_message(lung):
    def dose(column):
        raise ValueError("no such schedule")

    with pytest.raises(AftsemError, match=r"function dose raised ValueError \(no such schedule\)"):
        coxph("Surv(time, status) ~ dose(age)", lung)


def test_a_column_named_by_a_number_can_be_quoted(lung):
    data = pd.concat([lung[["time", "status"]], lung["age"].rename(7)], axis=1)
    fits = coxph("Surv(time, status) ~ Q(7)", data), coxph("Surv(time, status) ~ age", lung)
    assert fits[0].params.iloc[0] == pytest.approx(fits[1].params.iloc[0])
