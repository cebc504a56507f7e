"""The AFT model by maximum likelihood, with the error's distribution estimated as a spline."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ...diagnostics import Diagnostic, note, warning
from ...errors import AftsemError, listing
from ...formula.design import Design
from ...inference.degrees_of_freedom import DegreesOfFreedom
from ...inference.sandwich import Uncertainty
from ...numerics.symmetric import weighted_gram
from ...reporting.summary import number
from ...thresholds import (
    DEEP_DENSITY_VALLEY,
    FEWEST_SUPPORTING_EVENTS,
    NOTABLE_LIKELIHOOD_LOSS,
    SPLINE_EVENTS_PER_COEFFICIENT,
)
from ..checks.rounding import TimeGrid, find_grid, judge_rounding
from ..control import FEWEST_KNOTS
from ..fitting.method import Estimate, Method, Request
from ..likelihood import residuals
from ..likelihood.fit import LikelihoodFit
from ..likelihood.log_likelihood import Likelihood, standardised
from ..likelihood.maximise import MOST_STEPS, LikelihoodMaximum
from ..likelihood.observations import Observations, subject_of_rows
from ..likelihood.parametric import with_closed_tail
from ..likelihood.problem import LikelihoodProblem
from ..likelihood.spline_fit import default_knots, fit_spline
from ..likelihood.spline_influence import SplineInfluence


@dataclass(frozen=True, kw_only=True)
class Spline(LikelihoodFit, Method):
    title = "likelihood"
    takes = ("start", "bounds", "spread", "cure", "offset", "cluster")
    options = frozenset({"maxiter", "knots", "smoothing", "id"})

    smoothing: float  # the penalty's weight

    @classmethod
    def of(cls, design: Design, request: Request) -> Self:
        robust = request.is_robust(design)
        if robust and not design.names:
            raise AftsemError(
                "The formula has no covariates, and robust standard errors need one. Use survfit "
                "for a single curve"
                + (", or pass robust=False." if design.cluster is None else ".")
            )
        problem, control = LikelihoodProblem.of(design, robust), request.control
        if problem.data.cure is not None:
            problem = replace(problem, data=with_closed_tail(problem.data))
        maximum, smoothing = fit_spline(
            Likelihood(problem.data),
            knots=control.knots,
            smoothing=control.smoothing,
            limit=control.maxiter or MOST_STEPS,
        )
        beta = maximum.params[1 : problem.scale_index] / problem.unit
        return cls(
            name=request.method,
            problem=problem,
            control=control,
            start=None,
            estimate=Estimate(beta, maximum.steps, maximum.converged),
            maximum=maximum,
            smoothing=smoothing,
        )

    @property
    def size(self) -> int:
        return len(self.maximum.params)

    def influence(self) -> SplineInfluence:
        estimated = self.smoothing if self.control.smoothing is None else None
        return SplineInfluence(self.problem, self.maximum, estimated)

    def _estimate_uncertainty(self, request: Request) -> tuple[Uncertainty, list[Diagnostic]]:
        if not self.is_degenerate:
            return super()._estimate_uncertainty(request)
        robust, unknown = request.is_robust(self.problem.design), np.full((self.size,) * 2, np.nan)
        kind = "robust" if robust else "nonrobust"
        return Uncertainty(kind, robust, unknown, DegreesOfFreedom(self.residual_df)), []

    @cached_property
    def known_uncertainty(self) -> Uncertainty:
        return self.uncertainty if self.is_degenerate else super().known_uncertainty

    @property
    def residual_df(self) -> float:
        cluster = self.problem.cluster
        return self.influence().residual_df if cluster is None else max(float(cluster.max()), 1.0)

    def residuals(self, kind: str) -> np.ndarray:
        if kind == "dfbeta":
            return residuals.dfbeta(self, weighted=True)[:, self.slopes]
        return residuals.COMMON_KINDS[kind](self)

    @property
    def description(self) -> str:
        knots = self.maximum.distribution.size + 1
        return f"{self.name} ({self.title}; {knots} knots, smoothing {number(self.smoothing)})"

    def facts(self, converged: bool) -> dict[str, str]:
        fit = f"{self.llf:.3f}, with {self.maximum.effective_size:.1f} effective parameters"
        return {**super().facts(converged), "Log-likelihood": fit}

    def notes(self) -> list[Diagnostic]:
        statement = "The intercept is the median response where all covariates are zero."
        return [note("intercept", statement, terms=["Intercept"])]

    def cautions(self) -> list[Diagnostic]:
        data, maximum, cautions = self.problem.data, self.maximum, _tied_times(self)
        if maximum.converged:
            if self.control.knots is not None:
                cautions += _against_fewer_knots(data, maximum, self.control.knots)
            cautions += _few_events(self.problem)
            if data.spread.shape[1]:
                cautions += _about_the_median(data, maximum)
        return cautions + _thinly_supported(self.problem) + super().cautions()


def _few_events(problem: LikelihoodProblem) -> list[Diagnostic]:
    events = problem.data.weights @ problem.data.event
    if events >= SPLINE_EVENTS_PER_COEFFICIENT * (problem.linear_size - 2):
        return []
    return [
        warning(
            "few events",
            f"There are fewer than {SPLINE_EVENTS_PER_COEFFICIENT} events for each coefficient, "
            "too few to estimate the error's distribution as well. The intervals may be too "
            "short.",
            "Use fewer covariates, or method='gehan', or survreg() on the time itself.",
        )
    ]


def _thinly_supported(problem: LikelihoodProblem) -> list[Diagnostic]:
    """Name the coefficients that one or two events decide: their error is far from normal."""
    data = problem.data
    x, weights = data.x[data.event], data.weights[data.event]
    if not x.size or data.histories is not None:
        return []
    x = x - weights @ x / weights.sum()
    inverse = np.linalg.pinv(weighted_gram(x, weights), hermitian=True)
    squares = (x @ (inverse @ problem.reduced.matrix.T)) ** 2
    thin = (weights @ squares) ** 2 < FEWEST_SUPPORTING_EVENTS * (weights @ squares**2)
    if not (names := np.array(problem.design.names)[thin]).size:
        return []
    return [
        warning(
            "few supporting events",
            f"The coefficient of {listing(names)} rests on one or two events, so its interval may "
            "be too short.",
            "Merge rare levels, or use method='gehan'.",
            names,
        )
    ]


def _against_fewer_knots(
    data: Observations, maximum: LikelihoodMaximum, knots: int
) -> list[Diagnostic]:
    for fewer in sorted({default_knots(data.weights @ data.event), knots // 2}):
        if FEWEST_KNOTS <= fewer < knots:
            other = fit_spline(Likelihood(data), knots=fewer)[0]
            if (lost := other.value - maximum.value) > NOTABLE_LIKELIHOOD_LOSS:
                return [
                    warning(
                        "too many knots",
                        f"With {knots} knots the log-likelihood is {lost:.2f} lower than with "
                        f"{fewer}, whose smoothness was chosen from the data.",
                        "Use fewer knots, or less smoothing.",
                    )
                ]
    return []


def _about_the_median(data: Observations, maximum: LikelihoodMaximum) -> list[Diagnostic]:
    distribution = maximum.distribution
    lead = "With a model for the spread, the coefficients are effects on the median, "
    if standardised(data, data.lower, maximum.params).max() < 0:
        return [
            warning(
                "median past follow-up",
                f"{lead}which lies beyond the follow-up of every row. The coefficients of the "
                "spread's covariates therefore rest on extrapolation.",
                "Read the survival curves instead.",
            )
        ]
    density = distribution.log_density(
        distribution.inverse_survival(np.linspace(0.1, 0.9, 17))
    ).value
    if min(density[:8].max(), density[9:].max()) - density[7:10].min() > np.log(
        DEEP_DENSITY_VALLEY
    ):
        return [
            warning(
                "median between peaks",
                f"{lead}which lies between two peaks of the error's density, where there are few "
                "times, and so is poorly determined. The intervals of the spread's covariates "
                "may be too short.",
                "See plot_density().",
            )
        ]
    return []


def _tied_times(fit: Spline) -> list[Diagnostic]:
    """Where times that were given as exact are tied, and reading them as rounded would matter."""
    design = fit.problem.design
    if fit.is_degenerate or not design.many_ties or not np.any(np.equal(*design.ends)):
        return []
    grid = find_grid(design) if design.bounds is None else None
    judged = fit.slopes if design.names else slice(0, 1)
    variances = np.diag(fit.user_covariance(fit.known_uncertainty.covariance))[judged]
    with np.errstate(invalid="ignore", divide="ignore"):  # a coefficient may be infinite
        moves = [_move(fit, _as_rounded(fit.problem, grid, earlier)) for earlier in (True, False)]
        shifts = np.nan_to_num(np.abs(moves).max(axis=0)[judged] / np.sqrt(variances))
    return judge_rounding(grid, fit.problem.names[judged], shifts)


def _move(fit: Spline, data: Observations) -> np.ndarray:
    """The change of the user's parameters if the rows were `data`.

    One Newton step gives it, unless that goes further than chance moves a fit. So it does from a
    spike on a tie, where the likelihood is far from quadratic, and the rows are then fitted anew.
    """
    maximum, likelihood = fit.maximum, Likelihood(data)
    here = maximum.params, maximum.distribution
    change = likelihood.at(*here).gradient - Likelihood(fit.problem.data).at(*here).gradient
    step = maximum.inverse @ change
    if change @ step < maximum.effective_size:
        return np.asarray(fit.gradients @ step)
    other = fit_spline(likelihood, knots=fit.control.knots, smoothing=fit.control.smoothing)[0]
    return np.asarray(replace(fit, maximum=other).estimates - fit.estimates)


def _as_rounded(problem: LikelihoodProblem, grid: TimeGrid | None, earlier: bool) -> Observations:
    """The rows as if each event lay in the step before its time, or in the step after it."""
    design = problem.kept
    scale, (lower, upper) = design.recipe.scale if grid is None else grid.scale, design.ends
    exact, times = lower == upper, scale.to_time(design.time)
    if grid is None:
        steps = _gaps_between_ties(times, exact, earlier)
    else:
        steps = np.where(exact, grid.step, grid.step / 2)  # a censoring moves to its step's middle
    moved = scale.to_response(times - steps if earlier else times + steps)
    if design.start is not None:
        moved = np.maximum(moved, design.start)
    moves = (steps > 0) & (exact | (moved > -np.inf))
    lower = np.where(moves & (earlier | ~exact), moved, lower)
    upper = np.where(moves & exact & (not earlier), moved, upper)
    last = subject_of_rows(design)[1]
    return replace(problem.data, lower=lower[last] * problem.unit, upper=upper[last] * problem.unit)


def _gaps_between_ties(times: np.ndarray, exact: np.ndarray, earlier: bool) -> np.ndarray:
    """For each tied event, the distance to the tie before it or after it. For other rows, 0."""
    distinct, counts = np.unique(times[exact], return_counts=True)
    ties = distinct[counts > 1]
    gaps = np.diff(ties, prepend=times.min(initial=0))
    if not earlier:
        gaps = np.r_[gaps[1:], gaps[-1:]]
    tied, steps = exact & np.isin(times, ties), np.zeros(len(times))
    steps[tied] = gaps[ties.searchsorted(times[tied])]
    return steps
