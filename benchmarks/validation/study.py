"""The simulation study of Benedikt (2024), repeated.

Usage: python -m benchmarks.validation.study [full beyond as_in_r against_thesis experiments]

`full`, `beyond` and `as_in_r` write results/study.csv, study_beyond.csv and study_r_compatible.csv.
results/benedikt_2024.csv holds the figures of its tables A.1 to A.3, misprints included.
"""

from __future__ import annotations

import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from aftsem import simulate
from benchmarks.common import run, table

RESULTS = Path(__file__).parent / "results"
GRID = {"n": [100, 200, 400], "errors": ["normal", "gumbel", "logistic"], "c": [np.inf, 100, 30, 3]}
KEYS = ["n", "errors", "c", "method", "term"]


def write(name: str, **options: Any) -> None:
    started = time.perf_counter()
    result = simulate.study(GRID, replications=1000, seed=2024, n_jobs=-1, **options)
    result.to_csv(RESULTS / name, index=False, float_format="%.5g")
    fits = result[result["term"] == "z1"]
    print(
        f"{fits['replications'].sum():,} fits in {(time.perf_counter() - started) / 60:.1f} minutes"
    )
    print(fits.groupby("method")[["refused", "infinite", "not_converged"]].sum())


def full() -> None:
    write("study.csv")


def beyond() -> None:
    """A second part, on errors that Benedikt (2024) did not try."""
    cases = {
        "normal": {},
        "heavy tails": {"errors": "t"},
        "two humps": {"errors": "bimodal"},
        "spread by group": {"spread": [0.6, 0, 0]},
        "spread by predictor": {"spread": [0.3, 0.3, 0.3]},
    }
    methods = ["buckley", "gehan", "kernel", "spline", "buckley-local", "buckley-weighted"]
    parts = []
    for case, errors in cases.items():
        scenario = {"n": 400, "censoring": 0.4, **errors}
        study = partial(simulate.study, [scenario], replications=500, seed=2024, n_jobs=-1)
        with_spread = study(["spline"], spread="~ z1 + z2 + z3").assign(method="spline, spread=")
        parts += [study(methods).assign(case=case), with_spread.assign(case=case)]
    columns = ["case", "method", "term", "failed", "bias", "mse", "mse_mcse", "coverage"]
    result = pd.concat(parts)[columns]
    result.to_csv(RESULTS / "study_beyond.csv", index=False, float_format="%.5g")

    by_term = result.set_index(["case", "method", "term"])
    of_gehan = by_term["mse"].xs("gehan", level="method")
    by_term["mse"] /= of_gehan.reindex(by_term.index.droplevel("method")).to_numpy()
    for column in ("mse", "coverage"):
        spans = by_term[column].groupby(["method", "case"], sort=False)
        spans = spans.agg(lambda own: f"{own.min():.2f}–{own.max():.2f}").unstack(sort=False)
        table([column, *spans.columns], spans.reset_index().to_numpy())


def as_in_r() -> None:
    control = {"r_compatible": True, "variance_estimation": False}
    write("study_r_compatible.csv", methods=["gehan-heller"], controls={"r_compatible": control})


def against_thesis() -> None:
    ours, like_r = (pd.read_csv(RESULTS / name) for name in ("study.csv", "study_r_compatible.csv"))
    both = pd.concat([ours[ours["method"] != "gehan-heller"], like_r])
    both = both.merge(pd.read_csv(RESULTS / "benedikt_2024.csv"), on=KEYS, suffixes=("", "_thesis"))
    # Benedikt (2024) ran as many data sets, so its Monte Carlo error is about ours.
    both["z"] = (both["mse"] - both["mse_thesis"]) / (np.sqrt(2) * both["mse_mcse"])
    table(
        ["Method", "Cells", "Within 2 errors", "Within 3", "Median ratio of MSEs"],
        (
            [
                method,
                len(own),
                *((own["z"].abs() < k).sum() for k in (2, 3)),
                f"{(own['mse'] / own['mse_thesis']).median():.3f}",
            ]
            for method, own in both.groupby("method")
        ),
    )
    apart = both.loc[both["z"].abs() >= 3, [*KEYS, "mse", "mse_thesis", "z", "failed"]].round(4)
    table(apart.columns, apart.to_numpy())
    heller = pd.concat([ours, like_r]).query("method == 'gehan-heller' and c == 3 and term != 'z1'")
    bias = heller.pivot_table("bias", ["errors", "n"], "control").round(3).reset_index()
    table(bias.columns, bias.to_numpy())


def experiments() -> None:
    def rows(
        name: str, n: int, methods: list[str], variants: dict[str, dict[str, Any]], count: int
    ) -> list[list[Any]]:
        found = []
        for label, options in variants.items():
            control = {"variance_estimation": False, **options.get("control", {})}
            result = simulate.study(
                {"n": n, "c": [100, 30, 3]},
                methods,
                controls={label: control},
                binit=options.get("binit", "auto"),
                replications=count,
                seed=1,
                n_jobs=-1,
            )
            for method, own in result.groupby("method"):
                mse = own.groupby("c", sort=False)["mse"].mean()
                found.append(
                    [
                        name,
                        n,
                        count,
                        method,
                        label,
                        *(f"{v:.4f}" for v in mse),
                        f"{1000 * own['time'].mean():.1f}",
                        own["failed"].sum() // 3,
                    ]
                )
        return found

    smooth = ["gehan-poly", "gehan-heller"]
    algorithms = {name: {"control": {"quantile_method": name}} for name in ("br", "fn", "pfn")}
    optimisers = {
        name: {"control": {"optimx_alg": name}} for name in ("BFGS", "L-BFGS", "Nelder-Mead")
    }
    starts = {"gehan": {"binit": "gehan"}, "lm": {"binit": "lm"}, "zero": {"binit": [0, 0, 0]}}
    table(
        [
            "Table",
            "n",
            "Data sets",
            "Method",
            "Variant",
            "MSE, c = 100",
            "c = 30",
            "c = 3",
            "ms",
            "Failed",
        ],
        rows("5.3", 400, ["gehan"], algorithms, 20)
        + rows("5.4", 400, smooth, optimisers, 100)
        + rows("5.5", 800, smooth, optimisers, 100)
        + rows("5.6", 100, smooth, starts, 100)
        + rows("5.7", 800, smooth, starts, 100),
    )


if __name__ == "__main__":
    run(full, beyond, as_in_r, against_thesis, experiments)
