"""The checks of `check()` that are peculiar to AFT models."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from ...diagnostics import Diagnostic
from ...errors import listing
from ...formula.design import Design
from ...formula.subjects import is_continued
from ...formula.terms import Terms
from ...inference.hypotheses import two_sided
from ...inference.record import Record
from ...prediction.checks.checked import ModelChecks
from ...prediction.checks.covariates import rough_factor, usual_step
from ...prediction.checks.cure_spread import spread_of_uncured
from ...prediction.checks.exposure import MIDDLES, Departure, RowExposure, Stretches, centred
from ...prediction.checks.plateau import plateau
from ...prediction.checks.report import judged, not_checked
from ...thresholds import LARGE_CHANGE, LARGE_SPREAD_RATIO, RATIO_LEVEL, SPREAD_TEST_LEVEL
from ..fitting.fit import AftFit
from ..fitting.method import Method
from ..likelihood.fit import LikelihoodFit
from ..ranks.method import RankMethod
from .notes import rounding_warnings
from .rounding import ROUNDING, rounding_finding
from .spread import spread_evidence
from .stratifying import strata_advice
from .units import has_small_strata

_ROUND_OFF = 1e-7


def _strata_advice(fit: AftFit, design: Design, labels: Iterable[str]) -> str:
    takes_strata = isinstance(fit, RankMethod) and "strata" in fit.takes
    return strata_advice(design, labels) if takes_strata else ""


def _likelihood_remedy(argument: str, has_error_strata: bool) -> str:
    remedy = (
        f"To allow for it, pass {argument} to survreg(), which takes the time itself, or to "
        "aftsem() with method='spline', which takes its logarithm"
    )
    return remedy + (", with the strata entered as a factor." if has_error_strata else ".")


def aft_plateau(exposure: RowExposure, has_error_strata: bool = False) -> list[Diagnostic]:
    if exposure.design.cure is not None:
        return not_checked("plateau", "the model allows for one.")
    meaning = "Some may never have the event."
    if names := exposure.design.names:
        meaning += (
            " A time ratio can delay events but not prevent them, so the effects of "
            f"{listing(names, 20)}, their intervals and the late predictions are in doubt."
        )
    terms = " + ".join(node.text for node in exposure.design.recipe.terms.variables) or "1"
    remedy = _likelihood_remedy(f"cure={'~ ' + terms!r}", has_error_strata)
    return plateau(exposure, meaning, remedy, within_strata=has_error_strata)


def _spread_by_likelihood(fit: LikelihoodFit, stretches: Stretches) -> Departure:
    """With a the slope of the error's log hazard at u, a shift of the error lowers that by a, and
    a rise of its log spread by ``1 + u a``.
    """
    exposure, error = stretches.exposure, fit.maximum.distribution
    middle = exposure.event_quantiles((exposure.clock[1] + exposure.clock[2]) / 2, MIDDLES)
    u = error.inverse_survival(np.exp(-np.clip(middle, 1e-12, 30)))
    log_survival = error.log_survival(u)
    slope, design = log_survival.second / log_survival.first, exposure.design
    fitted = [(design.x, -slope)]
    if design.spread is not None:
        fitted.append((design.spread, -1 - u * slope))
    return stretches.tests(fitted, [(design.x, -1 - u * slope)])[0]


def _spread(fit: AftFit, stretches: Stretches) -> Departure | None:
    """Its slopes are those of the log spread, in the user's columns."""
    if stretches.exposure.design.cure is not None:
        return spread_of_uncured(stretches.exposure, fit.fitted(stretches.exposure.rows))
    if isinstance(fit, LikelihoodFit):
        return _spread_by_likelihood(fit, stretches)
    assert isinstance(fit, RankMethod)
    if (evidence := spread_evidence(fit)) is None:
        return None
    matrix = fit.problem.reduced.matrix
    covariance = matrix @ evidence.covariance @ matrix.T
    return Departure(evidence.test.pvalue, matrix @ evidence.slopes, covariance, np.nan)


def _term_text(terms: Terms, term: Iterable[int]) -> str:
    return ":".join(terms.variables[k].text for k in term)


def _spread_remedy(fit: AftFit, design: Design, evidence: np.ndarray) -> str:
    """`evidence` is positive for the columns concerned, and largest for the clearest."""
    recipe, present = design.recipe, design.recipe.spread_terms
    wanted = [_term_text(present, term) for term in present.terms] if present else []
    for term, indices in zip(recipe.terms.terms, recipe.coding.term_columns.values(), strict=True):
        if evidence[indices].any():
            wanted += [recipe.terms.variables[k].text for k in term]
            wanted.append(_term_text(recipe.terms, term))  # an interaction, after its parts
    if fit.has_error_strata:
        wanted += [f"factor({node.text})" for node in recipe.terms.specials["strata"]]
    spread = "~ " + " + ".join(dict.fromkeys(wanted))
    of_terms = {
        label: evidence[k].max(initial=0) for label, k in recipe.coding.term_columns.items()
    }
    labels = sorted(filter(of_terms.__getitem__, of_terms), key=of_terms.__getitem__, reverse=True)
    remedy = _likelihood_remedy(f"spread={spread!r}", fit.has_error_strata)
    return _strata_advice(fit, design, labels) + remedy


