"""A maximum of the likelihood in the user's terms, under a parametric distribution or a spline."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
import pandas as pd

from ...diagnostics import Diagnostic, not_converged, note, warning
from ...errors import AftsemError, check_count, counted, listing
from ...formula.design import Design
from ...formula.recipe import NewRows
from ...inference.curve_model import FEWEST_DRAWS, Draws
from ...inference.degrees_of_freedom import DegreesOfFreedom
from ...inference.hypotheses import critical_value, two_sided
from ...inference.record import Record
from ...inference.sandwich import Uncertainty
from ...numerics.symmetric import square_root
from ...thresholds import (
    CONTINUED_ROW_SHARE,
    EXTREME_GAMMA_Q,
    UNDETERMINED_STANDARD_ERROR,
    ZERO_ROBUST_VARIANCE_RATIO,
)
from ..checks.rounding import coarse_steps
from ..fitting.curves import AftCurves, Responses
from ..fitting.fit import AftFit
from .coarse_steps import actuarial_score
from .cure_tails import tail_dependence
from .distributions import WithShape
from .gamma_distributions import GeneralisedGamma, LogGamma
from .limits import LikelihoodCurveModel, responses_at
from .log_likelihood import Likelihood
from .maximise import LikelihoodMaximum, has_collapsed
from .parametric import without_plateau
from .problem import LikelihoodProblem

_OF_THE_UNCURED = note(
    "uncured",
    "The coefficients and time ratios are those of the uncured alone. Predictions are for the "
    "whole population.",
    "ancillary() has the coefficients of the log odds of cure.",
)
_DRAW_BYTES = 20_000  # a spline with its tables


@dataclass(frozen=True, kw_only=True)
class LikelihoodFit(AftFit):
    """Its covariance is that of all the likelihood's parameters."""

    problem: LikelihoodProblem = field(repr=False)
    maximum: LikelihoodMaximum

    def responses(self, rows: NewRows) -> Responses:
        return responses_at(self.problem, self.maximum.params, self.maximum.distribution, rows)

    @cached_property
    def curves(self) -> LikelihoodCurveModel:
        return LikelihoodCurveModel(
            self.responses,
            self.problem.design,
            self._draws,
            problem=self.problem,
            maximum=self.maximum,
            uncertainty=self._finite_uncertainty,
        )

    def _finite_uncertainty(self) -> Uncertainty:
        uncertainty = self.known_uncertainty
        if (
            self.is_degenerate
            or (self.undetermined | self.without_variance).any()
            or not np.isfinite(uncertainty.covariance).all()
        ):
            raise AftsemError("This fit has no standard errors, so it gives no intervals.")
        return uncertainty

    def draw(
        self, uncertainty: Uncertainty, widening: float, count: int, rng: np.random.Generator
    ) -> Draws:
        check_count("resample", count, FEWEST_DRAWS, _DRAW_BYTES)
        self._finite_uncertainty()
        sizes = np.sqrt(np.diag(uncertainty.covariance))
        units = np.where(sizes > 0, sizes, 1)
        root = square_root(uncertainty.covariance / np.outer(units, units)) * sizes * widening
        drawn = self.maximum.params + rng.standard_normal((count, len(sizes))) @ root
        error, shape = self.maximum.distribution, slice(self.problem.linear_size, None)
        each = [
            AftCurves(partial(responses_at, self.problem, params, error.with_shape(params[shape])))
            for params in drawn
        ]
        return Draws(self.curves, self.curves, each)

    @property
    def slopes(self) -> slice:
        """The position of the coefficients among the `names`."""
        return slice(1, len(self.problem.design.names) + 1)

    @cached_property
    def centre(self) -> float:
        """The error that the intercept stands for: a spline's median, and otherwise 0."""
        error = self.maximum.distribution
        return error.typical if error.is_spline else 0.0

    def fitted(self, rows: NewRows) -> np.ndarray:
        return self.responses(rows).at(self.centre)

    @property
    def names(self) -> list[str]:
        """Of the user's parameters."""
        return [*self.problem.names, *self.maximum.distribution.shape_names]

    @property
    def _user_matrix(self) -> np.ndarray:
        size, first = len(self.maximum.params), self.problem.linear_size
        shapes = np.eye(len(self.maximum.distribution.shape_names), size, first)
        return np.vstack([self.problem.user_matrix(size), shapes])

    @property
    def estimated(self) -> np.ndarray:
        """A mask of the `names`, without a scale that is held."""
        held = not self.maximum.free[self.problem.scale_index]
        return ~(held & (np.arange(len(self.names)) == self.slopes.stop))

    @cached_property
    def gradients(self) -> np.ndarray:
        """Of the user's parameters, by the likelihood's."""
        problem, params = self.problem, self.maximum.params
        matrix = self._user_matrix
        if self.maximum.distribution.is_spline:
            at_centre = self.maximum.distribution.log_survival(np.array([self.centre]))
            assert isinstance(at_centre, WithShape)
            scale = np.exp(params[problem.scale_index]) / problem.unit
            matrix[0, problem.linear_size :] = -scale * at_centre.by_shape()[:, 0] / at_centre.first
        return matrix

    @cached_property
    def estimates(self) -> np.ndarray:
        """Of the `names`."""
        problem, params = self.problem, self.maximum.params
        values = self._user_matrix @ params
        values[0] = self.intercept
        values[self.slopes] = np.where(problem.infinite, problem.limits, values[self.slopes])
        values[self.slopes.stop] -= np.log(problem.unit)  # it is 1 wherever there are strata
        return values

    @cached_property
    def collapsed(self) -> bool:
        return has_collapsed(self.problem.data, self.maximum.params, self.maximum.distribution)

    @property
    def runaway_q(self) -> float | None:
        """The generalised gamma's last Q, if the iteration was taking it to infinity."""
        error = self.maximum.distribution
        if not isinstance(error, GeneralisedGamma) or isinstance(error, LogGamma):
            return None
        return error.q if abs(error.q) > EXTREME_GAMMA_Q and not self.converged else None

    @property
    def is_degenerate(self) -> bool:
        """Whether the density has gained a spike or an edge, so that it has no standard errors."""
        return self.collapsed or self.runaway_q is not None

    @cached_property
    def undetermined(self) -> np.ndarray:
        """The user's parameters that move along a direction in which the likelihood is level."""
        problem, maximum = self.problem, self.maximum
        size, scale_index = (
            problem.linear_size + len(maximum.distribution.shape_names),
            problem.scale_index,
        )
        units = np.where(np.arange(size) < scale_index, np.exp(maximum.params[scale_index]), 1)
        matrix = self._user_matrix[:, :size] * units
        inverse = maximum.inverse[:size, :size] / np.outer(units, units)
        variances = np.einsum("ij,jk,ik->i", matrix, inverse, matrix) * problem.data.weights.mean()
        return np.asarray(
            ~(variances < UNDETERMINED_STANDARD_ERROR**2 * np.sum(matrix**2, axis=1) + 1e-300)
        )

    @cached_property
    def without_variance(self) -> np.ndarray:
        """The user's parameters whose robust variance is zero, as all their scores vanish."""
        if not self.uncertainty.robust or self.is_degenerate:
            return np.zeros(len(self.names), dtype=bool)
        robust, of_model = (
            np.einsum("ij,jk,ik->i", self.gradients, covariance, self.gradients)
            for covariance in (self.uncertainty.covariance, self.maximum.inverse)
        )
        least = ZERO_ROBUST_VARIANCE_RATIO * of_model * self.problem.data.weights.mean()
        return np.asarray((robust < least) & ~self.undetermined & np.isfinite(self.estimates))

    def user_covariance(self, of_all: np.ndarray) -> np.ndarray:
        """Of the `names`."""
        if self.is_degenerate:
            return np.full((len(self.names), len(self.names)), np.nan)
        covariance = self.gradients @ of_all @ self.gradients.T
        unknown = ~np.isfinite(self.estimates) | self.undetermined | self.without_variance
        return np.where(unknown | unknown[:, None], np.nan, (covariance + covariance.T) / 2)

    def covariance_of_params(self, covariance: np.ndarray) -> np.ndarray:
        return self.user_covariance(covariance)[self.slopes, self.slopes]

    @property
    def converged(self) -> bool:
        return self.maximum.converged and not self.undetermined.any()

    @property
    def llf(self) -> float:
        """Of time itself, so that models of time and of its logarithm can be compared."""
        value, maximum, data = self.maximum.value, self.maximum, self.problem.data
        if data.tail is not None:
            value -= Likelihood(data).of_tail(maximum.params, maximum.distribution).value
        return value + self.log_jacobian

    @cached_property
    def log_jacobian(self) -> float:
        data = self.problem.data
        if self.problem.design.recipe.scale.base is None:
            return 0.0
        exact = data.lower == data.upper
        return -float(data.weights[exact] @ data.lower[exact])

    def ancillary(self, alpha: float) -> pd.DataFrame:
        """The estimated parameters other than the coefficients, in the columns of `tidy`."""
        shown = self.estimated
        shown[self.slopes] = False
        variances = np.diag(self.user_covariance(self.uncertainty.covariance))
        estimate, error, df = (
            self.estimates[shown],
            np.sqrt(variances[shown]),
            self.uncertainty.df.residual,
        )
        margin = critical_value(alpha, df) * error
        columns = {
            "term": np.array(self.names)[shown],
            "estimate": estimate,
            "std_error": error,
            "statistic": estimate / error,
            "p_value": two_sided(estimate / error, df),
            "conf_low": estimate - margin,
            "conf_high": estimate + margin,
        }
        return pd.DataFrame(columns)

    def with_submodels(self, cov_type: str) -> Record:
        """The coefficients of the covariates of time, of the log scale and of the odds of cure."""
        design, end = self.problem.design, len(self.problem.names)
        first_spread = self.slopes.stop + max(len(design.recipe.strata), 1)
        chosen = np.r_[
            self.slopes,
            first_spread : first_spread + len(design.recipe.spread_names),
            end - len(design.recipe.cure_names) : end,
        ]
        return Record(
            design=design,
            of_fit=[],
            params=self.estimates[chosen],
            covariance=self.user_covariance(self.uncertainty.covariance)[np.ix_(chosen, chosen)],
            cov_type=cov_type,
            df=DegreesOfFreedom(self.uncertainty.df.residual),
        )

    def what_ratios_compare(self) -> list[Diagnostic]:
        notes = [] if self.problem.data.cure is None else [_OF_THE_UNCURED]
        if not self.problem.data.spread.shape[1]:
            return notes
        percent = round(100 * (1 - self.maximum.distribution.survival(np.array([self.centre]))[0]))
        return [
            *notes,
            note(
                "unequal spread",
                f"The scale differs between rows, so the effects are on the percentile {percent} "
                "of time alone.",
                "predict_quantile() gives the others.",
            ),
        ]

    def cautions(self) -> list[Diagnostic]:
        problem = self.problem
        cautions = [] if problem.data.cure is None else without_plateau(problem.data)
        if problem.data.cure is not None and self.converged:
            uncertainty, scale = self.uncertainty, problem.design.recipe.scale
            covariance = uncertainty.covariance if uncertainty.robust else self.maximum.inverse
            cautions += tail_dependence(
                problem.data, self.maximum, covariance, scale.base is not None
            )
        cautions += self._coarse_steps()
        if self.without_variance.any():
            names = np.array(self.names)[self.without_variance]
            cautions.append(
                warning(
                    "zero variance",
                    f"No standard error is given for {listing(names)}: it comes out as zero. The "
                    "fit is perfect, or there are too few clusters or distinct times to show any "
                    "variation.",
                    "",
                    names,
                )
            )
        return cautions + problem.early_events_notes() + _unnamed_subjects(problem.design)

    def _coarse_steps(self) -> list[Diagnostic]:
        """The shifts from one Newton step towards the actuarial reading of the censorings."""
        maximum = self.maximum
        if not self.converged or (score := actuarial_score(self.problem, maximum)) is None:
            return []
        step, slopes = maximum.inverse @ score, self.gradients[self.slopes]
        variances = np.diag(slopes @ self.known_uncertainty.covariance @ slopes.T)
        with np.errstate(invalid="ignore", divide="ignore"):  # a variance may be zero or unknown
            shifts = np.abs(slopes @ step) / np.sqrt(variances)
        beyond_chance = not score @ step < maximum.effective_size
        return coarse_steps(self.problem.design.names, shifts, beyond_chance)

    def failure(self) -> list[Diagnostic]:
        if self.converged:
            return []
        failure = f"The fit did not converge in {counted(self.maximum.steps, 'iteration')}"
        remedy = (
            "Look for a group with few events or equal times, and merge levels or remove terms."
        )
        terms: list[str] = []
        if self.collapsed:
            failure += ": the scale falls to zero, because the model fits the event times exactly"
            if self.problem.data.spread.shape[1]:
                failure += " in some group"
            remedy = (
                "Look for equal times, a covariate that was computed from the time, or too few "
                "events for the terms."
            )
        elif (q := self.runaway_q) is not None:
            side, infinity = ("upper", "infinity") if q > 0 else ("lower", "minus infinity")
            failure += (
                f": the shape Q tends to {infinity}, where the times have a sharp {side} limit"
            )
            remedy = (
                "These data cannot determine Q. Use a distribution without it, such as "
                f"dist={'weibull' if q > 0 else 'lognormal'!r}."
            )
        elif self.undetermined.any():
            terms = list(np.array(self.names)[self.undetermined])
            failure += f": the likelihood has no maximum in {listing(terms)}"
        failure += ". The numbers are its last values, and must not be read as estimates."
        return [not_converged(failure, remedy, terms)]


