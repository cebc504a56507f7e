"""A stochastic Cox fit's way through its batches and epochs."""

from __future__ import annotations

import numbers
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...errors import AftsemError, NotEstimable, check_count, counted, warn
from ...formula.checks import coefficient_vector, levels_without_events, no_events_notes
from ...formula.design import Design
from ...saved import Saved
from .batches import Batches, is_informative, joined
from .steps import Descent

_EPOCHS = 5
_CALM_STEPS = 10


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
) -> tuple[Design, list[str], bool]:
    """Advance `run`. Returns the last batch, notes, and whether it converged."""
    steps = calm = seen = apart = 0
    converged, span = False, (-np.inf, np.inf)
    for epoch in range(_epoch_limit(source, epochs, max_iter)):
        before = steps
        for batch in source.epoch():
            if not epoch:
                run.count(batch)
            if not len(batch):
                continue
            design, previous, span = batch, span, (batch.time.min(), batch.time.max())
            if len(batch) >= 10:
                seen, apart = seen + 1, apart + (span[0] >= previous[1] or span[1] <= previous[0])
            if (length := run.offer(batch)) is None:
                continue
            steps, calm = steps + 1, (calm + 1) * (length < run.epsilon)
            if (converged := calm >= _CALM_STEPS) or steps == max_iter:
                break
        else:
            converged = 0 < steps - before <= calm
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
    notes = [
        f"{note} Its coefficient has no finite estimate, and only grows with each step. Merge "
        "levels or remove the term."
        for note in no_events_notes(empty)
    ]
    if apart > seen / 3:
        notes.append(
            "The batches' times do not overlap, as when rows are sorted by time. That "
            "biases the coefficients towards zero. Shuffle the rows."
        )
    for note in notes:
        warn(note)
    return design, notes, converged
