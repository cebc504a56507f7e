"""Kulich's three tables, repeated, and other simulations of the hazard models.

Usage: python -m benchmarks.validation.hazards [continuous] [binary] [wilms] [sgd] [additive]
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.stats import truncnorm

from aftsem import AftsemError, addhaz, coxph, coxph_additive, coxph_sgd, datasets, simulate
from benchmarks.common import repeat, run, table

HEADER = [
    "Fit",
    "Validated",
    "Error",
    "Mean",
    "SD",
    "Mean SE",
    "Coverage",
    "Kulich's mean",
    "His SD",
]
FITS = ["full data", "validation only", "naive", "corrected"]
FORMULA = "Surv(time, status) ~ z"

# Two readings of the paper that its own figures force. The naive means of table 1 are those of a
# covariate with variance 1, and the errors of table 2 those of 42% events, not 42% censored.
TRUE_COVARIATE = truncnorm(-1.96, 1.96, scale=1 / truncnorm.std(-1.96, 1.96))
CENSORED_IN_TABLE_2 = 0.58

# Kulich's means and standard deviations, by fit, share validated and error.
TABLE_1 = {
    "full data": (0.300, 0.157),
    "validation only": {0.2: (0.300, 0.361), 0.5: (0.296, 0.232)},
    "naive": {
        0.2: [(0.245, 0.142), (0.167, 0.115), (0.071, 0.075)],
        0.5: [(0.262, 0.152), (0.190, 0.131), (0.104, 0.094)],
    },
    "corrected": {
        0.2: [(0.299, 0.173), (0.312, 0.212), (0.315, 0.291)],
        0.5: [(0.298, 0.171), (0.290, 0.194), (0.312, 0.213)],
    },
}
TABLE_2 = {
    "full data": (0.897, 0.314),
    "validation only": {0.2: (0.911, 0.689), 0.5: (0.911, 0.444)},
    "naive": {
        0.2: [(0.178, 0.131), (0.390, 0.195), (0.616, 0.253)],
        0.5: [(0.245, 0.161), (0.481, 0.231), (0.708, 0.268)],
    },
    "corrected": {
        0.2: [(0.940, 0.554), (0.932, 0.442), (0.900, 0.371)],
        0.5: [(0.912, 0.408), (0.902, 0.387), (0.908, 0.343)],
    },
}


def censoring_bound(rates: np.ndarray, share: float) -> float:
    return brentq(lambda c: np.mean((1 - np.exp(-rates * c)) / (rates * c)) - share, 1e-3, 100)


def four_fits(
    formula: str, data: pd.DataFrame, pair: tuple[str, str], known: np.ndarray, **options: Any
) -> list[Any]:
    true = pair[0]
    fit = addhaz(
        formula, data.assign(**{true: data[true].where(known)}), surrogate=dict([pair]), **options
    )
    return [
        (one.params[true], one.bse[true])
        for one in (addhaz(formula, data), fit.validation_only, fit.naive, fit)
    ]


def trial(seed: int, share: float, error: Any, bound: float) -> list[Any]:
    rng = np.random.default_rng(seed)
    if isinstance(error, tuple):
        z = (rng.random(1000) < 0.5) * 1.0
        rate, w, model = (
            2.6 + 0.9 * z,
            (rng.random(1000) < np.where(z, error[0], 1 - error[1])) * 1.0,
            None,
        )
    else:
        z = TRUE_COVARIATE.rvs(1000, random_state=rng)
        rate, w, model = 3.4 + 0.3 * z, z + rng.normal(0, error, 1000), "additive"
    life, limit = rng.exponential(1 / rate), rng.uniform(0, bound, 1000)
    data = pd.DataFrame({"time": np.minimum(life, limit), "status": life <= limit, "z": z, "w": w})
    try:
        return four_fits(FORMULA, data, ("z", "w"), rng.random(1000) < share, error_model=model)
    except AftsemError:
        return [(np.nan, np.nan)] * 4


def kulich_rows(
    truth: float, errors: list[Any], bound: float, published: dict[str, Any]
) -> Iterator[list[Any]]:
    runs = {
        (share, k): repeat(trial, 1000, share, error, bound)
        for share in (0.2, 0.5)
        for k, error in enumerate(errors)
    }
    print("Refused:", {key: int(np.isnan(found[:, 0, 0]).sum()) for key, found in runs.items()})
    for place, name in enumerate(FITS):
        for (share, k), found in runs.items():
            if (place < 2 and k < 2) or (place == 0 and share == 0.2):
                continue  # these fits do not depend on the error, or on the share
            estimate, se = found[~np.isnan(found[:, 0, 0]), place].T
            his = (
                published[name]
                if place == 0
                else published[name][share]
                if place == 1
                else published[name][share][k]
            )
            figures = (
                estimate.mean(),
                estimate.std(ddof=1),
                se.mean(),
                np.mean(np.abs(estimate - truth) < 1.96 * se),
                *his,
            )
            yield [
                name,
                f"{share:.0%}" * (place > 0),
                str(errors[k]).strip("()") * (place > 1),
                *(f"{v:.3f}" for v in figures),
            ]


def continuous() -> None:
    rates = 3.4 + 0.3 * TRUE_COVARIATE.ppf(np.linspace(0.001, 0.999, 999))
    table(HEADER, list(kulich_rows(0.3, [0.5, 1, 2], censoring_bound(rates, 0.55), TABLE_1)))


def binary() -> None:
    errors = [(0.7, 0.7), (0.9, 0.7), (0.9, 0.9)]
    table(
        HEADER,
        list(
            kulich_rows(
                0.9, errors, censoring_bound(np.array([2.6, 3.5]), CENSORED_IN_TABLE_2), TABLE_2
            )
        ),
    )


def wilms_trial(seed: int, share: float) -> list[Any]:
    data = datasets.load("nwtco")
    known = np.random.default_rng(seed).random(len(data)) < share
    return four_fits("Surv(edrel / 365.25, rel) ~ histol", data, ("histol", "instit"), known)


def wilms() -> None:
    means = {share: repeat(wilms_trial, 500, share).mean(axis=0) for share in (0.2, 0.5)}
    table(
        ["Validated", *FITS],
        (
            [f"{share:.0%}", *(f"{b:.4f} ({se:.4f})" for b, se in row)]
            for share, row in means.items()
        ),
    )


def sgd_trial(seed: int) -> list[float]:
    data, formula = simulate.cox_data(10_000, seed=seed), "Surv(time, status) ~ ."
    fits = [
        coxph_sgd(formula, data, batch_size=334),
        coxph_sgd(formula, data, batch_size=334, epochs=1),
        coxph_sgd(
            formula,
            data,
            batch_size=334,
            epochs=10,
            beta_0=2,
            learning_rates=lambda k: 1 / (100 * k**0.5),
        ),
    ]
    return [np.abs(fit.params - coxph(formula, data).params).max() for fit in fits]


def sgd() -> None:
    gaps = repeat(sgd_trial, 100).T
    names = ["default rate, 5 epochs", "default rate, 1 epoch", "1/(100√k) from (2, 2), 10 epochs"]
    table(
        ["Run", "Median distance", "Largest", "Within 0.05"],
        (
            [name, f"{np.median(g):.3f}", f"{g.max():.3f}", f"{np.mean(g < 0.05):.0%}"]
            for name, g in zip(names, gaps, strict=True)
        ),
    )


def additive_trial(seed: int, n: int) -> list[float]:
    rng, grid = np.random.default_rng(seed), np.linspace(-1.7, 1.7, 35)
    u, line, arm = rng.uniform(-2, 2, n), rng.uniform(-2, 2, n), rng.integers(0, 2, n)
    data = simulate.cox_data(
        n, x=np.column_stack([u**2, line, arm]), beta=[0.6, 0.5, -0.7], seed=rng
    )
    fit = coxph_additive("Surv(time, status) ~ u + x2 + x3", data.assign(u=u))
    errors = (
        fit.function("u", grid) - 0.6 * (grid**2 - np.mean(u**2)),
        fit.function("x2", grid) - 0.5 * (grid - line.mean()),
    )
    low, high = fit.conf_int().loc["x3"]
    return [*(np.sqrt(np.mean(error**2)) for error in errors), low <= -0.7 <= high, fit.converged]


def additive() -> None:
    rows = (
        [f"{n:,}", *(f"{v:.3f}" for v in repeat(additive_trial, 300, n).mean(axis=0))]
        for n in (300, 3000)
    )
    table(["n", "RMS error of 0.6·u²", "Of 0.5·x", "Coverage for the factor", "Converged"], rows)


if __name__ == "__main__":
    run(continuous, binary, wilms, sgd, additive)
