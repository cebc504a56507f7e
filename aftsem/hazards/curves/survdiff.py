"""Comparisons between groups: weighted log-rank tests, and differences of restricted means."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ...diagnostics import Diagnostic, emit
from ...errors import AftsemError, NotEstimable, check_choice
from ...formula.build import build_design
from ...formula.design import Design, Needs
from ...formula.language.limits import MAX_CELLS
from ...formula.language.values import Factor
from ...inference.hypotheses import HypothesisTest, quadratic_form
from ...inference.refits import front_door
from ...numerics.risk_sets.sums import RiskSets, group_sums
from ...numerics.symmetric import weighted_gram
from ...reporting.summary import Summary
from ...results.base import Results
from ..follow_up import in_plain_time, risk_sets
from .curve import SurvivalCurve
from .late_entry import thin_risk_sets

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


@front_door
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
    if not all(isinstance(v, numbers.Real) and 0 <= float(v) < np.inf for v in (rho, gamma)):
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
    diagnostics = _thin_pooled_curves(design) if (rho or gamma) and design.start is not None else []
    try:
        test, observed, expected = log_rank(
            risk_sets(design), design.event, groups.codes, _POWERS_OF_RISK[method], rho, gamma
        )
    except NotEstimable:
        emit(*diagnostics)  # they may give the cause, and there is no result to hold them
        raise
    table = pd.DataFrame(
        {"rows": np.bincount(groups.codes), "observed": observed, "expected": expected},
        index=groups.levels,
    )
    name = method + (f", rho = {rho:g}, gamma = {gamma:g}" if rho or gamma else "")
    return SurvdiffResults(design, diagnostics, name, test.statistic, test.df, test.pvalue, table)


def _thin_pooled_curves(design: Design) -> list[Diagnostic]:
    """The plain test needs no curve, but Fleming and Harrington's weights come from one."""
    strata = {label: design.strata == code for code, label in enumerate(design.recipe.strata)}
    parts = {label: design.take(rows) for label, rows in strata.items()} or {"all": design}
    time = design.recipe.scale.time
    return thin_risk_sets(
        {label: SurvivalCurve(part, "kaplan-meier", False) for label, part in parts.items()},
        "The weights of the test depend on those few.",
        lambda start: (
            "Leave out rho= and gamma=, or compare those who reach a later time, with "
            f"subset={f'{time} >= {start}'!r}."
        ),
    )


def check_group_count(groups: Factor) -> None:
    if len(groups.levels) > MAX_GROUPS:
        raise AftsemError(
            f"The formula makes {len(groups.levels):,} groups, such as {groups.levels[0]!r}; the "
            f"limit is {MAX_GROUPS:,}. Group a continuous covariate with cut()."
        )


def require_separate_groups(curves: list[SurvivalCurve]) -> None:
    if len(curves) < 2:
        raise AftsemError("This needs two or more groups, as in 'Surv(time, status) ~ sex'.")
    if not curves[0].design.names:
        return
    # Windows of a covariate are the only groups that can share rows.
    ranges = np.array(sorted((c.design.x.min(), c.design.x.max()) for c in curves))
    if np.any(ranges[1:, 0] <= ranges[:-1, 1]):
        raise AftsemError("The windows share rows, so they cannot be compared. Narrow them.")


def covariance_of_means(first: SurvivalCurve, second: SurvivalCurve, tau: float) -> float:
    """Two groups' restricted means are correlated through the clusters that they share."""
    if first.design.cluster is None or second.design.cluster is None:
        return 0.0
    count = int(max(first.design.cluster.max(), second.design.cluster.max())) + 1
    sums = [group_sums(c.mean_influence(tau), c.design.cluster, count) for c in (first, second)]
    return float(sums[0] @ sums[1])


def log_rank(
    risk: RiskSets,
    event: np.ndarray,
    groups: np.ndarray,
    power: float = 0.0,
    rho: float = 0.0,
    gamma: float = 0.0,
) -> tuple[HypothesisTest, np.ndarray, np.ndarray]:
    """The test, and each group's observed and expected events. `power` is of the number at risk."""
    members = (groups == code for code in range(groups.max() + 1))
    shares = np.column_stack([risk.at_risk(member * 1.0) for member in members])
    at_risk, events = shares.sum(axis=1), risk.total(event * 1.0)
    shares /= at_risk[:, None]
    drops = np.log(np.maximum(1 - events / at_risk, 1e-300))
    survival = np.minimum(np.exp(risk.accumulate(drops) - drops), 1)
    weight = at_risk**power * survival**rho * (1 - survival) ** gamma

    observed = np.bincount(groups, event * weight[risk.time_index])
    expected = (weight * events) @ shares
    variance = weight**2 * events * (at_risk - events) / np.maximum(at_risk - 1, 1)
    covariance = np.diag(variance @ shares) - weighted_gram(shares, variance)
    compared = np.diag(covariance) > 1e-12 * variance.sum()
    if not compared.any():
        raise NotEstimable(
            "No event has two of the groups at risk together, so they cannot be compared."
        )
    test = HypothesisTest(
        "", *quadratic_form((observed - expected)[compared], covariance[np.ix_(compared, compared)])
    )
    return test, observed, expected


def log_rank_p(curves: list[SurvivalCurve]) -> float:
    require_separate_groups(curves)
    designs = [curve.design for curve in curves]
    if designs[0].weights is not None or designs[0].cluster is not None:
        raise AftsemError(
            "The log-rank test is for independent, unweighted rows. With weights or clusters, use "
            "coxph(...).score_test(robust=True)."
        )
    time = np.concatenate([d.time for d in designs])
    event = np.concatenate([d.event for d in designs])
    starts = [d.start for d in designs if d.start is not None]
    groups = np.arange(len(designs)).repeat([len(d) for d in designs])
    risk = RiskSets(time, np.concatenate(starts) if starts else None)
    return log_rank(risk, event, groups)[0].pvalue
