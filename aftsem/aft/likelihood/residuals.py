"""Residuals of a likelihood fit. Each function gives values for all the design's rows."""

from __future__ import annotations

import numpy as np
from scipy import special

from ...errors import AftsemError
from .distributions import Derivatives, Distribution
from .fit import LikelihoodFit
from .log_likelihood import Likelihood, standardised
from .observations import subject_of_rows

DERIVATIVE_NAMES = ["g", "dg", "ddg", "ds", "dds", "dsg"]


def _standardised(fit: LikelihoodFit, response: np.ndarray) -> np.ndarray:
    """The standardised residual at a response of each kept row, on its subject's clock."""
    problem = fit.problem
    data = problem.data.take(subject_of_rows(problem.kept)[0])
    return standardised(data, response * problem.unit, fit.maximum.params)


def _scales(fit: LikelihoodFit) -> np.ndarray:
    rows = fit.problem.kept.rows_for(None)
    return fit.problem.location_and_scale(rows, fit.maximum.params)[1]


def _hazard(distribution: Distribution, u: np.ndarray) -> np.ndarray:
    finite = np.isfinite(u)
    with np.errstate(over="ignore", invalid="ignore"):
        return np.where(
            finite, -distribution.log_survival(np.where(finite, u, 0)).value, np.maximum(u, 0)
        )


def _require_followed_from_zero(fit: LikelihoodFit, kind: str) -> None:
    if fit.problem.design.start is not None:
        raise AftsemError(
            f"{kind.capitalize()} residuals are not defined for start-stop rows, which may enter "
            "late or change their covariates. Use 'martingale', 'cox-snell' or 'dfbeta'."
        )


def _require_no_cure(fit: LikelihoodFit, kind: str) -> None:
    _require_followed_from_zero(fit, kind)
    if fit.problem.data.cure is not None:
        raise AftsemError(
            f"{kind.capitalize()} residuals are not defined with cure=, since a censored row may "
            "never end. Use 'martingale', 'cox-snell' or 'dfbeta'."
        )


def raw(fit: LikelihoodFit) -> np.ndarray:
    _require_followed_from_zero(fit, "raw")
    design = fit.problem.design
    return np.asarray(design.time - fit.fitted(design.rows_for(None)))


def imputed(fit: LikelihoodFit) -> np.ndarray:
    _require_no_cure(fit, "imputed")
    lower, upper = (_standardised(fit, end) for end in fit.problem.kept.ends)
    expected = fit.maximum.distribution.mean_between(lower, upper)
    return fit.problem.on_all_rows((expected - fit.centre) * _scales(fit))


def martingale(fit: LikelihoodFit) -> np.ndarray:
    """For an event in an interval, the mean over it (Farrington 2000)."""
    kept = fit.problem.kept
    distribution = fit.responses(kept.rows_for(None)).error
    assert isinstance(distribution, Distribution)
    lower, upper = (_hazard(distribution, _standardised(fit, end)) for end in kept.ends)
    entry = 0 if kept.start is None else _hazard(distribution, _standardised(fit, kept.start))
    width = upper - lower
    with np.errstate(over="ignore", invalid="ignore"):
        share = np.select([width == 0, width == np.inf], [1, 0], width / np.expm1(width))
    return fit.problem.on_all_rows(share - (lower - entry))


def cox_snell(fit: LikelihoodFit) -> np.ndarray:
    design = fit.problem.design
    if design.bounds is not None:
        raise AftsemError(
            "Cox-Snell residuals need exact or right-censored times. Use the 'martingale' "
            "residuals, and plot_distribution() to check the error's distribution."
        )
    return np.asarray(design.event - martingale(fit))


def _on_last_rows(fit: LikelihoodFit, of_subjects: np.ndarray) -> np.ndarray:
    kept = fit.problem.kept
    values = np.zeros((len(kept), *of_subjects.shape[1:]))
    values[subject_of_rows(kept)[1]] = of_subjects
    return fit.problem.on_all_rows(values)


def _scores(fit: LikelihoodFit) -> np.ndarray:
    maximum = fit.maximum
    return Likelihood(fit.problem.data).contributions(maximum.params, maximum.distribution)[1]


def dfbeta(fit: LikelihoodFit, weighted: bool) -> np.ndarray:
    """With a column for each of the fit's `names`."""
    changes = _scores(fit) @ fit.maximum.inverse @ fit.gradients.T
    if weighted:
        changes *= fit.problem.data.weights[:, None]
    return np.where(np.isfinite(fit.estimates), _on_last_rows(fit, changes), np.nan)


