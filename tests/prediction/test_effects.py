"""The plotted effects, against t_test on contrasts written by hand."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from aftsem import AftsemError, AftsemWarning, aftsem, coxph, coxph_additive, datasets

LUNG = datasets.load("lung").rename(columns={"ph.ecog": "ecog"}).query("ecog < 3")


def drawn(fit, term, **options):
    return fit.plot_effect(term, ax=Figure().subplots(), **options)


def test_curves_and_bands_through_a_transform_and_an_interaction():
    fit = aftsem("Surv(log2(time), status) ~ log(age) * factor(sex)", LUNG)
    ax = drawn(fit, "log(age)", reference=60, alpha=0.1)
    for female in (0, 1):
        x, y = ax.lines[female].get_data()
        test = fit.t_test(np.outer(np.log(x[x != 60] / 60), [1, 0, female]))
        assert_allclose(y[x != 60], 2**test.effect)
        band = ax.collections[female].get_paths()[0].vertices
        assert_allclose(np.unique(band[band[:, 0] == x[0], 1]), 2 ** test.conf_int(0.1)[0])


def test_a_spline_is_drawn_against_the_median():
    fit = coxph("Surv(time, status) ~ ns(age, 3) + strata(sex)", LUNG)
    x, y = drawn(fit, "ns(age,3)").lines[0].get_data()
    risks = fit.predict({"age": [*x, LUNG.age.median()], "sex": 1}).to_numpy()
    assert_allclose(y, np.exp(risks[:-1] - risks[-1]))


def test_levels_at_chosen_values_of_a_number():
    fit = coxph("Surv(time, status) ~ relevel(factor(ecog), ref='1') * age", LUNG)
    ax = drawn(fit, "ecog", at=[50, 70])
    for line, age in zip(ax.lines, [50, 70], strict=False):
        low, high = np.exp(fit.t_test([[1, 0, 0, age, 0], [0, 1, 0, 0, age]]).effect)
        assert_allclose(line.get_ydata(), [low, 1, high])


def test_a_smooth_term_shows_its_function_and_no_band():
    fit = coxph_additive("Surv(time, status) ~ age + sex", LUNG)
    ax = drawn(fit, "age", reference=60)
    x, y = ax.lines[0].get_data()
    assert_allclose(y, np.exp(fit.function("age", x) - fit.function("age", [60]).iloc[0]))
    assert "no interval" in ax.get_ylabel()


def test_bad_choices():
    fit = coxph("Surv(time, status) ~ age * factor(sex)", LUNG)
    for options in ({"by": "age"}, {"at": [3]}, {"reference": "old"}, {"by": "height"}):
        with pytest.raises(AftsemError, match=r"age|sex"):
            drawn(fit, "age", **options)
    with pytest.warns(AftsemWarning, match="extrapolation"):
        drawn(fit, "age", reference=10)
