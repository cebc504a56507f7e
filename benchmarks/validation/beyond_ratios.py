"""Coverage of cure models and of censored quantile regression, at 400 rows.

Usage: python -m benchmarks.validation.beyond_ratios [cure quantiles]

The quantile designs "t errors" and "fixed end" played no part in choosing the errors' window.
"""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd
from scipy import special, stats

from aftsem import aftsem, crq, survreg
from benchmarks.common import repeat, run, table
from benchmarks.validation.aft import QUICK

ROWS, SETS = 400, QUICK or 1000
SHARES = np.array([0.1, 0.25, 0.5])
ERRORS = {"t errors": stats.t(3), "Weibull": stats.gumbel_l}


def covariates(rng: np.random.Generator, skewed: bool) -> pd.DataFrame:
    b = rng.lognormal(0, 0.8, ROWS) if skewed else rng.uniform(0, 2, ROWS)
    return pd.DataFrame({"a": rng.integers(0, 2, ROWS), "b": b})


def covers(found: pd.DataFrame, truth: np.ndarray) -> np.ndarray:
    inside = (found["conf_low"] <= truth) & (truth <= found["conf_high"])
    return np.where(found["conf_low"].isna(), np.nan, inside)


def cure_trial(seed: int, model: str, skewed: bool) -> list[float]:
    rng = np.random.default_rng(seed)
    data, limit = covariates(rng, skewed), rng.uniform(20, 200, ROWS)
    error = stats.gumbel_l if model == "weibull" else stats.logistic(scale=0.6)
    life = np.exp(1.5 + data @ [0.5, 0.2] + 0.6 * error.rvs(size=ROWS, random_state=rng))
    life[rng.random(ROWS) < special.expit(data @ [0.8, 0.3] - 1.2)] = np.inf
    data = data.assign(t=np.minimum(life, limit), e=life <= limit)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if model == "spline":
            fit = aftsem("Surv(log(t), e) ~ a + b", data, method=model, cure="a + b")
        else:
            fit = survreg("Surv(t, e) ~ a + b", data, dist=model, cure="a + b")
    fractions = fit.cure_fraction({"a": [0, 1], "b": 1}, interval=True)
    truth = special.expit([-0.9, -0.1])
    return [*covers(fit.tidy(), np.array([0.5, 0.2])), *covers(fractions, truth), bool(caught)]


def cure() -> None:
    rows = (
        [model, skewed, *repeat(cure_trial, SETS, model, skewed).mean(axis=0).round(3)]
        for model in ("weibull", "loglogistic", "spline")
        for skewed in (False, True)
    )
    table(["Model", "Skewed", "a", "b", "Cured at a=0", "at a=1", "Warned"], rows)


def quantile_trial(seed: int, design: str) -> list[float]:
    rng, error = np.random.default_rng(seed), ERRORS.get(design, stats.norm)
    data = covariates(rng, design in ("skewed", "t errors"))
    widening = np.array([0.5, 0.3]) * (design == "unequal spread")
    y = data @ [0.5, 0.3] + (1 + data @ widening) * error.rvs(size=ROWS, random_state=rng)
    limit = 1.8 if design == "fixed end" else np.log(rng.uniform(0, 12, ROWS))
    fit = crq("Surv(y, e) ~ a + b", data.assign(y=np.minimum(y, limit), e=y <= limit), q=SHARES)
    truth = np.ravel(np.outer(error.ppf(SHARES), widening) + np.array([0.5, 0.3]))
    return [*covers(fit.tidy(), truth), *(fit.test_constancy()["p_value"] < 0.05)]


def quantiles() -> None:
    designs = ("normal", "skewed", "Weibull", "unequal spread", "t errors", "fixed end")
    header = [f"{name} at {q}" for q in SHARES for name in "ab"]
    rows = ([d, *np.nanmean(repeat(quantile_trial, SETS, d), axis=0).round(3)] for d in designs)
    table(["Design", *header, "Rejects a", "b", "both"], rows)


if __name__ == "__main__":
    run(cure, quantiles)
