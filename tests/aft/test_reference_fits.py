"""Against the stored output of R's aftsem and of all-pairs evaluation."""

import warnings

import numpy as np
import pandas as pd
import pytest
from direct import QUADRATIC, STANFORD, gehan_loss, reference
from numpy.testing import assert_allclose

from aftsem import ConvergenceWarning, aftsem, datasets

GEHAN = [-0.04861196, -0.06112750]


def cases(name):
    fits = reference(name)["fits"]
    return pytest.mark.parametrize("row", fits, ids=[f"{r['data']}-{r['method']}" for r in fits])


@pytest.mark.parametrize(
    ("method", "control", "params", "tolerance"),
    [
        ("buckley", None, [-0.034165755, -0.006408925], 1e-7),
        ("jin", None, [-0.034165820, -0.006408728], 1e-7),
        ("gehan", None, GEHAN, 1e-8),
        ("gehan-poly", None, [-0.04861, -0.06113], 1e-4),
        ("gehan-heller", None, [-0.04955343, -0.07220588], 1e-6),
        ("gehan-heller", {"r.compatible": True}, [-0.053595, -0.032477], 1e-5),
    ],
)
def test_stanford(stanford, method, control, params, tolerance):
    fit = aftsem(STANFORD, stanford, method=method, control=control)
    assert fit.converged
    assert_allclose(fit.params, params, rtol=0, atol=tolerance)


def test_stanford_details(stanford):
    buckley = aftsem(STANFORD, stanford)
    assert (buckley.nobs, buckley.nevents) == (157, 102)
    assert buckley.intercept == pytest.approx(7.434387, abs=1e-6)
    jin = aftsem(STANFORD, stanford, method="jin", resample=500, seed=1)
    assert_allclose(jin.betafirst, GEHAN, atol=1e-8)
    assert_allclose(jin.bse, [0.022, 0.35], rtol=0.1)
    assert_allclose(jin.beta_star.cov(), jin.cov_params())


def test_a_short_cycle_is_averaged_without_a_warning(stanford):
    fit = aftsem(QUADRATIC, stanford)
    assert "mean of a cycle of 3" in str(fit)
    with pytest.warns(ConvergenceWarning):
        plain = [
            aftsem(QUADRATIC, stanford, control={"r_compatible": True, "maxiter": k}).params
            for k in (40, 41, 42)
        ]
    assert_allclose(fit.params, np.mean(plain, axis=0), atol=2e-6)


@cases("r_aftsem")
def test_r_aftsem(row):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        data, control = datasets.load(row["data"]), {"r_compatible": True}
        fit = aftsem(row["formula"], data, method=row["method"], control=control)
    assert (fit.nobs, fit.converged, len(caught)) == (
        row["nobs"],
        row["converged"],
        not row["converged"],
    )
    assert list(fit.params.index) == row["terms"]
    if row["method"] == "gehan-heller":
        assert np.all(
            np.abs(fit.params - row["params"]) < 0.013 * fit.bse
        )  # R's optimiser stops early
        assert_allclose(fit.bse, row["bse"], rtol=2e-3)
    elif (row["data"], row["method"]) != ("veteran", "gehan"):  # a flat minimum: see the loss below
        assert_allclose(fit.params, row["params"], rtol=0, atol=1e-9)
    assert fit.iters == row.get("iters", fit.iters)
    assert fit.intercept == pytest.approx(row.get("intercept", fit.intercept), abs=1e-6)


@cases("all_pairs")
def test_all_pairs(row):
    data = datasets.load(row["data"])
    control = {"heller_variance": row["method"] == "gehan-heller"}
    fit = aftsem(row["formula"], data, method=row["method"], control=control)
    if row["method"] == "logrank":
        assert np.all(np.abs(fit.params - row["params"]) < 0.1 * fit.bse)
    elif row["method"] == "gehan-heller":
        assert_allclose(fit.params, row["params"], rtol=0, atol=1e-8)
        assert_allclose(fit.bse, row["bse"], rtol=1e-7)
        assert fit.bandwidth == pytest.approx(row["bandwidth"], rel=1e-9)
    else:
        raw = fit.residuals("raw")
        event = (data["status"] == data["status"].max())[raw.index].to_numpy()
        loss = gehan_loss(
            np.zeros(1), raw.to_numpy(), event, np.zeros((len(raw), 1)), np.ones(len(raw))
        )
        assert loss == pytest.approx(row["loss"], rel=1e-9)
        if row["data"] != "veteran":
            assert_allclose(fit.params, row["params"], rtol=0, atol=1e-9)


@pytest.mark.parametrize("name", datasets.NAMES)
def test_every_column_of_a_data_set_is_documented(name):
    data, text = datasets.load(name), datasets.describe(name)
    assert isinstance(data, pd.DataFrame)
    assert "Source:" in text
    assert all(f"`{column}`" in text for column in data)
