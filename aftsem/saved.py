"""The format of a pickled result: its number, the names of old classes, and the migrations.

Format 1 was a plain pickle, which names each class by its module. Since format 2, a result pickles
as a call of `load` with the format's number. Inside, our classes go by their bare names, so they
can move freely. Renaming one, or changing what it stores, needs a new format and a migration here.
"""

from __future__ import annotations

import datetime
import io
import pickle
import re
import sys
from dataclasses import replace
from functools import cache, cached_property
from importlib.util import find_spec
from types import ModuleType
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from .diagnostics import Diagnostic, note
from .errors import AftsemError

FORMAT = 4

# Where plain pickles look for classes that have moved: format 1, and scikit-learn's curves.
_OLD_HOMES = """
    aft.curve aft.fitting aft.gof aft.gof.result aft.heteroscedastic.curves
    aft.heteroscedastic.equations aft.heteroscedastic.solution aft.likelihood.law_curves
    aft.likelihood.setting aft.likelihood.spline_law aft.methods.base aft.penalised.curves
    aft.problem aft.shifted aft.uncertainty formula.evaluate formula.syntax formula.values
    hazards.aalen_results hazards.additive_cox_results hazards.cox_results hazards.curve
    hazards.error_model hazards.lin_ying_results hazards.pseudo_score hazards.sgd hazards.sgd_run
    hazards.sgd_steps hazards.survdiff hazards.survfit_results inference.freedom inference.results
    inference.summary numerics.partial_likelihood numerics.risk_sets
"""
_RETIRED_CLASSES = """
    CentredRows Fit HeteroscedasticFit LawFit LawModel Linearisation PenalisedCurves ResidualFit
    ShiftedModel SplineFit SpreadModel SpreadSolution
"""
_RENAMED_CLASSES = {
    "ExtremeLaw": "ExtremeValue",
    "Finding": "Diagnostic",
    "Freedom": "DegreesOfFreedom",
    "LogisticLaw": "Logistic",
    "NormalLaw": "Normal",
    "RobustFreedom": "RobustDegreesOfFreedom",
    "SplineLaw": "SplineDistribution",
    **dict.fromkeys(_RETIRED_CLASSES.split(), "Retired"),
}
_RENAMED_FIELDS = {
    "freedom": "df",
    "law": "distribution",
    "twins": "duplicates",
    "slot": "time_index",
    "_slots_of_followers": "_time_indices_of_followers",
    "watched": "censoring_survival",
}
# Names that other classes still use, by the class that gave them up.
_RENAMED_FIELDS_OF = {
    "AftFit": {"errors": "uncertainty"},
    "_Block": {"place": "columns"},
}


class Retired:
    """The fields of a class that is gone, for a migration to read."""


class Migrated:
    """For a class with renamed fields that a plain pickle finds where it always was."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        fill(self, state)


class Saved:
    """An object that users may pickle."""

    def __reduce__(self) -> tuple[Any, ...]:
        return load, (FORMAT, _dump(self))

    def _reopened(self) -> None:
        """Called once it has been loaded."""

    def __setstate__(self, state: Any) -> None:
        """Only format 1 comes this way. It held users' functions in a pickle of their own."""
        # The formula's functions come before the rows' index in the file, and the fit ends it.
        _substitute_pytz(isinstance(state, bytes))
        state = _unpickled(state) if isinstance(state, bytes) else state
        fill(self, _aft_fit_from_format_1(state) if "_replicates" in state else state)


# pandas 2 keeps time zones as objects of pytz, which pandas 3 does not install.
_PYTZ_SUBSTITUTES = {
    "_p": lambda name, *current_offset: ZoneInfo(name),
    "_UTC": lambda: datetime.UTC,
    "FixedOffset": lambda minutes: datetime.timezone(datetime.timedelta(minutes=minutes)),
}
_PYTZ_STAND_IN = ModuleType("pytz")
vars(_PYTZ_STAND_IN).update(_PYTZ_SUBSTITUTES)


def _substitute_pytz(is_needed: bool) -> None:
    """Format 1 is read by the user's unpickler, which can only be reached through its imports."""
    if sys.modules.get("pytz") is _PYTZ_STAND_IN:
        del sys.modules["pytz"]
    if is_needed and "pytz" not in sys.modules and find_spec("pytz") is None:
        sys.modules["pytz"] = _PYTZ_STAND_IN


def _unpickled(contents: bytes) -> Any:
    class Reader(pickle.Unpickler):
        def find_class(self, module: str, name: str) -> Any:
            try:
                return super().find_class(module, name)
            except ImportError:
                if module == "pytz" and name in _PYTZ_SUBSTITUTES:
                    return _PYTZ_SUBSTITUTES[name]
                raise

    return Reader(io.BytesIO(contents)).load()


def load(format_number: int, contents: bytes) -> Any:
    if format_number > FORMAT:
        raise AftsemError(
            f"This fit was saved in format {format_number} by a newer aftsem, and this one reads "
            f"formats up to {FORMAT}. Upgrade aftsem to open it."
        )
    thing = _unpickled(contents)
    thing._reopened()
    return thing


