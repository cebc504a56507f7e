"""Whether several fits are of one model, so that they can be pooled."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..diagnostics import Diagnostic, warning
from ..errors import AftsemError, listing
from ..formula.design import Design
from ..inference.record import Record

_PROBED_ROWS = 200
# These change how an estimate is reached, and not what it is.
_NUMERICAL = ("maxiter", "eps", "optimx_alg", "quantile_method", "use_grad")
# These have several spellings, so the fit is asked what came of them.
_READ_FROM_THE_FIT = ("control", "scale", "robust", "q", "runner")
_FIX_THE_CONSTANTS = "Fix the constants in the formula, as with knots= and Boundary.knots=."


def _essentials(fit: Record) -> dict[str, Any]:
    """What decides the meaning of the coefficients."""
    recipe = fit.design.recipe
    return {
        "the estimator, distribution or quantile": fit.method,
        "the response": "".join(recipe.surv.text.split()),
        "the causes": recipe.causes,
        "strata()": recipe.strata,
        "spread=": recipe.spread_names,
        "cure=": None if fit.design.cure is None else recipe.cure_names,
    }


def _settings(fit: Record) -> dict[str, Any]:
    """The rest of the model. Fits that differ in it may still estimate the same coefficients."""
    design, recipe = fit.design, fit.design.recipe
    given = {} if fit.options is None else vars(fit.options)
    options = {name: value for name, value in given.items() if name not in _READ_FROM_THE_FIT}
    options |= fit.settings
    constants = recipe.memory.constants
    return {
        **{f"{name}=": value for name, value in options.items() if name not in _NUMERICAL},
        # The values of weights may differ, as when a propensity score is fitted to each data set.
        "weights=": design.weights is not None,
        "cluster=": None if design.cluster is None else design.cluster.max(),
        "cengroup=": design.censoring_groups is not None,
        "id=": None if design.subject is None else design.subject.max(),
        "offset()": sorted(node.key for node in recipe.terms.specials["offset"]),
        "the kind of standard errors": (fit.cov_type, fit.has_sampling_weights),
        "a constant in the response": [
            constants[node.key]
            for column in recipe.surv.columns
            for node in column.walk()
            if node.kind == "name" and np.isscalar(constants.get(node.key))
        ],
    }


def _are_equal(first: Any, second: Any) -> bool:
    if isinstance(first, dict) and isinstance(second, dict):
        return first.keys() == second.keys() and not _differing(first, second)
    if isinstance(first, (list, tuple)) and isinstance(second, (list, tuple)):
        return len(first) == len(second) and all(map(_are_equal, first, second))
    return bool(np.array_equal(first, second))


def _differing(first: dict[str, Any], second: dict[str, Any]) -> list[str]:
    return [name for name in first if name in second and not _are_equal(first[name], second[name])]


def _coded_differently(first: Design, other: Design) -> list[str]:
    """The parts of the design in which the two fits give the same data different values."""
    if other.recipe.not_rowwise or not first.columns:
        return []
    some = {name: column[:_PROBED_ROWS] for name, column in first.columns.items()}
    for name, column in other.columns.items():
        some.setdefault(name, column[:_PROBED_ROWS])
    old, new = first.rows_for(None)[:_PROBED_ROWS], other.recipe.new_rows(some)
    return [
        part
        for part in ("x", "spread", "cure", "offset")
        if getattr(old, part) is not None
        and not np.allclose(getattr(new, part), getattr(old, part))
    ]


def check_poolable(first: Record, other: Record, number: int) -> list[Diagnostic]:
    """Refuse a fit whose coefficients mean something else, and return any lesser differences."""
    start = f"Fit {number} cannot be pooled with the first:"
    if differences := _differing(_essentials(first), _essentials(other)):
        raise AftsemError(
            f"{start} it has another model or response. They differ in "
            f"{' and in '.join(differences)}. Fit the same model to each data set."
        )
    if (names := first.design.names) != (others := other.design.names):
        raise AftsemError(
            f"{start} it has the terms {listing(others)}, and not {listing(names)}. Use one "
            "formula, and the same levels in every data set."
        )
    if first.nobs != other.nobs:
        raise AftsemError(
            f"{start} it has {other.nobs:,} rows, and not {first.nobs:,}. Impute every missing "
            "value, and choose no rows by an imputed one."
        )
    recoded = _coded_differently(first.design, other.design)
    if "x" in recoded:
        raise AftsemError(
            f"{start} a term such as ns() or scale() has learned other constants from its imputed "
            f"values, so its coefficients mean something else. {_FIX_THE_CONSTANTS}"
        )
    cautions = [
        warning(
            "pooled constants",
            f"A transformation in the model for {side} has learned different constants from each "
            "data set, so its pooled terms mix different meanings.",
            f"Look for a term of {side}= such as ns() or scale(). {_FIX_THE_CONSTANTS}",
        )
        for side in ("spread", "cure")
        if side in recoded
    ]
    differences = _differing(_settings(first), _settings(other))
    if "offset" in recoded and "offset()" not in differences:
        differences.append("offset()")
    columns = first.design.columns.keys(), other.design.columns.keys()
    if not differences and all(columns) and columns[0] != columns[1]:
        differences.append(
            f"the columns that they read ({listing(sorted(columns[0] ^ columns[1]))})"
        )
    if differences:
        statement = "The fits have different settings, but Rubin's rules are for one model."
        advice = (
            f"The fits differ in {' and in '.join(differences)}. Fit each data set with the same "
            "arguments."
        )
        cautions.append(warning("pooled settings", statement, advice))
    return cautions
