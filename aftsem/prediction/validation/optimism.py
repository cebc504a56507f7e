"""How much better a model looks on its own rows than on new ones, by the bootstrap (Efron 1983).

A draw weighs each subject or cluster by how often it is picked. Its copies thus stay together, and
cannot vouch for each other in a penalised fit's cross-validation.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from ...errors import AftsemError, check_count, warn
from ...formula.design import Design
from ...inference.curve_model import ResultsWithCurves
from ...inference.parallel import SEED_BYTES, Runner, Seed, spawn_seeds
from ...inference.refits import call_of, refit, with_columns
from ...inference.resampling import resampling_units
from ...inference.results import RegressionResults, optional
from ...numerics.risk_sets.concordance import concordance
from .measures import ordering_sets
from .outcomes import Outcomes

_TOLERATED_FAILURES = 0.05
# These two choose or bend their own columns, so a plain model measures their slope.
_PLAIN_CALLS = {"aftnet": ("aftsem", {"method": "gehan"}), "coxph_additive": ("coxph", {})}

Call = tuple[str, dict[str, Any]]


def _measures(fit: Any, call: Call, design: Design, on_own_rows: bool) -> np.ndarray:
    """The concordance, and the coefficient of the fit's linear predictor."""
    rows, ranked = design.rows_for(None), np.nan
    if not Outcomes(design, rows, design.row_weights).are_intervals:
        score = fit._prognostic_score(rows)
        ranked = concordance(score, design.event, design.row_weights, ordering_sets(design))
    if on_own_rows and call[0] not in _PLAIN_CALLS:
        return np.array([ranked, 1.0])
    linear = design.x @ fit._params
    for column, bend in fit._smooth_columns.items():
        linear += np.interp(design.x[:, column], *bend)
    if not np.ptp(linear):  # nothing was selected
        return np.array([ranked, np.nan])
    slope = refit(_PLAIN_CALLS.get(call[0], call), with_columns(design, linear[:, None]))._params[0]
    return np.array([ranked, slope])


def _optimism(
    call: Call, design: Design, units: np.ndarray, counts: np.ndarray, seed: np.random.SeedSequence
) -> np.ndarray:
    rng = np.random.default_rng(seed)
    sizes = np.bincount(units, counts) / np.bincount(units)
    picks = (rng.multinomial(round(sizes.sum()), sizes / sizes.sum()) / sizes)[units]
    drawn = replace(design, weights=design.row_weights * picks).take(np.flatnonzero(picks))
    try:
        fit = refit(
            (
                call[0],
                {**call[1], **({"seed": rng, "progress": False} if call[0] == "aftnet" else {})},
            ),
            drawn,
        )
        if not (fit._has_converged and np.isfinite(fit._params).all()):
            return np.full(2, np.nan)
        return np.asarray(_measures(fit, call, drawn, True) - _measures(fit, call, design, False))
    except AftsemError:  # a rare level is missing
        return np.full(2, np.nan)


class Optimism(ResultsWithCurves):
    @optional
    def validate(
        self,
        resample: int = 200,
        *,
        seed: Seed = None,
        n_jobs: int | None = None,
        progress: bool | str = "auto",
    ) -> pd.DataFrame:
        """Estimate how well the model would do on new subjects, with none held back.

        The model is refitted to bootstrap samples of its clusters, subjects or rows. The optimism
        is how much better such a fit does on its own sample than on all rows. `aftnet` repeats its
        selection in each. Choices that you made by looking at the data are not repeated.

        Parameters
        ----------
        resample : int
            The number of samples.
        seed, n_jobs, progress
            As in `aftsem`.

        Returns
        -------
        DataFrame
            Rows ``concordance`` and ``slope``, and columns ``apparent``, ``optimism`` and
            ``corrected``. The slope is the coefficient of the linear predictor. Below 1, the
            effects are too large by that factor.
        """
        check_count("resample", resample, 2, SEED_BYTES)
        if (
            not isinstance(self, RegressionResults)
            or not np.isfinite(self._params).all()
            or not self._params.size
        ):
            raise AftsemError(
                "validate() needs constant, finite coefficients. Use concordance(newdata)."
            )
        (name, options), outcomes = call_of(self), Outcomes.of(self, None)
        if name == "aftsem":  # the errors of the refits are not wanted
            options = {
                **options,
                "control": replace(cast(Any, self).control, variance_estimation=False),
            }
        design = outcomes.design
        units = resampling_units(outcomes.units, design.time, design.event, *design.x.T)
        task = partial(_optimism, (name, options), design, units, self._counts)
        seeds, runner = spawn_seeds(seed, resample), Runner(n_jobs, progress)
        draws = pd.DataFrame(runner.run(task, seeds, [1] * resample, "Validating"))
        if (failed := int(draws.isna().all(axis=1).sum())) > _TOLERATED_FAILURES * resample:
            warn(
                f"{failed} of the {resample} refits failed, as when a rare level has no events in "
                "a sample. They are left out, so the optimism is too low. Merge rare levels."
            )
        apparent, optimism = _measures(self, (name, options), design, True), draws.mean().to_numpy()
        columns = {"apparent": apparent, "optimism": optimism, "corrected": apparent - optimism}
        return pd.DataFrame(columns, ["concordance", "slope"])
