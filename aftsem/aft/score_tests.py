"""Rank score tests of the coefficients, and the confidence intervals that invert them.

To test ``C b = value``, the other coefficients are fitted under that constraint. The score U is
then freed of their estimation by ``v = (1, -A₁₂ A₂₂⁻¹)``, with A its observed slope, and compared
with its variance B at that point: ``z = v'U / sqrt(v'Bv)``. The interval is the set of values about
the estimate that are not rejected (Wei, Ying and Lin 1990). Unlike a Wald interval, it does not
depend on an estimate of the error's density, except through v.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..diagnostics import Diagnostic, note
from ..inference.hypotheses import HypothesisTest, critical_value, quadratic_form, two_sided
from ..inference.record import Record
from ..reporting.summary import p_value
from ..thresholds import CONCLUSION_LEVEL, P_VALUE_RATIO, STRONG_EVIDENCE_LEVEL
from .methods import METHODS
from .methods.buckley import Buckley
from .methods.gehan import Gehan
from .methods.huber import Huber
from .methods.logrank import Logrank
from .ranks.method import RankMethod
from .ranks.process import ResidualProcess
from .ranks.score import RankScore

# The statistic changes only to second order with the other coefficients. Within this many standard
# errors of their root they need no refit.
_NEAR_ROOT = 0.3
_PRECISION = 0.01  # of a limit, in standard errors or on the scale of z
_MOST_EVALUATIONS = 60
_MOST_GROWTH = 3.0  # of the distance from the estimate, in one step of the search
# If this many steps have not passed the limit, z is levelling off, and the distance then doubles.
_CAUTIOUS_STEPS = 4
# Of a standard error. An interval is this short only if z jumps across both critical values.
_SHORTEST_INTERVAL = 0.1
# A limit counts as infinite once a standard deviation of the covariate would move the response by
# this many times its range. No order of the residuals changes much beyond that.
_FURTHEST_SHIFT = 100
# The default summary compares the two tests for coefficients whose Wald statistic lies in this
# range, where the conclusions can differ, and bounds the cost of doing so.
_COMPARED_STATISTICS = (1.0, 4.0)
_MOST_COMPARED, _MOST_COMPARED_CELLS = 5, 500_000


def why_no_score_test(method: str, exchangeable: bool) -> str | None:
    if not issubclass(METHODS[method], (Gehan, Logrank, Buckley, Huber)):
        return (
            f"method={method!r} has no rank score test. Use method='gehan' or 'logrank', or the "
            "Wald test."
        )
    if exchangeable:
        return "There is no score test under corstr='exchangeable'. Drop it, and keep cluster=."
    return None


@dataclass(frozen=True)
class EfficientScore:
    total: np.ndarray
    variance: np.ndarray
    root: np.ndarray  # the coefficients, with the free ones a Newton step nearer to their root
    distance: float  # of the free ones from their root, in standard errors


class ScoreTests:
    """Contrasts are rows of multipliers of the user's coefficients. Results are cached."""

    def __init__(self, fit: RankMethod, model_based: bool) -> None:
        self._fit, self._model_based = fit, model_based
        self._statistics: dict[bytes, float] = {}
        self._limits: dict[tuple[bytes, float], tuple[float, float]] = {}

    def _variance(self, score: RankScore) -> np.ndarray:
        if not self._model_based:
            return score.score_variance()
        process = score.process  # the hypergeometric variance of the log-rank test
        steps = score.weight**2 * process.jump_variance / process.shrinkage
        return np.asarray(
            process.scatter(process.risk.accumulate(steps)) * process.single_weights[0]
        )

    def _efficient_score(
        self, beta: np.ndarray, tested: np.ndarray, free: np.ndarray
    ) -> EfficientScore:
        """`tested` and `free` are orthogonal bases of the whitened coefficients."""
        score = self._fit.score(ResidualProcess(self._fit.sample, beta))
        contributions, slope = score.observed_parts()
        total, variance = contributions.sum(axis=1), self._variance(score)
        if not free.size:
            return EfficientScore(total @ tested, tested.T @ variance @ tested, beta, 0.0)
        inverse = np.linalg.pinv(free.T @ slope @ free)
        freed = tested - free @ (tested.T @ slope @ free @ inverse).T
        distance = quadratic_form(total @ free, free.T @ variance @ free)[0] ** 0.5
        root = beta - free @ inverse @ (total @ free)
        return EfficientScore(total @ freed, freed.T @ variance @ freed, root, distance)

    def _refitted(self, beta: np.ndarray, free: np.ndarray) -> np.ndarray:
        """The method's own estimate of the free coefficients, with the others held as in `beta`."""
        fit, sample = self._fit, self._fit.sample
        if not free.size:
            return beta
        start = beta @ free
        held = beta - free @ start
        reduced = replace(
            sample,
            y=sample.residuals(held),
            z=np.asfortranarray(sample.z @ free),
            to_user=sample.to_user @ free,
            sparse=sample.sparse and replace(sample.sparse, matrix=sample.sparse.matrix @ free),
        )
        control = replace(
            fit.control, bandwidth=fit.estimate.bandwidth, maxiter=None, r_compatible=False
        )
        return np.asarray(held + free @ fit.solve(reduced, start, control).beta)

    def _bases(self, whitened: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The directions that the contrasts measure, and those that they leave free."""
        unit = whitened / np.linalg.norm(whitened, axis=1, keepdims=True)
        rank, axes = np.linalg.matrix_rank(unit), np.linalg.svd(unit)[2].T
        return (unit.T if len(unit) == 1 else axes[:, :rank]), axes[:, rank:]

    def _at_hypothesis(self, matrix: np.ndarray, values: np.ndarray) -> EfficientScore | None:
        """None if it involves an infinite coefficient, whose rows the fit has left out."""
        fit = self._fit
        if matrix[:, fit.problem.infinite].any():
            return None
        whitened = matrix @ fit.sample.to_user
        lengths = np.linalg.norm(whitened, axis=1)
        misses = (values - whitened @ fit.beta) / lengths
        beta = fit.beta + np.linalg.lstsq(whitened / lengths[:, None], misses, rcond=None)[0]
        tested, free = self._bases(whitened)
        return self._efficient_score(self._refitted(beta, free), tested, free)

    def test(self, matrix: np.ndarray, values: np.ndarray | float = 0.0) -> HypothesisTest:
        found = self._at_hypothesis(matrix, values + np.zeros(len(matrix)))
        cluster, rank = self._fit.sample.cluster, int(np.linalg.matrix_rank(matrix))
        if found is None or (cluster is not None and rank > cluster.max()):
            return HypothesisTest("Score test", np.nan, rank)
        return HypothesisTest("Score test", *quadratic_form(found.total, found.variance))

    def statistic(self, contrast: np.ndarray) -> float:
        """The z statistic for a contrast being zero, which is positive for a positive effect."""
        if (key := contrast.tobytes()) not in self._statistics:
            found = self._at_hypothesis(contrast[None], np.zeros(1))
            self._statistics[key] = np.nan if found is None else _z(found)
        return self._statistics[key]

    def limits(self, contrast: np.ndarray, alpha: float) -> tuple[float, float]:
        if contrast[self._fit.problem.infinite].any():
            return np.nan, np.nan
        if (key := (contrast.tobytes(), alpha)) not in self._limits:
            critical = critical_value(alpha)
            lower, upper = (self._limit(contrast, critical, side) for side in (-1, 1))
            has_collapsed = upper - lower < _SHORTEST_INTERVAL * critical * self._path(contrast)[1]
            self._limits[key] = (np.nan, np.nan) if has_collapsed else (lower, upper)
        return self._limits[key]

    def _path(self, contrast: np.ndarray) -> tuple[np.ndarray, float]:
        """How all coefficients follow the contrast, to first order, and its standard error."""
        sample, covariance = self._fit.sample, self._fit.known_uncertainty.covariance
        whitened = contrast @ sample.to_user
        variance, length = float(whitened @ covariance @ whitened), float(np.linalg.norm(whitened))
        if variance > (sample.tolerance * length) ** 2:
            return covariance @ whitened / variance, math.sqrt(variance)
        return whitened / length**2, length * sample.scale / math.sqrt(len(sample.y))

    def _limit(self, contrast: np.ndarray, critical: float, side: int) -> float:
        """Search outwards from the estimate, starting at the Wald limit, and then by regula falsi.

        Distances are those from the estimate, and the excess is that of |z| over `critical`.
        """
        fit, sample = self._fit, self._fit.sample
        whitened = contrast @ sample.to_user
        estimate, length = float(whitened @ fit.beta), float(np.linalg.norm(whitened))
        if abs(estimate) < sample.tolerance * length:  # as with tied times
            estimate = 0.0
        tested, free = self._bases(whitened[None])
        path, error = self._path(contrast)  # each evaluation improves on this path
        furthest = _FURTHEST_SHIFT * length * (np.ptp(sample.y) or 1.0) + abs(estimate)

        def excess_at(distance: float) -> float:
            nonlocal path
            beta = fit.beta + side * distance * path
            found = self._efficient_score(beta, tested, free)
            if found.distance > _NEAR_ROOT:
                beta = self._refitted(beta, free)
                found = replace(self._efficient_score(beta, tested, free), root=beta)
            path = (found.root - fit.beta) / (side * distance)
            return -side * _z(found) - critical

        inner, outer = (0.0, -critical), (math.inf, math.inf)
        if side * estimate <= 0:  # the limit must agree with the p-value, so zero bounds the search
            at_zero = abs(estimate), -side * self.statistic(contrast) - critical
            inner, outer = (inner, at_zero) if at_zero[1] > 0 else (at_zero, outer)
        distance = critical * error
        for step in range(_MOST_EVALUATIONS):
            is_levelling_off = step >= _CAUTIOUS_STEPS and outer[0] == math.inf
            if is_levelling_off:
                distance = max(distance, 2 * inner[0])
            if not inner[0] < distance < outer[0]:
                distance = _next_distance(inner, outer, critical)
            if distance > furthest:
                return side * math.inf
            if outer[0] - inner[0] < _PRECISION * error:
                break
            excess = excess_at(distance)
            inner, outer = (
                (inner, (distance, excess)) if excess > 0 else ((distance, excess), outer)
            )
            if abs(excess) < _PRECISION and not is_levelling_off:
                break
            # z is nearly proportional to the distance, until that leaves the bracket.
            distance *= min(critical / max(excess + critical, 1e-9), _MOST_GROWTH)
            if outer[0] < math.inf or distance < inner[0] + _PRECISION * error:
                distance = _next_distance(inner, outer, critical)
        return estimate + side * distance

    def disagreement(self, fit: Record) -> list[Diagnostic]:
        """Notes on the coefficients for which the Wald test leads to another conclusion."""
        if fit.cov_type == "none" or self._fit.sample.z.size > _MOST_COMPARED_CELLS:
            return []
        wald = np.abs(fit.params / fit.standard_errors)
        wald[fit.design.recipe.coding.basis_columns] = np.nan  # alone, these mean nothing
        close = np.flatnonzero((wald > _COMPARED_STATISTICS[0]) & (wald < _COMPARED_STATISTICS[1]))
        close = close[np.argsort(np.abs(np.log(wald[close] / 2)))][:_MOST_COMPARED]
        found = []
        for k in np.sort(close):
            by_wald = float(two_sided(wald[k], fit.term_df[k]))
            by_score = float(two_sided(self.statistic(np.eye(len(wald))[k])))
            low, high = sorted([by_wald, by_score])
            is_far = low < STRONG_EVIDENCE_LEVEL < high and high > P_VALUE_RATIO * low
            if low < CONCLUSION_LEVEL <= high or is_far:
                name = fit.design.names[k]
                statement = (
                    f"For {name!r}, the Wald test (p = {p_value(by_wald)}) and the score test "
                    f"(p = {p_value(by_score)}) lead to different conclusions."
                )
                advice = "For score tests and their intervals, pass inference='score'."
                found.append(note("tests disagree", statement, advice, [name]))
        return found


def _z(score: EfficientScore) -> float:
    """The score rises with the coefficient. Without comparable pairs it is no evidence."""
    variance = float(score.variance[0, 0])
    return -float(score.total[0]) / math.sqrt(variance) if variance > 0 else 0.0


def _next_distance(
    inner: tuple[float, float], outer: tuple[float, float], critical: float
) -> float:
    """From a point inside the interval and one outside, each a distance and its excess."""
    if outer[0] == math.inf:
        return inner[0] * min(max(critical / max(inner[1] + critical, 1e-9), 1.1), _MOST_GROWTH)
    # A rank statistic has steps, so stay away from the ends, where regula falsi can stall.
    share = min(max(inner[1] / (inner[1] - outer[1]), 0.05), 0.95)
    return inner[0] + share * (outer[0] - inner[0])
