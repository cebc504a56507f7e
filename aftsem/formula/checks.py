"""Checks that a design can carry a regression."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..errors import AftsemError, NotEstimable, counted, listing
from ..numerics.whitening import RankDeficient, Whitening
from .design import Design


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


def check_spread(design: Design) -> None:
    """Refuse covariates of the spread that the error's own scale, or one another, would absorb."""
    if design.spread is None:
        return
    try:
        Whitening.fit(design.spread, design.weights)
    except RankDeficient as defect:
        names = design.recipe.spread_names
        partners = listing(names[k] for k in defect.partners)
        fault = f"collinear with {partners}" if defect.partners else "constant in the rows used"
        raise NotEstimable(
            f"In spread=, {names[defect.column]!r} is {fault}, so its effect cannot be estimated. "
            "Remove it."
        ) from None


def levels_without_events(design: Design) -> dict[str, list[str]]:
    """For each factor that is a term of its own."""
    coding, empty = design.recipe.coding, {}
    for label, levels in zip(coding.labels, coding.levels, strict=True):
        if levels is not None and (place := coding.term_columns.get(label)) is not None:
            seen = {row.tobytes() for row in np.ascontiguousarray(design.x[design.event, place])}
            cells = zip(levels, coding.level_rows(label), strict=True)
            empty[label] = [level for level, row in cells if row.tobytes() not in seen]
    return empty


def no_events_notes(empty: dict[str, list[str]]) -> list[str]:
    return [
        f"Level {listing(levels)} of {label!r} has no events."
        for label, levels in empty.items()
        if levels
    ]


def infinite_note(design: Design, infinite: np.ndarray) -> str:
    """Name infinite coefficients and, where that is the cause, the levels that have no events."""
    causes = no_events_notes(levels_without_events(design))
    names = [name for name, flag in zip(design.names, infinite, strict=True) if flag]
    cause = " ".join(causes) or "The covariates separate some rows from the events."
    return (
        f"{cause} The coefficient of {listing(names)} is infinite, and has no standard error or "
        "p-value. Merge levels or remove the term."
    )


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
