"""Coefficients that a few rows with outlying covariates decide.

An effect that is linear over the usual values seldom stays so far beyond them. The coefficient
then depends on which such rows a study happens to include, and no standard error from one
study can show that. Skewness alone is harmless, so a value counts as outlying only if it lies past
Tukey's far fence on the logarithmic scale too. Normal or log-normal values do so once in a million.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..diagnostics import Diagnostic, warning
from ..errors import counted, listing
from ..formula.design import Design
from ..formula.subjects import has_split_subjects, joined_rows, named_subjects
from ..numerics.symmetric import weighted_gram
from ..thresholds import DECISIVE_INFORMATION_SHARE, FAR_FENCE_IQRS, FEW_EXTREME_ROWS

_MOST_ROWS = 10_000  # for the quartiles


def _upper_fence(ordered: np.ndarray, weights: np.ndarray) -> float:
    """Logarithms are those of the distance from the least value, so the origin is immaterial."""
    first = ordered.searchsorted(ordered[0], "right")
    if first == len(ordered):
        return np.inf
    totals = weights[first:].cumsum()
    quartiles = first + totals.searchsorted(totals[-1] * np.array([0.25, 0.75]) * (1 - 1e-9))
    low, high = ordered[quartiles] - ordered[0]
    return float(ordered[0] + high * (high / low) ** FAR_FENCE_IQRS) if high > low else np.inf


def _fences(values: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """Zeros are left out, since most of an interaction's column may be zero."""
    some = np.flatnonzero(values)
    some = some[:: len(some) // _MOST_ROWS + 1]
    order = some[values[some].argsort()]
    ordered, weights = values[order], weights[order]
    return -_upper_fence(-ordered[::-1], weights[::-1]), _upper_fence(ordered, weights)


def extreme_rows_notes(design: Design, martingale: Callable[[], np.ndarray]) -> list[Diagnostic]:
    """`martingale` gives those residuals, and is called only where some value is outlying.

    With id=, the information is counted by subject.
    """
    whole = joined_rows(design)
    weights, outlying = design.row_weights, {}
    for column, values in enumerate(design.x.T):
        low, high = _fences(whole.x[:, column], whole.row_weights)
        if (rows := np.flatnonzero(((values < low) | (values > high)) & (values != 0))).size:
            outlying[column] = rows
    if not outlying:
        return []
    # A row informs by its events, which its status and its cumulative hazard both estimate.
    masses = weights * np.maximum(np.nan_to_num(design.event - martingale() / 2), 0)
    x = design.x - np.average(design.x, axis=0, weights=masses)
    x /= np.sqrt(masses @ x**2) + 1e-300
    inverse, notes = np.linalg.pinv(weighted_gram(x, masses), hermitian=True), []
    by_subject = has_split_subjects(design)
    for column, rows in outlying.items():
        information = masses * (x @ inverse[column]) ** 2
        of_outliers = information[rows]
        unit, where = "row", f"index {listing(design.index[rows])}"
        if by_subject and design.subject is not None:
            _, first, subject_codes = np.unique(design.subject[rows], True, True)
            of_outliers, rows = np.bincount(subject_codes, of_outliers), rows[first]
            unit, where = "subject", f"with {named_subjects(design, rows)}"
        share, squares = (
            of_outliers.sum() / information.sum(),
            of_outliers**2 @ (1 / np.maximum(weights[rows], 1)),
        )
        if (
            share > DECISIVE_INFORMATION_SHARE
            and of_outliers.sum() ** 2 < FEW_EXTREME_ROWS * squares
        ):
            name = design.names[column]
            statement = (
                f"A few extreme {unit}s decide the coefficient of {name!r}: "
                f"{share:.0%} of the information on it comes from {counted(len(rows), unit)} "
                f"with outlying values ({where}). Unless the effect "
                "is linear that far out, another study would find quite another coefficient, and "
                "the interval is too short."
            )
            advice = "Check those values, and take a logarithm or cap them with pmin() or pmax()."
            notes.append(warning("extreme rows", statement, advice, [name]))
    return notes
