"""Resampling and studies give the same numbers wherever they run."""

import os
import sys
from functools import partial

import joblib
import numpy as np
import pandas as pd
import pytest
from direct import ALL_COLUMNS, STANFORD
from numpy.testing import assert_allclose, assert_array_equal

from aftsem import AftsemError, aftsem, simulate
from aftsem.aft.fitting import right_censored
from aftsem.inference import parallel

STUDY = partial(
    simulate.study, {"n": [40, 60], "errors": "gumbel"}, ["jin"], replications=45, seed=1
)
TIMES = ["time", "time_mcse"]


def test_workers_change_no_bit():
    data = simulate.aft_data(30_000, seed=1)
    for method in ("buckley", "gehan"):
        one, two = (
            aftsem(ALL_COLUMNS, data, method=method, resample=8, seed=1, n_jobs=k) for k in (1, 2)
        )
        assert_array_equal(one.beta_star, two.beta_star)
    pd.testing.assert_frame_equal(
        STUDY().drop(columns=TIMES), STUDY(n_jobs=2).drop(columns=TIMES), check_exact=True
    )


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_a_dask_cluster_changes_no_bit_even_when_a_worker_dies(stanford, tmp_path):
    from distributed import Client, LocalCluster

    fit = partial(aftsem, STANFORD, stanford, method="gehan", resample=400, seed=1)
    expected, marker = fit(), tmp_path / "died"

    def sabotage():
        """The first worker to reach its second batch exits in the middle of it."""
        start_value, calls = right_censored.start_value, []

        def dying(*arguments):
            calls.append(1)
            if len(calls) == 75 and not marker.exists():  # a batch has 50 refits
                marker.touch()
                os._exit(1)
            return start_value(*arguments)

        right_censored.start_value = dying

    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        silence_logs=50,
    )
    with cluster, Client(cluster) as client, joblib.parallel_config(backend="dask"):
        study = STUDY()
        client.run(sabotage)
        found = fit()
    assert marker.exists()
    assert_array_equal(found.beta_star, expected.beta_star)
    pd.testing.assert_frame_equal(
        study.drop(columns=TIMES), STUDY().drop(columns=TIMES), check_exact=True
    )


def test_a_bar_shows_on_long_watched_runs_only(stanford, capsys, monkeypatch):
    def shown(**options):
        aftsem(STANFORD, stanford, resample=100, **options)
        return "Resampling" in capsys.readouterr().err

    assert shown(progress=True)
    monkeypatch.setattr(parallel, "_PATIENCE", -1)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    assert not shown()
    monkeypatch.setitem(sys.modules, "ipykernel", None)
    assert shown()
    assert not shown(progress=False)
    monkeypatch.setattr(parallel, "_PATIENCE", np.inf)
    assert not shown()


@pytest.mark.parametrize(
    ("errors", "at_three"), [("normal", 0.88), ("gumbel", 0.92), ("logistic", 0.83)]
)
def test_censoring_by_rate_and_by_bound(errors, at_three):
    def censored(**options):
        return 1 - simulate.aft_data(200_000, errors=errors, seed=1, **options)["status"].mean()

    assert_allclose(
        [censored(censoring=rate) for rate in (0, 0.25, 0.9)], [0, 0.25, 0.9], atol=0.003
    )
    assert censored(c=3) == pytest.approx(at_three, abs=0.007)


def test_a_study_measures_what_theory_says_and_counts_failures():
    table = simulate.study(
        [{"n": 100, "censoring": 0}, {"n": 40, "c": 3}], ["buckley"], replications=300, seed=1
    )
    full, sparse = table[table["n"] == 100], table[table["n"] == 40]
    assert np.all(np.abs(full["mse"] - np.array([4, 1, 1]) / 95) < 3 * full["mse_mcse"])
    assert np.all(np.abs(full["bias"]) < 3 * full["bias_mcse"])
    assert_allclose(full["bias_mcse"], np.sqrt(full["mse"] / 300), rtol=0.02)
    assert (full["failed"] == 0).all()
    assert (sparse[["refused", "infinite"]] > 0).all(axis=None)
    assert (sparse["failed"] == sparse[["refused", "infinite", "not_converged"]].sum(axis=1)).all()
    with pytest.raises(AftsemError, match="Did you mean 'errors'"):
        simulate.study({"n": 50, "error": "normal"})


def test_hellers_bias_comes_from_rs_loss():
    controls = {"ours": None, "R": {"r_compatible": True}}
    table = simulate.study(
        {"n": 200, "c": 3}, ["gehan-heller"], controls=controls, replications=40, seed=1
    )
    bias = table[table["term"] != "z1"].groupby("control")["bias"].mean()
    assert bias["R"] > 0.25
    assert abs(bias["ours"]) < 0.08
