"""The term to propose for an effect that is not a straight line.

It is a natural spline, which is straight beyond its knots where a polynomial would turn round. A
skewed covariate enters by its logarithm, so that a few large values do not decide the shape.
"""

from __future__ import annotations

import numpy as np

_HIGH_SKEWNESS = 1  # Bulmer (1979)


def proposed_spline(text: str, values: np.ndarray) -> str:
    """`values` are those of the term `text`, and at least four of them are distinct."""
    text, values = _logarithm_if_skewed(text, values)
    # Rows that the fit dropped count towards the default knots, so they need a margin.
    if np.diff(np.quantile(values, [0, 0.25, 0.4, 0.6, 0.75, 1]))[::2].all():
        return f"ns({text}, 3)"
    # Ties would put a default knot on an end or on the other knot.
    low, high = values.min(), values.max()
    knot = float(np.median(values[(low < values) & (values < high)]))
    tolerance = min(knot - low, high - knot) / 10
    written = (f"{knot:.{digits}g}" for digits in range(2, 18))
    shortest = next(float(number) for number in written if abs(float(number) - knot) < tolerance)
    return f"ns({text}, knots={repr(shortest).removesuffix('.0')})"


def _logarithm_if_skewed(text: str, values: np.ndarray) -> tuple[str, np.ndarray]:
    if values.min() < 0 or (skewness := _skewness(values)) <= _HIGH_SKEWNESS:
        return text, values
    shift = 0.0
    if values.min() == 0:  # a shift among the small values suits any unit, and is 1 for counts
        shift = float(f"{np.quantile(values[values > 0], 0.1):.1g}")
    logarithms = np.log(values + shift)
    if abs(_skewness(logarithms)) > skewness / 2:
        return text, values
    return f"log({text} + {shift:g})" if shift else f"log({text})", logarithms


def _skewness(values: np.ndarray) -> float:
    return float(np.mean(((values - values.mean()) / values.std()) ** 3))
