"""R's transforms that learn from the data: scale, poly, bs and ns.

Each fills `state` when the model is fitted and reuses it on new data.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...memory import memory_limit
from .limits import MAX_CELLS, MAX_COLUMNS
from .values import Basis, ColumnError, as_number

State = dict[str, Any]
_BYTES_A_CELL = 4 * 8  # a basis and the copies made on the way to it


def _known(x: np.ndarray) -> np.ndarray:
    known = x[np.isfinite(x)]
    if not known.size:
        raise ColumnError("has no values to learn from: all are missing.")
    return known


def check_width(name: str, width: float, rows: int) -> None:
    cells = width * rows
    if width > MAX_COLUMNS or cells > MAX_CELLS or cells * _BYTES_A_CELL > memory_limit():
        raise ColumnError(
            f"asks for {name} {width:,.0f}, which is past the limit on the design's size."
        )


def _size(name: str, value: Any, x: np.ndarray, least: int = 1) -> int:
    if np.ndim(value) or value != int(value) or value < least:
        shown = "several values" if np.ndim(value) else repr(value)
        raise ColumnError(f"needs a whole {name} of at least {least}, not {shown}.")
    check_width(name, value, len(x))
    return int(value)


def scale(state: State, x: Any, center: Any = True, scale: Any = True, ddof: int = 1) -> np.ndarray:
    x = as_number(x)
    if not state:
        known = _known(x)
        shift = known.mean() if center is True else float(center)
        spread = np.sqrt(np.sum((known - shift) ** 2) / max(len(known) - ddof, 1))
        state.update(shift=shift, unit=(spread if scale is True else float(scale)) or 1.0)
    return (x - state["shift"]) / state["unit"]


def poly(state: State, x: Any, degree: Any = 1, *, raw: bool = False) -> Basis:
    x = as_number(x)
    degree = _size("degree", degree, x)
    if raw:
        return Basis.numbered(x[:, None] ** np.arange(1, degree + 1))
    known = np.isfinite(x)
    if not state:
        if len(np.unique(_known(x))) <= degree:
            raise ColumnError(f"needs more than {degree} distinct values. Lower the degree.")
        state["shift"] = x[known].mean()
    x = x - state["shift"]
    # The three-term recurrence of orthonormal polynomials.
    unit = state.setdefault("unit", max(known.sum(), 1) ** -0.5)
    columns = [np.zeros_like(x), np.full_like(x, unit)]
    norm = 0.0
    for k in range(degree):
        mean = state.setdefault(f"mean{k}", np.sum((x * columns[-1] ** 2)[known]))
        following = (x - mean) * columns[-1] - norm * columns[-2]
        norm = state.setdefault(f"norm{k}", np.linalg.norm(following[known]))
        columns.append(following / norm)
    return Basis.numbered(np.column_stack(columns[2:]))


def _knots(x: np.ndarray, count: int, knots: Any, boundary: Any, order: int) -> np.ndarray:
    known = _known(x)
    low, high = (known.min(), known.max()) if boundary is None else sorted(boundary)
    if knots is None:
        inside = known[(known >= low) & (known <= high)]
        knots = np.quantile(inside, np.linspace(0, 1, count + 2)[1:-1])
    knots = np.sort(np.atleast_1d(as_number(knots)))
    check_width("a number of knots of", len(knots), len(x))
    if low == high or np.any((knots <= low) | (knots >= high)):
        raise ColumnError(
            f"has knots that are not strictly between {low:g} and {high:g}. "
            "Lower df, or give knots inside that range."
        )
    return np.concatenate([[low] * order, knots, [high] * order])


def _splines(knots: np.ndarray, degree: int) -> Any:
    from scipy.interpolate import BSpline

    return BSpline(knots, np.eye(len(knots) - degree - 1), degree)


def bs(
    state: State,
    x: Any,
    df: Any = None,
    knots: Any = None,
    degree: Any = 3,
    intercept: bool = False,
    boundary_knots: Any = None,
    *,
    include_intercept: bool = False,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
) -> Basis:
    x = as_number(x)
    degree, intercept = _size("degree", degree, x), intercept or include_intercept
    if not state:
        if lower_bound is not None or upper_bound is not None:
            boundary_knots = [
                _known(x).min() if lower_bound is None else lower_bound,
                _known(x).max() if upper_bound is None else upper_bound,
            ]
        free = degree + intercept
        count = 0 if df is None else _size("df", df, x, free) - free
        state["knots"] = _knots(x, count, knots, boundary_knots, degree + 1)
    return Basis.numbered(_splines(state["knots"], degree)(x)[:, 0 if intercept else 1 :])


def ns(
    state: State,
    x: Any,
    df: Any = None,
    knots: Any = None,
    intercept: bool = False,
    boundary_knots: Any = None,
) -> Basis:
    x = as_number(x)
    if not state:
        count = 0 if df is None else _size("df", df, x, 1 + intercept) - 1 - intercept
        state["knots"] = _knots(x, count, knots, boundary_knots, 4)
    splines, ends = _splines(state["knots"], 3), state["knots"][[0, -1]]
    inside = np.clip(x, *ends)
    first = 0 if intercept else 1
    basis = (splines(inside) + (x - inside)[:, None] * splines(inside, 1))[:, first:]
    # Keep the combinations that have no curvature at either end.
    rotation = np.linalg.qr(splines(ends, 2)[:, first:].T, mode="complete")[0]
    return Basis.numbered(basis @ rotation[:, 2:])
