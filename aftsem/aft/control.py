"""Options of the AFT estimators."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ..errors import AftsemError, check_choice, check_count, check_positive
from ..saved import Saved

FEWEST_KNOTS = 5
_MOST_KNOTS = 100  # memory grows with them, and no distribution needs more


@dataclass(frozen=True)
class AftsemControl(Saved):
    """Options of the estimators. A dict with these keys, or R's dotted ones, serves as well.

    Parameters
    ----------
    eps : float
        The forms of ``buckley``, and ``jin``, ``huber``, ``logrank``, ``prentice`` and
        ``gehan-induced``, stop when a step is less than `eps` times the coefficients' length.
    maxiter : int, optional
        The most iterations of those methods, of ``spline`` and ``kernel``, or of the optimiser of
        ``gehan-poly`` and ``gehan-heller``. The default is enough to converge or to find the cycle.
    gehan_eps : float
        The half-width of the interval over which ``gehan-poly`` smooths the corner of the loss.
    optimx_alg : {"BFGS", "L-BFGS-B", "L-BFGS", "Nelder-Mead", "CG"}
        The `scipy.optimize.minimize` method of ``gehan-poly`` and ``gehan-heller``.
    variance_estimation : bool
        False skips the standard errors.
    quantile_method : {"auto", "pfn", "br", "fn"}
        How the Gehan minimum is found: on the pairs that matter (``auto``, ``pfn``), or by
        simplex (``br``) or interior point (``fn``) on all pairs, of which there may be a million.
    use_grad : bool
        False makes the optimiser use finite differences instead of the analytic gradient.
    bandwidth : float or pair of floats, optional
        The bandwidth of ``gehan-heller``, on the response's scale. The default is
        ``s * n**-0.26``, with s the standard deviation of the uncensored residuals at the start.
        ``kernel`` takes two: for the density of the uncensored residuals, and for the risk set.
        That of ``buckley-local`` and ``buckley-weighted`` is in standard deviations of the linear
        predictor.
    r_compatible : bool
        Give the numbers of R's aftsem 1.0: its Heller loss, which is biased under heavy
        censoring, its bandwidth, and at most 15 plain iterations of ``buckley`` and ``jin``.
    heller_variance : bool
        Give ``gehan-heller`` the variance of Heller (2007), as `r_compatible` does. It has no
        correction for leverage, so it is too small for skewed covariates and rare levels.
    knots : int, optional
        The number of knots of ``spline``, 5 or more. The default grows slowly with the events.
    smoothing : float, optional
        How strongly ``spline`` smooths the error's distribution. A large value gives the Weibull
        model. The default is chosen from the data.

    Examples
    --------
    >>> AftsemControl(maxiter=50).maxiter
    50
    """

    eps: float = 1e-5
    maxiter: int | None = None
    gehan_eps: float = 1e-6
    optimx_alg: str = "BFGS"
    variance_estimation: bool = True
    quantile_method: str = "auto"
    use_grad: bool = True
    bandwidth: float | tuple[float, float] | None = None
    r_compatible: bool = False
    heller_variance: bool = False
    knots: int | None = None
    smoothing: float | None = None

    def __post_init__(self) -> None:
        check_positive("eps", self.eps)
        check_positive("gehan_eps", self.gehan_eps)
        if self.maxiter is not None:
            check_count("maxiter", self.maxiter, 1)
        if isinstance(self.bandwidth, (tuple, list)) or getattr(self.bandwidth, "ndim", 0) > 0:
            object.__setattr__(self, "bandwidth", _two_bandwidths(self.bandwidth))
        elif self.bandwidth is not None:
            check_positive("bandwidth", self.bandwidth)
        if self.knots is not None:
            check_count("knots", self.knots, FEWEST_KNOTS)
            if self.knots > _MOST_KNOTS:
                raise AftsemError(f"knots must be at most {_MOST_KNOTS}, not {self.knots}.")
        if self.smoothing is not None:
            check_positive("smoothing", self.smoothing)
        check_choice(
            "optimx_alg", self.optimx_alg, ("BFGS", "L-BFGS-B", "L-BFGS", "Nelder-Mead", "CG")
        )
        check_choice("quantile_method", self.quantile_method, ("auto", "pfn", "br", "fn"))
        for name in ("variance_estimation", "use_grad", "r_compatible", "heller_variance"):
            if not isinstance(getattr(self, name), (bool, np.bool_)):
                raise AftsemError(f"{name} must be True or False, not {getattr(self, name)!r}.")


def _two_bandwidths(given: Any) -> tuple[float, float]:
    if len(given) != 2:
        raise AftsemError(
            f"bandwidth must be one number, or two for method='kernel', not {given!r}."
        )
    first, second = given
    check_positive("bandwidth", first)
    check_positive("bandwidth", second)
    return float(first), float(second)


DEFAULT_CONTROL = AftsemControl()


def as_control(control: AftsemControl | Mapping[str, Any] | None) -> AftsemControl:
    if control is None:
        return DEFAULT_CONTROL
    if isinstance(control, AftsemControl):
        return control
    if not isinstance(control, Mapping):
        raise AftsemError(f"control must be an AftsemControl or a dict, not {control!r}.")
    options = {str(key).replace(".", "_"): value for key, value in control.items()}
    for key in options:
        check_choice("control option", key, [option.name for option in fields(AftsemControl)])
    return AftsemControl(**options)