def _is_ours(kind: type) -> bool:
    return kind.__module__.partition(".")[0] == "aftsem"


@cache
def class_named(name: str) -> type:
    name = _RENAMED_CLASSES.get(name, name)
    for module_name, module in list(sys.modules.items()):
        if module_name.startswith("aftsem."):
            found = vars(module).get(name)
            if isinstance(found, type) and _is_ours(found) and found.__name__ == name:
                return found
    raise AftsemError(f"This fit holds a {name}, which only a newer aftsem knows. Upgrade aftsem.")


def blank(kind: type) -> Any:
    return object.__new__(kind)


def _with_current_names(kind: type, state: dict[str, Any]) -> dict[str, Any]:
    renamed = dict(_RENAMED_FIELDS)
    for ancestor in kind.__mro__:
        renamed |= _RENAMED_FIELDS_OF.get(ancestor.__name__, {})
    return {renamed.get(name, name): value for name, value in state.items()}


def fill(thing: Any, state: dict[str, Any]) -> None:
    state = _with_current_names(type(thing), state)
    if "_fitted" in state:
        state["_fit"] = _method_from_format_2(state.pop("_fitted"))
    elif isinstance(state.get("_fit"), Retired):
        state["_fit"] = _made("LikelihoodFit", **_likelihood_from_format_2(state["_fit"]))
    elif isinstance(curves := state.get("_curves"), Retired):  # many subjects share them
        state["_results"] = vars(curves).setdefault("results", _results_with_curves(curves))
        del state["_curves"]
    if "_call" in state:
        state["_options"] = _options_from_format_3(state.pop("_call"), state)
    vars(thing).update(_diagnostics_from_format_3(type(thing).__name__, state))


def _options_from_format_3(call: tuple[str, dict[str, Any]] | None, state: dict[str, Any]) -> Any:
    """Format 3 kept the name of the front door, and the arguments that the user had passed."""
    if call is None:
        return None
    name, given = call[0], dict(call[1])
    if name == "aftsem":
        given |= {"method": state["_fit"].name, "control": state["_fit"].control}
    elif name == "aftnet":
        cv, shape = given.get("cv", 5), state["_shape"]
        given = {
            "l1_ratio": shape.l1_ratio,
            "penalties": None if given.get("penalties") is None else state["_path"].penalties,
            "penalty_weights": shape.weights,
            "fold_count": None if state["_design"].folds is not None else cv or 0,
            "rule": given.get("rule", "min"),
        }
    elif name == "crr":  # the design has the causes
        given = {"robust": given.get("robust")}
    elif name == "crq":
        given["is_single"] = "q" in state
    irregular = {"aftsem": "Aft", "coxph": "Cox", "coxph_additive": "AdditiveCox"}
    return class_named(irregular.get(name, name.title()) + "Options")(**given)


def _diagnostics_from_format_3(kind: str, state: dict[str, Any]) -> dict[str, Any]:
    """Until format 4, notes were plain text, and the findings of check() had their own class."""

    def from_text(text: str) -> Diagnostic:
        is_rounding = re.search("look rounded|times are tied|steps of the rounded", text)
        return note("rounding" if is_rounding else "saved note", text)

    if "_notes" in state:
        state["_diagnostics"] = list(map(from_text, state.pop("_notes")))
    elif kind == "Design" and "notes" in state:
        state["diagnostics"] = list(map(from_text, state.pop("notes")))
    elif kind == "Diagnostic" and "check" in state:
        term = state.pop("term")
        renamed = {
            "check": "code",
            "status": "severity",
            "message": "statement",
            "remedy": "advice",
        }
        state = {renamed.get(name, name): value for name, value in state.items()}
        state["terms"] = (term,) if term else ()
    return state


def _without_arrow(thing: Any) -> tuple[Any, ...] | None:
    """pandas keeps text in Arrow's arrays if pyarrow is installed, which it may not be later."""
    if isinstance(thing, pd.StringDtype):
        return pd.api.types.pandas_dtype, (str(thing).partition("[")[0],)
    if isinstance(thing, pd.arrays.ArrowExtensionArray):
        dtype = thing.dtype if isinstance(thing.dtype, pd.StringDtype) else None
        return pd.array, (thing.to_numpy(dtype=object), dtype)
    return None


def _dump(result: Saved) -> bytes:
    # Plain pickle cannot carry a lambda, or a function that was defined in a notebook.
    import cloudpickle

    class Writer(cloudpickle.Pickler):
        def reducer_override(self, thing: Any) -> Any:
            kind = type(thing)
            if isinstance(thing, type) and _is_ours(thing):
                return class_named, (thing.__name__,)
            if isinstance(thing, Saved) or (_is_ours(kind) and hasattr(thing, "__dict__")):
                state = {
                    name: value
                    for name, value in vars(thing).items()
                    if not isinstance(getattr(kind, name, None), cached_property)
                }
                return blank, (kind,), state, None, None, fill
            return _without_arrow(thing) or super().reducer_override(thing)

    stream = io.BytesIO()
    Writer(stream, protocol=5).dump(result)
    return stream.getvalue()


