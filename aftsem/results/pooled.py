"""One result from the fits to several imputed data sets, by the rules of Rubin (1987)."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import chain
from typing import Any, cast

import numpy as np
import pandas as pd

from ..diagnostics import Diagnostic, note, warning
from ..errors import AftsemError
from ..formula.coding import Coding
from ..inference.degrees_of_freedom import DegreesOfFreedom
from ..inference.hypotheses import HypothesisTest, quadratic_form
from ..inference.record import Record
from ..inference.refits import front_door
from ..reporting.summary import Summary
from .poolable import check_poolable
from .regression import RegressionResults

_REFUSALS = {
    "anova": "Pooled fits have no likelihood. Test terms with wald_test() or wald_test_terms().",
    "subgroups": "Pooled fits cannot be refitted. Pool the fits of each subgroup instead.",
}


@dataclass(frozen=True, kw_only=True)
class ImputedDegreesOfFreedom(DegreesOfFreedom):
    """Those of Barnard and Rubin (1999): the imputations' and the complete data's, combined."""

    within: np.ndarray
    between: np.ndarray  # with its allowance for the finite number of imputations
    imputations: int
    complete: DegreesOfFreedom

    @classmethod
    def of(
        cls, estimates: np.ndarray, covariances: Any, complete: DegreesOfFreedom
    ) -> ImputedDegreesOfFreedom:
        """From a row of estimates and a covariance matrix for each imputation."""
        count = len(estimates)
        with np.errstate(invalid="ignore"):  # a coefficient may be infinite
            deviations = estimates - estimates.mean(axis=0)
            between = deviations.T @ deviations / (count - 1) * (1 + 1 / count)
        within = np.mean(covariances, axis=0)
        return cls(
            complete.residual, within=within, between=between, imputations=count, complete=complete
        )

    def parts(self, matrix: np.ndarray) -> tuple[np.ndarray, float]:
        """The contrasts' covariance in complete data, and its mean relative increase."""
        used = matrix.any(axis=0)
        matrix, block = matrix[:, used], np.ix_(used, used)
        within, between = (matrix @ part[block] @ matrix.T for part in (self.within, self.between))
        has_variance = used.any() and np.all(within.diagonal() > 0)
        if not has_variance or not np.isfinite(within + between).all():
            return within, np.nan
        units = np.outer(*[np.sqrt(within.diagonal())] * 2)
        inverse = np.linalg.pinv(within / units, hermitian=True)
        return within, float(np.sum(inverse * between / units) / np.linalg.matrix_rank(matrix))

    def combined(self, inverse: float, increase: float, complete: float) -> float:
        """`inverse` is the reciprocal of the imputations' degrees of freedom."""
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


class PooledRecord(Record):
    df: ImputedDegreesOfFreedom

    def wald(
        self, matrix: np.ndarray, values: Any = 0.0, use_f: bool | None = None
    ) -> HypothesisTest:
        """The test D1 of Li, Raghunathan and Rubin (1991), which needs few imputations."""
        rules = self.df
        within, increase = rules.parts(matrix)
        statistic, rank = quadratic_form(self.contrast(matrix)[0] - values, within * (1 + increase))
        if (use_f is not None and not use_f) or np.isnan(statistic):
            return HypothesisTest("Wald test", statistic, rank)
        size, increase = rank * (rules.imputations - 1), max(increase, 1e-12)
        imputation_df = size * (1 + 1 / rank) * (1 + 1 / increase) ** 2 / 2
        if size > 4 and rank > 1:
            imputation_df = 4 + (size - 4) * (1 + (1 - 2 / size) / increase) ** 2
        factor, complete = rules.complete.of_all(matrix)
        df = rules.combined(1 / imputation_df, increase, complete)
        return HypothesisTest("Wald test", factor * statistic / rank, rank, df)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class PooledResults(RegressionResults):
    """The fits to several imputed data sets as one, as `pool` returns it."""

    _fits: tuple[RegressionResults, ...] = field(repr=False)
    _rules: ImputedDegreesOfFreedom = field(repr=False)

    @cached_property
    def _record(self) -> Record:
        fits = tuple(fit._record for fit in self._fits)
        record = self._regression_record(
            method=fits[0].method,
            converged=all(fit.converged for fit in fits),
            refusals=_REFUSALS,
            imputations=fits,
            has_sampling_weights=fits[0].has_sampling_weights,
            df=self._rules,
            effect_scale=fits[0].effect_scale,
            is_accelerated=fits[0].is_accelerated,
            strata_are_scales=fits[0].strata_are_scales,
            make_with_submodels=partial(_pooled_with_submodels, fits)
            if fits[0].make_with_submodels
            else None,
        )
        # The fits' diagnostics join here, so that `pool` does not warn of them a second time.
        of_designs = _distinct(one for fit in fits for one in fit.design.diagnostics)
        of_fit = _distinct(chain(self._diagnostics, *(fit.of_fit for fit in fits)))
        design = replace(self._design, diagnostics=of_designs)
        return PooledRecord(**vars(replace(record, design=design, of_fit=of_fit)))

    @property
    def df(self) -> pd.Series:
        """Each coefficient's degrees of freedom."""
        return self._per_term(self._record.term_df)

    @property
    def fmi(self) -> pd.Series:
        """The fraction of the information on each coefficient that is missing."""
        increase = np.array([self._rules.parts(row[None])[1] for row in np.eye(len(self._params))])
        return self._per_term((increase + 2 / (self._record.term_df + 3)) / (increase + 1))

    def _ancillary(self) -> PooledResults | None:
        """The intercept, scale, shape, spread and cure terms that every fit estimates, pooled."""
        tables = [
            fit.ancillary().set_index("term") for fit in self._fits if hasattr(fit, "ancillary")
        ]
        if len(tables) < len(self._fits):
            return None
        names = [name for name in tables[0].index if all(name in t.index for t in tables)]
        estimates = np.array([table["estimate"][names] for table in tables])
        variances = [np.diag(table["std_error"][names] ** 2) for table in tables]
        # Each term is tested by itself, so the covariances between them are not needed.
        rules = ImputedDegreesOfFreedom.of(
            estimates, variances, DegreesOfFreedom(self._record.residual_df)
        )
        recipe = replace(self._design.recipe, coding=Coding([], [], {}, names))
        return replace(
            self,
            _design=replace(self._design, recipe=recipe),
            _params=estimates.mean(axis=0),
            _covariance=rules.within + rules.between,
            _rules=rules,
        )

    def summary(self, alpha: float = 0.05) -> Summary:
        """The pooled coefficient table, with intervals of level ``1 - alpha``.

        For `survreg` and ``method="spline"``, a second table has the intercept, any scale and
        shape, and the terms of ``spread`` and ``cure``.
        """
        facts = {
            "Model": self.method,
            "Imputations": str(len(self._fits)),
            "Wald test": self._overall_wald(),
        }
        tables = [
            part._coefficient_table(alpha).assign(fmi=part.fmi)
            for part in (self, self._ancillary())
            if part is not None and len(part._params)
        ]
        return self._summary("Pooled fits", facts, tables)


