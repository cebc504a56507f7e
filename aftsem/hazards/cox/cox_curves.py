"""The curves of Cox's model, with their uncertainty.

With S the risk set's total risk and m its mean covariates, the baseline's error at time t is
``e(t) - drift(t)'(b - beta)``, where ``e = integral dM / S`` and ``drift = integral m d(hazard)``
(Tsiatis 1981). Under the model, e has independent increments and is independent of b.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import numpy as np

from ...diagnostics import Diagnostic, warning
from ...errors import AftsemError, check_count
from ...formula.design import Design
from ...formula.recipe import NewRows
from ...inference.curve_model import FEWEST_DRAWS, Draws, columns, from_log_log, log_log
from ...inference.hypotheses import critical_value
from ...inference.parallel import Seed, generator
from ...numerics.risk_sets.partial_likelihood import Evaluation, Maximum
from ...numerics.risk_sets.sums import blocks, group_sums, suffix_sums
from ...numerics.whitening import Whitening
from ...prediction.individual.paths import ModelWithPathLimits, Steps
from ...prediction.individual.summaries import CurveSummary, quantile, survival
from .breslow import (
    CELLS_AT_ONCE,
    HazardSteps,
    ProportionalCurves,
    ProportionalModel,
    baselines,
    by_stratum,
    knot_indices,
    relative_risk,
    stratum_ends,
    sums_at_knots,
)
from .cox_limits import HazardBand, LimitCurves, PathLimitCurves

_DRAWN_KNOTS = 400  # over all strata
_FEWEST_DRAWN_KNOTS = 40  # in each stratum
_SCANNED_KNOTS = 256  # in the search for a limit's first crossing
# Unions of independent clusters are independent too. Pooling into this many moves a standard error
# by about 1 / sqrt(2 * 4000), or 1%, which is half of what a thousand draws do.
_MOST_UNITS = 4000


@dataclass(frozen=True)
class LinearRisk:
    center: np.ndarray
    slopes: np.ndarray

    @classmethod
    def of(cls, whitening: Whitening, beta: np.ndarray) -> LinearRisk:
        return cls(whitening.center, whitening.matrix @ beta)

    @property
    def at_zero(self) -> float:
        """Of the baseline. All log risks are against a row at the covariates' means."""
        return float(-self.center @ self.slopes)

    def __call__(self, rows: NewRows) -> np.ndarray:
        return np.asarray((rows.x - self.center) @ self.slopes + rows.offset)


