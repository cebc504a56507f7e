"""The spline's allowance for its estimated smoothing: its gain under misfit, and its cost.

Usage: python -m benchmarks.validation.spline_misfit [cohorts true_models]

Studies are drawn as in `cohorts`. The rule was worked out on `trace`, `flchain` and `colon`, and on
other seeds of the normal, two-humped, 20-covariate and `veteran` designs. `KMSURV` was first run
when it was final. R's timereg and KMsurv must be installed. DATA_SETS=100 gives a quick look, and
writes nothing.
"""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd

from aftsem import aftsem
from aftsem.aft.likelihood.spline_influence import SplineInfluence
from benchmarks.common import repeat, run, table
from benchmarks.validation.aft import QUICK, RESULTS
from benchmarks.validation.cohorts import IN_VIEW, UNSEEN, Cohort, fitted, study
from benchmarks.validation.designs import DESIGNS
from benchmarks.validation.spline import drawn, unequal_spread


def _from(package: str, name: str, columns: str) -> str:
    return f"{{data({name}, package = '{package}'); transform({name}, {columns})}}"


TRACE = Cohort(_from("timereg", "TRACE", "status = status > 0"), "age wmi chf vf diabetes", 500)
KMSURV = {
    "kidtran": Cohort(_from("KMsurv", "kidtran", "status = delta"), "gender race age", 500),
    "std": Cohort(_from("KMsurv", "std", "status = rinfct"), "age yschool npartner abdpain", 400),
    "bmt": Cohort(_from("KMsurv", "bmt", "time = t2, status = d3"), "z1 z8 z10", 137),
    "bfeed": Cohort(
        _from("KMsurv", "bfeed", "time = duration, status = delta"), "smoke poverty yschool", 300
    ),
}
TRUE_MODELS = {
    "Normal": partial(drawn, n=200, distribution="normal"),
    "Weibull": partial(drawn, n=200, distribution="weibull"),
    "Two humps": partial(drawn, n=200, distribution="bimodal"),
    "Unequal spread": partial(unequal_spread, n=200, distribution="normal"),
    **{
        name: DESIGNS[name]
        for name in ("10 clusters of 30", "Case-cohort weights", "20 covariates, 200 rows")
    },
}


def _report(name: str, frames: list[pd.DataFrame]) -> None:
    rates = pd.concat(frames).round(3)
    table(rates.columns, rates.to_numpy())
    if not QUICK:
        rates.to_csv(RESULTS / f"{name}.csv", index=False)


def cohorts() -> None:
    frames = []
    for name, cohort in {"trace": TRACE, **IN_VIEW, **UNSEEN, **KMSURV}.items():
        rows, count = cohort.load(), QUICK or (600 if cohort is TRACE else 300)
        truth = fitted("Surv(log(time), status) ~ .", rows, method="spline")[0].params
        missed, silent = repeat(study, count, rows, cohort.size, {"spline": truth}).mean(axis=0)[0]
        frame = pd.DataFrame({"design": name, "term": ["placebo", *truth.index]})
        frames.append(frame.assign(missed=missed, silent=silent, data_sets=count))
    _report("spline_misfit", frames)


def under_truth(seed: int, name: str) -> list[np.ndarray]:
    trial = TRUE_MODELS[name](np.random.default_rng(seed))
    fit, truth = aftsem(trial.formula, trial.data, method="spline", **trial.options), trial.truth
    as_if_given = SplineInfluence(fit._fit.problem, fit._fit.maximum).uncertainty(fit.robust, True)
    widening = fit.bse / np.sqrt(np.diag(fit._fit.covariance_of_params(as_if_given.covariance)))
    low, high = fit.conf_int().to_numpy().T
    gehan = (
        aftsem(trial.formula, trial.data, method="gehan").params
        if name == "Two humps"
        else truth * np.nan
    )
    errors = (fit.params - truth) ** 2, (gehan - truth) ** 2
    return [(low <= truth) & (truth <= high), widening, *errors]


def true_models() -> None:
    frames, count = [], QUICK or 150
    for name in TRUE_MODELS:
        covered, widening, spline, gehan = repeat(under_truth, count, name).swapaxes(0, 1)
        rates = {
            "design": name,
            "coefficient": np.arange(covered.shape[1]) + 1,
            "coverage": covered.mean(axis=0),
            "median_widening": np.nanmedian(widening, axis=0),
            "mse_over_gehan": spline.mean(axis=0) / gehan.mean(axis=0),
            "data_sets": count,
        }
        frames.append(pd.DataFrame(rates))
    _report("spline_misfit_true_models", frames)


if __name__ == "__main__":
    run(cohorts, true_models)
