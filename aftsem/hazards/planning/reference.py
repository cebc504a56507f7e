"""The control arm's survival, from a median, a SciPy distribution or a pilot study."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...diagnostics import emit, warning
from ...errors import AftsemError, check_positive, listing
from ...thresholds import LARGE_SURVIVAL_GAP
from ..curves.curve import SurvivalCurve
from ..curves.survfit_results import SurvfitResults
from ..curves.turnbull_results import TurnbullResults

_CHOICES = (
    "Give the control arm's median, a frozen continuous distribution such as "
    "scipy.stats.weibull_min(1.5, scale=12), or survfit('Surv(time, status) ~ 1', controls)."
)


@dataclass(frozen=True)
class Reference:
    survival: Callable[[np.ndarray], np.ndarray]
    quantile: Callable[[np.ndarray], np.ndarray]  # may be approximate: it only places the grid


def as_reference(reference: Any, duration: float, time_ratio: float) -> Reference:
    """A continuous survival function that is known for as long as either arm needs it."""
    if isinstance(reference, numbers.Real):
        check_positive("reference, the control arm's median,", reference)
        rate = np.log(2) / float(reference)
        return Reference(lambda t: np.exp(-rate * t), lambda p: -np.log1p(-p) / rate)
    if isinstance(reference, SurvfitResults):
        curve = _only_curve(reference)
        _check_length(curve, duration, time_ratio)
        reference._warn_of_thin_risk_sets()
        return _interpolated(curve)
    # SciPy's classic distributions and its newer ones name these functions differently.
    for names in ("sf", "ppf", "support"), ("ccdf", "icdf", "support"):
        if all(hasattr(reference, name) for name in names):
            return _from_distribution(*(getattr(reference, name) for name in names))
    raise AftsemError(f"reference cannot be of type {type(reference).__name__}. {_CHOICES}")


def _from_distribution(survival: Any, quantile: Any, support: Any) -> Reference:
    try:
        lowest = support()[0]
    except TypeError:
        raise AftsemError(f"The reference distribution lacks its parameters. {_CHOICES}") from None
    if np.ndim(lowest) or np.isnan(lowest):
        raise AftsemError(
            f"The reference distribution needs one valid value for each parameter. {_CHOICES}"
        )
    if lowest < 0:
        raise AftsemError(
            "The reference distribution allows negative times. Give the distribution of time "
            "itself and not of its logarithm, such as scipy.stats.lognorm(0.8, scale=12)."
        )
    levels = np.array([0.137, 0.419, 0.773])  # a discrete distribution steps over these
    if not np.allclose(survival(quantile(levels)), 1 - levels, rtol=0, atol=1e-5):
        raise AftsemError(f"The reference distribution is not continuous. {_CHOICES}")
    return Reference(survival, quantile)


def _only_curve(pilot: SurvfitResults) -> SurvivalCurve:
    if isinstance(pilot, TurnbullResults):
        raise AftsemError(
            "Turnbull's curve is not known within its intervals, so it cannot be the reference. "
            "Fit a distribution with survreg, and give it as a frozen SciPy distribution."
        )
    curves: list[SurvivalCurve] = list(pilot._group_curves.values())
    if len(curves) > 1:
        raise AftsemError(
            f"The reference has several curves: {listing(pilot._group_curves)}. Give the control "
            "arm's alone, as in survfit('Surv(time, status) ~ 1', data, subset='arm == 0')."
        )
    curve = curves[0]
    if curve.origin != 0:
        raise AftsemError(
            f"The pilot curve starts at time {curve.origin:g}, and a trial starts at 0. Measure "
            "the pilot's times from the moment at which a subject would be randomised."
        )
    if not np.any(curve.events[curve.times > 0] > 0):
        raise AftsemError(f"The pilot curve has no events after time 0. {_CHOICES}")
    return curve


def _check_length(curve: SurvivalCurve, duration: float, time_ratio: float) -> None:
    """At time t the treated arm has the survival that the control arm has at t / time_ratio."""
    last, speed = float(curve.times[curve.times <= _end(curve)][-1]), min(time_ratio, 1)
    needed = duration / speed
    if needed <= last * (1 + 1e-9):
        return
    reason = ", which is accrual + follow_up" + (" over time_ratio" if time_ratio < 1 else "")
    remedy = (
        f"Keep accrual + follow_up within {last * speed:g}, or give a SciPy distribution that "
        "extends the curve."
    )
    if curve.survival[-1] > 0:
        raise AftsemError(
            f"The pilot curve ends at time {last:g}, but the plan needs it until {needed:g}"
            f"{reason}. {remedy}"
        )
    last_step = np.append(1, curve.survival[curve.survival > 0])[-1]
    if last_step > LARGE_SURVIVAL_GAP:
        statement = (
            f"The pilot curve ends at time {last:g} with a fall from {last_step:.2f} to 0, and the "
            f"plan needs it until {needed:g}. The plan assumes that no control lives longer."
        )
        emit(warning("end of pilot curve", statement, remedy))


def _end(curve: SurvivalCurve) -> float:
    """With delayed entry, the curve may reach zero before its last time."""
    return float(np.append(curve.times[curve.survival == 0], curve.times[-1])[0])


def _interpolated(curve: SurvivalCurve) -> Reference:
    """A constant hazard between event times, since the arms' steps would never coincide."""
    knots = (curve.events > 0) & (curve.times > 0) & (curve.survival > 0)
    times, levels = np.append(0, curve.times[knots]), np.append(1, curve.survival[knots])
    # The cumulative hazard of a fall to zero is infinite, so that last fall is a straight line.
    last_times, last_factors = [times[-1], _end(curve)], [1, float(curve.survival[-1] > 0)]

    def survival(t: np.ndarray) -> np.ndarray:
        cumulative_hazard = np.interp(t, times, -np.log(levels))
        return np.exp(-cumulative_hazard) * np.interp(t, last_times, last_factors)

    all_times = np.append(times, _end(curve))
    return Reference(survival, lambda p: np.interp(p, 1 - survival(all_times), all_times))
