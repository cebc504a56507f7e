"""The vocabulary that the results of all models share."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, update_wrapper
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar, cast

import numpy as np
import pandas as pd

from ..errors import AftsemError, Unavailable, check_choice, check_fraction, counted, listing, warn
from ..formula.design import Design
from ..formula.recipe import Recipe
from ..formula.subjects import is_continued
from ..reporting.summary import Reportable, Summary
from .degrees_of_freedom import DegreesOfFreedom
from .hypotheses import (
    HypothesisTest,
    critical_value,
    critical_values,
    quadratic_form,
    restrictions,
    two_sided,
)

Member = TypeVar("Member")

_LARGEST_LOG_RATIO = 300  # at 95%, which leaves room for wider intervals
_NEED_A_DISTRIBUTION = ("predict_mean", "predict_hazard")
TESTS = ("t_test", "wald_test", "wald_test_terms")
NO_TESTS = "This fit has no standard errors, so it cannot test a hypothesis."
NOTHING_TO_TEST_BY = "it has neither a likelihood nor standard errors."


@dataclass(frozen=True)
class ModelInfo:
    """The names that statsmodels' ``summary_col`` asks a result's model for."""

    formula: str
    endog_names: str
    exog_names: list[str]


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


class _Optional:
    """A method that hides from a result that refuses it, so that `__getattr__` gives the reason."""

    def __init__(self, method: Any) -> None:
        self.method = method
        update_wrapper(self, method)

    def __get__(self, fit: Results | None, owner: type) -> Any:
        if fit is not None and self.method.__name__ in fit._refusals:
            raise AttributeError(self.method.__name__)
        return self.method.__get__(fit, owner)

    def __call__(self, fit: Results) -> Any:  # as the getter of a property
        return self.__get__(fit, type(fit))()


def optional(method: Member) -> Member:
    """Mark a member that a result lacks if its `_refusals` name it. Write it below `@property`."""
    return cast(Member, _Optional(method))


@dataclass(frozen=True, repr=False, eq=False)
class Results(Reportable):
    _design: Design = field(repr=False)
    _diagnostics: list[Any]

    _call: ClassVar[tuple[str, dict[str, Any]] | None] = None  # as `front_door` records it
    _anova_refusal = ""  # for a model without constant coefficients that users may take for one

    @property
    def _refusals(self) -> dict[str, str]:
        """The members that other results have and this one lacks, each with the reason."""
        return {}

    def __dir__(self) -> list[str]:
        return sorted(set(super().__dir__()) - self._refusals.keys())

    if not TYPE_CHECKING:  # or a misspelt name would pass the check of types

        def __getattr__(self, name: str) -> Any:
            if not name.startswith("_") and name in self._refusals:
                raise Unavailable(self._refusals[name])
            if name in _NEED_A_DISTRIBUTION:
                raise Unavailable(
                    f"{name}() needs a smooth curve with a known tail, and this fit has none. Use "
                    "survreg() or aftsem(..., method='spline')."
                )
            return object.__getattribute__(self, name)

    @property
    def _parts(self) -> Sequence[Results]:
        """The fits whose rows a table counts: this one, or those that it pools."""
        return [self]

    @property
    def _recipe(self) -> Recipe:
        return self._design.recipe

    def _reopened(self) -> None:
        memory = self._design.recipe.memory
        memory.changed = ()
        if changed := self._design.changed_terms():
            memory.changed = changed
            warn(
                f"{listing(changed)} no longer gives what it gave when this fit was made. The "
                "estimates stand, but new rows cannot be coded until the function is restored."
            )

    @property
    def _is_robust(self) -> bool:
        """Whether weights are sampling weights, and not counts of independent subjects."""
        return False

    @property
    def _counts(self) -> np.ndarray:
        """How many observations each row stands for."""
        return np.ones(len(self._design)) if self._is_robust else self._design.row_weights

    @property
    def _check_notes(self) -> list[str]:
        """Remarks that cost too much to be made with every fit."""
        return []

    @property
    def _all_notes(self) -> list[str]:
        return list(map(str, self._design.diagnostics + self._diagnostics + self._check_notes))

    @property
    def model(self) -> ModelInfo:
        """The formula, and the names of the response and of the design's columns."""
        recipe = self._design.recipe
        return ModelInfo(recipe.formula, recipe.surv.text, list(self._design.names))

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return len(self._design)

    @property
    def nevents(self) -> int:
        """The number of events among the rows used."""
        return int(self._design.event.sum())

    def _per_row(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(values, index=self._design.index, name=name, copy=True)

    def _summary(self, title: str, facts: dict[str, str], tables: list[pd.DataFrame]) -> Summary:
        design = self._design
        rows = f"{self.nobs:,} used, {design.dropped:,} dropped"
        if design.dropped:
            rows += f" for missing values in {listing(design.dropped_for, 4)}"
        # A row that the subject's next one continues is no censoring.
        ends = np.ones(len(design), bool)
        if design.subject is not None:
            ends = design.event | ~is_continued(design)
            rows += f", of {counted(int(design.subject.max()) + 1, 'subject')}"
        outcomes = self.nobs - np.count_nonzero(~ends)
        events = f"{self.nevents:,} ({1 - self.nevents / outcomes:.1%} censored)"
        if design.weights is not None and np.any(design.weights % 1):
            rows += ", weighted"
        elif design.weights is not None:
            ended = design.weights @ design.event
            rows += f", with weights that sum to {design.weights.sum():,.0f}"
            events = (
                f"{ended:,.0f} ({1 - ended / (design.weights @ ends):.1%} censored) by weight, "
            )
            events += f"in {counted(self.nevents, 'row')}"
        if design.bounds is not None:
            events = _kinds_of_censoring(design, ends)
        if design.causes is not None:
            events = _kinds_of_event(design, ends)
        if design.cluster is not None:
            rows += f", in {counted(int(design.cluster.max()) + 1, 'cluster')}"
        common = {"Formula": design.recipe.formula, "Rows": rows, "Events": events}
        return Summary(title, {**common, **facts}, tables, self._all_notes)


def _kinds_of_event(design: Design, last_rows: np.ndarray) -> str:
    assert design.causes is not None
    kinds = [f"{count:,} of cause {cause}" for cause, count in design.causes.counts().items()]
    return ", ".join(
        [*kinds, f"{np.count_nonzero(last_rows & (design.causes.codes < 0)):,} censored"]
    )


def _kinds_of_censoring(design: Design, last_rows: np.ndarray) -> str:
    lower, upper = design.ends
    # An event in the first step of a rounded time is rounded like any other.
    left = np.isneginf(lower) & (design.recipe.surv.rounded is None)
    between = "rounded" if design.recipe.surv.rounded else "interval-censored"
    kinds = {
        "exact": lower == upper,
        "left-censored": left,
        between: design.event & (lower < upper) & ~left,
        "right-censored": ~design.event & last_rows,
    }
    counts = design.weights is not None and not np.any(design.weights % 1)
    weights = design.row_weights if counts else np.ones(len(design))
    parts = [f"{weights @ rows:,.0f} {kind}" for kind, rows in kinds.items() if rows.any()]
    return ", ".join(parts) + (" by weight" if counts else "")


@dataclass(frozen=True, repr=False, eq=False)
class RegressionResults(Results):
    _params: np.ndarray
    _covariance: np.ndarray  # NaN where there is none
    cov_type: str

    _is_accelerated = False  # then strata are scales, and a subject's rows share a clock

    @property
    def method(self) -> str:
        """The name of the estimator."""
        raise NotImplementedError

    @property
    def _degrees_of_freedom(self) -> DegreesOfFreedom:
        return DegreesOfFreedom()

    @property
    def _df(self) -> float:
        """Degrees of freedom of the t distribution, or infinity for the normal one."""
        return float(self._degrees_of_freedom.residual)

    @property
    def _parameter_count(self) -> int:
        return len(self._params)

    @property
    def _is_robust(self) -> bool:
        return self.cov_type == "robust"

    @property
    def _has_converged(self) -> bool:
        return True

    @property
    def _effect_scale(self) -> EffectScale:
        return EffectScale("Coefficient")

    @property
    def _smooth_columns(self) -> dict[int, tuple[np.ndarray, np.ndarray]]:
        """For each column with a function of its own: nodes, and the heights above its line."""
        return {}

    @property
    def _llf(self) -> float:
        """The log-likelihood, or NaN for a model without one."""
        return np.nan

    @property
    def _has_likelihood_ratio(self) -> bool:
        return self.cov_type == "nonrobust"

    def _likelihood_ratio(self, smaller: RegressionResults) -> float:
        return float(max(2 * (self._llf - smaller._llf), 0.0))

    @property
    def _not_nestable(self) -> str | None:
        """Why `anova` cannot take this fit at all."""
        return None

    def _why_not_nested_in(self, larger: RegressionResults) -> str | None:
        """What but its covariates keeps this fit from being a special case of another."""
        if type(self) is not type(larger):
            return f"{self.method} and {larger.method} are different models."
        return None

    @cached_property
    def _term_df(self) -> np.ndarray:
        return self._degrees_of_freedom.of_each(np.eye(len(self._params)))

    @cached_property
    def _term_index(self) -> pd.Index:
        return pd.Index(self._design.names)

    def _per_term(self, values: np.ndarray, name: str | None = None) -> pd.Series:
        return pd.Series(values, index=self._term_index.copy(deep=True), name=name, copy=True)

    @property
    def _standard_errors(self) -> np.ndarray:
        return np.sqrt(self._covariance.diagonal())

    def _limits(self, alpha: float) -> np.ndarray:
        """The lower ends of the confidence intervals in one row, and the upper in another."""
        margin = critical_values(alpha, self._term_df) * self._standard_errors
        return np.array([self._params - margin, self._params + margin])

    @property
    def use_t(self) -> bool:
        """Whether tests and intervals use Student's t and not the normal distribution."""
        return self._df < np.inf

    @property
    def params(self) -> pd.Series:
        """The coefficients. There is no intercept among them."""
        return self._per_term(self._params)

    @property
    @optional
    def bse(self) -> pd.Series:
        """The coefficients' standard errors."""
        return self._per_term(self._standard_errors)

    @property
    @optional
    def tvalues(self) -> pd.Series:
        """Each coefficient divided by its standard error."""
        return self.params / self.bse

    @property
    @optional
    def pvalues(self) -> pd.Series:
        """Two-sided p-values for each coefficient being zero."""
        return self._per_term(two_sided(self.tvalues.to_numpy(), self._term_df))

    @optional
    def cov_params(self) -> pd.DataFrame:
        """The coefficients' covariance matrix."""
        names = self._design.names
        return pd.DataFrame(self._covariance, index=names, columns=names, copy=True)

    @optional
    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence intervals of level ``1 - alpha``, in the columns 0 and 1."""
        return pd.DataFrame(self._limits(alpha).T, index=self._term_index.copy(deep=True))

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """The coefficient table, with a row for each coefficient.

        Returns
        -------
        DataFrame
            Columns ``term``, ``estimate``, ``std_error``, ``statistic``, ``p_value``,
            ``conf_low`` and ``conf_high``.
        """
        limits = self.conf_int(alpha)
        columns = {
            "estimate": self.params, "std_error": self.bse, "statistic": self.tvalues,
            "p_value": self.pvalues, "conf_low": limits[0], "conf_high": limits[1],
        }  # fmt: skip
        return pd.DataFrame(columns).rename_axis("term").reset_index()

    def _ratios(self, name: str, alpha: float, log_base: float = 1.0) -> pd.DataFrame:
        table = self.tidy(alpha).set_index("term").rename_axis(None)
        with np.errstate(over="ignore"):
            ratios = np.exp(table[["estimate", "conf_low", "conf_high"]] * log_base)
        return ratios.rename(columns={"estimate": name}).assign(p_value=table["p_value"])

    def _showable_units(self, matrix: np.ndarray) -> np.ndarray:
        """For each contrast, 1; or where its ratio would overflow, a smaller power of ten."""
        logs = np.abs(self._linear_contrasts(matrix, 0.05)[:, :3]) * (
            self._effect_scale.log_base or 0
        )
        largest = np.max(logs, axis=1, where=np.isfinite(logs), initial=1)
        return np.where(largest > _LARGEST_LOG_RATIO, 10 ** -np.floor(np.log10(largest)), 1.0)

    def _showable_ratios(self, alpha: float) -> pd.DataFrame:
        """The ratios and their limits, by the names under which they are drawn."""
        units = self._showable_units(np.eye(len(self._params)))
        values = self._effect_scale.show(np.vstack([self._params, self._limits(alpha)]) * units)
        return pd.DataFrame(values.T, list(map(per_unit, self._design.names, units)))

    def _coefficient_table(self, alpha: float) -> pd.DataFrame:
        letter = "t" if self.use_t else "z"
        table = self.tidy(alpha).set_index("term")
        limits = f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"
        table.columns = ["coef", "std err", letter, f"P>|{letter}|", *limits]
        if np.any(self._term_df != self._df):
            table["df"] = self._term_df
        return table[["coef"]] if self.cov_type == "none" else table

    def _contrast(self, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.cov_type == "none":
            raise AftsemError(NO_TESTS)
        used = matrix.any(axis=0)  # an infinite coefficient spoils only the tests that involve it
        matrix, covariance = matrix[:, used], self._covariance[np.ix_(used, used)]
        with np.errstate(invalid="ignore"):
            return matrix @ self._params[used], matrix @ covariance @ matrix.T

    def _wald(
        self, matrix: np.ndarray, values: Any = 0.0, use_f: bool | None = None
    ) -> HypothesisTest:
        effect, covariance = self._contrast(matrix)
        statistic, rank = quadratic_form(effect - values, covariance)
        cluster = self._design.cluster
        if cluster is not None and np.linalg.matrix_rank(matrix) > cluster.max():
            statistic = np.nan  # too few clusters to estimate this many directions
        if self.use_t and (use_f is None or use_f):
            factor, df = self._degrees_of_freedom.of_all(matrix)
            return HypothesisTest("Wald test", factor * statistic / rank, rank, df)
        return HypothesisTest("Wald test", statistic, rank)

    def _overall_wald(self) -> str:
        finite = np.isfinite(self._params)
        if self.cov_type == "none" or not finite.any():
            return "not available"
        line = self._wald(np.eye(len(finite))[finite])._line()
        return line if finite.all() else f"{line} (finite coefficients)"

    @optional
    def t_test(self, r_matrix: Any) -> Any:
        """Test linear combinations of the coefficients, one by one.

        Parameters
        ----------
        r_matrix : str, dict, array or (array, array)
            Text such as ``"age = t5 = 0"`` or ``"2 * age - t5 = -0.5, t5 = 1"``, a dict of values
            by coefficient, a matrix R for ``R b = 0``, or a pair (R, q).

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        from statsmodels.stats.contrast import ContrastResults

        matrix, values = restrictions(r_matrix, self._design.names, jointly=False)
        pieces = [self._contrast(row[None]) for row in matrix]
        effect = np.array([effect[0] for effect, _ in pieces])
        sd = np.sqrt([variance[0, 0] for _, variance in pieces])
        if self.use_t:
            each = self._degrees_of_freedom.of_each(matrix)
            df = float(each[0]) if np.all(each == each[0]) else each
            return ContrastResults(effect=effect, t=(effect - values) / sd, sd=sd, df_denom=df)
        statistic = (effect - values) / sd
        return ContrastResults(effect=effect, statistic=statistic, sd=sd, distribution="norm")

    def _linear_contrasts(self, matrix: np.ndarray, alpha: float) -> np.ndarray:
        """The estimate, its limits and its p-value, for each row of `matrix`."""
        check_fraction("alpha", alpha)
        values = np.full((len(matrix), 4), np.nan)
        for out, row in zip(values, matrix, strict=True):
            used = row != 0  # an infinite coefficient spoils only the contrasts that involve it
            with np.errstate(invalid="ignore", divide="ignore"):
                out[0] = row[used] @ self._params[used]
                if self.cov_type == "none":
                    continue
                if not used.any():
                    out[1:3] = 0
                    continue
                error = np.sqrt(self._contrast(row[None])[1][0, 0])
                df = self._degrees_of_freedom.of_each(row[None])[0]
                margin = critical_value(alpha, df) * error
                out[1:] = out[0] - margin, out[0] + margin, two_sided(out[0] / error, df)
        return values

    def _of_terms(self, hypothesis: Any) -> Any:
        """The matrix for a list of whole terms. Any other hypothesis is returned as it is."""
        texts = [hypothesis] if isinstance(hypothesis, str) else hypothesis
        if not isinstance(texts, (list, tuple)) or not all(isinstance(t, str) for t in texts):
            return hypothesis
        terms = self._design.recipe.coding.term_columns
        places = {re.sub(r"[\s`]", "", term): place for term, place in terms.items()}
        one_term = "|".join(map(re.escape, sorted(places, key=len, reverse=True)))
        text = re.sub(r"[\s`]", "", ",".join(texts))
        item = f"({one_term})(?:=0)?(?:,|$)"
        if not text or not re.fullmatch(f"(?:{item})+", text):
            return hypothesis
        identity = np.eye(len(self._params))
        return np.vstack([identity[places[term]] for term in re.findall(item, text)])

    @optional
    def wald_test(
        self, r_matrix: Any = None, *, use_f: bool | None = None, scalar: bool = True
    ) -> Any:
        """Test linear combinations of the coefficients jointly.

        Parameters
        ----------
        r_matrix : str, array or (array, array), optional
            As in `t_test`, or the names of whole terms, such as ``"factor(stage)"``. The default
            is that all coefficients are zero.
        use_f : bool, optional
            Give an F statistic, not a chi-square one. The default follows `use_t`.
        scalar : bool
            Accepted as in statsmodels. The statistic is always a scalar.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        from statsmodels.stats.contrast import ContrastResults

        if not len(self._params):
            raise AftsemError("This model has no coefficients, so there is nothing to test.")
        hypothesis = np.eye(len(self._params)) if r_matrix is None else self._of_terms(r_matrix)
        test = self._wald(*restrictions(hypothesis, self._design.names), use_f)
        is_f = test.df_denom < np.inf
        if is_f or use_f:
            statistic = test.statistic if is_f else test.statistic / test.df
            with np.errstate(invalid="ignore"):
                result = ContrastResults(F=statistic, df_denom=test.df_denom, df_num=test.df)
            # SciPy's F distribution fails at a huge or infinite denominator df.
            result.pvalue = np.float64(test.pvalue)
            return result
        return ContrastResults(
            chi2=test.statistic, df_denom=test.df, statistic=test.statistic,
            distribution="chi2", dist_args=(test.df,),
        )  # fmt: skip

    @optional
    def wald_test_terms(self, *, skip_single: bool = False, scalar: bool = True) -> Any:
        """Test each term as a whole, such as all the levels of a factor.

        Parameters
        ----------
        skip_single : bool
            Leave out the terms that have one coefficient.
        scalar : bool
            Accepted as in statsmodels.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
            Its ``table`` has a row for each term.
        """
        from statsmodels.stats.contrast import WaldTestResults

        identity = np.eye(len(self._params))
        tests = {
            term: self._wald(identity[place])
            for term, place in self._design.recipe.coding.term_columns.items()
            if not skip_single or place.stop - place.start > 1
        }
        rows = [(test.statistic, test.pvalue, test.df) for test in tests.values()]
        table = pd.DataFrame(
            rows, index=list(tests), columns=["statistic", "pvalue", "df_constraint"]
        )
        if self.use_t:
            table["df_denom"] = [test.df_denom for test in tests.values()]
        return WaldTestResults(None, "F" if self.use_t else "chi2", None, table=table)


def per_unit(name: str, unit: float) -> str:
    return name if unit == 1 else f"{name}, per {unit:g}"


def same_rows(first: Results, second: Results) -> bool:
    """Whether two fits used the same observations, in any order and any unit of time."""
    if (first.nobs, first.nevents) != (second.nobs, second.nevents):
        return False
    designs = first._design, second._design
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


def residual_kind(kind: Any, kinds: tuple[str, ...]) -> str:
    """One of `kinds`, however its words are joined: cox-snell, cox_snell or CoxSnell."""
    spellings = {name.replace("-", ""): name for name in kinds}
    kind = spellings.get(re.sub(r"[-_ ]", "", str(kind)).lower(), kind)
    check_choice("kind of residual", kind, kinds)
    return str(kind)


def convergence_line(converged: bool, iterations: int) -> str:
    outcome = "converged" if converged else "DID NOT CONVERGE"
    return f"{outcome} in {counted(iterations, 'iteration')}"
