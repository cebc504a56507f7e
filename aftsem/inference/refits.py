"""Fit a model to a design: from a front door with warnings, and as a refit without."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

from ..diagnostics import emit
from ..errors import AftsemError
from ..formula.coding import Coding
from ..formula.design import Design
from .blas import single_threaded
from .options import Options
from .record import Record

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def front_door(model: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For a public function that fits a model: it runs on one thread, and raises the warnings."""

    @single_threaded
    @wraps(model)
    def fit_and_warn(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        result: Any = model(*args, **kwargs)
        emit(*result._diagnostics)
        return result

    return fit_and_warn


@single_threaded
def fit(design: Design, options: Options) -> Record:
    record: Record = options.fit(replace(design, diagnostics=[]))._record
    return record


def refit_options(first: Record) -> Options:
    if first.options is None:
        raise AftsemError(
            "This needs refits, and this fit does not keep what they take: it was read in batches, "
            "pooled, or saved by an earlier release. Fit the model afresh."
        )
    return first.options.for_refits(first.has_robust_errors)


def with_columns(design: Design, x: np.ndarray) -> Design:
    """Other covariates, with generic names. Strata, offsets and the rest stay."""
    coding = Coding([], [], {}, [f"column {k + 1}" for k in range(x.shape[1])])
    return replace(design, x=np.asfortranarray(x), recipe=replace(design.recipe, coding=coding))
