"""The rows of one subject, where id= says which rows belong together."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..errors import AftsemError, counted, listing
from .design import Design
from .language.values import to_series


def successive_rows(design: Design) -> tuple[np.ndarray, np.ndarray]:
    """The positions of the earlier and the later row in each successive pair of a subject."""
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
    remedy = (
        "Without start times, all rows begin together: write Surv(start, stop, event)."
        if design.start is None
        else "Correct the times, so that each row starts no earlier than the one before it stops."
    )
    raise AftsemError(
        f"With this id=, the rows of {subjects} overlap in time (index {rows}). {remedy} If the "
        "rows are separate survival times that belong together, such as those of two eyes, use "
        "cluster= in place of id=."
    )


def require_unbroken_histories(design: Design) -> None:
    """A subject's rows must be contiguous in time, and only the last may have an event."""
    earlier, later = successive_rows(design)
    if design.start is not None and (early := design.event[earlier]).any():
        raise AftsemError(
            f"With this id=, an event comes before the subject's last row in "
            f"{_named_rows(design, earlier[early])}. The model follows each subject to one event: "
            "drop the rows after it. For repeated events, measure each spell from time zero "
            "and use cluster= in place of id=."
        )
    refuse_overlaps(design)
    if design.start is not None and (gap := design.start[later] > design.time[earlier]).any():
        raise AftsemError(
            f"With this id=, there is a gap in time between "
            f"{_named_rows(design, np.union1d(earlier[gap], later[gap]))}. The model needs a "
            "subject's covariates at all times, so each row must start where the one before it "
            "stops. Add rows for the gaps."
            + (" Rows dropped for missing values leave gaps too." if design.dropped else "")
        )


def _named_rows(design: Design, rows: np.ndarray) -> str:
    return f"{counted(len(rows), 'row')} (index {listing(design.index[np.sort(rows)])})"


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


def joined_rows(design: Design) -> Design:
    """Undo any splitting at which nothing changes. A joined row has the index of its last part."""
    earlier, later = successive_rows(design)
    if design.start is None or not earlier.size:
        return design
    joins = (design.start[later] == design.time[earlier]) & ~design.event[earlier]
    parts = design.offset, design.weights, design.cluster, design.strata, design.spread, design.cure
    for part in (design.x, *parts):
        if part is not None:
            joins &= (part[earlier] == part[later]).reshape(len(joins), -1).all(axis=1)
    if not joins.any():
        return design
    order = np.lexsort([design.time, np.asarray(design.subject)])
    is_first, is_last = ~np.isin(order, later[joins]), ~np.isin(order, earlier[joins])
    return replace(design.take(order[is_last]), start=design.start[order[is_first]])


def has_split_subjects(design: Design) -> bool:
    """Whether some subject has more than one row."""
    return design.subject is not None and len(np.unique(design.subject)) < len(design)


def subject_labels(design: Design, rows: np.ndarray) -> tuple[str, list[object]] | None:
    """The column of id=, and its values in these rows, if the fit has kept them."""
    name = design.units_from
    if name is None or name not in design.columns or design.subject is None:
        return None
    if design.cluster is not None and not np.array_equal(design.cluster, design.subject):
        return None  # the name is that of cluster=
    return name, to_series(design.columns[name][rows]).tolist()


def named_subjects(design: Design, rows: np.ndarray) -> str:
    """Say whose rows these are, given one row of each subject."""
    if labels := subject_labels(design, rows):
        return f"{labels[0]} {listing(labels[1])}"
    return f"the {'row' if len(rows) == 1 else 'rows'} of index {listing(design.index[rows])}"
