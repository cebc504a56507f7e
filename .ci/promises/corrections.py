"""The results that a release gave wrongly, and that today's code is therefore free to change.

Each entry names one correction. It exempts no more calls and columns than that correction reaches,
and the check fails if it exempts nothing.
"""

import re
from dataclasses import dataclass
from typing import Any

import pandas as pd

# The columns that hold a standard error, or that follow from one.
UNCERTAINTY = ("std_error", "statistic", "p_value", "conf_low", "conf_high")

# Regular expressions for the labels of program.py, and for the calls on them.
RANK_AND_LEAST_SQUARES = (
    "buckley|jin|gehan|gehan-poly|gehan-heller|logrank|prentice|learned|smooth bases|own function"
    "|dates|resampled|clustered|no errors|infinite"
)
OTHER_AFT_FITS = "as in R|counts|exchangeable|zoned dates|(kernel|buckley-local|buckley-weighted).*"
LIKELIHOOD_FITS = "(spline|survreg|exponential|lognormal|loglogistic|gaussian).*"
STANDARD_ERRORS = (
    "bse|cov_params|tvalues|pvalues|conf_int|tidy|time_ratios|table|t_test|wald_test(_terms)?"
)
PREDICTION_LIMITS = "(predict.*|adjusted_survival) with an interval|contrast"


@dataclass(frozen=True)
class Correction:
    result: str
    last_release: int  # that gave the wrong result: 1 for 0.1.0, and so on
    labels: str
    calls: str
    columns: tuple[str, ...] = ()  # in a table that has any of these, the others must not change
    saved_too: bool = False  # it is computed when asked for, so a saved fit's changes as well

    def covers(
        self, release: int, origin: str, label: str, name: str, keys: tuple[str, ...]
    ) -> bool:
        call = name + " with an interval" * ("interval" in keys)
        return bool(
            release <= self.last_release
            and (self.saved_too or origin == "new")
            and re.fullmatch(self.labels, label)
            and re.fullmatch(self.calls, call)
        )

    def rest(self, answer: Any) -> pd.DataFrame | None:
        """The part of an answer that the correction leaves as it was."""
        if not isinstance(answer, pd.DataFrame) or "estimate" not in answer.columns:
            return None
        kept = ~answer.columns.get_level_values(0).isin(self.columns)
        return answer.loc[:, kept] if self.columns else None


CORRECTIONS = [
    Correction(
        "Standard errors were too small for skewed covariates, rare levels and few clusters.",
        1,
        RANK_AND_LEAST_SQUARES,
        f"{STANDARD_ERRORS}|df_resid|beta_star",
        UNCERTAINTY,
    ),
    Correction(
        "The tests of fit did not hold their level, and have other null distributions.",
        1,
        f"{RANK_AND_LEAST_SQUARES}|as in R|differences",
        "gof|statistic|pvalue|resample",
        saved_too=True,
    ),
    Correction(
        "Default standard errors made no allowance for a model that does not fit.",
        2,
        RANK_AND_LEAST_SQUARES,
        STANDARD_ERRORS,
        UNCERTAINTY,
    ),
    Correction(
        "The limits of an AFT model's predictions were too short at the edge of the data.",
        2,
        f"{RANK_AND_LEAST_SQUARES}|{OTHER_AFT_FITS}|{LIKELIHOOD_FITS}",
        PREDICTION_LIMITS,
        UNCERTAINTY,
        saved_too=True,
    ),
    Correction(
        "So were those of the adjusted curves and contrasts that come from them.",
        2,
        "adjusted|contrast",
        "copy",
        UNCERTAINTY,
    ),
    Correction(
        "A censored row with the largest residual had the leverage of an event.",
        2,
        "learned|dates|infinite",
        "leverage",
        saved_too=True,
    ),
    Correction(
        "The threshold of leverage counted rows, where the weights count events.",
        2,
        "counts|.*, counts, no errors",
        "leverage",
        saved_too=True,
    ),
    Correction(
        "The unequal bandwidths of method='kernel' biased it where follow-up ends on one day.",
        2,
        "kernel.*|compare",
        ".*",
    ),
    Correction(
        "The spline's standard errors made no allowance for slopes that move with the smoothing.",
        3,
        "spline(, weights, clusters)?",
        f"{STANDARD_ERRORS}|{PREDICTION_LIMITS}|ancillary",
        UNCERTAINTY,
    ),
    Correction(
        "Nor did the adjusted curves and contrasts of that spline fit.",
        3,
        "adjusted|contrast",
        "copy",
        UNCERTAINTY,
    ),
    Correction("Nor did its table.", 3, "table", "as_frame", UNCERTAINTY),
    Correction("Nor did its checks, which count in standard errors.", 3, "spline", "check"),
    Correction(
        "Nor did its refits.",
        3,
        "spline",
        "subgroups",
        (*UNCERTAINTY, "p_interaction"),
        saved_too=True,
    ),
    Correction(
        "Newton's steps towards an infinite Cox coefficient are no longer counted.",
        2,
        "coxph, infinite",
        "iters",
    ),
    Correction(
        "Newton's steps towards an infinite Fine-Gray coefficient are no longer counted.",
        3,
        "crr, infinite",
        "iters",
    ),
    Correction(
        "The table of a cure model left out the effects on cure. They follow its earlier rows.",
        3,
        "survreg, cure",
        "table",
        saved_too=True,
    ),
    Correction(
        "The spread and the constant ratio of a cure model were not checked.",
        3,
        "survreg, cure",
        "check",
        saved_too=True,
    ),
]
