"""How a surrogate W measures a true covariate Z (Kulich 1997).

``E[W | Z] = gamma0 + gamma1 Z`` and ``var[W | Z] = v0 + v1 Z + v2 Z^2``. Inside, both are taken
less Z's mean and over its standard deviation.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.polynomial import Polynomial

from ...errors import AftsemError, NotEstimable, check_choice, listing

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
        kind = next((own for own, keys in _KEYS.items() if set(known) <= set(keys)), None)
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
    gamma, errors, by_row = _regress(w, z, 2)
    if abs(gamma[1]) <= 3 * np.sqrt(errors @ errors / len(z) / (z @ z)) + 1e-12:
        raise NotEstimable(
            f"The surrogate {name!r} carries no clear information: its correlation with the true "
            "covariate is "
            f"{np.sum(z * w) / np.sqrt(z @ z * max(len(z) * w.var(), 1e-300)):.2f} in {len(z)} "
            "validation rows. Fit those rows alone, without surrogate=."
        )
    terms = min(len(np.unique(z)), 3)
    if kind == "additive":
        errors, terms = w - z, 1
    else:
        theta[:2], influence[:, :2] = gamma, by_row
    theta[2 : 2 + terms], _, influence[:, 2 : 2 + terms] = _regress(errors**2, z, terms)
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
