"""What an AFT result asks of the estimator behind it."""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np

from ..formula.recipe import NewRows
from ..inference.degrees_of_freedom import DegreesOfFreedom
from ..inference.parallel import Runner, Seed
from ..prediction.model import CurveModel
from .checks.covariate import Covariate
from .checks.result import GofResult
from .control import AftsemControl


class Fitted(Protocol):
    """Coefficients are those of the user's columns. What is not defined raises, and says why."""

    @property
    def name(self) -> str: ...

    @property
    def control(self) -> AftsemControl: ...

    @property
    def start(self) -> np.ndarray: ...

    @property
    def iterations(self) -> int: ...

    @property
    def bandwidth(self) -> Any: ...

    @property
    def replicates(self) -> np.ndarray | None: ...

    @property
    def robust(self) -> bool: ...

    @property
    def freedom(self) -> DegreesOfFreedom: ...

    @property
    def curves(self) -> CurveModel:
        """They, and their draws, also have the method `mean`."""

    @property
    def checked_rows(self) -> slice | np.ndarray:
        """The rows of the design that a covariate of `covariate` has values for."""

    def mean(self, rows: NewRows) -> np.ndarray: ...

    def facts(self, converged: bool) -> dict[str, str]:
        """Lines for the summary."""

    def notes(self) -> list[str]:
        """Remarks for the summary, which cost too much to be made with every fit."""

    def residuals(self, kind: str) -> np.ndarray: ...

    def leverage(self) -> np.ndarray: ...

    def covariate(self, given: Any) -> Covariate: ...

    def gof(
        self, kind: str, covariate: Any, groups: int, resample: int, seed: Seed, runner: Runner
    ) -> GofResult: ...
