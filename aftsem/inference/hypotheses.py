"""Reference distributions and Wald tests."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..diagnostics import emit, warning
from ..errors import AftsemError, check_fraction
from ..reporting.summary import Reportable, Summary, number, p_value
from .constraints import read_constraints

# From here on, t and F are taken at their normal and chi-square limits. The limits are off by about
# 1 / df, whereas some versions of SciPy lose about df times the machine precision.
_LIMITING_DF = 1e9


def critical_value(alpha: float, df: float = np.inf) -> float:
    return float(critical_values(alpha, df))


def critical_values(alpha: float, df: Any) -> np.ndarray:
    check_fraction("alpha", alpha)
    return -np.where(df >= _LIMITING_DF, special.ndtri(alpha / 2), special.stdtrit(df, alpha / 2))


def two_sided(statistic: Any, df: Any = np.inf) -> Any:
    lower = -np.abs(statistic)
    if np.all(df >= _LIMITING_DF):
        return 2 * special.ndtr(lower)
    return 2 * special.stdtr(np.minimum(df, _LIMITING_DF), lower)


def quadratic_form(effect: np.ndarray, covariance: np.ndarray) -> tuple[float, int]:
    """``effect' covariance^- effect`` and the covariance's rank, whatever the units."""
    sd = np.sqrt(np.maximum(np.diag(covariance), 0))
    if not np.isfinite(covariance).all() or not np.isfinite(effect).all() or not sd.all():
        return np.nan, len(effect)
    values, vectors = np.linalg.eigh(covariance / np.outer(sd, sd))
    kept = values > 1e-13 * values[-1]
    return float(np.sum((effect / sd @ vectors[:, kept]) ** 2 / values[kept])), int(kept.sum())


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
        if self.df_denom >= _LIMITING_DF:
            return float(special.chdtrc(self.df, max(self.statistic * self.df, 0)))
        return float(special.fdtrc(self.df, self.df_denom, self.statistic))

    def _line(self) -> str:
        if np.isnan(self.statistic):
            return "not available"
        is_f = self.df_denom != np.inf
        distribution = f"F({self.df}, {self.df_denom:.0f})" if is_f else f"chi2({self.df})"
        return f"{distribution} = {number(self.statistic)}, p = {p_value(self.pvalue)}"

    def summary(self) -> Summary:
        """The statistic and its p-value, for display."""
        return Summary(self.name, {"Result": self._line()}, [], [])


def restrictions(
    hypothesis: Any, names: list[str], jointly: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """R and q of ``R b = q`` from statsmodels' forms: text, a dict, a matrix, or a pair (R, q).

    Rows that are tested one by one, not `jointly`, may contradict each other.
    """
    listed = isinstance(hypothesis, (list, tuple, np.ndarray, pd.Index)) and np.iterable(hypothesis)
    if listed and all(isinstance(part, str) for part in hypothesis):
        hypothesis = ", ".join(hypothesis)
    try:
        if isinstance(hypothesis, str):
            matrix, values = read_constraints(hypothesis, names)
        elif isinstance(hypothesis, Mapping):
            matrix, values = _from_mapping(hypothesis, names)
        else:
            matrix, values = _from_arrays(hypothesis, names)
    except AftsemError:
        raise
    except (TypeError, ValueError):
        raise AftsemError(
            "A hypothesis is text such as 'a = 0', a dict such as {'a': 0}, a matrix R of "
            f"numbers or a pair (R, q), not {hypothesis!r}."
        ) from None
    if not (np.isfinite(matrix).all() and np.isfinite(values).all()):
        raise AftsemError("The hypothesis holds a missing or infinite number. Use finite ones.")
    is_real = matrix.any(axis=-1)
    if not is_real.any() or (jointly and values[~is_real].any()):
        raise AftsemError(
            "A part of the hypothesis is about no coefficient, as 'a = a' or '0 = 1' is. "
            "Leave that part out."
        )
    if not is_real.all():
        statement = (
            "A part of the hypothesis is about no coefficient, as 'a = a' is, so it has no test."
        )
        emit(warning("empty hypothesis", statement))
        if jointly:
            matrix, values = matrix[is_real], values[is_real]
    if jointly and _contradictory(matrix, values):
        raise AftsemError(
            "The parts of the hypothesis contradict each other, so no coefficients could "
            "satisfy them all. Test them separately."
        )
    return matrix, values


def _contradictory(matrix: np.ndarray, values: np.ndarray) -> bool:
    """Whether ``R b = q`` has no solution, whatever the units of the rows and coefficients."""
    matrix = matrix[:, matrix.any(axis=0)]
    matrix = matrix / np.abs(matrix).max(axis=0)
    sizes = np.abs(matrix).max(axis=1)
    matrix, values = matrix / sizes[:, None], values / sizes
    vectors = np.linalg.svd(matrix)[0]
    unmet = values @ vectors[:, np.linalg.matrix_rank(matrix) :]
    return bool(np.any(np.abs(unmet) > 1e-12 * np.abs(values).max()))


def _from_mapping(hypothesis: Mapping[Any, Any], names: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Each key is a name, a position or a linear form, and is set to its value."""
    rows, values = [], []
    for key, value in hypothesis.items():
        if isinstance(key, numbers.Integral) and -len(names) <= int(key) < len(names):
            key = names[int(key)]
        matrix, constants = read_constraints(str(key), names)
        rows += list(matrix)
        values += list(constants + float(value))
    return np.array(rows), np.array(values)


def _from_arrays(hypothesis: Any, names: list[str]) -> tuple[np.ndarray, np.ndarray]:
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
