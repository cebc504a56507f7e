"""Run the checks that all models share, and those that each kind of model supplies."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import replace
from typing import ClassVar

import numpy as np

from ...diagnostics import Diagnostic
from ...formula.design import Design
from ...formula.subjects import has_split_subjects, joined_rows
from ...inference.record import Record
from ...thresholds import FEWEST_EVENTS_TO_CHECK
from .covariates import form, influence
from .curves import GroupCurves
from .exposure import RowExposure, Stretches
from .interactions import interactions
from .outliers import outlying_times
from .pictures import flagged_curve_panels, form_panels, interaction_panels
from .report import CheckReport, not_checked

_CHECKS = (
    "form",
    "interaction",
    "constant ratio",
    "spread",
    "plateau",
    "rounding",
    "influence",
    "curves",
)
# A summary looks at so many events and as many other rows. A departure that matters is clear there.
_ROWS_FOR_NOTES = 4000
_ROWS_FOR_INTERACTIONS = 20_000  # likewise, and more because the level is divided among the pairs
_STRATA_FOR_NOTES = 50  # each costs a call, and matched sets cannot be thinned


def _why_unchecked(fit: Record) -> str | None:
    if not fit.converged:
        return "the fit did not converge."
    if not np.isfinite(fit.params).all():
        return "a coefficient is infinite."
    if fit.counts @ fit.design.event < FEWEST_EVENTS_TO_CHECK:
        return f"fewer than {FEWEST_EVENTS_TO_CHECK} rows have an event."
    return None


def _checked_design(fit: Record) -> Design:
    """The rows as they were before any needless splitting, which must change no finding."""
    design = joined_rows(fit.design)
    if design is fit.design or design.start is None or has_split_subjects(design):
        return design
    origin = -np.inf if design.recipe.scale.base else 0
    entry = fit.curves.survival(design.rows_for(None), np.zeros((1, 1)))
    is_from_origin = np.all(design.start == origin) and np.all(entry == 1)
    return replace(design, start=None) if is_from_origin else design


def _further_warnings(fit: Record, findings: list[Diagnostic]) -> tuple[Diagnostic, ...]:
    """The warnings of the fit that no finding repeats."""
    found = {finding.code for finding in findings if finding.found}
    return tuple(
        diagnostic
        for diagnostic in fit.design.diagnostics + fit.of_fit
        if diagnostic.severity in ("warning", "failure") and diagnostic.code not in found
    )


class ModelChecks(ABC):
    """A kind of model supplies the abstract members, and its record holds the object."""

    advice_on_curves: ClassVar[str]

    @abstractmethod
    def stretches(self, exposure: RowExposure) -> Stretches: ...

    @abstractmethod
    def findings(
        self, fit: Record, design: Design, stretches: Stretches, for_notes: bool
    ) -> list[Diagnostic]:
        """The checks of a constant ratio, spread, a plateau and rounding."""

    @abstractmethod
    def dfbeta(self) -> np.ndarray:
        """How far each row moves each coefficient."""

    def advice_on_terms(self, design: Design, labels: Iterable[str]) -> str:
        """What to say first, where the groups of these terms differ by more than the model lets."""
        return ""

    def why_no_curves(self) -> str | None:
        """Why fitted curves cannot be judged against observed ones."""
        return None

    def why_no_exposure(self, design: Design) -> str | None:
        """Why the rows' expected events, on which the checks rest, are not available."""
        return None

    def _curve_findings(self, curves: GroupCurves, only_found: bool) -> list[Diagnostic]:
        design = curves.exposure.design
        if reason := self.why_no_curves():
            return not_checked("curves", reason)
        return [
            replace(finding, advice=self.advice_on_terms(design, finding.terms) + finding.advice)
            if finding.found
            else finding
            for finding in curves.findings(self.advice_on_curves, only_found)
        ]

    def notes(self, fit: Record) -> list[Diagnostic]:
        """The findings that are cheap enough for every summary."""
        if _why_unchecked(fit) or len(fit.design.recipe.strata) > _STRATA_FOR_NOTES:
            return []
        design = _checked_design(fit)
        if self.why_no_exposure(design):
            return []
        exposure = RowExposure.of(design, fit.curves, fit.has_sampling_weights, _ROWS_FOR_NOTES)
        stretches = self.stretches(exposure)
        findings = form(stretches, design)
        findings += self.findings(fit, design, stretches, for_notes=True)
        gaps = self._curve_findings(GroupCurves(exposure), only_found=True)
        findings += sorted(gaps, key=lambda gap: (gap.found, gap.size))[-1:]
        return [finding for finding in findings if finding.found]

    def _interactions(self, fit: Record, stretches: Stretches) -> list[Diagnostic]:
        design = stretches.exposure.design
        exposure = RowExposure.of(
            design, fit.curves, fit.has_sampling_weights, _ROWS_FOR_INTERACTIONS
        )
        return interactions(stretches if exposure.design is design else self.stretches(exposure))

    def report(self, fit: Record) -> CheckReport:
        recipe, pictures = fit.design.recipe, []
        design = _checked_design(fit)
        if reason := _why_unchecked(fit) or self.why_no_exposure(design):
            findings = [not_checked(name, reason)[0] for name in _CHECKS]
        else:
            is_known = np.isfinite(fit.standard_errors) & (fit.standard_errors > 0)
            std_errors = np.where(is_known, fit.standard_errors, np.nan)
            shifts = self.dfbeta() / np.outer(fit.counts, std_errors)
            findings = influence(fit.design, shifts)
            exposure = RowExposure.of(design, fit.curves, fit.has_sampling_weights, None)
            stretches, curves = self.stretches(exposure), GroupCurves(exposure)
            findings += form(stretches, design)
            findings += self.findings(fit, design, stretches, for_notes=False)
            findings += self._curve_findings(curves, only_found=False)
            findings += self._interactions(fit, stretches)
            if fit.is_accelerated:
                findings += outlying_times(fit, design, shifts)
            pictures = flagged_curve_panels(curves.pictures(), recipe.coding.members, findings)
            pictures += form_panels(stretches, findings)
            pictures += interaction_panels(stretches, curves.groups, findings)
            pictures.sort(key=lambda picture: not picture.found)
        findings.sort(key=lambda finding: _CHECKS.index(finding.code))
        return CheckReport(
            recipe.formula, findings, pictures, recipe, _further_warnings(fit, findings)
        )
