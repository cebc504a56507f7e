"""Run independent tasks through joblib, with results that do not depend on where they ran."""

from __future__ import annotations

import numbers
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..errors import AftsemError, has_stderr, is_interactive
from . import blas

SEED_BYTES = 1000  # a spawned seed, with the task that carries it
Seed = int | np.random.Generator | None
_PATIENCE = 2.0  # seconds before a run counts as long


def spawn_seeds(seed: Seed, count: int) -> list[np.random.SeedSequence]:
    return np.random.SeedSequence(generator(seed).integers(2**63, size=2).tolist()).spawn(count)


def generator(seed: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise AftsemError(
            f"seed must be a whole number from 0 up or a numpy Generator, not {seed!r}."
        ) from None


@dataclass(frozen=True)
class Runner:
    n_jobs: int | None = None
    progress: bool | str = "auto"

    def __post_init__(self) -> None:
        if self.n_jobs is not None and (
            not isinstance(self.n_jobs, numbers.Integral) or not self.n_jobs
        ):
            raise AftsemError(
                f"n_jobs must be a number of workers, -1 for all, or None, not {self.n_jobs!r}."
            )
        if self.progress not in (True, False, "auto"):
            raise AftsemError(f"progress must be True, False or 'auto', not {self.progress!r}.")

    def run(
        self, task: Callable[[Any], Any], items: Sequence[Any], sizes: Sequence[int], label: str
    ) -> Iterator[Any]:
        """Yield ``task(item)`` in order. `sizes` is each item's share of the progress bar."""
        from joblib import Parallel

        try:
            pool = Parallel(self.n_jobs, return_as="generator")
        except ValueError:  # a backend that cannot stream its results
            pool = Parallel(self.n_jobs)
        started, done, bar = time.monotonic(), 0, None
        with blas.single_threaded_run() as run, ExitStack() as closing:
            # The data ride in the function. As an argument, Dask would scatter them to one worker
            # and lose them with it.
            call = partial(blas.on_one_thread, run, task)
            tasks: Iterator[Any] = ((call, (item,), {}) for item in items)
            for size, result in zip(sizes, pool(tasks), strict=True):
                if bar is None and self._shows_progress(started):
                    from tqdm import tqdm

                    leave = self.progress is True
                    bar = tqdm(total=sum(sizes), initial=done, desc=label, leave=leave)
                    closing.callback(bar.close)
                if bar is not None:
                    bar.update(size)
                done += size
                yield result

    def _shows_progress(self, started: float) -> bool:
        if self.progress != "auto":
            return bool(self.progress) and has_stderr()
        return is_interactive() and time.monotonic() - started > _PATIENCE
