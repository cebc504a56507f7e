"""The covariates and the resampling units of a stratified fit, and when its strata are small."""

from __future__ import annotations

import numpy as np

from ...diagnostics import Diagnostic, warning
from ...errors import NotEstimable, counted, listing
from ...formula.checks import whitened
from ...formula.design import Design
from ...numerics.risk_sets.strata import centred_within, informative_rows
from ...numerics.whitening import RankDeficient, Whitening
from ...thresholds import BIASING_STRATA, SMALL_STRATUM_ROWS
from .sample import Sample

_FEWEST_RESAMPLED_STRATA = 50  # a standard error from this many units is good to 10%
_ROUND_OFF = 1e-12  # of a covariate's largest absolute value


def whiten_within(
    x: np.ndarray, event: np.ndarray, strata: np.ndarray, weights: np.ndarray
) -> Whitening:
    """One centre for all rows, and the identity as the covariance within informative strata."""
    within = centred_within(x, strata, weights)
    within[:, np.abs(within).max(axis=0) <= _ROUND_OFF * np.abs(x).max(axis=0)] = 0
    weights = weights * informative_rows(within, event, strata)
    if not weights.any():
        raise RankDeficient(0, [])
    return Whitening(weights @ x / weights.sum(), Whitening.fit(within, weights)[0].matrix)


def whitened_within_strata(design: Design) -> tuple[Whitening, np.ndarray]:
    """The whitened covariates, or an error that names what prevents a fit."""
    assert design.strata is not None
    names = design.names
    if not names or design.event.sum() <= len(names):
        return whitened(design)  # which refuses both
    try:
        whitening = whiten_within(design.x, design.event, design.strata, design.row_weights)
    except RankDeficient as defect:
        name = names[defect.column]
        if not defect.partners:
            raise NotEstimable(
                f"{name!r} is constant within every stratum that has events, so its effect cannot "
                "be estimated. Remove it from the formula, or use coarser strata."
            ) from None
        raise NotEstimable(
            f"Within the strata that have events, {name!r} is collinear with "
            f"{listing(names[k] for k in defect.partners)}, so their effects cannot be told apart. "
            "Remove one of them from the formula, or use coarser strata."
        ) from None
    z = (whitening.matrix.T @ (design.x - whitening.center).T).T
    events = int(design.event[informative_rows(z, design.event, design.strata)].sum())
    if events <= len(names):
        raise NotEstimable(
            f"Too few events: {counted(events, 'event')} in strata whose rows can be compared, for "
            f"{counted(len(names), 'coefficient')}. Remove covariates, or use coarser strata."
        )
    return whitening, z


def small_strata(sample: Sample) -> list[Diagnostic]:
    """For the methods that impute from each stratum's curve."""
    count, weights = sample.stratum_count, sample.weights[sample.informative]
    if count == 1:
        return []
    rows = weights.sum() / sample.count_weight if sample.count_weight else len(weights)
    if rows >= SMALL_STRATUM_ROWS * count and count <= BIASING_STRATA * np.sqrt(rows):
        return []
    return [
        warning(
            "small strata",
            f"The {count:,} informative strata have {rows / count:.0f} rows on average. That is "
            "too few to impute censored times from each one's curve, so the estimates may be "
            "biased and their intervals too short.",
            "Use method='gehan' or 'logrank', which are valid for strata of any size.",
        )
    ]


def strata_as_units(sample: Sample) -> np.ndarray | None:
    """Each row's stratum, if they are so many that they should be resampled whole.

    The rows of a small stratum contribute to the score together, which reweighting them one by one
    would miss in part. Unequal strata count as fewer equal ones (Kish 1965).
    """
    if sample.strata is None or sample.cluster is not None:
        return None
    events = np.bincount(sample.strata, sample.event & sample.informative)
    if events.sum() ** 2 < _FEWEST_RESAMPLED_STRATA * (events @ events):
        return None
    return np.asarray(np.unique(sample.strata, return_inverse=True)[1])
