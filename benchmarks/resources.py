"""Start-up, memory, workers and interruption, each measured in fresh processes. For Linux.

Usage: python benchmarks/resources.py [startup] [memory] [workers] [interrupt]
"""

from __future__ import annotations

import signal
import subprocess
import sys
import time
from functools import partial

import numpy as np
from common import FORMULA, METHODS, run, table, timed

from aftsem import aftsem, simulate

PRELUDE = f"from aftsem import *; formula = {FORMULA!r}; "


def python(code: str) -> str:
    return subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout


def startup() -> None:
    ours = (
        PRELUDE + "print(aftsem('Surv(log(time), status) ~ age + t5', datasets.load('stanford')))"
    )
    first, second = (
        timed(partial(python, code), 10)[0] for code in (ours, "import statsmodels.formula.api")
    )
    table(
        ["Import and first summary", "`import statsmodels.formula.api`", "Ratio"],
        [[f"{first:.2f} s", f"{second:.2f} s", f"{first / second:.2f}"]],
    )


def memory() -> None:
    def peak(code: str) -> str:
        status = python(PRELUDE + code + "; print(open('/proc/self/status').read())")
        return f"{int(status.split('VmHWM:')[1].split()[0]) / 1024:.0f} MB"

    stream = (
        "coxph_sgd('Surv(time, status) ~ .', (simulate.cox_data(10_000, "
        "seed=k) for k in range({})), epsilon=0)"
    )
    work = {
        f"{m}, a million rows": f"aftsem(formula, simulate.aft_data(10**6, seed=1), method={m!r})"
        for m in METHODS
    }
    work["`survreg`, a million rows"] = (
        "survreg('Surv(time, status) ~ .', simulate.aft_data(10**6))"
    )
    resampled = "aftsem(formula, simulate.aft_data(10**5, seed=1), resample={})"
    work |= {f"100,000 rows, {count} resamples": resampled.format(count) for count in (20, 200)}
    work |= {
        f"`coxph_sgd`, {10_000 * count:,} streamed rows": stream.format(count)
        for count in (100, 1000)
    }
    table(
        ["Work", "Peak memory of the process"], ([name, peak(code)] for name, code in work.items())
    )


def workers() -> None:
    data, results = simulate.aft_data(5000, seed=1), {}
    for jobs in (1, None, 2):
        started = time.perf_counter()  # once, so that starting the workers counts
        fit = aftsem(
            FORMULA, data, method="gehan", resample=10_000, seed=1, n_jobs=jobs, progress=False
        )
        results[jobs] = time.perf_counter() - started, fit.bse
    assert all(np.array_equal(errors, results[1][1]) for _, errors in results.values())
    table(
        ["`n_jobs`", "Time", "Speed-up"],
        ([jobs, f"{t:.1f} s", f"{results[1][0] / t:.2f}"] for jobs, (t, _) in results.items()),
    )


def interrupt() -> None:
    def row(jobs: int) -> list[object]:
        code = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); " + PRELUDE
        code += f"aftsem(formula, simulate.aft_data(20_000), resample=100_000, n_jobs={jobs})"
        process = subprocess.Popen([sys.executable, "-c", code], stderr=subprocess.DEVNULL)
        time.sleep(6)
        assert process.poll() is None
        started = time.perf_counter()
        process.send_signal(signal.SIGINT)
        process.wait(60)
        return [jobs, f"{time.perf_counter() - started:.2f} s"]

    table(["`n_jobs`", "From Ctrl-C to exit"], map(row, (1, 2)))


if __name__ == "__main__":
    run(startup, memory, workers, interrupt)
