"""Coverage, bias and efficiency of the spline fit, for each way of recording times.

Usage: python -m benchmarks.validation.spline [coverage others efficiency]

The rules were worked out on designs with 2 to 20 normal covariates. Those that `aft_data` draws
played no part, nor those of `others` but the one with 20 covariates. DATA_SETS=100 gives a quick
look, and writes nothing.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from aftsem import aftsem, simulate
from benchmarks.common import FORMULA, repeat, run, table
from benchmarks.validation.designs import DESIGNS, Trial, arm_and_normal, observe, weibull_errors

QUICK = int(os.environ.get("DATA_SETS", "0"))
COUNT = QUICK or 1000
RESULTS = Path(__file__).parent / "results"
PLAIN, ROUNDED = "log(time), status", "log(time), status, rounded='up', step=1"

DISTRIBUTIONS: dict[str, Callable[[Generator, int], np.ndarray]] = {
    "normal": lambda rng, n: rng.normal(size=n),
    "weibull": weibull_errors,
    "t": lambda rng, n: rng.standard_t(3, n),
    "bimodal": lambda rng, n: rng.normal(rng.choice([-0.9, 0.9], n), 0.19**0.5),
}


def whole_units(
    rng: Generator, n: int, distribution: str, level: float, scale: float, end: float
) -> Trial:
    columns = {"arm": rng.random(n) < 0.5, "other": rng.random(n) < 0.3}
    errors = level + scale * DISTRIBUTIONS[distribution](rng, n)
    trial = observe(columns, [0.25, -0.1], errors, rng.uniform(0, end, n))
    return Trial(trial.data.assign(time=np.ceil(trial.data["time"])), trial.truth)


def unequal_spread(rng: Generator, n: int, distribution: str) -> Trial:
    columns = arm_and_normal(rng, n)
    median = np.log(np.log(2)) if distribution == "weibull" else 0
    errors = (DISTRIBUTIONS[distribution](rng, n) - median) * np.exp(0.6 * columns["arm"] - 0.3)
    data = observe(columns, [0.5, 0.5], errors, rng.uniform(0, 5, n))
    return Trial(data.data, data.truth, {"spread": "~ arm"})


def drawn(rng: Generator, n: int, distribution: str, **recording: Any) -> Trial:
    data = simulate.aft_data(n, errors=distribution, seed=rng, **recording)
    truth = pd.Series(1.0, index=["z1", "z2", "z3"])
    if "treatment" not in recording:
        return Trial(data, truth)
    truth["treated"] = recording["treatment"]
    return Trial(data, truth, {"id": "id"})


RECORDINGS = {
    "Exact": (drawn, PLAIN),
    "Whole months": (partial(whole_units, level=2, scale=1, end=60), ROUNDED),
    "Whole years": (partial(whole_units, level=1.3, scale=0.7, end=15), ROUNDED),
    "Unequal spread": (unequal_spread, PLAIN),
    "Visits": (partial(drawn, visits=5), "log(lower), log(upper), type='interval2'"),
    "Late entry": (partial(drawn, entry=5), "log(entry), log(time), status"),
    "Later treatment": (partial(drawn, treatment=0.5), "log(start), log(stop), status"),
}
CELLS = [(name, distribution, 200) for name in RECORDINGS for distribution in DISTRIBUTIONS] + [
    ("Whole months", "weibull", 5000),
    ("Whole years", "weibull", 1000),
    ("Unequal spread", "normal", 400),
]


def outcome(trial: Trial, response: str) -> np.ndarray:
    """For each coefficient: its error, whether its interval covers, and whether the fit failed."""
    formula = f"Surv({response}) ~ " + " + ".join(trial.truth.index)
    fit = aftsem(formula, trial.data, method="spline", **trial.options)
    truth, (low, high) = trial.truth.to_numpy(), fit.conf_int().to_numpy().T
    failed = np.full(len(truth), not fit.converged or fit.bse.isna().any())  # or is infinite
    return np.array([fit.params.to_numpy() - truth, (low <= truth) & (truth <= high), failed])


def of_recording(seed: int, name: str, distribution: str, n: int) -> np.ndarray:
    design, response = RECORDINGS[name]
    return outcome(design(np.random.default_rng([seed, n]), n, distribution), response)


def of_design(seed: int, name: str) -> np.ndarray:
    return outcome(DESIGNS[name](np.random.default_rng(seed)), PLAIN)


def report(name: str, header: list[str], trial: Callable[..., Any], cells: list[Any]) -> None:
    found = []

    def rows() -> Iterator[list[Any]]:
        for cell in cells:
            errors, covers, failed = repeat(trial, COUNT, *cell).swapaxes(0, 1)
            errors = errors[failed[:, 0] == 0]
            rates, biases = covers.mean(axis=0), errors.mean(axis=0) / errors.std(axis=0)
            for place, pair in enumerate(zip(rates, biases, strict=True)):
                found.append([*cell, place + 1, *pair, failed.mean()])
            shown = [" ".join(f"{rate:.3f}" for rate in rates), f"{np.abs(biases).max():.2f}"]
            yield [*cell, *shown, f"{failed.mean():.1%}"]

    table([*header, "Coverage", "Largest bias, in standard errors", "Failures"], rows())
    if not QUICK:
        columns = [*map(str.lower, header), "coefficient", "coverage", "bias", "failures"]
        pd.DataFrame(found, columns=columns).round(4).to_csv(RESULTS / f"{name}.csv", index=False)


def coverage() -> None:
    report("spline", ["Times", "Errors", "Rows"], of_recording, CELLS)


def others() -> None:
    names = ["10 clusters of 30", "`diabetic`, pairs", "Case-cohort weights"]
    names += ["A skewed covariate", "20 covariates, 200 rows", "12 exposed in 300"]
    names += ["`lung`", "`veteran`", "`stanford`, two humps"]
    report("spline_other_designs", ["Design"], of_design, [(name,) for name in names])


def squared_errors(seed: int, distribution: str, n: int) -> list[np.ndarray]:
    data = simulate.aft_data(n, errors=distribution, seed=seed)
    return [(aftsem(FORMULA, data, method=m).params - 1) ** 2 for m in ("spline", "gehan")]


def efficiency() -> None:
    def cell(distribution: str, n: int) -> str:
        spline, gehan = repeat(squared_errors, COUNT, distribution, n).mean(axis=0)
        return " ".join(f"{ratio:.2f}" for ratio in spline / gehan)

    rows = (
        [distribution, cell(distribution, 200), cell(distribution, 1000)]
        for distribution in ("normal", "bimodal")
    )
    table(["Mean squared error over Gehan's", "200 rows", "1,000 rows"], rows)


if __name__ == "__main__":
    run(coverage, others, efficiency)
