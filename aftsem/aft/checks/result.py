"""The outcome of a goodness-of-fit test."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...formula.recipe import Recipe
from ...plots.canvas import axes, folded, plain
from ...plots.curves import draw_paths
from ...plots.estimates import forest
from ...plots.labelling import labelled
from ...reporting.summary import Reportable, Summary, number, p_value

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Paths:
    x: np.ndarray
    observed: np.ndarray
    resampled: np.ndarray


@dataclass(frozen=True, repr=False, eq=False)
class GofResult(Reportable):
    """What `AftsemResults.gof` returns.

    Attributes
    ----------
    kind : str
    statistic, pvalue : float
        Both NaN where the test is not `testable`.
    df : int or None
        Degrees of freedom of the chi-square tests.
    covariate : str or None
    resample : int
        The number of random draws behind the p-value. The chi-square tests need none.
    note : str
        What the test compares, or why it cannot be made.
    """

    kind: str
    statistic: float
    pvalue: float
    df: int | None
    covariate: str | None
    resample: int
    note: str
    _label: str = ""  # of the plot's horizontal axis
    _picture: Paths | pd.DataFrame | None = field(default=None, repr=False)
    _recipe: Recipe | None = field(default=None, repr=False)

    @property
    def testable(self) -> bool:
        """False where the statistic is zero by construction, whatever the data."""
        return not np.isnan(self.pvalue)

    @property
    def _title(self) -> str:
        return f"Goodness of fit: {self.kind}" + (f" of {self.covariate}" if self.covariate else "")

    def summary(self) -> Summary:
        """The statistic and its p-value, for display."""
        if not self.testable:
            return Summary(self._title, {"Result": "not testable"}, [], [self.note])
        name = "supremum" if self.df is None else f"chi2({self.df})"
        facts = {"Result": f"{name} = {number(self.statistic)}, p = {p_value(self.pvalue)}"}
        if self.resample:
            facts["Resamples"] = f"{self.resample:,}"
        return Summary(self._title, facts, [], [self.note])

    @labelled
    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the observed path among resampled ones, or the differences with 95% intervals."""
        picture = self._picture
        if isinstance(picture, Paths):
            ax = axes(ax, self._label, "Cumulative martingale residual")
            draw_paths(ax, picture.x, picture.observed, picture.resampled)
        elif picture is not None:
            ax = forest(
                ax, {"": picture}, self._label, ratios=False, ylabel=self.covariate or "Term"
            )
        else:
            ax = axes(ax, self.covariate or "", "Residual")
        verdict = f"p = {self.pvalue:.3f}" if self.testable else "not testable"
        ax.set_title(plain(folded(f"{self._title}, {verdict}", 60)), fontsize="medium")
        return ax


def not_testable(kind: str, covariate: str | None, reason: str) -> GofResult:
    return GofResult(kind, np.nan, np.nan, None, covariate, 0, reason)
