"""Cox's partial likelihood and its derivatives, with no array of more than n × p."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..symmetric import weighted_gram
from .sums import IntervalSums, RiskSets, blocks, group_sums

_CELLS_AT_ONCE = 1 << 17  # as many as stay in the processor's cache


def take_rows(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """``values[rows]``, but column by column, which is how the running sums read them."""
    return np.asarray(values.T.take(rows, axis=-1).T)


def _columns(values: np.ndarray) -> np.ndarray:
    """Views of a matrix's columns. A vector is one column."""
    return np.atleast_2d(values.T)


class _Ties(NamedTuple):
    """The tied events, and the steps that have lost some of their risk, each with its tie."""

    rows: np.ndarray
    of_rows: np.ndarray
    steps: np.ndarray
    of_steps: np.ndarray
    fraction: np.ndarray


class PartialLikelihood:
    """Each event has one *step*. Under Efron's rule, the k-th of d tied steps has lost the
    `fraction` k/d of the tied rows' risk; under Breslow's, none."""

    def __init__(self, risk: RiskSets, event: np.ndarray, weights: np.ndarray, efron: bool) -> None:
        self.risk, self.event, self.weights = risk, event, weights
        counts = np.bincount(risk.time_index[event], minlength=risk.size)
        self.time_index = np.repeat(np.arange(risk.size), counts)
        tied = counts[self.time_index]
        self.step_weight = risk.total(weights * event)[self.time_index] / tied
        self.fraction: np.ndarray | None = None
        if efron and tied.max(initial=0) > 1:
            self.fraction = (
                np.arange(len(tied)) - (counts.cumsum() - counts)[self.time_index]
            ) / tied

    @classmethod
    def with_steps_of(
        cls, model: PartialLikelihood, risk: RiskSets, event: np.ndarray, weights: np.ndarray
    ) -> PartialLikelihood:
        """For the same rows in another order, or with other means of summing."""
        new = object.__new__(cls)
        new.risk, new.event, new.weights = risk, event, weights
        new.time_index, new.step_weight, new.fraction = (
            model.time_index,
            model.step_weight,
            model.fraction,
        )
        return new

    @cached_property
    def _events(self) -> tuple[np.ndarray, np.ndarray]:
        """Their rows, and their weights."""
        rows = np.flatnonzero(self.event)
        return rows, self.weights[rows]

    @cached_property
    def _ties(self) -> _Ties:
        assert self.fraction is not None
        steps = np.flatnonzero(self.fraction > 0)
        tied = np.zeros(self.risk.size, dtype=bool)
        tied[self.time_index[steps]] = True
        rows = np.flatnonzero(self.event & tied[self.risk.time_index])
        numbers = np.empty(self.risk.size, np.intp)
        numbers[tied] = np.arange(np.count_nonzero(tied))
        return _Ties(
            rows=rows,
            of_rows=numbers[self.risk.time_index[rows]],
            steps=steps,
            of_steps=numbers[self.time_index[steps]],
            fraction=self.fraction[steps],
        )

    def _over_whole_risk_sets(self, values: np.ndarray) -> np.ndarray:
        return take_rows(self.risk.at_risk(values), self.time_index)

    def _over_whole_steps(self, values: np.ndarray) -> np.ndarray:
        return self.risk.exposure(self.by_time(values))

    def over_risk_sets(self, values: np.ndarray) -> np.ndarray:
        """For each step, the sum of `values` over its risk set."""
        sums = self._over_whole_risk_sets(values)
        if self.fraction is not None:
            ties = self._ties
            for column_sums, column in zip(_columns(sums), _columns(values), strict=True):
                dying = np.bincount(ties.of_rows, column[ties.rows])
                column_sums[ties.steps] -= dying[ties.of_steps] * ties.fraction
        return sums

    def by_time(self, values: np.ndarray) -> np.ndarray:
        return group_sums(values, self.time_index, self.risk.size)

    def over_steps(self, values: np.ndarray) -> np.ndarray:
        """For each row, the sum of `values` over the steps in which it is at risk."""
        sums = self._over_whole_steps(values)
        if self.fraction is not None:
            ties = self._ties
            for column_sums, column in zip(_columns(sums), _columns(values), strict=True):
                missed = np.bincount(ties.of_steps, column[ties.steps] * ties.fraction)
                column_sums[ties.rows] -= missed[ties.of_rows]
        return sums

    @cached_property
    def _idle(self) -> np.ndarray:
        """The rows that are at risk at no event, and so do not enter the likelihood."""
        return np.flatnonzero(self._over_whole_steps(np.ones(len(self.time_index))) <= 0)

    @cached_property
    def careful(self) -> PartialLikelihood:
        return self.with_steps_of(self, IntervalSums(self.risk), self.event, self.weights)

    def at(self, log_risk: np.ndarray) -> Evaluation:
        risk, log_risk = self.risk, log_risk.copy()
        log_risk[self._idle] = -np.inf
        if risk.stratum[-1] == 0:
            shift = np.array([log_risk.max()])
            log_risk -= shift[0]
        else:
            strata, shift = risk.stratum[risk.time_index], np.full(risk.stratum[-1] + 1, -np.inf)
            np.maximum.at(shift, strata, log_risk)
            shift[shift == -np.inf] = 0
            log_risk -= shift[strata]
        rows, weights = self._events
        of_events = weights @ log_risk.take(rows)
        model, relative = self, np.exp(log_risk, out=log_risk)
        weighted = self.weights * relative
        totals = self.over_risk_sets(weighted)
        if risk.entry is not None and totals.min(initial=np.inf) < 1e-6 * weighted.sum():
            model = self.careful
            totals = model.over_risk_sets(weighted)
        value = -np.inf
        if totals.min(initial=1) > 1e-150:
            value = of_events - self.step_weight @ np.log(totals)
        return Evaluation(model, shift, relative, totals, float(value))


