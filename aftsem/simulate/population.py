"""The subjects of a simulated AFT study, and the follow-up that gives a censoring rate."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from ..errors import AftsemError

_PILOT_SUBJECTS = 100_000  # enough to set the censored share to about 0.001
_LEAST_BATCH = 10_000
_LEAST_SHARE_ENTERING = 0.01
_T_DF = 3
# Two normal components of equal mass, whose mixture has a variance of 1.
_COMPONENT_MEAN = 0.9
_COMPONENT_SD = (1 - _COMPONENT_MEAN**2) ** 0.5


def _bimodal(rng: np.random.Generator, n: int) -> np.ndarray:
    return rng.normal(rng.choice([-_COMPONENT_MEAN, _COMPONENT_MEAN], n), _COMPONENT_SD)


ERROR_DRAWS: dict[str, Callable[[np.random.Generator, int], np.ndarray]] = {
    "normal": lambda rng, n: rng.normal(size=n),
    "gumbel": lambda rng, n: rng.gumbel(size=n),
    "logistic": lambda rng, n: rng.logistic(size=n),
    "weibull": lambda rng, n: -rng.gumbel(size=n),
    "t": lambda rng, n: rng.standard_t(_T_DF, n),
    "bimodal": _bimodal,
}

_ERROR_QUANTILES = {
    "normal": special.ndtri,
    "gumbel": lambda u: -np.log(-np.log(u)),
    "logistic": special.logit,
}


class DrawnSubjects(NamedTuple):
    z: np.ndarray
    lifetime: np.ndarray
    entry: np.ndarray
    treated_from: np.ndarray


@dataclass(frozen=True)
class SourcePopulation:
    errors: str
    beta: tuple[float, ...]
    intercept: float
    spread: tuple[float, ...] | None
    latest_entry: float | None
    treatment: float | None

    def draw(self, rng: np.random.Generator, n: int) -> DrawnSubjects:
        """`n` subjects who lived to enter the study. The others are never seen."""
        if self.latest_entry is None:
            return self._draw_untruncated(rng, n)
        batches, missing, size = [], n, max(n, _LEAST_BATCH)
        while missing > 0:
            drawn = self._draw_untruncated(rng, size)
            seen = np.flatnonzero(drawn.lifetime > drawn.entry)
            if len(seen) < _LEAST_SHARE_ENTERING * size:
                raise AftsemError(
                    f"With entry={self.latest_entry:g}, under {_LEAST_SHARE_ENTERING:.0%} of the "
                    "subjects live to enter. Lower it, or raise the intercept."
                )
            batches.append([part[seen[:missing]] for part in drawn])
            missing -= len(seen)
        return DrawnSubjects(*map(np.concatenate, zip(*batches, strict=True)))

    def _draw_untruncated(self, rng: np.random.Generator, n: int) -> DrawnSubjects:
        z = np.column_stack([rng.random(n) < 0.5, rng.normal(size=(n, len(self.beta) - 1))])
        error = ERROR_DRAWS[self.errors](rng, n)
        if self.spread is not None:
            error *= np.exp(z @ np.array(self.spread))
        with np.errstate(over="ignore"):  # a heavy tail can overflow
            lifetime = np.exp(self.intercept + z @ np.array(self.beta) + error)
        lifetime = np.clip(lifetime, 1e-300, 1e300, out=lifetime)
        entry, treated_from = np.broadcast_to(0.0, n), np.broadcast_to(np.inf, n)
        if self.latest_entry is not None:
            entry = rng.uniform(0, self.latest_entry, n)
        if self.treatment is not None:
            treated_from = rng.exponential(np.exp(self.intercept), n)
            left = np.maximum(lifetime - treated_from, 0)
            lifetime = np.minimum(lifetime, treated_from) + left * np.exp(self.treatment)
        return DrawnSubjects(z, lifetime, entry, treated_from)


@lru_cache(maxsize=128)
def censoring_bound(population: SourcePopulation, rate: float) -> float:
    """The c at which a follow-up that is uniform on (0, c) censors the share `rate`."""
    options = (population.spread, population.latest_entry, population.treatment)
    if population.errors in _ERROR_QUANTILES and all(option is None for option in options):
        beta = population.beta
        error = _ERROR_QUANTILES[population.errors]((np.arange(4000) + 0.5) / 4000)
        normal = special.ndtri((np.arange(200) + 0.5) / 200) * np.linalg.norm(beta[1:])
        log_time = np.add.outer(np.add.outer([0, beta[0]], normal), error)
        return float(_bound(log_time, rate) * np.exp(population.intercept))
    pilot = population.draw(np.random.default_rng(0), _PILOT_SUBJECTS)
    return _bound(np.log(pilot.lifetime - pilot.entry), rate)


def _bound(log_time: np.ndarray, rate: float) -> float:
    """Solve ``P(C < T) = E min(T / c, 1) = rate``."""
    from scipy.optimize import brentq

    ends = log_time.min() - 1, log_time.max() + 1 - np.log(rate)
    root = brentq(lambda b: np.exp(np.minimum(log_time - b, 0)).mean() - rate, *ends, xtol=1e-8)
    return float(np.exp(root))
