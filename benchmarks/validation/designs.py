"""Simulation designs on which intervals and tests must hold their level.

Each draws a data set in which the AFT model is true. The rules for standard errors were worked out
with `ORDINARY` and `THESIS` in view. `UNSEEN` takes its covariates from the bundled data sets, and
was first run when those rules were final.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from aftsem import datasets


@dataclass(frozen=True)
class Trial:
    data: pd.DataFrame
    truth: pd.Series  # the coefficients, by the name of their column
    options: dict[str, Any] = field(default_factory=dict)
    factor: tuple[str, ...] = ()  # columns that are the levels of one factor

    @property
    def formula(self) -> str:
        return "Surv(log(time), status) ~ " + " + ".join(self.truth.index)


Design = Callable[[Generator], Trial]


def observe(columns: Any, slopes: Any, errors: np.ndarray, limit: Any, **more: Any) -> Trial:
    data = pd.DataFrame(columns).astype(float).reset_index(drop=True)
    life = np.exp(data.to_numpy() @ slopes + errors)
    truth = pd.Series(slopes, index=data.columns, dtype=float)
    return Trial(data.assign(time=np.minimum(life, limit), status=life <= limit), truth, **more)


def weibull_errors(rng: Generator, n: int) -> np.ndarray:
    return np.log(rng.standard_exponential(n))


def two_arms(rng: Generator) -> Trial:
    return observe({"arm": [0, 1] * 20}, [0.5], weibull_errors(rng, 40), rng.uniform(0, 5, 40))


def small(rng: Generator) -> Trial:
    columns = {"x": rng.normal(size=26), "arm": [0, 1] * 13}
    return observe(columns, [0.5, 0.5], rng.normal(size=26), rng.uniform(0, 3, 26))


def many_covariates(rng: Generator) -> Trial:
    columns = {f"x{k}": rng.normal(size=200) for k in range(20)}
    slopes = np.r_[0.5, 0.5, np.zeros(18)]
    return observe(columns, slopes, rng.normal(size=200), rng.uniform(0, 5, 200))


def rare_exposure(rng: Generator) -> Trial:
    columns = {"exposed": np.arange(300) < 12, "x": rng.normal(size=300)}
    return observe(columns, [-0.5, 0.5], weibull_errors(rng, 300), rng.uniform(0, 3, 300))


def tiny_level(rng: Generator, rows: int) -> Trial:
    columns = {"level": np.arange(150) < rows, "x": rng.normal(size=150)}
    return observe(columns, [0, 0.5], rng.normal(size=150), rng.uniform(0, 8, 150))


def skewed_covariate(rng: Generator) -> Trial:
    columns = {"lab": np.exp(1.2 * rng.normal(size=200)), "x": rng.normal(size=200)}
    return observe(columns, [-0.2, 0.5], rng.logistic(0, 0.6, 200), rng.uniform(0, 3, 200))


def arm_and_normal(rng: Generator, n: int, share: float = 0.5) -> dict[str, np.ndarray]:
    return {"arm": rng.random(n) < share, "x": rng.normal(size=n)}


def fixed_follow_up(rng: Generator) -> Trial:
    return observe(arm_and_normal(rng, 1000), [0.4, 0.5], weibull_errors(rng, 1000), 0.12)


def censoring_by_covariates(rng: Generator) -> Trial:
    columns = arm_and_normal(rng, 300)
    limit = np.exp(rng.normal(0.8 + 0.7 * columns["x"] - columns["arm"], 0.5))
    return observe(columns, [0.5, 0.5], rng.standard_t(3, 300), limit)


def clusters(rng: Generator, count: int, size: int) -> Trial:
    group, n = np.arange(count).repeat(size), count * size
    errors = rng.normal(0, 0.5, count)[group] + rng.normal(0, 0.85, n)
    columns = {"arm": group % 2, "x": rng.normal(size=n)}
    return observe(columns, [0.5, 0.5], errors, rng.uniform(0, 8, n), options={"cluster": group})


def sampled(cohort: Trial, chance: np.ndarray, rng: Generator) -> Trial:
    kept = rng.random(len(chance)) < chance
    return Trial(cohort.data[kept], cohort.truth, {"weights": 1 / chance[kept]}, cohort.factor)


def case_cohort(rng: Generator) -> Trial:
    columns, limit = arm_and_normal(rng, 3000, 0.2), rng.uniform(0, 0.08, 3000)
    cohort = observe(columns, [-0.7, 0.5], weibull_errors(rng, 3000), limit)
    return sampled(cohort, np.where(cohort.data["status"], 1, 0.1), rng)


def thesis(rng: Generator, n: int, bound: float, distribution: str) -> Trial:
    """The design of Benedikt (2024)."""
    columns = {"z1": rng.random(n) < 0.5, "z2": rng.normal(size=n), "z3": rng.normal(size=n)}
    return observe(
        columns, [1, 1, 1], 2 + getattr(rng, distribution)(size=n), rng.uniform(0, bound, n)
    )


@cache
def covariates(name: str, numbers: tuple[str, ...], factor: str | None = None) -> pd.DataFrame:
    """Complete rows of a bundled data set: standardised numbers, then a factor's dummies."""
    data = datasets.load(name).dropna(subset=[*numbers, factor] if factor else numbers)
    columns = data[list(numbers)].astype(float).rename(columns=lambda c: c.replace(".", "_"))
    columns = (columns - columns.mean()) / columns.std()
    if factor is None:
        return columns
    dummies = pd.get_dummies(data[factor], drop_first=True)
    return columns.join(
        dummies.set_axis([f"level{k + 1}" for k in range(dummies.shape[1])], axis=1)
    )


