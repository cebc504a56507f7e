"""Whether a fit misses the observed curves of the groups, at the times that were asked for.

To first order, a group's Kaplan-Meier value less its mean fitted value is a weighted sum of its
observed minus expected events in stretches of time. That sum is the evidence, because it keeps a
mean of zero where censoring depends on the covariates.

Fitting absorbs much of the noise in such sums. So the difference between two groups is freed of
what a change in the baseline hazard or in a group's coefficient would explain (Neyman 1959). Its
variance is then right for any estimator, and smaller than if the fit were taken as known.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ...diagnostics import Diagnostic, warning
from ...errors import AftsemError, listing
from ...inference.record import Record
from ...inference.times import thinned
from ...numerics.risk_sets.sums import group_sums
from ...thresholds import FEWEST_EXPECTED_EVENTS, MISFIT_LEVEL, NOTABLE_MISFIT
from ..checks.exposure import quantiles, ratio
from ..individual.predictions import observed_times, with_slack
from ..individual.summaries import Subjects, restricted_mean, survival
from .augmented import index_of
from .observed import ObservedCurve, groups_of, last_rows

_MOST_ROWS = 20_000  # shared among the groups' events and other rows
_MOST_TIMES = 8  # of each measure
_STRETCHES = 8  # with equal numbers of events, before they are cut at the times asked for
_TIME_STEP = 1.2  # a ratio of times that spans many steps of a fitted curve


@dataclass(frozen=True)
class _Rows:
    """The rows that are compared: all, or a random sample of a large fit."""

    fit: Record
    positions: np.ndarray
    time: np.ndarray
    groups: np.ndarray
    weights: np.ndarray
    squares: np.ndarray  # a row's factor in a variance

    @classmethod
    def of(cls, fit: Record, positions: np.ndarray, groups: np.ndarray) -> _Rows:
        design, factors = fit.design, np.ones(len(positions))
        if len(positions) > _MOST_ROWS:
            kinds = 2 * groups[positions] + design.event[positions]
            counts = np.bincount(kinds)
            factors = np.maximum(counts * len(counts) / _MOST_ROWS, 1)[kinds]
            kept = np.random.default_rng(0).random(len(positions)) * factors < 1
            positions, factors = positions[kept], factors[kept]
        weights = design.row_weights[positions]
        squares = (weights * factors) ** 2
        if not fit.has_sampling_weights:
            squares -= weights * (weights - 1) * factors
        time = observed_times(design.take(positions))
        return cls(fit, positions, time, groups[positions], weights * factors, squares)

    def variance(self, scores: np.ndarray) -> float:
        if (cluster := self.fit.design.cluster) is None:
            return float(self.squares @ scores**2)
        return float(np.sum(group_sums(self.weights * scores, cluster[self.positions]) ** 2))

    def by_group(self, cells: np.ndarray) -> np.ndarray:
        """Weighted sums, from a column for each row to a row for each group."""
        return group_sums((cells * self.weights).T, self.groups)


class _Residuals:
    """Observed minus expected events, by stretch of time and row."""

    def __init__(self, rows: _Rows, times: np.ndarray) -> None:
        fit, self.rows = rows.fit, rows
        event, coded = fit.design.event[rows.positions], fit.design.rows_for(None)[rows.positions]
        # A step curve may end at zero, which no row of so large a sample is expected to reach.
        lowest = rows.squares.sum() / rows.weights.sum() ** 2 / 2

        def hazard(at: np.ndarray) -> np.ndarray:
            return np.asarray(-np.log(np.clip(fit.curves.survival(coded, at), lowest, 1)))

        shares = np.arange(1, _STRETCHES + 1) / _STRETCHES
        cuts = np.union1d(quantiles(rows.time[event], rows.weights[event], shares), times)
        self.cuts = with_slack(cuts)
        whole = hazard(self.cuts[:, None])
        reached = np.minimum(whole, hazard(with_slack(rows.time)[None]))
        observed = 1.0 * (event & (rows.time <= self.cuts[:, None]))
        whole, self.expected, observed = (
            np.diff(part, axis=0, prepend=0) for part in (whole, reached, observed)
        )
        self.residuals, self.totals = observed - self.expected, rows.by_group(self.expected)
        exposed = np.where(whole > 0, ratio(self.expected, whole), rows.time >= cuts[:, None])
        self.at_risk = rows.by_group(exposed)

        # How a group's coefficient moves its log hazard in each stretch.
        effect = np.ones_like(self.totals)
        if fit.is_accelerated:
            scale, at = fit.design.recipe.scale, self.cuts[:, None]
            step = (
                np.std(rows.time) * np.log(_TIME_STEP)
                if scale.base is None
                else scale.to_response(_TIME_STEP - scale.shift)
            )
            later, earlier = (
                hazard(scale.to_time(scale.to_response(at) + s)) for s in (step, -step)
            )
            moved = np.diff(later - earlier, axis=0, prepend=0)
            effect = ratio(rows.by_group(exposed * moved), self.totals)
        count = len(effect)
        self._estimated = np.hstack(
            [
                np.tile(np.eye(len(cuts)), (count, 1)),
                np.eye(count).repeat(len(cuts), axis=0) * effect.reshape(-1, 1),
            ]
        )

    def gap_weights(self, group: int, curve: ObservedCurve, at: float, of_area: bool) -> np.ndarray:
        """What one more event adds to a group's gap, by group and stretch."""
        if of_area:
            middles = np.minimum((self.cuts + np.r_[0, self.cuts[:-1]]) / 2, at)
            areas = curve.summary(curve.values, np.r_[at, middles], True)
            loss = areas[0] - areas[1:]
        else:
            loss = curve.summary(curve.values, np.array([at]), False)
        weights = np.zeros_like(self.totals)
        weights[group] = -ratio(loss * (self.cuts <= with_slack(at)), self.at_risk[group])
        return weights

    def freed(self, weights: np.ndarray) -> np.ndarray:
        """The part of the weights that is orthogonal to what the fit has estimated."""
        roots = np.sqrt(self.totals.ravel())
        explained = np.linalg.lstsq(
            self._estimated * roots[:, None], weights.ravel() * roots, 1e-10
        )
        return np.asarray(weights - (self._estimated @ explained[0]).reshape(weights.shape))

    def test(self, weights: np.ndarray) -> tuple[float, float]:
        """The sum, and the larger of its empirical and model-based variances, as it is skewed."""
        cells = weights[self.rows.groups].T
        scores = np.sum(cells * self.residuals, axis=0)
        of_model = float(np.sum(cells**2 * self.expected, axis=0) @ self.rows.squares)
        return float(self.rows.weights @ scores), max(self.rows.variance(scores), of_model)


