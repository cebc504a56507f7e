"""Counts too large for memory are refused, and BLAS gets its threads back."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import joblib
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import aftsem as package
from aftsem import AftsemError, aftsem, simulate
from aftsem.inference import blas
from aftsem.inference.parallel import Runner

FORMULA = "Surv(log(time), status) ~ z1 + z2"


@pytest.mark.parametrize("count", [10**8, 10**12, 10**30])
def test_huge_counts_are_refused(count, monkeypatch):
    monkeypatch.setattr("aftsem.memory._machine_memory", lambda: 4 * 2**30)
    data = simulate.aft_data(100, seed=1)
    fit = aftsem(FORMULA, data)
    for call in (
        lambda: aftsem(FORMULA, data, resample=count),
        lambda: fit.gof("link", resample=count),
        lambda: fit.predict_quantile(data[:1], 0.5, interval=True, resample=count),
        lambda: simulate.aft_data(count),
        lambda: simulate.cox_data(count),
        lambda: simulate.study({"n": [50, count]}),
        lambda: simulate.study({"n": 50}, replications=count),
        lambda: simulate.study({"n": 50}, resample=count),
    ):
        with pytest.raises(AftsemError, match="too much memory"):
            call()


@pytest.mark.parametrize("fails", [False, True])
def test_threads_leave_blas_as_they_found_it(fails):
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    def task(seconds):
        time.sleep(seconds)  # the first task in is the first out
        if fails:
            raise ZeroDivisionError
        return threads()

    blas._libraries.cache_clear()  # other tests may have loaded another BLAS since
    with threadpool_limits(2, "blas"), joblib.parallel_config(backend="threading"):
        before = threads()
        with suppress(ZeroDivisionError):
            assert list(Runner(2).run(task, [0.05, 0.3], [1, 1], "")) == [{1}, {1}]
        assert threads() == before


def test_overlapping_runs_leave_blas_as_they_found_it():
    def run(seconds):
        return list(Runner().run(time.sleep, [seconds], [1], ""))

    libraries = blas._libraries().lib_controllers
    before = [library.num_threads for library in libraries]
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(run, [0.05, 0.2]))
    assert [library.num_threads for library in libraries] == before


@pytest.mark.parametrize(
    "model", ["aftsem", "survreg", "aftnet", "coxph", "coxph_additive", "aareg", "addhaz"]
)
def test_a_fit_runs_on_one_blas_thread(model, stanford):
    def threads():
        return {library.num_threads for library in blas._libraries().lib_controllers}

    def watched(values):
        assert threads() == {1}
        return values

    time = "log(time)" if model in ("aftsem", "aftnet") else "time"
    with threadpool_limits(2, "blas"):
        before = threads()
        getattr(package, model)(f"Surv({time}, status) ~ watched(age)", stanford)
        assert threads() == before


def test_the_users_limit_works_after_a_fit_in_a_living_pool():
    with ThreadPoolExecutor(1) as pool:
        pool.submit(aftsem, FORMULA, simulate.aft_data(50, seed=1)).result()
        for count in (1, 2):
            with threadpool_limits(count, "blas"):
                assert {own["num_threads"] for own in blas._libraries().info()} == {count}


@pytest.mark.parametrize("model", [aftsem, package.coxph])
def test_predictions_share_one_limit(model, monkeypatch):
    data = simulate.aft_data(1000, seed=1)
    fit = model(FORMULA, data)
    monkeypatch.setattr("aftsem.errors.memory_limit", lambda: 10**6)
    many = [k / 100 for k in range(1, 99)]
    for call in (fit.predict_survival_function, fit.predict_quantile):
        with pytest.raises(AftsemError, match="too much memory"):
            call(data, many)
    with pytest.raises(AftsemError, match="at least 20"):
        fit.predict_rmst(data[:1], 5, interval=True, resample=1)
