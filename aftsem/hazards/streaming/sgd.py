"""Cox's model by stochastic gradient descent on batches (Kosiński 2015)."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...errors import AftsemError, check_positive, counted
from ...formula.build import next_design
from ...formula.design import Design
from ...inference.record import NO_TESTS, Record
from ...inference.refits import front_door
from ...plots.canvas import axes
from ...plots.curves import Curve, draw_curves
from ...plots.labelling import labelled
from ...prediction.effects.plot import NO_ROWS_TO_DRAW
from ...reporting.summary import Summary
from ...results.predictions import NEED_CURVES, Predictions
from ...results.regression import NOTHING_TO_TEST_BY, TESTS, RegressionResults
from ..cox.cox_results import HAZARD_RATIO
from ..cox.coxph import check_ties, partial_likelihood
from .batches import NEEDS, Batches
from .run import Run, descend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NO_BASELINE = (
    "coxph_sgd keeps no rows, so it has no baseline hazard and cannot predict survival. "
    "predict(newdata) gives log hazard ratios. For curves, use coxph."
)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class CoxphSgdResults(RegressionResults, Predictions):
    """A Cox model fitted by `coxph_sgd`. It has no standard errors: they are all NaN.

    `nobs` counts each row once, however many epochs it served.
    It keeps no rows, so it lacks the tests, `plot_effect` and every method that needs a curve.

    Attributes
    ----------
    converged : bool
        Whether the steps fell below ``epsilon`` before the data or ``max_iter`` ran out.
    """

    converged: bool
    _run: Run = field(repr=False)
    _path: np.ndarray = field(repr=False)

    @cached_property
    def _record(self) -> Record:
        params = self._params
        refusals = dict.fromkeys(NEED_CURVES, _NO_BASELINE) | dict.fromkeys(TESTS, NO_TESTS)
        refusals |= dict.fromkeys(["plot_effect", "validate", "subgroups"], NO_ROWS_TO_DRAW)
        return self._regression_record(
            method="coxph_sgd",
            converged=self.converged,
            refusals=refusals | {"anova": NOTHING_TO_TEST_BY.format("coxph_sgd")},
            size=(self._run.rows, self._run.events),
            effect_scale=HAZARD_RATIO,
            score_without_curves=lambda rows: -(rows.x @ params + rows.offset),
        )

    @property
    def iters(self) -> int:
        """The number of steps."""
        return len(self._path) - 1

    @property
    def path(self) -> pd.DataFrame:
        """The coefficients after each step. Row 0 is the start."""
        return pd.DataFrame(self._path, columns=self._design.names, copy=True).rename_axis("step")

    def hazard_ratios(self) -> pd.DataFrame:
        """As `CoxphResults.hazard_ratios`, with NaN for the intervals."""
        return self._ratios("hazard_ratio", 0.05)

    def predict(self, newdata: Any) -> pd.Series:
        """The log hazard ratio of each row against covariates of zero."""
        rows = self._design.recipe.new_rows(newdata)
        return pd.Series(rows.x @ self._params + rows.offset, index=rows.index, name="log_risk")

    def score(self, data: Any) -> float:
        """The log partial likelihood of a held-out frame. Higher is better."""
        design = next_design(self._design.recipe, data, NEEDS, grow=False)
        if not design.event.any():
            raise AftsemError("The data to score have no events.")
        log_risk = design.x @ self._params + design.rows_for(None).offset
        return partial_likelihood(design, self._run.ties).at(log_risk).value

    @front_door
    def update(
        self,
        batches: Any,
        *,
        batch_size: int | None = None,
        epochs: int | None = 1,
        max_iter: int | None = None,
    ) -> CoxphSgdResults:
        """Go on from this fit with new data, and return a new fit. See `coxph_sgd`."""
        recipe = self._design.recipe
        source = Batches(batches, batch_size, recipe.formula, recipe, None)
        return _descend(self._run.copy(), source, epochs, max_iter, self._design)

    def summary(self) -> Summary:
        """The run and its coefficients."""
        table = self._coefficient_table(0.05)
        table = table.assign(**{"exp(coef)": self.hazard_ratios()["hazard_ratio"]})
        facts = {
            "Ties": self._run.ties,
            "Steps": f"{self.iters:,} in {counted(self._run.epochs, 'epoch')}",
            "Stopped": "when the steps fell below epsilon"
            if self.converged
            else "when the batches or max_iter ran out",
            "Standard errors": "none: the coefficients depend on the batches and the rate",
        }
        return self._summary("Cox model by stochastic gradient descent", facts, [table])

    @labelled
    def plot_path(self, *, ax: Axes | None = None) -> Axes:
        """Draw each coefficient against the step; if there are many, the seven that end largest."""
        shown = np.sort(np.argsort(-np.abs(self._params))[:7])
        curves = [
            Curve(self._design.names[k], np.arange(len(self._path)), self._path[:, k])
            for k in shown
        ]
        return draw_curves(axes(ax, "Step", "Coefficient"), curves, steps=False, legend=True)


@front_door
def coxph_sgd(
    formula: str,
    batches: Any,
    *,
    learning_rates: Callable[[int], float] | float | None = None,
    beta_0: Any = 0.0,
    epsilon: float = 1e-5,
    max_iter: int | None = None,
    epochs: int | None = None,
    batch_size: int | None = None,
    ties: str = "breslow",
    context: Mapping[str, Any] | None = None,
) -> CoxphSgdResults:
    """Fit Cox's model one batch at a time: ``b += rate(k) * score of batch k``.

    Risk sets are taken within a batch, so the rows must not come sorted by time. A batch with no
    information joins the next. Transforms such as ``scale()`` and the reference levels come from
    the first batch, and a level that first appears later gets a new coefficient.

    Parameters
    ----------
    formula : str
        As in `coxph`, without strata or clusters.
    batches : iterable of frames, frame, or function
        A list, an iterator such as ``pandas.read_csv(path, chunksize=...)``, a Dask frame, one
        frame with `batch_size`, or a function that returns a fresh iterator for each epoch.
    learning_rates : function or float, optional
        The rate of step k = 1, 2, ... The default scales each step by the information so far, and
        needs no tuning.
    beta_0 : float or array
        The start value.
    epsilon : float
        Stop once ten steps in a row, or all those of an epoch, are shorter than this.
    max_iter, epochs : int, optional
        The most steps, and the most passes over the batches. With neither, there are five passes,
        or one over an iterator.
    batch_size : int, optional
        Cut the frames into batches of this many consecutive rows.
    ties : {"breslow", "efron"}
        The method for tied event times.
    context : dict, optional
        As in `aftsem`.

    Returns
    -------
    CoxphSgdResults

    Examples
    --------
    >>> from aftsem import coxph_sgd, simulate
    >>> data = simulate.cox_data(10_000, seed=1)
    >>> coxph_sgd("Surv(time, status) ~ x1 + x2", data, batch_size=500).params.round()
    x1    1.0
    x2    3.0
    dtype: float64
    """
    check_ties(ties)
    if epsilon != 0:
        check_positive("epsilon", epsilon)
    if learning_rates is not None and not callable(learning_rates):
        check_positive("learning_rates, if not a function of the step,", learning_rates)
    source = Batches(batches, batch_size, formula, None, context)
    return _descend(Run(learning_rates, ties, beta_0, epsilon), source, epochs, max_iter, None)


def _descend(
    run: Run, source: Batches, epochs: int | None, max_iter: int | None, design: Design | None
) -> CoxphSgdResults:
    earlier = [] if design is None else design.diagnostics
    design, diagnostics, converged = descend(run, source, epochs, max_iter, design)
    assert run.descent is not None
    path = np.array(run.descent.path)
    about_data = list(
        {str(d): d for d in earlier + source.diagnostics + design.diagnostics}.values()
    )
    return CoxphSgdResults(
        _design=replace(
            design.take(np.zeros(0, dtype=int)), dropped=run.dropped, diagnostics=about_data
        ),
        _diagnostics=diagnostics,
        _params=path[-1],
        _covariance=np.broadcast_to(np.nan, (path.shape[1],) * 2),
        cov_type="none",
        converged=converged,
        _run=run,
        _path=path,
    )
