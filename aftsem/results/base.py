"""What every result has: its rows, its summary, and the members that it refuses."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, update_wrapper
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np
import pandas as pd

from ..diagnostics import emit, warning
from ..errors import Unavailable, check_choice, counted, listing
from ..formula.design import Design
from ..formula.recipe import Recipe
from ..formula.subjects import is_continued
from ..inference.options import Options
from ..inference.record import Record
from ..reporting.summary import Reportable, Summary

Member = TypeVar("Member")

_NEED_A_DISTRIBUTION = ("predict_mean", "predict_hazard")


@dataclass(frozen=True)
class ModelInfo:
    """The names that statsmodels' ``summary_col`` asks a result's model for."""

    formula: str
    endog_names: str
    exog_names: list[str]


def _refusals(fit: Record) -> Mapping[str, str]:
    lacking = {}
    if fit.checks is None:
        lacking["check"] = "check() is for the fits of aftsem(), survreg() and coxph()."
    if fit.cox_snell_residuals is None:
        lacking["plot_cox_snell"] = "This model has no Cox–Snell residuals to plot."
    return lacking | dict(fit.refusals)


class _Optional:
    """A method that hides from a result that refuses it, so that `__getattr__` gives the reason."""

    def __init__(self, method: Any) -> None:
        self.method = method
        update_wrapper(self, method)

    def __get__(self, fit: Results | None, owner: type) -> Any:
        if fit is not None and self.method.__name__ in _refusals(fit._record):
            raise AttributeError(self.method.__name__)
        return self.method.__get__(fit, owner)

    def __call__(self, fit: Results) -> Any:  # as the getter of a property
        return self.__get__(fit, type(fit))()


def optional(method: Member) -> Member:
    """Mark a member that a result lacks if its record refuses it. Write it below `@property`."""
    return cast(Member, _Optional(method))


@dataclass(frozen=True, repr=False, eq=False)
class Results(Reportable):
    _design: Design = field(repr=False)
    _diagnostics: list[Any]

    _options: Options | None = field(default=None, kw_only=True)

    @cached_property
    def _record(self) -> Record:
        """The one member that a model's result overrides, to describe its fit."""
        return self._described()

    def _described(self, **facts: Any) -> Record:
        """The record of what every result stores, with the further `facts` of its model."""
        return Record(design=self._design, of_fit=self._diagnostics, options=self._options, **facts)

    def __dir__(self) -> list[str]:
        return sorted(set(super().__dir__()) - _refusals(self._record).keys())

    if not TYPE_CHECKING:  # or a misspelt name would pass the check of types

        def __getattr__(self, name: str) -> Any:
            if not name.startswith("_") and name in _refusals(self._record):
                raise Unavailable(_refusals(self._record)[name])
            if name in _NEED_A_DISTRIBUTION:
                raise Unavailable(
                    f"{name}() needs a smooth curve with a known tail, and this fit has none. Use "
                    "survreg() or aftsem(..., method='spline')."
                )
            return object.__getattribute__(self, name)

    @property
    def _recipe(self) -> Recipe:
        return self._design.recipe

    def _reopened(self) -> None:
        memory = self._design.recipe.memory
        memory.changed = ()
        if changed := self._design.changed_terms():
            memory.changed = changed
            statement = (
                f"{listing(changed)} no longer gives what it gave when this fit was made. The "
                "estimates stand, but new rows cannot be coded until the function is restored."
            )
            emit(warning("changed function", statement, terms=changed))

    @property
    def model(self) -> ModelInfo:
        """The formula, and the names of the response and of the design's columns."""
        recipe = self._design.recipe
        return ModelInfo(recipe.formula, recipe.surv.text, list(self._design.names))

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._record.nobs

    @property
    def nevents(self) -> int:
        """The number of events among the rows used."""
        return self._record.nevents

    def _per_row(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(values, index=self._design.index, name=name, copy=True)

    def _summary(self, title: str, facts: dict[str, str], tables: list[pd.DataFrame]) -> Summary:
        design = self._design
        rows = f"{self.nobs:,} used, {design.dropped:,} dropped"
        if design.dropped:
            rows += f" for missing values in {listing(design.dropped_for, 4)}"
        # A row that the subject's next one continues is not censored.
        ends = np.ones(len(design), bool)
        if design.subject is not None:
            ends = design.event | ~is_continued(design)
            rows += f", of {counted(int(design.subject.max()) + 1, 'subject')}"
        outcomes = self.nobs - np.count_nonzero(~ends)
        events = f"{self.nevents:,} ({1 - self.nevents / outcomes:.1%} censored)"
        if design.weights is not None and np.any(design.weights % 1):
            rows += ", weighted"
        elif design.weights is not None:
            ended = design.weights @ design.event
            rows += f", with weights that sum to {design.weights.sum():,.0f}"
            events = (
                f"{ended:,.0f} ({1 - ended / (design.weights @ ends):.1%} censored) by weight, "
            )
            events += f"in {counted(self.nevents, 'row')}"
        if design.bounds is not None:
            events = _kinds_of_censoring(design, ends)
        if design.causes is not None:
            events = _kinds_of_event(design, ends)
        if design.cluster is not None:
            rows += f", in {counted(int(design.cluster.max()) + 1, 'cluster')}"
        common = {"Formula": design.recipe.formula, "Rows": rows, "Events": events}
        return Summary(title, {**common, **facts}, tables, self._record.notes)


def _kinds_of_event(design: Design, last_rows: np.ndarray) -> str:
    assert design.causes is not None
    kinds = [f"{count:,} of cause {cause}" for cause, count in design.causes.counts().items()]
    return ", ".join(
        [*kinds, f"{np.count_nonzero(last_rows & (design.causes.codes < 0)):,} censored"]
    )


def _kinds_of_censoring(design: Design, last_rows: np.ndarray) -> str:
    lower, upper = design.ends
    # An event in the first step of a rounded time is rounded like any other.
    left = np.isneginf(lower) & (design.recipe.surv.rounded is None)
    between = "rounded" if design.recipe.surv.rounded else "interval-censored"
    kinds = {
        "exact": lower == upper,
        "left-censored": left,
        between: design.event & (lower < upper) & ~left,
        "right-censored": ~design.event & last_rows,
    }
    counts = design.weights is not None and not np.any(design.weights % 1)
    weights = design.row_weights if counts else np.ones(len(design))
    parts = [f"{weights @ rows:,.0f} {kind}" for kind, rows in kinds.items() if rows.any()]
    return ", ".join(parts) + (" by weight" if counts else "")


def residual_kind(kind: Any, kinds: tuple[str, ...]) -> str:
    """One of `kinds`, however its words are joined: cox-snell, cox_snell or CoxSnell."""
    spellings = {name.replace("-", ""): name for name in kinds}
    kind = spellings.get(re.sub(r"[-_ ]", "", str(kind)).lower(), kind)
    check_choice("kind of residual", kind, kinds)
    return str(kind)
