"""What coxph returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...errors import AftsemError
from ...formula.checks import coefficient_vector
from ...formula.recipe import NewRows
from ...inference.hypotheses import HypothesisTest, critical_value, quadratic_form
from ...inference.results import convergence_line, residual_kind
from ...inference.summary import Summary, p_value
from ...inference.times import curve_table
from ...numerics.partial_likelihood import Maximum, newton
from ...numerics.risk_sets import group_sums
from ...numerics.whitening import Whitening
from ...plots.canvas import panels_for
from ...plots.contours import draw_optimisation
from ...plots.scatter import draw_residuals
from ..follow_up import time_axes
from ..robustness import error_kind
from .proportionality import proportionality_tests
from .relative_risk import RelativeRiskResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RESIDUALS = (
    "martingale",
    "deviance",
    "cox-snell",
    "schoenfeld",
    "scaled-schoenfeld",
    "score",
    "dfbeta",
)


@dataclass(frozen=True, repr=False, eq=False)
class CoxphResults(RelativeRiskResults):
    """A fitted Cox model, as `coxph` returns it.

    Attributes
    ----------
    ties : str
    converged : bool
    iters : int
    cov_type : {"nonrobust", "robust"}
    llnull : float
        The log partial likelihood with all coefficients zero.
    """

    _whitening: Whitening = field(repr=False)
    _maximum: Maximum = field(repr=False)
    _whitened_covariance: np.ndarray = field(repr=False)
    llnull: float
    _score_statistic: float

    @property
    def method(self) -> str:
        """The name of the model."""
        return "coxph"

    def _log_risk(self, rows: NewRows) -> np.ndarray:
        return np.asarray(self._whitening.apply(rows.x) @ self._maximum.path[-1] + rows.offset)

    def _baseline_log_risk(self, centered: bool) -> float:
        return (
            0.0
            if centered
            else float(-self._whitening.center @ self._whitening.matrix @ self._maximum.path[-1])
        )

    def likelihood_ratio_test(self) -> HypothesisTest:
        """Test that all coefficients are zero, by the rise of the likelihood."""
        return HypothesisTest(
            "Likelihood-ratio test", 2 * (self.llf - self.llnull), len(self._params)
        )

    @cached_property
    def _robust_score_test(self) -> HypothesisTest:
        design = self._design
        z, null = self._whitening.apply(design.x), self._at.model.at(design.rows_for(None).offset)
        parts = group_sums(null.score_residuals(z) * design.row_weights[:, None], design.cluster)
        return HypothesisTest("Robust score test", *quadratic_form(null.score(z), parts.T @ parts))

    def score_test(self, *, robust: bool = False) -> HypothesisTest:
        """Test that all coefficients are zero, by the score there: the log-rank test.

        Parameters
        ----------
        robust : bool
            Take the score's variance from the clusters' own scores, or the rows' where there are
            no clusters, with weights as sampling weights. This is R's ``rscore``, except that R
            leaves an offset out of it.
        """
        if robust not in (True, False):
            raise AftsemError(f"robust must be True or False, not {robust!r}.")
        if robust:
            return self._robust_score_test
        return HypothesisTest("Score test", self._score_statistic, len(self._params))

    def summary(self, alpha: float = 0.05) -> Summary:
        """The fit and its coefficient table, with intervals of level ``1 - alpha``."""
        table = self._coefficient_table(alpha)
        table.insert(1, "exp(coef)", self.hazard_ratios()["hazard_ratio"])
        facts = {
            "Ties": self.ties,
            "Convergence": convergence_line(self.converged, self.iters),
            "Standard errors": error_kind(
                self._design,
                self.cov_type == "robust",
                "from the information",
                self.ties == "efron",
            ),
            "Log-likelihood": f"{self.llf:.3f}",
            "Likelihood ratio": self.likelihood_ratio_test()._line(),
            "Score test": self.score_test()._line(),
        }
        if self.cov_type == "robust":
            facts["Robust score test"] = self.score_test(robust=True)._line()
        facts["Wald test"] = self._overall_wald()
        return self._summary("Cox proportional hazards model", facts, [table])

    def _survival_parts(
        self, rows: NewRows, at: np.ndarray, alpha: float = 0.05
    ) -> list[np.ndarray]:
        fit, z = self._at, self._whitening.apply(rows.x)
        means = fit.means(self._whitening.apply(self._design.x))
        baseline, own, drift = (
            self._accumulated(steps, at)
            for steps in (fit.jumps, fit.jumps / fit.totals, means * fit.jumps[:, None])
        )
        if self.cov_type == "robust":  # the jumps' own noise, with sampling weights of any scale
            weights = fit.model.weights[fit.model.event]
            own = own * (weights @ weights / weights.sum())
        variance = own[:, rows.strata]
        for k, stratum in enumerate(rows.strata):
            slope = baseline[:, [stratum]] * z[k] - drift[:, stratum]
            variance[:, k] += np.einsum("ij,ij->i", slope @ self._whitened_covariance, slope)
        hazard = self._cumulative_hazard(rows, at)
        margin = critical_value(alpha) * self._relative(rows) * np.sqrt(variance)
        return [np.exp(-hazard), np.exp(-hazard - margin), np.exp(np.minimum(margin - hazard, 0))]

    def predict_survival_function(
        self, newdata: Any = None, times: Any = None, *, interval: bool = False, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Predict the probability of living past each time, with covariates that stay as given.

        Parameters
        ----------
        newdata, times, interval, alpha
            As in `AftsemResults.predict_survival_function`. The intervals are symmetric in the
            logarithm of survival. As in R, clusters enter them through the coefficients only, so
            they are too narrow where rows are strongly correlated.
        """
        if not interval:
            return super().predict_survival_function(newdata, times)
        rows, at = self._rows_and_times(newdata, times)
        parts = np.array(self._survival_parts(rows, at, alpha))
        if times is None:
            parts = self._within_follow_up(parts, at, rows.strata)
        return curve_table(parts, at, rows.index)

    def residuals(self, kind: str = "martingale") -> pd.Series | pd.DataFrame:
        """Residuals of the rows used, as R defines them.

        Parameters
        ----------
        kind : str
            ``martingale``, ``deviance`` and ``cox-snell`` give a Series. ``score`` and ``dfbeta``
            give a column for each coefficient. So do ``schoenfeld`` and ``scaled-schoenfeld``,
            with a row for each event, in order of stratum and time.
        """
        kind, design, fit = residual_kind(kind, _RESIDUALS), self._design, self._at
        martingale = design.event - fit.expected
        if kind == "deviance":
            logs = np.log(fit.expected, out=np.zeros(self.nobs), where=design.event)
            return self._per_row(
                np.sign(martingale) * np.sqrt(np.abs(2 * (martingale + logs))), kind
            )
        if kind in ("martingale", "cox-snell"):
            return self._per_row(martingale if kind == "martingale" else fit.expected, kind)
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

    def test_proportionality(self, transform: str = "km") -> pd.DataFrame:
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
        if not np.isfinite(self._params).all():
            raise AftsemError(
                "A coefficient is infinite. Merge levels or remove its term, and refit."
            )
        return proportionality_tests(self._design, self._at, transform, self.cov_type == "robust")

    def plot_proportionality(self, term: str | None = None, *, ax: Any = None) -> Any:
        """Draw scaled Schoenfeld residuals over time. Their mean estimates the coefficient then.

        Parameters
        ----------
        term : str, optional
            One coefficient. The default is a panel for each.
        ax : Axes, or one for each panel, optional

        Returns
        -------
        Axes, or an array of them
        """
        tests, residuals = self.test_proportionality(), self.residuals("scaled-schoenfeld")
        owners = {
            name: label
            for label, place in self._design.recipe.coding.term_columns.items()
            for name in self._design.names[place]
        }
        names, grid = panels_for(term, self._design.names, ax)
        for name, place in zip(names, grid, strict=True):
            title = f"{name}, p = {p_value(tests.loc[owners[name], 'p_value'])}"
            time_axes(self._design, place, "Coefficient", title)
            place.axhline(
                self.params[name], color="black", linestyle="--", linewidth=1, label="fitted"
            )
            times, values = residuals.index.to_numpy(), residuals[name].to_numpy()
            draw_residuals(place, times, values, np.ones(len(times), dtype=bool), trend=True)
        return grid[0] if term else np.array(grid)

    def plot_paths(
        self, stochastic: Any = None, *, start: Any = None, steps: int = 30, ax: Axes | None = None
    ) -> Axes:
        """Draw gradient, Newton and stochastic paths over the likelihood's contours.

        The model must have two coefficients.

        Parameters
        ----------
        stochastic : CoxphSgdResults, or a dict of them by label, optional
        start : pair of float, optional
            The default is that of the first stochastic fit, or zero.
        steps : int
            Of gradient descent, whose rate is the inverse of the largest curvature.
        ax : Axes, optional
        """
        design, model = self._design, self._at.model
        if len(design.names) != 2 or not np.isfinite(self._params).all():
            raise AftsemError(
                f"plot_paths needs two finite coefficients, and this model has {len(design.names)}."
            )
        fits = stochastic if isinstance(stochastic, Mapping) else {"stochastic": stochastic}
        paths = {
            label: fit.path[design.names].to_numpy()
            for label, fit in fits.items()
            if fit is not None
        }
        default = next(iter(paths.values()), np.zeros((1, 2)))[0]
        start = default if start is None else coefficient_vector("start", start, design.names)
        x, offset = design.x - self._whitening.center, design.rows_for(None).offset
        descent = [start]
        rate = 1 / max(
            np.linalg.eigvalsh(at.information(x))[-1]
            for at in (self._at, model.at(offset + x @ start))
        )
        for _ in range(steps):
            descent.append(descent[-1] + rate * model.at(offset + x @ descent[-1]).score(x))
        paths = {
            "gradient descent": np.array(descent),
            "Newton": newton(model, x, offset, start, 100).path,
            **paths,
        }
        return draw_optimisation(
            ax, lambda beta: model.at(offset + x @ beta).value, paths, self.params
        )
