"""Whether survival levels off, as it does when some never have the event.

The hazard of log time never falls if the error has a log-concave density, as the Weibull,
lognormal and log-logistic models have. Of these it rises slowest in the last, in proportion to the
share who have had the event. A plateau is a hazard that clearly lags behind even that, and that has
in fact fallen, while many are still alive. A mixture of risks could do the same, so rows are
compared within groups of like prognosis.
"""

from __future__ import annotations

import numpy as np

from ...diagnostics import Diagnostic
from ...thresholds import LOWEST_PLATEAU, PLATEAU_LEVEL, PLATEAU_RATE_RATIO
from .exposure import RowExposure, quantiles, ratio, score_test
from .report import judged, not_checked

# As shares of the events: the ends of the middle window, and the start of the late one.
_WINDOWS = np.array([0.25, 0.75, 0.9])
_CENTRES = np.array([0.5, 0.95])
_GROUPS = np.arange(1, 4) / 4


def plateau(
    exposure: RowExposure, meaning: str, remedy: str, within_strata: bool = False
) -> list[Diagnostic]:
    design, weights = exposure.design, exposure.weights
    if design.bounds is not None and not design.recipe.surv.rounded:
        return not_checked("plateau", "it needs the times of events. Look at the curves' check.")
    ends = np.where(design.event, design.ends[1], design.ends[0])
    first, second, late = exposure.event_quantiles(ends, _WINDOWS)
    if not first < second <= late < ends.max():
        return not_checked("plateau", "the events have too few distinct times.")
    opens, closes = np.array([[first], [late]]), np.array([[second], [np.inf]])
    observed = design.event & (opens < design.time) & (design.time <= closes)
    start = -np.inf if design.start is None else design.start
    entered, left = np.clip(start, opens, closes), np.clip(design.time, opens, closes)
    plain = design.recipe.scale.base is None and design.time.min() >= 0 and first > 0
    follow_up = np.log(left / entered) if plain else left - entered

    score = exposure.curves.prognostic_score(exposure.rows)
    # Even cuts as well, or a far healthier group with few events would join its neighbours.
    low, high = quantiles(score, weights, np.array([0.01, 0.99]))
    even = low + (high - low) * np.arange(1, 5) / 5
    group = np.union1d(exposure.event_quantiles(score, _GROUPS), even).searchsorted(score)
    if within_strata:
        group = group + (group.max() + 1) * exposure.rows.strata

    def totals(values: np.ndarray) -> np.ndarray:
        return np.array([np.bincount(group, weights * row) for row in values])

    events, spans = totals(observed), totals(follow_up)
    crossed = ratio(events * spans[::-1], spans.sum(axis=0)).sum(axis=1)
    fall = crossed[1] / crossed[0] if crossed[0] else np.nan  # Mantel and Haenszel's rate ratio
    alive = np.exp(-exposure.hazard(exposure.event_quantiles(ends, _CENTRES)[:, None]))
    expected = follow_up * ratio(totals(1 - alive), np.bincount(group, weights))[:, group]
    share, rate = (
        ratio(part, totals(expected).sum(axis=0)) for part in (totals(expected)[1], events.sum(0))
    )
    scores = (np.array([[0], [1]]) - share[group]) * (observed - rate[group] * expected)
    information = np.array([[events.sum(axis=0) @ (share * (1 - share))]])
    test = score_test(exposure, scores.sum(axis=0)[:, None], information)

    height = np.average(alive[1], weights=weights)
    message = (
        f"Survival levels off: after time {design.recipe.scale.to_time(late):.4g}, events come at "
        f"{fall:.0%} of their earlier rate, even on the scale of log time. {meaning}"
    )
    clear = test.p_value < PLATEAU_LEVEL and test.slopes[0] < 0
    found = clear and fall < PLATEAU_RATE_RATIO and height > LOWEST_PLATEAU
    return [judged("plateau", "", found, 1 - fall, test.p_value, message, remedy)]
