"""The covariance of a spline fit, and what its user must be told."""

from __future__ import annotations

import numpy as np

from ...inference.degrees_of_freedom import (
    DegreesOfFreedom,
    RobustDegreesOfFreedom,
    correlation_within,
)
from ...inference.leverage import correct_for_leverage
from ...numerics.risk_sets.sums import group_sums
from .log_likelihood import Likelihood, standardised
from .maximise import LikelihoodMaximum
from .spline_fit import FEWEST_KNOTS, SplineMaximum, default_knots, fit_spline

_DIFFERENCE = 1e-6  # of the error's scale
_EVENTS_FOR_THE_COST = 1000  # with twice as many it is about 1% of the variance: a sample will do
_NORMAL_REACH = 1.96
_EVENTS_A_COEFFICIENT = 5  # the usual floor for a likelihood (Vittinghoff and McCulloch 2007)
_DEEP_VALLEY = 2.0  # a ratio of densities: the median's error depends as much on where it falls
_LOST_LIKELIHOOD = 0.5  # as much as a parameter gains that has no effect, on average


def spline_covariance(
    likelihood: Likelihood,
    found: SplineMaximum,
    robust: bool,
    cluster: np.ndarray | None,
    to_user: np.ndarray,
) -> tuple[np.ndarray, DegreesOfFreedom]:
    """Of all parameters. The freedom is for contrasts of ``to_user @ slopes``."""
    data, maximum = likelihood.data, found.maximum
    events = float(data.weights @ data.event)
    left = max(events - maximum.effective_size, 1.0)
    if robust:
        covariance, freedom = _robust(likelihood, maximum, cluster, to_user, left)
    else:
        covariance = maximum.inverse + _cost_of_the_law(likelihood, maximum)
        covariance *= events / max(events - likelihood.linear_size + 1, 1)  # as in least squares
        freedom = DegreesOfFreedom(left)
    if data.spread.shape[1]:
        stretch = _median_stretch(likelihood, maximum)
        covariance += (stretch**2 - 1) * (covariance - _given(covariance, slice(0, 1)))
    return covariance, freedom


def _given(covariance: np.ndarray, known: slice) -> np.ndarray:
    """The covariance that is left when some parameters are known."""
    inverse = np.linalg.pinv(covariance[known, known], hermitian=True)
    return np.asarray(covariance - covariance[:, known] @ inverse @ covariance[known])


def _cost_of_the_law(likelihood: Likelihood, maximum: LikelihoodMaximum) -> np.ndarray:
    """The variance that the slopes gain because each row's score comes from an estimated law.

    With N the variance of that noise in the score, the curvature is I + N, and the true variance
    (I + N)/I². The inverse V of the whole Hessian is 1/I, and leaves V N V to add, as in Kackar
    and Harville (1984).
    """
    stride = np.count_nonzero(likelihood.data.event) // _EVENTS_FOR_THE_COST
    used = likelihood
    if stride > 1:
        used = Likelihood(likelihood.data.take(np.arange(0, len(likelihood.data), stride)))
    data, params, scale = used.data, maximum.params, likelihood.scale_place
    weights = data.weights * (likelihood.data.weights.sum() / data.weights.sum())
    inverse = _given(maximum.inverse, slice(0, 1))  # where the median lies is no noise
    scores, cost = used.contributions(params, maximum.law)[1], np.zeros_like(inverse)
    for constant, columns, unit in ((0, data.x, np.exp(params[scale])), (scale, data.spread, 1)):
        if not columns.size:
            continue
        slopes, moved = slice(constant + 1, constant + 1 + columns.shape[1]), params.copy()
        moved[constant] += _DIFFERENCE * unit
        changes = (used.contributions(moved, maximum.law)[1] - scores) / (_DIFFERENCE * unit)
        noise = weights * np.einsum("ij,ij->i", changes @ _given(inverse, slopes), changes)
        centred = columns - noise @ columns / noise.sum()
        cost += inverse[:, slopes] @ (centred.T * noise) @ centred @ inverse[slopes]
    return cost


def _median_stretch(likelihood: Likelihood, maximum: LikelihoodMaximum) -> float:
    """How much further the median's interval reaches than the density at the median suggests.

    The interval is that of the survival probability there, carried through the law (Woodruff 1952).
    """
    scale = np.exp(maximum.params[likelihood.scale_place])
    reach = _NORMAL_REACH * np.sqrt(maximum.inverse[0, 0]) / scale
    in_probability = reach * np.exp(maximum.law.log_density(np.zeros(1)).value[0])
    if not 0 < in_probability < 0.5:
        return 1.0
    ends = maximum.law.inverse_survival(0.5 + np.array([-in_probability, in_probability]))
    return max(float(np.abs(ends).max() / reach), 1.0)


