"""Brown and Wang (2007): the Gehan score, averaged over the estimate's own uncertainty.

With Σ the estimate's covariance under the model, a pair's indicator becomes ``Φ((e_j - e_i) / r)``,
where ``r² = (z_i - z_j)' Σ (z_i - z_j)``. Only the pairs within a few r differ from Gehan's, and
they are summed exactly. Their number grows as n^1.5. Where they are too many, Gehan's score is
averaged over fixed points with the covariance Σ: it is then all but quadratic within a few
standard errors, and such points integrate a cubic exactly.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.special import ndtr

from ...diagnostics import Diagnostic, warning
from ...errors import listing
from ...numerics.fixed_point import Tolerance, iterate
from ...numerics.gehan.loss import GehanLoss
from ...numerics.gehan.near_ties import near_ties
from ...numerics.symmetric import pseudo_inverse, square_root, weighted_gram
from ...thresholds import LARGEST_SMOOTHING_SHIFT
from ..control import AftsemControl
from ..fitting.method import Estimate
from ..fitting.sample import Sample
from ..ranks.process import ResidualProcess
from ..ranks.score import RankScore, gehan_weight
from .gehan import Gehan

_REACH = 5.0  # times r: a pair further apart differs from Gehan's by under 3e-7
_MOST_PAIR_CELLS = 4_000_000  # pairs times columns
_FEWEST_POINTS = 16  # each with its mirror image
_NEAR_ENOUGH = 0.02  # standard errors: after a Newton step this short, the next would be noise
_MAX_ITERATIONS = 100

# The smoothed score and its slope, in coordinates where Σ is the identity.
Smoothed = tuple[np.ndarray, np.ndarray]


def _root_of_covariance(sample: Sample, beta: np.ndarray) -> np.ndarray:
    """Of independent observations, so that clusters change only the standard errors."""
    process = ResidualProcess(sample, beta)
    score, weight = (
        RankScore(process, gehan_weight),
        (process.total.events * process.informative).sum() / process.event_count,
    )
    return square_root(score.bread @ score.model_meat @ score.bread * weight)


def _over_pairs(loss: GehanLoss, beta: np.ndarray, root: np.ndarray) -> Smoothed | None:
    point, most = loss.at(beta), _MOST_PAIR_CELLS // len(beta)
    windows = _REACH * np.linalg.norm(loss.z @ root, axis=1)  # two of them add up to at least r
    if (pairs := near_ties(loss, point, windows, 0.0, most // 3 + 1, most)) is None:
        return None
    d = pairs.d @ root
    r = np.maximum(np.linalg.norm(d, axis=1), 1e-100)  # rows with equal covariates add nothing
    u = pairs.gap / r
    bends = pairs.weight * np.exp(-u * u / 2) / (r * np.sqrt(2 * np.pi))
    return point.gradient @ root + (pairs.weight * ndtr(-u)) @ d, weighted_gram(d, bends)


@cache
def _points(size: int) -> np.ndarray:
    """In mirrored pairs, and with a covariance of exactly the identity."""
    count = max(_FEWEST_POINTS, 2 * size)
    half = np.linalg.qr(np.random.default_rng(0).normal(size=(count, size)))[0] * np.sqrt(count)
    return np.vstack([half, -half])


def _over_points(loss: GehanLoss, beta: np.ndarray, root: np.ndarray) -> Smoothed:
    points = _points(len(beta))
    scores = np.array([loss.at(beta + move).gradient for move in points @ root]) @ root
    slope = points.T @ scores / len(points)  # by Stein's identity
    return scores.mean(axis=0), (slope + slope.T) / 2


class GehanInduced(Gehan):
    title = "Gehan ranks, induced smoothing"
    options = Gehan.options | {"eps", "maxiter"}
    is_classic = False

    @classmethod
    def solve(cls, sample: Sample, start: np.ndarray, control: AftsemControl) -> Estimate:
        exact = super().solve(sample, start, control)
        loss, by_points, converged = sample.arranged(exact.beta).gehan_loss(), False, False

        def step(points: np.ndarray, runs: np.ndarray) -> np.ndarray:
            """Renew Σ, and take Newton's step, of at most one standard error."""
            nonlocal by_points, converged
            if converged:
                return points
            beta = points[0]
            root = _root_of_covariance(sample, beta)
            smoothed = None if by_points else _over_pairs(loss, beta, root)
            by_points = smoothed is None
            score, slope = smoothed or _over_points(loss, beta, root)
            move = pseudo_inverse(slope) @ score
            length = float(np.linalg.norm(move))
            converged = by_points and length < _NEAR_ENOUGH
            return np.asarray(points - root @ move / max(length, 1))

        tolerance = Tolerance(control.eps, sample.scale / np.sqrt(len(sample.y)))
        run = iterate(step, exact.beta[None], [tolerance], control.maxiter or _MAX_ITERATIONS)
        return replace(Estimate.of(run), unsmoothed=exact.beta)

    def cautions(self) -> list[Diagnostic]:
        """With few events Σ is large, and Gehan's loss is far from symmetric within its reach."""
        sample, exact = self.sample, self.estimate.unsmoothed
        if exact is None:
            return []
        errors = np.linalg.norm(sample.to_user @ _root_of_covariance(sample, exact), axis=1)
        shifts = np.abs(sample.to_user @ (self.beta - exact))
        moved = (shifts > LARGEST_SMOOTHING_SHIFT * errors) & (errors > 0)
        moved[self.problem.infinite] = False
        if not moved.any():
            return []
        names = np.array(self.problem.design.names)[moved]
        statement = (
            f"Too few events inform {listing(names)} for induced smoothing, which moves the "
            f"estimate by up to {np.max(shifts[moved] / errors[moved]):.2g} standard errors from "
            "Gehan's, and tends to exaggerate effects."
        )
        return [warning("smoothing bias", statement, "Use method='gehan'.", names)]
