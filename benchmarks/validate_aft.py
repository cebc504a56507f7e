"""Coverage of the AFT intervals, and size and power of the model checks.

Usage: python benchmarks/validate_aft.py [sandwich] [resampled] [prediction] [checks] [stanford]
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from common import FORMULA, METHODS, repeat, run, table
from scipy.stats import norm

from aftsem import AftsemError, aftsem, datasets, simulate

Design = Callable[[int], tuple[pd.DataFrame, dict[str, Any]]]


def plain(n: int, censoring: float, errors: str, seed: int) -> tuple[pd.DataFrame, dict[str, Any]]:
    return simulate.aft_data(n, censoring=censoring, errors=errors, seed=seed), {}


def censored(z: np.ndarray, log_time: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    time, limit = np.exp(log_time), rng.uniform(0, 100, len(z))
    return pd.DataFrame(z, columns=["z1", "z2", "z3"]).assign(
        time=np.minimum(time, limit), status=time <= limit
    )


def clustered(groups: int, declared: bool, seed: int) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Groups of four rows share z1, z2 and half of the error's variance."""
    rng, group = np.random.default_rng(seed), np.repeat(np.arange(groups), 4)
    z = np.column_stack(
        [
            (rng.random(groups) < 0.5)[group],
            rng.normal(size=groups)[group],
            rng.normal(size=4 * groups),
        ]
    )
    error = (rng.normal(size=groups)[group] + rng.normal(size=4 * groups)) / np.sqrt(2)
    return censored(z, 2 + z.sum(axis=1) + error, rng), {"cluster": group} if declared else {}


def selected(declared: bool, seed: int) -> tuple[pd.DataFrame, dict[str, Any]]:
    """About 400 rows, sampled three times as often where time and z2 are both high or both low."""
    rng = np.random.default_rng(seed)
    data = simulate.aft_data(1000, seed=rng)
    chance = np.where((data["time"] > 10) == (data["z2"] > 0), 0.5, 0.5 / 3)
    kept = rng.random(1000) < chance
    return data[kept], {"weights": 1 / chance[kept]} if declared else {}


DESIGNS: dict[str, Design] = {
    **{
        f"n = {n}, {rate:.0%} censored" + ("" if errors == "normal" else f", {errors}"): partial(
            plain, n, rate, errors
        )
        for n, rate, errors in [
            (200, 0.25, "normal"),
            (200, 0.5, "normal"),
            (200, 0.5, "gumbel"),
            (200, 0.5, "logistic"),
            (400, 0.25, "normal"),
            (400, 0.5, "normal"),
            (100, 0.25, "normal"),
            (100, 0.5, "normal"),
            (100, 0.9, "normal"),
            (200, 0.9, "normal"),
            (400, 0.9, "normal"),
        ]
    },
    "50 clusters of 4": partial(clustered, 50, True),
    "100 clusters of 4": partial(clustered, 100, True),
    "100 clusters of 4, ignored": partial(clustered, 100, False),
    "informative weights": partial(selected, True),
    "informative weights, ignored": partial(selected, False),
}
RESAMPLED = [
    "n = 200, 50% censored", "n = 400, 25% censored", "n = 100, 25% censored",
    "n = 200, 90% censored", "100 clusters of 4", "informative weights",
]  # fmt: skip


def covers(seed: int, design: Design, resample: int) -> np.ndarray:
    data, options = design(seed)
    hits = np.full((len(METHODS), 3), np.nan)
    for row, method in zip(hits, METHODS, strict=True):
        try:
            fit = aftsem(FORMULA, data, method=method, resample=resample, seed=[seed, 1], **options)
        except AftsemError:  # too few events
            continue
        low, high = fit.conf_int().to_numpy().T
        row[:] = np.where(np.isnan(low), np.nan, (low <= 1) & (high >= 1))
    return hits


def coverage_table(names: list[str], count: int, resample: int) -> None:
    def row(name: str) -> list[str]:
        hits = repeat(covers, count, DESIGNS[name], resample)
        rates = np.nanmean(hits, axis=0)
        cells = [f"{rate:.3f}" for rate in rates.mean(axis=1)]
        return [
            name,
            *cells,
            f"{rates.min():.3f}–{rates.max():.3f}",
            f"{np.isnan(hits).mean():.1%}",
        ]

    table(["Design", *METHODS, "Single coefficients", "No interval"], map(row, names))


def sandwich() -> None:
    coverage_table(list(DESIGNS), 1000, 0)


def resampled() -> None:
    coverage_table(RESAMPLED, 250, 80)