def _robust(
    likelihood: Likelihood,
    maximum: LikelihoodMaximum,
    cluster: np.ndarray | None,
    to_user: np.ndarray,
    left: float,
) -> tuple[np.ndarray, DegreesOfFreedom]:
    """The squared scores hold the law's noise already. The slopes' are corrected for leverage."""
    data = likelihood.data
    slopes = slice(1, likelihood.scale_place)
    scores = likelihood.contributions(maximum.params, maximum.law)[1]
    influence = (scores * data.weights[:, None]) @ maximum.inverse
    bread = maximum.inverse[slopes, slopes]
    meat = np.linalg.inv(bread)
    # A censored subject informs the slopes about as much as it was likely to have had the event.
    passed = 1 - maximum.law.survival(standardised(data, data.lower, maximum.params))
    masses = data.weights * np.where(data.event, 1, passed)
    shares = np.sqrt(masses)[:, None] * (data.x - np.average(data.x, axis=0, weights=masses))
    shares = shares @ _root(shares.T @ shares, -0.5) @ _root(meat, 0.5)
    corrected = correct_for_leverage(
        influence[:, slopes] @ meat, shares, masses, cluster, meat, data.weights
    )
    units = group_sums(influence, cluster)
    units *= np.sqrt(len(units) / max(len(units) - 1, 1))
    units[:, slopes] = corrected.scores @ bread
    covariance = units.T @ units
    covariance[slopes, slopes] += bread @ corrected.hidden_meat @ bread

    outward = bread @ to_user.T
    roots = np.sqrt(data.weights)[:, None]
    whole, shown = shares * roots @ outward, corrected.shown_shares * roots @ outward
    if cluster is None:
        return covariance, RobustDegreesOfFreedom(
            left, shares=shown, total=whole.T @ whole, cluster=None
        )
    correlation = correlation_within(scores[:, 0], cluster)
    return covariance, RobustDegreesOfFreedom.of_clusters(whole, shown, cluster, correlation)


def _root(matrix: np.ndarray, power: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray((vectors * np.maximum(values, 1e-14 * values[-1]) ** power) @ vectors.T)


def spline_cautions(likelihood: Likelihood, found: SplineMaximum, knots: int | None) -> list[str]:
    if not found.maximum.converged:
        return []
    cautions = [] if knots is None else _against_fewer_knots(likelihood, found, knots)
    events = likelihood.data.weights @ likelihood.data.event
    if events < _EVENTS_A_COEFFICIENT * (likelihood.linear_size - 2):
        cautions.append(
            f"There are fewer than {_EVENTS_A_COEFFICIENT} events for each coefficient, too few "
            "to estimate the error's distribution as well. The intervals may be too short. Use "
            "fewer covariates, or method='gehan', or survreg()."
        )
    if likelihood.data.spread.shape[1]:
        cautions += _about_the_median(likelihood, found.maximum)
    return cautions


def _against_fewer_knots(likelihood: Likelihood, found: SplineMaximum, knots: int) -> list[str]:
    data = likelihood.data
    for fewer in sorted({default_knots(data.weights @ data.event), knots // 2}):
        if FEWEST_KNOTS <= fewer < knots:
            other = fit_spline(likelihood, knots=fewer).maximum
            if (lost := other.value - found.maximum.value) > _LOST_LIKELIHOOD:
                return [
                    f"With {knots} knots the log-likelihood is {lost:.2f} lower than with {fewer}, "
                    "whose smoothness was chosen from the data. Use fewer knots, or less smoothing."
                ]
    return []


def _about_the_median(likelihood: Likelihood, maximum: LikelihoodMaximum) -> list[str]:
    data, law = likelihood.data, maximum.law
    lead = "With spread=, the coefficients are effects on the median, "
    if standardised(data, data.lower, maximum.params).max() < 0:
        return [
            f"{lead}which lies beyond the follow-up of every row. The coefficients of the "
            "covariates in spread= therefore rest on extrapolation. Read the survival curves "
            "instead."
        ]
    density = law.log_density(law.inverse_survival(np.linspace(0.1, 0.9, 17))).value
    if min(density[:8].max(), density[9:].max()) - density[7:10].min() > np.log(_DEEP_VALLEY):
        return [
            f"{lead}which lies between two peaks of the error's density, where there are few "
            "times, and so is poorly determined. The intervals of the covariates in spread= may "
            "be too short. See plot_density()."
        ]
    return []
