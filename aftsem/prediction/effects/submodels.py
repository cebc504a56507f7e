"""The parts of a model with ``cure=`` or ``spread=``, and tests of each term over all of them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...diagnostics import Diagnostic, note
from ...formula.design import Design
from ...formula.labels import Labels
from ...formula.recipe import Recipe, source_columns
from ...inference.degrees_of_freedom import DegreesOfFreedom
from ...inference.hypotheses import HypothesisTest
from ...inference.record import EffectScale, Record
from .rows import Row, RowBuilder

_SCALES = {
    "cure": EffectScale("Odds ratio of cure", 1.0),
    "spread": EffectScale("Ratio of scales", 1.0),
}


@dataclass(frozen=True)
class Submodel:
    """One linear predictor of a model."""

    name: str  # "time", or the argument that holds its formula
    view: Record  # as if its terms were the model's only ones
    source: Record  # the record that tests its contrasts
    first: int  # the position of its coefficients in `Record.with_submodels`

    @property
    def variables(self) -> set[str]:
        """Its variables, and the columns of the data that they read."""
        recipe = self.view.design.recipe
        nodes = recipe.terms.variables
        return {key for node in nodes for key in (node.label, *source_columns(recipe, node))}

    def padded(self, contrast: np.ndarray, size: int) -> np.ndarray:
        """A contrast of its coefficients, as one of `size` coefficients."""
        return np.pad(contrast, [(0, 0), (self.first, size - self.first - contrast.shape[1])])

    def for_source(self, row: Row) -> Row:
        if row.contrast is None:
            return row
        return replace(row, contrast=self.padded(row.contrast, len(self.source.params)))


def _design_of(design: Design, side: str) -> Design:
    terms, coding = (getattr(design.recipe, f"{side}_{part}") for part in ("terms", "coding"))
    recipe = replace(design.recipe, terms=terms, coding=coding)
    return replace(design, x=getattr(design, side), recipe=recipe)


def submodels(fit: Record) -> list[Submodel]:
    """The model of time, and then those of cure and of the scale, if they have covariates."""
    found, whole = [Submodel("time", fit, fit, 0)], fit.with_submodels
    if whole is None:
        return found
    recipe, count = fit.design.recipe, len(fit.params)
    positions = {
        "cure": slice(count + len(recipe.spread_names), len(whole.params)),
        "spread": slice(count, count + len(recipe.spread_names)),
    }
    for side, columns in positions.items():
        if columns.stop == columns.start:
            continue
        view = Record(
            design=_design_of(fit.design, side),
            of_fit=[],
            has_sampling_weights=fit.has_sampling_weights,
            imputations=tuple(
                replace(one, design=_design_of(one.design, side)) for one in fit.imputations
            ),
            params=whole.params[columns],
            covariance=whole.covariance[columns, columns],
            cov_type=fit.cov_type,
            df=DegreesOfFreedom(fit.residual_df),
            effect_scale=_SCALES[side],
        )
        found.append(Submodel(side, view, whole, columns.start))
    return found


def part_labels(recipe: Recipe, part: Submodel, given: Any, with_file: bool = True) -> Labels:
    """Labels that accept the variables of the whole model, and know the levels of this part."""
    labels = Labels(recipe, given, with_file)
    labels.recipe = part.view.design.recipe
    return labels


def rows_by_part(
    parts: list[Submodel], given: Any, with_file: bool
) -> list[tuple[Submodel, list[Row]]]:
    recipe = parts[0].view.design.recipe
    return [
        (part, RowBuilder(part.view, part_labels(recipe, part, given, with_file)).rows())
        for part in parts
    ]


def joint_tests(
    fit: Record, parts: list[tuple[Submodel, list[Row]]], labels: Labels
) -> list[tuple[str, HypothesisTest]]:
    """For each term, the Wald test that it has no effect in any part.

    Terms that read the same columns count as one, as do ``age`` and ``ns(age, 3)``. A test
    includes the term's interactions, so that it does not depend on where their partners are held.
    """
    whole = fit.with_submodels
    if whole is None or fit.cov_type == "none":
        return []
    terms: dict[frozenset[str], list[tuple[Submodel, Row, np.ndarray]]] = {}
    for part, rows in parts:
        for row in rows:
            if row.contrast is not None and row.kind != "heading":
                terms.setdefault(frozenset(row.sources), []).append((part, row, row.contrast))
    tests = []
    for columns, equal in terms.items():
        members = [member for key in terms if key >= columns for member in terms[key]]
        first, row, _ = equal[0]
        source = first.source if all(part is first for part, _, _ in members) else whole
        matrix = np.vstack([part.padded(one, len(source.params)) for part, _, one in members])
        name = row.term
        if any(other.term != name for _, other, _ in equal):
            name = " \N{MULTIPLICATION SIGN} ".join(map(labels.name, row.sources))
        tests.append((name, source.wald(matrix)))
    return tests


def joint_test_note(fit: Record) -> Diagnostic:
    recipe = fit.design.recipe
    sides = {"the odds of cure": recipe.cure_names, "the scale": recipe.spread_names}
    others = " or ".join(side for side, names in sides.items() if names)
    statement = (
        f"A term may act on time or on {others}, so no single ratio is its overall effect. Its "
        "joint test is of no effect in any part of the model, any interactions included."
    )
    each = " of each imputation's fit" if fit.imputations else ""
    return note("joint tests", statement, f"contrast(){each} gives the overall effect on survival.")


def joint_test_facts(fit: Record) -> dict[str, str]:
    """The joint tests as lines of a summary."""
    if fit.with_submodels is None:
        return {}
    parts = rows_by_part(submodels(fit), None, with_file=False)
    tests = joint_tests(fit, parts, Labels(fit.design.recipe, None, False))
    return {f"Joint test, {name}": test._line() for name, test in tests}
