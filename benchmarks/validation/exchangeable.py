"""Coverage and gain of corstr="exchangeable".

Usage: python -m benchmarks.validation.exchangeable [coverage]

No rule was chosen with these designs in view. DATA_SETS=100 gives a quick look.
"""

from __future__ import annotations

from functools import partial

import numpy as np
from numpy.random import Generator

from benchmarks.common import run, table, trials
from benchmarks.validation.designs import DESIGNS, Design, Trial, arm_and_normal, observe
from benchmarks.validation.kernel import judged, listed
from benchmarks.validation.spline import COUNT


def triples(rng: Generator, correlation: float, count: int = 100) -> Trial:
    """Both covariates vary within clusters, and about a quarter of the rows are censored."""
    group, n = np.arange(count).repeat(3), 3 * count
    shared, own = rng.normal(size=count)[group], rng.normal(size=n)
    errors = np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own
    columns, limit = arm_and_normal(rng, n), rng.uniform(0, 8, n)
    return observe(columns, [0.5, 0.5], errors, limit, options={"cluster": group})


CLUSTERED: dict[str, Design] = {
    "100 triples, correlated at 0.7": partial(triples, correlation=0.7),
    "100 triples, independent": partial(triples, correlation=0.0),
    **{name: DESIGNS[name] for name in ("10 clusters of 30", "`veteran`, 25 centres")},
}


def outcome(seed: int, design: Design) -> list[np.ndarray]:
    trial = design(np.random.default_rng(seed))
    return [judged(trial, corstr=corstr)[0] for corstr in ("exchangeable", "independence")]


def coverage() -> None:
    def row(name: str) -> list[str]:
        found, plain = np.array(trials(outcome, COUNT, CLUSTERED[name])).transpose(1, 2, 0, 3)
        stated = np.nanmedian(found[1] / plain[1], axis=0)
        real = found[0].std(axis=0) / plain[0].std(axis=0)
        return [name, listed(found[2].mean(axis=0), 3), listed(stated, 2), listed(real, 2)]

    header = ["Design", "Coverage", "Standard error, over independence's", "True spread, likewise"]
    table(header, map(row, CLUSTERED))


if __name__ == "__main__":
    run(coverage)
