"""Kulich's (1997) corrected pseudo-score, for a covariate known in a validation subset only.

A surrogate W measures the true covariate Z, with ``E[W | Z] = gamma0 + gamma1 Z`` and
``var[W | Z] = v0 + v1 Z + v2 Z^2``. Inside, both are taken less Z's mean and over its standard
deviation.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.polynomial import Polynomial

from ...errors import AftsemError, NotEstimable, check_choice, counted, listing
from ...formula.design import Design
from ...numerics.risk_sets.sums import group_sums
from ...numerics.whitening import Whitening
from .pseudo_score import PseudoScore, Solution, Timeline

_FEWEST_ROWS = 20
_FEWEST_EVENTS = 5
_KEYS = {
    "general": ("gamma0", "gamma1", "v0", "v1", "v2"),
    "additive": ("variance",),
    "misclassification": ("sensitivity", "specificity"),
}


@dataclass(frozen=True)
class ErrorModel:
    kind: str
    params: dict[str, float]  # in the user's units
    center: float
    unit: float
    theta: np.ndarray  # the five parameters, standardised
    influence: np.ndarray | None = field(repr=False)  # of each validation row; None if known

    def adjusted(self, surrogate: np.ndarray, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Unbiased estimates of Z, and of the variance of their errors."""
        z = ((surrogate - self.center) / self.unit - theta[0]) / theta[1]
        variance = (theta[2] + theta[3] * z + theta[4] * z**2) / (theta[1] ** 2 + theta[4])
        return self.center + self.unit * z, self.unit**2 * variance


def fit_error_model(
    z: np.ndarray,
    w: np.ndarray,
    w_values: np.ndarray,
    kind: str | None,
    known: Mapping[str, float] | None,
    name: str,
) -> ErrorModel:
    """From the validation rows' Z and W, and all the values that W takes."""
    z_values = np.unique(z)
    binary = len(z_values) == 2 and len(w_values) == 2
    if kind is None and known:
        kind = next((model for model, keys in _KEYS.items() if set(known) <= set(keys)), None)
    kind = kind or ("misclassification" if binary else "general")
    check_choice("error_model", kind, _KEYS)
    if kind == "misclassification" and not binary:
        raise AftsemError(
            f"Misclassification needs two values of the covariate and of {name!r}, but they have "
            f"{len(z_values)} and {len(w_values)}. Use error_model='general'."
        )
    center, unit = float(z.mean()), float(z.std())
    influence = None
    if known is None:
        theta, influence = _estimate((z - center) / unit, (w - center) / unit, kind, name)
        raw = _rescaled(theta, -center / unit, 1 / unit)
    else:
        raw = _from_known(known, kind, z_values, w_values, name)
        theta = _rescaled(raw, center, unit)
    if kind == "misclassification":
        low, high = (raw[0] + raw[1] * z_values - w_values[0]) / np.ptp(w_values)
        raw = np.array([high, 1 - low])
    params = dict(zip(_KEYS[kind], (raw[2:3] if kind == "additive" else raw).tolist(), strict=True))
    return ErrorModel(kind, params, center, unit, theta, influence)


def _rescaled(theta: np.ndarray, center: float, unit: float) -> np.ndarray:
    """The parameters for ``(Z - center) / unit`` and ``(W - center) / unit``."""
    old = Polynomial([center, unit])
    mean = (Polynomial(theta[:2])(old) - center) / unit
    variance = Polynomial(theta[2:])(old) / unit**2
    return np.r_[np.r_[mean.coef, 0][:2], np.r_[variance.coef, 0, 0][:3]]


def _regress(y: np.ndarray, z: np.ndarray, terms: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A polynomial's coefficients, its residuals, and each row's influence."""
    powers = np.vander(z, terms, increasing=True)
    solver = np.linalg.pinv(powers)
    residuals = y - powers @ (solver @ y)
    return solver @ y, residuals, solver.T * residuals[:, None]


def _estimate(z: np.ndarray, w: np.ndarray, kind: str, name: str) -> tuple[np.ndarray, np.ndarray]:
    theta, influence = np.array([0, 1.0, 0, 0, 0]), np.zeros((len(z), 5))
    gamma, residuals, by_row = _regress(w, z, 2)
    if abs(gamma[1]) <= 3 * np.sqrt(residuals @ residuals / len(z) / (z @ z)) + 1e-12:
        raise NotEstimable(
            f"The surrogate {name!r} carries no clear information: its correlation with the true "
            "covariate is "
            f"{np.sum(z * w) / np.sqrt(z @ z * max(len(z) * w.var(), 1e-300)):.2f} in {len(z)} "
            "validation rows. Fit those rows alone, without surrogate=."
        )
    terms = min(len(np.unique(z)), 3)
    if kind == "additive":
        residuals, terms = w - z, 1
    else:
        theta[:2], influence[:, :2] = gamma, by_row
    theta[2 : 2 + terms], _, influence[:, 2 : 2 + terms] = _regress(residuals**2, z, terms)
    return theta, influence


def _from_known(
    known: Mapping[str, float], kind: str, z_values: np.ndarray, w_values: np.ndarray, name: str
) -> np.ndarray:
    optional = {"gamma0": 0.0, "gamma1": 1.0, "v1": 0.0, "v2": 0.0} if kind == "general" else {}
    given = {**optional, **known}
    if set(given) != set(_KEYS[kind]):
        raise AftsemError(
            f"error_params of the {kind} model must be "
            f"{listing(_KEYS[kind])}, not {listing(known)}."
        )
    values = np.array([given[key] for key in _KEYS[kind]], dtype=float)
    if (
        not np.isfinite(values).all()
        or (kind != "general" and values.min() < 0)
        or (kind == "misclassification" and values.max() > 1)
    ):
        raise AftsemError(
            f"error_params {dict(known)} are impossible: a variance is 0 "
            "or more, and a probability lies in [0, 1]."
        )
    if kind == "additive":
        values = np.array([0, 1, values[0], 0, 0])
    if kind == "misclassification":
        high = np.array([1 - values[1], values[0]])  # the chance of the higher W at each Z
        moments = np.column_stack(
            [w_values[0] + np.ptp(w_values) * high, np.ptp(w_values) ** 2 * high * (1 - high)]
        )
        values = np.r_[np.linalg.solve(np.vander(z_values, increasing=True), moments).T.ravel(), 0]
    if abs(values[1]) < 1e-12:
        raise NotEstimable(
            f"By these error_params, the surrogate {name!r} carries no "
            "information on the true covariate."
        )
    return values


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
        self, x: np.ndarray, error_model: ErrorModel, theta: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The design with adjusted surrogates in its gaps, and the variance that each adds."""
        adjusted, variance = error_model.adjusted(self.surrogate, theta)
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
            difference = events.T @ events - residuals.T @ residuals
            meat = meat + difference if np.linalg.eigvalsh(meat + difference)[0] > 0 else meat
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
