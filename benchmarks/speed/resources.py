"""Start-up, memory, workers and interruption, each measured in fresh processes. For Linux.

Usage: python -m benchmarks.speed.resources
    [startup compiling neighbour study memory workers interrupt]
"""

from __future__ import annotations

import os
import signal
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

from aftsem import aftsem, simulate
from benchmarks.common import FORMULA, METHODS, run, table, timed

PRELUDE = f"from aftsem import *; formula = {FORMULA!r}; "
RELEASE = "e2f27d4"
STANFORD = "datasets.load('stanford')"
FIRST_CALLS = {
    **{
        method: f"aftsem('Surv(log(time), status) ~ age + t5', {{}}, method={method!r})"
        for method in [*METHODS, "kernel"]
    },
    "coxph": "coxph('Surv(time, status) ~ age + t5', {})",
}


def python(code: str, folder: str | None = None, **variables: str) -> str:
    """As a user's would be: with bytecode cached, and BLAS free to use all cores."""
    unwanted = ("PYTHONDONTWRITEBYTECODE", "OPENBLAS_NUM_THREADS")
    environment = {name: value for name, value in os.environ.items() if name not in unwanted}
    command, environment = [sys.executable, "-c", code], environment | variables
    return subprocess.run(
        command, cwd=folder, env=environment, capture_output=True, text=True, check=True
    ).stdout


def first_summary(call: str) -> str:
    return PRELUDE + f"print({call.format(STANFORD)})"


def startup() -> None:
    programs = {"`import statsmodels.formula.api`": "import statsmodels.formula.api"}
    programs |= {name: first_summary(FIRST_CALLS[name]) for name in ("buckley", "gehan")}
    rounds = [[timed(partial(python, code), 0)[0] for code in programs.values()] for _ in range(5)]
    times = np.median(rounds, axis=0)
    rows = zip(programs, times.round(2), (times / times[0]).round(2), strict=True)
    table(["Import, or import and first summary", "Seconds", "Ratio"], rows)


def compiling() -> None:
    def row(name: str) -> list[str]:
        with tempfile.TemporaryDirectory() as cache:
            times = []
            for _ in range(2):
                started = time.perf_counter()
                python(first_summary(FIRST_CALLS[name]), NUMBA_CACHE_DIR=cache)
                times.append(time.perf_counter() - started)
        return [name, f"{times[0] - times[1]:.1f}"]

    table(["The first fit ever", "Seconds of compilation"], map(row, FIRST_CALLS))


def neighbour() -> None:
    def row(n: int, p: int, call: str) -> list[str]:
        code = PRELUDE + f"import timeit; d = simulate.aft_data({n}, beta=[0.3] * {p}, seed=1); "
        code += f"print(timeit.repeat(lambda: {call.format('d')}, number=1, repeat=2)[1])"
        quiet = float(python(code))
        busy = subprocess.Popen([sys.executable, "-c", "while True: pass"])
        try:
            ratio = float(python(code)) / quiet
        finally:
            busy.kill()
            busy.wait()
        return [call.format("data"), f"{n:,} × {p}", f"{quiet:.2f} s", f"{ratio:.1f}"]

    aft = "aftsem('Surv(log(time), status) ~ .', {}, method='%s')"
    cases = [(2000, 200, aft % "gehan"), (5000, 50, aft % "buckley"), (50_000, 10, aft % "spline")]
    cases += [(5000, 200, "coxph('Surv(time, status) ~ .', {})")]
    table(["Call", "Size", "Alone", "Beside a busy process"], (row(*case) for case in cases))


def study() -> None:
    """The study of Benedikt (2024) with 20 data sets a cell, in turns with the first release."""
    grid = "{'n': [100, 200, 400], 'errors': ['normal', 'gumbel', 'logistic'], "
    grid += "'c': [float('inf'), 100, 30, 3]}"
    code = PRELUDE + f"run = lambda k: simulate.study({grid}, replications=k, seed=1); "
    code += "import timeit; run(2); print(timeit.timeit(lambda: run(20), number=1))"
    root = Path(__file__).parents[2]
    with tempfile.TemporaryDirectory() as release:
        archive = subprocess.run(["git", "archive", RELEASE], cwd=root, capture_output=True)
        subprocess.run(["tar", "-x", "-C", release], input=archive.stdout, check=True)
        rounds = [
            [float(python(code, folder)) for folder in (str(root), release)] for _ in range(2)
        ]
    ours, released = np.mean(rounds, axis=0)
    row = [f"{ours:.1f} s", f"{released:.1f} s", f"{released / ours:.1f}"]
    table(["2,880 fits", f"In release {RELEASE}", "Ratio"], [row])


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
    run(startup, compiling, neighbour, study, memory, workers, interrupt)
