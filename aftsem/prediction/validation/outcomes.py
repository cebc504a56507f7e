"""The rows on which a fit is judged, with what became of them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...errors import AftsemError
from ...formula.design import Design, Needs
from ...formula.language.evaluate import Evaluator
from ...formula.model_frame import ModelFrame
from ...formula.recipe import NewRows
from ...formula.rows import Variable
from ...inference.record import Record

_NEEDS = Needs("validation", ("start", "strata", "offset", "cluster"), eventless=True)
_ROUND_OFF = 1e-12
_PARTS_OF_A_STEP = 8  # within a step, the share of its events that has passed is good to 1/16


@dataclass(frozen=True)
class Outcomes:
    design: Design  # for the response, the weights and the clusters
    rows: NewRows
    counts: np.ndarray  # how many independent observations each row stands for

    @classmethod
    def of(cls, fit: Record, newdata: Any, *, with_units: bool = False) -> Outcomes:
        """The complete rows of `newdata`, coded as in the fit; or else the rows of the fit."""
        fitted = fit.design
        if fitted.recipe.surv.rounded and fitted.start is not None:
            raise AftsemError(
                "Predictions cannot be scored on rounded start-stop rows: they do not tell who "
                "was at risk at an event. Compare fits by aic or anova."
            )
        if newdata is None:
            if not len(fitted):
                raise AftsemError(
                    "This fit read its data in batches and kept no rows. Pass newdata, the rows "
                    "on which to judge it."
                )
            return cls(fitted, fitted.rows_for(None), fit.counts)
        recipe = fitted.recipe
        rows, evaluator = recipe.new_rows(newdata), recipe.evaluator(newdata)
        _check_response(fitted, evaluator)
        terms = replace(recipe.terms, specials={**recipe.terms.specials, "cluster": ()})
        needs = replace(_NEEDS, takes_logarithm=recipe.takes_logarithm, causes=recipe.causes)
        frame = ModelFrame(
            recipe.surv, terms, needs, evaluator, {}, recipe.spread_terms, recipe.cure_terms
        )
        if with_units and (units := _units(fitted, evaluator)) is not None:
            frame.single["cluster"] = units
        frame.choose_rows(None, "omit")
        frame.check_status(recipe, "newdata", "that of the fit")
        # A hazard model has undone the logarithm of its times, but the formula still takes it.
        recipe = replace(recipe, scale=frame.scale)
        design = frame.design(recipe)
        return cls(design, rows[frame.rows], np.ones(len(design)))

    @property
    def units(self) -> np.ndarray | None:
        """Codes for the independent groups of rows, where a row is not one by itself."""
        return self.design.subject if self.design.cluster is None else self.design.cluster

    @property
    def are_intervals(self) -> bool:
        """Rounding keeps the order of times. Intervals that overlap have none."""
        return self.design.bounds is not None and not self.design.recipe.surv.rounded

    def check_ordered(self, call: str) -> None:
        if self.are_intervals:
            raise AftsemError(
                f"{call} needs to know who had the event first, and left- or interval-censored "
                "times do not tell. Use brier_score(), or compare fits by aic or anova."
            )

    def unrounded(self) -> Outcomes:
        """Each rounded event as equal parts, at exact times that lie evenly over its step.

        At the ends of the steps, that changes nobody's outcome. A censoring in mid-step then comes
        after half of the step's events, as in a life table.
        """
        design, scale = self.design, self.design.recipe.scale
        if design.bounds is None or self.are_intervals:
            return self
        parts = np.where(design.event, _PARTS_OF_A_STEP, 1)
        row = np.repeat(np.arange(len(design)), parts)
        share = (np.arange(len(row)) - (parts.cumsum() - parts)[row] + 0.5) / parts[row]
        split = design.take(row)
        lower, upper = map(scale.to_time, split.ends)
        within = scale.to_response(lower + share * (upper - lower))
        split = replace(
            split,
            time=np.where(split.event, within, split.ends[0]),
            bounds=None,
            weights=split.row_weights / parts[row],
            cluster=row if self.units is None else self.units[row],
        )
        return Outcomes(split, self.rows[row], self.counts[row])

    def check_from_zero(self, call: str) -> None:
        start = self.design.start
        if start is not None and self.design.recipe.scale.to_time(start).any():
            raise AftsemError(
                f"{call} compares each subject's whole curve with what became of them, so it "
                "needs one row for each, followed from time 0. These are start-stop rows, which "
                "may enter late or change their covariates. concordance() takes them."
            )

    def on_response_scale(self, times: np.ndarray) -> np.ndarray:
        """Times within the follow-up. One that is an observed time but for round-off becomes it."""
        scale, ends = self.design.recipe.scale, np.concatenate(self.design.ends)
        observed = np.unique(ends[np.isfinite(ends)])
        at = np.asarray(scale.to_response(times))
        slack = np.where(np.isfinite(at), _ROUND_OFF * np.abs(at), 0)
        index = observed.searchsorted(at - slack)
        if (index == len(observed)).any():
            raise AftsemError(
                f"Time {times.max():g} is past the longest follow-up of these rows, "
                f"{scale.to_time(observed[-1]):g}, so nobody was seen to live that long. Ask for "
                "an earlier time."
            )
        return np.where(observed[index] <= at + slack, observed[index], at)


def _check_response(fitted: Design, evaluator: Evaluator) -> None:
    surv = fitted.recipe.surv
    try:
        for node in surv.columns:
            evaluator.column(node)
    except AftsemError as error:
        raise AftsemError(
            f"To judge the predictions, newdata must also hold the response, {surv.text}. {error}"
        ) from None


def _units(fitted: Design, evaluator: Evaluator) -> Variable | None:
    if fitted.cluster is None and fitted.subject is None:
        return None
    terms = fitted.recipe.terms.specials["cluster"]
    need = "The rows of the fit come in clusters, so a standard error needs those of newdata too."
    if not terms and fitted.units_from is None:
        raise AftsemError(
            f"{need} The fit does not know their column: refit with its name as cluster=."
        )
    try:
        if terms:
            return Variable.evaluate(terms[0], evaluator)
        return Variable.from_argument("cluster", fitted.units_from, evaluator)
    except AftsemError as error:
        raise AftsemError(f"{need} {error}") from None
