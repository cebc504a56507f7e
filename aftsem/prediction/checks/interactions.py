"""Whether the effect of one term changes with another.

All pairs of terms are screened by their unadjusted scores, which takes three matrix products, each
of the size of the fit's information matrix. Only the most suspect pairs get the full score test.
Bonferroni's rule counts all pairs, so that selection adds no false alarm.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ...diagnostics import Diagnostic
from ...formula.design import Design
from ...formula.recipe import source_columns
from ...thresholds import INTERACTION_LEVEL, LARGE_INTERACTION
from .exposure import LEVEL, TREND, Block, Stretches, centred, quantiles, ratio
from .report import judged, not_checked

_MOST_TESTED_PAIRS = 10
_MOST_COLUMNS = 7  # of one term, as for a factor with eight levels
_WINSORISED_AT = np.array([0.025, 0.975])


@dataclass(frozen=True)
class _MainEffect:
    label: str
    text: str  # as it is written in a formula
    position: int  # among the terms
    columns: slice

    @property
    def width(self) -> int:
        return int(self.columns.stop - self.columns.start)


def _main_effects(design: Design) -> list[_MainEffect]:
    terms, columns = design.recipe.terms, design.recipe.coding.term_columns
    return [
        _MainEffect(label, terms.variables[term[0]].text, position, columns[label])
        for position, (term, label) in enumerate(zip(terms.terms, columns, strict=True))
        if len(term) == 1 and columns[label].stop > columns[label].start
    ]


def _new_pairs(design: Design, effects: list[_MainEffect]) -> np.ndarray:
    """The pairs whose data no term combines yet, however it is written: a:b, I(a * b) or I(a^2)."""
    recipe = design.recipe
    sources = [
        {name for k in term for name in source_columns(recipe, recipe.terms.variables[k])}
        for term in recipe.terms.terms
    ]
    names = sorted(set().union(*sources))
    reads = np.array([[name in read for name in names] for read in sources], dtype=float)
    shared = reads @ reads[[effect.position for effect in effects]].T
    return np.argwhere(np.triu(shared.T @ shared == 0, 1))


def _winsorised(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """So that a few extreme rows cannot decide a product. A rare indicator stays as it is."""
    low, high = quantiles(values, weights, _WINSORISED_AT)
    return np.clip(values, low, high) if low < high else values


def _most_suspect(stretches: Stretches, columns: list[np.ndarray], pairs: np.ndarray) -> np.ndarray:
    if len(pairs) <= _MOST_TESTED_PAIRS:
        return pairs
    exposure, expected = stretches.exposure, stretches.expected.sum(axis=0)
    residuals, z = stretches.observed.sum(axis=0) - expected, np.hstack(columns)
    scores = (z.T * (exposure.weights * residuals)) @ z
    variances = np.maximum(
        *((z.T**2 * (exposure.squares * part)) @ z**2 for part in (expected, residuals**2))
    )
    widths = np.array([part.shape[1] for part in columns])
    starts = widths.cumsum() - widths
    sums = np.add.reduceat(np.add.reduceat(ratio(scores**2, variances), starts), starts, axis=1)
    statistics = sums[pairs[:, 0], pairs[:, 1]]
    order = np.lexsort([-statistics, special.chdtrc(widths[pairs].prod(axis=1), statistics)])
    return np.asarray(pairs[np.sort(order[:_MOST_TESTED_PAIRS])])


def _products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.asarray(first[:, :, None] * second[:, None, :]).reshape(len(first), -1)


def _advice(design: Design, first: _MainEffect, second: _MainEffect) -> str:
    term = f"{first.text}:{second.text}"
    products = _products(design.x[:, first.columns], design.x[:, second.columns])
    columns = centred(np.hstack([design.x, products]), design.row_weights, None)
    if np.linalg.matrix_rank(ratio(columns, columns.std(axis=0))) < columns.shape[1]:
        return f"Some combinations do not occur, so merge rare levels before you add {term}."
    where = "the formula" if design.cure is None else "the formula, or to cure="
    return f"Add {term} to {where}. Or keep this fit, whose subgroups() shows the effect by group."


def interactions(stretches: Stretches) -> list[Diagnostic]:
    """A finding for each tested pair.

    A product of correlated covariates resembles their squares, so the tests are adjusted for those.
    They are also adjusted for a trend in each fitted column, as those of form are.
    """
    design, weights = stretches.exposure.design, stretches.exposure.weights
    effects = _main_effects(design)
    findings = []
    if len(effects) > 1 and (wide := [e.label for e in effects if e.width > _MOST_COLUMNS]):
        reason = f"a term with over {_MOST_COLUMNS} coefficients has too many products."
        findings = not_checked("interaction", reason, tuple(wide))
    effects = [effect for effect in effects if effect.width <= _MOST_COLUMNS]
    if len(effects) < 2 or not len(pairs := _new_pairs(design, effects)):
        return findings or not_checked("interaction", "no product of two terms is left to add.")

    mass = weights * stretches.expected.sum(axis=0)
    columns = [
        centred(np.column_stack([_winsorised(x, weights) for x in part.T]), mass, None)
        for part in (design.x[:, effect.columns] for effect in effects)
    ]
    tested = _most_suspect(stretches, columns, pairs)
    x = np.hstack([part for part in (design.x, design.spread, design.cure) if part is not None])
    involved = np.hstack([columns[k] for k in np.unique(tested)])
    curved = involved[:, [len(np.unique(column)) > 2 for column in involved.T]]
    fitted: list[Block] = [(np.hstack([x, curved, curved**2]), LEVEL), (x, TREND)]
    added: list[Block] = [(_products(columns[j], columns[k]), LEVEL) for j, k in tested]
    # With p coefficients and d events, residuals vary less than errors by a factor (d - p) / d.
    events = weights @ design.event
    shrinkage = max(1 - x.shape[1] * stretches.exposure.event_weight / events, 0)
    for (j, k), test in zip(tested, stretches.tests(fitted, added), strict=True):
        if np.isnan(test.p_value):  # as for two indicators that exclude each other
            continue
        first, second = effects[j], effects[k]
        statistic = special.chdtri(test.df, max(test.p_value, np.finfo(float).tiny))
        p_value, size = special.chdtrc(test.df, statistic * shrinkage), np.sqrt(test.gain / events)
        found = p_value < INTERACTION_LEVEL / len(pairs) and size > LARGE_INTERACTION
        message = (
            f"The effect of {first.label!r} changes with {second.label!r}: the hazard of a typical "
            f"row is off by a factor of {np.exp(size):.2f}. Their coefficients are averages, which "
            "can hide effects in opposite directions."
        )
        advice = _advice(design, first, second) if found else ""
        term = f"{first.label}:{second.label}"
        findings.append(judged("interaction", term, found, size, p_value, message, advice))
    return findings or not_checked("interaction", "the data hold no information on any product.")
