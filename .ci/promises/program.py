"""A user's program, which runs under a release and under today's code."""

from __future__ import annotations

import contextlib
import copy
import importlib
import inspect
import io
import re
from collections.abc import Iterator
from functools import cache
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import aftsem as package
from aftsem import cli, datasets

LOGGED, PLAIN = "Surv(log(time), status) ~ ", "Surv(time, status) ~ "
METHODS = ["buckley", "jin", "gehan", "gehan-poly", "gehan-heller", "logrank", "prentice"]
# Of the release that this runs under. Today's code counts as the last.
RELEASE = 1 + hasattr(package, "survreg") + hasattr(package, "crr")
PLAIN_DATA = (bool, int, float, np.number, np.ndarray, pd.Series, pd.DataFrame)
MODULES = [package, package.datasets, package.simulate]
if RELEASE >= 2:
    MODULES.append(importlib.import_module("aftsem.sklearn"))


@cache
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
        count=1 + data.index % 2,
        entry=data["time"] // 4 * (data.index % 2),
        lower=(data["time"] // 30 * 30).where(data["time"] >= 30),
        upper=(data["time"] // 30 * 30 + 30).where(data["status"] == 1),
        cause=data["status"] * (1 + (data.index % 3 == 0)),
        # Those who live for 150 days never relapse.
        relapse=data["status"] * (data["time"] < 150),
    )


@cache
def new_rows() -> pd.DataFrame:
    return patients().iloc[[0, 20, 50]].assign(exact=60.0)


@cache
def matrices() -> dict[str, pd.DataFrame]:
    data = patients()
    return {"X": data[["karno", "age"]], "y": data[["status", "time"]].astype({"status": bool})}


def results() -> dict[str, Any]:
    found = {}
    for added_by_release in (first_results, second_results, third_results)[:RELEASE]:
        found |= added_by_release()
    return found


def first_results() -> dict[str, Any]:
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


def second_results() -> dict[str, Any]:
    """What the second release added."""
    data, side = patients(), "karno + celltype"
    no_large = data.assign(status=data["status"] * (data["celltype"] != "large"))
    early = data.assign(start=0.0, stop=data["time"] / 2, status=0, karno=data["karno"] + 5)
    late = data.assign(start=data["time"] / 2, stop=data["time"])
    split = pd.concat([early, late]).reset_index(names="subject")
    visits, changing = "Surv(lower, upper, type='interval2') ~ ", "Surv(start, stop, status) ~ "
    no_errors = {"control": {"variance_estimation": False}}

    def aft(method: str, formula: str = LOGGED + side, data: Any = data, **options: Any) -> Any:
        return package.aftsem(formula, data, method=method, **options)

    fits = {}
    for method in ("kernel", "buckley-local", "buckley-weighted", "spline"):
        resample = {} if method == "spline" else {"resample": 8, "seed": 1}
        fits |= {
            method: aft(method),
            f"{method}, weights, clusters": aft(method, weights="share", cluster="site"),
            f"{method}, counts, no errors": aft(method, weights="count", robust=False, **no_errors),
            f"{method}, infinite": aft(method, data=no_large),
        }
        if resample:
            fits[f"{method}, resampled"] = aft(method, LOGGED + "karno", **resample)
    survreg, aftnet = package.survreg, package.aftnet
    fits |= {
        "counts": aft("gehan", weights="count", robust=False),
        "exchangeable": aft("buckley", cluster="site", corstr="exchangeable"),
        "jin, exchangeable": aft("jin", cluster="site", corstr="exchangeable", resample=8, seed=1),
        "spline, spread": aft("spline", spread="~ trt"),
        "spline, rounded": aft("spline", "Surv(log(time), status, rounded='up') ~ karno"),
        "spline, visits": aft("spline", "Surv(log(lower), log(upper), type='interval2') ~ karno"),
        "spline, late entry": aft("spline", "Surv(log(entry), log(time), status) ~ karno"),
        "spline, id": aft(
            "spline", "Surv(log(start), log(stop), status) ~ karno", split, id="subject"
        ),
        "survreg": survreg(PLAIN + side, data),
        "exponential, infinite": survreg(PLAIN + side, no_large, dist="exponential"),
        "lognormal, strata": survreg(PLAIN + "karno + strata(trt)", data, dist="lognormal"),
        "loglogistic, spread": survreg(visits + side, data, dist="loglogistic", spread="~ trt"),
        "gaussian, robust": survreg(
            PLAIN + side, data, dist="gaussian", weights="share", cluster="site"
        ),
        "survreg, id": survreg(changing + "karno", split, id="subject"),
        "aftnet": aftnet(LOGGED + side, data, penalties=[0.1, 0.03, 0.01], cv=3, seed=1),
        "elastic net": aftnet(LOGGED + side, data, l1_ratio=0.5, penalties=[0.03], cv=None),
        "coxph, id": package.coxph(changing + "karno", split, id="subject", robust=True),
        "coxph, infinite": package.coxph(PLAIN + side, no_large),
        "coxph, extreme risks": package.coxph(
            "Surv(entry, time, status) ~ karno + offset(20 * (entry > 0))", data
        ),
        "turnbull": package.survfit(visits + "trt", data),
        "survfit, id": package.survfit(changing + "trt", split, id="subject"),
        "zoned dates": aft("gehan", LOGGED + "karno + I(entered > median(entered))"),
    }
    spline, estimators = fits["spline"], MODULES[-1]
    regressors = {
        f"sklearn, {method}": estimators.AftsemRegressor(method)
        for method in ("gehan", "buckley-local", "spline")
    }
    regressors["sklearn, aftnet"] = estimators.AftnetRegressor(0.03)
    for label, regressor in regressors.items():
        fits[label] = regressor.fit(**matrices())
        fits[f"{label}, curve"] = regressor.predict_survival_function(matrices()["X"][:1])[0]
    return fits | {
        "anova": package.anova(aft("spline", LOGGED + "karno"), spline),
        "compare": package.compare([spline, fits["kernel"], fits["survreg"]]),
        "contrast": spline.contrast("celltype", tau=50, resample=20),
        "adjusted": spline.adjusted_survival("celltype", [10, 50], interval=True, resample=20),
        "table": spline.table(),
        "model": spline.model,
        "spread test": fits["counts"].gof("spread"),
    }


def third_results() -> dict[str, Any]:
    """What the third release added."""
    data, side = patients(), "karno + celltype"
    causes, cured = "Surv(time, cause) ~ ", "Surv(time, relapse) ~ karno"
    no_large = data.assign(cause=data["cause"] * (data["celltype"] != "large"))
    imputed = [data.assign(karno=data["karno"] + (data.index % k == 0) * 10) for k in (3, 4, 5)]
    split = package.split_follow_up(data, "time", "status", at=[30, 90])
    design = {"weights": "share", "cluster": "site"}
    aft, survreg, coxph = package.aftsem, package.survreg, package.coxph
    fits = {
        "gehan-induced": aft(LOGGED + side, data, method="gehan-induced"),
        "huber": aft(LOGGED + side, data, method="huber"),
        "huber, weights, clusters": aft(LOGGED + side, data, method="huber", **design),
        "spline, cure": aft("Surv(log(time), relapse) ~ karno", data, method="spline", cure="~ 1"),
        "survreg, cure": survreg(cured, data, cure="~ karno"),
        "lognormal, cure, robust": survreg(cured, data, dist="lognormal", cure="~ trt", **design),
        "gamma": survreg(PLAIN + side, data, dist="gamma"),
        "gengamma": survreg(PLAIN + side, data, dist="gengamma"),
        "survreg, scale": survreg(PLAIN + side, data, scale=0.8),
        "crq": package.crq(LOGGED + "karno + trt", data),
        "crq, weights, clusters": package.crq(LOGGED + "karno", data, **design),
        "crr": package.crr(causes + side, data, cause=1),
        "crr, weights, clusters": package.crr(causes + side, data, cause=2, **design),
        "crr, counts": package.crr(
            causes + "karno + offset(age / 100)", data, cause=1, weights="count"
        ),
        "crr, infinite": package.crr(causes + side, no_large, cause=1),
        "cuminc": package.cuminc(causes + "trt", data),
        "cuminc, weights, clusters": package.cuminc(causes + "trt", data, **design),
        "pool, gehan": package.pool([aft(LOGGED + side, d, method="gehan") for d in imputed]),
        "pool, coxph": package.pool([coxph(PLAIN + side, d) for d in imputed]),
        "pool, cure": package.pool([survreg(cured, d, cure="~ karno") for d in imputed]),
        "coxph, periods": coxph("Surv(start, stop, status) ~ karno + karno:period", split),
        "split": split[["start", "stop", "status", "period"]],
    }
    return fits | {
        "quantile": fits["crq"].at(0.5),
        "check": fits["huber"].check(),
        "univariable": fits["huber"].table(univariable=True),
        "subgroups": fits["crr"].subgroups("karno", "trt", data),
    }


def public(thing: Any) -> list[str]:
    if isinstance(thing, pd.DataFrame):  # whose methods are not ours to keep
        return ["copy"]
    return [name for name in dir(thing) if not name.startswith("_")]


def usual_arguments(name: str) -> dict[str, Any]:
    """What is passed to any method that takes it."""
    usual = {"newdata": new_rows(), "data": patients(), "batches": patients(), "times": [10, 50]}
    usual |= {"tau": 50, "time": 50, "within": 50, "values": [40, 80], "bandwidth": 40}
    usual |= {"resample": 4 if name == "validate" else 20, "seed": 1}
    if name in ("concordance", "brier_score", "plot_calibration"):  # of the fit's own rows
        del usual["newdata"]
    return usual


def required_arguments() -> dict[str, Any]:
    """What is passed only where the method has no default."""
    required = {"variable": "karno", "term": "karno", "by": "trt", "penalty": 0.03, "q": 0.25}
    return required | matrices()


def keywords(result: Any, name: str) -> tuple[str, ...]:
    """The arguments that a program passes to this member, in the release that it is written for."""
    member = getattr(type(result), name, None)
    if not callable(member):
        return ()
    usual, required = usual_arguments(name), required_arguments()
    return tuple(
        key
        for key, parameter in inspect.signature(member).parameters.items()
        if key in usual or (key in required and parameter.default is parameter.empty)
    )


def ask(result: Any, name: str, keys: tuple[str, ...]) -> Any:
    """The numbers in an attribute, or in what a method returns. None where there are none."""
    member = getattr(copy.copy(result) if name == "fit" else result, name)
    if not callable(member):
        return numbers(member)
    known = usual_arguments(name) | required_arguments() | {"interval": True}
    arguments = {key: known[key] for key in keys}
    if name == "t_test":
        arguments = {"r_matrix": np.eye(len(result.params))}
    try:
        return numbers(member(**arguments))
    finally:
        plt.close("all")


def numbers(answer: Any) -> Any:
    """Tests, tables and reports as plain data, without their wording."""
    kind = type(answer).__name__
    if kind in ("HypothesisTest", "GofResult"):
        return np.array([answer.statistic, answer.pvalue])
    if kind == "ContrastResults":
        return np.log(answer.pvalue)  # so that small ones are compared too
    if kind == "WaldTestResults":
        return answer.table
    if kind == "PaperTable":
        return answer.as_frame()
    if kind == "CheckReport":
        answer = answer.tidy()
    if isinstance(answer, pd.DataFrame) and "remedy" in answer:
        return answer.drop(columns=["message", "remedy"])
    is_plain = isinstance(answer, PLAIN_DATA) and getattr(answer, "dtype", None) != "O"
    return answer if is_plain else None


def family(kind: type) -> list[type]:
    """A class and its subclasses, which may have what only some of its results can do."""
    return [kind, *(member for child in kind.__subclasses__() for member in family(child))]


def callables() -> Iterator[tuple[str, Any]]:
    """Every public function and method, and the classes that users make themselves."""
    for module in MODULES:
        for name in module.__all__:
            thing, label = getattr(module, name), f"{module.__name__}.{name}"
            made = name.endswith(("Control", "Regressor"))
            yield label, thing if inspect.isfunction(thing) or made else None
            if inspect.isclass(thing) and not issubclass(thing, Exception):
                for kind in reversed(family(thing)):  # so that the class itself has the last word
                    for attribute in public(kind):
                        member = getattr(kind, attribute)
                        yield f"{label}.{attribute}", member if inspect.isfunction(member) else None


def signature(thing: Any) -> list[tuple[str, str, str | None]]:
    """The name, kind and default of each argument."""
    return [
        (p.name, p.kind.name, None if p.default is p.empty else repr(p.default))
        for p in (inspect.signature(thing).parameters.values() if callable(thing) else ())
    ]


def signatures() -> dict[str, list[tuple[str, str, str | None]]]:
    return {label: signature(thing) for label, thing in callables()}


def flags() -> set[str]:
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        cli.main(["--help"])
    return set(re.findall(r"--[a-z-]+", text.getvalue()))
