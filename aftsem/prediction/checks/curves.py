"""Fitted against observed survival, in the groups of each term.

The evidence is a group's observed minus expected events up to a time, which stays valid where
censoring depends on the covariates. Its variance takes the fit as known, which is cautious.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ...diagnostics import Diagnostic
from ...errors import listing
from ...numerics.risk_sets.sums import RiskSets, group_sums, product_limit, step_values
from ...numerics.risk_sets.turnbull import turnbull
from ...plots.comparisons import Comparison
from ...thresholds import CURVES_LEVEL, LARGE_SURVIVAL_GAP
from .exposure import RowExposure, quantiles, ratio
from .report import judged

_MOST_GROUPS = 8
_WIDEST_MARGIN = 50  # on the log-log scale, where the limits are then 0 and 1
_EVENT_SHARES = np.array([0.1, 0.25, 0.4, 0.55, 0.7, 0.85, 0.95, 1])

Groups = dict[str, np.ndarray]


def _groups_of_number(name: str, x: np.ndarray, weights: np.ndarray) -> Groups:
    if len(values := np.unique(x)) <= 4:
        return {f"{name} = {value:.4g}": x == value for value in values}
    third = quantiles(x, weights, np.array([1, 2]) / 3).searchsorted(x)
    members = [rows for k in range(3) if (rows := third == k).any()]
    return {f"{name} from {x[rows].min():.4g} to {x[rows].max():.4g}": rows for rows in members}


def _groups(exposure: RowExposure) -> dict[str, Groups]:
    """By term. The empty name has all rows."""
    design, coding = exposure.design, exposure.design.recipe.coding
    found = {"": {"all rows": np.ones(len(design), bool)}}
    for label, levels in zip(coding.labels, coding.levels, strict=True):
        if label not in coding.term_columns:
            continue
        x = design.x[:, coding.term_columns[label]]
        if levels is None and x.shape[1] == 1:
            found[label] = _groups_of_number(label, x[:, 0], exposure.weights)
        elif levels is not None and len(levels) <= _MOST_GROUPS:
            coded = zip(levels, coding.level_rows(label), strict=True)
            found[label] = {f"{label} = {level}": (x == row).all(axis=1) for level, row in coded}
    if 1 < len(strata := design.recipe.strata) <= _MOST_GROUPS:
        found["strata()"] = {name: exposure.rows.strata == k for k, name in enumerate(strata)}
    return {
        term: {label: np.flatnonzero(rows) for label, rows in groups.items() if rows.any()}
        for term, groups in found.items()
    }


@dataclass(frozen=True)
class GroupCurves:
    exposure: RowExposure

    @cached_property
    def groups(self) -> dict[str, Groups]:
        return _groups(self.exposure)

    @cached_property
    def times(self) -> np.ndarray:
        return np.unique(self.exposure.event_quantiles(self.exposure.design.ends[1], _EVENT_SHARES))

    @cached_property
    def _hazards(self) -> np.ndarray:
        return self.exposure.hazard(self.times[:, None])

    @cached_property
    def _counts(self) -> tuple[np.ndarray, np.ndarray]:
        return self.exposure.counts(self._hazards)

    def _p_values(self, rows: np.ndarray) -> np.ndarray:
        exposure, (observed, expected) = self.exposure, (part[:, rows] for part in self._counts)
        weights, residuals = exposure.weights[rows], observed - expected
        if (cluster := exposure.design.cluster) is None:
            empirical = residuals**2 @ exposure.squares[rows]
        else:
            empirical = np.sum(group_sums((residuals * weights).T, cluster[rows]) ** 2, axis=0)
        variance = np.maximum(empirical, expected @ weights * exposure.event_weight)
        return np.asarray(special.chdtrc(1, ratio((residuals @ weights) ** 2, variance)))

    def _of_those_at_risk(self, rows: np.ndarray) -> np.ndarray:
        """Observed and fitted survival, from the hazards of the rows at risk between the times."""
        observed, expected, whole = (
            np.diff(part[:, rows], axis=0, prepend=0) for part in (*self._counts, self._hazards)
        )
        weights = self.exposure.weights[rows]
        at_risk = ratio(expected, whole) @ weights
        return np.exp(-ratio(np.array([observed, expected]) @ weights, at_risk).cumsum(axis=1))

    def _survival(self, rows: np.ndarray) -> np.ndarray:
        """Observed and fitted, with NaN after the group's follow-up."""
        design, weights = self.exposure.design, self.exposure.weights[rows]
        lower, upper = (end[rows] for end in design.ends)
        if design.start is not None:
            curves = self._of_those_at_risk(rows)
        else:
            if design.bounds is None:
                risk = RiskSets(lower)
                ended = ratio(risk.total(weights * design.event[rows]), risk.at_risk(weights))
                knots, levels = risk.times, product_limit(ended)
            else:
                _, knots, masses = turnbull(lower, upper, weights)
                levels = 1 - masses.cumsum()
            fitted = np.exp(-self._hazards[:, rows]) @ weights / weights.sum()
            curves = np.array([step_values(knots, levels, self.times, 1.0), fitted])
        return np.where(self.times <= np.where(upper < np.inf, upper, lower).max(), curves, np.nan)

    @cached_property
    def _all_survival(self) -> dict[str, dict[str, np.ndarray]]:
        return {
            term: {label: self._survival(rows) for label, rows in groups.items()}
            for term, groups in self.groups.items()
        }

    def findings(self, remedy: str, only_found: bool) -> list[Diagnostic]:
        """For each term, its largest gap among those that are clear, or else among all."""
        design, findings = self.exposure.design, []
        # The times of one group are so closely tied that they count as one test.
        level = CURVES_LEVEL / sum(map(len, self.groups.values()))
        for term, groups in self.groups.items():
            p_values = np.array([self._p_values(rows) for rows in groups.values()])
            if only_found and not p_values.min() < level:
                continue
            observed, fitted = np.stack(list(self._all_survival[term].values()), axis=1)
            gaps = np.nan_to_num(np.abs(observed - fitted))
            # Censoring that depends on covariates parts the first two curves, but not these.
            at_risk = np.array([np.ptp(self._of_those_at_risk(r), axis=0) for r in groups.values()])
            found = (
                (p_values < level)
                & (gaps > LARGE_SURVIVAL_GAP)
                & (at_risk > LARGE_SURVIVAL_GAP / 2)
            )
            worst = np.unravel_index((gaps + found).argmax(), gaps.shape)
            named = [term] if term in design.recipe.coding.labels else design.names
            doubted = f", and so may be the effect of {listing(named, 20)}" if named else ""
            message = (
                f"For {list(groups)[worst[0]]}, fitted survival at time "
                f"{design.recipe.scale.to_time(self.times[worst[1]]):.4g} is {fitted[worst]:.2f}, "
                f"and {observed[worst]:.2f} was observed. Predictions are off{doubted}."
            )
            size = np.nan if np.isnan(observed - fitted).all() else gaps[worst]
            numbers = float(size), float(p_values[worst])
            findings.append(judged("curves", term, found[worst], *numbers, message, remedy))
        return findings

    def _limits(self, rows: np.ndarray, survival: np.ndarray) -> np.ndarray:
        """Pointwise 95% limits of observed survival, on the log-log scale.

        They come from the rows' influence on the group's hazard between successive times.
        """
        observed, expected, whole = (
            np.diff(part[:, rows], axis=0, prepend=0) for part in (*self._counts, self._hazards)
        )
        exposure, exposed = self.exposure, ratio(expected, whole)
        at_risk = (exposed @ exposure.weights[rows])[:, None]
        hazards = ratio((observed @ exposure.weights[rows])[:, None], at_risk)
        influence = np.zeros((len(exposure.design), len(self.times)))
        influence[rows] = ratio(observed - hazards * exposed, at_risk).cumsum(axis=0).T
        std_errors = np.sqrt(exposure.variance(influence).diagonal())
        inside = np.where((survival > 0) & (survival < 1), survival, np.nan)
        margin = np.minimum(special.ndtri(0.975) * std_errors / -np.log(inside), _WIDEST_MARGIN)
        return np.asarray(inside ** np.exp([margin, -margin]))

    def pictures(self) -> dict[str, Comparison]:
        """By term."""
        times = self.exposure.design.recipe.scale.to_time(self.times)
        return {
            term: Comparison(
                term or "All rows",
                "Time",
                "Survival: observed (dots), fitted",
                times,
                {label: (observed, fitted) for label, (observed, fitted) in groups.items()},
                {
                    label: self._limits(self.groups[term][label], observed)
                    for label, (observed, _) in groups.items()
                },
            )
            for term, groups in self._all_survival.items()
        }
