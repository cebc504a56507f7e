"""The covariance of an AFT fit: from the model, robust, Heller's, or from refits."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ...inference.degrees_of_freedom import (
    DegreesOfFreedom,
    RobustDegreesOfFreedom,
    correlation_within,
)
from ...inference.leverage import correct_for_leverage
from ...numerics.risk_sets.sums import group_sums
from ..methods.gehan_heller import heller_covariance
from ..ranks.method import Fit
from ..ranks.score import RankScore


@dataclass(frozen=True)
class Uncertainty:
    """Covariances and refits are those of the whitened coefficients."""

    cov_type: str
    robust: bool
    covariance: np.ndarray
    freedom: DegreesOfFreedom  # for contrasts of the user's coefficients
    hidden: np.ndarray | None = None  # the part of a robust covariance that the model supplies
    replicates: np.ndarray | None = field(default=None, repr=False)


def without_errors(fit: Fit, robust: bool) -> Uncertainty:
    sample, size = fit.sample, len(fit.beta)
    weights = sample.weights * sample.event
    events = weights.sum() ** 2 / (weights @ weights)
    freedom = max(events - size, 1.0) if sample.cluster is None else float(sample.cluster.max())
    return Uncertainty("none", robust, np.full((size, size), np.nan), DegreesOfFreedom(freedom))


def analytic(score: RankScore, robust: bool) -> Uncertainty:
    return _robust(score) if robust else _from_model(score)


def _from_model(score: RankScore) -> Uncertainty:
    process = score.process
    covariance = score.bread @ score.model_meat @ score.bread * process.single_weights[0]
    covariance = score.adjusted(covariance)
    return Uncertainty("sandwich", False, covariance, _model_freedom(score))


def _model_freedom(score: RankScore) -> DegreesOfFreedom:
    """A slope that sums the rows' own terms is as uncertain as a robust variance on those rows."""
    process, sample = score.process, score.process.sample
    if not score.noisy_slope:
        return DegreesOfFreedom(process.degrees_of_freedom)
    whole = score.shares @ score.bread @ sample.to_user.T
    # A row that counts c observations has c shares, whose squares add up to a c-th of its own.
    single = whole * (process.single_weights / sample.weights)[:, None] ** 0.25
    return RobustDegreesOfFreedom(
        process.degrees_of_freedom, shares=single, total=whole.T @ whole, cluster=None
    )


def _robust(score: RankScore) -> Uncertainty:
    process, sample, shares = score.process, score.process.sample, score.shares
    corrected = correct_for_leverage(
        score.scores, shares, score.masses, sample.cluster, score.model_meat, process.single_weights
    )
    influence = corrected.scores @ score.bread
    hidden = score.bread.T @ corrected.hidden_meat @ score.bread
    # A row's share of the slope goes with its weight, and that of the variance with its square.
    roots, to_user = np.sqrt(process.single_weights)[:, None], score.bread @ sample.to_user.T
    whole, shown = shares * roots @ to_user, corrected.shown_shares * roots @ to_user
    if sample.cluster is None:
        freedom = RobustDegreesOfFreedom(
            process.degrees_of_freedom, shares=shown, total=whole.T @ whole, cluster=None
        )
    else:
        correlation = correlation_within(process.martingales(score.weight), sample.cluster)
        freedom = RobustDegreesOfFreedom.of_clusters(whole, shown, sample.cluster, correlation)
    covariance = score.adjusted(influence.T @ influence + hidden)
    return Uncertainty("sandwich", True, covariance, freedom, hidden)


def hellers(fit: Fit) -> Uncertainty:
    covariance = heller_covariance(fit.sample, fit.estimate)
    return replace(without_errors(fit, True), cov_type="heller", covariance=covariance)


def resampled(fit: Fit, refits: np.ndarray) -> Uncertainty:
    """Refits share the flaw of squared scores, so they are stretched by what leverage hides."""
    score = fit.score()
    corrected = _robust(score)
    if not fit.control.r_compatible:
        plain = group_sums(score.influence, fit.sample.cluster)
        refits = stretched(refits, fit.beta, corrected.covariance - plain.T @ plain)
    covariance = np.atleast_2d(np.cov(refits.T))
    return replace(corrected, cov_type="resampling", covariance=covariance, replicates=refits)


def stretched(refits: np.ndarray, centre: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """Move the refits from the centre, until their covariance has gained what is `missing`."""
    values, vectors = np.linalg.eigh(np.atleast_2d(np.cov(refits.T)))
    seen = values > 1e-12 * max(values[-1], np.abs(missing).max())  # round-off is no spread
    axes, spreads = vectors[:, seen], np.sqrt(values[seen])
    gains, turn = np.linalg.eigh((axes / spreads).T @ missing @ (axes / spreads))
    growth = (turn * (np.sqrt(1 + np.maximum(gains, 0)) - 1)) @ turn.T
    return np.asarray(refits + (refits - centre) @ (axes / spreads) @ growth @ (axes * spreads).T)
