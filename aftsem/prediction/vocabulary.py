"""The calls that every regression answers. Each is a function of the fit, written once."""

from __future__ import annotations

from ..inference.results import Results
from .adjusted import contrasts as adjusted
from .effects import plot as effects
from .effects import table as paper
from .individual import predictions as subjects
from .model import CurveModel
from .validation import measures as validation


class Predictions(Results):
    """A result that has survival curves."""

    @property
    def _curves(self) -> CurveModel:
        raise NotImplementedError

    predict_survival_function = subjects.predict_survival_function
    predict_quantile = subjects.predict_quantile
    predict_median = subjects.predict_median
    predict_rmst = subjects.predict_rmst
    plot_survival = subjects.plot_survival
    concordance = validation.concordance
    brier_score = validation.brier_score
    plot_calibration = validation.plot_calibration
    adjusted_survival = adjusted.adjusted_survival
    contrast = adjusted.contrast
    plot_adjusted_survival = adjusted.plot_adjusted_survival
    plot_effect = effects.plot_effect
    table = paper.table
