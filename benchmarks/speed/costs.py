"""What the dearer methods cost beside Gehan's, and adjusted contrasts beside their fit.

Usage: python -m benchmarks.speed.costs [methods exchangeable heteroscedastic contrasts]
"""

from __future__ import annotations

import time
import tracemalloc
import warnings
from functools import partial

import numpy as np

from aftsem import AftsemWarning, aftsem, simulate
from benchmarks.common import FORMULA, run, table, timed
from benchmarks.validation.contrasts import MODELS, TAU, TIMES, confounded
from benchmarks.validation.exchangeable import triples
from benchmarks.validation.heteroscedastic import DESIGNS, METHODS


def methods() -> None:
    fit = partial(aftsem, FORMULA, simulate.aft_data(100_000, seed=1))
    gehan, names = timed(partial(fit, method="gehan"))[0], ["gehan-induced", "huber", "kernel"]
    rows = ([name, f"{timed(partial(fit, method=name))[0] / gehan:.1f}"] for name in names)
    table(["100,000 rows", "Gehan fits"], rows)


def exchangeable() -> None:
    trial = triples(np.random.default_rng(1), 0.7, 33_334)
    fit = partial(aftsem, trial.formula, trial.data)
    gehan = timed(partial(fit, method="gehan"))[0]
    ours = timed(partial(fit, corstr="exchangeable", **trial.options))[0]
    table(["100,000 rows", "Gehan fits"], [["exchangeable", f"{ours / gehan:.1f}"]])


def heteroscedastic() -> None:
    def row(name: str) -> list[str]:
        trial = DESIGNS[name](np.random.default_rng(0), 100_000)
        gehan, *others = (
            timed(partial(aftsem, trial.formula, trial.data, method=method), 1)[0]
            for method in ["gehan", *METHODS[1:]]
        )
        return [name, f"{gehan:.2f} s", *(f"{seconds / gehan:.1f}" for seconds in others)]

    header = ["100,000 rows, in Gehan fits", "gehan", *METHODS[1:]]
    table(header, map(row, ["Fan", "Widening, logistic"]))


def contrasts() -> None:
    """CPU seconds on a million rows, and the memory that the call adds at its peak."""
    data, rows = confounded(0, 1_000_000), []
    for name, fitter in MODELS.items():
        marks = [time.process_time()]
        fit = fitter(data)
        marks.append(time.process_time())
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AftsemWarning)
            fit.adjusted_survival("arm", np.linspace(0.1, TAU, 20), interval=True)
            marks.append(time.process_time())
            tracemalloc.start()
            fit.contrast("arm", times=TIMES, tau=TAU)
            marks.append(time.process_time())
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        rows.append([name, *(f"{step:.1f}" for step in np.diff(marks)), f"{peak / 1e6:.0f}"])
    table(["model", "fit", "curves with intervals", "contrast", "contrast, MB"], rows)


if __name__ == "__main__":
    run(methods, exchangeable, heteroscedastic, contrasts)
