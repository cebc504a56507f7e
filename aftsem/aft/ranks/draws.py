"""Draws of the coefficients and the residuals' curve together, from their large-sample limit.

An error b in the coefficients moves the curve sideways at each residual, by b times the mean z of
the rows there. The cumulative hazard also has noise of its own, which is drawn on the scale of its
logarithm. No draw touches the rows.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...errors import check_count
from ...formula.recipe import NewRows
from ...inference.curve_model import FEWEST_DRAWS
from ...inference.sandwich import Uncertainty
from ...numerics.risk_sets.sums import group_sums, product_limit, suffix_sums
from ...numerics.symmetric import square_root
from ...prediction.individual.summaries import Subjects, restricted_mean, survival
from ..fitting.curves import AftCurves, Responses
from ..fitting.problem import Problem
from .distribution import ResidualCurve, ThinnedCurve
from .process import ResidualProcess
from .score import RankScore

MOST_KNOTS = 400
CURVE_BYTES = 1000  # a curve's object, without its numbers
COPIES = 6  # of a draw's numbers, at the peak


def shifted(problem: Problem, curve: ResidualCurve, beta: np.ndarray, rows: NewRows) -> Responses:
    return Responses(problem.location(rows, beta), 1.0, curve, problem.design.recipe.scale)


@dataclass(frozen=True)
class PerturbedCurves:
    """Arrays have a row for each draw."""

    problem: Problem
    beta: np.ndarray
    curve: ResidualCurve  # the estimate, on the draws' knots
    knots: np.ndarray
    levels: np.ndarray
    changes: np.ndarray  # of the coefficients
    reach: float  # of the differences that stand for the slopes of a curve with steps

    @property
    def centre(self) -> AftCurves:
        return AftCurves(partial(shifted, self.problem, self.curve, self.beta))

    @property
    def steps(self) -> int:
        return len(self.curve.knots)

    def each(self) -> list[AftCurves]:
        kind, tolerance = type(self.curve), self.curve.tolerance
        return [
            AftCurves(partial(shifted, self.problem, kind(knots, levels, tolerance), beta))
            for knots, levels, beta in zip(
                self.knots, self.levels, self.beta + self.changes, strict=True
            )
        ]

    def average_changes(
        self, rows: NewRows, shares: np.ndarray, times: np.ndarray, of_area: bool
    ) -> np.ndarray:
        """An average is a sum over the knots, of each one's mass times its mean outcome.

        A draw changes the masses, moves the knots, and moves the rows by their covariates.
        """
        curve, reach, centre = self.curve, self.reach, self.centre
        outcomes = partial(_mean_outcomes, centre.responses(rows), shares, times, of_area)
        gains = np.diff(outcomes(np.append(curve.knots, np.inf)), axis=0)
        rises = outcomes(curve.knots + reach) - outcomes(curve.knots - reach)
        of_knots = -np.diff(curve.levels, prepend=1)[:, None] * rises / (2 * reach)

        summary = restricted_mean if of_area else survival
        later, earlier = (
            summary(
                centre, Subjects(replace(rows, offset=rows.offset + move), None), times[:, None]
            )
            for move in (reach, -reach)
        )
        of_beta = (later - earlier) * (shares / (2 * reach)) @ self.problem.reduced.apply(rows.x)
        return np.asarray(
            self.levels @ gains
            + self.knots @ of_knots
            + self.changes @ of_beta.T
            - (curve.levels @ gains + curve.knots @ of_knots)
        )


def _mean_outcomes(
    responses: Responses, shares: np.ndarray, times: np.ndarray, of_area: bool, errors: np.ndarray
) -> np.ndarray:
    """If all rows had one of these errors: the share alive at each time, or the mean time lived."""
    location, scale = responses.location, responses.time_scale
    if of_area:
        lives = scale.to_time(errors[:, None] + location)
        return np.array([np.minimum(lives, time) @ shares for time in times]).T
    order = location.argsort()
    positions = location[order].searchsorted(scale.to_response(times) - errors[:, None], "right")
    alive = np.append(suffix_sums(shares[order]), 0)[positions]
    return np.where(errors[:, None] == np.inf, 1, alive)


def perturbed_curves(
    problem: Problem,
    beta: np.ndarray,
    score: RankScore,
    uncertainty: Uncertainty,
    widening: float,
    count: int,
    rng: np.random.Generator,
) -> PerturbedCurves:
    process, size = score.process, len(uncertainty.covariance)
    ends, thinned = knot_slots(process)
    units = int(problem.unit_groups.max()) + 1 if uncertainty.robust else 0
    numbers = COPIES * (len(ends) + size) + 2 * units
    check_count("resample", count, FEWEST_DRAWS, 8 * numbers + CURVE_BYTES)
    changes = mirrored_normal(rng, count, size) @ square_root(uncertainty.covariance)
    if uncertainty.robust:
        noise = _robust_noise(rng, score, problem.unit_groups, ends, changes)
    else:
        noise = model_noise(rng, process, ends, count)
    changes *= widening
    noise *= widening
    return perturbed_by(problem, beta, process, ends, thinned, changes, noise, uncertainty)


def perturbed_by(
    problem: Problem,
    beta: np.ndarray,
    process: ResidualProcess,
    ends: np.ndarray,
    thinned: bool,
    changes: np.ndarray,
    noise: np.ndarray,
    uncertainty: Uncertainty,
) -> PerturbedCurves:
    """One curve, under these changes of the coefficients and this noise in its hazard."""
    levels, tolerance = product_limit(process.jumps), problem.sample.tolerance
    hazard = np.maximum(process.jumps.cumsum()[ends], 1e-300)
    drawn = np.minimum.accumulate(levels[ends] ** np.exp(noise / hazard), axis=1)
    knots = np.sort(process.risk.times[ends] - changes @ _local_means(process, ends).T, axis=1)

    kind = ThinnedCurve if thinned else ResidualCurve
    centre = kind(process.risk.times[ends], levels[ends], tolerance)
    # A window with the standard deviation of a row's own move, unless that would blur the curve.
    width = np.clip(np.sqrt(uncertainty.covariance.trace()), 1e3 * tolerance, process.bandwidth)
    return PerturbedCurves(problem, beta, centre, knots, drawn, changes, np.sqrt(3) * width)


def knot_slots(process: ResidualProcess) -> tuple[np.ndarray, bool]:
    """The indices of the event times and the last time; of many, those that bound equal steps."""
    indices = np.flatnonzero(process.total.events)
    thinned = len(indices) > MOST_KNOTS
    if thinned:
        # The tails keep more knots, since the curve is known more finely there.
        positions = np.sin(np.linspace(0, np.pi / 2, MOST_KNOTS)) ** 2 * (len(indices) - 1)
        kept = indices[positions.round().astype(int)]
        # So that a large step, at a tie, stays a step.
        steep = indices[process.total.events[indices] > 2 * process.total.events.sum() / MOST_KNOTS]
        indices = np.concatenate([kept, steep, np.maximum(steep - 1, indices[0])])
    return np.unique(np.append(indices, process.risk.size - 1)), thinned


def _local_means(process: ResidualProcess, ends: np.ndarray) -> np.ndarray:
    """How far the curve moves at each knot, for a unit change of each coefficient.

    It is ``∫ mean dλ / λ``. The hazard's running maximum stands in for it where it has fallen to
    nothing, so that a gap in the events does not throw a knot far away.
    """
    hazard = process.hazard
    steps = np.diff(hazard, prepend=0)[:, None]
    excess = (process.mean * steps).cumsum(axis=0)[ends] - process.mean[ends] * hazard[ends, None]
    floor = np.maximum.accumulate(hazard)[ends] / 2 + 1e-300
    return np.asarray(process.mean[ends] + excess / np.maximum(hazard[ends], floor)[:, None])


def mirrored_normal(rng: np.random.Generator, count: int, size: int) -> np.ndarray:
    """In mirrored pairs, so that an interval is not moved off its estimate by chance."""
    half = rng.standard_normal(((count + 1) // 2, size))
    return np.concatenate([half, -half])[:count]


def model_noise(
    rng: np.random.Generator, process: ResidualProcess, ends: np.ndarray, count: int
) -> np.ndarray:
    """Under the model, the hazard's noise has independent steps and ignores the coefficients'."""
    variance = (process.jump_variance * process.single.rows / process.at_risk).cumsum()[ends]
    steps = mirrored_normal(rng, count, len(ends)) * np.sqrt(np.diff(variance, prepend=0))
    return np.asarray(steps.cumsum(axis=1))


def _robust_noise(
    rng: np.random.Generator,
    score: RankScore,
    groups: np.ndarray,
    ends: np.ndarray,
    changes: np.ndarray,
) -> np.ndarray:
    """The groups' influence on the hazard: the part that goes with `changes`, and the rest."""
    process = score.process
    on_hazard = process.martingales_until(ends, groups, 1 / process.at_risk)
    units = len(on_hazard)
    on_hazard *= units / max(units - 1, 1)  # each unit's leverage on the curve
    on_beta = group_sums(score.of_rows, groups)
    link = np.linalg.lstsq(on_beta, on_hazard, rcond=1e-8)[0]
    rest = mirrored_normal(rng, len(changes), units) @ (on_hazard - on_beta @ link)
    return np.asarray(plain_changes(on_beta, changes) @ link + rest)


def plain_changes(on_beta: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """The coefficients' draws are wider than their plain influence, which must widen no curve."""
    plain = square_root(on_beta.T @ on_beta) @ np.linalg.pinv(
        square_root(changes.T @ changes / len(changes))
    )
    return np.asarray(changes @ plain.T)
