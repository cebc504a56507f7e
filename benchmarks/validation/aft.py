"""Coverage of the AFT intervals, and size and power of the tests.

Usage: python -m benchmarks.validation.aft [intervals unseen resampled after_fit power stanford]

Every rate is written to results/. DATA_SETS=200 gives a quick look, and writes nothing.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from aftsem import AftsemError, aftsem, datasets
from benchmarks.common import METHODS, run, table, trials
from benchmarks.validation.designs import DESIGNS, ORDINARY, THESIS, UNSEEN, Trial, observe

QUICK = int(os.environ.get("DATA_SETS", "0"))
RESULTS = Path(__file__).parent / "results"

# What one data set showed, by method and quantity: 1, 0, or NaN where there was no answer.
Outcomes = dict[tuple[str, str], float]


def fits(trial: Trial, methods: Iterable[str], **options: Any) -> Iterable[tuple[str, Any]]:
    for method in methods:
        try:
            yield (
                method,
                aftsem(trial.formula, trial.data, method=method, **trial.options, **options),
            )
        except AftsemError:  # too few events
            continue


def rates(
    name: str, outcomes: Callable[..., Outcomes], designs: Iterable[str], count: int
) -> Iterable[tuple[str, pd.DataFrame]]:
    """For each design, the rate of every method and quantity, and the data sets behind it."""
    found = {}
    for design in designs:
        seen = pd.DataFrame(trials(outcomes, QUICK or count, design))
        frame = pd.DataFrame({"rate": seen.mean(), "data_sets": seen.count()})
        frame.index = pd.MultiIndex.from_tuples(frame.index, names=["method", "quantity"])
        found[design] = frame
        yield design, frame
    if not QUICK:
        pd.concat(found, names=["design"]).round(4).to_csv(RESULTS / f"{name}.csv")


def span(frame: pd.DataFrame, quantity: str, methods: Any = slice(None)) -> str:
    chosen = frame["rate"].unstack().loc[methods].filter(regex=f"^{quantity}").to_numpy()
    if not np.isfinite(chosen).any():
        return ""
    ends = [f"{rate:.3f}".lstrip("0") for rate in (np.nanmin(chosen), np.nanmax(chosen))]
    return "–".join(dict.fromkeys(ends))


def inside(low: Any, truth: Any, high: Any) -> np.ndarray:
    return np.ravel(np.where(np.isnan(low), np.nan, (low <= truth) & (truth <= high)))


def rejected(pvalue: float) -> float:
    return np.nan if np.isnan(pvalue) else float(pvalue <= 0.05)


def of_coefficients(trial: Trial, fitted: Iterable[tuple[str, Any]]) -> Outcomes:
    truth, seen = trial.truth.to_numpy(), {}
    tests = {"overall": np.ones(len(truth), bool), "factor": trial.truth.index.isin(trial.factor)}
    for method, fit in fitted:
        low, high = fit.conf_int().to_numpy().T
        for term, hit in zip(trial.truth.index, inside(low, truth, high), strict=True):
            seen[method, f"covers {term}"] = hit
        for name, tested in tests.items():
            if tested.any():
                test = fit.wald_test((np.eye(len(truth))[tested], truth[tested]))
                seen[method, f"Wald {name}"] = rejected(test.pvalue)
    return seen


def by_formula(seed: int, design: str) -> Outcomes:
    trial = DESIGNS[design](np.random.default_rng(seed))
    return of_coefficients(trial, fits(trial, METHODS))


def by_refits(seed: int, design: str) -> Outcomes:
    trial = DESIGNS[design](np.random.default_rng(seed))
    return of_coefficients(trial, fits(trial, ["buckley", "gehan"], resample=100, seed=[seed, 1]))


FAMILIES = {
    "buckley, jin": METHODS[:2],
    "gehan, -poly, -heller": METHODS[2:5],
    "logrank": ["logrank"],
    "prentice": ["prentice"],
}


def coverage_table(name: str, designs: Iterable[str]) -> None:
    rows = (
        [
            design,
            *(span(frame, "covers", methods) for methods in FAMILIES.values()),
            span(frame, "Wald"),
            f"{frame['data_sets'].min():,}",
        ]
        for design, frame in rates(name, by_formula, designs, 2000)
    )
    table(["Design", *FAMILIES, "Wald tests", "Fewest answers"], rows)


def intervals() -> None:
    coverage_table("intervals", [*ORDINARY, *THESIS])


def unseen() -> None:
    coverage_table("intervals_unseen", UNSEEN)


def resampled() -> None:
    designs = ["A skewed covariate", "A level of 2 in 150", "10 clusters of 30"]
    rows = (
        [design, span(frame, "covers", ["buckley"]), span(frame, "covers", ["gehan"])]
        for design, frame in rates("intervals_resampled", by_refits, designs, 500)
    )
    table(["Design", "buckley", "gehan"], rows)


# The errors' distribution, the covariate that the checks look at, and two subjects to predict for.
AFTER_FIT = {
    "Benedikt: 200 rows, c = 30, normal": (
        stats.norm(2),
        "z2",
        pd.DataFrame({"z1": [0, 1], "z2": [0, -1.5], "z3": [0, -0.5]}),
    ),
    "A skewed covariate": (
        stats.logistic(0, 0.6),
        "lab",
        pd.DataFrame({"lab": [1, 6], "x": [0, 0.5]}),
    ),
    "20 clusters of 15": (
        stats.norm(0, np.hypot(0.5, 0.85)),
        "x",
        pd.DataFrame({"arm": [0, 1], "x": [0, -1.5]}),
    ),
}
# jin ends where buckley does, and gehan-poly where gehan does.
DISTINCT_METHODS = ["buckley", "gehan", "gehan-heller", "logrank", "prentice"]
CHECKS = ["distance", "halves", "quarters", "form", "link", "omnibus"]


def check(fit: Any, name: str, covariate: str, **options: Any) -> float:
    if groups := {"halves": 2, "quarters": 4}.get(name):
        return fit.gof("residual-means", covariate, groups=groups).pvalue
    return fit.gof(name, covariate if name == "form" else None, **options).pvalue


def of_checks(method: str, fit: Any, covariate: str, seed: int) -> Outcomes:
    # The distance test is the same whatever the method of the fit.
    return {
        (method, name): rejected(check(fit, name, covariate, resample=99, seed=[seed, 1]))
        for name in (CHECKS if method == "buckley" else CHECKS[1:])
    }


def predicted_and_checked(seed: int, design: str, methods: Any = DISTINCT_METHODS) -> Outcomes:
    trial, (distribution, covariate, subjects) = (
        DESIGNS[design](np.random.default_rng(seed)),
        AFTER_FIT[design],
    )
    centres = (subjects @ trial.truth).to_numpy()
    times = np.exp(centres.mean() + distribution.ppf([0.3, 0.5]))
    survival = distribution.sf(np.log(times)[:, None] - centres)
    options, seen = {"interval": True, "resample": 200, "seed": [seed, 1]}, {}
    for method, fit in fits(trial, methods):
        bands = {
            "survival": (fit.predict_survival_function(subjects, times, **options), survival),
            "median": (
                fit.predict_median(subjects, **options),
                np.exp(centres + distribution.median()),
            ),
        }
        for name, (band, truth) in bands.items():
            hits = inside(band["conf_low"].to_numpy(), truth, band["conf_high"].to_numpy())
            seen |= {(method, f"{name} {k + 1}"): hit for k, hit in enumerate(hits)}
        seen |= of_checks(method, fit, covariate, seed)
    return seen


def after_fit() -> None:
    columns = ["survival", "median", *CHECKS]
    rows = (
        [design, *(span(frame, column) for column in columns)]
        for design, frame in rates("after_fit", predicted_and_checked, AFTER_FIT, 2000)
    )
    table(["Design", *columns], rows)


def under_a_fault(seed: int, fault: str) -> Outcomes:
    rng = np.random.default_rng(seed)
    z = {"z1": rng.random(200) < 0.5, "z2": rng.normal(size=200), "z3": rng.normal(size=200)}
    errors = rng.normal(size=200)
    errors = errors + z["z2"] ** 2 / 2 if "omitted" in fault else errors * np.exp(z["z2"] / 2)
    seen: Outcomes = {}
    for method, fit in fits(
        observe(z, [1, 1, 1], 2 + errors, rng.uniform(0, 100, 200)), ["buckley", "gehan"]
    ):
        seen |= of_checks(method, fit, "z2", seed)
    return seen


def power() -> None:
    faults = ["An omitted `0.5·z2²`", "Errors with spread `exp(z2/2)`"]
    rows = (
        [fault, method, *(span(frame, name, [method]) for name in CHECKS)]
        for fault, frame in rates("power", under_a_fault, faults, 500)
        for method in ("buckley", "gehan")
    )
    table(["Truth", "Method", *CHECKS], rows)


def stanford() -> None:
    def row(side: str, method: str) -> list[str]:
        fit = aftsem(f"Surv(log(time), status) ~ {side}", datasets.load("stanford"), method=method)
        pvalues = (check(fit, name, "age", resample=1000, seed=1) for name in CHECKS)
        return [f"`{side}`", method, *(f"{pvalue:.3f}".lstrip("0") for pvalue in pvalues)]

    sides, methods = ("age + t5", "age + I(age^2)"), ("buckley", "gehan")
    table(["Model", "Method", *CHECKS], (row(side, method) for side in sides for method in methods))


if __name__ == "__main__":
    run(intervals, unseen, resampled, after_fit, power, stanford)
