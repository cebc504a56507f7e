"""A user's program, which runs under a release and under today's code."""

from __future__ import annotations

import contextlib
import inspect
import io
import re
from collections.abc import Iterator
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import aftsem as package
from aftsem import cli, datasets

LOGGED, PLAIN = "Surv(log(time), status) ~ ", "Surv(time, status) ~ "
METHODS = ["buckley", "jin", "gehan", "gehan-poly", "gehan-heller", "logrank", "prentice"]


def patients() -> pd.DataFrame:
    data = datasets.load("veteran")
    entered = pd.date_range("2020-01-01", periods=len(data), tz="Europe/Prague")
    return data.assign(
        entered=entered,
        left=entered + pd.to_timedelta(data["time"], unit="D"),
        site=data.index % 20,
        share=1 + data.index % 3 / 2,
        noisy=data["karno"] + np.random.default_rng(0).normal(0, 5, len(data)),
        exact=data["karno"].where(data.index % 2 == 0),
    )


def results() -> dict[str, Any]:
    """Each kind of result, with each kind of thing that a formula can leave in it."""
    data, side = patients(), "karno + celltype"
    learned = (
        "ns(age, 2) + poly(karno, 2) + scale(diagtime) + cut(site, 2) + C(celltype, contr.sum)"
    )
    no_large = data.assign(status=data["status"] * (data["celltype"] != "large"))
    aft, own = package.aftsem, {"tenth": lambda x: x / 10, "cutoff": 60}
    fits = {method: aft(LOGGED + side, data, method=method) for method in METHODS}
    fits |= {
        "learned": aft(LOGGED + learned, data),
        "smooth bases": aft(LOGGED + "bs(age, df=3) + center(karno)", data),
        "own function": aft(LOGGED + "tenth(karno) + I(age > cutoff)", data, context=own),
        "dates": aft("Surv(log(left - entered), status) ~ karno + offset(age / 100)", data),
        "resampled": aft(LOGGED + side, data, resample=20, seed=1, weights="share"),
        "clustered": aft(LOGGED + side, data, cluster="site"),
        "as in R": aft(LOGGED + side, data, method="gehan-heller", control={"r_compatible": True}),
        "no errors": aft(LOGGED + side, data, control={"variance_estimation": False}),
        "infinite": aft(LOGGED + side, no_large),
        "coxph": package.coxph(PLAIN + "karno + age", data),
        "strata": package.coxph(PLAIN + side + " + strata(trt)", data, cluster="site"),
        "start-stop": package.coxph("Surv(0 * time, time, status) ~ karno", data, ties="breslow"),
        "coxph_sgd": package.coxph_sgd(PLAIN + side, data, batch_size=70),
        "coxph_additive": package.coxph_additive(PLAIN + side, data),
        "aareg": package.aareg(PLAIN + side, data),
        "addhaz": package.addhaz(PLAIN + side, data),
        "corrected": package.addhaz(PLAIN + "exact", data, surrogate={"exact": "noisy"}),
        "survfit": package.survfit(PLAIN + "trt", data),
        "robust curve": package.survfit(PLAIN + "1", data, weights="share"),
        "survdiff": package.survdiff(PLAIN + "trt", data),
    }
    return fits | {
        "paths": fits["gehan"].gof("link", resample=20, seed=1),
        "differences": fits["gehan"].gof("distance", resample=20, seed=1),
        "test": fits["coxph"].score_test(),
        "summary": fits["coxph"].summary(),
        "control": package.AftsemControl(maxiter=5),
    }


def public(thing: Any) -> list[str]:
    return [name for name in dir(thing) if not name.startswith("_")]


def ask(result: Any, name: str, with_plots: bool) -> Any:
    """An attribute, or what a method returns for ordinary arguments."""
    member = getattr(result, name)
    if not callable(member) or (name.startswith("plot") and not with_plots):
        return None if callable(member) else member
    rows = patients().iloc[[0, 20, 50]].assign(exact=60.0)
    usual = {"newdata": rows, "data": patients(), "batches": patients(), "times": [10, 50]}
    usual |= {"tau": 50, "resample": 20, "seed": 1}
    parameters = inspect.signature(member).parameters
    arguments = {key: value for key, value in usual.items() if key in parameters}
    if name == "concordance":  # of the fit's own rows
        arguments = {}
    if name == "t_test":
        arguments = {"r_matrix": np.eye(len(result.params))}
    try:
        return member(**arguments)
    finally:
        plt.close("all")


def callables() -> Iterator[tuple[str, Any]]:
    """Every public function and method, and the one class that users make themselves."""
    for module in (package, package.datasets, package.simulate):
        for name in module.__all__:
            thing, label = getattr(module, name), f"{module.__name__}.{name}"
            yield label, thing if inspect.isfunction(thing) or name == "AftsemControl" else None
            if inspect.isclass(thing) and not issubclass(thing, Exception):
                for attribute in public(thing):
                    member = getattr(thing, attribute)
                    yield f"{label}.{attribute}", member if inspect.isfunction(member) else None


def signatures() -> dict[str, list[tuple[str, str, str | None]]]:
    """The name, kind and default of each argument."""
    return {
        label: [
            (p.name, p.kind.name, None if p.default is p.empty else repr(p.default))
            for p in (inspect.signature(thing).parameters.values() if thing else ())
        ]
        for label, thing in callables()
    }


def flags() -> set[str]:
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        cli.main(["--help"])
    return set(re.findall(r"--[a-z-]+", text.getvalue()))
