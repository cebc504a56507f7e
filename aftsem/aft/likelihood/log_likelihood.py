"""The log-likelihood of the response, with its gradient and Hessian, in time linear in the rows.

A subject contributes its density where its time is exact, and else ``S(lower) - S(upper)``. With
delayed entry, that is divided by ``S(entry)``.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .distributions import Distribution
from .log_terms import LogTerm, Points, Standardised
from .observations import Observations

_BLOCK_ROWS = 8192  # so that a block's matrices stay in the cache


@dataclass(frozen=True)
class LogLikelihood:
    value: float  # -inf where it cannot be computed
    gradient: np.ndarray
    hessian: np.ndarray


class LogInterval:
    """``log(S(lower) - S(upper))``, from the two logarithms. Without `lower`, S(lower) is 1."""

    def __init__(self, lower: LogTerm | None, upper: LogTerm) -> None:
        self.lower, self.upper = lower, upper
        start = 0.0 if lower is None else lower.value
        self._start_gradients = 0.0 if lower is None else lower.gradients()
        drop = start - upper.value
        self.value = start + np.log(-np.expm1(-drop))
        self._odds = 1 / np.expm1(drop)
        self._gaps = self._start_gradients - upper.gradients()

    def gradients(self) -> np.ndarray:
        return np.asarray(self._start_gradients + self._gaps * self._odds)

    def sums(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        odds, gaps = self._odds, self._gaps
        gradient, hessian = self.upper.sums(-weights * odds)
        hessian -= (gaps * (weights * odds * (1 + odds))) @ gaps.T
        if self.lower is None:
            return gradient, hessian
        of_lower = self.lower.sums(weights * (1 + odds))
        return gradient + of_lower[0], hessian + of_lower[1]


@dataclass(frozen=True)
class RowBlock:
    """Subjects whose contributions have one form."""

    kind: str  # "exact", "right", "left", "interval" or "entry"
    rows: np.ndarray
    weights: np.ndarray
    lower: Points | None
    upper: Points | None

    def term(self, params: np.ndarray, distribution: Distribution) -> LogTerm | LogInterval:
        exact = self.kind == "exact"
        lower = (
            None if self.lower is None else LogTerm(self.lower, params, distribution, density=exact)
        )
        if self.upper is not None:
            return LogInterval(lower, LogTerm(self.upper, params, distribution, density=False))
        assert lower is not None
        return lower

    @property
    def sign(self) -> float:
        return -1.0 if self.kind == "entry" else 1.0


def _blocks(data: Observations) -> Iterator[RowBlock]:
    known_below, event = data.lower > -np.inf, data.event
    kinds = {
        "exact": data.lower == data.upper,
        "right": known_below & ~event,
        "left": event & ~known_below,
        "interval": known_below & event & (data.lower < data.upper),
    }
    if data.entry is not None:
        kinds["entry"] = data.entry > -np.inf
    for kind, mask in kinds.items():
        chosen = np.flatnonzero(mask)
        for first in range(0, len(chosen), _BLOCK_ROWS):
            rows = chosen[first : first + _BLOCK_ROWS]
            part = data.take(rows)
            start = part.entry if kind == "entry" and part.entry is not None else part.lower
            lower = None if kind == "left" else Points(part, start)
            upper = Points(part, part.upper) if kind in ("left", "interval") else None
            yield RowBlock(kind, rows, part.weights, lower, upper)


class Likelihood:
    """The parameters are the intercept, the slopes, the log scale, its slopes, and the shape."""

    def __init__(self, data: Observations) -> None:
        self.data, self._blocks = data, list(_blocks(data))
        self.scale_place = data.x.shape[1] + 1
        self.linear_size = self.scale_place + 1 + data.spread.shape[1]

    def at(self, params: np.ndarray, distribution: Distribution) -> LogLikelihood:
        distribution = distribution.with_shape(params[self.linear_size :])
        value, gradient, hessian = 0.0, np.zeros(len(params)), np.zeros((len(params), len(params)))
        with np.errstate(all="ignore"):  # a step that is too long is judged by its result
            for block in self._blocks:
                term, weights = block.term(params, distribution), block.sign * block.weights
                first, second = term.sums(weights)
                value += term.value @ weights
                gradient += first
                hessian += second
        usable = np.isfinite(value) and np.isfinite(hessian).all()
        return LogLikelihood(float(value) if usable else -np.inf, gradient, hessian)

    def contributions(
        self, params: np.ndarray, distribution: Distribution
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each subject's log-likelihood and its gradient, without the weight."""
        distribution = distribution.with_shape(params[self.linear_size :])
        values, scores = np.zeros(len(self.data)), np.zeros((len(self.data), len(params)))
        with np.errstate(over="ignore", invalid="ignore"):  # a fit that has run off says so itself
            for block in self._blocks:
                term = block.term(params, distribution)
                values[block.rows] += block.sign * term.value
                scores[block.rows] += block.sign * term.gradients().T
        return values, scores


def standardised(data: Observations, response: np.ndarray, params: np.ndarray) -> np.ndarray:
    """The error u at a response of each subject, such as its lower end. Infinities stay."""
    finite = np.isfinite(response)
    u = Standardised.of(Points(data, np.where(finite, response, 0)), params).u
    return np.where(finite, u, response)
