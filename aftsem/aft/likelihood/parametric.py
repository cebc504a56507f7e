"""The fit under a parametric distribution.

A shape or a cure fraction can give the likelihood several maxima. Such a fit therefore starts from
the maxima of the models that it contains, and so cannot end below them.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from ...diagnostics import Diagnostic, warning
from ...thresholds import CURE_LIKELIHOOD_RATIO, MOST_UNCURED_SURVIVAL
from .distributions import Distribution, ExtremeValue, Logistic, Normal
from .gamma_distributions import LogGamma
from .log_likelihood import Likelihood, standardised
from .maximise import TOLERANCE, LikelihoodMaximum, least_squares_start, maximise, pilot_sample
from .observations import Observations

_ROUGH = 1e-3  # a squared step, in standard errors, that is near enough for a start
_HARDLY_ANY_CURED = -12.0  # log odds


def fit_parametric(
    likelihood: Likelihood,
    distribution: Distribution,
    *,
    scale: float | None = None,
    tolerance: float = TOLERANCE,
) -> LikelihoodMaximum:
    """A given `scale` is held fixed."""
    data = likelihood.data
    if (pilot := pilot_sample(data)) is not None:
        rough = fit_parametric(Likelihood(pilot), distribution, scale=scale, tolerance=_ROUGH)
        found = (
            maximise(likelihood, distribution, rough.params, scale) if rough.converged else rough
        )
        if found.converged:
            return replace(found, steps=found.steps + rough.steps)
    fits = [
        maximise(likelihood, distribution, start, scale, tolerance)
        for start in _starts(likelihood, distribution, scale)
    ]
    best = max(fits, key=lambda fit: fit.value)
    if data.cure is not None and data.tail is None and tolerance < _ROUGH:
        plain = fit_parametric(Likelihood(replace(data, cure=None)), distribution, scale=scale)
        if plain.value > best.value:
            start = _with_odds(likelihood, plain.params, _HARDLY_ANY_CURED)
            return maximise(likelihood, distribution, start, scale, tolerance)
    return best


def _with_odds(likelihood: Likelihood, params: np.ndarray, log_odds: float) -> np.ndarray:
    cure = likelihood.of_cure
    return np.insert(params, cure.start, np.r_[log_odds, np.zeros(cure.stop - cure.start - 1)])


def _starts(
    likelihood: Likelihood, distribution: Distribution, scale: float | None
) -> Iterator[np.ndarray]:
    data, scale_index = likelihood.data, likelihood.scale_index

    def nested(inner: Distribution, held: float | None) -> np.ndarray:
        return fit_parametric(likelihood, inner, scale=held, tolerance=_ROUGH).params

    if isinstance(distribution, LogGamma):
        weibull = nested(ExtremeValue(), None)
        yield np.r_[weibull, -2 * weibull[scale_index]]
    elif distribution.size:
        yield np.r_[nested(Normal(), scale), 0]
        yield np.r_[nested(ExtremeValue(), scale), 1]
        if scale is None and not data.spread.shape[1]:
            gamma = nested(LogGamma(), 1.0)
            gamma[scale_index], gamma[-1] = -gamma[-1] / 2, np.exp(-gamma[-1] / 2)
            yield gamma
    elif data.cure is None:
        yield least_squares_start(data)
    elif data.cure.shape[1]:
        common = Likelihood(replace(data, cure=data.cure[:, :0]))
        params = fit_parametric(common, distribution, scale=scale, tolerance=_ROUGH).params
        yield np.r_[params, np.zeros(data.cure.shape[1])]
    else:  # as if most of the censored were cured
        censored = np.average(~data.event, weights=data.weights)
        of_events = least_squares_start(replace(data, weights=data.weights * (data.event + 0.01)))
        yield np.r_[of_events, special.logit(np.clip(0.8 * censored, 0.01, 0.99))]


def without_plateau(data: Observations) -> list[Diagnostic]:
    """A warning, unless there is clear evidence of cure and the follow-up is sufficient.

    A light-tailed model would mistake a heavy tail for cure, so every fit gets the same test:
    a log-logistic mixture against the plain log-logistic and log-normal models.
    """
    data = replace(pilot_sample(data) or data, tail=None)
    assert data.cure is not None
    data = replace(data, cure=data.cure[:, :0])
    mixture = fit_parametric(Likelihood(data), Logistic(), tolerance=0.05)
    plain = Likelihood(replace(data, cure=None))
    rival = max(
        fit_parametric(plain, family, tolerance=0.05).value for family in (Logistic(), Normal())
    )
    last = np.full(len(data), np.where(data.event, data.upper, data.lower).max())
    uncured_survival = Logistic().survival(standardised(data, last, mixture.params))
    if (
        2 * (mixture.value - rival) > CURE_LIKELIHOOD_RATIO
        and np.average(uncured_survival, weights=data.weights) < MOST_UNCURED_SURVIVAL
    ):
        return []
    statement = (
        "Survival shows no clear plateau, so cure cannot be told from long life. The cure "
        "fractions and the time ratios rest on the assumed tail, and may be far off."
    )
    advice = "Fit without cure=, or read only the predictions within the follow-up."
    return [warning("no plateau", statement, advice)]


def with_closed_tail(data: Observations) -> Observations:
    """The uncured are taken to end about where their largest residual lies."""
    params = fit_parametric(
        Likelihood(pilot_sample(data) or data), Logistic(), tolerance=0.1
    ).params
    last = standardised(data, data.upper, params)[data.event].max()
    return replace(data, tail=float(params[0] + np.exp(params[data.x.shape[1] + 1]) * last))
