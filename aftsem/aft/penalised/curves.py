"""The survival curves of a penalised fit: those of any rank fit, without intervals."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from ...errors import AftsemError
from ...formula.design import Design
from ...formula.recipe import NewRows
from ...numerics.risk_sets.sums import RiskSets
from ..fitting.curves import ShiftedModel
from ..ranks.distribution import ResidualCurve
from .path import response

NO_INFERENCE = (
    "A penalised fit has no standard errors, intervals or p-values: its coefficients are shrunken, "
    "and were selected on the same rows. For those, fit aftsem() with the selected terms to other "
    "rows."
)
_TIED_WITHIN = 1e-7  # of the response's spread: how nearly the solver leaves tied residuals equal


@dataclass(frozen=True)
class CentredRows:
    """What `ShiftedModel` asks of a problem, for coefficients in the user's units."""

    design: Design
    centre: np.ndarray

    def location(self, rows: NewRows, beta: np.ndarray) -> np.ndarray:
        used = np.flatnonzero(beta)
        location = rows.offset + (rows.x[:, used] - self.centre[used]) @ beta[used]
        return np.where(np.isnan(rows.x).any(axis=1), np.nan, location)


@dataclass(frozen=True)
class PenalisedCurves(ShiftedModel):
    problem: Any  # CentredRows
    fit: Any = None  # only draws need these two
    errors: Any = None

    has_intervals = False

    def draws(self, *arguments: Any, **options: Any) -> NoReturn:
        raise AftsemError(NO_INFERENCE)


def curves_of(design: Design, params: np.ndarray) -> PenalisedCurves:
    weights = design.row_weights / design.row_weights.mean()
    rows = CentredRows(design, weights @ design.x / len(design))
    residuals = design.time - rows.location(design.rows_for(None), params)
    tolerance = _TIED_WITHIN * (float(response(design).std()) or 1.0)
    risk = RiskSets(residuals, tolerance=tolerance)
    hazard = np.minimum(risk.total(weights * design.event) / risk.at_risk(weights), 1)
    curve = ResidualCurve(risk.times, np.cumprod(1 - hazard), tolerance, design.recipe.scale)
    return PenalisedCurves(rows, curve, params)
