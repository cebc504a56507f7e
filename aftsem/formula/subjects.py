"""The rows of one subject, where id= says which rows belong together."""

from __future__ import annotations

import numpy as np

from ..errors import AftsemError, counted, listing
from .design import Design


def successive_rows(design: Design) -> tuple[np.ndarray, np.ndarray]:
    """The positions of each row that its subject has a later row for, and of that next row."""
    if design.subject is None:
        return np.zeros(0, np.intp), np.zeros(0, np.intp)
    order = np.lexsort([design.time, design.subject])
    same = np.diff(design.subject[order]) == 0
    return order[:-1][same], order[1:][same]


def refuse_overlaps(design: Design) -> None:
    """A subject cannot be at risk twice at one time. Gaps between its rows are allowed."""
    earlier, later = successive_rows(design)
    if design.start is not None:
        overlap = design.start[later] < design.time[earlier]
        earlier, later = earlier[overlap], later[overlap]
    if not earlier.size:
        return
    assert design.subject is not None
    subjects = counted(len(np.unique(design.subject[earlier])), "subject")
    rows = listing(design.index[np.union1d(earlier, later)])
    cure = (
        "Without start times, all rows begin together: write Surv(start, stop, event)."
        if design.start is None
        else "Correct the times, so that each row starts no earlier than the one before it stops."
    )
    raise AftsemError(
        f"With this id=, the rows of {subjects} overlap in time (index {rows}). {cure} If the rows "
        "are separate lives that belong together, such as two eyes, use cluster= in place of id=."
    )


def is_continued(design: Design) -> np.ndarray:
    """For each row, whether another row of its subject starts just where it stops."""
    continued = np.zeros(len(design), dtype=bool)
    if design.start is not None:
        earlier, later = successive_rows(design)
        continued[earlier] = design.start[later] == design.time[earlier]
    return continued


def has_recurrent_events(design: Design) -> bool:
    """Whether some subject has more than one event."""
    if design.subject is None:
        return False
    return bool(np.any(np.bincount(design.subject[design.event]) > 1))
