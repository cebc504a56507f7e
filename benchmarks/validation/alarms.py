"""How often the alarms for rounded times and unequal spread sound, and what they cost.

python -m benchmarks.validation.alarms [false_alarms] [true_alarms] [costs]

DATA_SETS=10 gives a quick look.
"""

from __future__ import annotations

import os
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.random import Generator

from aftsem import AftsemError, aftsem, simulate
from benchmarks.common import METHODS, once, run, table, timed
from benchmarks.validation.designs import (
    DESIGNS,
    Design,
    Trial,
    arm_and_normal,
    observe,
    weibull_errors,
)

DATA_SETS = int(os.environ.get("DATA_SETS", 400))
HEADER = ["Design", "Data sets", "Rounding warning", "Spread note", "Test rejects at 5%"]


def whole_units(rng: Generator, n: int, level: float, spread: float, follow_up: float) -> Trial:
    columns = {"a": rng.random(n) < 0.5, "b": rng.random(n) < 0.3}
    errors = level + spread * weibull_errors(rng, n)
    trial = observe(columns, [0.25, -0.1], errors, rng.uniform(0, follow_up, n))
    return replace(trial, data=trial.data.assign(time=np.ceil(trial.data["time"])))


def two_spreads(rng: Generator) -> Trial:
    columns = arm_and_normal(rng, 400)
    errors = rng.normal(0, np.exp(0.6 * columns["arm"] - 0.3))
    return observe(columns, [0.5, 0.5], errors, rng.uniform(0, 5, 400))


def fan(rng: Generator) -> Trial:
    x = rng.uniform(-1, 1, 400)
    return observe({"x": x}, [1], rng.normal(0, np.exp(0.8 * x)), np.exp(rng.uniform(-2, 4, 400)))


ROUNDED: dict[str, Design] = {
    "Whole months": partial(whole_units, n=5000, level=2, spread=1, follow_up=60),
    "Whole years": partial(whole_units, n=1000, level=1.3, spread=0.7, follow_up=15),
}
UNEQUAL: dict[str, Design] = {"Spreads of 1 to 1.8 in two arms": two_spreads, "A fan": fan}


def with_errors(rng: Generator, n: int, distribution: str) -> Trial:
    data = simulate.aft_data(n, errors=distribution, censoring=0.4, seed=rng)
    return Trial(data, pd.Series(1.0, index=["z1", "z2", "z3"]))


DISTRIBUTIONS: dict[str, Design] = {
    f"{n} rows, {distribution}": partial(with_errors, n=n, distribution=distribution)
    for distribution in ("weibull", "t", "bimodal")
    for n in (60, 600)
}


def rates(design: Design, methods: list[str], count: int) -> list[str]:
    """The methods take turns. Data that cannot be fitted are left out."""
    outcomes = []
    for seed in range(count):
        trial, method = design(np.random.default_rng(seed)), methods[seed % len(methods)]
        try:
            fit = aftsem(trial.formula, trial.data, method=method, **trial.options)
        except AftsemError:
            continue
        # The fit's warnings and notes. check() is public, but looks harder for rounding.
        found = {diagnostic.code for diagnostic in fit._record.diagnostics}
        outcomes.append(["rounding" in found, "spread" in found, fit.gof("spread").pvalue < 0.05])
    return [str(len(outcomes)), *(f"{rate:.3f}" for rate in np.mean(outcomes, axis=0))]


def exact_or_unequal(designs: dict[str, Design]) -> None:
    methods = ["gehan", "buckley"]
    table(HEADER, ([name, *rates(design, methods, DATA_SETS)] for name, design in designs.items()))


def false_alarms() -> None:
    exact_or_unequal({**DESIGNS, **DISTRIBUTIONS})


def true_alarms() -> None:
    exact_or_unequal(UNEQUAL)
    rows = (
        [f"{name}, {method}", *rates(design, [method], max(DATA_SETS // 10, 1))]
        for name, design in ROUNDED.items()
        for method in METHODS
    )
    table(HEADER, rows)


def shares_of_fit(design: Design, method: str) -> list[str]:
    trial = design(np.random.default_rng(0))
    fit = partial(aftsem, trial.formula, trial.data, method=method)
    whole, _ = timed(fit, 0.2)
    # A result caches its notes and checks, so each timing needs a new fit.
    summary = np.median([once(fit().summary) for _ in range(5)])
    check = np.median([once(fit().check) for _ in range(5)])
    return [f"{summary / whole:.3f}", f"{check / whole:.3f}"]


def costs() -> None:
    designs = {**ROUNDED, **UNEQUAL, "Fixed follow-up": DESIGNS["Fixed follow-up"]}
    rows = (
        [f"{name}, {method}", *shares_of_fit(design, method)]
        for name, design in designs.items()
        for method in ("buckley", "gehan")
    )
    table(["Share of the fit's time", "First summary()", "check()"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    run(false_alarms, true_alarms, costs)
