"""The names that tables and plots give to variables and levels."""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import cached_property
from itertools import product
from typing import Any

from ..errors import AftsemError, check_choice
from .language.values import level_label
from .recipe import Recipe, source_columns

_ONLY_RECODE = ("factor", "as.factor", "ordered", "relevel", "C")


class Labels:
    """From the user's `labels`, and where those are silent, from the data's file."""

    def __init__(
        self,
        recipe: Recipe,
        given: Any,
        with_file: bool = True,
        also: Mapping[str, str] | None = None,
    ) -> None:
        """`also` has further variables that may be labelled, each with its default."""
        if given is not None and not isinstance(given, Mapping):
            raise AftsemError("labels must be a dict, such as {'age': 'Age in years'}.")
        self.recipe = recipe
        self.names = {**(also or {}), **((recipe.memory.labels or {}) if with_file else {})}
        self.levels: dict[str, dict[str, str]] = {}
        nodes = (*recipe.right_side, *recipe.surv.columns)
        self._sources = {node.label: source_columns(recipe, node) for node in nodes}
        self._recoded = {
            node.label: self._sources[node.label][0]
            for node in nodes
            if node.function in _ONLY_RECODE and node.args[1].kind == "name"
            if len(self._sources[node.label]) == 1
        }
        self.keys = [
            *self._sources,
            *(c for columns in self._sources.values() for c in columns),
            *(also or ()),
        ]
        for key, label in (given or {}).items():
            check_choice("variable in labels", key, dict.fromkeys(self.keys))
            for piece in label if isinstance(label, (tuple, list)) else [label]:
                if isinstance(piece, str):
                    self.names[key] = piece
                elif isinstance(piece, Mapping):
                    self.levels[key] = {
                        level_label(level): str(text) for level, text in piece.items()
                    }
                else:
                    raise AftsemError(
                        f"The label of {key!r} must be text, a dict of labels by level, or both, "
                        "as in ('Sex', {1: 'Male', 2: 'Female'})."
                    )

    def check_levels(self, of_numbers: bool) -> None:
        """Refuse labels of levels that do not exist. A plot may label a number's values."""
        coding = self.recipe.coding
        for key, labels in self.levels.items():
            matching = [
                levels
                for label, levels in zip(coding.labels, coding.levels, strict=True)
                if key in (label, *self._sources[label])
            ]
            known = [level for levels in matching for level in levels or ()]
            if matching and not known and not of_numbers:
                raise AftsemError(
                    f"{key!r} is a number in this model, so it has no levels to label. "
                    f"Write factor({key}) in the formula."
                )
            for level in labels if known else ():
                check_choice(f"level of {key}", level, known)

    def name(self, label: str, as_column: bool = False) -> str:
        """A transform stays in sight: a ratio for log(bili) is not one for bili."""
        columns = self._sources.get(label, [label])
        if label in self.names:
            return self.names[label]
        if len(columns) == 1 and (as_column or label in self._recoded):
            return self.names.get(columns[0], columns[0])
        renamed = {column: self.names[column] for column in columns if column in self.names}
        return re.sub(r"`([^`]+)`|[\w.]+", lambda w: renamed.get(w[1] or w[0], w[0]), label)

    def level_name(self, label: str, level: str) -> str:
        keys = (label, *self._sources.get(label, ()))
        return next((self.levels[k][level] for k in keys if level in self.levels.get(k, ())), level)

    def variable(self, variable: int, as_column: bool = False) -> str:
        return self.name(self.recipe.terms.variables[variable].label, as_column)

    def level(self, variable: int, code: int) -> str:
        level = (self.recipe.coding.levels[variable] or ())[code]
        return self.level_name(self.recipe.terms.variables[variable].label, level)

    @cached_property
    def _coefficients(self) -> dict[str, str]:
        coding = self.recipe.coding
        names: dict[str, str] = {}
        for block in coding.blocks.values():
            pieces = []
            for part in block.parts:
                label = coding.labels[part.variable]
                pieces.append([
                    self.name(label) + f": {self.level_name(label, suffix)}" * bool(suffix)
                    for suffix in part.suffixes
                ])  # fmt: skip
            cells = [
                " \N{MULTIPLICATION SIGN} ".join(cell[::-1]) for cell in product(*pieces[::-1])
            ]
            names.update(zip(coding.names[block.columns], cells[block.skipped :], strict=True))
        return names

    @cached_property
    def _mention(self) -> re.Pattern[str]:
        known = sorted({*self.keys, *self._coefficients}, key=len, reverse=True)
        return re.compile(
            rf"(^|, |, at | minus |Against | of )({'|'.join(map(re.escape, known))})"
            r"(?:( ?= ?)(.+?)(?=$|, | minus )|(?=$|, | from ))"
        )

    def shown(self, text: str) -> str:
        """A plot's text, such as ``sex=1, age=50``, with labels for the names that it mentions."""

        def renamed(match: re.Match[str]) -> str:
            lead, key, sign, level = match.groups()
            name = self._coefficients.get(key) or self.name(key)
            return f"{lead}{name}" + (f"{sign}{self.level_name(key, level)}" if sign else "")

        return self._mention.sub(renamed, text) if self.names or self.levels else text
