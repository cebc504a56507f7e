"""Fit the same model again, to other rows or other columns of its design."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

from ..errors import AftsemError, quietly
from ..formula.coding import Coding
from ..formula.design import Design
from .blas import single_threaded
from .results import RegressionResults, Results

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result", bound=Results)

# The design holds what these did, or they belong to one set of columns or to one run.
_NOT_OPTIONS = frozenset({
    "formula", "data", "weights", "cluster", "id", "subset", "na_action", "context", "spread",
    "cure", "init", "binit", "resample", "seed", "n_jobs", "progress",
})  # fmt: skip
_MODELS: dict[str, Callable[..., Any]] = {}


def front_door(model: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For a function that fits a model: it runs on one thread, and its result keeps its options."""

    @wraps(model)
    def recorded(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        fit = model(*args, **kwargs)
        options = {name: value for name, value in kwargs.items() if name not in _NOT_OPTIONS}
        vars(fit)["_call"] = model.__name__, deepcopy(options)
        return fit

    _MODELS[model.__name__] = single_threaded(recorded)
    return _MODELS[model.__name__]


def call_of(fit: Results) -> tuple[str, dict[str, Any]]:
    if fit._call is None:
        raise AftsemError(
            "This needs refits, and this fit does not keep what they take: it was read in batches, "
            "pooled, or saved by an earlier release. Fit the model afresh."
        )
    if fit._call[1].get("surrogate"):
        raise AftsemError("A fit with surrogate= cannot be refitted in parts. Refit it yourself.")
    name, options = fit._call
    if _is_robust_by_default(fit):
        # A refit cannot tell so by itself: it does not resample, and the weights of its rows may
        # happen to be whole numbers, or its subjects to have one event each.
        options = {**options, "robust": True}
    return name, options


def _is_robust_by_default(fit: Results) -> bool:
    control = getattr(fit, "control", None)
    if control is not None and (control.heller_variance or control.r_compatible):
        return False  # robust= would select another variance formula
    left_open = options_of(fit).get("robust", False) is None
    return left_open and getattr(fit, "robust", fit._is_robust)


def options_of(fit: Results) -> dict[str, Any]:
    """The options of the call that made a fit, defaults included. Empty if it keeps no call."""
    if fit._call is None:
        return {}
    name, given = fit._call
    parameters = inspect.signature(_MODELS[name]).parameters.values()
    return {p.name: p.default for p in parameters if p.name not in _NOT_OPTIONS} | given


def refit(call: tuple[str, dict[str, Any]], design: Design) -> RegressionResults:
    name, options = call
    codes: dict[str, Any] = {
        role: np.unique(own, return_inverse=True)[1]
        for role in ("cluster", "subject")
        if (own := getattr(design, role)) is not None
    }
    with quietly():
        fit = _MODELS[name](
            design.recipe.formula, replace(design, diagnostics=[], **codes), **options
        )
    return fit if isinstance(fit, RegressionResults) else fit.at(options["q"])


def with_columns(design: Design, x: np.ndarray) -> Design:
    """Other covariates, without names of their own. Strata, offsets and the rest stay."""
    coding = Coding([], [], {}, [f"column {k + 1}" for k in range(x.shape[1])])
    return replace(design, x=np.asfortranarray(x), recipe=replace(design.recipe, coding=coding))
