"""A status whose values are several causes of the event, and a censoring."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import AftsemError, NotEstimable, counted, listing
from .language.values import Factor, as_factor, known_levels, level_label

_MOST_VALUES = 50
_TRUTHS = {"0": "FALSE", "1": "TRUE"}


@dataclass(frozen=True)
class Causes:
    """As the user gave them; or, once they are `learned`, as labels among `values`."""

    censored: Any
    cause: Any = None  # None for all together
    values: tuple[str, ...] = ()

    def learned(self, name: str, status: Any, rows: Any) -> Causes:
        """The censoring is looked for in all rows, since a subset may happen to have none."""
        factor = as_factor(status)
        if len(values := factor.levels) > _MOST_VALUES:
            raise AftsemError(
                f"The status {name!r} has {len(values):,} values, too many for causes. In Surv(), "
                "the time comes first and the status last."
            )
        counts = factor[rows].counts()
        censored = None if self.censored is None else label_among(self.censored, values)
        if censored is not None and censored not in values:
            raise AftsemError(
                f"No value of the status {name!r} is {listing([self.censored])}, so it is unclear "
                f"which rows are censored. It has {_with_counts(counts)}. Name the censoring with "
                "censored=, or pass censored=None if there is none."
            )
        causes = {value: count for value, count in counts.items() if value != censored}
        if not causes:
            raise NotEstimable(f"There are no events: {name!r} marks every row used as censored.")
        cause = None if self.cause is None else label_among(self.cause, values)
        if cause is not None and cause not in causes:
            raise NotEstimable(
                f"The cause {listing([self.cause])} does not occur among the events in {name!r}. "
                f"They have {_with_counts(causes)}. Name one of those with cause=."
            )
        return Causes(censored, cause, values)

    def of_rows(self, name: str, status: Any) -> Factor:
        """Missing where a row is censored."""
        factor = known_levels(name, self.values, status)
        return replace(factor, declared=True).on(
            tuple(v for v in self.values if v != self.censored)
        )

    def event(self, causes: Factor) -> np.ndarray:
        if self.cause is None:
            return causes.codes >= 0
        return np.asarray(causes.codes == causes.levels.index(self.cause))


def label_among(value: Any, labels: tuple[str, ...]) -> str:
    label = level_label(value)
    return _TRUTHS.get(label, label) if labels == tuple(_TRUTHS.values()) else label


def _with_counts(counts: dict[str, int]) -> str:
    return "; ".join(f"{value!r} in {counted(count, 'row')}" for value, count in counts.items())
