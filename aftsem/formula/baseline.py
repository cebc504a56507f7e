"""Variables that a baseline hazard absorbs, because they never vary within a risk set.

Examples are the strata, the period in rows that were split at common times, and any function of the
stop in rows that were split at every event time. They have no main effect, but can change
the effect of another variable.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..diagnostics import note
from ..errors import listing
from .coding import plan_coding
from .design import Design
from .language.values import Basis, Factor, as_factor

_ROUND_OFF = 1e-9  # of a variable's range


@dataclass(frozen=True)
class RiskSetLinks:
    """Pairs of rows, such that a variable that is equal in each pair is so in each risk set."""

    rows: np.ndarray
    partners: np.ndarray

    @classmethod
    def of(cls, design: Design) -> RiskSetLinks:
        start = np.full(len(design), -np.inf) if design.start is None else design.start
        times, ranks = np.unique([start, design.time], return_inverse=True)
        # With the strata laid end to end on one axis, each row covers a run of the events.
        keys = ranks.reshape(2, -1) + len(times) * design.rows_for(None).strata.astype(np.int64)
        first, end = np.unique(keys[1, design.event]).searchsorted(keys, "right")
        rows = np.flatnonzero(first < end)
        rows = rows[first[rows].argsort(kind="stable")]
        overlaps = first[rows[1:]] < np.maximum.accumulate(end[rows])[:-1]
        return cls(rows[1:][overlaps], rows[:-1][overlaps])

    def absorb(self, value: Any) -> bool:
        """Whether a variable differs between risk sets, and within none."""
        if isinstance(value, Basis):
            value = value.matrix
        elif not isinstance(value, np.ndarray) or value.dtype.kind not in "iuf":
            value = (value if isinstance(value, Factor) else as_factor(value)).codes
        value = value.astype(float)
        spread = np.ptp(value, axis=0)
        gaps = np.abs(value[self.rows] - value[self.partners])
        return bool(np.any(spread > 0) and np.all(gaps <= _ROUND_OFF * spread))


def coded_against_baseline(design: Design, values: list[Any]) -> Design:
    """Code interactions with absorbed variables as if those variables' terms were in the model.

    So in ``sex:factor(period)`` the sex keeps its reference level, and ``sex * factor(period)`` has
    no coefficient for the period. R reports the redundant coefficients as NA.
    """
    recipe, terms = design.recipe, design.recipe.terms
    crossed = {k for term in terms.terms if len(term) > 1 for k in term}
    if not crossed or (design.start is None and design.strata is None):
        return design
    links = RiskSetLinks.of(design)
    absorbed = frozenset(k for k in crossed if links.absorb(values[k]))
    if not absorbed:
        return design
    modifying = [set(term) for term in terms.terms if not absorbed.issuperset(term)]
    redundant = [
        term
        for term in terms.terms
        if absorbed.issuperset(term) and any(other.issuperset(term) for other in modifying)
    ]
    notes = list(design.diagnostics)
    if redundant:
        labels = [":".join(recipe.coding.labels[k] for k in term) for term in redundant]
        statement = (
            f"{listing(labels)} has no coefficient: it is the same for all rows that are at risk "
            "together, so its effect is part of the baseline hazard."
        )
        notes.append(note("absorbed by baseline", statement, terms=labels))
    terms = replace(terms, terms=tuple(term for term in terms.terms if term not in redundant))
    coding = plan_coding(terms, values, recipe.coding.levels, False, absorbed=absorbed)
    of_strata = RiskSetLinks.of(replace(design, start=None))
    follow_time = tuple(k for k in sorted(absorbed) if not of_strata.absorb(values[k]))
    coding = replace(coding, absorbed=tuple(sorted(absorbed)), follow_time=follow_time)
    return replace(
        design,
        recipe=replace(recipe, terms=terms, coding=coding),
        x=coding.matrix(values, len(design)),
        diagnostics=notes,
    )
