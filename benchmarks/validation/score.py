"""Score intervals beside Wald intervals: on real cohorts, in a small trial, and under true models.

Usage: python -m benchmarks.validation.score [cohorts small_trial true_models]

Every miss counts, whether or not the fit warned. The cohorts are those of cohorts.py, and need
Rscript. METHODS="gehan logrank" chooses the methods, and DATA_SETS the number of studies.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from aftsem import aftsem
from benchmarks.common import repeat, run, table
from benchmarks.validation.aft import QUICK
from benchmarks.validation.cohorts import IN_VIEW, UNSEEN, fitted
from benchmarks.validation.designs import DESIGNS, Design

METHODS = os.environ.get("METHODS", "gehan").split()
COUNT = QUICK or 1000


def misses(truth: Any, formula: str, rows: pd.DataFrame, **options: Any) -> np.ndarray:
    """For each coefficient: the Wald interval misses; the score one does; the ratio of widths."""
    fit = aftsem(formula, rows, inference="score", **options)
    wald, score = fit.t_test(np.eye(len(truth))).conf_int(), fit.conf_int().to_numpy()
    missed = [(truth < limits[:, 0]) | (limits[:, 1] < truth) for limits in (wald, score)]
    return np.array([*missed, np.ptp(score, axis=1) / np.ptp(wald, axis=1)])


def cohort_study(seed: int, rows: pd.DataFrame, size: int, truth: Any, method: str) -> np.ndarray:
    study = rows.sample(size, replace=True, random_state=np.random.default_rng(seed))
    return misses(truth, "Surv(log(time), status) ~ .", study, method=method)


def cohort_rows() -> Iterator[list[str]]:
    for method in METHODS:
        for name, cohort in (IN_VIEW | UNSEEN).items():
            rows = cohort.load()
            truth = fitted("Surv(log(time), status) ~ .", rows, method=method)[0].params
            found = repeat(cohort_study, COUNT, rows, cohort.size, truth.to_numpy(), method)
            for k, term in enumerate(truth.index):
                wald, score = found[:, :2, k].mean(axis=0)
                width = np.nanmedian(found[:, 2, k])
                yield [method, name, term, f"{wald:.3f}", f"{score:.3f}", f"{width:.2f}"]


def cohorts() -> None:
    print(f"{COUNT:,} studies of each cohort.")
    header = ["Method", "Cohort", "Coefficient", "Wald misses", "Score misses", "Ratio of widths"]
    table(header, cohort_rows())


def small_study(seed: int, method: str) -> list[bool]:
    """128 patients with about 44 events, and a time ratio of 2.5."""
    rng = np.random.default_rng(seed)
    arm, x = np.arange(128) % 2, rng.normal(size=128)
    life = np.exp(6.08 + 0.2 * x) * 2.5**arm * rng.weibull(1.07, 128)
    end = rng.uniform(200, 390, 128)
    rows = {"time": np.minimum(life, end), "status": life <= end, "arm": arm, "x": x}
    found = []
    for inference in ("wald", "score"):
        fit = aftsem("Surv(log(time), status) ~ arm + x", rows, method=method, inference=inference)
        low, high = fit.conf_int().loc["arm"]
        found += [fit.pvalues["arm"] < 0.05, low <= np.log(2.5) <= high]
    return found


def small_trial() -> None:
    print(f"{COUNT:,} trials.")
    rows = (
        [method, *(f"{rate:.3f}" for rate in repeat(small_study, COUNT, method).mean(axis=0))]
        for method in METHODS
    )
    table(["Method", "Wald power", "Wald coverage", "Score power", "Score coverage"], rows)


def true_study(seed: int, design: Design, method: str) -> np.ndarray:
    """Of the first three coefficients, which include the one that a design makes hard."""
    trial = design(np.random.default_rng(seed))
    fit = aftsem(trial.formula, trial.data, method=method, **trial.options)
    rows, truth = np.eye(len(trial.truth))[:3], trial.truth.to_numpy()[:3]
    p_values = [
        [test((row, value)).pvalue for row, value in zip(rows, truth, strict=True)]
        for test in (fit.wald_test, fit.score_test)
    ]
    return np.array(p_values)


def true_rows() -> Iterator[list[str]]:
    for method in METHODS:
        for name, design in DESIGNS.items():
            p_values = repeat(true_study, COUNT, design, method)
            covered = np.sum(p_values >= 0.05, axis=0) / np.isfinite(p_values).sum(axis=0)
            yield [method, name, *(", ".join(f"{rate:.3f}" for rate in row) for row in covered)]


def true_models() -> None:
    print(f"{COUNT:,} data sets of each design. Coverage is the share of true values not rejected.")
    table(["Method", "Design", "Wald coverage", "Score coverage"], true_rows())


if __name__ == "__main__":
    run(cohorts, small_trial, true_models)
