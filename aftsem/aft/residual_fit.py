"""A rank or least-squares fit, in which the residuals' own curve stands for the error's law."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..formula.recipe import NewRows
from ..inference.degrees_of_freedom import DegreesOfFreedom
from ..inference.parallel import Runner, Seed
from ..inference.results import convergence_line
from ..reporting.summary import number
from .checks import influence, run_test
from .checks import notes as cautions
from .checks.covariate import Covariate, find_covariate
from .checks.result import GofResult
from .control import AftsemControl
from .fitting.covariance import Uncertainty
from .fitting.curves import ShiftedModel
from .fitting.problem import Problem
from .methods.buckley import imputed_residuals
from .ranks.distribution import ResidualCurve
from .ranks.method import Fit


@dataclass(frozen=True, kw_only=True)
class ResidualFit:
    problem: Problem
    fit: Fit
    errors: Uncertainty

    @property
    def name(self) -> str:
        return self.fit.name

    @property
    def control(self) -> AftsemControl:
        return self.fit.control

    @property
    def start(self) -> np.ndarray:
        return self.problem.to_user(self.fit.start)

    @property
    def iterations(self) -> int:
        return self.fit.estimate.iterations

    @property
    def bandwidth(self) -> float | tuple[float, float] | None:
        return self.fit.estimate.bandwidth

    @property
    def working_correlation(self) -> float | None:
        return self.fit.estimate.correlation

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
    def curves(self) -> ShiftedModel:
        problem, fit = self.problem, self.fit
        curve = ResidualCurve.of(fit.sample, fit.beta, problem.design.recipe.scale)
        return ShiftedModel(problem, curve, fit.beta, fit, self.errors)

    @property
    def checked_rows(self) -> slice | np.ndarray:
        return self.problem.rows

    def mean(self, rows: NewRows) -> np.ndarray:
        return self.curves.mean(rows)

    def facts(self, converged: bool) -> dict[str, str]:
        estimate = self.fit.estimate
        method = f"{self.name} ({self.fit.method.title})"
        if isinstance(estimate.bandwidth, tuple):
            method += ", bandwidths " + " and ".join(map(number, estimate.bandwidth))
        elif estimate.bandwidth:
            method += f", bandwidth {number(estimate.bandwidth)}"
        method += ", as in R" if self.control.r_compatible else ""
        convergence = convergence_line(converged, self.iterations)
        convergence += f" (mean of a cycle of {estimate.period})" if estimate.period > 1 else ""
        facts = {"Method": method}
        if estimate.correlation is not None:
            facts["Working correlation"] = f"exchangeable, {number(estimate.correlation)}"
        return {**facts, "Convergence": convergence, "Standard errors": self._error_kind()}

    def notes(self) -> list[str]:
        """Remarks for the summary, which cost too much to be made with every fit."""
        return list(self._spread_notes)

    @cached_property
    def _spread_notes(self) -> list[str]:
        notes = cautions.unequal_spread(self.fit)
        return [] if notes and self._harmed_by_rounding() else notes

    def _harmed_by_rounding(self) -> bool:
        """Rounding blurs short log times more than long ones, which passes for unequal spread."""
        return bool(cautions.rounded_times(self.problem, self.fit, self.errors))

    def _error_kind(self) -> str:
        errors, design, df = self.errors, self.problem.design, self.freedom.residual
        if errors.cov_type == "none":
            return "none (variance_estimation=False)"
        if errors.replicates is not None:
            kind = f"resampling, {len(errors.replicates):,} perturbed refits"
        elif errors.cov_type == "heller":
            kind = "Heller's sandwich"
        elif not errors.robust:
            kind = "from the model"
            kind += ", with weights as repeated rows" if design.weights is not None else ""
        elif errors.hidden is None:
            kind = "sandwich, as saved (a refit corrects it for leverage)"
        else:
            kind = "robust, corrected for leverage"
        kind += ", with the smoothing's bias" if self.name == "kernel" else ""
        kind += ", by cluster" if design.cluster is not None else ""
        return kind + (f"; t with {round(df, 1):,.10g} df" if df < np.inf else "")

    def residuals(self, kind: str) -> np.ndarray:
        problem, fit, design = self.problem, self.fit, self.problem.design
        if kind == "imputed":
            imputed = imputed_residuals(fit.sample, fit.sample.residuals(fit.beta))
            return problem.spread(imputed - self.curves.curve.mean, 0.0)
        if kind == "raw":
            return np.asarray(design.time - self.mean(design.rows_for(None)))
        if kind == "dfbeta":
            changes = problem.spread(fit.score().influence, 0.0) @ problem.reduced.matrix.T
            return np.where(problem.infinite, np.nan, changes)
        hazard = problem.spread(influence.cumulative_hazard(fit.sample, fit.beta), 0.0)
        return hazard if kind == "cox-snell" else design.event - hazard

    def leverage(self) -> np.ndarray:
        return self.problem.spread(influence.leverage(self.fit.sample, self.fit.beta), 0.0)

    def covariate(self, given: Any) -> Covariate:
        return find_covariate(self.problem.design, self.problem.rows, given)

    def gof(
        self, kind: str, covariate: Any, groups: int, resample: int, seed: Seed, runner: Runner
    ) -> GofResult:
        test = run_test(self.problem, self.fit, kind, covariate, groups, resample, seed, runner)
        if kind == "spread" and test.testable and self._harmed_by_rounding():
            doubt = "These times look rounded, which alone can make this test reject."
            return replace(test, note=f"{test.note} {doubt}")
        return test
