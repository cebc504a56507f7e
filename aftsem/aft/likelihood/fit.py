"""A maximum of the likelihood in the user's terms, whether its law was fixed or estimated."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ...errors import ConvergenceWarning, counted, listing, warn
from ...formula.design import Design
from ...formula.recipe import NewRows
from ...inference.degrees_of_freedom import DegreesOfFreedom
from ...inference.hypotheses import critical_value, two_sided
from .curves import LawModel
from .maximise import LikelihoodMaximum
from .problem import LikelihoodProblem
from .spline_distribution import ShapeDerivatives

# Whitened parameters have errors of about one scale over the root of the events. Where the
# likelihood only levels off, Newton's steps stop at errors of 1e5 scales and more.
_ENDLESS_ERROR = 1e3
_JOINED_SHARE = 0.5  # of the late entries: chance joins few rows to the one before them


@dataclass(frozen=True, kw_only=True)
class LawFit:
    problem: LikelihoodProblem
    maximum: LikelihoodMaximum
    covariance: np.ndarray  # of all the likelihood's parameters
    freedom: DegreesOfFreedom  # for the user's coefficients
    robust: bool

    @cached_property
    def curves(self) -> LawModel:
        law, params = self.maximum.law, self.maximum.params
        covariance = self.covariance * (np.nan if self.undetermined.any() else 1)
        return LawModel(self.problem, law, params, covariance, self.freedom.residual)

    @property
    def slopes(self) -> slice:
        """The place of the coefficients among the problem's `names`."""
        return slice(1, len(self.problem.design.names) + 1)

    @cached_property
    def centre(self) -> float:
        """The error that the intercept stands for: 0 in a fixed law, and a spline's median."""
        law = self.maximum.law
        return float(law.inverse_survival(np.array([0.5]))[0]) if law.size else 0.0

    def fitted(self, rows: NewRows) -> np.ndarray:
        return self.curves.response(rows, self.centre)

    @cached_property
    def gradients(self) -> np.ndarray:
        """Of the user's parameters, by the likelihood's."""
        problem, params = self.problem, self.maximum.params
        matrix = problem.user_matrix(len(params))
        at_centre = self.maximum.law.log_survival(np.array([self.centre]))
        if isinstance(at_centre, ShapeDerivatives):
            scale = np.exp(params[problem.scale_place]) / problem.unit
            matrix[0, problem.linear_size :] = -scale * at_centre.by_shape()[:, 0] / at_centre.first
        return matrix

    @cached_property
    def estimates(self) -> np.ndarray:
        """Of the problem's `names`."""
        problem, params = self.problem, self.maximum.params
        values = problem.user_matrix(len(params)) @ params
        origin = NewRows(
            x=np.zeros((1, len(problem.limits))),
            offset=np.zeros(1),
            strata=np.zeros(1, int),
            index=pd.RangeIndex(1),
            spread=np.zeros((1, len(problem.design.recipe.spread_names))),
        )
        values[0] = self.fitted(origin)[0]
        values[self.slopes] = np.where(problem.infinite, problem.limits, values[self.slopes])
        values[self.slopes.stop] -= np.log(
            problem.unit
        )  # only survreg has strata, and its unit is 1
        return values

    @cached_property
    def undetermined(self) -> np.ndarray:
        """The user's parameters that move along a direction in which the likelihood is level."""
        problem, maximum = self.problem, self.maximum
        size, place = problem.linear_size, problem.scale_place
        units = np.where(np.arange(size) < place, np.exp(maximum.params[place]), 1)
        matrix = problem.user_matrix(size) * units
        inverse = maximum.inverse[:size, :size] / np.outer(units, units)
        variances = np.einsum("ij,jk,ik->i", matrix, inverse, matrix) * problem.data.weights.mean()
        return np.asarray(~(variances < _ENDLESS_ERROR**2 * np.sum(matrix**2, axis=1) + 1e-300))

    @cached_property
    def user_covariance(self) -> np.ndarray:
        covariance = self.gradients @ self.covariance @ self.gradients.T
        unknown = ~np.isfinite(self.estimates) | self.undetermined
        return np.where(unknown | unknown[:, None], np.nan, (covariance + covariance.T) / 2)

    @property
    def converged(self) -> bool:
        return self.maximum.converged and not self.undetermined.any()

    @property
    def llf(self) -> float:
        """Of time itself, so that laws of time and of its logarithm can be compared."""
        return self.maximum.value + self.log_jacobian

    @cached_property
    def log_jacobian(self) -> float:
        data = self.problem.data
        if self.problem.design.recipe.scale.base is None:
            return 0.0
        exact = data.lower == data.upper
        return -float(data.weights[exact] @ data.lower[exact])

    def ancillary(self, alpha: float) -> pd.DataFrame:
        """The intercept and those scale terms that were estimated, in the columns of `tidy`."""
        shown = np.ones(len(self.estimates), dtype=bool)
        shown[self.slopes] = False
        shown[self.slopes.stop] = self.maximum.free[self.problem.scale_place]
        estimate, error = self.estimates[shown], np.sqrt(np.diag(self.user_covariance))[shown]
        df = self.freedom.residual
        margin = critical_value(alpha, df) * error
        columns = {
            "term": np.array(self.problem.names)[shown],
            "estimate": estimate,
            "std_error": error,
            "statistic": estimate / error,
            "p_value": two_sided(estimate / error, df),
            "conf_low": estimate - margin,
            "conf_high": estimate + margin,
        }
        return pd.DataFrame(columns)

    def warned_of(self, cautions: list[str]) -> list[str]:
        """Warn of these and of the fit's own troubles, and give them all as notes."""
        cautions = (
            cautions + self.problem.early_events_notes() + _unnamed_subjects(self.problem.design)
        )
        for caution in cautions:
            warn(caution)
        if self.converged:
            return cautions
        failure = f"The fit did not converge in {counted(self.maximum.steps, 'iteration')}"
        if self.undetermined.any():
            names = listing(np.array(self.problem.names)[self.undetermined])
            failure += f": the likelihood has no maximum in {names}"
        failure += (
            ". The numbers are its last values, and must not be read as estimates. Look for a "
            "group with few events or equal times, and merge levels or remove terms."
        )
        warn(failure, ConvergenceWarning)
        return [*cautions, failure]


def _unnamed_subjects(design: Design) -> list[str]:
    if design.start is None or design.subject is not None:
        return []
    late = np.count_nonzero(design.start > design.start.min())
    joined = np.count_nonzero((design.start[1:] == design.time[:-1]) & ~design.event[:-1])
    if joined <= _JOINED_SHARE * late:
        return []
    return [
        "Many rows start where the row before them stops, as the rows of one subject do. Without "
        "id=, each is taken as a new subject who always had these covariates. If they change "
        "within subjects, name the subjects in id=."
    ]
