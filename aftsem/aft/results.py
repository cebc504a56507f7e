"""The result of an AFT fit. Its estimates and predictions are inherited; its checks are here."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..inference.parallel import Runner, Seed
from ..inference.results import residual_kind
from ..plots.canvas import axes, panels, plain
from ..plots.estimates import forest
from ..plots.scatter import draw_leverage, draw_residuals
from .checks import influence, run_test
from .checks.covariate import find_covariate
from .checks.result import GofResult
from .predictions import Predictions

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RESIDUALS = ("raw", "imputed", "martingale", "cox-snell", "dfbeta")


class AftsemResults(Predictions):
    """A fitted AFT model, as `aftsem` returns it. It cannot be changed, and it can be pickled.

    Attributes
    ----------
    converged : bool
    cov_type : {"sandwich", "heller", "resampling", "none"}
        ``sandwich`` stands for both the model's errors and the robust ones: see `robust`.
    """

    def residuals(self, kind: str = "imputed") -> pd.Series | pd.DataFrame:
        """Residuals of the rows used.

        Parameters
        ----------
        kind : {"imputed", "raw", "martingale", "cox-snell", "dfbeta"}
            ``raw`` is the response less the fitted value, and a lower bound where censored.
            ``imputed`` puts the expected value in its place. ``cox-snell`` is the cumulative
            hazard of the residuals, and ``martingale`` is the status less that. ``dfbeta`` is the
            coefficients less what they would be without the row, to first order.

        Returns
        -------
        Series, or for ``dfbeta`` a DataFrame with a column for each coefficient
        """
        kind, problem, fit = residual_kind(kind, _RESIDUALS), self._problem, self._fit
        if kind == "imputed":
            return self.resid
        if kind == "dfbeta":
            changes = problem.spread(fit.score().influence, 0.0) @ problem.reduced.matrix.T
            changes[:, problem.infinite] = np.nan
            return pd.DataFrame(changes, index=self._design.index, columns=self._design.names)
        if kind == "raw":
            return self._per_row(self._design.time - self.fittedvalues.to_numpy(), kind)
        hazard = problem.spread(influence.cumulative_hazard(fit.sample, fit.beta), 0.0)
        return self._per_row(hazard if kind == "cox-snell" else self._design.event - hazard, kind)

    @property
    def _leverage_threshold(self) -> float:
        return 2 * (len(self._params) + 1) / self.nevents

    def leverage(self) -> pd.DataFrame:
        """The hat values of least squares on the imputed response. Censored rows have none.

        Returns
        -------
        DataFrame
            Columns ``leverage`` and ``influential``, which is True above twice the mean of the
            events, ``2(p + 1)/events``.
        """
        values = self._problem.spread(influence.leverage(self._fit.sample, self._fit.beta), 0.0)
        columns = {"leverage": values, "influential": values > self._leverage_threshold}
        return pd.DataFrame(columns, index=self._design.index)

    def gof(
        self, kind: str = "omnibus", covariate: Any = None, *, groups: int = 2, resample: int = 500,
        seed: Seed = None, n_jobs: int | None = None, progress: bool | str = "auto",
    ) -> GofResult:  # fmt: skip
        """Test whether the model fits. A small p-value speaks against it.

        Parameters
        ----------
        kind : {"omnibus", "form", "link", "residual-means", "distance"}
            ``form`` asks whether one covariate acts linearly, ``link`` whether the linear
            predictor does, and ``omnibus`` whether the residuals have one distribution whatever
            the covariates. ``residual-means`` compares groups of one covariate, and ``distance``
            the log-rank and least-squares estimates.
        covariate : str or array
            For ``form`` and ``residual-means``: a column that the formula reads, a coefficient's
            name, or the values of a variable outside the model.
        groups : int
            For ``residual-means``: 2 cuts a numeric covariate at its median, 4 at its quartiles.
        resample : int
            The number of random paths for ``omnibus``, ``form`` and ``link``. None is a refit.
        seed, n_jobs, progress
            As in `aftsem`.

        Returns
        -------
        GofResult

        Examples
        --------
        >>> from aftsem import aftsem, datasets
        >>> fit = aftsem("Surv(log(time), status) ~ age + t5", datasets.load("stanford"))
        >>> fit.gof("form", covariate="age", seed=1).pvalue < 0.05
        True
        """
        runner = Runner(n_jobs, progress)
        return run_test(self._problem, self._fit, kind, covariate, groups, resample, seed, runner)

    def plot_time_ratios(self, *, alpha: float = 0.05, ax: Axes | None = None) -> Axes:
        """Draw the time ratios and their intervals as a forest plot."""
        return time_ratio_forest({self.method: self}, alpha, ax)

    def plot_residuals(
        self, kind: str = "raw", covariate: Any = None, *, ax: Axes | None = None
    ) -> Axes:
        """Draw residuals against the fitted values or a covariate, with censored rows marked.

        Parameters
        ----------
        kind : {"raw", "imputed", "martingale", "cox-snell"}
        covariate : str or array, optional
            As in `gof`.
        ax : Axes, optional
        """
        kind, rows = residual_kind(kind, _RESIDUALS[:-1]), self._problem.rows
        chosen = None if covariate is None else find_covariate(self._problem, covariate)
        x = self.fittedvalues.to_numpy()[rows] if chosen is None else chosen.values
        ax = axes(ax, "Fitted value" if chosen is None else chosen.name, f"{kind.title()} residual")
        if chosen is not None and chosen.levels is not None:
            ax.set_xticks(range(len(chosen.levels)), [plain(level) for level in chosen.levels])
        y, event = self.residuals(kind).to_numpy()[rows], self._design.event[rows]
        return draw_residuals(ax, x, y, event, trend=kind in ("imputed", "martingale"))

    def plot_leverage(self, *, ax: Axes | None = None) -> Axes:
        """Draw each row's leverage, with the influential rows marked."""
        values, flagged = (column.to_numpy() for _, column in self.leverage().items())
        return draw_leverage(
            axes(ax, "Position of the row", "Leverage"), values, flagged, self._leverage_threshold
        )

    def plot_diagnostics(
        self, *, resample: int = 200, seed: Seed = 0, ax: Any = None
    ) -> np.ndarray:
        """Draw four checks: residuals, leverage, and the link and omnibus tests.

        Parameters
        ----------
        resample, seed
            Of the two tests.
        ax : four Axes, optional

        Returns
        -------
        ndarray of Axes
        """
        grid = panels(4, ax)
        self.plot_residuals("imputed", ax=grid[0])
        self.plot_leverage(ax=grid[1])
        for kind, place in zip(("link", "omnibus"), grid[2:], strict=True):
            self.gof(kind, resample=resample, seed=seed).plot(place)
        return np.array(grid) if ax is None else ax


def time_ratio_forest(fits: dict[str, AftsemResults], alpha: float, ax: Axes | None) -> Axes:
    tables = {label: fit.time_ratios(alpha) for label, fit in fits.items()}
    return forest(ax, tables, f"Time ratio, with {100 * (1 - alpha):g}% interval", ratios=True)
