"""Residuals of Cox's model, and the check of proportional hazards that rests on them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...errors import AftsemError
from ...inference.hypotheses import critical_value
from ...inference.results import residual_kind
from ...plots.canvas import panels_for
from ...plots.scatter import draw_smoothed, label_with_times
from ...reporting.summary import p_value
from ..follow_up import time_axes
from .proportionality import coefficient_paths, proportionality_tests, transformed_time
from .relative_risk import require_coefficients

if TYPE_CHECKING:
    from .coxph_results import CoxphResults
    from .relative_risk import CoxFit

_ROW_RESIDUALS = ("martingale", "deviance", "cox-snell")
_RESIDUALS = (*_ROW_RESIDUALS, "schoenfeld", "scaled-schoenfeld", "score", "dfbeta")


def row_residuals(self: CoxFit, kind: str = "martingale") -> pd.Series:
    """The ``martingale``, ``deviance`` or ``cox-snell`` residuals of the rows used."""
    kind, design, fit = residual_kind(kind, _ROW_RESIDUALS), self._design, self._at
    martingale = design.event - fit.expected
    if kind == "deviance":
        logs = np.log(fit.expected, out=np.zeros(self.nobs), where=design.event)
        return self._per_row(np.sign(martingale) * np.sqrt(np.abs(2 * (martingale + logs))), kind)
    return self._per_row(martingale if kind == "martingale" else fit.expected, kind)


def residuals(self: CoxphResults, kind: str = "martingale") -> pd.Series | pd.DataFrame:
    """Residuals of the rows used, as R defines them.

    Parameters
    ----------
    kind : str
        ``martingale``, ``deviance`` and ``cox-snell`` give a Series. ``score`` and ``dfbeta``
        give a column for each coefficient. So do ``schoenfeld`` and ``scaled-schoenfeld``,
        with a row for each event, in order of stratum and time.
    """
    kind, design, fit = residual_kind(kind, _RESIDUALS), self._design, self._at
    if kind in _ROW_RESIDUALS:
        return row_residuals(self, kind)
    x, inverse = (
        design.x - self._whitening.center,
        self._whitening.covariance(self._maximum.inverse),
    )
    if kind in ("score", "dfbeta"):
        values = fit.score_residuals(x)
        values = values if kind == "score" else design.row_weights[:, None] * values @ inverse
        return pd.DataFrame(values, index=design.index, columns=design.names)
    values = fit.schoenfeld(x)
    if kind == "scaled-schoenfeld":
        values = self._params + values @ inverse * fit.model.step_weight.sum()
    order = np.argsort(fit.model.risk.slot[design.event], kind="stable")
    return pd.DataFrame(
        values[order], pd.Index(design.time[design.event][order], name="time"), design.names
    )


def test_proportionality(self: CoxphResults, transform: str = "km") -> pd.DataFrame:
    """Test whether each term's coefficient changes with time, as R's ``cox.zph`` does.

    A fit with robust errors gets the robust version of the test, which R does not have.

    Parameters
    ----------
    transform : {"km", "rank", "identity", "log"}
        The function of time with which the coefficient may change.

    Returns
    -------
    DataFrame
        ``statistic``, ``df`` and ``p_value`` for each term, and for all as ``GLOBAL``.
    """
    require_coefficients(self, "A test of proportionality")
    if not np.isfinite(self._params).all():
        raise AftsemError("A coefficient is infinite. Merge levels or remove its term, and refit.")
    return proportionality_tests(self._design, self._at, transform, self.cov_type == "robust")


def plot_proportionality(
    self: CoxphResults,
    term: str | None = None,
    *,
    transform: str = "km",
    alpha: float = 0.05,
    ax: Any = None,
) -> Any:
    """Draw scaled Schoenfeld residuals over time, with a smooth and its pointwise band.

    The smooth estimates the coefficient at each time, and is level if hazards are proportional.

    Parameters
    ----------
    term : str, optional
        One coefficient. The default is a panel for each.
    transform : {"km", "rank", "identity", "log"}
        The scale of the time axis and of the test, as in `test_proportionality`.
    alpha : float
        The band has the confidence level ``1 - alpha``.
    ax : Axes, or one for each panel, optional

    Returns
    -------
    Axes, or an array of them
    """
    design, model = self._design, self._at.model
    tests, scaled = self.test_proportionality(transform), self.residuals("scaled-schoenfeld")
    rows = np.flatnonzero(design.event)[np.argsort(model.risk.slot[design.event], kind="stable")]
    x = transformed_time(design, transform)[rows]
    grid, smooths, leverage = coefficient_paths(x, scaled.to_numpy(), model.weights[rows])
    # A scaled residual has about the variance of the coefficient, times the number of events.
    variances = np.outer(leverage, np.diag(self._covariance)) * model.step_weight.sum()
    margins = critical_value(alpha) * np.sqrt(variances)
    owners = {
        name: label
        for label, place in design.recipe.coding.term_columns.items()
        for name in design.names[place]
    }
    names, panels = panels_for(term, design.names, ax)
    for name, panel in zip(names, panels, strict=True):
        k, p = design.names.index(name), p_value(tests.loc[owners[name], "p_value"])
        time_axes(design, panel, "Coefficient", f"{name}, p {'' if p[0] == '<' else '= '}{p}")
        panel.axhline(self._params[k], color="black", linestyle="--", linewidth=1, label="fitted")
        draw_smoothed(panel, x, scaled[name].to_numpy(), grid, smooths[:, k], margins[:, k])
        if transform != "identity":
            label_with_times(panel, x, design.time[rows])
    return panels[0] if term else np.array(panels)
