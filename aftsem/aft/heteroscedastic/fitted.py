"""A fit whose error law changes with the linear predictor, as the results see it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...errors import AftsemError, check_choice
from ...formula.recipe import NewRows
from ...inference.degrees_of_freedom import DegreesOfFreedom
from ...inference.parallel import Runner, Seed
from ...inference.results import convergence_line
from ...reporting.summary import number
from ..checks import KINDS
from ..checks.covariate import Covariate, find_covariate
from ..checks.result import GofResult
from ..control import AftsemControl
from ..fitting.covariance import Uncertainty
from ..fitting.problem import Problem
from .distribution import SpreadModel
from .equations import LocalEquations
from .influence import sandwich
from .method import SpreadSolution

# Such tails lie at one end of the linear predictor. A fifth of a normal law, cut off there, lowers
# its mean by a tenth of its spread, which is about the standard error from a few hundred rows.
_NOTABLE_TAIL = 0.05


@dataclass(frozen=True, kw_only=True)
class HeteroscedasticFit:
    name: str
    problem: Problem
    solution: SpreadSolution
    errors: Uncertainty

    @property
    def control(self) -> AftsemControl:
        return self.solution.control

    @property
    def start(self) -> np.ndarray:
        return self.problem.to_user(self.solution.equations.beta(self.solution.start))

    @property
    def iterations(self) -> int:
        return self.solution.iterations

    @property
    def bandwidth(self) -> float:
        return self.solution.equations.bandwidth

    @property
    def replicates(self) -> np.ndarray | None:
        refits = self.errors.replicates
        return None if refits is None else self.problem.to_user(refits)

    @property
    def robust(self) -> bool:
        return self.errors.robust

    @property
    def freedom(self) -> DegreesOfFreedom:
        return self.errors.freedom

    @cached_property
    def curves(self) -> SpreadModel:
        return SpreadModel.of(self.problem, self.solution)

    @property
    def checked_rows(self) -> slice | np.ndarray:
        return self.problem.rows

    def mean(self, rows: NewRows) -> np.ndarray:
        return self.curves.mean(rows)

    def facts(self, converged: bool) -> dict[str, str]:
        title, period = self.solution.equations.title, self.solution.period
        convergence = convergence_line(converged, self.iterations)
        return {
            "Method": f"{self.name} ({title}), bandwidth {number(self.bandwidth)}",
            "Convergence": convergence + (f" (mean of a cycle of {period})" if period > 1 else ""),
            "Standard errors": self._error_kind(),
        }

    def _error_kind(self) -> str:
        errors, design = self.errors, self.problem.design
        if errors.cov_type == "none":
            return "none (variance_estimation=False)"
        kind = "robust, corrected for leverage"
        if errors.replicates is not None:
            kind = f"resampling, {len(errors.replicates):,} perturbed refits"
        if design.weights is not None and self.problem.sample.count_weight is not None:
            kind += ", with weights as repeated rows"
        kind += ", by cluster" if design.cluster is not None else ""
        return f"{kind}; t with {round(self.freedom.residual, 1):,.10g} df"

    def notes(self) -> list[str]:
        if not isinstance(self.solution.equations, LocalEquations):
            return []
        if (unseen := self.curves.share_past_follow_up()) < _NOTABLE_TAIL:
            return []
        return [
            f"About {unseen:.0%} of the rows would outlive the follow-up. This method's local "
            "survival curves cannot estimate such late times, so a part of the bias from unequal "
            "spread remains. Compare with method='buckley-weighted'."
        ]

    def residuals(self, kind: str) -> np.ndarray:
        problem, design, equations = self.problem, self.problem.design, self.solution.equations
        if kind == "raw":
            return np.asarray(design.time - self.mean(design.rows_for(None)))
        if kind == "dfbeta":
            changes = problem.spread(equations.beta(sandwich(self.solution).influence), 0.0)
            return np.where(problem.infinite, np.nan, changes @ problem.reduced.matrix.T)
        curves, spreads = equations.laws(self.solution.point)
        if kind == "imputed":
            return problem.spread(curves.imputed() * spreads * equations.unit, 0.0)
        hazard = problem.spread(curves.cumulative_hazard(), 0.0)
        return hazard if kind == "cox-snell" else design.event - hazard

    def leverage(self) -> np.ndarray:
        """The hat values of the events, under the weights of the regression."""
        equations, point = self.solution.equations, self.solution.point
        spreads = equations.spreads(point, equations.index(point))
        roots = np.sqrt(equations.sample.weights * equations.sample.event) / spreads
        x = equations.x * roots[:, None]
        return self.problem.spread(np.einsum("ij,ij->i", x @ np.linalg.pinv(x.T @ x), x), 0.0)

    def covariate(self, given: Any) -> Covariate:
        return find_covariate(self.problem.design, self.problem.rows, given)

    def gof(
        self, kind: str, covariate: Any, groups: int, resample: int, seed: Seed, runner: Runner
    ) -> GofResult:
        check_choice("test", kind, KINDS)
        raise AftsemError(
            f"The {kind!r} test assumes one error distribution for all rows, and "
            f"method={self.name!r} does not. Check this fit with plot_residuals('imputed') and "
            "plot_cox_snell(by=...). To test whether one distribution is enough, call "
            "gof('spread') on a fit with method='buckley'."
        )
