"""Survival curves from a baseline hazard and each row's relative risk."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import AftsemError
from ...formula.design import Design
from ...formula.recipe import NewRows
from ...inference.parallel import Seed
from ...numerics.risk_sets.partial_likelihood import Evaluation
from ...prediction.model import CurveModel, Curves, Draws
from ..follow_up import Ends, plain_times
from .hazard_steps import HazardSteps


def by_stratum(strata: np.ndarray, count: int) -> Iterator[tuple[int, Any]]:
    """Each stratum that has rows, and an index of them."""
    if count == 1:
        yield 0, slice(None)
        return
    order, sizes = np.argsort(strata, kind="stable"), np.bincount(strata)
    ends = sizes.cumsum()
    for code in np.flatnonzero(sizes):
        yield int(code), order[ends[code] - sizes[code] : ends[code]]


def columns(values: np.ndarray, own: Any) -> np.ndarray:
    """Of times or levels that are the same for all rows, or each row's own."""
    return values if values.shape[1] == 1 else values[:, own]


def knot_slots(at: Evaluation) -> list[np.ndarray]:
    """For each stratum, the slots with events, and its last."""
    risk = at.model.risk
    kept = np.bincount(at.model.slot, minlength=risk.size) > 0
    kept[np.array(risk.bounds[1:]) - 1] = True
    return [own.start + np.flatnonzero(kept[own]) for own in risk.segments()]


def sums_by_place(at: Evaluation, steps: np.ndarray) -> list[np.ndarray]:
    """For each stratum, zero and then the running sum of `steps` at each knot."""
    sums = at.model.risk.accumulate(at.model.by_slot(steps))
    return [np.insert(sums[slots], 0, 0, axis=0) for slots in knot_slots(at)]


def baselines(design: Design, at: Evaluation) -> list[HazardSteps]:
    times = plain_times(design, at.model.risk.times)
    pairs = zip(knot_slots(at), sums_by_place(at, at.jumps), strict=True)
    return [HazardSteps(times[slots], hazard) for slots, hazard in pairs]


def stratum_ends(design: Design, strata: Sequence[HazardSteps]) -> Ends:
    return Ends(np.array([steps.knots[-1] for steps in strata]), design.recipe.strata)


@dataclass(frozen=True)
class ProportionalCurves(Curves):
    log_risk: Callable[[NewRows], np.ndarray]
    shift: np.ndarray  # by stratum: its hazard is that of a row with this log risk
    strata: Sequence[HazardSteps]

    def _each(self, read: Callable[..., np.ndarray], rows: NewRows, at: np.ndarray) -> np.ndarray:
        log_risk, values = self.log_risk(rows), np.empty((len(at), len(rows)))
        for code, own in by_stratum(rows.strata, len(self.strata)):
            risks = log_risk[own] - self.shift[code]
            values[:, own] = read(self.strata[code], risks, columns(at, own))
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

    def follow_up(self, rows: NewRows) -> np.ndarray:
        return self.ends.of_rows(rows)

    def cautions(self, rows: NewRows, times: np.ndarray) -> list[str]:
        return self.ends.cautions(rows, times)


class SmoothRiskModel(ProportionalModel):
    has_intervals = False

    def draws(self, alpha: float, count: int, seed: Seed) -> Draws:
        raise AftsemError(
            "coxph_additive has no intervals for its predictions, because its smooth functions "
            "have no standard errors. Pass interval=False, or use coxph with ns() terms."
        )
