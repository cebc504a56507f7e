"""Kulich's (1997) corrected pseudo-score, for a covariate known in a validation subset only."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...errors import AftsemError, NotEstimable, counted, listing
from ...formula.design import Design
from ...numerics.risk_sets.sums import group_sums
from ...numerics.whitening import Whitening
from .error_model import ErrorModel
from .pseudo_score import PseudoScore, Solution, Timeline

_FEWEST_ROWS = 20
_FEWEST_EVENTS = 5


@dataclass(frozen=True)
class Mismeasured:
    column: int
    surrogate: np.ndarray  # coded as that column is
    validated: np.ndarray

    @classmethod
    def of(cls, design: Design, true: str, surrogate: str, event: np.ndarray) -> Mismeasured:
        if true not in design.columns or true == surrogate:
            raise AftsemError(
                f"surrogate= must map a covariate of the formula to another column, but {true!r} "
                f"is not among {listing(name for name in design.columns if name != surrogate)}."
            )
        swapped = design.recipe.new_rows({**design.columns, true: design.columns[surrogate]}).x
        (columns,) = np.nonzero((swapped != design.x).any(axis=0))
        validated = ~np.isnan(design.x).any(axis=1)
        if len(columns) > 1:
            raise AftsemError(
                f"{true!r} must make one column of the design, but it makes "
                f"{listing(design.names[k] for k in columns)}. Enter it "
                "as a number or as two levels, without interactions."
            )
        if validated.all():
            raise AftsemError(
                f"{true!r} is known in every row, so there is nothing to correct. Set it "
                "to NaN outside the validation subset, or drop surrogate=."
            )
        events = int(event[validated].sum())
        _, values = np.unique(design.x[validated, columns[0]], return_counts=True)
        needed = max(_FEWEST_EVENTS, len(design.names) + 1)
        if validated.sum() < _FEWEST_ROWS or events < needed or validated.sum() - values.max() < 3:
            raise NotEstimable(
                f"The validation subset is too small: {true!r} is known "
                f"in {counted(int(validated.sum()), 'row')} "
                f"with {counted(events, 'event')}. It needs {_FEWEST_ROWS} rows, {needed} "
                "events, and three rows that differ from the rest."
            )
        return cls(int(columns[0]), swapped[:, columns[0]], validated)

    def filled(
        self, x: np.ndarray, errors: ErrorModel, theta: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The design with adjusted surrogates in its gaps, and the variance that each adds."""
        adjusted, variance = errors.adjusted(self.surrogate, theta)
        x = x.copy()
        x[~self.validated, self.column] = adjusted[~self.validated]
        return x, variance * ~self.validated


@dataclass(frozen=True)
class CorrectedScore:
    design: Design
    line: Timeline
    whitening: Whitening
    covariate: Mismeasured
    errors: ErrorModel

    @property
    def _axis(self) -> np.ndarray:
        """How the whitened covariates move with the mismeasured one."""
        return np.asarray(self.whitening.matrix[self.covariate.column])

    def parts(self, w: float, theta: np.ndarray) -> tuple[PseudoScore, np.ndarray, np.ndarray]:
        """The uncorrected score, each row's excess variance over its follow-up, and the slope."""
        x, variance = self.covariate.filled(self.design.x, self.errors, theta)
        score = PseudoScore.of(
            self.line, self.whitening.apply(x), np.where(self.covariate.validated, 1.0, w)
        )
        excess = variance * self.line.length
        return score, excess, score.slope - w * excess.sum() * np.outer(self._axis, self._axis)

    def _residuals(self, score: PseudoScore, excess: np.ndarray, beta: np.ndarray) -> np.ndarray:
        return np.asarray(
            score.residuals(beta) + np.outer(excess, self._axis) * (self._axis @ beta)
        )

    def optimal_weight(self) -> float:
        """The ratio of the two kinds of rows' variances, judged from the validation-only fit."""
        score, excess, slope = self.parts(0.0, self.errors.theta)
        beta, towards = np.linalg.solve(slope, np.column_stack([score.total, self._axis])).T
        validated = self.covariate.validated
        inside = np.mean((score.deviations[validated] @ towards) ** 2)
        outside = np.mean((self._residuals(score, excess, beta)[~validated] @ towards) ** 2)
        return float(min(inside / outside, 1))

    def solve(self, w: float, robust: bool) -> Solution:
        errors, validated = self.errors, self.covariate.validated
        score, excess, slope = self.parts(w, errors.theta)
        if np.linalg.eigvalsh(slope)[0] <= 0:
            raise NotEstimable(
                "The surrogate's error variance exceeds its whole variance among the rows at risk. "
                "Check error_model and error_params, or use a smaller w."
            )
        bread = np.linalg.inv(slope)
        beta = bread @ score.total
        plain = self._residuals(score, excess, beta) * score.weights[:, None]
        parts = plain.copy()
        if errors.influence is not None:
            parts[validated] += errors.influence @ self._sensitivity(w, beta)
        summed = group_sums(parts, self.design.cluster)
        meat = summed.T @ summed
        if not robust:  # Lin and Ying's form for the validation rows, so that w = 0 is their fit
            events, residuals = score.deviations[validated], plain[validated]
            own = events.T @ events - residuals.T @ residuals
            meat = meat + own if np.linalg.eigvalsh(meat + own)[0] > 0 else meat
        return Solution(score, beta, bread @ meat @ bread)

    def _sensitivity(self, w: float, beta: np.ndarray) -> np.ndarray:
        """The derivative of the score with respect to each error parameter."""

        def value(theta: np.ndarray) -> np.ndarray:
            score, _, slope = self.parts(w, theta)
            return np.asarray(score.total - slope @ beta)

        theta = self.errors.theta
        steps = 1e-5 * abs(theta[1]) ** np.array([1, 1, 2, 2, 2])
        return np.array([value(theta + h) - value(theta - h) for h in np.diag(steps)]) / (
            2 * steps[:, None]
        )
