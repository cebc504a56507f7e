"""What strata() costs, in processor time.

Usage: python -m benchmarks.speed.strata
"""

from __future__ import annotations

import time
import warnings

import numpy as np
import pandas as pd

from aftsem import aftsem
from benchmarks.common import run, table
from benchmarks.validation.strata import FORMULA, trial


def seconds(formula: str, data: pd.DataFrame, method: str) -> float:
    times = []
    for _ in range(4):
        started = time.process_time()
        aftsem(formula, data, method=method)
        times.append(time.process_time() - started)
    return min(times)


def strata() -> None:
    def row(count: int, method: str) -> list[str]:
        data = trial(np.random.default_rng(0), count, 50_000)
        plain = seconds(FORMULA.partition(" + strata")[0], data, method)
        ours = seconds(FORMULA, data, method)
        return [f"{count:,}", method, f"{ours:.3f}", f"{ours / plain:.1f}"]

    warnings.simplefilter("ignore", UserWarning)
    cases = [
        (300, method) for method in ("gehan", "logrank", "prentice", "buckley", "jin", "huber")
    ]
    header = ["Strata in 50,000 rows", "Method", "Seconds", "Unstratified fits"]
    table(header, (row(*case) for case in [*cases, (25_000, "gehan")]))


if __name__ == "__main__":
    run(strata)
