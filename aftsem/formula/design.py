"""The plain arrays that a model is fitted to."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..diagnostics import Diagnostic
from ..errors import AftsemError
from ..saved import Migrated
from .causes import Causes
from .language.values import Factor
from .recipe import NewRows, Recipe

_PROBED_ROWS = 1000
_BY_ROW = (
    "start", "time", "event", "x", "offset", "weights", "cluster", "strata", "index", "subject",
    "spread", "folds", "cure", "causes", "censoring_groups",
)  # fmt: skip


@dataclass(frozen=True)
class Needs:
    """What a model takes from a formula."""

    model: str
    takes: tuple[str, ...]  # among start, bounds, spread, cure, strata, offset and cluster
    groups: bool = False  # the covariates name groups and are not coded
    streaming: bool = False  # this is one batch of many, so it may lack levels or rows
    eventless: bool = False  # data without any event are accepted
    may_miss: tuple[str, ...] = ()  # columns whose missing values drop no row
    extras: tuple[str, ...] = ()  # further columns to read
    takes_logarithm: bool = False  # the user writes plain time, and the design holds its logarithm
    plain_bounds: bool = False  # bounds are wanted in time itself, whatever logarithm is written
    selects: bool = False  # the model selects among columns, so it takes many more
    by_method: bool = False  # another method of the model may take more
    causes: Causes | None = None  # the status has several kinds of event

    @property
    def is_hazard_model(self) -> bool:
        return "start" in self.takes and "spread" not in self.takes and not self.takes_logarithm


@dataclass(frozen=True)
class Design(Migrated):
    """The rows used in a fit, as arrays that share no memory with the user's data."""

    recipe: Recipe
    start: np.ndarray | None
    time: np.ndarray
    event: np.ndarray
    x: np.ndarray
    offset: np.ndarray | None
    weights: np.ndarray | None
    cluster: np.ndarray | None  # codes from 0
    strata: np.ndarray | None  # codes into recipe.strata
    index: pd.Index
    many_ties: bool
    dropped: int
    dropped_for: list[str]
    diagnostics: list[Diagnostic]
    columns: dict[str, Any] = field(repr=False)  # the data that the formula reads
    groups: Any = None
    subject: np.ndarray | None = None  # codes from 0, where id= names each row's subject
    units_from: str | None = None  # the text of cluster=, or else of id=, to find them in new data
    # Lower and upper ends, open where infinite. With them, `time` only represents a row: it is the
    # middle of the ends in time itself, or the one finite end.
    bounds: tuple[np.ndarray, np.ndarray] | None = None
    spread: np.ndarray | None = None  # the covariates of the error term's log scale
    folds: np.ndarray | None = None  # codes from 0, where the user labels the validation folds
    cure: np.ndarray | None = None  # the covariates of the log odds of cure, without its intercept
    causes: Factor | None = None  # missing where a row is censored
    censoring_groups: np.ndarray | None = None  # codes of the groups with a censoring curve
    censoring_groups_from: str | None = None  # cengroup= as an expression, unless it was a vector

    def __len__(self) -> int:
        return len(self.time)

    @property
    def names(self) -> list[str]:
        return self.recipe.coding.names

    @property
    def row_weights(self) -> np.ndarray:
        return np.ones(len(self)) if self.weights is None else self.weights

    @property
    def competing(self) -> np.ndarray:
        """The rows that ended in another cause than the event."""
        return (
            np.zeros(len(self), bool)
            if self.causes is None
            else (self.causes.codes >= 0) & ~self.event
        )

    @property
    def ends(self) -> tuple[np.ndarray, np.ndarray]:
        """The bounds, also of exact and right-censored times."""
        return self.bounds or (self.time, np.where(self.event, self.time, np.inf))

    def take(self, rows: Any, renumber: bool = False) -> Design:
        """Some of the rows. A refit needs their clusters and subjects renumbered from 0."""
        parts = {name: getattr(self, name) for name in _BY_ROW}
        taken = {name: part[rows] for name, part in parts.items() if part is not None}
        if self.bounds is not None:
            taken["bounds"] = (self.bounds[0][rows], self.bounds[1][rows])
        for name in {"cluster", "subject"} & taken.keys() if renumber else ():
            taken[name] = np.unique(taken[name], return_inverse=True)[1]
        return replace(self, columns={}, groups=None, **taken)

    def changed_terms(self) -> tuple[str, ...]:
        """The terms whose Python functions no longer reproduce the fitted design."""
        recipe, constants = self.recipe, self.recipe.memory.constants
        foreign = [
            node
            for node in recipe.right_side
            if any(
                callable(constants.get(call.args[0].key)) for call in node.walk() if call.function
            )
        ]
        if not foreign or not self.columns or not len(self) or recipe.not_rowwise:
            return ()
        rows = np.linspace(0, len(self) - 1, min(len(self), _PROBED_ROWS)).astype(int)
        old = self.rows_for(None)[rows]
        with suppress(AftsemError):
            new = recipe.new_rows({name: column[rows] for name, column in self.columns.items()})
            parts = ("x", "offset", "strata", "spread", "cure")
            pairs = [(getattr(new, part), getattr(old, part)) for part in parts]
            if all(
                np.all(np.isclose(now, then, 1e-9, 1e-12) | np.isnan(now))
                for now, then in pairs
                if then is not None
            ):
                return ()
        return tuple(node.text for node in foreign)

    def rows_for(self, newdata: Any) -> NewRows:
        """Coded new data, or the rows of the fit where there are none."""
        if newdata is not None:
            return self.recipe.new_rows(newdata)
        offset = np.zeros(len(self)) if self.offset is None else self.offset
        strata = np.zeros(len(self), dtype=np.intp) if self.strata is None else self.strata
        return NewRows(self.x, offset, strata, self.index, self.spread, self.cure)
