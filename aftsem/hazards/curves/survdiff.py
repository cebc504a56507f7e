"""Log-rank and weighted tests that groups share one survival curve."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ...errors import AftsemError, NotEstimable, check_choice
from ...formula.build import build_design
from ...formula.design import Needs
from ...formula.language.limits import MAX_CELLS
from ...inference.hypotheses import HypothesisTest, quadratic_form
from ...inference.results import Results
from ...inference.summary import Summary
from ..follow_up import risk_sets
from ..plain_time import in_plain_time
from .survfit import check_group_count

_POWERS_OF_RISK = {"logrank": 0.0, "tarone-ware": 0.5, "gehan": 1.0}


@dataclass(frozen=True, repr=False, eq=False)
class SurvdiffResults(Results):
    """A test of equal survival curves, as `survdiff` returns it.

    Attributes
    ----------
    method : str
    statistic, pvalue : float
    df : int
        Of the chi-square statistic.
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
        facts = {
            "Method": self.method,
            "Result": HypothesisTest("", self.statistic, self.df)._line(),
        }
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
    risk = risk_sets(design)
    members = (groups.codes == code for code in range(len(groups.levels)))
    shares = np.column_stack([risk.at_risk(member * 1.0) for member in members])
    at_risk, events = shares.sum(axis=1), risk.total(design.event * 1.0)
    shares /= at_risk[:, None]
    drops = np.log(np.maximum(1 - events / at_risk, 1e-300))
    survival = np.minimum(np.exp(risk.accumulate(drops) - drops), 1)
    weight = at_risk ** _POWERS_OF_RISK[method] * survival**rho * (1 - survival) ** gamma

    observed = np.bincount(groups.codes, design.event * weight[risk.slot])
    expected = (weight * events) @ shares
    spread = weight**2 * events * (at_risk - events) / np.maximum(at_risk - 1, 1)
    covariance = np.diag(spread @ shares) - (shares.T * spread) @ shares
    compared = np.diag(covariance) > 1e-12 * spread.sum()
    if not compared.any():
        raise NotEstimable(
            "No event has two of the groups at risk together, so they cannot be compared."
        )
    test = HypothesisTest(
        "", *quadratic_form((observed - expected)[compared], covariance[np.ix_(compared, compared)])
    )
    table = pd.DataFrame(
        {"rows": np.bincount(groups.codes), "observed": observed, "expected": expected},
        index=groups.levels,
    )
    name = method + (f", rho = {rho:g}, gamma = {gamma:g}" if rho or gamma else "")
    return SurvdiffResults(design, [], name, test.statistic, test.df, test.pvalue, table)
