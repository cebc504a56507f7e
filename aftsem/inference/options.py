"""The arguments of a model beside those that make its design, with the code that fits it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..formula.design import Design


@dataclass(frozen=True, kw_only=True)
class Options(ABC):
    """Each model has a subclass. Its result keeps them, less those that belong to a single run."""

    robust: bool | None = None

    @abstractmethod
    def fit(self, design: Design) -> Any:
        """The model's result. It holds its diagnostics, and no warning has been raised for them."""

    def for_refits(self, has_robust_errors: bool) -> Self:
        """With the kind of standard errors that the first fit chose by default.

        A refit cannot choose for itself: it does not resample, and the weights of its rows may
        happen to be whole numbers, or its subjects to have one event each.
        """
        return replace(self, robust=True) if self.robust is None and has_robust_errors else self

    def for_bootstrap(self, rng: np.random.Generator) -> Self:
        """For a refit whose standard errors are not wanted."""
        return self

    def for_calibration_slope(self) -> Options | None:
        """A plain model, if this one selects or smooths its columns."""
        return None