PROFILES = pd.DataFrame({"z1": [0, 1], "z2": [0, -1.5], "z3": [0, -0.5]})
CENTRES = 2 + PROFILES.sum(axis=1).to_numpy()


def predictions_cover(seed: int, method: str, censoring: float) -> list[float]:
    fit = aftsem(FORMULA, simulate.aft_data(200, censoring=censoring, seed=seed), method=method)
    options = {"interval": True, "resample": 300, "seed": [seed, 1]}
    times = np.exp([1.0, 1.5, 2.0])
    survival = norm.sf(np.log(times)[:, None] - CENTRES)
    rmst = np.exp(CENTRES + 0.5) * norm.cdf(1 - CENTRES) + np.exp(2) * norm.sf(2 - CENTRES)
    cases = [
        (fit.predict_survival_function(PROFILES, times, **options), survival),
        (
            fit.predict_survival_function(PROFILES, times[2:], given=times[0], **options),
            survival[2:] / survival[0],
        ),
        (fit.predict_median(PROFILES, **options), np.exp(CENTRES)),
        (fit.predict_rmst(PROFILES, np.exp(2), **options), rmst),
    ]
    hits = [(band["conf_low"] <= truth) & (truth <= band["conf_high"]) for band, truth in cases]
    return [float(hit) for table in hits for hit in np.ravel(table)]


def prediction() -> None:
    def row(method: str, censoring: float) -> list[str]:
        rates = repeat(predictions_cover, 400, method, censoring).mean(axis=0)
        parts = np.split(rates, [6, 8, 10])
        return [method, f"{censoring:.0%}", *(f"{p.mean():.3f} ({p.min():.3f})" for p in parts)]

    cases = [
        ("buckley", 0.25),
        ("gehan", 0.25),
        ("gehan", 0.5),
        ("gehan-heller", 0.5),
        ("logrank", 0.5),
    ]
    table(
        ["Method", "Censored", "Survival", "Conditional survival", "Median", "Restricted mean"],
        (row(*case) for case in cases),
    )


TESTS: dict[str, dict[str, Any]] = {
    "distance": {"kind": "distance"},
    "residual-means, halves": {"kind": "residual-means", "covariate": "z2"},
    "residual-means, quarters": {"kind": "residual-means", "covariate": "z2", "groups": 4},
    "form": {"kind": "form", "covariate": "z2"},
    "link": {"kind": "link"},
    "omnibus": {"kind": "omnibus"},
}


def rejects(seed: int, truth: str, method: str) -> list[float]:
    rng = np.random.default_rng(seed)
    z = np.column_stack([rng.random(200) < 0.5, rng.normal(size=(200, 2))])
    error = rng.normal(size=200) * (np.exp(z[:, 1] / 2) if truth == "unequal variances" else 1)
    bend = 0.5 * z[:, 1] ** 2 * (truth == "omitted 0.5·z2²")
    fit = aftsem(FORMULA, censored(z, 2 + z.sum(axis=1) + bend + error, rng), method=method)
    # The distance test is the same whatever the method of the fit.
    wanted = [test for test in TESTS.values() if method == "buckley" or test["kind"] != "distance"]
    found = [float(fit.gof(**test, resample=99, seed=[seed, 1]).pvalue <= 0.05) for test in wanted]
    return [np.nan] * (len(TESTS) - len(found)) + found


def checks() -> None:
    cases = [
        ("true model", "buckley", 500),
        ("true model", "gehan", 500),
        ("true model", "logrank", 300),
    ]
    cases += [
        (truth, method, 200)
        for truth in ("omitted 0.5·z2²", "unequal variances")
        for method in ("buckley", "gehan")
    ]
    rows = (
        [
            *case,
            *(
                f"{rate:.3f}".replace("nan", "")
                for rate in repeat(rejects, case[2], *case[:2]).mean(axis=0)
            ),
        ]
        for case in cases
    )
    table(["Truth", "Method", "Data sets", *TESTS], rows)


def stanford() -> None:
    data = datasets.load("stanford")
    tests = [
        {**test, "covariate": "age"} if "covariate" in test else test for test in TESTS.values()
    ]

    def row(side: str, method: str) -> list[str]:
        fit = aftsem(f"Surv(log(time), status) ~ {side}", data, method=method)
        return [
            f"`{side}`",
            method,
            *(f"{fit.gof(**test, resample=1000, seed=1).pvalue:.3f}" for test in tests),
        ]

    cases = [
        (side, method) for side in ("age + t5", "age + I(age^2)") for method in ("buckley", "gehan")
    ]
    table(["Model", "Method", *TESTS], (row(*case) for case in cases))


if __name__ == "__main__":
    run(sandwich, resampled, prediction, checks, stanford)
