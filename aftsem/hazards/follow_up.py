"""Follow-up in the hazard models: on the scale of time, from the origin to each stratum's end."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ..diagnostics import Diagnostic, note, warning
from ..errors import AftsemError
from ..formula.design import Design
from ..formula.language.evaluate import Evaluator, is_logarithm
from ..formula.language.syntax import Node
from ..formula.language.table import Table
from ..formula.language.values import as_number
from ..formula.recipe import NewRows
from ..formula.response import TimeScale, merge_round_off
from ..inference.times import warn_if_past, warn_if_past_groups
from ..numerics.risk_sets.sums import RiskSets, SortedRiskSets
from ..plots.canvas import axes
from ..prediction.individual.predictions import observed_times

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_MOST_ENDS_NAMED = 5
_SAME_TIME = 1e-7  # relative; wider than the round-off that makes two times a tie


def in_plain_time(design: Design) -> Design:
    """The design that ``Surv(time, ...)`` gives, from that of ``Surv(log(time), ...)``."""
    scale, surv = design.recipe.scale, design.recipe.surv
    if scale.base is None:
        return design
    times = _unlogged(design, surv.time, design.time)
    if surv.start is not None and design.start is not None:
        times = np.r_[times, _unlogged(design, surv.start, design.start)]
    times, _ = merge_round_off(times, logged=False)
    undone = note(
        "logarithm undone",
        f"The response's logarithm is undone: times and rates are in the units of {scale.time}.",
    )
    return replace(
        design,
        recipe=replace(design.recipe, scale=TimeScale(scale.time)),
        time=times[: len(design)],
        start=None if design.start is None else times[len(design) :],
        diagnostics=[*design.diagnostics, undone],
    )


def _unlogged(design: Design, node: Node, logs: np.ndarray) -> np.ndarray:
    """The logarithm's argument, recomputed if the fitted rows suffice for that.

    ``exp(log(t))`` can exceed t in its last digit, and a curve read at t would miss its step.
    """
    approximate = np.asarray(design.recipe.scale.to_time(logs))
    while node.kind in ("group", "braces") or node.function == "I":
        node = node.args[-1]
    if not is_logarithm(node) and not (node.function or "").endswith("log1p"):
        return approximate
    arguments = zip(node.value, node.args[1:], strict=True)
    argument = next(value for keyword, value in arguments if keyword != "base")
    try:
        evaluator = Evaluator(Table(design.columns), design.recipe.memory, None)
        exact = np.array(as_number(evaluator.column(argument)), dtype=float)
    except AftsemError:
        return approximate
    agrees = exact.shape == approximate.shape and np.allclose(exact, approximate, _SAME_TIME, 0)
    return exact if agrees else approximate


def risk_sets(design: Design) -> RiskSets:
    if design.start is None and design.strata is None:
        return SortedRiskSets(design.time)
    return RiskSets(design.time, design.start, design.strata)


def origin(design: Design) -> float:
    """The time at which follow-up begins."""
    return float(min(design.time.min(), 0) if design.start is None else design.start.min())


def time_axes(
    design: Design, ax: Axes | None, ylabel: str, title: str = "", height: float = 4.2
) -> Axes:
    recipe = design.recipe
    # A fit that an earlier release saved can still hold logarithms.
    label = recipe.scale.time if recipe.scale.base is None else recipe.surv.time.label
    return axes(ax, label if design.start is None else "time", ylabel, title, height)


def plain_times(design: Design, times: np.ndarray) -> np.ndarray:
    """A fit that an earlier release saved can hold the logarithms of its times."""
    if design.recipe.scale.base is None:
        return times
    return observed_times(replace(design, time=times))


@dataclass(frozen=True)
class Ends:
    times: np.ndarray  # the last of each stratum
    labels: tuple[str, ...] = ()  # none without strata

    def of_rows(self, rows: NewRows) -> np.ndarray:
        return np.asarray(self.times[rows.strata])

    def warn_if_past(self, at: np.ndarray) -> None:
        if self.labels:
            warn_if_past_groups(at, dict(zip(self.labels, self.times, strict=True)))
        else:
            warn_if_past(at, self.times[0])

    def cautions(self, rows: NewRows, times: np.ndarray) -> list[Diagnostic]:
        # A row whose stratum is missing has a NaN offset, and a code that means nothing.
        past = (times.max(axis=0, initial=-np.inf) > self.of_rows(rows)) & ~np.isnan(rows.offset)
        passed = [
            f"time {self.times[code]:g}" + (f" for {self.labels[code]}" if self.labels else "")
            for code in np.unique(rows.strata[past])
        ]
        if not passed:
            return []
        named = "; ".join(passed[:_MOST_ENDS_NAMED])
        if len(passed) > _MOST_ENDS_NAMED:
            named += f"; and so for {len(passed) - _MOST_ENDS_NAMED:,} more"
        statement = f"The estimate ends at {named}. Later times are given its last value."
        return [warning("past follow-up", statement)]
