"""A status whose values are several causes of the event, and a censoring."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..diagnostics import Diagnostic, warning
from ..errors import AftsemError, NotEstimable, counted, listing
from .language.values import Factor, as_factor, known_levels, level_label

_MOST_VALUES = 50
_TRUTHS = {"0": "FALSE", "1": "TRUE"}
_CENSORING_NAME = re.compile(
    r"cnsr|(?<!li)(?<!un)cens(?!us)|alive|living|surviv(ed|or)|event.?free|no.?event", re.I
)


@dataclass(frozen=True)
class Causes:
    """As the user gave them; or, once they are `learned`, as labels among `values`.

    Several labels are a tuple, in the order of `values`. Several causes count as one.
    """

    censored: Any
    cause: Any = None  # None for all together
    values: tuple[str, ...] = ()

    def learned(self, name: str, status: Any, rows: Any, diagnostics: list[Diagnostic]) -> Causes:
        """The censoring is looked for in all rows, since a subset may happen to have none."""
        factor = as_factor(status)
        if len(values := factor.levels) > _MOST_VALUES:
            raise AftsemError(
                f"The status {name!r} has {len(values):,} values, too many for causes. In Surv(), "
                "the time comes first and the status last."
            )
        counts = factor[rows].counts()
        given = labels_among(self.censored, values)
        censored = [value for value in values if value in given]
        if given and not censored:
            raise AftsemError(
                f"No value of the status {name!r} is {listing(as_list(self.censored))}, so it is "
                f"unclear which rows are censored. It has {_with_counts(counts)}. Name the "
                "censoring with censored=, or pass censored=None if there is none."
            )
        causes = {value: count for value, count in counts.items() if value not in censored}
        if not causes:
            raise NotEstimable(f"There are no events: {name!r} marks every row used as censored.")
        if absent := [label for label in given if label not in values]:
            diagnostics.append(
                warning(
                    "absent censoring code",
                    f"No value of the status {name!r} is {listing(absent)}, which was given as a "
                    "code for censoring.",
                    "Check its spelling in censored=: the values that count as events are "
                    f"{listing(causes)}.",
                )
            )
        chosen = labels_among(self.cause, values)
        if absent := [
            value for value in as_list(self.cause) if _label(value, values) not in causes
        ]:
            raise NotEstimable(
                f"The cause {listing(absent)} does not occur among the events in {name!r}. "
                f"They have {_with_counts(causes)}. Name one of those with cause=."
            )
        return Causes(_packed(censored), _packed([v for v in values if v in chosen]), values)

    def of_rows(self, name: str, status: Any) -> Factor:
        """Missing where a row is censored."""
        factor = known_levels(name, self.values, status)
        return replace(factor, declared=True).on(
            tuple(v for v in self.values if v not in as_list(self.censored))
        )

    def event(self, causes: Factor) -> np.ndarray:
        if self.cause is None:
            return causes.codes >= 0
        return is_among(causes, as_list(self.cause))


def as_list(given: Any) -> list[Any]:
    """The values of an argument that takes none, one or several."""
    if isinstance(given, np.ndarray) and given.ndim == 0:
        return [given[()]]
    if np.iterable(given) and not isinstance(given, (str, bytes)):
        return list(given)
    return [] if given is None else [given]


def is_among(causes: Factor, labels: Collection[str]) -> np.ndarray:
    """The rows that ended in any of these causes."""
    return causes.spread([level in labels for level in causes.levels], False)


def is_named_for_censoring(name: str) -> bool:
    """Whether a flag of this name is likely to be 0 for an event, as CDISC's CNSR is."""
    return _CENSORING_NAME.search(name) is not None


def labels_among(given: Any, labels: tuple[str, ...]) -> list[str]:
    return [_label(value, labels) for value in as_list(given)]


def _label(value: Any, labels: tuple[str, ...]) -> str:
    label = level_label(value)
    return _TRUTHS.get(label, label) if labels == tuple(_TRUTHS.values()) else label


def _packed(labels: list[str]) -> str | tuple[str, ...] | None:
    return tuple(labels) if len(labels) > 1 else next(iter(labels), None)


def _with_counts(counts: dict[str, int]) -> str:
    return "; ".join(f"{value!r} in {counted(count, 'row')}" for value, count in counts.items())
