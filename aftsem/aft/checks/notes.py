"""What the user of any method must be told. Each function gives its messages, or none."""

from __future__ import annotations

from itertools import compress

import numpy as np

from ...diagnostics import Diagnostic, note, warning
from ...errors import listing
from ...formula.checks import infinite_coefficient_warning
from ...formula.design import Design
from ...formula.response import looks_like_raw_time
from ..fitting.method import Estimate, Method
from ..fitting.problem import Problem
from ..methods.buckley import Buckley
from ..ranks.method import RankMethod
from .rounding import rounded_times


def cautions(fit: Method, covariance: np.ndarray) -> list[Diagnostic]:
    """The warnings of a new fit. `covariance` is that of the user's coefficients."""
    problem = fit.problem
    found = raw_time(problem.design)
    if problem.separation is not None:
        found.append(infinite_coefficient_warning(problem.design, problem.infinite))
    found += _zero_variances(fit, covariance) + _single_units(fit, covariance)
    return found + rounding_warnings(fit) + fit.cautions()


def raw_time(design: Design) -> list[Diagnostic]:
    time = design.recipe.surv.time
    if not looks_like_raw_time(time, design.time):
        return []
    return [
        warning(
            "raw time",
            f"{time.text!r} looks like raw time, and is modelled as it stands.",
            f"For the usual AFT model, write Surv(log({time.text}), ...). To keep the raw scale "
            f"without this warning, write Surv(I({time.text}), ...).",
        )
    ]


def rounding_warnings(fit: Method) -> list[Diagnostic]:
    if isinstance(fit, RankMethod):
        return rounded_times(fit)
    if not isinstance(fit.problem, Problem):
        return []
    # Rounding moves the other estimates about as far as it would move plain least squares.
    return rounded_times(
        Buckley(
            name="buckley",
            problem=fit.problem,
            control=fit.control,
            rule=fit.beta,
            start=fit.beta,
            estimate=Estimate(fit.beta, 0, True),
            uncertainty=fit.uncertainty,
        )
    )


def _zero_variances(fit: Method, covariance: np.ndarray) -> list[Diagnostic]:
    names = list(compress(fit.problem.design.names, fit.problem.without_variance(covariance)))
    if not names:
        return []
    return [
        warning(
            "zero variance",
            f"No standard error is given for {listing(names)}: it comes out as zero. The fit is "
            "perfect, or there are too few clusters or distinct times to show any variation.",
            "",
            names,
        )
    ]


def _single_units(fit: Method, covariance: np.ndarray) -> list[Diagnostic]:
    """Coefficients that one row or cluster decides, so that no robust variance exists."""
    if fit.uncertainty.hidden is None:
        return []
    hidden = np.diag(fit.covariance_of_params(fit.uncertainty.hidden))
    names = np.array(fit.problem.design.names)[hidden > np.diag(covariance) / 2]
    if not names.size:
        return []
    if fit.problem.design.cluster is None:
        return [
            warning(
                "single row",
                f"The estimate for {listing(names)} rests on one row, so its standard error is "
                "the model's and not a robust one.",
                "Merge rare levels, or look for an outlying value.",
                names,
            )
        ]
    return [
        warning(
            "single cluster",
            f"The estimate for {listing(names)} rests on one cluster. Its standard error treats "
            "that cluster's rows as independent, and may be far too small.",
            "Merge rare levels, or remove the term.",
            names,
        )
    ]


def about_weights(fit: Method) -> list[Diagnostic]:
    weights, cluster = fit.problem.design.weights, fit.problem.design.cluster
    if weights is None or fit.counts_rows or cluster is not None or np.any(weights % 1):
        return []
    return [
        note(
            "sampling weights",
            "The weights are read as sampling weights.",
            "If they count rows, pass robust=False.",
        )
    ]
