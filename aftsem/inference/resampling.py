"""The one resampling engine: statistics under weights multiplied by Exp(1) draws."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from ..errors import check_count
from .parallel import SEED_BYTES, Runner, Seed, spawn_seeds

# From a row of multipliers for each replicate to a row of results for each.
Statistic = Callable[[np.ndarray], np.ndarray]

_CELLS = 200_000
_MOST = 50
_USUAL_WIDTH = 16
_COPIES = 3  # of the results: in batches, joined, and while they are summarised


def perturb(
    statistic: Statistic,
    units: np.ndarray,
    count: int,
    seed: Seed,
    runner: Runner,
    width: int = _USUAL_WIDTH,
) -> np.ndarray:
    """`count` replicates of a statistic. Rows with the same code in `units` share a multiplier.

    Replicates are drawn in batches whose size depends on the data alone, each from a new seed.
    So memory holds one batch, and the numbers are the same on any number of workers.
    `width` is about how many numbers a replicate returns.
    """
    batch = min(max(_CELLS // len(units), 1), _MOST)
    check_count("resample", count, 1, 8 * width * _COPIES + SEED_BYTES // batch)
    sizes = [min(batch, count - first) for first in range(0, count, batch)]
    items = list(zip(spawn_seeds(seed, len(sizes)), sizes, strict=True))
    return np.concatenate(
        list(runner.run(partial(_batch, statistic, units), items, sizes, "Resampling"))
    )


def _batch(
    statistic: Statistic, units: np.ndarray, item: tuple[np.random.SeedSequence, int]
) -> np.ndarray:
    seed, size = item
    draws = np.random.default_rng(seed).standard_exponential((size, int(units.max()) + 1))
    return statistic(draws.take(units, axis=1))


def resampling_units(cluster: np.ndarray | None, *keys: np.ndarray) -> np.ndarray:
    """The clusters, or else the rows numbered by value, so that their order is immaterial."""
    if cluster is not None:
        return cluster
    units = np.empty(len(keys[0]), dtype=np.intp)
    units[np.lexsort(keys[::-1])] = np.arange(len(units))
    return units
