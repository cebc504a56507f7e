"""Checks that the status describes competing risks: all causes, and one event for a subject."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...diagnostics import Diagnostic, warning
from ...errors import AftsemError, counted, listing
from ...formula.causes import as_list, is_named_for_censoring
from ...formula.design import Design
from ...formula.language.values import Basis, Factor, as_factor, is_temporal
from ...formula.recipe import source_columns
from ...formula.subjects import successive_rows
from ...thresholds import MAX_STATUS_CODES
from .continued_rows import rows_after_events

_FLAGS = ({"0", "1"}, {"FALSE", "TRUE"}, {"no", "yes"}, {"No", "Yes"})


def merged_cause_warnings(design: Design) -> list[Diagnostic]:
    """Where an expression such as ``status == 1`` merges another cause with the censoring."""
    recipe, causes = design.recipe, design.causes
    status = recipe.surv.status
    assert status is not None and causes is not None and recipe.causes is not None
    if status.kind == "name":
        return []
    times = [node for node in (recipe.surv.start, recipe.surv.time) if node]
    time_columns = {name for node in times for name in source_columns(recipe, node)}
    sources, censorings = source_columns(recipe, status), len(as_list(recipe.causes.censored))
    for name in sources:
        if name in time_columns or (codes := _as_codes(design.columns.get(name))) is None:
            continue
        merged = _always_censored(codes, causes.codes < 0)
        # CDISC's CNSR is 0 for the event, and numbers the reasons for censoring from 1.
        are_reasons = is_named_for_censoring(name) and "0" in codes.levels and "0" not in merged
        if len(merged) > max(censorings, 1) and not are_reasons:
            problem = (
                f"counts {listing(merged)} in {name!r} all as censored. If one of them is a "
                "competing event, the incidence is too high, and its regression cause-specific"
            )
        elif len(sources) == 1 and _is_other_cause(merged, name, codes, causes):
            problem = (
                f"counts {listing(merged)} in {name!r} as censored, which leaves no competing "
                "event. If it is one, the incidence is too high, and its regression cause-specific"
            )
        elif len(sources) == 1 and (merged := _counted_with_zero(codes, causes)):
            problem = (
                f"counts {listing(merged)} in {name!r} as one cause. If 0 is the censoring, it is "
                "merged with a competing event"
            )
        else:
            continue
        advice = (
            f"In place of {status.text}, put {name} itself in Surv(), and name the values with "
            "cause= and censored=, which both take lists."
        )
        return [warning("merged causes", f"The status {problem}.", advice)]
    return []


def _as_codes(column: Any) -> Factor | None:
    """The column as a factor, if it could hold the codes of a status."""
    if column is None or isinstance(column, Basis) or is_temporal(column):
        return None
    factor = as_factor(column)
    return factor if len(factor.used()) <= MAX_STATUS_CODES else None


def _always_censored(codes: Factor, censored: np.ndarray) -> list[str]:
    """A cause that is censored in some rows only, as after a fixed time, is not among them."""
    of_events = codes[~censored].used()
    values = [value for value in codes[censored].used() if value not in of_events]
    # Without a code of 0, the censored rows may be those that have no cause recorded.
    absent = codes.codes < 0
    if absent.any() and censored[absent].all() and "0" not in values:
        values.append("NA")
    return values


def _is_other_cause(censored: list[str], name: str, codes: Factor, causes: Factor) -> bool:
    """Whether the one value that is censored may be the second of two causes, in complete data."""
    if len(censored) != 1 or len(causes.used()) != 1 or is_named_for_censoring(name):
        return False
    value, values = censored[0], set(codes.used())
    is_usual = value in ("0", "FALSE", "NA") or (value == "1" and values == {"1", "2"})
    return not (is_usual or is_named_for_censoring(value) or values in _FLAGS)


def _counted_with_zero(codes: Factor, causes: Factor) -> list[str]:
    """The values that share a cause with the code 0, as in ``status != 2``."""
    is_zero = codes.spread([level == "0" for level in codes.levels], False)
    if not is_zero.any() or (cause := causes.codes[is_zero][0]) < 0:
        return []
    values = codes[causes.codes == cause].used()
    return list(values) if len(values) > 1 else []


def check_single_event(design: Design) -> list[Diagnostic]:
    """Refuse rows after a subject's event. Without subjects, warn where there seem to be some."""
    if design.start is None:
        return []
    assert design.recipe.surv.status is not None
    status = design.recipe.surv.status.label
    remedy = (
        "Such data are multi-state or recurrent events, which cuminc does not support. Keep each "
        "subject's rows up to its first event, and check that censored= names the status of the "
        "rows that end without one."
    )

    def named(rows: np.ndarray) -> str:
        return f"{counted(len(rows), 'row')} (index {listing(design.index[np.sort(rows)])})"

    units = design.cluster if design.subject is None else design.subject
    earlier, later = successive_rows(replace(design, subject=units))
    follows = design.start[later] >= design.time[earlier]  # an overlap is refused elsewhere
    after_event = follows & design.event[earlier]
    rows = later[after_event]
    if design.subject is not None:
        if rows.size:
            raise AftsemError(
                f"With this id=, follow-up goes on after an event in {status!r}, in {named(rows)}. "
                f"{remedy}"
            )
        return []
    # The members of a true cluster are at risk at the same time, or at unrelated times.
    if follows.all() and np.any(design.start[rows] == design.time[earlier[after_event]]):
        statement = (
            "Each cluster looks like one subject, whose follow-up goes on after an event in "
            f"{status!r}, in {named(rows)}."
        )
        return [warning("rows after an event", statement, remedy)]
    if (rows := rows_after_events(design)).size:
        statement = (
            f"Follow-up starts exactly where another row ends with an event in {status!r}, in "
            f"{named(rows)}, which is more than chance explains. If these rows continue the same "
            "subjects, each is counted as a new subject, and the incidence is wrong."
        )
        advice = f"Pass id= to say which rows belong to one subject. {remedy}"
        return [warning("rows after an event", statement, advice)]
    return []