def _aft_fit_from_format_1(state: dict[str, Any]) -> dict[str, Any]:
    """Its errors and its degrees of freedom stay those that its user has seen."""
    fit = state.pop("_fit")
    sample, size = fit.sample, len(fit.start)

    def effective_count(weights: np.ndarray) -> float:
        return float(weights.sum() ** 2 / (weights @ weights))

    weights = sample.weights * sample.event
    count = effective_count(weights) - size
    if sample.cluster is not None:
        count = min(count, effective_count(np.bincount(sample.cluster, weights)) - 1)
    df = np.inf if fit.control.r_compatible else max(count / 3, 1.0)
    errors = class_named("Uncertainty")(
        cov_type=state["cov_type"],
        robust=True,
        covariance=np.full((size, size), np.nan),
        df=class_named("DegreesOfFreedom")(df),
        replicates=state.pop("_replicates"),
    )
    state.pop("_curve", None)
    fitted = _made("Retired", problem=state.pop("_problem"), fit=fit, errors=errors)
    return {**state, "_fitted": fitted}


def _made(name: str, /, **fields: Any) -> Any:
    thing = blank(class_named(name))
    vars(thing).update(_with_current_names(type(thing), fields))
    return thing


def _likelihood_from_format_2(old: Any) -> dict[str, Any]:
    hidden = np.zeros_like(old.covariance) if old.robust else None
    errors = class_named("Uncertainty")("sandwich", old.robust, old.covariance, old.df, hidden)
    return {"problem": old.problem, "maximum": old.maximum, "errors": errors}


def _method_from_format_2(old: Any) -> Any:
    """Format 2 had a kind of fit for ranks, one for unequal spread, and one for the spline."""
    fields = dict(vars(old))
    if fit := fields.pop("fit", None):
        fields |= {
            name: vars(fit)[name] for name in ("name", "control", "rule", "start", "estimate")
        }
        vars(old.problem.sample)["exchangeable"] = vars(fit).get("corstr") == "exchangeable"
    elif solution := fields.pop("solution", None):
        root = dict(vars(solution))
        equations, start = solution.equations, solution.equations.beta(root.pop("start"))
        fields |= {"control": root.pop("control"), "rule": start, "start": start}
        beta, bandwidth = equations.beta(solution.point), equations.bandwidth
        fields["estimate"] = _made("SpreadEstimate", **root, beta=beta, bandwidth=bandwidth)
    else:
        fields |= {"name": "spline", "start": None}
        fields |= _likelihood_from_format_2(fields.pop("law_fit"))
        problem, maximum = fields["problem"], fields["maximum"]
        beta = maximum.params[1 : problem.scale_index] / problem.unit
        fields["estimate"] = class_named("Estimate")(beta, maximum.steps, maximum.converged)
        if not old.control.variance_estimation:
            fields["errors"] = replace(fields["errors"], cov_type="none")
    return _made(fields["name"].title().replace("-", ""), **fields)


def _results_with_curves(old: Any) -> Any:
    """As much of a result as gives the curves that scikit-learn's estimators once handed out."""
    fields, problem = vars(old), old.problem
    if isinstance(problem, Retired):
        unknown = {"_covariance": np.zeros((0, 0)), "cov_type": "none", "converged": True}
        design = vars(problem)["design"]
        return _made("AftnetResults", _design=design, _diagnostics=[], _params=old.beta, **unknown)
    if "params" in fields:
        maximum = _made("LikelihoodMaximum", params=old.params, distribution=old.distribution)
        fit = _made("LikelihoodFit", problem=problem, maximum=maximum)
        return _made("SurvregResults", _design=problem.design, _fit=fit)
    # The two methods for unequal spread differ in their equations alone, which the fit holds.
    parts = {name: fields[name] for name in ("problem", "fit", "solution") if name in fields}
    fitted = _made("Retired", name="buckley-local", **parts)
    return _made("AftsemResults", _design=problem.design, _fit=_method_from_format_2(fitted))


@cache
def _old_class(name: str) -> type:
    """A plain pickle would set the fields itself, so a stand-in hands them to `fill`."""
    if not name[0].isupper():
        raise AttributeError(name)
    kind = class_named(name)

    def become(thing: Any, state: dict[str, Any]) -> None:
        object.__setattr__(thing, "__class__", kind)
        fill(thing, state)

    return kind if issubclass(kind, Saved) else type(name, (kind,), {"__setstate__": become})


def restore_old_homes() -> None:
    """Let `pickle.load` find the classes that have moved. Every module must be imported by now."""
    for home in _OLD_HOMES.split():
        module = sys.modules.setdefault(f"aftsem.{home}", ModuleType(f"aftsem.{home}"))
        vars(module)["__getattr__"] = _old_class
