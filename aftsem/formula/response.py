"""The left side of a formula: Surv(), its status codes and its time scale."""

from __future__ import annotations

import json
import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..errors import AftsemError, counted, listing
from .language.evaluate import Evaluator, function_name
from .language.syntax import Node
from .language.values import Factor, as_number, level_label

_SURV_ARGUMENTS = ("time", "time2", "event", "type")
_BASES = {"log": math.e, "log1p": math.e, "log2": 2.0, "log10": 10.0}
_ROUND_OFF = 1e-9
_MANY_TIES = 0.02
_MOST_STATUSES = 9
_COMPETING_RISKS = (
    "Competing risks and multi-state models are not supported. With one kind of event as the "
    "status, the others count as censored, and coxph gives that kind's cause-specific hazard."
)


@dataclass(frozen=True)
class Surv:
    text: str
    start: Node | None
    time: Node
    status: Node | None


@dataclass(frozen=True)
class TimeScale:
    """How the response relates to time: ``response = log(time + shift) / log(base)``."""

    time: str
    base: float | None = None  # None where the response is no logarithm
    shift: float = 0.0

    def __str__(self) -> str:
        if self.base is None:
            return f"{self.time} as given, no logarithm taken"
        name = "natural" if self.base == math.e else f"base-{self.base:g}"
        return f"{name} logarithm of {'1 + ' if self.shift else ''}{self.time}"

    def to_response(self, time: Any) -> Any:
        if self.base is None:
            return time
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(time + self.shift, 0)) / math.log(self.base)

    def to_time(self, response: Any) -> Any:
        if self.base is None:
            return response
        with np.errstate(over="ignore"):
            return np.exp(response * math.log(self.base)) - self.shift


def find_surv(left: Node | None) -> Surv:
    if left is None or left.function != "Surv":
        found = "nothing" if left is None else repr(left.text)
        raise AftsemError(
            f"The response must be Surv(...), but the formula has {found} before '~'. "
            "Write, for example, 'Surv(log(time), status) ~ x'."
        )
    given = list(zip(left.value, left.args[1:], strict=True))
    args = {keyword: arg for keyword, arg in given if keyword}
    unnamed = [arg for keyword, arg in given if not keyword]
    free = [name for name in _SURV_ARGUMENTS if name not in args]
    unknown = set(args) - set(_SURV_ARGUMENTS)
    args.update(zip(free, unnamed, strict=False))
    if unknown or len(unnamed) > len(free) or "time" not in args:
        raise AftsemError(
            f"Cannot read {left.text}. Write Surv(time, event) or Surv(start, stop, event); "
            f"the arguments' names are {listing(_SURV_ARGUMENTS)}."
        )
    kind = args.pop("type").value if "type" in args else "right"
    if kind == "mstate":
        raise AftsemError(_COMPETING_RISKS)
    if kind not in ("right", "counting"):
        raise AftsemError(
            f"{left.text} asks for {kind!r} censoring, which is not supported: the models take "
            "right-censored times only, not left- or interval-censored ones."
        )
    if len(args) == 3:
        return Surv(left.text, args["time"], args["time2"], args["event"])
    return Surv(left.text, None, args["time"], args.get("event", args.get("time2")))


def time_scale(node: Node, evaluator: Evaluator) -> TimeScale:
    while node.kind in ("group", "braces") or node.function == "I":
        node = node.args[-1]
    name = function_name(node)
    if name not in _BASES:
        return TimeScale(node.label)
    args = sorted(zip(node.value, node.args[1:], strict=True), key=lambda arg: arg[0] == "base")
    base = float(evaluator.evaluate(args[1][1])) if len(args) > 1 else _BASES[name]
    if not base > 1:
        raise AftsemError(f"The base of {node.text} must be greater than 1.")
    return TimeScale(args[0][1].label, base, float(name == "log1p"))


def _choose_the_event(surv: Surv, counts: dict[str, int]) -> str:
    """Every value as the event, with what that gives. A guess could reverse every effect."""
    assert surv.status is not None
    if len(counts) > _MOST_STATUSES:
        return "In Surv(), the time comes first and the status last."
    times = ", ".join(node.text for node in (surv.start, surv.time) if node)
    status = f"({surv.status.text})" if surv.status.kind == "chain" else surv.status.text
    choices = "; ".join(
        f"Surv({times}, {status} == {value}) has {counted(count, 'event')}"
        for value, count in counts.items()
    )
    several = f"{_COMPETING_RISKS} %in% c(...) joins several values. " if len(counts) > 2 else ""
    return f"{several}Say which value is the event: {choices}."


def status_codes(surv: Surv, status: Any) -> tuple[float, ...]:
    """The distinct codes of a status, after checking that they are 0/1 or 1/2."""
    assert surv.status is not None
    label = surv.status.label
    if isinstance(status, Factor):
        quoted = {json.dumps(v, ensure_ascii=False): n for v, n in status.counts().items()}
        raise AftsemError(
            f"The status {label!r} holds text or categories: {listing(status.used())}. "
            + _choose_the_event(surv, quoted)
        )
    numbers = as_number(status)
    known = ~np.isnan(numbers)
    counts = [np.count_nonzero(numbers == code) for code in (0, 1, 2)]
    if sum(counts) < known.sum() or (counts[0] and counts[2]):
        values, sizes = np.unique(numbers[known], return_counts=True)
        shown = dict(zip(map(level_label, values[: _MOST_STATUSES + 1]), sizes, strict=False))
        raise AftsemError(
            f"The status {label!r} has the values {listing(values)}, but it must be 0/1, "
            "True/False or 1/2. " + _choose_the_event(surv, shown)
        )
    return tuple(float(code) for code, count in enumerate(counts) if count)


def merge_round_off(times: np.ndarray, logged: bool) -> tuple[np.ndarray, bool]:
    """Make ties of times that differ only by round-off. Also says whether many are tied."""
    ordered = np.sort(times)
    gaps = np.diff(ordered)
    spread = ordered[-1] - ordered[0]
    if logged:
        close = gaps <= _ROUND_OFF
    else:
        # Relative to the time itself, but never coarse beside the range: times may be timestamps.
        size = np.minimum(np.abs(ordered[1:]) + 1e-6 * abs(ordered[len(times) // 2]), spread)
        close = gaps <= _ROUND_OFF * size
    places = np.flatnonzero(close & (gaps > 0))
    if places.size:
        starts = np.maximum.accumulate(np.where(np.r_[False, close], 0, np.arange(len(times))))
        old, new = ordered[places + 1], ordered[starts[places + 1]]
        rows = np.flatnonzero(pd.Series(times).isin(old))  # hashing, where NumPy would sort
        times = times.copy()
        times[rows] = new[np.searchsorted(old, times[rows])]
    return times, bool(np.count_nonzero(close) > _MANY_TIES * len(times))


def looks_like_raw_time(node: Node, times: np.ndarray) -> bool:
    """Whether a bare column is more likely a time than the logarithm of one."""
    if node.kind not in ("name", "index") or re.search(r"(?<![a-z])(log|ln)|log$", node.text, re.I):
        return False
    if times.min() < 0:
        return False
    named_so = re.search(r"time|days|weeks|months|years|dur|(^|\W)t$", node.text, re.I)
    skewed = times.mean() - np.median(times) > 0.2 * times.std()
    return bool(named_so or skewed or times.max() > 25)
