"""Calls as the help pages of R's aftsem spell them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from aftsem import AftsemControl, AftsemError, AftsemWarning, aftsem, compare
from aftsem.aft.methods import METHODS

FORMULA = "Surv(log(time), status) ~ age + sex"
R_CONTROL = {
    "eps": 1e-5, "maxiter": 15, "gehan_eps": 1e-6, "optimx.alg": "BFGS",
    "variance.estimation": False, "quantile.method": "br", "use.grad": False,
}  # fmt: skip


def test_matrices_in_scope_with_the_arguments_of_r():
    rng = np.random.default_rng(0)
    z = rng.normal(size=(80, 2))
    times = np.exp(z @ [[0.5], [-0.25]] + rng.normal(size=(80, 1)))  # a matrix, as %*% gives
    delta = 1 * (times <= rng.uniform(0, 30, (80, 1)))
    fit = aftsem("Surv(log(times), delta) ~ z[,1] + z[,2]", ties="NULL", na_action="na.omit")
    data = {"time": times[:, 0], "status": delta[:, 0], "age": z[:, 0], "sex": z[:, 1]}
    assert_allclose(fit.params, aftsem(FORMULA, data).params)


def test_na_fail(lung):
    with pytest.raises(AftsemError, match="is missing"):
        aftsem(FORMULA + " + wt.loss", lung, na_action="na.fail")


@pytest.mark.parametrize("method", METHODS)
def test_the_default_control_list_is_quiet_and_changes_no_estimate(lung, method):
    fit = aftsem(FORMULA, lung, method=method, control=R_CONTROL)
    assert_allclose(fit.params, aftsem(FORMULA, lung, method=method).params, atol=1e-4)


def test_other_copies_of_the_list_are_quiet(lung):
    underscored = {key.replace(".", "_"): value for key, value in R_CONTROL.items()}
    expected = aftsem(FORMULA, lung).params
    for control in (AftsemControl(**underscored | {"maxiter": 50}), {"use.grad": False}):
        assert_allclose(aftsem(FORMULA, lung, control=control).params, expected)
    table = compare(FORMULA, lung, methods=["buckley", "gehan"], control=R_CONTROL)
    assert_allclose(table["buckley"], expected)


def test_a_changed_option_without_effect_still_warns(lung):
    with pytest.warns(AftsemWarning, match="maxiter has no effect"):
        aftsem(FORMULA, lung, method="gehan", control=R_CONTROL | {"maxiter": 50})
