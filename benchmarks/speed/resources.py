"""Start-up, memory, workers and interruption, each measured in fresh processes. For Linux.

Usage: python -m benchmarks.speed.resources
    [startup compiling neighbour study million memory workers interrupt]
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
RELEASE = "a411b99"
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
    """The study of Benedikt (2024) with 20 data sets a cell, in turns with a release."""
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


def million() -> None:
    """Each model in a process of its own, whose peak memory includes Python and the data."""
    hazard = "'Surv(time, status) ~ z1 + z2 + z3', d"
    methods = [
        *METHODS,
        "gehan-induced",
        "huber",
        "kernel",
        "spline",
        "buckley-local",
        "buckley-weighted",
    ]
    calls = {method: f"aftsem(formula, d, method={method!r})" for method in methods}
    calls |= {
        f: f"{f}({hazard})" for f in ("survreg", "coxph", "coxph_additive", "aareg", "addhaz")
    }
    calls |= {f: f"{f}('Surv(time, status) ~ z1', d)" for f in ("survfit", "survdiff")}
    calls |= {
        "coxph_sgd": f"coxph_sgd({hazard}, batch_size=1000)",
        "crq": "crq(formula, d)",
        "cuminc": "cuminc('Surv(time, status * cause) ~ z1', d)",
        "crr": "crr('Surv(time, status * cause) ~ z1 + z2 + z3', d, cause=1)",
    }

    def row(name: str) -> list[str]:
        code = PRELUDE + "import timeit, numpy\nfor n in 10**4, 10**4, 10**5, 10**6: "
        code += "d = simulate.aft_data(n, seed=1).assign(cause=1 + numpy.arange(n) % 2); "
        code += f"both = lambda: {calls[name]}, d.z2.values.argsort; "
        code += "print(*(timeit.timeit(call, number=1) for call in both))"
        numbers, status = python(code + "\nprint(open('/proc/self/status').read())").split("Name:")
        fits, sorts = np.array(numbers.split(), float).reshape(4, 2)[1:].T
        peak = int(status.split("VmHWM:")[1].split()[0]) / 1024
        growth = [f"{ratio:.0f}" for ratio in (*fits[1:] / fits[:-1], sorts[2] / sorts[1])]
        return [f"`{name}`", f"{fits[-1]:.1f} s", f"{peak:.0f} MB", *growth]

    header = ["Model", "A million rows", "Peak memory", "From 10,000", "From 100,000", "argsort"]
    table(header, map(row, calls))


def memory() -> None:
    def peak(code: str) -> str:
        status = python(PRELUDE + code + "; print(open('/proc/self/status').read())")
        return f"{int(status.split('VmHWM:')[1].split()[0]) / 1024:.0f} MB"

    stream = (
        "coxph_sgd('Surv(time, status) ~ .', (simulate.cox_data(10_000, "
        "seed=k) for k in range({})), epsilon=0)"
    )
    resampled = "aftsem(formula, simulate.aft_data(10**5, seed=1), resample={})"
    work = {f"100,000 rows, {count} resamples": resampled.format(count) for count in (20, 200)}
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
    def row(call: str) -> list[object]:
        code = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); " + PRELUDE
        process = subprocess.Popen([sys.executable, "-c", code + call], stderr=subprocess.DEVNULL)
        time.sleep(6)
        assert process.poll() is None
        started = time.perf_counter()
        process.send_signal(signal.SIGINT)
        process.wait(60)
        return [call, f"{time.perf_counter() - started:.2f} s"]

    calls = [
        *(
            f"aftsem(formula, simulate.aft_data(20_000), resample=10**5, n_jobs={k})"
            for k in (1, 2)
        ),
        "aftsem(formula, simulate.aft_data(10**6), method='buckley-weighted')",
        "crq(formula, simulate.aft_data(10**6))",
        "compare('Surv(log(time), status) ~ .', simulate.aft_data(5000, beta=[0.3] * 400), "
        "methods=['gehan', 'logrank'])",
    ]
    table(["Call", "From Ctrl-C to exit"], map(row, calls))


if __name__ == "__main__":
    run(startup, compiling, neighbour, study, million, memory, workers, interrupt)
