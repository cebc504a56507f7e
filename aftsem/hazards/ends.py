"""Where a hazard model's follow-up ends, and what its users are told past that."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..formula.design import Design
from ..formula.recipe import NewRows
from ..inference.times import warn_if_past, warn_if_past_groups
from ..prediction.individual.predictions import observed_times

_MOST_ENDS_NAMED = 5


def plain_times(design: Design, times: np.ndarray) -> np.ndarray:
    """A fit that an earlier release saved can hold the logarithms of its times."""
    if design.recipe.scale.base is None:
        return times
    return observed_times(replace(design, time=times))


@dataclass(frozen=True)
class Ends:
    times: np.ndarray  # the last of each stratum
    labels: tuple[str, ...] = ()  # none without strata

    def of_rows(self, rows: NewRows) -> np.ndarray:
        return np.asarray(self.times[rows.strata])

    def warn_if_past(self, at: np.ndarray) -> None:
        if self.labels:
            warn_if_past_groups(at, dict(zip(self.labels, self.times, strict=True)))
        else:
            warn_if_past(at, self.times[0])

    def cautions(self, rows: NewRows, times: np.ndarray) -> list[str]:
        # A row whose stratum is missing has a NaN offset, and a code that means nothing.
        past = (times.max(axis=0, initial=-np.inf) > self.of_rows(rows)) & ~np.isnan(rows.offset)
        passed = [
            f"time {self.times[code]:g}" + (f" for {self.labels[code]}" if self.labels else "")
            for code in np.unique(rows.strata[past])
        ]
        if not passed:
            return []
        named = "; ".join(passed[:_MOST_ENDS_NAMED])
        if len(passed) > _MOST_ENDS_NAMED:
            named += f"; and so for {len(passed) - _MOST_ENDS_NAMED:,} more"
        return [f"The estimate ends at {named}. Later times are given its last value."]
