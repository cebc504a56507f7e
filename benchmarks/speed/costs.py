"""What the dearer methods cost beside Gehan's, and adjusted contrasts beside their fit.

Usage: python -m benchmarks.speed.costs
    [methods exchangeable heteroscedastic beyond_ratios competing_risks splitting contrasts]
"""

from __future__ import annotations

import time
import tracemalloc
import warnings
from functools import partial

import numpy as np

from aftsem import AftsemWarning, aftsem, coxph, crq, crr, simulate, split_follow_up, survreg
from benchmarks.common import FORMULA, run, table, timed, with_cured
from benchmarks.speed.peers import in_r
from benchmarks.validation.competing import competing
from benchmarks.validation.contrasts import MODELS, TAU, TIMES, confounded
from benchmarks.validation.exchangeable import triples
from benchmarks.validation.heteroscedastic import DESIGNS, METHODS


def methods() -> None:
    fit = partial(aftsem, FORMULA, simulate.aft_data(100_000, seed=1))
    gehan, names = timed(partial(fit, method="gehan"))[0], ["gehan-induced", "huber", "kernel"]
    rows = ([name, f"{timed(partial(fit, method=name))[0] / gehan:.1f}"] for name in names)
    table(["100,000 rows", "Gehan fits"], rows)


def exchangeable() -> None:
    trial = triples(np.random.default_rng(1), 0.7, 33_334)
    fit = partial(aftsem, trial.formula, trial.data)
    gehan = timed(partial(fit, method="gehan"))[0]
    ours = timed(partial(fit, corstr="exchangeable", **trial.options))[0]
    table(["100,000 rows", "Gehan fits"], [["exchangeable", f"{ours / gehan:.1f}"]])


def heteroscedastic() -> None:
    def row(name: str) -> list[str]:
        trial = DESIGNS[name](np.random.default_rng(0), 100_000)
        gehan, *others = (
            timed(partial(aftsem, trial.formula, trial.data, method=method), 1)[0]
            for method in ["gehan", *METHODS[1:]]
        )
        return [name, f"{gehan:.2f} s", *(f"{seconds / gehan:.1f}" for seconds in others)]

    header = ["100,000 rows, in Gehan fits", "gehan", *METHODS[1:]]
    table(header, map(row, ["Fan", "Widening, logistic"]))


def beyond_ratios() -> None:
    small, large = (simulate.aft_data(n, seed=1) for n in (5000, 100_000))
    call = f'coef(crq({FORMULA}, data = d, method = "PengHuang"), c(0.1, 0.25, 0.5))[-1, ]'
    rows, (ours, fit) = [], timed(partial(crq, FORMULA, small))
    if peer := in_r("quantreg", call, small):
        gap = np.abs((fit.tidy()["estimate"] - peer[1]) / fit.tidy()["std_error"]).max()
        rows.append([f"quantreg over crq, 5,000 rows, {gap:.2f} errors apart", peer[0] / ours])
    gehan = timed(partial(aftsem, FORMULA, large, method="gehan"))[0]
    rows.append(["crq over Gehan, 100,000 rows", timed(partial(crq, FORMULA, large))[0] / gehan])
    for n in (1000, 100_000, 1_000_000):
        fit_of = partial(
            survreg, "Surv(time, status) ~ z1 + z2 + z3", with_cured(n), dist="lognormal"
        )
        ratio = timed(partial(fit_of, cure="z1 + z2 + z3"), 1)[0] / timed(fit_of, 1)[0]
        rows.append([f"cure= over a plain fit, {n:,} rows", ratio])
    table(["Work", "Ratio"], ([name, f"{ratio:.1f}"] for name, ratio in rows))


def competing_risks() -> None:
    formula, small, large = "Surv(time, status) ~ a + b", competing(1, 5000), competing(1, 10**6)
    ours = timed(partial(crr, formula, small, cause=1))[0]
    calls = {
        "cmprsk": "crr(d$time, d$status, cbind(d$a, d$b))$coef",
        "fastcmprsk": "fastCrr(Crisk(time, status) ~ a + b, data = d)$coef",
        "mets": "coef(cifreg(Event(time, status) ~ a + b, data = d, cause = 1, propodds = NULL))",
    }
    timings = {name: in_r(name, call, small) for name, call in calls.items()}
    rows = [[f"{name} over crr, 5,000 rows", t[0] / ours] for name, t in timings.items() if t]
    cox = timed(partial(coxph, "Surv(time, status == 1) ~ a + b", large))[0]
    rows.append(
        ["crr over coxph, a million rows", timed(partial(crr, formula, large, cause=1))[0] / cox]
    )
    table(["Work", "Ratio"], ([name, f"{ratio:.1f}"] for name, ratio in rows))


def splitting() -> None:
    data = simulate.aft_data(10**6, seed=1)
    wait = np.random.default_rng(1).uniform(0, 2, len(data)) * data["time"]
    data["wait"] = wait.where(wait < data["time"])
    cox = timed(partial(coxph, "Surv(time, status) ~ z1 + z2 + z3", data))[0]
    split = partial(split_follow_up, data, "time", "status", at=[1.0], changes={"treated": "wait"})
    table(["A million subjects", "Cox fits"], [["split_follow_up", f"{timed(split)[0] / cox:.1f}"]])


def contrasts() -> None:
    """CPU seconds on a million rows, and the memory that the call adds at its peak."""
    data, rows = confounded(0, 1_000_000), []
    for name, fitter in MODELS.items():
        marks = [time.process_time()]
        fit = fitter(data)
        marks.append(time.process_time())
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AftsemWarning)
            fit.adjusted_survival("arm", np.linspace(0.1, TAU, 20), interval=True)
            marks.append(time.process_time())
            tracemalloc.start()
            fit.contrast("arm", times=TIMES, tau=TAU)
            marks.append(time.process_time())
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        rows.append([name, *(f"{step:.1f}" for step in np.diff(marks)), f"{peak / 1e6:.0f}"])
    table(["model", "fit", "curves with intervals", "contrast", "contrast, MB"], rows)


if __name__ == "__main__":
    run(
        methods, exchangeable, heteroscedastic, beyond_ratios, competing_risks, splitting, contrasts
    )
