"""One group's survival curve and its variance."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from ...errors import AftsemError, check_fraction
from ...formula.design import Design
from ...formula.subjects import is_continued
from ...inference.hypotheses import critical_value
from ...numerics.risk_sets.bands import band_half_width
from ...numerics.risk_sets.partial_likelihood import PartialLikelihood
from ...numerics.risk_sets.sums import RiskSets, group_sums, step_values, suffix_sums
from ...plots.curves import Curve
from ..follow_up import origin
from ..smoothing import Jumps


@dataclass(frozen=True)
class Increments:
    """The steps of a cumulative hazard or of -log S, at each distinct time."""

    size: np.ndarray
    variance: np.ndarray
    by_event: np.ndarray  # the derivative with respect to the weight of a row that dies there
    by_risk: np.ndarray  # minus the derivative with respect to the weight of a row at risk


def pointwise_limits(
    s: np.ndarray, log_variance: np.ndarray, alpha: float, conf_type: str
) -> np.ndarray:
    """The lower and upper limits of a survival `s`, from the variance of its logarithm."""
    margin = critical_value(alpha) * np.sqrt(log_variance) * np.array([[-1], [1]])
    with np.errstate(all="ignore"):
        limits = {
            "plain": lambda: s * (1 + margin),
            "log": lambda: s * np.exp(margin),
            "log-log": lambda: s ** np.exp(margin / np.log(s)),
            "logit": lambda: special.expit(special.logit(s) + margin / (1 - s)),
        }[conf_type]()
    return np.where(s == 1, 1.0, np.clip(limits, 0, 1))


class SurvivalCurve:
    def __init__(
        self, design: Design, method: str, robust: bool, start_time: float = -np.inf
    ) -> None:
        self.design, self.robust, self.origin = design, robust, max(origin(design), start_time)
        self.risk = risk = RiskSets(design.time, design.start)
        self.times, weights = risk.times, design.row_weights
        self.at_risk, self.events = risk.at_risk(weights), risk.total(weights * design.event)
        self.censored = risk.total(weights * ~(design.event | is_continued(design)))
        steps = PartialLikelihood(risk, design.event, weights, efron=method == "fleming-harrington")
        totals = steps.over_risk_sets(weights)
        size, variance = (steps.by_time(steps.step_weight / totals**power) for power in (1, 2))
        by_event = np.divide(size, self.events, out=np.zeros(risk.size), where=self.events > 0)
        if steps.fraction is not None:
            by_event += steps.by_time(steps.step_weight * steps.fraction / totals**2)
        self.hazard = self.log_survival = Increments(size, variance, by_event, variance)
        if method == "kaplan-meier":
            left = self.at_risk - self.events
            emptied = left <= 1e-12 * self.at_risk
            left = np.where(emptied, np.inf, left)
            greenwood = self.events / (self.at_risk * left)
            drop = np.where(emptied, np.inf, np.log1p(self.events / left))
            self.log_survival = Increments(drop, greenwood, 1 / left, greenwood)
        self.survival = np.exp(-self.log_survival.size.cumsum())

    def variance(self, increments: Increments) -> np.ndarray:
        if not self.robust:
            return increments.variance.cumsum()
        jumps = self.design.event * increments.by_event[self.risk.time_index]
        return jackknife(self.design, self.risk, jumps, increments.by_risk)

    @cached_property
    def log_variance(self) -> np.ndarray:
        return np.where(self.survival > 0, self.variance(self.log_survival), np.nan)

    def limits(self, alpha: float, conf_type: str) -> np.ndarray:
        return pointwise_limits(self.survival, self.log_variance, alpha, conf_type)

    @property
    def end(self) -> float:
        return float(self.times[-1]) if self.survival[-1] > 0 else np.inf

    def _values(self, alpha: float | None, conf_type: str) -> list[np.ndarray]:
        return [self.survival, *(() if alpha is None else self.limits(alpha, conf_type))]

    def steps_at(self, values: list[np.ndarray], times: np.ndarray, initial: float) -> np.ndarray:
        """Evaluate step functions that are given at this curve's distinct times."""
        return step_values(self.times, np.transpose(values), times, initial).T

    def values_at(self, times: np.ndarray, alpha: float | None, conf_type: str) -> np.ndarray:
        return self.steps_at(self._values(alpha, conf_type), times, 1.0)

    def cumulative_hazard_at(self, times: np.ndarray) -> np.ndarray:
        """It is unknown after the last time, even where the survival has reached zero."""
        values = self.steps_at([self.hazard.size.cumsum()], times, 0.0)
        return np.where(times > self.times[-1], np.nan, values)

    def outline(
        self, label: str, alpha: float | None, conf_type: str, simultaneous: bool = False
    ) -> Curve:
        values = self._values(None if simultaneous else alpha, conf_type)
        if simultaneous and alpha is not None:
            values.extend(self.band(alpha))
        drawn = Curve(label, np.r_[self.origin, self.times], *(np.r_[1, part] for part in values))
        return replace(drawn, marks=np.r_[False, self.censored > 0])

    def band(self, alpha: float) -> np.ndarray:
        check_fraction("alpha", alpha)
        if self.design.cluster is not None:
            raise AftsemError(
                "The simultaneous band needs independent rows. With "
                "clusters, use the pointwise intervals."
            )
        weights = self.design.row_weights
        unit = weights @ weights / weights.sum() ** 2 if self.robust else 1 / weights.sum()
        margin = band_half_width(self.log_variance, unit, alpha) * np.array([[-1], [1]])
        return np.asarray(np.clip(self.survival * (1 + margin), 0, 1))

    def crossing(self, levels: np.ndarray, q: float) -> float:
        """When a curve falls to 1 - q. If it is flat at that level, the midpoint, as in R."""
        reached, passed = (np.flatnonzero(levels <= 1 - q + slack) for slack in (1e-10, -1e-10))
        if not reached.size:
            return np.inf
        return float(self.times[reached[0]] + self.times[passed[0] if passed.size else -1]) / 2

    def quantile(self, q: float, alpha: float, conf_type: str) -> tuple[float, float, float]:
        """The estimate and its limits. A lower limit that lies past the follow-up is unknown."""
        lower, upper = self.limits(alpha, conf_type)
        # A curve at zero has no variance, but its lower limit can only be zero.
        earliest = self.crossing(np.where(self.survival > 0, lower, 0), q)
        earliest = earliest if earliest < np.inf else np.nan
        return self.crossing(self.survival, q), earliest, self.crossing(upper, q)

    def _areas_after(self, tau: float) -> np.ndarray:
        return suffix_sums(self.survival * np.diff(np.minimum(np.r_[self.times, np.inf], tau)))

    def mean_influence(self, tau: float) -> np.ndarray:
        """Each row's influence on the restricted mean, up to its sign."""
        after, steps, design = self._areas_after(tau), self.log_survival, self.design
        observed = design.event * (after * steps.by_event)[self.risk.time_index]
        expected = self.risk.exposure(after * steps.by_risk)
        return np.asarray(design.row_weights * (observed - expected))

    def restricted_mean(self, tau: float) -> tuple[float, float]:
        """The area under the curve from time 0, and its standard error."""
        after = self._areas_after(tau)
        variance = after**2 @ self.log_survival.variance
        if self.robust:
            variance = np.sum(group_sums(self.mean_influence(tau), self.design.cluster) ** 2)
        # Greenwood's formula gives a curve at zero no variance, which is wrong if rows enter later.
        at_zero = self.times[self.survival == 0]
        if at_zero.size and at_zero[0] < tau and self.at_risk[-at_zero.size :].argmax():
            variance = np.nan
        return float(min(self.times[0], tau) + after[0]), float(np.sqrt(variance))

    def number_at_risk(self, times: np.ndarray) -> np.ndarray:
        design = self.design
        start = -np.inf if design.start is None else design.start
        present = (
            (start <= t if t == self.origin else start < t) & (t <= design.time) for t in times
        )
        return np.array([design.row_weights[rows].sum() for rows in present])

    def jumps(self) -> Jumps:
        counts = np.ones(len(self.design)) if self.robust else self.design.row_weights
        rows, events = self.risk.at_risk(counts), self.risk.total(self.design.event * counts)
        return Jumps(self.origin, self.times, self.hazard.size, rows, events)


