"""Coverage and efficiency of method="gehan-induced" and method="huber".

Usage: python -m benchmarks.validation.induced_and_huber [coverage efficiency]

huber's correction for leverage was prompted by the designs with a rare level.
DATA_SETS=200 gives a quick look.
"""

from __future__ import annotations

import numpy as np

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


if __name__ == "__main__":
    run(coverage, efficiency)
