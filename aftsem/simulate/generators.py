"""Seeded data from known models."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..errors import AftsemError, check_choice, check_count, check_fraction, check_positive
from ..inference.parallel import Seed, generator
from .population import ERROR_DRAWS, SourcePopulation, censoring_bound

DEFAULT_BETA = (1.0, 1.0, 1.0)
_ROUNDINGS: dict[str, Callable[[Any], Any]] = {"up": np.ceil, "down": np.floor, "nearest": np.round}


def aft_data(
    n: int,
    *,
    errors: str = "normal",
    censoring: float | None = None,
    c: float | None = None,
    beta: Sequence[float] = DEFAULT_BETA,
    intercept: float = 2.0,
    seed: Seed = None,
    spread: Sequence[float] | None = None,
    rounded: str | None = None,
    step: float | None = None,
    visits: float | None = None,
    entry: float | None = None,
    treatment: float | None = None,
) -> pd.DataFrame:
    """Draw from ``log T = intercept + z'beta + error``, the design of Benedikt (2024).

    ``z1`` is Bernoulli(0.5) and the other covariates are standard normal. The censoring time is
    uniform on ``(0, c)``. Give at most one of `rounded`, `visits`, `entry` and `treatment`.

    Parameters
    ----------
    n : int
    errors : {"normal", "gumbel", "logistic", "weibull", "t", "bimodal"}
        The first three are the standard distributions, and Gumbel's is the one for maxima.
        ``weibull`` is the one for minima, which gives Weibull times of shape 1. ``t`` has 3 degrees
        of freedom. ``bimodal`` mixes two normal distributions with means -0.9 and 0.9, and a
        variance of 1.
    censoring : float, optional
        The expected share of censored rows, from which `c` follows. The default is 0.25.
    c : float, optional
        The bound itself, instead of `censoring`. ``inf`` censors nothing.
    beta : sequence of float
        One coefficient for each covariate.
    intercept : float
    seed : int or numpy.random.Generator, optional
        Makes the random draws repeatable.
    spread : sequence of float, optional
        One coefficient for each covariate. The error is multiplied by ``exp(z'spread)``.
    rounded : {"up", "down", "nearest"}, optional
        Round every time to a multiple of `step`. The last two can give a time of zero.
    step : float, optional
        The default is 1.
    visits : float, optional
        The mean time between visits, which are the only times at which an event is detected. Each
        subject has a regular gap of 0.5 to 1.5 times this. An event after the last visit is
        censored too, so the censored share can exceed `censoring`.
    entry : float, optional
        Subjects enter at a time that is uniform on ``(0, entry)``, if they live until then, and
        their follow-up starts there. `n` counts those who enter.
    treatment : float, optional
        The coefficient of a treatment that starts after an exponential wait with the mean
        ``exp(intercept)``. It stretches the remaining life by ``exp(treatment)`` (Cox and Oakes
        1984). `n` counts subjects.

    Returns
    -------
    DataFrame
        Columns ``time``, ``status``, ``z1``, ``z2``, ... `entry` adds ``entry``. `visits` gives
        ``lower`` and ``upper``, missing where open, instead of ``time`` and ``status``.
        `treatment` gives ``id``, ``start`` and ``stop`` instead of ``time``, and adds ``treated``.

    Examples
    --------
    >>> from aftsem import simulate
    >>> data = simulate.aft_data(10_000, censoring=0.5, seed=1)
    >>> round(float(data["status"].mean()), 1)
    0.5
    """
    check_count("n", n, 1, row_bytes(beta))
    check_choice("errors", errors, ERROR_DRAWS)
    _check_recording(rounded, step, visits, entry, treatment)
    coefficients = tuple(_coefficients(beta))
    of_spread = None if spread is None else tuple(_coefficients(spread, "spread"))
    if of_spread is not None and len(of_spread) != len(coefficients):
        raise AftsemError(
            f"spread must hold one number for each of the {len(coefficients)} covariates, "
            f"not {spread!r}. Write 0 for those that leave the spread alone."
        )
    population = SourcePopulation(errors, coefficients, intercept, of_spread, entry, treatment)
    if c is not None and censoring is not None:
        raise AftsemError("Give either the censoring rate or the bound c, not both.")
    if censoring == 0:
        c = np.inf
    elif c is None:
        censoring = 0.25 if censoring is None else censoring
        check_fraction("censoring", censoring)
        c = censoring_bound(population, censoring)
    elif c != np.inf:
        check_positive("c", c)
    rng = generator(seed)
    subjects = population.draw(rng, n)
    limit = subjects.entry + c * (1 - rng.random(n))
    data = _observed(subjects.lifetime, limit, subjects.z, "z")
    if visits is not None:
        covariates = data.drop(columns=["time", "status"])
        return _seen_at_visits(covariates, subjects.lifetime, limit, visits, rng)
    if treatment is not None:
        return _split_at_treatment(data, subjects.treated_from)
    if entry is not None:
        data.insert(0, "entry", subjects.entry)
    if rounded is not None:
        data["time"] = _ROUNDINGS[rounded](data["time"] / (step or 1)) * (step or 1)
    return data


def _check_recording(rounded: Any, step: Any, visits: Any, entry: Any, treatment: Any) -> None:
    kinds = {"rounded": rounded, "visits": visits, "entry": entry, "treatment": treatment}
    given = [f"{name}=" for name, value in kinds.items() if value is not None]
    if len(given) > 1:
        raise AftsemError(f"{' and '.join(given)} cannot be drawn together. Give one of them.")
    if rounded is not None:
        check_choice("rounded", rounded, _ROUNDINGS)
    elif step is not None:
        raise AftsemError("step= is the step of rounded times. Add rounded='up', for example.")
    for name, value in {"step": step, "visits": visits, "entry": entry}.items():
        if value is not None:
            check_positive(name, value)
    is_number = isinstance(treatment, Real) and not isinstance(treatment, bool)
    if treatment is not None and not (is_number and np.isfinite(treatment)):
        raise AftsemError(f"treatment must be its coefficient, such as 0.5, not {treatment!r}.")


def _seen_at_visits(
    covariates: pd.DataFrame,
    lifetime: np.ndarray,
    limit: np.ndarray,
    mean_gap: float,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """The visits on either side of each event. Everyone attends the first visit."""
    gap = mean_gap * rng.uniform(0.5, 1.5, len(lifetime))
    first = gap * (1 - rng.random(len(lifetime)))
    last = np.maximum(np.floor((limit - first) / gap), 0)  # visits are numbered from 0
    detecting = np.ceil((lifetime - first) / gap)
    before = np.minimum(detecting - 1, last)
    ends = {
        "lower": np.where(before >= 0, first + before * gap, np.nan),
        "upper": np.where(detecting <= last, first + detecting * gap, np.nan),
    }
    return pd.DataFrame(ends).join(covariates)


def _split_at_treatment(data: pd.DataFrame, treated_from: np.ndarray) -> pd.DataFrame:
    """One row for each subject, and a second for those who were followed into treatment."""
    rows = data.rename(columns={"time": "stop"})
    rows.insert(0, "id", np.arange(1, len(rows) + 1))
    rows.insert(1, "start", 0.0)
    switches = treated_from < rows["stop"].to_numpy()
    untreated = rows.assign(
        stop=np.minimum(rows["stop"], treated_from), status=rows["status"] * ~switches, treated=0
    )
    treated = rows.assign(start=treated_from, treated=1)[switches]
    return pd.concat([untreated, treated]).sort_values(["id", "start"], ignore_index=True)


def cox_data(
    n: int,
    *,
    beta: Sequence[float] = (1.0, 3.0),
    x: Any = None,
    scale: float = 3.0,
    shape: float = 2.0,
    censoring_hazard: float = 0.2,
    seed: Seed = None,
) -> pd.DataFrame:
    """Draw from a Cox model with a Weibull baseline. The defaults are those of Kosiński (2015).

    The cumulative hazard is ``scale * t**shape * exp(x'beta)``.

    Parameters
    ----------
    n : int
    beta : sequence of float
    x : array of shape (n, len(beta)), optional
        The covariates. The default is independent Bernoulli(0.5) ones.
    scale, shape : float
    censoring_hazard : float
        The rate of the exponential censoring time. 0 censors nothing.
    seed : int or numpy.random.Generator, optional
        Makes the random draws repeatable.

    Returns
    -------
    DataFrame
        Columns ``time``, ``status``, ``x1``, ``x2``, ...
    """
    check_count("n", n, 1, row_bytes(beta))
    check_positive("scale", scale)
    check_positive("shape", shape)
    if censoring_hazard != 0:
        check_positive("censoring_hazard", censoring_hazard)
    coefficients, rng = _coefficients(beta), generator(seed)
    shape_of_x = (n, len(coefficients))
    x = rng.integers(0, 2, shape_of_x) if x is None else np.asarray(x) * 1  # True becomes 1
    if x.shape != shape_of_x:
        raise AftsemError(f"x has the shape {x.shape}, but n and beta ask for {shape_of_x}.")
    lifetime = (rng.standard_exponential(n) / (scale * np.exp(x @ coefficients))) ** (1 / shape)
    limit = rng.exponential(1 / censoring_hazard, n) if censoring_hazard else np.inf
    return _observed(lifetime, limit, x, "x")


def row_bytes(beta: Sequence[float]) -> int:
    """The peak memory for one drawn row: three copies of its covariates, time and status."""
    return 8 * 3 * (len(_coefficients(beta)) + 2)


def _coefficients(beta: Sequence[float], name: str = "beta") -> np.ndarray:
    coefficients = np.atleast_1d(np.asarray(beta, dtype=float))
    if coefficients.ndim != 1 or not coefficients.size or not np.isfinite(coefficients).all():
        raise AftsemError(f"{name} must hold one finite number for each covariate, not {beta!r}.")
    return coefficients


def _observed(
    lifetime: np.ndarray, limit: Any, covariates: np.ndarray, letter: str
) -> pd.DataFrame:
    named = {f"{letter}{k}": column for k, column in enumerate(covariates.T, 1)}
    status = (lifetime <= limit).astype(np.int64)
    return pd.DataFrame({"time": np.minimum(lifetime, limit), "status": status, **named})
