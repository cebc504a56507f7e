"""Draws of a stratified fit.

All strata share each draw's error in the coefficients and, with robust errors, its multipliers of
the units. A stratum's curve is drawn when it is first needed, from a seed of its own, so that a
prediction does not depend on which other strata are asked for.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ...errors import check_count
from ...formula.recipe import NewRows
from ...inference.curve_model import FEWEST_DRAWS
from ...inference.sandwich import Uncertainty
from ...numerics.risk_sets.sums import group_sums
from ...numerics.symmetric import square_root
from ..fitting.curves import AftCurves
from ..fitting.problem import Problem
from .distribution import ResidualCurve
from .draws import (
    COPIES,
    CURVE_BYTES,
    MOST_KNOTS,
    PerturbedCurves,
    knot_slots,
    mirrored_normal,
    model_noise,
    perturbed_by,
    plain_changes,
)
from .score import RankScore
from .stratified_curves import StratumCurves, stratified_responses
from .stratum import StratumProcess, rows_by_stratum


class StratifiedDraws:
    def __init__(
        self,
        problem: Problem,
        beta: np.ndarray,
        score: RankScore,
        curves: StratumCurves,
        uncertainty: Uncertainty,
        widening: float,
        count: int,
        rng: np.random.Generator,
    ) -> None:
        self.problem, self.beta, self.score, self.curves = problem, beta, score, curves
        self.uncertainty, self.widening = uncertainty, widening
        sample = problem.sample
        assert sample.strata is not None
        self.members = rows_by_stratum(sample.strata)
        event_times = score.process.by_stratum(1 * (score.process.total.events > 0))
        self.steps = int(np.minimum(event_times, MOST_KNOTS).sum())
        units = int(problem.unit_groups.max()) + 1 if uncertainty.robust else 0
        # The strata keep their knots and levels, and one at a time needs more.
        numbers = 2 * (self.steps + len(self.members)) + COPIES * (MOST_KNOTS + len(beta) + units)
        check_count("resample", count, FEWEST_DRAWS, 8 * numbers + CURVE_BYTES)
        self.changes = mirrored_normal(rng, count, len(beta)) @ square_root(uncertainty.covariance)
        self.multipliers = mirrored_normal(rng, count, units)
        self.seed = int(rng.integers(2**63))
        self._drawn: dict[int, PerturbedCurves] = {}

    @cached_property
    def _ranks(self) -> np.ndarray:
        """Of the strata's mean responses. As seeds, they make the draws ignore the labels."""
        sample = self.problem.sample
        totals, sizes = (group_sums(sample.weights * v, sample.strata) for v in (sample.y, 1))
        return np.asarray((totals / np.maximum(sizes, 1e-300)).argsort(kind="stable").argsort())

    @cached_property
    def _unit_draws(self) -> np.ndarray:
        """Multipliers of the units, under which the coefficients change as they were drawn."""
        on_beta = group_sums(self.score.of_rows, self.problem.unit_groups)
        lacking = plain_changes(on_beta, self.changes) - self.multipliers @ on_beta
        return np.asarray(self.multipliers + lacking @ np.linalg.pinv(on_beta, 1e-8))

    def _noise(self, stratum: int, process: StratumProcess, ends: np.ndarray) -> np.ndarray:
        if self.uncertainty.robust:
            units, groups = np.unique(self.problem.unit_groups[process.rows], return_inverse=True)
            # The residuals of a stratum that lies within one cluster sum to zero, and show nothing.
            if len(units) > 1:
                on_hazard = process.martingales_until(ends, groups, 1 / process.at_risk)
                leverage = len(units) / (len(units) - 1)
                return np.asarray(self._unit_draws[:, units] @ on_hazard * leverage)
        rng = np.random.default_rng([self.seed, self._ranks[stratum]])
        return model_noise(rng, process, ends, len(self.changes))

    def _of_stratum(self, stratum: int) -> PerturbedCurves:
        if stratum not in self._drawn:
            self._drawn[stratum] = self._draw(stratum)
        return self._drawn[stratum]

    def _draw(self, stratum: int) -> PerturbedCurves:
        changes, rows = self.changes * self.widening, self.members.get(stratum)
        if rows is None or not self.problem.sample.event[rows].any():
            flat = self.curves(stratum)
            flat = replace(flat, knots=flat.knots[-1:], levels=flat.levels[-1:])
            knots, levels = (np.tile(part, (len(changes), 1)) for part in (flat.knots, flat.levels))
            return PerturbedCurves(self.problem, self.beta, flat, knots, levels, changes, 1.0)
        process = StratumProcess(self.score.process, self.beta, rows)
        ends, thinned = knot_slots(process)
        noise = self.widening * self._noise(stratum, process, ends)
        return perturbed_by(
            self.problem, self.beta, process, ends, thinned, changes, noise, self.uncertainty
        )

    def _centre_of(self, stratum: int) -> ResidualCurve:
        return self._of_stratum(stratum).curve

    def _curve_of(self, draw: int, stratum: int) -> ResidualCurve:
        drawn = self._of_stratum(stratum)
        return type(drawn.curve)(drawn.knots[draw], drawn.levels[draw], drawn.curve.tolerance)

    @property
    def centre(self) -> AftCurves:
        return AftCurves(partial(stratified_responses, self.problem, self._centre_of, self.beta))

    def each(self) -> list[AftCurves]:
        return [
            AftCurves(partial(stratified_responses, self.problem, partial(self._curve_of, k), beta))
            for k, beta in enumerate(self.beta + self.changes * self.widening)
        ]

    def average_changes(
        self, rows: NewRows, shares: np.ndarray, times: np.ndarray, of_area: bool
    ) -> np.ndarray:
        total = np.zeros((len(self.changes), len(times)))
        for stratum, members in rows_by_stratum(rows.strata).items():
            share = shares[members].sum()
            total += share * self._of_stratum(stratum).average_changes(
                rows[members], shares[members] / share, times, of_area
            )
        return total
