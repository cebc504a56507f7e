"""Kelley's method in a box, for a Gehan loss with too many ties to list. A sort gives a facet."""

from __future__ import annotations

import numpy as np

from .loss import GehanLoss, Point

_MOST_FACETS, _MORE_FACETS_A_COLUMN = 300, 200
_KEPT_FACETS_A_COLUMN = 60  # older ones lie far from the centre, and only slow the programme
_LAST_BOX = 1e-5  # of the response's scale: in it the programme's tolerance is below round-off
_LOSS_DIGITS, _PROGRAMME_DIGITS = 1e-14, 1e-9


def cutting_planes(
    loss: GehanLoss, center: Point, box: float, scale: float
) -> tuple[np.ndarray, bool]:
    """The minimum, and whether the facets prove it to be one."""
    from scipy.optimize import linprog

    p = len(center.beta)
    gradients, values = center.gradient[None], np.zeros(1)  # the facets, relative to the centre
    cost = np.r_[np.zeros(p), 1.0]
    for _ in range(_MOST_FACETS + _MORE_FACETS_A_COLUMN * p):
        unit = np.abs(gradients).max() * box
        if unit == 0:
            return center.beta, True
        model = linprog(
            cost,
            A_ub=np.column_stack([gradients * (box / unit), -np.ones(len(values))]),
            b_ub=-values / unit,
            bounds=[(-1, 1)] * p + [(None, None)],
            options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
        )
        if model.x is None:
            break
        step, promised = model.x[:p] * box, -model.fun * unit
        if promised <= max(_LOSS_DIGITS * loss.pair_weight() * scale, _PROGRAMME_DIGITS * unit):
            if box <= _LAST_BOX * scale:
                return center.beta, True
            box = _LAST_BOX * scale
            continue
        trial = loss.at(center.beta + step, center)
        gain = center.loss - trial.loss
        gradients = np.vstack([gradients, trial.gradient])[-_KEPT_FACETS_A_COLUMN * p :]
        values = np.r_[values, -gain - trial.gradient @ step][-_KEPT_FACETS_A_COLUMN * p :]
        if gain > 0:
            center, values = trial, values + gradients @ step + gain
            box *= 2 if gain > promised / 2 else 1
    return center.beta, False
