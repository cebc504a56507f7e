"""The fit under an estimated error distribution: its knots, its start, and its smoothness.

The logarithms of the spline's slopes are penalised by their squared differences. The penalty's
weight maximises the approximate marginal likelihood, by the update of Wood and Fasiolo (2017).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..control import FEWEST_KNOTS
from .distributions import Logistic
from .log_likelihood import Likelihood, standardised
from .maximise import MOST_STEPS, Ascent, LikelihoodMaximum, pilot_sample
from .observations import Observations
from .parametric import fit_parametric
from .spline_distribution import SplineDistribution

LOG_HAZARD_AT_MEDIAN = float(np.log(np.log(2)))
_MOST_KNOTS = 20
_CORE = 3.0  # logistic scales about the median, within which the knots are evenly spaced
_FIRST_WEIGHT = 30.0  # a stiff spline: of several maxima, the search meets the smoothest first
_WEIGHTS = (1e-3, 1e4)  # past the upper one the spline no longer changes
_TREND_SHARE = 0.05  # the weight of first differences, which steady a tail without events
_DIFFERENCE = 1e-4
_SLIGHT = 0.05  # a relative change of the weight, too small to affect any estimate
_NEAR = 2.0  # a squared step, in standard errors, within which the weight is updated
_SAME_FIT = 0.05  # effective parameters: a smaller change of the weight's effect ends the search
_TOLERANCE = 1e-5  # a squared step, in standard errors, that is taken as the last
_PLAUSIBLE_DROP = 3.317  # half the 99% point of chi-square with one degree of freedom
_STRIDE = 10.0  # the ratio of successive weights in the search for their confidence limits
_REFIT_TOLERANCE = 1e-3  # as `_TOLERANCE`, for fits that only show how far the slopes move


def default_knots(events: float) -> int:
    return int(np.clip(round(4 + 2.5 * events**0.2), FEWEST_KNOTS, _MOST_KNOTS))


def _knots(data: Observations, params: np.ndarray, count: int) -> np.ndarray:
    """Over all the residuals, and further apart in the tails, where few can shape the spline."""
    event = data.event
    lower, upper = (standardised(data, end, params) for end in (data.lower, data.upper))
    low, high = upper[event].min(), lower.max()
    if data.cure is not None:
        high = upper[event].max()
    low, high = min(low, high - 1), max(high, low + 1)
    centre = np.clip(0, low, high)
    ends = np.arcsinh((np.array([low, high]) - centre) / _CORE)
    return np.asarray(centre + _CORE * np.sinh(np.linspace(ends[0], ends[1], count)))


def _like_the_logistic(distribution: SplineDistribution) -> np.ndarray:
    centres = distribution.knots[1:-1]
    tail = Logistic().log_survival(np.maximum(centres, -30))
    return np.r_[LOG_HAZARD_AT_MEDIAN, np.log(tail.first / tail.value)]


def _roughness(size: int, count: int) -> np.ndarray:
    """The penalty of weight 1, on the last `count` of `size` parameters."""
    first, second = (np.diff(np.eye(count), order, axis=0) for order in (1, 2))
    penalty = np.zeros((size, size))
    penalty[-count:, -count:] = second.T @ second + _TREND_SHARE * first.T @ first
    return penalty


def _sharpening(ascent: Ascent) -> float:
    """The rise in the log-determinant of the information, for each e-fold fall of the weight.

    A sharper density makes every slope look better known, which the marginal likelihood charges for
    (Wood 2011). Without this, many slopes give the density spurious modes.
    """
    move = _DIFFERENCE * ascent.inverse @ ascent.penalty @ ascent.params
    moved = ascent.likelihood.at(ascent.params + move, ascent.distribution)
    return float(np.sum(ascent.inverse * (ascent.at.hessian - moved.hessian)) / _DIFFERENCE)


@dataclass
class WeightSearch:
    roughness: np.ndarray
    rank: int
    weight: float
    sharpening: float = np.inf

    def _used(self, ascent: Ascent) -> float:
        """The effective number of penalised parameters."""
        return float(self.rank - self.weight * np.sum(ascent.inverse * self.roughness))

    def run(self, ascent: Ascent, limit: int) -> None:
        while ascent.steps < limit:
            if ascent.distance < _NEAR and ascent.concave:
                used, ahead = self._used(ascent), ascent.params + ascent.direction
                if abs(self.sharpening) > _SLIGHT * used:  # it costs an evaluation
                    self.sharpening = _sharpening(ascent)
                roughness = max(ahead @ self.roughness @ ahead, 1e-12)
                wanted = max(used + self.sharpening, 1e-3) / roughness
                wanted = np.clip(wanted, self.weight / 10, self.weight * 10)
                self.weight = float(np.clip(wanted, *_WEIGHTS))
                ascent.set_penalty(self.weight * self.roughness)
                if abs(self._used(ascent) - used) < _SAME_FIT:
                    return
            if not ascent.step():
                return


def fit_spline(
    likelihood: Likelihood,
    *,
    knots: int | None = None,
    smoothing: float | None = None,
    limit: int = MOST_STEPS,
) -> tuple[LikelihoodMaximum, float]:
    """The maximum, and the penalty's weight.

    The weights must count observations, since the penalty is set against the likelihood.

    The spline's stretch stands for the log scale, which is held. Its level stands for the
    intercept, unless the spread has covariates: then the median is pinned at 0 and the intercept
    freed.
    """
    data, pilot = likelihood.data, pilot_sample(likelihood.data)
    first = likelihood if pilot is None else Likelihood(pilot)
    rough = fit_parametric(first, Logistic(), tolerance=0.1)
    count = knots or default_knots(data.weights @ data.event)
    distribution = SplineDistribution.on(_knots(data, rough.params, count))
    params = np.r_[rough.params, _like_the_logistic(distribution)]
    free = np.ones(len(params), dtype=bool)
    free[likelihood.scale_index] = False
    free[likelihood.linear_size if data.spread.shape[1] else 0] = False

    roughness = _roughness(len(params), distribution.size - 1)
    search = WeightSearch(roughness, distribution.size - 2, smoothing or _FIRST_WEIGHT)
    steps = rough.steps
    for stage in [likelihood] if pilot is None else [first, likelihood]:
        ascent = Ascent(stage, distribution, params, free)
        ascent.set_penalty(search.weight * roughness)
        if smoothing is None:
            search.run(ascent, limit // 2)
        maximum = ascent.iterate(limit, _TOLERANCE if stage is likelihood else _NEAR)
        params, steps = maximum.params, steps + maximum.steps
    return replace(maximum, steps=steps), search.weight


def fits_at_smoothing_limits(
    likelihood: Likelihood, maximum: LikelihoodMaximum, weight: float
) -> list[LikelihoodMaximum]:
    """The fits at the 99% confidence limits of the weight, by its marginal likelihood.

    The level is above that of the slopes' intervals, since the two chances of error add up (Berger
    and Boos 1994). A search that meets a fit which does not converge ends at the fit before it.
    """
    size = maximum.distribution.size
    roughness = _roughness(len(maximum.params), size - 1)

    def refit(start: LikelihoodMaximum, weight: float) -> LikelihoodMaximum:
        ascent = Ascent(likelihood, start.distribution, start.params, start.free)
        ascent.set_penalty(weight * roughness)
        return ascent.iterate(MOST_STEPS // 4, _REFIT_TOLERANCE)

    def log_marginal(fit: LikelihoodMaximum, weight: float) -> float:
        """By Laplace's approximation, but for a constant."""
        log_volume = np.linalg.slogdet(fit.inverse[np.ix_(fit.free, fit.free)])[1]
        log_prior = (size - 2) * np.log(weight) - weight * fit.params @ roughness @ fit.params
        return float(fit.value + (log_prior + log_volume) / 2)

    def limit(stride: float) -> LikelihoodMaximum:
        inside, inner_weight, inner_distance = maximum, weight, 0.0
        while (outer_weight := float(np.clip(inner_weight * stride, *_WEIGHTS))) != inner_weight:
            if not (outside := refit(inside, outer_weight)).converged:
                break
            # The root of the drop is nearly linear in the logarithm of the weight.
            distance = np.sqrt(max(top - log_marginal(outside, outer_weight), 0) / _PLAUSIBLE_DROP)
            if distance > 1:
                share = (1 - inner_distance) / (distance - inner_distance)
                between = refit(inside, inner_weight * (outer_weight / inner_weight) ** share)
                return between if between.converged else inside
            inside, inner_weight, inner_distance = outside, outer_weight, distance
        return inside

    top = log_marginal(maximum, weight)
    return [fit for fit in (limit(1 / _STRIDE), limit(_STRIDE)) if fit is not maximum]
