"""The cost of score intervals for three coefficients, beside fastAFT's and beside a plain fit.

Usage: python -m benchmarks.speed.score [peer million]
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import pandas as pd

from aftsem import aftsem, simulate
from benchmarks.common import once, run, table, timed
from benchmarks.speed.peers import in_r

FORMULA = "Surv(log(time), status) ~ z1 + z2 + z3"
METHODS = {"gehan": "Gehan", "logrank": "logrank"}


def intervals(sets: list[pd.DataFrame], method: str) -> None:
    for data in sets:
        aftsem(FORMULA, data, method=method, inference="score").conf_int()


def peer_rows() -> Iterator[list[str]]:
    for n, count in ((400, 10), (2000, 2)):
        sets = [simulate.aft_data(n, seed=seed) for seed in range(1, count + 1)]
        stacked = pd.concat(sets, keys=range(count), names=["set"]).reset_index("set")
        for method, weight in METHODS.items():
            ours = timed(partial(intervals, sets, method))[0]
            call = f'faft(log(m[, 2]), m[, 3], m[, 4:6], weight = "{weight}", ynci = 1)'
            prepare = "parts <- lapply(split(d, d$set), as.matrix)"
            theirs = in_r("fastAFT", f"for (m in parts) f <- {call}; f$beta", stacked, prepare)
            ratio = "not installed" if theirs is None else f"{ours / theirs[0]:.2f}"
            yield [method, f"{n:,}", f"{1000 * ours / count:.0f} ms", ratio]


def peer() -> None:
    table(["Method", "Rows", "Fit and intervals", "Over fastAFT's time"], peer_rows())


def million_rows() -> Iterator[list[str]]:
    data = simulate.aft_data(1_000_000, seed=1)
    for method in METHODS:
        seconds, fit = timed(partial(aftsem, FORMULA, data, method=method, inference="score"))
        yield [method, f"{seconds:.1f} s", f"{once(fit.conf_int) / seconds:.1f}"]


def million() -> None:
    table(["Method", "Fit", "Intervals, in fits"], million_rows())


if __name__ == "__main__":
    run(peer, million)
