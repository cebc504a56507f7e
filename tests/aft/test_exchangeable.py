"""Buckley–James with a working correlation, against aftgee and generalised least squares."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from aftsem import AftsemError, aftsem, cli, datasets

EYES = "Surv(log(time), status) ~ trt + age + risk + cluster(id)"
FORMULA = "Surv(y, status) ~ x + arm + cluster(group)"


def clustered(sizes, end=np.inf, shared=1.5):
    rng = np.random.default_rng(0)
    group = rng.permutation(np.arange(len(sizes)).repeat(sizes))
    x, arm = rng.normal(size=len(group)), group % 2
    y = x + arm + rng.normal(0, shared, len(sizes))[group] + rng.normal(size=len(group))
    columns = {"y": np.minimum(y, end), "status": y < end, "x": x, "arm": arm, "group": group}
    return pd.DataFrame(columns)


def exchangeable(data, formula=FORMULA, **options):
    return aftsem(formula, data, corstr="exchangeable", **options)


@pytest.mark.parametrize("method", ["buckley", "jin"])
def test_diabetic_equals_aftgee(method):
    fit = exchangeable(datasets.load("diabetic"), EYES, method=method)
    aftgee = [0.95131595371, -0.00087907335939, -0.20456105397]  # version 1.2.1
    assert_allclose((fit.params - aftgee) / fit.bse, 0, atol=0.01)
    assert fit.working_correlation == pytest.approx(0.24774, abs=1e-3)
    assert "Working correlation: exchangeable, 0.24" in str(fit.summary())


def test_without_censoring_it_is_generalised_least_squares_with_corrected_errors():
    data = clustered([1, 2, 3, 6] * 15)
    fit = exchangeable(data, control={"eps": 1e-10})
    x, y = np.column_stack([np.ones(len(data)), data[["x", "arm"]]]), data["y"].to_numpy()
    group, identity = data["group"].to_numpy(), np.eye(len(data))
    pairs = (group[:, None] == group) - identity
    weighted = x.T @ np.linalg.inv(identity + fit.working_correlation * pairs)
    beta = np.linalg.solve(weighted @ x, weighted @ y)
    assert_allclose(fit.params, beta[1:], rtol=1e-7)
    centred = y - x @ beta - np.mean(y - x @ beta)
    moment = centred @ pairs @ centred / pairs.sum() / centred.var()
    assert fit.working_correlation == pytest.approx(moment)
    # Mancl and DeRouen's variance is that of the fits without each cluster.
    others = [group != unit for unit in range(60)]
    left_out = [np.linalg.solve(weighted[:, k] @ x[k], weighted[:, k] @ y[k]) for k in others]
    assert_allclose(fit.bse, np.linalg.norm(left_out - beta, axis=0)[1:], rtol=0.05)


def test_correlated_triples_sharpen_comparisons_within_clusters():
    data = clustered([3] * 200, end=2.0)
    fit, plain = exchangeable(data), aftsem(FORMULA, data)
    assert fit.bse["x"] < 0.8 * plain.bse["x"]
    assert plain.working_correlation is None
    assert_allclose(exchangeable(data, resample=100, seed=1).bse, fit.bse, rtol=0.2)


def test_weights_of_clusters_equal_repeated_clusters():
    data = clustered([2, 3, 4] * 20, end=2.0)
    copies = data[data["group"] < 25].assign(group=lambda d: d["group"] + 100)
    weighted = exchangeable(data, weights=np.where(data["group"] < 25, 0.2, 0.1))
    repeated = exchangeable(pd.concat([data, copies]))
    assert_allclose(weighted.params, repeated.params, rtol=1e-6)
    with pytest.warns(UserWarning, match="weights differ within clusters"):
        exchangeable(data, weights=np.exp(data["x"] / 5))


def test_identical_rows_leave_the_correlation_below_one():
    data = clustered([1] * 80, end=2.0)
    fit = exchangeable(pd.concat([data, data]))
    assert fit.working_correlation == 0.99
    assert_allclose(fit.params, aftsem(FORMULA, data).params, atol=1e-4)


def test_predictions_checks_and_pickles_work():
    data = clustered([3] * 100, end=2.0)
    fit = pickle.loads(pickle.dumps(exchangeable(data)))
    assert fit.working_correlation > 0.5
    means = fit.predict(data[data["x"] < 0][:3], interval=True)
    assert (means["conf_low"] < means["estimate"]).all()
    assert (means["estimate"] < means["conf_high"]).all()
    for kind in ("omnibus", "link", "distance", "spread"):
        assert fit.gof(kind, resample=200, seed=1).pvalue > 0.01
    change = fit.params - exchangeable(data[data["group"] != 0]).params
    dfbeta = fit.residuals("dfbeta")[data["group"] == 0].sum()
    assert_allclose((dfbeta - change) / fit.bse, 0, atol=0.03)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("Surv(y, status) ~ x", {}, "needs clusters"),
        ("Surv(y, status) ~ x", {"cluster": np.arange(30)}, "Every cluster has one row"),
        (FORMULA, {"method": "gehan"}, "'buckley' or 'jin', not 'gehan'"),
        (FORMULA, {"method": "spline"}, "'buckley' or 'jin', not 'spline'"),
        (FORMULA, {"corstr": "ar1"}, "corstr"),
        (FORMULA, {"control": {"r_compatible": True}}, "no working correlation"),
    ],
)
def test_what_has_no_working_correlation_is_refused(formula, options, message):
    with pytest.raises(AftsemError, match=message):
        aftsem(formula, clustered([3] * 10), **{"corstr": "exchangeable", **options})


def test_the_command_takes_corstr(capsys):
    assert cli.main([EYES, "diabetic", "--corstr", "exchangeable", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["params"]["trt"] == pytest.approx(0.951, abs=1e-3)
