"""The table of a set of curves at chosen times, with their numbers at risk."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ...errors import AftsemError, check_count
from ...inference.times import PARTS, as_times
from ...reporting.paper_table import PaperTable


def landmark_times(times: Any) -> np.ndarray:
    if times is None or not (at := as_times("times", times)).size:
        raise AftsemError("Say at which times to read the curves, as in table([365, 730]).")
    return at


def _percent(values: np.ndarray, digits: int) -> str:
    estimate, low, high = (f"{100 * value:.{digits}f}" for value in values)
    if np.isnan(values[0]):
        return "Not followed"
    return estimate if np.isnan(values[1:]).any() else f"{estimate} ({low} to {high})"


def landmark_table(
    heads: pd.DataFrame,
    values: pd.DataFrame,
    at_risk: np.ndarray | None,
    measure: str,
    alpha: float,
    digits: int,
    notes: list[str],
) -> PaperTable:
    """A heading for each curve, and below it a row for each time.

    `heads` has a row of cells for each curve. `values` is a table of curves with intervals, and
    `at_risk` is laid out as one part of it.
    """
    check_count("digits", digits, 0)
    body, rows, blanks = [], [], [""] * heads.shape[1]
    for k, (label, cells) in enumerate(heads.iterrows()):
        body.append((False, [str(label), *cells, *[""] * (1 + (at_risk is not None))]))
        for place, time in enumerate(values.index):
            own = np.array([values[part].iloc[place, k] for part in PARTS])
            count = np.nan if at_risk is None else at_risk[place, k]
            counts = [] if at_risk is None else [f"{count:,.0f}"]
            body.append((True, [f"At {time:g}", *blanks, *counts, _percent(own, digits)]))
            rows.append((label, time, count, *own))
    header = ["Group", *heads, *["At risk"] * (at_risk is not None)]
    header.append(f"{measure}, % ({100 * (1 - alpha):g}% CI)")
    frame = pd.DataFrame(rows, columns=["group", "time", "n_risk", *PARTS])
    return PaperTable(notes=notes, _frame=frame, _header=header, _body=body)
