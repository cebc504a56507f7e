"""The names that tables and plots give to variables and levels."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from ..errors import AftsemError, check_choice
from .language.values import level_label
from .recipe import Recipe, source_columns

_ONLY_RECODE = ("factor", "as.factor", "ordered", "relevel", "C")


class Labels:
    """The names that a table gives to variables and levels."""

    def __init__(self, recipe: Recipe, given: Any) -> None:
        if given is not None and not isinstance(given, Mapping):
            raise AftsemError("labels must be a dict, such as {'age': 'Age in years'}.")
        self.recipe = recipe
        self.names: dict[str, str] = {}
        self.levels: dict[tuple[int, str], str] = {}
        meanings: dict[str, list[int]] = {}
        for variable, node in enumerate(recipe.terms.variables):
            for key in dict.fromkeys([node.label, *source_columns(recipe, node)]):
                meanings.setdefault(key, []).append(variable)
        for key, label in (given or {}).items():
            check_choice("variable in labels", key, meanings)
            for piece in label if isinstance(label, (tuple, list)) else [label]:
                if isinstance(piece, str):
                    self.names[key] = piece
                elif isinstance(piece, Mapping):
                    self._name_levels(key, meanings[key], piece)
                else:
                    raise AftsemError(
                        f"The label of {key!r} must be text, a dict of labels by level, or both, "
                        "as in ('Sex', {1: 'Male', 2: 'Female'})."
                    )

    def _name_levels(self, key: str, variables: list[int], labels: Mapping[Any, Any]) -> None:
        levels = self.recipe.coding.levels
        known = [level for variable in variables for level in levels[variable] or ()]
        if not known:
            raise AftsemError(
                f"{key!r} is a number in this model, so it has no levels to label. "
                f"Write factor({key}) in the formula."
            )
        for level, label in labels.items():
            check_choice(f"level of {key}", level_label(level), known)
            self.levels.update({(k, level_label(level)): str(label) for k in variables})

    def variable(self, variable: int, as_column: bool = False) -> str:
        """A transform stays in sight: a ratio for log(bili) is not one for bili."""
        node = self.recipe.terms.variables[variable]
        columns = source_columns(self.recipe, node)
        if node.label in self.names:
            return self.names[node.label]
        recoded = node.function in _ONLY_RECODE and node.args[1].kind == "name"
        if len(columns) == 1 and (as_column or recoded):
            return self.names.get(columns[0], columns[0])
        renamed = {column: self.names[column] for column in columns if column in self.names}
        return re.sub(
            r"`([^`]+)`|[\w.]+", lambda word: renamed.get(word[1] or word[0], word[0]), node.label
        )

    def level(self, variable: int, code: int) -> str:
        level = (self.recipe.coding.levels[variable] or ())[code]
        return self.levels.get((variable, level), level)