def _pooled_with_submodels(fits: Sequence[Record]) -> Record:
    wholes = [whole for fit in fits if (whole := fit.with_submodels) is not None]
    params = np.array([whole.params for whole in wholes])
    rules = ImputedDegreesOfFreedom.of(
        params,
        [whole.covariance for whole in wholes],
        DegreesOfFreedom(_complete_data_df(fits[0]).residual),
    )
    with np.errstate(invalid="ignore"):  # a coefficient may be infinite
        mean = params.mean(axis=0)
    return PooledRecord(
        design=fits[0].design,
        of_fit=[],
        params=mean,
        covariance=rules.within + rules.between,
        cov_type="pooled",
        df=rules,
    )


def _complete_data_df(fit: Record) -> DegreesOfFreedom:
    if fit.residual_df < np.inf:
        return fit.df
    size = fit.counts @ (fit.design.event | fit.is_accelerated)  # as in R's mice
    return DegreesOfFreedom(max(size - fit.parameter_count, 1))


def _distinct(diagnostics: Iterable[Diagnostic]) -> list[Diagnostic]:
    """Those with a size quote numbers that vary by imputation. The largest stands for all."""
    kept: dict[Any, Diagnostic] = {}
    for one in diagnostics:
        key = str(one) if np.isnan(one.size) else (one.code, one.terms)
        if key not in kept or one.size > kept[key].size:
            kept[key] = one
    return list(kept.values())


def _pooling_notes(fits: Sequence[RegressionResults]) -> list[Diagnostic]:
    statement = f"Pooled over {len(fits)} imputed data sets, and counts are their means."
    notes = [note("pooled", statement)]
    if fits[0]._design.cure is not None:
        statement = (
            "The time ratios are those of the uncured alone. The terms of the cure model act on "
            "the odds of cure."
        )
        notes.append(note("cure model", statement))
    return notes


@front_door
def pool(fits: Any) -> PooledResults:
    """Combine the fits of one model to several imputed data sets.

    The coefficients are averaged, and their variance gains that between the imputations. The model
    that imputes must have the outcome among its predictors, or the effects shrink towards zero.

    Parameters
    ----------
    fits : list of results
        Two or more fits of one model, with standard errors. Fits whose coefficients mean different
        things are refused, and other differences, such as in ``ties`` or weights, give a warning.

    Returns
    -------
    PooledResults
        It has the tests, `table` and `plot_effect` of any regression, but no predictions. Its
        summary also pools the intercept, scale, shape, spread and cure terms of a likelihood.
    """
    fits = tuple(fits) if np.iterable(fits) else ()
    if len(fits) < 2 or not all(isinstance(fit, RegressionResults) for fit in fits):
        raise AftsemError(
            "pool needs a list of two or more regressions, one for each imputed data set."
        )
    first, cautions = fits[0], []
    for number, fit in enumerate(fits, 1):
        recipe = fit._design.recipe
        has_terms = len(fit._params) or recipe.cure_names or recipe.spread_names
        if fit.cov_type == "none" or fit._record.smooth_columns or not has_terms:
            raise AftsemError(
                f"pool needs coefficients with standard errors, and fit {number} has none."
            )
        cautions += check_poolable(first._record, fit._record, number)
    if any(fit._record.inference == "score" for fit in fits):
        statement = "The pooled tests and intervals are Wald's, as Rubin's rules need variances."
        cautions.append(warning("pooled score tests", statement, "Drop inference='score'."))
    params = np.array([fit._params for fit in fits])
    complete = _complete_data_df(first._record)
    rules = ImputedDegreesOfFreedom.of(params, [fit._covariance for fit in fits], complete)
    estimates = params if params.size else np.array([cast(Any, fit).llf for fit in fits])
    if (estimates == estimates[0]).all():
        advice = "Draw each imputation at random, from a different seed."
        cautions.append(warning("identical imputations", "The fits are all the same.", advice))
    with np.errstate(invalid="ignore"):  # a coefficient may be infinite
        mean = params.mean(axis=0)
    return PooledResults(
        _design=first._design,
        _diagnostics=_pooling_notes(fits) + _distinct(cautions),
        _params=mean,
        _covariance=rules.within + rules.between,
        cov_type="pooled",
        _fits=fits,
        _rules=rules,
    )
