"""Robust standard errors of the hazard models, and whether enough units support them.

A robust variance adds up the squared scores of the *units*: the clusters, or else the rows. A unit
that decides a coefficient is fitted almost exactly, so its score vanishes, and its part of the
variance with it. The scores cannot show this, but the model's information can.

The information is ``I = sum_i w_i r_i integral Y_i (x_i - mean)(x_i - mean)' d(clock)``. The
estimate of ``c'b`` moves with the score along ``d = inverse(I) c``, and has variance ``d'I d``:
the information of the single covariate ``x'd``, to which each unit adds a part. Take away the two
units with the largest parts, and let J be the information of the rest, about their means. By
Cauchy and Schwarz, ``c' inverse(J) c >= (d'I d)^2 / d'J d``. So where ``d'J d`` is under a quarter
of ``d'I d``, the standard error without those units is more than twice as large.

The means must be recomputed. A row with a high fitted risk draws them towards itself, so that much
of its information is attributed to the other rows.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..diagnostics import Diagnostic, warning
from ..errors import listing
from ..formula.design import Design
from ..formula.subjects import has_recurrent_events, refuse_overlaps
from ..inference.robust import few_clusters, fractional_counts, has_fractional_weights
from ..numerics.risk_sets.partial_likelihood import Evaluation
from ..numerics.risk_sets.sums import group_sums
from ..thresholds import (
    THIN_SUPPORT_INFORMATION_LEFT,
    THIN_SUPPORT_UNITS,
    ZERO_ROBUST_VARIANCE_RATIO,
)

_SMALL_SHARE = 0.05  # of the information; if no unit has more, the search is skipped
_ROUND_OFF = 1e-9  # a risk set with less of its weight left is empty


def standard_error_warnings(design: Design, robust: bool) -> list[Diagnostic]:
    return fractional_counts(design, robust) + few_clusters(design.cluster)


def clustered_by_subject(design: Design, robust: bool | None) -> Design:
    """R's rule for id=: robust standard errors for recurrent events, clustered by subject."""
    refuse_overlaps(design)
    if design.subject is None or design.cluster is not None:
        return design
    if robust is None:
        robust = has_recurrent_events(design) or has_fractional_weights(design)
    return replace(design, cluster=design.subject) if robust else design


def score_variance(
    residuals: np.ndarray, weights: np.ndarray, cluster: np.ndarray | None
) -> np.ndarray:
    parts = group_sums(residuals * weights[:, None], cluster)
    return np.asarray(parts.T @ parts)


def without_zero_variances(
    design: Design, covariance: np.ndarray, model_based: np.ndarray
) -> tuple[np.ndarray, list[Diagnostic]]:
    """A robust covariance with NaN where the units' scores all vanish, and a warning of that.

    `model_based` is the covariance that the model implies, with the weights as counts.
    """
    expected = model_based.diagonal() * design.row_weights.mean()
    is_zero = covariance.diagonal() < ZERO_ROBUST_VARIANCE_RATIO * expected
    if not is_zero.any():
        return covariance, []
    names = np.array(design.names)[is_zero]
    statement = (
        f"No robust standard error is given for {listing(names)}: it comes out as zero. There are "
        "too few clusters or distinct times to show any variation."
    )
    covariance = np.where(is_zero | is_zero[:, None], np.nan, covariance)
    return covariance, [warning("zero robust variance", statement, terms=names)]


def standard_error_kind(design: Design, robust: bool, otherwise: str, efron: bool = False) -> str:
    """`efron` says that tied events leave the risk set row by row, whatever their weights."""
    if robust:
        return "robust" + (", by cluster" if design.cluster is not None else "")
    if design.weights is None:
        return otherwise
    if efron and np.any(design.weights[design.event] != 1):
        return f"{otherwise}, with weights as counts, but ties broken by row"
    return f"{otherwise}, with weights as repeated rows"


