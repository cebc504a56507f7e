"""What the scripts here share: timing, tables, and running the sections asked for."""

from __future__ import annotations

import sys
import time
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from aftsem import simulate

METHODS = ["buckley", "jin", "gehan", "gehan-poly", "gehan-heller", "logrank", "prentice"]
FORMULA = "Surv(log(time), status) ~ z1 + z2 + z3"


def with_cured(n: int) -> pd.DataFrame:
    """A third never have the event, and follow-up is long enough to show it."""
    data, rng = simulate.aft_data(n, c=np.inf, seed=1), np.random.default_rng(2)
    life, limit = data["time"].mask(rng.random(n) < 1 / 3, np.inf), rng.uniform(0, 2000, n)
    return data.assign(time=np.minimum(life, limit), status=life <= limit)


def once(call: Callable[[], Any]) -> float:
    started = time.perf_counter()
    call()
    return time.perf_counter() - started


def timed(call: Callable[[], Any], seconds: float = 2.0) -> tuple[float, Any]:
    """The median time of as many runs as fit in `seconds`, and at least two; and the result."""
    times: list[float] = []
    while len(times) < 2 or (sum(times) < seconds and len(times) < 200):
        started = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - started)
    return float(np.median(times[1:])), result  # the first run pays for imports


def _quiet(trial: Callable[..., Any], *args: Any) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return trial(*args)


def trials(trial: Callable[..., Any], count: int, *args: Any) -> list[Any]:
    """``trial(seed, *args)`` for the seeds 0 to count - 1, on all cores."""
    return Parallel(-1)(delayed(_quiet)(trial, seed, *args) for seed in range(count))


def repeat(trial: Callable[..., Any], count: int, *args: Any) -> np.ndarray:
    return np.array(trials(trial, count, *args), dtype=float)


def table(header: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    """Print Markdown, each row as soon as it is known."""
    header = list(header)
    print("\n| " + " | ".join(header) + " |\n|" + " --- |" * len(header))
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def run(*sections: Callable[[], None]) -> None:
    """Run the sections named on the command line, or all of them."""
    named = {section.__name__: section for section in sections}
    if {"-h", "--help"} & set(sys.argv[1:]):
        print(f"{sys.modules['__main__'].__doc__}\nSections: {', '.join(named)}")
        return
    if unknown := set(sys.argv[1:]) - set(named):
        sys.exit(f"Unknown section {sorted(unknown)}. Choose from {list(named)}.")
    for name in sys.argv[1:] or named:
        print(f"\n## {name}")
        named[name]()
