"""All that is known of a fit, in the same form for every model.

Results, tables, checks and refits read this record, and nothing else of a model. Its callables hold
parts of the fit and never the result, so that no reference cycle keeps a large fit in memory.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd

from ..diagnostics import Diagnostic, warning
from ..errors import AftsemError, check_fraction, listing
from ..formula.design import Design
from ..formula.recipe import NewRows
from ..thresholds import CONCLUSION_LEVEL
from .curve_model import CurveModel
from .degrees_of_freedom import DegreesOfFreedom
from .hypotheses import HypothesisTest, critical_value, critical_values, quadratic_form, two_sided
from .options import Options

_LARGEST_LOG_RATIO = 300  # at 95%, which leaves room for wider intervals
NO_TESTS = "This fit has no standard errors, so it cannot test a hypothesis."


WHY_UNBOUNDED = (
    "too few events or clusters inform it for the score test to reject even an infinite effect"
)


@dataclass(frozen=True)
class EffectScale:
    """The scale on which a model's effects are read."""

    name: str
    log_base: float | None = None  # None for differences

    @property
    def is_ratio(self) -> bool:
        return self.log_base is not None

    def show(self, linear: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return linear if self.log_base is None else np.exp(linear * self.log_base)


class Checks(Protocol):
    def notes(self, fit: Record) -> list[Diagnostic]: ...

    def report(self, fit: Record) -> Any: ...


class InvertedTests(Protocol):
    """Score tests of contrasts of the coefficients, and the intervals that invert them."""

    def test(self, matrix: np.ndarray, values: Any = 0.0) -> HypothesisTest: ...

    def statistic(self, contrast: np.ndarray) -> float: ...

    def limits(self, contrast: np.ndarray, alpha: float) -> tuple[float, float]: ...

    def disagreement(self, fit: Record) -> list[Diagnostic]: ...


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Record:
    design: Design
    of_fit: list[Diagnostic]  # beside those of the design, and those that are made when asked for
    options: Options | None = None  # None if it cannot be refitted
    method: str = ""
    converged: bool = True
    has_sampling_weights: bool = False  # and not counts of independent subjects
    # Members that other results have and this one lacks, each with the reason; and "anova".
    refusals: Mapping[str, str] = field(default_factory=dict)
    size: tuple[int, int] | None = None  # rows and events, if the design does not keep them
    imputations: tuple[Record, ...] = ()  # the fits that it pools

    # Constant coefficients.
    params: np.ndarray = field(default_factory=lambda: np.zeros(0))
    covariance: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))  # NaN where unknown
    cov_type: str = "none"
    has_robust_errors: bool = False
    df: DegreesOfFreedom = field(default_factory=DegreesOfFreedom)
    effect_scale: EffectScale = EffectScale("Coefficient")
    is_accelerated: bool = False  # then a subject's rows share one clock
    strata_are_scales: bool = False  # and not baselines, which would absorb any constant
    # For each column with a smooth function: its nodes, and the heights above its straight line.
    smooth_columns: Mapping[int, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)

    # Comparisons with other fits.
    kind: type = object  # of the result
    settings: Mapping[str, Any] = field(default_factory=dict)  # as resolved, such as the ties
    estimator: Any = None  # the model's internal fit, for its own callables to read
    llf: float = np.nan
    ancillary_count: int = 0  # the parameters beside the coefficients
    # Both take the smaller fit and the larger. The default ratio is that of `llf`.
    likelihood_ratio: Callable[[Record, Record], float] | None = None
    why_not_nested: Callable[[Record, Record], str | None] | None = None

    # Computed when first asked for.
    make_curves: Callable[[], CurveModel] | None = None
    score_without_curves: Callable[[NewRows], np.ndarray] | None = None
    make_with_submodels: Callable[[], Record] | None = None
    cox_snell_residuals: Callable[[], np.ndarray] | None = None
    checks: Checks | None = None
    score_tests: InvertedTests | None = None
    inference: str = "wald"  # or "score", for the p-values and limits to come from `score_tests`
    remarks: Callable[[], list[Diagnostic]] = list

    @cached_property
    def curves(self) -> CurveModel:
        assert self.make_curves is not None
        return self.make_curves()

    @cached_property
    def with_submodels(self) -> Record | None:
        """With the coefficients of spread= and then of cure= after the others, if there are any."""
        recipe = self.design.recipe
        if self.make_with_submodels is None or not (recipe.spread_names or recipe.cure_names):
            return None
        return self.make_with_submodels()

    def prognostic_score(self, rows: NewRows) -> np.ndarray:
        return (self.score_without_curves or self.curves.prognostic_score)(rows)

    @cached_property
    def diagnostics(self) -> list[Diagnostic]:
        of_checks = [] if self.checks is None else self.checks.notes(self)
        of_tests = self.score_limit_warnings(CONCLUSION_LEVEL)
        if self.score_tests is not None and self.inference == "wald":
            of_tests = self.score_tests.disagreement(self)
        return self.design.diagnostics + self.of_fit + of_tests + of_checks + self.remarks()

    @property
    def notes(self) -> list[str]:
        return list(map(str, self.diagnostics))

    @property
    def nobs(self) -> int:
        return len(self.design) if self.size is None else self.size[0]

    @property
    def nevents(self) -> int:
        return int(self.design.event.sum()) if self.size is None else self.size[1]

    @property
    def parts(self) -> tuple[Record, ...]:
        """The fits whose rows a table counts."""
        return self.imputations or (self,)

    @property
    def counts(self) -> np.ndarray:
        """How many observations each row stands for."""
        return np.ones(len(self.design)) if self.has_sampling_weights else self.design.row_weights

    @property
    def parameter_count(self) -> int:
        return len(self.params) + self.ancillary_count

    @property
    def has_likelihood_ratio(self) -> bool:
        return self.cov_type == "nonrobust" or self.likelihood_ratio is not None

    @property
    def residual_df(self) -> float:
        """Degrees of freedom of the t distribution, or infinity for the normal one."""
        return float(self.df.residual)

    @cached_property
    def term_df(self) -> np.ndarray:
        return self.df.of_each(np.eye(len(self.params)))

    @property
    def standard_errors(self) -> np.ndarray:
        return np.sqrt(self.covariance.diagonal())

    @property
    def _chosen_score_tests(self) -> InvertedTests | None:
        return self.score_tests if self.inference == "score" else None

    @property
    def statistics(self) -> tuple[np.ndarray, np.ndarray | float]:
        """Each coefficient's test statistic, and the degrees of freedom of its t distribution."""
        if tests := self._chosen_score_tests:
            return np.array(list(map(tests.statistic, np.eye(len(self.params))))), np.inf
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.params / self.standard_errors, self.term_df

    def joint_test(self, matrix: np.ndarray, values: Any = 0.0) -> HypothesisTest:
        """That several contrasts have these values, by the kind of inference that was chosen."""
        if tests := self._chosen_score_tests:
            return tests.test(matrix, values)
        return self.wald(matrix, values)

    def score_limit_warnings(self, alpha: float) -> list[Diagnostic]:
        if self.inference != "score":
            return []
        limits, names = self.limits(alpha), np.array(self.design.names)
        unbounded = names[np.isinf(limits).any(axis=0)]
        collapsed = names[np.isnan(limits).any(axis=0) & np.isfinite(self.params)]
        interval, found = f"{100 * (1 - alpha):g}% confidence interval", []
        if unbounded.size:
            statement = f"The {interval} of {listing(unbounded)} is unbounded: {WHY_UNBOUNDED}."
            advice = "Report the infinite limit, or merge rare levels."
            found.append(warning("unbounded limit", statement, advice, unbounded))
        if collapsed.size:
            statement = (
                f"There is no {interval} for {listing(collapsed)}: so many times are tied that "
                "the score test rejects all values on both sides of the estimate."
            )
            advice = (
                "For rounded times, use rounded= in Surv(), with method='spline', or with survreg "
                "on the time itself."
            )
            found.append(warning("collapsed interval", statement, advice, collapsed))
        return found

    def limits(self, alpha: float) -> np.ndarray:
        """The lower ends of the confidence intervals in one row, and the upper in another."""
        if tests := self._chosen_score_tests:
            return np.array([tests.limits(row, alpha) for row in np.eye(len(self.params))]).T
        margin = critical_values(alpha, self.term_df) * self.standard_errors
        return np.array([self.params - margin, self.params + margin])

    def showable_units(self, matrix: np.ndarray) -> np.ndarray:
        """For each contrast, 1; or where its ratio would overflow, a smaller power of ten."""
        logs = np.abs(self.wald_contrasts(matrix, 0.05)[:, :3]) * (self.effect_scale.log_base or 0)
        largest = np.max(logs, axis=1, where=np.isfinite(logs), initial=1)
        return np.where(largest > _LARGEST_LOG_RATIO, 10 ** -np.floor(np.log10(largest)), 1.0)

    def showable_ratios(self, alpha: float) -> pd.DataFrame:
        """The ratios and their limits, by the names under which they are drawn."""
        units = self.showable_units(np.eye(len(self.params)))
        values = self.effect_scale.show(np.vstack([self.params, self.limits(alpha)]) * units)
        return pd.DataFrame(values.T, list(map(per_unit, self.design.names, units)))

    def contrast(self, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.cov_type == "none":
            raise AftsemError(NO_TESTS)
        used = matrix.any(axis=0)  # an infinite coefficient spoils only the tests that involve it
        matrix, covariance = matrix[:, used], self.covariance[np.ix_(used, used)]
        with np.errstate(invalid="ignore"):
            return matrix @ self.params[used], matrix @ covariance @ matrix.T

    def wald(
        self, matrix: np.ndarray, values: Any = 0.0, use_f: bool | None = None
    ) -> HypothesisTest:
        effect, covariance = self.contrast(matrix)
        statistic, rank = quadratic_form(effect - values, covariance)
        cluster = self.design.cluster
        if cluster is not None and np.linalg.matrix_rank(matrix) > cluster.max():
            statistic = np.nan  # too few clusters to estimate this many directions
        if self.residual_df < np.inf and (use_f is None or use_f):
            factor, df = self.df.of_all(matrix)
            return HypothesisTest("Wald test", factor * statistic / rank, rank, df)
        return HypothesisTest("Wald test", statistic, rank)

    def linear_contrasts(self, matrix: np.ndarray, alpha: float) -> np.ndarray:
        """The estimate, its limits and its p-value, for each row of `matrix`."""
        values = self.wald_contrasts(matrix, alpha)
        if tests := self._chosen_score_tests:
            for k in np.flatnonzero(matrix.any(axis=1)):
                row = matrix[k] + 0.0  # without negative zeros, which would miss the cache
                values[k, 1:] = *tests.limits(row, alpha), two_sided(tests.statistic(row))
        return values

    def wald_contrasts(self, matrix: np.ndarray, alpha: float) -> np.ndarray:
        check_fraction("alpha", alpha)
        values = np.full((len(matrix), 4), np.nan)
        for out, row in zip(values, matrix, strict=True):
            used = row != 0  # an infinite coefficient spoils only the contrasts that involve it
            with np.errstate(invalid="ignore", divide="ignore"):
                out[0] = row[used] @ self.params[used]
                if self.cov_type == "none":
                    continue
                if not used.any():
                    out[1:3] = 0
                    continue
                error = np.sqrt(self.contrast(row[None])[1][0, 0])
                df = self.df.of_each(row[None])[0]
                margin = critical_value(alpha, df) * error
                out[1:] = out[0] - margin, out[0] + margin, two_sided(out[0] / error, df)
        return values


def per_unit(name: str, unit: float) -> str:
    return name if unit == 1 else f"{name}, per {unit:g}"


def same_rows(first: Record, second: Record) -> bool:
    """Whether two fits used the same observations, in any order and any unit of time."""
    if (first.nobs, first.nevents) != (second.nobs, second.nevents):
        return False
    designs = first.design, second.design
    if len(designs[0]) != len(designs[1]):  # a fit on batches keeps no rows
        return True
    if any(design.bounds is not None for design in designs):
        # The middles of intervals change their order with the scale of time, so they tell nothing.
        ranked = [np.sort(design.event) for design in designs]
    else:
        ranked = [design.event[np.lexsort([design.event, design.time])] for design in designs]
    weights = [np.sort(design.row_weights) / design.row_weights.sum() for design in designs]
    return (
        np.array_equal(ranked[0], ranked[1])
        and np.allclose(weights[0], weights[1], atol=0)
        and bool(designs[0].index.isin(designs[1].index).all())
    )
