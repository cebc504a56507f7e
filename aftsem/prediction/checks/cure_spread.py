"""The score test of an unequal spread among the uncured.

A row's survival is S = p + (1 - p) S0((y - m) / s), and H = -log S. With D the derivative of H by
m, that by log s is (y - m) D, and that by the log odds of p is -p (1 - S) / S. Over a stretch of
time, the change in each derivative over the change in H is a covariate of the log hazard.
"""

from __future__ import annotations

import numpy as np

from .exposure import STRETCHES, Departure, RowExposure, centred, ratio

_STEP = 1e-4  # of the central difference, in standard deviations of the response


def spread_of_uncured(exposure: RowExposure, location: np.ndarray) -> Departure:
    """`location` is m. The slopes of the result are those of log s, in the model's columns."""
    design, rows = exposure.design, exposure.rows
    times = exposure.event_quantiles(design.time, np.arange(1, STRETCHES + 1) / STRETCHES)[:, None]
    hazards, step = exposure.hazard(times), _STEP * design.time.std()
    by_location = (exposure.hazard(times - step) - exposure.hazard(times + step)) / (2 * step)
    cured = exposure.curves.survival(rows, np.array([[np.inf]]))
    derivatives = [by_location, (times - location) * by_location, -cured * np.expm1(hazards)]
    increments = np.diff(hazards, axis=0, prepend=0)
    shift, widening, curing = (
        ratio(np.diff(derivative, axis=0, prepend=0), increments) for derivative in derivatives
    )

    def standardised(x: np.ndarray | None) -> np.ndarray:
        """With an intercept."""
        x = centred(design.x[:, :0] if x is None else x, exposure.weights, None)
        return np.column_stack([np.ones(len(x)), ratio(x, x.std(axis=0))])

    x, stretches = standardised(design.x), exposure.by_time()
    parts = [
        (x, shift * design.time.std()),
        (standardised(design.spread), widening),
        (standardised(design.cure), curing),
        (x[:, 1:], widening),
    ]
    covariates = (
        np.hstack([columns * factors[k][:, None] for columns, factors in parts])
        for k in range(STRETCHES)
    )
    ends = np.cumsum([columns.shape[1] for columns, _ in parts])[-2:]
    units = np.concatenate([np.ones(ends[0]), design.x.std(axis=0)])
    return stretches.tests_of_covariates(covariates, ends, units)[0]
