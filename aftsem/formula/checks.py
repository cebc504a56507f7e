"""Checks that a design can be fitted, and that its times are not misused."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from ..diagnostics import Diagnostic, note, warning
from ..errors import AftsemError, NotEstimable, counted, listing
from ..numerics.whitening import RankDeficient, Whitening
from ..thresholds import MONOTONE_COVARIATE_TIMES
from .baseline import RiskSetLinks
from .design import Design
from .language.syntax import Node
from .response import Surv, find_surv, under_logarithm


def whitened(design: Design, x: np.ndarray | None = None) -> tuple[Whitening, np.ndarray]:
    """The centred and whitened covariates, or an error that names what prevents a fit."""
    names, events = design.names, int(design.event.sum())
    if not names:
        raise AftsemError(
            "The formula has no covariates. Add one after '~', or use survfit for a single curve."
        )
    if events <= len(names):
        raise NotEstimable(
            f"Too few events: {counted(events, 'event')} for {counted(len(names), 'coefficient')}. "
            "A fit needs more events than coefficients. Remove covariates or merge levels."
        )
    try:
        return Whitening.fit(design.x if x is None else x, design.weights)
    except RankDeficient as defect:
        name = names[defect.column]
        if not defect.partners:
            raise NotEstimable(
                f"{name!r} is constant in the rows used, so its effect cannot be estimated. "
                "Remove it from the formula."
            ) from None
        raise NotEstimable(
            f"{name!r} is collinear with {listing(names[k] for k in defect.partners)}, so their "
            "effects cannot be told apart. Remove one of them from the formula."
        ) from None


def check_sides(design: Design) -> None:
    """Refuse covariates of spread= or cure= that are constant or collinear."""
    whitened_side("spread", design.spread, design.recipe.spread_names, design.weights)
    whitened_side("cure", design.cure, design.recipe.cure_names, design.weights)


def whitened_side(
    side: str, x: np.ndarray | None, names: list[str], weights: np.ndarray | None
) -> Whitening:
    if x is None or not names:
        return Whitening(np.zeros(0), np.zeros((0, 0)))
    try:
        return Whitening.fit(x, weights)[0]
    except RankDeficient as defect:
        partners = listing(names[k] for k in defect.partners)
        fault = f"collinear with {partners}" if defect.partners else "constant in the rows used"
        raise NotEstimable(
            f"In {side}=, {names[defect.column]!r} is {fault}, so its effect cannot be estimated. "
            "Remove it."
        ) from None


def levels_without_events(design: Design) -> dict[str, list[str]]:
    """For each factor with a main effect, the levels that have no events."""
    coding, empty = design.recipe.coding, {}
    for label, levels in zip(coding.labels, coding.levels, strict=True):
        if levels is not None and (columns := coding.term_columns.get(label)) is not None:
            seen = {row.tobytes() for row in np.ascontiguousarray(design.x[design.event, columns])}
            cells = zip(levels, coding.level_rows(label), strict=True)
            empty[label] = [level for level, row in cells if row.tobytes() not in seen]
    return empty


def no_events_notes(empty: dict[str, list[str]]) -> list[Diagnostic]:
    return [
        note(
            "level without events",
            f"Level {listing(levels)} of {label!r} has no events.",
            terms=[label],
        )
        for label, levels in empty.items()
        if levels
    ]


def infinite_coefficient_warning(design: Design, infinite: np.ndarray) -> Diagnostic:
    """Name infinite coefficients and, where that is the cause, the levels that have no events."""
    causes = no_events_notes(levels_without_events(design))
    names = [name for name, flag in zip(design.names, infinite, strict=True) if flag]
    cause = " ".join(map(str, causes)) or "The covariates separate some rows from the events."
    statement = (
        f"{cause} The coefficient of {listing(names)} is infinite, and has no standard error or "
        "p-value."
    )
    return warning("infinite coefficient", statement, "Merge levels or remove the term.", names)


def coefficient_vector(argument: str, given: Any, names: list[str]) -> np.ndarray:
    """A value for each coefficient, from a vector or from a Series or dict by name."""
    labelled = isinstance(given, (dict, pd.Series)) and any(
        isinstance(key, str) for key in dict(given)
    )
    try:
        vector = np.array(
            [given[name] for name in names] if labelled else given, dtype=float
        ).ravel()
    except (KeyError, TypeError, ValueError):
        vector = np.zeros(0)
    if len(vector) != len(names) or not np.isfinite(vector).all():
        raise AftsemError(
            f"{argument} must hold "
            f"{counted(len(names), 'finite number')}, one for each of {listing(names)}."
        )
    return vector


def _outcome_names(node: Node) -> set[str]:
    """The names in a time, but for an origin that is subtracted and a unit that divides."""
    parts = node.args[1 if node.function else 0 :]
    if node.kind == "chain":
        signs = zip(("+", *node.value), parts, strict=True)
        parts = tuple(part for sign, part in signs if sign not in ("-", "/"))
    elif node.function == "difftime":
        parts = parts[:1]
    return {node.label}.union(*map(_outcome_names, parts))


def _names(*nodes: Node | None) -> set[str]:
    return {part.label for node in nodes if node for part in node.walk()}


def _first_of_each(times: np.ndarray) -> np.ndarray:
    """The first row at each distinct time, in the order of time."""
    order = times.argsort(kind="stable")
    ordered = times[order]
    return np.concatenate([order[:1], order[1:][ordered[1:] != ordered[:-1]]])


def _in_order(x: np.ndarray) -> np.ndarray:
    """The positions of the columns that only rise or only fall, and do so often."""
    steps = x[1:] - x[:-1]
    rising, falling = steps > 0, steps < 0
    (one_way,) = (rising.any(axis=0) != falling.any(axis=0)).nonzero()
    if not one_way.size:
        return one_way
    return one_way[(rising | falling)[:, one_way].sum(axis=0) >= MONOTONE_COVARIATE_TIMES // 2]


def _copies_of_time(design: Design) -> list[str]:
    """Columns that rise or fall with the time in every row, such as the time in another unit."""
    probed = _first_of_each(design.time[: 4 * MONOTONE_COVARIATE_TIMES])
    if len(probed) < MONOTONE_COVARIATE_TIMES:
        return []
    suspects = _in_order(design.x[probed])
    if suspects.size:
        suspects = suspects[_in_order(design.x[np.ix_(_first_of_each(design.time), suspects)])]
    return [design.names[k] for k in suspects.tolist()]


@lru_cache(maxsize=16)
def _on_both_sides(surv: Surv, right: tuple[Node, ...]) -> tuple[str, ...]:
    times = _outcome_names(surv.time) - _names(surv.start)
    if surv.upper is not None:
        times |= _outcome_names(surv.upper)
    return tuple(sorted(times & _names(*right)))


def stop_columns(design: Design) -> list[str]:
    """The columns of the response's time that the right side of the formula uses too."""
    surv, right = design.recipe.surv, design.recipe.right_side
    return [name for name in _on_both_sides(surv, right) if name in design.columns]


