"""The public functions `power` and `sample_size`."""

from __future__ import annotations

import math
import numbers
from bisect import bisect_left
from typing import Any

import numpy as np

from ...diagnostics import Diagnostic, emit, warning
from ...errors import AftsemError, check_choice, check_count, check_fraction, check_positive
from ...thresholds import FEWEST_PLANNED_EVENTS
from .outcomes import outcome_probabilities
from .reference import as_reference
from .statistic import StatisticDistribution

_LARGEST_TRIAL = 10**10  # more than there are people


def power(
    reference: Any,
    time_ratio: float,
    *,
    n: int,
    accrual: float,
    follow_up: float,
    dropout: float = 0,
    allocation: float = 0.5,
    alpha: float = 0.05,
    method: str = "logrank",
) -> float:
    """The power of a randomised trial with two arms to detect a time ratio.

    Parameters
    ----------
    reference : float, SciPy distribution or SurvfitResults
        The control arm's survival: the median of exponential times, a frozen continuous
        distribution, or one curve from `survfit`, whose cumulative hazard is interpolated. The
        curve must reach ``accrual + follow_up``, divided by `time_ratio` if that is below 1.
    time_ratio : float
        How many times as long the treated live.
    n : int
        The number of subjects in both arms together.
    accrual : float
        Subjects enter uniformly over this time. Use 0 if all start together.
    follow_up : float
        The further time from the end of accrual to the analysis.
    dropout : float
        The hazard of loss to follow-up in both arms. If a share ``p`` would be lost by time ``t``,
        it is ``-log(1 - p) / t``.
    allocation : float
        The share of subjects who are treated.
    alpha : float
        The two-sided level of the test.
    method : {"logrank", "gehan", "prentice"}
        The test weights each event by 1, by the number at risk, or by the pooled Kaplan–Meier
        curve. The last is ``survdiff(..., rho=1)``.

    Returns
    -------
    float
        The probability that the test rejects, in either direction.

    Examples
    --------
    >>> from aftsem import power
    >>> round(power(12, 1.5, n=300, accrual=24, follow_up=12), 2)
    0.81
    """
    check_count("n", n, 2)
    check_fraction("alpha", alpha)
    outcomes = _outcomes(reference, time_ratio, accrual, follow_up, dropout, allocation, method)
    if n < (fewest := _fewest_subjects(allocation)):
        raise AftsemError(
            f"With allocation={float(allocation):g}, n={n} leaves an arm without a subject. n is "
            f"the total of both arms, and must be at least {fewest:,}."
        )
    emit(*_few_events(outcomes, n))
    return StatisticDistribution(outcomes, method).power(float(n), float(alpha))


def sample_size(
    reference: Any,
    time_ratio: float,
    *,
    power: float = 0.8,
    accrual: float,
    follow_up: float,
    dropout: float = 0,
    allocation: float = 0.5,
    alpha: float = 0.05,
    method: str = "logrank",
) -> int:
    """The number of subjects that a randomised trial with two arms needs to detect a time ratio.

    Parameters
    ----------
    power : float
        The power to reach, between `alpha` and 1.
    reference, time_ratio, accrual, follow_up, dropout, allocation, alpha, method
        As in the function `power`.

    Returns
    -------
    int
        The smallest total of both arms that has this power. Round each arm's share up.

    Examples
    --------
    >>> from aftsem import sample_size
    >>> sample_size(12, 1.5, power=0.9, accrual=24, follow_up=12)
    389
    """
    check_fraction("alpha", alpha)
    check_fraction("power", power)
    if power <= alpha:
        raise AftsemError(
            f"power={power} must exceed alpha={alpha}, which is the power without any effect. "
            "The usual choices are 0.8 and 0.9."
        )
    outcomes = _outcomes(reference, time_ratio, accrual, follow_up, dropout, allocation, method)
    if time_ratio == 1:
        raise AftsemError(
            "time_ratio=1 is no effect, which no trial can detect. Give the smallest time ratio "
            "that would matter, such as 1.3."
        )
    statistic = StatisticDistribution(outcomes, method)

    def is_enough(n: int) -> bool:
        return statistic.power(n, float(alpha)) >= power

    # Search downwards, since the approximation need not be monotone in trials of a few subjects.
    enough, fewest = _LARGEST_TRIAL, _fewest_subjects(allocation)
    if enough < fewest or not is_enough(enough):
        raise AftsemError(
            f"Even {_LARGEST_TRIAL:,} subjects would not give this power. Choose a time_ratio "
            "further from 1, or a longer follow_up in the reference's unit of time."
        )
    while enough // 2 >= fewest and is_enough(enough // 2):
        enough //= 2
    candidates = range(max(enough // 2, fewest), enough + 1)
    n = candidates[bisect_left(candidates, True, key=is_enough)]
    emit(*_few_events(outcomes, n))
    return n


def _outcomes(
    reference: Any,
    time_ratio: float,
    accrual: float,
    follow_up: float,
    dropout: float,
    allocation: float,
    method: str,
) -> np.ndarray:
    """Check the plan, and give the probabilities of a subject's outcomes."""
    check_positive("time_ratio", time_ratio)
    check_fraction("allocation", allocation)
    check_choice("method", method, ("logrank", "gehan", "prentice"))
    for name, value in {"accrual": accrual, "follow_up": follow_up, "dropout": dropout}.items():
        is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if not (is_number and 0 <= value < math.inf):
            raise AftsemError(f"{name} must be a finite number from 0 up, not {value!r}.")
    time_ratio, accrual, follow_up = float(time_ratio), float(accrual), float(follow_up)
    control = as_reference(reference, accrual + follow_up, time_ratio)
    outcomes = outcome_probabilities(
        control, time_ratio, accrual, follow_up, float(dropout), float(allocation)
    )
    if not outcomes[0].sum() * _LARGEST_TRIAL > 1:
        raise AftsemError(
            "No events are expected before the analysis. Lengthen accrual or follow_up, and check "
            "that they and the hazard dropout are in the reference's unit of time."
        )
    return outcomes


def _fewest_subjects(allocation: float) -> int:
    # Without the rounding, 1 - 0.9 would ask for 11.
    return math.ceil(round(1 / float(min(allocation, 1 - allocation)), 6))


def _few_events(outcomes: np.ndarray, n: int) -> list[Diagnostic]:
    control, treated = n * outcomes[0].sum(axis=1)
    if min(control, treated) >= FEWEST_PLANNED_EVENTS:
        return []
    statement = (
        f"Only {control:.1f} events are expected among the controls and {treated:.1f} among the "
        f"treated. With fewer than {FEWEST_PLANNED_EVENTS} in an arm, the normal approximation "
        "behind the power may be poor."
    )
    advice = "Plan for more subjects or a longer follow_up, or check the power by simulation."
    return [warning("few events", statement, advice)]
