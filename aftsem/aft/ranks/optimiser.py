"""The call to scipy.optimize that the two smoothed Gehan methods share."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..control import AftsemControl

OPTIMISER_OPTIONS = frozenset({"maxiter", "optimx_alg", "use_grad"})


def root_inverse(curvature: np.ndarray) -> np.ndarray:
    """The axes along which a positive definite curvature becomes the identity."""
    values, vectors = np.linalg.eigh(curvature)
    return np.asarray(vectors / np.sqrt(np.maximum(values, 1e-6 * values[-1])) @ vectors.T)


def descend(
    objective: Callable[[np.ndarray], tuple[float, np.ndarray]],
    size: int,
    tolerance: float,
    control: AftsemControl,
) -> tuple[np.ndarray, int, bool]:
    """Minimise from zero, in coordinates where the curvature is near 1.

    Returns the point, the number of iterations, and whether they ran out.
    """
    from scipy.optimize import minimize

    algorithm = "L-BFGS-B" if control.optimx_alg == "L-BFGS" else control.optimx_alg
    limit = control.maxiter or 1000 * size
    options: dict[str, Any] = {"gtol": tolerance}
    if algorithm == "L-BFGS-B":
        options["ftol"] = 0.0
    if algorithm == "Nelder-Mead":
        simplex = np.vstack([np.zeros(size), 0.1 * np.eye(size)])
        options = {
            "xatol": tolerance,
            "fatol": np.inf,
            "initial_simplex": simplex,
            "adaptive": size > 2,
        }
    analytic = control.use_grad and algorithm != "Nelder-Mead"
    found = minimize(
        objective if analytic else lambda x: objective(x)[0],
        np.zeros(size),
        jac=True if analytic else None if algorithm == "Nelder-Mead" else "3-point",
        method=algorithm,
        options={**options, "maxiter": limit},
    )
    return found.x, int(found.nit), found.nit >= limit and not found.success
