"""Whether a model's errors are to be robust."""

from __future__ import annotations

from ..errors import AftsemError
from ..formula.design import Design


def is_robust(design: Design, robust: bool | None, default: bool) -> bool:
    if robust not in (None, True, False):
        raise AftsemError(f"robust must be True, False or None, not {robust!r}.")
    if robust is None:
        return default
    if not robust and design.cluster is not None:
        raise AftsemError("Clusters enter through the robust variance only. Drop robust=False.")
    return bool(robust)
