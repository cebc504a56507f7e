"""How well a model predicts."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..numerics.concordance import concordance as harrell
from ..numerics.risk_sets import RiskSets

if TYPE_CHECKING:
    from .vocabulary import Predictions


def concordance(self: Predictions) -> float:
    """Harrell's C: the share of comparable pairs whose lives the model puts in order."""
    design = self._design
    longevity = self._curves.longevity(design.rows_for(None))
    risk = RiskSets(design.time, design.start, design.strata)
    return harrell(longevity, design.event, design.row_weights, risk)
