"""What coxph returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...errors import AftsemError
from ...formula.checks import coefficient_vector
from ...inference.hypotheses import HypothesisTest, critical_value, quadratic_form
from ...inference.record import Record
from ...numerics.risk_sets.partial_likelihood import Maximum, newton
from ...numerics.whitening import Whitening
from ...plots.canvas import panels_for
from ...plots.contours import draw_optimisation
from ...plots.labelling import labelled
from ...plots.scatter import draw_smoothed, label_with_times
from ...reporting.summary import Summary, p_value
from ...results.base import residual_kind
from ..follow_up import time_axes
from ..robustness import score_variance
from .checks import CoxChecks
from .cox_curves import CoxCurves, LinearRisk
from .cox_results import ROW_RESIDUALS, CoxResults
from .proportionality import coefficient_paths, proportionality_tests, transformed_time

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RESIDUALS = (*ROW_RESIDUALS, "schoenfeld", "scaled-schoenfeld", "score", "dfbeta")


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class CoxphResults(CoxResults):
    """A fitted Cox model, as `coxph` returns it.

    Attributes
    ----------
    ties : str
        The method for tied event times.
    converged : bool
        Whether the iterations converged.
    iters : int
        The number of iterations.
    cov_type : {"nonrobust", "robust"}
        The kind of standard errors.
    llnull : float
        The log partial likelihood with all coefficients zero.
    """

    _whitening: Whitening = field(repr=False)
    _maximum: Maximum = field(repr=False)
    _whitened_covariance: np.ndarray = field(repr=False)
    llnull: float
    _score_statistic: float

    @cached_property
    def _record(self) -> Record:
        parts = self._design, self._maximum, self._whitening
        robust, finite = self.cov_type == "robust", bool(np.isfinite(self._params).all())
        return self._cox_record(
            method="coxph",
            estimator=LinearRisk.of(self._whitening, self._maximum.path[-1]),
            make_curves=partial(
                CoxCurves.of, *parts, self._whitened_covariance, robust=robust, finite=finite
            ),
            checks=CoxChecks(*parts),
        )

    @property
    def aic(self) -> float:
        """Akaike's criterion, ``-2 llf + 2 p``, to compare Cox fits of the same rows and strata."""
        return -2 * self.llf + 2 * len(self._params)

    @property
    def bic(self) -> float:
        """Schwarz's criterion, ``-2 llf + p log(events)``."""
        return -2 * self.llf + len(self._params) * float(
            np.log(self._record.counts @ self._design.event)
        )

    def likelihood_ratio_test(self) -> HypothesisTest:
        """Test that all coefficients are zero, by the likelihood ratio against the null model."""
        self._require_coefficients("likelihood_ratio_test")
        return HypothesisTest(
            "Likelihood-ratio test", 2 * (self.llf - self.llnull), len(self._params)
        )

    @cached_property
    def _robust_score_test(self) -> HypothesisTest:
        design = self._design
        z, null = self._whitening.apply(design.x), self._at.model.at(design.rows_for(None).offset)
        variance = score_variance(null.score_residuals(z), design.row_weights, design.cluster)
        return HypothesisTest("Robust score test", *quadratic_form(null.score(z), variance))

    def score_test(self, *, robust: bool = False) -> HypothesisTest:
        """Test that all coefficients are zero, by the score test (for groups, the log-rank test).

        Parameters
        ----------
        robust : bool
            Take the score's variance from the clusters' scores, or the rows' where there are
            no clusters, with weights as sampling weights. This is R's ``rscore``, except that R
            leaves an offset out of it.
        """
        self._require_coefficients("score_test")
        if robust not in (True, False):
            raise AftsemError(f"robust must be True or False, not {robust!r}.")
        if robust:
            return self._robust_score_test
        return HypothesisTest("Score test", self._score_statistic, len(self._params))

    def summary(self, alpha: float = 0.05) -> Summary:
        """The fit and its coefficient table, with intervals of level ``1 - alpha``."""
        if not self._design.names:
            null = {"Ties": self.ties, "Log-likelihood": f"{self.llf:.3f}"}
            return self._summary("Null Cox model, with no coefficients", null, [])
        table = self._table_with_ratios(alpha)
        facts = {
            **self._facts(),
            "AIC, BIC": f"{self.aic:.3f}, {self.bic:.3f}",
            "Likelihood ratio": self.likelihood_ratio_test()._line(),
            "Score test": self.score_test()._line(),
        }
        if self._record.has_sampling_weights:
            facts["Robust score test"] = self.score_test(robust=True)._line()
        facts["Wald test"] = self._overall_wald()
        return self._summary("Cox proportional hazards model", facts, [table])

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
        if kind in ROW_RESIDUALS:
            return super().residuals(kind)
        x = design.x - self._whitening.center
        inverse = self._whitening.covariance(self._maximum.inverse)
        if kind in ("score", "dfbeta"):
            checks = CoxChecks(design, self._maximum, self._whitening)
            values = fit.score_residuals(x) if kind == "score" else checks.dfbeta()
            return pd.DataFrame(values, index=design.index, columns=design.names)
        values = fit.schoenfeld(x)
        if kind == "scaled-schoenfeld":
            values = self._params + values @ inverse * fit.model.step_weight.sum()
        order = np.argsort(fit.model.risk.time_index[design.event], kind="stable")
        return pd.DataFrame(
            values[order], pd.Index(design.time[design.event][order], name="time"), design.names
        )

    def test_proportionality(self, transform: str = "km") -> pd.DataFrame:
        """Test whether each term's coefficient changes with time, as R's ``cox.zph`` does.

        A fit with robust standard errors gets a robust version of the test, which R lacks.

        Parameters
        ----------
        transform : {"km", "rank", "identity", "log"}
            The function of time with which the coefficient may change.

        Returns
        -------
        DataFrame
            ``statistic``, ``df`` and ``p_value`` for each term, and for all as ``GLOBAL``.
        """
        self._require_coefficients("A test of proportionality")
        if not np.isfinite(self._params).all():
            raise AftsemError(
                "A coefficient is infinite. Merge levels or remove its term, and refit."
            )
        return proportionality_tests(
            self._design, self._at, transform, self._record.has_sampling_weights
        )

    @labelled
    def plot_proportionality(
        self,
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
            A term or one coefficient. The default is a panel for each coefficient.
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
        rows = np.flatnonzero(design.event)[
            np.argsort(model.risk.time_index[design.event], kind="stable")
        ]
        x = transformed_time(design, transform)[rows]
        grid, smooths, leverage = coefficient_paths(x, scaled.to_numpy(), model.weights[rows])
        # A scaled residual has about the variance of the coefficient, times the number of events.
        variances = np.outer(leverage, np.diag(self._covariance)) * model.step_weight.sum()
        margins = critical_value(alpha) * np.sqrt(variances)
        term_of = {
            name: label
            for label, columns in design.recipe.coding.term_columns.items()
            for name in design.names[columns]
        }
        names, panels = panels_for(term, design.names, ax, design.recipe.coding.members)
        for name, panel in zip(names, panels, strict=True):
            k, p = design.names.index(name), p_value(tests.loc[term_of[name], "p_value"])
            time_axes(design, panel, "Coefficient", f"{name}, p {'' if p[0] == '<' else '= '}{p}")
            panel.axhline(
                self._params[k], color="black", linestyle="--", linewidth=1, label="fitted"
            )
            draw_smoothed(panel, x, scaled[name].to_numpy(), grid, smooths[:, k], margins[:, k])
            if transform != "identity":
                label_with_times(panel, x, design.time[rows])
        return panels[0] if term and len(panels) == 1 else np.array(panels)

    @labelled
    def plot_paths(
        self,
        stochastic: Any = None,
        *,
        start: Any = None,
        steps: int = 30,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw gradient, Newton and stochastic paths over the likelihood's contours.

        The model must have two coefficients.

        Parameters
        ----------
        stochastic : CoxphSgdResults, or a dict of them by label, optional
        start : pair of float, optional
            The default is that of the first stochastic fit, or zero.
        steps : int
            The number of steps of gradient descent, whose rate is the inverse of the largest
            curvature.
        ax : Axes, optional
            Where to draw. The default is a new figure.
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
        newton_path = newton(model, x, offset, start, 100).path
        paths = {"gradient descent": np.array(descent), "Newton": newton_path, **paths}
        return draw_optimisation(
            ax, lambda beta: model.at(offset + x @ beta).value, paths, self.params
        )
