"""What it takes to be a method of `aftsem`.

A method is a class, and its instances are its fits. It gives its estimate, its rows' influence and
its error distribution, and declares the options and the kinds of data that it takes.
"""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from ...diagnostics import Diagnostic
from ...errors import AftsemError
from ...formula.design import Design
from ...inference.degrees_of_freedom import DegreesOfFreedom
from ...inference.parallel import Runner, Seed
from ...inference.robust import uses_robust_errors
from ...inference.sandwich import Influence, Uncertainty
from ...numerics.fixed_point import FixedPoint
from ...reporting.summary import convergence_line, number
from ..control import DEFAULT_CONTROL, AftsemControl
from .fit import AftFit


@dataclass(frozen=True, kw_only=True)
class Request:
    """The options of `aftsem`, beside those that make the design."""

    method: str
    robust: bool | None = None
    control: AftsemControl = DEFAULT_CONTROL
    binit: Any = "auto"
    ties: str | None = None
    corstr: str = "independence"
    inference: str = "wald"
    resample: int = 0
    seed: Seed = None
    runner: Runner = field(default_factory=Runner)

    @property
    def declines_robust(self) -> bool:
        """Whether the user said ``robust=False``, in Python's spelling or NumPy's."""
        return self.robust is not None and not self.robust

    def is_robust(self, design: Design) -> bool:
        """Whether the standard errors are robust. Weights are then sampling weights."""
        if self.declines_robust and self.resample and design.cluster is None:
            raise AftsemError(
                "Resampled standard errors are robust. Drop robust=False or resample=."
            )
        return uses_robust_errors(design, self.robust, "always" if self.resample else "any weights")


@dataclass(frozen=True)
class Estimate:
    beta: np.ndarray  # of the whitened covariates
    iterations: int
    converged: bool
    period: int = 1  # above 1, beta is the mean of a cycle
    cycle_width: float = 0.0
    bandwidth: float | tuple[float, float] | None = None
    correlation: float | None = None  # the working one, within clusters
    unsmoothed: np.ndarray | None = None  # the exact estimate that induced smoothing started from

    @classmethod
    def of(cls, run: FixedPoint) -> Estimate:
        counts = int(run.iterations[0]), bool(run.converged[0]), int(run.period[0])
        return cls(run.point[0], *counts, float(run.width[0]))


@dataclass(frozen=True, kw_only=True)
class Method(AftFit):
    title: ClassVar[str]
    takes: ClassVar[tuple[str, ...]]  # the kinds of data, as in `Needs`
    options: ClassVar[frozenset[str]]  # the arguments and control options that it honours
    has_one_distribution: ClassVar[bool] = True  # of the error, for all rows
    always_robust: ClassVar[bool] = False
    is_classic: ClassVar[bool] = True  # r_compatible then has a precedent to follow
    variance_remark: ClassVar[str] = ""  # for the summary

    name: str
    control: AftsemControl
    start: np.ndarray | None
    estimate: Estimate

    @classmethod
    @abstractmethod
    def of(cls, design: Design, request: Request) -> Self:
        """The estimate, as yet without standard errors."""

    @abstractmethod
    def influence(self) -> Influence: ...

    @abstractmethod
    def residuals(self, kind: str) -> np.ndarray:
        """For all rows of the design."""

    @property
    @abstractmethod
    def residual_df(self) -> float:
        """For the t tests of a fit that has no standard errors."""

    @property
    def beta(self) -> np.ndarray:
        return self.estimate.beta

    @property
    def size(self) -> int:
        """The number of parameters that its covariance has."""
        return len(self.beta)

    @property
    def as_in_r(self) -> bool:
        return self.control.r_compatible and "r_compatible" in self.options

    @property
    def counts_rows(self) -> bool:
        """Whether weights are read as repeated rows."""
        return not self.uncertainty.robust

    def covariance_of_params(self, covariance: np.ndarray) -> np.ndarray:
        """From a covariance in the method's coordinates, that of the user's coefficients."""
        return self.problem.covariance(covariance)

    def with_uncertainty(self, request: Request) -> tuple[Self, list[Diagnostic]]:
        """This fit with its standard errors, and what their user must be told."""
        uncertainty, cautions = self._estimate_uncertainty(request)
        if self.as_in_r:
            uncertainty = replace(uncertainty, df=DegreesOfFreedom())
        return replace(self, uncertainty=uncertainty), cautions

    def _estimate_uncertainty(self, request: Request) -> tuple[Uncertainty, list[Diagnostic]]:
        robust = request.is_robust(self.problem.design) or self.always_robust
        if self.control.variance_estimation:
            allow_for_misfit = not request.declines_robust and not self.as_in_r
            return self.influence().uncertainty(robust, allow_for_misfit), []
        unknown = np.full((self.size, self.size), np.nan)
        return Uncertainty("none", robust, unknown, DegreesOfFreedom(self.residual_df)), []

    @cached_property
    def known_uncertainty(self) -> Uncertainty:
        """By formula, where none were asked for, or saved."""
        return (
            self.uncertainty
            if self.uncertainty.known
            else self.influence().uncertainty(self.uncertainty.robust)
        )

    @property
    def description(self) -> str:
        text, bandwidth = f"{self.name} ({self.title})", self.estimate.bandwidth
        if isinstance(bandwidth, tuple):
            text += ", bandwidths " + " and ".join(map(number, bandwidth))
        elif bandwidth:
            text += f", bandwidth {number(bandwidth)}"
        return text + (", as in R" if self.as_in_r else "")

    def facts(self, converged: bool) -> dict[str, str]:
        """Lines for the summary."""
        estimate, facts = self.estimate, {"Method": self.description}
        if estimate.correlation is not None:
            facts["Working correlation"] = f"exchangeable, {number(estimate.correlation)}"
        cycle = f" (mean of a cycle of {estimate.period})" if estimate.period > 1 else ""
        facts["Convergence"] = convergence_line(converged, estimate.iterations) + cycle
        return {**facts, "Standard errors": self._kind_of_standard_errors()}

    def _kind_of_standard_errors(self) -> str:
        uncertainty, design, df = (
            self.uncertainty,
            self.problem.design,
            self.uncertainty.df.residual,
        )
        if uncertainty.cov_type == "none":
            return "none (variance_estimation=False)"
        if uncertainty.replicates is not None:
            kind = f"resampling, {len(uncertainty.replicates):,} perturbed refits"
        elif uncertainty.cov_type == "heller":
            kind = "Heller's sandwich"
        elif not uncertainty.robust:
            kind = "from the model"
        elif uncertainty.hidden is None:
            kind = "sandwich, as saved (a refit corrects it for leverage)"
        else:
            kind = "robust, corrected for leverage"
        if uncertainty.widened:
            kind += ", widened to allow for misfit"
        if design.weights is not None and self.counts_rows:
            kind += ", with weights as repeated rows"
        kind += self.variance_remark + (", by cluster" if design.cluster is not None else "")
        return kind + (f"; t with {round(df, 1):,.10g} df" if df < np.inf else "")
