"""Aalen's additive model, whose coefficients are free to change with time."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...diagnostics import note
from ...errors import AftsemError, NotEstimable, check_count, counted
from ...formula.build import build_design
from ...formula.checks import levels_without_events, no_events_notes, whitened
from ...formula.design import Design, Needs
from ...formula.language.limits import MAX_CELLS
from ...inference.refits import front_door
from ...numerics.risk_sets.partial_likelihood import PartialLikelihood
from ...numerics.risk_sets.sums import RiskSets, group_sums
from ..follow_up import in_plain_time, risk_sets
from ..robustness import Exposure, thin_support_warnings
from .aalen_results import AaregResults

_BLOCK = 2_000_000


@front_door
def aareg(
    formula: str,
    data: Any = None,
    *,
    nmin: int | None = None,
    weights: Any = None,
    subset: Any = None,
    na_action: str = "omit",
    context: Mapping[str, Any] | None = None,
) -> AaregResults:
    """Fit Aalen's model, ``hazard = b0(t) + x'b(t)``, by least squares at each event.

    Tied events share one risk set. Times at which a covariate is constant or collinear among the
    rows at risk are left out, and the summary says so. A coefficient that rests on one or two rows
    gives a warning.

    Parameters
    ----------
    formula : str
        ``Surv(start, stop, event)`` serves for time-varying covariates.
    nmin : int, optional
        Leave out the times with fewer rows at risk. The default is three for each covariate.
    data, weights, subset, na_action, context
        As in `aftsem`.

    Returns
    -------
    AaregResults

    Examples
    --------
    >>> from aftsem import aareg, datasets
    >>> fit = aareg("Surv(time, status) ~ age + sex", datasets.load("lung"))
    >>> round(float(fit.pvalues["sex"]), 4)
    0.0013
    """
    needs = Needs("aareg", ("start",))
    design = build_design(
        formula, data, needs, subset=subset, weights=weights, na_action=na_action, context=context
    )
    design = in_plain_time(design)
    whitening, z = whitened(design)
    nmin = 3 * z.shape[1] if nmin is None else nmin
    check_count("nmin", nmin, 0)
    to_user = np.eye(z.shape[1] + 1)
    to_user[0, 1:], to_user[1:, 1:] = -whitening.center @ whitening.matrix, whitening.matrix
    risk = risk_sets(design)
    rows = np.flatnonzero(design.event)
    rows = rows[np.argsort(risk.time_index[rows], kind="stable")]
    jumps, test_weights = _increments(
        design, risk, np.column_stack([np.ones(len(z)), z]), rows, to_user
    )

    singular = np.isnan(jumps[:, 0])
    too_few = ~singular & (risk.at_risk(np.ones(len(z)))[risk.time_index[rows]] < nmin)
    used = ~singular & ~too_few
    if not used.any():
        raise NotEstimable(
            "At no event do the covariates of the risk set have full rank and enough rows: at "
            "each event, too few rows are at risk, or a covariate is constant or collinear among "
            "them. Remove covariates, or lower nmin."
        )
    reasons = {
        f"fewer than {nmin} rows are at risk": too_few,
        "the risk set has lost rank (a covariate is constant or collinear in it)": singular,
    }
    diagnostics = [
        note(
            "events left out",
            f"{_counted_events(design, rows[mask])} left out, starting at time "
            f"{design.time[rows[mask]].min():g}: {reason}.",
        )
        for reason, mask in reasons.items()
        if mask.any()
    ]
    diagnostics += no_events_notes(levels_without_events(design))
    # Least squares takes all rows' hazards as equal, so its information is Cox's at zero.
    event = np.zeros(len(z), dtype=bool)
    event[rows[used]] = True
    at = PartialLikelihood(risk, event, design.row_weights, efron=False).at(np.zeros(len(z)))
    inverse = np.linalg.pinv(at.information(z), hermitian=True)
    diagnostics += thin_support_warnings(design, Exposure.of(at), z, inverse, whitening.matrix)
    times, codes = np.unique(design.time[rows[used]], return_inverse=True)
    jumps, parts = jumps[used], (jumps * test_weights)[used]
    return AaregResults(
        _design=design,
        _diagnostics=diagnostics,
        _times=times,
        _cumulative=group_sums(jumps, codes).cumsum(axis=0),
        _variance=group_sums(jumps**2, codes).cumsum(axis=0),
        _test=parts.sum(axis=0),
        _test_covariance=parts.T @ parts,
        _end=float(design.time.max() if used[-1] else times[-1]),
    )


def _counted_events(design: Design, rows: np.ndarray) -> str:
    if design.weights is None:
        return counted(len(rows), "event")
    return (
        f"Events of total weight {design.weights[rows].sum():,.10g} in {counted(len(rows), 'row')}"
    )


def _increments(
    design: Design, risk: RiskSets, x: np.ndarray, rows: np.ndarray, to_user: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each event's jump of the coefficients, NaN where rank is lost, and Aalen's test weights."""
    size, w, time_index = x.shape[1], design.row_weights, risk.time_index[rows]
    first, second = np.triu_indices(size)
    if len(rows) * len(first) > MAX_CELLS:
        raise AftsemError(
            f"{size - 1} covariates are too many for aareg with {len(rows):,} events. Use fewer."
        )
    products = np.empty((len(first), len(rows)))
    for product, j, k in zip(products, first, second, strict=True):
        product[:] = risk.at_risk(w * x[:, j] * x[:, k])[time_index]
    jumps, test_weights = np.full((2, len(rows), size), np.nan)
    for begin in range(0, len(rows), step := max(_BLOCK // size**2, 1)):
        block = products[:, begin : begin + step].T
        grams = np.empty((len(block), size, size))
        grams[:, first, second] = grams[:, second, first] = block
        values, vectors = np.linalg.eigh(grams)
        regular = values[:, 0] > 1e-11 * values[:, -1]
        values, vectors = values[regular, None], vectors[regular]
        events = begin + np.flatnonzero(regular)
        rotated = to_user @ vectors
        projected = (w[:, None] * x)[rows[events], None] @ vectors
        sums = (rotated * projected / values).sum(axis=2)
        # The intercept of a group without events is zero, not round-off that a test could find.
        noise = np.sqrt((rotated**2 / values).sum(axis=2) * (projected**2 / values).sum(axis=2))
        jumps[events] = np.where(np.abs(sums) > 1e-10 * noise, sums, 0)
        test_weights[events] = 1 / (rotated**2 / values).sum(axis=2)
    return jumps, test_weights