def levels(columns: pd.DataFrame) -> tuple[str, ...]:
    return tuple(columns.filter(like="level"))


def lung(rng: Generator) -> Trial:
    """One level of the factor has one row."""
    x = covariates("lung", ("age", "wt.loss"), "ph.ecog")
    errors, limit = 0.7 * weibull_errors(rng, len(x)), rng.uniform(0, 2.5, len(x))
    return observe(x, [-0.1, 0, -0.3, -0.6, -0.9], errors, limit, factor=levels(x))


def veteran(rng: Generator) -> Trial:
    """The time since diagnosis is very skewed."""
    x = covariates("veteran", ("karno", "diagtime"), "celltype")
    errors, limit = rng.logistic(0, 0.55, len(x)), rng.exponential(8, len(x))
    return observe(x, [0.6, 0, 0.6, 0.1, 0.7], errors, limit, factor=levels(x))


def stanford(rng: Generator) -> Trial:
    """A quadratic, under errors with two humps."""
    x = covariates("stanford", ("age", "t5")).eval("square = age ** 2")
    errors = rng.normal(np.where(rng.random(len(x)) < 0.3, -2.0, 1.0), 1)
    return observe(x, [-0.8, -0.1, -0.3], errors, rng.uniform(0, 8, len(x)))


def diabetic(rng: Generator) -> Trial:
    """Pairs of eyes that share half of the error's variance."""
    x, pair = covariates("diabetic", ("trt", "age", "risk")), np.arange(197).repeat(2)
    errors, limit = rng.normal(size=197)[pair] + rng.normal(size=394), rng.uniform(0, 2, 197)[pair]
    return observe(x, [0.5, 0, -0.3], errors, limit, options={"cluster": pair})


def hospitals(rng: Generator) -> Trial:
    """The 18 institutions of `lung`, which have from 2 to 36 patients."""
    x = covariates("lung", ("age", "sex", "inst"))
    site = pd.factorize(x["inst"])[0]
    errors = rng.normal(0, 0.4, site.max() + 1)[site] + 0.7 * weibull_errors(rng, len(x))
    columns = x[["age", "sex"]].assign(site_arm=site % 2)
    limit = rng.uniform(0, 3, len(x))
    return observe(columns, [-0.1, 0.2, 0.3], errors, limit, options={"cluster": site})


def centres(rng: Generator) -> Trial:
    """Centres of very unequal size, with a treatment and a score of their own."""
    x = covariates("veteran", ("karno", "age"))
    size = 0.9 ** np.arange(25)
    site = np.r_[np.arange(25), rng.choice(25, len(x) - 25, p=size / size.sum())]
    columns = x.assign(site_arm=site % 2, site_score=rng.normal(size=25)[site])
    errors, limit = (
        rng.normal(0, 0.5, 25)[site] + rng.logistic(0, 0.5, len(x)),
        rng.exponential(8, len(x)),
    )
    return observe(columns, [0.6, 0, 0.3, -0.2], errors, limit, options={"cluster": site})


def wilms(rng: Generator) -> Trial:
    """A sample of `nwtco` whose chances depend on the outcome and the histology."""
    x = covariates("nwtco", ("age", "histol"), "stage")
    errors, limit = 1.2 * rng.normal(size=len(x)), rng.uniform(0, 0.4, len(x))
    cohort = observe(x, [-0.2, -0.5, -0.4, -0.5, -0.8], errors, limit, factor=levels(x))
    chance = np.where(cohort.data["status"], 0.2, np.where(x["histol"] > 0, 0.15, 0.04))
    return sampled(cohort, chance, rng)


ORDINARY: dict[str, Design] = {
    "Two arms of 20": two_arms,
    "26 rows": small,
    "20 covariates, 200 rows": many_covariates,
    "12 exposed in 300": rare_exposure,
    **{f"A level of {rows} in 150": partial(tiny_level, rows=rows) for rows in (1, 2, 3, 5)},
    "A skewed covariate": skewed_covariate,
    "Fixed follow-up": fixed_follow_up,
    "Censoring by covariates": censoring_by_covariates,
    "10 clusters of 30": partial(clusters, count=10, size=30),
    "20 clusters of 15": partial(clusters, count=20, size=15),
    "`lung`'s 18 hospitals": hospitals,
    "Case-cohort weights": case_cohort,
}

# Each size, censoring bound and error distribution of Benedikt (2024) comes once.
THESIS: dict[str, Design] = {
    f"Benedikt: {n} rows, c = {bound}, {distribution}": partial(
        thesis, n=n, bound=bound, distribution=distribution
    )
    for n, bound, distribution in [(100, 100, "gumbel"), (200, 30, "normal"), (400, 3, "logistic")]
}

UNSEEN: dict[str, Design] = {
    "`lung`": lung,
    "`veteran`": veteran,
    "`stanford`, two humps": stanford,
    "`diabetic`, pairs": diabetic,
    "`veteran`, 25 centres": centres,
    "`nwtco`, weighted": wilms,
}

DESIGNS = {**ORDINARY, **THESIS, **UNSEEN}