@dataclass(frozen=True)
class Evaluation:
    model: PartialLikelihood
    shift: np.ndarray  # by stratum: hazards here are those of a row with this log risk
    relative: np.ndarray
    totals: np.ndarray
    value: float

    @cached_property
    def jumps(self) -> np.ndarray:
        return np.asarray(self.model.step_weight / self.totals)

    @cached_property
    def expected(self) -> np.ndarray:
        """Each row's expected number of events."""
        return np.asarray(self.relative * self.model.over_steps(self.jumps))

    def score(self, x: np.ndarray) -> np.ndarray:
        return np.asarray((self.model.weights * (self.model.event - self.expected)) @ x)

    def means(self, x: np.ndarray) -> np.ndarray:
        """The risk-weighted mean of x at each step."""
        weighted = (self.model.weights * self.relative)[:, None]
        means = np.empty((len(self.totals), x.shape[1]), order="F")
        for columns in blocks(x.shape[1], max(_CELLS_AT_ONCE // len(x), 1)):
            sums = self.model.over_risk_sets(x[:, columns] * weighted)
            np.divide(sums, self.totals[:, None], out=means[:, columns])
        return means

    def information(self, x: np.ndarray, time_weight: np.ndarray | None = None) -> np.ndarray:
        model, means = self.model, self.means(x)
        expected, steps = self.expected, model.step_weight
        if time_weight is not None:
            expected = self.relative * model.over_steps(self.jumps * time_weight[model.time_index])
            steps = steps * time_weight[model.time_index]
        return np.asarray(weighted_gram(x, model.weights * expected) - weighted_gram(means, steps))

    def schoenfeld(self, x: np.ndarray) -> np.ndarray:
        """For each row that is an event: x less its risk set's mean."""
        model = self.model
        time_index = model.risk.time_index[model.event]
        return np.asarray(
            x[model.event]
            - model.by_time(self.means(x))[time_index] / np.bincount(time_index)[time_index, None]
        )

    def score_residuals(self, x: np.ndarray, time_weight: np.ndarray | None = None) -> np.ndarray:
        model = self.model
        by_time = np.ones(model.risk.size) if time_weight is None else time_weight
        jumps = self.jumps * by_time[model.time_index]
        residuals = (
            model.over_steps(self.means(x) * jumps[:, None]) - x * model.over_steps(jumps)[:, None]
        )
        residuals *= self.relative[:, None]
        residuals[model.event] += (
            self.schoenfeld(x) * by_time[model.risk.time_index[model.event], None]
        )
        return np.asarray(residuals)


@dataclass(frozen=True)
class Maximum:
    path: np.ndarray  # the start, then a row for each step
    at: Evaluation
    inverse: np.ndarray  # of the information
    next_step: np.ndarray  # stays long in the direction of an infinite coefficient
    converged: bool


class Expansion(NamedTuple):
    """The likelihood at one point, and its first two derivatives."""

    at: Evaluation
    score: np.ndarray
    information: np.ndarray

    @classmethod
    def of(cls, at: Evaluation, x: np.ndarray) -> Expansion:
        return cls(at, at.score(x), at.information(x))


def newton(
    model: PartialLikelihood,
    x: np.ndarray,
    offset: np.ndarray | float,
    start: np.ndarray,
    maxiter: int,
    known: Expansion | None = None,
) -> Maximum:
    """Newton's method, halving any step that lowers the likelihood. `known` expands it at start."""
    path = [start]
    at, score, information = known or Expansion.of(model.at(offset + x @ start), x)
    unit = model.weights.mean()
    while True:
        inverse = np.linalg.pinv(information, rcond=1e-15, hermitian=True)
        step = inverse @ score
        # The gain that is left. Towards infinity it falls by a constant factor with each step.
        gain = score @ step / unit
        converged = bool(gain < 1e-16 or (gain < 1e-9 and np.abs(step).max() > 1e-3))
        if converged or len(path) > maxiter:
            break
        for length in 0.5 ** np.arange(30):
            trial = model.at(offset + x @ (path[-1] + length * step))
            if trial.value >= at.value - 1e-13 * abs(at.value):
                break
        else:
            break
        path.append(path[-1] + length * step)
        at, score, information = Expansion.of(trial, x)
    # Where the information has vanished, the gain is zero although the score is not.
    size = np.linalg.norm(x) / np.sqrt(x.size or 1)  # x is centred
    is_stationary = np.abs(score).max(initial=0) <= 1e-4 * model.step_weight.sum() * size
    return Maximum(np.array(path), at, inverse, step, bool(abs(gain) < 1e-9 and is_stationary))
