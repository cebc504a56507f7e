"""The ways in which a study writes its times down."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

ROUNDINGS: dict[str, Callable[[Any], Any]] = {"up": np.ceil, "down": np.floor, "nearest": np.round}


def seen_at_visits(
    covariates: pd.DataFrame,
    lifetime: np.ndarray,
    limit: np.ndarray,
    mean_gap: float,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """The visits on either side of each event. Everyone attends the first visit."""
    gap = mean_gap * rng.uniform(0.5, 1.5, len(lifetime))
    first = gap * (1 - rng.random(len(lifetime)))
    last = np.maximum(np.floor((limit - first) / gap), 0)  # visits are numbered from 0
    finding = np.ceil((lifetime - first) / gap)
    before = np.minimum(finding - 1, last)
    ends = {
        "lower": np.where(before >= 0, first + before * gap, np.nan),
        "upper": np.where(finding <= last, first + finding * gap, np.nan),
    }
    return pd.DataFrame(ends).join(covariates)


def split_at_treatment(data: pd.DataFrame, treated_from: np.ndarray) -> pd.DataFrame:
    """One row for each subject, and a second for those who were followed into treatment."""
    rows = data.rename(columns={"time": "stop"})
    rows.insert(0, "id", np.arange(1, len(rows) + 1))
    rows.insert(1, "start", 0.0)
    switches = treated_from < rows["stop"].to_numpy()
    untreated = rows.assign(
        stop=np.minimum(rows["stop"], treated_from), status=rows["status"] * ~switches, treated=0
    )
    treated = rows.assign(start=treated_from, treated=1)[switches]
    return pd.concat([untreated, treated]).sort_values(["id", "start"], ignore_index=True)
