"""The survival curves ``exp(-risk * hazard(t))``, from each stratum's steps of the hazard."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...diagnostics import Diagnostic
from ...errors import AftsemError
from ...formula.design import Design
from ...formula.recipe import NewRows
from ...inference.curve_model import CurveModel, Curves, Draws, columns
from ...inference.parallel import Seed
from ...numerics.risk_sets.partial_likelihood import Evaluation
from ...numerics.risk_sets.sums import blocks, suffix_sums
from ..follow_up import Ends, plain_times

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
    """A *step index* counts the knots that have passed. The last knot is the end of follow-up."""

    knots: np.ndarray
    hazard: np.ndarray  # by step index, so it starts with zero

    def step_index(self, times: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.knots, times, "right")

    def survival(self, log_risk: np.ndarray, times: np.ndarray) -> np.ndarray:
        return np.asarray(np.exp(-self.hazard[self.step_index(times)] * relative_risk(log_risk)))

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
        step = self.step_index(times)
        following = np.minimum(step, len(self.knots) - 1)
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
        for block in blocks(len(log_risk), max(CELLS_AT_ONCE // len(self.knots), 1)):
            tails[:, block] = np.take_along_axis(
                self._tails(log_risk[block]), knots[:, block], axis=0
            )
        return tails

    def _interpolated_tails(
        self, log_risk: np.ndarray, knots: np.ndarray, low: float, high: float, count: int
    ) -> np.ndarray:
        """An area is smooth in the log risk: the barycentric formula avoids rows times knots."""
        angles = np.pi * (np.arange(count) + 0.5) / count
        nodes = (low + high) / 2 + max((high - low) / 2, 1 / _NODES_PER_UNIT) * np.cos(angles)
        weights = (-1.0) ** np.arange(count) * np.sin(angles)
        sums, totals = np.zeros((len(knots), len(log_risk))), np.zeros(len(log_risk))
        size = max(CELLS_AT_ONCE // max(len(self.knots), knots.size, len(log_risk)), 1)
        for block in blocks(count, size):
            gaps = log_risk - nodes[block, None]
            gaps[gaps == 0] = np.finfo(float).eps ** 2  # a row on a node takes the node's value
            shares, values = weights[block, None] / gaps, self._tails(nodes[block])[knots]
            if knots.shape[1] == 1:
                sums += values[:, 0] @ shares
            else:
                sums += np.einsum("trn,nr->tr", values, shares)
            totals += shares.sum(axis=0)
        return np.asarray(sums / totals)

    def landmarks(self, count: int) -> np.ndarray:
        """At most about `count` step indices, with the last: half by rank, half by hazard."""
        size = len(self.knots)
        if size <= count:
            return np.arange(1, size + 1)
        by_rank = np.linspace(1, size, count // 2).round().astype(int)
        by_hazard = np.searchsorted(self.hazard, np.linspace(0, self.hazard[-1], count // 2)[1:])
        return np.union1d(by_rank, np.clip(by_hazard, 1, size))


def by_stratum(strata: np.ndarray, count: int) -> Iterator[tuple[int, Any]]:
    """Each stratum that has rows, and an index of them."""
    if count == 1:
        yield 0, slice(None)
        return
    order, sizes = np.argsort(strata, kind="stable"), np.bincount(strata)
    ends = sizes.cumsum()
    for code in np.flatnonzero(sizes):
        yield int(code), order[ends[code] - sizes[code] : ends[code]]


def knot_indices(at: Evaluation) -> list[np.ndarray]:
    """For each stratum, the distinct times with events, and its last."""
    risk = at.model.risk
    kept = np.bincount(at.model.time_index, minlength=risk.size) > 0
    kept[np.array(risk.bounds[1:]) - 1] = True
    return [segment.start + np.flatnonzero(kept[segment]) for segment in risk.segments()]


def sums_at_knots(at: Evaluation, steps: np.ndarray) -> list[np.ndarray]:
    """For each stratum, zero and then the running sum of `steps` at each knot."""
    sums = at.model.risk.accumulate(at.model.by_time(steps))
    return [np.insert(sums[indices], 0, 0, axis=0) for indices in knot_indices(at)]


def baselines(design: Design, at: Evaluation) -> list[HazardSteps]:
    times = plain_times(design, at.model.risk.times)
    pairs = zip(knot_indices(at), sums_at_knots(at, at.jumps), strict=True)
    return [HazardSteps(times[indices], hazard) for indices, hazard in pairs]


def stratum_ends(design: Design, strata: Sequence[HazardSteps]) -> Ends:
    return Ends(np.array([steps.knots[-1] for steps in strata]), design.recipe.strata)


@dataclass(frozen=True)
class ProportionalCurves(Curves):
    log_risk: Callable[[NewRows], np.ndarray]
    shift: np.ndarray  # by stratum: its hazard is that of a row with this log risk
    strata: Sequence[HazardSteps]

    def _each(self, read: Callable[..., np.ndarray], rows: NewRows, at: np.ndarray) -> np.ndarray:
        log_risk, values = self.log_risk(rows), np.empty((len(at), len(rows)))
        for code, members in by_stratum(rows.strata, len(self.strata)):
            risks = log_risk[members] - self.shift[code]
            values[:, members] = read(self.strata[code], risks, columns(at, members))
        return values

    def survival(self, rows: NewRows, times: np.ndarray) -> np.ndarray:
        return self._each(HazardSteps.survival, rows, times)

    def quantile(self, rows: NewRows, levels: np.ndarray) -> np.ndarray:
        return self._each(HazardSteps.quantile, rows, levels)

    def area(self, rows: NewRows, times: np.ndarray) -> np.ndarray:
        return self._each(HazardSteps.area, rows, times)


@dataclass(frozen=True)
class ProportionalModel(ProportionalCurves, CurveModel):
    ends: Ends

    def prognostic_score(self, rows: NewRows) -> np.ndarray:
        return -self.log_risk(rows)

    def single_index(self, rows: NewRows) -> np.ndarray | None:
        return None if np.ptp(rows.strata) else self.log_risk(rows)

    def follow_up(self, rows: NewRows) -> np.ndarray:
        return self.ends.of_rows(rows)

    def cautions(self, rows: NewRows, times: np.ndarray) -> list[Diagnostic]:
        return self.ends.cautions(rows, times)


class SmoothRiskModel(ProportionalModel):
    has_intervals = False

    def draws(self, alpha: float, count: int, seed: Seed) -> Draws:
        raise AftsemError(
            "coxph_additive has no intervals for its predictions, because its smooth functions "
            "have no standard errors. Pass interval=False, or use coxph with ns() terms."
        )
