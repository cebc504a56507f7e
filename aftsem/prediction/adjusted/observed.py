"""The subjects of a fit in the groups of one column, and what was observed in each group."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...errors import AftsemError
from ...formula.design import Design
from ...formula.language.values import Basis, Factor, level_label, to_series
from ...formula.subjects import successive_rows
from ...numerics.risk_sets.sums import RiskSets, product_limit, step_values, suffix_sums
from ..individual.predictions import with_slack
from .population import MOST_DEFAULT_NUMBERS, observed_values

USE_THE_MODEL = 'Use method="model"'


def groups_of(design: Design, variable: str) -> tuple[list[Any], np.ndarray]:
    """The values of a column, and each row's index among them, or -1 where it is missing."""
    column = design.columns.get(variable)
    if column is None or isinstance(column, Basis):
        raise AftsemError(
            f"This fit does not keep one value of {variable!r} for each row, so it has no arms to "
            "compare. Refit with the arm as one column of the data."
        )
    if isinstance(column, Factor):
        values = observed_values(variable, column)
        indices = {level_label(value): index for index, value in enumerate(values)}
        return values, np.array([*(indices.get(k, -1) for k in column.levels), -1])[column.codes]
    codes, distinct = to_series(column).factorize(sort=True)
    if len(distinct) > MOST_DEFAULT_NUMBERS:
        raise AftsemError(
            f"{variable!r} has {len(distinct):,} different values, so it is a measurement and not "
            f"a set of randomised arms. {USE_THE_MODEL} with values=, or convert the column to "
            "categories if its numbers do name arms."
        )
    return distinct.tolist(), codes


def last_rows(design: Design, variable: str, groups: np.ndarray) -> np.ndarray:
    """The last row of each subject, provided that it describes the whole of its follow-up."""
    if design.bounds is not None:
        raise AftsemError(
            "Kaplan-Meier curves need exact or right-censored times, and this fit has times that "
            f"are rounded or known only within intervals. {USE_THE_MODEL}, or compare the arms "
            "with survfit()."
        )
    is_first, is_last = np.ones((2, len(design)), dtype=bool)
    if design.start is None:
        return np.flatnonzero(is_last)
    earlier, later = successive_rows(design)
    is_first[later], is_last[earlier] = False, False
    if design.event[earlier].any() or (design.start[later] != design.time[earlier]).any():
        raise AftsemError(
            "Some subjects have gaps in their follow-up, or rows after an event. Refit to the "
            "time from randomisation to the first event, with one row for each subject."
        )
    if (design.start[is_first] > design.start.min()).any():
        raise AftsemError(
            "Some rows start later than others. If they continue a subject's earlier rows, refit "
            "with id=. If subjects entered late, they were selected by surviving, which breaks "
            f"the balance of the arms. {USE_THE_MODEL} for those."
        )
    parts: dict[str, list[Any]] = {
        f"{variable!r} changes": [groups],
        "The covariates change": [design.x, design.strata, design.spread, design.cure],
        "The offset, weight or cluster changes": [design.offset, design.weights, design.cluster],
    }
    for what, columns in parts.items():
        if not all(c is None or np.allclose(c[earlier], c[later], 1e-12, 0) for c in columns):
            raise AftsemError(
                f"{what} within subjects, and values from after randomisation may be effects of "
                "the treatment. Refit with the values at baseline, one row for each subject."
            )
    return np.flatnonzero(is_last)


class ObservedCurve:
    """Kaplan-Meier's curve, or with competing events one minus the Aalen-Johansen incidence."""

    def __init__(
        self, time: np.ndarray, event: np.ndarray, competing: np.ndarray, weights: np.ndarray
    ) -> None:
        self.risk, self.event, self.ended = RiskSets(time), event, event | competing
        self.times, self.at_risk = self.risk.times, self.risk.at_risk(weights)
        self.hazard = self.risk.total(weights * event) / self.at_risk
        self.total_hazard = self.risk.total(weights * self.ended) / self.at_risk
        self.free_before = product_limit(self.total_hazard, just_before=True)
        self.drops = self.free_before * self.hazard
        self.values = np.maximum(1 - self.drops.cumsum(), 0)
        remaining = 1 - self.total_hazard
        self._per_survivor = 1 / np.where(remaining > 0, remaining, np.inf)
        self.end = float(self.times[-1]) if remaining[-1] > 0 else np.inf
        self._event_times = np.where(event, time, np.inf)

    def events_by(self, time: float) -> np.ndarray:
        """Whether each row has had the event by then."""
        return np.asarray(self._event_times <= with_slack(time))

    def summary(self, values: np.ndarray, at: np.ndarray, of_area: bool) -> np.ndarray:
        """The heights of a curve with these steps, or its areas from 0. NaN after follow-up."""
        if of_area:
            drops = -np.diff(values, prepend=1)
            found = np.array([tau - drops @ np.maximum(tau - self.times, 0) for tau in at])
        else:
            found = step_values(self.times, values, with_slack(at), 1.0)
        return np.where(at <= with_slack(self.end), found, np.nan)

    def influence(self, at: float, of_area: bool) -> np.ndarray:
        """The derivative of one height or area with respect to each row's weight."""
        loss = np.maximum(at - self.times, 0) if of_area else 1.0 * (self.times <= with_slack(at))
        lost = loss * self.drops
        # An event makes a drop of its own, and an end of any kind shrinks all later drops.
        by_event = -loss * self.free_before / self.at_risk
        by_end = (suffix_sums(lost) - lost) * self._per_survivor / self.at_risk
        index = self.risk.time_index
        expected = self.risk.exposure(by_event * self.hazard + by_end * self.total_hazard)
        return np.asarray(self.event * by_event[index] + self.ended * by_end[index] - expected)

    def change(self, direction: np.ndarray) -> np.ndarray:
        """The derivative of the whole curve, as the weights move in this direction."""
        at_risk = self.risk.at_risk(direction)
        of_hazard, of_total = (
            (self.risk.total(direction * rows) - hazard * at_risk) / self.at_risk
            for rows, hazard in ((self.event, self.hazard), (self.ended, self.total_hazard))
        )
        shrinkage = np.r_[0, np.cumsum(of_total * self._per_survivor)[:-1]]
        return np.asarray(np.cumsum(self.drops * shrinkage - self.free_before * of_hazard))
