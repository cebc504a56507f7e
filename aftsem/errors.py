"""The package's exceptions and warnings, and the wording that its messages share."""

from __future__ import annotations

import difflib
import math
import numbers
import sys
from collections.abc import Iterable
from types import FrameType
from typing import Any

from .memory import memory_limit


class AftsemError(ValueError):
    """A formula, a data set or an option that cannot be used. The message says why."""


class NotEstimable(AftsemError):
    """Valid input that holds too little information for a fit."""


class Unavailable(AftsemError, AttributeError):
    """What this result cannot do. It is an AttributeError, so that `hasattr` tells."""


class AftsemWarning(UserWarning):
    """A warning that a result was computed, but may mislead. The message says why."""


class ConvergenceWarning(AftsemWarning):
    """A warning that an iterative fit stopped before it had converged."""


def caller() -> tuple[FrameType, int]:
    """The nearest frame outside this package, and how far above the asking function it is."""
    frame, depth = sys._getframe(1), 0
    while frame.f_back and str(frame.f_globals.get("__package__")).split(".")[0] == "aftsem":
        frame, depth = frame.f_back, depth + 1
    return frame, depth


def listing(values: Iterable[Any], most: int = 8) -> str:
    items = [
        v.item() if isinstance(v, numbers.Number) and hasattr(v, "item") else v for v in values
    ]
    shown = ", ".join(
        repr(str(v)) if isinstance(v, str) else f"{v:g}" if isinstance(v, float) else str(v)
        for v in items[:most]
    )
    return shown + (f" and {len(items) - most:,} more" if len(items) > most else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def suggestion(name: Any, known: Iterable[str]) -> str:
    folded = {option.casefold(): option for option in known}
    close = difflib.get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.6)
    return f" Did you mean {folded[close[0]]!r}?" if close else ""


def check_choice(name: str, value: Any, options: Iterable[str]) -> None:
    options = list(options)
    if not isinstance(value, str) or value not in options:
        raise AftsemError(
            f"Unknown {name} {value!r}: choose from {listing(options, 20)}."
            + suggestion(value, options)
        )


def check_size(what: str, count: int, bytes_each: int, remedy: str = "Ask for fewer.") -> None:
    """The one limit of size: half of the memory, which leaves the rest to data and libraries.

    `bytes_each` is what one unit of the count takes at the peak.
    """
    if count > (most := memory_limit() // 2 // int(bytes_each)):
        raise AftsemError(
            f"{what} is {count:,}, which would take too much memory: there is room for "
            f"about {most:,} here. {remedy}"
        )


def check_count(name: str, value: Any, least: int, bytes_each: int = 0) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise AftsemError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    if bytes_each:
        check_size(name, int(value), bytes_each)


def check_positive(name: str, value: Any) -> None:
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not 0 < float(value) < math.inf
    ):
        raise AftsemError(f"{name} must be a positive number, not {value!r}.")


def check_fraction(name: str, value: Any) -> None:
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise AftsemError(f"{name} must lie strictly between 0 and 1, not {value!r}.")


def has_stderr() -> bool:
    """Whether messages can be written. Under pythonw or in a service, they cannot."""
    return sys.stderr is not None and not getattr(sys.stderr, "closed", False)


def is_interactive() -> bool:
    """Whether someone sees what is written while they wait: in a notebook, or at a terminal."""
    if not has_stderr():
        return False
    # A stream that is redirected to a logger may have nothing but write().
    return "ipykernel" in sys.modules or (hasattr(sys.stderr, "isatty") and sys.stderr.isatty())
