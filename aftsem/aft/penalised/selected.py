"""A design cut down to the selected terms. The others have no effect, and may be very many."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ...formula.coding import Coding
from ...formula.design import Design
from ...formula.recipe import source_columns


def selected_design(
    design: Design, params: np.ndarray, also: Iterable[object] = ()
) -> tuple[Design, np.ndarray]:
    """The design, and the indices of its columns. `also` names further columns or terms to keep."""
    recipe, coding = design.recipe, design.recipe.coding
    terms = list(zip(recipe.terms.terms, coding.blocks.items(), strict=True))
    wanted = {_unspaced(name) for name in also}
    used = {
        variable
        for term, (label, block) in terms
        if params[block.columns].any() or _unspaced(label) in wanted
        for variable in term
    }
    for variable, node in enumerate(recipe.terms.variables if wanted else ()):
        if wanted.intersection(map(_unspaced, [node.label, *source_columns(recipe, node)])):
            used.add(variable)
    renumbered = {old: new for new, old in enumerate(sorted(used))}
    kept, blocks, indices = [], {}, list[int]()
    for term, (label, block) in terms:
        if used.issuperset(term):
            term_columns = range(block.columns.start, block.columns.stop)
            parts = [replace(part, variable=renumbered[part.variable]) for part in block.parts]
            new_columns = slice(len(indices), len(indices) + len(term_columns))
            blocks[label] = replace(block, parts=parts, columns=new_columns)
            kept.append(tuple(renumbered[variable] for variable in term))
            indices += term_columns
    variables = tuple(recipe.terms.variables[k] for k in renumbered)
    recipe = replace(
        recipe,
        terms=replace(recipe.terms, variables=variables, terms=tuple(kept)),
        coding=Coding(
            labels=[coding.labels[k] for k in renumbered],
            levels=[coding.levels[k] for k in renumbered],
            blocks=blocks,
            names=[coding.names[k] for k in indices],
        ),
    )
    columns = np.array(indices, dtype=np.intp)
    return replace(design, recipe=recipe, x=design.x[:, columns]), columns


def _unspaced(name: object) -> str:
    return str(name).replace(" ", "")
