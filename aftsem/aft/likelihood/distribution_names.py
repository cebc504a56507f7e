"""Advice for a distribution that is named as in another package.

The nearest spelling can be another model: flexsurv's ``llogis`` is closer to ``logistic``, a model
of time itself, than to ``loglogistic``.
"""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterable
from typing import Any

from ...errors import AftsemError, listing

# The names in R's survival, flexsurv and eha, and in lifelines, SciPy, Stata and SAS.
_SYNONYMS = {
    "weibull": ("weibullmin",),
    "exponential": ("exp", "expon"),
    "lognormal": ("lnorm", "lnormal", "lognorm", "loggaussian"),
    "loglogistic": ("llogis", "llogistic", "loglogis", "fisk"),
    "gengamma": ("gengammaorig", "ggamma", "generalizedgamma", "generalisedgamma"),
    "gaussian": ("norm", "normal"),
    "logistic": ("logis",),
    "extreme": ("gumbell",),
}
_ABSENT = (
    "That distribution is not available. aftsem(method='spline') estimates the distribution from "
    "the data."
)
_REMEDIES = {
    "weibullph": "Did you mean 'weibull'? It is the same model, with coefficients on log time.",
    "rayleigh": "The Rayleigh distribution is survreg's dist='weibull' with scale=0.5.",
    # eha's "ev" is a distribution of positive times, and so is not "extreme".
    **dict.fromkeys(("gompertz", "genf", "genforig", "ev", "t", "loggamma"), _ABSENT),
    **dict.fromkeys(("pch", "piecewiseexponential", "spline", "crcspline", "survspline"), _ABSENT),
}


def check_distribution(argument: str, value: Any, options: Iterable[str]) -> None:
    """Refuse a `value` that is none of the `options`, and say which of them it stands for."""
    options = list(options)
    if isinstance(value, str) and value in options:
        return
    meanings = {_plain(option): option for option in options}
    meanings |= {synonym: name for name, synonyms in _SYNONYMS.items() for synonym in synonyms}
    advice = _REMEDIES | {key: f"Did you mean {name!r}?" for key, name in meanings.items()}
    nearest = difflib.get_close_matches(_plain(value), advice, n=1, cutoff=0.6)
    raise AftsemError(
        f"Unknown {argument} {value!r}: choose from {listing(options, len(options))}."
        + (f" {advice[nearest[0]]}" if nearest else "")
    )


def _plain(name: Any) -> str:
    """Without case, punctuation, or the endings of lifelines' classes."""
    return re.sub(r"[^a-z]|(aft|regression)?fitter$", "", str(name).casefold())
