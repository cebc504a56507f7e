"""The Gehan loss with its kinks rounded by a quartic (Chung, Long and Johnson 2013)."""

from __future__ import annotations

import numpy as np

from ...numerics.gehan.loss import GehanLoss, Point
from ...numerics.gehan.quartic_sums import quartic_correction
from ...numerics.symmetric import weighted_gram
from ..control import AftsemControl
from ..fitting.method import Estimate
from ..fitting.sample import Sample
from ..ranks.optimiser import OPTIMISER_OPTIONS, descend, root_inverse
from .gehan import Gehan


def _on_one_axis(loss: GehanLoss, point: Point, width: float) -> np.ndarray:
    """The sorted residuals, with the strata laid end to end and out of each other's reach."""
    if loss.strata is None:
        return point.residuals
    gaps = np.minimum(np.diff(point.residuals, prepend=0), 2 * width)
    gaps[loss.bounds[:-1]] = 2 * width
    return np.asarray(gaps.cumsum())


def smoothed(loss: GehanLoss, point: Point, width: float) -> tuple[float, np.ndarray]:
    """The smoothed loss and its gradient, from the plain ones at `point`."""
    order = point.order
    excess, multipliers, rows = quartic_correction(
        _on_one_axis(loss, point, width), loss.a[order], loss.w[order], width
    )
    return point.loss + excess, point.gradient - multipliers @ loss.z[order[rows]]


def _axes(loss: GehanLoss, point: Point, width: float, unit: float) -> np.ndarray:
    """Directions in which the curvature is near 1, judged by the neighbours that are at a tie."""
    close = np.flatnonzero(np.diff(_on_one_axis(loss, point, width)) < width)
    i, j = point.order[close], point.order[close + 1]
    d, weight = loss.z[j] - loss.z[i], loss.a[i] * loss.w[j] + loss.a[j] * loss.w[i]
    curvature = weighted_gram(d, weight) * (0.75 / max(weight.sum(), unit / width / 1e6))
    return root_inverse(curvature + 1e-4 * np.eye(len(curvature)))


class GehanPoly(Gehan):
    title = "Gehan ranks, polynomial smoothing"
    options = Gehan.options | OPTIMISER_OPTIONS | {"gehan_eps"}

    @classmethod
    def solve(cls, sample: Sample, start: np.ndarray, control: AftsemControl) -> Estimate:
        # The minimum lies within a few widths of Gehan's. From afar an optimiser stalls on kinks.
        exact = super().solve(sample, start, control)
        loss, width = sample.arranged(exact.beta).gehan_loss(), control.gehan_eps
        origin = loss.at(exact.beta)
        if origin.loss <= sample.tolerance * loss.pair_weight():
            return exact  # a perfect fit, in which smoothing would make up residuals
        near = origin if width * len(loss.y) < 30 * origin.spread() else None
        base, gradient = smoothed(loss, origin, width)
        # A pair at a tie adds 3/16 of a width to the loss, so this is about the width times
        # their weight.
        unit = max((base - origin.loss) * 16 / 3, width * loss.pair_weight() / len(loss.y) ** 2)
        axes = width * _axes(loss, origin, width, unit)
        seen = {np.zeros(len(start)).tobytes(): (0.0, gradient @ axes / unit)}

        def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
            if x.tobytes() not in seen:
                value, slope = smoothed(loss, loss.at(exact.beta + axes @ x, near), width)
                seen[x.tobytes()] = (value - base) / unit, slope @ axes / unit
            return seen[x.tobytes()]

        # The loss has 14 good digits, and a line search cannot see past them.
        visible = np.sqrt(1e-14 * base / unit)
        tolerance = max(min(1e-8 * sample.scale / width, 1e-2), visible, 1e-7)
        x, iterations, ran_out = descend(objective, len(start), tolerance, control)
        stationary = np.abs(objective(x)[1]).max() <= 30 * tolerance or width <= 1e-9 * sample.scale
        converged = bool(exact.converged and stationary and not ran_out)
        return Estimate(exact.beta + axes @ x, iterations, converged)
