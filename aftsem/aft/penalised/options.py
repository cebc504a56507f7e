"""Read and check the options that describe the penalty."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...errors import AftsemError, NotEstimable, listing, suggestion
from ...formula.checks import coefficient_vector, whitened
from ...formula.design import Design
from ...numerics.separation import find_separation
from ..fitting.problem import separated_limits


def checked_l1_ratio(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 <= float(value) <= 1:
        raise AftsemError(f"l1_ratio must be from 0 (ridge) to 1 (lasso), not {value!r}.")
    return float(value)


def checked_penalties(given: Any) -> np.ndarray:
    """Distinct, and from the largest down."""
    try:
        values = np.array(given, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.ndim > 1 or not values.size or not np.all(np.isfinite(values) & (values >= 0)):
        raise AftsemError(
            "penalties must be a finite number of zero or more, a list of such numbers, or None "
            "for a path that is chosen for you."
        )
    return np.unique(values)[::-1].copy()


def checked_weights(given: Any, design: Design) -> np.ndarray:
    """From a vector, or by the names of coefficients or terms. Those not named get 1."""
    names = design.names
    weights = np.ones(len(names))
    if isinstance(given, pd.Series) and not any(isinstance(key, str) for key in given.index):
        given = given.to_numpy()
    if isinstance(given, (Mapping, pd.Series)):
        of_terms = design.recipe.coding.term_columns
        places: dict[str, Any] = {name: k for k, name in enumerate(names)} | of_terms
        # Whole terms come first, so that one of their coefficients can differ.
        for key, value in sorted(given.items(), key=lambda item: item[0] not in of_terms):
            name = next((n for n in (str(key), f"`{key}`") if n in places), None)
            if name is None:
                raise AftsemError(
                    f"penalty_weights names {key!r}, which is no term or coefficient of the "
                    f"formula.{suggestion(key, places)}"
                )
            weights[places[name]] = value if isinstance(value, numbers.Real) else np.nan
    elif given is not None:
        weights = coefficient_vector("penalty_weights", given, names)
    if (bad := ~(np.isfinite(weights) & (weights >= 0))).any():
        raise AftsemError(
            "penalty_weights must be finite numbers of zero or more, unlike that of "
            f"{listing(names[k] for k in np.flatnonzero(bad))}. To exclude a term, remove it from "
            "the formula."
        )
    return weights


def check_unpenalised(design: Design, free: np.ndarray) -> None:
    """The columns that no penalty holds must have a finite estimate of their own."""
    if not free.any():
        return
    names = [design.names[k] for k in np.flatnonzero(free)]
    recipe = replace(design.recipe, coding=replace(design.recipe.coding, names=names))
    alone = replace(design, recipe=recipe, x=design.x[:, free])
    try:
        whitening, z = whitened(alone)
    except NotEstimable as error:
        raise NotEstimable(f"The unpenalised terms cannot be fitted. {error}") from None
    if (separation := find_separation(z, design.event)) is not None:
        infinite = np.flatnonzero(separated_limits(alone, whitening, separation) != 0)
        raise NotEstimable(
            f"Without a penalty, the coefficient of {listing(names[k] for k in infinite)} is "
            "infinite: it separates some rows from the events, as a level without events does. "
            "Penalise it, or merge levels."
        )
