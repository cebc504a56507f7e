"""What `survreg` and all methods of `aftsem` share: a fit with curves, and draws of them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ...diagnostics import Diagnostic
from ...errors import check_count
from ...formula.recipe import NewRows
from ...inference.curve_model import FEWEST_DRAWS, Draws
from ...inference.degrees_of_freedom import DegreesOfFreedom
from ...inference.hypotheses import critical_value
from ...inference.parallel import Seed, generator
from ...inference.sandwich import Uncertainty
from .curves import AftCurveModel, Responses, origin
from .problem import Coordinates

_NOT_YET = Uncertainty("none", False, np.full((1, 1), np.nan), DegreesOfFreedom())


@dataclass(frozen=True, kw_only=True)
class AftFit(ABC):
    problem: Coordinates = field(repr=False)
    uncertainty: Uncertainty = _NOT_YET

    @abstractmethod
    def responses(self, rows: NewRows) -> Responses:
        """The fitted distribution of these rows' responses."""

    @abstractmethod
    def draw(
        self, uncertainty: Uncertainty, widening: float, count: int, rng: np.random.Generator
    ) -> Draws:
        """Draws that are `widening` times as wide as the standard errors."""

    @abstractmethod
    def failure(self) -> list[Diagnostic]:
        """Why the fit does not count as converged, if it does not."""

    def cautions(self) -> list[Diagnostic]:
        """The warnings that are peculiar to this kind of fit."""
        return []

    def what_ratios_compare(self) -> list[Diagnostic]:
        """A note, where the error's spread differs between rows."""
        return []

    def notes(self) -> list[Diagnostic]:
        """Those that are no warnings, or that cost too much to be made with every fit."""
        return []

    def remarks(self) -> list[Diagnostic]:
        return (self.what_ratios_compare() if self.problem.design.names else []) + self.notes()

    @property
    def known_uncertainty(self) -> Uncertainty:
        return self.uncertainty

    @property
    def has_error_strata(self) -> bool:
        """Whether each stratum has an error distribution of its own, and so its own intercept."""
        return False

    @cached_property
    def curves(self) -> AftCurveModel:
        return AftCurveModel(self.responses, self.problem.design, self._draws)

    def _draws(self, alpha: float, count: int, seed: Seed) -> Draws:
        """They are as wide, at level `alpha`, as Student's t."""
        check_count("resample", count, FEWEST_DRAWS)
        uncertainty = self.known_uncertainty
        widening = critical_value(alpha, uncertainty.df.residual) / critical_value(alpha)
        return self.draw(uncertainty, widening, count, generator(seed))

    def fitted(self, rows: NewRows) -> np.ndarray:
        return self.curves.prognostic_score(rows)

    @property
    def intercept(self) -> float:
        return float(self.fitted(origin(self.problem.design))[0])

    @property
    def stratum_intercepts(self) -> np.ndarray:
        design = self.problem.design
        strata = np.arange(len(design.recipe.strata))
        return self.fitted(replace(origin(design)[0 * strata], strata=strata))
