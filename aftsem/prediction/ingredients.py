"""How the variables of a formula, such as ns(age, 3), stand to the columns of the data."""

from __future__ import annotations

import numpy as np

from ..formula.language.syntax import Node
from ..formula.language.values import Factor
from ..formula.recipe import Recipe


def source_columns(recipe: Recipe, node: Node) -> list[str]:
    """The columns that an expression reads, the owners of its methods included."""
    sources = recipe.memory.sources
    keys = [part.key for whole in node.walk() for part in (whole, *whole.args[:1])]
    return list(dict.fromkeys(sources[key][0] for key in keys if key in sources))


def reference_code(recipe: Recipe, variable: int) -> int:
    """The level that a factor's coding sets to zero, or its first where there is none."""
    levels = recipe.coding.levels[variable] or ()
    every_level = Factor(np.arange(len(levels)), levels)
    for block in recipe.coding.blocks.values():
        for part in block.parts:
            if part.variable == variable:
                zeros = np.flatnonzero(~part.columns(every_level).any(axis=1))
                if len(zeros):
                    return int(zeros[0])
    return 0