@dataclass(frozen=True)
class CoxCurves(ProportionalModel, ModelWithPathLimits):
    design: Design
    at: Evaluation
    whitening: Whitening
    beta: np.ndarray  # these three are for the whitened covariates
    inverse: np.ndarray
    covariance: np.ndarray
    robust: bool
    finite: bool

    @classmethod
    def of(
        cls,
        design: Design,
        maximum: Maximum,
        whitening: Whitening,
        covariance: np.ndarray,
        *,
        robust: bool,
        finite: bool,
    ) -> Self:
        """`design` has its rows in the order of the likelihood's."""
        strata, beta = baselines(design, maximum.at), maximum.path[-1]
        return cls(
            log_risk=LinearRisk.of(whitening, beta),
            shift=maximum.at.shift,
            strata=strata,
            ends=stratum_ends(design, strata),
            design=design,
            at=maximum.at,
            whitening=whitening,
            beta=beta,
            inverse=maximum.inverse,
            covariance=covariance,
            robust=robust,
            finite=finite,
        )

    @cached_property
    def _root(self) -> np.ndarray:
        values, vectors = np.linalg.eigh(self.covariance)
        return np.asarray(vectors * np.sqrt(np.maximum(values, 0)))

    @cached_property
    def _drift(self) -> list[np.ndarray]:
        means = self.at.means(self.whitening.apply(self.design.x))
        return sums_at_knots(self.at, means * self.at.jumps[:, None])

    @cached_property
    def _bands(self) -> list[HazardBand]:
        at, noise = self.at, self.at.jumps / self.at.totals
        if self.robust:  # the variance of the jumps, with sampling weights of any scale
            weights = at.model.weights[at.model.event]
            noise = noise * (weights @ weights / weights.sum())
        parts = zip(self.strata, sums_at_knots(at, noise), self._drift, strict=True)
        return [HazardBand(steps, variance, drift @ self._root) for steps, variance, drift in parts]

    def _limits(
        self, rows: NewRows, at: np.ndarray, given: np.ndarray | None, alpha: float, quantiles: bool
    ) -> np.ndarray:
        risk = relative_risk(self.log_risk(rows) - self.shift[rows.strata])
        z, critical = self.whitening.apply(rows.x) @ self._root, critical_value(alpha)
        given = np.full(len(rows), -np.inf) if given is None else given
        depth = _SCANNED_KNOTS + len(at) if quantiles else len(at) + 1
        size = max(CELLS_AT_ONCE // (depth * (len(self.beta) + 1)), 1)
        limits, numbers = np.empty((2, len(at), len(rows))), np.arange(len(rows))
        for code, members in by_stratum(rows.strata, len(self.strata)):
            band, members = self._bands[code], numbers[members]
            scanned = band.steps.landmarks(_SCANNED_KNOTS)
            for first in range(0, len(members), size):
                block = members[first : first + size]
                curves = LimitCurves(
                    band, z[block], risk[block], band.steps.step_index(given[block]), critical
                )
                if quantiles:
                    limits[:, :, block] = curves.of_quantiles(
                        columns(at, block), scanned, given[block], alpha
                    )
                else:
                    limits[:, :, block] = curves.at(band.steps.step_index(columns(at, block)))
        return np.where(np.isnan(risk), np.nan, limits)

    def survival_limits(
        self, rows: NewRows, times: np.ndarray, given: np.ndarray | None, alpha: float
    ) -> np.ndarray:
        return self._limits(rows, times, given, alpha, quantiles=False)

    def quantile_limits(
        self, rows: NewRows, q: np.ndarray, given: np.ndarray | None, alpha: float
    ) -> np.ndarray:
        return self._limits(rows, 1 - q, given, alpha, quantiles=True)

    def path_limits(
        self,
        summary: CurveSummary,
        steps: Steps,
        at: np.ndarray,
        given: np.ndarray | None,
        alpha: float,
    ) -> np.ndarray | None:
        if summary not in (survival, quantile):
            return None
        subjects, critical = steps.subjects, critical_value(alpha)
        given = np.full(len(subjects), -np.inf) if given is None else given
        depth = len(at) + _SCANNED_KNOTS * (summary is quantile)
        cells = depth * (len(self.beta) + 1) * int(np.bincount(steps.owner).max())
        limits = np.empty((2, len(at), len(subjects)))
        for block in blocks(len(subjects), max(CELLS_AT_ONCE // max(cells, 1), 1)):
            part = steps.of(subjects[block])
            risk = relative_risk(self.log_risk(part.rows) - self.shift[part.rows.strata])
            z = self.whitening.apply(part.rows.x) @ self._root
            curves = PathLimitCurves(self._bands, part, z, risk, given[block], critical)
            if summary is survival:
                limits[:, :, block] = curves.at_times(columns(at, block))
            else:
                levels, scanned = 1 - columns(at, block), curves.landmarks(_SCANNED_KNOTS)
                found = curves.of_quantiles(levels, scanned, given[block], alpha)
                is_missing = np.isnan(np.add.reduceat(risk, part.firsts))
                limits[:, :, block] = np.where(is_missing, np.nan, found)
        return limits

    def open_limits(
        self, given: np.ndarray | None, q: np.ndarray, limits: np.ndarray
    ) -> list[Diagnostic]:
        if not (unseen := (limits[0] == (0 if given is None else given)).any(axis=1)).any():
            return []
        statement = (
            f"There are too few subjects to bound the quantile {q[unseen].max():g} from below: it "
            "may lie before the first event, so its lower limit is the start."
        )
        advice = "For a tail beyond the data, assume a distribution with survreg."
        return [warning("open limit", statement, advice)]

    @property
    def _has_influences(self) -> bool:
        """Whether standard errors come from the units' residuals, and not from the model."""
        return self.robust

    def _influences(self, kept_knots: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        bin_ends = [
            knots[kept - 1] for knots, kept in zip(knot_indices(self.at), kept_knots, strict=True)
        ]
        z = self.whitening.apply(self.design.x)
        return unit_influences(self.at, z, pooled_units(self.design), bin_ends)

    def _draw_deviations(
        self, kept_knots: list[np.ndarray], count: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draws of the coefficients' errors, and of e's increments up to the given knots."""
        if self._has_influences:
            scores, increments = self._influences(kept_knots)
            multipliers = rng.standard_normal((count, len(scores)))
            return multipliers @ scores @ self.inverse, multipliers @ increments
        pairs = zip(self._bands, kept_knots, strict=True)
        sd = np.sqrt(np.concatenate([np.diff(b.noise[kept], prepend=0) for b, kept in pairs]))
        changes = rng.standard_normal((count, len(self.beta))) @ self._root.T
        return changes, rng.standard_normal((count, len(sd))) * sd

    def draws(self, alpha: float, count: int, seed: Seed) -> Draws:
        if not self.finite:
            raise AftsemError(
                "A coefficient is infinite, so this prediction has no interval. Merge levels or "
                "remove its term and refit, or pass interval=False."
            )
        most = max(_DRAWN_KNOTS // len(self.strata), _FEWEST_DRAWN_KNOTS)
        kept_knots = [steps.landmarks(most) for steps in self.strata]
        check_count(
            "resample",
            count,
            FEWEST_DRAWS,
            40 * (sum(map(len, kept_knots)) + _MOST_UNITS * self._has_influences),
        )
        changes, increments = self._draw_deviations(kept_knots, count, generator(seed))
        noises = np.split(increments, np.cumsum([len(kept) for kept in kept_knots])[:-1], axis=1)
        thinned, drawn, growths = [], [], []
        for steps, drift, kept, noise in zip(
            self.strata, self._drift, kept_knots, noises, strict=True
        ):
            hazard, error = steps.hazard[kept], noise.cumsum(axis=1) - changes @ drift[kept].T
            # To first order this adds the error. It also keeps the hazard positive and rising.
            growths.append(error / np.where(hazard > 0, hazard, np.inf))
            moved = np.sort(hazard * np.exp(growths[-1]), axis=1)
            thinned.append(HazardSteps(steps.knots[kept - 1], np.r_[0, hazard]))
            drawn.append([HazardSteps(thinned[-1].knots, row) for row in np.insert(moved, 0, 0, 1)])
        slopes = (self.beta + changes) @ self.whitening.matrix.T
        each = [
            ProportionalCurves(LinearRisk(self.whitening.center, drawn_slopes), self.shift, strata)
            for drawn_slopes, strata in zip(slopes, zip(*drawn, strict=True), strict=True)
        ]
        centre = ProportionalCurves(self.log_risk, self.shift, thinned)
        of_averages = partial(self._average_changes, thinned, growths, changes)
        return Draws(self, centre, each, of_averages, sum(map(len, kept_knots)))

    def _average_changes(
        self,
        thinned: list[HazardSteps],
        growths: list[np.ndarray],
        changes: np.ndarray,
        rows: NewRows,
        shares: np.ndarray,
        times: np.ndarray,
        of_area: bool,
    ) -> np.ndarray:
        """Linear in the log hazard of a stratum's average curve, which is exact for equal rows.

        `growths` are the draws' errors in the log baseline, and `changes` those in the slopes.
        """
        risks = relative_risk(self.log_risk(rows) - self.shift[rows.strata])
        z, total = self.whitening.apply(rows.x), np.zeros((len(changes), len(times)))
        for code, members in by_stratum(rows.strata, len(thinned)):
            steps, share = thinned[code], shares[members].sum()
            if of_area:
                starts = np.maximum(steps.knots, 0)[:, None]
                reading = np.clip(times, starts, np.vstack([starts[1:], [np.inf]])) - starts
            else:
                reading = 1.0 * (
                    steps.step_index(times) == 1 + np.arange(len(steps.knots))[:, None]
                )
            read = np.flatnonzero(reading.any(axis=1))
            hazards = np.outer(steps.hazard[1 + read], risks[members])
            alive = np.exp(-hazards) * (shares[members] / share)
            level = log_log(alive.sum(axis=1))
            sensitivities = alive * hazards / (np.exp(level) * from_log_log(level))[:, None]
            moves = (
                growths[code][:, read] * sensitivities.sum(axis=1)
                + changes @ (sensitivities @ z[members]).T
            )
            total += share * (from_log_log(level + moves) - from_log_log(level)) @ reading[read]
        return total


def pooled_units(design: Design) -> np.ndarray:
    unit = np.arange(len(design)) if design.cluster is None else design.cluster
    if unit.max() < _MOST_UNITS:
        return unit
    return np.asarray(np.random.default_rng(0).permutation(int(unit.max()) + 1) % _MOST_UNITS)[unit]


def unit_influences(
    at: Evaluation, z: np.ndarray, unit: np.ndarray, bin_ends: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """For each unit, its score, and its ``integral dM / S`` over the bins given by `bin_ends`.

    `bin_ends` has an array for each stratum, which ends with the index of its last distinct time.
    """
    model, risk = at.model, at.model.risk
    edges = np.concatenate(bin_ends)
    shape = int(unit.max()) + 1, len(edges)

    def by_unit_and_bin(values: np.ndarray, rows: np.ndarray, time_index: np.ndarray) -> np.ndarray:
        cells = unit[rows] * shape[1] + np.searchsorted(edges, time_index)
        return group_sums(values, cells, shape[0] * shape[1]).reshape(shape)

    # A row at risk is expected to add its risk times this clock. Entry is a negative exit.
    clock = risk.accumulate(model.by_time(at.jumps / at.totals))
    widths = np.concatenate([np.diff(clock[ends], prepend=0) for ends in bin_ends])
    rows, time_index, risks = np.arange(len(z)), risk.time_index, model.weights * at.relative
    if risk.entry is not None:
        late = np.flatnonzero(risk.entry < risk.size)
        rows, time_index = np.r_[rows, late], np.r_[time_index, risk.entry[late]]
        risks = np.r_[risks, -risks[late]]
    present = by_unit_and_bin(risks, rows, time_index)
    for stratum in np.split(present, np.cumsum([len(ends) for ends in bin_ends])[:-1], axis=1):
        stratum[:] = suffix_sums(stratum, axis=1)
    missed = clock[edges[np.searchsorted(edges, time_index)]] - clock[time_index]
    expected = present * widths - by_unit_and_bin(risks * missed, rows, time_index)

    rows = np.flatnonzero(model.event)
    time_index = risk.time_index[rows]
    jumps = model.by_time(1 / at.totals)[time_index] / np.bincount(time_index)[time_index]
    if model.fraction is not None:  # under Efron's rule, tied rows leave during their event time
        jumps += (
            at.relative[rows] * model.by_time(model.fraction * at.jumps / at.totals)[time_index]
        )
    observed = by_unit_and_bin(model.weights[rows] * jumps, rows, time_index)
    return group_sums(at.score_residuals(z) * model.weights[:, None], unit), observed - expected
