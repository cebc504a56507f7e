"""The laws from which `aft_data` draws its errors."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import special

_T_FREEDOM = 3
# Two normal humps of equal mass, whose mixture has a variance of 1.
_HUMP_CENTRE = 0.9
_HUMP_WIDTH = (1 - _HUMP_CENTRE**2) ** 0.5


def _two_humps(rng: np.random.Generator, n: int) -> np.ndarray:
    return rng.normal(rng.choice([-_HUMP_CENTRE, _HUMP_CENTRE], n), _HUMP_WIDTH)


DRAWS: dict[str, Callable[[np.random.Generator, int], np.ndarray]] = {
    "normal": lambda rng, n: rng.normal(size=n),
    "gumbel": lambda rng, n: rng.gumbel(size=n),
    "logistic": lambda rng, n: rng.logistic(size=n),
    "weibull": lambda rng, n: -rng.gumbel(size=n),
    "t": lambda rng, n: rng.standard_t(_T_FREEDOM, n),
    "bimodal": _two_humps,
}

QUANTILES = {
    "normal": special.ndtri,
    "gumbel": lambda u: -np.log(-np.log(u)),
    "logistic": special.logit,
}
