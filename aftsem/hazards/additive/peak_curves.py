"""Survival curves of the additive models.

Their cumulative hazard can fall, which no true one does. So a curve follows the highest value that
the hazard has reached (Lin and Ying 1994).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...diagnostics import Diagnostic
from ...errors import AftsemError
from ...formula.recipe import NewRows
from ...inference.curve_model import CurveModel, Draws
from ...inference.parallel import Seed
from ...numerics.risk_sets.sums import blocks
from ..follow_up import Ends

_CELLS_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class HazardPaths:
    """Some rows' cumulative hazards, in columns. From each knot they go on in a straight line."""

    knots: np.ndarray
    heights: np.ndarray
    peaks: np.ndarray
    slopes: np.ndarray

    def _pick(self, values: np.ndarray, pieces: np.ndarray) -> np.ndarray:
        return np.asarray(values[pieces, np.arange(values.shape[1])])

    def _locate(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        pieces = np.maximum(np.searchsorted(self.knots, times, "right") - 1, 0)
        return pieces, times - self.knots[pieces]

    def survival(self, times: np.ndarray) -> np.ndarray:
        pieces, elapsed = self._locate(np.clip(times, self.knots[0], self.knots[-1]))
        line = self._pick(self.heights, pieces) + self._pick(self.slopes, pieces) * elapsed
        return np.asarray(np.exp(-np.maximum(self._pick(self.peaks, pieces), line)))

    def _wait(self, pieces: np.ndarray, target: np.ndarray) -> np.ndarray:
        """How long each piece's line takes to rise to the target."""
        slope, gap = self._pick(self.slopes, pieces), target - self._pick(self.heights, pieces)
        return np.asarray(np.divide(gap, slope, out=np.full(gap.shape, np.inf), where=slope > 0))

    def quantile(self, levels: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            needed = -np.log(levels) + 0 * self.peaks[0]
        reached = np.array([np.count_nonzero(self.peaks < target, axis=0) for target in needed])
        pieces = np.maximum(reached - 1, 0)
        by_line = self.knots[pieces] + self._wait(pieces, needed)
        times = np.minimum(by_line, np.r_[self.knots, np.inf][reached])
        return np.where(np.isnan(needed), np.nan, times)

    def _piece_areas(self, pieces: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """A curve is level until the line regains its peak, and then falls exponentially."""
        from scipy.special import exprel

        peak = self._pick(self.peaks, pieces)
        level = np.minimum(self._wait(pieces, peak), lengths)
        rest = lengths - level
        falling = rest * exprel(-self._pick(self.slopes, pieces) * rest)
        return np.asarray(np.exp(-peak) * (level + falling))

    def area(self, times: np.ndarray) -> np.ndarray:
        whole = self._piece_areas(
            np.arange(len(self.knots) - 1)[:, None], np.diff(self.knots)[:, None]
        )
        before = np.insert(whole.cumsum(axis=0), 0, 0, axis=0)
        pieces, elapsed = self._locate(times)
        return np.asarray(self._pick(before, pieces) + self._piece_areas(pieces, elapsed))


@dataclass(frozen=True)
class PeakModel(CurveModel):
    """At the knots, a row's hazard is ``values @ [1, x]``. It is zero at the first, before time."""

    name: str
    knots: np.ndarray
    values: np.ndarray
    rates: np.ndarray  # the same, for the slope after each knot; zero after the last
    center: np.ndarray  # taken from x
    effects: np.ndarray  # on the hazard over the whole follow-up, to put rows in order
    ends: Ends

    has_intervals = False

    def _each(self, read: Callable[..., np.ndarray], rows: NewRows, at: np.ndarray) -> np.ndarray:
        results = np.empty((len(at), len(rows)))
        for block in blocks(len(rows), max(_CELLS_AT_ONCE // len(self.knots), 1)):
            x = np.insert(rows.x[block] - self.center, 0, 1, axis=1).T
            heights = self.values @ x
            paths = HazardPaths(self.knots, heights, np.maximum.accumulate(heights), self.rates @ x)
            results[:, block] = read(paths, at if at.shape[1] == 1 else at[:, block])
        return results

    def survival(self, rows: NewRows, times: np.ndarray) -> np.ndarray:
        return self._each(HazardPaths.survival, rows, times)

    def quantile(self, rows: NewRows, levels: np.ndarray) -> np.ndarray:
        return self._each(HazardPaths.quantile, rows, levels)

    def area(self, rows: NewRows, times: np.ndarray) -> np.ndarray:
        return self._each(HazardPaths.area, rows, times)

    def draws(self, alpha: float, count: int, seed: Seed) -> Draws:
        raise AftsemError(
            f"{self.name} has no intervals for its predictions: its estimated cumulative hazard "
            "can fall, so they use its highest value so far, whose error is not normally "
            "distributed. Pass interval=False, or use coxph."
        )

    def prognostic_score(self, rows: NewRows) -> np.ndarray:
        return np.asarray(-(rows.x - self.center) @ self.effects)

    def follow_up(self, rows: NewRows) -> np.ndarray:
        return self.ends.of_rows(rows)

    def cautions(self, rows: NewRows, times: np.ndarray) -> list[Diagnostic]:
        return self.ends.cautions(rows, times)