def displacement(fit: LikelihoodFit, kind: str) -> np.ndarray:
    """Escobar and Meeker's (1992) local influence of a row's weight, response or scale."""
    if kind == "ldcase":
        moves = _scores(fit)
    else:
        data, of_rows = fit.problem.data, derivatives(fit, kind)[fit.problem.rows]
        _, _, ddg, _, dds, dsg = of_rows.T
        pair = (ddg * _scales(fit), dsg * _scales(fit)) if kind == "ldresp" else (dsg, dds)
        ones = np.ones((len(data), 1))
        moves = np.hstack(
            [
                np.hstack([ones, columns]) * factor[:, None]
                for columns, factor in zip((data.x, data.spread), pair, strict=True)
            ]
        )
    inverse = fit.maximum.inverse[: moves.shape[1], : moves.shape[1]]
    return _on_last_rows(fit, np.sum(moves @ inverse * moves, axis=1))


def _chain(of_error: Derivatives, u: np.ndarray) -> np.ndarray:
    """A function of u, with its derivatives in the standardised location and the log scale."""
    first, second = of_error.first, of_error.second
    mixed = second * u + first
    return np.array([of_error.value, -first, second, -first * u, mixed * u, mixed])


def _between(distribution: Distribution, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """As `_chain`, for ``log(S(lower) - S(upper))`` with a finite upper end."""
    known = np.isfinite(lower)
    lower = np.where(known, lower, 0)
    start = _chain(distribution.log_survival(lower), lower) * known
    end = _chain(distribution.log_survival(upper), upper)
    gaps = start - end
    with np.errstate(over="ignore"):
        odds = 1 / np.expm1(gaps[0])
    terms = start + odds * gaps
    terms[0] = start[0] + np.log(-np.expm1(-gaps[0]))
    terms[[2, 4, 5]] -= odds * (1 + odds) * gaps[[1, 3, 1]] * gaps[[1, 3, 3]]
    return np.asarray(terms)


def _standard_derivatives(
    distribution: Distribution, lower: np.ndarray, upper: np.ndarray
) -> np.ndarray:
    exact, right = lower == upper, upper == np.inf
    terms, other = np.empty((len(DERIVATIVE_NAMES), len(lower))), ~exact & ~right
    terms[:, exact] = _chain(distribution.log_density(lower[exact]), lower[exact])
    terms[:, right] = _chain(distribution.log_survival(lower[right]), lower[right])
    terms[:, other] = _between(distribution, lower[other], upper[other])
    return terms


def derivatives(fit: LikelihoodFit, kind: str = "matrix") -> np.ndarray:
    """Each row's log-likelihood, and its derivatives in the linear predictor and the log scale."""
    _require_no_cure(fit, kind)
    lower, upper = (_standardised(fit, end) for end in fit.problem.kept.ends)
    terms, scale = _standard_derivatives(fit.maximum.distribution, lower, upper), _scales(fit)
    terms[0] -= np.log(scale) * (lower == upper)
    terms[3] -= lower == upper
    terms[[1, 2, 5]] /= np.array([scale, scale**2, scale])
    return fit.problem.on_all_rows(terms.T)


def working(fit: LikelihoodFit) -> np.ndarray:
    terms = derivatives(fit, "working")
    with np.errstate(invalid="ignore"):
        return np.asarray(-terms[:, 1] / terms[:, 2])


def _likeliest_shift(
    distribution: Distribution, lower: np.ndarray, upper: np.ndarray
) -> np.ndarray:
    """The shift that maximises a row's likelihood; with one open end, that to the other."""
    shift = np.where(np.isfinite(lower), lower, upper)
    inner = np.isfinite(lower) & np.isfinite(upper) & (lower < upper)
    width = upper[inner] - lower[inner]
    # The density is then the same at both ends.
    skew = distribution.skew
    shift[inner] += np.log(special.exprel(skew * width)) / skew if skew else width / 2
    return shift


def response(fit: LikelihoodFit) -> np.ndarray:
    """In time itself."""
    _require_followed_from_zero(fit, "response")
    problem, design = fit.problem, fit.problem.design
    lower, upper = (_standardised(fit, end) for end in problem.kept.ends)
    shift, best = _likeliest_shift(fit.maximum.distribution, lower, upper), design.time.copy()
    best[problem.rows] = fit.responses(problem.kept.rows_for(None)).at(shift)
    to_time = design.recipe.scale.to_time
    return np.asarray(to_time(best) - to_time(fit.fitted(design.rows_for(None))))


def deviance(fit: LikelihoodFit) -> np.ndarray:
    _require_no_cure(fit, "deviance")
    distribution = fit.maximum.distribution
    lower, upper = (_standardised(fit, end) for end in fit.problem.kept.ends)
    shift = _likeliest_shift(distribution, lower, upper)
    terms = _standard_derivatives(distribution, lower, upper)
    best = _standard_derivatives(distribution, lower - shift, upper - shift)[0]
    best[np.isinf(lower) | np.isinf(upper)] = 0
    return fit.problem.on_all_rows(np.sign(terms[1]) * np.sqrt(2 * np.maximum(best - terms[0], 0)))


# Those that all AFT fits have.
COMMON_KINDS = {"raw": raw, "imputed": imputed, "martingale": martingale, "cox-snell": cox_snell}
