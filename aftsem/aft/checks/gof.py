"""The tests of fit, by name."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from ...errors import AftsemError, check_choice, check_count
from ..fitting.method import Method, Request
from ..methods.gehan import Gehan
from ..ranks.method import RankMethod
from .contrasts import distance_test, residual_means_test
from .covariate import find_covariate
from .cumulative import Flips, form_test, link_test, omnibus_test
from .null import NullDistribution
from .result import GofResult, not_testable
from .rounding import rounded_times
from .spread import spread_test
from .units import unit_groups

KINDS = ("distance", "residual-means", "form", "link", "omnibus", "spread")
_FEWEST_UNITS = 6  # with fewer, no pattern of signs is as rare as 5%


def why_untestable(fit: Method) -> str | None:
    design = fit.problem.design
    if not fit.has_one_distribution:
        return (
            f"gof() assumes one error distribution for all rows, and method={fit.name!r} does "
            "not. Check this fit with plot_residuals('imputed') and plot_cox_snell(by=...). To "
            "test whether one distribution is enough, call gof('spread') on a fit with "
            "method='buckley'."
        )
    if any(part is not None for part in (design.bounds, design.start, design.spread, design.cure)):
        return (
            "gof() and leverage() need exact or right-censored times, followed from time 0, "
            "without spread= or cure=. Test a term's form or an unequal spread with anova(), "
            "against a fit with ns() or spread=, and look at the "
            "'martingale' and 'dfbeta' residuals."
        )
    return None


def by_ranks(fit: Method) -> RankMethod:
    """The fit, or else Gehan's: on plain data it is the same model, so its checks serve."""
    if isinstance(fit, RankMethod):
        return fit
    return Gehan.of(fit.problem.design, Request(method="gehan", robust=fit.uncertainty.robust))


def run_test(fit: RankMethod, kind: str, covariate: Any, groups: int, draws: Flips) -> GofResult:
    check_choice("test", kind, KINDS)
    check_count("resample", draws.count, 10, bytes_each=8)
    if kind not in ("residual-means", "form", "spread") and covariate is not None:
        raise AftsemError(f"The {kind!r} test is about the whole model, and takes no covariate=.")
    if kind == "distance":
        return distance_test(fit)
    design, rows = fit.problem.design, fit.problem.rows
    if kind == "spread":
        test = spread_test(
            fit, None if covariate is None else find_covariate(design, rows, covariate)
        )
        if test.testable and rounded_times(fit):
            doubt = "These times look rounded, which alone can make this test reject."
            return replace(test, note=f"{test.note} {doubt}")
        return test
    null = NullDistribution(fit.influence(), fit.beta, unit_groups(fit.problem))
    if null.count < _FEWEST_UNITS <= fit.problem.unit_groups.max():
        reason = (
            "The small strata, with any clusters that join them, make too few independent units."
        )
        return not_testable(kind, None, reason)
    if kind == "form":
        return form_test(null, find_covariate(design, rows, covariate), draws)
    if kind == "residual-means":
        check_count("groups", groups, 2)
        return residual_means_test(fit, null, find_covariate(design, rows, covariate), groups)
    return (link_test if kind == "link" else omnibus_test)(fit, null, draws)
