"""One result from the fits to several imputed data sets, by the rules of Rubin (1987)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ...errors import AftsemError, listing, warn
from ...inference.degrees_of_freedom import DegreesOfFreedom
from ...inference.hypotheses import HypothesisTest, quadratic_form
from ...inference.results import EffectScale, RegressionResults
from ...reporting.summary import Summary
from .plot import EffectPlot
from .table import EffectTable

_PROBED_ROWS = 200


@dataclass(frozen=True, kw_only=True)
class ImputedDegreesOfFreedom(DegreesOfFreedom):
    """Those of Barnard and Rubin (1999): the imputations' and the complete data's, combined."""

    within: np.ndarray
    between: np.ndarray  # with its allowance for the finite number of imputations
    imputations: int
    complete: DegreesOfFreedom

    def parts(self, matrix: np.ndarray) -> tuple[np.ndarray, float]:
        """The contrasts' covariance in complete data, and its mean relative increase."""
        used = matrix.any(axis=0)
        matrix, own = matrix[:, used], np.ix_(used, used)
        within, between = (matrix @ part[own] @ matrix.T for part in (self.within, self.between))
        if not np.isfinite(within + between).all() or not used.any():
            return within, np.nan
        units = np.outer(*[np.sqrt(within.diagonal())] * 2)
        inverse = np.linalg.pinv(within / units, hermitian=True)
        return within, float(np.sum(inverse * between / units) / np.linalg.matrix_rank(matrix))

    def combined(self, inverse: float, increase: float, complete: float) -> float:
        """`inverse` is one over the imputations' own."""
        observed = complete * (1 - 2 / (complete + 3)) / (1 + increase)
        with np.errstate(divide="ignore"):
            return float(1 / np.float64(inverse + 1 / observed))

    def of_each(self, matrix: np.ndarray) -> np.ndarray:
        pairs = zip(
            [self.parts(row[None])[1] for row in matrix], self.complete.of_each(matrix), strict=True
        )
        return np.array(
            [self.combined((r / (1 + r)) ** 2 / (self.imputations - 1), r, df) for r, df in pairs]
        )


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class PooledResults(RegressionResults, EffectTable, EffectPlot):
    """The fits to several imputed data sets as one, as `pool` returns it."""

    _fits: tuple[RegressionResults, ...] = field(repr=False)
    _rules: ImputedDegreesOfFreedom = field(repr=False)

    _anova_refusal = (
        "Pooled fits have no likelihood. Test terms with wald_test() or wald_test_terms()."
    )

    @property
    def method(self) -> str:
        """The name of the estimator that was pooled."""
        return self._fits[0].method

    @property
    def _parts(self) -> Sequence[RegressionResults]:
        return self._fits

    @property
    def _is_accelerated(self) -> bool:  # type: ignore[override]
        return self._fits[0]._is_accelerated

    @property
    def _is_robust(self) -> bool:
        return self._fits[0]._is_robust

    @property
    def _has_converged(self) -> bool:
        return all(fit._has_converged for fit in self._fits)

    @property
    def _effect_scale(self) -> EffectScale:
        return self._fits[0]._effect_scale

    @property
    def _degrees_of_freedom(self) -> DegreesOfFreedom:
        return self._rules

    @property
    def df(self) -> pd.Series:
        """Each coefficient's degrees of freedom."""
        return self._per_term(self._term_df)

    @property
    def fmi(self) -> pd.Series:
        """The fraction of the information on each coefficient that is missing."""
        increase = self._rules.between.diagonal() / self._rules.within.diagonal()
        return self._per_term((increase + 2 / (self._term_df + 3)) / (increase + 1))

    def _wald(
        self, matrix: np.ndarray, values: Any = 0.0, use_f: bool | None = None
    ) -> HypothesisTest:
        """The test D1 of Li, Raghunathan and Rubin (1991), which needs few imputations."""
        rules = self._rules
        within, increase = rules.parts(matrix)
        statistic, rank = quadratic_form(
            self._contrast(matrix)[0] - values, within * (1 + increase)
        )
        if use_f is False or np.isnan(statistic):
            return HypothesisTest("Wald test", statistic, rank)
        size, increase = rank * (rules.imputations - 1), max(increase, 1e-12)
        own = size * (1 + 1 / rank) * (1 + 1 / increase) ** 2 / 2
        if size > 4 and rank > 1:
            own = 4 + (size - 4) * (1 + (1 - 2 / size) / increase) ** 2
        factor, complete = rules.complete.of_all(matrix)
        df = rules.combined(1 / own, increase, complete)
        return HypothesisTest("Wald test", factor * statistic / rank, rank, df)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The pooled coefficient table, with intervals of level ``1 - alpha``."""
        facts = {
            "Model": self.method,
            "Imputations": str(len(self._fits)),
            "Wald test": self._overall_wald(),
        }
        return self._summary(
            "Pooled fits", facts, [self._coefficient_table(alpha).assign(fmi=self.fmi)]
        )


def _require_alike(first: RegressionResults, other: RegressionResults, place: int) -> None:
    def kind(fit: RegressionResults) -> tuple[Any, ...]:
        recipe = fit._design.recipe
        sides = recipe.spread_names, recipe.cure_names, recipe.strata, recipe.causes
        return fit.method, "".join(recipe.surv.text.split()), sides

    start = f"Fit {place} cannot be pooled with the first:"
    if kind(first) != kind(other):
        raise AftsemError(
            f"{start} it has another model or response. Fit the same to each data set."
        )
    if (names := first._design.names) != (others := other._design.names):
        raise AftsemError(
            f"{start} it has the terms {listing(others)}, and not {listing(names)}. Use one "
            "formula, and the same levels in every data set."
        )
    if first.nobs != other.nobs:
        raise AftsemError(
            f"{start} it has {other.nobs:,} rows, and not {first.nobs:,}. Impute every missing "
            "value, and choose no rows by an imputed one."
        )
    if other._design.recipe.not_rowwise or not first._design.columns:
        return
    some = {name: column[:_PROBED_ROWS] for name, column in first._design.columns.items()}
    if not np.allclose(other._design.recipe.new_rows(some).x, first._design.x[:_PROBED_ROWS]):
        raise AftsemError(
            f"{start} a term such as ns() or scale() has learned other constants from its imputed "
            "values, so its coefficients mean something else. Fix them in the formula, as with "
            "knots= and Boundary.knots=."
        )


def pool(fits: Any) -> PooledResults:
    """Combine the fits of one model to several imputed data sets.

    The coefficients are averaged, and their variance gains that between the imputations. The model
    that imputes must have the outcome among its predictors, or the effects shrink towards zero.

    Parameters
    ----------
    fits : list of results
        Two or more regressions, with standard errors.

    Returns
    -------
    PooledResults
        It has the tests, `table` and `plot_effect` of any regression, but no predictions.
    """
    fits = tuple(fits) if np.iterable(fits) else ()
    if len(fits) < 2 or not all(isinstance(fit, RegressionResults) for fit in fits):
        raise AftsemError(
            "pool needs a list of two or more regressions, one for each imputed data set."
        )
    first = fits[0]
    for place, fit in enumerate(fits, 1):
        if fit.cov_type == "none" or fit._smooth_columns or not len(fit._params):
            raise AftsemError(
                f"pool needs coefficients with standard errors, and fit {place} has none."
            )
        _require_alike(first, fit, place)
    params, count = np.array([fit._params for fit in fits]), len(fits)
    within = np.mean([fit._covariance for fit in fits], axis=0)
    with np.errstate(invalid="ignore"):  # a coefficient may be infinite
        mean, between = params.mean(axis=0), np.atleast_2d(np.cov(params.T)) * (1 + 1 / count)
    complete = first._degrees_of_freedom
    if not first.use_t:  # as in R's mice
        size = first._counts @ (first._design.event | first._is_accelerated)
        complete = DegreesOfFreedom(max(size - first._parameter_count, 1))
    notes = [f"Pooled over {count} imputed data sets, and counts are their means."]
    if (params == params[0]).all():
        notes.append(
            "The fits are all the same. Draw each imputation at random, from its own seed."
        )
        warn(notes[-1])
    return PooledResults(
        _design=first._design,
        _notes=notes + list(dict.fromkeys(note for fit in fits for note in fit._notes)),
        _params=mean,
        _covariance=within + between,
        cov_type="pooled",
        _fits=fits,
        _rules=ImputedDegreesOfFreedom(
            complete.residual, within=within, between=between, imputations=count, complete=complete
        ),
    )
