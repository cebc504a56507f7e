"""Coverage and efficiency of method="gehan-induced" and method="huber".

Usage: python -m benchmarks.validation.induced_and_huber [coverage efficiency smoothing_bias]

huber's correction for leverage was prompted by the designs with a rare level.
DATA_SETS=200 gives a quick look.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from aftsem import aftsem
from benchmarks.common import repeat, run, table
from benchmarks.validation.aft import QUICK, Outcomes, fits, of_coefficients, rates, span
from benchmarks.validation.designs import DESIGNS, ORDINARY, arm_and_normal, observe

METHODS = ["gehan-induced", "huber"]
ERRORS = {
    "normal": lambda rng, n: rng.normal(size=n),
    "t with 2 df": lambda rng, n: rng.standard_t(2, n),
}


def covered(seed: int, design: str) -> Outcomes:
    trial = DESIGNS[design](np.random.default_rng(seed))
    return of_coefficients(trial, fits(trial, METHODS))


def coverage() -> None:
    rows = (
        [design, *(span(frame, "covers", [method]) for method in METHODS)]
        for design, frame in rates("induced_and_huber", covered, ORDINARY, 1000)
    )
    table(["Design", *METHODS], rows)


def squared_errors(seed: int, errors: str, n: int = 200) -> list[np.ndarray]:
    rng = np.random.default_rng(seed)
    trial = observe(
        arm_and_normal(rng, n), [0.5, 0.5], ERRORS[errors](rng, n), rng.uniform(0, 8, n)
    )
    return [(fit.params - trial.truth) ** 2 for _, fit in fits(trial, ["buckley", *METHODS])]


def efficiency() -> None:
    """Each coefficient's mean squared error, over that of buckley."""
    rows = []
    for errors in ERRORS:
        buckley, *others = repeat(squared_errors, QUICK or 1000, errors).mean(axis=0)
        rows.append([errors, *(" ".join(f"{r:.2f}" for r in own / buckley) for own in others)])
    table(["Errors", *METHODS], rows)


def smoothed_and_exact(seed: int, n: int, events: int, effect: float) -> list[float]:
    rng, arm = np.random.default_rng(seed), np.arange(n) % 2
    x = rng.normal(size=n)
    life = np.exp(effect * arm + 0.5 * x) * rng.exponential(size=n)
    end = np.sort(life)[events - 1]
    data = pd.DataFrame({"time": np.minimum(life, end), "status": life <= end, "arm": arm, "x": x})
    exact, smoothed = (
        aftsem("Surv(log(time), status) ~ arm + x", data, method=method)
        for method in ("gehan", "gehan-induced")
    )
    warned = any(one.code == "smoothing bias" for one in smoothed._record.of_fit)
    return [exact.params["arm"], smoothed.params["arm"], warned]


def smoothing_bias() -> None:
    """Follow-up ends at a given number of events. Infinite estimates are left out."""
    rows = []
    designs = [(200, 20, -2), (400, 40, -2), (800, 80, -2), (3000, 20, -1), (100, 70, -1)]
    for n, events, effect in designs:
        found = repeat(smoothed_and_exact, QUICK or 200, n, events, effect)
        exact, smoothed, warned = found[np.isfinite(found[:, 0])].T
        ratios = smoothed / exact
        shown = np.median(ratios), warned.mean(), np.median(ratios[warned == 0])
        rows.append([n, events, effect, *(f"{value:.2f}" for value in shown)])
    table(["Rows", "Events", "Effect", "Median over gehan's", "Warned", "If silent"], rows)


if __name__ == "__main__":
    run(coverage, efficiency, smoothing_bias)