def spread_and_ratios(fit: AftFit, stretches: Stretches, for_notes: bool) -> list[Diagnostic]:
    """One score serves both: where a covariate widens the error, its time ratio grows with time."""
    exposure, design = stretches.exposure, stretches.exposure.design
    test, reason = None, "this method lets the spread, and so the time ratios, change."
    if not design.names:
        reason = "the model has no coefficients."
    elif isinstance(fit, (LikelihoodFit, RankMethod)):
        test, reason = _spread(fit, stretches), "there are too few clusters or events."
    if test is None:
        return not_checked("constant ratio", reason) + not_checked("spread", reason)
    standard_errors = np.sqrt(np.maximum(np.diag(test.covariance), 0))
    # A column that spread= already has is not tested: its slope and standard error are round-off.
    scaled = standard_errors * design.x.std(axis=0)
    is_tested = scaled > _ROUND_OFF * scaled.max()
    z = np.abs(test.slopes) / np.where(is_tested, standard_errors, np.inf)
    x = design.x
    if fit.has_error_strata:  # which allow for any difference between them
        x = centred(x, exposure.weights, design.strata)
    scatter = np.atleast_2d(np.cov(x.T, aweights=exposure.weights, ddof=0))
    # The log spread's variance over the rows, less noise.
    size = np.sqrt(max(test.slopes @ scatter @ test.slopes - np.sum(scatter * test.covariance), 0))
    involved = z >= min(2, z.max())
    message = (
        f"The error's spread differs with {listing(np.array(design.names)[involved], 20)}, "
        f"typically by a factor of {np.exp(size):.2f}. That is enough to bias the estimates and "
        "their standard errors."
    )
    found = test.p_value < SPREAD_TEST_LEVEL and size > np.log(LARGE_SPREAD_RATIO)
    remedy = _spread_remedy(fit, design, np.where(involved, 1 + z, 0))
    findings = [judged("spread", "", found, size, test.p_value, message, remedy)]
    if for_notes:
        return findings
    early, late = exposure.event_quantiles(
        design.time - fit.fitted(exposure.rows), MIDDLES[[0, -1]]
    )
    base = design.recipe.scale.base
    width = (late - early) * np.log(base) if base else (late - early) / design.time.std()
    for k, name in enumerate(design.names):
        step, unit = usual_step(design.x[:, k])
        change, p_value = test.slopes[k] * step * width, max(two_sided(z[k]), test.p_value)
        amount, p_value = rough_factor(change), p_value if is_tested[k] else np.nan
        message = (
            f"The {'time ratio' if base else 'effect'} of {name!r}{unit} "
            f"{'rises' if change > 0 else 'falls'} by "
            f"{amount if base else f'{abs(change):.1f} standard deviations of the response'} from "
            "the early events to the late ones. Its coefficient is an average of the two."
        )
        found = p_value < RATIO_LEVEL / len(z) and abs(change) > LARGE_CHANGE
        remedy = _spread_remedy(fit, design, np.arange(len(z)) == k)
        remedy += " crq() gives the effect on each quantile."
        findings.append(
            judged("constant ratio", name, found, abs(change), p_value, message, remedy)
        )
    return findings


@dataclass(frozen=True)
class AftChecks(ModelChecks):
    estimator: AftFit
    changes: Callable[[], np.ndarray]

    advice_on_curves = (
        "check().plot() shows where. Try method='spline' with spread= or cure=, crq() for an "
        "effect on each quantile, or coxph() with strata()."
    )

    def stretches(self, exposure: RowExposure) -> Stretches:
        return exposure.by_residual()

    def dfbeta(self) -> np.ndarray:
        return self.changes()

    def advice_on_terms(self, design: Design, labels: Iterable[str]) -> str:
        return _strata_advice(self.estimator, design, labels)

    def why_no_curves(self) -> str | None:
        fit = self.estimator
        if isinstance(fit, RankMethod) and has_small_strata(fit.sample):
            return "strata this small have curves too coarse to give expected events. Use gof()."
        return None

    def why_no_exposure(self, design: Design) -> str | None:
        if is_continued(design).any():
            return "a subject's rows share one clock. Compare larger models by anova()."
        return None

    def findings(
        self, fit: Record, design: Design, stretches: Stretches, for_notes: bool
    ) -> list[Diagnostic]:
        estimator, standard_errors = self.estimator, fit.standard_errors
        of_fit = [diagnostic for diagnostic in fit.of_fit if diagnostic.code == ROUNDING]
        needs_variance = design.many_ties and not for_notes and not estimator.uncertainty.known
        if needs_variance and isinstance(estimator, Method):
            complete = replace(estimator, uncertainty=estimator.known_uncertainty)
            covariance = complete.covariance_of_params(complete.uncertainty.covariance)
            standard_errors = np.sqrt(covariance.diagonal())
            of_fit = of_fit or rounding_warnings(complete)
        findings = aft_plateau(stretches.exposure, estimator.has_error_strata)
        rounded = rounding_finding(design, standard_errors, of_fit)
        if not (for_notes and of_fit):
            findings += rounded
        # Rounding blurs short log times more than long ones, which passes for unequal spread.
        # A likelihood's test is withheld only where exact times lie on an even grid.
        on_grid = not np.isnan(rounded[0].size)
        if rounded[0].found and (on_grid or not isinstance(estimator, LikelihoodFit)):
            reason = "rounded times alone can make it seem to change."
            return findings + not_checked("constant ratio", reason) + not_checked("spread", reason)
        return findings + spread_and_ratios(self.estimator, stretches, for_notes)
