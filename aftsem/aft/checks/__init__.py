"""Tests of whether an AFT model fits."""

from __future__ import annotations

from typing import Any

from ...errors import AftsemError, check_choice, check_count
from ...inference.parallel import Runner, Seed, generator
from ..fitting.problem import Problem
from ..ranks.method import Fit
from .contrasts import distance_test, residual_means_test
from .covariate import find_covariate
from .cumulative import Flips, form_test, link_test, omnibus_test
from .null import Influences
from .result import GofResult
from .spread import spread_test

KINDS = ("distance", "residual-means", "form", "link", "omnibus", "spread")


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
    check_count("resample", resample, 10, bytes_each=8)
    if kind not in ("residual-means", "form", "spread") and covariate is not None:
        raise AftsemError(f"The {kind!r} test is about the whole model, and takes no covariate=.")
    draws = Flips(resample, generator(seed), runner)
    if kind == "distance":
        return distance_test(problem, fit)
    if kind == "spread":
        if covariate is None:
            return spread_test(problem, fit, None)
        return spread_test(problem, fit, find_covariate(problem.design, problem.rows, covariate))
    null = Influences(fit.score(), problem.unit_groups)
    if kind == "form":
        return form_test(null, find_covariate(problem.design, problem.rows, covariate), draws)
    if kind == "residual-means":
        check_count("groups", groups, 2)
        return residual_means_test(
            fit, null, find_covariate(problem.design, problem.rows, covariate), groups
        )
    return (link_test if kind == "link" else omnibus_test)(problem, fit, null, draws)