@dataclass(frozen=True)
class Exposure:
    """The risk sets over which a model gathers its information."""

    over_rows: Callable[[np.ndarray], np.ndarray]  # for each risk set, a sum over its rows
    over_sets: Callable[[np.ndarray], np.ndarray]  # for each row, a sum over its risk sets
    clock: np.ndarray  # each risk set's baseline hazard, or its length of time
    totals: np.ndarray  # each risk set's weighted risk
    weights: np.ndarray
    relative: np.ndarray | float  # each row's risk
    expected: np.ndarray  # each row's risk times its sum of the clock

    @classmethod
    def of(cls, at: Evaluation) -> Exposure:
        model = at.model
        sums = model.over_risk_sets, model.over_steps
        return cls(*sums, at.jumps, at.totals, model.weights, at.relative, at.expected)

    def information(self, u: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Each row's information on the covariate `u`, for one unit of its weight."""
        risk = weights * self.relative
        totals = self.over_rows(risk)
        mean = self.over_rows(risk * u) / np.where(
            totals > _ROUND_OFF * self.totals, totals, np.inf
        )
        drift = self.over_sets(self.clock * mean**2) - 2 * u * self.over_sets(self.clock * mean)
        return np.asarray(u**2 * self.expected + self.relative * drift)


def _deciding_rows(
    exposure: Exposure, u: np.ndarray, cluster: np.ndarray | None, repeated: bool
) -> list[int]:
    """A row of each of the few units that hold the information on `u`, if so few do."""
    weights, rows = exposure.weights.copy(), []
    each = exposure.information(u, weights)
    whole = weights @ each
    for _ in range(THIN_SUPPORT_UNITS):
        parts = group_sums(each * (np.minimum(weights, 1) if repeated else weights), cluster)
        unit = int(parts.argmax())
        if not parts[unit] > _SMALL_SHARE * whole:
            break
        members = np.array([unit]) if cluster is None else np.flatnonzero(cluster == unit)
        weights[members] = np.maximum(weights[members] - 1, 0) if repeated else 0
        rows.append(int(members[0]))
        each = exposure.information(u, weights)
        if weights @ each < THIN_SUPPORT_INFORMATION_LEFT * whole:
            return rows
    return []


def thin_support_warnings(
    design: Design,
    exposure: Exposure,
    x: np.ndarray,
    inverse: np.ndarray,
    contrasts: np.ndarray,
    repeated: bool = False,
) -> list[Diagnostic]:
    """A warning about any coefficients that rest on one or two units.

    `inverse` is that of the information on `x`. `contrasts` has a row c for each coefficient, of
    zeros to skip it. With `repeated`, a weight counts as so many units.
    """
    cluster = design.cluster
    if cluster is not None and cluster.max() < THIN_SUPPORT_UNITS:
        return []  # the warning of few clusters covers this case
    heaviest = group_sums(exposure.weights * exposure.expected, cluster).max()
    names, rows = [], set()
    for name, contrast in zip(design.names, contrasts, strict=True):
        direction = inverse @ contrast
        u = x @ direction
        # No row is further from a mean than the range. In large samples this bound suffices.
        if heaviest * np.ptp(u) ** 2 <= _SMALL_SHARE * (contrast @ direction):
            continue
        if found := _deciding_rows(exposure, u, cluster, repeated):
            names.append(name)
            rows.update(found)
    if not names:
        return []
    units, where = ("rows", "index") if cluster is None else ("clusters", "those of index")
    statement = (
        f"The coefficient of {listing(names, len(names))} rests on one or two {units} ({where} "
        f"{listing(design.index[sorted(rows)])}), as with a rare level, a rare reference level or "
        f"an outlier. The fit follows so few {units} closely, so the standard error and p-value "
        "can be far too small."
    )
    advice = "Merge rare levels, check or transform outlying values, or remove the term."
    return [warning("thin support", statement, advice, names)]
