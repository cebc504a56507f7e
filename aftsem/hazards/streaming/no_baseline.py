"""What a fit on batches can predict: the order of lives, and no curve."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from ...errors import AftsemError
from ...formula.recipe import NewRows
from ...prediction.model import CurveModel


@dataclass(frozen=True)
class NoBaseline(CurveModel):
    params: np.ndarray

    has_intervals = False

    def prognostic_score(self, rows: NewRows) -> np.ndarray:
        return np.asarray(-(rows.x @ self.params + rows.offset))

    def _refuse(self, *arguments: Any, **options: Any) -> NoReturn:
        raise AftsemError(
            "coxph_sgd keeps no rows, so it has no baseline hazard and cannot predict survival. "
            "predict(newdata) gives log hazard ratios. For curves, use coxph."
        )

    survival = quantile = area = draws = follow_up = cautions = _refuse
