"""The advice to move a factor into strata()."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ...formula.design import Design
from ...formula.recipe import source_columns


def _is_movable(design: Design, variable: int) -> bool:
    """Whether it has a few values, and the model reads its columns nowhere else."""
    recipe = design.recipe
    terms, node = recipe.terms, recipe.terms.variables[variable]
    if [term for term in terms.terms if variable in term] != [(variable,)]:
        return False
    others = {
        name
        for other in terms.variables
        if other is not node
        for name in source_columns(recipe, other)
    }
    if others.intersection(source_columns(recipe, node)):
        return False
    x = design.x[:, recipe.coding.term_columns[node.label]]
    is_factor = dict(zip(recipe.coding.labels, recipe.coding.levels, strict=True)).get(node.label)
    return is_factor is not None or (x.shape[1] == 1 and len(np.unique(x)) == 2)


def _stratified_by(design: Design, variable: int) -> str:
    terms = design.recipe.terms
    texts = [node.text for node in terms.variables]
    parts = [":".join(texts[k] for k in term) for term in terms.terms if term != (variable,)]
    strata = [node.text for node in terms.specials["strata"]] + [texts[variable]]
    parts.append(f"strata({', '.join(strata)})")
    for special in ("offset", "cluster"):
        parts += [f"{special}({node.text})" for node in terms.specials[special]]
    return f"{design.recipe.surv.text} ~ {' + '.join(parts)}"


def strata_advice(design: Design, labels: Iterable[str]) -> str:
    """For the first of these terms that could be a stratifying factor, or else nothing."""
    terms = design.recipe.terms
    if len(terms.terms) < 2 or terms.crossed_strata:  # some effect must be left to estimate
        return ""
    positions = {node.label: k for k, node in enumerate(terms.variables)}
    for label in labels:
        if label in positions and _is_movable(design, positions[label]):
            return (
                f"If {label} is only adjusted for, and its own effect is not needed, give each of "
                "its levels its own error distribution with the formula "
                f"{_stratified_by(design, positions[label])!r}. "
            )
    return ""
