"""Martingale residuals and leverage, on the scale of the residuals."""

from __future__ import annotations

import numpy as np

from ..fitting.sample import Sample
from ..ranks.process import hazard_jumps


def cumulative_hazard(sample: Sample, beta: np.ndarray) -> np.ndarray:
    """The Nelson–Aalen estimate at each row's own residual."""
    risk = sample.risk_sets(beta)
    return risk.exposure(hazard_jumps(sample, risk)[1])


def leverage(sample: Sample, beta: np.ndarray) -> np.ndarray:
    """The diagonal of ``X (X'WQX)^-1 X'WQ``, where Q imputes the residuals (Smith 2004).

    Q is never stored: a censored row hands its weight to the events above it.
    """
    risk, w = sample.risk_sets(beta), sample.weights
    donor = ~sample.event & (risk.slot < risk.size - 1)  # the largest residual counts as an event
    at_risk = risk.at_risk(w)
    survival = np.cumprod(1 - risk.total(w * ~donor) / at_risk)
    mass = ~donor * w * (np.r_[1, survival[:-1]] / at_risk)[risk.slot]
    x = np.column_stack([np.ones(len(w)), sample.z])
    handed = risk.total(
        x * np.divide(w, survival[risk.slot], out=np.zeros(len(w)), where=donor)[:, None]
    )
    received = (handed.cumsum(axis=0) - handed)[risk.slot]
    columns = x * (w * ~donor)[:, None] + mass[:, None] * received
    return np.einsum("ij,ij->i", x @ np.linalg.pinv(columns.T @ x), columns)
