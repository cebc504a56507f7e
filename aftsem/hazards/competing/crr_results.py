"""What crr returns. Its curves are one minus the incidence, so the shared predictions serve."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...diagnostics import Diagnostic, note
from ...formula.causes import as_list
from ...inference.record import EffectScale, Record
from ...inference.times import PARTS
from ...numerics.risk_sets.partial_likelihood import Maximum
from ...numerics.risk_sets.subdistribution import baseline_influence, score_influence
from ...numerics.risk_sets.sums import group_sums
from ...numerics.whitening import Whitening
from ...reporting.summary import Summary, convergence_line
from ...results.predictions import Predictions
from ..cox.breslow import knot_indices
from ..cox.cox_curves import CoxCurves, LinearRisk, pooled_units
from ..cox.cox_results import HazardRatioResults
from .censoring import censoring_curves

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MEANING = (
    "A subdistribution hazard ratio above 1 means a higher incidence of cause {cause}. It is not a "
    "ratio of rates among those still free of events, nor a ratio of risks: a covariate can raise "
    "it merely by preventing the other causes."
)
_REFUSALS = {
    "predict_rmst": "A mean time of life needs all the causes. For the time lost to this "
    "one, use contrast(tau=) or cuminc(...).time_lost().",
    "plot_survival": "A crr fit knows one cause alone. Use plot_incidence().",
    "plot_adjusted_survival": "A crr fit knows one cause. Use plot_adjusted_incidence().",
}


class IncidenceCurves(CoxCurves):
    """Their standard errors come from the rows' influence, also through the censoring weights."""

    def survival_limits(self, *_: Any) -> None:  # type: ignore[override]
        return None

    def quantile_limits(self, *_: Any) -> None:  # type: ignore[override]
        return None

    def open_limits(self, *_: Any) -> list[Diagnostic]:
        return []

    def _influences(self, kept_knots: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        design, at = self.design, self.at
        units = pooled_units(design)
        weights = design.row_weights if self.robust else np.sqrt(design.row_weights)
        scores = score_influence(at, self.whitening.apply(design.x)) * weights[:, None]
        times = [knots[kept - 1] for knots, kept in zip(knot_indices(at), kept_knots, strict=True)]
        levels = baseline_influence(at, np.concatenate(times), units, weights)
        strata = np.split(levels, np.cumsum([len(kept) for kept in kept_knots])[:-1], axis=1)
        increments = np.hstack([np.diff(stratum, axis=1, prepend=0) for stratum in strata])
        return group_sums(scores, units), increments

    @property
    def _has_influences(self) -> bool:
        return True


def _complement(table: pd.DataFrame, interval: bool) -> pd.DataFrame:
    if not interval:
        return 1 - table
    return pd.concat([1 - table[PARTS[k]] for k in (0, 2, 1)], axis=1, keys=PARTS)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class CrrResults(HazardRatioResults):
    """A fitted Fine-Gray model, as `crr` returns it.

    Its plots, `contrast` and `predict_risk` are of the incidence. `predict_survival_function` and
    `adjusted_survival` give one minus that, which counts those who ended in other causes too.

    Attributes
    ----------
    converged : bool
        Whether the iterations converged.
    cov_type : {"sandwich", "robust"}
        ``robust`` where the weights are sampling weights, or there are clusters.
    """

    converged: bool
    _order: np.ndarray = field(repr=False)  # of the rows in `_maximum`
    _whitening: Whitening = field(repr=False)
    _maximum: Maximum = field(repr=False)
    _whitened_covariance: np.ndarray = field(repr=False)

    @cached_property
    def _record(self) -> Record:
        design, order = self._design, self._order
        parts = self._maximum, self._whitening, self._whitened_covariance
        robust, finite = self.cov_type == "robust", bool(np.isfinite(self._params).all())
        values = [v if v.lstrip("-").isdigit() else repr(v) for v in self._cause_values]
        comparison = f"== {values[0]}" if len(values) == 1 else f"%in% c({', '.join(values)})"
        meaning = note(
            "subdistribution hazard",
            _MEANING.format(cause=self.cause),
            f"For rates, use coxph with status {comparison}.",
        )
        return self._regression_record(
            method="crr",
            converged=self.converged,
            refusals=_REFUSALS,
            effect_scale=EffectScale("Subdistribution hazard ratio", 1.0),
            estimator=LinearRisk.of(self._whitening, self._maximum.path[-1]),
            make_curves=lambda: IncidenceCurves.of(
                design.take(order), *parts, robust=robust, finite=finite
            ),
            remarks=lambda: [meaning],
        )

    @property
    def _cause_values(self) -> list[str]:
        assert self._design.recipe.causes is not None
        return as_list(self._design.recipe.causes.cause)

    @property
    def cause(self) -> str:
        """The cause whose incidence is modelled, as text. Several are joined by "or"."""
        return " or ".join(self._cause_values)

    @property
    def iters(self) -> int:
        """The number of Newton steps."""
        return len(self._maximum.path) - 1

    def _censoring_facts(self) -> dict[str, str]:
        design = self._design
        groups = ["stratum"] * (design.strata is not None)
        if design.censoring_groups is not None:
            groups.append(design.censoring_groups_from or "the given groups")
        count = len(censoring_curves(self._maximum.at.model).bounds) - 1
        return {"Censoring curves": f"{count:,}, by {' and '.join(groups)}"} if groups else {}

    def summary(self, alpha: float = 0.05) -> Summary:
        """The fit and its coefficient table, with intervals of level ``1 - alpha``."""
        by_cluster = "" if self._design.cluster is None else ", by cluster"
        facts = {
            "Cause": self.cause,
            **self._censoring_facts(),
            "Convergence": convergence_line(self.converged, self.iters),
            "Standard errors": "sandwich, adjusted for the estimated censoring weights"
            + by_cluster,
            "exp(coef)": "the subdistribution hazard ratio",
            "Wald test": self._overall_wald(),
        }
        return self._summary(
            "Fine-Gray model of cumulative incidence", facts, [self._table_with_ratios(alpha)]
        )

    def predict_incidence(
        self, newdata: Any = None, times: Any = None, **options: Any
    ) -> pd.DataFrame:
        """Predict the share that has had this cause by each time.

        The `options` and the layout are those of `predict_survival_function`, but for ``given``.
        """
        curves = self.predict_survival_function(newdata, times, **options)
        return _complement(curves, options.get("interval", False))

    def adjusted_incidence(self, variable: str, times: Any = None, **options: Any) -> pd.DataFrame:
        """Average the incidence of all rows, with one column set to each of its values.

        The `options` and the layout are those of `adjusted_survival`.
        """
        curves = self.adjusted_survival(variable, times, **options)
        return _complement(curves, options.get("interval", False))

    def plot_incidence(self, newdata: Any, times: Any = None, **options: Any) -> Axes:
        """Draw the incidence for each row of `newdata`, with the `options` of ``plot_survival``."""
        return Predictions.plot_survival(self, newdata, times, **options)

    def plot_adjusted_incidence(self, variable: str, times: Any = None, **options: Any) -> Axes:
        """Draw `adjusted_incidence`, with the `options` of ``plot_adjusted_survival``."""
        return Predictions.plot_adjusted_survival(self, variable, times, **options)
