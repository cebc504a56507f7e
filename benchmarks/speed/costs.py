"""What the dearer methods cost beside Gehan's, and adjusted contrasts beside their fit.

Usage: python -m benchmarks.speed.costs
    [methods exchangeable heteroscedastic beyond_ratios competing_risks splitting contrasts
    factors million]
"""

from __future__ import annotations

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from aftsem import (
    aftsem,
    coxph,
    crq,
    crr,
    datasets,
    simulate,
    split_follow_up,
    survreg,
)
from benchmarks.common import FORMULA, once, run, table, timed, with_cured
from benchmarks.speed.peers import in_r
from benchmarks.validation.competing import competing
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
    data, lung = simulate.aft_data(3000, seed=1), datasets.load("lung")
    models = {name: partial(aftsem, FORMULA, method=name) for name in ("gehan", "spline")}
    models["coxph"] = partial(coxph, "Surv(time, status) ~ z1 + z2 + z3")

    def row(name: str) -> list[str]:
        seconds, fit = timed(partial(models[name], data), 1)
        contrast = timed(partial(fit.contrast, "z1", times=3, tau=10), 1)[0]
        plot = timed(lambda: fit.plot_adjusted_survival("z1", ax=Figure().subplots()), 1)[0]
        return [name, f"{contrast / seconds:.0f}", f"{plot / seconds:.0f}"]

    table(["3,000 rows, in fits", "contrast", "plot_adjusted_survival"], map(row, models))
    fit = aftsem("Surv(log(time), status) ~ age + sex", lung, method="spline")
    ages = timed(partial(fit.contrast, "age", values=range(50, 71), times=180, tau=365))[0]
    print(f"\nA spline contrast over 21 ages on lung: {ages:.1f} s")


def factors() -> None:
    def seconds(method: str, levels: int) -> float:
        data, rng = simulate.aft_data(50_000, seed=1), np.random.default_rng(1)
        codes = rng.integers(levels, size=len(data))
        data = data.assign(time=data["time"] * rng.lognormal(0, 0.3, levels)[codes], g=codes)
        fit = partial(aftsem, FORMULA + " + factor(g)", data, method=method)
        return timed(fit)[0] if levels < 100 else once(fit)

    def row(method: str) -> list[str]:
        few, many = seconds(method, 30), seconds(method, 300)
        return [method, f"{many:.1f} s", f"{many / few:.0f}"]

    table(["50,000 rows", "300 levels", "Over 30"], map(row, ["gehan", "logrank", "spline"]))


def million() -> None:
    data = simulate.aft_data(10**6, seed=1)
    fit = partial(aftsem, FORMULA, data, method="gehan")
    calls = [data["z2"].to_numpy().argsort, fit, partial(fit, n_jobs=2)]
    sort, gehan, two = np.median([[once(call) for call in calls] for _ in range(5)], axis=0)
    rows = {
        "Gehan over argsort": gehan / sort,
        "n_jobs=2 over one core": two / gehan,
        "buckley-weighted over Gehan": once(partial(fit, method="buckley-weighted")) / gehan,
    }
    table(["A million rows", "Ratio"], ([name, f"{ratio:.2f}"] for name, ratio in rows.items()))


if __name__ == "__main__":
    run(
        methods,
        exchangeable,
        heteroscedastic,
        beyond_ratios,
        competing_risks,
        splitting,
        contrasts,
        factors,
        million,
    )
