"""Whether a fit to rounded times rests on where its censorings lie within their steps.

The likelihood puts them at the middle. The actuarial life table counts half of each at either end,
which is as good a guess. The two agree unless much happens within one step, or a flexible hazard
has found that events cost the censored rows nothing in the second half of each.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .log_likelihood import Likelihood
from .maximise import LikelihoodMaximum
from .observations import subject_of_rows
from .problem import LikelihoodProblem


def actuarial_score(problem: LikelihoodProblem, maximum: LikelihoodMaximum) -> np.ndarray | None:
    """What the actuarial reading adds to the score, if any censoring is mid-step."""
    recipe = problem.design.recipe
    if recipe.surv.rounded is None or recipe.surv.censoring == "exact":
        return None
    design, data = problem.kept, problem.data
    scale = recipe.scale
    lower, upper = (scale.to_time(end / problem.unit) for end in (data.lower, data.upper))
    widths = (upper - lower)[np.isfinite(upper - lower)]
    if not widths.size:
        return None
    step, recorded = widths.max(), scale.to_time(design.time[subject_of_rows(design)[1]])
    planned = np.isclose(recorded[:, None], recipe.planned_ends).any(axis=1)
    if not (rows := np.flatnonzero(~data.event & ~planned & (lower > step / 4))).size:
        return None
    censored = replace(data.take(rows), tail=None)

    def gradient(move: float) -> np.ndarray:
        times = lower[rows] + move * step
        at = scale.to_response(np.where(times < step / 4, 0, times)) * problem.unit
        at = at if censored.entry is None else np.maximum(at, censored.entry)
        return (
            Likelihood(replace(censored, lower=at))
            .at(maximum.params, maximum.distribution)
            .gradient
        )

    return np.asarray((gradient(-0.5) + gradient(0.5)) / 2 - gradient(0))
