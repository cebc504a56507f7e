"""NumPy's scalars count as Python's, and a flag or a date is not a time."""

import numpy as np
import pandas as pd
import pytest

from aftsem import AftsemError, aftsem, coxph, coxph_additive, cuminc, datasets, survdiff, survfit

VETERAN = datasets.load("veteran")
GROUPS, LOGGED = "Surv(time, status) ~ trt", "Surv(log(time), status) ~ karno + age"


@pytest.mark.parametrize(
    ("call", "value"),
    [
        (lambda v: survdiff(GROUPS, VETERAN, rho=v, gamma=v).statistic, np.int64(1)),
        (lambda v: cuminc(GROUPS, VETERAN).test(rho=v).statistic, np.float32(0.5)),
        (lambda v: str(coxph_additive("Surv(time, status) ~ age", VETERAN, span=v)), np.int64(1)),
        (lambda v: str(aftsem(LOGGED, VETERAN, robust=v).summary()), np.False_),
    ],
)
def test_numpy_scalars(call, value):
    assert call(value) == call(value.item())


def test_resampling_refuses_numpys_false_too():
    with pytest.raises(AftsemError, match="Drop robust=False"):
        aftsem(LOGGED, VETERAN, robust=np.False_, resample=20)


@pytest.mark.parametrize("times", ["flag", "log(flag)", "time > 50", "flag, time"])
def test_a_flag_is_not_a_time_of_the_response(times):
    with pytest.raises(AftsemError, match="True or False, which is not a time"):
        coxph(f"Surv({times}, status) ~ age", VETERAN.assign(flag=VETERAN["time"] > 50))


@pytest.mark.parametrize(
    ("time", "message"), [(True, "True or False"), (pd.Timestamp("2020-01-01"), "holds dates")]
)
def test_a_flag_or_a_date_is_not_a_time_of_a_curve(time, message):
    curves = survfit(GROUPS, VETERAN)
    for call in curves.survival_function, curves.rmst:
        with pytest.raises(AftsemError, match=message):
            call(time)
