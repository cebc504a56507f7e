"""How often each limit of a likelihood fit's predictions misses, with about ten events.

python -m benchmarks.validation.few_events [weibull] [lognormal] [spline]
"""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd
from scipy import stats

from aftsem import AftsemError, AftsemWarning, aftsem, survreg
from benchmarks.common import run, table

UNITS, EVENTS, END = 3000, 10, 100.0
LEVELS, EFFECT, SCALE = np.array([-1.0, 0, 1]), 0.3, 0.5  # of the covariate, and on log time
TIMES, SHARES = np.array([30.0, END, 300]), np.array([0.001, 0.01, 0.1])
TARGETS = [*(f"survival at {at:g}" for at in TIMES), *(f"quantile {q:g}" for q in SHARES)]
ERRORS = {"weibull": stats.gumbel_l, "lognormal": stats.norm, "spline": stats.gumbel_l}


def location(model: str, x: np.ndarray) -> np.ndarray:
    return np.log(END) - SCALE * ERRORS[model].ppf(EVENTS / UNITS) + EFFECT * x


def fleet(model: str, levels: np.ndarray, seed: int) -> pd.DataFrame:
    """All are followed to one time. Those who outlive it are counted, in a row for each level."""
    x = levels.repeat(UNITS // len(levels))
    life = np.exp(location(model, x) + SCALE * ERRORS[model].rvs(size=len(x), random_state=seed))
    rows = pd.DataFrame({"time": np.minimum(life, END), "status": life <= END, "x": x})
    return rows.value_counts().rename("n").reset_index()


def limits(model: str, data: pd.DataFrame, terms: str, x: float) -> np.ndarray:
    if model == "spline":
        formula = f"Surv(log(time), status) ~ {terms}"
        fit = aftsem(formula, data, weights="n", method="spline", robust=False)
    else:
        fit = survreg(f"Surv(time, status) ~ {terms}", data, weights="n", dist=model)
    row = pd.DataFrame({"x": [x]})
    curve = fit.predict_survival_function(row, TIMES, interval=True)
    lives = fit.predict_quantile(row, SHARES, interval=True)
    return np.array([np.append(curve[end], lives[end]) for end in ("conf_low", "conf_high")])


def misses(model: str, covariate: bool, sets: int = 1000) -> pd.DataFrame:
    """With a covariate, the predictions are for its level with the fewest events."""
    levels, terms = (LEVELS, "x") if covariate else (np.zeros(1), "1")
    error, centre, found = ERRORS[model], location(model, levels[-1]), []
    true = np.r_[
        error.sf((np.log(TIMES) - centre) / SCALE), np.exp(centre + SCALE * error.ppf(SHARES))
    ]
    for seed in range(sets):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AftsemWarning)  # some times lie past the follow-up
            try:
                found.append(limits(model, fleet(model, levels, seed), terms, levels[-1]))
            except AftsemError:
                continue
    lower, upper = np.stack(found, axis=1)
    columns = {"too high": (lower > true).mean(axis=0), "too low": (upper < true).mean(axis=0)}
    return pd.DataFrame({**columns, "fits": len(found)}, index=TARGETS)


def report(model: str) -> None:
    rows = (
        [covariate, name, f"{high:.3f}", f"{low:.3f}", int(fits)]
        for covariate in (False, True)
        for name, (high, low, fits) in misses(model, covariate).iterrows()
    )
    table(["covariate", "prediction", "lower limit too high", "upper too low", "fits"], rows)


def weibull() -> None:
    report("weibull")


def lognormal() -> None:
    report("lognormal")


def spline() -> None:
    report("spline")


if __name__ == "__main__":
    run(weibull, lognormal, spline)
