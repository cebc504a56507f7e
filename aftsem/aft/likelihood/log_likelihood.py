"""The log-likelihood of the response, with its gradient and Hessian, in time linear in the rows.

A subject contributes its density where its time is exact, and else ``S(lower) - S(upper)``. With
delayed entry, that is divided by ``S(entry)``.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...numerics.symmetric import weighted_gram
from .cure import MixtureTerm, Term
from .distributions import Distribution
from .log_terms import LogTerm, Points, Standardised, with_ones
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
        inside = -np.expm1(-drop)
        self.value = start + np.log(inside)
        self._odds = np.exp(-drop) / inside
        self._gaps = self._start_gradients - upper.gradients()

    def gradients(self) -> np.ndarray:
        return np.asarray(self._start_gradients + self._gaps * self._odds)

    def sums(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        odds, gaps = self._odds, self._gaps
        gradient, hessian = self.upper.sums(-weights * odds)
        hessian -= weighted_gram(gaps.T, weights * odds * (1 + odds))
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
    cure: np.ndarray | None = None  # a column for each subject, with a 1 first

    def term(self, params: np.ndarray, distribution: Distribution, of_cure: slice) -> Term:
        if self.cure is None:
            return self.of_uncured(params, distribution)
        uncured = self.of_uncured(np.delete(params, of_cure), distribution)
        return MixtureTerm(uncured, self.cure, params, of_cure, self.kind not in ("right", "entry"))

    def of_uncured(self, params: np.ndarray, distribution: Distribution) -> Term:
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
            cure = None if part.cure is None else with_ones(part.cure)
            yield RowBlock(kind, rows, part.weights, lower, upper, cure)


def _tail_block(data: Observations) -> RowBlock | None:
    """A spline could give the uncured a second plateau, so its tail is closed (Taylor 1995).

    The term is the chance that as many uncured as there are events all end before `data.tail`.
    """
    if data.tail is None:
        return None
    central = data.take(np.zeros(1, np.intp))
    central = replace(
        central, x=0 * central.x, spread=0 * central.spread, offset=np.zeros(1), histories=None
    )
    weight, point = np.array([data.weights @ data.event]), Points(central, np.array([data.tail]))
    return RowBlock("left", np.zeros(0, np.intp), weight, None, point)


def cure_slice(data: Observations) -> slice:
    first = data.x.shape[1] + data.spread.shape[1] + 2
    return slice(first, first if data.cure is None else first + 1 + data.cure.shape[1])


class Likelihood:
    """The parameters are the intercept, the slopes, the log scale and its slopes, the log odds of
    cure and their slopes, and the shape.
    """

    def __init__(self, data: Observations) -> None:
        self.data, self._blocks = data, list(_blocks(data))
        self.scale_index = data.x.shape[1] + 1
        self.of_cure, self._tail = cure_slice(data), _tail_block(data)
        self.linear_size = self.of_cure.stop

    def of_tail(self, params: np.ndarray, distribution: Distribution) -> LogLikelihood:
        """The part of `at` that closes the tail, and is not a likelihood of the data."""
        gradient, hessian = np.zeros(len(params)), np.zeros((len(params), len(params)))
        if self._tail is None:
            return LogLikelihood(0.0, gradient, hessian)
        uncured, weight = np.delete(np.arange(len(params)), self.of_cure), self._tail.weights
        term = self._tail.of_uncured(params[uncured], distribution)
        gradient[uncured], hessian[np.ix_(uncured, uncured)] = term.sums(weight)
        return LogLikelihood(float(term.value @ weight), gradient, hessian)

    def at(self, params: np.ndarray, distribution: Distribution) -> LogLikelihood:
        distribution = distribution.with_shape(params[self.linear_size :])
        with np.errstate(all="ignore"):  # a step that is too long is judged by its result
            value, gradient, hessian = vars(self.of_tail(params, distribution)).values()
            for block in self._blocks:
                term = block.term(params, distribution, self.of_cure)
                weights = block.sign * block.weights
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
        with np.errstate(over="ignore", invalid="ignore"):  # a diverged fit is reported elsewhere
            for block in self._blocks:
                term = block.term(params, distribution, self.of_cure)
                values[block.rows] += block.sign * term.value
                scores[block.rows] += block.sign * term.gradients().T
        return values, scores


def standardised(data: Observations, response: np.ndarray, params: np.ndarray) -> np.ndarray:
    """The error u at a response of each subject, such as its lower end. Infinities stay."""
    finite = np.isfinite(response)
    u = Standardised.of(Points(data, np.where(finite, response, 0)), params).u
    return np.where(finite, u, response)
