"""From a design to its path of coefficients, through standardised columns."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...formula.design import Design
from ...numerics.gehan.loss import GehanLoss
from ...numerics.penalised.path import gehan_path, origin, penalised_minimum
from ...numerics.penalised.step import Penalty

_PENALTIES = 50
_LAST_IF_WIDE, _LAST_IF_TALL = 0.05, 0.001  # of the first penalty that keeps the lasso at zero
_LEAST_L1_RATIO = 0.001  # a ridge alone never reaches zero, so its path starts where this would
_START_MARGIN = 1e-6  # at the threshold itself, zero is not the only minimum
_START_HALVINGS = 8
_NO_SLOPE = 1e-10
_CONSTANT_BELOW = 1e-13  # a column's spread, against its size


@dataclass(frozen=True)
class PenaltyShape:
    """The penalty, apart from its overall size."""

    l1_ratio: float
    weights: np.ndarray

    def times(self, size: float) -> Penalty:
        return Penalty(size * self.l1_ratio * self.weights, size * (1 - self.l1_ratio))


@dataclass(frozen=True, kw_only=True)
class CoefficientPath:
    """A row or an entry for each penalty."""

    penalties: np.ndarray
    coefficients: np.ndarray  # in the user's units
    objective: np.ndarray
    loss: np.ndarray
    certified: np.ndarray
    spreads: np.ndarray  # of the columns; zero for a constant one


def response(design: Design) -> np.ndarray:
    return design.time if design.offset is None else design.time - design.offset


def standardised(
    design: Design, rows: slice | np.ndarray = slice(None)
) -> tuple[GehanLoss, np.ndarray]:
    """The mean loss over pairs of these rows, on the columns that vary; and every spread."""
    weights = design.row_weights[rows] / design.row_weights[rows].sum()
    z = np.array(design.x[rows], order="F")
    centre, count = weights @ z, len(z)
    z -= centre
    z -= weights @ z  # what round-off left of the mean
    spreads = np.sqrt(np.einsum("i,ij,ij->j", weights, z, z) * count / max(count - 1, 1))
    spreads[spreads <= _CONSTANT_BELOW * np.abs(centre)] = 0
    if not spreads.all():
        z = z[:, spreads > 0]
    z /= spreads[spreads > 0]
    y = response(design)[rows]
    return GehanLoss(y - weights @ y, z, weights * design.event[rows], weights), spreads


def fit_path(
    design: Design, shape: PenaltyShape, sizes: np.ndarray, rows: slice | np.ndarray
) -> CoefficientPath:
    loss, spreads = standardised(design, rows)
    varies = spreads > 0
    penalties = [shape.times(size)[varies] for size in sizes]
    points = gehan_path(loss, penalties)
    coefficients = np.zeros((len(sizes), len(spreads)))
    coefficients[:, varies] = np.array([point.beta for point in points]) / spreads[varies]
    losses = np.array([point.loss for point in points])
    penalty_values = [
        penalty.at(point.beta) for penalty, point in zip(penalties, points, strict=True)
    ]
    return CoefficientPath(
        penalties=sizes,
        coefficients=coefficients,
        objective=losses + penalty_values,
        loss=losses,
        certified=np.array([point.certified for point in points]),
        spreads=spreads,
    )


def default_penalties(design: Design, shape: PenaltyShape) -> np.ndarray:
    """Evenly in the logarithm, from one at which every penalised coefficient is zero."""
    loss, spreads = standardised(design)
    weights, share = shape.weights[spreads > 0], max(shape.l1_ratio, _LEAST_L1_RATIO)
    free = weights == 0
    of_free = replace(loss, z=loss.z[:, free])

    def needed(size: float) -> float:
        """To hold the weighted columns at zero, once the others are fitted under this penalty."""
        point = origin(of_free)
        if free.any():
            alone = Penalty(np.zeros(free.sum()), size * (1 - shape.l1_ratio))
            point = penalised_minimum(of_free, alone, point, np.zeros(free.sum(), bool))
        slopes = np.abs(point.multipliers @ loss.z)[~free]
        return float(np.max(slopes / weights[~free], initial=0)) * (1 + _START_MARGIN) / share

    first = needed(0)
    # A ridge makes the fit of the unweighted columns depend on the penalty.
    if free.any() and shape.l1_ratio < 1 and first > _NO_SLOPE:
        low, first = 0.0, 2 * first
        while needed(first) > first:
            low, first = first, 2 * first
        for _ in range(_START_HALVINGS):
            middle = (low + first) / 2
            low, first = (middle, first) if needed(middle) > middle else (low, middle)
    first = first if first > _NO_SLOPE else 1.0  # no column has a slope: any penalty will do
    last = _LAST_IF_WIDE if len(weights) >= design.event.sum() else _LAST_IF_TALL
    return np.geomspace(first, first * share * last, _PENALTIES)
