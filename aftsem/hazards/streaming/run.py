"""A stochastic Cox fit's steps, and its way through the batches and epochs."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...diagnostics import Diagnostic, warning
from ...errors import AftsemError, NotEstimable, check_count, check_positive, counted
from ...formula.checks import coefficient_vector, levels_without_events, no_events_notes
from ...formula.design import Design
from ...numerics.risk_sets.partial_likelihood import Evaluation
from ...saved import Saved
from ...thresholds import SORTED_BATCHES_MIN_ROWS, SORTED_BATCHES_SHARE
from ..cox.coxph import partial_likelihood
from .batches import Batches, is_informative, joined, widened

_EPOCHS = 5
_SHORT_STEPS_TO_CONVERGE = 10
_FULL_MATRIX_UP_TO = 500
_RECENT = 10


@dataclass
class Descent:
    rate: Callable[[int], float] | float | None
    ties: str
    names: list[str]
    path: list[np.ndarray]  # the start, then each step
    information: np.ndarray = field(default_factory=lambda: np.zeros(0))  # a matrix or its diagonal
    reach: np.ndarray = field(default_factory=lambda: np.zeros(0))  # each covariate's widest range
    deficits: list[float] = field(default_factory=list)  # per event, against coefficients of zero
    last_deficit: float = 0.0  # of the newest coefficients, on the batch that made them

    @property
    def steps(self) -> int:
        return len(self.path) - 1

    def widen(self, names: list[str]) -> None:
        if not self.steps:
            self.reach = np.zeros(len(self.names))
            self.information = np.diag(self.reach)
        if names != self.names:
            self.path = list(widened(np.array(self.path), self.names, names))
            self.reach = widened(self.reach, self.names, names)
            for axis in range(self.information.ndim):
                self.information = widened(self.information, self.names, names, axis)
            self.names = names
        if len(names) > _FULL_MATRIX_UP_TO and self.information.ndim == 2:
            self.information = np.diag(self.information).copy()

    def step(self, batch: Design) -> float:
        """Move along the batch's score, and return how far."""
        self.widen(batch.names)
        self.reach = np.maximum(self.reach, np.ptp(batch.x, axis=0))
        model, beta = partial_likelihood(batch, self.ties), self.path[-1]
        x, offset = batch.x - batch.x.mean(axis=0), batch.rows_for(None).offset
        at = model.at(offset + x @ beta)
        null, events = model.at(offset).value, batch.event.sum()
        deficit = (null - at.value) / events
        self.deficits = [*self.deficits[:1], *self.deficits[1:][1 - _RECENT :], deficit]
        if at.value == -np.inf or deficit > 25 + self.deficits[0]:
            raise self.divergence()
        if self.rate is None:
            move = self._scaled_move(at, x)
            for _ in range(30):
                if np.std(x @ move) < 2 and model.at(offset + x @ (beta + move)).value >= at.value:
                    break
                move /= 2
        else:
            rate = self.rate(self.steps + 1) if callable(self.rate) else self.rate
            check_positive(f"The learning rate at step {self.steps + 1}", rate)
            move = rate * at.score(x)
        self.path.append(beta + move)
        self.last_deficit = (null - model.at(offset + x @ self.path[-1]).value) / events
        return float(np.linalg.norm(move * np.maximum(self.reach, 1)))

    def _scaled_move(self, at: Evaluation, x: np.ndarray) -> np.ndarray:
        """The rate 2/k, in units of the mean information so far, so that units do not matter."""
        reach = np.where(self.reach > 0, self.reach, 1)
        x, k = x / reach, self.steps + 1
        # A ridge penalty limits the steps of rare covariates. It becomes negligible beside the
        # information, but slowly where a batch has fewer events than covariates.
        damping = max(1, len(reach) * np.sqrt(k) / at.model.step_weight.sum())
        if self.information.ndim == 2:
            units = np.outer(reach, reach)
            total = self.information / units * (k - 1) / k + at.information(x)
            move = np.linalg.solve(total + damping * np.eye(len(reach)), at.score(x))
        else:
            units = reach**2
            diagonal = at.expected @ x**2 - at.model.step_weight @ at.means(x) ** 2
            total = self.information / units * (k - 1) / k + diagonal
            move = at.score(x) / (total + damping)
        self.information = total * units
        return np.asarray(move / reach)

    def check_outcome(self) -> None:
        """A bounded score makes a high rate oscillate without ever overflowing."""
        recent = np.mean([*self.deficits[1:], self.last_deficit])
        if not recent < 1 + max(self.deficits[0], 0):
            raise self.divergence()

    def divergence(self) -> AftsemError:
        return AftsemError(
            f"The descent diverged by step {self.steps}: its coefficients fit far worse than "
            "coefficients of zero. Lower learning_rates or leave it at its default, rescale "
            "large covariates with scale(), and start from beta_0=0."
        )


