"""Bias and coverage of ``buckley-local`` and ``buckley-weighted``.

Usage: python -m benchmarks.validation.heteroscedastic [coefficients predictions unseen_tails]

Of these designs, the first two were in view while the rules were worked out. The others were first
run when the rules were final. DATA_SETS=100 gives a quick look.
"""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.stats import norm

from aftsem import aftsem, simulate
from benchmarks.common import repeat, run, table
from benchmarks.validation.designs import Trial, observe, weibull_errors

COUNT = int(os.environ.get("DATA_SETS", "1000"))
METHODS = ["buckley", "buckley-local", "buckley-weighted"]


def fan(rng: Generator, n: int = 400, growth: float = 0.8) -> Trial:
    x = rng.uniform(-1, 1, n)
    errors = np.exp(growth * x) * rng.normal(size=n)
    return observe({"x": x}, [1], errors, np.exp(rng.uniform(-2, 4, n)))


def three_covariates(rng: Generator, n: int = 400) -> Trial:
    """Logistic errors whose spread grows along an S, and censoring that depends on the arm."""
    columns = {"arm": rng.random(n) < 0.5, "normal": rng.normal(size=n), "idle": rng.random(n)}
    predictor = 0.6 * columns["arm"] + 0.5 * columns["normal"]
    errors = (0.45 + 0.25 * np.tanh(predictor)) * rng.logistic(size=n)
    limit = np.exp(rng.normal(1.6 - 0.5 * columns["arm"], 1.3))
    return observe(columns, [0.6, 0.5, 0], errors, limit)


def narrowing(rng: Generator, n: int = 400) -> Trial:
    """Weibull errors with a mean of zero, whose spread falls, and uniform censoring."""
    columns = {"arm": rng.random(n) < 0.3, "skewed": rng.gamma(4, 0.5, n)}
    predictor = -0.5 * columns["arm"] + 0.4 * columns["skewed"]
    errors = np.exp(-0.6 * predictor) * (weibull_errors(rng, n) + np.euler_gamma)
    return observe(columns, [-0.5, 0.4], errors, rng.uniform(0, 7, n))


def heavy_tails(rng: Generator, n: int = 400) -> Trial:
    """One distribution, Student's t with 5 degrees of freedom, and exponential censoring."""
    columns = {"arm": rng.random(n) < 0.5, "uniform": rng.uniform(-1, 1, n)}
    return observe(columns, [0.5, -0.7], 0.7 * rng.standard_t(5, n), rng.exponential(4, n))


DESIGNS = {
    "Fan": fan,
    "Equal spread": partial(fan, growth=0),
    "Widening, logistic": three_covariates,
    "Narrowing, Weibull": narrowing,
    "Equal spread, t": heavy_tails,
}


def errors_and_hits(seed: int, design: str) -> list[list[pd.Series]]:
    trial, found = DESIGNS[design](np.random.default_rng(seed)), []
    for method in METHODS:
        fit = aftsem(trial.formula, trial.data, method=method)
        low, high = fit.conf_int().to_numpy().T
        found.append([fit.params - trial.truth, (low <= trial.truth) & (trial.truth <= high)])
    return found


def coefficients() -> None:
    def rows() -> Iterator[list[str]]:
        for name, design in DESIGNS.items():
            errors, hits = repeat(errors_and_hits, COUNT, name).transpose(2, 3, 1, 0)
            for term, error, hit in zip(
                design(np.random.default_rng(0)).truth.index, errors, hits, strict=True
            ):
                squares = np.mean(error**2, axis=1)
                figures = zip(
                    error.mean(axis=1), hit.mean(axis=1), squares / squares[0], strict=True
                )
                yield [name, term, *("{:+.3f}, {:.3f}, {:.2f}".format(*each) for each in figures)]

    print("Each cell: bias, coverage of 95% intervals, mean squared error over buckley's.")
    table(["Design", "Term", *METHODS], rows())


def quartile_hits(seed: int, method: str) -> np.ndarray:
    """Whether the interval holds the true lower quartile, near both ends of the fan."""
    trial, x = fan(np.random.default_rng(seed)), np.array([-0.7, 0.7])
    fit, times = (
        aftsem(trial.formula, trial.data, method=method),
        np.exp(x + np.exp(0.8 * x) * norm.ppf(0.25)),
    )
    found = fit.predict_quantile({"x": x}, 0.25, interval=True, resample=79, seed=seed)
    return np.ravel(
        (found["conf_low"].to_numpy() <= times) & (times <= found["conf_high"].to_numpy())
    )


def predictions() -> None:
    def row(method: str) -> list[str]:
        return [
            method,
            *(f"{share:.3f}" for share in repeat(quartile_hits, COUNT, method).mean(axis=0)),
        ]

    table(["Coverage of the lower quartile", "x = -0.7", "x = 0.7"], map(row, METHODS))


def misses_and_warning(seed: int, method: str, spread: list[float]) -> list[bool]:
    data = simulate.aft_data(400, censoring=0.4, spread=spread, seed=seed)
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = aftsem("Surv(log(time), status) ~ z1 + z2 + z3", data, method=method)
    low, high = fit.conf_int().to_numpy().T
    return [*((low > 1) | (high < 1)), bool(caught)]


def unseen_tails() -> None:
    """About a fifth of the rows outlive the follow-up."""
    spreads = {"Equal": [0, 0, 0], "By predictor": [0.3, 0.3, 0.3], "By group": [0.6, 0, 0]}

    def rows() -> Iterator[list[str]]:
        for name, spread in spreads.items():
            for method in METHODS[1:]:
                shares = repeat(misses_and_warning, COUNT, method, spread).mean(axis=0)
                yield [name, method, *(f"{share:.3f}" for share in shares)]

    table(["Spread", "Method", "z1 missed", "z2 missed", "z3 missed", "Warned"], rows())


if __name__ == "__main__":
    run(coefficients, predictions, unseen_tails)
