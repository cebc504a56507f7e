"""One group's cumulative incidence of one cause (Aalen and Johansen 1978), and its variance.

An event at s moves the incidence F(t) in two ways. If it is of this cause, it adds its step. Of any
cause, it lowers the survival, and so takes a share of ``F(t) - F(s)``.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...formula.causes import is_among
from ...numerics.risk_sets.sums import group_sums, suffix_sums
from ...plots.curves import Curve
from ..curves.curve import SurvivalCurve, jackknife, pointwise_limits


def tie_factor(events: np.ndarray, at_risk: np.ndarray) -> np.ndarray:
    """Tied events are drawn without replacement, which lowers their variance."""
    return np.where(events > 1, 1 - (events - 1) / np.where(at_risk > 1, at_risk - 1, np.inf), 1)


class Incidence:
    def __init__(self, curve: SurvivalCurve, causes: Collection[str]) -> None:
        """`curve` is the survival free of every cause. Several `causes` count as one."""
        assert curve.design.causes is not None
        self.curve, self.is_cause = curve, is_among(curve.design.causes, causes)
        self.events = curve.risk.total(curve.design.row_weights * self.is_cause)
        self.step = np.r_[1, curve.survival[:-1]] / curve.at_risk  # of one event
        self.end = curve.end
        self.values = np.minimum(np.cumsum(self.step * self.events), 1)

    @cached_property
    def variance(self) -> np.ndarray:
        curve = self.curve
        if curve.robust or curve.design.start is not None:
            return self._jackknife()
        # Aalen's estimate, as in cmprsk: an event at s adds ``is_cause - (F(t) - F(s)) / S(s)``.
        inverse = 1 / np.where(curve.survival > 0, curve.survival, np.inf)
        variance = np.zeros(len(inverse))
        for is_cause, events in (1, self.events), (0, curve.events - self.events):
            event_variance = self.step**2 * events * tie_factor(events, curve.at_risk)
            level = is_cause + self.values * inverse
            sums = np.cumsum(
                event_variance * np.array([level**2, level * inverse, inverse**2]), axis=1
            )
            variance += sums[0] - 2 * self.values * sums[1] + self.values**2 * sums[2]
        return np.asarray(np.maximum(variance, 0))

    def _parts(self, of_cause: np.ndarray, of_any: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's jump and each distinct time's drift, given an event's effect at each time."""
        curve, time_index = self.curve, self.curve.risk.time_index
        of_any = of_any * curve.log_survival.by_event
        jumps = self.is_cause * of_cause[time_index] + curve.design.event * of_any[time_index]
        return jumps, (self.events * of_cause + curve.events * of_any) / curve.at_risk

    def _jackknife(self) -> np.ndarray:
        """The influence is ``A(t) - F(t) B(t)``, and their covariance comes from that of A - B."""
        curve, design, values = self.curve, self.curve.design, self.values
        if not curve.robust:  # the squares of the weights are then counts
            design = replace(design, weights=np.sqrt(design.row_weights))
        parts = (self.step, values), (0 * values, 1 + 0 * values), (self.step, values - 1)
        a, b, difference = (jackknife(design, curve.risk, *self._parts(*part)) for part in parts)
        return np.asarray(np.maximum(a - values * (a + b - difference) + values**2 * b, 0))

    def limits(self, alpha: float, conf_type: str) -> np.ndarray:
        positive = self.values > 0
        relative = self.variance / np.where(positive, self.values, 1) ** 2
        return np.where(positive, pointwise_limits(self.values, relative, alpha, conf_type), 0)

    def _values(self, alpha: float | None, conf_type: str) -> list[np.ndarray]:
        return [self.values, *(() if alpha is None else self.limits(alpha, conf_type))]

    def values_at(self, times: np.ndarray, alpha: float | None, conf_type: str) -> np.ndarray:
        return self.curve.steps_at(self._values(alpha, conf_type), times, 0.0)

    def number_at_risk(self, times: np.ndarray) -> np.ndarray:
        return self.curve.number_at_risk(times)

    def outline(self, label: str, alpha: float | None, conf_type: str) -> Curve:
        values = (np.r_[0, part] for part in self._values(alpha, conf_type))
        return Curve(label, np.r_[self.curve.origin, self.curve.times], *values)

    def time_lost(self, tau: float) -> tuple[float, float]:
        """The area under the incidence up to `tau`, and its standard error."""
        curve, design = self.curve, self.curve.design
        remaining = np.maximum(tau - curve.times, 0)
        lost = self.step * self.events * remaining
        jumps, drift = self._parts(self.step * remaining, lost - suffix_sums(lost))
        weights = design.row_weights if curve.robust else np.sqrt(design.row_weights)
        influence = group_sums(weights * (jumps - curve.risk.exposure(drift)), design.cluster)
        return float(lost.sum()), float(np.linalg.norm(influence))
