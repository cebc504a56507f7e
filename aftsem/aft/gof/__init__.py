"""Tests of whether an AFT model fits."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...errors import AftsemError, check_choice, check_count
from ...inference.parallel import Runner, Seed
from ...inference.resampling import Statistic, perturb
from ..fitting import Fit
from ..problem import Problem
from .contrasts import distance_test, residual_means_test
from .covariate import find_covariate
from .cumulative import form_test, link_test, omnibus_test
from .result import GofResult

KINDS = ("distance", "residual-means", "form", "link", "omnibus")


def run_test(
    problem: Problem,
    fit: Fit,
    kind: str,
    covariate: Any,
    groups: int,
    resample: int,
    seed: Seed,
    runner: Runner,
) -> GofResult:
    check_choice("test", kind, KINDS)
    check_count("resample", resample, 10)
    # Few events make the draws too narrow, so they are widened as Student's t is. The omnibus
    # test is conservative without that.
    widening = 1 if kind == "omnibus" else np.sqrt(1 + 3 / fit.sample.degrees_of_freedom)

    def draw(statistic: Statistic) -> np.ndarray:
        return np.asarray(widening * perturb(statistic, problem.units, resample, seed, runner))

    if kind in ("residual-means", "form"):
        chosen = find_covariate(problem, covariate)
        if kind == "form":
            return form_test(fit, chosen, draw)
        check_count("groups", groups, 2)
        return residual_means_test(fit, chosen, groups, draw)
    if covariate is not None:
        raise AftsemError(f"The {kind!r} test is about the whole model, and takes no covariate=.")
    if kind == "distance":
        return distance_test(problem, fit, draw)
    return (link_test if kind == "link" else omnibus_test)(problem, fit, draw)
