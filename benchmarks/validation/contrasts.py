"""Coverage of adjusted contrasts under confounding.

python -m benchmarks.validation.contrasts [aft] [cox]
"""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd

from aftsem import AftsemWarning, aftsem, coxph
from benchmarks.common import run, table

TIMES, TAU = [0.5, 1.5], 2.0
TARGETS = [*(f"survival at {at:g}" for at in TIMES), f"restricted mean to {TAU:g}"]
SHAPE = 1.5  # Weibull times, for which both models hold
MODELS = {
    "aft": lambda data: aftsem("Surv(log(time), status) ~ arm * z", data, method="gehan"),
    "cox": lambda data: coxph("Surv(time, status) ~ arm * z", data),
}


def scale(arm: np.ndarray | int, z: np.ndarray) -> np.ndarray:
    """The benefit varies with z, so that the sampled covariates matter to the contrast."""
    return np.exp(0.4 * arm - 0.6 * z + 0.5 * arm * z)


def confounded(seed: int, rows: int) -> pd.DataFrame:
    """The sicker are treated more often."""
    rng = np.random.default_rng(seed)
    z = rng.standard_normal(rows)
    arm = (rng.random(rows) < 1 / (1 + np.exp(-z))).astype(int)
    life, end = scale(arm, z) * rng.weibull(SHAPE, rows), rng.uniform(0, 5, rows)
    return pd.DataFrame({"time": np.minimum(life, end), "status": life <= end, "arm": arm, "z": z})


def truth() -> np.ndarray:
    """By quadrature over z and over time."""
    z, weights = np.polynomial.hermite_e.hermegauss(60)

    def gap(times: np.ndarray) -> np.ndarray:
        control, treated = (np.exp(-((times[:, None] / scale(arm, z)) ** SHAPE)) for arm in (0, 1))
        return (treated - control) @ weights / weights.sum()

    midpoints = (np.arange(2000) + 0.5) / 2000 * TAU
    return np.append(gap(np.array(TIMES)), gap(midpoints).mean() * TAU)


def coverage(model: str, sets: int = 1000, rows: int = 300, draws: int = 100) -> pd.DataFrame:
    found = []
    for seed in range(sets):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AftsemWarning)  # some curves end before tau
            fit = MODELS[model](confounded(seed, rows))
            result = fit.contrast("arm", times=TIMES, tau=TAU, resample=draws, seed=sets + seed)
        found.append(result[["estimate", "std_error", "conf_low", "conf_high"]].to_numpy().T)
    estimate, error, lower, upper = np.stack(found, axis=1)
    true = truth()
    columns = {
        "truth": true,
        "bias": estimate.mean(axis=0) - true,
        "SE / SD": error.mean(axis=0) / estimate.std(axis=0, ddof=1),
        "coverage": ((lower <= true) & (true <= upper)).mean(axis=0),
    }
    return pd.DataFrame(columns, index=TARGETS)


def report(model: str) -> None:
    found = coverage(model)
    rows = ([name, *(f"{value:.3f}" for value in row)] for name, row in found.iterrows())
    table(["contrast", *found.columns], rows)


def aft() -> None:
    report("aft")


def cox() -> None:
    report("cox")


if __name__ == "__main__":
    run(aft, cox)
