"""Run methods over a grid of scenarios, and summarise how they did."""

from __future__ import annotations

import time
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cache, partial
from inspect import signature
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ..aft.control import as_control
from ..aft.fit import AftOptions
from ..aft.methods import METHODS
from ..aft.options import check_options, shared_control
from ..errors import AftsemError, NotEstimable, check_choice, check_count, check_fraction
from ..formula.build import build_design
from ..formula.design import Design, Needs
from ..inference import refits
from ..inference.parallel import SEED_BYTES, Runner, Seed, generator, spawn_seeds
from .generators import DEFAULT_BETA, aft_data, row_bytes

_FORMULA = "Surv(log(time), status) ~ ."
_BATCH = 20
_FIT_COPIES = 4  # a fit takes several times the memory of drawing its data
_OUTCOMES = ("ok", "refused", "infinite", "not_converged")


def study(
    scenarios: Mapping[str, Any] | Iterable[Mapping[str, Any]],
    methods: Iterable[str] = ("gehan", "jin", "gehan-poly", "gehan-heller"),
    *,
    controls: Mapping[str, Any] | None = None,
    replications: int = 1000,
    alpha: float = 0.05,
    binit: Any = "auto",
    resample: int = 0,
    spread: str | None = None,
    seed: Seed = None,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> pd.DataFrame:
    """Fit every method, under every control, to the same data sets of every scenario.

    Parameters
    ----------
    scenarios : dict or list of dict
        Arguments of `aft_data`. In a single dict, lists are crossed into a grid. The times
        must stay positive and right-censored: no `visits`, `entry` or `treatment`.
    methods : list of str
    controls : dict, optional
        An `AftsemControl` or a dict of options, by label.
    replications : int
        The number of data sets in each scenario.
    alpha : float
        The intervals whose coverage is measured have the confidence level ``1 - alpha``, and the
        tests have the level `alpha`.
    binit, resample, spread, seed, n_jobs, progress
        As in `aftsem`. The covariates are named ``z1``, ``z2``, ...

    Returns
    -------
    DataFrame
        A row for each scenario, method, control and term. ``bias``, ``mse``, ``coverage``,
        ``time`` (seconds, after the formula) and ``rejection`` have their Monte Carlo standard
        errors in ``*_mcse``. They leave out the ``failed`` fits, which are counted by cause in
        ``refused``, ``infinite`` and ``not_converged``. ``rejection`` is the share of p-values
        below `alpha`: the power, or the size where the true coefficient is 0. ``censored`` is the
        observed share of censored rows.

    Examples
    --------
    >>> from aftsem import simulate
    >>> table = simulate.study({"n": [50, 100]}, ["gehan"], replications=20, seed=1)
    >>> table[["n", "term", "failed"]].tail(2)
         n term  failed
    4  100   z2       0
    5  100   z3       0
    """
    check_count("replications", replications, 2)
    check_fraction("alpha", alpha)
    grid = _grid(scenarios)
    methods = [methods] if isinstance(methods, str) else list(methods)
    for method in methods:
        check_choice("method", method, METHODS)
    labelled = {label: as_control(c) for label, c in (controls or {"default": None}).items()}
    arms = list(product(methods, labelled))
    shared: dict[str, Any] = {"binit": binit, "resample": resample, "runner": Runner(1, False)}
    calls = [
        AftOptions.checked(
            method=method,
            control=shared_control(labelled[label], method, methods),
            seed=None,
            **shared,
        )
        for method, label in arms
    ]
    for options in calls:
        check_options(options, has_id=False)
    records_bytes = sum(len(arms) * row_bytes(cell.get("beta", DEFAULT_BETA)) for cell in grid)
    check_count("replications", replications, 2, len(grid) * SEED_BYTES + records_bytes)
    seeds = [parent.spawn(replications) for parent in spawn_seeds(seed, len(grid))]
    items = [
        (scenario, scenario_seeds[first : first + _BATCH])
        for scenario, scenario_seeds in zip(grid, seeds, strict=True)
        for first in range(0, replications, _BATCH)
    ]
    sizes = [len(batch) for _, batch in items]
    batches = Runner(n_jobs, progress).run(
        partial(_run_batch, calls, spread, alpha), items, sizes, "Data sets"
    )
    records = iter([record for batch in batches for record in batch])
    rows = []
    for scenario in grid:
        results = np.array([next(records) for _ in range(replications)])
        for arm, (method, label) in enumerate(arms):
            for term, summary in enumerate(_summaries(results[:, arm]), 1):
                rows.append(
                    {**scenario, "method": method, "control": label, "term": f"z{term}", **summary}
                )
    table = pd.DataFrame(rows)
    first = list(dict.fromkeys(name for scenario in grid for name in scenario))
    return table[first + [name for name in table if name not in first]]


def _grid(scenarios: Any) -> list[dict[str, Any]]:
    if isinstance(scenarios, Mapping):
        # beta and spread are vectors, so only a list of vectors is a choice among several.
        choices = [
            values
            if np.ndim(np.array(values, dtype=object)) > (name in ("beta", "spread"))
            else [values]
            for name, values in scenarios.items()
        ]
        scenarios = [dict(zip(scenarios, cell, strict=True)) for cell in product(*choices)]
    grid = [dict(scenario) for scenario in scenarios]
    if not grid or any("n" not in scenario for scenario in grid):
        raise AftsemError("Each scenario needs its number of rows, as in {'n': [100, 200]}.")
    for scenario in grid:
        for name in scenario:
            check_choice("scenario key", name, set(signature(aft_data).parameters) - {"seed"})
        _require_plain_times(scenario)
        aft_data(**{**scenario, "n": 1})  # a bad scenario fails here, not deep in the run
        check_count(
            "n", scenario["n"], 1, _FIT_COPIES * row_bytes(scenario.get("beta", DEFAULT_BETA))
        )
    return grid


def _require_plain_times(scenario: dict[str, Any]) -> None:
    for name in ("visits", "entry", "treatment", "rounded"):
        if scenario.get(name) not in (None, "up"):
            raise AftsemError(
                "A study fits Surv(log(time), status), which cannot take the times "
                f"that {name}={scenario[name]!r} gives. Draw them with aft_data, and fit "
                "method='spline'."
            )


def _design(data: pd.DataFrame, needs: Needs, spread: str | None) -> Design:
    return build_design(_FORMULA, data, needs, spread=spread, context={}, warns=False)


def _run_batch(
    calls: list[AftOptions],
    spread: str | None,
    alpha: float,
    item: tuple[dict[str, Any], list[Any]],
) -> list[np.ndarray]:
    """For each data set and call: outcome, censored share, seconds, errors, coverage, rejection."""
    scenario, seeds = item
    truth = np.atleast_1d(scenario.get("beta", DEFAULT_BETA))
    records = []
    for seed in seeds:
        rng = np.random.default_rng(seed)
        data = aft_data(**scenario, seed=rng)
        draws = int(rng.integers(2**63))
        record = np.full((len(calls), 3 + 3 * len(truth)), np.nan)
        record[:, 1] = 1 - data["status"].to_numpy().mean()
        design = cache(partial(_design, data))  # once, for all methods that take the same data
        for row, call in zip(record, calls, strict=True):
            try:
                rows = design(call.needs, spread)
                started = time.perf_counter()
                fit = refits.fit(rows, replace(call, seed=generator(draws)))
            except NotEstimable:
                row[0] = _OUTCOMES.index("refused")
                continue
            row[2] = time.perf_counter() - started
            errors, (low, high) = fit.params - truth, fit.limits(alpha)
            outcome = "ok" if fit.converged else "not_converged"
            row[0] = _OUTCOMES.index(outcome if np.isfinite(errors).all() else "infinite")
            covered = np.where(np.isnan(low), np.nan, (low <= truth) & (truth <= high))
            # The p-value is below alpha exactly when the interval leaves out zero.
            rejected = np.where(np.isnan(low), np.nan, (low > 0) | (high < 0))
            row[3:] = np.concatenate([errors, covered, rejected])
        records.append(record)
    return records


def _summaries(records: np.ndarray) -> list[dict[str, Any]]:
    counts = np.bincount(records[:, 0].astype(int), minlength=len(_OUTCOMES)).tolist()
    common = {
        "replications": len(records),
        "failed": len(records) - counts[0],
        **dict(zip(_OUTCOMES[1:], counts[1:], strict=True)),
        "censored": records[:, 1].mean(),
    }
    good = records[records[:, 0] == 0]
    summaries = []
    for error, covered, rejected in zip(*np.split(good[:, 3:].T, 3), strict=True):
        summary = dict(common)
        measures = {
            "bias": error,
            "mse": error**2,
            "coverage": covered,
            "time": good[:, 2],
            "rejection": rejected,
        }
        for name, values in measures.items():
            summary[name] = values.mean() if len(values) else np.nan
            summary[f"{name}_mcse"] = (
                values.std(ddof=1) / np.sqrt(len(values)) if len(values) > 1 else np.nan
            )
        summaries.append(summary)
    return summaries
