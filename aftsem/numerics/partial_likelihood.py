"""Cox's partial likelihood and its derivatives, with no array of more than n × p."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .interval_sums import IntervalSums
from .risk_sets import RiskSets, group_sums


class PartialLikelihood:
    """Each event has one *step*. Under Efron's rule, the k-th of d tied steps has lost the
    `fraction` k/d of the tied rows' risk; under Breslow's, none."""

    def __init__(self, risk: RiskSets, event: np.ndarray, weights: np.ndarray, efron: bool) -> None:
        self.risk, self.event, self.weights = risk, event, weights
        counts = np.bincount(risk.slot[event], minlength=risk.size)
        self.slot = np.repeat(np.arange(risk.size), counts)
        tied = counts[self.slot]
        self.step_weight = risk.total(weights * event)[self.slot] / tied
        self.fraction: np.ndarray | None = None
        if efron and tied.max(initial=0) > 1:
            self.fraction = (np.arange(len(tied)) - (counts.cumsum() - counts)[self.slot]) / tied

    def over_risk_sets(self, values: np.ndarray) -> np.ndarray:
        """For each step, the sum of `values` over its risk set."""
        sums = self.risk.at_risk(values)[self.slot]
        if self.fraction is not None:
            dying = group_sums(values[self.event], self.risk.slot[self.event], self.risk.size)
            sums -= (dying[self.slot].T * self.fraction).T
        return np.asarray(sums)

    def by_slot(self, values: np.ndarray) -> np.ndarray:
        return group_sums(values, self.slot, self.risk.size)

    def over_steps(self, values: np.ndarray) -> np.ndarray:
        """For each row, the sum of `values` over the steps in which it is at risk."""
        sums = self.risk.exposure(self.by_slot(values))
        if self.fraction is not None:
            sums[self.event] -= self.by_slot((values.T * self.fraction).T)[
                self.risk.slot[self.event]
            ]
        return sums

    @cached_property
    def _idle(self) -> np.ndarray:
        """The rows that are at risk at no event, and so have no say."""
        return np.flatnonzero(self.risk.exposure(self.by_slot(np.ones(len(self.slot)))) < 0.5)

    @cached_property
    def _careful(self) -> PartialLikelihood:
        careful = copy(self)
        careful.risk = IntervalSums(self.risk)
        return careful

    def at(self, log_risk: np.ndarray) -> Evaluation:
        risk, log_risk = self.risk, log_risk.copy()
        log_risk[self._idle] = -np.inf
        if risk.stratum[-1] == 0:
            shift = np.array([log_risk.max()])
            log_risk -= shift[0]
        else:
            strata, shift = risk.stratum[risk.slot], np.full(risk.stratum[-1] + 1, -np.inf)
            np.maximum.at(shift, strata, log_risk)
            shift[shift == -np.inf] = 0
            log_risk -= shift[strata]
        model, relative = self, np.exp(log_risk)
        weighted = self.weights * relative
        totals = self.over_risk_sets(weighted)
        if risk.entry is not None and totals.min(initial=np.inf) < 1e-6 * weighted.sum():
            model = self._careful
            totals = model.over_risk_sets(weighted)
        value = -np.inf
        if totals.min(initial=1) > 1e-150:
            value = self.weights[self.event] @ log_risk[self.event] - self.step_weight @ np.log(
                totals
            )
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
        return (
            self.model.over_risk_sets(x * (self.model.weights * self.relative)[:, None])
            / self.totals[:, None]
        )

    def information(self, x: np.ndarray, slot_weight: np.ndarray | None = None) -> np.ndarray:
        model, means = self.model, self.means(x)
        expected, steps = self.expected, model.step_weight
        if slot_weight is not None:
            expected = self.relative * model.over_steps(self.jumps * slot_weight[model.slot])
            steps = steps * slot_weight[model.slot]
        return np.asarray((x.T * (model.weights * expected)) @ x - (means.T * steps) @ means)

    def schoenfeld(self, x: np.ndarray) -> np.ndarray:
        """For each row that is an event: x less its risk set's mean."""
        model = self.model
        slots = model.risk.slot[model.event]
        return np.asarray(
            x[model.event] - model.by_slot(self.means(x))[slots] / np.bincount(slots)[slots, None]
        )

    def score_residuals(self, x: np.ndarray, slot_weight: np.ndarray | None = None) -> np.ndarray:
        model = self.model
        by_slot = np.ones(model.risk.size) if slot_weight is None else slot_weight
        jumps = self.jumps * by_slot[model.slot]
        residuals = (
            model.over_steps(self.means(x) * jumps[:, None]) - x * model.over_steps(jumps)[:, None]
        )
        residuals *= self.relative[:, None]
        residuals[model.event] += self.schoenfeld(x) * by_slot[model.risk.slot[model.event], None]
        return np.asarray(residuals)


@dataclass(frozen=True)
class Maximum:
    path: np.ndarray  # the start, then a row for each step
    at: Evaluation
    inverse: np.ndarray  # of the information
    next_step: np.ndarray  # stays long in the direction of an infinite coefficient
    converged: bool


def newton(
    model: PartialLikelihood,
    x: np.ndarray,
    offset: np.ndarray | float,
    start: np.ndarray,
    limit: int,
) -> Maximum:
    """Newton's method, halving any step that does not climb."""
    path, at = [start], model.at(offset + x @ start)
    unit = model.weights.mean()
    while True:
        score, inverse = at.score(x), np.linalg.pinv(at.information(x), rcond=1e-15, hermitian=True)
        step = inverse @ score
        # The gain that is left. Towards infinity it falls by a constant factor with each step.
        gain = score @ step / unit
        converged = bool(gain < 1e-16 or (gain < 1e-9 and np.abs(step).max() > 1e-3))
        if converged or len(path) > limit:
            break
        for length in 0.5 ** np.arange(30):
            trial = model.at(offset + x @ (path[-1] + length * step))
            if trial.value >= at.value - 1e-13 * abs(at.value):
                break
        else:
            break
        path.append(path[-1] + length * step)
        at = trial
    # Where the information has vanished, the gain is zero although the score is not.
    level = np.abs(score).max() <= 1e-4 * model.step_weight.sum() * x.std()
    return Maximum(np.array(path), at, inverse, step, bool(abs(gain) < 1e-9 and level))


def endless_direction(maximum: Maximum, x: np.ndarray) -> np.ndarray | None:
    """A direction in which the likelihood climbs for ever: no event lies below its risk set."""
    candidates = [maximum.next_step] if maximum.converged else [maximum.next_step, maximum.path[-1]]
    for direction in candidates:
        if np.abs(direction).max() > 1e-3:
            # Where all is flat, round-off sets a step's sign. At equal risks the climb is plain.
            if maximum.at.model.at(np.zeros(len(x))).score(x) @ direction < 0:
                direction = -direction
            heights = (x @ direction)[:, None]
            if maximum.at.schoenfeld(heights).min() > -1e-4 * heights.std():
                return np.asarray(direction / np.abs(direction).max())
    return None
