"""The format of a pickled result: its number, the names of old classes, and the migrations.

Format 1 was a plain pickle, which names each class by its module. Since format 2, a result pickles
as a call of `load` with the format's number. Inside, our classes go by their bare names, so they
can move freely. Renaming one, or changing what it stores, needs a new format and a migration here.
"""

from __future__ import annotations

import io
import pickle
import sys
from functools import cache, cached_property
from types import ModuleType
from typing import Any

import numpy as np

from .errors import AftsemError

FORMAT = 3

# The modules in which format 1 looks for classes that are no longer there.
_OLD_HOMES = """
    aft.curve aft.fitting aft.gof aft.gof.result aft.methods.base aft.problem formula.evaluate
    formula.syntax formula.values hazards.aalen_results hazards.additive_cox_results
    hazards.cox_results hazards.curve hazards.error_model hazards.lin_ying_results
    hazards.pseudo_score hazards.sgd hazards.sgd_run hazards.sgd_steps hazards.survdiff
    hazards.survfit_results inference.summary numerics.partial_likelihood numerics.risk_sets
"""
_RENAMED_CLASSES = {
    "Freedom": "DegreesOfFreedom",
    "RobustFreedom": "RobustDegreesOfFreedom",
    "Linearisation": "Retired",
}
_RENAMED_FIELDS = {"twins": "duplicates"}


class Retired:
    """The fields of a class that is gone, for a migration to read."""


class Saved:
    """An object that users may pickle."""

    def __reduce__(self) -> tuple[Any, ...]:
        return load, (FORMAT, _dump(self))

    def __setstate__(self, state: Any) -> None:
        """Only format 1 comes this way. It held users' functions in a pickle of their own."""
        state = pickle.loads(state) if isinstance(state, bytes) else state
        if "_replicates" in state:
            state = _aft_fit_from_format_1(state)
        vars(self).update(state)


def load(format_number: int, contents: bytes) -> Any:
    if format_number > FORMAT:
        raise AftsemError(
            f"This fit was saved in format {format_number} by a newer aftsem, and this one reads "
            f"formats up to {FORMAT}. Upgrade aftsem to open it."
        )
    return pickle.loads(contents)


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


def fill(thing: Any, state: dict[str, Any]) -> None:
    vars(thing).update({_RENAMED_FIELDS.get(name, name): value for name, value in state.items()})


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
            return super().reducer_override(thing)

    stream = io.BytesIO()
    Writer(stream, protocol=5).dump(result)
    return stream.getvalue()


def _aft_fit_from_format_1(state: dict[str, Any]) -> dict[str, Any]:
    """Its errors and its degrees of freedom stay those that its user has seen."""
    fit = state.pop("_fit")
    sample, size = fit.sample, len(fit.beta)
    fill(sample, {"twins": vars(sample).pop("twins")})

    def effective_count(weights: np.ndarray) -> float:
        return float(weights.sum() ** 2 / (weights @ weights))

    weights = sample.weights * sample.event
    count = effective_count(weights) - size
    if sample.cluster is not None:
        count = min(count, effective_count(np.bincount(sample.cluster, weights)) - 1)
    freedom = np.inf if fit.control.r_compatible else max(count / 3, 1.0)
    errors = class_named("Uncertainty")(
        cov_type=state["cov_type"],
        robust=True,
        covariance=np.full((size, size), np.nan),
        freedom=class_named("Freedom")(freedom),
        replicates=state.pop("_replicates"),
    )
    state.pop("_curve", None)
    fitted = class_named("ResidualFit")(problem=state.pop("_problem"), fit=fit, errors=errors)
    return {**state, "_fitted": fitted}


def _old_class(name: str) -> type:
    if not name[0].isupper():
        raise AttributeError(name)
    return class_named(name)


def restore_old_homes() -> None:
    """Let `pickle.load` find the classes of format 1. Every module must be imported by now."""
    for home in _OLD_HOMES.split():
        module = sys.modules.setdefault(f"aftsem.{home}", ModuleType(f"aftsem.{home}"))
        vars(module)["__getattr__"] = _old_class
