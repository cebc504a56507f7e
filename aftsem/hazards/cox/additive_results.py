"""What coxph_additive returns."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...errors import check_choice
from ...formula.recipe import NewRows
from ...inference.record import Record
from ...inference.times import as_times, thinned
from ...plots.canvas import GREY, axes, panels_for
from ...plots.curves import Curve, draw_curves
from ...plots.labelling import labelled
from ...reporting.summary import Summary
from .breslow import SmoothRiskModel, baselines, stratum_ends
from .cox_curves import LinearRisk
from .cox_results import CoxResults

_NOT_NESTABLE = (
    "anova cannot test coxph_additive: its functions have no count of parameters. Fit coxph with "
    "ns() terms."
)


@dataclass(frozen=True)
class SmoothRisk(LinearRisk):
    bends: dict[int, tuple[np.ndarray, np.ndarray]]

    @property
    def at_zero(self) -> float:
        """A smooth term is at its mean there, and not at zero."""
        linear = [k for k in range(len(self.slopes)) if k not in self.bends]
        return float(-self.center[linear] @ self.slopes[linear])

    def __call__(self, rows: NewRows) -> np.ndarray:
        bends = sum(np.interp(rows.x[:, column], *bend) for column, bend in self.bends.items())
        return np.asarray(super().__call__(rows) + bends)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class CoxphAdditiveResults(CoxResults):
    """A fitted additive Cox model, as `coxph_additive` returns it.

    `params` holds the linear terms' coefficients and, for each smooth term, the slope of its best
    straight line. Each function has mean zero over the rows.

    Attributes
    ----------
    ties : str
        The method for tied event times.
    converged : bool
        Whether the iterations converged.
    iters : int
        The number of iterations.
    """

    _center: np.ndarray
    _bends: dict[int, tuple[np.ndarray, np.ndarray]]  # by column: nodes, heights

    @cached_property
    def _record(self) -> Record:
        design, at, risk = (
            self._design,
            self._at,
            SmoothRisk(self._center, self._params, self._bends),
        )

        def curves() -> SmoothRiskModel:
            strata = baselines(design, at)
            return SmoothRiskModel(risk, at.shift, strata, stratum_ends(design, strata))

        return self._cox_record(
            method="coxph_additive",
            refusals={"anova": _NOT_NESTABLE},
            smooth_columns=self._bends,
            estimator=risk,
            make_curves=curves,
        )

    @property
    def smooth_terms(self) -> list[str]:
        """The names of the terms that have a smooth function."""
        return [self._design.names[column] for column in self._bends]

    def _function(self, column: int, x: np.ndarray) -> np.ndarray:
        return np.asarray(
            self._params[column] * (x - self._center[column]) + np.interp(x, *self._bends[column])
        )

    def function(self, term: str, at: Any = None) -> pd.Series:
        """A smooth term's log hazard ratio.

        Parameters
        ----------
        term : str
        at : array, optional
            Values of the covariate. The default is a grid over its range. Outside the range, the
            function goes on with the slope of its best line.
        """
        check_choice("smooth term", term, self.smooth_terms)
        column = self._design.names.index(term)
        x = self._bends[column][0] if at is None else as_times("at", at)
        return pd.Series(self._function(column, x), index=pd.Index(x, name=term), name="log_risk")

    def lines(self) -> pd.DataFrame:
        """The least-squares line through each function's values at the rows.

        Returns
        -------
        DataFrame
            ``intercept``, ``slope``, the ``correlation`` of the function with its covariate, and
            the ``residual_variance`` about the line.
        """
        rows = []
        for column in self._bends:
            x, slope = self._design.x[:, column], self._params[column]
            moments = np.cov(x, self._function(column, x), aweights=self._design.weights, ddof=0)
            correlation = moments[0, 1] / np.sqrt(moments[0, 0] * moments[1, 1])
            about_line = moments[1, 1] * (1 - correlation**2)
            rows.append((-slope * self._center[column], slope, correlation, about_line))
        return pd.DataFrame(
            rows, self.smooth_terms, ["intercept", "slope", "correlation", "residual_variance"]
        )

    def summary(self, alpha: float = 0.05) -> Summary:
        """The coefficients, with intervals of level ``1 - alpha``, and the best straight lines."""
        facts = {"Smooth terms": ", ".join(self.smooth_terms), **self._facts()}
        tables = [self._coefficient_table(alpha), self.lines()]
        return self._summary("Additive Cox model", facts, tables)

    @labelled
    def plot(self, term: str | None = None, *, ax: Any = None) -> Any:
        """Draw each function with its best straight line, above ticks at the data.

        Parameters
        ----------
        term : str, optional
            The default is a panel for each smooth term.
        ax : Axes, or one for each panel, optional

        Returns
        -------
        Axes, or an array of them
        """
        names, grid = panels_for(term, self.smooth_terms, ax)
        for name, panel in zip(names, grid, strict=True):
            function, line = self.function(name), self.lines().loc[name]
            x = function.index.to_numpy()
            curves = [
                Curve("function", x, function.to_numpy()),
                Curve("best line", x, line["intercept"] + line["slope"] * x),
            ]
            draw_curves(axes(panel, name, "Log hazard ratio"), curves, steps=False)
            ticks = thinned(self._design.x[:, self._design.names.index(name)], 300)
            heights = np.full(len(ticks), 0.02)
            panel.plot(ticks, heights, "|", color=GREY, transform=panel.get_xaxis_transform())
        return grid[0] if term else np.array(grid)
