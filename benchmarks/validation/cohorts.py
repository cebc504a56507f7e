"""Intervals on real cohorts, where no model is true, and their cost where one is.

Usage: python -m benchmarks.validation.cohorts [cohorts true_models]

A cohort stands for a population, and a study is a sample from it, with a placebo given by the toss
of a coin. The truth is the same method's estimate in the whole cohort. The cohorts come from R's
survival package, so Rscript must be installed. `UNSEEN` played no part in working out the errors
and the notes. Every rate is written to results/. DATA_SETS=100 gives a quick look, and writes
nothing. METHODS="gehan spline" runs only those, and keeps the stored rates of the others.
"""

from __future__ import annotations

import io
import os
import subprocess
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from aftsem import AftsemError, aftsem, survfit
from aftsem.aft.methods import METHODS as ALL_METHODS
from benchmarks.common import run, table, trials
from benchmarks.validation.aft import QUICK, RESULTS
from benchmarks.validation.designs import DESIGNS, ORDINARY

METHODS = os.environ.get("METHODS", " ".join(ALL_METHODS)).split()


@dataclass(frozen=True)
class Cohort:
    rows: str  # an R expression, which gives `time`, `status` and the covariates
    covariates: str
    size: int  # of a study
    end: float = np.inf  # as if the study had closed on this day

    def load(self) -> pd.DataFrame:
        code = f"library(survival); write.csv({self.rows})"
        rows = pd.read_csv(io.BytesIO(subprocess.check_output(["Rscript", "-e", code])))
        rows = rows[["time", "status", *self.covariates.split()]].dropna().astype(float)
        rows["status"] *= rows["time"] <= self.end
        return rows.assign(time=rows["time"].clip(upper=self.end)).query("time > 0")


COLON = "transform(subset(colon, etype == 1), treated = rx == 'Lev+5FU')"
DEATHS = "transform({}, time = futime, status = death, male = sex == 'M')"
WILMS = "transform(nwtco, time = edrel, status = rel, advanced = stage > 1)"
IN_VIEW = {
    "colon": Cohort(COLON, "treated nodes", 400),
    "colon, one year": Cohort(COLON, "obstruct", 400, end=365),
    "flchain": Cohort(DEATHS.format("flchain"), "male age kappa", 600),
    "mgus2": Cohort(DEATHS.format("mgus2"), "male age hgb creat", 400),
    "nwtco": Cohort(WILMS, "advanced histol age", 800),
}
UNSEEN = {
    "rotterdam": Cohort(
        "transform(rotterdam, time = dtime, status = death)", "hormon age nodes pgr", 400
    ),
    "gbsg, two years": Cohort("transform(gbsg, time = rfstime)", "hormon size nodes", 300, end=730),
    "nafld1": Cohort("transform(nafld1, time = futime)", "male age bmi", 800),
}


def fitted(formula: str, rows: pd.DataFrame, **options: Any) -> tuple[Any, bool]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return aftsem(formula, rows, **options), bool(caught)


def told(fit: Any, warned: bool) -> np.ndarray:
    """For each coefficient: whether the fit warned, or a note of its summary names it."""
    notes = "" if warned else " ".join(fit.summary().notes)
    return np.array([warned or name in notes for name in fit.params.index])


def study(seed: int, rows: pd.DataFrame, size: int, truths: dict[str, pd.Series]) -> np.ndarray:
    """By method and coefficient: whether its interval misses, and whether it does so in silence."""
    rng = np.random.default_rng(seed)
    formula = "Surv(log(time), status) ~ placebo + " + " + ".join(rows.columns[2:])
    rows = rows.sample(size, replace=True, random_state=rng).assign(
        placebo=rng.integers(0, 2, size)
    )
    found = []
    for method, truth in truths.items():
        fit, warned = fitted(formula, rows, method=method)
        low, high = fit.conf_int().to_numpy().T
        missed = (np.r_[0, truth] < low) | (high < np.r_[0, truth])
        found.append([missed, missed & ~told(fit, warned) if missed.any() else missed])
    return np.array(found)


