"""Batches of designs, from a frame or from any source of frames."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import starmap
from typing import Any

import numpy as np

from ...diagnostics import Diagnostic
from ...errors import AftsemError, check_count
from ...formula.build import build_design, next_design
from ...formula.design import Design, Needs
from ...formula.language.table import is_frame
from ...formula.recipe import Recipe
from ...memory import memory_limit
from ..follow_up import risk_sets

NEEDS = Needs("coxph_sgd", ("start", "offset"), streaming=True, eventless=True)
_SHARE_OF_MEMORY_KEPT = 0.125  # for the coded frames of a list


class Batches:
    def __init__(
        self,
        source: Any,
        size: int | None,
        formula: str,
        recipe: Recipe | None,
        context: Mapping[str, Any] | None,
    ) -> None:
        if hasattr(source, "to_delayed"):
            source = source.to_delayed()
        self.whole = is_frame(source)
        if self.whole and size is None:
            raise AftsemError(
                "One frame needs batch_size=. Or pass a list or an iterator of frames."
            )
        if size is not None:
            check_count("batch_size", size, 2)
        iterable = isinstance(source, Iterable) or hasattr(source, "__getitem__")
        if isinstance(source, str) or not (iterable or callable(source)):
            raise AftsemError(
                "batches must be a frame, an iterable of frames such as "
                "pandas.read_csv(path, chunksize=10_000), or a function that returns one."
            )
        self.repeatable = not isinstance(source, Iterator)
        self.source, self.size = source, size
        self.formula, self.recipe, self.context = formula, recipe, context
        self.diagnostics: list[Diagnostic] = []  # only the first frame is checked for mistakes
        self._kept: dict[int, Design] = {}  # by the frame's position in the source
        self._free_bytes = _SHARE_OF_MEMORY_KEPT * memory_limit()

    def _code(self, frame: Any) -> Design:
        frame = frame.compute() if hasattr(frame, "dask") else frame
        if self.recipe is None:
            design = build_design(self.formula, frame, NEEDS, context=self.context)
            self.diagnostics += design.diagnostics
        else:
            design = next_design(self.recipe, frame, NEEDS, grow=True)
        self.recipe = design.recipe if len(design) else self.recipe
        return design

    def _code_once(self, position: int, frame: Any) -> Design:
        """A frame that the user holds in memory is coded again only after a new level."""
        earlier = self._kept.pop(position, None)
        if earlier is not None and earlier.recipe is self.recipe:
            self._kept[position] = earlier
            return earlier
        design = self._code(frame).take(slice(None))  # without its raw columns
        self._free_bytes -= _bytes(design) - (0 if earlier is None else _bytes(earlier))
        if self.whole or (self._free_bytes >= 0 and is_frame(frame) and not hasattr(frame, "dask")):
            self._kept[position] = design
        return design

    def epoch(self) -> Iterator[Design]:
        if self.whole or isinstance(self.source, (list, tuple)):
            frames = [self.source] if self.whole else self.source
            designs: Iterable[Design] = starmap(self._code_once, enumerate(frames))
        else:
            designs = map(self._code, self.source() if callable(self.source) else self.source)
        for design in designs:
            size = self.size or len(design) or 1
            for first in range(0, len(design) or 1, size):
                yield replace(
                    design.take(slice(first, first + size)), dropped=0 if first else design.dropped
                )


def _bytes(design: Design) -> int:
    parts = (design.x, design.start, design.time, design.event, design.offset, design.index)
    return sum(part.nbytes for part in parts if part is not None)


def widened(values: np.ndarray, names: list[str], wider: list[str], axis: int = -1) -> np.ndarray:
    """Insert zeros for the columns that new levels have added."""
    if names == wider:
        return values
    position = {name: k for k, name in enumerate(names)}
    padding = [(0, int(k == axis % values.ndim)) for k in range(values.ndim)]
    return np.pad(values, padding).take([position.get(name, -1) for name in wider], axis=axis)


def joined(designs: list[Design]) -> Design:
    last = designs[-1]
    if len(designs) == 1:
        return last
    parts: dict[str, Any] = {
        name: np.concatenate([getattr(design, name) for design in designs])
        for name in ("start", "time", "event", "offset")
        if getattr(last, name) is not None
    }
    return replace(last, x=np.vstack([widened(d.x, d.names, last.names) for d in designs]), **parts)


def is_informative(design: Design) -> bool:
    """Whether some event has a row with other covariates in its risk set."""
    if not design.event.any():
        return False
    risk = risk_sets(design)
    mix = (design.x - design.x[0]) @ np.sqrt(np.arange(design.x.shape[1]) + np.pi)
    count, total, squares = risk.at_risk(np.column_stack([np.ones(len(mix)), mix, mix**2]))[
        risk.time_index[design.event]
    ].T
    return bool(np.any(squares - total**2 / count > 1e-10 * squares))
