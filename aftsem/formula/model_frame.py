"""A formula's variables on one table, and the rows on which all are known."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..diagnostics import Diagnostic, note, warning
from ..errors import AftsemError, NotEstimable, counted, listing
from .bounds import CORRECT_THEM, ZERO_TIME_REMEDY, RecordedEnds, Times
from .coding import Coding, find_levels, plan_coding
from .design import Design, Needs
from .language.evaluate import Evaluator
from .language.factors import crossed
from .language.syntax import Node
from .language.values import Factor, all_finite, as_factor, is_temporal
from .missing_times import selectively_missing_times
from .recipe import Recipe, is_rowwise, strata_factor
from .response import Surv, merge_round_off, response_scale, status_codes
from .rows import Variable, complete_rows, no_rows, subset_mask
from .terms import Terms


class ModelFrame:
    def __init__(
        self,
        surv: Surv,
        terms: Terms,
        needs: Needs,
        evaluator: Evaluator,
        arguments: dict[str, Any],
        spread: Terms | None = None,
        cure: Terms | None = None,
    ) -> None:
        self.surv, self.terms, self.needs, self.evaluator = surv, terms, needs, evaluator
        self.not_rowwise: list[str] = []
        in_plain_time = needs.takes_logarithm or surv.is_bounded
        nodes = {} if in_plain_time else {"time": surv.time, "start": surv.start}
        nodes["status"] = surv.status
        self.single = {role: Variable.evaluate(n, evaluator) for role, n in nodes.items() if n}
        logged_by, tolerant = needs.model if needs.takes_logarithm else None, needs.is_hazard_model
        self.scale, self.scale_complaint = response_scale(surv, evaluator, logged_by, tolerant)
        if self.scale_complaint:
            evaluator.diagnostics.append(
                warning(
                    "different time scales",
                    "The start and the stop seem to be on different time scales.",
                    f"{self.scale_complaint} Ignore this if both are logarithms.",
                )
            )
        self.ends = None
        if in_plain_time:
            self.ends = RecordedEnds(surv, self.scale, evaluator, self.single.get("status"))
            if needs.plain_bounds:
                self.scale = self.ends.keep_in_plain_time()
        self.spread_terms, self.cure_terms = spread, cure
        self.of_spread, self.of_cure = (
            [self._covariate(node) for node in side.variables] if side else []
            for side in (spread, cure)
        )
        self.covariates = [self._covariate(node) for node in terms.variables]
        self.specials = {
            role: [self._covariate(node) for node in args] for role, args in terms.specials.items()
        }
        for role, given in arguments.items():
            if given is not None:
                self.single[role] = Variable.from_argument(role, given, evaluator)
        if self.specials["cluster"]:
            self.single["cluster"] = self.specials.pop("cluster")[0]
        self.extras = [Variable.from_argument(name, name, evaluator) for name in needs.extras]

    def _covariate(self, node: Node) -> Variable:
        diagnostics = self.evaluator.diagnostics
        first = len(diagnostics)
        variable = Variable.evaluate(node, self.evaluator)
        diagnostics[first:] = [replace(found, terms=(node.label,)) for found in diagnostics[first:]]
        is_doubtful = self.evaluator.foreign and self.evaluator.scope is not None
        if is_doubtful and not is_rowwise(node, variable.value, self.evaluator):
            self.not_rowwise.append(node.text)
        return variable

    def choose_rows(self, subset: Any, na_action: str) -> None:
        table = self.evaluator.table
        others = [*self.single.values(), *self.extras, *self.of_spread, *self.of_cure]
        if self.ends is not None:
            others = self.ends.required + others
        others += [variable for group in self.specials.values() for variable in group]
        excused = set()
        if self.needs.may_miss:
            excused = {
                node.label
                for node in self.terms.variables
                if any(part.value in self.needs.may_miss for part in node.walk())
            }
        # Most columns are finite throughout, and need no search for missing or infinite values.
        others = [variable for variable in others if not all_finite(variable.value)]
        covariates = [variable for variable in self.covariates if not all_finite(variable.value)]
        required = [variable for variable in covariates if variable.label not in excused]
        self.chosen = subset_mask(subset, self.evaluator)
        used, self.dropped_for = complete_rows(others + required, self.chosen, na_action, table)
        self.dropped = int(np.count_nonzero(self.chosen) - np.count_nonzero(used))
        self.lost = self.chosen & ~used
        self.notes: list[Diagnostic] = []
        if "weights" in self.single:
            used = self._positive_weights(used)
        count = np.count_nonzero(used)
        if not count and not self.needs.streaming:
            raise no_rows(self.chosen, self.dropped_for)
        if self.ends is not None:
            self.ends.check(used)
            self.evaluator.diagnostics += self.ends.unused_end_warnings(used)
        for variable in others + covariates:
            self._check_finite(variable, used)
            if is_temporal(variable.value, "m"):
                self.notes.append(
                    note("duration in days", f"{variable.label} is a duration, counted in days.")
                )
        self.used = used
        self.rows: Any = slice(None) if count == len(used) else np.flatnonzero(used)
        self.values = [variable.value for variable in self.covariates]
        if count < len(used):
            self.values = [value[self.rows] for value in self.values]

    def _check_finite(self, variable: Variable, used: np.ndarray) -> None:
        logged = self.scale.base is not None
        if logged and variable is self.single.get("start"):
            used = used & ~np.isneginf(variable.numbers())  # 0 means no delayed entry
        try:
            variable.check_finite(used, self.evaluator.table)
        except AftsemError as error:
            is_time = logged and variable is self.single.get("time")
            if is_time and not self.needs.is_hazard_model and -np.inf in variable.numbers(used):
                raise AftsemError(f"{error} {ZERO_TIME_REMEDY}") from None
            raise

    def _positive_weights(self, used: np.ndarray) -> np.ndarray:
        variable = self.single["weights"]
        weights = variable.numbers()
        fault = f"The weights {variable.label!r} are negative"
        self.evaluator.table.refuse(used & (weights < 0), fault, "Weights must be zero or more.")
        if (zero := used & (weights == 0)).any():
            statement = f"{counted(int(zero.sum()), 'row')} of weight zero left out."
            self.notes.append(note("zero weights", statement))
        return used & ~zero

    def _status_codes(self) -> tuple[float, ...]:
        if self.surv.status is None or self.surv.kind == "interval" or self.needs.causes:
            return (1.0,)
        # From all rows: in a subset of 1/2 data, the ones alone would pass for events.
        status = self.single["status"].value
        try:
            return status_codes(self.surv, status)
        except AftsemError:
            codes = status_codes(self.surv, status[self.rows])
            if 0 not in codes and len(codes) < 2:
                raise
            return codes

    def _values(self, variables: list[Variable]) -> list[Any]:
        return [variable.value[self.rows] for variable in variables]

    def _strata(self) -> Any:
        values = self._values(self.specials["strata"])
        return strata_factor(self.terms.specials["strata"], values) if values else None

    def _levels(self, terms: Terms, values: list[Any], keep_unused: bool) -> list[Any]:
        return [
            find_levels(node.label, value, keep_unused, self.evaluator.diagnostics)
            for node, value in zip(terms.variables, values, strict=True)
        ]

    def _side_coding(self, terms: Terms | None, variables: list[Variable]) -> Coding | None:
        if terms is None:
            return None
        values = self._values(variables)
        return plan_coding(terms, values, self._levels(terms, values, False), False)

    def learn(self, formula: str) -> Recipe:
        needs = self.needs
        terms = replace(self.terms, variables=(), terms=()) if needs.groups else self.terms
        levels = self._levels(self.terms, self.values, needs.streaming)[: len(terms.variables)]
        strata = self._strata()
        coding = plan_coding(terms, self.values, levels, needs.streaming, needs.selects)
        event_code = 2.0 if 2 in self._status_codes() else 1.0
        return Recipe(
            formula,
            self.surv,
            self.terms,
            self.evaluator.memory,
            coding,
            self.scale,
            event_code,
            () if strata is None else strata.levels,
            tuple(self.not_rowwise),
            self.spread_terms,
            self._side_coding(self.spread_terms, self.of_spread),
            needs.takes_logarithm,
            cure_terms=self.cure_terms,
            cure_coding=self._side_coding(self.cure_terms, self.of_cure),
            causes=needs.causes
            and needs.causes.learned(
                *self._status_of_causes(), self.rows, self.evaluator.diagnostics
            ),
        )

    def _status_of_causes(self) -> tuple[str, Any]:
        if "status" not in self.single:
            raise AftsemError(
                f"{self.needs.model} needs each row's cause: write Surv(time, cause)."
            )
        return self.single["status"].label, self.single["status"].value

    def _causes(self, recipe: Recipe) -> Factor | None:
        if recipe.causes is None:
            return None
        name, status = self._status_of_causes()
        return recipe.causes.of_rows(name, status[self.rows])

    def check_status(self, recipe: Recipe, these: str, those: str) -> None:
        """Refuse a status that is not coded as the one from which the recipe was learned."""
        if self.surv.status is None:
            return
        codes, text = self._status_codes(), self.surv.status.text
        if not set(codes) <= {1, 2 * recipe.event_code - 2}:
            raise AftsemError(
                f"The status {self.single['status'].label!r} has the values {listing(codes)} in "
                f"{these}, but {those} was read with {recipe.event_code:g} as the event. Say "
                f"which value is the event, as in {text} == 1 or {text} == 2."
            )

    def _event(self, recipe: Recipe) -> np.ndarray:
        if self.surv.status is None or self.surv.kind == "interval":
            return np.ones(int(self.used.sum()), dtype=bool)
        status = self.single["status"]
        if self.needs.streaming:
            self.check_status(recipe, "one batch", "an earlier one")
        if recipe.event_code == 2:
            statement = f"{status.label} is coded 1/2: read as 1 = censored, 2 = event."
            self.notes.append(note("status coding", statement))
        event = status.numbers(self.rows) == recipe.event_code
        if not np.count_nonzero(event) and not self.needs.eventless:
            raise NotEstimable(
                f"There are no events: {status.label!r} marks all {counted(len(event), 'row')} "
                "used as censored. Check which value of the status means an event."
            )
        return event

    def missing_times(self) -> list[Diagnostic]:
        """The warning, if any, that times are missing mostly for one outcome."""
        if not self.dropped or "status" not in self.single:
            return []
        times = [self.single[role] for role in ("time", "start") if role in self.single]
        return selectively_missing_times(
            times if self.ends is None else self.ends.required,
            self.single["status"],
            self.chosen,
            self.single["weights"].numbers() if "weights" in self.single else None,
            is_event_flag=not self.needs.causes and self.surv.kind == "right",
        )

    def lost_censorings(self, design: Design) -> list[Diagnostic]:
        """Where a missing value meant that the event had not happened, only events are left."""
        ended = design.event | design.competing
        if self.surv.kind != "right" or len(design) == len(self.used) or not ended.all():
            return []
        if (causes := design.recipe.causes) is not None:
            unknown = causes.of_rows(*self._status_of_causes()).codes < 0
        elif "status" in self.single:
            unknown = self.single["status"].numbers() != design.recipe.event_code
        else:
            unknown = (self.ends.variables if self.ends else self.single)["time"].missing()
        if (unknown & self.lost).any():
            cause = f"for missing values in {listing(self.dropped_for)}"
            remedy = "Give those who had no event their last time of follow-up, and a status of 0."
            if self.surv.start:
                remedy += (
                    " For the two ends of an interval, write Surv(lower, upper, type='interval2')."
                )
        elif unknown.any() and np.array_equal(unknown, ~self.chosen):
            cause, remedy = "by the choice of a subset", "Keep them in subset=."
        else:
            return []
        statement = (
            f"Every row used is an event: all that could be censored were dropped {cause}. That "
            "leaves out the longest survival times, so survival comes out too short."
        )
        return [warning("censored rows dropped", statement, remedy)]

    def _response(
        self,
        recipe: Recipe,
        subject: np.ndarray | None,
        weights: np.ndarray | None,
        curves: np.ndarray | None,
        event: np.ndarray | None,
    ) -> Times:
        if self.ends is None:
            start, time, tied = self._times(recipe)
            return Times(start, time, self._event(recipe) if event is None else event, tied)
        event = self._event(recipe)
        times = self.ends.times(self.used, event, subject, weights, curves, recipe.planned_ends)
        self.notes += self.ends.planned_end_notes(times.planned_ends)
        all_left = times.bounds is not None and np.isneginf(times.bounds[0]).all()
        if (all_left or not times.event.any()) and not self.needs.eventless:
            side = "left" if all_left else "right"
            raise NotEstimable(
                f"{self.surv.text} makes all {counted(len(times.time), 'row')} used "
                f"{side}-censored, so the data give only one bound for every time, and nothing "
                "can be estimated. Check the two ends."
            )
        return times

    def _times(self, recipe: Recipe) -> tuple[np.ndarray | None, np.ndarray, bool]:
        stop, start = self.single["time"], self.single.get("start")
        time, logged = stop.numbers(self.rows), recipe.scale.base is not None
        entry = None if start is None else start.numbers(self.rows)
        if not (count := len(time)):
            return None, time, False
        if start is None:
            return None, *merge_round_off(time, logged)
        times, tied = merge_round_off(np.r_[time, entry], logged)
        backwards = np.zeros_like(self.used)
        backwards[self.rows] = times[count:] >= times[:count]
        if self.scale_complaint and backwards.any():
            raise AftsemError(self.scale_complaint)
        fault = f"{stop.label!r} is not after {start.label!r}"
        self.evaluator.table.refuse(backwards, fault, CORRECT_THEM)
        return times[count:], times[:count], tied

    def _codes(self, role: str) -> np.ndarray | None:
        if role not in self.single:
            return None
        value = self.single[role].value[self.rows]
        if not isinstance(value, np.ndarray):
            value = crossed([as_factor(value)], "").codes
        return np.asarray(pd.factorize(value, sort=True)[0])

    def _cluster(self) -> np.ndarray | None:
        codes = self._codes("cluster")
        if codes is not None and codes.max() == 0:
            raise AftsemError(
                f"The cluster variable {self.single['cluster'].label!r} has one value only. "
                "It must name the independent groups of rows."
            )
        return codes

    def _copy_of_used_rows(self, column: Any) -> Any:
        """A copy that shares no memory with the user's data."""
        if isinstance(column, np.ndarray) and isinstance(self.rows, slice):
            return column.copy()
        return column[self.used]

    def design(self, recipe: Recipe, units_from: str | None = None) -> Design:
        subject = self._codes("id")
        weights = self.single["weights"].numbers(self.rows) if "weights" in self.single else None
        grouped, strata = self.needs.groups and self.values, self._strata()
        groups = strata_factor(self.terms.variables, self.values) if grouped else None
        # A regression reads its response without its covariates, so that fits can be compared.
        parts = [part for part in (groups, strata) if part is not None]
        by_curve = parts and self.needs.groups and self.surv.rounded
        causes, curves = self._causes(recipe), crossed(parts, "").codes if by_curve else None
        event = None if causes is None or recipe.causes is None else recipe.causes.event(causes)
        times = self._response(recipe, subject, weights, curves, event)
        if times.planned_ends:
            recipe = replace(recipe, planned_ends=times.planned_ends)
        count = len(times.time)
        spread, cure = (
            None if coding is None else coding.matrix(self._values(side), count)
            for coding, side in (
                (recipe.spread_coding, self.of_spread),
                (recipe.cure_coding, self.of_cure),
            )
        )
        offsets = [variable.numbers(self.rows) for variable in self.specials["offset"]]
        columns = {} if self.evaluator.scope is None else self.evaluator.columns
        if any(is_temporal(column) for column in columns.values()) and not self.notes:
            statement = "Durations and differences of dates are counted in days."
            self.notes.append(note("duration in days", statement))
        return Design(
            recipe=recipe,
            start=times.start,
            time=times.time,
            event=times.event,
            x=recipe.coding.matrix([] if self.needs.groups else self.values, count),
            offset=np.sum(offsets, axis=0) if offsets else None,
            weights=weights,
            cluster=self._cluster(),
            strata=None if strata is None else strata.codes,
            index=self.evaluator.table.index[self.rows],
            many_ties=times.many_ties,
            dropped=self.dropped,
            dropped_for=self.dropped_for,
            diagnostics=self.notes,
            columns={name: self._copy_of_used_rows(column) for name, column in columns.items()},
            groups=groups,
            subject=subject,
            units_from=units_from,
            folds=self._codes("cv"),
            bounds=times.bounds,
            spread=spread,
            cure=cure,
            causes=causes,
            censoring_groups=self._codes("cengroup"),
        )
