"""What the front door hands to an estimator, beside the design."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..inference.parallel import Runner, Seed
from .control import AftsemControl


@dataclass(frozen=True, kw_only=True)
class FitRequest:
    """The options of `aftsem` that an estimator must honour or refuse."""

    method: str
    control: AftsemControl
    binit: Any
    jitter: bool
    robust: bool
    hellers: bool
    resample: int
    seed: Seed
    runner: Runner
    corstr: str = "independence"
