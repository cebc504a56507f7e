"""Likelihood ratios: a smaller model, refitted under a larger one's spline and penalty.

Two spline fits have different knots and smoothness, so neither contains the other. With those of
the larger one, the smaller is the larger under linear constraints on its unpenalised parameters.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...errors import AftsemError
from .distributions import Logistic
from .fit import LikelihoodFit
from .log_likelihood import Likelihood
from .maximise import MOST_STEPS, Ascent
from .observations import Observations
from .parametric import fit_parametric

_TOLERANCE = 1e-9


def spline_likelihood_ratio(large: LikelihoodFit, small: Observations) -> float:
    """Twice the decrease in the penalised log-likelihood. `small` has the same subjects."""
    if not large.converged:
        raise AftsemError("The larger fit did not converge, so it gives no likelihood ratio.")
    maximum, problem = large.maximum, large.problem
    likelihood = Likelihood(replace(small, tail=problem.data.tail))
    shape, scale_index = maximum.params[problem.linear_size :], likelihood.scale_index
    start = np.r_[fit_parametric(likelihood, Logistic(), tolerance=0.1).params, shape]
    # The intercept and the scale position the knots, so they are the larger fit's.
    widening = max(start[scale_index] - maximum.params[problem.scale_index], 0)
    start[likelihood.linear_size + 1 :] -= widening
    offsets = [np.average(data.offset, weights=data.weights) for data in (problem.data, small)]
    start[0] = maximum.params[0] + offsets[0] - offsets[1]
    start[scale_index] = maximum.params[problem.scale_index]
    free = np.r_[np.ones(likelihood.linear_size, bool), maximum.free[problem.linear_size :]]
    free[0], free[scale_index] = maximum.free[0], False

    on_shape = maximum.penalty[problem.linear_size :, problem.linear_size :]
    of_shape = slice(likelihood.linear_size, None)
    penalty = np.zeros((len(start), len(start)))
    penalty[of_shape, of_shape] = on_shape
    ascent = Ascent(likelihood, maximum.distribution, start, free)
    ascent.set_penalty(penalty)
    found = ascent.iterate(MOST_STEPS, _TOLERANCE)
    if not found.converged:
        raise AftsemError(
            "The smaller model did not converge under the larger one's error distribution, so "
            "there is no likelihood ratio. Use wald_test() on the larger fit."
        )
    larger = 2 * maximum.value - shape @ on_shape @ shape
    return max(float(larger - 2 * found.value + found.params @ penalty @ found.params), 0.0)
