"""The last step of a rank or least-squares fit: give its warnings, and make its results."""

from __future__ import annotations

import numpy as np

from ..errors import ConvergenceWarning, warn
from .checks.notes import counts
from .fitted import Fitted
from .fitting.problem import Problem
from .results import AftsemResults


def reported(
    problem: Problem,
    fitted: Fitted,
    *,
    beta: np.ndarray,
    covariance: np.ndarray,
    cov_type: str,
    robust: bool,
    cautions: list[str],
    failure: list[str],
) -> AftsemResults:
    """`beta` is in the problem's coordinates, and `covariance` already in the user's."""
    for caution in cautions:
        warn(caution)
    if failure:
        warn(failure[0], ConvergenceWarning)
    lost = problem.without_variance(covariance)
    return AftsemResults(
        _design=problem.design,
        _notes=cautions + failure + counts(problem.design, robust),
        _params=problem.to_user(beta),
        _covariance=np.where(lost | lost[:, None], np.nan, covariance),
        cov_type=cov_type,
        converged=not failure,
        _fitted=fitted,
    )
