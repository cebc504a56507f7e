"""The left side of a formula: Surv(), its status codes and its time scale."""

from __future__ import annotations

import json
import math
import re
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from pandas.arrays import BooleanArray

from ..errors import AftsemError, counted, listing
from ..thresholds import LARGEST_PLAUSIBLE_LOG_TIME, MANY_TIES_SHARE, RAW_TIME_SKEWNESS
from .language.evaluate import Evaluator, function_name
from .language.syntax import COMPARISONS, Node
from .language.values import Factor, all_finite, as_number, level_label

_SURV_ARGUMENTS = ("time", "time2", "event", "type", "rounded", "step", "censoring")
_TYPES = ("right", "counting", "left", "interval", "interval2")
_ROUNDINGS = ("down", "up", "nearest")
_CENSORINGS = ("exact", "rounded")
_NAMED_AS_LOG = re.compile(r"(?<![a-z])(log|ln)|log$", re.I)
_BASES = {"log": math.e, "log1p": math.e, "log2": 2.0, "log10": 10.0}
_ROUND_OFF = 1e-9
_MOST_STATUSES = 9
_SIEVE_BITS = 18
_COMPETING_RISKS = (
    "Competing risks have cuminc() for their incidence, and crr() for its regression. With "
    "status == cause, the other causes count as censored: that gives a cause-specific fit, and "
    "one minus its survival is too high for an incidence."
)


@dataclass(frozen=True)
class Surv:
    text: str
    start: Node | None
    time: Node
    status: Node | None
    kind: str = "right"  # or left, interval, interval2
    upper: Node | None = None  # the second time of an interval
    rounded: str | None = None
    step: Node | None = None
    censoring: str | None = None  # None leaves it to the data: only planned ends are exact

    @property
    def is_bounded(self) -> bool:
        """Whether an event's time may be known only to lie between two ends."""
        return self.kind != "right" or self.rounded is not None

    @property
    def columns(self) -> list[Node]:
        return [node for node in (self.start, self.time, self.upper, self.status) if node]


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


@lru_cache(maxsize=64)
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
    free = [name for name in _SURV_ARGUMENTS[:4] if name not in args]
    unknown = set(args) - set(_SURV_ARGUMENTS)
    args.update(zip(free, unnamed, strict=False))
    if unknown or len(unnamed) > len(free) or "time" not in args:
        raise AftsemError(
            f"Cannot read {left.text}. Write Surv(time, event) or Surv(start, stop, event); "
            f"the arguments' names are {listing(_SURV_ARGUMENTS)}."
        )
    kind = args.pop("type").value if "type" in args else "right"
    if kind == "mstate":
        raise AftsemError(f"Multi-state models are not supported: drop type=. {_COMPETING_RISKS}")
    if kind not in _TYPES:
        raise AftsemError(f"In {left.text}, type must be one of {listing(_TYPES)}, in quotes.")
    rounded, step = _rounding(left.text, kind, args.pop("rounded", None)), args.pop("step", None)
    censoring = _choice(left.text, "censoring", args.pop("censoring", None), _CENSORINGS)
    if (step or censoring) and not rounded:
        raise AftsemError(
            f"In {left.text}, {'step' if step else 'censoring'}= needs "
            'rounded="down", "up" or "nearest" beside it.'
        )
    time, second = args["time"], args.get("event", args.get("time2"))
    spellings = {
        "left": (2, "Surv(time, event, type='left')"),
        "interval2": (2, "Surv(lower, upper, type='interval2')"),
        "interval": (3, "Surv(time, time2, status, type='interval'), or use type='interval2'"),
    }
    if kind in spellings and len(args) != spellings[kind][0]:
        raise AftsemError(f"Cannot read {left.text}. Write {spellings[kind][1]}.")
    if kind == "interval2":
        return Surv(left.text, None, time, None, kind, second)
    if kind == "interval":
        return Surv(left.text, None, time, args["event"], kind, args["time2"])
    if kind == "left":
        return Surv(left.text, None, time, second, kind)
    start, stop = (time, args["time2"]) if len(args) == 3 else (None, time)
    return Surv(left.text, start, stop, second, rounded=rounded, step=step, censoring=censoring)


def _choice(text: str, name: str, node: Node | None, options: tuple[str, ...]) -> str | None:
    if node is None:
        return None
    if node.kind != "literal" or node.value not in options:
        raise AftsemError(f"In {text}, {name} must be one of {listing(options)}, in quotes.")
    return str(node.value)


def _rounding(text: str, kind: str, node: Node | None) -> str | None:
    rounded = _choice(text, "rounded", node, _ROUNDINGS)
    if rounded and kind not in ("right", "counting"):
        raise AftsemError(
            f"In {text}, rounded= cannot go with type={kind!r}. Widen the ends by the rounding "
            "yourself, and write Surv(lower, upper, type='interval2')."
        )
    return rounded


def _unwrapped(node: Node) -> Node:
    while node.kind in ("group", "braces") or node.function == "I":
        node = node.args[-1]
    return node


def under_logarithm(node: Node) -> Node:
    """The argument of a logarithm. Any other expression is returned as it is."""
    inner = _unwrapped(node)
    if function_name(inner) not in _BASES:
        return node
    named = zip(inner.value, inner.args[1:], strict=True)
    return next((arg for keyword, arg in named if keyword != "base"), node)


