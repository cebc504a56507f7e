"""Whether the censoring curves of a Fine-Gray model suit the data.

Each covariate is divided into the groups that ``cengroup=`` would get, and their censorings are
compared within the present curves. A difference is reported only if separate curves would also move
a coefficient. Groups that already have their own curves cannot differ, so the advice ends there.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc, xlogy

from ...diagnostics import Diagnostic, warning
from ...errors import AftsemError, listing
from ...formula.design import Design
from ...formula.language.evaluate import Evaluator
from ...formula.language.syntax import Node
from ...formula.language.table import Table
from ...formula.language.values import Basis, as_factor, as_number
from ...numerics.risk_sets.partial_likelihood import PartialLikelihood
from ...numerics.risk_sets.subdistribution import GroupedSubdistributionSets, SubdistributionSets
from ...numerics.risk_sets.sums import RiskSets, group_sums
from ...numerics.whitening import Whitening
from ...thresholds import (
    CENSORING_GROUPS,
    CENSORING_TEST_LEVEL,
    FEWEST_ROWS_PER_CENSORING_CURVE,
    HARMFUL_SHIFT,
    MOST_CENSORING_COVARIATES,
    NEGLIGIBLE_CENSORING_SHIFT,
)
from ..cox.fitting import PartialLikelihoodFit


def _crossed(first: np.ndarray | None, second: np.ndarray) -> np.ndarray:
    if first is None:
        return second
    return np.unique(first * (int(second.max()) + 1) + second, return_inverse=True)[1]


def subdistribution_likelihood(design: Design) -> PartialLikelihood:
    """With a censoring curve for each combination of stratum and censoring group."""
    competing, groups = design.competing, design.censoring_groups
    outcomes = design.time, competing, ~design.event & ~competing, design.row_weights
    if groups is None:
        risk = SubdistributionSets(*outcomes, design.strata)
    else:
        curves = SubdistributionSets(*outcomes, _crossed(design.strata, groups))
        risk = GroupedSubdistributionSets(curves, design.strata)
    return PartialLikelihood(risk, design.event, design.row_weights, efron=False)


def censoring_curves(model: PartialLikelihood) -> SubdistributionSets:
    assert isinstance(model.risk, SubdistributionSets)
    return model.risk.curves


@dataclass(frozen=True)
class _Grouping:
    label: str  # of the covariate
    expression: str  # for cengroup=
    codes: np.ndarray


def _grouping_of_numbers(node: Node, values: np.ndarray, order: np.ndarray) -> _Grouping:
    distinct = np.unique(values)
    if len(distinct) <= CENSORING_GROUPS:
        return _Grouping(node.label, node.text, distinct.searchsorted(values)[order])
    shares = np.arange(1, CENSORING_GROUPS) / CENSORING_GROUPS
    breaks = np.unique(np.quantile(values, shares, method="lower"))
    if breaks[-1] == distinct[-1]:  # most rows have the largest value
        breaks = np.unique(np.minimum(breaks, distinct[-2]))
    gap = np.diff(np.unique(np.r_[distinct[0], breaks, distinct[-1]])).min()
    digits = 1 - int(np.floor(np.log10(gap)))
    texts = [repr(round(float(value), digits)).removesuffix(".0") for value in breaks]
    codes = np.array(texts, float).searchsorted(values)[order]
    return _Grouping(node.label, f"cut({node.text}, c(-Inf, {', '.join(texts)}, Inf))", codes)


def _groupings(design: Design, order: np.ndarray) -> Iterator[_Grouping]:
    """One for each covariate, with the rows in `order`. A spline stands for its columns."""
    recipe = design.recipe
    evaluator = Evaluator(Table(design.columns), recipe.memory, None)
    for node, levels in zip(recipe.terms.variables, recipe.coding.levels, strict=True):
        with suppress(AftsemError):  # a covariate that cannot be computed again is not tested
            value = evaluator.column(node)
            if levels is not None:
                yield _Grouping(node.label, node.text, as_factor(value).codes[order])
            elif not isinstance(value, Basis):
                yield _grouping_of_numbers(node, as_number(value), order)
            else:
                for part in node.walk():
                    if part.kind == "name" and part.value in design.columns:
                        yield _grouping_of_numbers(part, as_number(evaluator.column(part)), order)


def _p_values(
    rows: Design, curves: SubdistributionSets, groupings: list[_Grouping], robust: bool
) -> np.ndarray:
    """Log-rank tests of the censorings, from each group's observed and expected numbers alone.

    That is slightly conservative (Peto and Pike 1973), and costs one pass for any number of groups.
    Poisson's deviance replaces Pearson's statistic, whose tail is too heavy in small groups.
    """
    weights = rows.row_weights
    observed = weights * curves.censored
    expected = weights * RiskSets.exposure(curves, curves.censoring)
    p_values = np.ones(len(groupings))
    for k, grouping in enumerate(groupings):
        codes = grouping.codes
        seen, due = group_sums(observed, codes), group_sums(expected, codes)
        variance = group_sums(weights * expected, codes) if robust else due
        if rows.cluster is not None:
            pairs = _crossed(rows.cluster, codes)
            residuals = observed - expected
            by_cluster = group_sums(residuals * group_sums(residuals, pairs)[pairs], codes)
            variance = np.maximum(variance, by_cluster)
        if np.count_nonzero(used := due > 0) > 1:
            seen, due, variance = seen[used], due[used], variance[used]
            deviance = 2 * (xlogy(seen, seen / due) - seen + due) @ (due / variance)
            p_values[k] = chdtrc(len(due) - 1, max(deviance, 0))
    return p_values


def _has_small_groups(rows: Design, curves: SubdistributionSets, robust: bool) -> bool:
    count = len(rows) if robust else rows.row_weights.sum()
    return bool(count < FEWEST_ROWS_PER_CENSORING_CURVE * (len(curves.bounds) - 1))


def _related_to_censoring(
    rows: Design, model: PartialLikelihood, groupings: list[_Grouping], robust: bool
) -> tuple[list[_Grouping], PartialLikelihood]:
    """Groupings chosen one by one, each given the earlier ones, and the likelihood with all."""
    chosen: list[_Grouping] = []
    untried = np.ones(len(groupings), bool)
    for _ in range(MOST_CENSORING_COVARIATES):
        p_values = np.where(untried, _p_values(rows, censoring_curves(model), groupings, robust), 1)
        best = int(p_values.argmin())
        if p_values[best] >= CENSORING_TEST_LEVEL / len(groupings):
            break
        untried[best] = False
        groups = _crossed(rows.censoring_groups, groupings[best].codes)
        finer = subdistribution_likelihood(replace(rows, censoring_groups=groups))
        if not _has_small_groups(rows, censoring_curves(finer), robust):
            rows, model = replace(rows, censoring_groups=groups), finer
            chosen.append(groupings[best])
    return chosen, model


def _advice(design: Design, chosen: list[_Grouping]) -> str:
    parts, present = [grouping.expression for grouping in chosen], design.censoring_groups_from
    parts = parts if present is None else [present, *parts]
    expression = parts[0] if len(parts) == 1 else f"interaction({', '.join(parts)})"
    advice = f"Estimate a censoring curve for each group, with cengroup={expression!r}"
    is_unnamed = present is None and design.censoring_groups is not None
    return advice + ", crossed with the present groups" * is_unnamed + "."


@dataclass(frozen=True)
class CensoringCheck:
    """`rows`, `fit` and the whitened covariates `z` have the rows of `design` in `order`."""

    design: Design
    rows: Design
    order: np.ndarray
    fit: PartialLikelihoodFit
    whitening: Whitening
    z: np.ndarray
    robust: bool

    def warnings(self) -> list[Diagnostic]:
        curves = censoring_curves(self.fit.maximum.at.model)
        if not curves.carried.any():
            return []  # no weight then depends on the curves
        return self._small_groups(curves) or self._unequal_censoring() + self._early_end(curves)

    def _changes(self, other: PartialLikelihood) -> tuple[list[str], str]:
        """The coefficients that one Newton step on `other` moves enough to matter, and in words."""
        maximum = self.fit.maximum
        at = other.at(self.rows.rows_for(None).offset + self.z @ maximum.path[-1])
        if at.value == -np.inf:
            return [], ""
        shifts = np.abs(self.whitening.matrix @ maximum.inverse @ at.score(self.z))
        spans = [
            np.ptp(x) if np.all((x == x.min()) | (x == x.max())) else 2 * x.std()
            for x in self.rows.x.T
        ]
        in_errors = shifts / np.sqrt(self.fit.covariance.diagonal())
        matters = (in_errors > HARMFUL_SHIFT) & (shifts * spans > NEGLIGIBLE_CENSORING_SHIFT)
        names, largest = np.array(self.rows.names)[matters], in_errors[matters].max(initial=0)
        words = f"the coefficient of {listing(names)} by up to about {largest:.1f} standard errors"
        return names.tolist(), words

    def _small_groups(self, curves: SubdistributionSets) -> list[Diagnostic]:
        count = len(curves.bounds) - 1
        is_exact = self.rows.censoring_groups is None and not curves.censored.any()
        if count == 1 or is_exact or not _has_small_groups(self.rows, curves, self.robust):
            return []
        statement = (
            f"The {count:,} censoring curves rest on fewer than {FEWEST_ROWS_PER_CENSORING_CURVE} "
            "rows each on average, which can bias the estimates."
        )
        advice = "Merge strata or censoring groups, or divide a continuous variable with cut()."
        return [warning("small censoring groups", statement, advice)]

    def _unequal_censoring(self) -> list[Diagnostic]:
        design, model = self.design, self.fit.maximum.at.model
        if not design.columns or not design.recipe.coding.labels:
            return []  # a refit, which has lost the covariates' expressions
        groupings = list(
            {each.expression: each for each in _groupings(design, self.order)}.values()
        )
        if not groupings:
            return []
        chosen, finer = _related_to_censoring(self.rows, model, groupings, self.robust)
        names, change = self._changes(finer) if chosen else ([], "")
        if not names:
            return []
        statement = (
            f"The censoring depends on {listing([grouping.label for grouping in chosen])}, as when "
            f"follow-up differs by group or era. The censoring weights ignore that, which biases "
            f"{change}."
        )
        return [warning("unequal censoring", statement, _advice(design, chosen), names)]

    def _early_end(self, curves: SubdistributionSets) -> list[Diagnostic]:
        """If a group's last row is not censored, its curve is unknown from there on, not zero."""
        rows, last = self.rows, np.array(curves.bounds[1:]) - 1
        ends = curves.times[last[curves.censoring[last] < 1]]
        if rows.censoring_groups is None or not ends.size:
            return []
        extended = GroupedSubdistributionSets(curves, rows.strata, extended=True)
        names, change = self._changes(
            PartialLikelihood(extended, rows.event, rows.row_weights, efron=False)
        )
        if not names:
            return []
        statement = (
            f"All the times of one censoring group have ended by {ends.min():g}, so its later "
            "follow-up is unknown, and is taken as none. Taking it as complete would change "
            f"{change}."
        )
        advice = "Merge groups that have the same follow-up, or censor all rows at that time."
        return [warning("censoring curve ends early", statement, advice, names)]
