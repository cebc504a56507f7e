"""Thin risk sets under late entry.

An event among n at risk takes 1/n off the whole of the later curve, however many enter afterwards.
If m are at risk later, they alone would give a margin of error of about 1/sqrt(m). So a risk set is
thin where one event outweighs that margin, n² < m, and is also large in itself, over a tenth. One
that empties is worse: the curve then drops to zero, or assumes that nobody could have the event.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from ...diagnostics import Diagnostic, warning
from ...thresholds import MIN_AT_RISK_UNDER_DELAYED_ENTRY
from .curve import SurvivalCurve

_MOST_NAMED = 3


THIN_RISK_SETS = "thin risk sets"


def thin_risk_sets(
    curves: Mapping[str, SurvivalCurve], consequence: str, advice: Callable[[str], str]
) -> list[Diagnostic]:
    """`advice` is given a time from which no curve has a thin risk set."""
    found = {label: thin for label, curve in curves.items() if (thin := _last_thin(curve))}
    if not found:
        return []
    descriptions = [
        f"{count:g} at risk at time {time:g}" + (f" for {label}" if len(curves) > 1 else "")
        for label, (time, count, _) in found.items()
    ]
    if len(descriptions) > _MOST_NAMED:
        descriptions[_MOST_NAMED:] = [f"and so for {len(descriptions) - _MOST_NAMED:,} more"]
    last, _, start = np.max(list(found.values()), axis=0).tolist()
    statement = f"Late entry leaves only {'; '.join(descriptions)}, before most others enter."
    start_text = f"{start:g}" if float(f"{start:g}") > last else repr(start)
    return [warning(THIN_RISK_SETS, f"{statement} {consequence}", advice(start_text))]


def _last_thin(curve: SurvivalCurve) -> tuple[float, float, float] | None:
    """The time and size of the last thin risk set, and when enough have entered after it."""
    design, risk = curve.design, curve.risk
    if design.start is None:
        return None
    counts = np.ones(len(design)) if curve.robust else design.row_weights
    at_risk, events = risk.at_risk(counts), risk.total(counts * design.event)
    most_later = np.r_[np.maximum.accumulate(at_risk[::-1])[-2::-1], 0]
    entries = np.sort(design.start)
    nobody_left = (
        entries.searchsorted(curve.times, "right") == np.bincount(risk.time_index).cumsum()
    )
    emptied = (nobody_left | (events == at_risk)) & (at_risk < most_later)
    outweighs = (
        (events > 0) & (at_risk < MIN_AT_RISK_UNDER_DELAYED_ENTRY) & (at_risk**2 < most_later)
    )
    if not (thin := np.flatnonzero(emptied | outweighs)).size:
        return None
    index = thin[-1]
    enough = at_risk[index + 1 :] >= min(MIN_AT_RISK_UNDER_DELAYED_ENTRY, most_later[index])
    time, filled = curve.times[index], curve.times[index + 1 + enough.argmax()]
    # An entry, because a start that is chosen at an event would count that event.
    entry = entries[entries.searchsorted(filled) - 1]
    return time, at_risk[index], entry if entry > time else (time + filled) / 2
