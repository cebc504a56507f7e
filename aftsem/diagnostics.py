"""The one record of anything that a user must be told about the data, a fit or a prediction.

Warnings, the notes of a summary, the footnotes of a table and ``check()`` are views of these
records. Code that needs to know what was found reads a record's code, never its words.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

from .errors import AftsemWarning, ConvergenceWarning, caller

Severity = Literal[
    "not checked",  # check() could not make this check, and the statement says why
    "ok",  # check() made it, and found nothing
    "note",  # helps to read the result, and is shown beside it
    "found",  # a departure from the model that is both clear and large
    "warning",  # the result may mislead, so an AftsemWarning is raised too
    "failure",  # the iterations did not converge, so a ConvergenceWarning is raised too
]
_CATEGORIES = {"warning": AftsemWarning, "failure": ConvergenceWarning}


@dataclass(frozen=True)
class Diagnostic:
    code: str  # the kind of problem, such as "infinite coefficient"
    severity: Severity
    statement: str = ""  # for the reader of a paper, so it names no function or argument
    advice: str = ""  # for the analyst: what to do, with the call to write
    terms: tuple[str, ...] = ()  # the terms or coefficients concerned; none for the whole fit
    # The evidence of a check. NaN equals nothing, so it is left out of comparisons.
    size: float = field(default=math.nan, compare=False)
    p_value: float = field(default=math.nan, compare=False)

    @property
    def found(self) -> bool:
        return self.severity == "found"

    def __str__(self) -> str:
        return f"{self.statement} {self.advice}".strip()


def note(code: str, statement: str, advice: str = "", terms: Iterable[str] = ()) -> Diagnostic:
    return Diagnostic(code, "note", statement, advice, tuple(map(str, terms)))


def warning(code: str, statement: str, advice: str = "", terms: Iterable[str] = ()) -> Diagnostic:
    return Diagnostic(code, "warning", statement, advice, tuple(map(str, terms)))


def not_converged(statement: str, advice: str = "", terms: Iterable[str] = ()) -> Diagnostic:
    return Diagnostic("convergence", "failure", statement, advice, tuple(map(str, terms)))


def emit(*diagnostics: Diagnostic) -> None:
    """Raise a Python warning for each record that is severe enough, at the user's own line."""
    for diagnostic in diagnostics:
        if category := _CATEGORIES.get(diagnostic.severity):
            warnings.warn(str(diagnostic), category, stacklevel=caller()[1] + 1)


def emit_together(diagnostics: Iterable[Diagnostic]) -> None:
    """One warning for all that concerns a single prediction."""
    if text := " ".join(map(str, diagnostics)):
        warnings.warn(text, AftsemWarning, stacklevel=caller()[1] + 1)
