"""The curves ``exp(-risk * hazard(t))`` of one stratum, whose hazard is a step function."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...numerics.risk_sets.sums import blocks, suffix_sums

CELLS_AT_ONCE = 2_000_000
LEVEL_TOLERANCE = float(np.sqrt(np.finfo(float).eps))  # R's, for a curve that rests on a level
_LARGEST_LOG_RISK = 700  # whose exponential is still finite
# exp(-exp(x)) is bounded within pi/2 of the real line. So over a range of length L, each Chebyshev
# node divides the error by about exp(pi / L), and these leave about 1e-11.
_NODES_PER_UNIT = 8
_FEWEST_NODES = 16


def relative_risk(log_risk: np.ndarray) -> np.ndarray:
    return np.asarray(np.exp(np.minimum(log_risk, _LARGEST_LOG_RISK)))


@dataclass(frozen=True)
class HazardSteps:
    """A *place* counts the knots that have passed. The last knot is the end of follow-up."""

    knots: np.ndarray
    hazard: np.ndarray  # by place, so it starts with zero

    def place(self, times: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.knots, times, "right")

    def survival(self, log_risk: np.ndarray, times: np.ndarray) -> np.ndarray:
        return np.asarray(np.exp(-self.hazard[self.place(times)] * relative_risk(log_risk)))

    def quantile(self, log_risk: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """As in R, a curve that rests on the level gives the middle of that stretch."""
        margin = np.multiply.outer([1 + LEVEL_TOLERANCE, 1 - LEVEL_TOLERANCE], levels)
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            needed = -np.log(margin) / relative_risk(log_risk)
        reaches, leaves = np.searchsorted(self.hazard[1:], needed, "right")
        last = len(self.knots) - 1
        middle = (self.knots[np.minimum(reaches, last)] + self.knots[np.minimum(leaves, last)]) / 2
        return np.where(np.isnan(needed[0]), np.nan, np.where(reaches > last, np.inf, middle))

    def area(self, log_risk: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Counted from the last knot, so that a curve's far tail keeps its digits."""
        known = log_risk[np.isfinite(log_risk)]
        low, high = (known.min(), known.max()) if known.size else (0.0, 0.0)
        count = _FEWEST_NODES + int(_NODES_PER_UNIT * (high - low))
        place = self.place(times)
        following = np.minimum(place, len(self.knots) - 1)
        if len(log_risk) <= count:
            tails = self._exact_tails(log_risk, following)
        else:
            tails = self._interpolated_tails(log_risk, following, low, high, count)
        return np.asarray((times - self.knots[following]) * self.survival(log_risk, times) - tails)

    def _tails(self, log_risk: np.ndarray) -> np.ndarray:
        """The area from each knot to the last, with a column for each risk."""
        widths = np.diff(self.knots, append=self.knots[-1])
        heights = np.exp(-np.outer(relative_risk(log_risk), self.hazard[1:]))
        return suffix_sums(heights * widths, axis=1).T

    def _exact_tails(self, log_risk: np.ndarray, knots: np.ndarray) -> np.ndarray:
        tails = np.empty((len(knots), len(log_risk)))
        knots = np.broadcast_to(knots, tails.shape)
        for own in blocks(len(log_risk), max(CELLS_AT_ONCE // len(self.knots), 1)):
            tails[:, own] = np.take_along_axis(self._tails(log_risk[own]), knots[:, own], axis=0)
        return tails

    def _interpolated_tails(
        self, log_risk: np.ndarray, knots: np.ndarray, low: float, high: float, count: int
    ) -> np.ndarray:
        """An area is smooth in the log risk: the barycentric formula spares rows times knots."""
        angles = np.pi * (np.arange(count) + 0.5) / count
        nodes = (low + high) / 2 + max((high - low) / 2, 1 / _NODES_PER_UNIT) * np.cos(angles)
        weights = (-1.0) ** np.arange(count) * np.sin(angles)
        sums, totals = np.zeros((len(knots), len(log_risk))), np.zeros(len(log_risk))
        size = max(CELLS_AT_ONCE // max(len(self.knots), knots.size, len(log_risk)), 1)
        for own in blocks(count, size):
            gaps = log_risk - nodes[own, None]
            gaps[gaps == 0] = np.finfo(float).eps ** 2  # a row on a node takes the node's value
            shares, values = weights[own, None] / gaps, self._tails(nodes[own])[knots]
            if knots.shape[1] == 1:
                sums += values[:, 0] @ shares
            else:
                sums += np.einsum("trn,nr->tr", values, shares)
            totals += shares.sum(axis=0)
        return np.asarray(sums / totals)

    def landmarks(self, count: int) -> np.ndarray:
        """At most about `count` places, with the last: half even in rank, and half in hazard."""
        size = len(self.knots)
        if size <= count:
            return np.arange(1, size + 1)
        by_rank = np.linspace(1, size, count // 2).round().astype(int)
        by_hazard = np.searchsorted(self.hazard, np.linspace(0, self.hazard[-1], count // 2)[1:])
        return np.union1d(by_rank, np.clip(by_hazard, 1, size))
