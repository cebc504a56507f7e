"""Whole public calls beside the peers, and how their cost grows.

Usage: python -m benchmarks.speed.fits
    [small aft cox likelihood errors after_fit scaling wide streams]
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from aftsem import (
    aareg,
    addhaz,
    aftsem,
    coxph,
    coxph_additive,
    coxph_sgd,
    datasets,
    simulate,
    survreg,
)
from benchmarks.common import FORMULA, METHODS, once, run, table, timed
from benchmarks.speed.peers import ALL_PAIRS, Timing, in_python, in_r

HEADER = ["Work", "Ours", "Peer", "Its time", "Ratio", "Target", "Difference"]
NO_ERRORS = {"variance_estimation": False}
Z = ["z1", "z2", "z3"]


def show(seconds: float) -> str:
    return f"{1000 * seconds:.3g} ms" if seconds < 1 else f"{seconds:.3g} s"


def race(
    work: str,
    ours: Callable[[], Any],
    errors: pd.Series,
    peers: dict[str, tuple[Timing, float | None]],
    agreement: float = 0.5,
) -> Iterator[list[str]]:
    """A row for each peer. The answers must agree; their difference is in standard errors."""
    seconds, fit = timed(ours)
    for name, (timing, target) in peers.items():
        if timing is None:
            yield [work, show(seconds), name, "not installed", "", "", ""]
            continue
        difference = np.max(np.abs(timing[1][-len(errors) :] - fit.params) / errors)
        if difference > agreement:
            raise AssertionError(
                f"{work}: {name} gives {timing[1]}, and we {fit.params.to_numpy()}"
            )
        ratio = timing[0] / seconds
        verdict = "" if target is None else f"{target:g}×" + ("" if ratio >= target else " MISSED")
        yield [
            work,
            show(seconds),
            name,
            show(timing[0]),
            f"{ratio:,.{int(ratio < 10)}f}×",
            verdict,
            f"{difference:.0e}",
        ]


def small_races() -> Iterator[list[str]]:
    """The work varies with the data, so each race is over several data sets."""
    for n, target, count in ((400, 3, 20), (2000, 30, 5)):
        sets = [simulate.aft_data(n, seed=seed) for seed in range(1, count + 1)]
        stacked = pd.concat(sets, keys=range(count), names=["set"]).reset_index("set")
        for method, weight in (("gehan", "Gehan"), ("logrank", "logrank")):

            def ours(method: str = method, sets: list[pd.DataFrame] = sets) -> Any:
                return [aftsem(FORMULA, data, method=method) for data in sets][-1]

            prepare = "parts <- lapply(split(d, d$set), as.matrix)"
            call = f'for (m in parts) f <- faft(log(m[, 2]), m[, 3], m[, 4:6], weight = "{weight}")'
            peers = {"fastAFT": (in_r("fastAFT", f"{call}; f$beta", stacked, prepare), target)}
            yield from race(f"{method}, {count} data sets of {n:,}", ours, ours().bse, peers)


def small() -> None:
    table(HEADER, small_races())


def aft_races() -> Iterator[list[str]]:
    def ours(
        data: pd.DataFrame, method: str, formula: str = FORMULA, **options: Any
    ) -> tuple[Any, pd.Series]:
        return partial(aftsem, formula, data, method=method, **options), aftsem(
            formula, data, method=method
        ).bse

    def r_aftsem(data: pd.DataFrame, method: str, more: str = "", formula: str = FORMULA) -> Timing:
        return in_r("aftsem", f'aftsem({formula}, data = d, method = "{method}"{more})$beta', data)

    def aftsrr(data: pd.DataFrame, options: str) -> Timing:
        return in_r(
            "aftgee", f"coef(aftsrr(Surv(time, status) ~ z1 + z2 + z3, data = d, {options}))", data
        )

    data, formula = datasets.load("stanford"), "Surv(log(time), status) ~ age + t5"
    peers = {
        "R aftsem": (r_aftsem(data, "jin", ", resample = 500", formula), 500),
        "aftgee": (
            in_r("aftgee", "coef(aftgee(Surv(time, status) ~ age + t5, data = d, B = 500))", data),
            5,
        ),
    }
    yield from race(
        "Stanford, jin, 500 resamples", *ours(data, "jin", formula, resample=500), peers
    )

    data = simulate.aft_data(400, seed=1)
    peers = {
        "aftsrr, ns": (aftsrr(data, 'eqType = "ns"'), 15),
        "R aftsem": (r_aftsem(data, "gehan"), 15),
        "quantreg, all pairs": (in_r("quantreg", ALL_PAIRS, data), None),
    }
    yield from race("Gehan, n = 400", *ours(data, "gehan", control=NO_ERRORS), peers)
    control = ', control = list(variance.estimation = TRUE, use.grad = FALSE, optimx.alg = "BFGS")'
    peers = {"R aftsem": (r_aftsem(data, "gehan-heller", control), 500)}
    yield from race(
        "Heller with errors, n = 400",
        *ours(data, "gehan-heller", control={"r_compatible": True}),
        peers,
    )

    data = simulate.aft_data(2000, seed=1)

    def rank_aft(surpyval: Any) -> np.ndarray:
        fit = surpyval.RankAFT.fit(
            data["time"].to_numpy(), data[Z].to_numpy(), 1 - data["status"].to_numpy()
        )
        fit.standard_errors()
        return np.abs(fit.beta)  # its sign is that of a hazard; the true values are all 1

    peers = {
        "aftsrr, ISCF": (aftsrr(data, 'se = "ISCF"'), 200),
        "surpyval": (in_python("surpyval", rank_aft), 200),
    }
    yield from race("Gehan with errors, n = 2,000", *ours(data, "gehan"), peers)
    peers = {"R aftsem": (r_aftsem(data, "gehan-poly"), 100)}
    yield from race("gehan-poly, n = 2,000", *ours(data, "gehan-poly", control=NO_ERRORS), peers)

    data = simulate.aft_data(100_000, seed=1)
    peers = {"aftsrr, ns": (aftsrr(data, 'eqType = "ns"'), 150)}
    yield from race("Gehan, n = 100,000", *ours(data, "gehan", control=NO_ERRORS), peers)

    data = simulate.aft_data(1_000_000, seed=1)
    peers = {"R aftsem": (r_aftsem(data, "buckley"), 2)}
    yield from race(
        "Buckley–James, n = 1,000,000", *ours(data, "buckley", control=NO_ERRORS), peers
    )


def aft() -> None:
    table(HEADER, aft_races())


def cox() -> None:
    data, formula = simulate.aft_data(1_000_000, seed=1), "Surv(time, status) ~ z1 + z2 + z3"
    peers = {
        "R survival": (in_r("survival", f"coef(coxph({formula}, d))", data), 10),
        "survival (Rust)": (
            in_python("survival", lambda m: m.coxph(formula, data).coefficients),
            4,
        ),
        "lifelines": (
            in_python("lifelines", lambda m: m.CoxPHFitter().fit(data, "time", "status").params_),
            1,
        ),
    }
    # PHReg takes nearly a millisecond a row, so it gets a smaller sample.
    small = data[:10_000]
    phreg = in_python(
        "statsmodels.api",
        lambda m: m.PHReg(small["time"], small[Z], small["status"], ties="efron").fit().params,
    )
    rows = [
        *race("Cox, n = 1,000,000", partial(coxph, formula, data), coxph(formula, data).bse, peers),
        *race(
            "Cox, n = 10,000",
            partial(coxph, formula, small),
            coxph(formula, small).bse,
            {"statsmodels PHReg": (phreg, 1)},
        ),
    ]
    table(HEADER, rows)


def likelihood_races() -> Iterator[list[str]]:
    data, formula = simulate.aft_data(1_000_000, seed=1), "Surv(time, status) ~ z1 + z2 + z3"
    for dist in ("lognormal", "weibull"):
        ours = partial(survreg, formula, data, dist=dist)
        peer = in_r("survival", f'coef(survreg({formula}, d, dist = "{dist}"))', data)
        yield from race(f"{dist}, n = 1,000,000", ours, ours().bse, {"R survival": (peer, 5)})
    data = simulate.aft_data(100_000, seed=1)
    ours = partial(aftsem, FORMULA, data, method="spline")
    peer = in_r("rstpm2", f"coef(aft({formula}, data = d))[1:3]", data)
    peers = {"rstpm2::aft": (peer, 20)}  # its spline has three parameters, so it is another model
    yield from race("spline, n = 100,000", ours, ours().bse, peers, agreement=2)


def likelihood() -> None:
    def cell(n: int, errors: str) -> str:
        data = simulate.aft_data(n, errors=errors, seed=1)
        weibull = timed(partial(survreg, "Surv(time, status) ~ z1 + z2 + z3", data), 1)[0]
        ratio = timed(partial(aftsem, FORMULA, data, method="spline"), 1)[0] / weibull
        return f"{ratio:.1f}" + " MISSED" * (ratio > 6)

    table(HEADER, likelihood_races())
    sizes = [200, 2000, 10_000, 100_000, 1_000_000]
    table(
        ["A spline fit, in Weibull fits", *(f"{n:,}" for n in sizes)],
        ([errors, *(cell(n, errors) for n in sizes)] for errors in ("normal", "bimodal")),
    )


def errors() -> None:
    data = simulate.aft_data(1_000_000, seed=1)

    def row(method: str) -> list[str]:
        calls = [
            partial(aftsem, FORMULA, data, method=method, control=c) for c in (NO_ERRORS, None)
        ]
        # In turns, since the machine's speed drifts by more than the difference.
        times = np.median([[once(call) for call in calls] for _ in range(5)], axis=0)
        ratio = times[1] / times[0]
        return [method, *map(show, times), f"{ratio:.2f}" + " MISSED" * int(ratio > 1.5)]

    table(["n = 1,000,000", "Estimate", "With errors", "Ratio"], map(row, METHODS))


def after_fit() -> None:
    """Intervals and tests of fit, in fits of the same data."""

    def row(n: int, method: str) -> list[str]:
        data = simulate.aft_data(n, seed=1)
        seconds, fit = timed(partial(aftsem, FORMULA, data, method=method), 0.5)
        calls = [
            partial(fit.predict_median, data[:3], interval=True),
            partial(fit.predict_survival_function, data[:3], [1, 5, 20], interval=True),
            *(partial(fit.gof, kind) for kind in ("distance", "link", "omnibus")),
            *(partial(fit.gof, kind, "z2") for kind in ("form", "residual-means")),
        ]
        return [f"{n:,}", method, *(f"{timed(call, 0.3)[0] / seconds:.1f}" for call in calls)]

    header = ["Median", "Survival", "distance", "link", "omnibus", "form", "residual-means"]
    rows = (row(n, method) for n in (10**5, 10**6) for method in ("buckley", "gehan"))
    table(["Rows", "Method", *header], rows)


def whole_days(n: int) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    z = np.column_stack([rng.random(n) < 0.5, rng.normal(size=(n, 2)).round()])
    time, limit = np.ceil([np.exp(4 + z.sum(axis=1) + rng.normal(size=n)), rng.uniform(0, 750, n)])
    return pd.DataFrame(z, columns=Z).assign(time=np.minimum(time, limit), status=time <= limit)


def scaling() -> None:
    """The time for ten times the rows, from 10,000 and from 100,000, on harder data."""
    sizes = (10**4, 10**5, 10**6)

    def row(method: str, label: str, frames: list[pd.DataFrame]) -> list[str]:
        with warnings.catch_warnings(action="ignore"):
            calls = (partial(aftsem, FORMULA, data, method=method) for data in frames)
            times = np.array([timed(call, 0.5)[0] for call in calls])
        ratios = (f"{r:.1f}" + " MISSED" * int(r > 15) for r in times[1:] / times[:-1])
        return [f"{method}, {label}", show(times[-1]), *ratios]

    kinds = {
        "90% censored": [simulate.aft_data(n, censoring=0.9, seed=1) for n in sizes],
        "ties": list(map(whole_days, sizes)),
    }
    rows = (row(method, *kind) for kind in kinds.items() for method in ("buckley", "gehan"))
    table(["Model", "A million rows", "From 10,000", "From 100,000"], rows)


def wide() -> None:
    def row(n: int, p: int) -> list[str]:
        data = simulate.aft_data(n, beta=[0.3] * p, seed=1)
        calls = (
            partial(aftsem, "Surv(log(time), status) ~ .", data, method=method)
            for method in METHODS
        )
        return [f"{n:,} × {p}", *(show(timed(call, 0)[0]) for call in calls)]

    table(["Rows × covariates", *METHODS], [row(100_000, 20), row(5000, 50)])


def streams() -> None:
    rng, formula = np.random.default_rng(1), "Surv(time, status) ~ ."
    genes = rng.random((6085, 1091)) < rng.uniform(0.01, 0.08, 1091)
    genome = simulate.cox_data(
        6085, x=genes, beta=np.r_[rng.normal(0, 0.7, 40), np.zeros(1051)], seed=rng
    )
    parts = [genome[k::100] for k in range(100)]
    data = simulate.aft_data(100_000, seed=1)
    noisy = data.assign(
        w=data["z2"] + rng.normal(0, 0.5, len(data)), z2=data["z2"].where(data.index % 5 == 0)
    )
    calls = {
        "`coxph_sgd`, 6,085 × 1,091, 5 epochs, one frame": partial(
            coxph_sgd, formula, genome, batch_size=61
        ),
        "the same, as a list of 100 frames": partial(coxph_sgd, formula, parts),
        "`aareg`, 100,000 × 3": partial(aareg, formula, data),
        "`addhaz`, 100,000 × 3": partial(addhaz, formula, data),
        "`addhaz` with a surrogate": partial(addhaz, formula, noisy, surrogate={"z2": "w"}),
        "`coxph_additive`, 100,000 × 3": partial(coxph_additive, formula, data),
    }
    table(["Work", "Time"], ([name, show(timed(call, 0)[0])] for name, call in calls.items()))


if __name__ == "__main__":
    run(small, aft, cox, likelihood, errors, after_fit, scaling, wide, streams)
