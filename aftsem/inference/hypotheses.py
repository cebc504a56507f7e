"""Reference distributions and Wald tests."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..errors import AftsemError, check_fraction
from ..formula.formulaic_bridge import linear_hypotheses
from .summary import Reportable, Summary, number, p_value


def critical_value(alpha: float, df: float = np.inf) -> float:
    check_fraction("alpha", alpha)
    return float(-special.ndtri(alpha / 2) if df == np.inf else -special.stdtrit(df, alpha / 2))


def two_sided(statistic: Any, df: Any = np.inf) -> Any:
    lower = -np.abs(statistic)
    return 2 * (special.ndtr(lower) if np.all(df == np.inf) else special.stdtr(df, lower))


def quadratic_form(effect: np.ndarray, covariance: np.ndarray) -> tuple[float, int]:
    """``effect' covariance^- effect`` and the covariance's rank, whatever the units."""
    spread = np.sqrt(np.maximum(np.diag(covariance), 0))
    if not np.isfinite(covariance).all() or not np.isfinite(effect).all() or not spread.all():
        return np.nan, len(effect)
    values, vectors = np.linalg.eigh(covariance / np.outer(spread, spread))
    kept = values > 1e-13 * values[-1]
    return float(np.sum((effect / spread @ vectors[:, kept]) ** 2 / values[kept])), int(kept.sum())


@dataclass(frozen=True, repr=False)
class HypothesisTest(Reportable):
    """The outcome of a test.

    Attributes
    ----------
    name : str
    statistic : float
        A chi-square statistic, or an F statistic where `df_denom` is finite.
    df, df_denom
        Its degrees of freedom.
    pvalue : float
    """

    name: str
    statistic: float
    df: int
    df_denom: float = np.inf

    @property
    def pvalue(self) -> float:
        """The probability, under the hypothesis, of a statistic at least this large."""
        if self.df_denom == np.inf:
            return float(special.chdtrc(self.df, max(self.statistic, 0)))
        return float(special.fdtrc(self.df, self.df_denom, self.statistic))

    def _line(self) -> str:
        if np.isnan(self.statistic):
            return "not available"
        law = (
            f"chi2({self.df})" if self.df_denom == np.inf else f"F({self.df}, {self.df_denom:.0f})"
        )
        return f"{law} = {number(self.statistic)}, p = {p_value(self.pvalue)}"

    def summary(self) -> Summary:
        """The statistic and its p-value, for display."""
        return Summary(self.name, {"Result": self._line()}, [], [])


def restrictions(hypothesis: Any, names: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """R and q of ``R b = q`` from statsmodels' forms: text, a matrix, or a pair (R, q)."""
    if isinstance(hypothesis, (list, tuple)) and all(isinstance(h, str) for h in hypothesis):
        hypothesis = ", ".join(hypothesis)
    if isinstance(hypothesis, str):
        return linear_hypotheses(hypothesis, names)
    paired = isinstance(hypothesis, tuple) and len(hypothesis) == 2 and np.ndim(hypothesis[0]) > 0
    matrix, values = hypothesis if paired else (hypothesis, 0.0)
    if isinstance(matrix, (pd.Series, pd.DataFrame)) and set(names) == set(matrix.keys()):
        matrix = matrix[names]
    matrix, values = np.atleast_2d(np.asarray(matrix, dtype=float)), np.ravel(values).astype(float)
    if matrix.shape[1] != len(names) or len(values) not in (1, len(matrix)):
        raise AftsemError(
            f"A hypothesis needs one column for each of the {len(names)} coefficients, and one "
            f"value for each row, not shapes {matrix.shape} and "
            f"{values.shape}. There is no intercept."
        )
    return matrix, values + np.zeros(len(matrix))
