"""The state of a stochastic Cox fit, and one step of it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ...errors import AftsemError, check_positive
from ...formula.design import Design
from ...numerics.risk_sets.partial_likelihood import Evaluation
from ..cox.coxph import partial_likelihood
from .batches import widened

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
        # Imagined events across each covariate's range keep rare ones from leaping. They fade
        # beside the information, but slowly where a batch has fewer events than covariates.
        damping = max(1, len(reach) * np.sqrt(k) / at.model.step_weight.sum())
        if self.information.ndim == 2:
            units = np.outer(reach, reach)
            total = self.information / units * (k - 1) / k + at.information(x)
            move = np.linalg.solve(total + damping * np.eye(len(reach)), at.score(x))
        else:
            units = reach**2
            own = at.expected @ x**2 - at.model.step_weight @ at.means(x) ** 2
            total = self.information / units * (k - 1) / k + own
            move = at.score(x) / (total + damping)
        self.information = total * units
        return np.asarray(move / reach)

    def check_outcome(self) -> None:
        """A bounded score makes a high rate swing to and fro, never reaching infinity."""
        recent = np.mean([*self.deficits[1:], self.last_deficit])
        if not recent < 1 + max(self.deficits[0], 0):
            raise self.divergence()

    def divergence(self) -> AftsemError:
        return AftsemError(
            f"The descent diverged by step {self.steps}: its coefficients fit far worse than "
            "coefficients of zero. Lower learning_rates or leave it at its default, rescale "
            "large covariates with scale(), and start from beta_0=0."
        )
