"""The calls that every regression answers, or says why it cannot."""

from .adjusted.contrasts import AdjustedCurves
from .effects.plot import EffectPlot
from .effects.subgroups import Subgroups
from .effects.table import EffectTable
from .individual.predictions import IndividualPredictions
from .validation.measures import ValidationMeasures
from .validation.optimism import Optimism

NEED_CURVES = (
    "predict_survival_function", "predict_quantile", "predict_median", "predict_rmst",
    "predict_cumulative_hazard", "predict_risk", "plot_survival", "brier_score",
    "integrated_brier_score", "plot_calibration",
    "adjusted_survival", "contrast", "plot_adjusted_survival",
)  # fmt: skip


class Predictions(
    IndividualPredictions,
    AdjustedCurves,
    ValidationMeasures,
    Optimism,
    EffectPlot,
    EffectTable,
    Subgroups,
):
    """A model supplies `_curves`, and names in `_refusals` the calls that it cannot answer."""
