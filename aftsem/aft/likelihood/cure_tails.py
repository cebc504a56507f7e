"""Whether a cure fraction depends on the tail that is assumed for the times of the uncured.

If another tail is the true one, its estimate is unbiased, so the distance to it estimates the
fit's bias. A tail counts unless the data reject it, and a distance if it would spoil the coverage.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from ...diagnostics import Diagnostic, warning
from ...thresholds import CURE_TAIL_SHIFT, REJECTED_TAIL_LIKELIHOOD_RATIO
from .distributions import Distribution, ExtremeValue, Logistic, Normal
from .log_likelihood import Likelihood, cure_slice
from .maximise import Ascent, LikelihoodMaximum
from .observations import Observations

# Each error distribution's name in a model of time itself, and in a model of its logarithm.
_TAILS = (
    (ExtremeValue(), ("extreme", "weibull")),
    (Normal(), ("gaussian", "lognormal")),
    (Logistic(), ("logistic", "loglogistic")),
)
_IN_PROSE = {
    "extreme": "extreme-value",
    "gaussian": "normal",
    "weibull": "Weibull",
    "lognormal": "log-normal",
    "loglogistic": "log-logistic",
}
_QUARTILES = np.array([0.75, 0.5, 0.25])  # as levels of survival
_MOST_STEPS = 25
_TOLERANCE = 1e-3  # a squared step, in standard errors


def _mean_cure_fraction(data: Observations, params: np.ndarray) -> tuple[float, np.ndarray]:
    """The mean over the subjects, and its gradient."""
    assert data.cure is not None
    columns, of_cure = np.column_stack([np.ones(len(data)), data.cure]), cure_slice(data)
    cured, shares = special.expit(columns @ params[of_cure]), data.weights / data.weights.sum()
    gradient = np.zeros(len(params))
    gradient[of_cure] = (shares * cured * (1 - cured)) @ columns
    return float(shares @ cured), gradient


def _refit(
    likelihood: Likelihood, maximum: LikelihoodMaximum, tail: Distribution
) -> LikelihoodMaximum:
    """It starts from the fit's estimates, with the error's median and quartile range kept."""
    old, new = (error.inverse_survival(_QUARTILES) for error in (maximum.distribution, tail))
    start, stretch = maximum.params[: likelihood.linear_size].copy(), np.ptp(old) / np.ptp(new)
    start[0] += np.exp(start[likelihood.scale_index]) * (old[1] - stretch * new[1])
    start[likelihood.scale_index] += np.log(stretch)
    return Ascent(likelihood, tail, start, np.ones(len(start), bool)).iterate(
        _MOST_STEPS, _TOLERANCE
    )


def tail_dependence(
    data: Observations, maximum: LikelihoodMaximum, covariance: np.ndarray, of_logarithm: bool
) -> list[Diagnostic]:
    """A warning if a tail that the data do not reject gives a clearly different cure fraction."""
    fraction, gradient = _mean_cure_fraction(data, maximum.params)
    model_variance, variance = (gradient @ one @ gradient for one in (maximum.inverse, covariance))
    if not model_variance > 0:
        return []
    if not variance > 0:  # the fit was asked for no standard errors
        variance = model_variance
    likelihood = Likelihood(replace(data, tail=None))
    refits = {
        names[of_logarithm]: _refit(likelihood, maximum, tail)
        for tail, names in _TAILS
        if type(tail) is not type(maximum.distribution) or not maximum.free.all()
    }
    value = maximum.value
    if data.tail is not None:
        value -= Likelihood(data).of_tail(maximum.params, maximum.distribution).value
    # Clusters and sampling weights inflate a likelihood ratio as they do a variance.
    design_effect = variance / model_variance
    # As in Akaike's criterion, a flexible shape pays for its further parameters.
    value -= design_effect * (maximum.effective_size - likelihood.linear_size)
    best = max(value, *(refit.value for refit in refits.values()))
    others = {
        name: _mean_cure_fraction(data, refit.params)[0]
        for name, refit in refits.items()
        if 2 * (best - refit.value) < REJECTED_TAIL_LIKELIHOOD_RATIO * design_effect
    }
    error = np.sqrt(variance)
    shift = max((abs(other - fraction) for other in others.values()), default=0) / error
    if shift <= CURE_TAIL_SHIFT:
        return []
    alternatives = " and ".join(
        f"{other:.3f} under a{'n' * (name == 'extreme')} {_IN_PROSE.get(name, name)} tail"
        for name, other in others.items()
    )
    statement = (
        "The cure fraction depends on the tail that is assumed for the uncured. Its mean is "
        f"{fraction:.3f} (standard error {error:.3f}) in this fit, but {alternatives}, which the "
        "data do not rule out. Its confidence intervals do not allow for this."
    )
    calls = " and ".join(f"dist={name!r}" for name in others)
    model = "survreg()" + " on the time itself" * of_logarithm
    freed = "" if maximum.free.all() else " and a free scale"
    advice = (
        f"Report it beside those of {model} with {calls}{freed}, or report survival within the "
        "follow-up, as contrast() gives it."
    )
    if 2 * (best - value) > REJECTED_TAIL_LIKELIHOOD_RATIO * design_effect:
        better = max(others, key=lambda name: refits[name].value)
        advice = f"{model} with dist={better!r}{freed} fits these data clearly better."
    return [replace(warning("cure tail", statement, advice), size=shift)]
