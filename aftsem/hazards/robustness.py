"""When a hazard model's errors are robust, and how the summary says so."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..errors import counted, warn
from ..formula.design import Design
from ..formula.subjects import has_recurrent_events, refuse_overlaps
from ..inference import robustness

_FEWEST_CLUSTERS = 10


def warn_of_few_clusters(count: int) -> None:
    if count < _FEWEST_CLUSTERS:
        warn(
            f"Robust standard errors from {counted(count, 'cluster')} are far too small, and their "
            "tests mean little. Enter so few groups as a factor or as strata() instead."
        )


def _has_sampling_weights(design: Design) -> bool:
    return design.weights is not None and bool(np.any(design.weights % 1))


def is_robust(design: Design, robust: bool | None, per_group: bool = False) -> bool:
    """R's rule: whole-number weights count as repeated rows, and others as sampling weights."""
    default = design.cluster is not None or _has_sampling_weights(design)
    robust = robustness.is_robust(design, robust, default)
    if design.cluster is not None and not per_group:
        warn_of_few_clusters(int(design.cluster.max()) + 1)
    return robust


def clustered_by_subject(design: Design, robust: bool | None) -> Design:
    """R's rule for id=: recurrent events make the errors robust, and robust ones go by subject."""
    refuse_overlaps(design)
    if design.subject is None or design.cluster is not None:
        return design
    if robust is None:
        robust = has_recurrent_events(design) or _has_sampling_weights(design)
    return replace(design, cluster=design.subject) if robust else design


def error_kind(design: Design, robust: bool, otherwise: str, efron: bool = False) -> str:
    """`efron` says that tied events leave the risk set row by row, whatever their weights."""
    if robust:
        return "robust" + (", by cluster" if design.cluster is not None else "")
    if design.weights is None:
        return otherwise
    if efron and np.any(design.weights[design.event] != 1):
        return f"{otherwise}, with weights as counts, but ties broken by row"
    return f"{otherwise}, with weights as repeated rows"
