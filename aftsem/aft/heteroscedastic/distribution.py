"""An error distribution for each row, read from the curves at the nodes on either side of it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...numerics.risk_sets.sums import blocks
from ...numerics.smoothing.local_curves import GridIndices
from ..fitting.curves import ErrorDistribution, Responses

_CELLS_AT_ONCE = 500_000


@dataclass(frozen=True)
class LocalDistribution(ErrorDistribution):
    knots: np.ndarray
    levels: np.ndarray  # at each node, survival before the first knot and just after each one
    tolerance: float
    on_grid: GridIndices

    mean = 0.0  # the equations have an intercept

    @property
    def end(self) -> float:
        return float(self.knots[-1] + self.tolerance) if self.levels[:, -1].max() > 0 else np.inf

    def _knots_passed(self, u: np.ndarray) -> np.ndarray:
        return np.asarray(self.knots.searchsorted(u + self.tolerance, "right"))

    def survival(self, u: np.ndarray) -> np.ndarray:
        return self.on_grid.read(self.levels, self._knots_passed(u)).astype(float)

    def inverse_survival(self, levels: np.ndarray) -> np.ndarray:
        size = len(self.knots)
        low = np.zeros((len(levels), len(self.on_grid.below)), dtype=np.intp)
        high = low + size
        for _ in range(size.bit_length()):  # bisect for the first knot at or below the level
            middle = np.minimum((low + high) // 2, size - 1)
            fallen = self.on_grid.read(self.levels, middle + 1) <= levels * (1 + 1e-12)
            low, high = np.where(fallen, low, middle + 1), np.where(fallen, middle, high)
        return np.asarray(np.append(self.knots, np.inf)[high])

    def area(self, responses: Responses, times: np.ndarray) -> np.ndarray:
        """The mean of the earlier of the event's time and the given one."""
        count = len(responses.location)
        times, scale = (
            np.broadcast_to(times, (len(times), count)),
            np.broadcast_to(responses.scale, count),
        )
        areas = np.empty(times.shape)
        for rows in blocks(count, max(_CELLS_AT_ONCE // len(self.knots), 1)):
            on_grid = replace(
                self.on_grid, below=self.on_grid.below[rows], share=self.on_grid.share[rows]
            )
            some = replace(responses, location=responses.location[rows], scale=scale[rows])
            areas[:, rows] = self._area(some, on_grid, times[:, rows])
        return areas

    def _area(self, responses: Responses, on_grid: GridIndices, times: np.ndarray) -> np.ndarray:
        passed = self._knots_passed(responses.errors_at(times))
        known = ~np.isnan(responses.location)
        needed = int(passed[:, known].max(initial=0))
        passed = np.minimum(passed, needed)
        levels = on_grid.read(self.levels, np.arange(needed + 1)[:, None])
        location = np.where(np.isfinite(responses.location), responses.location, 0)
        steps = location + responses.scale * self.knots[:needed, None]
        ended = np.zeros(levels.shape)
        with np.errstate(invalid="ignore"):  # a step at an infinite time is never passed
            ended[1:] = -np.diff(levels, axis=0) * responses.time_scale.to_time(steps)
        before = np.take_along_axis(ended.cumsum(axis=0), passed, axis=0)
        return np.where(known, before + np.take_along_axis(levels, passed, axis=0) * times, np.nan)
