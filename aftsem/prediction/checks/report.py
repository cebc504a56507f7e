"""What `check()` returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...errors import AftsemError
from ...formula.recipe import Recipe
from ...plots.comparisons import Comparison, draw_comparisons
from ...plots.labelling import labelled
from ...reporting.summary import Reportable, Summary


@dataclass(frozen=True)
class Finding:
    """The outcome of one check. Its words are shown only if it is found, or was not made."""

    check: str
    term: str = ""
    status: str = "not checked"  # or "found", or "ok"
    size: float = np.nan
    p_value: float = np.nan
    message: str = ""
    remedy: str = ""

    @property
    def found(self) -> bool:
        return self.status == "found"

    @property
    def text(self) -> str:
        return f"{self.message} {self.remedy}".strip()


def judged(
    check: str, term: str, found: Any, size: float, p_value: float, message: str, remedy: str
) -> Finding:
    if found:
        return Finding(check, term, "found", float(size), float(p_value), message, remedy)
    return Finding(check, term, "ok", float(size), float(p_value))


def not_checked(check: str, reason: str) -> list[Finding]:
    return [Finding(check, message=reason)]


@dataclass(frozen=True, repr=False, eq=False)
class CheckReport(Reportable):
    """What ``check()`` returns. It prints as text, notebooks show it as HTML, and it pickles."""

    _formula: str
    _findings: list[Finding]
    _comparisons: list[Comparison]
    _recipe: Recipe | None = None

    def tidy(self) -> pd.DataFrame:
        """A row for each check, and for each term that it is made for.

        Returns
        -------
        DataFrame
            Columns ``check``, ``term``, ``status`` (``found``, ``ok`` or ``not checked``),
            ``size``, ``p_value``, ``message`` and ``remedy``. The p-values are not adjusted for
            the number of terms.
        """
        return pd.DataFrame([vars(finding) for finding in self._findings])

    def summary(self) -> Summary:
        """The report, with ``as_text()``, ``as_html()`` and ``as_latex()``."""
        facts = {"Formula": self._formula}
        notes = [finding.text for finding in self._findings if finding.found]
        notes = notes or ["No departure is both clear and large. Small data can hide large ones."]
        for check in dict.fromkeys(finding.check for finding in self._findings):
            own = [finding for finding in self._findings if finding.check == check]
            terms = [finding.term for finding in own if finding.found]
            verdict = f"FOUND: {', '.join(terms)}".removesuffix(": ") if terms else own[0].status
            facts[check.capitalize()] = verdict
            if verdict == "not checked":
                notes.append(f"{check.capitalize()} was not checked: {own[0].message}")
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
