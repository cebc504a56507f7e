"""Log-rank and weighted tests that groups share one survival curve."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ...errors import AftsemError, check_choice
from ...formula.build import build_design
from ...formula.design import Needs
from ...formula.language.limits import MAX_CELLS
from ...formula.language.values import Factor
from ...inference.hypotheses import HypothesisTest
from ...inference.results import Results
from ...reporting.summary import Summary
from ..follow_up import in_plain_time, risk_sets
from .between import log_rank

MAX_GROUPS = 1000
_POWERS_OF_RISK = {"logrank": 0.0, "tarone-ware": 0.5, "gehan": 1.0}


@dataclass(frozen=True, repr=False, eq=False)
class SurvdiffResults(Results):
    """A test of equal survival curves, as `survdiff` returns it.

    Attributes
    ----------
    method : str
        The name of the test.
    statistic, pvalue : float
        The chi-square statistic and its p-value.
    df : int
        The degrees of freedom of the chi-square statistic.
    """

    method: str
    statistic: float
    df: int
    pvalue: float
    _table: pd.DataFrame = field(repr=False)

    def tidy(self) -> pd.DataFrame:
        """Columns ``group``, ``rows``, and the weighted events ``observed`` and ``expected``."""
        return self._table.rename_axis("group").reset_index()

    def summary(self) -> Summary:
        """The test, with each group's observed and expected events."""
        test = HypothesisTest("", self.statistic, self.df)
        facts = {"Method": self.method, "Result": test._line()}
        return self._summary("Test of equal survival curves", facts, [self._table.copy()])


def survdiff(
    formula: str,
    data: Any = None,
    *,
    method: str = "logrank",
    rho: float = 0.0,
    gamma: float = 0.0,
    subset: Any = None,
    na_action: str = "omit",
    context: Mapping[str, Any] | None = None,
) -> SurvdiffResults:
    """Test whether groups share one survival curve.

    Parameters
    ----------
    formula : str
        ``"Surv(time, status) ~ group"``. With ``strata()``, groups are compared within strata.
    method : {"logrank", "gehan", "tarone-ware"}
        Weight each time by 1, by the number at risk, or by its square root.
    rho, gamma : float
        Weight each time also by ``S**rho * (1 - S)**gamma``, where S is the pooled curve just
        before it. ``rho=1`` is Peto and Peto's test, which stresses early differences.
    data, subset, na_action, context
        As in `aftsem`.

    Returns
    -------
    SurvdiffResults

    Examples
    --------
    >>> from aftsem import datasets, survdiff
    >>> round(survdiff("Surv(time, status) ~ sex", datasets.load("lung")).statistic, 2)
    10.33
    """
    check_choice("method", method, _POWERS_OF_RISK)
    if not all(isinstance(power, (int, float)) and 0 <= power < np.inf for power in (rho, gamma)):
        raise AftsemError(f"rho and gamma must be numbers from 0 up, not {rho!r} and {gamma!r}.")
    needs = Needs("survdiff", ("start", "strata"), groups=True)
    design = build_design(formula, data, needs, subset=subset, na_action=na_action, context=context)
    design = in_plain_time(design)
    groups = design.groups
    if groups is None or len(groups.levels) < 2:
        raise AftsemError("survdiff needs two or more groups, as in 'Surv(time, status) ~ sex'.")
    check_group_count(groups)
    if len(design) * len(groups.levels) > MAX_CELLS:
        raise AftsemError(f"Rows times groups may not exceed {MAX_CELLS:,}. Merge some groups.")
    test, observed, expected = log_rank(
        risk_sets(design), design.event, groups.codes, _POWERS_OF_RISK[method], rho, gamma
    )
    table = pd.DataFrame(
        {"rows": np.bincount(groups.codes), "observed": observed, "expected": expected},
        index=groups.levels,
    )
    name = method + (f", rho = {rho:g}, gamma = {gamma:g}" if rho or gamma else "")
    return SurvdiffResults(design, [], name, test.statistic, test.df, test.pvalue, table)


def check_group_count(groups: Factor) -> None:
    if len(groups.levels) > MAX_GROUPS:
        raise AftsemError(
            f"The formula makes {len(groups.levels):,} groups, such as {groups.levels[0]!r}; the "
            f"limit is {MAX_GROUPS:,}. Group a continuous covariate with cut()."
        )
