"""Whether each covariate acts as the formula says: its form, its hazard ratio, its influence."""

from __future__ import annotations

from collections import Counter

import numpy as np

from ...diagnostics import Diagnostic
from ...formula.design import Design
from ...formula.recipe import source_columns
from ...formula.subjects import has_split_subjects, named_subjects, subject_labels
from ...numerics.risk_sets.sums import group_sums
from ...thresholds import (
    FEWEST_VALUES_FOR_FORM,
    FORM_LEVEL,
    LARGE_CHANGE,
    LARGE_FORM_MISFIT,
    LARGE_INFLUENCE,
    RATIO_LEVEL,
)
from .exposure import LEVEL, TREND, Block, Stretches
from .proposed_spline import proposed_spline
from .report import judged, not_checked


def straight_terms(design: Design) -> dict[int, str]:
    """By column, the text of the numeric terms whose data enter through no other variable."""
    recipe = design.recipe
    sources = [set(source_columns(recipe, node)) for node in recipe.terms.variables]
    uses = Counter(name for names in sources for name in names)
    return {
        columns.start: node.text
        for node, names in zip(recipe.terms.variables, sources, strict=True)
        if (columns := recipe.coding.term_columns.get(node.label))
        and columns.stop - columns.start == 1
        and all(uses[name] == 1 for name in names)
        and len(np.unique(design.x[:, columns.start])) >= FEWEST_VALUES_FOR_FORM
    }


def _ranks(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Weighted mid-ranks, from 0 to 1."""
    codes = np.unique(values, return_inverse=True)[1]
    totals = np.bincount(codes, weights)
    return np.asarray((totals.cumsum() - totals / 2)[codes] / totals.sum())


def form(stretches: Stretches, whole: Design) -> list[Diagnostic]:
    """Add a parabola in the covariate's rank, which an extreme value cannot dominate.

    An error in an AFT coefficient changes the hazard by a factor that varies with the residual, so
    the fitted columns get a trend too. `whole` has all rows, where `stretches` may have a sample.
    """
    design, weights = stretches.exposure.design, stretches.exposure.weights
    if not (terms := straight_terms(design)):
        return not_checked("form", "no numeric covariate enters as one straight line.")
    x = np.hstack([part for part in (design.x, design.spread, design.cure) if part is not None])
    ranks = [_ranks(design.x[:, k], weights) for k in terms]
    added: list[Block] = [(np.column_stack([rank, rank**2]), LEVEL) for rank in ranks]
    tests, findings = stretches.tests([(x, LEVEL), (x, TREND)], added), []
    for (k, text), test in zip(terms.items(), tests, strict=True):
        name, size = design.names[k], np.sqrt(test.gain / (weights @ design.event))
        message = (
            f"The effect of {name!r} is not a straight line: the hazard of a typical row is off by "
            f"a factor of {np.exp(size):.2f}. Its coefficient is an average slope, which depends "
            "on the values that happen to be in the data."
        )
        found = test.p_value < FORM_LEVEL / len(terms) and size > LARGE_FORM_MISFIT
        curve = proposed_spline(text, whole.x[:, k]) if found else ""
        remedy = f"Write {curve} in its place, and see the shape with plot_effect()."
        findings.append(judged("form", name, found, size, test.p_value, message, remedy))
    return findings


def rough_factor(log_change: float) -> str:
    """It comes from one step of a score, which overshoots a very large change."""
    factor = np.exp(min(abs(log_change), 10))
    return f"a factor of about {factor:.1f}" if factor < 100 else "a very large factor"


def usual_step(values: np.ndarray) -> tuple[float, str]:
    """The difference in a covariate for which a ratio is judged, and its name."""
    if np.all((values == values.min()) | (values == values.max())):
        return float(np.ptp(values)), ""
    return float(values.std()), ", for one standard deviation,"


def hazard_ratios(stretches: Stretches) -> list[Diagnostic]:
    """Add each column times the share of the events that have passed."""
    design = stretches.exposure.design
    if not design.names:
        return not_checked("constant ratio", "the model has no coefficients.")
    tests = stretches.tests([(design.x, LEVEL)], [(x[:, None], TREND) for x in design.x.T])
    findings = []
    for name, x, test in zip(design.names, design.x.T, tests, strict=True):
        step, unit = usual_step(x)
        change = test.slopes[0] * step * np.ptp(TREND)
        message = (
            f"The hazard ratio of {name!r}{unit} {'rises' if change > 0 else 'falls'} by "
            f"{rough_factor(change)} from the early events to the late ones. Its "
            "coefficient is an average, which depends on the length of follow-up."
        )
        remedy = (
            "plot_proportionality() shows how. Put a grouping variable in strata(), or let the "
            "effects change with aareg()."
        )
        found = test.p_value < RATIO_LEVEL / len(tests) and abs(change) > LARGE_CHANGE
        findings.append(
            judged("constant ratio", name, found, abs(change), test.p_value, message, remedy)
        )
    return findings


def _row_and_removal(design: Design, row: int) -> tuple[str, str]:
    label = design.index[[row]].tolist()
    return f"row with index {label[0]!r}", f"to data.drop(index={label!r})"


def _subject_and_removal(design: Design, row: int) -> tuple[str, str]:
    rows, removal = np.array([row]), "without all of its rows"
    if labels := subject_labels(design, rows):
        removal = f"to data[data[{labels[0]!r}] != {labels[1][0]!r}]"
    return f"subject with {named_subjects(design, rows)}", removal


def influence(design: Design, shifts: np.ndarray) -> list[Diagnostic]:
    """`shifts` is how far each row moves each coefficient, in standard errors.

    With id=, a subject's rows are judged together.
    """
    if not np.isfinite(shifts).all(axis=0).any():
        return not_checked("influence", "no coefficient has a standard error.")
    findings, rows, describe = [], np.arange(len(design)), _row_and_removal
    if design.subject is not None and has_split_subjects(design):
        _, rows, subject_codes = np.unique(design.subject, return_index=True, return_inverse=True)
        shifts, describe = group_sums(shifts, subject_codes), _subject_and_removal
    for name, sizes in zip(design.names, np.abs(shifts).T, strict=True):
        if not np.isfinite(sizes).all():
            findings += not_checked("influence", "the coefficient has no standard error.", (name,))
            continue
        (unit, removal), size = describe(design, rows[sizes.argmax()]), sizes.max()
        message = (
            f"The {unit} alone moves the coefficient of {name!r} by about {size:.1f} standard "
            "errors."
        )
        remedy = (
            f"Check its record for an error. A fit {removal} shows how much rests on it, but if "
            "the record is right, report the fit that includes it."
        )
        found = size > LARGE_INFLUENCE
        findings.append(judged("influence", name, found, size, np.nan, message, remedy))
    return findings
