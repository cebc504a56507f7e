"""The checks that all models share, around those that each supplies."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ...diagnostics import Diagnostic
from ...formula.design import Design
from ...formula.subjects import has_split_subjects, joined_rows
from ...inference.curve_model import ResultsWithCurves
from ...inference.results import RegressionResults
from .covariates import form, form_pictures, influence
from .curves import GroupCurves
from .exposure import RowExposure, Stretches
from .report import CheckReport, not_checked

_CHECKS = ("form", "constant ratio", "spread", "plateau", "rounding", "influence", "curves")
_FEWEST_EVENTS = 10
# A summary looks at so many events and as many other rows. A departure that matters is clear there.
_ROWS_FOR_NOTES = 4000
_STRATA_FOR_NOTES = 50  # each costs a call, and matched sets cannot be thinned


class ModelChecks(RegressionResults, ResultsWithCurves):
    _remedy_for_curves = ""

    def _stretches(self, exposure: RowExposure) -> Stretches:
        raise NotImplementedError

    def _own_findings(self, stretches: Stretches, for_notes: bool) -> list[Diagnostic]:
        """On a constant ratio, spread, a plateau and rounding."""
        raise NotImplementedError

    @property
    def _dfbeta(self) -> np.ndarray:
        """How far each row moves each coefficient."""
        raise NotImplementedError

    @property
    def _why_unchecked(self) -> str | None:
        if not self._has_converged:
            return "the fit did not converge."
        if not np.isfinite(self._params).all():
            return "a coefficient is infinite."
        if self._counts @ self._design.event < _FEWEST_EVENTS:
            return f"fewer than {_FEWEST_EVENTS} rows have an event."
        return None

    @property
    def _why_only_influence(self) -> str | None:
        """Why the rows' expected events, which all other checks need, are not available."""
        return None

    @cached_property
    def _checked_design(self) -> Design:
        """The rows as they were before any needless splitting, which must change no finding."""
        design = joined_rows(self._design)
        if design is self._design or design.start is None or has_split_subjects(design):
            return design
        origin = -np.inf if design.recipe.scale.base else 0
        entry = self._curves.survival(design.rows_for(None), np.zeros((1, 1)))
        is_from_origin = np.all(design.start == origin) and np.all(entry == 1)
        return replace(design, start=None) if is_from_origin else design

    @cached_property
    def _check_notes(self) -> list[str]:
        if self._why_unchecked or self._why_only_influence:
            return []
        if len(self._design.recipe.strata) > _STRATA_FOR_NOTES:
            return []
        exposure = RowExposure.of(
            self._checked_design, self._curves, self._is_robust, _ROWS_FOR_NOTES
        )
        stretches = self._stretches(exposure)
        findings = form(stretches) + self._own_findings(stretches, for_notes=True)
        gaps = GroupCurves(exposure).findings(self._remedy_for_curves, only_found=True)
        findings += sorted(gaps, key=lambda gap: (gap.found, gap.size))[-1:]
        return [str(finding) for finding in findings if finding.found]

    def check(self) -> CheckReport:
        """Check the model's assumptions, and say what each departure means and how to mend it.

        It covers each covariate's form, a constant ratio over time, the error's spread, a plateau,
        rounded times, influential rows, and fitted against observed curves by group. A departure is
        reported only if it is both clear and large. Nothing is random, and nothing is refitted.
        With ``id=``, influence is that of whole subjects.

        Returns
        -------
        CheckReport
            It prints in plain words, and has ``tidy()`` and ``plot()``.
        """
        design = self._design
        if reason := self._why_unchecked:
            findings = [finding for name in _CHECKS for finding in not_checked(name, reason)]
            return CheckReport(design.recipe.formula, findings, [])
        of_influence = influence(
            design, self._dfbeta / np.outer(self._counts, self._standard_errors)
        )
        if reason := self._why_only_influence:
            findings = [
                finding
                for name in _CHECKS
                for finding in (of_influence if name == "influence" else not_checked(name, reason))
            ]
            return CheckReport(design.recipe.formula, findings, [], design.recipe)
        exposure = RowExposure.of(self._checked_design, self._curves, self._is_robust, None)
        stretches, curves = self._stretches(exposure), GroupCurves(exposure)
        findings = [
            *form(stretches),
            *self._own_findings(stretches, for_notes=False),
            *of_influence,
            *curves.findings(self._remedy_for_curves, only_found=False),
        ]
        findings.sort(key=lambda finding: _CHECKS.index(finding.code))
        pictures = curves.pictures() + form_pictures(stretches)
        return CheckReport(design.recipe.formula, findings, pictures, design.recipe)
