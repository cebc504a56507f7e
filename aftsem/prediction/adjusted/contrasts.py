"""Survival if everyone had one value of a covariate, and the differences between such curves."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...diagnostics import emit_together
from ...errors import AftsemError, check_size, listing, warn
from ...formula.recipe import source_columns
from ...inference.curve_model import CurveModel, ResultsWithCurves
from ...inference.hypotheses import critical_value, two_sided
from ...inference.parallel import Seed, generator
from ...inference.results import optional
from ...inference.times import as_times, curve_table, horizon, thinned
from ...plots.canvas import axes, reference_line
from ...plots.curves import Curve, draw_curves
from ...plots.labelling import labelled
from ..individual.predictions import draw_predicted, observed_times, time_label, with_slack
from ..individual.summaries import restricted_mean, survival
from .averages import Average, average_curves
from .population import Population

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CELLS_BY_DEFAULT = 50_000_000  # rows by values by times: a few seconds
_DEFAULT_TIMES = (40, 1000)  # the fewest and the most
_MOST_PLOTTED_TIMES = 250
_MOST_HELD_PLOTTED = 0.01  # an upper bound this close to the curve looks no different from it
_USUAL_ALPHA = 0.05
_NAMING_COLUMNS = ("measure", "time", "value", "reference")


def _affordable_times(population: Population) -> int:
    cost = len(population) * len(population.values)
    return int(np.clip(_CELLS_BY_DEFAULT // cost, *_DEFAULT_TIMES))


def _ends(model: CurveModel, population: Population) -> np.ndarray:
    """For each value, the last time at which all the strata in its average were watched."""
    return with_slack(np.array([model.follow_up(rows).min() for rows in population.settings]))


def _warn_if_late(model: CurveModel, population: Population, times: np.ndarray) -> None:
    if not times.size:
        return
    latest, variable = np.array([[times.max()]]), population.variable
    concerned: dict[str, list[Any]] = {}
    for value, rows in zip(population.values, population.settings, strict=True):
        for caution in model.cautions(rows, latest):
            concerned.setdefault(caution, []).append(value)
    emit_together(
        [f"With {variable} set to {listing(own)}: {text}" for text, own in concerned.items()]
    )


def _differences(
    model: CurveModel, averages: list[Average], alpha: float, resample: int, seed: Seed
) -> np.ndarray:
    """Estimates, standard errors and limits, each with a row for each time of each average."""
    quantile = critical_value(alpha)
    parts = [average.with_sampling_variance(model) for average in averages]
    estimate, sampling = np.concatenate(parts, axis=1)
    if not model.has_intervals:
        warn("This model has no intervals for its curves, so the differences come without errors.")
        return np.array([estimate, *np.full((3, *estimate.shape), np.nan)])
    shared_seed = int(generator(seed).integers(2**63))
    sampled = [average.sampled(model) for average in averages]

    def std_error(level: float) -> np.ndarray:
        variance = model.variance(
            lambda curves: np.concatenate([one.estimate(curves) for one in sampled]), level
        )
        if variance is None:
            draws = model.draws(level, resample, shared_seed)
            variance = np.concatenate(
                [average.model_variance(model, draws) for average in averages]
            )
        return np.asarray(np.sqrt(sampling + variance))

    # Draws may be widened for their level, which must not move a standard error or a p-value.
    error = std_error(_USUAL_ALPHA)
    reach = quantile * (error if alpha == _USUAL_ALPHA else std_error(alpha))
    return np.array([estimate, error, estimate - reach, estimate + reach])


def _shown_value(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)


class AdjustedCurves(ResultsWithCurves):
    def _population(self, variable: str, values: Any, newdata: Any) -> Population:
        for node in self._design.recipe.terms.variables:  # as a table prints it: factor(arm)
            if isinstance(variable, str) and variable == node.label:
                columns = source_columns(self._design.recipe, node)
                variable = columns[0] if len(columns) == 1 else variable
        everyone = Population.of(self._design, variable, values, newdata, self._is_robust)
        return everyone.by_prognosis(self._curves)

    @optional
    def adjusted_survival(
        self,
        variable: str,
        times: Any = None,
        *,
        values: Any = None,
        newdata: Any = None,
        interval: bool = False,
        alpha: float = 0.05,
        resample: int = 1000,
        seed: Seed = 0,
    ) -> pd.DataFrame:
        """Average the survival curves of all rows, with one column set to each of its values.

        Every curve then describes the same subjects, so differences between the curves do not come
        from the other covariates.

        Parameters
        ----------
        variable : str
            A column on the right of the formula: ``"arm"``, also where it enters as
            ``factor(arm)``, ``strata(arm)``, a spline or an interaction.
        times : array, optional
            The default is the observed times, thinned to a thousand (fewer for very many rows),
            with NaN after the follow-up of any stratum in the average has ended.
        values : list, optional
            The default is those in the fit. A numeric column with more than ten needs a choice.
        newdata : DataFrame or dict, optional
            Subjects to average over, who count equally and as independent. The default is the rows
            of the fit, with their weights and clusters.
        interval : bool
            Add pointwise intervals, which allow for the uncertainty of the coefficients, of the
            baseline curve and of the sampled covariates.
        alpha, resample, seed
            As in `predict_survival_function`.

        Returns
        -------
        DataFrame
            A row for each time and a column for each value. With `interval`, three such tables side
            by side, under ``"estimate"``, ``"conf_low"`` and ``"conf_high"``.

        Examples
        --------
        >>> from aftsem import aftsem, datasets
        >>> fit = aftsem("Surv(log(time), status) ~ age + sex", datasets.load("lung"))
        >>> fit.adjusted_survival("sex", [90, 180]).columns.tolist()
        [1, 2]
        """
        model, population = self._curves, self._population(variable, values, newdata)
        if times is None:
            at = thinned(observed_times(self._design), _affordable_times(population))
        else:
            at = as_times("times", times)
        check_size("The number of times by values", len(at) * len(population.values), 200)
        average = Average(population, survival, at)
        parts = average_curves(model, average, interval, alpha, resample, seed)
        if times is None:
            parts[:, at[:, None] > _ends(model, population)] = np.nan
        else:
            _warn_if_late(model, population, at)
        return curve_table(parts, at, pd.Index(population.values, name=population.variable))

    @optional
    def contrast(
        self,
        variable: str,
        *,
        times: Any = None,
        tau: Any = None,
        values: Any = None,
        reference: Any = None,
        newdata: Any = None,
        alpha: float = 0.05,
        resample: int = 1000,
        seed: Seed = 0,
    ) -> pd.DataFrame:
        """Compare adjusted curves: how many more are alive, and how much longer they live.

        Parameters
        ----------
        times : array, optional
            Where to take the difference in survival.
        tau : float or list of float, optional
            Up to where to take the difference in restricted mean survival time.
        reference : optional
            The value that is subtracted from the others. The default is the first.
        variable, values, newdata, alpha, resample, seed
            As in `adjusted_survival`.

        Returns
        -------
        DataFrame
            A row for each difference, named by ``measure`` (``"survival"`` or ``"rmst"``),
            ``time``, ``value`` and ``reference``, with its ``estimate``, ``std_error``,
            ``conf_low``, ``conf_high`` and ``p_value``. The last four are NaN for a model without
            intervals. For `crr`, the measures are ``"incidence"`` and ``"time lost"``.

        Examples
        --------
        >>> from aftsem import aftsem, datasets
        >>> fit = aftsem("Surv(log(time), status) ~ age + sex", datasets.load("lung"))
        >>> fit.contrast("sex", times=180, tau=365)["measure"].tolist()
        ['survival', 'rmst']
        """
        model, population = self._curves, self._population(variable, values, newdata)
        base = population.place_of(reference)
        at = as_times("times", [] if times is None else times)
        horizons = np.array([horizon(one) for one in as_times("tau", [] if tau is None else tau)])
        if not at.size and not horizons.size:
            raise AftsemError(
                "Say what to compare: times= for the survival at those times, tau= for the mean "
                "time lived up to then, or both."
            )
        measures = (survival, at), (restricted_mean, horizons)
        averages = [Average(population, summary, own, base) for summary, own in measures]
        parts = _differences(model, averages, alpha, resample, seed)
        parts[2:, : len(at)] = np.clip(parts[2:, : len(at)], -1, 1)
        _warn_if_late(model, population, np.append(at, horizons))

        names = "survival", "rmst"
        if self._design.causes is not None:
            names, parts = (
                ("incidence", "time lost"),
                np.array([-parts[0], parts[1], -parts[3], -parts[2]]),
            )
        asked = [(names[0], time) for time in at] + [(names[1], time) for time in horizons]
        table = pd.DataFrame(
            [
                (measure, time, value, population.values[base], *parts[:, row, place])
                for row, (measure, time) in enumerate(asked)
                for place, value in enumerate(population.values)
                if place != base
            ],
            columns=[*_NAMING_COLUMNS, "estimate", "std_error", "conf_low", "conf_high"],
        )
        # Before the first event, a difference is zero in every draw and there is nothing to test.
        error = table["std_error"].where(table["std_error"] > 0)
        return table.assign(p_value=two_sided((table["estimate"] / error).to_numpy()))

    @optional
    @labelled
    def plot_adjusted_survival(
        self,
        variable: str,
        times: Any = None,
        *,
        values: Any = None,
        newdata: Any = None,
        difference: bool = False,
        reference: Any = None,
        interval: bool = True,
        alpha: float = 0.05,
        resample: int = 400,
        seed: Seed = 0,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the adjusted curves, or their differences, as far as the data support them.

        Parameters
        ----------
        variable, times, values, newdata, interval, alpha, resample, seed
            As in `adjusted_survival`. The bands are pointwise, where the model has any.
        difference : bool
            Draw each curve minus that of `reference`.
        reference : optional
            As in `contrast`.
        ax : Axes, optional
            Where to draw. The default is a new figure.
        """
        if reference is not None and not difference:
            raise AftsemError("reference= is for a plot of differences. Add difference=True.")
        design, model = self._design, self._curves
        population = self._population(variable, values, newdata)
        ends, banded = _ends(model, population), interval and model.has_intervals
        if times is None:
            count = min(_affordable_times(population), _MOST_PLOTTED_TIMES)
            last = max(model.follow_up(rows).min() for rows in population.settings)
            at = np.linspace(min(observed_times(design).min(), 0), last, count)
        else:
            at = np.unique(as_times("times", times))
            _warn_if_late(model, population, at)
        base = population.place_of(reference) if difference else None
        average = Average(population, survival, at, base)
        shown = ((at[:, None] <= ends) | (times is not None)) & (
            average.held(model) <= _MOST_HELD_PLOTTED
        )
        labels = [f"{population.variable}={_shown_value(value)}" for value in population.values]
        if base is None:
            parts = average_curves(model, average, banded, alpha, resample, seed)
        else:
            if banded:
                parts = _differences(model, [average], alpha, resample, seed)
                parts = np.clip(np.delete(parts, 1, axis=0), -1, 1)  # without the standard errors
            else:
                parts = average.estimate(model)[None]
            if design.causes is not None:
                parts = -parts[[0, 2, 1][: len(parts)]]
            shown = shown & shown[:, [base]]
            labels = [f"{label} minus {labels[base]}" for label in labels]
        curves = [
            Curve(label, at[shown[:, k]], *parts[:, shown[:, k], k])
            for k, label in enumerate(labels)
            if k != base
        ]
        if base is None:
            return draw_predicted(design, ax, curves, "adjusted")
        name = "survival" if design.causes is None else "incidence"
        ax = axes(ax, time_label(design), f"Difference in adjusted {name}")
        reference_line(ax)
        return draw_curves(ax, curves, legend=True)