def response_scale(
    surv: Surv, evaluator: Evaluator, logged_by: str | None, tolerant: bool
) -> tuple[TimeScale, str | None]:
    """The one scale of a response's times. `logged_by` names a model that takes the logarithm.

    With it comes any complaint about different scales, which is raised unless they may be right.
    """
    for node in filter(None, (surv.start, surv.time)):
        _refuse_flag(node, evaluator)
    scale = time_scale(surv.time, evaluator)
    other = surv.start or surv.upper
    other_scale = time_scale(other, evaluator) if other else scale
    if logged_by and (scale.base or other_scale.base):
        plain = surv.text
        for node in filter(None, (surv.time, other)):
            plain = plain.replace(node.text, under_logarithm(node).text)
        raise AftsemError(
            f"{logged_by} takes the logarithm of time itself, so {surv.text} would take it twice. "
            f"Write {plain}."
        )
    complaint = None
    if other and (scale.base, scale.shift) != (other_scale.base, other_scale.shift):
        # A bare column may hold logarithms already.
        if other_scale.base or not _NAMED_AS_LOG.search(other.text) or surv.is_bounded:
            complaint = (
                f"In {surv.text}, {other.text} and {surv.time.text} are on different scales. "
                "Take the same logarithm of both, or of neither."
            )
        if complaint and (not tolerant or surv.is_bounded or (scale.base and other_scale.base)):
            raise AftsemError(complaint)
    if surv.upper is not None:  # neither end's column names the time
        scale = replace(scale, time="time")
    return TimeScale(scale.time, math.e) if logged_by else scale, complaint


def _refuse_flag(node: Node, evaluator: Evaluator) -> None:
    node = _unwrapped(under_logarithm(node))
    is_test = node.kind == "chain" and node.value[0] in (*COMPARISONS, "%in%", "&", "|")
    is_named = node.kind == "name" and node.value in evaluator.table
    column = evaluator.table[node.value] if is_named else None
    # A column that is missing throughout may have been stored as logical, as R's NA is.
    if is_test or (isinstance(column, BooleanArray) and not column.isna().all()):
        raise AftsemError(
            f"{node.label!r} is True or False, which is not a time. In Surv(), the times come "
            "first and the status last."
        )


def time_scale(node: Node, evaluator: Evaluator) -> TimeScale:
    node = _unwrapped(node)
    name = function_name(node)
    if name not in _BASES:
        return TimeScale(node.label)
    args = sorted(zip(node.value, node.args[1:], strict=True), key=lambda arg: arg[0] == "base")
    base = float(evaluator.evaluate(args[1][1])) if len(args) > 1 else _BASES[name]
    if not base > 1:
        raise AftsemError(f"The base of {node.text} must be greater than 1.")
    return TimeScale(args[0][1].label, base, float(name == "log1p"))


def _choose_the_event(surv: Surv, counts: dict[str, int]) -> str:
    """List each value with its number of events, since a guess could reverse every effect."""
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
    absent = np.isnan(numbers)
    counts = [np.count_nonzero(numbers == code) for code in (0.0, 1.0, 2.0)]
    if sum(counts) + np.count_nonzero(absent) < len(numbers) or (counts[0] and counts[2]):
        values, sizes = np.unique(numbers[~absent], return_counts=True)
        shown = dict(zip(map(level_label, values[: _MOST_STATUSES + 1]), sizes, strict=False))
        raise AftsemError(
            f"The status {label!r} has the values {listing(values)}, but it must be 0/1, "
            "True/False or 1/2. " + _choose_the_event(surv, shown)
        )
    return tuple(float(code) for code, count in enumerate(counts) if count)


def merge_round_off(times: np.ndarray, logged: bool) -> tuple[np.ndarray, bool]:
    """Make ties of times that differ only by round-off. Also says whether many are tied."""
    if not all_finite(times):
        times, finite, tied = times.copy(), np.isfinite(times), False
        if finite.any():
            times[finite], tied = merge_round_off(times[finite], logged)
        return times, tied
    ordered = np.sort(times)
    gaps = ordered[1:] - ordered[:-1]
    spread = ordered[-1] - ordered[0]
    equal = gaps == 0
    (near,) = ((gaps <= _ROUND_OFF * (1 if logged else spread)) & ~equal).nonzero()
    if near.size and not logged:
        # Relative to the time itself, but never coarse beside the range: times may be timestamps.
        size = np.abs(ordered[near + 1]) + 1e-6 * abs(ordered[len(times) // 2])
        near = near[gaps[near] <= _ROUND_OFF * size]
    if near.size:
        below, above = ordered[near], ordered[near + 1]
        starts_run = np.r_[True, below[1:] != above[:-1]]
        times = _substituted(times, above, below[starts_run][np.cumsum(starts_run) - 1])
    return times, bool(np.count_nonzero(equal) + near.size > MANY_TIES_SHARE * len(times))


def _substituted(times: np.ndarray, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """A copy with `new` values for the sorted `old` ones."""

    def last_bits(values: np.ndarray) -> np.ndarray:
        return values.view(np.int64) & (2**_SIEVE_BITS - 1)

    # Search only for the times whose last bits match those of a value to be replaced.
    sieve = np.zeros(2**_SIEVE_BITS, dtype=bool)
    sieve[last_bits(old)] = True
    rows = np.flatnonzero(sieve[last_bits(times)])
    positions = np.searchsorted(old[:-1], times[rows])
    found = old[positions] == times[rows]
    times = times.copy()
    times[rows[found]] = new[positions[found]]
    return times


def looks_like_raw_time(node: Node, times: np.ndarray) -> bool:
    """Whether a bare column is more likely a time than the logarithm of one."""
    if node.kind not in ("name", "index") or _NAMED_AS_LOG.search(node.text):
        return False
    if times.min() < 0:
        return False
    named_so = re.search(r"time|days|weeks|months|years|dur|(^|\W)t$", node.text, re.I)
    skewed = times.mean() - np.median(times) > RAW_TIME_SKEWNESS * times.std()
    return bool(named_so or skewed or times.max() > LARGEST_PLAUSIBLE_LOG_TIME)
