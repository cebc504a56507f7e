"""The variable against which residuals are examined."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.arrays import BooleanArray

from ...errors import AftsemError, listing, suggestion
from ...formula.design import Design
from ...formula.language.table import Table
from ...formula.language.values import ColumnError, Factor, as_factor, as_number, missing


@dataclass(frozen=True)
class Covariate:
    name: str
    values: np.ndarray  # for the sample's rows
    levels: tuple[str, ...] | None = None  # where the values are a factor's codes


def is_absorbed(values: np.ndarray, strata: np.ndarray | None) -> bool:
    """Whether there are strata, and the values are constant within each."""
    if strata is None:
        return False
    of_stratum = np.zeros(int(strata.max()) + 1)
    of_stratum[strata] = values
    return bool(np.all(of_stratum[strata] == values))


def why_absorbed(name: str) -> str:
    return f"{name!r} is constant within each stratum, so the model already allows for it."


def find_covariate(design: Design, rows: slice | np.ndarray, given: Any) -> Covariate:
    """From a column that the formula reads, a coefficient's name, or a vector."""
    surv = design.recipe.surv
    response = {part.label for node in (surv.time, surv.status) if node for part in node.walk()}
    known = {name: column for name, column in design.columns.items() if name not in response}
    if given is None and len(known) == 1:
        given = next(iter(known))
    known = {**dict(zip(design.names, design.x.T, strict=True)), **known}
    for node in design.recipe.terms.variables:
        if isinstance(given, str) and given == node.label and given not in known:
            known[given] = design.recipe.evaluator(design.columns).column(node)
    if given is None or (isinstance(given, str) and given not in known):
        raise AftsemError(
            f"covariate= must be one of {listing(known, 12)}, or a vector with a value for each "
            f"row, not {given!r}." + (suggestion(given, known) if given else "")
        )
    if isinstance(given, str):
        name, column = given, known[given]
    else:
        name = str(getattr(given, "name", None) or "covariate")
        if (
            isinstance(given, pd.Series)
            and not given.index.equals(design.index)
            and given.index.is_unique
        ):
            given = given.reindex(design.index)
        column = Table(pd.DataFrame(index=design.index)).admit(given, name)
    column = column[rows]
    if missing(column).any():
        raise AftsemError(
            f"{name!r} is missing in some of the rows used. Fill it in, or refit without them."
        )
    if isinstance(column, (Factor, BooleanArray)):
        factor = as_factor(column)
        factor = factor.on(factor.used())
        return Covariate(name, factor.codes, factor.levels)
    try:
        return Covariate(name, as_number(column))
    except ColumnError as error:
        raise error.about(name) from None
