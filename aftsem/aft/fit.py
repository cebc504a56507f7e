"""From a design to the result of `aftsem`, by any of its methods."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from ..errors import AftsemError, check_choice, check_count
from ..formula.design import Design, Needs
from ..inference.extreme_rows import extreme_rows_notes
from ..inference.options import Options
from ..inference.parallel import Runner, Seed, generator
from ..inference.robust import fractional_counts
from .checks import notes
from .control import AftsemControl
from .fitting.method import Request
from .methods import METHODS
from .options import control_for
from .results import AftsemResults


@dataclass(frozen=True, kw_only=True)
class AftOptions(Request, Options):
    @classmethod
    def checked(
        cls,
        *,
        method: str,
        control: AftsemControl | Mapping[str, Any] | None,
        resample: int,
        seed: Seed,
        ties: str | None = None,
        corstr: str = "independence",
        inference: str = "wald",
        **others: Any,
    ) -> Self:
        """From the arguments as a user writes them."""
        check_choice("method", method, METHODS)
        if isinstance(ties, str) and ties == "NULL":  # as on the help page of R's aftsem
            ties = None
        if ties is not None:
            check_choice("ties", ties, ("jitter",))
        check_choice("corstr", corstr, ("independence", "exchangeable"))
        check_choice("inference", inference, ("wald", "score"))
        check_count("resample", resample, 0)
        if resample == 1:
            raise AftsemError(
                "resample=1 gives no variance. Use a few hundred, or 0 for standard errors by "
                "formula."
            )
        return cls(
            method=method,
            control=control_for(method, control),
            ties=ties,
            corstr=corstr,
            inference=inference,
            resample=resample,
            seed=None if seed is None else generator(seed),
            **others,
        )

    @property
    def needs(self) -> Needs:
        return Needs("The AFT model", METHODS[self.method].takes, by_method=True)

    def for_refits(self, has_robust_errors: bool) -> Self:
        if self.control.heller_variance or self.control.r_compatible:
            return self  # robust= would select another variance formula
        return super().for_refits(has_robust_errors)

    def for_bootstrap(self, rng: np.random.Generator) -> Self:
        return replace(self, control=replace(self.control, variance_estimation=False))

    def fit(self, design: Design) -> AftsemResults:
        fit, cautions = METHODS[self.method].of(design, self).with_uncertainty(self)
        problem, failure = fit.problem, fit.failure()
        covariance = fit.covariance_of_params(fit.uncertainty.covariance)
        cautions = fractional_counts(design, self.is_robust(design)) + cautions
        cautions += notes.cautions(fit, covariance)
        cautions += extreme_rows_notes(problem.design, partial(fit.residuals, "martingale"))
        lost = problem.without_variance(covariance)
        return AftsemResults(
            _design=problem.design,
            _diagnostics=cautions + failure + notes.about_weights(fit),
            _options=replace(self, binit="auto", resample=0, seed=None, runner=Runner()),
            _params=problem.to_user(fit.beta),
            _covariance=np.where(lost | lost[:, None], np.nan, covariance),
            cov_type=fit.uncertainty.cov_type,
            converged=not failure,
            _fit=fit,
        )
