"""How often the alarms for rounded times, unequal spread and check() sound, and their cost.

python -m benchmarks.validation.alarms [false_alarms] [true_alarms] [false_findings] [true_findings]
    [costs]

DATA_SETS=10 gives a quick look.
"""

from __future__ import annotations

import os
import warnings
from collections import Counter
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from aftsem import AftsemError, aftsem, coxph, simulate, survreg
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


def weibull_study(rng: Generator, n: int, terms: int, product: float = 0) -> Trial:
    """Correlated covariates, of which one is binary and one skewed. All the models are true."""
    x = (rng.normal(size=(n, terms)) + 0.6 * rng.normal(size=(n, 1))) / 1.17
    x[:, 0], x[:, 2] = x[:, 0] > 0, np.exp(0.7 * x[:, 2])
    errors = weibull_errors(rng, n) + product * (2 * x[:, 0] - 1) * x[:, 1]
    columns = {f"x{k}": column for k, column in enumerate(x.T)}
    slopes = np.r_[0.4, 0.3, -0.3, np.zeros(terms - 3)]
    return observe(columns, slopes, errors, rng.uniform(0, 4, n))


def wrong_times(rng: Generator, distribution: str, factor: float) -> Trial:
    trial = with_errors(rng, 300, distribution)
    trial.data.loc[trial.data.query("status == 1").index[:5], "time"] *= factor
    return trial


def fit_by(model: str, trial: Trial) -> Any:
    formula = trial.formula.replace("log(time)", "time")
    if model == "coxph":
        return coxph(formula, trial.data, **trial.options)
    if model in ("weibull", "lognormal"):
        return survreg(formula, trial.data, dist=model, **trial.options)
    return aftsem(trial.formula, trial.data, method=model, **trial.options)


def finding_rates(design: Design, models: list[str]) -> list[str]:
    """The models take turns. Data that cannot be fitted are left out."""
    counts: Counter[str] = Counter()
    for seed in range(DATA_SETS):
        try:
            fit = fit_by(models[seed % len(models)], design(np.random.default_rng(seed)))
        except AftsemError:
            continue
        found = fit.check().tidy().query("status == 'found'")
        kinds = found["check"].mask(found["check"] + found["term"] == "influence", "wrong times")
        counts.update({"fits", *kinds, *(["any"] if len(found) else [])})
        counts.update({"not influence"} if set(kinds) - {"influence"} else ())
    shown = ("any", "not influence", "interaction", "wrong times")
    return [str(counts["fits"]), *(f"{counts[kind] / counts['fits']:.3f}" for kind in shown)]


def findings_table(cases: list[tuple[str, Design, list[str]]]) -> None:
    header = ["Design", "Fits", "Any finding", "Any but one row's influence", "Interaction"]
    rows = ([name, *finding_rates(design, models)] for name, design, models in cases)
    table([*header, "Wrong times"], rows)


def false_findings() -> None:
    designs = {**DESIGNS, **DISTRIBUTIONS}
    cases = [(name, design, ["gehan", "buckley"]) for name, design in designs.items()]
    for n, terms in ((100, 3), (400, 3), (400, 15)):
        design = partial(weibull_study, n=n, terms=terms)
        cases.append((f"Weibull, {n} rows, {terms} terms", design, ["coxph", "weibull"]))
    findings_table(cases)


def true_findings() -> None:
    cases: list[tuple[str, Design, list[str]]] = []
    for terms in (3, 15):
        design = partial(weibull_study, n=400, terms=terms, product=0.5)
        cases.append((f"A reversal, {terms} terms", design, ["coxph", "weibull", "buckley"]))
    for errors, model in (("normal", "buckley"), ("normal", "lognormal"), ("weibull", "weibull")):
        for factor in (1e4, 1e-4, 365, 1 / 365):
            design = partial(wrong_times, distribution=errors, factor=factor)
            cases.append((f"Five times by {factor:.2g}, {errors} errors, {model}", design, [model]))
    findings_table(cases)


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
    run(false_alarms, true_alarms, false_findings, true_findings, costs)
