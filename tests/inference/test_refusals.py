"""A result lists what it can do, and says why it cannot do the rest."""

import inspect
import pickle
from functools import partial

import pytest

from aftsem import AftsemError, aareg, aftnet, coxph, coxph_sgd, datasets

DATA = datasets.load("veteran")
PLAIN, LOGGED = "Surv(time, status) ~ karno + trt", "Surv(log(time), status) ~ karno + trt"
TESTS = "t_test wald_test wald_test_terms"
CURVES = """predict_survival_function predict_quantile predict_median predict_rmst plot_survival
    brier_score plot_calibration adjusted_survival contrast plot_adjusted_survival
    integrated_brier_score predict_cumulative_hazard predict_risk"""
UNCHECKED = {"is for the fits of": "check", "no Cox–Snell residuals": "plot_cox_snell"}
# For each model, the names that it lacks under words of their reason.
CASES = {
    "coxph": (partial(coxph, PLAIN), {}),
    "aareg": (partial(aareg, PLAIN), {"constant coefficients": "table plot_effect", **UNCHECKED}),
    "aftnet": (
        partial(aftnet, LOGGED, penalties=[0.01]),
        {"shrunken": f"bse tvalues pvalues cov_params conf_int subgroups {TESTS}", **UNCHECKED},
    ),
    "coxph_sgd": (
        partial(coxph_sgd, PLAIN, batch_size=70),
        {
            **UNCHECKED,
            "no baseline": CURVES,
            "no standard errors": TESTS,
            "no rows": "plot_effect validate subgroups",
        },
    ),
}


@pytest.mark.parametrize("saved", [False, True])
@pytest.mark.parametrize(("model", "reasons"), CASES.values(), ids=CASES)
def test_a_result_lacks_what_it_cannot_do(model, reasons, saved):
    fit = pickle.loads(pickle.dumps(model(DATA))) if saved else model(DATA)
    lacking = {name: reason for reason, names in reasons.items() for name in names.split()}
    assert set(dir(type(fit))) - set(dir(fit)) == set(lacking)
    for name, reason in lacking.items():
        assert not hasattr(fit, name)
        assert inspect.getdoc(getattr(type(fit), name))
        with pytest.raises(AftsemError, match=reason):
            getattr(fit, name)
    assert all(hasattr(fit, name) for name in dir(fit) if not name.startswith("_"))


def test_a_misspelt_name_is_no_refusal():
    with pytest.raises(AttributeError, match="no attribute 'tabel'") as caught:
        _ = aareg(PLAIN, DATA).tabel
    assert not isinstance(caught.value, AftsemError)
