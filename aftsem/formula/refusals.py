"""What a model does not take from a formula, and which model does."""

from __future__ import annotations

from typing import Any

from ..errors import AftsemError
from .design import Needs
from .response import Surv
from .terms import Terms

_LIKELIHOOD_MODELS = 'aftsem(..., method="spline") or survreg'
_REFUSALS = {
    "strata": "strata(). Enter the variable as a factor, or use coxph",
    "offset": "offset(). Remove it from the formula",
    "cluster": "cluster(). Remove it from the formula",
}


def refuse_unsupported(needs: Needs, surv: Surv, terms: Terms, cluster: Any, spread: Any) -> None:
    model = needs.model
    if model == "The AFT model" and "bounds" not in needs.takes:
        model = "This method of the AFT model"
    if surv.is_bounded and "bounds" not in needs.takes:
        found = "rounded=" if surv.rounded else f"{surv.kind!r} censoring"
        raise AftsemError(
            f"{model} does not support {found}: it takes exact and right-censored times only. "
            f"Use {_LIKELIHOOD_MODELS} for {surv.text}, or survfit for its curves."
        )
    if surv.start and "start" not in needs.takes:
        raise AftsemError(
            f"{model} does not support start-stop times, Surv(start, stop, event). For delayed "
            f"entry or covariates that change, use {_LIKELIHOOD_MODELS}, or coxph."
        )
    if spread is not None and "spread" not in needs.takes:
        raise AftsemError(f"{model} does not support spread=. Use {_LIKELIHOOD_MODELS}.")
    for feature, refusal in _REFUSALS.items():
        if terms.specials[feature] and feature not in needs.takes:
            raise AftsemError(f"{needs.model} does not support {refusal}.")
    if len(terms.specials["cluster"]) + (cluster is not None) > 1:
        raise AftsemError("Clusters are given twice. Use one cluster() term or cluster=, not both.")
