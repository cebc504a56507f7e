"""Coverage of 95% intervals with strata(), and the bias of least squares in small strata.

Usage: python -m benchmarks.validation.strata [centres robust least_squares_bias other_designs]
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from aftsem import aftsem
from benchmarks.common import repeat, run, table

FORMULA, EFFECT = "Surv(log(time), status) ~ arm + x + strata(centre)", 0.7
RANKS, LEAST_SQUARES = ["gehan", "logrank", "prentice"], ["buckley", "huber"]
HEADER = ["Design", "Method", "Studies", "Coverage", "Bias / SD", "Mean SE / SD"]
Study = Callable[[np.random.Generator], pd.DataFrame]


def censored(life: np.ndarray, end: np.ndarray, **columns: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(columns).assign(time=np.minimum(life, end), status=life <= end)


def trial(
    rng: np.random.Generator, strata: int, size: int = 600, follow_up: float = 4
) -> pd.DataFrame:
    """Each centre has its own level and spread. About half of the rows are censored."""
    centre, arm, x = np.arange(size) % strata, rng.integers(0, 2, size), rng.normal(size=size)
    level, spread = rng.normal(0, 0.5, strata), rng.lognormal(0, 0.4, strata)
    life = np.exp(EFFECT * (arm + x) + level[centre] + spread[centre] * rng.normal(size=size))
    return censored(life, rng.uniform(0, follow_up, size), arm=arm, x=x, centre=centre)


def case_cohort(rng: np.random.Generator, strata: int) -> pd.DataFrame:
    """Sampling weights: all events, and half of the censored rows."""
    rows = trial(rng, strata, 800)
    return rows[rows["status"] | (rng.random(800) < 0.5)].assign(w=lambda d: 2 - d["status"])


def shared_raters(rng: np.random.Generator) -> pd.DataFrame:
    """Pairs, whose rows belong to 60 clusters that cross them and share an arm and an error."""
    rater, centre, x = rng.integers(0, 60, 600), np.arange(600) // 2, rng.normal(size=600)
    error = rng.normal(0, 0.6, 60)[rater] + rng.normal(0, 0.8, 600) + rng.normal(size=300)[centre]
    life = np.exp(EFFECT * (rater % 2 + x) + error)
    return censored(life, rng.uniform(0, 8, 600), arm=rater % 2, x=x, centre=centre, rater=rater)


def unequal_centres(rng: np.random.Generator) -> pd.DataFrame:
    """From one row to over a hundred in a centre, skewed errors, and 70% censoring."""
    shares = 1 / np.arange(1, 41)
    centre = rng.choice(40, 600, p=shares / shares.sum())
    arm, x = rng.integers(0, 2, 600), rng.exponential(size=600) - 1
    error = rng.lognormal(0, 0.6, 40)[centre] * np.log(rng.exponential(size=600))
    life = np.exp(EFFECT * (arm + x) + rng.normal(size=40)[centre] + error)
    return censored(life, rng.uniform(0, 0.7, 600), arm=arm, x=x, centre=centre)


def paired_eyes(rng: np.random.Generator, pairs: int) -> pd.DataFrame:
    """One row of each pair is treated, and both share a frailty and the end of follow-up."""
    centre, arm, x = np.arange(2 * pairs) // 2, np.arange(2 * pairs) % 2, rng.normal(size=2 * pairs)
    life = np.exp(EFFECT * (arm + x) + rng.normal(size=pairs)[centre]) * rng.weibull(1, 2 * pairs)
    return censored(life, rng.uniform(0, 3, pairs)[centre], arm=arm, x=x, centre=centre)


def estimate(seed: int, study: Study, method: str, options: dict[str, Any]) -> np.ndarray:
    fit = aftsem(FORMULA, study(np.random.default_rng(seed)), method=method, **options)
    low, high = fit.conf_int().to_numpy().T
    return np.array([fit.params - EFFECT, fit.bse, (low <= EFFECT) & (high >= EFFECT)])


def row(name: str, study: Study, method: str, count: int = 500, **options: Any) -> list[Any]:
    errors, standard_errors, covered = repeat(estimate, count, study, method, options).swapaxes(
        0, 1
    )
    spread = errors.std(axis=0)
    figures = (
        covered.mean(axis=0),
        errors.mean(axis=0) / spread,
        standard_errors.mean(axis=0) / spread,
    )
    return [name, method, count, *(", ".join(f"{v:.3f}" for v in pair) for pair in figures)]


def centres() -> None:
    cases = [(strata, method) for strata in (6, 30, 100, 300) for method in RANKS]
    cases += [(strata, method) for strata in (6, 20) for method in LEAST_SQUARES]
    table(HEADER, (row(f"{s} strata", partial(trial, strata=s), method) for s, method in cases))


def robust() -> None:
    cases: list[tuple[str, Study, dict[str, Any]]] = [
        ("Pairs, robust=True", partial(trial, strata=300), {"robust": True}),
        ("Case-cohort, 20 strata", partial(case_cohort, strata=20), {"weights": "w"}),
        ("Pairs across clusters", shared_raters, {"cluster": "rater"}),
    ]
    table(HEADER, (row(name, study, "gehan", **options) for name, study, options in cases))


def least_squares_bias() -> None:
    cases = [(600, 40, 4), (600, 100, 4), (600, 100, 1), (600, 300, 4), (3000, 100, 4)]
    rows = (
        row(
            f"{n} rows, {s} strata, follow-up {end}",
            partial(trial, strata=s, size=n, follow_up=end),
            method,
            200,
        )
        for n, s, end in cases
        for method in LEAST_SQUARES
    )
    table(HEADER, rows)


def other_designs() -> None:
    studies: dict[str, Study] = {
        "Unequal centres": unequal_centres,
        "200 pairs of eyes": partial(paired_eyes, pairs=200),
        "50 pairs of eyes": partial(paired_eyes, pairs=50),
    }
    table(HEADER, (row(*study, method) for study in studies.items() for method in RANKS[:2]))


if __name__ == "__main__":
    run(centres, robust, least_squares_bias, other_designs)
