"""How often an interval misses the cure fraction without a warning, when the tail may be wrong.

Usage: python -m benchmarks.validation.cure_tails [short long unseen]

The designs of `unseen` were first run after the rule and its thresholds were fixed.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from aftsem import aftsem, survreg
from benchmarks.common import run, table
from benchmarks.validation.aft import QUICK

STUDIES, FIRST_SEED = QUICK or 100, 1000
MODELS = ("weibull", "lognormal", "loglogistic", "spline")
# Errors of log time, with median 0 and the quartile range of the standard normal.
TAILS = {
    "lognormal": stats.norm(),
    "weibull": stats.gumbel_l(0.3144, 0.8578),
    "loglogistic": stats.logistic(0, 0.6139),
}


@dataclass(frozen=True)
class Trial:
    end: float  # of follow-up; the untreated uncured have the median time 1
    first_censoring: float = 0
    rows: int = 600
    scale: float = 1
    cured: tuple[float, float] = (0.4, 0.4)  # in each arm


def study(trial: Trial, tail: str, model: str, seed: int, with_interval: bool) -> list[bool]:
    """Whether the untreated arm's interval missed without a warning, and whether the fit warned."""
    rng = np.random.default_rng(seed)
    arm = rng.integers(0, 2, trial.rows)
    life = np.exp(0.4 * arm + trial.scale * TAILS[tail].rvs(trial.rows, random_state=rng))
    life[rng.random(trial.rows) < np.take(trial.cured, arm)] = np.inf
    end = rng.uniform(trial.first_censoring, trial.end, trial.rows)
    data = pd.DataFrame({"time": np.minimum(life, end), "status": life <= end, "arm": arm})
    cure = "~ arm" if np.ptp(trial.cured) else "~ 1"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if model == "spline":
            fit = aftsem("Surv(log(time), status) ~ arm", data, method=model, cure=cure)
        else:
            fit = survreg("Surv(time, status) ~ arm", data, dist=model, cure=cure)
    if caught or not with_interval:
        return [False, bool(caught)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # only a warning at the fit counts
        _, low, high = fit.cure_fraction({"arm": [0]}, interval=True).iloc[0]
    return [not low < trial.cured[0] < high, False]


def report(trials: dict[str, Trial], models: tuple[str, ...], with_interval: bool = True) -> None:
    def cell(trial: Trial, tail: str, model: str) -> str:
        seeds = range(FIRST_SEED, FIRST_SEED + STUDIES)
        rates = np.mean([study(trial, tail, model, seed, with_interval) for seed in seeds], axis=0)
        return " / ".join(f"{rate:.2f}" for rate in rates[0 if with_interval else 1 :])

    rows = (
        [name, tail, *(cell(trial, tail, model) for model in models)]
        for name, trial in trials.items()
        for tail in TAILS
    )
    table(["Design", "True tail", *models], rows)


def short() -> None:
    report({"0 to 3": Trial(3), "0 to 6": Trial(6)}, MODELS)


def long() -> None:
    report({"0 to 30": Trial(30), "0 to 100": Trial(100)}, MODELS, with_interval=False)


def unseen() -> None:
    trials = {
        "4 to 5, cure by arm": Trial(5, 4, rows=1000, scale=0.8, cured=(0.25, 0.5)),
        "20 to 30, cure by arm": Trial(30, 20, rows=300, scale=0.7, cured=(0.6, 0.7)),
    }
    report(trials, ("weibull", "spline"))


if __name__ == "__main__":
    run(short, long, unseen)