def response_on_the_right(design: Design, has_risk_sets: bool) -> list[Diagnostic]:
    """`has_risk_sets` says that the model compares the rows that are at risk at each event."""
    surv, shared = design.recipe.surv, stop_columns(design)
    if design.start is None:
        if surv.kind != "right" and not shared:
            return []  # the ends are times of visits, which a covariate may well fix
        shared = shared or _copies_of_time(design)
        remedy = (
            "For a covariate or an effect that changes with time, split the follow-up into "
            "start-stop rows with split_follow_up(), fit Surv(start, stop, event), and use the "
            "start."
        )
    else:
        remedy = "In start-stop rows, let a covariate depend on the start and not on the stop."
        if shared and has_risk_sets:
            # If all rows at risk stop at the event, the stop is the current time, as in tt().
            links = RiskSetLinks.of(design)
            shared = [name for name in shared if not links.absorb(design.columns[name])]
            remedy += " Or split the rows at every event time, with split_follow_up(at=)."
    if not shared:
        return []
    statement = (
        f"{listing(shared)} on the right side of the formula holds the response's time. It is not "
        "known until the follow-up ends, so the estimates mean nothing."
    )
    return [warning("response as covariate", statement, remedy, shared)]


def negative_times(design: Design) -> list[Diagnostic]:
    scale, count = design.recipe.scale, np.count_nonzero(design.time < 0)
    if scale.base is not None or not count or design.recipe.surv.time.function == "I":
        return []
    name = under_logarithm(design.recipe.surv.time).label
    return [
        warning(
            "negative times",
            f"{name!r} is negative in {counted(int(count), 'row')}.",
            "Look for swapped dates or a code for a missing value. For follow-up that starts "
            "before time zero, write start-stop rows, Surv(start, stop, event). If such values "
            f"are meant, write I({name}).",
        )
    ]


def _removes_intercept(node: Node, removing: bool = False) -> bool:
    if node.kind == "literal":
        return bool(node.value == removing)
    if node.kind in ("group", "unary"):
        return _removes_intercept(node.args[0], removing != (node.value == "-"))
    if node.kind != "chain" or node.value[0] not in ("+", "-"):
        return False
    signs = zip(("+", *node.value), node.args, strict=True)
    return any(_removes_intercept(part, removing != (sign == "-")) for sign, part in signs)


@lru_cache(maxsize=16)
def ignored_in_formula(left: Node, right: Node) -> tuple[Diagnostic, ...]:
    found = []
    if _removes_intercept(right):
        found.append(
            warning(
                "intercept not removed",
                "'0 +' and '- 1' have no effect: every model keeps an intercept or a baseline, "
                "and a factor keeps its reference level.",
                "Leave that out.",
            )
        )
    given, surv = dict(zip(left.value, left.args[1:], strict=True)), find_surv(left)
    kind = "counting" if surv.start else surv.kind
    if "type" in given and given["type"].value != kind:
        found.append(
            warning(
                "censoring type ignored",
                f"The response is read as type {kind!r}, because of its number of columns.",
                f"Leave the type out of {surv.text}, or for two ends of an interval write "
                "type='interval2'.",
            )
        )
    return tuple(found)