@dataclass
class Run(Saved):
    """Everything that a later update needs."""

    rate: Any
    ties: str
    beta_0: Any
    epsilon: float
    descent: Descent | None = None
    waiting: list[Design] = field(default_factory=list)  # uninformative batches
    with_events: frozenset[tuple[str, str]] = frozenset()  # factors and their levels
    rows: int = 0
    events: int = 0
    dropped: int = 0
    epochs: int = 0

    def copy(self) -> Run:
        descent = self.descent and replace(self.descent, path=list(self.descent.path))
        return replace(self, descent=descent, waiting=list(self.waiting))

    def count(self, batch: Design) -> None:
        """Take note of rows that are read for the first time."""
        self.rows += len(batch)
        self.events += int(batch.event.sum())
        self.dropped += batch.dropped
        levels = dict(zip(batch.recipe.coding.labels, batch.recipe.coding.levels, strict=True))
        for label, empty in levels_without_events(batch).items():
            self.with_events |= {(label, v) for v in levels[label] or () if v not in empty}

    def offer(self, batch: Design) -> float | None:
        """Take a step and return its length, or keep the batch to join the next one."""
        self.waiting.append(batch)
        if not any(design.event.any() for design in self.waiting):
            return None
        batch = joined(self.waiting)
        if not is_informative(batch):
            return None
        self.waiting = []
        if self.descent is None:
            repeats = len(batch.names) if isinstance(self.beta_0, numbers.Real) else 0
            start = coefficient_vector(
                "beta_0", [self.beta_0] * repeats or self.beta_0, batch.names
            )
            self.descent = Descent(self.rate, self.ties, batch.names, [start])
        return self.descent.step(batch)


def _epoch_limit(source: Batches, epochs: int | None, max_iter: int | None) -> int:
    for name, value in (("epochs", epochs), ("max_iter", max_iter)):
        if value is not None:
            check_count(name, value, 1)
    if source.repeatable:
        return epochs or max_iter or _EPOCHS
    if (epochs or 1) > 1:
        raise AftsemError(
            "An iterator can be read only once. For several epochs, pass a function that returns "
            "a new one, as in lambda: pandas.read_csv(path, chunksize=10_000)."
        )
    return 1


def descend(
    run: Run, source: Batches, epochs: int | None, max_iter: int | None, design: Design | None
) -> tuple[Design, list[Diagnostic], bool]:
    """Advance `run`. Returns the last batch, the diagnostics, and whether it converged."""
    steps = short_steps = seen = disjoint = 0
    converged, span = False, (-np.inf, np.inf)
    for epoch in range(_epoch_limit(source, epochs, max_iter)):
        before = steps
        for batch in source.epoch():
            if not epoch:
                run.count(batch)
            if not len(batch):
                continue
            design, previous, span = batch, span, (batch.time.min(), batch.time.max())
            if len(batch) >= SORTED_BATCHES_MIN_ROWS:
                seen += 1
                disjoint += span[0] >= previous[1] or span[1] <= previous[0]
            if (length := run.offer(batch)) is None:
                continue
            steps, short_steps = steps + 1, (short_steps + 1) * (length < run.epsilon)
            if (converged := short_steps >= _SHORT_STEPS_TO_CONVERGE) or steps == max_iter:
                break
        else:
            converged = 0 < steps - before <= short_steps
        run.epochs += steps > before
        if converged or steps in (before, max_iter):
            break
    if run.descent is None or design is None:
        raise NotEstimable(
            f"The batches carry no information: in {counted(run.rows, 'row')}, no event has a row "
            "with other covariates in its risk set. Check the status and the covariates."
        )
    run.descent.widen(design.names)  # a waiting batch may have brought a level
    run.descent.check_outcome()
    empty = {
        label: [level for level in levels if (label, level) not in run.with_events]
        for label, levels in levels_without_events(design).items()
    }
    diagnostics = [
        warning(
            "infinite coefficient",
            f"{level.statement} Its coefficient has no finite estimate, and only grows with each "
            "step.",
            "Merge levels or remove the term.",
            level.terms,
        )
        for level in no_events_notes(empty)
    ]
    if disjoint > SORTED_BATCHES_SHARE * seen:
        statement = (
            "The batches' times do not overlap, as when rows are sorted by time. That biases the "
            "coefficients towards zero."
        )
        diagnostics.append(warning("sorted batches", statement, "Shuffle the rows."))
    return design, diagnostics, converged
