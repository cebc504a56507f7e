"""What `check()` returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...diagnostics import Diagnostic
from ...errors import AftsemError, listing
from ...formula.recipe import Recipe
from ...plots.comparisons import Comparison, draw_comparisons
from ...plots.labelling import labelled
from ...reporting.summary import Reportable, Summary

_JUDGED_BY_SIZE_ALONE = ("influence", "rounding")


def judged(
    check: str, term: str, found: Any, size: float, p_value: float, statement: str, advice: str
) -> Diagnostic:
    """The outcome of one check, for one term or, with an empty name, for the whole model."""
    terms = (term,) if term else ()
    if found:
        return Diagnostic(check, "found", statement, advice, terms, float(size), float(p_value))
    if check not in _JUDGED_BY_SIZE_ALONE and np.isnan([size, p_value]).any():
        reason = "the data hold no information on it beyond what the model has fitted."
        return Diagnostic(check, "not checked", reason, terms=terms)
    return Diagnostic(check, "ok", terms=terms, size=float(size), p_value=float(p_value))


def not_checked(check: str, reason: str, terms: tuple[str, ...] = ()) -> list[Diagnostic]:
    return [Diagnostic(check, "not checked", reason, terms=terms)]


def _verdict(findings: list[Diagnostic]) -> str:
    """Of one check, over all its terms."""
    if found := [", ".join(finding.terms) for finding in findings if finding.found]:
        return f"FOUND: {', '.join(found)}".removesuffix(": ")
    severities = {finding.severity for finding in findings}
    return severities.pop() if len(severities) == 1 else "ok where checked"


@dataclass(frozen=True, repr=False, eq=False)
class CheckReport(Reportable):
    """What ``check()`` returns. It prints as text, notebooks show it as HTML, and it pickles."""

    _formula: str
    _findings: list[Diagnostic]
    _comparisons: list[Comparison]
    _recipe: Recipe | None = None
    _warnings: tuple[Diagnostic, ...] = ()  # of the fit itself, unless a finding repeats them

    def tidy(self) -> pd.DataFrame:
        """A row for each check, and for each term that it is made for.

        Returns
        -------
        DataFrame
            Columns ``check``, ``term``, ``status`` (``found``, ``ok`` or ``not checked``),
            ``size``, ``p_value``, ``message`` and ``remedy``. The p-values are not adjusted for
            the number of terms.
        """
        rows = [
            (f.code, ", ".join(f.terms), f.severity, f.size, f.p_value, f.statement, f.advice)
            for f in self._findings
        ]
        columns = ["check", "term", "status", "size", "p_value", "message", "remedy"]
        return pd.DataFrame(rows, columns=columns)

    def summary(self) -> Summary:
        """The report, with ``as_text()``, ``as_html()`` and ``as_latex()``."""
        facts = {"Formula": self._formula}
        notes = [str(finding) for finding in self._findings if finding.found]
        notes += [f"Warning from the fit: {warning}" for warning in self._warnings]
        if not notes and any(finding.severity == "ok" for finding in self._findings):
            notes = ["No departure is both clear and large. Small data can hide large ones."]
        for check in dict.fromkeys(finding.code for finding in self._findings):
            findings = [finding for finding in self._findings if finding.code == check]
            facts[check.capitalize()] = _verdict(findings)
            if skipped := [finding for finding in findings if finding.severity == "not checked"]:
                terms = [term for finding in skipped for term in finding.terms]
                scope = f" for {listing(terms, 20)}" if terms else ""
                notes.append(f"{check.capitalize()} was not checked{scope}: {skipped[0].statement}")
        return Summary("Checks of the model", facts, [], notes)

    @labelled
    def plot(self, *, ax: Any = None) -> np.ndarray:
        """Draw fitted beside observed survival in each term's groups, and each covariate's form.

        Parameters
        ----------
        ax : Axes, one for each panel, optional

        Returns
        -------
        ndarray of Axes
        """
        if not self._comparisons:
            raise AftsemError("Neither curves nor forms were checked, so there is nothing to draw.")
        return draw_comparisons(self._comparisons, ax)
