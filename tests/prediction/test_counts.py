"""Whole weights that are read as counts give the answers of repeated rows, in every call."""

from functools import cache, partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

from aftsem import AftsemWarning, addhaz, aftsem, coxph, simulate, survfit, survreg
from aftsem.aft.methods import METHODS

COUNTED = simulate.aft_data(70, seed=3).assign(n=np.resize([2, 9, 4], 70))
REPEATED = COUNTED.loc[COUNTED.index.repeat(COUNTED["n"])].reset_index(drop=True)
SIDE, ROW = "factor(z1) + z2", COUNTED[:1]
TIME = COUNTED["time"].quantile(0.4)
MODELS = {
    **{m: partial(aftsem, f"Surv(log(time), status) ~ {SIDE}", method=m) for m in METHODS},
    "survreg": partial(survreg, f"Surv(time, status) ~ {SIDE}"),
    "coxph": partial(coxph, f"Surv(time, status) ~ {SIDE}", ties="breslow"),
    "addhaz": partial(addhaz, f"Surv(time, status) ~ {SIDE}"),
    "survfit": partial(survfit, "Surv(time, status) ~ z1"),
}


def width(table):
    return np.ravel(table["conf_high"]) - np.ravel(table["conf_low"])


def calibration(fit):
    bars = fit.plot_calibration(time=TIME, groups=2).containers[0].lines[2][0]
    return np.ravel(bars.get_segments())


def table_counts(fit):
    if hasattr(fit, "rmst"):
        return fit.table(TIME).as_frame().select_dtypes("number")
    return fit.table().as_frame()[["rows", "events"]].dropna().astype(int)


EXACT = {
    "tidy": lambda fit: fit.tidy().select_dtypes("number"),
    "bic": lambda fit: fit.bic,
    "concordance": lambda fit: fit.concordance(std_error=True),
    "brier_score": lambda fit: fit.brier_score(times=TIME),
    "plot_calibration": calibration,
    "table": table_counts,
    "adjusted_survival": lambda fit: fit.adjusted_survival("z1", TIME),
    "smoothed_hazard": lambda fit: fit.smoothed_hazard([TIME], bandwidth="neighbours"),
    "rmst": lambda fit: fit.rmst(TIME),
    "test_proportionality": lambda fit: fit.test_proportionality("identity"),
}
DRAWN = {
    "adjusted_survival": lambda f: width(
        f.adjusted_survival("z1", TIME, interval=True, resample=200)
    ),
    "contrast": lambda fit: fit.contrast("z1", tau=TIME, resample=200)["std_error"],
    "predict_rmst": lambda fit: width(fit.predict_rmst(ROW, TIME, interval=True, resample=200)),
}


@cache
def fits(name):
    return MODELS[name](COUNTED, weights="n", robust=False), MODELS[name](REPEATED, robust=False)


# Repeated rows are tied, and some methods say so.
@pytest.mark.filterwarnings("ignore::aftsem.AftsemWarning")
@pytest.mark.parametrize("name", MODELS)
def test_counts_are_repeated_rows(name):
    # A step function's root lies anywhere within its step, and 200 draws are good to 5% each.
    for calls, tolerance in (EXACT, 0.02), (DRAWN if name != "addhaz" else {}, 0.25):
        for method, call in calls.items():
            if hasattr(fits(name)[0], method):
                assert_allclose(*map(call, fits(name)), rtol=tolerance, atol=1e-6, err_msg=method)


@pytest.mark.parametrize("name", ["gehan", "spline", "survreg", "coxph", "addhaz", "survfit"])
def test_fractions_are_no_counts(name):
    with pytest.warns(AftsemWarning, match="not whole numbers.*robust=True"):
        MODELS[name](COUNTED, weights="n / 2", robust=False)
