"""How much better a model looks on its training rows than on new ones (Efron 1983).

A bootstrap sample weights each subject or cluster by how often it is drawn. Its copies thus stay in
one fold of a penalised fit's cross-validation.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ...diagnostics import emit, warning
from ...errors import AftsemError, check_count
from ...formula.design import Design
from ...inference import refits
from ...inference.options import Options
from ...inference.parallel import SEED_BYTES, Runner, Seed, spawn_seeds
from ...inference.record import Record
from ...inference.refits import with_columns
from ...inference.resampling import resampling_units
from ...numerics.risk_sets.concordance import concordance
from ...thresholds import TOLERATED_VALIDATION_FAILURES
from .measures import ordering_sets
from .outcomes import Outcomes


def _measures(fit: Record, options: Options, design: Design, on_training_rows: bool) -> np.ndarray:
    """The concordance, and the coefficient of the fit's linear predictor."""
    rows, ranked = design.rows_for(None), np.nan
    if not Outcomes(design, rows, design.row_weights).are_intervals:
        score = fit.prognostic_score(rows)
        ranked = concordance(score, design.event, design.row_weights, ordering_sets(design))
    plain = options.for_calibration_slope()
    if on_training_rows and plain is None:
        return np.array([ranked, 1.0])
    linear = design.x @ fit.params
    for column, bend in fit.smooth_columns.items():
        linear += np.interp(design.x[:, column], *bend)
    if not np.ptp(linear):  # nothing was selected
        return np.array([ranked, np.nan])
    slope = refits.fit(with_columns(design, linear[:, None]), plain or options).params[0]
    return np.array([ranked, slope])


def _optimism(
    options: Options,
    design: Design,
    units: np.ndarray,
    counts: np.ndarray,
    seed: np.random.SeedSequence,
) -> np.ndarray:
    """For one bootstrap sample, or NaN if its refit fails."""
    rng = np.random.default_rng(seed)
    sizes = np.bincount(units, counts) / np.bincount(units)
    picks = (rng.multinomial(round(sizes.sum()), sizes / sizes.sum()) / sizes)[units]
    drawn = replace(design, weights=design.row_weights * picks)
    drawn = drawn.take(np.flatnonzero(picks), renumber=True)
    try:
        options = options.for_bootstrap(rng)
        fit = refits.fit(drawn, options)
        if not (fit.converged and np.isfinite(fit.params).all()):
            return np.full(2, np.nan)
        return np.asarray(
            _measures(fit, options, drawn, True) - _measures(fit, options, design, False)
        )
    except AftsemError:  # a rare level is missing
        return np.full(2, np.nan)


def corrected_for_optimism(
    fit: Record, resample: int, seed: Seed, n_jobs: int | None, progress: bool | str
) -> pd.DataFrame:
    """The concordance and the calibration slope, before and after the bootstrap correction."""
    check_count("resample", resample, 2, SEED_BYTES)
    if not np.isfinite(fit.params).all() or not fit.params.size:
        raise AftsemError(
            "validate() needs constant, finite coefficients. Use concordance(newdata)."
        )
    options, outcomes = refits.refit_options(fit), Outcomes.of(fit, None)
    design = outcomes.design
    units = resampling_units(outcomes.units, design.time, design.event, *design.x.T)
    task = partial(_optimism, options, design, units, fit.counts)
    seeds, runner = spawn_seeds(seed, resample), Runner(n_jobs, progress)
    draws = pd.DataFrame(runner.run(task, seeds, [1] * resample, "Validating"))
    if (failed := int(draws.isna().all(axis=1).sum())) > TOLERATED_VALIDATION_FAILURES * resample:
        statement = (
            f"{failed} of the {resample} refits failed, as when a rare level has no events in a "
            "sample. They are left out, so the optimism is too low."
        )
        advice = "Merge rare levels."
        emit(warning("failed refits", statement, advice))
    apparent, optimism = _measures(fit, options, design, True), draws.mean().to_numpy()
    columns = {"apparent": apparent, "optimism": optimism, "corrected": apparent - optimism}
    return pd.DataFrame(columns, ["concordance", "slope"])