def _joined_in_order(design: Design) -> int:
    assert design.start is not None
    order = np.arange(len(design))
    if design.cluster is not None:
        order = np.lexsort([design.time, design.cluster])
    earlier, later = order[:-1], order[1:]
    return int(
        np.count_nonzero((design.start[later] == design.time[earlier]) & ~design.event[earlier])
    )


def _joined_beyond_chance(design: Design, late: np.ndarray) -> int:
    """Entries that meet a censoring, less those that would meet one at a neighbouring time."""
    assert design.start is not None
    times = np.unique(np.r_[design.start, design.time])
    entries, exits = (
        np.bincount(times.searchsorted(values), minlength=len(times))
        for values in (design.start[late], design.time[~design.event])
    )
    before, met, after = (np.minimum(entries, np.roll(exits, shift)).sum() for shift in (-1, 0, 1))
    return int(met - min(before, after))


def _unnamed_subjects(design: Design) -> list[Diagnostic]:
    if design.start is None or design.subject is not None:
        return []
    late = design.start > design.start.min()
    if (
        max(_joined_in_order(design), _joined_beyond_chance(design, late))
        <= CONTINUED_ROW_SHARE * late.sum()
    ):
        return []
    return [
        warning(
            "unnamed subjects",
            "Many rows start where another row stops, as the rows of one subject do. Each is "
            "taken as a new subject who always had these covariates.",
            "If they change within subjects, name the subjects in id=.",
        )
    ]
