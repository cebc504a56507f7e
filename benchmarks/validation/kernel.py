"""Coverage, bias, efficiency and cost of method="kernel".

Usage: python benchmarks/validate_kernel.py [laws designs cost]

The standard errors were worked out on `IN_VIEW` and on designs with two to eight covariates. Those
that `aft_data` draws played no part, nor did `UNSEEN`. DATA_SETS=100 gives a quick look.
"""

from __future__ import annotations

import warnings
from functools import partial
from typing import Any

import numpy as np
from common import FORMULA, run, table, timed, trials
from designs import DESIGNS, Design, Trial
from validate_spline import COUNT, LAWS, drawn, whole_units

from aftsem import aftsem, simulate

IN_VIEW = ["A skewed covariate", "12 exposed in 300", "Censoring by covariates"]
IN_VIEW += ["20 covariates, 200 rows", "Fixed follow-up"]
UNSEEN = ["`stanford`, two humps", "`diabetic`, pairs", "20 clusters of 15", "`nwtco`, weighted"]
ROUNDED = partial(whole_units, n=300, law="weibull", level=2, scale=1, end=60)


def judged(trial: Trial, **options: Any) -> tuple[np.ndarray, Any]:
    """For each coefficient: its error, its standard error, whether it is covered; any warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = aftsem(trial.formula, trial.data, **trial.options, **options)
    truth, (low, high) = trial.truth.to_numpy(), fit.conf_int().to_numpy().T
    covered, warned = (low <= truth) & (truth <= high), np.full(len(truth), bool(caught))
    return np.array([fit.params.to_numpy() - truth, fit.bse, covered, warned]), fit


def outcome(seed: int, design: Design) -> np.ndarray:
    trial = design(np.random.default_rng(seed))
    found, fit = judged(trial, method="kernel")
    return np.vstack([found, fit.betafirst - trial.truth])  # the start is Gehan's estimate


def listed(values: np.ndarray, digits: int) -> str:
    if len(values) > 5:
        return f"{values.min():.{digits}f}–{values.max():.{digits}f}"
    return " ".join(f"{value:.{digits}f}" for value in values)


def report(designs: dict[str, Design]) -> None:
    def row(name: str) -> list[str]:
        found = np.array(trials(outcome, COUNT, designs[name]))
        errors, _, covered, warned, gehan = found[np.isfinite(found).all((1, 2))].swapaxes(0, 1)
        bias = np.abs(errors.mean(axis=0) / errors.std(axis=0)).max()
        ratios = (errors**2).mean(axis=0) / (gehan**2).mean(axis=0)
        coverage = listed(covered.mean(axis=0), 3)
        return [name, coverage, f"{bias:.2f}", listed(ratios, 2), f"{warned.mean():.0%}"]

    table(["Design", "Coverage", "Largest bias", "MSE over Gehan's", "Warned"], map(row, designs))


def laws() -> None:
    cells = [(law, 200) for law in LAWS] + [("normal", 1000), ("bimodal", 1000)]
    report({f"{law}, {n:,} rows": partial(drawn, n=n, law=law) for law, n in cells})


def designs() -> None:
    report({**{name: DESIGNS[name] for name in IN_VIEW + UNSEEN}, "Whole months": ROUNDED})


def cost() -> None:
    data = simulate.aft_data(100_000, seed=1)
    gehan, kernel = (
        timed(partial(aftsem, FORMULA, data, method=m))[0] for m in ("gehan", "kernel")
    )
    table(["100,000 rows", "Gehan fits"], [["kernel", f"{kernel / gehan:.1f}"]])


if __name__ == "__main__":
    run(laws, designs, cost)
