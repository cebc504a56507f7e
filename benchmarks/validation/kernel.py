"""Coverage, bias and efficiency of method="kernel".

Usage: python -m benchmarks.validation.kernel [distributions designs]

No rule was tuned on `UNSEEN`, or on the designs that `aft_data` draws.
DATA_SETS=100 gives a quick look.
"""

from __future__ import annotations

import warnings
from functools import partial
from typing import Any

import numpy as np

from aftsem import aftsem
from benchmarks.common import run, table, trials
from benchmarks.validation.designs import DESIGNS, Design, Trial
from benchmarks.validation.spline import COUNT, DISTRIBUTIONS, drawn, whole_units

IN_VIEW = ["A skewed covariate", "12 exposed in 300", "Censoring by covariates"]
IN_VIEW += ["20 covariates, 200 rows", "Fixed follow-up"]
UNSEEN = ["`stanford`, two humps", "`diabetic`, pairs", "20 clusters of 15", "`nwtco`, weighted"]
ROUNDED = partial(whole_units, n=300, distribution="weibull", level=2, scale=1, end=60)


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


def distributions() -> None:
    cells = [(distribution, 200) for distribution in DISTRIBUTIONS] + [
        ("normal", 1000),
        ("bimodal", 1000),
    ]
    report(
        {
            f"{distribution}, {n:,} rows": partial(drawn, n=n, distribution=distribution)
            for distribution, n in cells
        }
    )


def designs() -> None:
    report({**{name: DESIGNS[name] for name in IN_VIEW + UNSEEN}, "Whole months": ROUNDED})


if __name__ == "__main__":
    run(distributions, designs)
