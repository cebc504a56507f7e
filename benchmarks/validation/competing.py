"""Coverage of Fine and Gray's coefficients and incidence, on their own design with 400 rows.

Usage: python -m benchmarks.validation.competing
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from aftsem import crr
from benchmarks.common import repeat, run, table
from benchmarks.validation.aft import QUICK
from benchmarks.validation.beyond_ratios import covers

FORMULA, BETA, SHARE = "Surv(time, status) ~ a + b", np.array([0.5, -0.5]), 0.3
TIMES, ROW = np.array([0.5, 1.5]), {"a": [1], "b": [0.5]}


def competing(seed: int, n: int, end: float = 4.0) -> pd.DataFrame:
    """The incidence is ``1 - (1 - SHARE * (1 - exp(-t))) ** risk``."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"a": rng.integers(0, 2, n), "b": rng.normal(size=n)})
    passed = (1 - rng.random(n) ** np.exp(-data @ BETA)) / SHARE
    first = passed < 1
    life = np.where(first, -np.log1p(-passed * first), rng.exponential(np.exp(-0.5 * data["b"])))
    limit = rng.uniform(0, end, n)
    return data.assign(time=np.minimum(life, limit), status=(2 - first) * (life <= limit))


def trial(seed: int, end: float) -> list[float]:
    fit = crr(FORMULA, competing(seed, 400, end), cause=1)
    curve = fit.predict_incidence(ROW, TIMES, interval=True).droplevel(1, axis=1)
    truth = 1 - (1 + SHARE * np.expm1(-TIMES)) ** np.exp(BETA @ [1, 0.5])
    return [*covers(fit.tidy(), BETA), *covers(curve, truth)]


def coverage() -> None:
    rows = ([end, *repeat(trial, QUICK or 1000, end).mean(axis=0).round(3)] for end in (2, 6))
    table(["Longest follow-up", "a", "b", *(f"Incidence at {t}" for t in TIMES)], rows)


if __name__ == "__main__":
    run(coverage)
