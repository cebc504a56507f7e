"""The argument ``labels=`` of every plot.

While a plot draws, its labels are in force for the text that passes through `shown`.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any, TypeVar

from ..formula.labels import Labels
from ..formula.recipe import Recipe

Drawn = TypeVar("Drawn")

_IN_FORCE: ContextVar[tuple[Labels, ...]] = ContextVar("labels", default=())
_DOC = "`labels` renames variables and levels, as in a regression's ``table()``."


def shown(text: str) -> str:
    return next((new for labels in _IN_FORCE.get() if (new := labels.shown(text)) != text), text)


def shown_level(variable: str, level: str) -> str:
    return next((labels.level_name(variable, level) for labels in _IN_FORCE.get()), level)


@contextmanager
def labels_in_force(recipes: list[Recipe], given: Any) -> Iterator[None]:
    """With several recipes, each takes the labels of its variables."""
    if given is None and _IN_FORCE.get():  # one panel of a larger plot
        yield
        return
    found = []
    for recipe in recipes:
        relevant = given
        if len(recipes) > 1 and isinstance(given, Mapping):
            relevant = {
                key: label for key, label in given.items() if key in Labels(recipe, None).keys
            }
        found.append(Labels(recipe, relevant))
        found[-1].check_levels(of_numbers=True)
    token = _IN_FORCE.set(tuple(found))
    try:
        yield
    finally:
        _IN_FORCE.reset(token)


def labelled(plot: Callable[..., Drawn]) -> Callable[..., Drawn]:
    """Add ``labels=`` to a plotting method of a class that has a `_recipe`.

    If the method already has that argument, it receives any value that is not a dict.
    """
    signature = inspect.signature(plot)
    takes_labels = "labels" in signature.parameters

    @wraps(plot)
    def drawing(self: Any, *args: Any, labels: Any = None, **options: Any) -> Drawn:
        if takes_labels and not isinstance(labels, Mapping):
            options, labels = options if labels is None else {**options, "labels": labels}, None
        with labels_in_force([] if self._recipe is None else [self._recipe], labels):
            return plot(self, *args, **options)

    if not takes_labels:
        added = inspect.Parameter("labels", inspect.Parameter.KEYWORD_ONLY, default=None)
        parameters = sorted([*signature.parameters.values(), added], key=lambda item: item.kind)
        vars(drawing)["__signature__"] = signature.replace(parameters=parameters)
        first, gap, rest = inspect.cleandoc(plot.__doc__ or "").partition("\n\n")
        drawing.__doc__ = f"{first}\n\n{_DOC}{gap}{rest}"
    return drawing
