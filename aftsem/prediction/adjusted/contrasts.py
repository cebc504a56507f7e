"""Survival if everyone had one value of a covariate, and the differences between such curves."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...diagnostics import emit, emit_together, warning
from ...errors import AftsemError, check_choice, check_size, listing
from ...formula.design import Design
from ...formula.recipe import source_columns
from ...inference.curve_model import CurveModel
from ...inference.hypotheses import critical_value, two_sided
from ...inference.parallel import Seed, generator
from ...inference.record import Record
from ...inference.times import as_times, curve_table, horizon, thinned
from ...plots.canvas import axes, reference_line
from ...plots.curves import Curve, draw_curves
from ...thresholds import FEWEST_EXPECTED_EVENTS
from ..individual.predictions import draw_predicted, observed_times, time_label, with_slack
from ..individual.summaries import restricted_mean, survival
from .augmented import Trial
from .averages import Average, average_curves
from .misfit import misfit_warnings
from .population import Population, reference_index

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CELLS_BY_DEFAULT = 50_000_000  # rows by values by times: a few seconds
_DEFAULT_TIMES = (40, 1000)  # the fewest and the most
_MOST_PLOTTED_TIMES = 250
_MOST_HELD_PLOTTED = 0.01  # an upper bound this close to the curve looks no different from it
_USUAL_ALPHA = 0.05
_NAMING_COLUMNS = ("measure", "time", "value", "reference")
_METHODS = ("model", "augmented")
_ASSUMPTION = "assumes randomisation"


def _affordable_times(rows: int, values: list[Any]) -> int:
    cost = rows * len(values)
    return int(np.clip(_CELLS_BY_DEFAULT // cost, *_DEFAULT_TIMES))


def _ends(model: CurveModel, population: Population) -> np.ndarray:
    """For each value, the last time at which all the strata in its average were followed."""
    return with_slack(np.array([model.follow_up(rows).min() for rows in population.settings]))


def _warn_if_late(model: CurveModel, population: Population, times: np.ndarray) -> None:
    if not times.size:
        return
    latest, variable = np.array([[times.max()]]), population.variable
    concerned: dict[str, list[Any]] = {}
    for value, rows in zip(population.values, population.settings, strict=True):
        for caution in model.cautions(rows, latest):
            concerned.setdefault(str(caution), []).append(value)
    emit_together(
        warning("adjusted curve", f"With {variable} set to {listing(values)}: {caution}")
        for caution, values in concerned.items()
    )


def _warn_if_early(fit: Record, times: np.ndarray) -> None:
    """The height of the curves is then as uncertain as a small count, which is far from normal."""
    times = times[times != 0]  # there, all curves are 1
    if not times.size or not fit.curves.has_intervals:
        return
    first, design = times.min(), fit.design
    events = fit.counts @ (design.event & (observed_times(design) <= with_slack(first)))
    if events < FEWEST_EXPECTED_EVENTS:
        statement = (
            f"By time {first:g} there are fewer than {FEWEST_EXPECTED_EVENTS} events, so the "
            "intervals of differences there may be too narrow."
        )
        emit(warning("early time", statement, "Choose later times."))


def _differences(
    model: CurveModel, averages: list[Average], alpha: float, resample: int, seed: Seed
) -> np.ndarray:
    """Estimates, standard errors and limits, each with a row for each time of each average."""
    quantile = critical_value(alpha)
    parts = [average.with_sampling_variance(model) for average in averages]
    estimate, sampling = np.concatenate(parts, axis=1)
    if not model.has_intervals:
        statement = (
            "This model has no intervals for its curves, so the differences come without standard "
            "errors."
        )
        emit(warning("no intervals", statement))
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


def _column_name(fit: Record, variable: str) -> str:
    for node in fit.design.recipe.terms.variables:  # as a table prints it: factor(arm)
        if isinstance(variable, str) and variable == node.label:
            columns = source_columns(fit.design.recipe, node)
            variable = columns[0] if len(columns) == 1 else variable
    return variable


def _population(fit: Record, variable: str, values: Any, newdata: Any) -> Population:
    """The subjects to average over, in the order of their prognostic scores."""
    everyone = Population.of(fit.design, variable, values, newdata, fit.has_sampling_weights)
    return everyone.by_prognosis(fit.curves)


def _augmented_survival(
    fit: Record, trial: Trial, times: Any, interval: bool, alpha: float
) -> pd.DataFrame:
    if times is None:
        at = thinned(observed_times(fit.design), _affordable_times(len(fit.design), trial.values))
    else:
        at = as_times("times", times)
        trial.warn_if_late(at)
        if interval:
            trial.warn_if_few_events(at[at > 0])
    check_size("The number of times by values", len(at) * len(trial.values), 200)
    columns = pd.Index(trial.values, name=f"{trial.variable} ({_ASSUMPTION})")
    return curve_table(trial.curves(at, interval, alpha), at, columns)


def adjusted_survival(
    fit: Record,
    variable: str,
    times: Any,
    values: Any,
    newdata: Any,
    interval: bool,
    alpha: float,
    resample: int,
    seed: Seed,
    method: str = "model",
) -> pd.DataFrame:
    """The average curve under each value of `variable`."""
    check_choice("method", method, _METHODS)
    variable = _column_name(fit, variable)
    if method == "augmented":
        trial = Trial.of(fit, variable, values, newdata)
        return _augmented_survival(fit, trial, times, interval, alpha)
    model, population = fit.curves, _population(fit, variable, values, newdata)
    if times is None:
        at = thinned(
            observed_times(fit.design), _affordable_times(len(population), population.values)
        )
    else:
        at = as_times("times", times)
    check_size("The number of times by values", len(at) * len(population.values), 200)
    average = Average(population, survival, at)
    parts = average_curves(model, average, interval, alpha, resample, seed)
    if times is None:
        parts[:, at[:, None] > _ends(model, population)] = np.nan
    else:
        _warn_if_late(model, population, at)
        emit(*misfit_warnings(fit, population.variable, population.values, None, at, at[:0]))
    return curve_table(parts, at, pd.Index(population.values, name=population.variable))


def contrast(
    fit: Record,
    variable: str,
    times: Any,
    tau: Any,
    values: Any,
    reference: Any,
    newdata: Any,
    alpha: float,
    resample: int,
    seed: Seed,
    method: str = "model",
) -> pd.DataFrame:
    """Differences in adjusted survival and restricted mean, against the reference value."""
    check_choice("method", method, _METHODS)
    variable = _column_name(fit, variable)
    subjects = (Trial.of if method == "augmented" else _population)(fit, variable, values, newdata)
    values = subjects.values
    base = reference_index(variable, values, reference)
    at = as_times("times", [] if times is None else times)
    horizons = np.array([horizon(one) for one in as_times("tau", [] if tau is None else tau)])
    if not at.size and not horizons.size:
        raise AftsemError(
            "Say what to compare: times= for the survival at those times, tau= for the mean "
            "time lived up to then, or both."
        )
    if isinstance(subjects, Trial):
        kinds = (at, False), (horizons, True)
        parts = np.concatenate([subjects.with_limits(*kind, base, alpha) for kind in kinds], axis=1)
        df = np.tile(np.delete(subjects.degrees_of_freedom(base), base), parts.shape[1])
        subjects.warn_if_late(np.append(at, horizons))
        subjects.warn_if_few_events(np.append(at, horizons))
    else:
        measures = (survival, at), (restricted_mean, horizons)
        averages = [Average(subjects, summary, points, base) for summary, points in measures]
        parts, df = _differences(fit.curves, averages, alpha, resample, seed), np.array(np.inf)
        _warn_if_early(fit, np.append(at, horizons))
        _warn_if_late(fit.curves, subjects, np.append(at, horizons))
        emit(*misfit_warnings(fit, variable, values, base, at, horizons))
    parts[2:, : len(at)] = np.clip(parts[2:, : len(at)], -1, 1)

    names = "survival", "rmst"
    if fit.design.causes is not None:
        names, parts = (
            ("incidence", "time lost"),
            np.array([-parts[0], parts[1], -parts[3], -parts[2]]),
        )
    asked = [(names[0], time) for time in at] + [(names[1], time) for time in horizons]
    table = pd.DataFrame(
        [
            (measure, time, value, values[base], *parts[:, row, column])
            for row, (measure, time) in enumerate(asked)
            for column, value in enumerate(values)
            if column != base
        ],
        columns=[*_NAMING_COLUMNS, "estimate", "std_error", "conf_low", "conf_high"],
    )
    # Before the first event, a difference is zero in every draw and there is nothing to test.
    error = table["std_error"].where(table["std_error"] > 0)
    table = table.assign(p_value=two_sided((table["estimate"] / error).to_numpy(), df))
    return table.rename_axis(columns=_ASSUMPTION) if method == "augmented" else table


def _plot_augmented(
    fit: Record,
    trial: Trial,
    times: Any,
    base: int | None,
    interval: bool,
    alpha: float,
    ax: Axes | None,
) -> Axes:
    if times is None:
        count = min(_affordable_times(len(fit.design), trial.values), _MOST_PLOTTED_TIMES)
        observed = observed_times(fit.design)
        at = np.union1d(min(observed.min(), 0), thinned(observed, count))
    else:
        at = np.unique(as_times("times", times))
        trial.warn_if_late(at)
    if base is None:
        parts = trial.curves(at, interval, alpha)
    elif interval:
        parts = np.clip(np.delete(trial.with_limits(at, False, base, alpha), 1, axis=0), -1, 1)
    else:
        parts = trial.estimates(at, False, base)[None]
    ax = _draw(fit.design, trial, at, parts, ~np.isnan(parts[0]), base, ax)
    ax.set_ylabel(f"{ax.get_ylabel()}\n({_ASSUMPTION})")
    return ax


def plot_adjusted_survival(
    fit: Record,
    variable: str,
    times: Any,
    values: Any,
    newdata: Any,
    difference: bool,
    reference: Any,
    interval: bool,
    alpha: float,
    resample: int,
    seed: Seed,
    ax: Axes | None,
    method: str = "model",
) -> Axes:
    check_choice("method", method, _METHODS)
    if reference is not None and not difference:
        raise AftsemError("reference= is for a plot of differences. Add difference=True.")
    variable = _column_name(fit, variable)
    if method == "augmented":
        trial = Trial.of(fit, variable, values, newdata)
        base = reference_index(variable, trial.values, reference) if difference else None
        return _plot_augmented(fit, trial, times, base, interval, alpha, ax)
    design, model = fit.design, fit.curves
    population = _population(fit, variable, values, newdata)
    ends, banded = _ends(model, population), interval and model.has_intervals
    if times is None:
        count = min(_affordable_times(len(population), population.values), _MOST_PLOTTED_TIMES)
        last = max(model.follow_up(rows).min() for rows in population.settings)
        at = np.linspace(min(observed_times(design).min(), 0), last, count)
    else:
        at = np.unique(as_times("times", times))
        _warn_if_late(model, population, at)
    base = reference_index(variable, population.values, reference) if difference else None
    average = Average(population, survival, at, base)
    shown = ((at[:, None] <= ends) | (times is not None)) & (
        average.held(model) <= _MOST_HELD_PLOTTED
    )
    if base is None:
        parts = average_curves(model, average, banded, alpha, resample, seed)
    else:
        if banded:
            parts = _differences(model, [average], alpha, resample, seed)
            parts = np.clip(np.delete(parts, 1, axis=0), -1, 1)  # without the standard errors
        else:
            parts = average.estimate(model)[None]
        shown = shown & shown[:, [base]]
    return _draw(design, population, at, parts, shown, base, ax)


def _draw(
    design: Design,
    subjects: Population | Trial,
    at: np.ndarray,
    parts: np.ndarray,
    shown: np.ndarray,
    base: int | None,
    ax: Axes | None,
) -> Axes:
    labels = [f"{subjects.variable}={_shown_value(value)}" for value in subjects.values]
    if base is not None:
        if design.causes is not None:
            parts = -parts[[0, 2, 1][: len(parts)]]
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
