"""What every result with constant coefficients has: standard errors, intervals, tests."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..diagnostics import emit
from ..errors import AftsemError
from ..inference.hypotheses import restrictions, two_sided
from ..inference.record import Record
from ..prediction.effects.submodels import joint_test_facts, joint_test_note
from ..reporting.summary import Summary
from .base import optional
from .effects import Effects

TESTS = ("t_test", "wald_test", "wald_test_terms")
NOTHING_TO_TEST_BY = "anova cannot test {}: it has neither a likelihood nor standard errors."


@dataclass(frozen=True, repr=False, eq=False)
class RegressionResults(Effects):
    _params: np.ndarray
    _covariance: np.ndarray  # NaN where there is none
    cov_type: str

    def _regression_record(self, **facts: Any) -> Record:
        robust = facts.setdefault("has_sampling_weights", self.cov_type == "robust")
        facts.setdefault("has_robust_errors", robust)
        return self._described(
            kind=type(self),
            params=self._params,
            covariance=self._covariance,
            cov_type=self.cov_type,
            **facts,
        )

    @property
    def method(self) -> str:
        """The name of the estimator."""
        return self._record.method

    @cached_property
    def _term_index(self) -> pd.Index:
        return pd.Index(self._design.names)

    def _per_term(self, values: np.ndarray, name: str | None = None) -> pd.Series:
        return pd.Series(values, index=self._term_index.copy(deep=True), name=name, copy=True)

    @property
    def use_t(self) -> bool:
        """Whether tests and intervals use Student's t and not the normal distribution."""
        return self._record.residual_df < np.inf

    @property
    def params(self) -> pd.Series:
        """The coefficients. There is no intercept among them."""
        return self._per_term(self._params)

    @property
    @optional
    def bse(self) -> pd.Series:
        """The coefficients' standard errors."""
        return self._per_term(self._record.standard_errors)

    @property
    @optional
    def tvalues(self) -> pd.Series:
        """Each coefficient divided by its standard error."""
        return self.params / self.bse

    @property
    @optional
    def pvalues(self) -> pd.Series:
        """Two-sided p-values for each coefficient being zero."""
        return self._per_term(two_sided(*self._record.statistics))

    @optional
    def cov_params(self) -> pd.DataFrame:
        """The coefficients' covariance matrix."""
        names = self._design.names
        return pd.DataFrame(self._covariance, index=names, columns=names, copy=True)

    @optional
    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence intervals of level ``1 - alpha``, in the columns 0 and 1."""
        emit(*self._record.score_limit_warnings(alpha))
        return pd.DataFrame(self._record.limits(alpha).T, index=self._term_index.copy(deep=True))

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
            "estimate": self.params, "std_error": self.bse,
            "statistic": self._per_term(self._record.statistics[0]),
            "p_value": self.pvalues, "conf_low": limits[0], "conf_high": limits[1],
        }  # fmt: skip
        return pd.DataFrame(columns).rename_axis("term").reset_index()

    def _ratios(self, name: str, alpha: float, log_base: float = 1.0) -> pd.DataFrame:
        table = self.tidy(alpha).set_index("term").rename_axis(None)
        with np.errstate(over="ignore"):
            ratios = np.exp(table[["estimate", "conf_low", "conf_high"]] * log_base)
        return ratios.rename(columns={"estimate": name}).assign(p_value=table["p_value"])

    def _coefficient_table(self, alpha: float) -> pd.DataFrame:
        is_wald = self._record.inference == "wald"
        letter = "t" if self.use_t and is_wald else "z"
        table = self.tidy(alpha).set_index("term")
        limits = f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"
        table.columns = ["coef", "std err", letter, f"P>|{letter}|", *limits]
        if is_wald and np.any(self._record.term_df != self._record.residual_df):
            table["df"] = self._record.term_df
        return table[["coef"]] if self.cov_type == "none" else table

    def _summary(self, title: str, facts: dict[str, str], tables: list[pd.DataFrame]) -> Summary:
        if not (joint := joint_test_facts(self._record)):
            return super()._summary(title, facts, tables)
        summary = super()._summary(title, facts | joint, tables)
        note = f"{joint_test_note(self._record)} The other overall tests are of time alone."
        return replace(summary, notes=[*summary.notes, note])

    def _overall_wald(self) -> str:
        finite = np.isfinite(self._params)
        if self.cov_type == "none" or not finite.any():
            return "not available"
        line = self._record.joint_test(np.eye(len(finite))[finite])._line()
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
        pieces = [self._record.contrast(row[None]) for row in matrix]
        effect = np.array([effect[0] for effect, _ in pieces])
        sd = np.sqrt([variance[0, 0] for _, variance in pieces])
        if self.use_t:
            each = self._record.df.of_each(matrix)
            df = float(each[0]) if np.all(each == each[0]) else each
            return ContrastResults(effect=effect, t=(effect - values) / sd, sd=sd, df_denom=df)
        statistic = (effect - values) / sd
        return ContrastResults(effect=effect, statistic=statistic, sd=sd, distribution="norm")

    def _of_terms(self, hypothesis: Any) -> Any:
        """The matrix for a list of whole terms. Any other hypothesis is returned as it is."""
        texts = [hypothesis] if isinstance(hypothesis, str) else hypothesis
        if not isinstance(texts, (list, tuple)) or not all(isinstance(t, str) for t in texts):
            return hypothesis
        terms = self._design.recipe.coding.term_columns
        by_name = {re.sub(r"[\s`]", "", term): columns for term, columns in terms.items()}
        one_term = "|".join(map(re.escape, sorted(by_name, key=len, reverse=True)))
        text = re.sub(r"[\s`]", "", ",".join(texts))
        item = f"({one_term})(?:=0)?(?:,|$)"
        if not text or not re.fullmatch(f"(?:{item})+", text):
            return hypothesis
        identity = np.eye(len(self._params))
        return np.vstack([identity[by_name[term]] for term in re.findall(item, text)])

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
        test = self._record.wald(*restrictions(hypothesis, self._design.names), use_f)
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
            term: self._record.wald(identity[columns])
            for term, columns in self._design.recipe.coding.term_columns.items()
            if not skip_single or columns.stop - columns.start > 1
        }
        rows = [(test.statistic, test.pvalue, test.df) for test in tests.values()]
        table = pd.DataFrame(
            rows, index=list(tests), columns=["statistic", "pvalue", "df_constraint"]
        )
        if self.use_t:
            table["df_denom"] = [test.df_denom for test in tests.values()]
        return WaldTestResults(None, "F" if self.use_t else "chi2", None, table=table)
