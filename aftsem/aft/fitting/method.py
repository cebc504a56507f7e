"""What the front door hands to an estimator, beside the design."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ...errors import check_choice
from ...formula.checks import coefficient_vector
from ...inference.parallel import Runner, Seed
from ..control import AftsemControl
from ..ranks.method import Start
from .problem import Problem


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

    def start(self, problem: Problem) -> Start:
        """`binit` as a rule's name, or as a point in the problem's coordinates."""
        if isinstance(self.binit, str):
            check_choice("binit", self.binit, ("auto", "lm", "gehan"))
            return self.binit
        return problem.from_user(coefficient_vector("binit", self.binit, problem.design.names))