def misfit_warnings(
    fit: Record,
    variable: str,
    values: list[Any],
    base: int | None,
    times: np.ndarray,
    horizons: np.ndarray,
) -> list[Diagnostic]:
    """About the clearest gap, in one group or between a group and that at `base`."""
    design = fit.design
    try:
        levels, groups = groups_of(design, variable)
        positions = last_rows(design, variable, groups)
    except AftsemError:  # there are no Kaplan-Meier curves to compare with
        return []
    indices = [index_of(value, levels) for value in values]
    times, horizons = (thinned(at[np.isfinite(at)], _MOST_TIMES) for at in (times, horizons))
    rows = _Rows.of(fit, positions[groups[positions] >= 0], groups)
    event, competing = design.event[rows.positions], design.competing[rows.positions]
    points = [(at, False) for at in times] + [(at, True) for at in horizons]
    members = {k: rows.groups == k for k in indices if k is not None and k in rows.groups}
    if not (points and members and event.any()):
        return []
    curves = {
        k: ObservedCurve(rows.time[kept], event[kept], competing[kept], rows.weights[kept])
        for k, kept in members.items()
    }
    reference = indices[base or 0]
    # Fine and Gray's curves are not those of a hazard among the rows at risk.
    residuals = _Residuals(rows, np.r_[times, horizons]) if design.causes is None else None
    subjects = Subjects(design.rows_for(None)[rows.positions], None)
    sizes = np.bincount(rows.groups, rows.weights)
    event_weights = ratio(*(np.bincount(rows.groups, w) for w in (rows.squares, rows.weights)))

    findings = []
    for at, of_area in points:
        cells = (restricted_mean if of_area else survival)(fit.curves, subjects, np.array([[at]]))
        fitted = ratio(rows.by_group(cells)[:, 0], sizes)
        observed, terms = {}, {}
        for k, curve in curves.items():
            passed = curve.times <= with_slack(at)
            events = (curve.hazard * curve.at_risk) @ passed
            if residuals is not None:
                events = residuals.totals[k] @ (residuals.cuts <= with_slack(at))
            if (
                at > with_slack(curve.end)
                or not events >= FEWEST_EXPECTED_EVENTS * event_weights[k]
            ):
                continue
            observed[k] = curve.summary(curve.values, np.array([at]), of_area)[0]
            if residuals is None:
                terms[k] = np.zeros(len(event))
                terms[k][members[k]] = curve.influence(at, of_area)
            else:
                terms[k] = residuals.gap_weights(k, curve, at, of_area)
        compared = [[k] for k in observed]
        compared += [[k, reference] for k in observed if k != reference and reference in observed]
        for pair in compared:
            signed = list(zip((1, -1), pair, strict=False))
            gap = sum(sign * (observed[k] - fitted[k]) for sign, k in signed)
            weights = np.sum([sign * terms[k] for sign, k in signed], axis=0)
            if residuals is None:
                total, variance = gap, rows.variance(weights)
            else:
                total, variance = residuals.test(residuals.freed(weights) if pair[1:] else weights)
            unit = at if of_area else 1
            share = np.clip(fitted[pair].mean() / unit, 0, 1)
            notable = NOTABLE_MISFIT * unit * np.sqrt(share * (1 - share))
            # Censoring that depends on covariates opens the gap, but does not move the sum.
            if abs(gap) > notable and total * np.sign(gap) > notable / 2 and variance > 0:
                shown = [(levels[k], fitted[k], observed[k]) for k in pair]
                findings.append((special.chdtrc(1, total**2 / variance), at, of_area, shown))
    if not findings:
        return []
    p_value, at, of_area, shown = min(findings, key=lambda finding: finding[0])
    if not p_value < MISFIT_LEVEL / (len(points) * (2 * len(members) - 1)):
        return []
    return [_misfit_warning(variable, at, of_area, shown, design.causes is not None)]


def _misfit_warning(
    variable: str, at: float, of_area: bool, groups: list[tuple[Any, float, float]], of_cause: bool
) -> Diagnostic:
    measure = "mean survival time up to" if of_area else "survival at time"
    if of_cause:
        measure, whole = ("time lost up to", at) if of_area else ("incidence at time", 1)
        groups = [(value, whole - fitted, whole - observed) for value, fitted, observed in groups]
    gaps = "; and ".join(
        f"{fitted:.3g} for {variable} = {listing([value])}, where {observed:.3g} was observed"
        for value, fitted, observed in groups
    )
    return warning(
        "misses observed curves",
        f"The model misses the observed curves, so this result may be biased. The fitted {measure} "
        f"{at:g} is {gaps}.",
        f'If {variable} was randomised, use method="augmented", which does not rely on the model. '
        f"Otherwise fit a model that lets the effect of {variable} change with time.",
        [variable],
    )
