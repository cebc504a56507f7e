"""The pairs of rows that can change order within a short step."""

from __future__ import annotations

import numpy as np

from ..compiled import compiled
from .loss import GehanLoss, Point
from .median_regression import Hinges

_FIRST_CAPACITY = 3  # times the expected pairs: the first try, which nearly always holds them all
# A slope is flat under this share of one pair's weight, within the limits that round-off sets.
_SHARE_OF_A_PAIR, _LEAST_SLOPE_NOISE, _MOST_SLOPE_NOISE = 1e-3, 1e-15, 1e-11


def near_ties(
    loss: GehanLoss, point: Point, window: np.ndarray, noise: float, expected: int, most: int
) -> Hinges | None:
    """The pairs, with at least one event, whose windows overlap. None if there are over `most`."""
    rows = point.order, point.residuals, window[point.order], loss.a, loss.w
    capacity = _FIRST_CAPACITY * expected
    events = (loss.a[point.order] > 0).nonzero()[0]
    while True:
        pairs, numbers = np.empty((2, capacity), np.intp), np.empty((2, capacity))
        count = _list_pairs(*rows, events, loss.bounds, pairs, numbers, most)
        if count > most:
            return None
        if count <= capacity:
            break
        capacity = count
    flat = min(_MOST_SLOPE_NOISE, _SHARE_OF_A_PAIR / len(window) ** 2 + _LEAST_SLOPE_NOISE)
    return Hinges(
        d=(loss.z.T.take(pairs[1, :count], axis=1) - loss.z.T.take(pairs[0, :count], axis=1)).T,
        gap=numbers[0, :count],
        weight=numbers[1, :count],
        gradient=point.gradient,
        slope_noise=flat * loss.pair_weight(),
        gap_noise=noise,
        sparse=loss.sparse and loss.sparse.differences(*pairs[:, :count]),
    )


@compiled
def _list_pairs(
    order: np.ndarray,
    residuals: np.ndarray,
    widths: np.ndarray,
    a: np.ndarray,
    w: np.ndarray,
    events: np.ndarray,
    bounds: np.ndarray,
    pairs: np.ndarray,
    numbers: np.ndarray,
    most: int,
) -> int:
    """Fill in as many pairs as fit, and count them all, up to just over `most`.

    A column of `pairs` has the lower row and the upper one; one of `numbers`, their gap and weight.
    Each pair is found from its row with the wider window, which need look only twice that far.
    """
    rows, event_count = len(order), len(events)
    count, next_event, stratum = 0, 0, 0
    for current in range(rows):
        stratum += current == bounds[stratum + 1]
        first, end = bounds[stratum], bounds[stratum + 1]
        # An event pairs with any row, a censored row with events only.
        is_event = next_event < event_count and events[next_event] == current
        next_event += is_event
        for direction in range(-1, 2, 2):
            at = current + direction if is_event else next_event - (direction < 0)
            while 0 <= at < (rows if is_event else event_count):
                other = at if is_event else events[at]
                at += direction
                gap = abs(residuals[other] - residuals[current])
                if gap > 2 * widths[current] or not first <= other < end:
                    break
                wider = widths[other] < widths[current] or (
                    widths[other] == widths[current] and direction > 0
                )
                if not wider or gap > widths[current] + widths[other]:
                    continue
                if count < pairs.shape[1]:
                    i, j = order[current], order[other]
                    pairs[(1 - direction) // 2, count], pairs[(1 + direction) // 2, count] = i, j
                    numbers[0, count], numbers[1, count] = gap, a[i] * w[j] + a[j] * w[i]
                count += 1
        if count > most:
            break
    return count
