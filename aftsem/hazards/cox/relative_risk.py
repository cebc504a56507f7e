"""The hazard ratios of Cox's model and of its additive version. Both results bind these."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...errors import AftsemError
from ...plots.estimates import forest

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .additive_results import CoxphAdditiveResults
    from .coxph_results import CoxphResults

    CoxFit = CoxphResults | CoxphAdditiveResults


def require_coefficients(fit: CoxFit, call: str) -> None:
    if not fit._design.names:
        raise AftsemError(f"{call} needs coefficients, and this model has none. Add a covariate.")


def hazard_ratios(self: CoxFit, alpha: float = 0.05) -> pd.DataFrame:
    """The factor by which one unit of each covariate multiplies the hazard.

    Returns
    -------
    DataFrame
        Columns ``hazard_ratio``, ``conf_low``, ``conf_high`` and ``p_value``.
    """
    return self._ratios("hazard_ratio", alpha)


def predict(self: CoxFit, newdata: Any = None) -> pd.Series:
    """The log hazard ratio of each row against the baseline. The covariates are not centred."""
    rows = self._design.rows_for(newdata)
    log_risk = self._log_risk(rows) - self._baseline_log_risk(False)
    with np.errstate(invalid="ignore"):
        for k in np.flatnonzero(np.isinf(self._params)):
            log_risk += np.where(rows.x[:, k] == 0, 0, rows.x[:, k] * self._params[k])
    return pd.Series(log_risk, index=rows.index, name="log_risk")


def plot_hazard_ratios(
    self: CoxFit,
    *,
    terms: Any = None,
    numbers: bool = True,
    alpha: float = 0.05,
    ax: Axes | None = None,
) -> Axes:
    """Draw the hazard ratios and their intervals as a forest plot.

    Parameters
    ----------
    terms : str or list of str, optional
        Those to show. The default is all.
    numbers : bool
        Print each ratio and its interval beside it.
    alpha : float
        The intervals have the confidence level ``1 - alpha``.
    ax : Axes, optional
        Where to draw. The default is a new figure.
    """
    require_coefficients(self, "plot_hazard_ratios")
    label = f"Hazard ratio, with {100 * (1 - alpha):g}% interval"
    tables = {self.method: self.hazard_ratios(alpha)}
    return forest(
        ax,
        tables,
        label,
        ratios=True,
        terms=terms,
        numbers=numbers,
        term_columns=[self._design.recipe.coding.term_columns],
    )
