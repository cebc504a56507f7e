"""What becomes of an option that a method does not declare: a refusal, or else a warning."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from ..diagnostics import Diagnostic, warning
from ..errors import AftsemError
from .control import DEFAULT_CONTROL, AftsemControl, as_control
from .fitting.method import Request
from .methods import METHODS
from .score_tests import why_no_score_test

_NO_START = (
    "method={method!r} takes neither ties= nor binit=. It needs no start value, and takes times "
    "that are tied by rounding with rounded= in Surv()."
)
_OF_SPLINES = "The control options knots and smoothing are for method={takers}."
_HELLERS = "heller_variance is for method={takers}, and takes the place of robust=."

# To ignore one of these would fit something else than was asked for.
_REFUSALS = {
    "id": "method={method!r} does not support id=. For covariates that change, use "
    "method={takers}. For rows that are merely correlated, use cluster=.",
    "resample": "method={method!r} does not resample. For standard errors that do not rest on "
    "the model, pass robust=True in place of resample=.",
    "corstr": "corstr='exchangeable' is for method={takers}, not {method!r}. Without it, every "
    "method's standard errors still allow for clusters.",
    "ties": _NO_START,
    "binit": _NO_START,
    "knots": _OF_SPLINES,
    "smoothing": _OF_SPLINES,
    "bandwidths": "Two bandwidths are for method={takers}, not for method={method!r}.",
    "heller_variance": _HELLERS,
}

# The defaults of R's aftsem.control() that differ from ours and that some methods do not use.
_R_DEFAULTS = {"maxiter": 15, "quantile_method": "br", "use_grad": False}
_LIMITED_IN_R = ("buckley", "jin")  # the methods to which R's help applies maxiter


def control_for(method: str, given: AftsemControl | Mapping[str, Any] | None) -> AftsemControl:
    """The control, less the defaults in a copy of R's list that are meant for other methods.

    R needs the whole list, whatever the method. A copy has R's dotted names or several of its
    defaults. One such value alone is taken as the user's choice.
    """
    control = as_control(given)
    copied = {name for name, value in _R_DEFAULTS.items() if getattr(control, name) == value}
    is_dotted = isinstance(given, Mapping) and any("." in str(key) for key in given)
    if len(copied) < 2 and not is_dotted:
        return control
    used = METHODS[method].options - (set() if method in _LIMITED_IN_R else {"maxiter"})
    return replace(control, **{name: getattr(DEFAULT_CONTROL, name) for name in copied - used})


def _takers(option: str) -> str:
    *others, last = (repr(name) for name, method in METHODS.items() if option in method.options)
    return f"{', '.join(others)} or {last}" if others else last


def _set_in(control: AftsemControl) -> dict[str, str]:
    """The options that are not at their defaults, by field, except `variance_estimation`."""
    return {
        "bandwidths" if isinstance(value, tuple) else name: name
        for name, value in vars(control).items()
        if value != getattr(DEFAULT_CONTROL, name) and name != "variance_estimation"
    }


def check_options(request: Request, has_id: bool) -> list[Diagnostic]:
    """Refuse what the method cannot do, and give a warning for each option that has no effect."""
    control, taken = request.control, METHODS[request.method].options
    start = request.binit if isinstance(request.binit, str) else None
    arguments = {
        "id": has_id,
        "resample": request.resample,
        "corstr": request.corstr != "independence",
        "ties": request.ties,
        "binit": start != "auto",
    }
    if start == "gehan":
        taken |= {"quantile_method"}
    given = [*_set_in(control), *(name for name, value in arguments.items() if value)]
    foreign = [option for option in given if option not in taken]
    for option in foreign:
        if option in _REFUSALS:
            raise AftsemError(
                _REFUSALS[option].format(method=request.method, takers=_takers(option))
            )
    if "bandwidth" in foreign and "bandwidths" in taken:
        raise AftsemError(
            f"method={request.method!r} takes two bandwidths, for the events' density and for the "
            "risk set, as in control={'bandwidth': (0.4, 0.2)}."
        )
    if request.inference == "score":
        if reason := why_no_score_test(request.method, request.corstr == "exchangeable"):
            raise AftsemError(f"inference='score' cannot be used. {reason}")
        if not control.variance_estimation:
            raise AftsemError("inference='score' needs standard errors. Drop variance_estimation.")
    if control.heller_variance and request.robust is not None:
        raise AftsemError(_HELLERS.format(takers=_takers("heller_variance")))
    ignored = [
        f"The control option {option} has no effect with method={request.method!r}. Drop it."
        for option in foreign
    ]
    if control.r_compatible and not METHODS[request.method].is_classic:
        ignored.append(
            f"R's aftsem has no method {request.method!r}, so r_compatible only drops the "
            "corrections of its standard errors. Drop it."
        )
    if control.heller_variance and (request.resample or not control.variance_estimation):
        ignored.append(
            "heller_variance has no effect beside resample= or variance_estimation=False. Drop "
            "one of them."
        )
    return [
        warning("ignored option", "An option does not apply to this fit.", advice)
        for advice in ignored
    ]


def shared_control(control: AftsemControl, method: str, among: Iterable[str]) -> AftsemControl:
    """One control for several methods, less the options that are meant for the others."""
    control = control_for(method, control)
    others = {option for name in among if name in METHODS for option in METHODS[name].options}
    others -= METHODS[method].options
    theirs = [name for option, name in _set_in(control).items() if option in others]
    return replace(control, **{name: getattr(DEFAULT_CONTROL, name) for name in theirs})