def jackknife(design: Design, risk: RiskSets, jumps: np.ndarray, by_risk: np.ndarray) -> np.ndarray:
    """The infinitesimal jackknife's variance at every time, without an n × n array.

    A row adds its jump when it leaves, and loses `by_risk` at each time at which it is at risk.
    A cluster's influence is ``accrued - weight * drift``, where only `drift` moves between the
    times at which its rows enter and leave. So three running sums of squares are enough.
    """
    w, drift = design.row_weights, by_risk.cumsum()
    entry = np.full(len(w), risk.size) if risk.entry is None else risk.entry
    time_indices = np.r_[entry % risk.size, risk.time_index]
    leaving = jumps - drift[risk.time_index]
    changes = np.column_stack([np.r_[w * np.r_[drift, 0][entry], w * leaving], np.r_[w, -w]])
    units = np.tile(np.arange(len(w)) if design.cluster is None else design.cluster, 2)
    order = np.lexsort([time_indices, units])
    changes, units = changes[order], units[order]
    after = changes.cumsum(axis=0)
    after -= (after - changes)[units.searchsorted(units)]
    (accrued, weight), (accrued_before, weight_before) = after.T, (after - changes).T
    growth = np.column_stack(
        [
            accrued**2 - accrued_before**2,
            accrued * weight - accrued_before * weight_before,
            weight**2 - weight_before**2,
        ]
    )
    squares = group_sums(growth, time_indices[order], risk.size)
    # No weight is left at the end, so summing these two from there avoids cancellation.
    cross, weights = (squares[:, 1:] - suffix_sums(squares[:, 1:])).T
    return np.asarray(
        np.maximum(squares[:, 0].cumsum() - 2 * drift * cross + drift**2 * weights, 0)
    )
