"""Seeded data from known models."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..errors import AftsemError, check_choice, check_count, check_fraction, check_positive
from ..inference.parallel import Seed, generator

DEFAULT_BETA = (1.0, 1.0, 1.0)
_QUANTILES = {
    "normal": special.ndtri,
    "gumbel": lambda u: -np.log(-np.log(u)),
    "logistic": special.logit,
}


def aft_data(
    n: int,
    *,
    errors: str = "normal",
    censoring: float | None = None,
    c: float | None = None,
    beta: Sequence[float] = DEFAULT_BETA,
    intercept: float = 2.0,
    seed: Seed = None,
) -> pd.DataFrame:
    """Draw from ``log T = intercept + z'beta + error``, the design of Benedikt (2024).

    ``z1`` is Bernoulli(0.5) and the other covariates are standard normal. The censoring time is
    uniform on ``(0, c)``.

    Parameters
    ----------
    n : int
    errors : {"normal", "gumbel", "logistic"}
        The standard law of that name. Gumbel's is the one for maxima.
    censoring : float, optional
        The expected share of censored rows, from which `c` follows. The default is 0.25.
    c : float, optional
        The bound itself, instead of `censoring`. ``inf`` censors nothing.
    beta : sequence of float
        One coefficient for each covariate.
    intercept : float
    seed : int or numpy.random.Generator, optional

    Returns
    -------
    DataFrame
        Columns ``time``, ``status``, ``z1``, ``z2``, ...

    Examples
    --------
    >>> from aftsem import simulate
    >>> data = simulate.aft_data(10_000, censoring=0.5, seed=1)
    >>> round(float(data["status"].mean()), 1)
    0.5
    """
    check_count("n", n, 1, row_bytes(beta))
    check_choice("errors", errors, _QUANTILES)
    coefficients = _coefficients(beta)
    if c is not None and censoring is not None:
        raise AftsemError("Give either the censoring rate or the bound c, not both.")
    if censoring == 0:
        c = np.inf
    elif c is None:
        censoring = 0.25 if censoring is None else censoring
        check_fraction("censoring", censoring)
        c = _bound(errors, censoring, tuple(coefficients)) * np.exp(intercept)
    elif c != np.inf:
        check_positive("c", c)
    rng = generator(seed)
    z = np.column_stack([rng.random(n) < 0.5, rng.normal(size=(n, len(coefficients) - 1))])
    lifetime = np.exp(intercept + z @ coefficients + getattr(rng, errors)(size=n))
    return _observed(lifetime, c * (1 - rng.random(n)), z, "z")


@lru_cache(maxsize=128)
def _bound(errors: str, rate: float, beta: tuple[float, ...]) -> float:
    """The c at which ``P(C < T) = E min(T / c, 1)`` is `rate`, with no intercept."""
    from scipy.optimize import brentq

    error = _QUANTILES[errors]((np.arange(4000) + 0.5) / 4000)
    normal = special.ndtri((np.arange(200) + 0.5) / 200) * np.linalg.norm(beta[1:])
    log_time = np.add.outer(np.add.outer([0, beta[0]], normal), error)
    ends = log_time.min() - 1, log_time.max() + 1 - np.log(rate)
    return float(
        np.exp(
            brentq(lambda b: np.exp(np.minimum(log_time - b, 0)).mean() - rate, *ends, xtol=1e-8)
        )
    )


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


def _coefficients(beta: Sequence[float]) -> np.ndarray:
    coefficients = np.atleast_1d(np.asarray(beta, dtype=float))
    if coefficients.ndim != 1 or not coefficients.size or not np.isfinite(coefficients).all():
        raise AftsemError(f"beta must hold one finite number for each covariate, not {beta!r}.")
    return coefficients


def _observed(
    lifetime: np.ndarray, limit: Any, covariates: np.ndarray, letter: str
) -> pd.DataFrame:
    named = {f"{letter}{k}": column for k, column in enumerate(covariates.T, 1)}
    status = (lifetime <= limit).astype(np.int64)
    return pd.DataFrame({"time": np.minimum(lifetime, limit), "status": status, **named})
