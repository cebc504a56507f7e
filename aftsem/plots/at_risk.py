"""The numbers at risk below an axis. Import it only to draw: it needs matplotlib."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.layout_engine import ConstrainedLayoutEngine, TightLayoutEngine
from matplotlib.text import Annotation
from matplotlib.transforms import Bbox

from .canvas import distinct_labels, line_style
from .labelling import shown

# In points.
_DROP = 44
_ROW_HEIGHT = 13
_LABEL_GAP = 14
_MARGIN = 4
_MOST_TAKEN = 0.6  # of the axes' width or height
_TEXT_SLACK = 0.12  # text is a little wider at some resolutions than at others
_LONGEST_LABEL = 28  # characters


def _shortened(label: str) -> str:
    """Keep the end, which distinguishes the group. The legend has the whole label."""
    return label if len(label) <= _LONGEST_LABEL else "…" + label[1 - _LONGEST_LABEL :]


class AtRiskTable(Artist):
    """Rewrites the numbers before each drawing, since a change of ticks sends no signal."""

    zorder = -np.inf

    def __init__(self, ax: Axes, counts: Mapping[str, Callable[[np.ndarray], np.ndarray]]) -> None:
        super().__init__()
        self._ax, self._counts = ax, list(counts.values())
        self._written: list[float] | None = None
        self._numbers: list[Annotation] = []
        self._headings = [self._write("Number at risk", 0, "axes fraction", 0, ha="left")]
        for row, label in enumerate(
            distinct_labels(_shortened(shown(label)) for label in counts), 1
        ):
            self._headings.append(
                self._write(label, 0, "axes fraction", row, -_LABEL_GAP, ha="right")
            )
        ax.add_artist(self)
        self.set_clip_on(False)  # or a layout would not ask for its extent
        ax.callbacks.connect("xlim_changed", self._refresh)
        self._refresh()
        self._shrink_axes()

    def _write(
        self, text: str, x: float, coordinates: Any, row: int, dx: int = 0, ha: str = "center"
    ) -> Annotation:
        return self._ax.annotate(
            text,
            (x, 0),
            (dx, -_DROP - _ROW_HEIGHT * row),
            xycoords=coordinates,
            textcoords="offset points",
            fontsize="small",
            va="center",
            ha=ha,
            color=line_style(row - 1)["color"] if row else None,
            annotation_clip=False,
        )

    def _refresh(self, _: Any = None) -> bool:
        """Whether the numbers had to be written anew."""
        times = np.asarray(self._ax.get_xticks(), float)
        low, high = sorted(self._ax.get_xlim())
        slack = 1e-10 * (high - low)
        times = times[(times >= low - slack) & (times <= high + slack)]
        if times.tolist() == self._written:
            return False
        for number in self._numbers:
            number.set_visible(False)  # a drawing under way still holds it
            number.remove()
        self._written, self._numbers = times.tolist(), []
        for row, counts in enumerate(self._counts, 1):
            self._numbers += [
                self._write(f"{count:.0f}", time, ("data", "axes fraction"), row)
                for time, count in zip(times, counts(times), strict=True)
            ]
        return True

    def draw(self, renderer: Any) -> None:
        if self._refresh():  # too late for the axes' list of what to draw
            for number in self._numbers:
                number.draw(renderer)

    def get_tightbbox(self, renderer: Any = None) -> Bbox:
        self._refresh()
        return Bbox.union([text.get_window_extent(renderer) for text in self._headings])

    def _shrink_axes(self) -> None:
        """With no layout engine to do it, shrink the axes until the table clears what is near."""
        ax = self._ax
        figure: Any = ax.figure
        engine = figure.get_layout_engine()
        if (
            isinstance(engine, (ConstrainedLayoutEngine, TightLayoutEngine))
            and ax.get_subplotspec()
        ):
            return
        box = ax.get_window_extent()
        left, bottom = figure.bbox.x0, figure.bbox.y0
        for other in figure.axes:
            near = other.get_window_extent()
            if near.y1 <= box.y0 and near.x0 < box.x1 and near.x1 > box.x0:
                bottom = max(bottom, (other.get_tightbbox() or near).y1)
            if near.x1 <= box.x0 and near.y0 < box.y1 and near.y1 > box.y0:
                left = max(left, near.x1)
        table = self.get_tightbbox().padded(_MARGIN * figure.dpi / 72)
        right = np.clip(
            left - table.x0 + _TEXT_SLACK * (box.x0 - table.x0), 0, _MOST_TAKEN * box.width
        )
        up = np.clip(bottom - table.y0, 0, _MOST_TAKEN * box.height)
        smaller = Bbox.from_extents(box.x0 + right, box.y0 + up, box.x1, box.y1)
        in_layout = ax.get_in_layout()
        ax.set_position(smaller.transformed(figure.transSubfigure.inverted()))
        ax.set_in_layout(in_layout)  # so that a later tight_layout() still works
