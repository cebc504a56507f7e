"""The calls that every regression answers. Each is a function of the fit, written once."""

from __future__ import annotations

from ..inference.results import Results
from . import subjects, validation
from .model import CurveModel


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
