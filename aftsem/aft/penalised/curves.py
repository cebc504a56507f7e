"""The survival curves of a penalised fit: those of any rank fit, without intervals."""

from __future__ import annotations

from typing import NoReturn

import numpy as np

from ...errors import AftsemError
from ...formula.design import Design
from ...formula.recipe import NewRows
from ...inference.parallel import Seed
from ..fitting.curves import AftCurveModel, Responses
from ..ranks.distribution import ResidualCurve
from .path import response

NO_INFERENCE = (
    "A penalised fit has no standard errors, intervals or p-values: its coefficients are shrunken, "
    "and were selected on the same rows. For those, fit aftsem() with the selected terms to other "
    "rows."
)
_TIED_WITHIN = 1e-7  # of the response's spread: how nearly the solver leaves tied residuals equal


def _refuse_draws(alpha: float, count: int, seed: Seed) -> NoReturn:
    raise AftsemError(NO_INFERENCE)


def curves_of(design: Design, params: np.ndarray) -> AftCurveModel:
    weights, used = design.row_weights / design.row_weights.mean(), np.flatnonzero(params)
    centre = weights @ design.x[:, used] / len(design)

    def location(rows: NewRows) -> np.ndarray:
        linear = rows.offset + (rows.x[:, used] - centre) @ params[used]
        return np.where(np.isnan(rows.x).any(axis=1), np.nan, linear)

    residuals = design.time - location(design.rows_for(None))
    tolerance = _TIED_WITHIN * (float(response(design).std()) or 1.0)
    curve = ResidualCurve.of(residuals, design.event, weights, tolerance)

    def responses(rows: NewRows) -> Responses:
        return Responses(location(rows), 1.0, curve, design.recipe.scale)

    return AftCurveModel(responses, design, _refuse_draws, has_intervals=False)
