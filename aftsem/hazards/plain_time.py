"""Undo the logarithm of a response, so that the hazard models work in time itself."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..errors import AftsemError
from ..formula.design import Design
from ..formula.language.evaluate import Evaluator, is_logarithm
from ..formula.language.syntax import Node
from ..formula.language.table import Table
from ..formula.language.values import as_number
from ..formula.response import TimeScale, merge_round_off

_SAME_TIME = 1e-7  # relative; wider than the round-off that makes two times a tie


def in_plain_time(design: Design) -> Design:
    """The design that ``Surv(time, ...)`` gives, from that of ``Surv(log(time), ...)``."""
    scale, surv = design.recipe.scale, design.recipe.surv
    if scale.base is None:
        return design
    times = _unlogged(design, surv.time, design.time)
    if surv.start is not None and design.start is not None:
        times = np.r_[times, _unlogged(design, surv.start, design.start)]
    times, _ = merge_round_off(times, logged=False)
    note = f"The response's logarithm is undone: times and rates are in the units of {scale.time}."
    return replace(
        design,
        recipe=replace(design.recipe, scale=TimeScale(scale.time)),
        time=times[: len(design)],
        start=None if design.start is None else times[len(design) :],
        notes=[*design.notes, note],
    )


def _unlogged(design: Design, node: Node, logs: np.ndarray) -> np.ndarray:
    """The logarithm's argument, computed afresh where the fit's own rows suffice for that.

    ``exp(log(t))`` can exceed t in its last digit, and a curve read at t would miss its step.
    """
    rough = np.asarray(design.recipe.scale.to_time(logs))
    while node.kind in ("group", "braces") or node.function == "I":
        node = node.args[-1]
    if not is_logarithm(node) and not (node.function or "").endswith("log1p"):
        return rough
    arguments = zip(node.value, node.args[1:], strict=True)
    argument = next(value for keyword, value in arguments if keyword != "base")
    try:
        evaluator = Evaluator(Table(design.columns), design.recipe.memory, None)
        exact = np.array(as_number(evaluator.column(argument)), dtype=float)
    except AftsemError:
        return rough
    agrees = exact.shape == rough.shape and np.allclose(exact, rough, _SAME_TIME, 0)
    return exact if agrees else rough
