"""The checks of `check()` that are peculiar to Cox's model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...diagnostics import Diagnostic
from ...formula.design import Design
from ...formula.time_grid import find_grid, rounding_advice
from ...inference.record import Record
from ...numerics.risk_sets.partial_likelihood import Maximum
from ...numerics.whitening import Whitening
from ...prediction.checks.checked import ModelChecks
from ...prediction.checks.covariates import hazard_ratios
from ...prediction.checks.exposure import RowExposure, Stretches
from ...prediction.checks.plateau import plateau
from ...prediction.checks.report import judged, not_checked
from ...thresholds import LARGE_TIED_SHARE


@dataclass(frozen=True)
class CoxChecks(ModelChecks):
    design: Design
    maximum: Maximum
    whitening: Whitening

    advice_on_curves = (
        "check().plot() shows where. Put a grouping variable in strata(), or a number in ns()."
    )

    def stretches(self, exposure: RowExposure) -> Stretches:
        return exposure.by_time()

    def dfbeta(self) -> np.ndarray:
        scores = self.maximum.at.score_residuals(self.design.x - self.whitening.center)
        inverse = self.whitening.covariance(self.maximum.inverse)
        return np.asarray(self.design.row_weights[:, None] * scores @ inverse)

    def findings(
        self, fit: Record, design: Design, stretches: Stretches, for_notes: bool
    ) -> list[Diagnostic]:
        findings = hazard_ratios(stretches)
        if for_notes:
            return findings
        meaning = "Cox's model allows for that, but a mean or a late quantile may not exist."
        return [
            *findings,
            *not_checked("spread", "in Cox's model it shows as a ratio that is not constant."),
            *plateau(stretches.exposure, meaning, "Use predict_rmst() in their place."),
            self._rounding(fit),
        ]

    def _rounding(self, fit: Record) -> Diagnostic:
        risk, event = self.maximum.at.model.risk, self.design.event * fit.counts
        others = (risk.total(event) - 1) / np.maximum(risk.at_risk(fit.counts), 1)
        share = float(others[risk.time_index] @ event / event.sum())
        message = (
            f"The times are coarse: {share:.0%} of those at risk fail at the same time as a "
            "typical event, which draws the hazard ratios towards 1."
        )
        remedy = "Pass ties='efron'."
        found = share > LARGE_TIED_SHARE[fit.settings["ties"]]
        if found and fit.settings["ties"] != "breslow":
            remedy = rounding_advice(find_grid(self.design), "survreg()")
        return judged("rounding", "", found, share, np.nan, message, remedy)
