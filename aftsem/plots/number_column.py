"""Estimates with their intervals as text, and a column of such text beside a plot."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.transforms import Bbox

_GAP_POINTS = 8
_POINTS_PER_INCH = 72
_LEAST_SHARE_FOR_PLOT = 0.25
_LARGEST_IN_FULL = 1e5
_SMALLEST_IN_FULL = 1e-5
_MOST_DECIMALS = 8


def interval_cells(values: Any, digits: int, null: float) -> list[str]:
    """An estimate and its limits, with more decimals where rounding would hide what they say."""
    finite = [float(value) for value in values if math.isfinite(value)]
    # A ratio's limit of 1.00 is usual in print, but a difference's unit is arbitrary.
    largest = max((abs(value) for value in finite), default=0.0)
    if 0 < largest < _SMALLEST_IN_FULL:
        return [f"{value:.{max(digits - 1, 1)}e}" for value in values]
    if not null and largest:
        digits = max(digits, digits - 1 - math.floor(math.log10(largest)))
    while digits < _MOST_DECIMALS and len({round(v, digits) for v in finite}) < len(set(finite)):
        digits += 1
    return [_cell(value, digits, bool(null)) for value in values]


def _cell(value: float, digits: int, ratio: bool) -> str:
    if math.isnan(value):
        return "-"
    if abs(value) >= _LARGEST_IN_FULL or (ratio and value and not round(value, digits)):
        return f"{value:.2g}"
    return f"{value:.{digits}f}"


def interval_text(values: Any, digits: int, null: float) -> str:
    """Such as ``1.25 (0.98 to 1.60)``, or the estimate alone where it has no limits."""
    estimate, low, high = interval_cells(values, digits, null)
    return estimate if low == high == "-" else f"{estimate} ({low} to {high})"


@dataclass(frozen=True)
class _Narrowed:
    """An axes locator that leaves a strip free at the right, under any layout engine."""

    points: float
    cell: Any

    def get_subplotspec(self) -> Any:
        """What tight_layout asks of a locator."""
        return self.cell

    def __call__(self, ax: Any, renderer: Any) -> Bbox:
        from matplotlib.transforms import Bbox

        box = ax.get_position(original=True)
        strip = self.points / _POINTS_PER_INCH * ax.figure.dpi / ax.figure.bbox.width
        width = max(box.width - strip, _LEAST_SHARE_FOR_PLOT * box.width)
        return Bbox.from_bounds(box.x0, box.y0, width, box.height)


def draw_number_column(ax: Axes, lines: list[tuple[float, str, str]]) -> None:
    """Write each (height, text, colour) to the right of the plot, which is narrowed to fit them."""
    earlier = ax.get_axes_locator()
    start = _GAP_POINTS + (earlier.points if isinstance(earlier, _Narrowed) else 0)
    texts = [
        ax.annotate(
            text,
            (1, height),
            xycoords=ax.get_yaxis_transform(),
            xytext=(start, 0),
            textcoords="offset points",
            va="center",
            color=colour,
            fontsize="small",
        )
        for height, text, colour in lines
    ]
    pixels = max((text.get_window_extent().width for text in texts), default=0)
    if earlier is None or isinstance(earlier, _Narrowed):  # an inset keeps its locator
        points = start + pixels / ax.figure.dpi * _POINTS_PER_INCH
        ax.set_axes_locator(_Narrowed(points, ax.get_subplotspec()))