def curve_gap(fit: Any, rows: pd.DataFrame) -> float:
    """Between fitted and observed survival in the groups of the first covariate, late on."""
    late, gaps = [rows["time"].quantile(0.7) * 0.999], []
    for _, group in rows.groupby(rows.columns[2]):
        observed = survfit("Surv(time, status) ~ 1", group).survival_function(late).iloc[0, 0]
        with warnings.catch_warnings(action="ignore"):
            gaps.append(fit.predict_survival_function(group, late).iloc[0].mean() - observed)
    return float(np.abs(gaps).max())


def cohort_rates(name: str, cohort: Cohort) -> pd.DataFrame:
    rows, count = cohort.load(), QUICK or 1000
    whole = {m: fitted("Surv(log(time), status) ~ .", rows, method=m) for m in METHODS}
    truths = {method: fit.params for method, (fit, _) in whole.items()}
    rates = np.mean(trials(study, count, rows, cohort.size, truths), axis=0)
    return pd.concat(
        pd.DataFrame({"design": name, "method": method, "term": ["placebo", *truths[method].index]})
        .assign(missed=missed, silent=silent, data_sets=count)
        .assign(curve_gap=curve_gap(fit, rows), curve_told=told(fit, warned).any())
        for (method, (fit, warned)), (missed, silent) in zip(whole.items(), rates, strict=True)
    )


def stored(name: str, frames: list[pd.DataFrame]) -> pd.DataFrame:
    rates, path = pd.concat(frames).round(3), RESULTS / f"{name}.csv"
    if not QUICK:
        if path.exists():
            rates = pd.concat([pd.read_csv(path).query("method not in @METHODS"), rates])
        rates.to_csv(path, index=False)
    return rates


def cohorts() -> None:
    """The worst coefficient of each method."""
    rates = stored("cohorts", [cohort_rates(*item) for item in {**IN_VIEW, **UNSEEN}.items()])
    rates["placebo"] = rates["missed"].where(rates["term"] == "placebo")
    worst = rates.groupby(["design", "method"], sort=False)[["missed", "silent", "placebo"]].max()
    table(["Cohort", "Method", *worst], worst.reset_index().to_numpy())


def under_truth(seed: int, design: str) -> pd.DataFrame:
    trial, found = DESIGNS[design](np.random.default_rng(seed)), []
    for method in METHODS:
        try:
            fit, warned = fitted(trial.formula, trial.data, method=method, **trial.options)
        except AftsemError:  # too few events
            continue
        (low, high), truth = fit.conf_int().to_numpy().T, trial.truth.to_numpy()
        model = fit._fit.influence().uncertainty(fit.robust).covariance
        widening = fit.bse / np.sqrt(np.diag(fit._fit.covariance_of_params(model)))
        covered = np.where(np.isnan(low), np.nan, (low <= truth) & (truth <= high))
        parts = trial.truth.index, covered, widening, told(fit, warned)
        found += [(design, method, *row) for row in zip(*parts, strict=True) if row[1] >= 0]
    return pd.DataFrame(found, columns=["design", "method", "term", "covered", "widening", "told"])


def true_models() -> None:
    """Over all coefficients: coverage, the median widening, and how often the user is told."""
    seen = pd.concat(
        frame for design in ORDINARY for frame in trials(under_truth, QUICK or 400, design)
    )
    rates = seen.groupby(["design", "method", "term"], sort=False, as_index=False).agg(
        covered=("covered", "mean"),
        widening=("widening", "median"),
        told=("told", "mean"),
        data_sets=("told", "size"),
    )
    worst = stored("true_models", [rates]).groupby(["design", "method"], sort=False)
    worst = worst.agg({"covered": ["min", "max"], "widening": "max", "told": "max"})
    header = ["Design", "Method", "Least coverage", "Most", "Widening", "Told"]
    table(header, worst.reset_index().to_numpy())


if __name__ == "__main__":
    run(cohorts, true_models)
