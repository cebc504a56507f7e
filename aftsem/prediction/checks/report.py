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
    if found := [finding for finding in findings if finding.found]:
        terms = dict.fromkeys(term for finding in found for term in finding.terms)
        return f"FOUND: {', '.join(terms)}".removesuffix(": ")
    severities = {finding.severity for finding in findings}
    return severities.pop() if len(severities) == 1 else "ok where checked"


def _all_clear(made: list[str], is_complete: bool) -> str:
    """The conclusion of a report without findings. Only two checks do not test the model."""
    if set(made) <= set(_JUDGED_BY_SIZE_ALONE):
        return f"Only {' and '.join(made)} could be checked, so the model may still fit badly."
    scope = "" if is_complete else " in the checks that were made"
    return f"No departure is both clear and large{scope}. Small data can hide large ones."


def _omissions(skipped: list[Diagnostic], is_everything: bool) -> str:
    """What was not checked, with each reason once."""
    by_reason: dict[str, dict[str, list[str]]] = {}
    for finding in skipped:
        checks = by_reason.setdefault(finding.statement, {})
        checks.setdefault(finding.code, []).extend(finding.terms)
    if is_everything and len(by_reason) == 1:
        return f"Nothing was checked: {skipped[0].statement}"
    sentences = []
    for reason, checks in by_reason.items():
        *others, last = (
            f"{check} (for {listing(terms, 20)})" if terms else check
            for check, terms in checks.items()
        )
        named = f"{', '.join(others)} and {last}" if others else last
        sentences.append(f"{named[0].upper()}{named[1:]}: {reason}")
    return f"These were not checked. {' '.join(sentences)}"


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
        skipped = [finding for finding in self._findings if finding.severity == "not checked"]
        made = list(dict.fromkeys(f.code for f in self._findings if f.severity != "not checked"))
        for check in made:
            facts[check.capitalize()] = _verdict([f for f in self._findings if f.code == check])
        if made and not notes:
            notes = [_all_clear(made, is_complete=not skipped)]
        if skipped:
            notes.append(_omissions(skipped, is_everything=not made))
        return Summary("Checks of the model", facts, [], notes)

    @labelled
    def plot(self, *, ax: Any = None) -> np.ndarray:
        """Draw fitted beside observed survival in each term's groups, and each covariate's form.

        Panels that show a finding come first, and their titles name it. An interaction that was
        found gets a panel too. The bars are pointwise 95% limits of the observed values.

        Parameters
        ----------
        ax : Axes, one for each panel, optional
            If they are too few, the panels of interactions are left out.

        Returns
        -------
        ndarray of Axes
        """
        if not self._comparisons:
            raise AftsemError("Neither curves nor forms were checked, so there is nothing to draw.")
        shown = self._comparisons
        if ax is not None and np.size(ax) < len(shown):
            # The caller cannot know beforehand how many interactions will be found.
            shown = [panel for panel in shown if "interaction" not in panel.found]
        return draw_comparisons(shown, ax)
